"""Expressions as a shared graph: building, shifting in time, and evaluating with NumPy."""

from __future__ import annotations

import functools
import hashlib
import math
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cafetal.models.shapes import ARRAY_OPERATIONS, Dims, dims_of


def _lgamma(x: np.ndarray) -> np.ndarray:
    from scipy.special import gammaln

    return gammaln(x)


def _erf(x: np.ndarray) -> np.ndarray:
    from scipy.special import erf

    return erf(x)


Operation = Callable[..., ArrayLike]

#: The functions whose names a model may not use for anything else.
RESERVED_FUNCTIONS: dict[str, Operation] = {
    "exp": np.exp, "log": np.log, "log1p": np.log1p, "sqrt": np.sqrt, "sin": np.sin, "cos": np.cos,
    "asin": np.arcsin, "lgamma": _lgamma, "floor": np.floor, "abs": np.abs, "min": np.minimum,
    "max": np.maximum,
}  # fmt: skip
#: The functions that equations may call. Where a model has a name of its own among them, that wins.
FUNCTIONS: dict[str, Operation] = {
    **RESERVED_FUNCTIONS, "expm1": np.expm1, "log10": np.log10, "tan": np.tan, "acos": np.arccos,
    "atan": np.arctan, "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "erf": _erf, "sign": np.sign,
    "ceil": np.ceil, "round": np.rint,
}  # fmt: skip
#: The operations that give truth values. Equations see those as 1 and 0.
COMPARISONS: dict[str, Operation] = {
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "==": np.equal, "!=": np.not_equal,
}  # fmt: skip
CONDITIONS: dict[str, Operation] = {
    **COMPARISONS,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}
_OPERATIONS: dict[str, Operation] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power, "neg": np.negative,
    "if": np.where, **FUNCTIONS, **CONDITIONS,
}  # fmt: skip
#: What can change during a run. `past` and `input` have the summands of their lag as operands.
MOVING = frozenset({"t", "state", "past", "input"})
#: A state and an input at a *moment*, their one operand, which may be any expression. Both use the past.
RECALLS = ("recall", "replay")
#: The random draws of discrete time, with their arguments. A node "draw" is labelled with one of these names,
#: then a space and what tells it from all other draws.
DRAWS = {"binomial": ("n", "p"), "poisson": ("mean",), "normal": ("mean", "sd"), "gamma": ("shape", "scale")}
WITH_DRAWS = MOVING | {"draw"}


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """One operation. Equal expressions are one object, so common parts are computed once."""

    op: str
    operands: tuple[Node, ...]
    label: Any  # a name, or a number's value
    key: str  # orders nodes the same way in every process
    depth: int
    uses: frozenset[str]  # which of WITH_DRAWS it depends on
    dims: Dims

    @property
    def constant(self) -> bool:
        """Whether it depends on parameters alone."""
        return not self.uses

    def __repr__(self) -> str:
        return f"<{self.op} {self.key}>"


#: Shared by all models, so the `repr` of a label must hold all that there is to know of it.
_NODES: weakref.WeakValueDictionary[str, Node] = weakref.WeakValueDictionary()
_NODES_LOCK = threading.Lock()


def operation(op: str) -> Operation:
    return _OPERATIONS[op]


def node(op: str, *operands: Node, label: object = None) -> Node:
    key = hashlib.blake2b(repr((op, label, [each.key for each in operands])).encode(), digest_size=16)
    depth = 1 + max((each.depth for each in operands), default=0)
    uses = (WITH_DRAWS & {"past" if op in RECALLS else op}).union(*(each.uses for each in operands))
    dims = dims_of(op, label, [each.dims for each in operands])
    made = Node(op, operands, label, key.hexdigest(), depth, uses, dims)
    with _NODES_LOCK:
        return _NODES.setdefault(made.key, made)


def number(value: float) -> Node:
    return node("number", label=float(value))


TIME, ZERO, ONE = node("t"), number(0), number(1)


def total(summands: Iterable[Node]) -> Node:
    parts = [part for part in summands if part is not ZERO]
    return functools.reduce(lambda a, b: node("+", a, b), parts) if parts else ZERO


def walk(roots: Iterable[Node], enter: Callable[[Node], bool] = lambda _: True) -> list[Node]:
    """Each node under `roots` once, operands first. Nodes that `enter` rejects count as leaves."""
    seen: dict[Node, None] = {}

    def visit(each: Node) -> None:
        if each not in seen:
            for operand in each.operands if enter(each) else ():
                visit(operand)
            seen[each] = None

    for root in roots:
        visit(root)
    return list(seen)


def names(roots: Iterable[Node], op: str) -> list[str]:
    """The names of the parameters, states or inputs under `roots`."""
    return list(dict.fromkeys(each.label for each in walk(roots) if each.op == op))


def rewrite(root: Node, replace: Callable[[Node], Node | None]) -> Node:
    """`root`, with each node swapped for what `replace` gives, where that is not None."""
    new: dict[Node, Node] = {}
    for each in walk([root], lambda part: replace(part) is None):
        new[each] = replace(each) or node(each.op, *(new[part] for part in each.operands), label=each.label)
    return new[root]


def transformed(
    roots: Iterable[Node],
    change: Callable[[Node, Node], Node],
    enter: Callable[[Node], bool] = lambda _: True,
) -> list[Node]:
    """Rebuild what moves in `roots`, from the leaves up. `change` gets each node as it was, and with its new
    operands, and gives what is to stand for it. Nodes that `enter` rejects stay as they are."""
    wanted = list(roots)
    new: dict[Node, Node] = {}
    for each in walk(wanted, lambda part: not part.constant and enter(part)):
        if each.constant or not enter(each):
            new[each] = each
            continue
        operands = tuple(new[part] for part in each.operands)
        new[each] = change(
            each, each if operands == each.operands else node(each.op, *operands, label=each.label)
        )
    return [new[root] for root in wanted]


def delayed(root: Node, lag: Node) -> Node:
    """The same expression at `t - lag`. Only states and inputs are ever read from the past."""
    summands = _summands(lag)

    def replace(each: Node) -> Node | None:
        if each.op == "t":
            return node("-", TIME, lag)
        if each.op in MOVING:
            ordered = sorted((*each.operands, *summands), key=lambda part: part.key)
            return node("input" if each.op == "input" else "past", *ordered, label=each.label)
        return None

    return rewrite(root, replace) if summands else root


def at_moment(root: Node, moment: Node) -> Node:
    """The same expression at a time whose lag behind t varies."""

    def replace(each: Node) -> Node | None:
        if each.op not in MOVING:
            return None
        then = node("-", moment, total(each.operands)) if each.operands else moment
        return then if each is TIME else node(RECALLS[each.op == "input"], then, label=each.label)

    return rewrite(root, replace)


def _summands(lag: Node) -> list[Node]:
    if lag.op == "+":
        return [part for operand in lag.operands for part in _summands(operand)]
    return [] if lag is ZERO else [lag]


def lag_behind(moment: Node) -> Node | None:
    """The lag, if `moment` is t plus or minus things that depend on parameters alone."""
    if moment is TIME:
        return ZERO
    if moment.op not in ("+", "-"):
        return None
    first, second = moment.operands
    if moment.op == "+" and first.constant:
        first, second = second, first
    lag = lag_behind(first) if second.constant else None
    return lag and total([lag, second if moment.op == "-" else node("neg", second)])


def switch_time(comparison: Node) -> Node | None:
    """When a comparison of t with parameters changes its answer, if it is one."""
    if comparison.op in ("<", "<=", ">", ">="):
        for moving, fixed in (comparison.operands, comparison.operands[::-1]):
            if fixed.constant and (lag := lag_behind(moving)):
                return total([fixed, lag])
    return None


def is_instant(each: Node) -> bool:
    """Whether it is t == day, which holds for no length of time."""
    return each.op == "==" and bool(switch_time(node(">", *each.operands)))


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
                kind = None if each.op in ("and", "or", "not", "if") else float
                values[each] = _OPERATIONS[each.op](
                    *(np.asarray(values[part], kind) for part in each.operands)
                )
    return [values[root] for root in wanted]


CONSTANTS = {"pi": number(math.pi), "inf": number(math.inf), "t": TIME}
