"""Values and places of a result's file, and how they are written for a reader."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from cafetal.io import edits, netcdf
from cafetal.io.layout import NEVER, Role
from cafetal.studies import dates

if TYPE_CHECKING:
    from netCDF4 import Dataset, Variable

PIECE = 2**21
#: Up to this many scenarios are all shown. Of more, an even choice of half as many is.
MOST_SCENARIOS = 12
_MOST_PARAMETERS = 8
#: An index along each of some dimensions.
Place = Mapping[str, int]


def aligned(rows: Sequence[Sequence[str]], indent: str = "") -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """A heading and the rows under it, less the columns that no row fills. Nothing if there are no rows."""
    filled = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return [aligned(list(zip(*filled, strict=True)), "  ")] if filled else []


def sizes(variable: "Variable", held: Place | None = None) -> dict[str, int]:
    """The lengths of a variable's dimensions, but for those that are `held`."""
    lengths = zip(variable.dimensions, variable.shape, strict=True)
    return {dim: length for dim, length in lengths if dim not in (held or ())}


def place_of(index: int, lengths: Mapping[str, int]) -> dict[str, int]:
    indices = np.unravel_index(index, tuple(lengths.values())) if lengths else ()
    return dict(zip(lengths, map(int, indices), strict=True))


def some_places(lengths: Mapping[str, int]) -> list[dict[str, int]]:
    count = math.prod(lengths.values())
    shown = count if count <= MOST_SCENARIOS else MOST_SCENARIOS // 2
    return [place_of(round(index), lengths) for index in np.linspace(0, count - 1, shown)]


def pieces(variable: "Variable", held: Place | None = None) -> Iterator[tuple[int, np.ndarray]]:
    """The values where some dimensions are `held`, flat, each run of them with the index of its first."""
    free = sizes(variable, held)
    size = math.prod(free.values())
    for start in range(0, size, PIECE):
        parts = []
        for box, _ in netcdf.slabs(tuple(free.values()), start, min(start + PIECE, size)):
            within = {**(held or {}), **dict(zip(free, box, strict=True))}
            parts.append(np.ravel(variable[(*(within[dim] for dim in variable.dimensions), ...)]))
        yield start, edits.decoded(variable, np.concatenate(parts))


def value_at(variable: "Variable", place: Place) -> np.ndarray:
    """Dimensions that the place does not name are kept."""
    box = (place.get(dim, slice(None)) for dim in edits.dimensions(variable))
    return edits.decoded(variable, variable[(*box, ...)])


def text_at(variable: "Variable", place: Place) -> str:
    value = value_at(variable, place)
    return " ".join(str(value).split()) if value.dtype.kind == "U" else text(value, edits.units(variable))


def text(value: np.ndarray | float, units: str = "1", may_never: bool = False) -> str:
    number = float(value)
    if may_never and number == math.inf:
        return NEVER
    if math.isnan(number):
        return "none"
    return str(dates.date_of(number)) if units == dates.UNITS and math.isfinite(number) else f"{number:.6g}"


def extreme_word(end: str, may_never: bool) -> str:
    """The greatest of some times is one that never came, which points to no one member."""
    return "latest that came" if may_never and end == "greatest" else end


def shown_units(variable: "Variable") -> str:
    return "" if edits.units(variable) in ("1", dates.UNITS) else edits.units(variable)


def place_text(file: "Dataset", place: Place) -> str:
    """As in "dose 500, member 12". A table's row also gets its first label."""
    words, labels = [], file.get_variables_by_attributes(role=Role.LABEL)
    for dim, index in place.items():
        named = [text_at(each, place)[:40] for each in labels if edits.dimensions(each) == (dim,)][:1]
        value = text_at(file[dim], place) if dim in file.variables and dim != "member" else index
        if dim == "member" and dim in file.variables:
            value = int(value_at(file[dim], place))
        words.append(f"{dim} {value}{''.join(f' ({label})' for label in named if label)}")
    return ", ".join(words)


def with_parameters(place: str, parameters: Mapping[str, str]) -> str:
    listed = [f"{name} = {value}" for name, value in parameters.items()]
    listed[_MOST_PARAMETERS:] = ["..."] * (len(listed) > _MOST_PARAMETERS)
    return ": ".join(filter(None, [place, ", ".join(listed)]))
