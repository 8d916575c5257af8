"""Derivatives of expressions, as expressions. A condition or a `floor` counts as standing still."""

from collections.abc import Container, Iterable, Mapping

from cafetal.ir.nodes import (
    DELAYED_READS,
    LINEAR_MAPS,
    ONE,
    ZERO,
    Node,
    either,
    minus,
    node,
    number,
    over,
    plus,
    times,
    walk,
    with_operands,
)
from cafetal.ir.operations import OPERATIONS, SLOPES

_STEPWISE = ("after", "slope", *(op for op, each in OPERATIONS.items() if each.stepwise))


def derivatives(roots: Iterable[Node], seeds: Mapping[Node, Node], fixed: Container[Node] = ()) -> list[Node]:
    """How fast `roots` change when each node in `seeds` changes at its rate there. Any other node that is
    `fixed` stands still, whatever its operands do."""
    wanted, by_parameters = list(roots), any(each.constant for each in seeds)

    def is_leaf(each: Node) -> bool:
        still = each.op in _STEPWISE or (each.constant and not by_parameters)
        return still or each in seeds or each in fixed

    slopes: dict[Node, Node] = {}
    for each in walk(wanted, lambda part: not is_leaf(part)):
        inner = [slopes.get(operand, ZERO) for operand in each.operands]
        if is_leaf(each) or all(slope is ZERO for slope in inner):
            slopes[each] = seeds.get(each, ZERO)
        else:
            slopes[each] = _chain_rule(each, inner)
    return [slopes[root] for root in wanted]


def _chain_rule(each: Node, inner: list[Node]) -> Node:
    if each.op in SLOPES:
        return times(SLOPES[each.op](each, each.operands[0]), inner[0])
    if each.op in DELAYED_READS:
        return times(node("slope", each), inner[0])
    if each.op in (*LINEAR_MAPS, "broadcast"):
        return with_operands(each, [*each.operands[:-1], inner[-1]])
    if each.op == "neg":
        return minus(ZERO, inner[0])
    if each.op == "if":
        return either(each.operands[0], *inner[1:])
    (a, b), (da, db) = each.operands, inner
    match each.op:
        case "+":
            return plus(da, db)
        case "-":
            return minus(da, db)
        case "*":
            return plus(times(da, b), times(a, db))
        case "/":
            return over(minus(da, times(each, db)), b)
        case "**":
            one_less = number(b.label - 1) if b.op == "number" else minus(b, ONE)
            lower = a if one_less is ONE else node("**", a, one_less)
            return plus(times(times(b, lower), da), times(times(each, node("log", a)), db))
    return either(node("<" if each.op == "min" else ">", a, b), da, db)
