"""Survey files, or a Dataset, that hold the weather of many places. Only a sample is read."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from cafetal.errors import InputError
from cafetal.io.tables.cells import first_few
from cafetal.io.tables.dates import DAY, TimeOfDay
from cafetal.io.weather.alignment import HeldReadings, common_places
from cafetal.io.weather.bands import Bands, Part
from cafetal.io.weather.calendars import calendar_of, days_to_repeat, real_dates
from cafetal.io.weather.days import HOUR, every_day, in_order, leads_in
from cafetal.io.weather.dew import air_temperatures, dew_note, relative_humidity
from cafetal.io.weather.gaps import name_days
from cafetal.io.weather.gathering import Gathered
from cafetal.io.weather.grid_days import GridRecord, Readings
from cafetal.io.weather.names import DEW_POINT, VARIABLES, WET_INTERVALS
from cafetal.io.weather.options import Options
from cafetal.io.weather.periods import Timing
from cafetal.io.weather.places import Places, Survey
from cafetal.io.weather.reader import ordered
from cafetal.io.weather.series import Period, WeatherSeries
from cafetal.io.weather.spellings import parse_unit
from cafetal.io.weather.totals import (
    Resets,
    find_resets,
    is_running_everywhere,
    require_covered,
    split_answer,
)
from cafetal.io.weather.units import convert, doubt_of_celsius, find_units, in_our_units

_SAMPLED_TIMES, _SAMPLED_PLACES = 12, 4096
#: Hourly rain is watched for this many days, to tell whether it is a running total.
_WATCHED_DAYS = 4
#: Of a reading that is left out. No read reaches so far back.
_NO_SLOT = -(2**40)
_GOLDEN = (5**0.5 - 1) / 2


class _Axis(NamedTuple):
    times: np.ndarray  # on the local clock, for each file's readings in turn; NaT for one that is left out
    step: int
    period: Period

    @property
    def counted(self) -> np.ndarray:
        """The times within the record's days, in order."""
        times = np.sort(self.times[~np.isnat(self.times)])
        return times[int(leads_in(times, self.step, self.period)) :]


def survey_grid(gathered: Gathered, options: Options, source: str) -> Survey:
    held = gathered.held
    options.require_units_of(held)
    places = common_places([each for parts in held.values() for each in parts])
    axes = {
        name: _axis(held[name][0].header, each, options, source) for name, each in gathered.timings.items()
    }

    def laid_out() -> tuple[np.ndarray, dict[str, Readings]]:
        dates = every_day(np.concatenate([each.counted for each in axes.values()]))
        return dates, {
            name: _readings(held[name], axes[name], dates, places, options, source) for name in held
        }

    dates, readings = laid_out()
    readings, samples, means, note = _with_units(readings, held, options, source)
    if "rain" in readings:
        times, step, period = axes["rain"]
        resets = _resets(readings["rain"], replace(samples["rain"], period=period), options, source)
        if resets is not None and resets.ends_at_midnight(step, period):
            axes["rain"] = _Axis(times - np.timedelta64(step, "s"), step, period._replace(centred=True))
            (dates, moved), resets = laid_out(), Resets(0, 0)
            readings = {name: moved[name]._replace(unit=each.unit) for name, each in readings.items()}
        readings["rain"] = readings["rain"]._replace(resets=resets)
    if air := air_temperatures({name: each.step for name, each in readings.items()}):
        means["humidity"] = float(
            relative_humidity(np.array(means[DEW_POINT]), [np.array(means[name]) for name in air])
        )
    record = GridRecord(readings, dates, options)
    made_from = record.made_from()
    lines = [f"{source}: {places}, {len(dates):,} days, {dates[0]} to {dates[-1]}"]
    for name in (name for name in ordered(made_from) if name not in WET_INTERVALS):
        unit = readings[made_from[name]].unit
        stated = f"in {unit}" if unit else "no unit stated"
        lines.append(f'  {name}: "{held[made_from[name]][0].header}", {stated}')
    filled = f"gaps of up to {options.max_gap} days, at each place" if options.max_gap else ""
    notes = [*_time_notes(readings, dates, options), filled and f"Filled: {filled}", note]
    notes += [dew_note({name: each.step for name, each in readings.items()}), *gathered.notes]
    for first in (parts[0] for parts in held.values()):
        low, high, _ = first.validity(options)
        if np.isfinite([low, high]).any():
            notes.append(f'"{first.header}" is valid from {low:.5g} to {high:.5g}. Other values are gaps.')
    calendars = {calendar_of(each.time) for parts in held.values() for each in parts}
    return Survey(
        source,
        places,
        dates,
        {name: means.get(name, means[made_from[name]]) for name in ordered(made_from)},
        "\n".join([*lines, *(f"  {each}" for each in notes if each)]),
        record,
        _fingerprint(held),
        filled,
        leapless="noleap" if "noleap" in calendars and not options.max_gap else "",
    )


def _axis(header: str, timing: Timing, options: Options, source: str) -> _Axis:
    count = len(timing.clock.times)
    numbered = WeatherSeries(header, "", np.zeros(count), timing.clock, np.arange(count) + 1)
    series, step = in_order(
        numbered.take(np.flatnonzero(~np.isnat(timing.clock.times))), options.utc_offset, source
    )
    if step < HOUR:
        raise InputError(
            f"{source}: a grid's readings must be an hour or more apart. Resample it by the hour."
        )
    times = np.full(count, np.datetime64("NaT", "s"))
    times[series.lines - 1] = series.clock.times
    return _Axis(times, step, timing.period)


def _readings(
    parts: list[HeldReadings], axis: _Axis, dates: np.ndarray, places: Places, options: Options, source: str
) -> Readings:
    kept, slots = ~np.isnat(axis.times), np.full(len(axis.times), _NO_SLOT)
    slots[kept], phases = np.divmod((axis.times[kept] - dates[0]).astype(np.int64), axis.step)
    if len(distinct := np.unique(slots[kept])) < kept.sum():
        raise InputError(f'{source}: the times of "{parts[0].header}" are not at a steady step. Resample it.')
    shares = np.split(slots, np.cumsum([each.time.size for each in parts])[:-1])
    files = [
        Part(each.origin, each.on(places), str(each.time.dims[0]), own, each.validity(options))
        for each, own in zip(parts, shares, strict=True)
    ]
    twice = days_to_repeat(axis.counted) if axis.period.stretched else dates[:0]
    repeated = (twice - dates[0]).astype(np.int64)
    return Readings(
        Bands(files, places.dims), "", axis.step, distinct[distinct >= 0], int(phases[0]), repeated
    )


def _with_units(
    readings: Mapping[str, Readings], held: Mapping[str, list[HeldReadings]], options: Options, source: str
) -> tuple[dict[str, Readings], dict[str, WeatherSeries], dict[str, float], str]:
    """The readings with their units, a sample of each in our units, its mean, and a note on any doubt."""
    samples = {name: _sample(readings[name], held[name][0]) for name in readings}
    units, found, means = find_units(samples, split_answer(options.units)[0], source), {}, {}
    for name, written in samples.items():
        samples[name], units[name] = convert(name, written, units[name], readings[name].step, source)
        found[name] = readings[name]._replace(unit=units[name])
        means[name] = _sensible_mean(name, samples[name], source)
    telling = {name: each for name, each in samples.items() if not np.isnan(each.values).all()}
    return found, samples, means, doubt_of_celsius(telling, units, source)


def _sample(readings: Readings, first: HeldReadings) -> WeatherSeries:
    """Its values are (slot, place)."""
    scattered = (np.arange(_SAMPLED_TIMES) * _GOLDEN % 1 * len(readings.slots)).astype(int)
    values = readings.bands.sample(readings.slots[scattered], _SAMPLED_PLACES)
    nowhen = TimeOfDay(np.empty(0, "datetime64[s]"), np.empty(0))
    return WeatherSeries(first.header, first.unit, values, nowhen, np.arange(len(values)))


def _sensible_mean(name: str, sample: WeatherSeries, source: str) -> float:
    """A few impossible values are gaps. If there are many different ones, the unit is wrong."""
    values = sample.values[np.isfinite(sample.values)]
    if known := VARIABLES.get(name):
        possible = (values >= known.low) & (values <= known.high)
        if len(odd := np.unique(values[~possible])) > 2 and (~possible).sum() > len(values) / 4:
            some = first_few([f"{each:g}" for each in odd], 3)
            raise InputError(
                f'{source}: "{sample.header}" comes to {some}, outside '
                f"{known.low:g} to {known.high:g} {known.units}. Check that it is the right variable, "
                "and set its units."
            )
        values = values[possible]
    return float(values.mean()) if values.size else np.nan


def _resets(rain: Readings, sample: WeatherSeries, options: Options, source: str) -> Resets | None:
    """None unless the rain is a running total. One answer holds for all places, however dry some are."""
    period, unit = sample.period, parse_unit(rain.unit, "mm")
    running = split_answer(options.units)[1] if period.running is None else period.running
    if running is None and unit and unit.is_rate:
        running = False
    for totals, times in _stretches(rain, sample) if running is not False else ():
        running = running or is_running_everywhere(totals, times, rain.step, sample)
        if running is False:
            break
        if running and (resets := find_resets(totals, times, rain.step, period.reset)) != Resets():
            return resets
    if running is None:
        raise InputError(
            f'{source}: "{sample.header}" may be a running total. '
            'If it is, set units = { rain = "running total" }. '
            'If each reading is new rain, set "per reading". To leave it out, set columns = { rain = "" }.'
        )
    if not running:
        require_covered(period, sample.header, source)
    return Resets() if running else None


def _stretches(rain: Readings, sample: WeatherSeries) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """(place, reading) values in mm with their times in seconds: a few days from each third of the record."""
    if rain.step == DAY:
        yield sample.values.T, DAY * np.arange(len(sample.values))
        return
    for start in (0, len(rain.slots) // 3, 2 * len(rain.slots) // 3):
        slots = rain.slots[start : start + _WATCHED_DAYS * DAY // rain.step]
        written = rain.bands.sample(slots, _SAMPLED_PLACES).T
        yield in_our_units("rain", written, rain.unit, rain.step), rain.seconds(slots)


def _time_notes(readings: Mapping[str, Readings], dates: np.ndarray, options: Options) -> list[str]:
    notes, lacking = [], dict[str, list[str]]()
    for name, each in readings.items():
        counts = np.bincount(each.slots * each.step // DAY, minlength=len(dates))
        counts[each.repeated + 1] = counts[each.repeated]
        if (absent := counts < DAY // each.step).any():
            lacking.setdefault(name_days(dates, absent), []).append(name)
    notes += [f"No place has {', '.join(names)} for {days}" for days, names in lacking.items()]
    if (step := min(each.step for each in readings.values())) < DAY:
        clock = "on the file's clock" if options.utc_offset is None else f"at UTC{options.utc_offset:+g}"
        notes.append(f"From readings every {step // HOUR} h. Days run from midnight {clock}.")
    if "rain" in readings and readings["rain"].resets is not None:
        notes.append("The rain is a running total: each reading's rise was taken as its rain.")
    return notes


def _fingerprint(held: Mapping[str, list[HeldReadings]]) -> str:
    """The order in which files were named does not count."""
    digests = set()
    for parts in held.values():
        for each in parts:
            times = real_dates(each.time, each.origin.name).astype(np.int64)
            digests.add(each.origin.fingerprint([each.array.variable, xr.Variable("time", times)]))
    return hashlib.sha256(" ".join(sorted(digests)).encode()).hexdigest()
