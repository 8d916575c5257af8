"""The smooth *pieces* of the past, and the one that each delayed argument is in.

A jump or a kink leaves a *breaking point* at its time (Bellen & Zennaro 2003). When a delayed argument passes
one, the discontinuity propagates to the present, in a higher derivative. So a step keeps each argument on one
piece, as it keeps a switch on one branch, and ends where it leaves that piece. A new breaking point is left
there, which is followed through one propagation fewer.
"""

import math
from collections.abc import Callable

from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.history.rings import Ring

LONG_AGO = -1e300
#: A delayed argument that is short of an edge by a *hair* has passed it. It is back once it is this many
#: hairs short,
_BACK = 1.5
#: and a step ends when it is this many.
_WELL_BACK = 2.0

#: For an index, the time at which that piece begins, and the propagations still to follow from there.
Edge = Callable[[Vector], list[Vector]]


class Piece:
    """One of a row of pieces. The last ends at inf."""

    def __init__(self, code: Code, edge: Edge, index: Vector, first: Callable[[], Vector]) -> None:
        self._code, self._edge, self._first = code, edge, first
        self.index = code.cell(index)
        self.low, self.high, self._low_propagations, self._high_propagations = (
            code.blank_cell() for _ in range(4)
        )
        self.look_again()

    def look_again(self) -> None:
        index = self.index.get().at_least(self._first())
        self.index.set(index)
        cells = (self.low, self._low_propagations, self.high, self._high_propagations)
        for cell, value in zip(cells, (*self._edge(index), *self._edge(index + 1)), strict=True):
            cell.set(value)

    def move_to(self, argument: Vector, hair: Vector, mask: Vector) -> Vector:
        """Gives the most propagations to follow from any edge that was passed, or 0 if none was."""
        code = self._code
        propagations = code.variable(code.lanes(0.0))
        with code.loop() as go_on:
            later = mask & (argument + hair >= self.high.get()) & (self.high.get() < math.inf)
            earlier = mask & (hair.fma(_BACK, argument) < self.low.get()) & (self.index.get() > self._first())
            go_on(later | earlier)
            passed = self._high_propagations.get().where(later, self._low_propagations.get())
            propagations.set(propagations.get().at_least(passed), where=later | earlier)
            self.index.add(later.as_integer() - earlier.as_integer())
            self.look_again()
        return propagations.get()

    def limits(self, hair: Vector) -> tuple[Vector, Vector]:
        """Between which a delayed argument may move in one step."""
        return hair.fma(-_WELL_BACK, self.low.get()), self.high.get()


class BreakingPoints:
    """Breaking point 0 lies long ago, and the newest is followed by one at inf."""

    def __init__(self, code: Code, ring: Ring) -> None:
        self._code, self._ring = code, ring
        first = code.integer(0).broadcast(code.width)
        self._newest = code.cell(first)
        self._write(first, code.lanes(LONG_AGO), code.lanes(0.0))

    def piece(self) -> Piece:
        """The one before the first breaking point."""
        return Piece(self._code, self._read, self._newest.get().lift(0), self._oldest)

    def add(self, time: Vector, propagations: Vector) -> None:
        """For the members with any propagations to follow. Two breaking points at one time are one."""
        last_time, last_propagations = self._read(self._newest.get())
        new = (propagations > 0.0) & (time > last_time)
        self._newest.add(1, where=new)
        self._write(
            self._newest.get(),
            time.where(new, last_time),
            propagations.where(new, last_propagations.at_least(propagations)),
        )

    def _oldest(self) -> Vector:
        return (self._newest.get() + 2 - self._ring.last_slot).at_least(0)

    def _read(self, index: Vector) -> list[Vector]:
        return self._ring.read(index, self._ring.lanes(index))

    def _write(self, index: Vector, time: Vector, propagations: Vector) -> None:
        self._ring.write(index, self._ring.lanes(index), [time, propagations])
        self._ring.write(index + 1, self._ring.lanes(index + 1), [time.lift(math.inf)])
