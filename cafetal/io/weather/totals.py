"""Rain that is recorded as a running total, and not as what fell since the reading before."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cafetal.errors import InputError
from cafetal.io.tables.cells import plain, with_accents, words
from cafetal.io.tables.dates import DAY
from cafetal.io.weather.days import HOUR
from cafetal.io.weather.series import Period, WeatherSeries

_ANSWER = re.compile(r"[\s,]*(running total|per reading)$", re.I)
_ACCUMULATED = re.compile(r"ac+um|cumul|running")
_SO_FAR = {"daily", "today", "diaria", "diario", "hoy", "hoje", "dailyrainin", "dailyrainmm"}
_PERIOD = re.compile(r"\b(\d\d?) ?(?:h|hrs?|hours?|horas?)\b|\b(?:hourly|last hour)\b")
_NOISE = 0.005  # mm: the packing error of reanalyses
#: The share of wet readings that a lower one follows. Rain often eases; a total falls only when it is reset.
_MOST_RESETS, _LEAST_EASING = 0.05, 0.2
#: Rain that holds or grows for this long is no chance: in seconds, within days and across them.
_TELLING, _TELLING_DAILY = 8 * HOUR, 14 * DAY


def split_answer(units: dict[str, str]) -> tuple[dict[str, str], bool | None]:
    """The units alone, and whether the user says that rain is a running total."""
    found = _ANSWER.search(units.get("rain", ""))
    if not found:
        return units, None
    return units | {"rain": units["rain"][: found.start()]}, found[1].lower() == "running total"


class Resets(NamedTuple):
    """When a running total starts again: the time of day of the next reading, in seconds."""

    usual: int | None = None  # at which it most often falls
    daily: int | None = None  # at which it is reset every day, if it is

    def ends_at_midnight(self, step: int, period: Period) -> bool:
        """Whether the reading that is stamped at midnight closes the day before."""
        return step < DAY and self.daily == step and not period.centred


def as_amounts(rain: WeatherSeries, step: int, answer: bool | None, source: str) -> tuple[WeatherSeries, str]:
    """Each reading's own rain, from a series in mm and in order, with a note if it was a running total."""
    running = answer if rain.period.running is None else rain.period.running
    if not (_is_running(rain, step, source) if running is None else running):
        require_covered(rain.period, rain.header, source)
        return rain, ""
    totals, times = rain.values[None], rain.clock.times.astype("datetime64[s]").astype(np.int64)
    resets = find_resets(totals, times, step, rain.period.reset)
    rain = replace(rain, values=differences(totals, times, step, resets)[0])
    if resets.ends_at_midnight(step, rain.period):
        earlier = replace(rain.clock, times=rain.clock.times - np.timedelta64(step, "s"))
        rain = replace(rain, clock=earlier, period=rain.period._replace(centred=True))
    return rain, f'"{rain.header}" is a running total: each reading\'s rise was taken as its rain.'


def require_covered(period: Period, header: str, source: str) -> None:
    """For rain that is no running total."""
    if period.uncovered:
        raise InputError(f'{source}: "{header}" {period.uncovered}')


def _noise(values: np.ndarray) -> float:
    """In mm. A place that has only traces of rain keeps their pattern."""
    return min(_NOISE, np.nanmax(values, initial=0) / 100)


def _is_running(rain: WeatherSeries, step: int, source: str) -> bool:
    """Yes if both its name and its values say so, and no if neither does. Otherwise ask."""
    known = ~np.isnan(rain.values)
    values, clock = rain.values[known], rain.clock.times[known].astype("datetime64[s]").astype(np.int64) % DAY
    noise = _noise(values)
    wet, change = values[:-1] > noise, np.diff(values)
    falls, at_reset = wet & (change < -noise), np.zeros_like(wet)
    if step < DAY and falls.any():  # summer time moves a reset by an hour
        apart = (clock[1:] - _commonest(clock[1:][falls])) % DAY
        moved = falls & np.isin(apart, (HOUR, DAY - HOUR)) & (falls.sum() > 10)
        at_reset = (apart == 0) | moved
    kept = wet & ~falls & ~at_reset
    rises = (kept & (change > noise)).sum()
    easing = (falls & ~at_reset).sum() / max(1, wet.sum())
    is_long = kept.sum() * step >= (_TELLING if step < DAY else _TELLING_DAILY)
    looks_it = is_long and easing <= _MOST_RESETS and rises > 0
    name = f"{rain.header} {rain.replaced}"
    so_far = step < DAY and _SO_FAR & set(words(name))
    named = rain.period.accumulated or _ACCUMULATED.search(plain(with_accents(name))) or so_far
    if looks_it and (named or rain.header == "tp"):  # ERA5-Land's is one, though ERA5's is not
        return True
    # A lone shower in steady rain rises once and falls once, but to the level that it rose from.
    grows = rises > (falls & (values[1:] > noise)).sum()
    if named:
        doubtful = kept.any() and easing < _LEAST_EASING
    elif step < DAY:
        # Spells that start at any hour, but always end at the same one.
        starts = np.unique(clock[1:][~wet & (change > noise)])
        ends_on_time = is_long and not easing and falls.sum() > 1 and len(starts) > 1
        doubtful = looks_it and grows or ends_on_time or _changes_at_midnight(values, clock, step) > 1
    else:
        doubtful = looks_it and grows and rises < kept.sum()
    if doubtful:
        raise InputError(
            f'{source}: "{rain.header}" may be a running total: from line {rain.lines[known][kept.argmax()]} '
            "on, it holds or grows from one reading to the next. If it is, set units = "
            '{ rain = "running total" }. If each reading is new rain, set "per reading". '
            'A unit may come first: "in running total".'
        )
    _refuse_overlapping(rain, step, source)
    return False


def is_running_everywhere(
    totals: np.ndarray, times: np.ndarray, step: int, rain: WeatherSeries
) -> bool | None:
    """For a sample of a grid's (place, reading) values in mm. None if in doubt."""
    change, clock = np.diff(totals), times[1:] % DAY
    named = rain.period.accumulated or _ACCUMULATED.search(rain.header.lower())
    if step == DAY:  # the sample is spread over the record, so only a total of the whole season shows
        grows = (change > _NOISE).any(axis=0).sum() >= 8 and not (change < -_NOISE).any()
        return None if grows and not named else bool(grows)
    if len(np.unique(clock[(change < -_NOISE).any(axis=0)])) > 2:
        return False
    noise = _noise(totals)
    holds = ((totals[:, :-1] > noise) & (change >= -noise)).sum() >= 8 and (change > noise).any()
    falls_once = len(np.unique(clock[(change < -noise).any(axis=0)])) == 1
    return True if (named or rain.header == "tp") and holds and falls_once else None


def _refuse_overlapping(rain: WeatherSeries, step: int, source: str) -> None:
    """The rain of the last 24 hours, given every hour, would be counted 24 times."""
    period = _PERIOD.search(" ".join(words(re.sub(r"/\s*\w+", "", rain.header))))
    if period and step < int(period[1] or 1) * HOUR <= DAY and np.nanmax(rain.values) > 0:
        raise InputError(
            f'{source}: "{rain.header}" names a longer time than the {step // 60} minutes between readings, '
            'so its values may overlap. Choose another column, or leave it out with columns = { rain = "" }. '
            'If each reading is new rain, set units = { rain = "per reading" }.'
        )


def _changes_at_midnight(values: np.ndarray, clock: np.ndarray, step: int) -> int:
    """How often the values change, if they only do so with the date: a day's total, written on each row."""
    changes = clock[1:][np.diff(values) != 0]
    return len(changes) if step < DAY and (changes < step).all() else 0


def _previous(totals: np.ndarray) -> np.ndarray:
    """For each (place, reading), the number of the last earlier reading that has a value, or -1."""
    numbers = np.where(np.isnan(totals), -1, np.arange(totals.shape[1]))
    return np.maximum.accumulate(np.insert(numbers[:, :-1], 0, -1, axis=1), axis=1)


def _before(totals: np.ndarray, previous: np.ndarray) -> np.ndarray:
    return np.where(previous < 0, np.nan, np.take_along_axis(totals, previous, axis=1))


def _faults(totals: np.ndarray, before: np.ndarray, suspects: np.ndarray) -> np.ndarray:
    """One low reading, after which the total goes on as before, is a fault."""
    if not suspects.any():
        return suspects
    backwards = totals[:, ::-1]
    return suspects & (_before(backwards, _previous(backwards))[:, ::-1] >= before)


def find_resets(totals: np.ndarray, times: np.ndarray, step: int, expected: int | None) -> Resets:
    """From (place, reading) totals in mm, their times in seconds, and the daily reset of their metadata."""
    if step == DAY:
        return Resets()
    before, noise = _before(totals, _previous(totals)), _noise(totals)
    falls, clock = totals < before - noise, np.broadcast_to(times % DAY, totals.shape)
    usual = _commonest(clock[falls]) if falls.any() else None
    if expected is not None and usual in (None, expected):
        return Resets(expected, expected)
    known = ~np.isnan(totals)
    if (changes := known & ~np.isnan(before) & (totals != before)).any() and (clock[changes] < step).all():
        return Resets(usual, int(clock[known].min()))  # a day's total, written on each of its rows
    if (
        usual is None
        or not (clock[falls & ~_faults(totals, before, falls & (clock != usual))] == usual).all()
    ):
        return Resets(usual)
    due = known & (clock == usual) & (before > noise)
    is_daily = due.any() and falls[due].mean() >= 0.5 and (totals == before)[due].mean() < 0.5
    return Resets(usual, usual if is_daily else None)


def differences(totals: np.ndarray, times: np.ndarray, step: int, resets: Resets) -> np.ndarray:
    """The rain of each (place, reading), or NaN where that cannot be told."""
    previous, clock = _previous(totals), times % DAY
    before = _before(totals, previous)
    falls = totals < before - _NOISE
    # Heavy rain just after a reset can top the old total, so that no fall shows.
    restarts = (clock == resets.daily) | (totals <= 0)
    amounts = np.where(falls | restarts, totals, np.maximum(totals - before, 0)).round(10)
    follows = (previous >= 0) & (times - times[previous] < 1.5 * step)
    known = follows | restarts | (totals == before)
    if (faulty := _faults(totals, before, falls & (clock != resets.usual))).any():
        known &= ~faulty & ~(np.take_along_axis(faulty, previous, axis=1) & (previous >= 0))
    return np.where(known, amounts, np.nan)


def _commonest(values: np.ndarray) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])
