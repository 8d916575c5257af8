"""Pick the weather out of a table, whether it has a column for each variable or a row for each reading."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cafetal.errors import InputError, suggest
from cafetal.io.tables.cells import first_few, fold, words
from cafetal.io.tables.dates import Clock
from cafetal.io.tables.table import Table
from cafetal.io.weather.names import choose, classify

TIME_ROLES = ("date", "hour", "year", "month", "day", "doy")
_VALUE_HEADERS = {"value", "valor", "valorobservado", "datavalue", "dato"}
_UNIT_HEADERS = {"unit", "units", "unidad", "unidade", "unidadmedida"}


@dataclass(frozen=True)
class Series:
    """One variable's readings as the source has them."""

    header: str
    unit: str  # as stated outside the header, or ""
    values: np.ndarray
    clock: Clock
    lines: np.ndarray

    def take(self, rows: np.ndarray) -> "Series":
        clock = replace(self.clock, times=self.clock.times[rows], offsets=self.clock.offsets[rows])
        return replace(self, values=self.values[rows], clock=clock, lines=self.lines[rows])


def table_series(table: Table, columns: dict[str, str]) -> dict[str, Series]:
    found = table.clock({role: header for role, header in columns.items() if role in TIME_ROLES})
    if found is None:
        raise InputError(
            f"{table.source}: no dates found among the columns {first_few(table.names, 12)}. "
            'Name their column, as in columns = { date = "..." }, or the year, month and day.'
        )
    clock, time_headers = found
    named = {name: header for name, header in columns.items() if name not in TIME_ROLES}
    headers = [header for header in table.names if header not in time_headers]
    value = next((header for header in headers if fold(header) in _VALUE_HEADERS), None)
    if value and not any(table.find(header) for header in named.values()):
        labels = _label_column(table, headers, named)
        if labels is not None:
            return _long_series(table, clock, value, labels, named)
    named = {name: table.column(header).name for name, header in named.items()}
    kinds = {header: classify(header) for header in headers}
    # A doubtful header over words, such as "rain gauge", is a label.
    kinds = {
        h: kind
        for h, kind in kinds.items()
        if kind and not re.search(r"\S#\d+$", h) and (kind[1] < 2 or table.is_numeric(h))
    }
    chosen = choose(kinds, named, table.source) | named
    if not chosen:
        raise no_weather(table.source, headers)
    return {
        name: Series(header, _stated_unit(table, header), table.numbers(header), clock, table.lines)
        for name, header in chosen.items()
    }


def no_weather(source: str, headers: list[str]) -> InputError:
    return InputError(
        f"{source}: no temperature, rain or humidity recognised among {first_few(headers, 12)}. "
        'Name them, as in columns = { tmin = "...", tmax = "..." }.'
    )


def _stated_unit(table: Table, header: str) -> str:
    """From a row of units, a legend above the table ("T2M  Temperature (C)") or the first cell ("68 °F")."""
    legend = re.search(rf"^\s*{re.escape(header)}\s.*(\(.+\))\s*$", table.preamble, re.M)
    suffix = re.search(r"[°º]\s?[CF]$", str(table.column(header).cells[0]))
    return table.units.get(header) or (legend[1] if legend else suffix[0] if suffix else "")


def _label_column(table: Table, headers: list[str], named: dict[str, str]) -> np.ndarray | None:
    """In a long table, the column that best says what each row measures."""
    best, best_score = None, (0, 0, 0)
    for header in headers:
        distinct = pd.unique(table.column(header).cells)
        if len(distinct) > 200 or distinct.dtype != object:
            continue
        asked = len(set(map(fold, distinct)) & set(map(fold, named.values())))
        kinds = {kind[0] for label in distinct if (kind := classify(label.strip()))}
        score = (asked, len(kinds), max(len(words(label)) for label in distinct))
        if (asked or kinds) and score > best_score:
            best, best_score = header, score
    return None if best is None else table.text(best)


def _long_series(
    table: Table, clock: Clock, value: str, labels: np.ndarray, named: dict[str, str]
) -> dict[str, Series]:
    distinct = {fold(label): str(label) for label in pd.unique(labels)}
    for label in named.values():
        if fold(label) not in distinct:
            raise InputError(f'{table.source}: no series "{label}". {suggest(label, distinct.values())}')
    named = {name: distinct[fold(label)] for name, label in named.items()}
    chosen = choose({label: classify(label) for label in distinct.values()}, named, table.source) | named
    units = next((table.text(header) for header in table.names if fold(header) in _UNIT_HEADERS), None)
    everything = Series(value, "", table.numbers(value), clock, table.lines)
    series = {}
    for name, label in chosen.items():
        rows = np.flatnonzero(np.isin(labels, [x for x in pd.unique(labels) if fold(x) == fold(label)]))
        unit = "" if units is None else str(units[rows[0]])
        series[name] = replace(everything.take(rows), header=label, unit=unit)
    return series
