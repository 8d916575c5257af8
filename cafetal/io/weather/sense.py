"""Checks that the columns, each of which could be weather, also make sense together."""

import numpy as np

from cafetal.errors import InputError
from cafetal.io.tables.cells import first_few
from cafetal.io.tables.dates import DAY
from cafetal.io.weather.days import HOUR
from cafetal.io.weather.series import WeatherSeries


def refuse_crossed_extremes(series: dict[str, WeatherSeries], source: str) -> None:
    if "tmin" not in series or "tmax" not in series:
        return
    low, high = series["tmin"], series["tmax"]
    _, i, j = np.intersect1d(low.clock.times, high.clock.times, assume_unique=True, return_indices=True)
    crossed = low.values[i] > high.values[j]
    if crossed.any():
        i, j = i[crossed], j[crossed]
        raise InputError(
            f'{source}: the minimum ("{low.header}") is above the maximum ("{high.header}") on '
            f"{low.clock.times[i[0]]}: {low.values[i[0]]:g} against {high.values[j[0]]:g} °C "
            f"(lines {first_few(np.union1d(low.lines[i], high.lines[j]))}). Correct or blank those values. "
            "If the names are not over their own values, name every column in order with header."
        )


def stray_mean_note(days: dict[str, np.ndarray]) -> str:
    """A mean outside the extremes is another thing's temperature, or is in another unit."""
    if not {"tmin", "tmax", "tmean"} <= days.keys():
        return ""
    beyond = np.maximum(days["tmin"] - days["tmean"], days["tmean"] - days["tmax"])
    if (beyond > 1).sum() <= 0.2 * (~np.isnan(beyond)).sum():
        return ""
    return (
        f"tmean lies outside tmin and tmax on {(beyond > 1).sum()} days: check those columns and their units."
    )


def wetness_fault(wetness: WeatherSeries, step: int) -> str:
    """Leaf sensors also give scores, millivolts and yes-or-no, none of which adds up to hours."""
    if step == DAY or not (over := wetness.values > 1.01 * step / HOUR).any():
        return ""
    return (
        f'"{wetness.header}" is not the time spent wet: on line {wetness.lines[over][0]} it is more than the '
        f"{step // 60} minutes between readings."
    )
