"""Evaluate a polynomial in every lane."""

from collections.abc import Sequence

from cafetal.kernels.codegen.simd.vectors import Vector


def polynomial(x: Vector, coefficients: Sequence[float]) -> Vector:
    """Lowest power first. The even and odd halves run side by side."""
    square = x * x
    halves = []
    for half in (coefficients[0::2], coefficients[1::2]):
        total = x.lift(half[-1])
        for coefficient in reversed(half[:-1]):
            total = total.fma(square, coefficient)
        halves.append(total)
    return halves[1].fma(x, halves[0])
