"""Solve large sparse linear equations in lanes, by row-wise LU factorisation (Saad 2003, the IKJ variant).

As in `linear`, nothing is pivoted: the order and the fill-in are planned while compiling.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from cafetal.ir.nodes import Node
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.lists import Elements
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.system import System


class _Numbers:
    """Vectors in the workspace, which are read in any order."""

    def __init__(self, code: Code, count: int) -> None:
        self._code, self._start, self.count = code, code.workspace.reserve(count), count

    def __getitem__(self, index: Vector) -> Vector:
        return self._code.workspace.array(index + self._start).load(0, self._code.width)

    def __setitem__(self, index: Vector, value: Vector | float) -> None:
        self._code.workspace.array(index + self._start).store(0, self._code.lanes(value))

    def clear(self) -> None:
        with self._code.count(self.count) as index:
            self[index] = 0.0


class SparseSystem:
    def __init__(self, code: Code, system: System, shift: Vector, value_of: Callable[[Node], Vector]) -> None:
        """Factor `shift` times the identity, less the Jacobian."""
        assert system.elimination
        self._code, self._system, self._plan = code, system, system.elimination
        self._entries = _Numbers(code, len(self._plan.columns))
        self._work = _Numbers(code, len(self._plan.diagonal))
        self._assemble(shift, value_of)
        code.call("factor", self._factor)

    @contextlib.contextmanager
    def _slots(self, first: Vector, stop: Vector) -> Iterator[Vector]:
        with self._code.count(stop - first) as offset:
            yield first + offset

    def _assemble(self, shift: Vector, value_of: Callable[[Node], Vector]) -> None:
        """The unknowns that stand for sums and products have 1 on the diagonal."""
        code, plan, entries = self._code, self._plan, self._entries
        entries.clear()
        for slots, value in ((plan.diagonal, code.lanes(1.0)), (plan.diagonal[plan.places], shift)):
            table = code.table(slots)
            with code.count(len(slots)) as index:
                entries[table.load(index)] = value
        for block in plan.blocks:
            values, matrix = value_of(block.values), block.matrix and value_of(block.matrix)
            slots, places = code.table(block.slots), code.table(block.places)
            with code.count(len(block.slots)) as index:
                slope = values.at(places.load(index))
                slope = slope * matrix.at(index) if matrix else slope
                entries[slots.load(index)] -= slope.where(slope.is_finite(), 0.0)

    def _factor(self) -> list[Vector]:
        """Into L D U, with 1 on the diagonals of L and U. The diagonal is left with D's reciprocals."""
        code, plan, entries, work = self._code, self._plan, self._entries, self._work
        starts, columns, diagonal = map(code.table, (plan.row_starts, plan.columns, plan.diagonal))
        with code.count(work.count) as row:
            first, middle, stop = starts.load(row), diagonal.load(row), starts.load(row + 1)
            with self._slots(first, stop) as slot:
                work[columns.load(slot)] = entries[slot]
            with self._slots(first, middle) as slot:
                pivot = columns.load(slot)
                factor = work[pivot]
                work[pivot] = factor * entries[diagonal.load(pivot)]
                with self._slots(diagonal.load(pivot) + 1, starts.load(pivot + 1)) as upper:
                    column = columns.load(upper)
                    work[column] = (-factor).fma(entries[upper], work[column])
            with self._slots(first, stop) as slot:
                entries[slot] = work[columns.load(slot)]
            inverse = entries[middle] = 1.0 / entries[middle]
            with self._slots(middle + 1, stop) as slot:
                entries[slot] *= inverse
        return []

    def solve(self, right: Sequence[Vector]) -> list[Vector]:
        sized = [
            self._code.lanes(each, state.length)
            for each, state in zip(right, self._system.states, strict=True)
        ]
        return self._code.workspace.call("solve", self._solve, *sized)

    def _solve(self, *right: Vector) -> list[Vector]:
        code, work, places = self._code, self._work, self._code.table(self._plan.places)
        starts = list(itertools.accumulate((max(each.length, 1) for each in right), initial=0))
        if starts[-1] < work.count:
            work.clear()
        for start, values in zip(starts, right, strict=False):
            with code.each_element(values.length) as index:
                work[places.load(index + start)] = values.at(index)
        self._substitute()

        def solution(start: int, length: int) -> Vector:
            if not length:
                return work[places.load(start)]
            return Elements(code, length, lambda index: work[places.load(index + start)])

        return [solution(start, each.length) for start, each in zip(starts, right, strict=False)]

    def _substitute(self) -> None:
        code, plan, work = self._code, self._plan, self._work
        rows = np.repeat(np.arange(work.count), np.diff(plan.row_starts))
        self._sweep(rows, np.flatnonzero(plan.columns < rows))
        diagonal = code.table(plan.diagonal)
        with code.count(work.count) as row:
            work[row] *= self._entries[diagonal.load(row)]
        self._sweep(rows, np.flatnonzero(plan.columns > rows)[::-1])

    def _sweep(self, rows: np.ndarray, slots: np.ndarray) -> None:
        """Solve with the triangle that has these slots. They go level by level (Anderson & Saad 1989), and
        rows of one level take turns, so that an entry seldom waits for the one before."""
        if not slots.size:
            return
        code, work = self._code, self._work
        rows, columns, levels, turns = rows[slots], self._plan.columns[slots], np.zeros(work.count), []
        for own in np.split(np.arange(len(slots)), np.flatnonzero(np.diff(rows)) + 1):
            levels[rows[own[0]]] = levels[columns[own]].max() + 1
            turns.append(own - own[0])
        order = np.lexsort((np.concatenate(turns), levels[rows]))
        table = code.table(np.column_stack([rows, slots, columns])[order].ravel())
        with code.count(3 * len(slots), stride=3) as first:
            row, slot, column = (table.load(first + field) for field in range(3))
            work[row] = (-self._entries[slot]).fma(work[column], work[row])
