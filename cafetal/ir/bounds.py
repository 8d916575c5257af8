"""Bounds on an expression over a span of time in which no state changes, by interval arithmetic.

The bounds are expressions too, of t and of the span's end. They may be loose, but close in as it shortens.
"""

import dataclasses
import functools
import math
from collections.abc import Collection

import numpy as np

from cafetal.ir.nodes import CONSTANTS, ONE, TIME, ZERO, Node, Op, broadcast, either, node, number, walk
from cafetal.ir.operations import OPERATIONS

Span = tuple[Node, Node]  # the least and the most
#: The end of the span.
UNTIL = node("t", label="until")
#: The operation that gives the value which a linear input will have then.
AHEAD: Op = "ahead"

_INF = CONSTANTS["inf"]
_ALL = (node("neg", _INF), _INF)


class Bounds:
    def __init__(self, linear_inputs: Collection[str]) -> None:
        self._linear_inputs = linear_inputs
        self._spans: dict[Node, Span] = {}

    def of(self, value: Node) -> Span:
        for each in walk([value], lambda part: not part.constant and part not in self._spans):
            if each not in self._spans:
                self._spans[each] = self._span(each)
        return self._spans[value]

    def moves(self, value: Node) -> bool:
        """Whether time alone can change it between two stop times."""
        return self.of(value) != (value, value)

    def _span(self, each: Node) -> Span:
        if each is TIME:
            return TIME, UNTIL
        if each.op == "input" and each.label in self._linear_inputs:
            return _hull(each, node(AHEAD, each))
        if (
            each.constant
            or each.op == "after"
            or all(self._spans[part] == (part, part) for part in each.operands)
        ):
            return each, each
        least, most = _bounded(each, *(self._spans[part] for part in each.operands))
        return broadcast(least, each.dims), broadcast(most, each.dims)


def _bounded(each: Node, *spans: Span) -> Span:
    op, first, last = each.op, spans[0], spans[-1]

    def at(*operands: Node) -> Node:
        return node(op, *operands, label=each.label)

    operation = OPERATIONS.get(op)
    if op in ("sum", "element", "broadcast") or (operation and operation.rising):
        return at(*(least for least, _ in spans)), at(*(most for _, most in spans))
    if operation and operation.domain:  # loose bounds may reach beyond it
        return _hull(*(at(_nearest(end, _numbers(*operation.domain))) for end in first))
    if operation and operation.lowest_at is not None:
        hull = _hull(*map(at, first), at(_nearest(number(operation.lowest_at), first)))
        return _choice(node(">", first[0], ZERO), hull, _ALL) if op == "lgamma" else hull
    if op in ("*", "/", "**"):
        return _corners(op, first, last)
    match op:
        case "neg":
            return at(first[1]), at(first[0])
        case "-":
            return at(first[0], last[1]), at(first[1], last[0])
        case "@":
            return _product(first[0], last)
        case "sin" | "cos":
            crest, ends = math.pi / 2 * (op == "sin"), _hull(*map(at, first))
            trough = either(_holds_one(first, crest + math.pi, 2 * math.pi), number(-1), ends[0])
            return trough, either(_holds_one(first, crest, 2 * math.pi), ONE, ends[1])
        case "tan":
            return _choice(_holds_one(first, math.pi / 2, math.pi), _ALL, (at(first[0]), at(first[1])))
        case "if":
            surely, perhaps = _truth(first)
            return _choice(surely, spans[1], _choice(perhaps, _hull(*spans[1], *last), last))
    return _condition(op, spans)


def _condition(op: Op, spans: tuple[Span, ...]) -> Span:
    """Whether it surely holds, and whether it may."""
    first, last = spans[0], spans[-1]
    if op in ("and", "or"):
        surely, perhaps = zip(*map(_truth, spans), strict=True)
        return node(op, *surely), node(op, *perhaps)
    if op == "not":
        surely_so, perhaps_so = _truth(first)
        return node(op, perhaps_so), node(op, surely_so)
    if op in ("==", "!="):
        differ = _truth((node("-", first[0], last[1]), node("-", first[1], last[0])))
        return differ if op == "!=" else _condition("not", (differ,))
    apart, together = node(op, first[1], last[0]), node(op, first[0], last[1])
    return (apart, together) if op[0] == "<" else (together, apart)


def _truth(span: Span) -> Span:
    least, most = span
    return node("or", node(">", least, ZERO), node("<", most, ZERO)), node("or", least, most)


def _corners(op: Op, first: Span, second: Span) -> Span:
    values = (*first, _nearest(ZERO, first)) if op == "**" else first
    hull = _hull(*(node(op, a, b) for a in values for b in second))
    if op == "*" or (op == "/" and second[0] is second[1]):
        return hull
    through_zero = node("not", _truth(second if op == "/" else first)[0])
    return _choice(
        through_zero if op == "/" else node("and", through_zero, node("<", second[0], ZERO)), _ALL, hull
    )


def _product(matrix: Node, vector: Span) -> Span:
    middle, reach = (
        node("*", number(0.5), each) for each in (node("+", *vector[::-1]), node("-", *vector[::-1]))
    )
    centre, margin = node("@", matrix, middle), node("@", _unsigned(matrix), reach)
    return node("-", centre, margin), node("+", centre, margin)


def _unsigned(matrix: Node) -> Node:
    """It keeps its empty places."""
    if matrix.op in ("transposed", "rearranged"):
        return node(matrix.op, _unsigned(matrix.operands[0]), label=matrix.label)
    if matrix.op != "table":
        return node("abs", matrix)
    table = dataclasses.replace(matrix.label, numbers=np.abs(matrix.label.numbers))
    return node("table", *(node("abs", each) for each in matrix.operands), label=table)


def _holds_one(span: Span, offset: float, period: float) -> Node:
    """Whether it holds the offset plus some whole number of periods."""
    return node(
        "!=", *(node("floor", node("/", node("-", end, number(offset)), number(period))) for end in span)
    )


def _hull(*values: Node) -> Span:
    distinct = list(dict.fromkeys(values))
    least, most = (functools.reduce(functools.partial(node, op), distinct) for op in ("min", "max"))
    return least, most


def _nearest(value: Node, span: Span) -> Node:
    return node("min", node("max", value, span[0]), span[1])


def _numbers(least: float, most: float) -> Span:
    return number(least), number(most)


def _choice(condition: Node, one: Span, other: Span) -> Span:
    return either(condition, one[0], other[0]), either(condition, one[1], other[1])
