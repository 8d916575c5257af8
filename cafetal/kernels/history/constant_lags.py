"""The history at constant lags: the last steps' polynomials of the states that are read with a lag.

Steps are numbered from 1, and record 0 holds what came before time 0. One ring holds when each step began
and ended, and each state has a ring that is as long as its own lags need. A step's two ends are its own,
so jumps between steps stay sharp.

On an *even mesh* every lag and break is a whole number of fixed steps. A stage then reads the same stage of
an earlier step, so records hold those values too, and such a read is one load.
"""

import functools
import math
from collections.abc import Callable, Sequence

from cafetal.ir.nodes import Node
from cafetal.kernels.clock import Clock
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import Vector, largest
from cafetal.kernels.history.places import Finder, RingPlace
from cafetal.kernels.history.rings import STAGES, Ring, in_turn, record_size
from cafetal.kernels.polynomials import Polynomial, derivative, value_at
from cafetal.kernels.system import System
from cafetal.kernels.task import Task

#: Adaptive steps stay within any lag that is at least this fraction of the run.
SHORT_LAG = 1 / 2000


class History:
    def __init__(self, code: Code, task: Task, system: System, clock: Clock) -> None:
        self._code, self._task, self._system, self._clock = code, task, system, clock
        self._times = Ring(code, task, system, 0, 2, clock.zero.width)
        self._rings = {
            row: Ring(code, task, system, part, record_size(system), code.width, system.states[row].length)
            for part, row in enumerate(system.stored, 1)
        }
        first, long_ago = code.integer(0).broadcast(clock.zero.width), clock.zero - 4.0 * task.number("end")
        self._newest = code.variable(first)
        self.finder = Finder(code, task, system, clock, self._times, long_ago)
        self._write(first, long_ago, clock.zero, lambda row: [task.constant(system.states[row].history)])
        lags = {lag: self.finder.lag(lag) for lag in system.lags.values()}
        self.shortest_lag = -largest(-lag for lag in lags.values())
        self._lag_steps = {
            lag: code.cell((lags[lag] / task.number("step")).as_integer()) for lag in lags if system.even_mesh
        }

    def _write(self, record: Vector, start: Vector, stop: Vector, curve: Callable[[int], Polynomial]) -> None:
        lanes = self._times.lanes(record)
        self._times.write(record, lanes, [start, stop])
        for row, ring in self._rings.items():
            fields = list(curve(row))
            if self._system.even_mesh:
                at_stages = [value_at(fields, fraction * self._task.number("step")) for fraction in STAGES]
                fields += [self._code.number(0.0)] * (
                    self._system.stepper.coefficients - len(fields)
                ) + at_stages
            ring.write(record, lanes, fields)

    def values(self, reads: Sequence[Node], place: RingPlace, sloped: bool = False) -> list[Vector]:
        """Of reads at one lag, or else their slopes."""
        rings, size = (
            [self._rings[self._system.rows[read.label]] for read in reads],
            self._system.stepper.coefficients,
        )

        def read(record: Vector) -> list[Vector]:
            def value(ring: Ring) -> Vector:
                curve = ring.read(record, place.lanes)[:size]
                return value_at(derivative(curve) if sloped else curve, place.gone)

            return [ring.mapped(value) for ring in rings]

        return read(place.record) if place.lanes else in_turn(self._code, place.record, read)

    def at_stage(self, fraction: float) -> dict[Node, Vector]:
        """On an even mesh: every read that is made this far through the next step."""
        system, following = self._system, self._newest.get() + 1
        field = system.stepper.coefficients + STAGES.index(fraction)
        records = {lag: (following - steps.get()).at_least(0) for lag, steps in self._lag_steps.items()}
        return {
            read: self._rings[system.rows[read.label]].mapped(
                functools.partial(Ring.read_field, record=records[lag], field=field)
            )
            for read, lag in system.lags.items()
        }

    def draft(self, start: Vector, curve: Callable[[int], Polynomial], short: Vector) -> None:
        """Let the members whose lags are shorter than their step read a draft of that step."""
        self._write(self._newest.get() + 1, start, start.lift(math.inf), curve)
        self.finder.readable.set(self._newest.get() + short.as_integer())

    def remember(
        self, start: Vector, stop: Vector, curve: Callable[[int], Polynomial], moved: Vector
    ) -> None:
        self._write(self._newest.get() + 1, start, stop, curve)
        self._newest.add(1, where=moved)
        self.finder.see_step(start, stop, moved, self._newest.get())

    def is_full(self) -> Vector:
        """Whether the next step would overwrite one that is still needed. With their own clocks, members'
        rings are all of one length."""
        oldest = self._newest.get() + 2 - self._times.last_slot
        start = self._times.read(oldest, self._times.lanes(oldest))[0]
        return (oldest > 0) & (start > self._clock.now - self.finder.longest_lag.get())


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
