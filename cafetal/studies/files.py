"""Read the files that a study names into plain arrays. pandas is imported only if there are any."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from cafetal.errors import InputError, blaming
from cafetal.io.weather.places import HeldRecord, Survey
from cafetal.models.declaration import Model
from cafetal.models.extension import extends
from cafetal.studies import dates
from cafetal.studies.data import Columns, Region, Series, StudyData, Weather
from cafetal.studies.distributions import parse
from cafetal.studies.places import require_same_record
from cafetal.studies.study import InputSource, Study, WeatherFile

#: A record of many places is *large* if it has more daily values than this. A result holds no copy of it.
LARGEST_KEPT = 2**20


def read_files(study: Study, model: Model, data: StudyData, former: Sequence[Model] = ()) -> StudyData:
    """`data`, with the fit, the weather and the series that it lacks. A fit may be of a `former` model."""
    fit, weather, series = data.fit, data.weather, dict(data.series)
    if study.fit is not None and not fit:
        with blaming("fit"):
            fit, caution = _fit(study, [model, *former])
        data = data.with_remark("fit_caution", caution)
    if study.weather and not weather:
        weather = _weather(study.weather)
        if data.awaited_fingerprint:
            require_same_record(weather, data.awaited_fingerprint)
    for name, source in study.inputs.items():
        if name not in series and (source.path is not None or source.values is not None):
            with blaming(f"inputs.{name}"):
                series[name] = _series(name, source)
    return dataclasses.replace(data, fit=fit, weather=weather, series=series)


def _weather(source: WeatherFile) -> Weather:
    from cafetal.io.weather.options import Options
    from cafetal.io.weather.records import open_record

    options = Options(
        source.columns or {},
        source.units or {},
        source.max_gap,
        source.wet_humidity,
        source.utc_offset,
        source.missing,
    )
    weather = open_record(source.path, options.checked(), source.read)
    if isinstance(weather, Survey):
        return _regional(weather)
    columns = {str(name): each.values for name, each in weather.data_vars.items()}
    notes = weather.attrs
    return Weather(
        dates.days(weather.time.values), columns, notes["source"], notes["filled"], notes["report"]
    )


def _regional(survey: Survey) -> Weather:
    """A small record is read now, and then travels with the study as one place's weather does."""
    places, days, record = survey.places, range(len(survey.dates)), survey.record
    is_large = places.count * len(days) * len(survey.means) > LARGEST_KEPT
    if is_large:
        columns, means = {name: np.empty((0, len(days))) for name in survey.means}, survey.means
    else:
        read = record.read(np.arange(places.count), survey.means, days, days)
        columns = {name: read[name] for name in survey.means}
        record, means = HeldRecord(columns), {name: _mean(values) for name, values in columns.items()}
    region = Region(places, survey.fingerprint, means, survey.leapless, record, is_large)
    return Weather(dates.days(survey.dates), columns, survey.source, survey.filled, survey.report, region)


def _mean(values: np.ndarray) -> float:
    return np.nan if np.isnan(values).all() else float(np.nanmean(values))


def _fit(study: Study, models: Sequence[Model]) -> tuple[Columns, str]:
    """A fit's draws, and any warning. What it held fixed, and its start date, are columns of one row."""
    from cafetal.io.fits import moment, read_fit

    given = study.fit if isinstance(study.fit, dict) else {"path": study.fit}
    if "path" not in given or given.keys() - {"path", "group"}:
        raise InputError('give a path, or a table such as { path = "fit.nc", group = "plot_2" }.')
    name = given["path"] if isinstance(given["path"], str) else "the Dataset"
    with blaming(name):
        fit = read_fit(given["path"], given.get("group"))
        fitted = Model.of(fit.model)
        if not any(extends(model, fitted, fit.observed) for model in models):
            raise InputError(
                f'it is a fit of "{fitted.name}", whose equations are not those of the '
                "study's model. Name that model, or fit this one."
            )
        for pulse in (each for each in fit.pulses if each not in study.pulses):
            raise InputError(f"it was fitted with a pulse that this study lacks. Add [pulses.{pulse}].")
    held, note = dict(fit.fixed), f"members from {name}: {', '.join(fit.draws)}"
    if isinstance(fit.origin, np.datetime64):
        day = held[dates.START] = float(dates.days(fit.origin))
        start = study.time.start or study.parameters.get(dates.START)
        if (
            start
            and not study.weather
            and not (dates.is_date(start) and dates.day_number("time.start", start) == day)
        ):
            raise InputError(f"its parameters hold for a start on {moment(day)}. Make time.start that date.")
        note += f"; the fit's time 0 is {moment(day)}"
    elif fit.origin:
        note += f"; time 0 is {fit.origin:g} on the data's clock"
    return Columns(fit.draws | {key: np.array([value]) for key, value in held.items()}, note), fit.caution


def _series(name: str, source: InputSource) -> Series:
    series = _written_series(source) if source.path is None else _tabled_series(name, source)
    order = np.argsort(series.times)
    return Series(series.times[order], series.values[order], series.dated)


def _written_series(source: InputSource) -> Series:
    times, values = source.times, source.values or []
    if not isinstance(times, list) or not times or len(times) != len(values):
        raise InputError("give `times` and `values` as two lists of the same length.")
    dated = dates.mentions_date(times)
    return Series(np.asarray(parse("times", times, dated)), np.array(values, float), dated)


def _tabled_series(name: str, source: InputSource) -> Series:
    table = source.read()
    values = table.numbers(source.column or name)
    if source.time is None:
        stamps = table.timestamps()
    else:
        stamps = table.dates(source.time) if table.is_dates(source.time) else None
    if stamps is None:
        times = table.numbers(source.time or next(filter(table.find, ("time", "t", "day")), "time"))
    else:
        times = dates.days(stamps)
    faults = {"has no time or no value": np.isnan(times + values), "repeats a time": _repeats(times)}
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"{table.source}: line {table.lines[rows][0]} {fault}. Mend or delete that row.")
    return Series(times, values, dated=stamps is not None)


def _repeats(times: np.ndarray) -> np.ndarray:
    repeated = np.ones(len(times), bool)
    repeated[np.unique(times, return_index=True)[1]] = False
    return repeated
