"""End a step where a switch changes, a delayed argument leaves its piece of the past, or the argument of a
steep function has moved far enough."""

import math
from collections.abc import Iterator

from cafetal.ir.nodes import Node
from cafetal.kernels.codegen.simd.variables import KernelVariable
from cafetal.kernels.codegen.simd.vectors import Vector, any_of, smallest
from cafetal.kernels.control import least_cut
from cafetal.kernels.output.traces import Trace, Traces
from cafetal.kernels.polynomials import (
    Polynomial,
    first_fall,
    most_fall,
    most_rise,
    most_travel,
    rounding_margin,
)
from cafetal.kernels.steppers.base import Block, States, Step
from cafetal.kernels.system import Guard, Switch

#: A step ends just past a switch. If rounding leaves it short, or the switch flips straight back, the next
#: goes this many times as far past. After nine such steps in a row the switch *chatters*.
_PUSH = 8.0
_CHATTER = _PUSH**9
_JUST_PAST = 2.0**-36  # of the sizes involved
_AT_ONCE = 1e-6  # of a step
#: As fractions of its size: an event function rests at 0 if it is within the first, and would take a run to
#: move the second.
_AT_REST, _STILL = 1e-6, 1e-4


class Switches:
    def __init__(self, block: Block) -> None:
        self._block = block
        located = [switch for switch in block.system.switches if switch.event_function]
        self._pushes = {
            switch: block.code.cell(block.code.lanes(1.0, switch.held.length)) for switch in located
        }
        arguments = block.system.delays.arguments if block.system.delays else ()
        self._argument_pushes = {argument: block.code.cell(block.code.lanes(1.0)) for argument in arguments}

    def settle(self, time: Vector, states: States, mask: Vector) -> Vector:
        """Set these members' switches and pieces for the step that starts here. Says where any changed."""
        code, clock, field = self._block.code, self._block.clock, self._block.field
        if not field.varying_history:
            return self._set(time, states, mask)

        def settle_all(time: Vector, mask: Vector, *states: Vector) -> list[Vector]:
            def where_is(argument: Node) -> Vector:
                values = field.evaluate([argument], time, clock.side(time), states.__getitem__, held=set())
                return values[0].as_float()

            assert field.varying_history
            return [field.varying_history.settle(where_is, lambda: self._set(time, states, mask), mask)]

        return code.workspace.call("settle", settle_all, time, mask.broadcast(code.width), *states)[0]

    def _set(self, time: Vector, states: States, mask: Vector) -> Vector:
        code, clock, field = self._block.code, self._block.clock, self._block.field
        values = field.evaluate(list(field.switches), time, clock.side(time), states.__getitem__, held=set())
        changed = code.truth(False)
        for cell, value in zip(field.switches.values(), values, strict=True):
            changed |= any_of([cell.get() != value])
            cell.set(value, where=mask)
        return changed & mask

    def _margins(self, step: Step) -> list[tuple[Guard, Vector, Vector]]:
        """How far each guard's argument may rise and fall in this step."""
        _, task, system, clock, field, _ = self._block
        margins = [margin for guard in system.guards for margin in (guard.rise, guard.fall)]
        whole = field.evaluate(
            margins, step.start, clock.side(step.start), step.before.__getitem__, known=step.past
        )
        allowed = [margin * task.number("leeway") for margin in whole]
        return list(zip(system.guards, allowed[::2], allowed[1::2], strict=True))

    def is_near_guards(self, step: Step, traces: Traces) -> Vector:
        """A quick test. Where it fails, `guarded_length` allows the whole step."""
        return any_of(
            most_travel(traces[guard.argument].curve(), step.length) > rise.at_most(fall)
            for guard, rise, fall in self._margins(step)
        )

    def guarded_length(self, step: Step, traces: Traces) -> Vector:
        """How long the guards let this step be; if that is longer than it is, only roughly."""
        code, task = self._block.code, self._block.task
        length = code.lanes(math.inf)
        for guard, rise, fall in self._margins(step):
            curve = traces[guard.argument].curve()
            for bound, margin in (
                (most_rise(curve, step.length), rise),
                (most_fall(curve, step.length), fall),
            ):
                # The bound is convex in the length, so this fraction of the step keeps within the margin.
                length = smallest([length, (step.length * (margin / bound)).where(bound > 0.0, math.inf)])
        return length.at_least(least_cut(task, step.start))

    def first_change(
        self, step: Step, traces: Traces, length: Vector, moved: Vector
    ) -> tuple[Vector, Vector]:
        """How far into the step the first switch or piece has changed, or inf; and those that chatter."""
        code = self._block.code
        first, chatter = code.variable(code.lanes(math.inf)), code.variable(code.no_lanes())

        def watch(push: KernelVariable, trace: Trace, clearances: list[Polynomial], mask: Vector) -> None:
            again = code.variable(code.no_lanes())
            for clearance in clearances:
                self._search(clearance, trace.size, push.get(), length, mask, first, again)
            further, nearer = push.get() * _PUSH, (push.get() * (1 / _PUSH)).at_least(1.0)
            push.set(further.where(again.get(), nearer), where=moved)
            chatter.set(chatter.get() | (push.get() > _CHATTER))

        for switch, push in self._pushes.items():
            assert switch.event_function
            with traces[switch.event_function].each_element(code, switch.held.length) as trace:
                watch(push, trace, self._clearances(switch, trace), moved)
        for each in self._of_arguments(step, traces, moved):
            watch(*each)
        return first.get(), chatter.get() | (moved & self._rests(step, traces))

    def _rests(self, step: Step, traces: Traces) -> Vector:
        """Whether the event function of a switch that must not rest at 0 does so."""
        resting, fraction = self._block.code.truth(False), step.length / self._block.task.number("end")
        for term in (each.event_function for each in self._pushes if each.restless and each.event_function):
            trace = traces[term]
            size = self._block.sizes.floored(term, trace.size)
            still = most_travel(trace.curve(), step.length) <= _STILL * fraction * size
            resting |= any_of([still & (abs(trace.first) <= _AT_REST * size)]) & (fraction > 0.0)
        return resting

    def projected(self, time: Vector, side: Vector, states: States) -> States:
        """The states, with those that slide put back on their surfaces."""
        projection = self._block.system.projection
        values = self._block.field.evaluate(list(projection.values()), time, side, states.__getitem__)
        moved = dict(zip(projection, values, strict=True))
        return [moved.get(row, state) for row, state in enumerate(states)]

    def first_exit(self, step: Step, traces: Traces, moved: Vector) -> Vector:
        """How far into the step a delayed argument first leaves its piece, or inf."""
        code = self._block.code
        first, unused = code.variable(code.lanes(math.inf)), code.variable(moved)
        for push, trace, clearances, mask in self._of_arguments(step, traces, moved):
            for clearance in clearances:
                self._search(clearance, trace.size, push.get(), step.length, mask, first, unused)
        return first.get()

    def _of_arguments(
        self, step: Step, traces: Traces, moved: Vector
    ) -> Iterator[tuple[KernelVariable, Trace, list[Polynomial], Vector]]:
        """Each one's push, trace and clearances, and the members for which it counts."""
        clock, field = self._block.clock, self._block.field
        for argument, push in self._argument_pushes.items():
            assert field.varying_history
            first, *rest = traces[argument.course].curve()
            low, high = field.varying_history.limits(argument, first)
            clearances: list[Polynomial] = [[first - low, *rest], [high - first, *(-each for each in rest)]]
            used = field.at(step.start, clock.side(step.start), step.before.__getitem__).mask(argument.used)
            yield push, traces[argument.course], clearances, moved & used

    def on_their_levels(self, step: Step, states: States) -> States:
        """Where x > level or x < level has just ceased to hold, put x on the level itself. A stock that runs
        out then rests at exactly 0."""
        system, clock, field = self._block.system, self._block.clock, self._block.field
        here, exact = field.at(step.start, clock.side(step.start), step.before.__getitem__), list(states)
        for held in (switch.held for switch in self._pushes if switch.held.op == ">"):
            for state, other in (held.operands, held.operands[::-1]):
                if state.op == "state" and state.dims == held.dims and not system.degree(other):
                    row, level = system.rows[state.label], here.number(other)
                    past = level - exact[row] if state is held.operands[0] else exact[row] - level
                    barely = _JUST_PAST * (abs(level) + abs(step.after[row] - step.before[row]))
                    barely = abs(step.first_slopes[row]).fma(clock.slack(step.stop), barely)
                    exact[row] = level.where(
                        field.switches[held].get() & (past > 0.0) & (past < barely), exact[row]
                    )
        return exact

    def _clearances(self, switch: Switch, trace: Trace) -> list[Polynomial]:
        """Polynomials that stay at or above 0 for as long as the switch keeps its value."""
        held, (first, *rest) = self._block.field.switches[switch.held].get(), trace.curve()
        if switch.held.op == "floor":
            return [[first - held, *rest], [held + 1.0 - first, *(-each for each in rest)]]
        return [[each.where(held, -each) for each in (first, *rest)]]

    def _search(
        self,
        curve: Polynomial,
        size: Vector,
        push: Vector,
        length: Vector,
        moved: Vector,
        first: KernelVariable,
        again: KernelVariable,
    ) -> None:
        code = self._block.code
        near = moved & (curve[0] < most_fall(curve, length))
        with code.when(near):
            margin = size.fma(2.0**-50, rounding_margin(curve, length)) * push
            place = first_fall(code, curve, length.lift(0.0), length.where(near, 0.0), margin)
            first.set(first.get().at_most(place))
            turned_back = (curve[0] < 4.0 * margin) & (curve[min(1, len(curve) - 1)] <= 0.0)
            again.set(again.get() | (place < _AT_ONCE * length) | (turned_back & place.is_finite()))
