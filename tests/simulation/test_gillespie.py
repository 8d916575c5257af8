"""Individuals and random events, against exact probabilities."""

import numpy as np
import pytest
from scipy import integrate, stats

import cafetal
from tests.helpers import assert_same_values

RUNS = 20_000
GILLESPIE = {"solver": {"method": "gillespie"}, "seed": 1}


def assert_shares(counts, right):
    shares, right = np.asarray(counts) / np.sum(counts), np.asarray(right)
    assert (abs(shares - right) <= 4 * np.sqrt(right * (1 - right) / np.sum(counts))).all(), shares


def assert_poisson(counts, mean):
    counts = np.asarray(counts)
    cuts = np.unique(stats.poisson.ppf([0.05, 0.25, 0.5, 0.75, 0.95], mean))
    right = np.diff([0, *stats.poisson.cdf(cuts, mean), 1])
    assert_shares(np.bincount(np.searchsorted(cuts, counts), minlength=len(right)), right)
    assert counts.mean() == pytest.approx(mean, abs=4 * np.sqrt(mean / counts.size))


def new_cases(S0, I0):
    parameters = {"S0": S0, "I0": I0, "alpha": 0.25, "beta": 0.5 / (S0 + I0)}
    study = {"model": "sir", "members": RUNS, "parameters": parameters, "time": {"end": 1000}, **GILLESPIE}
    return S0 - cafetal.run(study | {"output": {"summaries": ["S_final"]}}).S_final.values.astype(int)


def test_the_markov_epidemic():
    right = [0.375, 0.1147959184, 0.0829081633, 0.0888061224, 0.1264268973, 0.2120628986]
    assert_shares(np.bincount(new_cases(5, 1)), right)
    assert_shares(np.bincount(new_cases(999, 1) >= 100), [0.5020654625, 0.4979345375])
    many = new_cases(990, 10)
    assert many.mean() == pytest.approx(786.560839, abs=4 * 39.31441 / RUNS**0.5)
    assert many.std() == pytest.approx(39.31441, rel=0.15)  # it rests on the 20 or so runs that die out


COLONY = {
    "parameters": {"birth": 0.3, "death": 0.2, "first": 3, "toll": 0},
    "states": {"n": {"initial": "first"}},
    "flows": {
        "births": {"to": "n", "rate": "birth * n"},
        "deaths": {"from": "n", "rate": "death * n + toll"},
    },
    "time": {"end": 10},
}


def test_a_founding_colony_as_individuals_and_as_an_equation():
    ds = cafetal.run({"model": COLONY, "members": RUNS, **GILLESPIE})
    assert_shares(np.bincount(ds.n_final > 0), [0.1740691124, 0.8259308876])
    assert ds.n_final.var() == pytest.approx(70.06161406, rel=0.07)
    spread = np.sqrt(15 * np.exp(0.1 * ds.time) * np.expm1(0.1 * ds.time) / RUNS)
    assert (abs(ds.n_ensemble_mean - 3 * np.exp(0.1 * ds.time)) <= 4 * spread).all()
    assert (ds.n_max >= ds.n.max("time")).all() and (ds.n_final == ds.n[:, -1]).all()
    assert cafetal.run({"model": COLONY}).n_final == pytest.approx(3 * np.e, rel=1e-8)


def test_a_run_depends_on_the_seed_and_its_index_alone():
    study = {"model": COLONY, "members": 101, **GILLESPIE}
    ds = cafetal.run(study)
    assert_same_values(ds, cafetal.run(study | {"batch_size": 7}, workers=2))
    np.testing.assert_array_equal(cafetal.run(study | {"only": [77]}).n[0], ds.n[77])
    coarse = cafetal.run(study | {"members": 12, "time": {"save_every": 5}, "parameters": {"first": [3, 9]}})
    np.testing.assert_array_equal(coarse.n_final[0], ds.n_final[:12])
    assert ds.n_final[:8].values.tolist() == [28, 14, 9, 6, 0, 0, 17, 0]  # a seed's runs never change
    assert not ds.n_final.equals(cafetal.run(study | {"seed": 2}).n_final)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"parameters": {"birth": -0.1}}, "bad_rate"),
        ({"parameters": {"birth": 0, "toll": 50}}, "negative"),
        ({"parameters": {"first": [2.5, 3]}}, "fractional"),
        (
            {"parameters": {"birth": 9, "first": 99}, "solver": {"method": "gillespie", "max_steps": 999}},
            "too_many_events",
        ),
    ],
)
def test_what_cannot_be_is_a_status(changes, status):
    with pytest.warns(cafetal.ResultWarning, match=status):
        ds = cafetal.run({"model": COLONY, "members": 5, **GILLESPIE, **changes})
    assert np.isnan(ds.n_final[0]).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"first": 2.5}}, 'states.n.initial = "first": with this method it must be a whole'),
        ({"model": "logistic"}, r'"gillespie" needs a model with \[flows\]'),
        ({"model": COLONY | {"states": {"n": {"initial": 1, "rate": "-n"}}}}, 'states.n.rate = "-n"'),
        ({"solver": {"method": "gillespie", "step": 1}}, "solver.step: .* has no use for it"),
        ({"terms": {"late": "n * t"}, "output": {"summaries": ["late_max"]}}, "only at events"),
    ],
)
def test_what_gillespie_cannot_do_is_refused(changes, message):
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.run({"model": COLONY, **GILLESPIE, **changes})


ARRIVALS = {
    "1 + sin(t)": 11 - np.cos(10),
    "400 * exp(-((t - 7) / 0.01) ** 2)": 4 * np.sqrt(np.pi),
    "300 if 2 < t % 3 < 2.01 else 0": 9,
    "5 * (t > 9)": 5,
    "rain": 12,
    "max(0, cos(t)) ** 1.5 / (0.1 + abs(t - 6))": integrate.quad(
        lambda t: max(0, np.cos(t)) ** 1.5 / (0.1 + abs(t - 6)), 0, 10, points=[6], limit=200
    )[0],
}


def test_rates_that_follow_time_and_inputs():
    model = {
        "inputs": {"rain": {}},
        "states": {f"n{index}": {"initial": 0} for index in range(len(ARRIVALS))},
    }
    model["flows"] = {
        f"to_{name}": {"to": name, "rate": rate} for name, rate in zip(model["states"], ARRIVALS, strict=True)
    }
    study = {
        "model": model,
        "inputs": {"rain": {"times": [0, 4, 8, 10], "values": [0, 3, 0, 0]}},
        **GILLESPIE,
    }
    ds = cafetal.run(study | {"members": RUNS, "time": {"end": 10, "save_every": 5}})
    for name, mean in zip(model["states"], ARRIVALS.values(), strict=True):
        assert_poisson(ds[f"{name}_final"], mean)
    assert_poisson(ds.n0.sel(time=5), 6 - np.cos(5))


def test_arrays_pulses_and_summaries():
    """Each plot gains individuals at its own rate. They leave for one store, which is emptied at 3."""
    model = {
        "dimensions": {"plot": 3},
        "parameters": {"inflow": {"dims": ["plot"], "default": [1, 2, 0]}},
        "states": {"n": {"dims": ["plot"], "initial": 0}, "store": {"initial": 0}},
        "flows": {
            "arrive": {"to": "n", "rate": "inflow"},
            "leave": {"from": "n", "to": "store", "rate": "n"},
        },
        "pulses": {"empty": {"when": "store >= 3", "to": "store", "size": "-store"}},
    }
    names = ["n_final", "n_mean", "n_time_reached", "store_final", "store_max", "empty_count"]
    output = {"summaries": names, "thresholds": {"n": 1}}
    ds = cafetal.run({"model": model, "members": RUNS, "time": {"end": 20}, "output": output, **GILLESPIE})
    assert_poisson(ds.n_final[:, 1], 2)
    assert_poisson(3 * ds.empty_count + ds.store_final, 3 * 19)
    np.testing.assert_allclose(ds.n_mean.mean("member"), [0.95, 1.9, 0], atol=0.012)
    assert stats.kstest(ds.n_time_reached[:, 1], "expon", (0, 0.5)).pvalue > 1e-3
    assert (ds.store_max == 3).all() and ds.n_time_reached[:, 2].isnull().all()


def test_a_rate_that_rounding_takes_below_zero():
    model = {"states": {"n": 10}, "flows": {"dies": {"from": "n", "rate": "(1 - 0.9 - 0.1) * n"}}}
    ds = cafetal.run({"model": model, "solver": {"method": "gillespie"}, "time": {"end": 10}, "seed": 1})
    assert (ds.status, ds.n_final) == (0, 10)
