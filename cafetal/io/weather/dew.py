"""Relative humidity from the dew point, for a record that has no humidity of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cafetal.io.tables.dates import DAY
from cafetal.io.weather.names import DEW_POINT
from cafetal.io.weather.series import WeatherSeries


def air_temperatures(steps: Mapping[str, int]) -> tuple[str, ...]:
    """The variables whose mean is the air's temperature at each reading of the dew point, if any are."""
    if DEW_POINT not in steps or "humidity" in steps:
        return ()
    choices = (("tmean",), ("tmin", "tmax"))
    return next(
        (names for names in choices if all(steps.get(name) == steps[DEW_POINT] for name in names)), ()
    )


def relative_humidity(dew_point: np.ndarray, air: Sequence[np.ndarray]) -> np.ndarray:
    """In percent, by the Magnus formula over water. Temperatures are in °C."""
    temperature = sum(air) / len(air)
    exponent = 17.625 * (dew_point / (243.04 + dew_point) - temperature / (243.04 + temperature))
    return np.minimum(100 * np.exp(exponent), 100)


def humidity_series(series: Mapping[str, WeatherSeries], air: Sequence[str]) -> WeatherSeries:
    """From series that are in order, and in our units."""
    dew, temperatures = series[DEW_POINT], []
    for each in (series[name] for name in air):
        rows = np.searchsorted(each.clock.times, dew.clock.times).clip(max=len(each.values) - 1)
        temperatures.append(np.where(each.clock.times[rows] == dew.clock.times, each.values[rows], np.nan))
    return replace(dew, values=relative_humidity(dew.values, temperatures))


def dew_note(steps: Mapping[str, int]) -> str:
    if air := air_temperatures(steps):
        rough = " From daily values it is only approximate." * (steps[DEW_POINT] == DAY)
        return f"Humidity was worked out from the dew point and {' and '.join(air)}.{rough}"
    if DEW_POINT in steps and "humidity" not in steps:
        return "The dew point gives no humidity, since there is no air temperature at the same times."
    return ""
