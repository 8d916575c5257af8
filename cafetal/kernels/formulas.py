"""The code for an expression. None of the user's text reaches it: only operations and numbers do."""

import operator
from collections.abc import Callable, Iterable, Sequence

from cafetal.ir.nodes import LINEAR_MAPS, Node
from cafetal.kernels.codegen.simd import functions
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import TRUTH, Vector, elementwise
from cafetal.kernels.system import SOURCES, in_order
from cafetal.kernels.task import Task

#: A power up to this whole number is a product.
LONGEST_PRODUCT = 64
#: An `exp` with this label is only ever divided by, so it may stop short of overflowing.
CAPPED = "capped"
#: A power with this label may lose a few more digits, and may be NaN for any negative base.
QUICK = "quick"
_LARGEST_EXPONENT = 500.0

_SHORT: dict[str, Callable[..., Vector]] = {
    "*": operator.mul, "/": operator.truediv, "neg": operator.neg, "abs": operator.abs,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "!=": operator.ne, "min": functions.minimum, "max": functions.maximum,
    "sqrt": functions.sqrt, "floor": functions.floor, "ceil": functions.ceil, "round": functions.round,
    "sign": functions.sign,
}  # fmt: skip
_LOGIC: dict[str, Callable[..., Vector]] = {
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
}
#: About how many instructions a long function or a read of the past takes.
_LONG_WEIGHT = 30
#: And an operation on a list, with its share of a loop.
_LIST_WEIGHT = 20
#: With more long functions than this in one formula, each kind is compiled once and called.
_MOST_WRITTEN_OUT = 16


def _whole_exponent(each: Node) -> int:
    """Of a power that is a product, or else 0."""
    if each.op != "**" or each.operands[1].op != "number":
        return 0
    exponent = float(str(each.operands[1].label))
    return int(exponent) if exponent in range(2, LONGEST_PRODUCT + 1) else 0


def _is_long(each: Node) -> bool:
    simple = each.op in (*_SHORT, *_LOGIC, *SOURCES, *LINEAR_MAPS, "broadcast", "+", "-", "if", "after")
    return not (simple or each.constant or _whole_exponent(each))


def weight(parts: Iterable[Node]) -> int:
    def of(each: Node) -> int:
        if each.op == "past" or _is_long(each):
            return _LONG_WEIGHT
        return bool(each.operands) * (_LIST_WEIGHT if each.dims else 1)

    return sum(map(of, parts))


@elementwise
def _as_mask(value: Vector) -> Vector:
    return value if value.element == TRUTH else value != 0.0


class Formulas:
    """The values of expressions at one time and state. Each is computed once.

    `given` gives the value of each expression that `is_given`, such as a constant or a state.
    """

    def __init__(
        self, code: Code, task: Task, is_given: Callable[[Node], bool], given: Callable[[Node], Vector]
    ) -> None:
        self._code, self._task, self._is_given, self._given = code, task, is_given, given
        self._values: dict[Node, Vector] = {}
        self._calls_functions = False

    def compute(self, roots: Iterable[Node]) -> list[Vector]:
        """Conditions come as masks."""
        wanted = list(roots)
        parts = in_order(wanted, lambda each: each in self._values or self._is_given(each))
        missing = [each for each in parts if each not in self._values]
        self._calls_functions |= sum(map(_is_long, missing)) > _MOST_WRITTEN_OUT
        for each in missing:
            self._values[each] = self._given(each) if self._is_given(each) else self._operation(each)
        return [self._values[root] for root in wanted]

    def number(self, each: Node) -> Vector:
        value = self.compute([each])[0]
        return value if each.op == "state" else value.as_float()

    def mask(self, each: Node) -> Vector:
        return _as_mask(self.compute([each])[0])

    def linear_map(self, each: Node, values: Vector) -> Vector:
        """This sum, element, product or broadcast of these values."""
        code = self._code
        if each.op == "@":
            return self._task.arrays.product(each.operands[0], values)
        if each.op != "sum":
            return values.at(code.integer(each.label)) if each.op == "element" else values
        total = code.variable(code.lanes(0.0))
        with code.count(each.operands[0].size) as index:
            total.add(values.at(index))
        return total.get()

    def _operation(self, each: Node) -> Vector:
        op, operands = each.op, each.operands
        if op in _LOGIC:
            return _LOGIC[op](*map(self.mask, operands))
        if op == "if":
            return self.number(operands[1]).where(self.mask(operands[0]), self.number(operands[2]))
        if op in (*LINEAR_MAPS, "broadcast"):
            return self.linear_map(each, self.number(operands[-1]))
        if op in ("+", "-"):
            return self._sum(each)
        values = [self.number(operand) for operand in operands]
        if op in _SHORT:
            return _SHORT[op](*values)
        if exponent := _whole_exponent(each):
            return _whole_power(values[0], exponent)
        if each.label == CAPPED:
            values = [values[0].at_most(_LARGEST_EXPONENT)]
        if each.label == QUICK:
            op, values = "exp", [values[1] * self._function("log", values[:1])]
        return self._function("power" if op == "**" else op, values)

    def _function(self, name: str, values: list[Vector]) -> Vector:
        return elementwise(lambda *elements: self._called(name, elements))(*values)

    def _called(self, name: str, values: Sequence[Vector]) -> Vector:
        function = getattr(functions, name)
        width = max(value.width for value in values)
        values = [value.broadcast(width) for value in values]
        if self._calls_functions:
            return self._code.call(name, lambda *arguments: [function(*arguments)], *values)[0]
        return function(*values)

    def _sum(self, each: Node) -> Vector:
        """A sum, fused with a product in it. Which one depends on the expression alone."""
        first, second = each.operands
        minus = each.op == "-"
        for product in (second, first):
            # A product with no state in it, in a sum that has one, is computed apart as forcing.
            same_kind = ("state" in product.uses) == ("state" in each.uses)
            if product.op == "*" and not product.constant and same_kind:
                a, b = map(self.number, product.operands)
                if product is second:
                    return (-a if minus else a).fma(b, self.number(first))
                return a.fma(b, -self.number(second) if minus else self.number(second))
        return self.number(first) - self.number(second) if minus else self.number(first) + self.number(second)


def _whole_power(base: Vector, exponent: int) -> Vector:
    half = base if exponent < 4 else _whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half
