"""The series behind a model's inputs, and whether they cover a run.

A *input series* is such a series together with the rule for reading it between its times. A run plays it
from the member's start.
"""

from dataclasses import dataclass

import numpy as np

from cafetal.errors import InputError
from cafetal.studies import dates
from cafetal.studies.data import Region, Weather


@dataclass(frozen=True)
class InputSeries:
    """With `dated`, its times are days since 1970, and a run begins at its start date."""

    times: np.ndarray
    values: np.ndarray
    linear: bool  # or else each value holds until the next
    dated: bool
    column: str | None = None  # of the weather
    region: Region | None = None  # whose places each have their own values, in place of `values`

    def covers(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        known = self.times[-1]
        if not self.linear:  # the last value holds as long as the one before it did
            known += np.diff(self.times[-2:])[0] if len(self.times) > 1 else np.inf
        return (first >= self.times[0]) & (last <= known)


def require_coverage(
    name: str, series: InputSeries, firsts: np.ndarray, lasts: np.ndarray, weather: Weather | None
) -> None:
    """Refuse a run that would read an input where it has no values."""
    if weather and series.column:
        _require_weather(series.column, np.floor(firsts), np.ceil(lasts) - 1, weather)
    elif not series.covers(firsts, lasts).all():
        show = (lambda day: str(dates.date_of(day))) if series.dated else "{:g}".format
        raise InputError(
            f"inputs.{name}: the run needs it from {show(firsts.min())} to {show(lasts.max())}, but it is "
            f"given from {show(series.times[0])} to {show(series.times[-1])}. Extend the series, "
            "or shorten the run."
        )


def _require_weather(column: str, firsts: np.ndarray, lasts: np.ndarray, record: Weather) -> None:
    import xarray

    from cafetal.io.weather.report import require_weather

    columns = record.columns
    if record.region:  # a gap fails only the place that has it
        columns = {column: np.zeros(len(record.days))}
    variables = {name: ("time", values) for name, values in columns.items()}
    days = record.days.astype(int).astype("datetime64[D]").astype("datetime64[s]")
    notes = {"source": record.source, "filled": record.filled, "report": record.report}
    weather = xarray.Dataset(variables, {"time": days}, notes)
    firsts, lasts = np.broadcast_arrays(np.ravel(firsts), np.ravel(lasts))
    order = np.argsort(firsts)
    firsts, lasts = firsts[order], np.maximum.accumulate(lasts[order])
    apart = firsts[1:] > lasts[:-1]  # spans that overlap are checked as one
    for first, last in zip(firsts[np.append(True, apart)], lasts[np.append(apart, True)], strict=True):
        require_weather(weather, [column], dates.date_of(first), dates.date_of(last))
        if record.region and record.region.leapless:
            _refuse_leap_days(first, last, record.source, record.region.leapless)


def _refuse_leap_days(first: float, last: float, source: str, calendar: str) -> None:
    every_day = np.arange(dates.date_of(first), dates.date_of(last + 1)).astype(str)
    for day in every_day[np.char.endswith(every_day, "-02-29")]:
        raise InputError(
            f"{source}: its {calendar} calendar has no {day}, which the run needs. "
            "Set max_gap = 1 to interpolate that day, or run over other dates."
        )
