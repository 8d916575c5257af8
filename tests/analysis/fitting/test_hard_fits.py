"""Fits with narrow valleys or open ends, and forecasts from changed models. Only SCHOOL is real."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import cafetal
from tests.analysis.fitting.published import SCHOOL


def positive(**defaults):
    return {name: {"default": value, "above": 0} for name, value in defaults.items()}


@pytest.mark.parametrize("bounds", [{}, {"alpha": (10, 200)}])
def test_early_growth_in_a_huge_population(bounds):
    """The right values are those of SciPy's least_squares."""
    cases = pd.DataFrame(
        {"day": range(12), "I": [40, 58, 110, 190, 300, 420, 590, 860, 1310, 2010, 2900, 4400]}
    )
    fixed = {"S0": 1.2e9, "I0": 40}
    best = cafetal.fit("sir", cases, free=["alpha", "beta"], fixed=fixed, bounds=bounds, bootstrap=0)
    assert float(best["rmse"]) == pytest.approx(38.906, abs=1e-3)
    np.testing.assert_allclose([best["alpha"], best["beta"]], [84.9, 7.11e-8], rtol=2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fit had not converged")
def test_a_flat_valley_gives_a_fit_as_good_as_the_truth():
    true = {"b1": 1.2, "b2": 0.05, "b3": 0.6, "g1": 0.7, "g2": 0.1, "g3": 0.4, "c": 4.0}
    model = {
        "parameters": {name: {"default": 0.3, "min": 1e-3, "max": 10} for name in true},
        "terms": {"new": "(b1*A + b2*B + b3*C) * S * exp(-c*(A+B+C))", "seen": "100*(A+B+C)"},
        "states": {
            "S": {"initial": 0.998, "rate": "0.03*(1-S) - new"},
            "A": {"initial": 0.002, "rate": "new - g1*A"},
            "B": {"initial": 0, "rate": "g1*A - g2*B"},
            "C": {"initial": 0, "rate": "g2*B - g3*C"},
        },
    }
    curve = cafetal.run({"model": model, "parameters": true, "time": {"end": 22, "save_every": 1}})[
        "seen"
    ].values
    seen = (curve + np.random.default_rng(2).normal(0, 0.03, 23)).round(2)
    best = cafetal.fit(model, pd.DataFrame({"day": range(23), "seen": seen}), free=list(true), bootstrap=0)
    assert best["rmse"] < np.sqrt(np.mean((seen - curve) ** 2))


def test_an_open_ended_rate_leaves_the_others_decided():
    model = {
        "parameters": positive(fast=1, slow=0.1, A0=50),
        "states": {"A": {"initial": "A0", "rate": "-fast*A"}, "B": {"initial": 0, "rate": "fast*A - slow*B"}},
    }
    t = np.arange(1, 21.0)
    y = (100 * np.exp(-0.2 * t) + np.random.default_rng(2).normal(0, 1, 20)).round(1)
    best = cafetal.fit(model, pd.DataFrame({"day": t, "B": y}), free=["fast", "slow", "A0"])
    assert 94 < best["A0_low"] < best["A0"] < best["A0_high"] < 102
    assert np.isinf(best["fast_se"]) and np.isinf(best["fast_high"])

    def squares(fast):
        def miss(z):
            return z[0] * fast / (fast - z[1]) * (np.exp(-z[1] * t) - np.exp(-fast * t)) - y

        return 2 * optimize.least_squares(miss, [100, 0.2]).cost

    assert 18 * (squares(float(best["fast_low"])) / squares(1e3) - 1) == pytest.approx(3.84, rel=0.1)
    with pytest.warns(cafetal.ResultWarning, match="fast on one side only"):
        ahead = cafetal.run({"model": model, "fit": best, "members": 100, "time": {"end": 10}})
    assert float(ahead["B_final"].mean()) == pytest.approx(100 * np.exp(-2), rel=0.05)


def test_weekly_new_cases_on_dates_start_a_week_before_the_first():
    model = {
        "parameters": positive(b=0.5, N=500, I0=1),
        "terms": {"cases": "S(t-7) - S"},
        "states": {
            "S": {"initial": "N", "rate": "-b*S*I/N"},
            "I": {"initial": "I0", "rate": "b*S*I/N - 0.2*I"},
        },
    }
    weeks = pd.date_range("2024-01-07", periods=8, freq="7D")
    data = pd.DataFrame({"date": weeks, "cases": [3, 9, 25, 58, 80, 51, 22, 7]})
    options = {"free": ["b", "N", "I0"], "errors": "poisson", "bootstrap": 0, "starts": 256}
    found, told = (cafetal.fit(model, data, start=start, **options) for start in (None, "2023-12-31"))
    assert found["b"] == told["b"] and "time 0 is 2023-12-31" in found.fit_findings
    with pytest.raises(
        cafetal.InputError, match="at time 0 the model always gives 0.*earlier time 0 with --start"
    ):
        cafetal.fit(model, data, start="2024-01-07", **options)


def school(first="I0", recovery="g*I", **more):
    return {
        "parameters": positive(b=1.5, g=0.5, I0=1),
        "states": {"S": {"initial": 762}, "I": {"initial": first}},
        "flows": {
            "catch": {"from": "S", "to": "I", "rate": "b*S*I/763"},
            "mend": {"from": "I", "rate": recovery},
        },
        **more,
    }


def test_a_fit_serves_a_model_that_keeps_its_equations():
    best = cafetal.fit(school(), SCHOOL, free=["b", "g", "I0"], errors="negative_binomial", bootstrap=50)
    study = {"fit": best, "members": 10, "time": {"end": 14}, "seed": 1}
    individuals = cafetal.run(study | {"model": school("ceil(I0)"), "solver": {"method": "gillespie"}})
    assert (individuals["I"].isel(time=0) == np.ceil(individuals["I0"])).all()
    more = {"terms": {"cost": "3 * I"}, "pulses": {"jab": {"to": "S", "time": 2, "size": "-0.5 * S"}}}
    plain, jabbed = (cafetal.run(study | {"model": school(**each)}) for each in ({}, more))
    assert (jabbed["I_max"] < plain["I_max"]).all()
    for other in (school(recovery="2*g*I"), school("2*I0")):
        with pytest.raises(cafetal.InputError, match="equations are not those"):
            cafetal.run(study | {"model": other})
