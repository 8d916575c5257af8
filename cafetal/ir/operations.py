"""The operations that go element by element. Each is defined here, once.

A kernel calls the function of the same name in `kernels.codegen.simd.functions`. A function's Taylor series
follows from its `derivative`, and its bounds over an interval from `rising`, `domain` and `lowest_at`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cafetal.ir.nodes import ONE, Node, Op, minus, node, number, over, plus, times

_GAMMA_STEP = 1e-5


class Operation(NamedTuple):
    value: Callable[..., ArrayLike]  # in NumPy
    derivative: Callable[[Node, Node], Node] | None = None  # of a function f of one argument a, from f and a
    rising: bool = False  # whether it never falls as an operand rises
    domain: tuple[float, float] | None = None  # over which it only rises or only falls
    lowest_at: float | None = None  # if it falls to one point and then rises
    #: For a steep function: how far its argument may move in a step, besides a quarter of its own size.
    stride: float | None = None
    stepwise: bool = False  # whether it is constant between its jumps
    takes_truths: bool = False


def _lgamma(x: np.ndarray) -> np.ndarray:
    from scipy.special import gammaln

    return gammaln(x)


def _erf(x: np.ndarray) -> np.ndarray:
    from scipy.special import erf

    return erf(x)


def _square(a: Node) -> Node:
    return node("*", a, a)


def _cosine_of_arc(a: Node) -> Node:
    return node("sqrt", minus(ONE, _square(a)))


def _bell(_: Node, a: Node) -> Node:
    return times(number(2 / math.sqrt(math.pi)), node("exp", node("neg", _square(a))))


def _digamma(_: Node, a: Node) -> Node:
    """By a central difference, which is good enough for a Jacobian."""
    above, below = (node("lgamma", times(number(1 + sign * _GAMMA_STEP), a)) for sign in (1, -1))
    return over(minus(above, below), times(number(2 * _GAMMA_STEP), a))


#: The functions that equations may call.
FUNCTIONS: dict[Op, Operation] = {
    "exp": Operation(np.exp, lambda f, a: f, rising=True, stride=2.0),
    "log": Operation(np.log, lambda f, a: over(ONE, a), domain=(0, math.inf)),
    "log1p": Operation(np.log1p, lambda f, a: over(ONE, plus(ONE, a)), domain=(-1, math.inf)),
    "sqrt": Operation(np.sqrt, lambda f, a: over(number(0.5), f), domain=(0, math.inf)),
    "sin": Operation(np.sin, lambda f, a: node("cos", a)),
    "cos": Operation(np.cos, lambda f, a: node("neg", node("sin", a))),
    "asin": Operation(np.arcsin, lambda f, a: over(ONE, _cosine_of_arc(a)), domain=(-1, 1)),
    "lgamma": Operation(_lgamma, _digamma, lowest_at=1.4616321449683623),
    "floor": Operation(np.floor, rising=True, stepwise=True),
    "abs": Operation(np.abs, lambda f, a: node("sign", a), lowest_at=0.0),
    "min": Operation(np.minimum, rising=True),
    "max": Operation(np.maximum, rising=True),
    "expm1": Operation(np.expm1, lambda f, a: node("exp", a), rising=True, stride=2.0),
    "log10": Operation(np.log10, lambda f, a: over(number(1 / math.log(10)), a), domain=(0, math.inf)),
    "tan": Operation(np.tan, lambda f, a: plus(ONE, _square(f))),
    "acos": Operation(np.arccos, lambda f, a: over(number(-1), _cosine_of_arc(a)), domain=(-1, 1)),
    "atan": Operation(np.arctan, lambda f, a: over(ONE, plus(ONE, _square(a))), rising=True, stride=2.0),
    "sinh": Operation(np.sinh, lambda f, a: node("cosh", a), rising=True),
    "cosh": Operation(np.cosh, lambda f, a: node("sinh", a), lowest_at=0.0, stride=2.0),
    "tanh": Operation(np.tanh, lambda f, a: minus(ONE, _square(f)), rising=True, stride=1.0),
    "erf": Operation(_erf, _bell, rising=True, stride=0.5),
    "sign": Operation(np.sign, rising=True, stepwise=True),
    "ceil": Operation(np.ceil, rising=True, stepwise=True),
    "round": Operation(np.rint, rising=True, stepwise=True),
}
#: A model may not use these names for anything else. Any other function gives way to a model's own name.
RESERVED_FUNCTIONS = (
    "exp",
    "log",
    "log1p",
    "sqrt",
    "sin",
    "cos",
    "asin",
    "lgamma",
    "floor",
    "abs",
    "min",
    "max",
)
COMPARISONS: dict[Op, Operation] = {
    "<": Operation(np.less, stepwise=True),
    "<=": Operation(np.less_equal, stepwise=True),
    ">": Operation(np.greater, stepwise=True),
    ">=": Operation(np.greater_equal, stepwise=True),
    "==": Operation(np.equal, stepwise=True),
    "!=": Operation(np.not_equal, stepwise=True),
}
#: The operations that give truth values. Equations see those as 1 and 0.
CONDITIONS: dict[Op, Operation] = {
    **COMPARISONS,
    "and": Operation(np.logical_and, stepwise=True, takes_truths=True),
    "or": Operation(np.logical_or, stepwise=True, takes_truths=True),
    "not": Operation(np.logical_not, stepwise=True, takes_truths=True),
}
OPERATIONS: dict[Op, Operation] = {
    "+": Operation(np.add, rising=True),
    "-": Operation(np.subtract),
    "*": Operation(np.multiply),
    "/": Operation(np.divide),
    "**": Operation(np.power),
    "neg": Operation(np.negative),
    "if": Operation(np.where, takes_truths=True),
    **FUNCTIONS,
    **CONDITIONS,
}
#: For each function that has one, its derivative.
SLOPES = {op: each.derivative for op, each in FUNCTIONS.items() if each.derivative}
