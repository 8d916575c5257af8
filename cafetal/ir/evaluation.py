"""The values of expressions that depend on parameters alone, in NumPy."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cafetal.ir.nodes import Node, walk
from cafetal.ir.operations import OPERATIONS
from cafetal.ir.shapes import ARRAY_OPERATIONS

_order = functools.lru_cache(maxsize=256)(walk)


def evaluate(roots: Iterable[Node], parameters: Mapping[str, ArrayLike]) -> list[np.ndarray]:
    """The values of constant expressions, for parameters that are numbers or have a value for each member."""
    return [np.asarray(each, dtype=float) for each in computed(roots, parameters)]


def hold(conditions: Iterable[Node], parameters: Mapping[str, ArrayLike]) -> list[np.ndarray]:
    """As `evaluate`, but as truth values."""
    return [np.asarray(each, dtype=bool) for each in computed(conditions, parameters)]


def computed(roots: Iterable[Node], parameters: Mapping[str, ArrayLike]) -> list[Any]:
    """Truth values become numbers, and a matrix's `Entries` are filled out, only where that is needed."""
    wanted = tuple(roots)
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for each in _order(wanted):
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
    return [values[root] for root in wanted]
