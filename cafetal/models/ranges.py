"""Checks on parameters: conditions that every member must meet, and what to say when one does not."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cafetal.ir.nodes import CONSTANTS, Node, Op, node, number
from cafetal.ir.shapes import Dimension, SparseArray, size_of
from cafetal.models.arrays import everywhere
from cafetal.models.declaration import Parameter


class Check(NamedTuple):
    holds: Node
    message: str


def finite(value: Node) -> Node:
    return node("<", node("abs", value), CONSTANTS["inf"])


def whole(value: Node) -> Node:
    return node("==", node("floor", value), value)


def range_checks(name: str, parameter: Parameter, value: Node) -> Iterator[Check]:
    yield Check(finite(value), f"{name} must be a finite number")
    bounds: tuple[tuple[Op, float | None, str], ...] = (
        (">=", parameter.min, "at least"),
        ("<=", parameter.max, "at most"),
        (">", parameter.above, "above"),
        ("<", parameter.below, "below"),
    )
    for op, bound, words in bounds:
        if bound is not None:
            yield Check(node(op, value, number(bound)), f"{name} must be {words} {bound:g}")
    if parameter.integer:
        yield Check(whole(value), f"{name} must be a whole number")


def array_checks(name: str, parameter: Parameter, value: Node) -> list[Check]:
    """An array that is written out is judged by its distinct numbers, and by each of its equations."""
    parts = [value]
    if value.op == "table":
        table = value.label
        empty = [0.0] * (len(table.places) < size_of(table.dims))
        numbers = np.unique([*np.delete(table.numbers, table.computed), *empty])
        distinct = SparseArray(
            (Dimension(name, len(numbers)),), np.arange(len(numbers)), numbers, np.empty(0, int)
        )
        parts = [*value.operands, *[node("table", label=distinct)] * bool(len(numbers))]
    checks = [each for part in parts for each in range_checks(f"every element of {name}", parameter, part)]
    return [Check(everywhere(holds), message) for holds, message in checks]
