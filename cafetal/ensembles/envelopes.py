"""The mean and quantiles across members, at each saved time."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cafetal.kernels import histogram

#: With at most this many values at a grid point, they are held and sorted, and quantiles are exact.
MOST_SORTED = 2**22
#: Beyond it, each quantity at each saved time has a histogram.
MAX_HISTOGRAMS = 2**13


@dataclass(frozen=True)
class Envelopes:
    quantities: Mapping[str, tuple[int, ...]]  # with their shapes. Each element has curves of its own
    times: int
    levels: np.ndarray

    @property
    def series(self) -> int:
        return sum(map(math.prod, self.quantities.values())) * self.times

    def named(self, quantiles: np.ndarray, means: np.ndarray) -> dict[str, np.ndarray]:
        """From quantiles[element, cell, level, time] and means[element, cell, time]."""
        arrays, first = {}, 0
        for name, shape in self.quantities.items():
            for kind, values in (("quantile", quantiles), ("ensemble_mean", means)):
                own = values[first : first + math.prod(shape)]
                arrays[f"{name}_{kind}"] = np.moveaxis(own, 0, -2).reshape(
                    *own.shape[1:-1], *shape, self.times
                )
            first += math.prod(shape)
        return arrays

    def exact(self, curves: list[np.ndarray], cells: int) -> dict[str, np.ndarray]:
        """For whole grid points. A failed member's curve is NaN, which sorts last."""
        quantiles, means = [], []
        for curve in curves:
            ordered = curve.reshape(cells, -1, self.times).transpose(0, 2, 1).copy()
            ordered.sort()
            good = ordered == ordered
            count = good.sum(axis=2, keepdims=True)
            places = self.levels * np.maximum(count - 1, 0)
            below, above = (
                np.take_along_axis(ordered, side(places).astype(int), 2) for side in (np.floor, np.ceil)
            )
            quantiles.append((below + (above - below) * (places % 1)).transpose(0, 2, 1))
            with np.errstate(all="ignore"):
                means.append(np.where(good, ordered, 0.0).sum(axis=2) / count[..., 0])
        return self.named(np.array(quantiles), np.array(means))


class HeldCurves:
    """The curves of some of one grid point's members. Their order does not count, since they are sorted."""

    def __init__(self, parts: list[np.ndarray]) -> None:
        self._parts = parts  # each by element, member and time

    def add(self, curves: list[np.ndarray], good: np.ndarray) -> None:
        self._parts.append(np.array(curves))

    def merge(self, other: "HeldCurves") -> None:
        self._parts += other._parts

    def finished(self, envelopes: Envelopes) -> dict[str, np.ndarray]:
        return envelopes.exact(list(np.concatenate(self._parts, axis=1)), 1)

    def packed(self) -> dict[str, np.ndarray]:
        return {"held.curves": np.concatenate(self._parts, axis=1)}

    @classmethod
    def unpacked(cls, arrays: Mapping[str, np.ndarray]) -> "HeldCurves":
        return cls([arrays["held.curves"]])


class Tally:
    """Histograms and exact sums of some of one grid point's members."""

    def __init__(self, counts: np.ndarray, spans: np.ndarray, sums: np.ndarray) -> None:
        self.counts, self.spans, self.sums = counts, spans, sums

    @classmethod
    def empty(cls, envelopes: Envelopes, dtype: type = np.int64) -> "Tally":
        """A batch's counts fit in 32 bits; a grid point's may not."""
        series = envelopes.series
        spans = np.tile([np.inf, -np.inf], (series, 1))
        return cls(
            np.zeros((series, histogram.BINS), dtype), spans, np.zeros((series, histogram.DIGITS), np.int64)
        )

    def add(self, curves: list[np.ndarray], good: np.ndarray) -> None:
        """Count members that start at a multiple of `histogram.GROUP`."""
        for index, curve in enumerate(curves):
            part = slice(index * curve.shape[1], (index + 1) * curve.shape[1])
            histogram.add(
                np.ascontiguousarray(curve), good, self.counts[part], self.spans[part], self.sums[part]
            )

    def merge(self, other: "Tally") -> None:
        histogram.merge(self.counts, self.spans, other.counts, other.spans)
        self.sums += other.sums

    def finished(self, envelopes: Envelopes) -> dict[str, np.ndarray]:
        quantiles = np.full((len(envelopes.levels), envelopes.series), np.nan)
        histogram.quantiles(self.counts, self.spans, envelopes.levels, quantiles)
        members = int(self.counts[0].sum())
        totals = [sum(digit << 32 * place for place, digit in enumerate(row)) for row in self.sums.tolist()]
        means = [
            float(Fraction(total * histogram.GROUP, members << 1074)) if members else np.nan
            for total in totals
        ]
        shape = (envelopes.series // envelopes.times, 1, envelopes.times)
        return envelopes.named(np.moveaxis(quantiles.reshape(-1, *shape), 0, 2), np.reshape(means, shape))

    def packed(self) -> dict[str, np.ndarray]:
        """As arrays to store. Most counts are small, so they compress well."""
        narrow = self.counts.astype(np.min_scalar_type(self.counts.max()))
        counts = np.frombuffer(zlib.compress(narrow.data, 1), np.uint8)
        return {
            "tally.counts": counts,
            "tally.kind": narrow[:0, 0],
            "tally.spans": self.spans,
            "tally.sums": self.sums,
        }

    @classmethod
    def unpacked(cls, arrays: Mapping[str, np.ndarray]) -> "Tally":
        counts = np.frombuffer(zlib.decompress(arrays["tally.counts"].data), arrays["tally.kind"].dtype)
        return cls(
            counts.reshape(-1, histogram.BINS).astype(np.int64), arrays["tally.spans"], arrays["tally.sums"]
        )
