"""Equations as Python syntax trees, as a model file's parser reads them. None is changed in place."""

import ast
import functools
import math
from collections.abc import Callable, Sequence

Expression = ast.expr
TIME = ast.Name("t")
#: Calls that later passes replace. No id can have such a name.
DELAY, RATE_OF = "<delay>", "<rateOf>"


def number(value: float) -> Expression:
    if math.isnan(value):
        return formula("inf - inf")
    if value < 0:
        return ast.UnaryOp(ast.USub(), number(-value))
    if math.isinf(value):
        return ast.Name("inf")
    return ast.Constant(int(value) if value == int(value) and value < 1e15 else value)


def as_number(expression: Expression | None) -> float | None:
    """Its value, if it is a plain number."""
    match expression:
        case ast.Constant(value=int() | float() as value):
            return value
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as value)):
            return -value
    return None


def is_finite(expression: Expression) -> bool:
    """False for the numbers INF, -INF and NaN."""
    return ast.unparse(expression) not in ("inf", "-inf", "inf - inf")


def formula(template: str, **parts: Expression) -> Expression:
    """One of the importer's own templates, with `parts` in place of those names."""
    tree = ast.parse(template, mode="eval").body
    return rewritten(tree, lambda part: parts.get(part.id) if isinstance(part, ast.Name) else None)


def rewritten(expression: Expression, rule: Callable[[Expression], Expression | None]) -> Expression:
    """A copy in which each outermost part for which `rule` gives a replacement is replaced."""

    def copy(part: object) -> object:
        if isinstance(part, list):
            return [copy(each) for each in part]
        return rewritten(part, rule) if isinstance(part, ast.expr) else part

    fields = ast.iter_fields(expression)
    return rule(expression) or type(expression)(**{key: copy(part) for key, part in fields})  # type: ignore


def product(*factors: Expression) -> Expression:
    kept = [each for each in factors if as_number(each) != 1] or [number(1)]
    return functools.reduce(lambda a, b: ast.BinOp(a, ast.Mult(), b), kept)


def signed_sum(parts: Sequence[tuple[float, Expression]]) -> Expression:
    """The sum of coefficients times expressions."""
    total = None
    for coefficient, part in parts:
        if total is None:
            total = formula("-x", x=part) if coefficient == -1 else product(number(coefficient), part)
        else:
            sign = ast.Sub() if coefficient < 0 else ast.Add()
            total = ast.BinOp(total, sign, product(number(abs(coefficient)), part))
    return total or number(0)
