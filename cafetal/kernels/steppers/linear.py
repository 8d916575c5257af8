"""Solve sparse linear equations in lanes, by an elimination that is planned while compiling.

Lanes cannot swap rows apart, so nothing is pivoted. The matrices of an implicit step have a large
diagonal once the step is short, and a step that a small pivot spoils fails its error test.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import Vector

#: With more operations than this, they are read from a table in a loop.
_MOST_WRITTEN_OUT = 400
_ZERO = "zero"


class _Operation(NamedTuple):
    """Places of numbers, for target = base - left * right."""

    target: int
    base: int
    left: int
    right: int


class LinearSystem:
    def __init__(self, code: Code, size: int, entries: Mapping[tuple[int, int], Vector]) -> None:
        """Factor the matrix with these entries, which must include the diagonal."""
        self._code, self._size = code, size
        self._places: dict[object, int] = {}
        pivots, self._solving = self._plan(set(entries))
        self._looped = (
            sum(len(operations) for _, operations in pivots) + len(self._solving) > _MOST_WRITTEN_OUT
        )
        self._numbers = code.scratch(len(self._places) * code.width)
        for key, place in self._places.items():
            self._store(place, entries.get(key, code.lanes(0.0)))  # type: ignore[call-overload]
        for pivot, operations in pivots:
            self._store(pivot, -1.0 / self._load(pivot))
            self._perform(operations)

    def _place(self, key: object) -> int:
        return self._places.setdefault(key, len(self._places))

    def _plan(
        self, filled: set[tuple[int, int]]
    ) -> tuple[list[tuple[int, list[_Operation]]], list[_Operation]]:
        """Each pivot in turn is the one that fills in least. Its place gets minus its reciprocal."""
        at, zero, left = self._place, self._place(_ZERO), set(range(self._size))
        pivots, forward, backward = [], [], list[_Operation]()
        while left:
            below = {
                pivot: [row for row in sorted(left - {pivot}) if (row, pivot) in filled] for pivot in left
            }
            beside = {
                pivot: [col for col in sorted(left - {pivot}) if (pivot, col) in filled] for pivot in left
            }
            pivot = min(left, key=lambda each: (len(below[each]) * len(beside[each]), each))
            left.remove(pivot)
            diagonal, operations = at((pivot, pivot)), []
            for row in below[pivot]:
                factor = at((row, pivot))
                operations.append(_Operation(factor, zero, factor, diagonal))
                for column in beside[pivot]:
                    filled.add((row, column))
                    operations.append(
                        _Operation(at((row, column)), at((row, column)), factor, at((pivot, column)))
                    )
                forward.append(_Operation(at(row), at(row), factor, at(pivot)))
            known = [_Operation(at(pivot), at(pivot), at((pivot, col)), at(col)) for col in beside[pivot]]
            backward = [*known, _Operation(at(pivot), zero, at(pivot), diagonal), *backward]
            pivots.append((diagonal, operations))
        return pivots, forward + backward

    def _load(self, place: Vector | int) -> Vector:
        return self._numbers.load(place * self._code.width, self._code.width)

    def _store(self, place: Vector | int, value: Vector) -> None:
        self._numbers.store(place * self._code.width, self._code.lanes(value))

    def _perform(self, operations: list[_Operation]) -> None:
        def perform(
            target: Vector | int, base: Vector | int, left: Vector | int, right: Vector | int
        ) -> None:
            self._store(target, (-self._load(left)).fma(self._load(right), self._load(base)))

        if not self._looped or not operations:
            for operation in operations:
                perform(*operation)
            return
        table = self._code.table([place for operation in operations for place in operation])
        with self._code.count(4 * len(operations), stride=4) as first:
            perform(*(table.load(first + field) for field in range(4)))

    def solve(self, right: Sequence[Vector]) -> list[Vector]:
        for row, value in enumerate(right):
            self._store(self._places[row], value)
        self._perform(self._solving)
        return [self._load(self._places[row]) for row in range(self._size)]
