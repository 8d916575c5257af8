"""The mean, spread, quantiles and extremes of one statistic's values, at each grid point.

NaN stands for a member that failed or has no value, and is left out. An infinite value, such as a time that
never came, keeps its rank in the quantiles, and is left out of the rest.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from cafetal.kernels import histogram, sketch

#: The sums of a `Sketch` count in units of the smallest float, 2^-1074, and of its square.
_SMALLEST = 1074


class Measures(NamedTuple):
    """Each has the grid point first. The names end those of a result's variables."""

    mean: np.ndarray
    se: np.ndarray
    sd: np.ndarray
    quantile: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    least: np.ndarray
    greatest: np.ndarray
    least_member: np.ndarray  # the first that has this value, or -1
    greatest_member: np.ndarray


def effective_count(count: np.ndarray | float, replicates: float) -> np.ndarray | float:
    """How many independent members `count` are worth, if each takes one of a fit's `replicates` (0: no fit).

    The replicates are a sample themselves, so the two variances add. If members differ in other ways too,
    they are worth more than this.
    """
    return count / (1 + count / replicates) if replicates else count


def exact(values: np.ndarray, levels: np.ndarray) -> Measures:
    """From all of values[grid point, member]."""
    unknown = ~np.isfinite(values)
    has_gaps = unknown.any()
    count = values.shape[1] - (unknown.sum(axis=1) if has_gaps else np.zeros(len(values), int))
    ordered = values + 0.0  # a copy, in which -0.0 is 0.0
    ordered.sort()  # NaN sorts last
    quantile = _of_sorted(ordered, levels, (~np.isnan(values)).sum(axis=1) if has_gaps else count)
    if has_gaps:
        values, ordered = np.where(unknown, np.nan, values), np.where(np.isinf(ordered), np.nan, ordered)
    last = np.maximum(count - 1, 0)[:, None]
    least, greatest = (
        (np.fmin.reduce(ordered, 1), np.fmax.reduce(ordered, 1)) if has_gaps else ordered[:, [0, -1]].T
    )
    low, high = (np.where(count, np.argmax(values == end[:, None], axis=1), -1) for end in (least, greatest))

    def total(terms: np.ndarray) -> np.ndarray:
        return (np.where(unknown, 0.0, terms) if has_gaps else terms).sum(axis=1)

    # A power of two that brings the values near 1, so that no square overflows or vanishes.
    scale = np.ldexp(1.0, np.clip(-np.frexp(np.fmax(-least, greatest))[1], -1000, 1000))
    with np.errstate(all="ignore"):
        scaled = values * scale[:, None]
        mean = np.clip(total(scaled) / count, least * scale, greatest * scale) + 0.0
        scaled -= mean[:, None]
        sd = np.sqrt(total(np.square(scaled, out=scaled)) / last[:, 0]) / scale
        return Measures(mean / scale, sd / np.sqrt(count), sd, quantile, count, least, greatest, low, high)


def quantiles(values: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Across the last axis, with the level first."""
    count = np.count_nonzero(~np.isnan(values), axis=-1)
    return np.moveaxis(_of_sorted(np.sort(values), np.array(levels), count), -1, 0)


def _of_sorted(ordered: np.ndarray, levels: np.ndarray, count: np.ndarray) -> np.ndarray:
    """`count` values of each row are not NaN."""
    places = levels * np.maximum(count - 1, 0)[..., None]
    return _at_ranks(places, lambda ranks: np.take_along_axis(ordered, ranks.astype(int), -1))


def _at_ranks(places: np.ndarray, value_of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Between the values of the two nearest whole ranks, as NumPy does it."""
    return _between(value_of(np.floor(places)), value_of(np.ceil(places)), places % 1)


def _between(below: np.ndarray, above: np.ndarray, share: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        mixed = np.clip(below * (1 - share) + above * share, below, above)
    return np.where(np.isnan(mixed), np.where(share < 0.5, below, above), mixed)  # as between infinities


class Held:
    """The values of some of a grid point's members, kept until all are there."""

    def __init__(self) -> None:
        self._runs: dict[int, np.ndarray] = {}  # by the index of the first member

    def add(self, first: int, values: np.ndarray) -> None:
        self._runs[first] = values

    def merge(self, other: Self) -> None:
        self._runs |= other._runs

    def finished(self, levels: np.ndarray) -> Measures:
        return exact(np.concatenate([self._runs[first] for first in sorted(self._runs)])[None], levels)

    def packed(self) -> dict[str, np.ndarray]:
        return {
            "firsts": np.array(list(self._runs)),
            "lengths": np.array([len(run) for run in self._runs.values()]),
            "values": np.concatenate(list(self._runs.values())),
        }

    @classmethod
    def unpacked(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        held = cls()
        runs = np.split(arrays["values"], np.cumsum(arrays["lengths"])[:-1])
        held._runs = dict(zip(arrays["firsts"].tolist(), runs, strict=True))
        return held


class Sketch:
    """Any number of a grid point's members in a fixed room: exact sums, extremes and a histogram."""

    def __init__(self) -> None:
        self._counts, self._ends = self._empty_bins()
        self._sum = self._squares = 0
        self._infinite = np.zeros(2, np.int64)  # how many values are minus infinity, and plus infinity
        #: The least value, and minus the greatest, each with its member. Ties go to the first member.
        self._extremes = [(math.inf, -1), (math.inf, -1)]

    @staticmethod
    def _empty_bins() -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(histogram.BINS, np.int64), np.full((histogram.BINS, 2), [np.inf, -np.inf])

    @property
    def _range(self) -> tuple[float, float]:
        return self._extremes[0][0] + 0.0, 0.0 - self._extremes[1][0]

    def _reach(self, extremes: list[tuple[float, int]]) -> None:
        before = self._range
        self._extremes = list(map(min, self._extremes, extremes))
        if self._range != before and before[0] <= before[1]:
            narrower = self._counts, self._ends
            self._counts, self._ends = self._empty_bins()
            sketch.pour(*narrower, *self._range, self._counts, self._ends)

    def add(self, first: int, values: np.ndarray) -> None:
        """Count members that follow one another, from the index `first`."""
        known = np.isfinite(values)
        places = range(len(values)) if known.all() else np.flatnonzero(known)
        if len(places) < len(values):
            self._infinite += np.count_nonzero(values == -np.inf), np.count_nonzero(values == np.inf)
        if not len(places):
            return
        values = np.ascontiguousarray(values if len(places) == len(values) else values[known])
        low, high = int(values.argmin()), int(values.argmax())
        ends = ((values[low], places[low]), (-values[high], places[high]))
        self._reach([(float(value), first + int(place)) for value, place in ends])
        sketch.add(values, *self._range, self._counts, self._ends)
        for start in range(0, len(values), sketch.MOST_AT_ONCE):
            self._add_to_sums(values[start : start + sketch.MOST_AT_ONCE])

    def _add_to_sums(self, values: np.ndarray) -> None:
        table = np.zeros((sketch.EXPONENTS, sketch.PARTS), np.int64)
        sketch.add_powers(values, table)
        used = np.flatnonzero(table[:, 2] | table[:, 4] | table[:, 6])
        for exponent, parts in zip(used.tolist(), table[used].tolist(), strict=True):
            shift = max(exponent - 1, 0)
            self._sum += _joined(parts[:2]) << shift
            self._squares += _joined(parts[2:]) << 2 * shift

    def merge(self, other: Self) -> None:
        self._infinite += other._infinite
        if other._counts.any():
            self._reach(other._extremes)
            sketch.pour(other._counts, other._ends, *self._range, self._counts, self._ends)
            self._sum += other._sum
            self._squares += other._squares

    def finished(self, levels: np.ndarray) -> Measures:
        count = int(self._counts.sum())
        ranked = count + int(self._infinite.sum())
        quantile = _at_ranks(levels * (ranked - 1), self._ranked) if ranked else np.full(len(levels), np.nan)
        if count < 2:
            alone = exact(np.array([[self._range[0]]]), levels)
            member = np.array([self._extremes[0][1]])
            return alone._replace(quantile=quantile[None], least_member=member, greatest_member=member)
        mean = float(Fraction(self._sum, count << _SMALLEST))
        variance = Fraction(count * self._squares - self._sum**2, count * (count - 1) << 2 * _SMALLEST)
        sd = _root(variance)
        members = [member for _, member in self._extremes]
        found = (mean, sd / math.sqrt(count), sd, quantile, count, *self._range, *members)
        return Measures(*(np.array([each]) for each in found))

    def _ranked(self, ranks: np.ndarray) -> np.ndarray:
        """The values of these ranks, taking each bin's members to be evenly spread between its ends."""
        counts = np.concatenate([self._infinite[:1], self._counts, self._infinite[1:]])
        ends = np.vstack([[-np.inf, -np.inf], self._ends, [np.inf, np.inf]])
        so_far = np.cumsum(counts)
        index = np.searchsorted(so_far, ranks, side="right")
        within = ranks - (so_far - counts)[index]
        low, high = ends[index].T
        return _between(low, high, within / np.maximum(counts[index] - 1, 1))

    def packed(self) -> dict[str, np.ndarray]:
        used = np.flatnonzero(self._counts)
        return {
            "bins": used.astype(np.int16),
            "counts": self._counts[used],
            "ends": self._ends[used],
            "infinite": self._infinite,
            "sums": np.array([hex(self._sum).encode(), hex(self._squares).encode()]),
            "extremes": np.array([value for value, _ in self._extremes]),
            "members": np.array([member for _, member in self._extremes]),
        }

    @classmethod
    def unpacked(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        made = cls()
        made._counts[arrays["bins"]], made._ends[arrays["bins"]] = arrays["counts"], arrays["ends"]
        made._infinite += arrays.get("infinite", 0)  # version 0.2 did not count them
        made._sum, made._squares = (int(text, 16) for text in arrays["sums"].tolist())
        made._extremes = list(zip(arrays["extremes"].tolist(), arrays["members"].tolist(), strict=True))
        return made


def _joined(limbs: list[int]) -> int:
    return sum(limb << sketch.LIMB * place for place, limb in enumerate(limbs))


def _root(square: Fraction) -> float:
    """The square itself may be beyond the range of a float."""
    half = (square.numerator.bit_length() - square.denominator.bit_length()) // 2
    with np.errstate(over="ignore"):
        return float(np.ldexp(math.sqrt(square / Fraction(4) ** half), half))
