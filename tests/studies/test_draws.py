"""Further distributions, correlations, a study's own terms, and labelled arrays as numbers."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import cafetal
from cafetal.api.planning import make_plan
from cafetal.api.sources import find_study
from cafetal.studies.distributions import parse
from cafetal.studies.study import plain
from tests.helpers import assert_same_values, one_state

MODEL = one_state("-u", parameters=dict.fromkeys("abc", 1))
SHARES = np.array([1e-12, 0.01, 0.3, 0.5, 0.9, 1 - 1e-9])
UNIT = {"uniform": [0, 1]}


def population(parameters, members=20_000, **keys):
    study = {"model": MODEL, "members": members, "seed": 1, "parameters": parameters, **keys}
    return make_plan(find_study(study)).population


def drawn(parameters, members=20_000, **keys):
    return population(parameters, members, **keys).values(0, members)


@pytest.mark.parametrize("kind", ["beta", "gamma", "weibull"])
@settings(max_examples=25, deadline=None, derandomize=True)
@given(a=st.floats(0.3, 30), b=st.floats(0.7, 30))
def test_quantiles_invert_the_distribution_function(kind, a, b):
    theirs = {"beta": stats.beta(a, b), "gamma": stats.gamma(a, 0, b), "weibull": stats.weibull_min(a, 0, b)}[
        kind
    ]
    np.testing.assert_allclose(theirs.cdf(parse("x", {kind: [a, b]}).at(SHARES)), SHARES, rtol=1e-9)
    low, high = theirs.ppf([0.2, 0.7]).tolist()
    for form in ({kind: [a, b]}, plain(theirs)):
        cut = parse("x", {**form, "min": low, "max": high})
        np.testing.assert_allclose(theirs.cdf(cut.at(SHARES)), 0.2 + 0.5 * SHARES, rtol=1e-9)


def test_means_are_the_textbooks():
    values = drawn({"a": {"beta": [2, 5]}, "b": {"gamma": [3, 2]}, "c": {"weibull": [2, 4]}}, sampler="latin")
    np.testing.assert_allclose([values[name].mean() for name in "abc"], [2 / 7, 6, 2 * np.pi**0.5], rtol=1e-4)


def test_rounding_puts_no_draw_on_a_bound():
    ends = np.array([2.0**-53, 1 - 2.0**-53])
    low, high = parse("x", {"beta": [0.01, 0.01]}).at(ends)
    assert 0 < low < high < 1
    assert parse("x", {"gamma": [0.001, 1]}).at(ends)[0] > 0


@pytest.mark.parametrize(
    "frozen",
    [stats.norm(), stats.lognorm(0.5, 1, 2), stats.nbinom(5, p=0.3, loc=1), stats.truncnorm(a=-1, b=2)],
)
def test_a_frozen_distribution_gives_its_own_quantiles(frozen):
    np.testing.assert_array_equal(drawn({"a": frozen}, 50)["a"], frozen.ppf(drawn({"a": UNIT}, 50)["a"]))


def test_a_result_with_a_frozen_distribution_runs_again(tmp_path):
    parameters = {"alpha": stats.gamma(np.float64(2), scale=0.1), "S_inf": {"uniform": [10, 300]}}
    study = {"model": "sir", "members": 9, "parameters": parameters, "correlations": {"alpha, S_inf": -0.6}}
    with cafetal.run(study | {"output": {"summaries": ["I_max", "S_final"]}}, tmp_path / "a.nc") as first:
        assert json.loads(first.study)["parameters"]["alpha"] == {"scipy": "gamma", "a": 2, "scale": 0.1}
        assert_same_values(cafetal.run(tmp_path / "a.nc"), first)


@pytest.mark.parametrize("sampler", ["random", "latin", "sobol"])
def test_rank_correlations_hold_and_distributions_stay(sampler):
    parameters = {"a": UNIT, "b": {"gamma": [0.5, 2]}, "c": {"normal": [3, 1]}}
    values = drawn(parameters, sampler=sampler, correlations={"b, a": -0.6, "b,c": 0.7})
    ranks = stats.spearmanr(np.transpose([values[name] for name in "abc"])).statistic
    np.testing.assert_allclose(ranks, [[1, -0.6, 0], [-0.6, 1, 0.7], [0, 0.7, 1]], atol=0.015)
    assert stats.kstest(values["b"], stats.gamma(0.5, scale=2).cdf).pvalue > 0.001
    assert stats.kstest(values["c"], stats.norm(3).cdf).pvalue > 0.001
    np.testing.assert_array_equal(values["a"], drawn(parameters, sampler=sampler)["a"])


def test_perfect_correlations_and_members_drawn_alone():
    members = population(dict.fromkeys("abc", UNIT), correlations={"a,b": -1, "a,c": 0.5, "b,c": -0.5})
    values = members.values(0, 100)
    np.testing.assert_allclose(values["b"], 1 - values["a"])
    assert members.values(37, 38)["c"] == values["c"][37]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"a": {"beta": [0, 1]}}, r"parameters.a.beta: both of \[a, b\] must be above 0"),
        ({"a": {"gamma": [2]}}, r"write gamma = \[shape, scale\]"),
        ({"a": {"beta": [2, 2], "min": 5, "max": 9}}, "leave almost none"),
        ({"a": {"uniform": [0, 1], "min": 0.5}}, "bounds of its own"),
        ({"a": {"scipy": "gama", "a": 1}}, 'Did you mean "gamma"'),
        ({"a": {"scipy": "kstest"}}, "has no distribution"),
        ({"a": {"scipy": "gamma"}}, "needs a too"),
        ({"a": {"scipy": "gamma", "a": 1, "scal": 2}}, 'Did you mean "scale"'),
        ({"a": {"scipy": "poisson", "mu": 1, "min": 2}}, "whole numbers"),
        ({"a": stats.gamma(-1)}, "gamma is not defined for a = -1"),
        ({"a": stats.norm([1, 2])}, "parameters.a.loc: .* is not a number"),
        ({"a": stats.norm}, "parameters.a: give one of the named distributions"),
        ({"a": stats.rv_histogram(([1], [0, 1]), name="norm")()}, "put its draws in a table"),
        ({"a": stats.multivariate_normal([0, 0])}, "put its draws in a table"),
        ({"a": 1, "correlations": {"a, b": 0.5}}, '"a" has no distribution'),
        ({"correlations": {"a": 0.5}}, "name two different"),
        ({"correlations": {"a, b": 1.5}}, "less than or equal to 1"),
        ({"correlations": {"a, b": 0.5, "b, a": 0.5}}, "twice"),
        ({"correlations": {"a, b": 0.9, "b, c": 0.9}}, "a, b, c cannot all hold"),
        ({"correlations": {"a, b": 1, "b, c": 0.1}}, "cannot all hold"),
        ({"correlations": {"a, b": 0.5}, "analysis": "sensitivity"}, "needs independent"),
        ({"terms": {"u": "a"}}, r"terms.u: that name is already used in \[states\]"),
        ({"terms": {"x": "uu / 2"}}, 'terms.x = "uu / 2": nothing is named'),
    ],
)
def test_bad_input_is_refused(keys, message):
    others = {key: value for key, value in keys.items() if key != "a"}
    with pytest.raises(cafetal.InputError, match=message):
        population({"a": keys.get("a", UNIT), "b": UNIT, "c": UNIT}, 64, **others)


def test_a_study_adds_terms_but_replaces_none(tmp_path):
    terms = {"share": "I / N", "R0": {"value": "beta * S0 / alpha", "doc": "reproduction number"}}
    study = {"model": "sir", "terms": terms, "output": {"summaries": ["share_max", "I_max"]}}
    with cafetal.run(study, tmp_path / "a.nc") as result:
        np.testing.assert_allclose(result.share_max, result.I_max / 1000)
        np.testing.assert_allclose(result.R0, 999 * np.log(9.99) / 900)
        assert_same_values(cafetal.run(tmp_path / "a.nc"), result)
    with pytest.raises(cafetal.InputError, match="terms.N: the model has a term of that name"):
        cafetal.run(study | {"terms": {"N": "5"}})


def test_series_and_data_arrays_are_taken_as_numbers():
    def study(number, listed):
        return {
            "model": cafetal.Model(**one_state("-u", number(2), dict.fromkeys("abc", number(1.5)))),
            "members": number(3),
            "seed": number(1),
            "parameters": {"a": number(0.5), "b": listed([1, 2]), "c": {"uniform": [number(0), number(1)]}},
            "time": {"end": number(5.0), "save_at": listed([1.0, 2.0])},
            "solver": {"tolerance": number(1e-6)},
            "output": {
                "trajectories": ["u"],
                "quantiles": listed([0.1, 0.9]),
                "thresholds": {"u": number(1)},
            },
        }

    wanted = make_plan(find_study(study(lambda value: value, list))).recipe.study
    for number, listed in ((xr.DataArray, pd.Series), (np.array, xr.DataArray), (xr.DataArray, pd.Index)):
        assert make_plan(find_study(study(number, listed))).recipe.study == wanted
    row = pd.DataFrame({"a": [1.0, 2.0], "b": [3.0, 4.0]}).iloc[1]
    assert cafetal.Study(model=MODEL, parameters=row).parameters == {"a": 2, "b": 4}
    days = pd.Series(pd.to_datetime(["2024-03-01", "2024-04-01"]))
    assert (plain(days), plain(xr.DataArray(days)[1])) == (["2024-03-01", "2024-04-01"], "2024-04-01")
