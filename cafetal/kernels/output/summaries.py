"""Peaks, means and times above a level, found between steps from the terms' polynomials.

A lane only ever changes under its own mask, so no member's result depends on its neighbours.
"""

import math
from collections.abc import Callable

from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.variables import KernelVariable
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.formulas import Formulas
from cafetal.kernels.output.traces import Trace, Traces
from cafetal.kernels.polynomials import (
    Polynomial,
    derivative,
    first_fall,
    integral,
    most_travel,
    rounding_margin,
    summit,
)
from cafetal.kernels.steppers.base import Block, States, Step

_MOST_CROSSINGS = 32  # in one step
#: Peaks that differ by less than these fractions are equal, and the first counts.
_EQUAL_SUMMITS, _EQUAL_AT_JUMPS = 1e-7, 1e-11


class Peak:
    """To find a summit costs a whole vector's work, however few lanes have one. So a step that may hold one
    is put by, and searched when its member has another, or at the end."""

    def __init__(self, code: Code, busy: bool, length: int) -> None:
        """A `busy` one sees a value at every turn, and no curves. For a list, use it element by element."""
        self._code, self._zero = code, code.lanes(0.0, length)
        cell, lowest = code.cell, code.lanes(-math.inf, length)
        keep = code.variable if busy else cell
        self.value, self.time = keep(lowest), keep(self._zero)
        self._waiting, self._start, self._length = (
            cell(code.no_lanes(length)),
            cell(self._zero),
            cell(self._zero),
        )
        self._curve: list[KernelVariable] = []
        self._sampled = False
        #: What a later value must exceed to take the time from an earlier peak.
        self._bar = None if busy else cell(lowest)

    def see(self, time: Vector, value: Vector, mask: Vector, may_be_nan: bool = True) -> None:
        higher = value > self.value.get()
        higher = mask & (higher | (value != value) if may_be_nan else higher)
        self.value.set(value, where=higher)
        self.time.set(time, where=higher & (value > self._bar.get()) if self._bar else higher)

    def see_before_jump(self, time: Vector, value: Vector, mask: Vector) -> None:
        self.see(time, value, mask)
        if self._bar:
            self._bar.set(self._bar.get().at_least(abs(value).fma(_EQUAL_AT_JUMPS, value)), where=mask)

    def put_by(self, start: Vector, length: Vector, trace: Trace, mask: Vector) -> None:
        curve, self._sampled = trace.curve(), trace.sampled
        self._curve = self._curve or [self._code.blank_cell(self._zero) for _ in curve]
        with self._code.when(mask & self._waiting.get(), rare=True):
            self.search(mask)
        for cell, value in zip(
            (self._start, self._length, *self._curve), (start, length, *curve), strict=True
        ):
            cell.set(value, where=mask)
        self._waiting.set(self._waiting.get() | mask)

    def search(self, mask: Vector) -> None:
        curve, length = [cell.get() for cell in self._curve], self._length.get()
        if not curve:
            return
        place, height = summit(self._code, curve, length)
        best, time = self.value.get(), self._start.get() + place
        real, lifted = mask & self._waiting.get(), abs(height).fma(_EQUAL_SUMMITS, height)
        if self._sampled:  # where a count rises from exactly 0, the curve through its samples dips a little
            top_term = math.prod([length] * (len(curve) - 1), start=abs(curve[-1]))  # type: ignore[call-overload]
            real &= (best != 0.0) | (height > top_term)
        assert self._bar
        within = (place > 0.0) & (place < length)
        first = (height.where(~within, lifted) >= best) & (time < self.time.get())
        takes_time = real & (first | ((height > best) & (height > self._bar.get())))
        self.value.set(height, where=real & (height > best))
        self.time.set(time, where=takes_time)
        self._bar.set(self._bar.get().at_least(lifted), where=takes_time & within)


class Level:
    def __init__(self, code: Code, length: int) -> None:
        self._code = code
        self.above, self.reached = (code.cell(code.lanes(first, length)) for first in (0.0, math.nan))

    def see(self, time: Vector, value: Vector, mask: Vector) -> None:
        self.reached.set(time, where=mask & (value >= 0.0) & (self.reached.get() != self.reached.get()))

    def take_step(self, start: Vector, length: Vector, curve: Polynomial, moved: Vector) -> None:
        code = self._code
        near = moved & (abs(curve[0]) < most_travel(curve, length))
        self.above.add(length, where=moved & ~near & (curve[0] > 0.0))
        with code.when(near, rare=True):
            margin, stop = rounding_margin(curve, length), length.where(near, 0.0)
            place, over = code.variable(code.lanes(0.0)), code.variable(code.lanes(curve[0]) > 0.0)
            crossings = code.variable(code.integer(0))
            with code.loop() as go_on:
                clearance = [each.where(over.get(), -each) for each in curve]
                crossing = first_fall(code, clearance, place.get(), stop, margin)
                until = crossing.at_most(stop)
                self.above.add(until - place.get(), where=over.get())
                self.see(start + crossing, margin, crossing.is_finite() & ~over.get())
                place.set(until)
                over.set(~over.get())
                crossings.add(1)
                go_on((until < stop) & (crossings.get() < _MOST_CROSSINGS))


class RunningSummaries:
    def __init__(self, block: Block) -> None:
        self._block, code, system = block, block.code, block.system
        self._peaks = [
            Peak(code, not system.stepper.locates_events, each.value.length) for each in system.peaks
        ]
        self._integrals = [code.cell(code.lanes(0.0, each.value.length)) for each in system.means]
        self._levels = [Level(code, each.value.length) for each in system.levels]
        self._sized = system.sized
        self._sizes = [code.cell(code.lanes(0.0, each.length)) for each in self._sized]

    def review(self, states: Callable[[], States]) -> None:
        """For a spot check, note how large each term that is asked for gets."""
        block = self._block
        code, task, clock, field = block.code, block.task, block.clock, block.field
        with code.when(task.integer("wants_sizes") != 0, rare=True):
            values = field.outputs(self._sized, clock.now, clock.side(clock.now), states().__getitem__)
            for size, value in zip(self._sizes, values, strict=True):
                size.set(size.get().at_least(abs(value)))

    def take_step(self, step: Step, traces: Traces, moved: Vector, fresh: Vector, jumps: Vector) -> None:
        """Something jumped at the start of the `fresh` members' steps, or `jumps` at their ends."""
        code, system = self._block.code, self._block.system
        start, stop, length = step.start, step.stop, step.length
        for peak, term in zip(self._peaks, system.peaks, strict=True):
            with traces[term].each_element(code, term.value.length) as trace:
                self._take_peak(peak, trace, step, moved, moved & (fresh | jumps))
        for total, term in zip(self._integrals, system.means, strict=True):
            total.add(integral(traces[term].curve(), length), where=moved)
        for level, term in zip(self._levels, system.levels, strict=True):
            with traces[term].each_element(code, term.value.length) as trace:
                level.see(start, trace.first, moved)
                level.take_step(start, length, trace.curve(), moved)
                with code.when(ends := moved if system.located else jumps):
                    level.see(stop, trace.last, ends)

    def _take_peak(self, peak: Peak, trace: Trace, step: Step, moved: Vector, edge: Vector) -> None:
        code, stepper = self._block.code, self._block.system.stepper
        start, stop, length = step.start, step.stop, step.length
        # RK4 gives a state one slope where two steps meet, so its every summit lies within a step.
        located = self._block.system.located
        smooth = not stepper.adaptive and stepper.locates_events and not (trace.sampled or located)
        if not smooth:
            peak.see(start, trace.first, moved, trace.sampled or stepper.series)
        turns = code.variable(
            (moved & (trace.first_slope > 0.0) & (trace.last_slope <= 0.0)).broadcast(code.width)
        )
        with code.when(edge, rare=True):
            if smooth:
                peak.see(start, trace.first, edge)
            peak.see_before_jump(stop, trace.last, edge)
            # Next to a jump, even a brief rise and fall between two like slopes can hold the peak.
            slopes = derivative(trace.curve())
            if len(slopes) > 1:
                turns.set(turns.get() | (edge & (abs(slopes[0]) < most_travel(slopes, length))))
        if located:  # a switch may change just as the step ends anyway
            peak.see_before_jump(stop, trace.last, moved)
        if stepper.locates_events:
            with code.when(turns.get(), rare=not stepper.adaptive):
                peak.put_by(start, length, trace, turns.get())

    def see_instant(self, states: States, mask: Vector) -> None:
        system, clock, field = self._block.system, self._block.clock, self._block.field
        terms = [term.value for term in (*system.peaks, *system.levels)]
        self._see(field.outputs(terms, clock.now, clock.side(clock.now), states.__getitem__), mask)

    def see_constant(self, here: Formulas, duration: Vector, mask: Vector) -> None:
        """The present values, which stay as they are for this long."""
        system = self._block.system
        self._see([here.number(term.value) for term in (*system.peaks, *system.levels)], mask)
        for total, term in zip(self._integrals, system.means, strict=True):
            total.add(here.number(term.value) * duration, where=mask)
        for level, term in zip(self._levels, system.levels, strict=True):
            level.above.add(duration, where=mask & (here.number(term.value) > 0.0))

    def _see(self, values: list[Vector], mask: Vector) -> None:
        code, system, now = self._block.code, self._block.system, self._block.clock.now
        observers = [*(peak.see_before_jump for peak in self._peaks), *(level.see for level in self._levels)]
        for see, value, term in zip(observers, values, (*system.peaks, *system.levels), strict=True):
            with code.each_element(term.value.length) as index:
                see(now, code.lanes(value.at(index)), mask)

    @property
    def sizes(self) -> list[Vector]:
        return [each.get() for each in self._sizes]

    def finish(self, states: States) -> list[Vector]:
        """The rows of the results, from the finals to the times reached."""
        block = self._block
        code, system, clock, field = block.code, block.system, block.clock, block.field
        end, everyone = clock.now, code.truth(True)
        self.see_instant(states, everyone)
        for peak, term in zip(self._peaks, system.peaks, strict=True):
            with code.each_element(term.value.length):
                peak.search(everyone)
        columns = (
            [peak.value for peak in self._peaks],
            [peak.time for peak in self._peaks],
            self._integrals,
            [level.above for level in self._levels],
            [level.reached for level in self._levels],
        )
        finals = field.outputs(system.finals, end, clock.side(end), states.__getitem__)
        return [*finals, *(each.get() for column in columns for each in column)]
