"""Derivatives of expressions, as expressions. A condition or a `floor` counts as standing still."""

import math
from collections.abc import Callable, Container, Iterable, Mapping

from cafetal.ir.expressions import (
    CONDITIONS,
    LINEAR_MAPS,
    ONE,
    RECALLS,
    ZERO,
    Node,
    node,
    number,
    walk,
    with_operands,
)

_STEPWISE = (*CONDITIONS, "after", "floor", "ceil", "round", "sign", "slope")
_GAMMA_STEP = 1e-5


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


def _square(a: Node) -> Node:
    return node("*", a, a)


def _digamma(_: Node, a: Node) -> Node:
    """By a central difference, which is good enough for a Jacobian."""
    above, below = (node("lgamma", times(number(1 + sign * _GAMMA_STEP), a)) for sign in (1, -1))
    return over(minus(above, below), times(number(2 * _GAMMA_STEP), a))


#: For each function f, its derivative from f(a) and a.
SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "exp": lambda f, a: f,
    "expm1": lambda f, a: node("exp", a),
    "log": lambda f, a: over(ONE, a),
    "log1p": lambda f, a: over(ONE, plus(ONE, a)),
    "log10": lambda f, a: over(number(1 / math.log(10)), a),
    "sqrt": lambda f, a: over(number(0.5), f),
    "sin": lambda f, a: node("cos", a),
    "cos": lambda f, a: node("neg", node("sin", a)),
    "tan": lambda f, a: plus(ONE, _square(f)),
    "asin": lambda f, a: over(ONE, node("sqrt", minus(ONE, _square(a)))),
    "acos": lambda f, a: over(number(-1), node("sqrt", minus(ONE, _square(a)))),
    "atan": lambda f, a: over(ONE, plus(ONE, _square(a))),
    "sinh": lambda f, a: node("cosh", a),
    "cosh": lambda f, a: node("sinh", a),
    "tanh": lambda f, a: minus(ONE, _square(f)),
    "erf": lambda f, a: times(number(2 / math.sqrt(math.pi)), node("exp", node("neg", _square(a)))),
    "abs": lambda f, a: node("sign", a),
    "lgamma": _digamma,
}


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
    if each.op in RECALLS:
        return times(node("slope", each), inner[0])
    if each.op in (*LINEAR_MAPS, "spread"):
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
