"""A result's maps as a GeoTIFF, for a GIS: a band for each summary or statistic in each scenario."""

import itertools
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import IO, NamedTuple

import numpy as np
import xarray as xr

from cafetal.errors import InputError, blaming
from cafetal.io import netcdf
from cafetal.io.layout import Role
from cafetal.io.rasters import import_rasterio, quietly
from cafetal.io.weather.places import geography

MAX_BANDS = 2**16 - 1  # the format's own limit
_VALUES_AT_ONCE = 2**22
#: In cells: how far a coordinate may lie from a regular grid, as rounding to single precision moves it.
_ROUNDING = 0.02
_USE_CSV = "Export the result with --csv, and load that as points."


class _RasterAxis(NamedTuple):
    dim: str
    order: np.ndarray  # the result's cells, from west to east or from north to south
    edge: float  # the outer edge of the first
    step: float


def write_geotiff(result: Path, target: IO[bytes]) -> None:
    """With draws, a summary's band holds the median of each place's members."""
    rasterio = import_rasterio("--geotiff")
    with blaming(result):
        with netcdf.open_result(result):  # refuses what is no result
            pass
        with netcdf.open_dataset(result) as data, rasterio.MemoryFile() as memory:
            across, down = _axes(data)
            maps = [
                each
                for each in data.data_vars.values()
                if each.attrs.get("role") in (Role.SUMMARY, Role.STATISTIC)
                and {across.dim, down.dim} <= {*each.dims}
            ]
            shared = (across.dim, down.dim, "member")
            count = sum(math.prod(n for dim, n in each.sizes.items() if dim not in shared) for each in maps)
            if not 0 < count <= MAX_BANDS:
                raise InputError(
                    f"its summaries and statistics make {count:,} maps, and a GeoTIFF holds 1 to "
                    f"{MAX_BANDS:,}. Change output.summaries, or the number of scenarios."
                )
            with memory.open(
                driver="GTiff",
                width=len(across.order),
                height=len(down.order),
                count=count,
                dtype="float64",
                nodata=np.nan,
                crs=_crs(rasterio, data, maps[0], across, result),
                transform=rasterio.Affine(across.step, 0, across.edge, 0, down.step, down.edge),
                compress="deflate",
                interleave="band",
                bigtiff="if_safer",
            ) as file:
                file.update_tags(title=data.attrs.get("title", ""), cafetal_format=netcdf.FORMAT_VERSION)
                bands = (band for each in maps for band in _scenarios(each, shared))
                for number, (description, array) in enumerate(bands, 1):
                    file.write(_values(array, down.dim, across.dim)[np.ix_(down.order, across.order)], number)
                    file.set_band_description(number, description)
                    file.set_band_unit(number, array.attrs.get("units", ""))
            target.write(memory.getbuffer())


def _axes(data: xr.Dataset) -> tuple[_RasterAxis, _RasterAxis]:
    """Across and down."""
    dims = [dim for dim in str(data.attrs.get("weather_places", "")).split() if dim in data.dims]
    ways = {_direction(data[dim]): data[dim] for dim in dims if dim in data.coords}
    if len(dims) != 2 or ways.keys() != {"X", "Y"}:
        raise InputError(f"a GeoTIFF needs a study over a grid with two axes of coordinates. {_USE_CSV}")
    x, y = (ways[way].to_numpy().astype(np.float64) for way in "XY")
    if geography(str(ways["X"].name), ways["X"].attrs):  # from -180 to 180, unless that cuts the region
        x = min(((x + 180) % 360 - 180, x % 360), key=lambda way: round(np.ptp(way), 3))
    steps = [np.ptp(each) / (len(each) - 1) for each in (x, y) if len(each) > 1]
    if not steps:
        raise InputError(f"its grid is one cell, whose size is not known. {_USE_CSV}")
    # A lone row or column is given square cells.
    return _regular(str(ways["X"].name), x, steps[0]), _regular(str(ways["Y"].name), y, -steps[-1])


def _direction(axis: xr.DataArray) -> str:
    name, attrs = str(axis.name), axis.attrs
    kind = geography(name, attrs) or attrs.get("standard_name")
    if kind in ("longitude", "projection_x_coordinate"):
        return "X"
    return "Y" if kind in ("latitude", "projection_y_coordinate") else str(attrs.get("axis", name)).upper()


def _regular(dim: str, centres: np.ndarray, step: float) -> _RasterAxis:
    order = np.argsort(centres * np.sign(step))
    first = centres[order[0]]
    if not (np.abs(centres[order] - first - step * np.arange(len(order))) < _ROUNDING * abs(step)).all():
        raise InputError(
            f'the cells of a GeoTIFF are of one size, but "{dim}" is unevenly spaced. {_USE_CSV}'
        )
    return _RasterAxis(dim, order, first - step / 2, step)


def _crs(
    rasterio: ModuleType, data: xr.Dataset, array: xr.DataArray, across: _RasterAxis, path: Path
) -> object:
    name = array.attrs.get("grid_mapping")
    mapping = data[name].attrs if name in data.variables else {}
    text = mapping.get("crs_wkt", mapping.get("spatial_ref"))
    is_geographic = bool(geography(across.dim, data[across.dim].attrs))
    try:
        crs = rasterio.CRS.from_wkt(text) if text else None
        if mapping and not crs and not is_geographic:  # GDAL knows CF's parameters of projections
            with quietly(), rasterio.open(f'netcdf:"{path.absolute()}":{array.name}') as file:
                crs = file.crs
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError):
        crs = None
    if is_geographic:
        return crs if crs and crs.is_geographic else "EPSG:4326"
    in_kilometres = str(data[across.dim].attrs.get("units", "")).startswith("k")
    if not crs or in_kilometres and crs.linear_units_factor[1] != 1000:
        raise InputError(
            f'the coordinate system of "{across.dim}" is not known. Name the weather\'s axes lat and lon, or '
            f"give it a grid_mapping with a crs_wkt in their units. {_USE_CSV}"
        )
    return crs


def _scenarios(array: xr.DataArray, shared: tuple[str, ...]) -> Iterator[tuple[str, xr.DataArray]]:
    """Each with its description, as in "generations_final temperature_offset=2"."""
    dims = [dim for dim in array.dims if dim not in shared]
    for indices in itertools.product(*(range(array.sizes[dim]) for dim in dims)):
        band = array.isel(dict(zip(dims, indices, strict=True)))
        words = [str(array.name), *["median"] * (band.sizes.get("member", 1) > 1)]
        for dim, index in zip(dims, indices, strict=True):
            value = band[dim].to_numpy() if dim in band.coords else np.array(index)
            label = np.datetime_as_string(value, "auto") if value.dtype.kind == "M" else value.item()
            words.append(f"{dim}={format(label, '.10g') if isinstance(label, float) else label}")
        yield " ".join(words), band


def _values(band: xr.DataArray, down: str, across: str) -> np.ndarray:
    """(down, across), read a few rows at a time."""
    rows, pieces = max(1, _VALUES_AT_ONCE * band.sizes[down] // band.size), []
    for first in range(0, band.sizes[down], rows):
        piece = band.variable.isel({down: slice(first, first + rows)}).compute().transpose(down, across, ...)
        values = piece.to_numpy().astype(np.float64)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of places with no value
            pieces.append(np.nanmedian(values, axis=2) if values.ndim == 3 else values)
    return np.concatenate(pieces)
