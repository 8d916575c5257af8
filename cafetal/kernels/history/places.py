"""Find the step of the history in which a read at a constant lag falls."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from cafetal.ir.nodes import Node
from cafetal.kernels.clock import Clock
from cafetal.kernels.codegen.simd.exponential import ROUNDER
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.variables import KernelVariable
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.history.read_plan import Places, ReadPlan, is_planned
from cafetal.kernels.history.rings import Ring
from cafetal.kernels.system import System
from cafetal.kernels.task import Task


class RingPlace(NamedTuple):
    """Where a time in the past lies."""

    record: Vector
    lanes: list[Vector]  # with own clocks: how far into any ring each lane's record is
    gone: Vector  # since that step began


class _Cursor(NamedTuple):
    record: KernelVariable
    start: KernelVariable
    stop: KernelVariable


class Finder:
    """`times` holds when each step began and ended. Record 0 lasts from `long_ago` to time 0."""

    def __init__(
        self,
        code: Code,
        task: Task,
        system: System,
        clock: Clock,
        times: Ring,
        long_ago: Vector,
        lag: Callable[[Node], Vector],
        longest_lag: KernelVariable,
    ) -> None:
        self.lag, self.longest_lag = lag, longest_lag
        self._code, self._task, self._clock, self._times = code, task, clock, times
        self._short_lags, self._adaptive = system.short_lags, system.adaptive
        first = code.integer(0).broadcast(clock.zero.width)
        #: The last record that may be read.
        self.readable = code.cell(first)
        self._cursors = {
            lag: _Cursor(code.cell(first), code.cell(long_ago), code.cell(clock.zero))
            for lag in dict.fromkeys(system.lags.values())
        }
        counts_back = not (system.adaptive or system.shared_clock or system.short_lags)
        #: Every step since this time has been a whole fixed one.
        self._even_since = code.cell(clock.zero) if counts_back else None
        #: The record that the grid's first step would then have, less the bits of ROUNDER.
        self._first_record = code.cell(first)
        self._plan = ReadPlan(code, task, system) if is_planned(system) else None

    def locate(self, lags: Sequence[Node], time: Vector, side: Vector) -> dict[Node, RingPlace]:
        def search() -> Places:
            return self._follow_cursors(lags, time, side)

        if self._plan:
            found = self._plan.places(len(lags), time, side, search)
        else:
            found = self._count_back(lags, time, side) if self._even_since else search()
        return {
            lag: RingPlace(record, self._times.lanes(record), gone)
            for lag, (record, gone) in zip(lags, found, strict=True)
        }

    def _count_back(self, lags: Sequence[Node], time: Vector, side: Vector) -> Places:
        """Where only whole fixed steps have been taken since the time that is read, its record follows from
        a division. Otherwise it is searched for."""
        assert self._even_since
        code, step = self._code, self._task.number("step")
        places = [(code.variable(self._first_record.get()), code.variable(code.lanes(0.0))) for _ in lags]
        uneven = time - self.longest_lag.get() + side < self._even_since.get()
        with code.when(~uneven.anywhere()):
            for lag, (record, gone) in zip(lags, places, strict=True):
                then = time - self.lag(lag)
                nearest = (then + side).fma(1.0 / step, ROUNDER) - ROUNDER
                steps = (nearest - 1.0).where(then + side < nearest * step, nearest)
                record.set((steps + ROUNDER).bits() + self._first_record.get())
                gone.set(then - steps * step)
        with code.when(uneven):
            for place, found in zip(places, self._follow_cursors(lags, time, side), strict=True):
                for variable, value in zip(place, found, strict=True):
                    variable.set(value)
        return [(record.get(), gone.get()) for record, gone in places]

    def see_step(self, start: Vector, stop: Vector, moved: Vector, newest: Vector) -> None:
        """The step has been stored, for the members that `moved`."""
        drafted = self.readable.get() > newest - moved.as_integer()
        self.readable.set(newest)
        if self._even_since:
            step, done = self._task.number("step"), self._clock.grid_steps
            whole = (start == done * step) & (stop == (done + 1.0) * step)
            self._even_since.set(stop, where=moved & ~whole)
            self._first_record.set(newest - (done + ROUNDER).bits(), where=moved)
        if self._plan:
            self._plan.begin_step(newest)
        if self._short_lags:
            with self._code.when(drafted, rare=True):
                for cursor in self._cursors.values():
                    self._point(cursor, cursor.record.get().at_most(newest))

    def _follow_cursors(self, lags: Sequence[Node], time: Vector, side: Vector) -> Places:
        """A cursor is nearly always on the right step or the one before, and then nothing is searched."""
        newest, astray = self.readable.get(), self._code.truth(False)
        for lag in lags:
            cursor, sought = self._cursors[lag], time - self.lag(lag) + side
            self._point(
                cursor, (cursor.record.get() + (sought >= cursor.stop.get()).as_integer()).at_most(newest)
            )
            astray |= (sought < cursor.start.get()) | (sought >= cursor.stop.get())
        with self._code.when(astray, rare=not self._adaptive):
            for lag in lags:
                self._search(self._cursors[lag], time - self.lag(lag) + side, newest)
        cursors = [(self._cursors[lag], time - self.lag(lag)) for lag in lags]
        return [(cursor.record.get(), then - cursor.start.get()) for cursor, then in cursors]

    def _search(self, cursor: _Cursor, sought: Vector, newest: Vector) -> None:
        oldest = (newest - self._times.last_slot + 1).at_least(0)  # a cursor that is seldom used falls behind
        with self._code.loop() as go_on:
            record = cursor.record.get()
            later = (record < oldest) | ((sought >= cursor.stop.get()) & (record < newest))
            earlier = (sought < cursor.start.get()) & (record > oldest)
            go_on(later | earlier)
            self._point(
                cursor, (record + 1).at_least(oldest).where(later, (record - 1).where(earlier, record))
            )

    def _point(self, cursor: _Cursor, record: Vector) -> None:
        for variable, value in zip(
            cursor, (record, *self._times.read(record, self._times.lanes(record))), strict=True
        ):
            variable.set(value)
