"""Which place each row of a table is of: by a column of stations, or by its latitude and longitude."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cafetal.errors import InputError
from cafetal.io.tables.cells import first_few, words
from cafetal.io.tables.table import Table
from cafetal.io.weather.places import geography
from cafetal.io.weather.series import WeatherSeries

STATION = "station"
_STATION_WORDS = {
    "station",
    "stn",
    "estacion",
    "estacao",
    "site",
    "sitio",
    "location",
    "farm",
    "finca",
    "fazenda",
}
_LABEL_WORDS = {"id", "code", "name", "number", "no", "codigo", "cod", "nombre", "nome", "de", "da", "la"}
_HEIGHTS = {"elevation", "altitude", "altitud", "elev", "elevacion", "elevacao", "msnm"}
#: These may be the height of anything. They are the station's only with no other word than its units.
_BARE_HEIGHTS, _HEIGHT_UNITS = {"altura", "alt", "height"}, {"m", "msnm", "snm", "masl", "metros", "ft"}


class Network(NamedTuple):
    header: str | None  # of the stations' names; None if only positions tell the places apart
    names: np.ndarray  # of each place
    numbers: np.ndarray  # each row's place


def find_network(
    table: Table, series: Mapping[str, WeatherSeries], named: str | None = None
) -> Network | None:
    """None for a table of one place. So it is, unless a column is `named`, if no two places share a time."""

    def is_many(numbers: np.ndarray) -> bool:
        return any(overlap(each, numbers[rows_of(table, each)]) for each in series.values())

    if header := table.column(named).name if named else station_header(table):
        labels = table.text(header)
        numbers, names = pd.factorize(labels)
        if named or is_many(numbers):
            _require_on_every_row(table, header, labels == "", "Name the station")
            return Network(header, names, numbers)
    columns = position_columns(table)
    if not {"lat", "lon"} <= columns.keys():
        return None
    lat, lon = table.numbers(columns["lat"]), table.numbers(columns["lon"])
    numbers, points = pd.factorize(lat + 1j * lon)
    if len(points) < 2 or not is_many(np.where(numbers < 0, np.nan, numbers)):
        return None
    for name, values in (("lat", lat), ("lon", lon)):
        _require_on_every_row(table, columns[name], np.isnan(values), "Give the position")
    return Network(None, np.array([f"{each.real:.10g}, {each.imag:.10g}" for each in points]), numbers)


def _require_on_every_row(table: Table, header: str, empty: np.ndarray, mend: str) -> None:
    if empty.any():
        lines = first_few(table.lines[empty])
        raise InputError(f'{table.source}: "{header}" is empty on lines {lines}. {mend} on every row.')


def refuse_network(table: Table, series: Mapping[str, WeatherSeries]) -> None:
    """For a reader of one place."""
    if network := find_network(table, series):
        where = f'stations in "{network.header}"' if network.header else "places, by latitude and longitude"
        names = first_few([f'"{name}"' for name in network.names], 3)
        raise InputError(
            f"{table.source}: it holds {len(network.names):,} {where} ({names}). Keep the rows of one, "
            "or give it whole to a study as its weather, which then runs at each."
        )


def rows_of(table: Table, series: WeatherSeries) -> np.ndarray:
    return np.searchsorted(table.lines, series.lines)


def station_header(table: Table, also: Collection[str] = ()) -> str | None:
    """Of several, such as a code and a name, the one that tells most stations apart."""
    known = {*_STATION_WORDS, *also}
    headers = [
        header
        for header in table.names
        if header not in table.unclear
        and (found := set(words(header))) & known
        and found <= known | _LABEL_WORDS
    ]
    return max(headers, key=lambda header: len(pd.unique(table.text(header))), default=None)


def overlap(series: WeatherSeries, stations: np.ndarray) -> bool:
    """Whether two stations report at one time."""
    readings = pd.DataFrame({"time": series.clock.times, "station": stations}).dropna().drop_duplicates()
    return bool(readings["time"].duplicated().any())


def position_columns(table: Table) -> dict[str, str]:
    """The headers of "lat", "lon" and "elevation", where the table has them. A sure name comes first."""
    found: dict[str, str] = {}
    bare: dict[str, str] = {}
    for header in (
        header for header in table.names if header not in table.unclear and f"{header}#2" not in table.names
    ):
        word, *others = words(header) or [""]
        name = {"latitude": "lat", "longitude": "lon"}.get(geography(word, {}) or "")
        if (name or word in _HEIGHTS) and table.is_numeric(header):
            found.setdefault(name or "elevation", header)
        elif word in _BARE_HEIGHTS and {*others} <= _HEIGHT_UNITS and table.is_numeric(header):
            bare.setdefault("elevation", header)
    return found | {name: header for name, header in bare.items() if name not in found}
