"""Find the places that a record's variables share, and refuse grids that do not line up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from cafetal.errors import InputError
from cafetal.io.layout import Attribute
from cafetal.io.weather import cf
from cafetal.io.weather.options import Options
from cafetal.io.weather.origins import Origin
from cafetal.io.weather.places import Coordinate, Places, geography, with_geography

#: Attributes that name what a result does not keep, or that say how the values were stored.
_DROPPED = {
    "bounds",
    "coordinates",
    "ancillary_variables",
    "role",
    "missing_value",
    "scale_factor",
    "add_offset",
}
#: One grid's coordinates may be rounded to single precision in one file, and not in another.
_ROUNDING = 2e-7


class HeldReadings(NamedTuple):
    """A variable in one file."""

    origin: Origin
    header: str
    array: xr.DataArray
    time: xr.DataArray

    @property
    def unit(self) -> str:
        return str(self.array.attrs.get("units", ""))

    @property
    def method(self) -> str:
        return cf.time_method(self.array, [str(self.time.name), *map(str, self.time.dims)])

    def validity(self, options: Options) -> cf.Validity:
        return cf.Validity.of(self.array, options.missing_numbers)

    @property
    def dims(self) -> dict[str, int]:
        """Those of its places. A lone height or ensemble member is none, but a lone latitude is."""
        return {
            str(dim): size
            for dim, size in self.array.sizes.items()
            if dim not in self.time.dims and (size != 1 or geography(str(dim), self.array[dim].attrs))
        }

    def on(self, places: Places) -> xr.Variable:
        lone = {dim: 0 for dim in self.array.dims if dim not in (*places.dims, *self.time.dims)}
        return self.array.variable.isel(lone)

    def values(self) -> np.ndarray:
        with self.origin.opened():
            return self.array.to_numpy()

    def __str__(self) -> str:
        return f'"{self.header}" in {self.origin.name}'


def common_places(variables: Sequence[HeldReadings]) -> Places:
    first = variables[0]
    if 0 in first.dims.values():
        raise InputError(f"{first} has no places. If it was cut from a grid, check the order of the limits.")
    coordinates, compared = _coordinates(first), {first.origin}
    for other in variables[1:]:
        if other.dims != first.dims:
            raise _misaligned(
                first, other, f"one lies along {_sizes(first)}, the other along {_sizes(other)}"
            )
        if other.origin not in compared:
            compared.add(other.origin)
            _require_same(first, other, coordinates)
    return Places(first.dims, coordinates)


def _sizes(variable: HeldReadings) -> str:
    return ", ".join(f"{dim} {size}" for dim, size in variable.dims.items()) or "time alone"


def _misaligned(first: HeldReadings, other: HeldReadings, how: str) -> InputError:
    return InputError(
        f"weather: the grids of {first} and {other} do not align: {how}. "
        "Put them on one grid first, as with xarray's interp_like."
    )


def _require_same(first: HeldReadings, other: HeldReadings, ours: dict[str, Coordinate]) -> None:
    theirs = _coordinates(other)
    telling = [name for name, each in ours.items() if name in first.dims or geography(name, each.attrs)]
    for name in dict.fromkeys([*telling, *(dim for dim in other.dims if dim in theirs)]):
        if name not in ours or name not in theirs or ours[name].dims != theirs[name].dims:
            raise _misaligned(first, other, f'only one gives "{name}"')
        a, b = ours[name].values, theirs[name].values
        is_numeric = a.dtype.kind == b.dtype.kind == "f"
        same = np.isclose(a, b, rtol=_ROUNDING, atol=1e-9, equal_nan=True) if is_numeric else a == b
        if not same.all():
            raise _misaligned(
                first, other, f'"{name}" is {a[~same][0]} in one, and {b[~same][0]} in the other'
            )


def _coordinates(variable: HeldReadings) -> dict[str, Coordinate]:
    """Those along its places, in their order, and its map projection."""
    dims, dataset = variable.dims, variable.origin.dataset
    projection = cf.grid_mapping(variable.array)
    found = {}
    for name, each in dataset.variables.items():
        name, attrs = str(name), _plain(each.attrs)
        describes = name in dataset.coords or geography(name, attrs) or "cf_role" in attrs
        if each.dims and {*each.dims} <= dims.keys() and describes:
            own = tuple(dim for dim in dims if dim in each.dims)
            with variable.origin.opened():
                values = each.compute().transpose(*own).to_numpy()
            found[name] = Coordinate(own, _storable(values), with_geography(name, attrs))
        elif name == projection and each.size == 1:
            found[name] = Coordinate((), np.array(0, np.int32), attrs)
    return found


def _storable(values: np.ndarray) -> np.ndarray:
    """Numbers, or else text."""
    if values.dtype.kind in "iuf":
        return values
    texts = [
        each.decode("utf-8", "replace") if isinstance(each, bytes) else str(each) for each in values.flat
    ]
    return np.array(texts, str).reshape(values.shape)


def _plain(attrs: dict[str, object]) -> dict[str, Attribute]:
    """Those that still hold in a result, and that NetCDF can store."""
    kept: dict[str, Attribute] = {}
    for key, value in attrs.items():
        if key in _DROPPED or str(key).startswith("_"):
            continue
        if isinstance(value, str):
            kept[key] = value
        elif (numbers := np.asarray(value)).dtype.kind in "iuf" and numbers.ndim <= 1:
            kept[key] = numbers[()]
    return kept
