"""Curves: functions given as points, which are joined by straight lines and are level beyond the ends.

A table of two arguments is read in that way along each in turn, which is bilinear interpolation.
"""

import itertools
from collections.abc import Sequence

from cafetal.errors import InputError
from cafetal.ir.nodes import Node, node, number
from cafetal.models.alignment import aligned
from cafetal.models.declaration import Curve

#: The label of a comparison that only picks a piece of a curve, so that nothing jumps across it.
KNOT = "knot"
_MOST_CELLS = 400


def require_sound(name: str, curve: Curve) -> None:
    if curve.z is None and len(curve.x) != len(curve.y):
        raise InputError(
            f"curves.{name}: x has {len(curve.x)} values and y has {len(curve.y)}. Give one y for each x."
        )
    if curve.z is not None and [*map(len, curve.z)] != [len(curve.y)] * len(curve.x):
        raise InputError(
            f"curves.{name}.z: give a row for each x, and in it a value for each y: "
            f"{len(curve.x)} rows of {len(curve.y)}."
        )
    if curve.z is not None and (len(curve.y) < 2 or len(curve.x) * len(curve.y) > _MOST_CELLS):
        raise InputError(f"curves.{name}: give two values of y at least, and {_MOST_CELLS} of z at most.")
    for key in ("x",) if curve.z is None else ("x", "y"):
        for before, after in itertools.pairwise(getattr(curve, key)):
            if after <= before:
                raise InputError(
                    f"curves.{name}.{key}: {after:g} follows {before:g}. "
                    f"List the points from least {key} to greatest."
                )


def value_of(curve: Curve, arguments: Sequence[Node]) -> Node:
    if curve.z is None:
        return _joined(curve.x, [*map(number, curve.y)], arguments[0])
    first, second = aligned(arguments)
    return _joined(curve.x, [_joined(curve.y, [*map(number, row)], second) for row in curve.z], first)


def _joined(knots: Sequence[float], values: Sequence[Node], argument: Node) -> Node:
    def line(x0: float, y0: Node, x1: float, y1: Node) -> Node:
        if y0.op == y1.op == "number":
            slope = number((y1.label - y0.label) / (x1 - x0))
        else:
            slope = node("*", number(1 / (x1 - x0)), node("-", y1, y0))
        return node("+", y0, node("*", slope, node("-", argument, number(x0))))

    lines = [line(*start, *stop) for start, stop in itertools.pairwise(zip(knots, values, strict=True))]
    pieces = [values[0], *lines, values[-1]]

    def among(first: int, last: int) -> Node:
        """At a knot the later piece counts, which gives the knot's own y exactly."""
        if first == last:
            return pieces[first]
        knot = (first + last) // 2
        before = node(">", number(knots[knot]), argument, label=KNOT)
        return node("if", before, among(first, knot), among(knot + 1, last))

    # A NaN fails every comparison, and would otherwise pass for a value beyond the last point.
    return node("+", among(0, len(pieces) - 1), node("*", number(0), argument))
