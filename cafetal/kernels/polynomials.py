"""Polynomials in the time since a step began, lowest power first."""

import math
from collections.abc import Sequence
from typing import TypeAlias

from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.functions import sqrt
from cafetal.kernels.codegen.simd.vectors import Vector

Polynomial: TypeAlias = Sequence[Vector]

_MOST_ADVANCES = 100
_SUMMIT_SAMPLES, _NEWTON_STEPS = 4, 4


def value_at(curve: Polynomial, place: Vector) -> Vector:
    total = curve[-1] if curve else place.lift(0.0)
    for coefficient in reversed(curve[:-1]):
        total = total.fma(place, coefficient)
    return total


def derivative(curve: Polynomial) -> Polynomial:
    return [coefficient * float(power) for power, coefficient in enumerate(curve) if power]


def slope_at(curve: Polynomial, place: Vector) -> Vector:
    """By Horner's rule again, on the partial sums of `value_at`, which the compiler then shares."""
    if len(curve) < 2:
        return place.lift(0.0)
    total = slope = curve[-1]
    for coefficient in reversed(curve[1:-1]):
        total = total.fma(place, coefficient)
        slope = slope.fma(place, total)
    return slope


def integral(curve: Polynomial, length: Vector) -> Vector:
    return value_at([each * (1 / (power + 1)) for power, each in enumerate(curve)], length) * length


def shifted(curve: Polynomial, origin: Vector) -> Polynomial:
    """The same polynomial in the time since `origin`, by repeated synthetic division."""
    moved = list(curve)
    for lowest in range(len(moved) - 1):
        for power in reversed(range(lowest, len(moved) - 1)):
            moved[power] = moved[power + 1].fma(origin, moved[power])
    return moved


def in_time(curve: Polynomial, length: Vector) -> Polynomial:
    """From a polynomial in the fraction of a step that has gone by."""
    inverse = (1.0 / length).where(length > 0.0, 0.0)
    scaled, factor = [curve[0]], inverse
    for coefficient in curve[1:]:
        scaled.append(coefficient * factor)
        factor = factor * inverse
    return scaled


def hermite(length: Vector, y0: Vector, slope0: Vector, y1: Vector, slope1: Vector) -> list[Vector]:
    """The cubic with these values and slopes at a step's ends, in the fraction of it that has gone by."""
    rise, first = y1 - y0, length * slope0
    cubic = length.fma(slope1, rise.fma(-2.0, first))
    return [y0, first, rise - first - cubic, cubic]


def most_rise(curve: Polynomial, length: Vector) -> Vector:
    """A bound on how far it climbs above its first value."""
    return value_at([each.at_least(0.0) for each in curve[1:]], length) * length


def most_fall(curve: Polynomial, length: Vector) -> Vector:
    return -value_at([each.at_most(0.0) for each in curve[1:]], length) * length


def most_travel(curve: Polynomial, length: Vector) -> Vector:
    return value_at([abs(each) for each in curve[1:]], length) * length


def rounding_margin(curve: Polynomial, length: Vector) -> Vector:
    """More than rounding can change its value, wherever that is near 0."""
    return most_travel(curve, length).fma(2.0**-46, 1e-300)


def first_fall(code: Code, curve: Polynomial, start: Vector, stop: Vector, margin: Vector) -> Vector:
    """The first place from `start` to `stop` where it is below 0 by half the margin or more, or inf.

    It cannot miss a brief dip: each advance is one in which a parabola that lies below the curve stays
    above -margin. Near a root, that converges as quickly as Newton's method.
    """

    def search(start: Vector, stop: Vector, margin: Vector, *curve: Vector) -> list[Vector]:
        unit = 1.0 / (most_travel(curve, stop) + margin)  # so that no square underflows
        margin, scaled = margin * unit, [each * unit for each in curve]
        slopes = derivative(scaled)
        downward = [(-each).at_least(0.0) for each in derivative(slopes)]
        place, window = code.variable(start), code.variable(stop - start)
        found, searching = code.variable(code.lanes(math.inf)), code.variable(start < stop)
        advances = code.variable(code.integer(0))
        with code.loop() as go_on:
            here = place.get()
            height, slope = value_at(scaled, here) + margin, value_at(slopes, here)
            fallen = searching.get() & ((height < 0.5 * margin) | (advances.get() == _MOST_ADVANCES))
            found.set(here, where=fallen)
            searching.set(searching.get() & ~fallen & (here < stop) & height.is_finite())
            go_on(searching.get())
            reach = window.get()
            bend = value_at(downward, (here + reach).at_most(stop))
            root = sqrt(slope.fma(slope, 2.0 * bend * height))
            falling = slope < 0.0
            safe = (2.0 * height).where(falling, root + slope) / (root - slope).where(falling, bend)
            advance = reach.at_most(abs(safe))
            place.set((here + advance).at_most(stop))
            window.set((2.0 * advance).at_least(0.25 * reach))
            advances.add(1)
        return [found.get()]

    return code.call("first_fall", search, *map(code.lanes, (start, stop, margin, *curve)))[0]


def place_of(code: Code, curve: Polynomial, guess: Vector, length: Vector, size: Vector) -> Vector:
    """Where a polynomial that rises through a step passes 0, within the rounding of numbers of this size.

    It is sought on the side of the step's ends that the guess is on. Newton's method gives way to halving.
    """
    early, late = guess < 0.0, guess > length
    low = code.variable((2.0 * guess - length).where(early, length.where(late, 0.0)))
    high = code.variable((2.0 * guess).where(late, length.where(~early, 0.0)))
    place, slopes, advances = code.variable(guess), derivative(curve), code.variable(code.integer(0))
    with code.loop() as go_on:
        here = place.get()
        height = value_at(curve, here)
        searching = (abs(height) > 2.0**-50 * size) & (high.get() - low.get() > 2.0**-44 * length)
        go_on(searching & (advances.get() < _MOST_ADVANCES))
        low.set(here, where=searching & (height < 0.0))
        high.set(here, where=searching & (height > 0.0))
        newton = here - height / value_at(slopes, here)
        within = (newton > low.get()) & (newton < high.get())
        place.set(newton.where(within, 0.5 * (low.get() + high.get())), where=searching)
        advances.add(1)
    return place.get()


def summit(code: Code, curve: Polynomial, length: Vector) -> list[Vector]:
    """The place and the height of its highest point."""

    def search(length: Vector, *curve: Vector) -> list[Vector]:
        spacing = length * (1 / _SUMMIT_SAMPLES)
        place, height = code.variable(code.lanes(0.0)), code.variable(curve[0])

        def try_place(there: Vector) -> None:
            value = value_at(curve, there)
            higher = value >= height.get()
            place.set(there, where=higher)
            height.set(value, where=higher)

        with code.count(_SUMMIT_SAMPLES) as sample:
            try_place(spacing * (sample + 1).as_float())
        slopes = derivative(curve)
        bends, guess = derivative(slopes), code.variable(place.get())
        low, high = (place.get() - spacing).at_least(0.0), (place.get() + spacing).at_most(length)
        with code.count(_NEWTON_STEPS):
            here = guess.get()
            slope, bend = value_at(slopes, here), value_at(bends, here)
            move = (-slope / bend).where(bend < 0.0, (0.5 * spacing).with_sign_of(slope))
            guess.set((here + move).at_least(low).at_most(high))
        try_place(guess.get())
        return [place.get(), height.get()]

    return code.call("summit", search, *map(code.lanes, (length, *curve)))
