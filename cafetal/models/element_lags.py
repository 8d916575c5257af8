"""A lag for each element: the quantity is read at each distinct lag, and each element takes its own."""

from collections.abc import Callable

import numpy as np

from cafetal.ir.nodes import Node, broadcast, node
from cafetal.ir.operations import OPERATIONS
from cafetal.ir.shapes import ShapeError
from cafetal.models.alignment import aligned, as_list, table_of
from cafetal.models.arrays import constant_element

MAX_DISTINCT_LAGS = 100


def read_by_element(quantity: Node, when: Node, read: Callable[[Node, Node], Node]) -> Node:
    """`read(quantity, time)` gives the quantity at one time."""
    quantity, when = aligned([as_list(quantity), as_list(when)])
    owners: dict[Node, list[int]] = {}
    for place in range(when.size):
        owners.setdefault(_element(when, place, {}), []).append(place)
        if len(owners) > MAX_DISTINCT_LAGS:
            raise ShapeError(
                f"it has over {MAX_DISTINCT_LAGS} different lags, the limit. Let elements share them."
            )

    def among(times: list[Node]) -> Node:
        if not (half := len(times) // 2):
            return read(quantity, times[0])
        first = table_of(when.dims, np.concatenate([owners[time] for time in times[:half]]))
        return node("if", first, among(times[:half]), among(times[half:]))

    return broadcast(among(list(owners)), when.dims)


def _element(value: Node, place: int, known: dict[Node, Node]) -> Node:
    """Worked out from the elements of its parts, so that equal lags are one, and t stands apart."""
    if not value.dims or value.op == "broadcast":
        return value.operands[0] if value.dims else value
    if value not in known and value.op in OPERATIONS:
        known[value] = node(
            value.op, *(_element(each, place, known) for each in value.operands), label=value.label
        )
    elif value not in known:
        known[value] = (
            constant_element(value, place) if value.constant else node("element", value, label=place)
        )
    return known[value]
