"""A table that holds the weather of several stations, or of the cells of a grid."""

import hashlib
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from cafetal.errors import InputError
from cafetal.io.layout import Attribute
from cafetal.io.tables.cells import first_few, fold
from cafetal.io.tables.table import Table
from cafetal.io.weather.days import every_day
from cafetal.io.weather.gaps import gaps_in, name_days
from cafetal.io.weather.names import WET_INTERVALS
from cafetal.io.weather.networks import STATION, find_network, overlap, position_columns, rows_of
from cafetal.io.weather.options import Options
from cafetal.io.weather.places import Coordinate, HeldRecord, Places, Survey, with_geography
from cafetal.io.weather.reader import by_day, ordered
from cafetal.io.weather.series import WeatherSeries, table_series

#: Stations times days, for one variable.
MAX_VALUES = 2 * 10**8
_MOST_NAMED = 5
_UNREAD = 'Not read: {}. Of a station, only "lat", "lon" and "elevation" are kept'


def survey_stations(table: Table, options: Options) -> Survey | None:
    """None for a table of one place."""
    named = options.columns.get(STATION)
    options = options._replace(columns={key: each for key, each in options.columns.items() if key != STATION})
    series, notes = table_series(table, options.columns)
    if not (network := find_network(table, series, named)):
        return None
    header, names, numbers = network
    rows = {name: rows_of(table, each) for name, each in series.items()}
    if header:
        notes += _names_alike(table, header, series, names, numbers, rows)
    shares = {name: _grouped(numbers[rows[name]], len(names)) for name in series}
    stations = {}
    for number, label in enumerate(names):
        own = {name: each.take(shares[name][number]) for name, each in series.items()}
        if own := {name: each for name, each in own.items() if not np.isnan(each.values).all()}:
            units = {key: unit for key, unit in options.units.items() if key in own or key not in series}
            stations[number] = by_day(own, options._replace(units=units), f"{table.source}, {label}", [])
    if not stations:
        raise InputError(f"{table.source}: the weather columns are empty.")
    columns = position_columns(table)
    positions = {name: _position(table, name, column, numbers) for name, column in columns.items()}
    about: dict[str, Attribute] = {"long_name": header or "latitude and longitude"}
    labels = Coordinate((STATION,), np.array(names, str), about)
    places = Places({STATION: len(names)}, {STATION: labels} | positions)
    if not header and (lattice := _lattice(positions)):
        places, cells = lattice
    else:
        cells = np.arange(len(names))
    told = [f'Stations are named in "{header}"' if header else "Places are told by their positions"]
    told += [f'{name}: "{column}"' for name, column in columns.items()]
    read = [header or "", *columns.values(), *(each.header for each in series.values())]
    unread = first_few([f'"{column}"' for column in _unread_traits(table, read, numbers)])
    notes = ["; ".join(told), unread and _UNREAD.format(unread), *table.notes, *notes]
    return _joined(stations, names, places, cells, table.source, notes)


def _lattice(positions: dict[str, Coordinate]) -> tuple[Places, np.ndarray] | None:
    """The grid of which these points fill more than half, if there is one, and each point's cell in it."""
    (lats, rows), (lons, columns) = (
        np.unique(positions[name].values, return_inverse=True) for name in ("lat", "lon")
    )
    if 2 * len(rows) <= len(lats) * len(lons):
        return None
    coordinates = {
        name: Coordinate((name,), values, positions[name].attrs)
        for name, values in (("lat", lats), ("lon", lons))
    }
    if "elevation" in positions:
        heights = np.full((len(lats), len(lons)), np.nan)
        heights[rows, columns] = positions["elevation"].values
        coordinates["elevation"] = Coordinate(("lat", "lon"), heights, positions["elevation"].attrs)
    return Places({"lat": len(lats), "lon": len(lons)}, coordinates), rows * len(lons) + columns


def _names_alike(
    table: Table,
    header: str,
    series: dict[str, WeatherSeries],
    names: np.ndarray,
    numbers: np.ndarray,
    rows: dict[str, np.ndarray],
) -> Iterator[str]:
    """Names that differ only in spelling are refused, unless both report at one time and so must be two."""
    firsts: dict[str, int] = {}
    for number, name in enumerate(names):
        if (first := firsts.setdefault(fold(name), number)) == number:
            continue
        both = " and ".join(
            f'"{names[each]}" (line {table.lines[numbers == each][0]})' for each in (first, number)
        )
        alike = f"{both} differ only in case, accents or spaces"
        of_pair = {key: np.flatnonzero(np.isin(numbers[rows[key]], (first, number))) for key in series}
        if not any(overlap(series[key].take(own), numbers[rows[key]][own]) for key, own in of_pair.items()):
            raise InputError(
                f'{table.source}: in "{header}", {alike}. '
                "Spell one station one way, or give two stations different names."
            )
        yield f"{alike}. They report at the same times, so they are taken as two stations"


def _grouped(numbers: np.ndarray, count: int) -> list[np.ndarray]:
    return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers, minlength=count))[:-1])


def _position(table: Table, name: str, header: str, numbers: np.ndarray) -> Coordinate:
    """Each station's first value."""
    attrs: dict[str, Attribute] = {"long_name": header} if name == "elevation" else with_geography(name, {})
    return Coordinate((STATION,), pd.Series(table.numbers(header)).groupby(numbers).first().to_numpy(), attrs)


def _unread_traits(table: Table, read: Collection[str], numbers: np.ndarray) -> Iterator[str]:
    """The other columns that describe the stations: one value for each, and not the same for all."""
    first_rows = np.unique(numbers, return_index=True)[1]
    for header in table.names:
        if header in read or header in table.unclear or f"{header}#2" in table.names:
            continue
        values, distinct = pd.factorize(table.column(header).cells)
        if len(distinct) > 1 and (values == values[first_rows][numbers]).all():
            yield header


def _gaps_by_station(labels: np.ndarray, dates: np.ndarray, gaps: np.ndarray) -> str:
    lacking = np.flatnonzero(gaps.any(axis=1))
    named = [f"{labels[each]} ({name_days(dates, gaps[each], 3)})" for each in lacking[:_MOST_NAMED]]
    return "; gaps at " + first_few([*named, *lacking[_MOST_NAMED:]], _MOST_NAMED) if named else ""


def _joined(
    stations: dict[int, xr.Dataset],
    labels: np.ndarray,
    places: Places,
    cells: np.ndarray,
    source: str,
    notes: list[str],
) -> Survey:
    """`labels` and `cells` give each station's name, and its number among the places."""
    spans = {number: each["time"].to_numpy().astype("datetime64[D]") for number, each in stations.items()}
    dates = every_day(np.concatenate([each[[0, -1]] for each in spans.values()]))
    if places.count * len(dates) > MAX_VALUES:
        raise InputError(
            f"{source}: {places} from {dates[0]} to {dates[-1]} make more than {MAX_VALUES:,} days, "
            "the limit for a table. Keep fewer, or save them as NetCDF."
        )
    described = {
        str(name): array.attrs for each in stations.values() for name, array in each.data_vars.items()
    }
    columns = {name: np.full((places.count, len(dates)), np.nan) for name in ordered(described)}
    for number, station in stations.items():
        for name, array in station.data_vars.items():
            columns[str(name)][cells[number], (spans[number] - dates[0]).astype(int)] = array.to_numpy()
    counted = f"{places.count:,} stations" if STATION in places.dims else places
    lines = [f"{source}: {counted}, {len(dates):,} days, {dates[0]} to {dates[-1]}"]
    for name in (name for name in columns if name not in WET_INTERVALS):
        unit = described[name]["source_units"]
        stated = (
            f"no unit stated, taken as {described[name]['units']}" if unit == "not stated" else f"in {unit}"
        )
        gaps = _gaps_by_station(labels, dates, gaps_in(columns, name)[cells])
        lines.append(f'  {name}: "{described[name]["source_column"]}", {stated}{gaps}')
    filled = [f"{labels[number]}: {each.filled}" for number, each in stations.items() if each.filled]
    remarks = [line for each in stations.values() for line in each.comment.splitlines()]
    notes += [filled and f"Filled: {first_few(filled, 3)[:300]}" or "", *list(dict.fromkeys(remarks))[:5]]
    digest = hashlib.sha256(dates.tobytes())
    for values in columns.values():
        digest.update(values.data)
    return Survey(
        source,
        places,
        dates,
        {name: float(pd.Series(values.ravel()).mean()) for name, values in columns.items()},
        "\n".join([*lines, *(f"  {note}" for note in notes if note)]),
        HeldRecord(columns),
        digest.hexdigest(),
        "; ".join(filled),
    )
