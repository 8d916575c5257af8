"""Write values at the saved times, from the polynomials of the steps that hold them."""

import functools
import math
from collections.abc import Callable, Sequence

from cafetal.ir.nodes import DELAYED_READS
from cafetal.kernels.codegen import target
from cafetal.kernels.codegen.simd.lists import Elements
from cafetal.kernels.codegen.simd.vectors import INT64, Vector
from cafetal.kernels.control import all_finite
from cafetal.kernels.field import HELD
from cafetal.kernels.history.samples import StateAt
from cafetal.kernels.polynomials import value_at
from cafetal.kernels.sizes import shown
from cafetal.kernels.steppers.base import Block, States, Step
from cafetal.kernels.system import in_order

#: The saved times, and the curves, must be followed by this many spare numbers.
OVERRUN = 8


class Saves:
    """A value at a jump is the one after it. The last saved time is the end."""

    def __init__(self, block: Block) -> None:
        self._block, code, clock = block, block.code, block.clock
        self._index = code.cell(code.integer(0).broadcast(clock.zero.width))
        self._time = code.cell(clock.zero)
        self._zero = code.cell(code.lanes(0.0))  # or NaN, once a value has not been finite
        self._by_events = block.system.jumps and not clock.shared
        self._parts = in_order(block.system.saved)
        self._rows = [block.system.rows[each.label] for each in self._parts if each.op == "state"]

    @property
    def next_time(self) -> Vector:
        """When anything is next saved or sampled."""
        code, system, samples = self._block.code, self._block.system, self._block.field.samples
        time = self._time.get() if system.saved else code.number(math.inf)
        return time.at_most(samples.next_time) if samples else time

    def due_by(self, time: Vector) -> Vector:
        if not (self._block.system.saved or self._block.field.samples):
            return self._block.code.truth(False)
        return self.next_time < time - self._block.clock.slack(time)

    def _sample_before(self, stop: Vector, mask: Vector, state_at: StateAt) -> None:
        if samples := self._block.field.samples:
            samples.take_before(stop - self._block.clock.slack(stop), mask, state_at)

    def save_held(self, stop: Vector, mask: Vector, states: States, still: bool = False) -> None:
        """For states that stay as they are until `stop`."""
        _, _, system, clock, field, _ = self._block
        self._sample_before(stop, mask, lambda row, _: states[row])
        self.save_before(
            stop,
            mask,
            lambda time: field.outputs(system.saved, time, clock.side(time), states.__getitem__),
            still,
        )

    def take_step(self, step: Step, moved: Vector) -> None:
        code, system = self._block.code, self._block.system
        self._sample_before(
            step.stop, moved, lambda row, time: value_at(step.curve(row), (time - step.start).at_least(0.0))
        )
        if not system.saved:
            return
        reads = any(
            each.op in ("past", "input", *DELAYED_READS) or each.label == HELD for each in self._parts
        )
        with code.when(moved & self.due_by(step.stop)):
            if system.adaptive and not (reads or system.has_lists or system.shared_clock):
                self._member_by_member(step, moved)
            else:
                self._time_by_time(step, moved)

    def _time_by_time(self, step: Step, moved: Vector) -> None:
        block = self._block
        system, clock, field, sizes = block.system, block.clock, block.field, block.sizes
        curves = {row: step.curve(row) for row in self._rows}

        def values_at(time: Vector) -> list[Vector]:
            gone = time - step.start
            gone = gone.where(gone > clock.slack(step.stop), 0.0)
            states = {
                row: shown(value_at(curve, gone), sizes.resolution(row)) for row, curve in curves.items()
            }
            return field.outputs(system.saved, time, clock.side(time), states.__getitem__)

        self.save_before(step.stop, moved, values_at)

    def save_before(
        self, stop: Vector, mask: Vector, values_at: Callable[[Vector], list[Vector]], still: bool = False
    ) -> None:
        """Each turn saves one time for every member that has one due, or all if the values are `still`."""
        block = self._block
        code, task, system, clock = block.code, block.task, block.system, block.clock
        if not system.saved:
            return
        with code.loop() as go_on:
            go_on(due := mask & (self._time.get() < stop - clock.slack(stop)))
            values = values_at(self._time.get().where(due, clock.now))
            if still:
                self._write_lanes(values, due, stop - clock.slack(stop))
            else:
                self._write(values, due)
                self._index.add(1, where=due)
            self._time.set(task.array("save_times").gather(self._index.get()))

    def _member_by_member(self, step: Step, moved: Vector) -> None:
        """A long step holds many saved times. So the lanes become times, and each member in turn gets a run
        of values that lie side by side in its curve."""
        code, task, system, clock, field, sizes = self._block
        width, times = target.register_width(), task.array("save_times")
        curves = {row: [self._by_lane(each) for each in step.curve(row)] for row in self._rows}
        constants = {each: self._by_lane(task.constant(each)) for each in self._parts if each.constant}
        resolutions = {row: self._by_lane(least) for row in self._rows if (least := sizes.resolution(row))}
        slack = clock.slack(step.stop)
        limits = [
            self._by_lane(each) for each in (step.start, slack, (step.stop - slack).where(moved, -math.inf))
        ]
        members = self._by_lane(task.members)
        indices, zeros = code.scratch(code.width, INT64), code.scratch(code.width)
        indices.store(0, self._index.get())
        zeros.store(0, self._zero.get())
        # Members wait in a queue, and join it again if more is due. That leaves no branch to guess wrong.
        queue, last_place = code.scratch(2 * code.width, INT64), 2 * code.width - 1
        head, tail = code.variable(code.integer(0)), code.variable(code.integer(0))

        def offer(lane: Vector, index: Vector) -> None:
            queue.store(tail.get() & last_place, lane)
            tail.add((times.load(index) < limits[-1](lane)).as_integer())

        with code.count(code.width) as lane:
            offer(lane, indices.load(lane))
        with code.loop() as go_on:
            go_on(head.get() < tail.get())
            lane = queue.load(head.get() & last_place)
            head.add(1)
            index, (start, slack, brink) = indices.load(lane), (each(lane) for each in limits)
            time = times.load(index, width)
            due, gone = time < brink, time - start
            gone = gone.where(gone > slack, 0.0)
            offer(lane, index + width)
            indices.store(lane, index + due.count())
            states = {row: value_at([each(lane) for each in curve], gone) for row, curve in curves.items()}
            states |= {row: shown(states[row], least(lane)) for row, least in resolutions.items()}
            known = {each: value(lane) for each, value in constants.items()}
            formulas = field.at(time, clock.side(time), states.__getitem__, set(), known)
            values = [formulas.number(each).broadcast(width) for each in system.saved]
            with code.when(due & ~all_finite(values, time), rare=True):
                zeros.store(lane, code.number(math.nan))
            self._write_run(members(lane), index, values, due)
        self._index.set(indices.load(0, code.width))
        self._time.set(times.gather(self._index.get()))
        self._zero.set(zeros.load(0, code.width))

    def _by_lane(self, values: Vector) -> Callable[[Vector], Vector]:
        if not values.width:
            return lambda _: values
        buffer = self._block.code.scratch(values.width, values.element)
        buffer.store(0, values)
        return buffer.load

    def _write_run(self, member: Vector, index: Vector, values: Sequence[Vector], due: Vector) -> None:
        """What is not yet due is written too, and later written over. But the next curve is left alone."""
        code, task = self._block.code, self._block.task
        curves, count = task.array("curves"), task.integer("save_count")
        places = [(member + task.integer("member_count") * row) * count + index for row in range(len(values))]
        written = [code.variable(value) for value in values]
        with code.when(index + due.width > count, rare=True):
            for place, value in zip(places, written, strict=True):
                value.set(curves.load(place, due.width), where=~due)
        for place, value in zip(places, written, strict=True):
            curves.store(place, value.get())
            curves.prefetch(place + 3 * due.width)

    def finish(self, states: States) -> Vector:
        """Times that are as good as the end get its values too. Says where all values were finite."""
        block = self._block
        code, task, system, clock, field = block.code, block.task, block.system, block.clock, block.field
        self._sample_before(clock.now.fma(2.0, 1.0), code.truth(True), lambda row, _: states[row])
        if not system.saved:
            return code.truth(True)
        values = field.outputs(system.saved, clock.now, clock.side(clock.now), states.__getitem__)
        if self._by_events:
            self._write_lanes(values, code.truth(True), code.number(math.inf))
            return self._zero.get() == 0.0
        with code.loop() as go_on:
            self._write(values, code.truth(True))
            more = self._index.get() < task.integer("save_count") - 1
            go_on(more)
            self._index.add(1, where=more)
        return self._zero.get() == 0.0

    def _write(self, values: list[Vector], due: Vector) -> None:
        """Every lane writes. One with nothing due writes to its next place, which it will fill again."""
        code, task = self._block.code, self._block.task
        if self._block.system.has_lists or self._by_events:
            self._write_lanes(values, due)
            return
        curves, times = task.array("curves"), task.integer("save_count")
        row_length = times * task.integer("member_count")
        places = self._by_lane(task.members * times + self._index.get())
        rows = [self._by_lane(value) for value in values]
        self._zero.set(
            functools.reduce(lambda zero, value: value.fma(0.0, zero), values, self._zero.get()), where=due
        )
        together = 4 if len(values) <= 8 else 1
        with code.count(code.width, stride=together) as first:
            for lane in (first + offset for offset in range(together)):
                for row, value in enumerate(rows):
                    curves.store(places(lane) + row_length * row, value(lane))

    def _write_lanes(self, values: list[Vector], due: Vector, brink: Vector | None = None) -> None:
        """Only the lanes that are due write. With a `brink` they do so at all their saved times before it,
        and move on. That suits many values, and members that come to a saved time at different turns."""
        code, task = self._block.code, self._block.task
        times, count = task.array("save_times"), task.integer("save_count")
        buffer, rows = code.workspace.joined(values)
        stored = Elements(code, rows, lambda row: buffer.load(row * code.width, code.width))
        self._zero.set(math.nan, where=due & ~all_finite([stored], self._zero.get()))
        members, brinks = self._by_lane(task.members), brink and self._by_lane(brink)
        indices = code.scratch(code.width, INT64)
        indices.store(0, self._index.get().broadcast(code.width))
        with code.lanes_of(due.broadcast(code.width)) as lane:
            first = indices.load(lane)
            last = code.variable(first + 1)
            if brinks:
                with code.loop() as go_on:
                    go_on(times.load(last.get()) < brinks(lane))
                    last.add(1)
                indices.store(lane, last.get())
            with code.count(rows) as row:
                start = (members(lane) + row * task.integer("member_count")) * count + first
                with code.count(last.get() - first) as later:
                    task.array("curves").store(start + later, buffer.load(row * code.width + lane))
        if brink:
            self._index.set(indices.load(0, code.width))
