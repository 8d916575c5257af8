"""Where a rate is not smooth: at comparisons, `min`, `max`, `abs`, roundings and the knots of curves."""

import numpy as np

from cafetal.analysis.stability.expressions import added_up, steady
from cafetal.analysis.stability.field import SteadyField
from cafetal.ir.nodes import ZERO, Node, broadcast, node, number, walk
from cafetal.ir.operations import COMPARISONS
from cafetal.studies.data import Values

_CONTINUOUS = ("min", "max", "abs")


class Corners:
    def __init__(self, field: SteadyField) -> None:
        self._field = field
        sides = {each: pair for each in walk(field.rates) if not each.constant and (pair := _sides(each))}
        #: In their `steady` form.
        self.nodes = steady(sides)
        pairs = [[broadcast(side, each.dims) for side in pair] for each, pair in sides.items()]
        self._sides = steady(pair[side] for side in (0, 1) for pair in pairs)
        #: Of the gaps between the sides.
        self._slopes = field.slopes_of([node("-", *pair) for pair in pairs])
        #: For each element of a corner, which corner that is.
        self._corner_of = np.repeat(np.arange(len(sides)), [each.size for each in sides])
        self._continuous = np.array([each.op in _CONTINUOUS for each in sides], bool)[self._corner_of]

    def met(self, values: Values, point: np.ndarray, nearness: float = 1e-10) -> np.ndarray:
        """For each corner, whether it is within this share of the states' values."""
        first, second = np.hsplit(self._field.at(self._sides, values, point), 2)
        gaps, slopes, size = np.abs(first - second), self._slopes, len(self._corner_of)
        steepness = np.abs(self._field.slopes_at(slopes, values, point))
        # A side such as u - K is itself near 0 at the corner, so see how much the states move it.
        moves = steepness * np.abs(point[:, slopes.columns])
        sway = added_up(np.where(np.isnan(moves), 0.0, moves), slopes.rows, size)
        met = (gaps <= nearness * (sway + np.abs(second))) & np.isfinite(gaps)
        # Sides that also share their slopes meet smoothly.
        met &= ~self._continuous | (added_up(steepness != 0, slopes.rows, size) > 0)
        return added_up(met, self._corner_of, len(self.nodes)) > 0


def _sides(each: Node) -> tuple[Node, ...]:
    """The two values that are equal at this operation's corner, if it has one."""
    if each.op in (*COMPARISONS, "min", "max"):
        return each.operands
    if each.op in ("abs", "sign"):
        return each.operands[0], ZERO
    if each.op in ("floor", "ceil"):
        return each.operands[0], node("round", *each.operands)
    if each.op == "round":
        return each.operands[0], node("+", node("floor", *each.operands), number(0.5))
    return ()
