"""Thresholds whose switches change each other's speeds, so that their fractions must be found together.

Each fraction is 0 with the speed below 0, or 1 with it above, or between them with the speed at 0. That is a
complementarity problem. Its solution is the bilinear one of Alexander & Seidman (1998).
"""

import itertools
from collections.abc import Mapping, Sequence

from cafetal.compiler.sliding.algebra import all_of, exceeds_at_start, solved
from cafetal.compiler.sliding.averaging import Averager, Weight, is_pooled
from cafetal.compiler.sliding.coincidence import HALF
from cafetal.ir.nodes import ONE, ZERO, Node, either, minus, names, node, number, over, times

_NEWTON_STEPS, _SWEEPS = 4, 2
#: Makes a singular system give large numbers of the right signs, as when one control serves two states.
_DIAGONAL = number(1 + 1e-10)

Weights = Mapping[Node, Weight]


def are_exclusive(a: Node, b: Node) -> bool:
    """Whether both are levels of one state, which cannot be held on two at once."""
    return a is not b and len(names([a, b], "state")) == 1


def newton_step(
    averager: Averager,
    speeds: Mapping[Node, Node],
    residuals: Sequence[Node],
    weights: Weights,
    exclusive: bool = True,
) -> list[Node]:
    """By how much each sliding switch's fraction must fall to take these amounts off the speeds. With
    `exclusive`, no two levels of one state slide at once."""
    matrix = {}
    for (row, switch), (column, other) in itertools.product(enumerate(speeds), repeat=2):
        coupled = other in averager.switches_in(speeds[switch]) and not is_pooled(other, speeds[switch])
        if row == column or (coupled and not (exclusive and are_exclusive(switch, other))):
            off, on = averager.means(averager.branches(speeds[switch], other), weights)
            slope = times(_DIAGONAL, minus(on, off)) if row == column else minus(on, off)
            both = all_of(*dict.fromkeys((weights[switch].sliding, weights[other].sliding)))
            matrix[row, column] = either(both, slope, ONE if row == column else ZERO)
    right = [
        either(weights[each].sliding, value, ZERO) for each, value in zip(speeds, residuals, strict=True)
    ]
    return solved(matrix, right)


class Component:
    """`speeds` has each threshold's speed, and `upstream` the weights of all the other switches in those."""

    def __init__(self, averager: Averager, speeds: Mapping[Node, Node], upstream: Weights) -> None:
        self._averager, self._speeds, self._upstream = averager, speeds, upstream

    def branch_speeds(self, switch: Node, weights: Weights) -> list[Node]:
        """Its speed while it is off, and while it is on."""
        branches = self._averager.branches(self._speeds[switch], switch)
        return self._averager.means(branches, {**self._upstream, **weights})

    def weights(self, near: Mapping[Node, Node], sides: Mapping[Node, Node]) -> Weights:
        """Through a step. `near` says whose surfaces the state is on as it begins."""
        if len(self._speeds) == 1:
            return {}
        start = {
            each: Weight(
                all_of(near[each], exceeds_at_start(fraction, ZERO), exceeds_at_start(ONE, fraction)),
                HALF,
                either(near[each], exceeds_at_start(fraction, HALF), sides[each]),
            )
            for each, fraction in self._estimated(near, sides).items()
        }
        coupled = not all(are_exclusive(*pair) for pair in itertools.combinations(self._speeds, 2))
        linear = all(self._averager.is_additive(speed, self._speeds) for speed in self._speeds.values())
        for _ in range(_NEWTON_STEPS if coupled and not linear else 1):
            start = self._improved(start, exclusive=True)
        return start

    def _improved(self, weights: Weights, exclusive: bool) -> dict[Node, Weight]:
        everyone = {**self._upstream, **weights}
        residuals = self._averager.means(self._speeds.values(), everyone)
        changes = newton_step(self._averager, self._speeds, residuals, everyone, exclusive)
        return {
            each: weight._replace(fraction=minus(weight.fraction, change))
            for (each, weight), change in zip(weights.items(), changes, strict=True)
        }

    def _estimated(self, near: Mapping[Node, Node], sides: Mapping[Node, Node]) -> dict[Node, Node]:
        """The fractions, by one Newton step and then projected Gauss-Seidel sweeps."""
        halves = {each: Weight(near[each], HALF, sides[each]) for each in self._speeds}
        attracting = {
            each: weight._replace(sliding=all_of(near[each], node(">", *self.branch_speeds(each, halves))))
            for each, weight in halves.items()
        }
        weights = {
            each: halves[each]._replace(fraction=node("min", node("max", weight.fraction, ZERO), ONE))
            for each, weight in self._improved(attracting, exclusive=False).items()
        }
        for each in [*self._speeds] * _SWEEPS:
            off, on = self.branch_speeds(each, weights)
            rises, falls = node(">", off, ZERO), node("<", on, ZERO)
            fraction = either(
                rises, either(falls, over(off, minus(off, on)), ONE), either(falls, ZERO, sides[each])
            )
            weights[each] = weights[each]._replace(fraction=fraction)
        return {each: weight.fraction for each, weight in weights.items()}
