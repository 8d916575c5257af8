"""Truth values and small linear systems, as expressions."""

import functools
from collections.abc import Mapping, Sequence

from cafetal.ir.nodes import ONE, ZERO, Node, Op, minus, node, over, times
from cafetal.kernels.field import HELD


def all_of(*conditions: Node) -> Node:
    return _joined("and", conditions, decisive=ZERO, neutral=ONE)


def any_of(*conditions: Node) -> Node:
    return _joined("or", conditions, decisive=ONE, neutral=ZERO)


def _joined(op: Op, conditions: Sequence[Node], decisive: Node, neutral: Node) -> Node:
    parts = [each for each in conditions if each is not neutral]
    if decisive in parts:
        return decisive
    return functools.reduce(functools.partial(node, op), parts) if parts else neutral


def negated(condition: Node) -> Node:
    return ONE if condition is ZERO else ZERO if condition is ONE else node("not", condition)


def exceeds_at_start(a: Node, b: Node) -> Node:
    """a > b as it was when the step began. No step is searched for a change in it."""
    return node(">", a, b, label=None if a.constant and b.constant else HELD)


def solved(matrix: Mapping[tuple[int, int], Node], right: Sequence[Node]) -> list[Node]:
    """By Gaussian elimination without pivoting. Entries that `matrix` lacks are 0."""
    entries, values, size = dict(matrix), list(right), len(right)
    for pivot in range(size):
        columns = [column for column in range(pivot + 1, size) if (pivot, column) in entries]
        for row in (row for row in range(pivot + 1, size) if (row, pivot) in entries):
            factor = over(entries[row, pivot], entries[pivot, pivot])
            values[row] = minus(values[row], times(factor, values[pivot]))
            for column in columns:
                change = times(factor, entries[pivot, column])
                entries[row, column] = minus(entries.get((row, column), ZERO), change)
    for row in reversed(range(size)):
        for column in range(row + 1, size):
            values[row] = minus(values[row], times(entries.get((row, column), ZERO), values[column]))
        values[row] = over(values[row], entries[row, row])
    return values
