"""Read and write memory from a kernel. Nothing checks an index: the launcher sizes every array.

Each load and offset names its own type, so they work whether llvmlite's pointers are typed or opaque.
"""

from __future__ import annotations

from collections.abc import Sequence

from llvmlite import ir
from numba.core import cgutils

from cafetal.kernels.codegen.simd.vectors import INT32, INT64, Vector


class Array:
    def __init__(self, builder: ir.IRBuilder, start: ir.Value, element: ir.Type) -> None:
        self._builder, self._element = builder, element
        convert = builder.inttoptr if start.type == INT64 else builder.bitcast
        self._start = convert(start, element.as_pointer())

    def _address(self, index: Vector | int, width: int = 0) -> ir.Value:
        offset = index.value if isinstance(index, Vector) else INT64(index)
        address = self._builder.gep(self._start, [offset], inbounds=True, source_etype=self._element)
        kind = ir.VectorType(self._element, width)
        return self._builder.bitcast(address, kind.as_pointer()) if width else address

    def pointer(self, kind: ir.Type) -> ir.Value:
        return self._builder.bitcast(self._start, kind.as_pointer())

    def starting_at(self, index: Vector) -> Array:
        return Array(self._builder, self._address(index), self._element)

    def load(self, index: Vector | int, width: int = 0) -> Vector:
        """One element, or `width` of them side by side."""
        kind = ir.VectorType(self._element, width) if width else self._element
        return Vector(self._builder, self._builder.load(self._address(index, width), align=8, typ=kind))

    def load_shared(self, index: int) -> Vector:
        """An element that another thread may change."""
        value = self._builder.load_atomic(self._address(index), "monotonic", 8, typ=self._element)
        return Vector(self._builder, value)

    def store(self, index: Vector | int, value: Vector) -> None:
        self._builder.store(value.value, self._address(index, value.width), align=8)

    def prefetch(self, index: Vector) -> None:
        """Ask for this element's cache line. The index may lie beyond the array."""
        builder, pointer = self._builder, ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(
            builder.gep(self._start, [index.value], source_etype=self._element), pointer
        )
        builder.call(function, [address, INT32(0), INT32(3), INT32(1)])

    def gather(self, indices: Vector) -> Vector:
        """For each lane, the element at its own index. Plain loads are quicker than a gather instruction."""
        if not indices.width:
            return self.load(indices)
        gathered = ir.VectorType(self._element, indices.width)(ir.Undefined)
        for lane in range(indices.width):
            gathered = self._builder.insert_element(
                gathered, self.load(indices.lane(lane)).value, INT32(lane)
            )
        return Vector(self._builder, gathered)

    def gather_records(self, starts: Sequence[Vector], size: int) -> list[Vector]:
        """For each lane, the `size` elements from its own start, as one vector for each of them.

        `size` is a power of two. To load whole records and transpose them is far quicker than to gather.
        """
        if size == 1:
            return [self.gather(_from_lanes(starts))]
        records = [self.load(start, size) for start in starts]
        per_row = len(starts) // size
        rows = [_joined(records[first : first + per_row]) for first in range(0, len(starts), per_row)]
        return _shuffled(rows, unzip=True)

    def scatter_records(self, starts: Sequence[Vector], fields: Sequence[Vector]) -> None:
        """The reverse of `gather_records`."""
        size = len(fields)
        rows = _shuffled(list(fields), unzip=False)
        for lane, start in enumerate(starts):
            row, first = divmod(lane * size, len(starts))
            self.store(start, rows[row].shuffle(range(first, first + size)))


def _from_lanes(values: Sequence[Vector]) -> Vector:
    builder = values[0].builder
    whole = ir.VectorType(values[0].element, len(values))(ir.Undefined)
    for lane, value in enumerate(values):
        whole = builder.insert_element(whole, value.value, INT32(lane))
    return Vector(builder, whole)


def _joined(parts: list[Vector]) -> Vector:
    while len(parts) > 1:
        lanes = range(2 * parts[0].width)
        parts = [first.shuffle(lanes, second) for first, second in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _shuffled(rows: list[Vector], unzip: bool) -> list[Vector]:
    """Take the rows as one list. Move its odd elements behind its even ones, or the reverse, as often as
    it takes to turn records into fields, or fields into records."""
    width, half = rows[0].width, len(rows) // 2
    zipped = [lane // 2 + width * (lane % 2) for lane in range(2 * width)]
    for _ in range(len(rows).bit_length() - 1):
        if unzip:
            pairs = list(zip(rows[::2], rows[1::2], strict=True))
            rows = [a.shuffle(range(odd, 2 * width, 2), b) for odd in (0, 1) for a, b in pairs]
        else:
            pairs = list(zip(rows[:half], rows[half:], strict=True))
            rows = [a.shuffle(part, b) for a, b in pairs for part in (zipped[:width], zipped[width:])]
    return rows
