"""The spot check: solve a few members again, far more finely, and compare what the study asked for.

It finds what no step's own error can show, such as errors that chaos magnifies. Beside a scattered sample
it takes the members with extreme results, and some of those that were solved in each unusual way.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cafetal.ensembles.notable import Candidate, Notable, extremes, first_of
from cafetal.io.layout import Attribute
from cafetal.kernels.launch import Outcome
from cafetal.kernels.status import Status
from cafetal.models.declaration import Solver
from cafetal.simulation.check_of_means import compare_means
from cafetal.simulation.integrator import Integration, Integrator
from cafetal.simulation.launcher import Finer
from cafetal.simulation.methods import stepper_of
from cafetal.studies.population import Population

SAMPLE = 16
#: The extreme members are taken of at most this many results.
_MOST_RESULTS = 8
#: As a fraction of the run, how far a jump may be misplaced.
_NEAR_A_JUMP = 1e-6
#: An error above this is poor. Methods of first order are held to less.
POOR, POOR_FOR_EULER = 1e-3, 0.02
#: A value is judged against itself, down to this fraction of the size that its term reaches.
_DEPTH = 1e-2
#: The first trickle out of a chain has no right digit by Euler's method, and needs none.
_EULER_DEPTH = 1e-2
#: A term that stays this far below all others, such as a bell that is never reached, is as good as 0.
_NOTHING = 1e-18
_GOLDEN = (5**0.5 - 1) / 2


class SpotCheck(NamedTuple):
    error: float
    members: int  # that were compared
    limit: float  # above which the error is poor
    of_means: bool

    @classmethod
    def unmade(cls, solver: Solver) -> "SpotCheck":
        stepper = stepper_of(solver.method)
        return cls(np.nan, 0, POOR_FOR_EULER if stepper.first_order or stepper.leaps else POOR, stepper.leaps)

    def attributes(self) -> dict[str, Attribute]:
        kind: dict[str, Attribute] = {"checked_by": "means"} if self.of_means else {}
        return {
            "checked_error": self.error,
            "checked_members": self.members,
            "checked_limit": self.limit,
        } | kind


def worth_checking(integration: Integration) -> Notable:
    """Of one batch. A member that failed holds NaN, and is passed over."""
    outcome, found = integration.outcome, dict[str, Candidate]()
    groups = (outcome.finals, outcome.peaks, outcome.integrals, outcome.times_above, outcome.times_reached)
    results = [*(row for group in groups for row in group), *(curve[:, -1] for curve in outcome.curves)]
    for place in range(0, len(results), -(-len(results) // _MOST_RESULTS) or 1):
        found |= extremes(f"result {place}", results[place])
    paths = {**integration.paths, "fired": (outcome.fired == 1).any(axis=0)}
    for name, taken in paths.items():
        if not taken.any():
            continue
        found |= first_of(name, taken & (integration.status == Status.OK))
        found |= extremes(name, np.where(taken, results[0], np.nan)) if results else {}
    return found


def spot_check(
    integrator: Integrator, population: Population, solver: Solver, end: float, notable: Iterable[int]
) -> SpotCheck:
    if not population.has_weather:
        return SpotCheck.unmade(solver)
    if stepper_of(solver.method).leaps:
        members = np.resize(_sample(population.size), SAMPLE)
        error, runs = compare_means(integrator, population, solver, end, members)
        return SpotCheck.unmade(solver)._replace(error=error, members=runs)
    indices = np.unique(
        [*_sample(population.size), *(each for each in notable if 0 <= each < population.size)]
    )
    values = population.values_at(indices)
    usual = integrator.integrate(values, population.valid(values, len(indices)))
    finer = Finer(_finer(solver), usual.halvings)
    fine = integrator.integrate(values, usual.status == Status.OK, finer)
    # A member that is too much work to solve finely has not been shown wrong.
    judged = (usual.status == Status.OK) & ~np.isin(
        fine.status, (Status.TOO_MANY_STEPS, Status.STEP_TOO_LONG)
    )
    if not judged.any():
        return SpotCheck.unmade(solver)
    unmade, borrowed = SpotCheck.unmade(solver), _EULER_DEPTH if solver.method == "euler" else _NOTHING
    gaps = np.abs(usual.outcome.curves - fine.outcome.curves)

    def worst() -> float:
        differences = _differences(usual.outcome, fine.outcome, gaps, end, borrowed)
        return float(np.where(fine.status == Status.OK, differences, 1.0)[judged].max())

    if gaps.size and worst() > unmade.limit:
        # Where a saved time lies on a jump, the least error decides which side of it is saved.
        for shift in (-_NEAR_A_JUMP * end, _NEAR_A_JUMP * end):
            beside = integrator.integrate(values, judged, finer._replace(shift=shift)).outcome.curves
            np.fmin(gaps, np.abs(usual.outcome.curves - beside), out=gaps)
    return unmade._replace(error=worst(), members=int(judged.sum()))


def _sample(size: int) -> np.ndarray:
    """The first and last, and others that are scattered so as not to line up along a grid."""
    if size <= SAMPLE:
        return np.arange(size)
    scattered = (np.arange(SAMPLE - 1) * _GOLDEN % 1 * size).astype(np.int64)
    return np.unique([*scattered, size - 1])


def _finer(solver: Solver) -> Solver:
    if stepper_of(solver.method).adaptive:
        changes = {
            "tolerance": max((solver.tolerance or 0) * 1e-3, 1e-17),
            "absolute_tolerance": solver.absolute_tolerance and solver.absolute_tolerance * 1e-3,
            "step": (solver.step or 0) / 3,
            "max_steps": 4 * (solver.max_steps or 0),
        }
        return solver.model_copy(update=changes)
    shorter = 8 if solver.method == "euler" else 2  # either takes most of the error away
    return solver.model_copy(update={"step": (solver.step or 0) / shorter})


def _differences(usual: Outcome, fine: Outcome, gaps: np.ndarray, end: float, borrowed: float) -> np.ndarray:
    """Each member's worst relative difference. The time of a flat peak is arbitrary, so its height counts.

    `gaps` has the differences of the curves. No value is judged against less than the `borrowed` share of
    the largest term's size.
    """

    def values(outcome: Outcome, curves: np.ndarray) -> np.ndarray:
        heights = np.abs(curves).max(axis=2, initial=0.0)
        return np.concatenate([outcome.finals, outcome.peaks, outcome.integrals / end, heights])

    def times(outcome: Outcome) -> np.ndarray:
        return np.concatenate([outcome.times_above, np.nan_to_num(outcome.times_reached, nan=end)])

    sizes = np.nan_to_num(fine.sizes, posinf=0.0)
    least = np.maximum(_DEPTH * sizes, borrowed * sizes.max(axis=0, initial=0.0))
    differences = np.abs(values(usual, gaps) - values(fine, 0 * fine.curves))
    with np.errstate(all="ignore"):
        fractions = differences / np.maximum(np.abs(values(fine, fine.curves)), least + 1e-300)
    lateness = np.abs(times(usual) - times(fine)) / end
    return np.minimum(np.concatenate([fractions, lateness]).max(axis=0, initial=0.0), 1e3)
