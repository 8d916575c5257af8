"""The values of expressions that depend on parameters alone, in NumPy."""

import collections
import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cafetal.ir.nodes import Node, walk
from cafetal.ir.operations import OPERATIONS
from cafetal.ir.shapes import ARRAY_OPERATIONS, Entries


@functools.lru_cache(maxsize=256)
def _schedule(roots: tuple[Node, ...]) -> list[tuple[Node, list[Node]]]:
    """Each operation, and the operands that nothing needs after it. Their memory is used again while it is
    still in the processor's cache."""
    order = walk(roots)
    last_uses = {operand: each for each in order for operand in each.operands}
    spent: dict[Node, list[Node]] = {each: [] for each in order}
    for operand in last_uses.keys() - set(roots):
        spent[last_uses[operand]].append(operand)
    return list(spent.items())


def evaluate(roots: Iterable[Node], parameters: Mapping[str, ArrayLike]) -> list[np.ndarray]:
    """The values of constant expressions, for parameters that are numbers or have a value for each member."""
    return [np.asarray(each, dtype=float) for each in computed(roots, parameters)]


def hold(conditions: Iterable[Node], parameters: Mapping[str, ArrayLike]) -> list[np.ndarray]:
    """As `evaluate`, but as truth values."""
    return [np.asarray(each, dtype=bool) for each in computed(conditions, parameters)]


def filled_places(matrix: Node) -> np.ndarray:
    """Those of a constant matrix's entries that may differ from 0, counted row by row."""
    return Entries.of(computed([matrix], collections.defaultdict(lambda: 1.0))[0], matrix.dims).places


def computed(roots: Iterable[Node], parameters: Mapping[str, ArrayLike]) -> list[Any]:
    """Truth values become numbers, and a matrix's `Entries` are filled out, only where that is needed."""
    wanted = tuple(roots)
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for each, spent in _schedule(wanted):
            if each.op == "number":
                values[each] = np.asarray(each.label)
            elif each.op == "parameter":
                values[each] = np.asarray(parameters[each.label], dtype=float)
            elif each.op in ARRAY_OPERATIONS:
                dims, parts = each.operands and each.operands[0].dims, map(values.get, each.operands)
                values[each] = ARRAY_OPERATIONS[each.op](each.label, dims, *parts)
            else:
                kind = None if OPERATIONS[each.op].takes_truths else float
                values[each] = OPERATIONS[each.op].value(
                    *(np.asarray(values[part], kind) for part in each.operands)
                )
            for operand in spent:
                del values[operand]
    return [values[root] for root in wanted]
