"""Inputs: time series that are constant or straight between their knots.

Every knot is a stop time, so a read stays on one piece of its series through a step.
The weather of many places has one set of knots, and after all the knots a row of values for each place.
"""

from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.system import InputRead
from cafetal.kernels.task import Task

_TIME, _VALUE, _SLOPE = range(3)
_FIELDS = 3


class Knots:
    """Those of the series behind one read. They run from -inf to inf, so no cursor leaves them."""

    def __init__(self, code: Code, task: Task, index: int, read: InputRead, width: int) -> None:
        """The `width` is 0 if all lanes read the same knots."""
        self._code, self._task, self._index, self._read, self._width = code, task, index, read, width

    @property
    def shift(self) -> Vector:
        return self._task.constant(self._read.shift)

    @property
    def first(self) -> Vector:
        return self._task.array("knot_spans", integer=True).load(2 * self._index).broadcast(self._width)

    def time(self, knot: Vector) -> Vector:
        return self._field(knot, _TIME)

    def value(self, knot: Vector) -> Vector:
        if self._read.row is None:
            return self._field(knot, _VALUE)
        return self._task.array("knots").gather(knot + self._task.constant(self._read.row).as_integer())

    def slope(self, knot: Vector) -> Vector:
        return self._field(knot, _SLOPE)

    def _field(self, knot: Vector, which: int) -> Vector:
        return self._task.array("knots").gather(knot * _FIELDS + which)

    def before_start(self) -> Vector:
        """By bisection, and one knot early, for what looks just before time 0."""
        code, last = self._code, self._task.array("knot_spans", integer=True).load(2 * self._index + 1)
        low, high = code.variable(self.first), code.variable(last.broadcast(self._width))
        with code.loop() as go_on:
            go_on(high.get() - low.get() > 1)
            middle = (low.get() + high.get()) >> 1
            early = self.time(middle) <= self.shift
            low.set(middle, where=early)
            high.set(middle, where=~early)
        return (low.get() - 1).at_least(self.first)


class InputReader:
    """One read of an input, now or at a constant lag."""

    def __init__(
        self, code: Code, task: Task, index: int, read: InputRead, shared_clock: bool = False
    ) -> None:
        self._code, self._task, self._index, self._read = code, task, index, read
        width = task.constant(read.shift).width if shared_clock else code.width
        self._knots = Knots(code, task, index, read, width)
        self._cursor = code.variable(self._knots.before_start())
        self._next_time = code.variable(self._knots.time(self._cursor.get() + 1))
        zero = code.number(0.0).broadcast(width if read.row is None else code.width)
        self._time, self._value, self._slope = (code.cell(zero) for _ in range(_FIELDS))

    def move_to(self, time: Vector, arrived: Vector) -> None:
        knots = self._knots
        moment = time + knots.shift
        with self._code.loop() as go_on:
            passed = arrived & (self._next_time.get() <= moment)
            go_on(passed)
            self._cursor.add(1, where=passed)
            self._next_time.set(knots.time(self._cursor.get() + 1))
        self._value.set(knots.value(self._cursor.get()))
        if self._read.linear:
            self._time.set(knots.time(self._cursor.get()))
            self._slope.set(knots.slope(self._cursor.get()))

    def first_value(self, slack: Vector) -> Vector:
        """At time 0. This reader stays where it is."""
        twin = InputReader(self._code, self._task, self._index, self._read)
        twin.move_to(slack, self._code.truth(True))
        return twin.value(slack.lift(0.0))

    @property
    def slope(self) -> Vector:
        return self._slope.get()

    def value(self, time: Vector) -> Vector:
        if not self._read.linear:
            return self._value.get()
        gone = time + self._task.constant(self._read.shift) - self._time.get()
        return self.slope.fma(gone, self._value.get()).where(self.slope != 0.0, self._value.get())
