"""A grid's readings as daily weather, by the rules that hold for a single place.

What would have a single place's record refused, such as a minimum above the maximum, is a gap here.
"""

import threading
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cafetal.io.tables.dates import DAY
from cafetal.io.weather.bands import Bands
from cafetal.io.weather.days import HOUR, TOTALS, Days, add_hours
from cafetal.io.weather.dew import air_temperatures, relative_humidity
from cafetal.io.weather.names import DEW_POINT, VARIABLES
from cafetal.io.weather.options import Options
from cafetal.io.weather.reader import fill_gaps
from cafetal.io.weather.totals import Resets, differences
from cafetal.io.weather.units import in_our_units

#: In values of one variable. Long reads are quick, and short sums stay in the cache.
_FETCHED_AT_ONCE, _SUMMED_AT_ONCE = 2**22, 2**17
_EXTREMES = ("tmin", "tmax")


class Readings(NamedTuple):
    """One variable of a grid. Its *slots* count steps of time from the record's first midnight."""

    bands: Bands
    unit: str
    step: int  # seconds
    slots: np.ndarray  # that have a reading
    phase: int  # the seconds from the start of a slot to its reading's time
    repeated: np.ndarray  # the days that also stand for the next, which a 360-day calendar lacks
    resets: Resets | None = None  # if it is a running total of rain

    def at(self, places: np.ndarray, days: range, expected: range | None) -> np.ndarray:
        """(place, slot). A running total starts one slot earlier, with the reading that it rose from."""
        a_day, earlier = DAY // self.step, self.resets is not None

        def slots(days: range) -> range:
            return range(days.start * a_day - earlier, days.stop * a_day)

        return self.bands.read(places, slots(days), expected and slots(expected))

    def seconds(self, slots: np.ndarray) -> np.ndarray:
        return slots * self.step + self.phase


class GridRecord:
    def __init__(self, readings: Mapping[str, Readings], dates: np.ndarray, options: Options) -> None:
        self._readings, self._dates, self._options = readings, dates, options
        self._reading = threading.Lock()
        self._steps = {name: each.step for name, each in readings.items()}
        #: The temperatures from which, with the dew point, humidity is derived.
        self._air = air_temperatures(self._steps)
        if self._air:
            self._steps["humidity"] = self._steps[DEW_POINT]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return GridRecord, (self._readings, self._dates, self._options)

    def made_from(self) -> dict[str, str]:
        """Each daily variable, and the readings behind it."""
        nothing = {name: np.full((1, DAY // each.step), np.nan) for name, each in self._readings.items()}
        days = self._to_days(self._with_humidity(nothing), fill=False)
        behind = {"humidity": DEW_POINT} if self._air else {}
        made_from = {name: behind.get(each, each) for name, each in days.made_from.items()}
        return {name: made_from[name] for name in days.values if self._options.gives(name)}

    def read(
        self, places: np.ndarray, names: Collection[str], days: range, expected: range | None
    ) -> dict[str, np.ndarray]:
        if not (sources := self._sources(names)):
            return {}
        padded, expected = self._padded(days, sources), expected and self._padded(expected, sources)
        wanted = slice(days.start - padded.start, days.stop - padded.start)
        found: dict[str, np.ndarray] = {}
        done = 0
        for written in self._in_groups(sources, places, padded, expected):
            readings = {name: self._converted(name, values, padded) for name, values in written.items()}
            rows = slice(done, done := done + len(written[sources[0]]))
            for name, values in self._daily(self._with_humidity(readings), padded).items():
                if name in names or name == "wet_hours":
                    found.setdefault(name, np.empty((len(places), len(days))))[rows] = values[:, wanted]
        return found

    def _in_groups(
        self, sources: list[str], places: np.ndarray, days: range, expected: range | None
    ) -> Iterator[dict[str, np.ndarray]]:
        """(place, slot) values as the files have them, for a few places at a time."""
        a_place = len(days) * (24 if any(self._readings[name].step < DAY for name in sources) else 1)
        fetched, handed = (max(1, limit // a_place) for limit in (_FETCHED_AT_ONCE, _SUMMED_AT_ONCE))
        for some in np.split(places, range(fetched, len(places), fetched)):
            with self._reading:
                written = {name: self._readings[name].at(some, days, expected) for name in sources}
            for first in range(0, len(some), handed):
                yield {name: values[first : first + handed] for name, values in written.items()}

    def _sources(self, names: Collection[str]) -> list[str]:
        """The readings that these daily variables rest on."""
        needed, have = set(names), self._readings
        if any(name.startswith("wet_") for name in names):
            needed |= {"wet_hours", "wet_temperature", "humidity", "tmean"}
        if "humidity" in needed and self._air:
            needed |= {DEW_POINT, *self._air}
        if needed & {*_EXTREMES}:
            needed |= {*_EXTREMES, *(["tmean"] if "tmean" in have and have["tmean"].step < DAY else [])}
        return [name for name in have if name in needed]

    def _padded(self, days: range, sources: list[str]) -> range:
        """With all the further days on which these days' values can depend."""
        if any(self._readings[name].resets is not None for name in sources):
            return range(len(self._dates))
        margin = self._options.max_gap and self._options.max_gap + 2
        margin += any(self._readings[name].repeated.size for name in sources)
        return range(max(0, days.start - margin), min(len(self._dates), days.stop + margin))

    def _converted(self, name: str, written: np.ndarray, days: range) -> np.ndarray:
        readings = self._readings[name]
        values = in_our_units(name, written, readings.unit, readings.step)
        if readings.resets is not None:
            slots = days.start * (DAY // readings.step) - 1 + np.arange(values.shape[1])
            values[values < 0] = np.nan
            values = differences(values, readings.seconds(slots), readings.step, readings.resets)[:, 1:]
        if (
            twice := readings.repeated[
                (readings.repeated >= days.start) & (readings.repeated < days.stop - 1)
            ]
        ).size:
            by_day = values.reshape(len(values), len(days), -1)
            by_day[:, twice - days.start + 1] = by_day[:, twice - days.start]
            values = by_day.reshape(len(values), -1)
        known, largest = VARIABLES.get(name), np.finfo(float).max
        low, high = (known.low, known.high) if known else (-largest, largest)
        if name == "wet_hours" and readings.step < DAY:
            high = 1.01 * readings.step / HOUR
        values[(values < low) | (values > high)] = np.nan
        return values

    def _with_humidity(self, readings: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        if not self._air or not {DEW_POINT, *self._air} <= readings.keys():
            return readings
        air = [readings[name] for name in self._air]
        return readings | {"humidity": relative_humidity(readings[DEW_POINT], air)}

    def _daily(self, readings: dict[str, np.ndarray], days: range) -> dict[str, np.ndarray]:
        """(place, day)."""
        if {*_EXTREMES} <= readings.keys() and readings["tmin"].shape == readings["tmax"].shape:
            crossed = readings["tmin"] > readings["tmax"]
            readings["tmin"][crossed] = readings["tmax"][crossed] = np.nan
        # All places are summed up as one long record, in which no day depends on another.
        summed = self._to_days(readings, fill=False).values
        daily = {name: values.reshape(-1, len(days)) for name, values in summed.items()}
        if self._options.max_gap:
            absent = np.concatenate([np.isnan(values) for values in readings.values()], axis=1)
            for place in np.flatnonzero(absent.any(axis=1) & ~absent.all(axis=1)):
                own = self._to_days({name: each[place] for name, each in readings.items()}, fill=True)
                own.dates = self._dates[days.start : days.stop]
                fill_gaps(own, self._options.max_gap)
                for name, values in own.values.items():
                    daily[name][place] = values
        return daily

    def _to_days(self, readings: Mapping[str, np.ndarray], fill: bool) -> Days:
        days, hours = Days(self._dates[:0], {}, {}, {name: name for name in readings}), {}
        for name, values in readings.items():
            if (step := self._steps[name]) == DAY:
                days.values[name] = values.ravel()
            else:
                shares = values * (HOUR / step) if name in TOTALS else values
                hours[name] = np.repeat(shares.ravel(), step // HOUR).reshape(-1, 24)
        spot = hours.get("tmean", np.empty(0))
        add_hours(days, hours, lambda _: spot, self._options.wet_humidity, fill)
        return days
