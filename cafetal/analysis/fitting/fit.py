"""Fit a model to a table of observations."""

import functools
import hashlib
import json
from collections.abc import Sequence

import numpy as np

from cafetal.analysis.fitting.counts import Binomial, NegativeBinomial, Poisson
from cafetal.analysis.fitting.evaluation import GroupFit, add_scatter, evaluated
from cafetal.analysis.fitting.likelihood.fitting import LikelihoodFit
from cafetal.analysis.fitting.likelihood.function import curves_of
from cafetal.analysis.fitting.likelihood.series import declared_series, with_first_intervals
from cafetal.analysis.fitting.methods import Method
from cafetal.analysis.fitting.observations import Observations, Sample
from cafetal.analysis.fitting.options import FitOptions, choose_free
from cafetal.analysis.fitting.origin import (
    Attempt,
    far_origin_note,
    from_first_reading,
    from_one_interval_earlier,
    is_bent,
    starting_values,
)
from cafetal.analysis.fitting.predictor import NoFit, Predictor, ZeroAtStart, require_fittable
from cafetal.analysis.fitting.result import Result
from cafetal.analysis.fitting.resuming import SavedWork
from cafetal.analysis.fitting.scatter import Lognormal, Normal
from cafetal.analysis.fitting.uncertainty import Refit
from cafetal.analysis.fitting.workers import Workers
from cafetal.errors import InputError, blaming
from cafetal.io import fits
from cafetal.io.layout import Layout
from cafetal.io.tables.cells import first_few
from cafetal.ir.nodes import TIME
from cafetal.models.declaration import Described, Model
from cafetal.models.equations import Equations
from cafetal.models.observations import parse_observations
from cafetal.studies import dates, files, paths, places
from cafetal.studies.data import StudyData
from cafetal.studies.drivers import Drivers
from cafetal.studies.stored import stored_values
from cafetal.studies.study import Study

_CURVE_TIMES = 201
_SCATTERS: dict[str, type[Normal]] = {
    "normal": Normal,
    "lognormal": Lognormal,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "binomial": Binomial,
}


class Fitting:
    """The study's table holds the observations."""

    def __init__(self, study: Study, model: Model, method: Method, options: FitOptions) -> None:
        if study.table is None:
            raise InputError("data: give the observations, as a file's path or a DataFrame.")
        self._model, self._method, self._options = model, method, options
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
        self._equations, self._on_calendar = Equations(drivers.model), drivers.dated
        self._declared = declared_series(self._equations.model, options) if not method.free else {}
        parse_observations(self._equations)
        asked = [key for key in ("priors", "shared", "profile") if getattr(options, key)]
        if asked and method.free:
            raise InputError(
                f'{asked[0]}: method "{options.method}" cannot do that. Leave out one or the other.'
            )
        #: Whether it takes the full likelihood. Only then can it be resumed.
        self.by_likelihood = bool(asked or self._declared)
        self._free = [] if self.by_likelihood else choose_free(options, method, self._equations.model)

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
            if self.by_likelihood:
                result = self._fit_likelihood(samples, observed, dated, workers, saved)
            else:
                result = self._fit_by_method(samples, observed, dated, workers)
        source = self._table.source
        layout = result.layout(
            [paths.shareable_text(note, [source]) for note in (f"From {source}.", *observed.notes)]
        )
        lost = [f'"{each.sample.label}"' for each in result.groups if each.estimate is None]
        unfitted = f"These groups could not be fitted, and hold NaN: {first_few(lost)}." * bool(lost)
        if caution := " ".join(filter(None, [observed.caution, unfitted])):
            layout.attrs["group_caution"] = caution
        return layout

    def _fit_by_method(
        self, samples: list[Sample], observed: Observations, dated: bool, workers: Workers
    ) -> Result:
        options, quantities = self._options, list(observed.columns)
        attempts = workers.for_groups(lambda sample: self._attempt(sample, quantities, dated), samples)
        if options.start is None and not dated:
            attempts = self._free_of_time_zero(attempts, quantities, observed.notes, workers)
        groups = [GroupFit(each.sample, each.fixed, each.estimate, each.failure) for each in attempts]
        for sample, _, scatter, estimate, _ in attempts:
            if estimate:
                add_scatter(estimate, sample, scatter, options)
        about = {name: self._equations.quantities[name] for name in quantities}
        described = {name: Described(units=each.units, doc=each.doc) for name, each in about.items()}
        return self._result(
            groups, self._equations, described, options.method, options.errors, [], dated, workers
        )

    def _fit_likelihood(
        self, samples: list[Sample], observed: Observations, dated: bool, workers: Workers, saved: SavedWork
    ) -> Result:
        options = self._options
        fit = LikelihoodFit(self._equations, self._declared, list(observed.columns), self._method, options)
        series, model = list(fit.series.values()), self._model.extended(parameters=fit.added)
        with blaming(self._table.source):
            may_move = observed.dated and options.start is None
            samples = with_first_intervals(samples, series, may_move, observed.notes)
        observed.notes += far_origin_note(samples) if options.start is None else []

        @functools.cache
        def predictor(origin: float, last: float) -> Predictor:
            study = self._study_until(last, options.fixed, origin if self._on_calendar else None)
            return Predictor(
                study, model, self._data, curves_of(series) or [TIME], fit.free, not options.priors
            )

        def predictor_for(part: Sequence[Sample]) -> Predictor:
            last = max(float(each.times[-1]) for each in part)
            if not last > 1e-9:
                raise NoFit("all the readings are at time 0. Add later ones, or give an earlier --start.")
            return predictor(part[0].origin if self._on_calendar else 0.0, last)

        groups = [
            GroupFit(sample, options.fixed, failure=found)
            if isinstance(found, str)
            else GroupFit(sample, options.fixed, found)
            for sample, found in zip(
                samples, fit.run(samples, predictor_for, self._on_calendar, workers, saved), strict=True
            )
        ]
        described = {
            name: Described(units=each.declared.units, doc=each.declared.doc or name)
            for name, each in fit.series.items()
        }
        errors = " and ".join(dict.fromkeys(each.declared.errors for each in series))
        method = "sequential_monte_carlo" if options.priors else "maximum_likelihood"
        return self._result(groups, fit.equations, described, method, errors, fit.shared, dated, workers)

    def _result(
        self,
        groups: list[GroupFit],
        equations: Equations,
        observed: dict[str, Described],
        method: str,
        errors: str,
        shared: list[str],
        dated: bool,
        workers: Workers,
    ) -> Result:
        options, first = self._options, groups[0]
        if all(each.estimate is None for each in groups):
            where = f'{options.group} "{first.sample.label}", like every other: '
            raise InputError(
                f"{self._table.source}: {where if options.group and not shared else ''}{first.failure}"
            )
        times = np.linspace(0, max(each.sample.times[-1] for each in groups), _CURVE_TIMES)
        times = np.unique(np.round(times)) if equations.discrete else times

        def evaluate(group: GroupFit) -> GroupFit:
            if group.estimate is None:
                return group
            return evaluated(group.sample, group.fixed, group.estimate, times, options.level, errors)

        groups, pulses = workers.for_groups(evaluate, groups), self._study.pulses
        return Result(
            self._model, equations, options, observed, method, errors, shared, dated, times, groups, pulses
        )

    def _study_until(self, last: float, fixed: dict[str, float], origin: float | None) -> Study:
        start = None if origin is None else fits.moment(origin)
        return self._study.with_settings({"parameters": fixed, "time": {"start": start, "end": last}})

    def _require_one_clock(self, dated: bool, begins: str | None) -> None:
        time = self._equations.model.time
        if self._on_calendar and not (dated or begins):
            raise InputError(
                "time: a fit on weather, or with pulses on dates, needs dates. Give a column of them, "
                "or a date as --start."
            )
        if (dated or begins) and time.own_units != "day" and not time.pace:
            raise InputError(
                f'time: the model counts in "{time.units}", not dates. '
                "Give --weather, or a column in its units."
            )

    def _free_of_time_zero(
        self, attempts: list[Attempt], quantities: list[str], notes: list[str], workers: Workers
    ) -> list[Attempt]:
        """These fits or, if the place of time 0 has bent any of them, fits from each first reading."""
        unbounded = [name for name in self._free if name not in self._options.bounds]
        starters = starting_values(self._equations, quantities, unbounded)
        if not starters or self._method.last_time:
            notes += far_origin_note([each.sample for each in attempts])
            return attempts
        moved = workers.for_groups(
            lambda each: (
                self._attempt(from_first_reading(each.sample), quantities, False)
                if each.sample.times[0]
                else each
            ),
            attempts,
        )
        if not any(
            old is not new and is_bent(old, new, starters) for old, new in zip(attempts, moved, strict=True)
        ):
            return attempts
        notes.append(
            f"Time 0 was moved to the first reading, and {' and '.join(starters)} is the value then: the "
            "curve cannot be traced back to the table's 0 without bending it. To choose time 0, give --start."
        )
        return moved

    def _attempt(self, sample: Sample, quantities: list[str], dated: bool) -> Attempt:
        options, method, last = self._options, self._method, float(sample.times[-1])
        fixed = ({method.last_time: last} if method.last_time else {}) | options.fixed
        scatter = _SCATTERS[options.errors](sample)
        try:
            self._require_enough(sample)
            study = self._study_until(last, fixed, sample.origin if dated else None)
            curves = [self._equations.quantities[name].value for name in quantities]
            predictor = Predictor(study, self._model, self._data, curves, self._free)
            random = np.random.default_rng(options.seed)
            job = Refit(
                sample,
                quantities,
                predictor,
                options.bounds,
                options.starts,
                options.bootstrap,
                random,
                scatter,
                options.level,
            )
            return Attempt(sample, fixed, scatter, method.estimate(job))
        except NoFit as failure:
            looks_back = all("past" in self._equations.quantities[name].value.uses for name in quantities)
            if isinstance(failure, ZeroAtStart) and dated and options.start is None and looks_back:
                return self._attempt(from_one_interval_earlier(sample), quantities, dated)
            return Attempt(sample, fixed, scatter, failure=str(failure))

    def _require_enough(self, sample: Sample) -> None:
        count, points = len(self._free), int(sample.seen.sum())
        moments = sum(len(set(sample.times[seen])) for seen in sample.seen)
        if points < count + self._method.spare_points or moments < count or not sample.times[-1] > 1e-9:
            raise NoFit(
                f"too few points: {points}, at {len(set(sample.times))} times. Estimating "
                f"{', '.join(self._free)} takes {count + self._method.spare_points}, at {count} or more "
                "times and not all at time 0. Add observations, or fix a parameter."
            )
