"""A state's equations, parsed."""

from dataclasses import dataclass
from typing import NamedTuple

from cafetal.ir.nodes import Node
from cafetal.ir.shapes import Dims


class Window(NamedTuple):
    """Of a running total that is only ever used as its difference over a lag. Its errors are judged against
    that difference."""

    lag: Node
    least: Node  # the least fraction of the total that the difference is taken to be


@dataclass(frozen=True)
class StateEquation:
    initial: Node
    rate: Node  # in discrete time, its next value
    history: Node
    floor: float | None = None
    hidden: bool = False
    dims: Dims = ()  # which its equations have too
    noise: Node | None = None  # dx = rate dt + noise dW
    window: Window | None = None
    exponent: bool = False  # whether it is one, so that its absolute error is what counts
    gate: bool = False  # whether all that matters of it is whether it has moved
