"""The spot check of random steps: run a few members' parameters many times, with the step and with half of
it, and compare the means. Only what chance cannot explain counts as error."""

import math

import numpy as np

from cafetal.kernels.launch import Outcome
from cafetal.kernels.status import Status
from cafetal.models.declaration import Solver
from cafetal.simulation.integrator import Integrator
from cafetal.simulation.launcher import Finer
from cafetal.studies import sampling
from cafetal.studies.population import RANDOM_SEED, Population, Values, of_members

#: Of each member's parameters, at each step.
_FEWEST_RUNS, _MOST_RUNS = 8, 128
#: The check may take this long, or this fraction of the study's time.
_SECONDS, _FRACTION = 1.0, 0.05
#: A difference must be this many standard errors beyond the largest that chance is likely to give.
_MARGIN = 1.5


def compare_means(
    integrator: Integrator, population: Population, solver: Solver, end: float, members: np.ndarray
) -> tuple[float, int]:
    """The error as a fraction of a result's size, and how many runs were compared at each step."""
    values, seconds = population.values_at(members), integrator.seconds(population.probe())
    affordable = max(_SECONDS / seconds, _FRACTION * population.size) / (3 * len(members))
    runs = int(np.clip(affordable, _FEWEST_RUNS, _MOST_RUNS))
    half = Finer(solver.model_copy(update={"step": (solver.step or 0) / 2}), np.zeros(runs, np.int8))
    differences, variances = [], []
    for place in np.flatnonzero(population.valid(values, len(members))).tolist():
        usual, fine = (
            _results(integrator, _repeated(values, place, runs, finer), runs, finer, end)
            for finer in (None, half)
        )
        if min(usual[0].shape[1], fine[0].shape[1]) < _FEWEST_RUNS:
            continue
        compared = [_compared(*pair) for pair in zip(usual, fine, strict=True)]
        differences.append(np.concatenate([each[0] for each in compared]))
        variances.append(np.concatenate([each[1] for each in compared]))
    if not (count := len(differences)):
        return math.nan, 0
    gaps = np.abs([*differences, np.mean(differences, axis=0)])
    errors = np.sqrt([*variances, np.mean(variances, axis=0) / count])
    by_chance = (math.sqrt(2 * math.log(max(gaps.size, 1))) + _MARGIN) * (1 + 8 / runs)
    # The method has first order, so half the step leaves half the error.
    return 2 * float((gaps - by_chance * errors).max(initial=0.0)), count * runs


def _repeated(values: Values, place: int, runs: int, finer: Finer | None) -> Values:
    seeds = sampling.uniforms("random", place, f"check {finer is None}", 0, np.arange(runs), 0)
    return {**of_members(values, np.full(runs, place), 0), RANDOM_SEED: seeds}


def _results(
    integrator: Integrator, values: Values, runs: int, finer: Finer | None, end: float
) -> list[np.ndarray]:
    """Of the runs that ended well, by result, run and time."""
    integration = integrator.integrate(values, np.ones(runs, bool), finer)
    outcome: Outcome = integration.outcome
    reached = np.nan_to_num(outcome.times_reached, nan=end)
    summaries = np.concatenate(
        [outcome.finals, outcome.peaks, outcome.integrals, outcome.times_above, reached]
    )
    return [each[:, integration.status == Status.OK] for each in (summaries[..., None], outcome.curves)]


def _compared(usual: np.ndarray, fine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The difference of the means and its variance, in units of each result's largest typical size."""
    sizes = np.sqrt(np.maximum(*((each**2).mean(axis=1) for each in (usual, fine))))
    unit = np.maximum(sizes.max(axis=1, keepdims=True, initial=0.0), 1e-150)
    variance = sum(each.var(axis=1, ddof=1) / each.shape[1] for each in (usual, fine))
    return np.ravel((usual.mean(axis=1) - fine.mean(axis=1)) / unit), np.ravel(variance / unit**2)
