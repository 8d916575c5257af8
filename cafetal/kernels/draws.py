"""The draws in a model's equations.

Each has a stream of its own, and a place in it for each time and element. So its value does not depend on
which other draws are made, or on how often it is worked out.
"""

import hashlib
from collections.abc import Sequence

from cafetal.ir.nodes import Node
from cafetal.kernels import chance
from cafetal.kernels.simd.flow import Code
from cafetal.kernels.simd.vectors import Vector


def drawn(code: Code, draw: Node, seed: Vector, time: Vector, arguments: Sequence[Vector]) -> Vector:
    name = draw.label.partition(" ")[0]
    salt = int.from_bytes(hashlib.sha256(draw.label.encode()).digest()[:8], "little", signed=True)
    origin, values = (
        chance.mixed(seed.bits() + salt),
        code.blank_cell(code.lanes(0.0, draw.length), pinned=False),
    )

    def sample(place: Vector, *arguments: Vector) -> list[Vector]:
        return [chance.SAMPLERS[name](code, chance.Stream(code, place), *arguments)]

    with code.each_element(draw.length) as index:
        place = chance.for_draw(origin, time.as_whole() * draw.size + index)
        values.set(code.call(name, sample, place, *(code.lanes(each.at(index)) for each in arguments))[0])
    return values.get()
