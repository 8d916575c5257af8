"""Fit a model to a table of observations."""

import hashlib
import json

import numpy as np

from cafetal.analysis.fitting.by_method import MethodFit
from cafetal.analysis.fitting.evaluation import GroupFit, evaluated
from cafetal.analysis.fitting.likelihood.fitting import LikelihoodFit
from cafetal.analysis.fitting.likelihood.series import declared_series
from cafetal.analysis.fitting.methods import Method
from cafetal.analysis.fitting.observations import Observations
from cafetal.analysis.fitting.options import FitOptions
from cafetal.analysis.fitting.predictor import require_fittable
from cafetal.analysis.fitting.problem import FitProblem, Fitted
from cafetal.analysis.fitting.result import Result
from cafetal.analysis.fitting.resuming import SavedWork
from cafetal.analysis.fitting.workers import Workers
from cafetal.errors import InputError, blaming
from cafetal.io.layout import Layout
from cafetal.io.tables.cells import first_few
from cafetal.models.declaration import Model
from cafetal.models.equations import Equations
from cafetal.models.observations import parse_observations
from cafetal.studies import dates, files, paths, places
from cafetal.studies.data import StudyData
from cafetal.studies.drivers import Drivers
from cafetal.studies.stored import stored_values
from cafetal.studies.study import Study

_CURVE_TIMES = 201


class Fitting:
    """The study's table holds the observations."""

    def __init__(self, study: Study, model: Model, method: Method, options: FitOptions) -> None:
        if study.table is None:
            raise InputError("data: give the observations, as a file's path or a DataFrame.")
        self._model, self._options = model, options
        self._table, self._reading = study.table.read(), study.table.model_dump(exclude={"path"})
        self._study = study.but(table=None, parameters=options.fixed)
        self._data = files.read_files(self._study, model, StudyData())
        places.require_one_place(self._data, "a fit")
        on_dates = any(dates.mentions_date(pulse.time) for pulse in study.pulses.values())
        any_start = {"time.start": "1970-01-01"} if on_dates else {}  # each group will have its own
        drivers = Drivers(self._study.with_settings(any_start), self._model, self._data)
        for field, given in drivers.settings.values():
            if isinstance(given, list | dict):
                raise InputError(f"{field}: a fit takes one value here. To estimate it, name it in `free`.")
        self._equations = Equations(drivers.model)
        self._declared = declared_series(self._equations.model, options) if not method.free else {}
        parse_observations(self._equations)  # which refuses a wrong entry, used or not
        asked = [key for key in ("priors", "shared", "profile") if getattr(options, key)]
        if asked and method.free:
            raise InputError(
                f'{asked[0]}: method "{options.method}" cannot do that. Leave out one or the other.'
            )
        self._problem = FitProblem(
            self._study, model, self._data, self._equations, drivers.dated, method, options
        )
        self._by_method = None if asked or self._declared else MethodFit(self._problem)
        self.can_resume = self._by_method is None

    def fingerprint(self) -> str:
        """The same for two fits only if they give the same numbers."""
        declared = [each.to_dict() for each in (self._model, self._options, self._study.but(model=""))]
        cells = {name: self._table.text(name).tolist() for name in self._table.names}
        read = [(key, each.tolist()) for key, each in sorted(stored_values(self._data).items())]
        text = json.dumps([declared, self._reading, cells, read], default=lambda data_in_memory: None)
        return hashlib.sha256(text.encode()).hexdigest()

    def run(self, workers: Workers, saved: SavedWork) -> Layout:
        options = self._options
        with blaming(self._table.source):
            observed = Observations(
                self._table,
                self._equations,
                options.time,
                options.observe,
                options.group,
                options.percent,
                options.errors,
                options.weights,
                self._declared,
            )
            # With numbers for times, a date can only say when they begin on the weather's calendar.
            begins = options.start if dates.is_date(options.start) and not observed.dated else None
            samples = observed.samples(None if begins else options.start, options.end)
            self._require_one_clock(observed.dated, begins)
        if begins:
            samples = [each._replace(origin=dates.day_number("start", begins)) for each in samples]
        dated = observed.dated or bool(begins)
        require_fittable(
            self._equations, self._study.solver, [] if self._declared else list(observed.columns)
        )
        with np.errstate(
            all="ignore"
        ):  # wild trials overflow, as may a curve traced back to a distant time 0
            if self._by_method:
                fitted = self._by_method.run(samples, observed, dated, workers)
            else:
                fit = LikelihoodFit(self._problem, self._declared, list(observed.columns), saved)
                with blaming(self._table.source):
                    samples = fit.prepared(samples, observed)
                fitted = fit.run(samples, workers)
            result = self._result(fitted, dated, workers)
        source = self._table.source
        layout = result.layout(
            [paths.shareable_text(note, [source]) for note in (f"From {source}.", *observed.notes)]
        )
        lost = [f'"{each.sample.label}"' for each in result.groups if each.estimate is None]
        unfitted = f"These groups could not be fitted, and hold NaN: {first_few(lost)}." * bool(lost)
        if caution := " ".join(filter(None, [observed.caution, unfitted])):
            layout.attrs["group_caution"] = caution
        return layout

    def _result(self, fitted: Fitted, dated: bool, workers: Workers) -> Result:
        options, groups, first = self._options, fitted.groups, fitted.groups[0]
        if all(each.estimate is None for each in groups):
            are_apart = options.group and not fitted.shared
            where = f'{options.group} "{first.sample.label}", like every other: ' if are_apart else ""
            raise InputError(f"{self._table.source}: {where}{first.failure}")
        times = np.linspace(0, max(each.sample.times[-1] for each in groups), _CURVE_TIMES)
        times = np.unique(np.round(times)) if self._equations.discrete else times

        def evaluate(group: GroupFit) -> GroupFit:
            if group.estimate is None:
                return group
            return evaluated(group.sample, group.fixed, group.estimate, times, options.level, fitted.errors)

        fitted = fitted._replace(groups=workers.for_groups(evaluate, groups))
        return Result(self._model, options, dated, times, self._study.pulses, *fitted)

    def _require_one_clock(self, dated: bool, begins: str | None) -> None:
        time = self._equations.model.time
        if self._problem.on_calendar and not (dated or begins):
            raise InputError(
                "time: a fit on weather, or with pulses on dates, needs dates. Give a column of them, "
                "or a date as --start."
            )
        if (dated or begins) and time.own_units != "day" and not time.pace:
            raise InputError(
                f'time: the model counts in "{time.units}", not dates. '
                "Give --weather, or a column in its units."
            )
