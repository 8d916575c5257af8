"""Find the steep functions in the equations, and say how far their arguments may move in one step.

Far from a sigmoid or a bell the rates are flat, so no estimate of the error sees it coming.
"""

import math
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from cafetal.ir.nodes import ONE, Node, either, minus, node, number, over, plus, times, transformed, walk
from cafetal.ir.operations import FUNCTIONS
from cafetal.kernels.formulas import CAPPED

_NO_LIMIT = number(math.inf)
#: Beyond this, an argument may move away from 0 freely.
_FLAT = 20.0
_STRIDES = {op: each.stride for op, each in FUNCTIONS.items() if each.stride}
#: In radians. A high power makes a narrow spike of a sine.
_TURN, _SPIKED_TURN = 2.0, 0.25


class Limit(NamedTuple):
    argument: Node
    rise: Node
    fall: Node


def find_limits(
    roots: Iterable[Node], stands_still: Callable[[Node], bool], hidden: Collection[str], fixed_steps: bool
) -> list[Limit]:
    """A hidden state that is read from the past is a running total, as of the hazard over a life stage. What
    is made from one has no such shape."""
    parts = [each for each in walk(roots, lambda part: not part.constant) if not stands_still(each)]
    spiked = set(
        walk(each.operands[0] for each in parts if each.op == "**" and not _is_low(each.operands[1]))
    )
    limits: list[Limit] = []
    for each in parts:
        if each.op in _STRIDES:
            limits.append(_inward(each.operands[0], _STRIDES[each.op]))
        elif each.op == "**" and each.operands[0].constant:
            limits.append(_inward(times(node("log", each.operands[0]), each.operands[1]), _STRIDES["exp"]))
        elif each.op in ("sin", "cos"):
            turn = number(_SPIKED_TURN if each in spiked else _TURN)
            limits.append(Limit(each.operands[0], turn, turn))
        # To follow the past through each fixed step would double its cost. The rates' bend sees such a turn.
        elif each.op == "/" and not (fixed_steps and "past" in each.operands[1].uses):
            limits += _of_hill(each.operands[1])

    def is_total(limit: Limit) -> bool:
        return any(
            each.op in ("past", "delayed_state") and each.label in hidden for each in walk([limit.argument])
        )

    return [limit for limit in dict.fromkeys(limits) if not (is_total(limit) or stands_still(limit.argument))]


def _is_low(exponent: Node) -> bool:
    return exponent.op == "number" and exponent.label <= 4


def _inward(argument: Node, least: float) -> Limit:
    margin = plus(number(least), times(number(0.25), node("abs", argument)))
    rise = either(node("<", argument, number(_FLAT)), margin, _NO_LIMIT)
    fall = either(node(">", argument, number(-_FLAT)), margin, _NO_LIMIT)
    return Limit(argument, rise, fall)


def _of_hill(divisor: Node) -> list[Limit]:
    """c + x^n, which turns where x^n passes c."""
    if divisor.op != "+":
        return []
    level, power = divisor.operands if divisor.operands[0].constant else divisor.operands[::-1]
    if not (level.constant and power.op == "**" and power.operands[1].constant):
        return []
    x, exponent = power.operands
    turning = node("**", node("abs", level), over(ONE, exponent))
    distance = node("abs", minus(node("abs", x), turning))
    margin = plus(times(number(0.75), distance), over(times(number(2), turning), node("abs", exponent)))
    return [Limit(x, margin, margin)]


def with_capped_sigmoids(roots: Iterable[Node]) -> list[Node]:
    """1 / (1 + exp(a)) is 0 when exp overflows, but its series and its slope would be NaN."""

    def change(_: Node, each: Node) -> Node:
        if each.op != "/" or each.operands[1].op != "+":
            return each
        dividend, divisor = each.operands
        level, steep = divisor.operands if divisor.operands[0].constant else divisor.operands[::-1]
        if not level.constant or steep.op != "exp" or steep.constant:
            return each
        if any(part.op == "exp" and part.label is None and not part.constant for part in walk([dividend])):
            return each
        return node("/", dividend, node("+", level, node("exp", *steep.operands, label=CAPPED)))

    return transformed(roots, change)
