"""Means, spreads and quantiles of a statistic, against exact fractions and NumPy."""

import math
import statistics
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cafetal.ensembles.measures import Held, Sketch, exact

LEVELS = np.array([0, 0.05, 0.5, 0.9, 1])
VALUES = st.lists(
    st.one_of(
        st.floats(-1e300, 1e300), st.floats(0, 10), st.sampled_from([np.nan, np.inf, -np.inf, -0.0, 1.0])
    ),
    min_size=1,
    max_size=60,
).map(np.array)
quick = settings(max_examples=80, deadline=None, derandomize=True)


def reduced(kind, values, cuts=(), order=lambda parts: parts):
    edges = sorted({0, *(cut for cut in cuts if cut < len(values)), len(values)})
    whole = kind()
    for first, stop in order(list(zip(edges, edges[1:], strict=False))):
        part = kind()
        part.add(first, values[first:stop])
        whole.merge(kind.unpacked(part.packed()))
    return whole.finished(LEVELS)


@pytest.mark.parametrize("kind", [Held, Sketch])
@quick
@given(values=VALUES, cuts=st.lists(st.integers(0, 60)), random=st.randoms())
def test_any_split_in_any_order_gives_the_same_bits(kind, values, cuts, random):
    split = reduced(kind, values, cuts, lambda parts: random.sample(parts, len(parts)))
    for ours, theirs in zip(split, reduced(kind, values), strict=True):
        assert ours.tobytes() == theirs.tobytes()


@pytest.mark.parametrize("kind", [Held, Sketch])
@quick
@given(values=VALUES)
def test_measures_agree_with_exact_arithmetic(kind, values):
    found, known = reduced(kind, values), values[np.isfinite(values)]
    assert found.count == len(known)
    if not len(known):
        assert np.isnan([found.mean, found.sd, found.se, found.least, found.greatest]).all()
        assert np.isnan(found.quantile).all() == np.isnan(values).all()
        assert found.least_member == found.greatest_member == -1
        return
    rounding = 1e-14 * np.abs(known).max() + 5e-324 if kind is Held else 0
    assert abs(found.mean - float(sum(map(Fraction, known)) / len(known))) <= rounding
    sd = statistics.stdev(known.tolist()) if len(known) > 1 else np.nan
    np.testing.assert_allclose(found.sd, sd, rtol=1e-14, atol=rounding + 5e-324)
    np.testing.assert_allclose(found.se, found.sd / math.sqrt(len(known)))
    assert (found.least, found.greatest) == (known.min(), known.max())
    assert found.least_member == np.flatnonzero(values == known.min())[0]
    assert found.greatest_member == np.flatnonzero(values == known.max())[0]


@pytest.mark.parametrize("kind", [Held, Sketch])
def test_a_small_spread_about_a_large_mean_is_not_lost(kind):
    noise = np.random.default_rng(1).integers(-1000, 1000, 50_000) / 1024
    np.testing.assert_allclose(reduced(kind, 2.0**40 + noise).sd, noise.std(ddof=1), rtol=1e-6)
    assert reduced(kind, np.full(999, 0.1)).sd == 0


@pytest.mark.parametrize("draw", ["normal", "lognormal", "standard_cauchy"])
def test_quantiles_of_a_sketch_are_near_those_of_sorting(draw):
    values = getattr(np.random.default_rng(2), draw)(size=200_000)
    wanted = np.quantile(values, LEVELS)
    np.testing.assert_allclose(exact(values[None], LEVELS).quantile[0], wanted, rtol=1e-13)
    np.testing.assert_allclose(reduced(Sketch, values, [70_000]).quantile[0], wanted, rtol=1 / 32)


def test_a_value_that_many_members_share_is_given_exactly():
    counts = np.random.default_rng(3).poisson(7, 200_000).astype(float)
    np.testing.assert_array_equal(reduced(Sketch, counts).quantile[0], np.quantile(counts, LEVELS))


@pytest.mark.parametrize("kind", [Held, Sketch])
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([3, np.inf, 1, np.nan, 2, np.inf], [1, 1.2, 3, np.inf, np.inf]),
        ([np.inf, 1, 2, np.inf], [1, 1.15, np.inf, np.inf, np.inf]),
        ([-np.inf, 4, -np.inf, 2, 1], [-np.inf, -np.inf, 1, 3.2, 4]),
        ([np.inf, 7], [7, np.inf, np.inf, np.inf, np.inf]),
        ([np.inf, np.nan], [np.inf] * 5),
    ],
)
def test_infinite_values_keep_their_rank(kind, values, expected):
    np.testing.assert_allclose(reduced(kind, np.array(values), [1, 3]).quantile[0], expected)
