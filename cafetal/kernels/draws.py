"""The draws in a model's equations.

Each has a stream of its own, and a place in it for each time and element. So its value does not depend on
which other draws are made, or on how often it is worked out.
"""

import hashlib
from collections.abc import Sequence

from cafetal.ir.nodes import Node
from cafetal.kernels import random_numbers
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import Vector


def drawn(code: Code, draw: Node, seed: Vector, time: Vector, arguments: Sequence[Vector]) -> Vector:
    name = draw.label.partition(" ")[0]
    salt = int.from_bytes(hashlib.sha256(draw.label.encode()).digest()[:8], "little", signed=True)
    origin, values = (
        random_numbers.mixed(seed.bits() + salt),
        code.blank_cell(code.lanes(0.0, draw.length), pinned=False),
    )

    def sample(place: Vector, *arguments: Vector) -> list[Vector]:
        return [random_numbers.SAMPLERS[name](code, random_numbers.Stream(code, place), *arguments)]

    with code.each_element(draw.length) as index:
        place = random_numbers.for_draw(origin, time.as_integer() * draw.size + index)
        values.set(code.call(name, sample, place, *(code.lanes(each.at(index)) for each in arguments))[0])
    return values.get()
