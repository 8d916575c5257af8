"""Translate MathML, with each call of a function definition written out."""

import ast
import functools
import itertools
import math
from collections.abc import Callable, Mapping

import libsbml

from cafetal.errors import InputError, blaming
from cafetal.io.sbml.expressions import DELAY, RATE_OF, TIME, Expression, as_number, formula, number
from cafetal.models.scope import MAX_OPERATIONS

_AVOGADRO = 6.02214179e23  # as SBML level 3 fixes it
_MAX_SIZE = 2 * MAX_OPERATIONS  # nodes of one formula
_MAX_WORK = 1_000_000  # nodes of all the formulas and of all their parts
_ASINH = "sign({0}) * log1p(abs({0}) + ({0}) ** 2 / (1 + sqrt(1 + ({0}) ** 2)))"
_TRUNCATED = "sign(x / y) * floor(abs(x / y))"
#: By MathML's name and the number of arguments, which are x and y.
_TEMPLATES = {
    ("pi", 0): "pi",
    ("exponentiale", 0): "exp(1)",
    ("true", 0): "1",
    ("false", 0): "0",
    **{
        (name, 1): f"{name}(x)"
        for name in ("abs", "exp", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    ("ceiling", 1): "ceil(x)",
    ("ln", 1): "log(x)",
    ("log", 1): "log10(x)",
    ("log", 2): "log(y) / log(x)",
    ("root", 1): "sqrt(x)",
    ("root", 2): "y ** (1 / x)",
    ("power", 2): "x ** y",
    ("minus", 1): "-x",
    ("minus", 2): "x - y",
    ("divide", 2): "x / y",
    ("quotient", 2): _TRUNCATED,
    ("rem", 2): f"x - y * {_TRUNCATED}",
    ("factorial", 1): "round(exp(lgamma(x + 1))) if x == floor(x) else inf - inf",
    ("not", 1): "not x",
    ("implies", 2): "not x or y",
    ("sec", 1): "1 / cos(x)",
    ("csc", 1): "1 / sin(x)",
    ("cot", 1): "1 / tan(x)",
    ("sech", 1): "1 / cosh(x)",
    ("csch", 1): "1 / sinh(x)",
    ("coth", 1): "1 / tanh(x)",
    ("arcsin", 1): "asin(x)",
    ("arccos", 1): "acos(x)",
    ("arctan", 1): "atan(x)",
    ("arcsec", 1): "acos(1 / x)",
    ("arccsc", 1): "asin(1 / x)",
    ("arccot", 1): "atan(1 / x)",
    ("arcsinh", 1): _ASINH.format("x"),
    ("arccosh", 1): "log(x + sqrt(x ** 2 - 1))",
    ("arctanh", 1): "(log1p(x) - log1p(-x)) / 2",
    ("arcsech", 1): "log((1 + sqrt(1 - x ** 2)) / x)",
    ("arccsch", 1): _ASINH.format("1 / x"),
    ("arccoth", 1): "(log1p(1 / x) - log1p(-1 / x)) / 2",
}
#: Those of any number of arguments: how two are joined, and the value of none.
_FOLDS = {
    "plus": ("x + y", 0),
    "times": ("x * y", 1),
    "and": ("x and y", 1),
    "or": ("x or y", 0),
    "xor": ("(not x) != (not y)", 0),
    "min": ("min(x, y)", math.inf),
    "max": ("max(x, y)", -math.inf),
}
_LOGICAL = ("and", "or", "xor")
_RELATIONS = {"eq": ast.Eq, "neq": ast.NotEq, "lt": ast.Lt, "leq": ast.LtE, "gt": ast.Gt, "geq": ast.GtE}
_CALLS = {libsbml.AST_FUNCTION_DELAY: (DELAY, 2), libsbml.AST_FUNCTION_RATE_OF: (RATE_OF, 1)}

Scope = Mapping[str, Expression]


class MathReader:
    def __init__(self, model: libsbml.Model, symbols: Scope) -> None:
        self._symbols = symbols
        self._functions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self._calling: list[str] = []
        self._work = 0

    def read(self, element: libsbml.SBase, where: str, local: Scope | None = None) -> Expression:
        """The element's <math>. `local` holds the ids that hide the model's own."""
        with blaming(where):
            return self._convert(element.getMath(), {**self._symbols, **local} if local else self._symbols)

    def _convert(self, node: libsbml.ASTNode, scope: Scope) -> Expression:
        arguments = [self._convert(node.getChild(index), scope) for index in range(node.getNumChildren())]
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            if node.getName() not in scope:
                raise InputError(f'it uses "{node.getName()}", which is not defined there. Define it.')
            return scope[node.getName()]
        if kind == libsbml.AST_FUNCTION:
            result = self._call(node.getName(), arguments)
        else:
            result = _built_in(node, arguments)
        # Functions that call functions can double a formula at each level.
        size = sum(1 for _ in itertools.islice(ast.walk(result), _MAX_SIZE))
        self._work += size
        if size == _MAX_SIZE or self._work > _MAX_WORK:
            raise InputError("with its functions written out, the formula is too long. Simplify it.")
        return result

    def _call(self, name: str, arguments: list[Expression]) -> Expression:
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            raise InputError(f'it calls "{name}", which has no definition. Define that function.')
        if name in self._calling:
            raise InputError(f'the function "{name}" calls itself, which SBML forbids. Write it out.')
        names = [function.getArgument(index).getName() for index in range(function.getNumArguments())]
        if len(names) != len(arguments):
            raise InputError(f'"{name}" takes {len(names)} values, not {len(arguments)}. Mend the call.')
        if "http://sbml.org/annotations/distribution" in function.getAnnotationString():
            raise InputError(f'"{name}": a random draw is not supported. Draw a parameter in the study.')
        self._calling.append(name)
        body = self._convert(function.getBody(), dict(zip(names, arguments, strict=True)))
        self._calling.pop()
        return body


def _built_in(node: libsbml.ASTNode, arguments: list[Expression]) -> Expression:
    kind = node.getType()
    if node.isNumber():
        return number(_value(node))
    if kind == libsbml.AST_NAME_TIME:
        return TIME
    if kind == libsbml.AST_NAME_AVOGADRO:
        return number(_AVOGADRO)
    if kind in _CALLS and len(arguments) == _CALLS[kind][1]:
        return ast.Call(ast.Name(_CALLS[kind][0]), arguments, [])
    # A <csymbol>'s name is whatever its author chose.
    name = "csymbol" if node.getDefinitionURLString() else node.getOperatorName() or node.getName()
    return _operation(name, arguments)


def _value(node: libsbml.ASTNode) -> float:
    if node.getType() == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
        digits, _, power = f"{node.getMantissa()!r}".partition("e")
        return float(f"{digits}e{int(power or 0) + node.getExponent()}")  # rounded once
    return float(node.getValue())


def _operation(name: str, arguments: list[Expression]) -> Expression:
    if len(arguments) == 2 and (name, as_number(arguments[0])) in (("log", 10), ("root", 2)):
        arguments = arguments[1:]
    if template := _TEMPLATES.get((name, len(arguments))):
        return formula(template, **dict(zip("xy", arguments, strict=False)))
    if name in _FOLDS:
        template, empty = _FOLDS[name]
        if len(arguments) == 1 and name in _LOGICAL:
            return formula("x != 0", x=arguments[0])
        return functools.reduce(_joined_by(template), arguments) if arguments else number(empty)
    if name in _RELATIONS and len(arguments) > 1:
        return ast.Compare(arguments[0], [_RELATIONS[name]() for _ in arguments[1:]], arguments[1:])
    if name == "piecewise":
        result = arguments[-1] if len(arguments) % 2 else number(math.nan)
        for value, condition in reversed(list(zip(arguments[::2], arguments[1::2], strict=False))):
            result = ast.IfExp(condition, value, result)
        return result
    raise InputError(f"<{name}> with {len(arguments)} arguments is not supported. Write it another way.")


def _joined_by(template: str) -> Callable[[Expression, Expression], Expression]:
    return lambda x, y: formula(template, x=x, y=y)
