"""What a study adds to its model from outside: pulses, weather, other series and a start date."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from cafetal.errors import InputError, suggest
from cafetal.models import thermal
from cafetal.models.declaration import Model, ModelTime
from cafetal.studies import arrays, dates
from cafetal.studies.data import StudyData
from cafetal.studies.distributions import Distribution, parse
from cafetal.studies.input_series import InputSeries, require_coverage
from cafetal.studies.population import Setting
from cafetal.studies.study import ScheduledPulse, Study

_TEMPERATURES = ("tmin", "tmax", "tmean", "wet_temperature")
_OFFSET = {"default": 0, "units": "K", "doc": "warming: added to every temperature of the weather"}


class Drivers:
    """Makes `model`, which holds all of this as ordinary parameters, terms, inputs and pulses."""

    def __init__(self, study: Study, model: Model, data: StudyData) -> None:
        self._study, self._data = study, data
        self._weather = data.weather.columns if data.weather else {}
        self._fields = model.to_dict()
        self.input_series: dict[str, InputSeries] = {}
        self.report = ""  # on the start dates that were left out
        self.default_start: float | None = None  # the record's first day, if no other start is named
        self.settings: dict[str, Setting] = {}
        for name, given in study.parameters.items():
            self._set(name, given, model)
        #: Whether the model counts in degree-days, and the weather turns those into days.
        self.thermal = bool(self._weather) and model.time.units == "degree_day" and not model.time.pace
        self._connect_inputs(model)
        if self.thermal:
            self._degree_days()
            self._table("time")["pace"] = "degree_days"
        if self._weather and not any(source.column for source in self.input_series.values()):
            raise InputError(
                f'weather: model "{model.name}" reads no weather. '
                "Declare [inputs] in it, or drop the weather."
            )
        self.dated = study.time.start is not None or any(
            source.dated for source in self.input_series.values()
        )
        self.end = self._end(model)
        if self.dated:
            self._start(model)
        for name, pulse in study.pulses.items():
            self._pulse(name, pulse)
        for name, term in study.terms.items():
            if name in self._table("terms"):
                raise InputError(f"terms.{name}: the model has a term of that name. Choose another.")
            self._table("terms")[name] = term.to_dict()
        self.model = Model(**self._fields)

    def _table(self, key: str) -> dict[str, object]:
        return self._fields.setdefault(key, {})

    def _set(self, name: str, given: object, model: Model) -> None:
        """What is said of an array without `value` holds for all its elements alike."""
        field, declared = f"parameters.{name}", model.parameters.get(name)
        if not (declared and declared.dims and isinstance(given, dict) and arrays.is_array(given)):
            self.settings[name] = Setting(field, given)
            if declared and declared.dims:
                self._table("parameters")[name] = declared.to_dict() | {"default": 0}
            return
        default, elements = arrays.default_from(name, given.get("value", given), model)
        self._table("parameters")[name] = declared.to_dict() | {"default": default}
        for element, said in elements.items():
            if element in self._table("parameters"):
                raise InputError(
                    f"{field}: its element would be named {element}, as a parameter is. Rename that."
                )
            self._declare({element: {"default": 0, "units": declared.units, "doc": f"an element of {name}"}})
            self.settings[element] = Setting(f"{field}.value", said)

    def _declare(self, parameters: Mapping[str, object]) -> None:
        for name, parameter in parameters.items():
            self._table("parameters").setdefault(name, parameter)

    def _connect_inputs(self, model: Model) -> None:
        for name in self._study.inputs.keys() - model.inputs.keys():
            raise InputError(
                f'inputs.{name}: model "{model.name}" has no such input. {suggest(name, model.inputs)}'
            )
        for name, declared in model.inputs.items():
            source = self._study.inputs.get(name)
            if series := self._data.series.get(name):
                linear = source is not None and source.interpolate == "linear"
                self.input_series[name] = InputSeries(series.times, series.values, linear, series.dated)
            elif not self._weather:
                raise InputError(
                    f'weather: the model reads the input "{name}". '
                    f"Name a weather file, or give inputs.{name}."
                )
            else:
                column = (source and source.column) or declared.column or name
                del self._table("inputs")[name]
                value = self._degree_days() if column == "degree_days" else self._column(column)
                self._table("terms").setdefault(
                    name, {"value": value, "units": declared.units, "doc": declared.doc}
                )

    def _column(self, column: str) -> str:
        """Connect a column of the weather, and give its equation."""
        record, weather = self._data.weather, self._weather
        assert record is not None
        if column == "tmean" and column not in weather and {"tmin", "tmax"} <= weather.keys():
            return f"({self._column('tmin')} + {self._column('tmax')}) / 2"
        if column not in weather:
            raise InputError(
                f'weather: {record.source} has no "{column}", '
                f"only {', '.join(sorted(weather))}. "
                "If the file holds it, name its header in weather.columns."
            )
        name = f"weather_{list(weather).index(column) + 1}" if not column.isascii() else f"weather_{column}"
        self._table("inputs")[name] = {}
        # A gap is refused before the run, so these zeros are the temperatures of days that were never wet.
        values = np.empty(0) if record.region else np.nan_to_num(weather[column])
        self.input_series[name] = InputSeries(record.days, values, False, True, column, record.region)
        if not column.startswith(_TEMPERATURES):
            return name
        self._declare({"temperature_offset": _OFFSET})
        return f"({name} + temperature_offset)"

    def _degree_days(self) -> str:
        method = self._study.weather.degree_days if self._study.weather else "mean"
        low, high = map(self._column, thermal.needed_columns(method, self._weather))
        self._declare(thermal.PARAMETERS)
        self._table("checks").update(thermal.CHECKS)
        terms = {
            name: {"value": value, "hidden": True}
            for name, value in thermal.degree_day_terms(method, low, high).items()
        }
        terms["degree_days"] |= {"hidden": False, "units": "K", "doc": "the day's degree-days"}
        self._table("terms").update(terms)
        return "degree_days"

    def _given_start(self) -> Setting | None:
        start = self._study.time.start
        if start is not None and dates.START in self.settings:
            raise InputError("time.start: parameters.start sets it too. Give it in one place.")
        return self.settings.get(dates.START) if start is None else Setting("time.start", start)

    def _end(self, model: Model) -> float:
        end = self._study.time.end
        if dates.is_date(end):
            start = self._given_start()
            if not start or not dates.is_date(start.given):
                raise InputError(
                    "time.end: a date needs one time.start. Give that, or give the end as a number of days."
                )
            end = dates.day_number("time.end", end) - dates.day_number(*start)
        if end is not None:
            if isinstance(end, bool) or not isinstance(end, int | float) or not 1e-9 < end < 1e12:
                raise InputError(
                    f"time.end: it must come after the start, within 1e12, "
                    f"but it is {self._study.time.end!r}."
                )
            return float(end)
        end = model.time.end or 100.0
        if not self.thermal:
            return end
        # The model's own end is in degree-days. Allow for it at the record's mean, and a tenth more.
        assert self._data.weather
        middle = self._data.weather.mean(thermal.needed_columns("mean", self._weather))
        gain = middle + self._extreme("temperature_offset", min) - self._extreme("base_temperature", max)
        return float(math.ceil(1.1 * end / max(gain, 1.0)))

    def _extreme(self, name: str, pick: Callable[[np.ndarray], float]) -> float:
        default = self._fields["parameters"][name]["default"]
        if name not in self.settings:
            return float(default) if str(default).replace(".", "").isdigit() else 0.0
        field, given = self.settings[name]
        values = parse(field, given.get("choose", given) if isinstance(given, dict) else given)
        return pick(np.ravel(values.extremes() if isinstance(values, Distribution) else values))

    def _start(self, model: Model) -> None:
        if model.time.own_units != "day" and not self._table("time").get("pace"):
            raise InputError(
                f'time.start: dates need a model that counts in days, not in "{model.time.units}". '
                "Give it weather."
            )
        dated = [source.times for source in self.input_series.values() if source.dated]
        first = max((times[0] for times in dated), default=0.0)
        start = self._given_start()
        if not start and dates.START not in model.parameters:
            self.default_start = float(first)
        self._declare({dates.START: {"default": float(first), "units": dates.UNITS, "doc": "start date"}})
        if start and isinstance(start.given, dict) and start.given.keys() == {"yearly"}:
            every_year = Setting(start.field, start.given["yearly"])
            if not dated:
                raise InputError(
                    f"{start.field}: `yearly` takes its years from the weather. "
                    "Name a file, or list the dates."
                )
            last = min(times[-1] for times in dated)
            whole = _yearly(every_year, first, last + 1 - self.end)
            if not whole:
                raise InputError(
                    f"{start.field}: the record holds no whole run that starts on that day. Shorten time.end."
                )
            if late := _yearly(every_year, first, last)[len(whole) :]:
                self.report = (
                    f"Left out {', '.join(late)}: the record ends within the run's {self.end:g} days. "
                    "A shorter time.end would bring more in."
                )
            start = Setting(start.field, whole)
        if start:
            self.settings = {dates.START: start} | self.settings | {dates.START: start}

    def _pulse(self, name: str, pulse: ScheduledPulse) -> None:
        if name in self._table("pulses"):
            raise InputError(f"pulses.{name}: the model has a pulse of that name. Choose another.")
        given = {"time": pulse.time, "size": pulse.size, "every": pulse.every}
        values = {key: self._pulse_value(name, key, each) for key, each in given.items() if each is not None}
        sizes = {
            target: self._pulse_value(name, f"sizes.{target}", each) for target, each in pulse.sizes.items()
        }
        fields = {"to": pulse.to, **values, "sizes": sizes, "count": pulse.count, "when": pulse.when}
        self._table("pulses")[name] = {key: each for key, each in fields.items() if each}

    def _pulse_value(self, pulse: str, key: str, given: object) -> str:
        """An equation as it is; anything else becomes a parameter, so that it can be swept."""
        dated = key == "time" and dates.mentions_date(given)
        if isinstance(given, str) and not dated:
            return f"({given})"
        name, field = f"{pulse}_{key.replace('sizes.', 'size_')}", f"pulses.{pulse}.{key}"
        if dated and not self.dated:
            raise InputError(
                f"{field}: a date needs a start date. Give time.start, or give the time as a number."
            )
        if name in self.settings and self.settings[name].field != field:
            raise InputError(f"parameters.{name}: {field} sets it too. Give it there.")
        own_units = "day" if self.dated else ModelTime.model_validate(self._table("time")).own_units
        units = dates.UNITS if dated else "1" if key.startswith("size") else own_units
        self._table("parameters")[name] = {"default": 0, "units": units, "doc": f"{key} of {pulse}"}
        self.settings[name] = Setting(field, given)
        return f"({name} - {dates.START})" if dated else name

    def require_coverage(self, name: str, firsts: np.ndarray, lasts: np.ndarray) -> None:
        require_coverage(name, self.input_series[name], firsts, lasts, self._data.weather)


def _yearly(start: Setting, first: float, last: float) -> list[str]:
    """Each date from `first` to `last` that falls on one of the days named."""
    named = start.given if isinstance(start.given, list) else [start.given]
    for day in named:
        if not dates.is_date(f"2000-{day}"):
            raise InputError(
                f'{start.field}: write the day of each year as month-day, as in {{ yearly = "03-15" }}.'
            )
        dates.day_number(start.field, f"2000-{day}")
    every_day = np.arange(math.ceil(first), math.floor(last) + 1).astype("datetime64[D]").astype(str)
    return [str(day) for day in every_day if day[5:] in named]
