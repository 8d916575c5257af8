"""Write LLVM vector code as plain Python arithmetic. Nothing here runs at run time: it emits code.

A vector has one *lane* for each member of a block. A value that all lanes share is a single number, and
is broadcast over the lanes when it meets a vector. A *mask* is a vector of truth values.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias, TypeVar, cast

from llvmlite import ir
from numba.core import cgutils

DOUBLE, INT64, INT32, TRUTH = ir.DoubleType(), ir.IntType(64), ir.IntType(32), ir.IntType(1)
#: The bits of 1.0. Those of any positive float, less these, are nearly 2^52 times its base-2 logarithm.
ONE_BITS = 1023 << 52

Operand: TypeAlias = "Vector | float"
Function = TypeVar("Function", bound=Callable[..., "Vector"])


def elementwise(function: Function) -> Function:
    """Let a function of vectors take `Elements` too. It then gives `Elements`."""

    @functools.wraps(function)
    def dispatch(*arguments: Any) -> Vector:
        for each in arguments:
            if isinstance(each, Vector) and each.length:
                return each.mapped(function, arguments)
        return function(*arguments)

    return cast(Function, dispatch)


def _arithmetic(real: str, integer: str, swap: bool = False) -> Callable[[Vector, Operand], Vector]:
    @elementwise
    def method(self: Vector, other: Operand) -> Vector:
        operands = self._alike(other)
        emit = getattr(self.builder, real if self.element == DOUBLE else integer)
        return self.wrap(emit(*(operands[::-1] if swap else operands)))

    return method


def _comparison(symbol: str) -> Callable[[Vector, Operand], Vector]:
    @elementwise
    def method(self: Vector, other: Operand) -> Vector:
        for_floats = self.builder.fcmp_unordered if symbol == "!=" else self.builder.fcmp_ordered
        emit = for_floats if self.element == DOUBLE else self.builder.icmp_signed
        return self.wrap(emit(symbol, *self._alike(other)))

    return method


@functools.lru_cache(maxsize=4096)
def _constant(element: ir.Type, width: int, value: float, _text: str) -> ir.Constant:
    """`_text` tells 0.0 from -0.0."""
    single = element(value)
    return ir.Constant(ir.VectorType(element, width), [single] * width) if width else single


@dataclass(eq=False)
class Vector:
    """An LLVM vector of doubles, integers or truth values, or a single one of them."""

    builder: ir.IRBuilder
    value: ir.Value
    #: Above 0 only for `Elements`, which stand for a list of vectors.
    length: ClassVar[int] = 0

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__ = _arithmetic("fsub", "sub")
    __rsub__ = _arithmetic("fsub", "sub", swap=True)
    __truediv__ = _arithmetic("fdiv", "sdiv")
    __rtruediv__ = _arithmetic("fdiv", "sdiv", swap=True)
    __and__ = _arithmetic("", "and_")
    __or__ = _arithmetic("", "or_")
    __xor__ = _arithmetic("", "xor")
    __lshift__ = _arithmetic("", "shl")
    __rshift__ = _arithmetic("", "lshr")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    __ge__ = _comparison(">=")
    __eq__ = _comparison("==")  # type: ignore[assignment]
    __ne__ = _comparison("!=")  # type: ignore[assignment]

    @elementwise
    def __neg__(self) -> Vector:
        return self.wrap(self.builder.fneg(self.value))

    def __bool__(self) -> bool:
        """A value counts as present. To ask that of a mask is nearly always a slip for `code.when`."""
        if not self.length and self.element == TRUTH:
            raise TypeError("a mask has its values only at run time: use `code.when(mask)` or `is not None`")
        return True

    def __invert__(self) -> Vector:
        return self ^ True

    def __abs__(self) -> Vector:
        return self.llvm("fabs")

    @classmethod
    def splat(cls, builder: ir.IRBuilder, scalar: ir.Value, width: int) -> Vector:
        """The same run-time number in every lane."""
        blank = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
        return cls(builder, builder.insert_element(blank, scalar, INT32(0))).shuffle([0] * width)

    @property
    def width(self) -> int:
        """The number of lanes, or 0 for a single value."""
        return self.value.type.count if isinstance(self.value.type, ir.VectorType) else 0

    @property
    def element(self) -> ir.Type:
        return self.value.type.element if self.width else self.value.type

    def at(self, index: Vector) -> Vector:
        """One element of a list. A plain vector stands for every element."""
        return self

    def reduced(self, combine: Callable[[Vector, Vector], Vector]) -> Vector:
        """The elements of a list, combined into one by a function for which combine(x, x) is x."""
        return self

    def mapped(self, function: Callable[..., Vector], arguments: Sequence[Any]) -> Vector:
        return function(*arguments)

    def wrap(self, value: ir.Value) -> Vector:
        return Vector(self.builder, value)

    def lift(self, other: Operand) -> Vector:
        """A Python number as a value of this one's type."""
        if isinstance(other, Vector):
            return other
        if self.length:
            return self.mapped(Vector.lift, (self, other))
        return self.wrap(_constant(self.element, self.width, other, repr(other)))

    @elementwise
    def broadcast(self, width: int) -> Vector:
        if self.width or not width:
            return self
        if isinstance(self.value, ir.Constant):
            return self.wrap(_constant(self.element, width, self.value.constant, repr(self.value.constant)))
        return Vector.splat(self.builder, self.value, width)

    def _alike(self, *others: Operand, width: int = 0) -> list[ir.Value]:
        """This value and the others, all with as many lanes as the widest has."""
        width = max(width, self.width, *(each.width for each in others if isinstance(each, Vector)))
        first = self.broadcast(width)
        return [first.value, *(first.lift(each).broadcast(width).value for each in others)]

    def shuffle(self, lanes: Sequence[int], other: Vector | None = None) -> Vector:
        """These lanes, counted on through those of `other`."""
        order = ir.Constant(ir.VectorType(INT32, len(lanes)), [INT32(lane) for lane in lanes])
        second = self if other is None else other
        return self.wrap(self.builder.shuffle_vector(self.value, second.value, order))

    def lane(self, index: int) -> Vector:
        return self.wrap(self.builder.extract_element(self.value, INT32(index))) if self.width else self

    def _typed(self, element: ir.Type) -> ir.Type:
        return ir.VectorType(element, self.width) if self.width else element

    @elementwise
    def bits(self) -> Vector:
        return self.wrap(self.builder.bitcast(self.value, self._typed(INT64)))

    @elementwise
    def from_bits(self) -> Vector:
        return self.wrap(self.builder.bitcast(self.value, self._typed(DOUBLE)))

    @elementwise
    def as_float(self) -> Vector:
        """A whole number as a float, or a truth value as 1.0 or 0.0."""
        if self.element == INT64:
            return self.wrap(self.builder.sitofp(self.value, self._typed(DOUBLE)))
        return self.wrap(DOUBLE(1.0)).where(self, 0.0) if self.element == TRUTH else self

    @elementwise
    def as_integer(self) -> Vector:
        convert = self.builder.zext if self.element == TRUTH else self.builder.fptosi
        return self.wrap(convert(self.value, self._typed(INT64)))

    @elementwise
    def signed_shift(self, places: int) -> Vector:
        """A whole number over 2^places, rounded down."""
        return self.wrap(self.builder.ashr(*self._alike(places)))

    def anywhere(self) -> Vector:
        """Whether a mask holds in any lane."""
        if not self.width:
            return self
        return self.wrap(self.builder.bitcast(any_of([self]).value, ir.IntType(self.width))) != 0

    def count(self) -> Vector:
        """In how many lanes a mask holds."""
        packed = self.builder.bitcast(self.value, ir.IntType(self.width))
        return self.wrap(self.builder.ctpop(self.builder.zext(packed, INT64)))

    def first(self) -> Vector:
        """The first lane in which a mask holds. There must be one."""
        packed = self.builder.bitcast(self.value, ir.IntType(self.width))
        return self.wrap(self.builder.cttz(self.builder.zext(packed, INT64), TRUTH(True)))

    @elementwise
    def where(self, mask: Vector, otherwise: Operand) -> Vector:
        """This vector in the lanes of `mask`, and `otherwise` in the rest."""
        return self.wrap(self.builder.select(mask.value, *self._alike(otherwise, width=mask.width)))

    def at_least(self, other: Operand) -> Vector:
        """The larger of the two. If either is NaN, this one."""
        return self.lift(other).where(self < other, self)

    def at_most(self, other: Operand) -> Vector:
        """The smaller of the two. If either is NaN, this one."""
        return self.lift(other).where(self > other, self)

    def is_finite(self) -> Vector:
        return abs(self) < float("inf")

    def fma(self, factor: Operand, addend: Operand) -> Vector:
        return self.llvm("fmuladd", factor, addend)

    def exact_fma(self, factor: Operand, addend: Operand) -> Vector:
        """Rounded once on every processor, however slowly. `fma` rounds twice where that is quicker."""
        return self.llvm("fma", factor, addend)

    def with_sign_of(self, other: Vector) -> Vector:
        return self.llvm("copysign", other)

    @elementwise
    def llvm(self, name: str, *others: Operand) -> Vector:
        """Call one of LLVM's own functions on floats."""
        values = self._alike(*others)
        result = values[0].type
        suffix = f"v{result.count}f64" if isinstance(result, ir.VectorType) else "f64"
        kind = ir.FunctionType(result, [result] * len(values))
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}.{suffix}")
        return self.wrap(self.builder.call(function, values))


def largest(values: Iterable[Vector]) -> Vector:
    """In each lane, of all these and of all their elements. So do the three functions below."""
    return _combined(Vector.at_least, values)


def smallest(values: Iterable[Vector]) -> Vector:
    return _combined(Vector.at_most, values)


def any_of(masks: Iterable[Vector]) -> Vector:
    return _combined(operator.or_, masks)


def all_of(masks: Iterable[Vector]) -> Vector:
    return _combined(operator.and_, masks)


def _combined(combine: Callable[[Vector, Vector], Vector], values: Iterable[Vector]) -> Vector:
    return functools.reduce(combine, (each.reduced(combine) for each in values))


def weighted_sum(weights: Iterable[Operand], values: Iterable[Vector]) -> Vector:
    """Terms whose weight is the number 0 are left out."""
    terms = [pair for pair in zip(weights, values, strict=False) if isinstance(pair[0], Vector) or pair[0]]
    total = terms[0][1] * terms[0][0]
    for weight, value in terms[1:]:
        total = value.fma(weight, total)
    return total


def rough_log(size: Vector) -> Vector:
    """A whole number that grows as the logarithm of a positive float does. NaN gives a large one."""
    return size.bits()


def rough_power(log_ratio: Vector, exponent: float) -> Vector:
    """A ratio to a power from -1 to 1, within a few percent, from the difference of two `rough_log`s."""
    scaled = (log_ratio.signed_shift(32) * round(exponent * 2**30)) << 2
    return (scaled + ONE_BITS).from_bits()
