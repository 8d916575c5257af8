"""The graph of expressions: its nodes, and how to build, walk and rewrite it."""

from __future__ import annotations

import functools
import hashlib
import math
import threading
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

from cafetal.ir.shapes import ArrayName, Dims, ShapeError, described, dims_of, size_of

#: What a node does. `operations` defines those that compute a value from their operands.
Op = Literal[
    "number", "parameter", "table",
    "t", "state", "input", "past", "delayed_state", "delayed_input", "slope", "ahead", "draw",
    "+", "-", "*", "/", "**", "neg", "if", "<", "<=", ">", ">=", "==", "!=", "after", "and", "or", "not",
    "exp", "expm1", "log", "log1p", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh",
    "cosh", "tanh", "erf", "lgamma", "abs", "sign", "floor", "ceil", "round", "min", "max",
    "broadcast", "sum", "element", "@", "transposed", "rearranged",
]  # fmt: skip
#: What can change during a run. `past` and `input` have the summands of their lag as operands.
MOVING = frozenset({"t", "state", "past", "input"})
#: A state and an input at a *delayed argument*, their one operand, which may be any expression. Both use the
#: past.
DELAYED_READS: tuple[Op, Op] = ("delayed_state", "delayed_input")
#: The random draws, with their arguments. A node "draw" is labelled with one of these names,
#: then a space and what tells it from all other draws.
DRAWS = {
    "binomial": ("n", "p"),
    "poisson": ("mean",),
    "negative_binomial": ("mean", "dispersion"),
    "normal": ("mean", "sd"),
    "gamma": ("shape", "scale"),
}
WITH_DRAWS = MOVING | {"draw"}
#: The operations on a whole list that are linear in it. It is their last operand.
LINEAR_MAPS = ("sum", "element", "@")


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """One operation. Equal expressions are one object, so common parts are computed once."""

    op: Op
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

    @property
    def length(self) -> int:
        """The number of its elements, or 0 for a single value."""
        return size_of(self.dims) if self.dims else 0

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return size_of(self.dims)

    def __repr__(self) -> str:
        return f"<{self.op} {self.key}>"


#: Shared by all models, so the `repr` of a label must hold all that there is to know of it.
_NODES: weakref.WeakValueDictionary[str, Node] = weakref.WeakValueDictionary()
_NODES_LOCK = threading.Lock()


def node(op: Op, *operands: Node, label: object = None) -> Node:
    key = hashlib.blake2b(
        repr((op, label, [each.key for each in operands])).encode(), digest_size=16
    ).hexdigest()
    if known := _NODES.get(key):
        return known
    depth = 1 + max((each.depth for each in operands), default=0)
    uses = (WITH_DRAWS & {"past" if op in DELAYED_READS else op}).union(*(each.uses for each in operands))
    dims = dims_of(op, label, [each.dims for each in operands])
    made = Node(op, operands, label, key, depth, uses, dims)
    with _NODES_LOCK:
        return _NODES.setdefault(made.key, made)


def number(value: float) -> Node:
    return node("number", label=float(value))


TIME, ZERO, ONE = node("t"), number(0), number(1)
#: The length of a random step of fixed length.
LEAP = node("t", label="leap")


def broadcast(value: Node, dims: Dims) -> Node:
    """`value` in this shape. A single value stands for every element."""
    if value.dims == dims:
        return value
    if value.dims:
        mend = "Change its dims" if dims else "Give it dims, or take sum(...) or one element"
        raise ShapeError(f"it gives {described(value.dims)}, but {described(dims)} is needed. {mend}.")
    return node("broadcast", value, label=ArrayName.of("", dims))


def with_operands(old: Node, operands: Iterable[Node]) -> Node:
    """The same operation on other operands. A single value may take the place of a list."""
    parts = list(operands)
    if old.op in LINEAR_MAPS:
        parts[-1] = broadcast(parts[-1], old.operands[-1].dims)
    return node(old.op, *parts, label=old.label)


def total(summands: Iterable[Node]) -> Node:
    parts = [part for part in summands if part is not ZERO]
    return functools.reduce(lambda a, b: node("+", a, b), parts) if parts else ZERO


def walk(roots: Iterable[Node], enter: Callable[[Node], bool] = lambda _: True) -> list[Node]:
    """Each node under `roots` once, operands first. Nodes that `enter` rejects count as leaves."""
    seen: dict[Node, None] = {}

    def visit(each: Node) -> None:
        for operand in each.operands if enter(each) else ():
            if operand not in seen:
                visit(operand)
        seen[each] = None

    for root in roots:
        if root not in seen:
            visit(root)
    return list(seen)


def names(roots: Iterable[Node], op: Op) -> list[str]:
    """The names of the parameters, states or inputs under `roots`."""
    return list(dict.fromkeys(each.label for each in walk(roots) if each.op == op))


def rewrite(root: Node, replace: Callable[[Node], Node | None]) -> Node:
    """`root`, with each node swapped for what `replace` gives, where that is not None."""
    new: dict[Node, Node] = {}
    for each in walk([root], lambda part: replace(part) is None):
        new[each] = replace(each) or with_operands(each, (new[part] for part in each.operands))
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
        new[each] = change(each, each if operands == each.operands else with_operands(each, operands))
    return [new[root] for root in wanted]


def plus(a: Node, b: Node) -> Node:
    return b if a is ZERO else a if b is ZERO else node("+", a, b)


def minus(a: Node, b: Node) -> Node:
    return a if b is ZERO else node("neg", b) if a is ZERO else node("-", a, b)


def times(a: Node, b: Node) -> Node:
    return ZERO if ZERO in (a, b) else b if a is ONE else a if b is ONE else node("*", a, b)


def over(a: Node, b: Node) -> Node:
    return a if a is ZERO or b is ONE else node("/", a, b)


def either(condition: Node, a: Node, b: Node) -> Node:
    return a if a is b or condition is ONE else b if condition is ZERO else node("if", condition, a, b)


CONSTANTS = {"pi": number(math.pi), "inf": number(math.inf), "t": TIME}
