"""The error function, and the logarithm of the gamma function."""

import math

from cafetal.kernels.codegen.simd.exponential import exp, log
from cafetal.kernels.codegen.simd.polynomials import polynomial
from cafetal.kernels.codegen.simd.trigonometric import sin
from cafetal.kernels.codegen.simd.vectors import Vector

# Each table is the polynomial that meets a function at Chebyshev's points, from mpmath's `chebyfit`.
# erf(x) / x - 1, in x^2 from 0 to 1
_ERF_FIT = (
    0.1283791670955126, -0.3761263890318375, 0.11283791670954879, -0.026866170645076792,
    0.0052239776248180145, -0.000854832698083379, 0.0001205533111164271, -1.4925595266831182e-05,
    1.6461000484121368e-06, -1.6350312701054695e-07, 1.4659775274047436e-08, -1.1372848856791674e-09,
    5.957176147748911e-11,
)  # fmt: skip
# erfc(x) exp(x^2), in (x - 2) / (x + 2) for x from 1 to 6
_ERFC_FIT = (
    0.2553956763105057, -0.4271858474139585, 0.24165819424248763, -0.07897858101571269,
    0.0037328924016564484, 0.006997461739200575, -0.0008471431229415333, -0.0009819771114740715,
    4.355265359817883e-05, 0.00017436477257256738, 2.7560352756678313e-05, -2.7640727821912852e-05,
    -1.4166339069117108e-05, 1.859427387429402e-06, 4.146302183268488e-06, -2.22812957637235e-07,
)  # fmt: skip
# lgamma(2 + z) / z, in z from -0.75 to 0.25
_LGAMMA_FIT = (
    0.42278433509846713, 0.3224670334241132, -0.06735230105319809, 0.02058080842778484,
    -0.007385551028675609, 0.0028905103307019617, -0.0011927539116414743, 0.0005096695271542661,
    -0.00022315475614956, 9.945744071970968e-05, -4.492644909871198e-05, 2.0508132408983847e-05,
    -9.434190855786094e-06, 4.375713110038959e-06, -2.0887255089982175e-06, 8.339617512966887e-07,
    -4.2711223807053623e-07, 8.498023865400203e-07, 1.3213383954575606e-06, 1.6377600572433783e-06,
    9.40350491500829e-07, 2.750169913669309e-07,
)  # fmt: skip

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)
_STIRLING_SERIES = [number / (2 * n * (2 * n - 1)) for n, number in enumerate(_BERNOULLI, start=1)]
_STIRLING_CONSTANT = 0.4189385332046727  # (ln(2 pi) - 1) / 2
_STIRLING_FROM = 8.25


def erf(x: Vector) -> Vector:
    size = x.lift(6.0).where(abs(x) > 6.0, abs(x))  # from 6 on, the answer rounds to 1
    square = size * size
    central = size.fma(polynomial(square, _ERF_FIT), size)
    tail = exp(-square) * polynomial((size - 2.0) / (size + 2.0), _ERFC_FIT)
    return central.where(size < 1.0, 1.0 - tail).with_sign_of(x)


def lgamma(x: Vector) -> Vector:
    """ln |gamma(x)|, which is inf at 0, at each negative whole number and at either infinity.

    Below -1/4 it is a difference, so its error is a few units in the last place of the largest of 1,
    lgamma(-x) and the answer.
    """
    reflected = x < -0.25
    direct = _direct_lgamma((-x).where(reflected, x))
    # gamma(x) gamma(-x) = -pi / (x sin(pi x))
    sine = sin((x - x.llvm("rint")) * math.pi)
    value = (-log(abs(x * sine) * (1 / math.pi)) - direct).where(reflected, direct)
    return value.where(~(x <= -(2.0**52)), math.inf)


def _direct_lgamma(x: Vector) -> Vector:
    """For x of -1/4 or more."""
    # gamma(x + 1) = x gamma(x) leads from x to 2 + z, in `steps` steps down or -`steps` up.
    steps = (x - 1.25).llvm("floor").where(x >= 0.25, -2.0)
    z = x - (steps + 2.0)
    factors = abs(x.fma(x, x)).where(steps == -2.0, x.where(steps == -1.0, 1.0))
    for step in range(1, round(_STIRLING_FROM - 1.25)):
        factors = (factors * (x - step)).where(steps >= step, factors)
    large = x >= _STIRLING_FROM
    logarithm = log(x.where(large, factors))
    shifted = z.fma(polynomial(z, _LGAMMA_FIT), (-logarithm).where(steps < 0.0, logarithm))
    inverse = 1.0 / x
    correction = inverse.fma(polynomial(inverse * inverse, _STIRLING_SERIES), _STIRLING_CONSTANT)
    return (x - 0.5).fma(logarithm - 1.0, correction).where(large, shifted + 0.0)
