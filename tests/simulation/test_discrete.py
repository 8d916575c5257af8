"""Discrete time and its draws, against plain loops and SciPy's distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cafetal
from tests.helpers import assert_same_values


def one_state(following, initial=0, **tables):
    return {"states": {"u": {"initial": initial, "next": following}}, **tables}


def test_rickers_two_cycle():
    names = ["u_max", "u_tmax", "u_mean", "u_time_above", "u_time_reached"]
    output = {"summaries": names, "trajectories": ["u"], "thresholds": {"u": 100}}
    model = one_state("u * exp(2.2 * (1 - u / 100))", 10)
    ds = cafetal.run({"model": model, "time": {"end": 200}, "output": output})
    u = ds.u.values
    np.testing.assert_allclose(u[[5, 199, 200]], [57.33996876, 49.70594251, 150.2940575], rtol=1e-9)
    right = [u.max(), u.argmax(), u[:-1].mean(), (u[:-1] > 100).sum(), (u >= 100).argmax()]
    assert [ds[name] for name in names] == pytest.approx(right, rel=1e-13)


def test_daily_cohorts():
    infectious = " + ".join(f"n(t - {lag})" for lag in range(5, 25))
    states = {"n": {"initial": 1, "history": 0, "next": "new"}, "H": {"initial": 999, "next": "H - new"}}
    ds = cafetal.run({"model": {"terms": {"new": f"0.3 * H / 1000 * ({infectious})"}, "states": states}})
    np.testing.assert_allclose(ds.H.sel(time=[6, 30, 60]), [998.7003, 962.7710064, 190.3311610], rtol=1e-9)


@given(st.lists(st.integers(0, 45), min_size=1, max_size=20, unique=True))
def test_lags_arrays_inputs_and_pulses_against_a_plain_loop(lags):
    model = {
        "dimensions": {"plot": 2},
        "parameters": {"lag": 1, "M": {"dims": ["plot", "plot"], "default": [[0, 0.5], [0.25, 0.1]]}},
        "inputs": {"rain": {}},
        "states": {
            "u": {
                "dims": ["plot"],
                "initial": [1, 2],
                "history": "-t",
                "next": "M @ u(t - lag) + rain + (t == 3)",
            }
        },
        "pulses": {
            "add": {"to": "u", "time": 5, "size": 7},
            "cut": {"when": "u[0] > 9", "to": "u", "size": "-u / 2", "time": 0, "every": 2},
        },
    }
    inputs = {"rain": {"times": [0, 40], "values": [0, 4]}}
    ds = cafetal.run({"model": model, "parameters": {"lag": lags}, "inputs": inputs, "time": {"end": 40}})
    for lag, got in zip(lags, ds.u.values, strict=True):
        u = [np.array([1.0, 2.0])]
        for t in range(41):
            u[t] = u[t] + 7 * (t == 5)
            u[t] = u[t] / (2 if t % 2 == 0 and u[t][0] > 9 else 1)
            then = u[t - lag] if t >= lag else np.full(2, lag - t)
            u.append([[0, 0.5], [0.25, 0.1]] @ then + t / 10 + (t == 3))
        np.testing.assert_allclose(got.T, u[:-1], rtol=1e-12)


def test_saved_values_are_those_after_pulses_and_peaks_have_their_causes():
    pulses = {"cut": {"when": "u > 10", "to": "u", "size": "1 - u"}, "add": {"to": "u", "time": 6, "size": 1}}
    model = one_state("2 * u", 1, inputs={"rain": {}}, terms={"wet": "rain * u"}, pulses=pulses)
    rain = {"times": [0, 3, 4, 9], "values": [1, 0, 1, 1], "interpolate": "step"}
    output = {"summaries": ["u_max", "wet_max", "cut_count", "cut_first"], "trajectories": ["u", "wet"]}
    ds = cafetal.run({"model": model, "inputs": {"rain": rain}, "time": {"end": 9}, "output": output})
    assert ds.u.values.tolist() == [1, 2, 4, 8, 1, 2, 5, 10, 1, 2]
    assert [ds[name] for name in output["summaries"]] == [20, 20, 2, 4]


CHAIN_BINOMIAL = {
    "terms": {"new": "binomial(S, 1 - 0.7 ** I)"},
    "states": {"S": {"initial": 4, "next": "S - new"}, "I": {"initial": 1, "next": "new"}},
    "time": {"end": 6},
}


def test_the_chain_binomial_epidemic():
    study = {"model": CHAIN_BINOMIAL, "members": 50_000, "seed": 1}
    ds = cafetal.run(study)
    right = np.array([0.2401, 0.1411788, 0.152473104, 0.2099876184, 0.2562604776])
    shares = np.bincount(4 - ds.S_final.values.astype(int)) / 50_000
    assert (abs(shares - right) < 4 * np.sqrt(right * (1 - right) / 50_000)).all()
    np.testing.assert_array_equal(ds.new[:, :-1], ds.I[:, 1:])  # a term is drawn once a step
    assert ds.S_final[:8].values.tolist() == [1, 4, 2, 0, 1, 2, 1, 4]  # a seed's runs never change
    few = study | {"members": 99}
    assert_same_values(cafetal.run(few), cafetal.run(few | {"batch_size": 5}, workers=2))
    np.testing.assert_array_equal(cafetal.run(few | {"only": [77]}).S[0], ds.S[77])


DRAWS = {
    "binomial": "binomial(a, b)",
    "poisson": "poisson(a)",
    "normal": "normal(a, b)",
    "gamma": "gamma(a, b)",
}


def drawn(name, a, b=0, members=100):
    """A thousand draws for each member, across the elements and the steps."""
    parameters = {"a": {"dims": ["i"], "default": a}, "b": b}
    states = {"u": {"dims": ["i"], "initial": 0, "next": DRAWS[name]}}
    model = {"dimensions": {"i": 10}, "parameters": parameters, "states": states}
    return (
        cafetal.run({"model": model, "members": members, "seed": 3, "output": {"trajectories": ["u"]}})
        .u[..., 1:]
        .values
    )


@pytest.mark.parametrize(
    ("name", "a", "b"),
    [
        *(
            ("binomial", n, p)
            for n, p in [(1, 0.3), (20, 0.5), (95, 0.5), (97, 0.5), (1000, 0.94), (1e9, 2e-9)]
        ),
        *(("binomial", n, p) for n, p in [(1e6, 5e-5), (1e5, 0.37), (1e14, 0.5)]),
        *(("poisson", mean, 0) for mean in [0.01, 1, 12, 47.9, 48, 700, 1e7, 1e14]),
        ("normal", 3, 2),
        *(("gamma", shape, 2) for shape in [0.05, 0.9, 1, 7.5, 1e4, 1e12]),
    ],
)
def test_draws_follow_scipys_distributions(name, a, b):
    values = drawn(name, a, b, members=300)
    right = {
        "binomial": lambda: stats.binom(int(a), b),
        "poisson": lambda: stats.poisson(a),
        "normal": lambda: stats.norm(a, b),
        "gamma": lambda: stats.gamma(a, scale=b),
    }[name]()
    right = stats.norm(right.mean(), right.std()) if a >= 1e12 else right  # which it is, to 1e-6
    cuts = np.unique(right.ppf([1e-4, 1e-3, *np.linspace(0.01, 0.99, 50), 0.999, 0.9999]))
    cuts = cuts[right.sf(cuts) > 2e-5]
    counts = np.bincount(np.searchsorted(cuts, values.ravel()), minlength=len(cuts) + 1)
    assert stats.chisquare(counts, np.diff([0, *right.cdf(cuts), 1]) * values.size).pvalue > 1e-4
    for axis in range(3):
        first, second = (np.moveaxis(values, axis, 0)[part].ravel() for part in (slice(-1), slice(1, None)))
        assert abs(np.corrcoef(first, second)[0, 1]) < 4.5 / np.sqrt(first.size)


@pytest.mark.parametrize(
    ("name", "a", "b", "right"),
    [
        ("binomial", 7, 1, 7),
        ("binomial", 7, 0, 0),
        ("binomial", 0, 0.5, 0),
        ("poisson", 0, 0, 0),
        ("gamma", 0, 1, 0),
        ("normal", 4, 0, 4),
    ],
)
def test_draws_with_no_chance_in_them(name, a, b, right):
    assert (drawn(name, a, b, members=2) == right).all()


@pytest.mark.parametrize(
    ("name", "a", "b"),
    [
        ("binomial", 2.5, 0.5),
        ("binomial", -1, 0.5),
        ("binomial", 5, 1.01),
        ("poisson", -1, 0),
        ("poisson", 1e16, 0),
        ("normal", 0, -1),
        ("gamma", -1, 1),
    ],
)
def test_a_draw_out_of_range_fails_its_member(name, a, b):
    with pytest.warns(cafetal.ResultWarning, match="bad_draw"):
        assert np.isnan(drawn(name, a, b, members=2)).all()


def test_a_bad_draw_counts_behind_a_comparison_but_not_on_a_branch_that_is_not_taken():
    model = one_state("(poisson(a) > poisson(a)) if a > -2 else 7", parameters={"a": 0})
    with pytest.warns(cafetal.ResultWarning, match="bad_draw"):
        ds = cafetal.run({"model": model, "parameters": {"a": [-3, -1, 5]}, "seed": 1})
    assert ds.u_final[0] == 7 and np.isnan(ds.u_final[1])
    assert 0.2 < ds.u[2].mean() < 0.7  # two draws that are written alike are still two


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (
            {"model": {"states": {"u": {"initial": 0, "rate": "normal(0, 1)"}}}},
            "only a pulse, or a model in discrete time, may draw",
        ),
        (
            {"model": {"states": {"u": {"initial": 0, "next": "u"}, "v": {"initial": 0, "rate": 1}}}},
            "states.v: in discrete time",
        ),
        ({"model": one_state("new(t - 1)", terms={"new": "poisson(1)"})}, "would be drawn anew"),
        ({"model": one_state("u(t - 1.5)")}, r"the lag in u\(t - 1.5\) must be a whole number"),
        ({"model": one_state("u(t + 1)")}, "is negative"),
        ({"model": one_state("binomial(3)")}, r"write binomial\(n, p\)"),
        ({"model": one_state("u"), "time": {"end": 2.5}}, "time.end: in discrete time"),
        ({"model": one_state("u"), "time": {"save_every": 0.5}}, "must be whole numbers"),
        ({"model": one_state("u"), "solver": {"method": "rk4"}}, "is in discrete time"),
        (
            {"model": one_state("u"), "pulses": {"p": {"to": "u", "time": 0.5, "size": 1}}},
            "must be whole numbers",
        ),
        ({"model": one_state("u"), "members": 5}, "no parameter is drawn"),
    ],
)
def test_what_discrete_time_cannot_do_is_refused(study, message):
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.run(study)


@pytest.mark.filterwarnings("error::cafetal.ResultWarning")
def test_arguments_that_rounding_takes_out_of_range():
    terms = {"a": "binomial(n, p1)", "b": "binomial(n - a, p2 / (1 - p1))"}
    states = {
        "n": {"initial": 100, "next": "n - a - b"},
        "tenth": {"initial": 0, "next": "binomial(0.07 * n, 1)"},
        "rest": {"initial": 1, "next": "poisson(1 - p1 - p2) + binomial(n, 1 - p1 - p2)"},
    }
    model = {"parameters": {"p1": 0.9, "p2": "round(10 - 10 * p1) / 10"}, "terms": terms, "states": states}
    ds = cafetal.run(
        {"model": model, "members": 50, "seed": 1, "parameters": {"p1": [0.9, 1]}, "time": {"end": 1}}
    )
    assert (ds.n_final == 0).all() and (ds.tenth_final == 7).all() and (ds.rest_final == 0).all()
