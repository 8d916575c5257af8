"""A rate as a sum of gains and losses, each with the lag that all of it is read at."""

import functools
import itertools
import operator
from collections import Counter
from typing import NamedTuple

from cafetal.analysis.stability.expressions import reads_in
from cafetal.ir.nodes import (
    LINEAR_MAPS,
    ONE,
    Node,
    node,
    number,
    over,
    times,
    total,
    transformed,
    with_operands,
)

#: A product is multiplied out only while that gives no more summands than this.
_MOST_SUMMANDS = 64
_MINUS = number(-1)

Factors = tuple[Node, ...]


class Shifted(NamedTuple):
    """A summand is `advanced`, as it was `lag` ago."""

    advanced: Node
    lag: Node


def summands(rate: Node) -> list[Factors]:
    """Products are multiplied out if the rate has a lag, so that a term and its delayed twin match."""
    return _summands(rate, _MOST_SUMMANDS if "past" in rate.uses else 1)


def _summands(rate: Node, most: int) -> list[Factors]:
    if not rate.constant and rate.op in (*LINEAR_MAPS, "broadcast"):
        inner = _summands(rate.operands[-1], most)
        if 1 < len(inner) <= most:
            return [(with_operands(rate, [*rate.operands[:-1], product(each)]),) for each in inner]
    if rate.constant or rate.op not in ("+", "-", "neg", "*", "/"):
        return [(rate,)]
    first = _summands(rate.operands[0], most)
    if rate.op == "neg":
        return [(_MINUS, *each) for each in first]
    second = [(over(ONE, rate.operands[1]),)] if rate.op == "/" else _summands(rate.operands[1], most)
    if rate.op in ("+", "-"):
        return first + [(_MINUS, *each) if rate.op == "-" else each for each in second]
    if len(first) * len(second) > most:
        return [(rate,)]
    return [left + right for left, right in itertools.product(first, second)]


def product(factors: Factors) -> Node:
    return functools.reduce(times, factors, ONE)


def shifted(summand: Node) -> Shifted:
    lags = [Counter(read.operands) for read in reads_in([summand])]
    common = functools.reduce(operator.and_, lags) if lags else Counter()

    def advance(_: Node, each: Node) -> Node:
        if each.op != "past":
            return each
        rest = list((Counter(each.operands) - common).elements())
        return node("past" if rest else "state", *rest, label=each.label)

    return Shifted(transformed([summand], advance)[0], total(common.elements()))
