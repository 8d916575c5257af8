"""The time that each reading of a NetCDF variable covers. It is worked out once, for all files and places.

A reading that covers a known period is given the middle of it as its time, and so counts for the right day.
Readings that do not cover the day are refused, unless the user has said what they are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cafetal.errors import InputError
from cafetal.io.tables.dates import DAY, TimeOfDay
from cafetal.io.weather import calendars
from cafetal.io.weather.alignment import HeldReadings
from cafetal.io.weather.cf import grib_method
from cafetal.io.weather.days import HOUR, TOTALS, usual_step
from cafetal.io.weather.names import VARIABLES
from cafetal.io.weather.options import Options
from cafetal.io.weather.series import Period
from cafetal.io.weather.totals import split_answer

#: The fractions of a step that a period may span. Summer time makes days of 23 and 25 hours, and tools that
#: average readings write the first and the last of them as the bounds.
_LEAST_FOR_TOTALS, _LEAST, _MOST = 23 / 24, 0.75, 25 / 24


class Timing(NamedTuple):
    clock: TimeOfDay  # for each file's readings in turn; NaT for one that covers too little to count
    period: Period
    notes: list[str]


def find_timing(name: str, parts: Sequence[HeldReadings], options: Options) -> Timing:
    """For the files that hold our variable `name`."""
    variable = _Variable(name, parts, options)
    seconds, period = variable.times()
    # Hours move to the local clock on the file's own calendar, which may lack days of the real one.
    is_local = variable.step < DAY and options.utc_offset is not None
    shares = np.split(seconds + variable.ahead * is_local, np.cumsum([each.time.size for each in parts])[:-1])
    kinds = [calendars.calendar_of(each.time) for each in parts]
    times = np.concatenate(
        [
            calendars.real_times(share, kind, each.origin.name)
            for each, share, kind in zip(parts, shares, kinds, strict=True)
        ]
    )
    if stretched := calendars.STRETCHED in kinds:
        variable.notes.append(
            "Each 360-day year is spread over the real one: 5 or 6 days repeat the day before."
        )
    offsets = np.full(len(times), variable.ahead if is_local else np.nan)
    return Timing(TimeOfDay(times, offsets), period._replace(stretched=stretched), variable.notes)


class _Variable:
    """Times here are seconds on the files' own calendar and clock."""

    def __init__(self, name: str, parts: Sequence[HeldReadings], options: Options) -> None:
        self._name, self._parts, self._options = name, parts, options
        self._stamps = np.concatenate([calendars.seconds_of(each.time) for each in parts])
        if np.isnan(self._stamps).any():
            raise self._refusal("has readings with no time", "Remove them, or give them their times.")
        self._running = split_answer(options.units)[1] if name == "rain" else None
        self._is_answered = self._running is False if name == "rain" else name in options.columns
        step = usual_step(self._stamps)
        self.step = DAY if step > 0.75 * DAY else step
        self.ahead = round((options.utc_offset or 0) * HOUR)
        self.notes: list[str] = []

    def times(self) -> tuple[np.ndarray, Period]:
        method = self._parts[0].method
        grib = next(filter(None, (grib_method(each.array) for each in self._parts)), "")
        is_daily = self.step == DAY
        starts, ends = np.concatenate([self._bounds(each) for each in self._parts]).T
        # Where no method is given, CF takes a temperature as of its instant, and an amount as a sum.
        is_instant = method == "point" or not (method or is_daily or self._name in TOTALS)
        if (ends > starts).any() and not is_instant:
            return self._within_bounds(starts, ends)
        if grib == "sum" and self._name == "rain" and not (method and is_daily):
            return self._accumulated()
        if is_daily and (method or grib) == "point":
            self._require_answer(f"is of one moment a day ({_clock(self._stamps[0])}), not of the whole day")
        elif grib not in ("", "point") and not method and self._name in VARIABLES:
            if self.step > HOUR:
                self._require_answer(f"may cover only the hour before each stamp, {self._spacing}")
            if not is_daily:
                return self._before(self._stamps), Period(centred=True)
        if is_daily and self._options.utc_offset is None and self._stamps[0] % DAY > 12 * HOUR:
            self.notes.append(
                f"Days are stamped at {_clock(self._stamps[0])}, and count for that date. "
                "If those are local midnights in UTC, set utc_offset."
            )
        return self._stamps, Period()

    def _bounds(self, part: HeldReadings) -> np.ndarray:
        """(reading, 2), or NaN if the file has none."""
        name = part.time.attrs.get("bounds", part.time.encoding.get("bounds"))
        if name is None or name not in part.origin.dataset.variables:
            if name is not None:
                self.notes.append(f'The time bounds "{name}" are absent, so readings count for their stamps.')
            return np.full((part.time.size, 2), np.nan)
        with part.origin.opened():
            bounds = part.origin.dataset[name].compute()
        calendar = calendars.calendar_of(part.time)
        if bounds.size == 2 * part.time.size and calendars.holds_dates(bounds):
            ordered = bounds.transpose(*part.time.dims, ..., missing_dims="ignore")
            ends, stamps = (
                np.sort(calendars.seconds_of(ordered).reshape(-1, 2)),
                calendars.seconds_of(part.time),
            )
            astray = (stamps < ends[:, 0] - self.step) | (stamps > ends[:, 1] + self.step)
            if calendars.calendar_of(bounds) == calendar and not astray.any():
                return ends
        raise InputError(
            f'{part.origin.name}: the time bounds "{name}" are not a pair of dates around each time. '
            "Correct them, or drop that variable."
        )

    def _within_bounds(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, Period]:
        spans, bounded = ends - starts, ~np.isnan(starts)
        if self._name == "rain" and len(np.unique(starts[spans > 0])) < (spans > 0).sum():
            times = self._before(np.where(bounded, ends, self._stamps))
            resets = np.unique((times[spans <= self.step] + self.ahead) % DAY)
            is_daily = len(resets) == 1 and spans[bounded].max() <= DAY
            return times, Period(centred=True, running=True, reset=int(resets[0]) if is_daily else None)
        usual = np.median(spans[bounded])
        covers = f"covers {usual / HOUR:g} h by its time bounds"
        if usual > _MOST * DAY and not self._running:
            raise self._refusal(covers, "Daily or hourly weather is needed.")
        least = self.step * (_LEAST_FOR_TOTALS if self._name in TOTALS else _LEAST)
        # The second keeps a middle that falls on midnight from being taken for a bare date.
        times = np.where(bounded, (starts + ends) // 2 - 1, self._stamps)
        if not least <= usual <= _MOST * self.step:
            if self._running is not True:
                self._require_answer(f"{covers}, {self._spacing}")
        elif (partial := spans < least).any():
            self.notes.append(f"{partial.sum()} readings cover only part of their step, and are gaps.")
            times[partial] = np.nan
        if self.step == DAY and (start := (starts[spans >= usual][0] + self.ahead) % DAY):
            self.notes.append(
                f"The file's days start at {_clock(start)}. Each counts for the date that holds most of it."
            )
        is_own = self._parts[0].method in ("sum", "mean") and self._running is None
        return times, Period(centred=True, running=False if is_own else None)

    def _accumulated(self) -> tuple[np.ndarray, Period]:
        """ECMWF's rain ends at its stamp. It starts an hour before in ERA5, and at 00 UTC in ERA5-Land."""
        closes_days = not (self._stamps % self.step).any()
        if self.step == DAY and closes_days:
            if self._running is None:
                raise self._refusal(
                    "is given once a day, at 00:00, and what it covers is not stated",
                    'If it is ERA5-Land\'s total of the day before, set units = { rain = "running total" }. '
                    'If it is a daily sum for the date of its stamp, set "per reading". ERA5\'s own covers '
                    "only one hour: download every hour.",
                )
            times = self._before(self._stamps) if self._running else self._stamps
            return times, Period(running=False)
        fault = f"covers only the hour before each stamp in ERA5, {self._spacing}"
        if self.step > HOUR and not closes_days:
            self._require_answer(fault)
        if self.step == DAY:
            return self._stamps, Period()
        times = self._before(self._stamps)
        uncovered = f"{fault}. {self._mend}" if self.step > HOUR and not self._is_answered else ""
        reset = (self.step // 2 - 1 + self.ahead) % DAY
        return times, Period(centred=True, accumulated=True, reset=reset, uncovered=uncovered)

    def _before(self, ends: np.ndarray) -> np.ndarray:
        """The middles of the steps that end then."""
        return ends - self.step // 2 - 1

    @property
    def _spacing(self) -> str:
        return f"and readings are {self.step / HOUR:g} h apart"

    @property
    def _mend(self) -> str:
        leave = f'To leave it out, set columns = {{ {self._name} = "" }}.'
        if self._name == "rain":
            answer = 'If each is all the rain of its step, set units = { rain = "per reading" }.'
        else:
            names = "tmin, tmax or tmean" if self._name in ("tmin", "tmax", "tmean") else self._name
            answer = (
                f"If it does stand for the whole step, name it as {names}: "
                f'columns = {{ {self._name} = "{self._parts[0].header}" }}.'
            )
        return f"Download every hour. {answer} {leave}"

    def _require_answer(self, fault: str) -> None:
        if not self._is_answered:
            raise self._refusal(fault, self._mend)
        self.notes.append(f'"{self._parts[0].header}" {fault}. It was read as you said.')

    def _refusal(self, fault: str, mend: str) -> InputError:
        first = self._parts[0]
        return InputError(f'{first.origin.name}: "{first.header}" {fault}. {mend}')


def _clock(seconds: float) -> str:
    return f"{int(seconds % DAY // HOUR):02}:{int(seconds % HOUR // 60):02}"
