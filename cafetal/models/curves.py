"""Curves: functions given as points, which are joined by straight lines and are level beyond the ends."""

import itertools

from cafetal.errors import InputError
from cafetal.ir.nodes import Node, node, number
from cafetal.models.declaration import Curve

#: The label of a comparison that only picks a piece of a curve, so that nothing jumps across it.
KNOT = "knot"


def require_sound(name: str, curve: Curve) -> None:
    if len(curve.x) != len(curve.y):
        raise InputError(
            f"curves.{name}: x has {len(curve.x)} values and y has {len(curve.y)}. Give one y for each x."
        )
    for before, after in itertools.pairwise(curve.x):
        if after <= before:
            raise InputError(
                f"curves.{name}.x: {after:g} follows {before:g}. List the points from least x to greatest."
            )


def value_of(curve: Curve, argument: Node) -> Node:
    points = list(zip(curve.x, curve.y, strict=True))
    lines = [
        node("+", number(y0), node("*", number((y1 - y0) / (x1 - x0)), node("-", argument, number(x0))))
        for (x0, y0), (x1, y1) in itertools.pairwise(points)
    ]
    pieces = [number(curve.y[0]), *lines, number(curve.y[-1])]

    def among(first: int, last: int) -> Node:
        """At a knot the later piece counts, which gives the knot's own y exactly."""
        if first == last:
            return pieces[first]
        knot = (first + last) // 2
        before = node(">", number(curve.x[knot]), argument, label=KNOT)
        return node("if", before, among(first, knot), among(knot + 1, last))

    # A NaN fails every comparison, and would otherwise pass for a value beyond the last point.
    return node("+", among(0, len(pieces) - 1), node("*", number(0), argument))
