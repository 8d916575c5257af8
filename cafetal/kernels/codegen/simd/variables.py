"""A kernel's variables, which hold one vector each."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from llvmlite import ir

from cafetal.kernels.codegen import target
from cafetal.kernels.codegen.simd.vectors import INT64, TRUTH, Operand, Vector

if TYPE_CHECKING:
    from cafetal.kernels.codegen.simd.flow import Code

CACHE_LINE = 64  # bytes


def pin(access: ir.Instruction) -> None:
    """Make a load or a store volatile, for which llvmlite has no word."""
    describe = access.descr

    def describe_volatile(parts: list[str]) -> None:
        describe(parts)
        parts[-1] = parts[-1].replace(" ", " volatile ", 1)

    access.descr = describe_volatile


def stored_kind(like: Vector) -> ir.Type:
    """Without AVX-512 a mask is kept as wide as the floats that it selects. Packing it is slow there."""
    widened = like.element == TRUTH and like.width and target.register_width() < 8
    return ir.VectorType(INT64, like.width) if widened else like.value.type


class KernelVariable:
    """A `pinned` one stays in memory. Otherwise LLVM would carry it round each loop in a register, and with
    too few registers that means copying it at every branch."""

    def __init__(self, code: Code, like: Vector, address: Callable[[], ir.Value], pinned: bool) -> None:
        self._code, self._address, self._pinned = code, address, pinned
        self._width, self._element, self._kind = like.width, like.element, stored_kind(like)
        self._widened = self._kind != like.value.type

    def get(self) -> Vector:
        builder = self._code.builder
        value = builder.load(self._place(), align=CACHE_LINE if self._width >= 8 else 8, typ=self._kind)
        if self._pinned:
            pin(value)
        return Vector(builder, value) < 0 if self._widened else Vector(builder, value)

    def _place(self) -> ir.Value:
        address = self._address()
        return self._code.builder.bitcast(address, self._kind.as_pointer()) if self._widened else address

    def set(self, value: Operand, where: Vector | None = None) -> None:
        """With `where`, the other lanes keep their values."""
        builder = self._code.builder
        new = Vector(builder, self._element(0)).lift(value).broadcast(self._width)
        if where is not None:
            new = new.where(where, self.get())
        stored = builder.sext(new.value, self._kind) if self._widened else new.value
        access = builder.store(stored, self._place(), align=CACHE_LINE if self._width >= 8 else 8)
        if self._pinned:
            pin(access)

    def element(self, index: Vector) -> KernelVariable:
        """Of a list. A single value stands for every element."""
        return self

    def add(self, value: Operand, where: Vector | None = None) -> None:
        self.set(self.get() + value, where)
