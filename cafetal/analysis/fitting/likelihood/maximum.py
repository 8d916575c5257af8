"""The most likely parameters of one or many groups, with a parametric bootstrap and any profiles."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from cafetal.analysis.fitting import open_ended
from cafetal.analysis.fitting.least_squares import UNSETTLED
from cafetal.analysis.fitting.likelihood import predictions
from cafetal.analysis.fitting.likelihood.errors import Errors, standard_errors
from cafetal.analysis.fitting.likelihood.function import Likelihood
from cafetal.analysis.fitting.likelihood.profiles import profile
from cafetal.analysis.fitting.likelihood.scoring import FINE, REFIT, Climb, Scoring
from cafetal.analysis.fitting.likelihood.search import search
from cafetal.analysis.fitting.options import FitOptions
from cafetal.analysis.fitting.predictor import NoFit
from cafetal.analysis.fitting.resuming import SavedWork
from cafetal.analysis.fitting.space import Space
from cafetal.analysis.fitting.uncertainty import Estimate
from cafetal.analysis.fitting.workers import Workers
from cafetal.ir import nodes

_REPLICATES_AT_ONCE = 2**13
#: The most likely variance is too small by the ratio of parameters to readings (Neyman & Scott 1948). That is
#: worth a warning if it is more than this, and more than the variance's standard error.
_HARMLESS_BIAS = 0.03


def maximum_likelihood(
    likelihood: Likelihood, shared: list[str], options: FitOptions, workers: Workers, saved: SavedWork
) -> list[Estimate]:
    """One estimate for each group. What concerns them all is noted in the first."""
    samples, names = likelihood.samples, likelihood.names
    size = max(float(np.nanmax(np.abs(each.values))) for each in samples) or 1.0
    space = Space(likelihood.blocks[0].predictor, options.bounds, size, float(samples[0].times[0]))
    scoring = Scoring(likelihood, space, np.array([name in shared for name in names]))
    count = len(shared) + (len(names) - len(shared)) * len(samples)
    if (points := sum(int(each.seen.sum()) for each in samples)) <= count:
        raise NoFit(f"too few points: {points}, for {count} values to estimate. Share or fix a parameter.")
    searching, random = np.random.default_rng(options.seed).spawn(2)
    best = _settled(
        scoring, _recalled(saved, "search", functools.partial(search, scoring, options.starts, searching))
    )
    errors = standard_errors(scoring, best, options.level)
    bootstrap = _Bootstrap(scoring, best, errors, points, options.bootstrap, random)
    refits = bootstrap.refits(random, workers, saved)
    numbers, draws = space.numbers(best.u[0]), space.numbers(refits.u)
    estimates = predictions.estimates(likelihood, numbers, draws, options, workers, bootstrap.widening)
    total = float(best.total[0])
    for group, estimate in enumerate(estimates):
        estimate.errors = dict(zip(names, errors.errors[group] * space.slopes(best.u[0, group]), strict=True))
        estimate.scores = {"log_likelihood": total, "aic": 2 * (count - total)}
        _note_doubts(estimate, space, best.u[0, group], Errors(*(each[group] for each in errors)))
    first = estimates[0]
    if not best.converged[0]:
        first.cautions.append(UNSETTLED)
    if (stalled := np.count_nonzero(~refits.converged)) > 0.05 * options.bootstrap:
        first.cautions.append(f"{stalled} replicates did not converge, so the intervals may be too narrow.")
    is_biased = 1 - bootstrap.freedom / points > max(_HARMLESS_BIAS, np.sqrt(2 / points))
    if len(samples) > 1 and bootstrap.is_widened and is_biased:
        first.cautions.append(
            "Each group has few readings for its own parameters, so the scatter is underestimated. The "
            "errors' parameters are biased, and standard errors and profiles are too narrow. Share more "
            "parameters, or give priors."
        )
    for name in options.profile:
        index = names.index(name)
        found = profile(scoring, best, index, errors.errors[0, index], options.level)
        if found.log_likelihoods.max() > total + 0.01:
            first.cautions.append(
                f"The profile of {name} found a better fit. Raise --starts, or use --bound."
            )
        for estimate in estimates:
            estimate.profiles[name], estimate.intervals[name] = found, found.interval
    return estimates


def _recalled(saved: SavedWork, key: str, work: Callable[[], Climb]) -> Climb:
    if arrays := saved.load(key):
        return Climb(**arrays)
    saved.save(key, (found := work())._asdict())
    return found


def _settled(scoring: Scoring, best: Climb) -> Climb:
    """The best point again, once fixed steps are short enough near it."""
    for block, groups, _ in scoring.likelihood.spans():
        block.predictor.settle(scoring.space.values(best.u[0, groups][:1]), block.samples[0].times)
    is_same = np.array_equal(scoring.height(best.u), best.log_likelihood)
    return best if is_same else scoring.climb(best.u, FINE)


class _Bootstrap:
    """Refits to readings drawn about the best fit.

    The most likely errors are too small, and uncertain. So where they were estimated, each replicate's
    variance is multiplied by n / chi^2, which for a linear model gives the intervals of Student's t.
    """

    def __init__(
        self,
        scoring: Scoring,
        best: Climb,
        errors: Errors,
        points: int,
        count: int,
        random: np.random.Generator,
    ) -> None:
        self._scoring, self._best, likelihood = scoring, best, scoring.likelihood
        series = likelihood.series.values()
        of_errors = set(nodes.names([each.parameter for each in series], "parameter"))
        of_curves = np.array([name not in of_errors for name in likelihood.names])
        self.freedom = points - int(np.where(scoring.shared, 1, scoring.groups)[of_curves].sum())
        estimated = [
            any(name in likelihood.names for name in nodes.names([each.parameter], "parameter"))
            for each in series
        ]
        self.is_widened = any(estimated)
        #: (replicate, series)
        self.widening = np.where(estimated, points / random.chisquare(self.freedom, (count, 1)), 1.0)
        # Far out on an open side there is no slope to follow back, so half start at the limit.
        self._starts = np.stack([best.u[0], np.where(errors.sides == 0, best.u[0], errors.limits)])

    def refits(self, random: np.random.Generator, workers: Workers, saved: SavedWork) -> Climb:
        scoring, count = self._scoring, len(self.widening)
        numbers, size = scoring.space.numbers(self._best.u), max(1, _REPLICATES_AT_ONCE // scoring.groups)
        likelihood, parts = scoring.likelihood, [Climb(*(each[:0] for each in self._best))]
        moments = [
            block.moments(likelihood.named(numbers[:, groups])) for block, groups, _ in likelihood.spans()
        ]
        for at in range(0, count, size):
            widening = self.widening[at : at + size]
            readings = np.concatenate([predictions.drawn(each, widening, random) for each in moments], axis=2)
            starts = self._starts[(at + np.arange(len(widening))) % 2]
            refit = functools.partial(scoring.climb, starts, REFIT, None, readings)
            parts.append(_recalled(saved, f"replicates from {at}", refit))
            workers.tell(f"{at + len(widening):,} of {count:,} replicates")
        return Climb(*map(np.concatenate, zip(*parts, strict=True)))


def _note_doubts(estimate: Estimate, space: Space, u: np.ndarray, errors: Errors) -> None:
    limits = space.numbers(errors.limits)
    for index in np.flatnonzero(errors.sides):
        name, limit, side = space.names[index], limits[index], errors.sides[index]
        estimate.intervals[name] = open_ended.one_sided(limit, side, *space.limits[index])
        estimate.notes.append(open_ended.open_ended_note(name, limit, side))
    if hidden := list(itertools.compress(space.names, np.isinf(errors.errors) & (errors.sides == 0))):
        estimate.notes.append(
            f"The data do not decide {' and '.join(hidden)}: other values fit as well. Fix one."
        )
    for name in itertools.compress(space.names, ((u <= space.low) | (u >= space.high)) & (errors.sides == 0)):
        estimate.notes.append(f"{name} is at its bound, so its standard error is only a guide.")
