"""Where a rate is not smooth: at comparisons, `min`, `max`, `abs`, roundings and the knots of curves."""

import numpy as np

from cafetal.analysis.stability.field import SteadyField, steady
from cafetal.ir.nodes import ZERO, Node, node, number, walk
from cafetal.ir.operations import COMPARISONS
from cafetal.studies.data import Values

_CONTINUOUS = ("min", "max", "abs")


class Corners:
    def __init__(self, field: SteadyField) -> None:
        self._field = field
        sides = {each: pair for each in walk(field.rates) if not each.constant and (pair := _sides(each))}
        #: In their `steady` form.
        self.nodes = steady(sides)
        self._sides = steady(side for pair in sides.values() for side in pair)
        #: For each corner, the slopes of the gap between its sides.
        self._slopes = [field.slopes_of(0, node("-", *pair)) for pair in sides.values()]

    def met(self, values: Values, point: np.ndarray, nearness: float = 1e-10) -> np.ndarray:
        """For each corner, whether it is within this share of the states' values."""
        sides = self._field.at(self._sides, values, point)
        gaps, met = np.abs(sides[:, ::2] - sides[:, 1::2]), np.zeros((len(point), len(self.nodes)), bool)
        for place, (corner, slopes) in enumerate(zip(self.nodes, self._slopes, strict=True)):
            steepness = np.abs(self._field.at([each.value for each in slopes], values, point))
            # A side such as u - K is itself near 0 at the corner, so see how much the states move it.
            sway = np.nansum(steepness * np.abs(point[:, [each.column for each in slopes]]), axis=1)
            reach = nearness * (sway + np.abs(sides[:, 2 * place + 1]))
            met[:, place] = (gaps[:, place] <= reach) & np.isfinite(gaps[:, place])
            if corner.op in _CONTINUOUS:  # sides that also share their slopes meet smoothly
                met[:, place] &= steepness.any(axis=1)
        return met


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
