"""Days that a weather record lacks: find them, name them and, when asked, interpolate them."""

from collections.abc import Mapping

import numpy as np

from cafetal.io.tables.cells import first_few
from cafetal.io.weather.names import WET_INTERVALS


def runs(mask: np.ndarray) -> np.ndarray:
    """The start and the (exclusive) end of each run of true values, a run a row."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def name_days(dates: np.ndarray, mask: np.ndarray, limit: int = 5) -> str:
    spans = [f"{dates[a]}" if b == a + 1 else f"{dates[a]} to {dates[b - 1]}" for a, b in runs(mask)]
    return first_few(spans, limit)


def gaps_in(values: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    """The days that lack a value. A dry day has no wet temperature, and lacks nothing."""
    absent = np.isnan(values[name])
    if name == "wet_temperature" and "wet_hours" in values:
        return absent & (values["wet_hours"] != 0)
    if name in WET_INTERVALS and "wet_hours" in values:
        return absent & ~(values["wet_hours"] < 6 * (WET_INTERVALS.index(name) + 1))
    return absent


def short_gaps(absent: np.ndarray, longest: int) -> np.ndarray:
    """The gaps of at most `longest` steps that have a value on each side."""
    start, end = runs(absent).T
    short = (end - start <= longest) & (start > 0) & (end < len(absent))
    mask = np.zeros_like(absent)
    mask[absent] = np.repeat(short, end - start)
    return mask


def interpolate(values: np.ndarray, longest: int) -> np.ndarray:
    return _bridge(values, short_gaps(np.isnan(values), longest))


def fill_days(values: dict[str, np.ndarray], max_gap: int) -> dict[str, np.ndarray]:
    """Interpolate short gaps in place. Returns the days filled, by variable."""
    before = dict(values)
    for name in values:
        if name != "wet_temperature" and name not in WET_INTERVALS:
            values[name] = interpolate(values[name], max_gap)
    if "tmin" in values and "tmax" in values:  # a filled extreme must not cross the measured one
        crossed = values["tmin"] > values["tmax"]
        values["tmin"] = np.where(crossed & np.isnan(before["tmin"]), values["tmax"], values["tmin"])
        values["tmax"] = np.where(crossed, values["tmin"], values["tmax"])
    if "wet_temperature" in values:
        wanted = short_gaps(gaps_in(before, "wet_temperature"), max_gap)
        if "wet_hours" in values:
            wanted &= values["wet_hours"] > 0
        values["wet_temperature"] = _bridge(values["wet_temperature"], wanted)
        for name in (name for name in WET_INTERVALS if name in values):
            values[name] = np.where(wanted & gaps_in(values, name), values["wet_temperature"], values[name])
    return {name: np.isnan(before[name]) & ~np.isnan(values[name]) for name in values}


def leap_day_note(dates: np.ndarray, absent: np.ndarray) -> str:
    """Says so if every leap year lacks the same one day, as in the records that crop models keep."""
    years = dates.astype("datetime64[Y]")
    day = (dates - years).astype(np.int64) + 1
    leap = (years + np.timedelta64(1, "Y")).astype("datetime64[D]") - years.astype(
        "datetime64[D]"
    ) == np.timedelta64(366, "D")
    lone = short_gaps(absent, 1)
    for number, label in ((366, "31 December (day 366)"), (60, "29 February")):
        extra = leap & (day == number)
        if extra.any() and lone[extra].all():
            return f"The file's leap years have 365 days: each lacks {label}."
    return ""


def _bridge(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(~np.isnan(values))
    result = values.copy()
    if len(known):
        result[wanted] = np.interp(np.flatnonzero(wanted), known, values[known])
    return result
