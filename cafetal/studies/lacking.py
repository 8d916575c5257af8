"""Name the dates for which some places failed with `no_weather`. A result holds only their status."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from cafetal.io.layout import Attribute
from cafetal.io.netcdf import Arrays, read_range
from cafetal.io.weather.gaps import gaps_in, name_days
from cafetal.io.weather.places import Places
from cafetal.kernels.status import Status
from cafetal.studies.data import Values
from cafetal.studies.input_series import InputSeries
from cafetal.studies.places import PLACE
from cafetal.studies.population import Population

_MOST_NAMED = 3
#: Of a record in memory, this many places are searched for gaps that are not sea.
_MOST_SEARCHED = 1000
_ROWS_AT_ONCE = 2**22
#: For some members, each input's name with the first and the last time that they read it.
Spans = Callable[[Values], Sequence[tuple[str, np.ndarray, np.ndarray]]]


def lacking_dates(
    result: Arrays, population: Population, input_series: Mapping[str, InputSeries], spans: Spans
) -> dict[str, Attribute]:
    """The result's attribute `weather_gaps`, if any place failed for lack of weather."""
    some = next((series for series in input_series.values() if series.region), None)
    if not some or not some.region or not population.has_weather:
        return {}
    region, dates = some.region, some.times.astype(np.int64).astype("datetime64[D]")
    members = _failed_members(result, population.size, region.places.count)
    if not members.size:
        return {}
    if region.is_large:  # each place takes a read, so one is named: if it can be, one that is not at sea
        apart = np.diff(members // (population.size // region.places.count), prepend=-2, append=-2) != 1
        chosen = members[[(apart[:-1] & apart[1:]).argmax()]]
    else:
        chosen = members[:: -(-len(members) // _MOST_SEARCHED)]
    values = population.values_at(chosen)
    needed: dict[str, np.ndarray] = {}  # (place, day), by column
    for name, first, last in (each for each in spans(values) if input_series[each[0]].region):
        start, stop = (np.broadcast_to(each, len(chosen))[:, None] for each in (np.floor(first), last))
        column = str(input_series[name].column)
        needed[column] = needed.get(column, False) | (some.times >= start) & (some.times < stop)
    used = np.flatnonzero(np.any([each.any(axis=0) for each in needed.values()], axis=0))
    days = range(used[0], used[-1] + 1)
    columns = region.read(values[PLACE], needed, days, None)
    needed = {name: each[:, days.start : days.stop] for name, each in needed.items()}
    gaps = {name: gaps_in(columns, name) & each for name, each in needed.items()}
    is_sea = np.any([(gaps[name] == each).all(axis=1) for name, each in needed.items()], axis=0)
    named = []
    for row in np.argsort(is_sea, kind="stable")[:_MOST_NAMED]:
        lacked = {name: each[row] for name, each in gaps.items() if each[row].any()}
        when = name_days(dates[days.start :], np.any(list(lacked.values()), axis=0), 3)
        named.append(f"{_name(region.places, values[PLACE][row])} has no {' or '.join(lacked)} on {when}")
    return {"weather_gaps": f"{'For example, ' * (len(members) > len(named))}{'; '.join(named)}."}


def _failed_members(result: Arrays, size: int, places: int) -> np.ndarray:
    """At each place that has one, the first member that lacked weather."""
    found = [np.empty(0, np.int64)]
    source = result["status" if "status" in result else "first_failed"]
    rows = math.prod(source.shape)
    for start in range(0, rows, _ROWS_AT_ONCE):
        stop = min(start + _ROWS_AT_ONCE, rows)
        piece = read_range(source, source.ndim, start, stop)
        if "status" in result:
            members = start + np.flatnonzero(piece == Status.NO_WEATHER)
        else:  # a row is a grid point, and counts only if no member of it failed otherwise
            counts = read_range(result["status_count"], source.ndim, start, stop)
            lacking = counts[:, sorted(Status).index(Status.NO_WEATHER)]
            cells = np.flatnonzero((lacking > 0) & (lacking == counts[:, 1:].sum(axis=1)))
            members = (start + cells) * (size // rows) + piece[cells]
        found.append(members[np.diff(members // (size // places), prepend=-1) > 0])
    members = np.concatenate(found)
    return members[np.diff(members // (size // places), prepend=-1) > 0]


def _name(places: Places, number: int) -> str:
    parts = []
    for dim, index in zip(places.dims, np.unravel_index(number, tuple(places.dims.values())), strict=True):
        label = places.coordinates[dim].values[index] if dim in places.coordinates else index
        parts.append(f"{dim} {label if isinstance(label, str) else format(label, '.7g')}")
    return ", ".join(parts)
