"""Pick the weather at one place out of a NetCDF file or an xarray Dataset."""

import mmap
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from cafetal.errors import InputError, suggest
from cafetal.io.netcdf import open_raw, require_usable_name
from cafetal.io.netcdf_lock import LOCK
from cafetal.io.tables.dates import Clock, from_parts
from cafetal.io.text import read_bytes
from cafetal.io.weather.names import VARIABLES, choose, classify, unread_note
from cafetal.io.weather.series import TIME_ROLES, Series, no_weather

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def open_netcdf(path: str | Path) -> xr.Dataset:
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
        dataset = xr.open_dataset(
            path, engine="netcdf4", drop_variables=names, decode_timedelta=False, lock=LOCK
        )
        # The reference to a variable that was dropped is lost, so all strings become coordinates.
        dataset.coords.update(_strings(path, names) if names else {})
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
    with netCDF4.Dataset("image", memory=image) as file:
        return {
            name: xr.Variable(file[name].dimensions, np.array(file[name][...], str), vars(file[name]))
            for name in names
        }


def _stored_bytes(dataset: xr.Dataset) -> int:
    """The library reads zeros from beyond the end of a file in the classic format, and says nothing."""
    return sum(
        each.size * np.dtype(each.encoding.get("dtype", "i1")).itemsize for each in dataset.variables.values()
    )


def dataset_series(
    dataset: xr.Dataset, columns: dict[str, str], source: str
) -> tuple[dict[str, Series], list[str]]:
    """The series, and a note on what was passed over."""
    require_variables(list(map(str, dataset.variables)), columns, source)
    time = find_time(dataset, columns, source)
    clock = Clock(real_dates(time, source), np.full(time.size, np.nan))
    along = along_time(dataset, time)
    if "report" in dataset.attrs:  # read once before: its further columns were asked for then
        columns = {name: name for name in along if name not in VARIABLES} | columns
    chosen, note = choose_variables(along, columns, source)
    series = {}
    for name, header in chosen.items():
        array = dataset[header]
        if places := [str(dim) for dim, size in array.sizes.items() if size != 1 and dim != time.dims[0]]:
            raise InputError(
                f'{source}: "{header}" also varies along {", ".join(places)}. Select one place first, '
                f'as in xarray.open_dataset(path).sel({places[0]}=..., method="nearest"), '
                "or give it whole to a study as its weather."
            )
        values = array.to_numpy().astype(np.float64).ravel()
        unit, about = (str(array.attrs.get(key, "")) for key in ("units", "GRIB_stepType"))
        series[name] = Series(header, unit, values, clock, np.arange(time.size) + 1, about=about)
    return series, [note]


def require_variables(present: Collection[str], columns: dict[str, str], source: str) -> None:
    for header in filter(None, columns.values()):
        if header not in present:
            raise InputError(f'{source}: no variable "{header}". {suggest(header, present)}')


def along_time(dataset: xr.Dataset, time: xr.DataArray) -> dict[str, xr.DataArray]:
    return {str(name): array for name, array in dataset.data_vars.items() if time.dims[0] in array.dims}


def choose_variables(
    along: Mapping[str, xr.DataArray], columns: dict[str, str], source: str
) -> tuple[dict[str, str], str]:
    """The file's name for each of our variables, and a note on what was passed over."""
    named = {name: header for name, header in columns.items() if name not in TIME_ROLES}
    kinds = {name: classify(name) or _by_attributes(array) for name, array in along.items()}
    chosen = choose(kinds, named, source)
    if not chosen:
        raise no_weather(source, list(along))
    for header in chosen.values():
        if header not in along or along[header].dtype.kind not in "iuf":
            raise InputError(f'{source}: "{header}" is not a series of numbers in time. Choose another.')
    unread = [
        name for name, array in along.items() if name not in chosen.values() and array.dtype.kind in "iuf"
    ]
    return chosen, unread_note({*chosen, *named}, unread)


def _by_attributes(array: xr.DataArray) -> tuple[str, int] | None:
    for key in ("long_name", "standard_name"):
        if kind := classify(str(array.attrs.get(key, ""))):
            return kind[0], kind[1] + 5
    return None


def _is_time(array: xr.DataArray) -> bool:
    return array.ndim == 1 and array.size > 0 and (array.dtype.kind == "M" or calendar_of(array) is not None)


def calendar_of(array: xr.DataArray) -> str | None:
    return getattr(array.to_numpy()[0], "calendar", None) if array.dtype == object else None


def find_time(dataset: xr.Dataset, columns: dict[str, str], source: str) -> xr.DataArray:
    if "date" in columns:
        return dataset[columns["date"]]
    for name in (*dataset.indexes, *dataset.variables):
        if _is_time(dataset[name]):
            return dataset[name]
    raise InputError(f'{source}: no time axis with dates. It needs units such as "days since 2000-01-01".')


def real_dates(time: xr.DataArray, source: str) -> np.ndarray:
    if not _is_time(time):
        raise InputError(f'{source}: "{time.name}" is not an axis of dates. Choose another.')
    if time.dtype.kind == "M":
        return (time.to_numpy() + np.timedelta64(500, "ms")).astype("datetime64[s]")
    parts = [(t.year, t.month, t.day, 3600 * t.hour + 60 * t.minute + t.second) for t in time.to_numpy()]
    year, month, day, seconds = np.array(parts).T
    days = from_parts(year, month, day)
    if np.isnat(days).any():
        raise InputError(
            f"{source}: its {calendar_of(time)} calendar has days that do not exist. "
            "Convert it first, with xarray's convert_calendar."
        )
    return days.astype("datetime64[s]") + seconds.astype("timedelta64[s]")
