"""The files or the Dataset behind a weather record, and fingerprints that show when they have changed."""

import contextlib
import functools
import hashlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from cafetal.errors import InputError, RunError
from cafetal.io.netcdf_lock import LOCK
from cafetal.io.patterns import is_pattern, matches
from cafetal.io.text import read_bytes
from cafetal.io.weather import geotiff, netcdf

_OPENERS = dict.fromkeys(netcdf.SIGNATURES, netcdf.open_netcdf)
_OPENERS |= dict.fromkeys(geotiff.SIGNATURES, geotiff.open_geotiff)
_HASHED_AT_ONCE = 2**22
_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value"}


class Origin:
    """A user's own Dataset, which is left as it is."""

    def __init__(self, dataset: xr.Dataset, name: str = "the Dataset") -> None:
        self.dataset, self.name = dataset, name

    def __getstate__(self) -> dict[str, object]:
        """A worker is sent the variables that are read, and needs none of the others."""
        return {key: each for key, each in vars(self).items() if key != "dataset"}

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        try:
            yield
        except RunError:
            raise
        except (OSError, RuntimeError) as error:
            raise RunError(
                f"weather: {self.name} could not be read ({error}). It must be whole, and every worker must "
                "see its files at the same path."
            ) from None

    def fingerprint(self, variables: Iterable[xr.Variable]) -> str:
        """Of these variables' values, which are read a piece at a time in the order that they are stored."""
        digest = hashlib.sha256()
        for variable in variables:
            digest.update(repr((variable.dims, variable.shape, variable.attrs.get("units"))).encode())
            for box in _boxes(variable):
                with self.opened():
                    values = variable[box].compute(scheduler="synchronous").to_numpy()
                digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()


class FileOrigin(Origin):
    """A NetCDF file or a GeoTIFF. It is open only while read, since an open file holds a cache of chunks."""

    def __init__(self, path: str) -> None:
        if not (opener := opener_of(path)):
            raise InputError(
                f"{path}: only NetCDF files and GeoTIFFs can be read together. Name one table, or only those."
            )
        self._path = Path(path).absolute()
        self._stamp, self._digest = _stamp(self._path), ""
        super().__init__(opener(path), path)
        self._closer = self.dataset._close  # the Dataset's own `close` works only once
        self._close()

    def _close(self) -> None:
        if self._closer:
            with LOCK:
                self._closer()

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        with super().opened():
            self._require_unchanged()
            try:
                yield
            finally:
                self._close()
            self._require_unchanged()

    def _require_unchanged(self) -> None:
        """A copy on a worker's own disk has another stamp, and must then have the same content."""
        if (stamp := _stamp(self._path)) != self._stamp:
            if _content_digest(self._path, stamp) != self._digest:
                raise RunError(f"weather: {self.name} has changed since the run began. Put it back.")
            self._stamp = stamp

    def fingerprint(self, variables: Iterable[xr.Variable]) -> str:
        self._digest = self._digest or _content_digest(self._path, self._stamp)
        return self._digest


def opener_of(path: str) -> Callable[[str], xr.Dataset] | None:
    """None for a table. Formats that must first be converted are refused."""
    start = read_bytes(path, 8)
    if start[:4] == b"GRIB" and start[7:] in (b"\x01", b"\x02"):
        raise InputError(
            f"{path}: this is a GRIB file. Download the data as NetCDF, or convert it with ecCodes "
            "(grib_to_netcdf -o weather.nc FILE) or CDO (cdo -f nc4 copy FILE weather.nc)."
        )
    if start[:2] == b"\x1f\x8b":
        raise InputError(f"{path}: this file is compressed. Unpack it first, as with gunzip.")
    return _OPENERS.get(start[:4])


def _stamp(path: Path) -> tuple[int, ...]:
    found = path.stat()
    return found.st_size, found.st_mtime_ns, found.st_ctime_ns, found.st_ino


@functools.lru_cache(maxsize=2**16)
def _content_digest(path: Path, stamp: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _boxes(variable: xr.Variable) -> Iterator[tuple[slice, ...]]:
    """Of whole chunks."""
    sides = [chunk_along(variable, str(dim)) for dim in variable.dims]
    for axis in reversed(range(variable.ndim)):
        sides[axis] = min(sides[axis] * max(1, _HASHED_AT_ONCE // math.prod(sides)), variable.shape[axis])
    starts = (range(0, size, side) for size, side in zip(variable.shape, sides, strict=True))
    for corner in itertools.product(*starts):
        yield tuple(slice(start, start + side) for start, side in zip(corner, sides, strict=True))


def chunk_along(variable: xr.Variable, dim: str) -> int:
    """The length of the chunks in which Dask or the file holds it. Without any, it is 1."""
    if variable.chunks:
        return max(variable.chunksizes[dim])
    return min(variable.encoding.get("preferred_chunks", {}).get(dim, 1), variable.sizes[dim])


def find_origins(given: object) -> list[Origin]:
    """From a Dataset, a file, a pattern such as "era5/*.nc", or a list. A table has none."""
    if isinstance(given, xr.Dataset):
        return [Origin(_unpacked(given))]
    if isinstance(given, str) and not is_pattern(given):
        return [FileOrigin(given)] if opener_of(given) else []
    if not isinstance(given, str | list):
        return []
    named = given if isinstance(given, list) else [given]
    if not named or not all(isinstance(each, str) for each in named):
        raise InputError("weather: a list must hold the paths of one or more NetCDF files or GeoTIFFs.")
    return [origin for each in named for origin in _matching(each)]


def _unpacked(dataset: xr.Dataset) -> xr.Dataset:
    """One that was opened without xarray's usual decoding holds whole numbers in place of its values."""
    if any(each.attrs.keys() & _PACKING for each in dataset.variables.values()):
        return xr.decode_cf(dataset, decode_timedelta=False)
    return dataset


def _matching(path: str) -> list[Origin]:
    if not is_pattern(path):
        return [FileOrigin(path)]
    found = [FileOrigin(each) for each in matches(path)]
    # The study's own result may lie among its weather.
    weather: list[Origin] = [each for each in found if "cafetal_format" not in each.dataset.attrs]
    if not weather:
        raise InputError(f"{path}: no file of weather matches this pattern. Check the folder and the names.")
    return weather
