"""Put daily or hourly readings on an axis of whole days."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cafetal.errors import InputError
from cafetal.io.tables.cells import first_few
from cafetal.io.tables.dates import CENTURY_STARTS, DAY, TimeOfDay
from cafetal.io.weather.calendars import days_to_repeat
from cafetal.io.weather.gaps import interpolate
from cafetal.io.weather.names import WET_INTERVALS
from cafetal.io.weather.series import Period, WeatherSeries

HOUR = 3600
LONGEST_HOLE = 3  # hours: a straight line across more would flatten the day's cycle
LONGEST_RECORD = 400 * 366
TOTALS = ("rain", "wet_hours")


@dataclass
class Days:
    """Daily values, NaN where a day is missing or partial."""

    dates: np.ndarray
    values: dict[str, np.ndarray]
    filled: dict[str, np.ndarray]  # days that rest on interpolated hours
    made_from: dict[str, str]  # the series behind each variable
    partial_rain: np.ndarray | None = None  # what was measured, even on a partial day


def in_order(series: WeatherSeries, utc_offset: float | None, source: str) -> tuple[WeatherSeries, int]:
    """The series sorted on the local clock, and the seconds between its readings (a day, if daily)."""
    undated = np.isnat(series.clock.times)
    if (lost := undated & ~np.isnan(series.values)).any() or undated.all():
        lines = first_few(series.lines[lost if lost.any() else undated])
        raise InputError(f"{source}: no date on lines {lines}. Give each row its date, or remove it.")
    series = series.take(np.flatnonzero(~undated))
    times, offsets = series.clock.times, series.clock.offsets
    spacing = np.diff(np.unique(times)).astype(np.int64)
    step = usual_step(times.astype("datetime64[s]").astype(np.int64))
    if step > DAY * 0.75 and utc_offset is not None:  # a stamp at midnight is a bare date, in no zone
        shift = (utc_offset * HOUR - np.nan_to_num(offsets)) * (times != times.astype("datetime64[D]"))
        times = times + shift.astype("timedelta64[s]")
    days = (times - np.timedelta64(int(series.clock.ends_at_24), "s")).astype("datetime64[D]")
    if step > 6 * HOUR and (rows := _one_row_a_day(days, series.values)) is not None:
        series = series.take(rows)
        step, times, offsets = DAY, days[rows], offsets[rows]
    elif step > DAY * 0.75 or len(np.unique(days)) > 0.75 * len(times):
        step, times = DAY, days
    elif step > 6 * HOUR or (HOUR % step if step < HOUR else DAY % step or step % HOUR):
        raise InputError(
            f"{source}: readings are {step / HOUR:.3g} hours apart (from line {series.lines[0]}). "
            "Give one row a day, or rows at a steady step of 6 hours or less that divides the day."
        )
    else:
        local = np.nan_to_num(offsets[times.argmin()]) if utc_offset is None else utc_offset * HOUR
        shift = local - np.nan_to_num(offsets, nan=local if utc_offset is None else 0)
        times = times + (shift - step * series.clock.ends_at_24).astype("timedelta64[s]")
    series = replace(series, clock=TimeOfDay(times, offsets)).take(np.argsort(times, kind="stable"))
    times = series.clock.times
    if len(repeats := np.unique(times[1:][times[1:] == times[:-1]])):
        examples = [f"{time} (lines {first_few(series.lines[times == time])})" for time in repeats[:3]]
        more = f" and {len(repeats) - 3} more" if len(repeats) > 3 else ""
        raise InputError(
            f"{source}: duplicate dates: {'; '.join(examples)}{more}. Keep one row each, from one station."
        )
    if step == DAY and len(times) > 2 and (spacing >= 28 * DAY).all():
        raise InputError(f"{source}: the rows are a month or more apart. Daily or hourly weather is needed.")
    if np.ptp(times) > np.timedelta64(LONGEST_RECORD, "D"):
        raise InputError(
            f"{source}: the dates run from {times[0]} (line {series.lines[0]}) to {times[-1]} "
            f"(line {series.lines[-1]}). Correct the mistyped year."
        )
    first, last = times[[0, -1]].astype("datetime64[Y]").astype(np.int64) + 1970
    if first in CENTURY_STARTS and last == first + 99 and spacing.max() > 366 * DAY:
        raise InputError(
            f"{source}: the dates run from {times[0]} (line {series.lines[0]}) to {times[-1]} (line "
            f"{series.lines[-1]}), as two-digit years would make them. Write the years in four digits."
        )
    return series, step


def usual_step(seconds: np.ndarray) -> int:
    spacing = np.sort(np.diff(np.unique(seconds)))
    return int(spacing[len(spacing) // 2]) if len(spacing) else DAY


def every_day(times: np.ndarray) -> np.ndarray:
    """From the day of the earliest to that of the latest."""
    days = times.astype("datetime64[D]").astype(np.int64)
    return np.arange(days.min(), days.max() + 1).astype("datetime64[D]")


def leads_in(times: np.ndarray, step: int, period: Period) -> bool:
    """Whether the first of these sorted readings only closes the day before the record's first."""
    days = times[:2].astype("datetime64[D]")
    return period.centred and step < DAY and days[0] != days[-1]


def on_whole_days(series: WeatherSeries, step: int) -> WeatherSeries:
    """Without a reading that leads in, and with the days that a 360-day calendar lacks."""
    series = series.take(np.arange(leads_in(series.clock.times, step, series.period), len(series.values)))
    if not series.period.stretched:
        return series
    count, times = len(series.values), series.clock.times
    twice = np.flatnonzero(np.isin(times.astype("datetime64[D]"), days_to_repeat(times)))
    series = series.take(np.append(np.arange(count), twice))
    series.clock.times[count:] += np.timedelta64(1, "D")
    return series.take(np.argsort(series.clock.times))


def _one_row_a_day(days: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """Each day's row, if no day has two values: maximum and minimum may be on separate rows."""
    blank = np.isnan(values)
    if len(np.unique(days[~blank])) < (~blank).sum():
        return None
    order = np.lexsort((blank, days))
    return order[np.unique(days[order], return_index=True)[1]]


def to_days(series: dict[str, WeatherSeries], steps: dict[str, int], wet_humidity: float, fill: bool) -> Days:
    """With `fill`, holes of a few hours are interpolated before the days are summed up."""
    dates = every_day(np.concatenate([one.clock.times[[0, -1]] for one in series.values()]))
    days = Days(dates, {}, {}, {name: name for name in series})
    hours: dict[str, np.ndarray] = {}
    for name, one in series.items():
        if steps[name] == DAY:
            days.values[name] = np.full(len(dates), np.nan)
            days.values[name][(one.clock.times - dates[0]).astype(np.int64)] = one.values
        else:
            hours[name] = _hours(name, one, steps[name], dates)
    add_hours(
        days, hours, lambda name: _hours(name, series["tmean"], steps["tmean"], dates), wet_humidity, fill
    )
    return days


def add_hours(
    days: Days,
    hours: dict[str, np.ndarray],
    extremes: Callable[[str], np.ndarray],
    wet_humidity: float,
    fill: bool,
) -> None:
    """Sum up (day, hour) arrays. `extremes` gives the hours' "tmin" or "tmax" among the readings of tmean."""
    if "tmean" in hours:
        for name, extreme in (("tmin", np.fmin), ("tmax", np.fmax)):
            if name not in days.values:
                spot = extremes(name)
                hours[name] = extreme(hours.get(name, spot), spot)
                days.made_from.setdefault(name, "tmean")
    if "rain" in hours:
        days.partial_rain = np.nansum(hours["rain"], axis=1)
    for name, readings in hours.items():
        if fill:
            hours[name] = interpolate(readings.ravel(), LONGEST_HOLE).reshape(-1, 24)
        days.values[name] = _whole_days(name, hours[name])
        days.filled[name] = np.isnan(readings).any(axis=1) & ~np.isnan(days.values[name])
    if "wet_hours" in hours:
        _add_wetness(days, hours["wet_hours"] >= 0.5, hours.get("tmean"), "wet_hours")
    elif "humidity" in hours and "wet_hours" not in days.values:
        wet = hours["humidity"] >= wet_humidity
        days.values["wet_hours"] = np.where(np.isnan(days.values["humidity"]), np.nan, wet.sum(axis=1))
        days.filled["wet_hours"], days.made_from["wet_hours"] = days.filled["humidity"], "humidity"
        _add_wetness(days, wet, hours.get("tmean"), "humidity")


def _whole_days(name: str, hours: np.ndarray) -> np.ndarray:
    """NaN spreads through each of these, so a partial day is a missing day."""
    if name in ("tmin", "tmax"):
        return hours.min(axis=1) if name == "tmin" else hours.max(axis=1)
    return hours.sum(axis=1) if name in TOTALS else hours.mean(axis=1)


def _hours(name: str, series: WeatherSeries, step: int, dates: np.ndarray) -> np.ndarray:
    """Days by 24 hours. A total needs all of an hour's readings; anything else needs one."""
    known = ~np.isnan(series.values)
    values, seconds = series.values[known], (series.clock.times[known] - dates[0]).astype(np.int64)
    span = max(step, HOUR)
    slots, size = seconds // span, len(dates) * DAY // span
    counts = np.bincount(slots, minlength=size)
    result = np.bincount(slots, values, minlength=size).astype(np.float64)
    if name in TOTALS:
        result = np.where(counts >= span // step, result * (HOUR / span), np.nan)
    elif name in ("tmin", "tmax"):
        result[:] = np.nan
        (np.fmin if name == "tmin" else np.fmax).at(result, slots, values)
    else:
        result = _mean(result, counts)
    return np.repeat(result, span // HOUR).reshape(-1, 24)


def _mean(totals: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.where(counts > 0, totals / np.maximum(counts, 1), np.nan)


def _add_wetness(days: Days, wet: np.ndarray, temperature: np.ndarray | None, sensor: str) -> None:
    if temperature is None or "wet_temperature" in days.values:
        return
    whole = ~np.isnan(days.values["wet_hours"]) & ~(wet & np.isnan(temperature)).any(axis=1)
    interval = (wet.cumsum(axis=1) - 1) // 6
    groups = {"wet_temperature": (wet, 1)} | {
        n: (wet & (interval == k), 6) for k, n in enumerate(WET_INTERVALS)
    }
    for name, (members, least) in groups.items():
        counts = members.sum(axis=1)
        totals = np.where(members, temperature, 0).sum(axis=1)
        days.values[name] = _mean(totals, counts * (whole & (counts >= least)))
        days.made_from[name] = "tmean"
        days.filled[name] = (days.filled[sensor] | days.filled["tmean"]) & ~np.isnan(days.values[name])
