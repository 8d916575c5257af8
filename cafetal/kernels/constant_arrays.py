"""Lists and matrices that depend on parameters alone, as the launcher lays them out and a kernel reads them.

An array that all members share is stored once, and each of its values is broadcast over the lanes.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cafetal.ir.evaluation import computed
from cafetal.ir.nodes import Node
from cafetal.ir.shapes import Entries
from cafetal.kernels.codegen.simd.arrays import Array
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.lists import Elements
from cafetal.kernels.codegen.simd.vectors import DOUBLE, INT64, Vector
from cafetal.kernels.system import System

#: For each array: the address of its values, their number in a block if members have their own, and for a
#: matrix the addresses of its rows' first entries and of its entries' columns.
_VALUES, _BLOCK_STRIDE, _ROW_STARTS, _COLUMNS = range(4)
_FIELDS = 4


class LaidOut(NamedTuple):
    descriptions: np.ndarray
    pointed_to: list[np.ndarray]


def entries_in(array: Node) -> int:
    """How many of its values are stored."""
    if array.op == "transposed":
        return entries_in(array.operands[0])
    is_sparse = array.op in ("table", "rearranged") and len(array.dims) == 2
    return len(array.label.places) if is_sparse else array.size


def laid_out(system: System, parameters: Mapping[str, np.ndarray], order: np.ndarray, width: int) -> LaidOut:
    """`order` has each lane's place among the members that `parameters` has."""
    descriptions, pointed_to = np.zeros((len(system.arrays), _FIELDS), np.int64), []
    for row, (array, given) in enumerate(
        zip(system.arrays, computed(system.arrays, parameters), strict=True)
    ):
        values, pattern = given, list[np.ndarray]()
        if len(array.dims) == 2:
            entries = Entries.of(given, array.dims)
            rows, columns = entries.rows_and_columns()
            values, pattern = (
                entries.values,
                [np.searchsorted(rows, np.arange(array.dims[0].size + 1)), columns],
            )
        if array in system.varying:  # from a column for each member to [block, entry, lane]
            own = np.take(values, order, axis=1, mode="clip")
            values = own.reshape(len(values), len(order) // width, width).swapaxes(0, 1)
        parts = [
            np.ascontiguousarray(values, float),
            *(np.ascontiguousarray(each, np.int64) for each in pattern),
        ]
        addresses: Sequence[int] = [each.ctypes.data for each in parts]
        descriptions[row, : len(parts) + 1] = addresses[0], parts[0][:1].size, *addresses[1:]
        pointed_to += parts
    return LaidOut(descriptions, pointed_to)


class ConstantArrays:
    def __init__(self, code: Code, system: System, descriptions: int, first: Vector) -> None:
        """`descriptions` is the integer argument that holds their address."""
        self._code, self._system, self._descriptions = code, system, descriptions
        self._block = code.cell(first / code.width)

    def _about(self, array: Node, field: int) -> Vector:
        descriptions = Array(self._code.builder, self._code.integers.load(self._descriptions).value, INT64)
        return descriptions.load(self._system.arrays.index(array) * _FIELDS + field)

    def values(self, array: Node) -> Vector:
        """Of a matrix, those of its entries, row by row."""
        code = self._code
        values = Array(code.builder, self._about(array, _VALUES).value, DOUBLE)
        if array not in self._system.varying:
            return Elements(code, array.length, values.load)
        own = values.starting_at(self._block.get() * self._about(array, _BLOCK_STRIDE))
        return Elements(code, array.length, lambda index: own.load(index * code.width, code.width))

    def product(self, matrix: Node, vector: Vector) -> Vector:
        code, entries = self._code, self.values(matrix)
        starts, columns = (
            Array(code.builder, self._about(matrix, field).value, INT64) for field in (_ROW_STARTS, _COLUMNS)
        )
        if isinstance(vector, Elements) and not vector.is_stored:
            (vector,) = code.workspace.stored([vector])
        product = code.workspace.blank(matrix.dims[0].size)
        with code.each_element(product.length) as row:
            first, total = starts.load(row), code.variable(code.lanes(0.0))
            with code.count(starts.load(row + 1) - first) as place:
                entry = first + place
                total.set(vector.at(columns.load(entry)).fma(entries.at(entry), total.get()))
            product.set(total.get())
        return product.get()
