"""Judge the members that a kernel has run, and say what is next for those with some trouble."""

from collections.abc import Iterator

import numpy as np

from cafetal.compiler.jacobians import TooDense
from cafetal.kernels.launch import Outcome
from cafetal.kernels.status import Status
from cafetal.kernels.steppers.rosenbrock import Rosenbrock
from cafetal.kernels.task import Ending
from cafetal.models.declaration import Solver
from cafetal.simulation import retries, settings
from cafetal.simulation.kernels import Kernels
from cafetal.simulation.methods import stepper_of
from cafetal.simulation.retries import Flaw, RetryOptions, SolverAttempt

#: Steps in the longest lag, times the states that are read with a lag.
MAX_RING = 2**20
#: A state is below its minimum when it is so by more than this fraction of its largest size.
_ROUNDING = 1e-9


def health_limits(solver: Solver) -> tuple[float, float, float]:
    """The largest ending, error and deficit of a member that has no trouble."""
    stepper = stepper_of(solver.method)
    tolerance = settings.EULER_TOLERANCE if stepper.first_order else solver.tolerance or 0.0
    return 0.0, tolerance, max(_ROUNDING, 10 * tolerance if stepper.adaptive else 0)


class Verdicts:
    def __init__(self, kernels: Kernels, solver: Solver, most_halvings: np.ndarray) -> None:
        self._kernels, self._solver, self._most_halvings = kernels, solver, most_halvings
        self._stepper = stepper_of(solver.method)

    def of(
        self, attempt: SolverAttempt, chosen: np.ndarray, outcome: Outcome
    ) -> Iterator[tuple[np.ndarray, SolverAttempt | Status]]:
        """What is next for each group of the members that have some trouble."""
        _, tolerance, rounding = health_limits(self._solver)
        limit = (
            settings.EULER_LIMIT
            if self._stepper.first_order
            else max(tolerance, settings.CHOSEN_STEP_TOLERANCE)
        )
        health = outcome.rows[:3] if len(chosen) == len(outcome.ending) else outcome.rows[:3, chosen]
        if (
            not health[0].any()
            and health[1].max(initial=0.0) <= tolerance
            and health[2].max(initial=0.0) <= rounding
        ):
            return
        ending, error, deficit = outcome.rows[:3, chosen]
        explained = 1e-2 if self._stepper.adaptive else np.where(error > tolerance, np.inf, 10 * error)
        # A step that is too long may be all that took a lag out of its bounds.
        doubtful = np.isin(ending, (Ending.LAG_TOO_LONG, Ending.LAG_NEGATIVE)) & (error > limit)
        troubles = np.select(
            [
                (ending > 0) & ~doubtful,
                ~(error <= limit),
                deficit > np.maximum(rounding, explained),
                deficit > rounding,
                error > tolerance,
            ],
            [ending, Flaw.WRONG, Flaw.NEGATIVE, Flaw.BARELY_NEGATIVE, Flaw.INEXACT],
        )
        system = self._kernels.of(attempt.variant).system
        mendable = not self._stepper.first_order or any(state.checked for state in system.states)
        may_halve = mendable & (self._most_halvings[chosen] > attempt.halvings)
        program = self._kernels.program_with_stages
        ring = retries.FIRST_RING * retries.RING_GROWTH**attempt.ring_growths * program.stored
        # A pulse must not fire late, so its condition is always searched for. So is all that moves a moment.
        has_switches = system.located and not system.delays and all(each.time for each in system.pulses)
        for trouble in np.unique(troubles[troubles > 0]):
            for halving in (False, True):
                if (members := chosen[(troubles == trouble) & (may_halve == halving)]).size:
                    options = RetryOptions(
                        halving,
                        ring * retries.RING_GROWTH <= MAX_RING,
                        has_switches,
                        lambda: bool(program.sliding(attempt.but(stages=()).variant).motion),
                        lambda: self._can_be_implicit(attempt),
                    )
                    yield members, retries.next_attempt(attempt, int(trouble), options)

    def _can_be_implicit(self, attempt: SolverAttempt) -> bool:
        try:
            return bool(self._kernels.of(attempt.but(stepper=Rosenbrock, order=0, stages=()).variant))
        except TooDense:
            return False
