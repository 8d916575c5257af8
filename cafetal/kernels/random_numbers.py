"""Random numbers in lanes, and exact draws from the distributions that equations may name.

A stream is a place in the SplitMix64 sequence (Steele, Lea & Flood 2014), one for each lane. A draw with
arguments that are out of range by more than rounding gives NaN.
"""

import math
from collections.abc import Callable

from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.functions import cos, exp, floor, log, log1p, sqrt
from cafetal.kernels.codegen.simd.vectors import ONE_BITS, Vector

_GAP = 0x9E3779B97F4A7C15 - 2**64
_MIXERS = ((30, 0xBF58476D1CE4E5B9 - 2**64), (27, 0x94D049BB133111EB - 2**64))
#: Each draw has this many numbers of its stream to itself. It needs two or three, and seldom ten.
_NUMBERS_FOR_A_DRAW = 256
#: A count with a smaller mean is found by adding up probabilities, and will be under the second number.
_SMALL_MEAN, _MOST_COUNTED = 48.0, 160.0
#: Beyond this, floats are too coarse to count with.
_LARGEST_COUNT = 1e15
#: An argument may be out of its range by this much, as 0.1 / (1 - 0.9) is above 1.
ROUNDING = 1e-12


def mixed(bits: Vector) -> Vector:
    for shift, factor in _MIXERS:
        bits = (bits ^ (bits >> shift)) * factor
    return bits ^ (bits >> 31)


def for_draw(origin: Vector, turn: Vector) -> Vector:
    """Where the stream that starts at `origin` is when its draw of this number comes."""
    return origin + turn * _NUMBERS_FOR_A_DRAW * _GAP


class Stream:
    def __init__(self, code: Code, place: Vector) -> None:
        self._place = code.variable(place)

    def move_to(self, place: Vector, mask: Vector) -> None:
        self._place.set(place, where=mask)

    def uniform(self) -> Vector:
        """Strictly between 0 and 1."""
        self._place.add(_GAP)
        return ((mixed(self._place.get()) >> 12) | ONE_BITS).from_bits() - (1.0 - 2.0**-53)

    def second_half(self) -> Vector:
        """Of a draw's numbers. How many of the first half are used depends on the other lanes."""
        return self._place.get() + self._place.get().lift(_NUMBERS_FOR_A_DRAW // 2) * _GAP

    def normal(self) -> Vector:
        """By Box and Muller's method."""
        return sqrt(-2.0 * log(self.uniform())) * cos(2.0 * math.pi * self.uniform())


def _not_below_zero(value: Vector) -> Vector:
    return value.where(~((value < 0.0) & (value >= -ROUNDING)), 0.0)


def normal(code: Code, stream: Stream, mean: Vector, sd: Vector) -> Vector:
    sd = _not_below_zero(sd)
    return stream.normal().fma(sd, mean).where(sd >= 0.0, math.nan)


def gamma(code: Code, stream: Stream, shape: Vector, scale: Vector) -> Vector:
    """By Marsaglia & Tsang (2000). A shape under 1 is drawn 1 higher, and then shrunk."""
    shape, scale = _not_below_zero(shape), _not_below_zero(scale)
    valid, small = (shape >= 0.0) & shape.is_finite() & (scale >= 0.0), shape < 1.0
    shrinking = exp(log(stream.uniform()) / shape).where(small, 1.0)
    centre = (shape + 1.0).where(small, shape) - 1 / 3
    slope = 1.0 / sqrt(9.0 * centre)

    def trial() -> tuple[Vector, Vector]:
        x = stream.normal()
        y = slope * x
        rise = y * y.fma(y + 3.0, 3.0)  # (1 + y)^3 - 1
        height = centre.fma(3.0 * log1p(y) - rise, 0.5 * x * x)
        return centre * (1.0 + y) * (1.0 + y) * (1.0 + y), log(stream.uniform()) < height

    return (_first_accepted(code, valid, trial) * shrinking * abs(scale)).where(valid, math.nan)


def poisson(code: Code, stream: Stream, mean: Vector) -> Vector:
    """A large mean takes Hörmann's (1993) transformed rejection."""
    mean = _not_below_zero(mean)
    valid, uniform = (mean >= 0.0) & (mean <= _LARGEST_COUNT), stream.uniform()
    small, count = valid & (mean < _SMALL_MEAN), code.variable(code.lanes(math.nan))
    with code.when(small):
        most = code.lanes(_MOST_COUNTED).where(small, 0.0)
        count.set(_counted_up(code, uniform, exp(-mean), lambda _: mean, most), where=small)
    with code.when(large := valid & ~small):
        width = sqrt(mean).fma(2.53, 0.931)
        height = (1.1239 + 1.1328 / (width - 3.4)) * sqrt(2.0 * math.pi * mean)

        def trial() -> tuple[Vector, Vector]:
            k, fraction = _under_hat(stream, width.fma(0.02483, -0.059), width, mean + 0.43)
            return k, (k >= 0.0) & (log(fraction * height) <= _log_weight(k, mean))

        count.set(_first_accepted(code, large, trial), where=large)
    return count.get()


def negative_binomial(code: Code, stream: Stream, mean: Vector, dispersion: Vector) -> Vector:
    """A Poisson count whose mean has a gamma distribution. Its variance is mean + mean^2 / dispersion."""
    later = Stream(code, stream.second_half())
    varied = gamma(code, stream, dispersion, mean / dispersion).where(dispersion != math.inf, mean)
    return poisson(code, later, varied.where(dispersion > 0.0, math.nan))


def binomial(code: Code, stream: Stream, n: Vector, probability: Vector) -> Vector:
    """The rarer outcome is counted. A large mean takes Hörmann's (1993) transformed rejection."""
    nearest = n.llvm("rint")
    n = nearest.where(abs(n - nearest) <= (ROUNDING * nearest.at_least(1.0)).at_most(1e-3), n)
    probability = _not_below_zero(probability).where(
        ~((probability > 1.0) & (probability <= 1.0 + ROUNDING)), 1.0
    )
    probability = probability.where(
        (n != 0.0) | probability.is_finite(), 0.0
    )  # the fraction of nobody, as in 0 / 0
    valid = (n >= 0.0) & (n <= _LARGEST_COUNT) & (floor(n) == n) & (probability >= 0.0) & (probability <= 1.0)
    flipped, uniform = probability > 0.5, stream.uniform()
    p = (1.0 - probability).where(flipped, probability)
    mean, others = n * p, n * (1.0 - p)
    small, count = valid & (mean < _SMALL_MEAN), code.variable(code.lanes(math.nan))
    with code.when(small):
        odds, most = p / (1.0 - p), n.at_most(_MOST_COUNTED).where(small, 0.0)
        count.set(_counted_up(code, uniform, exp(n * log1p(-p)), lambda k: (n - k) * odds, most), where=small)
    with code.when(large := valid & ~small):
        sd = sqrt(mean * (1.0 - p))
        width = sd.fma(2.53, 1.15)
        tail, height = width.fma(0.0248, p.fma(0.01, -0.0873)), (2.83 + 5.1 / width) * sd

        def weight(k: Vector) -> Vector:
            return _log_weight(k, mean) + _log_weight(n - k, others)

        at_mode = weight(floor(mean + p))

        def trial() -> tuple[Vector, Vector]:
            k, fraction = _under_hat(stream, tail, width, mean + 0.5)
            return k, (k >= 0.0) & (k <= n) & (log(fraction * height) <= weight(k) - at_mode)

        count.set(_first_accepted(code, large, trial), where=large)
    return (n - count.get()).where(flipped, count.get())


def _counted_up(
    code: Code, uniform: Vector, first: Vector, factor: Callable[[Vector], Vector], most: Vector
) -> Vector:
    """The count at which the probabilities add up to `uniform`. That of k + 1 is factor(k) / (k + 1) times
    that of k."""
    count, k = code.variable(code.lanes(0.0)), code.variable(code.number(0.0))
    probability, rest = code.variable(first), code.variable(uniform - first)
    with code.loop() as go_on:
        go_on((rest.get() > 0.0) & (most > k.get()))
        for _ in range(4):
            count.add(1.0, where=rest.get() > 0.0)
            probability.set(probability.get() * (factor(k.get()) * (1.0 / (k.get() + 1.0))))
            rest.set(rest.get() - probability.get())
            k.add(1.0)
    return count.get().at_most(most)


def _under_hat(stream: Stream, tail: Vector, width: Vector, centre: Vector) -> tuple[Vector, Vector]:
    """A count from a bell that lies above the distribution, and a random height under the bell there."""
    place = stream.uniform() - 0.5
    nearness = 1.0 / (0.5 - abs(place))
    count = floor((2.0 * tail).fma(nearness, width).fma(place, centre))
    return count, stream.uniform() / (tail * nearness).fma(nearness, width)


def _log_weight(k: Vector, mean: Vector) -> Vector:
    """The logarithm of a Poisson probability times sqrt(2 pi mean), in a form that keeps its digits.

    Stirling's series is less exact under k = 10, but for a large mean those counts have a chance of 1e-11.
    """
    following = k + 1.0
    excess, inverse = following - mean, 1.0 / following
    square = inverse * inverse
    series = inverse * square.fma(square.fma(square.fma(-1 / 1680, 1 / 1260), -1 / 360), 1 / 12)
    return excess - (k + 0.5) * log1p(excess / mean) - series


def _first_accepted(code: Code, wanted: Vector, trial: Callable[[], tuple[Vector, Vector]]) -> Vector:
    value, waiting = code.variable(code.lanes(0.0)), code.variable(wanted)
    with code.loop() as go_on:
        go_on(waiting.get())
        offer, accepted = trial()
        value.set(offer, where=waiting.get())
        waiting.set(waiting.get() & ~accepted)
    return value.get()


SAMPLERS: dict[str, Callable[..., Vector]] = {
    "binomial": binomial,
    "poisson": poisson,
    "negative_binomial": negative_binomial,
    "normal": normal,
    "gamma": gamma,
}
