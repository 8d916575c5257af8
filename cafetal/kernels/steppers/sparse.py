"""Solve large sparse linear equations in lanes, by row-wise LU factorisation (Saad 2003, the IKJ variant).

As in `linear`, nothing is pivoted: the order and the fill-in are planned while compiling.
"""

import contextlib
import itertools
from collections.abc import Iterator, Sequence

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
    def __init__(self, code: Code, system: System, shift: Vector, slopes: Sequence[Vector]) -> None:
        """Factor `shift` times the identity, less the Jacobian. `slopes` has the values of its blocks."""
        assert system.elimination
        self._code, self._system, self._plan = code, system, system.elimination
        self._entries = _Numbers(code, len(self._plan.columns))
        self._work = _Numbers(code, len(self._plan.diagonal))
        self._assemble(shift, slopes)
        code.call("factor", self._factor)

    @contextlib.contextmanager
    def _slots(self, first: Vector, stop: Vector) -> Iterator[Vector]:
        with self._code.count(stop - first) as offset:
            yield first + offset

    def _assemble(self, shift: Vector, slopes: Sequence[Vector]) -> None:
        """The unknowns that stand for sums and products have 1 on the diagonal."""
        code, plan, entries = self._code, self._plan, self._entries
        entries.clear()
        for slots, value in ((plan.diagonal, code.lanes(1.0)), (plan.diagonal[plan.places], shift)):
            table = code.table(slots)
            with code.count(len(slots)) as index:
                entries[table.load(index)] = value
        for block, values in zip(plan.blocks, slopes, strict=True):
            table = code.table(block.slots)
            with code.count(len(block.slots)) as index:
                entries[table.load(index)] -= values.at(index)

    def _factor(self) -> list[Vector]:
        """The diagonal is left with its reciprocals."""
        code, plan, entries, work = self._code, self._plan, self._entries, self._work
        starts, columns, diagonal = map(code.table, (plan.row_starts, plan.columns, plan.diagonal))
        with code.count(work.count) as row:
            first, middle, stop = starts.load(row), diagonal.load(row), starts.load(row + 1)
            with self._slots(first, stop) as slot:
                work[columns.load(slot)] = entries[slot]
            with self._slots(first, middle) as slot:
                pivot = columns.load(slot)
                factor = work[pivot] = work[pivot] * entries[diagonal.load(pivot)]
                with self._slots(diagonal.load(pivot) + 1, starts.load(pivot + 1)) as upper:
                    column = columns.load(upper)
                    work[column] = (-factor).fma(entries[upper], work[column])
            with self._slots(first, stop) as slot:
                entries[slot] = work[columns.load(slot)]
            entries[middle] = 1.0 / entries[middle]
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
        code, plan, entries, work = self._code, self._plan, self._entries, self._work
        starts, columns, diagonal = map(code.table, (plan.row_starts, plan.columns, plan.diagonal))

        def remainder(row: Vector, first: Vector, stop: Vector) -> Vector:
            total = code.variable(work[row])
            with self._slots(first, stop) as slot:
                total.set((-entries[slot]).fma(work[columns.load(slot)], total.get()))
            return total.get()

        with code.count(work.count) as row:
            work[row] = remainder(row, starts.load(row), diagonal.load(row))
        with code.count(work.count) as from_last:
            row = work.count - 1 - from_last
            work[row] = (
                remainder(row, diagonal.load(row) + 1, starts.load(row + 1)) * entries[diagonal.load(row)]
            )
