"""Write a kernel's variables, branches, loops and subroutines as plain Python."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from llvmlite import ir

from cafetal.kernels.codegen.simd.arrays import Array
from cafetal.kernels.codegen.simd.lists import Elements, Workspace
from cafetal.kernels.codegen.simd.variables import CACHE_LINE, KernelVariable, pin, stored_kind
from cafetal.kernels.codegen.simd.vectors import DOUBLE, INT64, TRUTH, Operand, Vector

_BYTE = ir.IntType(8)


class Code:
    """The function that is being written, for blocks of `width` members.

    All functions of a kernel share one *frame* of memory, in which each *cell* has its own place. They also
    see the kernel's two arguments, `integers` and `numbers`. Lists are kept in the `workspace`.
    """

    def __init__(self, builder: ir.IRBuilder, width: int, name: str, arguments: Sequence[ir.Value]) -> None:
        self.builder, self.width, self._name = builder, width, name
        self._frame_bytes = CACHE_LINE
        self._routines: dict[object, ir.Function] = {}
        self._pointers = [builder.bitcast(each, _BYTE.as_pointer()) for each in arguments]
        self.workspace = Workspace(self)
        #: The present function's variables so far, and the kernel's cells.
        self.variables: list[KernelVariable] = []
        self.cells: list[KernelVariable] = []

    def write(self, body: Callable[[], None]) -> None:
        """Write the whole kernel. Its frame can be laid out only afterwards."""

        def without_result() -> list[Vector]:
            body()
            return []

        main = self._define(without_result, [])
        frame = self.builder.alloca(ir.ArrayType(_BYTE, self._frame_bytes))
        frame.align = CACHE_LINE
        self.builder.call(main, [*self._pointers, self.builder.bitcast(frame, _BYTE.as_pointer())])

    @property
    def integers(self) -> Array:
        return Array(self.builder, self._pointers[0], INT64)

    @property
    def numbers(self) -> Array:
        return Array(self.builder, self._pointers[1], DOUBLE)

    def number(self, value: float) -> Vector:
        return Vector(self.builder, DOUBLE(value))

    def integer(self, value: int) -> Vector:
        return Vector(self.builder, INT64(value))

    def truth(self, value: bool) -> Vector:
        return Vector(self.builder, TRUTH(value))

    def lanes(self, value: Operand, length: int = 0) -> Vector:
        """The value in every lane and, with a `length`, in every element of a list."""
        vector = self.number(0.0).lift(value).broadcast(self.width)
        return Elements(self, length, lambda _: vector) if length and not vector.length else vector

    def no_lanes(self, length: int = 0) -> Vector:
        return self.lanes(self.truth(False), length)

    def lane_numbers(self) -> Vector:
        kind = ir.VectorType(INT64, self.width)
        return Vector(self.builder, ir.Constant(kind, [INT64(lane) for lane in range(self.width)]))

    def _reserve(self, kind: ir.Type) -> ir.Value:
        with self.builder.goto_entry_block():
            address = self.builder.alloca(kind)
        address.align = CACHE_LINE
        return address

    def variable(self, first: Vector) -> KernelVariable:
        """A variable of the present function, which can stay in a register."""
        if first.length:
            variable: KernelVariable = self.workspace.blank(first.length)
        else:
            address = self._reserve(stored_kind(first))
            variable = KernelVariable(self, first, lambda: address, pinned=False)
        variable.set(first)
        self.variables.append(variable)
        return variable

    def cell(self, first: Vector, pinned: bool = True) -> KernelVariable:
        """A variable that subroutines see too."""
        cell = self.blank_cell(first, pinned)
        cell.set(first)
        return cell

    def blank_cell(self, like: Vector | None = None, pinned: bool = True) -> KernelVariable:
        """A cell that holds nothing in particular, by default a vector of floats."""
        first = self.lanes(0.0) if like is None else like
        self.cells.append(
            self.workspace.blank(first.length) if first.length else self._in_frame(first, pinned)
        )
        return self.cells[-1]

    def _in_frame(self, first: Vector, pinned: bool) -> KernelVariable:
        kind, size = first.value.type, 8 * max(first.width, 1)
        alignment = min(size, CACHE_LINE)
        offset = -(-self._frame_bytes // alignment) * alignment
        self._frame_bytes = offset + size

        def address() -> ir.Value:
            place = self.builder.gep(self._pointers[2], [INT64(offset)], inbounds=True, source_etype=_BYTE)
            return self.builder.bitcast(place, kind.as_pointer())

        return KernelVariable(self, first, address, pinned and first.width > 0)

    def scratch(self, size: int, element: ir.Type = DOUBLE) -> Array:
        """An array of the present function."""
        return Array(self.builder, self._reserve(ir.ArrayType(element, size)), element)

    def each_lane(self, values: Vector) -> list[Vector]:
        """A vector's lanes as single values. To pass them through memory spares the busy vector units."""
        buffer = self.scratch(values.width, values.element)
        buffer.store(0, values)
        lanes = [buffer.load(lane) for lane in range(values.width)]
        for each in lanes:
            pin(each.value)
        return lanes

    def table(self, entries: Sequence[int] | np.ndarray) -> Array:
        content = bytearray(np.asarray(entries, np.int64).tobytes())
        kind, module = ir.ArrayType(_BYTE, len(content)), self.builder.module
        table = ir.GlobalVariable(module, kind, module.get_unique_name(f"{self._name}.table"))
        table.initializer, table.global_constant, table.linkage = kind(content), True, "internal"
        table.align = 8
        return Array(self.builder, table, INT64)

    @contextlib.contextmanager
    def when(self, mask: Vector, rare: bool = False) -> Iterator[None]:
        """Run what follows if any lane asks for it. It must leave the other lanes as they are."""
        with self.builder.if_then(mask.anywhere().value, likely=False if rare else None):
            yield

    def deferred(self) -> Callable[[], contextlib.AbstractContextManager[None]]:
        """Leave a gap here. What is written under the context that this gives fills it."""
        builder = self.builder
        gap, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(gap)
        builder.position_at_end(after)

        @contextlib.contextmanager
        def fill() -> Iterator[None]:
            with builder.goto_block(gap):
                yield
                builder.branch(after)

        return fill

    def bookmark(self) -> Callable[[], contextlib.AbstractContextManager[None]]:
        """What is written under the context that this gives goes here. It must have no branch or loop."""
        here, after = self.builder.block, self.builder.append_basic_block()
        self.builder.branch(after)
        self.builder.position_at_end(after)
        return lambda: self.builder.goto_block(here)

    @contextlib.contextmanager
    def loop(self) -> Iterator[Callable[[Vector], None]]:
        """Repeat what follows. This gives `go_on(mask)`, which leaves the loop unless any lane asks."""
        builder = self.builder
        top, after = builder.append_basic_block(), builder.append_basic_block()

        def go_on(mask: Vector) -> None:
            rest = builder.append_basic_block()
            builder.cbranch(mask.anywhere().value, rest, after)
            builder.position_at_end(rest)

        builder.branch(top)
        builder.position_at_end(top)
        yield go_on
        # Loops are already in lanes, so to unroll one would only lengthen the compilation.
        module = builder.module
        keep = module.add_metadata(["llvm.loop.unroll.disable"])
        hints = ir.MDValue(module, [], str(len(module.metadata)))
        hints.operands = (hints, keep)
        builder.branch(top).set_metadata("llvm.loop", hints)
        builder.position_at_end(after)

    @contextlib.contextmanager
    def count(self, stop: Vector | int, stride: int = 1) -> Iterator[Vector]:
        """Repeat what follows for each whole number from 0 up to, but without, `stop`."""
        counter = self.variable(self.integer(0))
        with self.loop() as go_on:
            index = counter.get()
            go_on(index < stop)
            yield index
            counter.set(index + stride)

    @contextlib.contextmanager
    def each_element(self, length: int) -> Iterator[Vector]:
        """Repeat what follows for each index of a list, or do it once for a single value. Meanwhile, a
        variable that holds such a list stands for that one element."""
        if not length:
            yield self.integer(0)
            return
        with self.count(length) as index, self.workspace.focused(length, index):
            yield index

    @contextlib.contextmanager
    def lanes_of(self, mask: Vector) -> Iterator[Vector]:
        """Repeat what follows for the number of each lane in which the mask holds."""
        builder = self.builder
        left = self.variable(
            mask.wrap(builder.zext(builder.bitcast(mask.value, ir.IntType(mask.width)), INT64))
        )
        with self.loop() as go_on:
            go_on(left.get() != 0)
            yield mask.wrap(builder.cttz(left.get().value, TRUTH(True)))
            left.set(left.get() & (left.get() - 1))

    @contextlib.contextmanager
    def each_value(self, values: Vector, mask: Vector | None = None) -> Iterator[tuple[Vector, Vector]]:
        """Repeat what follows for each value that a lane of the mask has. Gives it, and its lanes."""
        waiting, stored = (
            self.variable(values == values if mask is None else mask),
            self.scratch(values.width, values.element),
        )
        stored.store(0, values)
        with self.loop() as go_on:
            one = stored.load(waiting.get().first())
            yield one, values == one
            waiting.set(waiting.get() & (values != one))
            go_on(waiting.get())

    def call(
        self, key: object, function: Callable[..., Sequence[Vector]], *arguments: Vector
    ) -> list[Vector]:
        """Call `function` as a subroutine, which is compiled once for each `key`. It may use only its
        arguments and cells."""
        routine = self.routine(key, function, *arguments)
        results = self.builder.call(routine, [*self._pointers, *(each.value for each in arguments)])
        count = len(routine.ftype.return_type.elements)
        return [Vector(self.builder, self.builder.extract_value(results, place)) for place in range(count)]

    def routine(
        self, key: object, function: Callable[..., Sequence[Vector]], *arguments: Vector
    ) -> ir.Function:
        kinds = [each.value.type for each in arguments]
        key = (key, *map(str, kinds))
        if key not in self._routines:
            self._routines[key] = self._define(function, kinds)
        return self._routines[key]

    def _define(self, function: Callable[..., Sequence[Vector]], kinds: list[ir.Type]) -> ir.Function:
        outer, module = (self.builder, self._pointers, self.variables), self.builder.module
        self.variables = []
        name = module.get_unique_name(f"{self._name}.routine")
        routine = ir.Function(module, ir.FunctionType(ir.VoidType(), [_BYTE.as_pointer()] * 3 + kinds), name)
        routine.linkage = "internal"
        routine.attributes.add("noinline")
        routine.attributes.alignstack = CACHE_LINE
        self.builder, self._pointers = ir.IRBuilder(routine.append_basic_block()), list(routine.args[:3])
        for pointer in self._pointers:
            pointer.add_attribute("noalias")
        body = routine.append_basic_block()  # the first block holds the variables alone
        self.builder.branch(body)
        self.builder.position_at_end(body)
        results = function(*(Vector(self.builder, each) for each in routine.args[3:]))
        # What it gives is known only now.
        kind = ir.LiteralStructType([each.value.type for each in results])
        routine.ftype = ir.FunctionType(kind, routine.ftype.args)
        routine.type, routine.return_value = routine.ftype.as_pointer(), ir.values.ReturnValue(routine, kind)
        packed = kind(ir.Undefined)
        for place, result in enumerate(results):
            packed = self.builder.insert_value(packed, result.value, place)
        self.builder.ret(packed)
        self.builder, self._pointers, self.variables = outer
        return routine
