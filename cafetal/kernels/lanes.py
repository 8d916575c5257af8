"""`Lanes`: a Numba value with one member in each SIMD lane, and one quantity in each of its rows.

Arithmetic and comparisons act on every lane of every row. A number, or a single row, stretches to fit
as it does in NumPy. Zero rows are allowed and cost nothing, which is how unwanted outputs vanish.

A product is fused with a sum only where the source says `fma`. Left to the compiler, the choice would
depend on the surrounding code, and a member's last bits on which outputs were asked for.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer, signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from cafetal.kernels.vectors import DOUBLE, Vector, call


class Lanes(types.Type):
    """Rows of `width` doubles or, for a mask, of truth values."""

    def __init__(self, rows: int, width: int, mask: bool = False) -> None:
        self.rows, self.width, self.mask = rows, width, mask
        super().__init__(name=f"{'Mask' if mask else 'Lanes'}{rows}x{width}")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        row = ir.VectorType(ir.IntType(1) if kind.mask else DOUBLE, kind.width)
        super().__init__(manager, kind, ir.ArrayType(row, kind.rows))


def unpack(context: Any, builder: Any, kind: Any, value: Any, width: int) -> list[Vector]:
    """The rows of a Lanes value, or a number as one row."""
    if isinstance(kind, Lanes):
        return [Vector(builder, builder.extract_value(value, row)) for row in range(kind.rows)]
    return [Vector.splat(builder, context.cast(builder, value, kind, types.float64), width)]


def pack(context: Any, builder: Any, kind: Lanes, rows: Sequence[Vector]) -> Any:
    return cgutils.pack_array(builder, [row.value for row in rows], context.get_value_type(kind).element)


def _broadcast(kinds: Sequence[Any], mask: bool) -> Lanes | None:
    """The type of an elementwise result, or None where these types have none."""
    lanes = [kind for kind in kinds if isinstance(kind, Lanes)]
    rows = {kind.rows for kind in lanes} - {1}
    if (
        not lanes
        or len(rows) > 1
        or not all(isinstance(kind, Lanes | types.Number | types.Boolean) for kind in kinds)
    ):
        return None
    return Lanes(rows.pop() if rows else 1, lanes[0].width, mask)


def _by_row(formula: Callable[..., Vector], context: Any, builder: Any, sig: Any, values: Any) -> Any:
    result = sig.return_type
    operands = [unpack(context, builder, *pair, result.width) for pair in zip(sig.args, values, strict=True)]
    rows = [formula(*(operand[row % len(operand)] for operand in operands)) for row in range(result.rows)]
    return pack(context, builder, result, rows)


def _define(function: Any, formula: Callable[..., Vector], arity: int, mask: bool = False) -> None:
    """Teach Numba that `function`, given Lanes, applies `formula` to each row."""
    typers = {
        1: lambda a: _broadcast([a], mask),
        2: lambda a, b: _broadcast([a, b], mask),
        3: lambda a, b, c: _broadcast([a, b, c], mask),
    }
    type_callable(function)(lambda context: typers[arity])
    for position in range(2**arity - 1):
        pattern = [types.Number if position >> index & 1 else Lanes for index in range(arity)]
        lower_builtin(function, *pattern)(functools.partial(_by_row, formula))


def lanewise(formula: Callable[..., Vector]) -> Any:
    """Make a formula on vectors callable on Lanes in compiled code."""
    _define(formula, formula, formula.__code__.co_argcount)
    return formula


for _name in ("add", "sub", "mul", "truediv"):
    _define(getattr(operator, _name), getattr(operator, _name), 2)
    _define(getattr(operator, f"i{_name}"), getattr(operator, _name), 2)
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "and_", "or_", "xor"):
    _define(getattr(operator, _name), getattr(operator, _name), 2, mask=True)
_define(operator.neg, operator.neg, 1)
_define(abs, abs, 1)
_define(operator.invert, operator.invert, 1, mask=True)


@lanewise
def where(mask: Vector, chosen: Vector, otherwise: Vector) -> Vector:
    return chosen.where(mask, otherwise)


@lanewise
def fma(a: Vector, b: Vector, c: Vector) -> Vector:
    """a b + c, rounded once on processors that can. Plain numbers round the same way."""
    return a.fma(b, c)


type_callable(fma)(lambda context: lambda a, b, c: types.float64 if a == b == c == types.float64 else None)
lower_builtin(fma, types.Float, types.Float, types.Float)(
    lambda context, builder, sig, values: call(builder, "llvm.fmuladd.f64", list(values))
)


@lanewise
def larger(a: Vector, b: Vector) -> Vector:
    """In one instruction, and so `b` if either is NaN."""
    return a.where(a > b, b)


@lanewise
def smaller(a: Vector, b: Vector) -> Vector:
    """In one instruction, and so `b` if either is NaN."""
    return a.where(a < b, b)


@infer
class _RowType(AbstractTemplate):
    key = "static_getitem"

    def generic(self, args: Any, kws: Any) -> Any:
        kind, index = args
        if isinstance(kind, Lanes) and isinstance(index, int):
            return signature(Lanes(1, kind.width, kind.mask), *args)
        return None


@lower_builtin("static_getitem", Lanes, types.IntegerLiteral)
def _row(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    return cgutils.pack_array(builder, [builder.extract_value(values[0], values[1])])


@intrinsic
def stack(typing: Any, like: Any, parts: Any) -> Any:
    """A tuple of Lanes and numbers, one under another, as wide as `like`."""

    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        pairs = zip(parts, cgutils.unpack_tuple(builder, values[1], len(parts)), strict=True)
        rows = [row for pair in pairs for row in unpack(context, builder, *pair, like.width)]
        return pack(context, builder, sig.return_type, rows)

    return Lanes(sum(getattr(part, "rows", 1) for part in parts), like.width)(like, parts), emit


@intrinsic
def pick(typing: Any, lanes: Any, indices: Any) -> Any:
    """The rows at a tuple of indices."""

    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        rows = unpack(context, builder, lanes, values[0], lanes.width)
        picked = []
        for index in cgutils.unpack_tuple(builder, values[1], len(indices)):
            choice = rows[0].value
            for number, row in enumerate(rows[1:], 1):  # LLVM folds these away for a constant index
                choice = builder.select(
                    builder.icmp_signed("==", index, index.type(number)), row.value, choice
                )
            picked.append(Vector(builder, choice))
        return pack(context, builder, sig.return_type, picked)

    return Lanes(len(indices), lanes.width, lanes.mask)(lanes, indices), emit


@intrinsic
def filled(typing: Any, like: Any, number: Any) -> Any:
    """Lanes shaped as `like`, all holding a number or copies of one row."""
    emit = functools.partial(_by_row, lambda _, value: value)
    return Lanes(like.rows, like.width)(like, number), emit


@intrinsic
def highest(typing: Any, lanes: Any) -> Any:
    """Each member's largest row, or 0 if that is larger; NaN if any row is."""

    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        top = Vector.splat(builder, DOUBLE(0), lanes.width)
        for row in unpack(context, builder, lanes, values[0], lanes.width):
            top = top.where((top > row) | (top != top), row)
        return pack(context, builder, sig.return_type, [top])

    return Lanes(1, lanes.width)(lanes), emit


@intrinsic
def anywhere(typing: Any, mask: Any) -> Any:
    """Whether a mask holds in any lane of any row."""

    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        rows = unpack(context, builder, mask, values[0], mask.width)
        if not rows:
            return cgutils.false_bit
        # Fold to one register first: without AVX-512, packing a wide mask into bits is slow.
        either = functools.reduce(operator.or_, rows)
        fours = [either.shuffle(list(range(first, first + 4))) for first in range(0, mask.width, 4)]
        bits = builder.bitcast(functools.reduce(operator.or_, fours).value, ir.IntType(4))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit


@intrinsic
def weighted(typing: Any, weights: Any, parts: Any) -> Any:
    """The sum of a tuple of Lanes, each times its number."""

    def formula(*operands: Vector) -> Vector:
        total = operands[0] * operands[len(parts)]
        for weight, part in zip(operands[1 : len(parts)], operands[len(parts) + 1 :], strict=True):
            total = part.fma(weight, total)
        return total

    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        flat = [value for group in values for value in cgutils.unpack_tuple(builder, group)]
        return _by_row(formula, context, builder, signature(sig.return_type, *weights, *parts), flat)

    return parts[0](weights, parts), emit


def _row_pointers(context: Any, builder: Any, array: Any, value: Any, start: Any, like: Lanes) -> list[Any]:
    data = context.make_array(array)(context, builder, value).data
    first = builder.gep(data, [start])
    pointer = ir.VectorType(DOUBLE, like.width).as_pointer()
    rows = [builder.gep(first, [start.type(row * like.width)]) for row in range(like.rows)]
    return [builder.bitcast(row, pointer) for row in rows]


@intrinsic
def load(typing: Any, array: Any, start: Any, like: Any) -> Any:
    """Lanes shaped as `like`, read row after row from element `start` of a contiguous array."""

    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        pointers = _row_pointers(context, builder, array, values[0], values[1], like)
        rows = [Vector(builder, builder.load(pointer, align=8)) for pointer in pointers]
        return pack(context, builder, like, rows)

    return like(array, types.intp, like), emit


@intrinsic
def store(typing: Any, array: Any, start: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        pointers = _row_pointers(context, builder, array, values[0], values[1], lanes)
        for row, pointer in zip(
            unpack(context, builder, lanes, values[2], lanes.width), pointers, strict=True
        ):
            # The fence keeps LLVM from turning `where` and a store into a masked store, slow on AMD.
            builder.store(row.llvm("arithmetic.fence").value, pointer, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes), emit


@functools.cache
def zeros(rows: int, width: int) -> Any:
    """A function for compiled code that gives zeroed Lanes of this shape."""

    @intrinsic
    def blank(typing: Any) -> Any:
        return Lanes(rows, width)(), lambda context, builder, sig, _: context.get_constant_null(
            sig.return_type
        )

    return blank


type_callable(len)(lambda context: lambda lanes: types.intp if isinstance(lanes, Lanes) else None)
lower_builtin(len, Lanes)(lambda context, builder, sig, _: context.get_constant(types.intp, sig.args[0].rows))


def _element(context: Any, builder: Any, array: Any, values: Any) -> Any:
    return builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])


@intrinsic
def item(typing: Any, array: Any, index: Any) -> Any:
    """One element of a contiguous array, counted flat. It skips Numba's test for negative indices."""

    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        return context.unpack_value(builder, array.dtype, _element(context, builder, array, values))

    return array.dtype(array, types.intp), emit


@intrinsic
def set_item(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        builder.store(values[2], _element(context, builder, array, values))
        return context.get_dummy_value()

    return types.none(array, types.intp, array.dtype), emit
