"""The circular functions and their inverses."""

import math

from cafetal.kernels.codegen.simd.exponential import ROUNDER
from cafetal.kernels.codegen.simd.polynomials import polynomial
from cafetal.kernels.codegen.simd.vectors import ONE_BITS, Vector

#: Beyond this angle, either way, `sin`, `cos` and `tan` give NaN. Doubles are a degree apart there.
LARGEST_ANGLE = 1e14
# pi / 2 as the sum of three doubles.
_RIGHT_ANGLE = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)

_SINE_SERIES = [(-1) ** (n // 2) / math.factorial(n) for n in range(3, 19, 2)]  # (sin r - r) / r^3, in r^2
_COSINE_SERIES = [(-1) ** (n // 2) / math.factorial(n) for n in range(2, 18, 2)]  # (cos r - 1) / r^2, in r^2
# Each table is the polynomial that meets a function at Chebyshev's points, from mpmath's `chebyfit`.
# (asin s - s) / s^3, in s^2 from 0 to 0.25
_ASIN_FIT = (
    0.16666666666666669, 0.07499999999998433, 0.04464285714635543, 0.030381944138531247,
    0.02237217294214989, 0.017352392720869973, 0.013971212973552933, 0.011479177415184906,
    0.01032281435018578, 0.005457506718640358, 0.01740087944269402, -0.014851887071247204,
    0.028757851367421566,
)  # fmt: skip
# (atan s - s) / s^3, in s^2 from 0 to 0.172
_ATAN_FIT = (
    -0.3333333333333333, 0.19999999999995416, -0.14285714284644896, 0.11111111013517383,
    -0.0909090450755384, 0.07692181553432291, -0.06664488411798739, 0.05857949051651406,
    -0.050844051701967326, 0.03920151873355892, -0.019140021905694565,
)  # fmt: skip


def sincos(x: Vector) -> tuple[Vector, Vector]:
    """The sine and the cosine, for little more than the cost of one."""
    quarters, sine, cosine = _in_first_quarter(x)
    odd = _is_odd(quarters)
    return (
        _negated_in_second_half(cosine.where(odd, sine), quarters),
        _negated_in_second_half(sine.where(odd, cosine), quarters + 1),
    )


def sin(x: Vector) -> Vector:
    return sincos(x)[0]


def cos(x: Vector) -> Vector:
    return sincos(x)[1]


def tan(x: Vector) -> Vector:
    sine, cosine = sincos(x)
    return sine / cosine


def asin(x: Vector) -> Vector:
    central, angle = _small_arcsine(x)
    return angle.where(central, _right_angles_plus(1.0, angle * -2.0)).with_sign_of(x)


def acos(x: Vector) -> Vector:
    central, angle = _small_arcsine(x)
    near_an_end = (angle * 2.0).where(x > 0.0, _right_angles_plus(2.0, angle * -2.0))
    return _right_angles_plus(1.0, -angle.with_sign_of(x)).where(central, near_an_end)


def atan(x: Vector) -> Vector:
    size = abs(x)
    # Measure the angle from the nearest of 0, 45 and 90 degrees; `s` is its tangent.
    low, high = size < math.sqrt(2) - 1, size > math.sqrt(2) + 1
    rise = size.where(low, x.lift(-1.0).where(high, size - 1.0))
    run = x.lift(1.0).where(low, size.where(high, size + 1.0))
    s = rise / run
    square = s * s
    angle = (s * square).fma(polynomial(square, _ATAN_FIT), s)
    start = x.lift(0.0).where(low, x.lift(1.0).where(high, 0.5))
    return start.fma(_RIGHT_ANGLE[0], start.fma(_RIGHT_ANGLE[1], angle)).with_sign_of(x)


def _in_first_quarter(x: Vector) -> tuple[Vector, Vector, Vector]:
    """The nearest count of right angles (in an integer's low bits), and the sine and cosine of the rest."""
    rounded = x.fma(2 / math.pi, ROUNDER)
    count = rounded - ROUNDER
    rest = x.where(abs(x) <= LARGEST_ANGLE, math.nan)
    for part in _RIGHT_ANGLE:
        rest = count.exact_fma(-part, rest)
    square = rest * rest
    sine = (rest * square).fma(polynomial(square, _SINE_SERIES), rest)
    cosine = square.fma(polynomial(square, _COSINE_SERIES), 1.0)
    return rounded.bits(), x.where(x == 0.0, sine), cosine


def _is_odd(integer: Vector) -> Vector:
    return ((integer << 63) | ONE_BITS).from_bits() < 0.0


def _negated_in_second_half(value: Vector, quarters: Vector) -> Vector:
    """Change the sign where `quarters` right angles end in the second half of a turn."""
    return (value.bits() ^ ((quarters >> 1) << 63)).from_bits()


def _small_arcsine(x: Vector) -> tuple[Vector, Vector]:
    """Where |x| is at most 1/2; and an angle that is asin |x| there, and half of acos |x| elsewhere."""
    size = abs(x)
    central = size <= 0.5
    square = (x * x).where(central, (1.0 - size) * 0.5)
    s = size.where(central, square.llvm("sqrt"))
    return central, (s * square).fma(polynomial(square, _ASIN_FIT), s)


def _right_angles_plus(count: float, angle: Vector) -> Vector:
    return (angle + count * _RIGHT_ANGLE[1]) + count * _RIGHT_ANGLE[0]
