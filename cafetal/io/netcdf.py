"""The result file: reading and writing it a range of members at a time."""

import contextlib
import json
import math
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from cafetal.errors import InputError
from cafetal.io.disk_locks import has_locks, hdf5_without_locks
from cafetal.io.layout import Attribute, Layout, openable
from cafetal.io.netcdf_lock import LOCK

if TYPE_CHECKING:
    import netCDF4
    import xarray

#: A result's variable, in memory or in a file.
Array: TypeAlias = "np.ndarray | netCDF4.Variable"
Arrays: TypeAlias = Mapping[str, Array]

FORMAT_VERSION = 1
#: The group that keeps the tables and weather that a study read.
INPUTS = "cafetal_inputs"
#: A checksum of each variable. xarray leaves groups out of the copies that it saves, which may differ.
#: This one lies inside the other because the CF compliance checker fails on two groups side by side.
CHECKSUMS = f"{INPUTS}/checksums"
#: The group in which ArviZ looks for draws.
POSTERIOR = "posterior"


def _open(path: Path, mode: Literal["r", "r+", "w"] = "r") -> "netCDF4.Dataset":
    """HDF5 locks each file that it opens, and gives up where the disk cannot."""
    import netCDF4

    with LOCK:
        try:
            return netCDF4.Dataset(path, mode)
        except OSError:
            if not os.access(path, os.R_OK) or has_locks(path):
                raise
        with hdf5_without_locks(path):
            return netCDF4.Dataset(path, mode)


def create(path: Path, layout: Layout) -> int:
    """Make the file with all its space laid out, so that filling it never again touches its structure.

    That is why a file left by a killed process still opens. Gives the length of that structure,
    which comes first in the file.
    """
    with LOCK, _open(path, mode="w") as file:
        file.set_fill_off()
        _define_all(file, layout)
        if layout.posterior:
            _define_all(file.createGroup(POSTERIOR), layout.posterior)
        if layout.inputs:
            group = file.createGroup(INPUTS)
            for index, (key, values) in enumerate(layout.inputs.items()):
                group.createDimension(f"row_{index}", len(values))
                _define(
                    group, f"input_{index}", (f"row_{index}",), values.dtype.str, values, {"long_name": key}
                )
        sums = _define_checksums(file)
        file.sync()
        header = path.stat().st_size
        sums[...] = 0
        for each in layout.variables:
            if each.values is None:
                file[each.name][(-1,) * len(each.dims)] = 0
        write_fixed(file, layout)
        if layout.posterior:
            write_fixed(file[POSTERIOR], layout.posterior)
    return header


def _define_all(group: "netCDF4.Dataset", layout: Layout) -> None:
    group.setncatts(layout.attrs)
    for dim, length in layout.dims.items():
        group.createDimension(dim, length)
    for each in layout.variables:
        _define(group, each.name, each.dims, each.dtype, each.values, each.attrs)


def _define(
    group: "netCDF4.Dataset",
    name: str,
    dims: tuple[str, ...],
    dtype: str,
    values: np.ndarray | None,
    attrs: dict[str, Attribute],
) -> None:
    attrs = dict(attrs)
    if values is not None and values.dtype.kind == "U":
        group.createDimension(f"{name}_characters", _characters(values).shape[-1])
        dims, dtype, attrs["_Encoding"] = (*dims, f"{name}_characters"), "S1", "utf-8"
    fill = attrs.pop("_FillValue", False)
    group.createVariable(
        name, np.dtype(dtype).str[1:], dims, contiguous=bool(dims), fill_value=fill
    ).setncatts(attrs)


def _define_checksums(file: "netCDF4.Dataset") -> "netCDF4.Variable":
    sizes = {name: size_in_bytes(each) for name, each in file.variables.items()}
    for inner in file.groups:
        sizes |= {f"{inner}/{name}": size_in_bytes(each) for name, each in file[inner].variables.items()}
    group = file.createGroup(CHECKSUMS)
    group.createDimension("entry", len(sizes))
    _define(group, "sums", ("entry",), "i8", None, {"long_name": "checksums", "bytes": json.dumps(sizes)})
    return group["sums"]


def has_checksums(file: "netCDF4.Dataset") -> bool:
    return INPUTS in file.groups and "checksums" in file[INPUTS].groups


def size_in_bytes(variable: "netCDF4.Variable") -> int:
    return math.prod(variable.shape) * np.dtype(variable.dtype).itemsize


def _characters(text: np.ndarray) -> np.ndarray:
    encoded = np.char.encode(text, "utf-8")
    return encoded.astype(f"S{max(1, encoded.itemsize)}")[..., None].view("S1")


def write_fixed(file: "netCDF4.Dataset", layout: Layout) -> None:
    targets = [(file[each.name], each.values) for each in layout.variables if each.values is not None]
    targets += [
        (file[INPUTS][f"input_{index}"], values) for index, values in enumerate(layout.inputs.values())
    ]
    for target, values in targets:
        target.set_auto_chartostring(False)
        target[...] = _characters(values) if values.dtype.kind == "U" else values


def require_usable_name(path: Path) -> None:
    """The netCDF library takes a backslash for a slash, and names only in the system's encoding."""
    name = os.fspath(path)
    if "\\" in name and os.sep == "/":
        raise InputError(f"{path}: a NetCDF file's path cannot hold a backslash. Write / between folders.")
    try:
        name.encode(sys.getfilesystemencoding())
    except UnicodeEncodeError:
        raise InputError(
            f"{name!a}: this path is not valid {sys.getfilesystemencoding()} text, as a NetCDF file's "
            "must be. Rename the file or its folder, in plain letters."
        ) from None


def open_raw(path: Path, mode: Literal["r", "r+"] = "r") -> "netCDF4.Dataset":
    """The file as netCDF4 has it, giving plain arrays. Hold `LOCK` whenever it is used."""
    file = _open(path, mode)
    file.set_auto_maskandscale(False)
    return file


@contextlib.contextmanager
def open_result(path: Path) -> Iterator["netCDF4.Dataset"]:
    """`open_raw`, for a file that a user says is a result."""
    require_usable_name(path)
    with LOCK:
        try:
            file = open_raw(path)
        except (OSError, RuntimeError, AttributeError) as error:
            cause = getattr(error, "strerror", error)
            exists = os.path.exists(path)  # noqa: PTH110 (never raises)
            reason = f"it cannot be read as NetCDF ({cause})" if exists else "there is no such file"
            raise InputError(f"{path}: {reason}. Give the path of a result.") from None
        with file:
            version = getattr(file, "cafetal_format", None)
            if not isinstance(version, int | np.integer):
                raise InputError(f"{path}: this NetCDF file is not a cafetal result. Give the path of one.")
            if version > FORMAT_VERSION:
                raise InputError(f"{path}: it is in format {version}, from a later release. Upgrade cafetal.")
            yield file


def read_inputs(file: "netCDF4.Dataset") -> dict[str, np.ndarray]:
    variables = file[INPUTS].variables.values() if INPUTS in file.groups else ()
    return {each.long_name: np.asarray(each[...]) for each in variables}


def slabs(
    shape: tuple[int, ...], start: int, stop: int
) -> Iterator[tuple[tuple[slice, ...], tuple[int, ...]]]:
    """The boxes, and their shapes, that make up a range of the flattened array, in order."""
    if not shape:
        yield (), ()
    while shape and start < stop:
        axis = next(axis for axis in range(len(shape)) if _fits(math.prod(shape[axis + 1 :]), start, stop))
        inner = math.prod(shape[axis + 1 :])
        corner = [int(each) for each in np.unravel_index(start, shape)]
        count = min((stop - start) // inner, shape[axis] - corner[axis])
        sizes = (*[1] * axis, count, *shape[axis + 1 :])
        yield tuple(slice(low, low + size) for low, size in zip(corner, sizes, strict=True)), sizes
        start += count * inner


def _fits(inner: int, start: int, stop: int) -> bool:
    return start % inner == 0 and stop - start >= inner


def write_range(target: Array, start: int, values: np.ndarray) -> None:
    """Put rows into an array or a file's variable, whose leading dimensions count as one."""
    leading = target.shape[: target.ndim - values.ndim + 1]
    done = 0
    for box, sizes in slabs(leading, start, start + len(values)):
        count = math.prod(sizes)
        target[box or ...] = values[done : done + count].reshape(sizes + values.shape[1:])
        done += count


def read_range(source: Array, leading: int, start: int, stop: int) -> np.ndarray:
    """The reverse of `write_range`, for the first `leading` dimensions."""
    boxes = slabs(source.shape[:leading], start, stop)
    return np.concatenate([np.reshape(source[box or ...], (-1, *source.shape[leading:])) for box, _ in boxes])


def in_memory(layout: Layout) -> dict[str, np.ndarray]:
    """Arrays to fill in place of a file."""
    return {
        each.name: np.empty(layout.shape(each), each.dtype) if each.values is None else each.values
        for each in layout.variables
    }


def as_dataset(layout: Layout, arrays: Mapping[str, np.ndarray]) -> "xarray.Dataset":
    """What xarray would make of the file."""
    import xarray

    variables = {each.name: (each.dims, arrays[each.name], each.attrs) for each in layout.variables}
    dataset = xarray.Dataset(variables, attrs=layout.attrs)
    return xarray.decode_cf(dataset, decode_timedelta=False).load()


def open_dataset(path: Path) -> "xarray.Dataset":
    """A lazy Dataset, which any thread may read."""
    import xarray

    require_usable_name(path.absolute())
    with LOCK:
        with open_raw(path) as file:
            units = {name: str(getattr(each, "units", "")) for name, each in file.variables.items()}
        mended = {name: openable(text) for name, text in units.items() if openable(text) != text}
        # xarray may close the file and open it again, here or in another process.
        backends: Any = xarray.backends
        opener = backends.CachingFileManager(_open, path.absolute(), mode="r", lock=LOCK)
        store = backends.NetCDF4DataStore(opener, mode="r", lock=LOCK)
        try:
            dataset = xarray.open_dataset(store, decode_times=not mended, decode_timedelta=False)
        except BaseException:
            store.close()
            raise
        dataset.encoding["source"] = os.fspath(path.absolute())
        for name, text in mended.items():  # the first release stored such units as they were given
            dataset.variables[name].attrs["units"] = text
        return xarray.decode_cf(dataset, decode_timedelta=False) if mended else dataset
