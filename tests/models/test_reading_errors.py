"""Each family of errors against SciPy's distribution."""

import numpy as np
import pytest
from scipy import stats

from cafetal.models.reading_errors import FAMILIES

CASES = [
    ("normal", 3.0, 2.0, stats.norm(3, 2)),
    ("lognormal", 3.0, 0.5, stats.lognorm(0.5, scale=3)),
    ("poisson", 3.5, 1.0, stats.poisson(3.5)),
    ("poisson", 0.0, 1.0, stats.poisson(0)),
    ("negative_binomial", 3.5, 0.7, stats.nbinom(0.7, 0.7 / 4.2)),
    ("negative_binomial", -0.0, 0.7, stats.poisson(0)),
    ("negative_binomial", 3.5, 1e14, stats.poisson(3.5)),
    ("binomial", 0.3, 9.0, stats.binom(9, 0.3)),
]


@pytest.mark.parametrize(("name", "mean", "parameter", "law"), CASES)
def test_densities_and_draws(name, mean, parameter, law):
    family, readings = FAMILIES[name], np.arange(12.0)
    exact = law.logpmf(readings) if family.counts else law.logpdf(readings)
    np.testing.assert_allclose(
        family.log_density(readings, np.array(mean), np.array(parameter)), exact, 1e-10
    )
    drawn = family.draw(np.random.default_rng(1), np.full(40_000, mean), np.array(parameter))
    np.testing.assert_allclose((drawn[:, None] <= readings).mean(axis=0), law.cdf(readings), atol=0.01)


@pytest.mark.parametrize(
    ("name", "mean", "parameter"),
    [
        ("normal", 1, 0),
        ("normal", np.nan, 1),
        ("poisson", -1, 1),
        ("binomial", 1.1, 5),
        ("binomial", 0.5, 2.5),
    ],
)
def test_invalid_arguments_give_nan(name, mean, parameter):
    family, arguments = FAMILIES[name], (np.array([mean], float), np.array([parameter], float))
    assert np.isnan(family.log_density(np.ones(1), *arguments))
    assert np.isnan(family.draw(np.random.default_rng(1), *arguments))
