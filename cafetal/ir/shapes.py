"""The shapes of arrays, and their values in NumPy.

A *list* has one dimension and a *matrix* has two. In NumPy either is flat, with the members along a second
axis, so that it combines with a parameter's values as they are. An array that changes in time is always a
list: if it has several dimensions, they are the *parts* of one.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cafetal.errors import InputError


class ShapeError(InputError):
    """A fault in the shapes of one equation, which the model has yet to name."""


class Dimension(NamedTuple):
    name: str
    size: int
    labels: tuple[str, ...] = ()  # without them, its elements count from 0
    parts: tuple[Dimension, ...] = ()  # if it stands for several, of which the last counts fastest

    def label(self, index: int) -> str:
        if self.parts:
            indices = np.unravel_index(index, [each.size for each in self.parts])
            return ", ".join(each.label(int(at)) for each, at in zip(self.parts, indices, strict=True))
        return self.labels[index] if self.labels else str(index)


Dims = tuple[Dimension, ...]


def size_of(dims: Dims) -> int:
    return math.prod(each.size for each in dims)


def parts_of(dims: Dims) -> Dims:
    """The dimensions as the model names them."""
    return tuple(part for each in dims for part in each.parts or (each,))


def shape_of(dims: Dims) -> tuple[int, ...]:
    return tuple(each.size for each in parts_of(dims))


def flat(dims: Dims) -> Dims:
    """Those of a list with the same elements."""
    parts = parts_of(dims)
    if len(parts) < 2:
        return parts
    return (Dimension(" and ".join(each.name for each in parts), size_of(parts), parts=parts),)


def described(dims: Dims) -> str:
    if not dims:
        return "a single value"
    kind = "a matrix" if len(dims) == 2 else "an array" if dims[0].parts else "a list"
    return f"{kind} over {' and '.join(each.name for each in dims)}"


class ArrayName(str):
    """A name that knows its shape, which so stays with it wherever a node is rebuilt."""

    dims: Dims

    @classmethod
    def of(cls, name: str, dims: Dims) -> str:
        if not dims:
            return name
        made = cls(name)
        made.dims = dims
        return made

    def __repr__(self) -> str:
        return f"{self}{self.dims}"


@dataclass(frozen=True, eq=False)
class SparseArray:
    """An array that is written out. Only entries that may differ from 0 are held."""

    dims: Dims
    places: np.ndarray  # counted row by row, and rising
    numbers: np.ndarray  # at each of those
    computed: np.ndarray  # which of those take the values of the node's operands instead

    def __repr__(self) -> str:
        parts = (self.places, self.numbers, self.computed)
        return f"{self.dims}{hashlib.sha256(b'|'.join(each.tobytes() for each in parts)).hexdigest()}"

    def filled(self, operands: list[np.ndarray]) -> np.ndarray | Entries:
        values = np.repeat(self.numbers[:, None], max((each.size for each in operands), default=1), axis=1)
        for entry, value in zip(self.computed, operands, strict=True):
            values[entry] = value
        entries = Entries(self.dims, self.places, values)
        return entries if len(self.dims) == 2 else np.asarray(entries)


@dataclass(frozen=True, eq=False)
class Rearrangement:
    """An array that is made of another's elements. The rest of it is 0."""

    dims: Dims
    places: np.ndarray  # rising
    sources: np.ndarray  # for each of those, a place in the other array

    def __repr__(self) -> str:
        return f"{self.dims}{hashlib.sha256(self.places.tobytes() + self.sources.tobytes()).hexdigest()}"

    def filled(self, other: np.ndarray | Entries) -> np.ndarray | Entries:
        source = Entries.of(other, self.dims)
        values = source.values[np.searchsorted(source.places, self.sources)]
        entries = Entries(self.dims, self.places, np.asarray(values, float))
        return entries if len(self.dims) == 2 else np.asarray(entries)


@dataclass(frozen=True)
class Entries:
    """A matrix's values, without its empty places."""

    dims: Dims
    places: np.ndarray
    values: np.ndarray  # entry, member

    @classmethod
    def of(cls, matrix: np.ndarray | Entries, dims: Dims) -> Entries:
        return matrix if isinstance(matrix, Entries) else cls(dims, np.arange(len(matrix)), matrix)

    def __array__(self, dtype: object = None, copy: object = None) -> np.ndarray:
        whole = np.zeros((size_of(self.dims), self.values.shape[1]))
        whole[self.places] = self.values
        return whole

    def rows_and_columns(self) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(self.places, self.dims[1].size)

    def transposed(self) -> Entries:
        rows, columns = self.rows_and_columns()
        places = columns * self.dims[0].size + rows
        order = np.argsort(places)
        return Entries(self.dims[::-1], places[order], self.values[order])

    def times(self, vector: np.ndarray) -> np.ndarray:
        rows, columns = self.rows_and_columns()
        if self.values.shape[1] == 1 and len(rows) * vector.shape[1] > 2**22:  # too many terms to hold
            from scipy import sparse

            shape = [each.size for each in self.dims]
            return np.asarray(sparse.csr_array((self.values[:, 0], (rows, columns)), shape) @ vector)
        terms = self.values * vector[columns]
        product = np.zeros((self.dims[0].size, terms.shape[1]))
        np.add.at(product, rows, terms)
        return product


def _single(values: np.ndarray) -> np.ndarray:
    return values.reshape(()) if values.size == 1 else values


#: Each takes its node's label, its first operand's dims and its operands' values.
ARRAY_OPERATIONS: dict[str, Callable[..., np.ndarray | Entries]] = {
    "table": lambda table, _, *values: table.filled([np.asarray(each, float) for each in values]),
    "rearranged": lambda rearrangement, _, other: rearrangement.filled(other),
    "broadcast": lambda name, _, value: np.broadcast_to(
        np.ravel(value), (size_of(name.dims), np.size(value))
    ),
    # NumPy's own sum would take another order for one member than for many.
    "sum": lambda _, __, values: _single(np.cumsum(values, axis=0, dtype=float)[-1]),
    "element": lambda index, _, values: _single(np.asarray(values)[index]),
    "transposed": lambda _, dims, matrix: Entries.of(matrix, dims).transposed(),
    "@": lambda _, dims, matrix, vector: Entries.of(matrix, dims).times(np.asarray(vector, float)),
}


def dims_of(op: str, label: object, operands: list[Dims]) -> Dims:
    """The shape of an operation's result. Any but the array operations goes element by element."""
    if isinstance(label, ArrayName | SparseArray | Rearrangement):
        return label.dims
    if op in ("sum", "element"):
        return ()
    if op in ("@", "transposed"):
        return operands[0][:1] if op == "@" else operands[0][::-1]
    shapes = list(dict.fromkeys(filter(None, operands)))
    if len(shapes) > 1:
        mend = "Use @ for a matrix times a list" if len(shapes[0]) != len(shapes[1]) else "Sum one of them"
        raise ShapeError(f"it combines {described(shapes[0])} with {described(shapes[1])}. {mend}.")
    return shapes[0] if shapes else ()
