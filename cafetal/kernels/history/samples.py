"""The past for steppers that keep no history. A lag that feeds no rate is read only at the saved times and at
the end. So the states are noted one lag before each of those, and nothing else is kept."""

import math
from collections.abc import Callable

from cafetal.ir.nodes import Node
from cafetal.kernels.clock import Clock
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.lists import Elements
from cafetal.kernels.codegen.simd.vectors import Vector, smallest
from cafetal.kernels.history.rings import in_turn
from cafetal.kernels.system import System
from cafetal.kernels.task import Task

#: Gives a state's value, from its row and a time within the present step.
StateAt = Callable[[int, Vector], Vector]


class Samples:
    """Each read has a vector for each of its elements and each slot: the saved times, and then the end."""

    def __init__(self, code: Code, task: Task, system: System, clock: Clock) -> None:
        self._code, self._task, self._system, self._clock = code, task, system, clock
        first, self._rows, rows = code.integer(0).broadcast(clock.zero.width), dict[Node, int](), 0
        for read in system.sampled:
            self._rows[read], rows = rows, rows + read.size
        self._slots = {lag: code.cell(first) for lag in dict.fromkeys(system.sampled.values())}
        self._read_slot = code.cell(first)
        with code.count((task.integer("save_count") + 1) * rows) as place:
            task.array("ring").store(place * code.width, code.lanes(0.0))

    def _time_of(self, slot: Vector) -> Vector:
        task = self._task
        time = task.array("save_times").gather(slot).at_most(task.number("end"))
        return time.where(slot <= task.integer("save_count"), math.inf)

    def _next_time(self, lag: Node) -> Vector:
        length = self._task.constant(lag)
        return self._time_of(self._slots[lag].get()) - (length.lane(0) if self._clock.shared else length)

    @property
    def next_time(self) -> Vector:
        return smallest(map(self._next_time, self._slots))

    def _place(self, read: Node, element: Vector, slot: Vector) -> Vector:
        return (
            (element + self._rows[read]) * (self._task.integer("save_count") + 1) + slot
        ) * self._code.width

    def take_before(self, brink: Vector, mask: Vector, state_at: StateAt) -> None:
        code = self._code
        for lag, slots in self._slots.items():
            with code.loop() as go_on:
                time = self._next_time(lag)
                go_on(due := mask & (time < brink))
                for read in (read for read, own in self._system.sampled.items() if own is lag):
                    self._write(read, slots.get(), due, state_at(self._system.rows[read.label], time))
                slots.add(1, where=due)

    def _write(self, read: Node, slots: Vector, due: Vector, values: Vector) -> None:
        code, memory = self._code, self._task.array("ring")
        with (
            code.each_value(code.lanes(slots), code.lanes(due)) as (slot, lanes),
            code.each_element(read.length) as index,
        ):
            place = self._place(read, index, slot)
            memory.store(place, values.at(index).where(lanes & due, memory.load(place, code.width)))

    def value(self, read: Node, time: Vector) -> Vector:
        """At a saved time, or at the end."""
        code, slot = self._code, self._read_slot
        with code.loop() as go_on:
            go_on(passed := self._time_of(slot.get()) < time - self._clock.slack(time))
            slot.add(1, where=passed)
        slots = slot.get()

        def element(index: Vector) -> Vector:
            memory = self._task.array("ring")
            return in_turn(code, slots, lambda one: [memory.load(self._place(read, index, one), code.width)])[
                0
            ]

        return Elements(code, read.length, element) if read.length else element(code.integer(0))
