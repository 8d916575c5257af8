"""Set a rust study up from its readings: the run's dates, the model's daily inputs, and the warning."""

import dataclasses

import numpy as np

from cafetal.analysis.registration import Setup
from cafetal.coffee.rust.simulation import PeriodSimulation
from cafetal.coffee.rust.statistics import with_statistics
from cafetal.errors import InputError
from cafetal.models.declaration import Model
from cafetal.studies import dates
from cafetal.studies.data import Columns, Series, StudyData, Values
from cafetal.studies.places import places_in
from cafetal.studies.study import Study, StudyTime

WARNING = (
    "The forecast is no basis for spraying. The published line rests on four points from one plot, and it\n"
    "falls as conditions favour rust. A period with RSLPM outside RSLPM_low to RSLPM_high is an\n"
    "extrapolation: `outside` flags each one, and `periods_outside` counts them."
)
_NOT_COUNTED = -1.0


def prepare(study: Study, model: Model, data: StudyData) -> Setup:
    _refuse_own_timing(study)
    if study.readings is None:
        raise InputError(
            f'readings: model "{model.name}" needs field readings. Add readings = "readings.csv", with the '
            "columns date, leaves, rusted, fallen, fallen_rusted, leaf_density, fruit_load, flowering and "
            "harvest. `cafetal example rust_season -o .` copies a study."
        )
    readings = data.readings
    if readings is None:
        from cafetal.coffee.rust.readings import read_readings

        readings = Columns(*read_readings(study.readings))
    series = _daily_inputs(readings.columns)
    for name in series.keys() & study.inputs.keys():
        raise InputError(f"inputs.{name}: this comes from the readings. Give it there.")
    model, stand_in = _on_this_weather(study, model, data)
    findings = _one_plot_everywhere(data) + stand_in + WARNING
    data = dataclasses.replace(data, readings=readings).with_remark("rust_findings", findings)
    days = readings.columns["date"]
    time = StudyTime(
        start=str(dates.date_of(days[0])), end=days[-1] - days[0], save_at=(days - days[0]).tolist()
    )
    return Setup(_with_flags(study).but(time=time), with_statistics(model), data, series, PeriodSimulation)


def _one_plot_everywhere(data: StudyData) -> str:
    places = places_in(data)
    if not places or places.count == 1:
        return ""
    return (
        f"The readings are of one plot, and are used at all {places.count:,} places of the weather.\n"
        "Each place shows that plot under its weather. For a place's own rust, run its readings with its\n"
        "weather alone.\n"
    )


def _daily_inputs(readings: Values) -> dict[str, Series]:
    days = readings["date"]
    every_day = np.arange(days[0], days[-1] + 1)
    # A reading's own day still belongs to the period that it ends.
    period = np.maximum(np.searchsorted(days, every_day) - 1, 0)
    daily = {name: values[period] for name, values in _by_period(readings).items()}
    daily["due"] = np.isin(every_day, days[1:]).astype(float)
    return {name: Series(every_day, values, dated=True) for name, values in daily.items()}


def _refuse_own_timing(study: Study) -> None:
    if study.time != StudyTime() or dates.START in study.parameters:
        field = "time" if study.time != StudyTime() else f"parameters.{dates.START}"
        raise InputError(f"{field}: the readings set the dates. Remove this, and add or delete rows instead.")
    if study.solver.step not in (None, 1):
        raise InputError("solver.step: this model goes a day at a time. Remove the step.")


def _by_period(readings: Values) -> Values:
    """A period takes the host's state from the reading that opens it."""
    days, flowering = readings["date"], readings["flowering"]
    share = np.nan_to_num(readings["rusted"] / readings["leaves"], nan=_NOT_COUNTED)
    at_start = {
        **{name: readings[name] for name in ("leaves", "leaf_density", "fruit_load")},
        **{name: readings[name] + np.append(0, readings[name][:-1]) for name in ("fallen", "fallen_rusted")},
        "fruit_age": np.clip((days - flowering) / (readings["harvest"] - flowering), 0, 1),
        "read_before": share,
    }
    return {name: each[:-1] for name, each in at_start.items()} | {
        "FP": np.diff(days),
        "read_after": share[1:],
    }


def _on_this_weather(study: Study, model: Model, data: StudyData) -> tuple[Model, str]:
    """Daily records have no six-hour intervals, so one temperature stands in for all, with a note."""
    if not data.weather:
        raise InputError(
            f'weather: model "{model.name}" needs it. Add weather = "station.csv", with hourly temperature, '
            "humidity and rain, or daily temperature, wet_hours and rain."
        )
    weather = data.weather.columns
    if "wet_hours" not in weather and "wet_hours" not in study.inputs:
        raise InputError(
            f"weather: {data.weather.source} has no hours of leaf wetness. Give hourly "
            "readings with humidity, or add a daily column wet_hours. A day's mean humidity cannot stand in."
        )
    column = "wet_temperature" if "wet_temperature" in weather else "tmean"
    lacking = {
        name: each.to_dict() | {"column": column}
        for name, each in model.inputs.items()
        if (each.column or "").startswith("wet_temperature_") and each.column not in weather
    }
    note = f"The weather has no six-hour wet intervals, so each day's {column} stands in for them.\n"
    return model.extended(inputs=lacking), note if lacking else ""


def _with_flags(study: Study) -> Study:
    """An [output] table cannot leave the flags out."""
    output = study.output
    if study.analysis != "simulate" or not output:
        return study
    only_statistics = output.statistics and not output.keep_members
    if not (output.summaries or output.trajectories or output.envelopes or only_statistics):
        return study
    per_period = ["outside"] if {"forecast", "change"} & set(output.trajectories) else []
    flags = {
        "summaries": [*output.summaries, "periods_outside"],
        "trajectories": [*output.trajectories, *per_period],
    }
    return study.but(output=output.model_copy(update=flags))
