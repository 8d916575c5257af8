"""Aim a step just past the time at which a delayed argument will leave its piece of the past.

Any step can be cut there, but the states at a cut come from its polynomials, which are less accurate than
its end. Those have also been bent by reads far beyond the piece.
"""

import math

from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.events.switches import Switches
from cafetal.kernels.output.traces import Traces
from cafetal.kernels.steppers.base import Block, States, Step

#: A cut within this fraction of a step owes nothing to the rest of it.
_EARLY = 1e-3
#: The fraction of a step over which a delayed argument's speed is measured.
_PROBE = 1e-3
#: The fraction by which a step is aimed beyond an exit that is foreseen, and beyond one that has been found.
_PAST_FORESEEN, _PAST_FOUND = 1 / 64, 1e-7


class Approach:
    """Where the pace dies away at the end of a piece, that piece cannot be carried on by own time at all. So
    if the pace changes within steps, a step that went beyond an exit is taken again."""

    def __init__(self, block: Block, switches: Switches) -> None:
        self._block, self._switches = block, switches
        self._retry = None if block.system.steady_pace else block.code.variable(block.code.lanes(math.inf))

    def longest_step(self, length: Vector, states: States, slopes: States | None) -> Vector:
        """Or inf, if a step of this length needs no limit."""
        block = self._block
        code, system, clock, field = block.code, block.system, block.clock, block.field
        assert system.delays
        assert field.varying_history
        if self._retry:
            return self._retry.get()
        longest, arguments = code.lanes(math.inf), system.delays.arguments
        if slopes is None:
            return longest
        roots, probe, side = [each.course.value for each in arguments], length * _PROBE, clock.side(clock.now)
        here = field.evaluate(
            [*roots, *(each.used for each in arguments)], clock.now, side, states.__getitem__
        )
        there = field.evaluate(
            roots, clock.now + probe, side, lambda row: slopes[row].fma(probe, states[row])
        )
        for argument, now, later, used in zip(arguments, here, there, here[len(arguments) :], strict=False):
            time, moved = now.as_float(), later.as_float() - now.as_float()
            low, high = field.varying_history.limits(argument, time)
            until = (high.where(moved > 0.0, low) - time) * (probe * (1 + _PAST_FORESEEN) / moved)
            longest = longest.at_most(
                until.where((used.as_float() != 0.0) & (until > _EARLY * length), math.inf)
            )
        return longest

    def stands(self, step: Step, traces: Traces, moved: Vector) -> Vector:
        """Which of the steps that would be accepted need not be taken again."""
        if not self._retry:
            return moved
        until, slack = self._switches.first_exit(step, traces, moved), self._block.clock.slack(step.stop)
        beyond = (until > _EARLY * step.length) & (until.fma(1 + 10 * _PAST_FOUND, 4.0 * slack) < step.length)
        self._retry.set((until * (1 + _PAST_FOUND)).where(beyond, math.inf))
        return moved & ~beyond
