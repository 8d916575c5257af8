"""Rings: memory for the last so many *records*, in which each new one takes the place of the oldest."""

import copy
from collections.abc import Callable, Sequence

from cafetal.kernels.codegen.simd.arrays import Array
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.lists import Elements
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.system import System
from cafetal.kernels.task import Task

#: Each lane's ring is followed by this many spare numbers, so that lanes fall in different cache sets.
PADDING = 8
#: How far through a step RK4's stages read the past.
STAGES = (0.5, 1.0)


def record_size(system: System) -> int:
    if system.stepper.series and not system.mesh:  # in whole pieces, which are quickest to read
        return -(-system.coefficients // 4) * 4
    return system.coefficients + len(STAGES) * system.even_mesh


def has_whole_vectors(system: System) -> bool:
    """Whether records are whole vectors even though the lanes may be at different ones."""
    return system.close_lags or system.jumps or bool(system.mesh)


def lane_length(task: Task, system: System, part: int = 0) -> Vector:
    """How many numbers each lane has in a ring."""
    slots = task.array("ring_parts", integer=True).load(2 * part + 1) + 1
    return slots * record_size(system) + PADDING


class Ring:
    """With a shared clock, a record is some whole vectors. Otherwise each lane has its records side by
    side, since lanes then read different ones, and all rings are laid out alike. But lanes with *close lags*
    read the same few records, so theirs are whole vectors too, and are visited in turn.

    A list of this `length` has one such ring for each element."""

    def __init__(
        self, code: Code, task: Task, system: System, part: int, size: int, width: int, length: int = 0
    ) -> None:
        self._code, self._task, self._part, self._size, self._width = code, task, part, size, width
        self._spacing, self._close = record_size(system), has_whole_vectors(system)
        self._system, self._length = system, length
        self._element: Vector | None = None

    def _of_element(self, index: Vector) -> "Ring":
        ring = copy.copy(self)
        ring._length, ring._element = 0, index
        return ring

    def mapped(self, read: Callable[["Ring"], Vector]) -> Vector:
        """What `read` gives for each element's ring."""
        if not self._length:
            return read(self)
        return Elements(self._code, self._length, lambda index: read(self._of_element(index)))

    @property
    def last_slot(self) -> Vector:
        return self._task.array("ring_parts", integer=True).load(2 * self._part + 1)

    @property
    def _numbers(self) -> Array:
        start = self._task.array("ring_parts", integer=True).load(2 * self._part)
        if self._element:
            start += self._element * (lane_length(self._task, self._system, self._part) * self._code.width)
        return self._task.array("ring").starting_at(start)

    def lanes(self, record: Vector) -> list[Vector]:
        """With own clocks: how far into any ring each lane's record is."""
        if not record.width or self._close:
            return []
        starts = self._code.lane_numbers() * lane_length(self._task, self._system, self._part)
        return self._code.each_lane(starts + (record & self.last_slot) * self._spacing)

    def _fields(self, record: Vector) -> list[Vector]:
        width = max(self._width, 1)
        return [
            (record & self.last_slot) * (self._size * width) + field * width for field in range(self._size)
        ]

    def _pieces(self, lanes: list[Vector]) -> list[tuple[list[Vector], int, int]]:
        """A record in pieces of 4, 2 or 1 numbers: where each lane's starts, its first field, its size."""
        size = min(self._size, 4)
        whole = self._size // size * size
        pieces = [
            *((first, size) for first in range(0, whole, size)),
            *((at, 1) for at in range(whole, self._size)),
        ]
        return [([each + first for each in lanes], first, size) for first, size in pieces]

    def read(self, record: Vector, lanes: list[Vector]) -> list[Vector]:
        ring = self._numbers
        if lanes:
            return [each for at, _, size in self._pieces(lanes) for each in ring.gather_records(at, size)]
        return in_turn(
            self._code, record, lambda one: [ring.load(at, self._width) for at in self._fields(one)]
        )

    def read_field(self, record: Vector, field: int) -> Vector:
        if lanes := self.lanes(record):
            return self._numbers.gather_records([each + field for each in lanes], 1)[0]
        return in_turn(
            self._code, record, lambda one: [self._numbers.load(self._fields(one)[field], self._width)]
        )[0]

    def write(self, record: Vector, lanes: list[Vector], values: Sequence[Vector]) -> None:
        if self._length:
            with self._code.each_element(self._length) as index:
                self._of_element(index).write(record, lanes, [each.at(index) for each in values])
            return
        ring, zeros = self._numbers, [self._code.number(0.0)] * (self._size - len(values))
        fields = [each.broadcast(self._width) for each in (*values, *zeros)]
        if lanes:
            for starts, first, size in self._pieces(lanes):
                ring.scatter_records(starts, fields[first : first + size])
        elif record.width:
            with self._code.each_value(record) as (one, mask):
                for at, value in zip(self._fields(one), fields, strict=True):
                    ring.store(at, value.where(mask, ring.load(at, self._width)))
        else:
            for at, value in zip(self._fields(record), fields, strict=True):
                ring.store(at, value)


def in_turn(code: Code, record: Vector, read: Callable[[Vector], list[Vector]]) -> list[Vector]:
    """For each lane, what `read` gives for its record."""
    if not record.width:
        return read(record)
    first = record.lane(0)
    found = [code.variable(each) for each in read(first)]
    with code.when(record != first), code.each_value(record, record != first) as (one, mask):
        for variable, value in zip(found, read(one), strict=True):
            variable.set(value, where=mask)
    return [each.get() for each in found]
