"""Fit each group apart, by least squares or by a built-in model's own method."""

import numpy as np

from cafetal.analysis.fitting.counts import Binomial, NegativeBinomial, Poisson
from cafetal.analysis.fitting.evaluation import GroupFit, add_scatter
from cafetal.analysis.fitting.observations import Observations, Sample
from cafetal.analysis.fitting.options import choose_free
from cafetal.analysis.fitting.origin import (
    Attempt,
    far_origin_note,
    from_first_reading,
    from_one_interval_earlier,
    is_bent,
    starting_values,
)
from cafetal.analysis.fitting.predictor import NoFit, Predictor, ZeroAtStart
from cafetal.analysis.fitting.problem import FitProblem, Fitted
from cafetal.analysis.fitting.scatter import Lognormal, Normal
from cafetal.analysis.fitting.uncertainty import Refit
from cafetal.analysis.fitting.workers import Workers
from cafetal.models.declaration import Described

_SCATTERS: dict[str, type[Normal]] = {
    "normal": Normal,
    "lognormal": Lognormal,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "binomial": Binomial,
}


class MethodFit:
    def __init__(self, problem: FitProblem) -> None:
        self._problem, self._equations = problem, problem.equations
        self._method, self._options = problem.method, problem.options
        self._free = choose_free(problem.options, problem.method, problem.equations.model)

    def run(self, samples: list[Sample], observed: Observations, dated: bool, workers: Workers) -> Fitted:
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
        return Fitted(groups, self._equations, described, options.method, options.errors, [])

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
            study = self._problem.study_until(last, fixed, sample.origin if dated else None)
            curves = [self._equations.quantities[name].value for name in quantities]
            predictor = Predictor(study, self._problem.model, self._problem.data, curves, self._free)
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
