"""Each member's own mesh of times. Steps are cut short to land on its *stop times*: the times, known before
the run, at which something jumps."""

from typing import NamedTuple

from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.system import System
from cafetal.kernels.task import Task

#: Two times that differ by no more than this share are one.
SLACK = 2.0**-40
#: A read of the past looks this many slacks to one side of its time, so that it sees one side of a jump.
SIDE = 4.0


class Span(NamedTuple):
    """Of a step. A whole fixed step has exactly the length asked for, whatever rounding does to its ends."""

    start: Vector
    stop: Vector
    length: Vector


class Clock:
    """If all members take the same steps, its times are single numbers and not vectors."""

    def __init__(self, code: Code, task: Task, system: System, first: Vector) -> None:
        self._code, self._task, self._mesh = code, task, system.mesh
        self.shared = shared = system.shared_clock
        self.zero = code.number(0.0) if shared else code.lanes(0.0)
        self._time, self._grid_steps = code.variable(self.zero), code.variable(self.zero)
        rows = code.integer(0) if shared else first + code.lane_numbers()
        self._cursor = code.variable(rows * task.integer("stop_time_stride"))
        self._stop_time = code.variable(task.array("stop_times").gather(self._cursor.get()))

    @property
    def now(self) -> Vector:
        return self._time.get()

    @property
    def step(self) -> Vector:
        """Of the fixed steps' grid."""
        if not self._mesh:
            return self._task.number("step")
        return self._task.constant(self._mesh).lane(0) if self.shared else self._task.constant(self._mesh)

    @property
    def grid_steps(self) -> Vector:
        """How many times of the fixed steps' grid have been reached."""
        return self._grid_steps.get()

    @property
    def running(self) -> Vector:
        return self.now < self._task.number("end")

    def slack(self, time: Vector) -> Vector:
        return (time + self._task.number("reach")).fma(SLACK, 1e-300)

    def side(self, time: Vector) -> Vector:
        return self.slack(time) * SIDE

    def landing(self, aim: Vector) -> Vector:
        """Where a step aimed at this time ends. Members that have reached the end stay there."""
        limit = self._stop_time.get()
        return aim.where(aim < limit - self.slack(limit), limit)

    def next_on_grid(self) -> Vector:
        return (self._grid_steps.get() + 1.0) * self.step

    def span_to(self, stop: Vector) -> Span:
        return Span(self.now, stop, stop - self.now)

    def fixed_span_to(self, stop: Vector) -> Span:
        whole = self._is_on_grid() & (stop == self.next_on_grid())
        return Span(self.now, stop, self.step.where(whole, stop - self.now))

    def _is_on_grid(self) -> Vector:
        return self.now == self._grid_steps.get() * self.step

    def whole_steps_before(self, time: Vector) -> Vector:
        """How many whole fixed steps from here surely end before this time, and before any stop time."""
        room = self._stop_time.get().at_most(time) * (1.0 - 1e-9) - self.slack(self.zero)
        return (room / self.step - self._grid_steps.get()).where(self._is_on_grid(), 0.0).as_integer()

    def take_whole_step(self, length: Vector) -> Span:
        self._grid_steps.add(1.0)
        span = Span(self.now, self._grid_steps.get() * length, length)
        self._time.set(span.stop)
        return span

    def is_stop_time(self, time: Vector) -> Vector:
        return time >= self._stop_time.get()

    def move(self, time: Vector, moved: Vector) -> None:
        aim = self.next_on_grid()
        self._grid_steps.add(1.0, where=moved & (time >= aim - self.slack(aim)))
        self._time.set(time, where=moved)

    def pass_stop_times(self, arrived: Vector) -> None:
        end, until = self._task.number("end"), self.now + self.slack(self.now)
        with self._code.loop() as go_on:
            passed = arrived & (self._stop_time.get() <= until) & (self._stop_time.get() < end)
            go_on(passed)
            self._cursor.add(1, where=passed)
            self._stop_time.set(self._task.array("stop_times").gather(self._cursor.get()))

    def halt(self, mask: Vector) -> None:
        for time in (self._time, self._stop_time):
            time.set(self._task.number("end"), where=mask)
