"""Pick the weather out of a table, whether it has a column for each variable or a row for each reading."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cafetal.errors import InputError, suggest
from cafetal.io.tables.cells import first_few, fold, words
from cafetal.io.tables.dates import TimeOfDay
from cafetal.io.tables.header import DATE, NUMBER, kind_of
from cafetal.io.tables.table import Table
from cafetal.io.weather.layouts import logger_days, refuse_calendar_across
from cafetal.io.weather.names import DEW_POINT, VARIABLES, choose, classify, unread_note
from cafetal.io.weather.spellings import parse_unit

TIME_ROLES = ("date", "hour", "year", "month", "day", "doy")
_VALUE_HEADERS = {"value", "valor", "valorobservado", "datavalue", "dato"}
_UNIT_HEADERS = {"unit", "units", "unidad", "unidade", "unidadmedida"}


class Period(NamedTuple):
    """What a file's metadata says of the time that a variable's readings cover."""

    centred: bool = False  # each reading's time is the middle of what it covers
    accumulated: bool = False  # it may be a running total
    running: bool | None = None  # whether it is one, if that is settled
    reset: int | None = None  # if it is one: the time of day of the first reading after a reset, in seconds
    uncovered: str = ""  # if it is not one: why it must be refused
    stretched: bool = False  # it is on a calendar of 360 days


@dataclass(frozen=True)
class WeatherSeries:
    """One variable's readings as the source has them."""

    header: str
    unit: str  # as stated outside the header, or ""
    values: np.ndarray
    clock: TimeOfDay
    lines: np.ndarray
    replaced: str = ""  # the file's own header, where the user gave another
    period: Period = Period()

    def take(self, rows: np.ndarray) -> "WeatherSeries":
        clock = replace(self.clock, times=self.clock.times[rows], offsets=self.clock.offsets[rows])
        return replace(self, values=self.values[rows], clock=clock, lines=self.lines[rows])


def table_series(table: Table, columns: dict[str, str]) -> tuple[dict[str, WeatherSeries], list[str]]:
    """The series, and notes on what was passed over or moved."""
    named = {name: header for name, header in columns.items() if name not in TIME_ROLES}
    found = table.clock({role: header for role, header in columns.items() if role in TIME_ROLES})
    clock, time_headers = found or (TimeOfDay(np.array([], "datetime64[s]"), np.array([])), [])
    refuse_calendar_across(table, time_headers, clock, named.values())
    if found is None:
        raise InputError(
            f"{table.source}: no dates found among the columns {first_few(table.names, 12)}. "
            'Name their column, as in columns = { date = "..." }, or the year, month and day. '
            "If those are not the columns' names, set header."
        )
    clock, moved = logger_days(table, time_headers, clock)
    headers = [header for header in table.names if header not in time_headers]
    value = next((header for header in headers if fold(header) in _VALUE_HEADERS), None)
    if value and not any(table.find(header) for header in named.values()):
        labels = _label_column(table, headers, named)
        if labels is not None:
            return _long_series(table, clock, value, labels, named)
    series, notes = _wide_series(table, clock, headers, named)
    return series, [moved, *notes]


def _wide_series(
    table: Table, clock: TimeOfDay, headers: list[str], named: dict[str, str]
) -> tuple[dict[str, WeatherSeries], list[str]]:
    named = {name: header and table.column(header).name for name, header in named.items()}
    kinds = {header: kind for header in headers if (kind := _kind_of_column(table, header))}
    chosen, notes = choose(kinds, named, table.source), []
    for name in ("humidity", DEW_POINT):
        if name not in named and (header := chosen.get(name, "")) in table.unclear:
            notes.append(
                f'"{header}" was not read: line {table.unclear[header]} does not line up with the names.'
            )
            del chosen[name]
    if DEW_POINT in chosen.keys() - named.keys() and not table.is_numeric(chosen[DEW_POINT]):
        notes.append(f'"{chosen.pop(DEW_POINT)}" gives no humidity: it is empty, or not all numbers.')
    if not chosen:
        raise no_weather(table.source, headers)
    left_out = [header for header, kind in kinds.items() if named.get(kind[0]) == ""]
    passed_over = (header for header in headers if header not in (*chosen.values(), *left_out, "#", "RECORD"))
    unread = [header for header in passed_over if _has_numbers(table, header)]
    series = {
        name: WeatherSeries(
            header,
            _stated_unit(table, header),
            table.numbers(header),
            clock,
            table.lines,
            table.replaced.get(header, ""),
        )
        for name, header in chosen.items()
    }
    return series, [*notes, unread_note({*chosen, *named}, unread)]


def _kind_of_column(table: Table, header: str) -> tuple[str, int] | None:
    kind = classify(header)
    if not kind or re.search(r"\S#\d+$", header):
        return None
    if header in table.unclear:
        return kind
    if kind[1] >= 2:  # a doubtful header over words, such as "rain gauge", is a label
        return kind if table.is_numeric(header) else None
    # A logger keeps the time of each extreme, under a name much like the extreme's own.
    return None if DATE in map(kind_of, table.first_cells(header)) and table.is_dates(header) else kind


def _has_numbers(table: Table, header: str) -> bool:
    return header not in table.unclear and NUMBER in map(kind_of, table.first_cells(header))


def no_weather(source: str, headers: list[str]) -> InputError:
    return InputError(
        f"{source}: no temperature, rain or humidity recognised among {first_few(headers, 12)}. "
        'Name them, as in columns = { tmin = "...", tmax = "..." }.'
    )


def _stated_unit(table: Table, header: str) -> str:
    """From a row of units, a legend above the table ("T2M  Temperature (C)") or the first cell ("68 °F")."""
    legend = re.search(rf"^ *{re.escape(header)}\s.{{0,300}}(\(.{{1,60}}\)) *$", table.preamble, re.M)
    suffix = re.search(r"[°º]\s?[CF]$", str(table.column(header).cells[0]))
    return table.units.get(header) or (legend[1] if legend else suffix[0] if suffix else "")


def _label_column(table: Table, headers: list[str], named: dict[str, str]) -> np.ndarray | None:
    """In a long table, the column that best says what each row measures."""
    best, best_score = None, (0, 0, 0)
    for header in (header for header in headers if header not in table.unclear):
        distinct = pd.unique(table.column(header).cells)
        if len(distinct) > 200 or distinct.dtype != object:
            continue
        asked = len(set(map(fold, distinct)) & set(map(fold, filter(None, named.values()))))
        kinds = {kind[0] for label in distinct if (kind := classify(label.strip()))}
        score = (asked, len(kinds), max(len(words(label)) for label in distinct))
        if (asked or kinds) and score > best_score:
            best, best_score = header, score
    return None if best is None else table.text(best)


def _conversion(unit: str, name: str) -> object:
    """Equal for two spellings of one unit."""
    found = parse_unit(unit, VARIABLES[name].units)
    return found and found._replace(name="")


def _long_series(
    table: Table, clock: TimeOfDay, value: str, labels: np.ndarray, named: dict[str, str]
) -> tuple[dict[str, WeatherSeries], list[str]]:
    distinct = {fold(label): str(label) for label in pd.unique(labels)}
    for label in filter(None, named.values()):
        if fold(label) not in distinct:
            raise InputError(f'{table.source}: no series "{label}". {suggest(label, distinct.values())}')
    named = {name: label and distinct[fold(label)] for name, label in named.items()}
    chosen = choose({label: classify(label) for label in distinct.values()}, named, table.source)
    units = next((table.text(header) for header in table.names if fold(header) in _UNIT_HEADERS), None)
    everything = WeatherSeries(value, "", table.numbers(value), clock, table.lines)
    series = {}
    for name, label in chosen.items():
        rows = np.flatnonzero(np.isin(labels, [x for x in pd.unique(labels) if fold(x) == fold(label)]))
        stated = [""] if units is None else [unit for unit in pd.unique(units[rows]) if unit] or [""]
        if name in VARIABLES and len({_conversion(unit, name) for unit in stated}) > 1:
            raise InputError(
                f'{table.source}: "{label}" is in several units ({first_few(stated)}). Convert it to one.'
            )
        series[name] = replace(everything.take(rows), header=label, unit=stated[0])
    unread = [label for label in distinct.values() if label and label not in chosen.values()]
    return series, [unread_note({*chosen, *named}, unread)]
