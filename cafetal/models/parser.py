"""Turn an equation's text into an expression, against a whitelist. Nothing in it is ever run."""

import ast
import contextlib
import functools
import math
import warnings
from collections.abc import Callable, Container, Mapping

from cafetal.errors import InputError
from cafetal.ir.delays import at_time, delayed, lag_behind
from cafetal.ir.nodes import CONSTANTS, DRAWS, Node, Op, node, number
from cafetal.ir.operations import FUNCTIONS
from cafetal.models import arrays
from cafetal.models.alignment import aligned, as_list, combined, has_distinct
from cafetal.models.curves import value_of
from cafetal.models.declaration import Curve
from cafetal.models.element_lags import read_by_element

MAX_LENGTH = 10_000
MAX_NESTING = 120

_MIRRORS: dict[Op, Op] = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_SYMBOLS: dict[type, Op] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.And: "and", ast.Or: "or",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
}  # fmt: skip
_ALLOWED = f"arithmetic, comparisons, `x if c else y`, @, x[0], and {', '.join(FUNCTIONS)} and sum"


class EquationError(InputError):
    """A fault in one equation, which the model has yet to name."""


def syntax(text: str) -> ast.expr:
    """The syntax tree of an equation that is within the limits."""
    if len(text) > MAX_LENGTH:
        raise EquationError(f"it is longer than {MAX_LENGTH} characters. Split it into [terms].")
    too_deep = EquationError(f"it nests more than {MAX_NESTING} operations deep. Split it into [terms].")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(
                " ".join(line.partition("#")[0].strip() for line in text.splitlines()).strip(), mode="eval"
            ).body
    except (RecursionError, MemoryError):
        raise too_deep from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise too_deep from None
        reason = getattr(error, "msg", error)
        raise EquationError(f"it cannot be read ({reason}). Write it as in r * u * (1 - u / K).") from None
    level: list[ast.AST] = [tree]
    for _ in range(MAX_NESTING + 1):
        level = [child for parent in level for child in ast.iter_child_nodes(parent)]
    if level:
        raise too_deep
    return tree


def mentions(tree: ast.expr) -> set[str]:
    return {part.id for part in ast.walk(tree) if isinstance(part, ast.Name)}


def build(
    tree: ast.expr,
    own_names: Container[str],
    lookup: Callable[[str], Node],
    note_lag: Callable[[str, Node], None],
    curves: Mapping[str, Curve],
    field: str = "",
) -> Node:
    """The expression for a syntax tree.

    `lookup` gives the meaning of the model's `own_names`, which hide any function of the same name.
    `note_lag` hears of each lag. The `field` tells this equation's draws from those of others.
    """
    functions: dict[str, Op] = {name: name for name in FUNCTIONS if name not in own_names}

    def convert(part: ast.expr) -> Node:
        match part:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < 1.7e308 or math.isnan(value):
                    raise EquationError("a number in it is too large for a float.")
                return number(value)
            case ast.Name(id=name) if name in functions or name in curves:
                raise EquationError(f"{name} is a function. Call it, as in {name}(x).")
            case ast.Name(id=name):
                return CONSTANTS.get(name) or lookup(name)
            case ast.UnaryOp(op=ast.UAdd()):
                return convert(part.operand)
            case ast.UnaryOp(op=ast.USub() | ast.Not()):
                return node("neg" if isinstance(part.op, ast.USub) else "not", convert(part.operand))
            case ast.BinOp(op=ast.BitXor()):
                raise EquationError("^ is not a power here. Write x ** y.")
            case ast.BinOp(op=ast.MatMult()):
                return arrays.product(convert(part.left), convert(part.right))
            case ast.Subscript():
                return arrays.picked(convert(part.value), _keys(part.slice))
            case ast.Call(func=ast.Name(id="sum"), args=[array, *along], keywords=[]) if (
                "sum" not in own_names
            ):
                names = [
                    each.value if isinstance(each, ast.Constant) else ast.unparse(each) for each in along
                ]
                return arrays.summed_along(convert(array), names) if along else arrays.summed(convert(array))
            # `gamma` is a common name, and with two arguments it can be nothing but a draw.
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in DRAWS and (
                name not in own_names or len(part.args) > 1
            ):
                return _draw(name, [convert(each) for each in part.args], f"{field} {part.col_offset}")
            case ast.BinOp(op=ast.FloorDiv()):
                return _quotient(convert(part.left), convert(part.right))
            case ast.BinOp(op=ast.Mod()):
                return _remainder(convert(part.left), convert(part.right))
            case ast.BinOp() if type(part.op) in _SYMBOLS:
                return combined(_SYMBOLS[type(part.op)], convert(part.left), convert(part.right))
            case ast.BoolOp():
                return _fold(_SYMBOLS[type(part.op)], [convert(value) for value in part.values])
            case ast.Compare() if all(type(op) in _SYMBOLS for op in part.ops):
                sides = [convert(side) for side in (part.left, *part.comparators)]
                return _fold(
                    "and", [_compared(_SYMBOLS[type(op)], *sides[i : i + 2]) for i, op in enumerate(part.ops)]
                )
            case ast.IfExp():
                return combined("if", convert(part.test), convert(part.body), convert(part.orelse))
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in functions:
                return _function(functions[name], [convert(argument) for argument in part.args])
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in curves:
                if len(part.args) != 1 + (curves[name].z is not None):
                    raise EquationError(f"write {name}({'x' if curves[name].z is None else 'x, y'}).")
                return value_of(curves[name], [convert(each) for each in part.args])
            case ast.Call(func=ast.Name(id=name), args=[moment], keywords=[]):
                return delay(name, moment)
        raise EquationError(f"`{ast.unparse(part)[:60]}` is not allowed. An equation may hold {_ALLOWED}.")

    def delay(name: str, moment: ast.expr) -> Node:
        try:
            quantity = lookup(name)
        except EquationError as error:
            raise EquationError(f"{error} The functions are {', '.join(FUNCTIONS)}.") from None
        call = f"{name}({ast.unparse(moment)})"
        if quantity.op == "parameter":
            raise EquationError(
                f"{name} is a parameter, so {call} means nothing. For a product write {name} * (...)."
            )
        when = convert(moment)
        if "draw" in quantity.uses | when.uses:
            raise EquationError(
                f"{call} would be drawn anew. Keep the draw in a state, by its `next`, and read that."
            )

        def read(quantity: Node, when: Node) -> Node:
            lag = lag_behind(when)
            note_lag(call, lag or node("-", CONSTANTS["t"], when))
            return delayed(quantity, lag) if lag else at_time(quantity, when)

        return read_by_element(quantity, when, read) if when.dims else read(quantity, when)

    return convert(tree)


def _keys(index: ast.expr) -> list[int | str | None]:
    with contextlib.suppress(ValueError, TypeError):
        keys = index.elts if isinstance(index, ast.Tuple) else [index]
        return [None if ast.unparse(key) == ":" else ast.literal_eval(key) for key in keys]
    raise EquationError(
        f"[{ast.unparse(index)[:60]}] picks no element. Give a number or a label, as in I[0] or I['old']."
    )


def _draw(name: str, arguments: list[Node], place: str) -> Node:
    if len(arguments) != len(DRAWS[name]) or not all(has_distinct(each.dims) for each in arguments):
        raise EquationError(f"write {name}({', '.join(DRAWS[name])}), with single values or lists.")
    return combined("draw", *map(as_list, arguments), label=f"{name} {place}")


def _fold(op: Op, operands: list[Node]) -> Node:
    return functools.reduce(lambda a, b: combined(op, a, b), operands)


def _quotient(dividend: Node, divisor: Node) -> Node:
    return node("floor", combined("/", dividend, divisor))


def _remainder(dividend: Node, divisor: Node) -> Node:
    """It has the divisor's sign, as in Python, and is exact for whole numbers."""
    return combined("-", dividend, combined("*", divisor, _quotient(dividend, divisor)))


def _compared(op: Op, left: Node, right: Node) -> Node:
    """A window such as abs(t - day) < 2 becomes two comparisons with t, which steps can land on."""
    left, right = aligned([left, right])
    if op[0] in "<>" and right.op == "abs" and left.constant:
        op, left, right = _MIRRORS[op], right, left
    if op[0] in "<>" and left.op == "abs" and right.constant:
        (gap,) = left.operands
        gap = node("-", *gap.operands[::-1]) if gap.op == "-" and gap.operands[0].constant else gap
        if lag_behind(gap):
            other_side = node(_MIRRORS[op], gap, node("neg", right))
            return node("and" if op[0] == "<" else "or", node(op, gap, right), other_side)
    return node(op, left, right)


def _function(name: Op, arguments: list[Node]) -> Node:
    if name in ("min", "max"):
        if len(arguments) < 2:
            raise EquationError(f"{name} takes two or more values.")
        return _fold(name, arguments)
    if len(arguments) != 1:
        raise EquationError(f"{name} takes one value.")
    return node(name, *arguments)
