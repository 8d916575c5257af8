"""The loops behind a statistic of very many members. None depends on the order of its values.

The bins are those of `histogram`, but each also keeps its least and greatest value. A value that many
members share, such as a whole number, is then given back exactly.
"""

import numpy as np

from cafetal.kernels import histogram
from cafetal.kernels.codegen.jit import cached

#: A float's 53 digits are cut into three limbs of this many bits, so that sums of their products fit.
LIMB = 18
EXPONENTS = 2048
#: For each exponent: two parts of the sum, then five of the sum of squares.
PARTS = 7
#: The most values whose sums one table can hold.
MOST_AT_ONCE = 2**24


@cached
def add(values: np.ndarray, low: float, high: float, counts: np.ndarray, ends: np.ndarray) -> None:
    """Count finite values in the bins of a histogram from `low` to `high`."""
    bins = histogram.bins_between(low, high)
    for each in values:
        value = each + 0.0  # -0.0 + 0.0 is 0.0
        index = histogram.bin_of(value, bins)
        counts[index] += 1
        ends[index, 0] = value if value < ends[index, 0] else ends[index, 0]
        ends[index, 1] = value if value > ends[index, 1] else ends[index, 1]


@cached
def pour(
    more: np.ndarray, more_ends: np.ndarray, low: float, high: float, counts: np.ndarray, ends: np.ndarray
) -> None:
    """Add the bins of another histogram, whose range is no wider."""
    bins = histogram.bins_between(low, high)
    for each in range(len(more)):
        if more[each]:
            index = histogram.bin_of(more_ends[each, 0], bins)
            counts[index] += more[each]
            ends[index, 0] = min(ends[index, 0], more_ends[each, 0])
            ends[index, 1] = max(ends[index, 1], more_ends[each, 1])


@cached
def add_powers(values: np.ndarray, table: np.ndarray) -> None:
    """Add each value's digits, and their square, to table[exponent, part], with no rounding."""
    mask = 2**LIMB - 1
    for bits in values.view(np.int64):
        exponent = np.uint64((bits >> 52) & (EXPONENTS - 1))
        digits = (bits & (2**52 - 1)) + (2**52 if exponent else 0)
        last, middle, first = digits & mask, (digits >> LIMB) & mask, digits >> 2 * LIMB
        sign = (bits >> 63) | 1
        table[exponent, 0] += sign * last
        table[exponent, 1] += sign * (digits >> LIMB)
        table[exponent, 2] += last * last
        table[exponent, 3] += 2 * last * middle
        table[exponent, 4] += 2 * last * first + middle * middle
        table[exponent, 5] += 2 * middle * first
        table[exponent, 6] += first * first
