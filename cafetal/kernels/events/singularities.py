"""Cross the points at which a rate is undefined or unbounded, though the solution is continuous."""

import dataclasses
from collections.abc import Callable

from cafetal.kernels.clock import SLACK
from cafetal.kernels.codegen.simd.functions import sqrt
from cafetal.kernels.codegen.simd.vectors import Vector, all_of, smallest
from cafetal.kernels.control import End, all_finite
from cafetal.kernels.polynomials import Polynomial
from cafetal.kernels.steppers.base import Block, States, Step
from cafetal.kernels.task import Ending

#: As a fraction of the time. A member whose steps must be shorter takes arc-length steps.
SHORTEST_STEP = 2.0**-42
#: Of a state's size, the most that one arc-length step may move it.
_LONGEST_ARC = 1e-5
#: At a pole they never end.
_MOST_ARCS = 1e5


def stopped_at_edge(before: Vector, after: Vector, edge: Vector, allowed: Vector) -> Vector:
    """A state that has passed the edge of a root's range by no more than its error is put on that edge."""
    crossed = ((before > edge) & (after < edge)) | ((before < edge) & (after > edge))
    return edge.where(crossed & (abs(after - edge) <= allowed), after)


class Singularities:
    """For steppers that estimate their error. A series that breaks down hands its member to one of those."""

    def __init__(self, block: Block, end: End) -> None:
        self._block, self._end = block, end
        self._arcs = block.code.cell(block.code.lanes(0.0)) if block.system.arc_steps else None

    def crossed(self, step: Step, cramped: Vector) -> tuple[Step, Vector]:
        """The step, or a straight one in its place; and the members that take a straight one. Those that are
        `cramped` have been asked for the shortest step."""
        straight, length = self._undefined_ahead(step), step.length
        if self._arcs:
            length = self._arc_duration(step).where(cramped, length)
            straight |= cramped
            self._arcs.add(1.0, where=cramped)
            self._end(self._arcs.get() > _MOST_ARCS, Ending.STUCK)
            stop = (step.start + length).where(cramped, step.stop)
            step = dataclasses.replace(
                step, stop=stop, length=(stop - step.start).where(cramped, step.length)
            )
        moves = zip(step.before, step.first_slopes, step.after, strict=True)
        after = [slope.fma(length, before).where(straight, usual) for before, slope, usual in moves]
        errors = [each.where(~straight, 0.0) for each in step.errors]
        curve = _straightened(step, straight)
        return dataclasses.replace(
            step, after=self._within_roots(step, after), errors=errors, curve=curve
        ), straight

    def _undefined_ahead(self, step: Step) -> Vector:
        """Near a point where the rates stop being defined, such as the root of a stock that runs out, trial
        stages fall beyond it. Gives those members whose straight step would be too short to matter."""
        code, clock, sizes = self._block.code, self._block.clock, self._block.sizes
        creeping = code.variable(code.no_lanes())
        broken = clock.running & ~all_finite(step.errors, step.start)
        with code.when(broken, rare=True):
            self._end(broken & ~all_finite(step.first_slopes, step.start), Ending.NONFINITE)
            instant = step.length <= SLACK * step.start
            for row, (state, slope) in enumerate(zip(step.before, step.first_slopes, strict=True)):
                broken &= instant | all_of([abs(step.length * slope) <= sizes.allowed(row, abs(state))])
            creeping.set(broken)
        return creeping.get()

    def _arc_duration(self, step: Step) -> Vector:
        """Where a slope is all but infinite, an Euler step is limited by how far the states move. Its error
        is then like one in the time, of less than the shortest step. Rounding may leave the clock unmoved."""
        tolerance, length = self._block.task.number("tolerance"), step.length
        reach = (0.1 * sqrt(tolerance)).at_most(_LONGEST_ARC) / tolerance
        for row, (state, slope) in enumerate(zip(step.before, step.first_slopes, strict=True)):
            length = smallest([length, reach * self._block.sizes.allowed(row, abs(state)) / abs(slope)])
        return length

    def _within_roots(self, step: Step, after: States) -> States:
        task, sizes, stopped = self._block.task, self._block.sizes, list(after)
        for row, state in enumerate(self._block.system.states):
            for edge in map(task.constant, state.edges):
                travel = step.first_slopes[row] * self._block.clock.slack(step.start)
                allowed = sizes.allowed_with_clock_error(row, abs(step.before[row]), 2.0 * travel)
                stopped[row] = stopped_at_edge(step.before[row], stopped[row], edge, allowed)
        return stopped


def _straightened(step: Step, straight: Vector) -> Callable[[int], Polynomial]:
    def curve(row: int) -> Polynomial:
        state, slope, *rest = step.curve(row)
        return [
            state,
            step.first_slopes[row].where(straight, slope),
            *(each.where(~straight, 0.0) for each in rest),
        ]

    return curve
