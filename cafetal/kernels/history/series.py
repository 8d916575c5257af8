"""The history under Taylor's method: each step's series, which a later step shifts to its own origin.

A step reads one stored series for each lag, so it ends where that series does. Steps could then never be
longer than those one lag before. But a series also holds on the near side of its origin. If it gives back the
step before it, it *serves* from that step's start, and a later step can span the two.

Where it does not, the solution was not smooth. Steps then end one lag later, and the same test is made
there. So a discontinuity is followed for as long as it matters, and no list of them is needed.
"""

import math
from collections.abc import Callable, Sequence

from cafetal.ir.nodes import Node
from cafetal.kernels.clock import Clock
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import Vector, all_of, smallest
from cafetal.kernels.history.constant_lags import Allowed, History
from cafetal.kernels.history.places import RingPlace
from cafetal.kernels.polynomials import Polynomial, shifted, value_at
from cafetal.kernels.system import System
from cafetal.kernels.task import Task

#: Of a record's times, after its start and its stop.
_SERVES_FROM = 2
#: How far into a step the next one's series is tested. At an end, a jump could hide by undoing the step.
_TESTED_AT = 0.0618
#: How far the two may differ there, in units of the error that a step may make.
_LENIENCE = 10.0


class SeriesHistory(History):
    time_fields = 4

    def __init__(self, code: Code, task: Task, system: System, clock: Clock) -> None:
        super().__init__(code, task, system, clock)
        self._cursors = {lag: code.cell(self._newest.get()) for lag in dict.fromkeys(system.lags.values())}
        self._last_start, self._tested_time = code.cell(clock.zero), code.cell(code.lanes(math.nan))
        self._tested = {row: code.cell(code.lanes(0.0)) for row in system.stored}

    def remember(
        self, start: Vector, stop: Vector, curve: Callable[[int], Polynomial], moved: Vector, allowed: Allowed
    ) -> None:
        back, into = self._tested_time.get() - start, (stop - start) * _TESTED_AT
        smooth = all_of(
            abs(value_at(curve(row), back) - value.get()) <= _LENIENCE * allowed(row, abs(value.get()))
            for row, value in self._tested.items()
        )
        self._write(self._newest.get() + 1, [start, stop, self._last_start.get().where(smooth, start)], curve)
        self._newest.add(1, where=moved)
        self._last_start.set(start, where=moved)
        self._tested_time.set(start + into, where=moved)
        for row, value in self._tested.items():
            value.set(value_at(curve(row), into), where=moved)

    def series(
        self, reads: Sequence[Node], time: Vector, side: Vector
    ) -> tuple[dict[Node, Polynomial], Vector]:
        """Each read's series from this time on, and for how long they all hold."""
        system, found = self._system, {}
        places = {
            lag: self._place(lag, time, side) for lag in dict.fromkeys(map(system.lags.get, reads)) if lag
        }
        for read in reads:
            place = places[system.lags[read]][0]
            curve = self._rings[system.rows[read.label]].read(place.record, place.lanes)
            found[read] = shifted(curve[: system.coefficients], place.gone)
        return found, smallest([time.lift(math.inf), *(room for _, room in places.values())])

    def locate(self, lags: Sequence[Node], time: Vector, side: Vector) -> dict[Node, RingPlace]:
        return {lag: self._place(lag, time, side)[0] for lag in lags}

    def _place(self, lag: Node, time: Vector, side: Vector) -> tuple[RingPlace, Vector]:
        """In the last record that serves at the time that is read; and the time left in that record. From one
        step to the next, that is at most two records on."""
        code, times, cursor, newest = self._code, self._times, self._cursors[lag], self._newest.get()
        then = time - self.lag(lag)
        sought, oldest = then + side, (newest - times.last_slot + 1).at_least(0)

        def serves(record: Vector) -> Vector:
            return (times.read_field(record, _SERVES_FROM) <= sought) & (record <= newest)

        last = cursor.get().at_least(oldest)
        second = serves(last + 2)
        cursor.set(last + (serves(last + 1).as_integer() + second.as_integer()))
        start, stop, since, _ = (
            code.variable(each) for each in times.read(cursor.get(), times.lanes(cursor.get()))
        )
        with code.when((sought < since.get()) | (second & (sought >= start.get())), rare=True):
            with code.loop() as go_on:
                later, earlier = serves(cursor.get() + 1), ~serves(cursor.get()) & (cursor.get() > oldest)
                go_on(later | earlier)
                cursor.add(later.as_integer() - earlier.as_integer())
            for variable, field in ((start, 0), (stop, 1)):
                variable.set(times.read_field(cursor.get(), field))
        return RingPlace(cursor.get(), times.lanes(cursor.get()), then - start.get()), stop.get() - then
