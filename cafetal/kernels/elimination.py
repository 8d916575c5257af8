"""The pattern of a large sparse linear system, as its kernel is compiled from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cafetal.ir.nodes import Node


class JacobianBlock(NamedTuple):
    values: Node  # a single value, a list, or a matrix's entries
    slots: np.ndarray  # the entries of the system from which those are taken away

    def __repr__(self) -> str:
        return repr(self.values)


@dataclass(frozen=True, eq=False)
class Elimination:
    """Rows and columns are in the order of elimination, and hold every entry that it fills in. The pattern
    follows from the equations, so it need not be printed."""

    blocks: Sequence[JacobianBlock]
    places: np.ndarray = field(repr=False)  # of each element of the states, in that order
    row_starts: np.ndarray = field(repr=False)
    columns: np.ndarray = field(repr=False)
    diagonal: np.ndarray = field(repr=False)  # each row's slot on it
