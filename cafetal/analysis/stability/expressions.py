"""Expressions at a steady state, and tables of their values.

Arrays here, as in the rest of this package, have a row for each member.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import ZERO, Node, node, transformed, walk
from cafetal.ir.shapes import ArrayName, Dims
from cafetal.studies.data import Values

READS = ("state", "past")


def take(values: Values, members: np.ndarray | slice) -> Values:
    return {name: each[members] if each.ndim else each for name, each in values.items()}


def repeated(values: Values, times: int) -> Values:
    """Each member so many times in a row."""
    return {name: np.repeat(each, times) if each.size > 1 else each for name, each in values.items()}


def count_of(values: Values) -> int:
    return max((each.size for each in values.values()), default=1)


def table(nodes: Sequence[Node], values: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    """A column for each element of these constant expressions."""
    columns, first = np.empty((count, sum(each.size for each in nodes))), 0
    for each, found in zip(nodes, evaluate(nodes, values), strict=True):
        columns.T[first : first + each.size] = found
        first += each.size
    return columns


def added_up(entries: np.ndarray, places: np.ndarray, size: int) -> np.ndarray:
    """A table of `size` columns, with each column of `entries` added in turn to the one at its place."""
    sums = np.zeros((len(entries), size))
    if len(places) < len(entries):
        for entry, place in enumerate(places):
            sums[:, place] += entries[:, entry]
    else:
        for member, row in enumerate(entries):
            sums[member] = np.bincount(places, row, size)
    return sums


def square(entries: np.ndarray, rows: np.ndarray, columns: np.ndarray, size: int) -> np.ndarray:
    """A matrix for each member. Entries at the same place add up."""
    return added_up(entries, rows * size + columns, size * size).reshape(-1, size, size)


def reads_in(roots: Iterable[Node]) -> list[Node]:
    """The states, present or past, that these expressions use."""
    return [each for each in walk(roots, lambda part: not part.constant) if each.op in READS]


def stand_in(name: str, dims: Dims) -> Node:
    """The parameter @name, which takes the place of something that moves."""
    return node("parameter", label=ArrayName.of(f"@{name}", dims))


def steady(roots: Iterable[Node]) -> list[Node]:
    """The same expressions with each state, at any lag, as a parameter named @state."""
    return transformed(roots, lambda _, each: stand_in(each.label, each.dims) if each.op in READS else each)


def gross(roots: Sequence[Node]) -> list[Node]:
    """The sizes that these expressions would have if none of their sums cancelled."""
    sizes: dict[Node, Node] = {}
    for each in walk(roots, lambda part: part.op in ("+", "-", "*", "/", "if", "neg")):
        parts = [sizes.get(operand, ZERO) for operand in each.operands]
        if each.op in ("+", "-", "*"):
            sizes[each] = node("*" if each.op == "*" else "+", *parts)
        elif each.op == "/":
            sizes[each] = node("/", parts[0], node("abs", each.operands[1]))
        elif each.op == "if":
            sizes[each] = node("if", each.operands[0], *parts[1:])
        else:
            sizes[each] = parts[0] if each.op == "neg" else node("abs", each)
    return [sizes[root] for root in roots]
