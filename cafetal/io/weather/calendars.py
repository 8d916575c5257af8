"""Times on a climate model's calendar, and the real dates that they are given."""

import cftime
import numpy as np
import xarray as xr

from cafetal.errors import InputError
from cafetal.io.tables.dates import DAY, from_parts

STRETCHED = "360_day"
_SECONDS = "seconds since 1970-01-01"


def calendar_of(times: xr.DataArray) -> str | None:
    """None for NumPy's dates, and for what are no dates at all."""
    return getattr(times.to_numpy().flat[0], "calendar", None) if times.dtype == object else None


def holds_dates(array: xr.DataArray) -> bool:
    return array.size > 0 and (array.dtype.kind == "M" or calendar_of(array) is not None)


def seconds_of(times: xr.DataArray) -> np.ndarray:
    """Whole seconds since 1970 on the times' own calendar, with NaN for no time."""
    if calendar := calendar_of(times):
        return np.rint(cftime.date2num(times.to_numpy(), _SECONDS, calendar))
    rounded = (times.to_numpy() + np.timedelta64(500, "ms")).astype("datetime64[s]")
    return np.where(np.isnat(rounded), np.nan, rounded.astype(np.int64))


def real_times(seconds: np.ndarray, calendar: str | None, source: str) -> np.ndarray:
    """As datetime64[s]. The days of a 360-day year are spread evenly over the real one."""
    absent = np.isnan(seconds)
    days, clock = np.divmod(np.where(absent, 0, seconds).astype(np.int64), DAY)
    if calendar is None:
        dates = days.astype("datetime64[D]")
    elif calendar == STRETCHED:
        dates = _spread(days)
    else:
        distinct, places = np.unique(days, return_inverse=True)
        parts = [(t.year, t.month, t.day) for t in cftime.num2date(distinct * DAY, _SECONDS, calendar)]
        dates = from_parts(*np.array(parts).T)[places]
        if np.isnat(dates).any():
            raise InputError(
                f"{source}: its {calendar} calendar has days that do not exist. "
                "Convert it first, with xarray's convert_calendar."
            )
    return np.where(absent, np.datetime64("NaT", "s"), dates + clock.astype("timedelta64[s]"))


def real_dates(time: xr.DataArray, source: str) -> np.ndarray:
    return real_times(seconds_of(time), calendar_of(time), source)


def _spread(days: np.ndarray) -> np.ndarray:
    year, day = np.divmod(days, 360)
    first, following = (each.astype("datetime64[Y]").astype("datetime64[D]") for each in (year, year + 1))
    return first + ((2 * day + 1) * (following - first).astype(np.int64) // 720).astype("timedelta64[D]")


def days_to_repeat(times: np.ndarray) -> np.ndarray:
    """The dates of a 360-day record that also stand for the next day, which the spreading skips."""
    dates = np.unique(times.astype("datetime64[D]"))
    first, last = dates[[0, -1]].astype("datetime64[Y]").astype(np.int64)
    spread = _spread(np.arange(360 * first, 360 * (last + 1)))
    return dates[:-1][~np.isin(dates[:-1] + np.timedelta64(1, "D"), np.union1d(dates, spread))]
