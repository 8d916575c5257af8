"""The history at constant lags: the last steps' polynomials of the states that are read with a lag.

Steps are numbered from 1, and record 0 holds what came before time 0. One ring holds when each step began
and ended, and each state has a ring that is as long as its own lags need. A step's two ends are its own,
so jumps between steps stay sharp.

On an *even mesh* every lag and stop time is a whole number of fixed steps. A stage then reads the same stage
of an earlier step, so records hold those values too, and such a read is one load.
"""

import functools
import math
from collections.abc import Callable, Sequence

from cafetal.ir.nodes import Node
from cafetal.kernels.clock import Clock
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import Vector, largest, smallest
from cafetal.kernels.history.places import Finder, RingPlace
from cafetal.kernels.history.rings import STAGES, Ring, in_turn, record_size
from cafetal.kernels.polynomials import Polynomial, derivative, value_at
from cafetal.kernels.system import System
from cafetal.kernels.task import Task

#: Adaptive steps stay within any lag that is at least this fraction of the run.
SHORT_LAG = 1 / 2000
#: The error that a step may make in the state of a row, at a size.
Allowed = Callable[[int, Vector], Vector]


class History:
    """The rings. How a time is found in them depends on the stepper."""

    #: A record's times: its start, its stop, and any more.
    time_fields = 2

    def __init__(self, code: Code, task: Task, system: System, clock: Clock) -> None:
        self._code, self._task, self._system, self._clock = code, task, system, clock
        self._times = Ring(code, task, system, 0, self.time_fields, clock.zero.width)
        self._rings = {
            row: Ring(code, task, system, part, record_size(system), code.width, system.states[row].length)
            for part, row in enumerate(system.stored, 1)
        }
        first, self._long_ago = (
            code.integer(0).broadcast(clock.zero.width),
            clock.zero - 4.0 * task.number("end"),
        )
        self._newest = code.cell(first, pinned=False)
        times = [self._long_ago, clock.zero, self._long_ago][: self.time_fields]
        self._write(first, times, lambda row: [task.constant(system.states[row].history)])
        lags = [self.lag(lag) for lag in dict.fromkeys(system.lags.values())]
        self.shortest_lag, self._longest_lag = smallest(lags), code.cell(largest(lags))

    def lag(self, lag: Node) -> Vector:
        value = self._task.constant(lag)
        return value.lane(0) if self._clock.shared else self._code.lanes(value)

    def _write(self, record: Vector, times: Sequence[Vector], curve: Callable[[int], Polynomial]) -> None:
        lanes = self._times.lanes(record)
        self._times.write(record, lanes, times)
        for row, ring in self._rings.items():
            fields = list(curve(row))
            if self._system.even_mesh:
                at_stages = [value_at(fields, fraction * self._task.number("step")) for fraction in STAGES]
                fields += [self._code.number(0.0)] * (self._system.coefficients - len(fields)) + at_stages
            ring.write(record, lanes, fields)

    def locate(self, lags: Sequence[Node], time: Vector, side: Vector) -> dict[Node, RingPlace]:
        raise NotImplementedError

    def remember(
        self, start: Vector, stop: Vector, curve: Callable[[int], Polynomial], moved: Vector, allowed: Allowed
    ) -> None:
        raise NotImplementedError

    def values(self, reads: Sequence[Node], place: RingPlace, sloped: bool = False) -> list[Vector]:
        """Of reads at one lag, or else their slopes."""
        rings = [self._rings[self._system.rows[read.label]] for read in reads]

        def read(record: Vector) -> list[Vector]:
            def value(ring: Ring) -> Vector:
                curve = ring.read(record, place.lanes)[: self._system.coefficients]
                return value_at(derivative(curve) if sloped else curve, place.gone)

            return [ring.mapped(value) for ring in rings]

        return read(place.record) if place.lanes else in_turn(self._code, place.record, read)

    def is_full(self, steps: int) -> Vector:
        """Whether so many more steps would overwrite one that is still needed. With their own clocks,
        members' rings are all of one length."""
        oldest = self._newest.get() + (steps + 1) - self._times.last_slot
        start = self._times.read_field(oldest, 0)
        return (oldest > 0) & (start > self._clock.now - self._longest_lag.get())


class StageHistory(History):
    """For steppers that read the past at their stages."""

    def __init__(self, code: Code, task: Task, system: System, clock: Clock) -> None:
        super().__init__(code, task, system, clock)
        self._finder = Finder(
            code, task, system, clock, self._times, self._long_ago, self.lag, self._longest_lag
        )
        self._lag_steps = {
            lag: code.cell((self.lag(lag) / task.number("step")).as_integer())
            for lag in dict.fromkeys(system.lags.values())
            if system.even_mesh
        }

    def locate(self, lags: Sequence[Node], time: Vector, side: Vector) -> dict[Node, RingPlace]:
        return self._finder.locate(lags, time, side)

    def at_stage(self, fraction: float) -> dict[Node, Vector]:
        """On an even mesh: every read that is made this far through the next step."""
        system, following = self._system, self._newest.get() + 1
        field = system.coefficients + STAGES.index(fraction)
        records = {lag: (following - steps.get()).at_least(0) for lag, steps in self._lag_steps.items()}
        return {
            read: self._rings[system.rows[read.label]].mapped(
                functools.partial(Ring.read_field, record=records[lag], field=field)
            )
            for read, lag in system.lags.items()
        }

    def draft(self, start: Vector, curve: Callable[[int], Polynomial], short: Vector) -> None:
        """Let the members whose lags are shorter than their step read a draft of that step."""
        self._write(self._newest.get() + 1, [start, start.lift(math.inf)], curve)
        self._finder.readable.set(self._newest.get() + short.as_integer())

    def remember(
        self, start: Vector, stop: Vector, curve: Callable[[int], Polynomial], moved: Vector, allowed: Allowed
    ) -> None:
        self._write(self._newest.get() + 1, [start, stop], curve)
        self._newest.add(1, where=moved)
        self._finder.see_step(start, stop, moved, self._newest.get())


class DiscreteHistory:
    """In discrete time, a state's record number t holds its value at time t."""

    def __init__(self, code: Code, task: Task, system: System) -> None:
        self._code, self._task, self._system = code, task, system
        self._rings = {
            row: Ring(code, task, system, part, 1, code.width, system.states[row].length)
            for part, row in enumerate(system.stored, 1)
        }

    def remember(self, time: Vector, states: Sequence[Vector]) -> None:
        for row, ring in self._rings.items():
            ring.write(time.as_integer(), [], [states[row]])

    def value(self, read: Node, time: Vector) -> Vector:
        """Load the state at time - lag. Needs 0 < lag <= time."""
        then = time - self._task.constant(self._system.lags[read])
        record = then.at_least(0.0).as_integer()
        return self._rings[self._system.rows[read.label]].mapped(lambda ring: ring.read(record, [])[0])
