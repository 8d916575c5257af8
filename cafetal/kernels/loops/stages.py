"""Dormand and Prince's stages, for states that are in memory."""

from collections.abc import Iterable, Sequence

import numpy as np

from cafetal.kernels.clock import SLACK, Span
from cafetal.kernels.loops.block import Block
from cafetal.kernels.loops.instant import Instant
from cafetal.kernels.loops.memory import Row, elements
from cafetal.kernels.polynomials import value_at
from cafetal.kernels.simd.vectors import Operand, Vector, weighted_sum
from cafetal.kernels.steppers.dormand_prince import ERROR, QUARTIC, STAGES, TIMES
from cafetal.kernels.system import Expression, in_order


def _between_weights() -> list[list[float]]:
    """For each stage, its weight within a step as a polynomial in the share of the step that has gone by."""
    first, last, rise, bulge = np.eye(7)[0], np.eye(7)[6], np.array([*STAGES[-1], 0]), np.array(QUARTIC)
    cube = first + last - 2 * rise
    return np.transpose([0 * rise, first, rise - first - cube + bulge, cube - 2 * bulge, bulge]).tolist()


class Stages:
    def __init__(self, block: Block) -> None:
        self._block = block
        self.slopes = [block.row_of_states(0.0) for _ in ERROR]
        self.after, self._between = block.row_of_states(), block.row_of_states()

    def restart(self, mask: Vector) -> None:
        """After a jump, the slope that the last step ended with no longer holds."""
        clock, first, spare = self._block.clock, *self.slopes[:2]
        self._rates(self._block.states, spare, clock.now, clock.side(clock.now))
        with elements(self._block.code, first.size) as index:
            first.set(index, spare.get(index), where=mask)

    def attempt(self, span: Span) -> None:
        start, stop, length = span
        side = -self._block.clock.side(stop)
        moments = [(length.fma(share, start), side.lift(0.0)) for share in TIMES]
        moments += [(stop, side.where(length > -2.0 * side, 0.0))] * 2
        for weights, slope, moment in zip(STAGES, self.slopes[1:], moments, strict=True):
            self._combine(self.after, weights, length, [(0, self.after.size)])
            self._rates(self.after, slope, *moment)

    def creep(self, span: Span) -> Vector:
        """A branch that a switch holds may be undefined beyond its threshold, as a root is. A straight step
        too short to matter then crosses it. Gives the members that take one."""
        code, states, first = self._block.code, self._block.states, self.slopes[0]
        broken = code.variable(code.truth(False).spread(code.width))
        if not (self._block.held or any(state.edges for state in self._block.system.states)):
            return broken.get()
        with code.when(instant := self._block.clock.running & (span.length <= SLACK * span.start), rare=True):
            with elements(code, first.size) as index:
                broken.set(broken.get() | (instant & ~self.error(index, span.length).is_finite()))
            with elements(code, first.size) as index:
                for slope in self.slopes[1:]:
                    slope.set(index, first.get(index), where=broken.get())
                self.after.set(
                    index, first.get(index).fma(span.length, states.get(index)), where=broken.get()
                )
        return broken.get()

    def error(self, index: Vector, length: Vector) -> Vector:
        return length * weighted_sum(ERROR, (slope.get(index) for slope in self.slopes))

    def between(self, span: Span, time: Vector, terms: Iterable[Expression] | None = None) -> Row:
        """The states at a time within the step: all, or those that some terms read."""
        system, gone = self._block.system, time - span.start
        share = (gone / span.length).where(gone > 0.0, 0.0)
        weights = [
            value_at([*map(share.lift, each)], share) if any(each) else 0.0 for each in _between_weights()
        ]
        parts = [(0, self._between.size)]
        if terms is not None:
            rows = [system.rows[each.label] for each in in_order(terms) if each.op == "state"]
            parts = [(system.starts[row], system.starts[row + 1]) for row in rows]
        self._combine(self._between, weights, span.length, parts)
        return self._between

    def _combine(
        self, target: Row, weights: Sequence[Operand], length: Vector, parts: Iterable[tuple[int, int]]
    ) -> None:
        for first, last in parts:
            with elements(self._block.code, last - first) as place:
                index = place + first
                slope = weighted_sum(weights, (each.get(index) for each in self.slopes))
                target.set(index, slope.fma(length, self._block.states.get(index)))

    def _rates(self, states: Row, slopes: Row, time: Vector, side: Vector) -> None:
        block, code = self._block, self._block.code

        def write(source: Vector, target: Vector, time: Vector, side: Vector) -> list[Vector]:
            rows = (
                block.state(row, Row(code, target, slopes.size)) for row in range(len(block.system.states))
            )
            Instant(block, Row(code, source, states.size), time, side).store(block.system.rates, rows)
            return []

        code.call("rates", write, *(code.whole(0).lift(each.start) for each in (states, slopes)), time, side)
