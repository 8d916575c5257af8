"""Rearrange products and powers, so that the adaptive steppers have less to do. Only rounding changes."""

import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

from cafetal.compiler.lowering import KINK, is_switch
from cafetal.ir.nodes import DELAYED_READS, ONE, Node, node, number, over, times, transformed, walk
from cafetal.ir.operations import SLOPES
from cafetal.kernels.formulas import LONGEST_PRODUCT, QUICK


class _Product(NamedTuple):
    negative: bool
    factor: Node  # a constant
    steady: Node  # what stands still within a step, as a day's weather does, or 1
    core: Node  # what moves, or 1

    def joined(self) -> Node:
        size = times(times(self.factor, self.steady), self.core)
        return node("neg", size) if self.negative else size


def _split(each: Node, stands_still: Callable[[Node], bool]) -> _Product:
    """The reverse of `joined`."""
    if each.op == "neg":
        inner = _split(each.operands[0], stands_still)
        return inner._replace(negative=not inner.negative)
    if each.constant:
        return _Product(False, each, ONE, ONE)
    if stands_still(each):
        scaled = each.op == "*" and each.operands[0].constant
        return _Product(False, *(each.operands if scaled else (ONE, each)), ONE)  # type: ignore[call-arg]
    if each.op == "*" and stands_still(each.operands[0]):
        return _split(each.operands[0], stands_still)._replace(core=each.operands[1])
    return _Product(False, ONE, ONE, each)


def _ordered_product(a: Node, b: Node) -> Node:
    return times(*sorted((a, b), key=lambda part: part.key))


def with_constants_outside(roots: Iterable[Node], stands_still: Callable[[Node], bool]) -> list[Node]:
    """Then b*S*I/N and -I*b*S/N share one S*I, and neither divides by N while it runs.

    What a jump depends on is left alone, since rounding can decide a tie.
    """

    def change(_: Node, each: Node) -> Node:
        if each.op not in ("*", "/") or stands_still(each):
            return each
        a, b = (_split(operand, stands_still) for operand in each.operands)
        combine = _ordered_product if each.op == "*" else over
        return _Product(a.negative != b.negative, *map(combine, a[1:], b[1:])).joined()

    def may_change(each: Node) -> bool:
        return each.label == KINK or not (is_switch(each) or each.op in DELAYED_READS)

    return transformed(roots, change, may_change)


def with_plain_powers(roots: Iterable[Node], stands_still: Callable[[Node], bool]) -> list[Node]:
    """For Taylor's recurrences. A product has a series where its base is 0, and a power has not."""

    def change(_: Node, each: Node) -> Node:
        if each.op != "**" or stands_still(each):
            return each
        base, exponent = each.operands
        if not stands_still(exponent):
            return node("exp", times(node("log", base), exponent))
        inverse = exponent.op == "neg"
        size = exponent.operands[0] if inverse else exponent
        if size.op != "number" or size.label not in (0.5, *range(LONGEST_PRODUCT + 1)):
            return node("**", base, exponent, label=QUICK)
        power = node("sqrt", base) if size.label == 0.5 else _whole_power(base, int(size.label))
        return over(ONE, power) if inverse else power

    return transformed(roots, change)


def _whole_power(base: Node, exponent: int) -> Node:
    if not exponent:
        return number(1)
    half = _whole_power(base, exponent // 2)
    return functools.reduce(times, [half, half, *[base] * (exponent % 2)])


def outer_slopes(roots: Iterable[Node], stands_still: Callable[[Node], bool]) -> dict[Node, Node] | None:
    """For each function that moves, its derivative by its argument. None if one has no exact one."""
    slopes: dict[Node, Node] = {}
    waiting = list(roots)
    while waiting:
        parts = walk(waiting, lambda each: not stands_still(each))
        functions = [each for each in parts if each.op in (*SLOPES, "**") and not stands_still(each)]
        waiting = []
        for each in [each for each in functions if each not in slopes]:
            if each.op == "lgamma":
                return None
            argument, *exponent = each.operands
            slopes[each] = (
                times(exponent[0], over(each, argument)) if exponent else SLOPES[each.op](each, argument)
            )
            waiting.append(slopes[each])
    return slopes
