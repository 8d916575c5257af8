"""Fit a model to a table of observations."""

import numpy as np

from cafetal.analysis.fitting.counts import Binomial, NegativeBinomial, Poisson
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
from cafetal.analysis.fitting.predictor import NoFit, Predictor, ZeroAtStart
from cafetal.analysis.fitting.result import GroupFit, Result, evaluated
from cafetal.analysis.fitting.scatter import Lognormal, Normal
from cafetal.analysis.fitting.uncertainty import Refit
from cafetal.errors import InputError, blaming
from cafetal.io import fits
from cafetal.io.layout import Layout
from cafetal.io.tables.cells import first_few
from cafetal.models.declaration import Model
from cafetal.models.equations import Equations
from cafetal.studies import dates, files, paths, places
from cafetal.studies.data import StudyData
from cafetal.studies.drivers import Drivers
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
        self._table = study.table.read()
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
        self._free = choose_free(options, method, self._equations.model)

    def run(self) -> Layout:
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
            )
            # With numbers for times, a date can only say when they begin on the weather's calendar.
            begins = options.start if dates.is_date(options.start) and not observed.dated else None
            samples = observed.samples(None if begins else options.start, options.end)
            self._require_one_clock(observed.dated, begins)
        if begins:
            samples = [each._replace(origin=dates.day_number("start", begins)) for each in samples]
        dated, quantities = observed.dated or bool(begins), list(observed.columns)
        with np.errstate(all="ignore"):  # a curve traced back to a distant time 0 may overflow
            attempts = [self._attempt(sample, quantities, dated) for sample in samples]
            if options.start is None and not dated:
                attempts = self._free_of_time_zero(attempts, quantities, observed.notes)
        times = np.linspace(0, max(each.sample.times[-1] for each in attempts), _CURVE_TIMES)
        if self._equations.discrete:
            times = np.unique(np.round(times))
        groups = [
            evaluated(sample, fixed, scatter, estimate, times, options.level)
            if estimate
            else GroupFit(sample, fixed, failure=failure)
            for sample, fixed, scatter, estimate, failure in attempts
        ]
        if all(each.estimate is None for each in groups):
            where = f'{options.group} "{samples[0].label}", like every other: ' if options.group else ""
            raise InputError(f"{self._table.source}: {where}{groups[0].failure}")
        source = self._table.source
        notes = [paths.shareable_text(note, [source]) for note in (f"From {source}.", *observed.notes)]
        pulses = self._study.pulses
        result = Result(self._model, self._equations, options, quantities, dated, times, groups, pulses)
        layout = result.layout(notes)
        lost = [f'"{each.sample.label}"' for each in groups if each.estimate is None]
        unfitted = f"These groups could not be fitted, and hold NaN: {first_few(lost)}." * bool(lost)
        if caution := " ".join(filter(None, [observed.caution, unfitted])):
            layout.attrs["group_caution"] = caution
        if caution := result.caution():
            layout.attrs["fit_caution"] = caution
        return layout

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
        self, attempts: list[Attempt], quantities: list[str], notes: list[str]
    ) -> list[Attempt]:
        """These fits or, if the place of time 0 has bent any of them, fits from each first reading."""
        unbounded = [name for name in self._free if name not in self._options.bounds]
        starters = starting_values(self._equations, quantities, unbounded)
        if not starters or self._method.last_time:
            notes += far_origin_note([each.sample for each in attempts])
            return attempts
        moved = [
            self._attempt(from_first_reading(each.sample), quantities, False)
            if each.sample.times[0]
            else each
            for each in attempts
        ]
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
            start = fits.moment(sample.origin) if dated else None
            study = self._study.with_settings({"parameters": fixed, "time": {"start": start, "end": last}})
            predictor = Predictor(study, self._model, self._data, quantities, self._free)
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
