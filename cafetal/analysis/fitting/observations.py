"""A table of observations as one sample a group, on the model's clock and scale."""

import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from cafetal.errors import InputError, blaming, suggest
from cafetal.io.tables.cells import first_few, fold
from cafetal.io.tables.table import Table
from cafetal.models.declaration import Observation
from cafetal.models.equations import Equations
from cafetal.studies import dates

MAX_GROUPS = 1000
MAX_POINTS = 20_000
MAX_LABEL = 200
_PERCENT_HEADER = re.compile(r"%|(?<![a-z])(pct|percent|porcent)", re.I)
Errors = Literal["normal", "lognormal", "poisson", "negative_binomial", "binomial"]
_UNBOUNDED_COUNTS = ("poisson", "negative_binomial")


class Sample(NamedTuple):
    """The rows of one group."""

    label: str
    origin: float  # the table's time at the model's time 0
    times: np.ndarray  # since the origin, in order
    values: np.ndarray  # quantity, row; NaN where a cell is missing
    lines: np.ndarray
    wholes: np.ndarray  # quantity, row: what a count was divided by to give its value, or else 1
    weights: np.ndarray  # quantity, row
    visits: np.ndarray  # the distinct times, with those of rows whose cells are empty

    def starting_at(self, time: float) -> "Sample":
        return self._replace(origin=self.origin + time, times=self.times - time, visits=self.visits - time)

    def before(self, times: np.ndarray) -> np.ndarray:
        """The time of the visit before each visit, or 0. Between visits it moves evenly."""
        return np.interp(times, self.visits, [0.0, *self.visits[:-1]])

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.values)


class Observations:
    def __init__(
        self,
        table: Table,
        equations: Equations,
        time: str | None,
        observe: Mapping[str, str] | None,
        group: str | None,
        percent: bool,
        errors: Errors = "normal",
        weights: str | None = None,
        declared: Mapping[str, Observation] | None = None,
    ) -> None:
        """The entries of [observe] that are `declared` take the place of the quantities and of `errors`."""
        self._errors, self._declared = errors, declared or {}
        self._table, self._equations, self.group = table, equations, group
        self.notes = list(table.notes)
        #: Why some groups may be one, or else nothing.
        self.caution = ""
        self._times, self.dated, time_columns = self._read_times(time)
        spoken_for = {table.find(name) for name in (*time_columns, group, weights) if name}
        self.columns = self._choose_columns(observe, spoken_for)
        self._values = np.array([self._read(*pair, percent) for pair in self.columns.items()])
        if missing := np.isnan(self._values).sum():
            self.notes.append(f"Missing cells left out: {missing}.")
        self._weights = np.tile(self._read_weights(weights), (len(self._values), 1))
        self._values[~(self._weights > 0)] = np.nan
        self._wholes = np.ones(self._values.shape)
        for row, (name, column) in enumerate(self.columns.items()):
            self._suit_errors(row, name, column, weights)
        self._labels = table.text(group) if group else np.full(len(table), "")
        self._used = ~np.isnan(self._values).all(axis=0)
        if not self._used.any():
            raise InputError(
                f"observe: there are no values in {', '.join(self.columns.values())}. Choose another column."
            )
        self._refuse(self._used & np.isnan(self._times), "has a value but no time. Fill it in")
        if group:
            self._refuse(self._used & (self._labels == ""), f'has no "{group}". Fill it in')
            lengths = np.fromiter(map(len, self._labels), np.int64, len(table))
            self._refuse(
                self._used & (lengths > MAX_LABEL),
                f'has a "{group}" of over {MAX_LABEL} characters. Shorten it',
            )

    def _refuse(self, rows: np.ndarray, fault: str) -> None:
        if rows.any():
            raise InputError(f"line {self._table.lines[rows][0]} {fault}, or delete the row.")

    def _choose_columns(
        self, observe: Mapping[str, str] | None, spoken_for: set[str | None]
    ) -> dict[str, str]:
        if self._declared:
            return dict(observe or self._declared_columns())
        quantities = self._equations.quantities
        columns = dict(observe or self._named_columns(spoken_for))
        if not columns:
            raise InputError(
                f"observe: say which column holds which of {', '.join(quantities)}, as in --observe "
                f"{next(iter(quantities))}=COLUMN. The columns are {', '.join(self._table.names)}."
            )
        for name in columns.keys() - quantities.keys():
            raise InputError(f'observe: the model has no quantity "{name}". {suggest(name, quantities)}')
        return columns

    def _declared_columns(self) -> dict[str, str]:
        table, wanted = self._table, {name: each.column or name for name, each in self._declared.items()}
        found = {
            name: column
            for name, column in wanted.items()
            if all(map(table.find, self._part_and_whole(column) or [column]))
        }
        for name in (name for name in wanted if name not in found):
            if not found:
                raise InputError(
                    f'observe: there is no column "{wanted[name]}" for the model\'s {name}. Name one, as in '
                    f"--observe {name}=COLUMN. The columns are {', '.join(table.names)}."
                )
            self.notes.append(f'There is no column "{wanted[name]}", so {name} was not fitted.')
        return found

    def _errors_of(self, name: str) -> str:
        return self._declared[name].errors if self._declared else self._errors

    def _named_columns(self, spoken_for: set[str | None]) -> dict[str, str]:
        """Each quantity's column: that of its very name, or else one that differs only in case or spacing.

        A column that spells another of the model's names, such as the parameter r beside R, is not taken.
        """
        table, equations = self._table, self._equations
        columns = {name: name for name in equations.quantities if name in table.names}
        for header in (name for name in table.names if name not in spoken_for | equations.names):
            alike = [name for name in equations.quantities if fold(name) == fold(header)]
            if not (alike := [name for name in alike if name not in table.names]):
                continue
            if len(alike) > 1 or alike[0] in columns:
                clash = (
                    " or ".join(alike) if len(alike) > 1 else f'{alike[0]}, as could "{columns[alike[0]]}"'
                )
                raise InputError(
                    f'observe: column "{header}" could hold {clash}. '
                    f"Say which, as in --observe {alike[0]}={header}."
                )
            columns[alike[0]] = header
            self.notes.append(f'"{header}" was taken for {alike[0]}.')
        return {name: columns[name] for name in equations.quantities if name in columns}

    def _read_times(self, time: str | None) -> tuple[np.ndarray, bool, list[str]]:
        """The times, whether they are dates, and their columns."""
        table = self._table
        if time is None:
            if found := table.clock():
                return dates.days(found[0].times), True, found[1]
            time = next(filter(table.find, ("time", "t", "day", "days", "dia", "degree_days")), None)
            if time is None:
                raise InputError(f"time: name the column of times with --time. {suggest('', table.names)}")
        if table.is_dates(time):
            return dates.days(table.dates(time)), True, [time]
        return table.numbers(time), False, [time]

    def _read(self, quantity: str, column: str, percent: bool) -> np.ndarray:
        table, model = self._table, self._equations.model
        is_proportion = quantity in model.analyses.get("fit", {}).get("proportions", "").split()
        if pair := self._part_and_whole(column):
            return self._share(pair[0], pair[1], self._errors_of(quantity))
        values = table.numbers(column)
        marked = table.has_percent_signs(column) or _PERCENT_HEADER.search(
            f"{column} {table.units.get(table.column(column).name, '')}"
        )
        if percent := bool(percent or (is_proportion and marked)):
            values = values / 100
            self.notes.append(f'"{column}" was read as percentages.')
        self._refuse(np.isinf(values), f'has an infinite "{column}". Mend it')
        floor = 0 if is_proportion else getattr(model.states.get(quantity), "min", None)
        if floor is not None:
            self._refuse(values < floor, f'has "{column}" below {floor:g}, the least {quantity}. Mend it')
        if is_proportion:
            fault = (
                "100%. Mend it" if percent else "1. If these are percentages, give --percent; else mend it"
            )
            self._refuse(values > 1, f'has "{column}" above {fault}')
        return values

    def _part_and_whole(self, column: str) -> list[str]:
        is_pair = "/" in column and not self._table.find(column)
        return [each.strip() for each in column.split("/", 1)] if is_pair else []

    def _read_weights(self, column: str | None) -> np.ndarray:
        if column is None:
            return np.ones(len(self._table))
        with blaming("weights"):
            weights, used = self._table.numbers(column), ~np.isnan(self._values).all(axis=0)
        self._refuse(used & np.isnan(weights), f'has a value but no "{column}". Fill it in')
        self._refuse(
            used & ((weights < 0) | np.isinf(weights)), f'has a negative or infinite "{column}". Mend it'
        )
        if weightless := np.count_nonzero(used & (weights == 0)):
            self.notes.append(f"Rows of weight 0, left out: {weightless}.")
        return weights

    def _suit_errors(self, row: int, series: str, column: str, weights: str | None) -> None:
        """Refuse what these errors cannot give, and note what each count is out of."""
        errors, values, pair = self._errors_of(series), self._values[row], self._part_and_whole(column)
        seen = ~np.isnan(values)
        if errors == "lognormal":
            fault = (
                "which lognormal errors cannot give. For counts use negative_binomial errors; else mend it"
            )
            self._refuse(values <= 0, f'has "{column}" of 0 or less, {fault}')
        if errors in ("normal", "lognormal"):
            return
        counted = [pair[0] if pair else column]
        if pair:
            self._wholes[row] = self._table.numbers(pair[1])
        has_size = bool(self._declared and self._declared[series].size)
        if has_size and pair:
            raise InputError(
                f'observe.{series}.size: "{column}" says what the counts are out of too. Give only one.'
            )
        if errors == "binomial" and not has_size:
            if not pair and not weights:
                raise InputError(
                    f'observe: binomial errors need to know what "{column}" is out of. Divide two columns, '
                    "as in rusted/leaves, or give proportions, with the numbers examined as `weights`."
                )
            self._refuse(
                (values < 0) | (values > 1), f'has "{column}" outside 0 to 1, so it is no proportion. Mend it'
            )
            if weights and not pair:
                self._wholes[row], self._weights[row], pair = self._weights[row], 1.0, [weights]
            counted = pair
        for name in counted:
            counts = self._table.numbers(name) if pair else values
            is_count = (counts >= 0) & (counts == np.round(counts)) & (counts < 2**53)
            self._refuse(
                seen & ~is_count, f'has a "{name}" that is no whole count, as {errors} errors need. Mend it'
            )

    def _share(self, part: str, whole: str, errors: str) -> np.ndarray:
        some, every = self._table.numbers(part), self._table.numbers(whole)
        self._refuse((some < 0) | (every < 0), f'has a negative "{part}" or "{whole}". Mend it')
        self._refuse(np.isinf(some) | np.isinf(every), f'has an infinite "{part}" or "{whole}". Mend it')
        most = np.where(every > 0, np.inf, 0) if errors in _UNBOUNDED_COUNTS else every  # or an effort
        self._refuse(some > most, f'has more "{part}" than "{whole}". Mend it')
        return some / np.where(every > 0, every, np.nan)

    def samples(self, start: object, end: object) -> list[Sample]:
        """The rows from `start` to `end`. Time 0 is `start`, or else 0 or each group's first date."""
        times = self._times
        first, last = self._moment("start", start, -np.inf), self._moment("end", end, np.inf)
        within = (times >= first) & (times <= last)
        kept = self._used & within
        if not kept.any():
            raise InputError("start, end: no observation lies between them. Widen them.")
        if outside := np.count_nonzero(self._used & ~kept):
            self.notes.append(f"Rows before the start or after the end, left out: {outside}.")
        if start is None and not self.dated:
            self._refuse(kept & (times < 0), "has a negative time. Set time 0 with --start")
        labels = list(dict.fromkeys(self._labels[kept]))
        if len(labels) > MAX_GROUPS:
            raise InputError(
                f"group: there are {len(labels):,}, and the limit is {MAX_GROUPS:,}. Split the file."
            )
        self._note_spellings(labels)
        samples, lines, rows_of = [], np.asarray(self._table.lines), dict[str, list[int]]()
        for row in np.flatnonzero(within):
            rows_of.setdefault(self._labels[row], []).append(int(row))
        for label in labels:
            visited = np.array(rows_of[label])
            rows = visited[kept[visited]]
            if len(rows) > MAX_POINTS:
                raise InputError(
                    f"a fit takes at most {MAX_POINTS:,} rows, not {len(rows):,}. Thin or group them."
                )
            rows = rows[np.argsort(times[rows], kind="stable")]
            origin = first if start is not None else times[rows[0]] if self.dated else 0.0
            visits = np.unique(times[visited]) - origin
            values, wholes, weights = (each[:, rows] for each in (self._values, self._wholes, self._weights))
            own_times = times[rows] - origin
            samples.append(
                Sample(
                    str(label), origin, own_times, values, lines[rows], wholes, weights, visits[visits >= 0]
                )
            )
        return samples

    def _note_spellings(self, labels: list[str]) -> None:
        """Such groups are not joined, since "Aa" and "aa" may well be two genotypes."""
        alike: dict[str, list[str]] = {}
        for label in labels:
            alike.setdefault(re.sub(r"(?<!\d)[-.]|[-.](?!\d)", "", fold(label)), []).append(f'"{label}"')
        if twins := [" and ".join(spellings) for spellings in alike.values() if len(spellings) > 1]:
            self.caution = (
                f"These groups differ only in spelling, and were fitted apart: {first_few(twins)}. "
                "If they are one, spell it one way."
            )
            self.notes.append(self.caution)

    def _moment(self, field: str, given: object, default: float) -> float:
        if given is None:
            return default
        if self.dated:
            return dates.day_number(field, given)
        if isinstance(given, bool) or not isinstance(given, int | float) or not np.isfinite(given):
            raise InputError(f"{field}: the times are numbers, so give a number, not {given!r}.")
        return float(given)
