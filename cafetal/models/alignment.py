"""Combine arrays by their dimensions' names.

An array of several dimensions is one flat list. To repeat it, sum it or pick from it along a dimension is a
product with a sparse matrix of ones, so the rest of the engine sees only lists and matrices.
"""

from collections.abc import Sequence

import numpy as np

from cafetal.ir.evaluation import filled_places
from cafetal.ir.nodes import Node, Op, broadcast, node
from cafetal.ir.shapes import Dims, Rearrangement, ShapeError, SparseArray, described, flat, parts_of, size_of

MAX_DIMENSIONS = 3
#: Of an array that an equation works out on the way.
MAX_WORKED_OUT = 100_000


def has_distinct(dims: Dims) -> bool:
    """Whether no dimension stands twice, as one does in a matrix of contacts."""
    return len(set(parts_of(dims))) == len(parts_of(dims))


def contains(whole: Dims, part: Dims) -> bool:
    return has_distinct(whole) and has_distinct(part) and set(parts_of(part)) <= set(parts_of(whole))


def indices_of(dims: Dims) -> dict[str, np.ndarray]:
    """For each element, its index along each dimension."""
    parts = parts_of(dims)
    grid = np.indices([each.size for each in parts]).reshape(len(parts), size_of(dims))
    return {each.name: row for each, row in zip(parts, grid, strict=True)}


def places_in(dims: Dims, indices: dict[str, np.ndarray]) -> np.ndarray:
    """Where the elements with these indices are in an array. It may lack some of their dimensions."""
    places = np.zeros(max(map(np.size, indices.values()), default=1), np.int64)
    for each in parts_of(dims):
        places = places * each.size + indices[each.name]
    return places


def table_of(dims: Dims, places: np.ndarray, numbers: np.ndarray | float = 1.0) -> Node:
    order = np.argsort(places)
    values = np.broadcast_to(np.asarray(numbers, float), places.shape)[order]
    return node("table", label=SparseArray(dims, places[order], values, np.empty(0, int)))


def rearranged(value: Node, dims: Dims, places: np.ndarray, sources: np.ndarray) -> Node:
    """Of a constant: its elements at `sources`, put at these `places` of another array."""
    order = np.argsort(places)
    return node("rearranged", value, label=Rearrangement(dims, places[order], sources[order]))


def as_list(value: Node) -> Node:
    """A matrix as a flat list, whose elements may change in time."""
    if len(value.dims) < 2:
        return value
    if value.op == "broadcast":
        return broadcast(value.operands[0], flat(value.dims))
    if value.constant:
        return rearranged(value, flat(value.dims), *[filled_places(value)] * 2)
    return node(value.op, *map(as_list, value.operands), label=value.label)


def gathered(value: Node, sources: np.ndarray, dims: Dims) -> Node:
    """For each element of the result, the one at its place among `sources`."""
    value, rows = as_list(value), np.arange(len(sources))
    if not value.dims or value.op == "broadcast":
        return broadcast(value.operands[0] if value.dims else value, dims)
    if not dims:
        return node("element", value, label=int(sources[0]))
    if value.constant:
        return rearranged(value, dims, rows, sources)
    return node("@", table_of(dims + value.dims, rows * value.size + sources), value)


def scattered(value: Node, targets: np.ndarray, dims: Dims) -> Node:
    """Each element is added to the result's at its place among `targets`, unless that is negative."""
    value, kept = as_list(value), np.flatnonzero(targets >= 0)
    if not dims:
        return node("sum", value)
    return node("@", table_of(dims + value.dims, targets[kept] * value.size + kept), value)


def shaped(value: Node, dims: Dims) -> Node:
    """`value` with these dimensions. It is the same all along any that it lacks."""
    if not value.dims or value.dims == dims or not contains(dims, value.dims):
        return broadcast(value, dims)
    if parts_of(value.dims) == parts_of(dims):
        return as_list(value)
    return gathered(value, places_in(value.dims, indices_of(dims)), flat(dims))


def summed_onto(value: Node, dims: Dims) -> Node:
    """Added up along each dimension that is not among these."""
    if parts_of(value.dims) == parts_of(dims):
        return as_list(value)
    return scattered(value, places_in(dims, indices_of(value.dims)), flat(dims))


def joint(shapes: Sequence[Dims]) -> Dims:
    """All their dimensions, in the order of the first shape that has the most."""
    ordered = sorted(map(parts_of, shapes), key=len, reverse=True)
    dims = tuple(dict.fromkeys(each for shape in ordered for each in shape))
    if len(dims) > MAX_DIMENSIONS or size_of(dims) > MAX_WORKED_OUT:
        raise ShapeError(
            f"it works out {described(flat(dims))}, and the limits are {MAX_DIMENSIONS} dimensions and "
            f"{MAX_WORKED_OUT:,} elements. Sum along one first, as in sum(x, '{dims[-1].name}')."
        )
    return flat(dims)


def aligned(values: Sequence[Node]) -> list[Node]:
    """With the arrays among them all in one shape."""
    shapes = list(dict.fromkeys(each.dims for each in values if each.dims))
    if len(shapes) < 2 or not all(map(has_distinct, shapes)):
        return list(values)
    dims = joint(shapes)
    return [shaped(each, dims) if each.dims else each for each in values]


def combined(op: Op, *operands: Node, label: object = None) -> Node:
    """An operation that goes element by element."""
    return node(op, *aligned(operands), label=label)
