"""The random draws of one instant.

Each has a stream of its own, and a place in it for each time and element. So its value does not depend on
which other draws are made, or on how often it is worked out.
"""

import hashlib
from collections.abc import Sequence

from cafetal.ir.nodes import Node
from cafetal.kernels import random_numbers
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.system import System
from cafetal.kernels.task import Task


class Draws:
    def __init__(self, code: Code, task: Task, system: System, time: Vector) -> None:
        assert system.seed
        self._code, self._seed, self._time = code, task.constant(system.seed), time
        self._counts_time = not system.stepper.stochastic  # as discrete time does

    def of(self, draw: Node, arguments: Sequence[Vector]) -> Vector:
        code, name = self._code, draw.label.partition(" ")[0]
        values = code.blank_cell(code.lanes(0.0, draw.length), pinned=False)
        with code.each_element(draw.length) as index:
            turn = self._time.as_integer() * draw.size + index if self._counts_time else index
            values.set(self.at(name, draw.label, turn, *(each.at(index) for each in arguments)))
        return values.get()

    def at(self, name: str, label: str, turn: Vector, *arguments: Vector) -> Vector:
        """From the named distribution. The `label` and the `turn` tell it from this instant's others."""
        code = self._code
        salt = int.from_bytes(hashlib.sha256(label.encode()).digest()[:8], "little", signed=True)
        origin = random_numbers.mixed(self._seed.bits() + salt)
        if not self._counts_time:
            origin += random_numbers.mixed(self._time.bits())

        def sample(place: Vector, *arguments: Vector) -> list[Vector]:
            return [random_numbers.SAMPLERS[name](code, random_numbers.Stream(code, place), *arguments)]

        return code.call(name, sample, random_numbers.for_draw(origin, turn), *map(code.lanes, arguments))[0]
