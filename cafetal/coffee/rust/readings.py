"""Read and check a table of rust readings: one plot, a row for each date."""

import numpy as np

from cafetal.coffee.rust.headers import PARTS, find_columns
from cafetal.errors import InputError
from cafetal.io.tables.cells import first_few, fold
from cafetal.io.tables.table import Table
from cafetal.io.weather.networks import station_header
from cafetal.studies import dates
from cafetal.studies.population import Values
from cafetal.studies.study import TableFile

_SHARES = ("leaf_density", "fruit_load")
_SEASON = ("flowering", "harvest")
_LONGEST_PERIOD = 366
_PLOT_WORDS = ("plot", "lote", "parcela", "talhao")


def read_readings(source: TableFile) -> tuple[Values, str]:
    """The columns, and a report. Only `rusted` has gaps: on the dates when nothing was counted."""
    table = source.read()
    sheet = _Sheet(table)
    _require_one_plot(table)
    readings = {"date": sheet.reading_dates(), **sheet.counts(), **sheet.shares(), **sheet.season()}
    first, last = map(dates.date_of, readings["date"][[0, -1]])
    lines = [
        f"{table.source}: {len(table)} readings, {first} to {last}",
        *(f'{column}: "{header}"' for column, header in sheet.headers.items() if column != header),
        *sheet.notes,
        *table.notes,
    ]
    return readings, "\n  ".join(lines)


def _require_one_plot(table: Table) -> None:
    header = station_header(table, also=_PLOT_WORDS)
    plots = list({fold(name): name for name in table.text(header) if name}.values()) if header else []
    if plots[1:]:
        raise InputError(
            f'{table.source}: "{header}" names {len(plots)} places ({first_few(plots)}), and a study takes '
            "the readings of one plot. Give each its own file, and its own study with its station's weather."
        )


class _Sheet:
    def __init__(self, table: Table) -> None:
        self._table = table
        self.headers = find_columns(table)
        self.notes: list[str] = []

    def _refuse(self, rows: np.ndarray, column: str, problem: str) -> None:
        if rows.any():
            raise self._table.column(self.headers[column]).error(int(rows.argmax()), problem)

    def _days(self, column: str) -> np.ndarray:
        return np.floor(dates.days(self._table.dates(self.headers[column])))

    def _in_percent(self, column: str) -> bool:
        header = self.headers[column]
        return "%" in header + self._table.units.get(header, "") or self._table.has_percent_signs(header)

    def _carried_down(self, column: str, values: np.ndarray) -> np.ndarray:
        self._refuse(np.isnan(values[:1]), column, "gives no value, and the first row needs one. Fill it in.")
        return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]

    def reading_dates(self) -> np.ndarray:
        if len(self._table) < 2:
            raise InputError(
                f"{self._table.source}: a period needs two rows, and there is one. "
                "Add the next reading, or a row with only the date to forecast for."
            )
        days = self._days("date")
        gaps = np.diff(days, prepend=days[0] - 1)
        repeated = np.ones(len(days), bool)
        repeated[np.unique(days, return_index=True)[1]] = False
        self._refuse(np.isnan(days), "date", "is no date. Give each row its date, or delete the row.")
        self._refuse(
            repeated, "date", "repeats a date. Add up the counts of each date, and keep one plot in a file."
        )
        self._refuse(gaps < 0, "date", "is before the date above it. Correct it, or sort from the oldest.")
        self._refuse(
            gaps > _LONGEST_PERIOD,
            "date",
            "is over a year after the date above. Correct it, or split the file.",
        )
        return days

    def counts(self) -> Values:
        given = [name for total, parts in PARTS.items() for name in (total, *parts) if name in self.headers]
        counts = {name: self._table.numbers(self.headers[name]) for name in given}
        uncounted = np.logical_and.reduce(np.isnan(list(counts.values())))
        for name, values in counts.items():
            self._refuse(np.array([self._in_percent(name)]), name, "is a percentage. Give a count of leaves.")
            self._refuse((values < 0) | np.isinf(values), name, "is no count of leaves. Give 0 or more.")
            self._refuse(
                np.isnan(values) & ~uncounted,
                name,
                "gives no count. Fill it in (0 for none), or leave all the counts of that row empty.",
            )
        for total, (rusted, healthy) in PARTS.items():
            if healthy in counts:
                both = counts[rusted] + counts.pop(healthy)
                differs = ~np.isclose(counts.setdefault(total, both), both, equal_nan=True)
                self._refuse(differs, total, f"is not the sum of {rusted} and {healthy}. Correct the counts.")
            self._refuse(
                counts[rusted] > counts[total],
                rusted,
                f'is more rusted leaves than there are leaves in "{self.headers.get(total)}". '
                "Correct the counts: the total includes those with rust.",
            )
        self._refuse(
            counts["leaves"] == 0,
            "leaves" if "leaves" in self.headers else "healthy",
            "leaves no share with rust to work out. Correct it, or leave all the counts of that row empty.",
        )
        self._refuse(uncounted[:1], "rusted", "gives no count, and the first row needs one. Fill it in.")
        if uncounted.any():
            self.notes.append(f"No counts on lines {first_few(self._table.lines[uncounted])}: forecast only")
        return {
            name: each if name == "rusted" else self._carried_down(name, each)
            for name, each in counts.items()
        }

    def shares(self) -> Values:
        shares = {}
        for name in _SHARES:
            values = self._table.numbers(self.headers[name]) / (100 if self._in_percent(name) else 1)
            self._refuse(
                (values < 0) | (values > 1),
                name,
                "is out of range. Give a proportion from 0 to 1, or 0 to 100 with (%) in the header.",
            )
            shares[name] = self._carried_down(name, values)
            if (empty := self._table.lines[np.isnan(values)]).size:
                self.notes.append(f"No {name} on lines {first_few(empty)}: the value above is used")
        return shares

    def season(self) -> Values:
        season = {name: self._carried_down(name, self._days(name)) for name in _SEASON}
        self._refuse(
            season["harvest"] <= season["flowering"],
            "harvest",
            "is not after the flowering. Give the harvest that follows from that flowering.",
        )
        return season
