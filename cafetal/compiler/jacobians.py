"""The Jacobian of the rates, for implicit steps.

With lists, each sum and element is one more unknown, and so is the list that it or a matrix product is taken
of. Every block of that larger system is then a diagonal, a row, a column or one of the model's own matrices.
So it is as sparse as the model, even where every element depends on a total.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cafetal.errors import InputError
from cafetal.ir.derivatives import derivatives
from cafetal.ir.evaluation import filled_places
from cafetal.ir.nodes import LINEAR_MAPS, ONE, ZERO, Node, walk
from cafetal.kernels.elimination import Elimination, JacobianBlock

MAX_FILL = 4 * 10**6


class _Block(NamedTuple):
    values: Node
    matrix: Node | None
    places: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


class TooDense(InputError):
    """A model whose implicit steps would take too much memory."""


def jacobian(rates: Mapping[Node, Node]) -> dict[tuple[int, int], Node]:
    """The entries that are not 0, for single states. `rates` has each state's."""
    columns = [derivatives(rates.values(), {state: ONE}) for state in rates]
    entries = {(row, at): each for at, column in enumerate(columns) for row, each in enumerate(column)}
    return {at: each for at, each in entries.items() if each is not ZERO}


def elimination(rates: Mapping[Node, Node]) -> Elimination:
    moving = walk(rates.values(), lambda each: "state" in each.uses)
    maps = [each for each in moving if each.op in LINEAR_MAPS and "state" in each.uses]
    mapped = [each.operands[-1] for each in maps]
    operands = [each for each in mapped if each not in (*rates, *maps)]
    own_maps = [each for each in maps if each.op != "@" or each in mapped]
    unknowns, count = {}, 0
    for each in dict.fromkeys([*rates, *own_maps, *operands]):
        unknowns[each], count = np.arange(count, count + each.size), count + each.size
    blocks = [_of_map(each, ONE, unknowns[each], unknowns) for each in own_maps]
    for unknown, value in {**rates, **{each: each for each in operands}}.items():
        blocks += _partials(value, unknowns[unknown], {*rates, *maps}, unknowns)
    rows = np.concatenate([np.arange(count), *(each.rows for each in blocks)])
    columns = np.concatenate([np.arange(count), *(each.columns for each in blocks)])
    places = _fill_reducing_places(rows, columns, count)
    filled = _filled(places[rows], places[columns], count)

    def slots(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.searchsorted(filled, rows * count + columns)

    return Elimination(
        [JacobianBlock(*each[:3], slots(places[each.rows], places[each.columns])) for each in blocks],
        places=places[: sum(state.size for state in rates)],
        row_starts=np.searchsorted(filled, np.arange(count + 1) * count),
        columns=filled % count,
        diagonal=slots(np.arange(count), np.arange(count)),
    )


def _partials(
    value: Node, rows: np.ndarray, leaves: set[Node], unknowns: Mapping[Node, np.ndarray]
) -> Iterator[_Block]:
    """Of an expression that goes element by element, by each state and linear map in it."""
    for each in walk([value], lambda part: "state" in part.uses and part not in leaves):
        if each not in leaves or (slope := derivatives([value], {each: ONE}, leaves)[0]) is ZERO:
            continue
        if each in unknowns:
            yield _Block(slope, None, np.arange(len(rows)), rows, np.broadcast_to(unknowns[each], rows.shape))
        else:
            yield _of_map(each, slope, rows, unknowns)


def _of_map(linear_map: Node, factor: Node, rows: np.ndarray, unknowns: Mapping[Node, np.ndarray]) -> _Block:
    columns = unknowns[linear_map.operands[-1]]
    if linear_map.op != "@":
        columns = columns[[linear_map.label]] if linear_map.op == "element" else columns
        return _Block(factor, None, 0 * columns, np.broadcast_to(rows, columns.shape), columns)
    matrix = linear_map.operands[0]
    own_rows, own_columns = np.divmod(filled_places(matrix), matrix.dims[1].size)
    return _Block(factor, matrix, own_rows, rows[own_rows], columns[own_columns])


def _fill_reducing_places(rows: np.ndarray, columns: np.ndarray, count: int) -> np.ndarray:
    """Each unknown's place in SuperLU's minimum-degree order. Only the order of its factorisation is used."""
    from scipy import sparse
    from scipy.sparse.linalg import spilu

    pattern = sparse.csc_matrix((np.ones(len(rows)), (rows, columns)), (count, count))
    dominant = sparse.csc_matrix(pattern + len(rows) * sparse.identity(count))
    factors = spilu(dominant, drop_tol=1.0, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return factors.perm_c.astype(np.int64)


def _filled(rows: np.ndarray, columns: np.ndarray, count: int) -> np.ndarray:
    """The entries of the factors, as rising values of row * count + column. The pattern is made symmetric,
    and each pivot then hands its later neighbours on to the first of them (Liu 1990)."""
    later: list[set[int]] = [set() for _ in range(count)]
    for first, second in zip(
        np.minimum(rows, columns).tolist(), np.maximum(rows, columns).tolist(), strict=True
    ):
        later[first].add(second)
    entries, size = [], 0
    for pivot, neighbours in enumerate(later):
        neighbours.discard(pivot)
        if neighbours:
            later[min(neighbours)] |= neighbours
        others = np.fromiter(neighbours, np.int64, len(neighbours))
        entries += [np.array([pivot * count + pivot]), pivot * count + others, others * count + pivot]
        neighbours.clear()
        if (size := size + 2 * len(others)) > MAX_FILL:
            raise TooDense(
                f"model: its implicit steps would need a matrix of over {MAX_FILL:,} entries, the limit. "
                "Use smaller dimensions, or link each element to fewer others."
            )
    return np.sort(np.concatenate(entries))
