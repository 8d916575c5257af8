"""The pattern of a large sparse linear system, as its kernel is compiled from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cafetal.ir.nodes import Node


class JacobianBlock(NamedTuple):
    values: Node  # a single value or a list
    matrix: Node | None  # if there is one, each of its rows is multiplied by one of those
    places: np.ndarray  # for each slot, which of the values it takes
    slots: np.ndarray  # the entries of the system from which the block is taken away

    def __repr__(self) -> str:
        return repr(self[:2])


@dataclass(frozen=True, eq=False)
class Elimination:
    """Rows and columns are in the order of elimination, and hold every entry that it fills in. The pattern
    follows from the equations, so it need not be printed."""

    blocks: Sequence[JacobianBlock]
    places: np.ndarray = field(repr=False)  # of each element of the states, in that order
    row_starts: np.ndarray = field(repr=False)
    columns: np.ndarray = field(repr=False)
    diagonal: np.ndarray = field(repr=False)  # each row's slot on it

    @property
    def terms(self) -> list[Node]:
        return [part for block in self.blocks for part in (block.values, block.matrix) if part]
