"""The history for varying lags: the last steps' polynomials, filed by the equations' own time.

Record 0 holds what came before time 0. After the newest comes a *draft* of the step that is being tried,
which serves lags that are shorter than it. With a pace, a step in which no own time passes is not kept.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.variables import KernelVariable
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.history.pieces import LONG_AGO
from cafetal.kernels.history.rings import Ring
from cafetal.kernels.polynomials import Polynomial, derivative, place_of, value_at
from cafetal.kernels.system import System
from cafetal.kernels.task import Task

#: A term of a polynomial that is under this fraction of its value is rounding error.
_NOISE = 2.0**-47

Curves = Callable[[object], Polynomial]  # by name


class Spot(NamedTuple):
    """Where a delayed argument lies."""

    record: Vector
    lanes: list[Vector]
    gone: Vector  # on the clock, since that step began


class Archive:
    """A record's times are its first and last own time. With a pace, its length on the clock follows, and
    that length over the own time gained."""

    def __init__(self, code: Code, task: Task, system: System, before: Mapping[object, Vector]) -> None:
        self._code, self._system, self._paced = code, system, system.pace is not None
        self._times = Ring(code, task, system, 0, 4 if self._paced else 2, code.width)
        self._rings = {
            name: Ring(code, task, system, part, system.coefficients, code.width, system.length_of(name))
            for part, name in enumerate(system.archived, 1)
        }
        first = code.integer(0).broadcast(code.width)
        self._newest, self._now = code.cell(first), code.cell(code.lanes(0.0))
        #: The members that have read the draft.
        self.overlap = code.cell(code.no_lanes())
        self._write(first, [code.lanes(LONG_AGO), self.now], lambda name: [before[name]])

    @property
    def now(self) -> Vector:
        """The own time up to which steps are kept."""
        return self._now.get()

    def cursor(self) -> KernelVariable:
        """Where a search starts. What it finds does not depend on that."""
        return self._code.cell(self._newest.get())

    def _write(self, record: Vector, times: Sequence[Vector], curves: Curves | None) -> None:
        lanes = self._times.lanes(record)
        self._times.write(record, lanes, times)
        for name, ring in self._rings.items() if curves else ():
            ring.write(record, lanes, curves(name))  # type: ignore[misc]

    def _lengths(self, length: Vector, stop: Vector) -> list[Vector]:
        gain = stop - self.now
        return [length, (length / gain).where(gain > 0.0, 0.0)] if self._paced else []

    def open(self, curves: Curves) -> None:
        """Draft a step of which only the start is known."""
        self._write(self._newest.get() + 1, [self.now, self.now.lift(math.inf)], curves)

    def draft(self, length: Vector, stop: Vector, curves: Curves) -> None:
        times = [self.now, self.now.lift(math.inf), *self._lengths(length, stop)]
        self._write(self._newest.get() + 1, times, lambda name: _without_noise(curves(name), length))

    def keep(self, length: Vector, stop: Vector, moved: Vector) -> None:
        """Keep the draft as far as the own time `stop`. The next must then be opened."""
        self._write(self._newest.get() + 1, [self.now, stop, *self._lengths(length, stop)], None)
        kept = moved & (stop > self.now)
        self._newest.add(1, where=kept)
        self._now.set(stop, where=kept)

    def is_full(self, reach: Vector) -> Vector:
        """Whether the next step would overwrite one that is still needed."""
        oldest = self._newest.get() + 4 - self._times.last_slot
        return (oldest > 0) & (self._times.read(oldest, self._times.lanes(oldest))[0] > self.now - reach)

    def locate(self, cursor: KernelVariable, argument: Vector, sought: Vector, before: Vector) -> Spot:
        """In the record that holds `sought`, of those that begin `before` a time. Its polynomials are
        carried on if the delayed argument lies outside it."""

        def search(record: Vector, argument: Vector, sought: Vector, before: Vector) -> list[Vector]:
            record, start, *lengths = self._search(record, sought, before)
            self.overlap.set(self.overlap.get() | (record > self._newest.get()))
            gain = argument.at_least(LONG_AGO) - start
            return [record, self._on_the_clock(record, gain, start, *lengths) if lengths else gain]

        arguments = (cursor.get(), *map(self._code.lanes, (argument, sought, before)))
        record, gone = self._code.call("archive.search", search, *arguments)
        cursor.set(record)
        return Spot(record, self._times.lanes(record), gone)

    def _search(self, hint: Vector, sought: Vector, before: Vector) -> list[Vector]:
        draft = self._newest.get() + 1
        oldest = (draft - self._times.last_slot).at_least(0)
        place = self._code.variable(hint.at_least(oldest).where(sought == sought, oldest))
        with self._code.loop() as go_on:
            record = place.get()
            start, stop, *lengths = self._times.read(record, self._times.lanes(record))
            later = (sought >= stop) & (stop < before) & (record < draft)
            earlier = ((sought < start) | (start >= before)) & (record > oldest)
            go_on(later | earlier)
            place.set(record + later.as_integer() - earlier.as_integer())
        return [record, start, *lengths]

    def _on_the_clock(
        self, record: Vector, gain: Vector, start: Vector, length: Vector, slowness: Vector
    ) -> Vector:
        """How long into its step the own time had gained this much."""
        if self._system.steady_pace:
            return gain * slowness
        own = self._own_time(record, self._times.lanes(record))
        curve = [own[0] - start - gain, *own[1:]]
        return place_of(self._code, curve, gain * slowness, length, abs(start) + abs(gain))

    def _own_time(self, record: Vector, lanes: list[Vector]) -> Polynomial:
        assert self._system.pace is not None
        return self._rings[self._system.states[self._system.pace].name].read(record, lanes)

    def value(self, name: object, spot: Spot) -> Vector:
        return self._rings[name].mapped(lambda ring: value_at(ring.read(spot.record, spot.lanes), spot.gone))

    def slope(self, name: object, spot: Spot) -> Vector:
        """By own time."""
        slope = self._rings[name].mapped(
            lambda ring: value_at(derivative(ring.read(spot.record, spot.lanes)), spot.gone)
        )
        if not self._paced:
            return slope
        if self._system.steady_pace:
            return slope * self._times.read(spot.record, spot.lanes)[-1]
        pace = value_at(derivative(self._own_time(spot.record, spot.lanes)), spot.gone)
        return (slope / pace).where(pace > 0.0, 0.0)


def _without_noise(curve: Polynomial, length: Vector) -> Polynomial:
    """A tiny step's higher terms are all rounding error, which would soar where it is carried on."""
    if len(curve) <= 2:
        return curve
    noise, power, kept = abs(curve[1]).fma(length, abs(curve[0])) * _NOISE, length, list(curve[:2])
    for coefficient in curve[2:]:
        power = power * length
        kept.append(coefficient.where(~(abs(coefficient) * power <= noise), 0.0))
    return kept
