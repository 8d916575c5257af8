"""Exponentials, logarithms, powers and the hyperbolic functions."""

import math

from cafetal.kernels.codegen.simd.polynomials import polynomial
from cafetal.kernels.codegen.simd.vectors import ONE_BITS, Vector

#: Adding this rounds a double to a whole number, and leaves that number in the low bits.
ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# Constants in two parts. The first has so few bits that its product with any exponent is exact.
_LN2_HEAD, _LN2_TAIL = 0.693145751953125, 1.42860682030941723212e-6
_LOG10_2_HEAD, _LOG10_2_TAIL = 0.3010299955494702, 1.1451100898021838e-10
_LOG10_E = 0.4342944819032518

_EXPM1_SERIES = [1 / math.factorial(n) for n in range(2, 14)]  # (e^r - 1 - r) / r^2
_SINH_SERIES = [1 / math.factorial(n) for n in range(3, 19, 2)]  # (sinh x - x) / x^3, in x^2
_ATANH_SERIES = [2 / n for n in range(3, 25, 2)]  # 2 (atanh s - s) / s^3, in s^2


def exp(x: Vector) -> Vector:
    return _scaled_exp(*_reduced(_clipped(x, -746.0, 710.0)))


def expm1(x: Vector) -> Vector:
    twos, rest = _reduced(_clipped(x, -40.0, 710.0))
    # Half of 2^twos is finite wherever the answer is.
    half_scale = _two_to(twos - 1)
    half = half_scale.fma(_small_expm1(rest), half_scale - 0.5)
    return x.where(abs(x) < 2.0**-54, half + half)


def sinh(x: Vector) -> Vector:
    square = x * x
    small = (x * square).fma(polynomial(square, _SINH_SERIES), x)
    half = _half_exp(abs(x))
    return small.where(square < 1.0, half - 0.25 / half).with_sign_of(x)


def cosh(x: Vector) -> Vector:
    half = _half_exp(abs(x))
    return half + 0.25 / half


def tanh(x: Vector) -> Vector:
    grown = expm1(_at_most(abs(x), 20.0) * 2.0)
    return (grown / (grown + 2.0)).with_sign_of(x)


def log(x: Vector) -> Vector:
    twos, fraction = _split(x)
    s, correction = _log_terms(fraction)
    value = twos.fma(_LN2_HEAD, s.fma(correction, twos.fma(_LN2_TAIL, fraction)))
    return _with_log_limits(value, x)


def log10(x: Vector) -> Vector:
    """A power of ten gives its whole exponent exactly."""
    twos, fraction = _split(x)
    s, correction = _log_terms(fraction)
    small = s.fma(correction, fraction).fma(_LOG10_E, twos * _LOG10_2_TAIL)
    return _with_log_limits(twos.fma(_LOG10_2_HEAD, small), x)


def log1p(x: Vector) -> Vector:
    u = x + 1.0
    twos, fraction = _split(u, may_be_subnormal=False)
    s, correction = _log_terms(fraction)
    lost = (x - (u - 1.0)) / u
    value = s.fma(correction, twos.fma(_LN2_HEAD, twos.fma(_LN2_TAIL, lost) + fraction))
    return _with_log_limits(value, u).with_sign_of(x)


def power(base: Vector, exponent: Vector) -> Vector:
    """As C's `pow`. An exponent beyond 100 costs up to one more unit in the last place for each 50."""
    size = _positive_power(abs(base), exponent)
    whole = exponent.llvm("floor") == exponent
    odd = whole & ((exponent * 0.5).llvm("floor") * 2.0 != exponent)
    no_real_root = (base < 0.0) & (base > -math.inf) & ~whole
    signed = size.with_sign_of(base).where(odd, size).where(~no_real_root, math.nan)
    unit = (base == 1.0) | ((base == -1.0) & (abs(exponent) == math.inf))
    return signed.where((exponent != 0.0) & ~unit, 1.0)


def _positive_power(base: Vector, exponent: Vector) -> Vector:
    # exp magnifies the rounding of its argument, so that is carried in two parts.
    head, tail = _long_log(base)
    head = _with_log_limits(head, base)
    product = exponent * head
    lost = exponent.fma(tail, exponent.exact_fma(head, -product))
    twos, rest = _reduced(_clipped(product, -746.0, 710.0))
    return _scaled_exp(twos, rest + lost.where(abs(product) < 746.0, 0.0))


def _long_log(x: Vector) -> tuple[Vector, Vector]:
    """ln x as the sum of two doubles, for a finite x above 0."""
    twos, fraction = _split(x)
    s = fraction / (fraction + 2.0)
    square, twice = s * s, s + s
    # What the division lost, times the slope of 2 atanh(s).
    lost = (-s).exact_fma(fraction, fraction - twice) / (s + 1.0)
    small = (s * square).fma(polynomial(square, _ATANH_SERIES), twos.fma(_LN2_TAIL, lost))
    large, left_over = _long_sum(twos * _LN2_HEAD, twice)
    return _long_sum(large, small + left_over)


def _long_sum(larger: Vector, smaller: Vector) -> tuple[Vector, Vector]:
    """A sum, and what its rounding lost."""
    total = larger + smaller
    return total, smaller - (total - larger)


def _at_most(x: Vector, highest: float) -> Vector:
    """NaN stays NaN."""
    return x.lift(highest).where(x > highest, x)


def _clipped(x: Vector, lowest: float, highest: float) -> Vector:
    x = _at_most(x, highest)
    return x.lift(lowest).where(x < lowest, x)


def _reduced(x: Vector) -> tuple[Vector, Vector]:
    """`twos` and `rest`, with e^x = 2^twos e^rest. `twos` is an integer, of which the low bits count."""
    rounded = x.fma(1 / math.log(2), ROUNDER)
    twos = rounded - ROUNDER
    return rounded.bits(), twos.fma(-_LN2_TAIL, twos.fma(-_LN2_HEAD, x))


def _two_to(twos: Vector) -> Vector:
    return ((twos << 52) + ONE_BITS).from_bits()


def _small_expm1(rest: Vector) -> Vector:
    return (rest * rest).fma(polynomial(rest, _EXPM1_SERIES), rest)


def _scaled_exp(twos: Vector, rest: Vector) -> Vector:
    # 2^twos goes in as two factors, so that overflow and gradual underflow come out right.
    half = twos >> 1
    return (_small_expm1(rest) + 1.0) * _two_to(half) * _two_to(twos - half)


def _half_exp(x: Vector) -> Vector:
    """e^x / 2 for x of 0 or more, which is finite a little further than e^x."""
    twos, rest = _reduced(_at_most(x, 711.0))
    return _scaled_exp(twos - 1, rest)


def _split(x: Vector, may_be_subnormal: bool = True) -> tuple[Vector, Vector]:
    """`twos` and `fraction`, with x = 2^twos (1 + fraction) and 1 + fraction from sqrt(1/2) to sqrt(2)."""
    subnormal = (x < 2.0**-1022) & may_be_subnormal
    bits = (x * 2.0**54).where(subnormal, x).bits() + (ONE_BITS - _ROOT_HALF_BITS)
    bias = x.lift(2.0**52 + 1023 + 54).where(subnormal, 2.0**52 + 1023)
    twos = ((bits >> 52) | (1075 << 52)).from_bits() - bias
    return twos, ((bits & (2**52 - 1)) + _ROOT_HALF_BITS).from_bits() - 1.0


def _log_terms(fraction: Vector) -> tuple[Vector, Vector]:
    """`s` and `correction`, with ln(1 + fraction) = 2 atanh(s) = fraction + s correction."""
    s = fraction / (fraction + 2.0)
    square = s * s
    return s, polynomial(square, _ATANH_SERIES[:-1]).fma(square, -fraction)


def _with_log_limits(value: Vector, x: Vector) -> Vector:
    """`value` where x is finite and above 0, and elsewhere what any logarithm of x is."""
    at_or_below_zero = x.lift(-math.inf).where(x == 0.0, math.nan)
    return value.where(x < math.inf, x).where(x > 0.0, at_or_below_zero)
