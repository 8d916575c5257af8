"""Histograms and sums that come out the same, to the bit, in whatever order their parts are merged.

A histogram bins the bits of its floats. Their order is the numbers' own, and they are evenly spaced
within each power of two. So a narrow range gets fine, even bins, and a wide one nearly logarithmic
bins. The bins depend only on the least and greatest value, and wider ones are unions of narrower ones.
"""

from typing import Any

import numpy as np

from cafetal.kernels.codegen.jit import cached, helper

BINS = 4096
#: Members are summed in groups of this many, counted from a grid point's first.
GROUP = 64
#: A sum is held exactly, as this many 32-bit digits that start at 2^-1074.
DIGITS = 67
#: Values below the largest by more powers of two than this count as 0.
_OCTAVES = 63
_TOGETHER = 4
_SIZE = 2**63 - 1


@helper
def _bits(value: float) -> Any:
    return np.float64(value).view(np.int64)


@helper
def _key(bits: int, floor: int) -> int:
    size = max((bits & _SIZE) - floor, 0)
    return size if bits >= 0 else -size


@helper
def bins_between(low: float, high: float) -> tuple[int, int, int]:
    """The bits that count as 0, the bits dropped from a key, and the first bin's key after that."""
    floor = max((_bits(max(abs(low), abs(high))) >> 52) - _OCTAVES, 0) << 52
    first, last = _key(_bits(low), floor), _key(_bits(high), floor)
    # With both signs take the widest bins at once, since a rising floor could narrow the range again.
    shift = 47 if low < 0 <= last else 0
    while (last >> shift) - (first >> shift) >= BINS:
        shift += 1
    return floor, shift, first >> shift


@helper
def bin_of(value: float, bins: tuple[int, int, int]) -> Any:
    floor, shift, first = bins
    return np.uint64((_key(_bits(value), floor) >> shift) - first)


@helper
def _pour(counts: np.ndarray, low: float, high: float, into: np.ndarray, wider: tuple[int, int, int]) -> None:
    floor, shift, first = bins_between(low, high)
    for index in range(BINS):
        if counts[index]:
            key = (first + index) << shift
            size = max(abs(key) + floor - wider[0], 0)
            into[((size if key >= 0 else -size) >> wider[1]) - wider[2]] += counts[index]


@helper
def _widen(counts: np.ndarray, span: np.ndarray, low: float, high: float) -> tuple[int, int, int]:
    """Make one histogram reach from `low` to `high` too."""
    old_low, old_high = span[0], span[1]
    span[0], span[1] = min(old_low, low) + 0.0, max(old_high, high) + 0.0  # -0.0 + 0.0 is 0.0
    bins = bins_between(span[0], span[1])
    if old_low <= old_high and bins != bins_between(old_low, old_high):
        old = counts.copy()
        counts[:] = 0
        _pour(old, old_low, old_high, counts, bins)
    return bins


@helper
def _add_exactly(digits: np.ndarray, value: float) -> None:
    bits = _bits(value)
    exponent, whole = (bits & _SIZE) >> 52, bits & (2**52 - 1)
    if exponent:
        exponent, whole = exponent - 1, whole + 2**52
    sign, place, offset = 1 if bits >= 0 else -1, exponent >> 5, exponent & 31
    upper = whole >> (32 - offset)
    digits[place] += sign * ((whole << offset) & (2**32 - 1))
    digits[place + 1] += sign * (upper & (2**32 - 1))
    digits[place + 2] += sign * (upper >> 32)


@helper
def _count(found: np.ndarray, counts: np.ndarray) -> None:
    """Count the bins found[member, series] of four series. Side by side they hide each other's waits."""
    if len(counts) == _TOGETHER:
        a, b, c, d = counts[0], counts[1], counts[2], counts[3]
        for bins in found.reshape(-1).view(np.uint64):
            a[np.uint16(bins)] += 1
            b[np.uint16(bins >> np.uint64(16))] += 1
            c[np.uint16(bins >> np.uint64(32))] += 1
            d[np.uint16(bins >> np.uint64(48))] += 1
        return
    for each in range(len(counts)):
        for member in range(len(found)):
            counts[each, found[member, each]] += 1


@cached
def add(
    values: np.ndarray, good: np.ndarray, counts: np.ndarray, spans: np.ndarray, sums: np.ndarray
) -> None:
    """Count the `good` members of values[member, series]. `sums` gets the sum over GROUP."""
    members, series = values.shape
    low, high, part = np.full(series, np.inf), np.full(series, -np.inf), np.zeros(series)
    for group in range(0, members, GROUP):
        for member in range(group, min(group + GROUP, members)):
            if good[member]:
                row = values[member]
                for each in range(series):
                    low[each] = row[each] if row[each] < low[each] else low[each]
                    high[each] = row[each] if row[each] > high[each] else high[each]
                    part[each] += row[each] * (1 / GROUP)
        for each in range(series):
            _add_exactly(sums[each], part[each])
            part[each] = 0.0
    if not good.any():
        return
    floors, shifts, origins = np.empty((3, series), np.int64)
    for each in range(series):
        floors[each], shifts[each], first = _widen(counts[each], spans[each], low[each], high[each])
        origins[each] = first << shifts[each]
    # Bins are found along rows, which vectorises, and counted down columns.
    fours = -(-series // _TOGETHER)
    bins, kept = np.zeros(fours * _TOGETHER, np.uint16), 0
    found = np.empty((fours, members + 8), np.uint64)  # the spare 8 keep the rows in different cache sets
    packed = bins.view(np.uint64)
    for chosen in np.flatnonzero(good):
        row = values[chosen].view(np.int64)
        for each in range(series):
            bins[each] = np.uint64(_key(row[each], floors[each]) - origins[each]) >> np.uint64(shifts[each])
        for four in range(fours):
            found[four, kept] = packed[four]
        kept += 1
    for four in range(fours):
        columns = found[four, :kept].view(np.uint16).reshape(kept, _TOGETHER)
        _count(columns, counts[four * _TOGETHER : (four + 1) * _TOGETHER])


@cached
def merge(counts: np.ndarray, spans: np.ndarray, more: np.ndarray, more_spans: np.ndarray) -> None:
    for each in range(len(counts)):
        low, high = more_spans[each, 0], more_spans[each, 1]
        if low <= high:
            _pour(more[each], low, high, counts[each], _widen(counts[each], spans[each], low, high))


@helper
def _ranked(counts: np.ndarray, low: float, high: float, rank: int, total: int) -> float:
    """The value of this rank, taking each bin's members to be evenly spread over it."""
    if rank == 0 or rank == total - 1:
        return low if rank == 0 else high
    floor, shift, first = bins_between(low, high)
    index = 0
    while rank >= counts[index]:
        rank -= counts[index]
        index += 1
    start = max((first + index) << shift, _key(_bits(low), floor))
    stop = min(((first + index + 1) << shift) - 1, _key(_bits(high), floor))
    key = start + int((stop - start) * ((rank + 0.5) / counts[index]))
    size = np.int64(abs(key) + floor).view(np.float64) if start else 0.0
    return min(max(size if key >= 0 else -size, low), high)


@cached
def quantiles(counts: np.ndarray, spans: np.ndarray, levels: np.ndarray, out: np.ndarray) -> None:
    """out[level, series], between neighbouring ranks as NumPy does it."""
    for each in range(len(counts)):
        total = counts[each].sum()
        for index in range(len(levels) if total else 0):
            place = levels[index] * (total - 1)
            below = _ranked(counts[each], spans[each, 0], spans[each, 1], int(place), total)
            above = _ranked(
                counts[each], spans[each, 0], spans[each, 1], min(int(place) + 1, total - 1), total
            )
            out[index, each] = below + (above - below) * (place - int(place))
