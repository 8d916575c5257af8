"""The history under Taylor's method on an *even mesh*, whose step divides every lag.

A delayed state's series is then the one that was stored a whole number of steps ago. Nothing is searched for
or shifted, and every propagated discontinuity lies on the mesh.
"""

from collections.abc import Callable, Sequence

from cafetal.ir.nodes import Node
from cafetal.kernels.clock import Clock
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.functions import floor
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.history.constant_lags import Allowed, History
from cafetal.kernels.history.places import RingPlace
from cafetal.kernels.polynomials import Polynomial
from cafetal.kernels.system import System
from cafetal.kernels.task import Task


class MeshHistory(History):
    def __init__(self, code: Code, task: Task, system: System, clock: Clock) -> None:
        super().__init__(code, task, system, clock)
        self._lag_steps = {
            lag: code.cell((self.lag(lag) / clock.step + 0.5).as_integer())
            for lag in dict.fromkeys(system.lags.values())
        }

    def series(
        self, reads: Sequence[Node], time: Vector, side: Vector
    ) -> tuple[dict[Node, Polynomial], Vector]:
        """Each read's series over the next step, and for how long they all hold."""
        system, following = self._system, self._newest.get() + 1
        records = {lag: (following - steps.get()).at_least(0) for lag, steps in self._lag_steps.items()}
        rings = {read: self._rings[system.rows[read.label]] for read in reads}
        return {read: rings[read].read(records[system.lags[read]], []) for read in reads}, self._clock.step

    def locate(self, lags: Sequence[Node], time: Vector, side: Vector) -> dict[Node, RingPlace]:
        places, step = {}, self._clock.step
        for lag in lags:
            then = time - self.lag(lag)
            record = (floor((then + side) / step).as_integer() + 1).at_least(0).at_most(self._newest.get())
            places[lag] = RingPlace(record, [], then - (record - 1).as_float() * step)
        return places

    def remember(
        self, start: Vector, stop: Vector, curve: Callable[[int], Polynomial], moved: Vector, allowed: Allowed
    ) -> None:
        for row, ring in self._rings.items():
            ring.write(self._newest.get() + 1, [], curve(row))
        self._newest.add(1, where=moved)

    def is_full(self, steps: int) -> Vector:
        """Never: the launcher knows how many steps each lag spans."""
        return self._code.truth(False)
