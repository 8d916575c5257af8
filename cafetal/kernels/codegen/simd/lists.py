"""Lists of vectors, which live in memory and are worked on in loops.

`Elements` have the arithmetic of a `Vector`, so a stepper is written once for states of either kind. That
arithmetic is deferred: it is written inside the loop that stores or reduces its result, so a whole formula
takes one pass over memory.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from cafetal.kernels.codegen.simd.arrays import Array
from cafetal.kernels.codegen.simd.variables import KernelVariable
from cafetal.kernels.codegen.simd.vectors import DOUBLE, Operand, Vector

if TYPE_CHECKING:
    from cafetal.kernels.codegen.simd.flow import Code


class Elements(Vector):
    """With no `arguments`, `function` gives an element from its index. Otherwise it gives it from theirs."""

    def __init__(
        self, code: Code, length: int, function: Callable[..., Vector], arguments: Sequence[Any] = ()
    ) -> None:
        self.builder, self._code, self._function, self._arguments = code.builder, code, function, arguments
        self.length = length  # type: ignore[misc]
        #: Whether it is only read from memory.
        self.is_stored = False
        self._last: tuple[object, object, Vector] | None = None

    def __repr__(self) -> str:
        return f"<{self.length} elements>"

    @property
    def width(self) -> int:
        return self._code.width

    def mapped(self, function: Callable[..., Vector], arguments: Sequence[Any]) -> Vector:
        assert all(each.length == self.length for each in arguments if isinstance(each, Elements))
        return Elements(self._code, self.length, function, arguments)

    def at(self, index: Vector) -> Vector:
        """What two formulas share is written once. They may be too deep for recursion."""
        values: dict[int, Vector] = {}
        waiting: list[Elements] = [self]
        while waiting:
            each = waiting[-1]
            lacking = [
                part for part in each._arguments if isinstance(part, Elements) and id(part) not in values
            ]
            known = values.get(id(each), each._written(index))
            if lacking and known is None:
                waiting += reversed(lacking)
                continue
            operands = [values.get(id(part), part) for part in each._arguments] or [index]
            if known is None:
                known = each._function(*operands)
                each._last = (index, self._code.builder.block, known)
            values[id(waiting.pop())] = known
        return values[id(self)]

    def _written(self, index: Vector) -> Vector | None:
        """The element, if it has been written where the present code can see it."""
        if self._last and self._last[0] is index and self._last[1] is self._code.builder.block:
            return self._last[2]
        return None

    def reduced(self, combine: Callable[[Vector, Vector], Vector]) -> Vector:
        code = self._code
        total = code.variable(self.at(code.integer(0)).broadcast(code.width))
        with code.count(self.length) as index:
            total.set(combine(total.get(), self.at(index)))
        return total.get()


class ListVariable(KernelVariable):
    """What `get` gives reads the memory only when it is used, so that must be before the next `set`."""

    def __init__(self, code: Code, length: int, start: Vector | int, like: Vector | None = None) -> None:
        self._code, self.length, self.start, self.like = code, length, start, like
        self._writes = 0

    def element(self, index: Vector) -> KernelVariable:
        like = self._code.lanes(0.0) if self.like is None else self.like
        place = self._code.workspace.array(index + self.start)
        return KernelVariable(self._code, like, lambda: place.pointer(like.value.type), pinned=False)

    def get(self) -> Vector:
        if index := self._code.workspace.focus(self.length):
            return self.element(index).get()
        writes = self._writes

        def read(index: Vector) -> Vector:
            assert self._writes == writes, "a list was overwritten before its old values were used"
            return self.element(index).get()

        values = Elements(self._code, self.length, read)
        values.is_stored = True
        return values

    def set(self, value: Operand, where: Vector | None = None) -> None:
        if not (index := self._code.workspace.focus(self.length)):
            with self._code.each_element(self.length):
                self.set(value, where)
            return
        element = self._code.lanes(value.at(index)) if isinstance(value, Vector) else value
        self.like = self._code.lanes(element) if self.like is None else self.like
        self.element(index).set(element, None if where is None else where.at(index))
        self._writes += 1


class Workspace:
    """Memory that the launcher provides. Its address is the kernel's first integer argument."""

    def __init__(self, code: Code) -> None:
        self._code = code
        self.size = 0  # in vectors
        self._focus: tuple[int, Vector] | None = None
        self._parameters: dict[object, list[ListVariable | None]] = {}
        self._results: dict[object, list[ListVariable | None]] = {}

    def array(self, start: Vector | int) -> Array:
        """From this vector on."""
        code = self._code
        return Array(code.builder, code.integers.load(0).value, DOUBLE).starting_at(
            code.integer(code.width) * start
        )

    def reserve(self, vectors: int) -> int:
        self.size += vectors
        return self.size - vectors

    def blank(self, length: int) -> ListVariable:
        return ListVariable(self._code, length, self.reserve(length))

    def focus(self, length: int) -> Vector | None:
        """The index of the loop that is being written, if it runs over lists of this length."""
        return self._focus[1] if self._focus and self._focus[0] == length else None

    @contextlib.contextmanager
    def focused(self, length: int, index: Vector) -> Iterator[None]:
        outer, self._focus = self._focus, (length, index)
        yield
        self._focus = outer

    def assign(self, variables: Iterable[ListVariable | None], values: Iterable[Vector]) -> None:
        """Those of one length share a loop, and what their values have in common. None is passed over."""
        pairs = [(variable, value) for variable, value in zip(variables, values, strict=True) if variable]
        for length in dict.fromkeys(variable.length for variable, _ in pairs):
            with self._code.each_element(length) as index:
                elements = [
                    (variable, value.at(index)) for variable, value in pairs if variable.length == length
                ]
                for variable, element in elements:
                    variable.set(element)

    def stored(self, values: Sequence[Vector]) -> list[Vector]:
        """The same values, with the lists among them worked out now."""
        variables = [self.blank(each.length) if each.length else None for each in values]
        self.assign(variables, values)
        return [
            variable.get() if variable else each for variable, each in zip(variables, values, strict=True)
        ]

    def joined(self, values: Sequence[Vector]) -> tuple[Array, int]:
        """These vectors and lists end to end, and how many vectors that makes."""
        code = self._code
        starts = [0, *itertools.accumulate(max(each.length, 1) for each in values)]
        if any(each.length for each in values):
            whole = self.array(self.reserve(starts[-1]))
        else:
            whole = code.scratch(starts[-1] * code.width)
        for start, each in zip(starts, values, strict=False):
            with code.each_element(each.length) as index:
                whole.store((index + start) * code.width, code.lanes(each.at(index)))
        return whole, starts[-1]

    def call(
        self, key: object, function: Callable[..., Sequence[Vector]], *arguments: Vector
    ) -> list[Vector]:
        """As `Code.call`, but arguments and results may be lists. Each call has its own room for results."""
        code, key = self._code, (key, *(each.length for each in arguments))
        if key not in self._parameters:
            self._parameters[key] = [self.blank(each.length) if each.length else None for each in arguments]
        parameters = self._parameters[key]
        self.assign(parameters, arguments)

        def routine(start: Vector, *singles: Vector) -> list[Vector]:
            passed = iter(singles)
            results = function(*(each.get() if each else next(passed) for each in parameters))
            offsets = itertools.accumulate((each.length for each in results), initial=0)
            self._results[key] = [
                ListVariable(code, each.length, start + offset) if each.length else None
                for each, offset in zip(results, offsets, strict=False)
            ]
            self.assign(self._results[key], results)
            return [each for each in results if not each.length]

        singles = [each for each in arguments if not each.length]
        code.routine(key, routine, code.integer(0), *singles)  # first, since it reserves room of its own
        returned = iter(code.call(key, routine, code.integer(self.size), *singles))
        return [
            ListVariable(code, each.length, self.reserve(each.length), each.like).get()
            if each
            else next(returned)
            for each in self._results[key]
        ]
