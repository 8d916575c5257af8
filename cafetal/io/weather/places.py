"""The places of a weather record that has many: the cells of a grid, or the stations of a network."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from cafetal.io.layout import Attribute

#: By CF's standard name: its usual units, and the names that files give it.
_GEOGRAPHY = {
    "latitude": ("degrees_north", {"lat", "latitude", "latitud"}),
    "longitude": ("degrees_east", {"lon", "long", "longitude", "longitud"}),
}


class Coordinate(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Attribute]


@dataclass(frozen=True)
class Places:
    """They are numbered through `dims`, the last running fastest."""

    dims: dict[str, int]
    coordinates: dict[str, Coordinate]  # those along `dims`, and any map projection

    @property
    def count(self) -> int:
        return math.prod(self.dims.values())

    def __str__(self) -> str:
        return f"{self.count:,} places ({' by '.join(f'{dim} {size:,}' for dim, size in self.dims.items())})"


class Record(Protocol):
    """Daily weather at many places. It can be pickled, and any thread may read it."""

    def read(
        self, places: np.ndarray, names: Collection[str], days: range, expected: range | None
    ) -> dict[str, np.ndarray]:
        """(place, day) arrays of at least these variables, with NaN in gaps. `places` are in order, `days`
        count from the record's first, and later calls will mostly stay within the `expected` days.
        That is None if no calls follow."""


class HeldRecord(NamedTuple):
    """A record that is all in memory."""

    columns: Mapping[str, np.ndarray]

    def read(
        self, places: np.ndarray, names: Collection[str], days: range, expected: range | None
    ) -> dict[str, np.ndarray]:
        wanted = {*names, "wet_hours"} & self.columns.keys()  # which tell a dry day from a gap
        return {name: self.columns[name][places, days.start : days.stop] for name in wanted}


@dataclass(frozen=True)
class Survey:
    """All that is known of a record before its places are read."""

    source: str
    places: Places
    dates: np.ndarray  # every day from the first to the last
    means: dict[str, float]  # of each daily variable, from a sample; NaN where that does not tell
    report: str
    record: Record
    fingerprint: str
    filled: str = ""
    leapless: str = ""  # the calendar's name, if it leaves each 29 February a gap


def geography(name: str, attrs: Mapping[str, object]) -> str | None:
    """Whether a coordinate is a "latitude" or a "longitude"."""
    for kind, (units, names) in _GEOGRAPHY.items():
        if attrs.get("standard_name") == kind or attrs.get("units") == units:
            return kind
        if name.lower() in names and not attrs.get("standard_name"):
            return kind if str(attrs.get("units", "degrees")).startswith("deg") else None
    return None


def with_geography(name: str, attrs: dict[str, Attribute]) -> dict[str, Attribute]:
    """A coordinate's attributes, with those that CF asks of a latitude or a longitude."""
    if not (kind := geography(name, attrs)):
        return attrs
    usual: dict[str, Attribute] = {"units": _GEOGRAPHY[kind][0], "standard_name": kind, "long_name": kind}
    return usual | {key: each for key, each in attrs.items() if (key, str(each)) != ("units", "degrees")}
