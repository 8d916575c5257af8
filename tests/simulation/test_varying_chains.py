"""Chains over dimensions, chains whose rates vary, and chains as individuals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import solve_ivp

import cafetal

pytestmark = pytest.mark.filterwarnings("error::cafetal.ResultWarning")

WARMTH = np.maximum(np.random.default_rng(1).normal(1, 0.8, 61), 0)
WEATHER = {"warmth": {"times": list(range(61)), "values": WARMTH.tolist(), "interpolate": "step"}}
PLOTS = {"dimensions": {"plot": 3}, "parameters": {"work": {"dims": "plot", "default": [20, 30, 45]}}}


@pytest.mark.parametrize(("k", "solver"), [(8, {}), (8, {"step": 0.05}), (200, {})])
def test_a_cohort_on_weather_leaves_as_erlang_says_in_its_own_time(k, solver):
    """On some days there is no warmth, and the delay is infinite."""
    egg = {"k": k, "delay": "40 / warmth", "attrition": "0.02 * warmth", "cohort": 100}
    study = {"model": {"inputs": {"warmth": {}}, "chains": {"egg": egg}}, "inputs": WEATHER, "solver": solver}
    ds = cafetal.run(study | {"time": {"end": 60}})
    gathered = np.r_[0, WARMTH[:60].cumsum()]
    right = 100 * stats.gamma.sf(gathered, k, scale=40 / k) * np.exp(-0.02 * gathered)
    assert (WARMTH == 0).any()
    assert_allclose(ds.egg, right, rtol=1e-6, atol=1e-6)


def test_chains_over_plots_with_any_k_and_a_pulse():
    model = PLOTS | {"chains": {"egg": {"dims": "plot", "k": "k", "delay": "work", "cohort": "work"}}}
    model["parameters"] = model["parameters"] | {"k": {"default": 5, "integer": True}}
    pulses = {"spray": {"to": "egg", "time": 10, "size": "-0.5 * egg"}}
    ds = cafetal.run({"model": model, "parameters": {"k": [3, 7]}, "pulses": pulses, "time": {"end": 30}})
    work, k = np.array([20, 30, 45]), np.array([[3], [7]])
    assert_allclose(ds.egg_final, 0.5 * work * stats.gamma.sf(30, k, scale=work / k), rtol=1e-6)
    right = 0.5 * work * stats.gamma.pdf(20, k, scale=work / k)
    assert_allclose(ds.egg_outflow.sel(time=20), right, rtol=1e-6)


def test_a_delay_and_deaths_that_follow_the_states_match_scipy():
    larva = {"k": 6, "delay": "10 + 0.02 * larva", "attrition": "0.001 * adults", "inflow": "0.8 * adults"}
    model = {
        "chains": {"larva": larva},
        "states": {"adults": {"initial": 20, "rate": "larva_outflow - 0.1 * adults"}},
    }
    ds = cafetal.run({"model": model, "time": {"end": 80}})

    def rates(_, y):
        onward = 6 / (10 + 0.02 * y[:6].sum()) * y[:6]
        return np.r_[np.r_[0.8 * y[6], onward[:-1]] - onward - 0.001 * y[6] * y[:6], onward[-1] - 0.1 * y[6]]

    right = solve_ivp(rates, (0, 80), [0] * 6 + [20], "DOP853", ds.time.values, rtol=1e-12, atol=1e-12).y
    assert_allclose(ds.adults, right[6], rtol=1e-6)
    assert_allclose(ds.larva, right[:6].sum(0), rtol=1e-6)


def test_stages_of_fixed_duration_over_plots_are_those_of_each_plot():
    def stages(**shape):
        return {
            "egg": {"delay": 6, "cohort": "work", "inflow": "0.3 * adult", **shape},
            "adult": {"delay": 10, "inflow": "0.5 * egg_outflow", "attrition": "0.002 * adult", **shape},
        }

    study = {"time": {"end": 40}, "pulses": {"spray": {"to": "egg", "time": 9.5, "size": "-0.7 * egg"}}}
    together = cafetal.run(study | {"model": PLOTS | {"chains": stages(dims="plot")}})
    apart = cafetal.run(
        study
        | {"model": {"parameters": {"work": 1}, "chains": stages()}, "parameters": {"work": [20, 30, 45]}}
    )
    assert_allclose(together.adult, apart.adult, rtol=1e-6, atol=1e-7)
    assert_array_equal(together.adult.sel(time=5), 0)


def test_a_stability_scan_takes_a_chain_over_plots_with_deaths_that_vary():
    young = {"dims": "plot", "k": 1, "delay": "work", "inflow": 2, "attrition": "0.01 * young", "guess": 10}
    ds = cafetal.run({"model": PLOTS | {"chains": {"young": young}}, "analysis": "stability"})
    speed = 1 / np.array([20, 30, 45])
    assert_allclose(ds.young_eq, (np.sqrt(speed**2 + 0.08) - speed) / 0.02, rtol=1e-9)
    assert ds.growth_rate == pytest.approx(-np.sqrt(speed[-1] ** 2 + 0.08), rel=1e-9)


LIFE = {
    "parameters": {"k": {"default": 4, "integer": True}},
    "chains": {
        "egg": {"k": "k", "delay": 6, "attrition": 0.05, "cohort": 30},
        "female": {"k": 2, "delay": 1e9, "inflow": "0.6 * egg_outflow"},
    },
    "states": {"male": {"initial": 0}},
    "flows": {"emerging": {"to": "male", "rate": "0.4 * egg_outflow"}},
    "terms": {"adults": "female + male"},
    "output": {"summaries": ["adults_final", "female_final", "egg_left_final"]},
    "time": {"end": 7},
}


@pytest.mark.parametrize("solver", [{"method": "gillespie"}, {"method": "tau_leap", "step": 0.005}])
def test_each_individual_that_leaves_a_chain_arrives_once(solver):
    study = {"model": LIFE, "members": 4000, "seed": 1, "solver": solver}
    ds = cafetal.run(study | {"parameters": {"k": [1, 4]}})
    assert_array_equal(ds.adults_final, ds.egg_left_final)
    for k in (1, 4):
        leaving = k / 6 + 0.05
        chance = 0.6 * (k / 6 / leaving) ** k * stats.gamma.cdf(7, k, scale=1 / leaving)
        females = ds.female_final.sel(k=k).values
        assert abs(females.mean() - 30 * chance) < 4 * females.std() / np.sqrt(4000)
        assert females.var() == pytest.approx(30 * chance * (1 - chance), rel=0.1)
    assert_array_equal(cafetal.run(study | {"parameters": {"k": 1}}).female_final, ds.female_final.sel(k=1))


def test_a_flow_into_a_chain_over_plots_keeps_its_individuals():
    model = PLOTS | {
        "states": {"S": {"dims": "plot", "initial": 50}},
        "chains": {"E": {"dims": "plot", "k": 3, "delay": "work / 5 * (1 + 0.5 * sin(t))"}},
        "flows": {"infection": {"from": "S", "to": "E", "rate": "0.1 * S"}},
        "output": {"summaries": ["S_final", "E_final", "E_left_final"]},
        "time": {"end": 10},
    }
    ds = cafetal.run({"model": model, "members": 3000, "seed": 1, "solver": {"method": "gillespie"}})
    assert_array_equal(ds.S_final + ds.E_final + ds.E_left_final, 50)
    errors = ds.E_final.std("member") / np.sqrt(3000)
    assert (abs(ds.E_final.mean("member") - cafetal.run({"model": model}).E_final) < 4 * errors).all()


@pytest.mark.parametrize(
    ("female", "method", "message"),
    [
        ({"inflow": "3 * egg_outflow"}, "gillespie", "chains.egg: .* must add up to 1 at most"),
        ({"inflow": "egg_outflow**2"}, "tau_leap", "chains.egg: .* with a share"),
        ({"cohort": 0.5}, "gillespie", "chains.female.cohort = .* whole number"),
        ({"k": None}, "gillespie", "a stage of fixed duration"),
        ({"delay": "3 + male"}, "euler", r"rates vary \(chains.female\). Use .adaptive."),
        ({"delay": "egg_outflow"}, "adaptive", "chains.female.delay = .* may not use an outflow"),
    ],
)
def test_what_has_no_meaning_is_refused(female, method, message):
    model = LIFE | {"chains": LIFE["chains"] | {"female": LIFE["chains"]["female"] | female}}
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.run({"model": model, "solver": {"method": method}})


def test_a_loss_and_an_inflow_that_are_one_move_must_be_written_as_one():
    model = {
        "states": {"S": {"initial": 50}},
        "flows": {"infection": {"from": "S", "rate": "0.1 * S"}},
        "chains": {"E": {"k": 3, "delay": 4, "inflow": "0.1 * S"}},
    }
    with pytest.raises(cafetal.InputError, match='Give that flow to = "E"'):
        cafetal.run({"model": model, "solver": {"method": "gillespie"}})
