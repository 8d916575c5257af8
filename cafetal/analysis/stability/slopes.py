"""The slopes of expressions by the states that they read, as the entries of a sparse matrix.

What goes element by element is differentiated as an expression. Through a sum, an element or a matrix
product, the chain rule is a product of sparse matrices (Griewank and Walther 2008, chapter 7).
"""

import collections
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cafetal.analysis.stability.expressions import gross, reads_in, steady, table
from cafetal.ir.derivatives import derivatives
from cafetal.ir.evaluation import computed
from cafetal.ir.nodes import LINEAR_MAPS, ONE, ZERO, Node, broadcast, total, walk
from cafetal.ir.shapes import Entries
from cafetal.studies.data import Values


class _Partial(NamedTuple):
    """The slope of an expression, element by element, by a state or a linear map in it."""

    by: Node
    value: Node  # in its `steady` form, with the expression's dims


class Slopes:
    """Entry i is how element `rows[i]` of the roots changes with state `columns[i]`, lag `lag_of[i]` ago.

    `places` has each state's columns. Without `lags`, a state is the same at all times.
    """

    def __init__(
        self, roots: Sequence[Node], places: Mapping[str, np.ndarray], lags: Sequence[Node] | None
    ) -> None:
        self._places, self._lags = places, lags
        self._size = sum(map(len, places.values()))
        self._width = self._size * len(lags or [ZERO])
        moving = [each for each in walk(roots, lambda part: not part.constant) if not each.constant]
        self._maps = dict.fromkeys(each for each in moving if each.op in LINEAR_MAPS)
        wanted = dict.fromkeys([*roots, *(each.operands[-1] for each in self._maps)])
        self._partials = {each: self._partials_of(each) for each in wanted}
        self._roots = list(roots)
        #: The expressions that the slopes are made from, in their `steady` form.
        self.nodes = [
            each.value for root in (wanted if self._maps else roots) for each in self._partials[root]
        ]
        if self._maps:
            rows, columns = self._chained(self._pattern, self._pattern_of_matrix).nonzero()
        else:
            rows, columns = self._element_by_element()
        self.rows, self._keys = rows.astype(np.int64), columns.astype(np.int64)
        self.lag_of, self.columns = np.divmod(self._keys, self._size)

    def at(self, inputs: Values, count: int) -> np.ndarray:
        """A column for each entry."""
        return self._evaluated(self.nodes, inputs, count, np.asarray)

    def gross_at(self, inputs: Values, count: int) -> np.ndarray:
        """The same, had nothing cancelled."""
        return self._evaluated(self._gross, inputs, count, np.abs)

    @functools.cached_property
    def _gross(self) -> list[Node]:
        return gross(self.nodes)

    def _partials_of(self, root: Node) -> list[_Partial]:
        leaves = walk([root], lambda part: not part.constant and part not in self._maps)
        groups: dict[object, list[Node]] = {each: [each] for each in leaves if each in self._maps}
        for read in reads_in([root]):
            groups.setdefault(read if self._lags else read.label, []).append(read)
        values = steady(
            derivatives([root], dict.fromkeys(each, ONE), self._maps)[0] for each in groups.values()
        )
        return [
            _Partial(group[0], broadcast(value, root.dims))
            for group, value in zip(groups.values(), values, strict=True)
            if value is not ZERO
        ]

    def _keys_of(self, read: Node) -> np.ndarray:
        lag = self._lags.index(total(read.operands)) if self._lags else 0
        return self._places[read.label] + lag * self._size

    def _element_by_element(self) -> np.ndarray:
        entries, first = [np.empty((2, 0), np.int64)], 0
        for root in self._roots:
            rows, first = first + np.arange(root.size), first + root.size
            entries += [
                np.array(np.broadcast_arrays(rows, self._keys_of(by))) for by, _ in self._partials[root]
            ]
        return np.hstack(entries)

    def _evaluated(
        self, nodes: list[Node], inputs: Values, count: int, signed: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        partials = table(nodes, inputs, count)
        if not self._maps:
            return partials
        ends, entries = np.cumsum([each.size for each in nodes]), np.empty((count, len(self.rows)))
        matrices = [each.operands[0] for each in self._maps if each.op == "@"]
        found = [
            Entries.of(value, each.dims)
            for each, value in zip(matrices, computed(matrices, inputs), strict=True)
        ]
        for member in range(count if len(self.rows) else 0):
            own = dict(zip(self.nodes, np.split(partials[member], ends[:-1]), strict=True))
            numbers = {
                matrix: _sparse(each, signed(each.values[:, member % each.values.shape[1]]))
                for matrix, each in zip(matrices, found, strict=True)
            }
            whole = self._chained(own.__getitem__, numbers.__getitem__)
            whole.sort_indices()
            entries[member] = np.asarray(whole[self.rows, self._keys]).ravel()
        return entries

    def _chained(
        self, partial: Callable[[Node], np.ndarray], matrix: Callable[[Node], sparse.csr_matrix]
    ) -> sparse.csr_matrix:
        """All the slopes, from the values of the partials and of the model's matrices."""
        of_maps: dict[Node, sparse.csr_matrix] = {}

        def slopes(root: Node) -> sparse.csr_matrix:
            rows, whole = np.arange(root.size), sparse.csr_matrix((root.size, self._width))
            for by, value in self._partials[root]:
                is_map = by in of_maps
                columns = np.broadcast_to(np.arange(by.size) if is_map else self._keys_of(by), root.size)
                shape = (root.size, by.size if is_map else self._width)
                factor = sparse.csr_matrix((partial(value), (rows, columns)), shape, copy=True)
                factor.eliminate_zeros()
                whole += factor @ of_maps[by] if is_map else factor
            return whole

        for each in self._maps:
            inner = slopes(each.operands[-1])
            if each.op == "element":
                of_maps[each] = inner[[each.label]]
            else:
                ones = sparse.csr_matrix(np.ones((1, inner.shape[0])))
                of_maps[each] = (matrix(each.operands[0]) if each.op == "@" else ones) @ inner
        return sparse.vstack([slopes(root) for root in self._roots], "csr")

    @staticmethod
    def _pattern(partial: Node) -> np.ndarray:
        """1 for each element that may differ from 0."""
        pattern = np.ones(partial.size)
        if partial.op == "table":
            pattern[np.setdiff1d(np.arange(partial.size), partial.label.places)] = 0.0
        elif partial.op == "*":
            pattern *= Slopes._pattern(partial.operands[0]) * Slopes._pattern(partial.operands[1])
        return pattern

    @staticmethod
    def _pattern_of_matrix(matrix: Node) -> sparse.csr_matrix:
        entries = Entries.of(computed([matrix], collections.defaultdict(lambda: 1.0))[0], matrix.dims)
        return _sparse(entries, np.ones(len(entries.places)))


def _sparse(entries: Entries, values: np.ndarray) -> sparse.csr_matrix:
    shape = tuple(each.size for each in entries.dims)
    matrix = sparse.csr_matrix((values, entries.rows_and_columns()), shape, dtype=float, copy=True)
    matrix.eliminate_zeros()
    return matrix
