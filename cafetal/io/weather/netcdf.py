"""Open a NetCDF file of weather as a lazy Dataset, whoever else has it open."""

import mmap
from pathlib import Path

import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from cafetal.errors import InputError
from cafetal.io.netcdf import open_raw, require_usable_name
from cafetal.io.netcdf_lock import LOCK
from cafetal.io.text import read_bytes

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def open_netcdf(path: str) -> xr.Dataset:
    try:
        dataset = _open_lazily(Path(path).absolute())
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: not a readable NetCDF file ({error}). Download or export it again."
        ) from None
    if read_bytes(path, 3) == b"CDF" and Path(path).stat().st_size < _stored_bytes(dataset):
        dataset.close()
        raise InputError(f"{path}: the file is cut short. Download or export it again.")
    return dataset


def _open_lazily(path: Path) -> xr.Dataset:
    require_usable_name(path)
    with LOCK:
        with open_raw(path) as file:
            names = [name for name, each in file.variables.items() if each.dtype is str]
            lists = [str(getattr(each, "coordinates", "")) for each in (file, *file.variables.values())]
        # xarray opens the file again for each read, and must do it as the rest of Cafetal does.
        opener = CachingFileManager(open_raw, path, mode="r", lock=LOCK)  # type: ignore[arg-type, type-var]
        store = NetCDF4DataStore(opener, mode="r", lock=LOCK)
        try:
            dataset = xr.open_dataset(store, drop_variables=names, decode_timedelta=False)
        except BaseException:
            store.close()
            raise
        coordinates = " ".join(lists).split()
        for name, strings in _strings(path, names).items() if names else ():
            (dataset.coords if name in coordinates else dataset)[name] = strings
        return dataset


def _strings(path: Path, names: list[str]) -> dict[str, xr.Variable]:
    """Variable-length strings, read from a memory map of the file and never through its path.

    HDF5 shares a variable among all handles on one file, and such a variable points to the handle that read
    it last. If that one is closed while the user holds another, the next opening of the file crashes.
    A memory map counts as a file of its own.
    """
    import netCDF4

    with path.open("rb") as stream:
        image = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    with netCDF4.Dataset("image", memory=image) as file:  # type: ignore[arg-type]
        return {
            name: xr.Variable(file[name].dimensions, np.array(file[name][...], str), vars(file[name]))
            for name in names
        }


def _stored_bytes(dataset: xr.Dataset) -> int:
    """The library reads zeros from beyond the end of a file in the classic format, and says nothing."""
    return sum(
        each.size * np.dtype(each.encoding.get("dtype", "i1")).itemsize for each in dataset.variables.values()
    )
