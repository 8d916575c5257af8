"""Open a GeoTIFF as a lazy Dataset. A band's date and variable are in its description or the file's name."""

from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from cafetal.errors import InputError
from cafetal.io.rasters import import_rasterio, quietly
from cafetal.io.weather.dated_names import DATE_FORMS, split_date

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class _Bands(BackendArray):
    """Some bands of a file, unpacked, with NaN where it has no data. The file is open only while read."""

    def __init__(self, path: Path, file: "DatasetReader", numbers: list[int]) -> None:
        self._path, self._numbers = path, np.array(numbers)
        self._scales, self._offsets = np.array(file.scales), np.array(file.offsets)
        self._is_packed = (self._scales != 1).any() or self._offsets.any()
        self.shape = (len(numbers), *file.shape)
        self.dtype = np.result_type(np.float64 if self._is_packed else np.float32, file.dtypes[0])

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        rows, columns = (np.atleast_1d(np.arange(self.shape[axis])[key[axis]]) for axis in (1, 2))
        numbers = np.atleast_1d(self._numbers[key[0]])
        values = np.empty((len(numbers), len(rows), len(columns)), self.dtype)
        if values.size:
            window = tuple((int(each[0]), int(each[-1]) + 1) for each in (rows, columns))
            with import_rasterio(str(self._path)).open(self._path, driver="GTiff") as file:
                block = file.read(numbers.tolist(), window=window, masked=True, out_dtype=self.dtype)
            steps = [each.step if isinstance(each, slice) else None for each in key]
            values = block.filled(np.nan)[:, :: steps[1], :: steps[2]]
        if self._is_packed:
            values = values * self._scales[numbers - 1, None, None] + self._offsets[numbers - 1, None, None]
        return values[tuple(slice(None) if isinstance(each, slice) else 0 for each in key)]


def open_geotiff(path: str) -> xr.Dataset:
    rasterio, absolute = import_rasterio(path), Path(path).absolute()
    try:
        with quietly(), rasterio.open(absolute, driver="GTiff") as file:
            return _dataset(rasterio, file, absolute, path)
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path}: not a readable GeoTIFF ({error}). Download or export it again.") from None


def _dataset(rasterio: ModuleType, file: "DatasetReader", path: Path, source: str) -> xr.Dataset:
    if "cafetal_format" in file.tags():
        return xr.Dataset(attrs=file.tags())
    coordinates, bands = _coordinates(file, source), _bands(file, path, source)
    dims = ("time", *(name for name in coordinates if name != "crs"))
    together = file.count if file.interleaving == rasterio.enums.Interleaving.pixel else 1
    encoding = {"preferred_chunks": dict(zip(dims, (together, *file.block_shapes[0]), strict=True))}
    dates, variables = sorted(next(iter(bands.values()))), {}
    for header, by_date in bands.items():
        if sorted(by_date) != dates:
            raise InputError(
                f"{source}: its variables' bands are of different dates. Give each its own file."
            )
        numbers = [by_date[date] for date in dates]
        attrs = {"units": file.units[numbers[0] - 1] or file.tags(numbers[0]).get("units", "")}
        attrs |= {"grid_mapping": "crs"} if "crs" in coordinates else {}
        lazy = indexing.LazilyIndexedArray(_Bands(path, file, numbers))
        variables[header] = xr.Variable(dims, lazy, attrs, encoding | {"_FillValue": np.nan})
    return xr.Dataset(variables, {"time": np.array(dates, "datetime64[s]"), **coordinates})


def _bands(file: "DatasetReader", path: Path, source: str) -> dict[str, dict[np.datetime64, int]]:
    """The number of each variable's band for each date."""
    own_date, own_name = split_date(path.stem)
    bands: dict[str, dict[np.datetime64, int]] = {}
    for number, description in enumerate(file.descriptions, 1):
        date, header = split_date(description or "")
        header, date = header or own_name or path.parent.name, own_date if date is None else date
        if date is None:
            raise InputError(
                f"{source}: band {number} has no date. Put one in the file's name or in the band's "
                f"description: {DATE_FORMS}."
            )
        if (first := bands.setdefault(header, {}).setdefault(date, number)) != number:
            raise InputError(
                f"{source}: bands {first} and {number} cannot be told apart. Give each a description with "
                'its date or its variable, as in "20210601_tmax".'
            )
    return bands


def _coordinates(file: "DatasetReader", source: str) -> dict[str, xr.Variable]:
    """The centres of the rows and of the columns, and any map projection."""
    grid = file.transform
    if grid.is_identity or grid.b or grid.d or not file.crs:
        raise InputError(
            f"{source}: its cells have no coordinate system, or are rotated. Export it north up, with its "
            "coordinate system, as with gdalwarp."
        )
    down, across = (
        grid.f + grid.e * (np.arange(file.height) + 0.5),
        grid.c + grid.a * (np.arange(file.width) + 0.5),
    )
    crs: dict[str, object] = {"crs_wkt": file.crs.to_wkt()}
    if file.crs.is_geographic:
        axes = {"lat": xr.Variable("lat", down), "lon": xr.Variable("lon", across)}
        if file.crs.to_epsg() == 4326:
            return axes
        return axes | {"crs": xr.Variable((), 0, crs | {"grid_mapping_name": "latitude_longitude"})}
    units = "m" if file.crs.linear_units_factor[1] == 1 else f"{file.crs.linear_units_factor[1]!r} m"
    return {
        name: xr.Variable(
            name,
            values,
            {"units": units, "standard_name": f"projection_{name}_coordinate", "axis": name.upper()},
        )
        for name, values in (("y", down), ("x", across))
    } | {"crs": xr.Variable((), 0, crs)}
