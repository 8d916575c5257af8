"""Stages of fixed duration, against closed forms and against cohorts that are followed one by one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import gamma

import cafetal

pytestmark = pytest.mark.filterwarnings("error::cafetal.ResultWarning")
methods = pytest.mark.parametrize(
    "solver", [{}, {"method": "stiff"}, {"step": 0.05}], ids=["default", "stiff", "rk4"]
)


def run(model, end, names, **study):
    time = {"end": end, "save_every": 0.5} | study.pop("time", {})
    return cafetal.run({"model": model, "time": time, "output": {"trajectories": names}} | study)


@methods
def test_a_steady_inflow_that_stops(solver):
    egg = {"delay": 6, "inflow": "5 if t < 10 else 0", "attrition": 0.1}
    ds = run({"chains": {"egg": egg}}, 30, ["egg", "egg_outflow", "egg_left"], solver=solver)
    t = ds.time.values
    youngest, oldest = np.clip(t - 10, 0, 6), np.minimum(t, 6)
    assert_allclose(ds.egg, 50 * (np.exp(-0.1 * youngest) - np.exp(-0.1 * oldest)), rtol=1e-6)
    assert not ds.egg[t >= 16].any()
    assert_allclose(ds.egg_outflow, 5 * np.exp(-0.6) * ((t >= 6) & (t < 16)), rtol=1e-12)
    assert_allclose(ds.egg_left, 5 * np.exp(-0.6) * np.clip(t - 6, 0, 10), rtol=1e-9)


@methods
def test_deaths_that_follow_time_and_a_state(solver):
    model = {
        "states": {"wasps": {"initial": 1, "rate": "0.05 * wasps"}},
        "chains": {
            "larva": {"delay": 4, "inflow": "2 + sin(t)", "attrition": "0.1 + 0.01 * t + 0.02 * wasps"}
        },
    }
    ds = run(model, 20, ["larva"], solver=solver)

    def hazard(t):
        return 0.1 * t + 0.005 * t**2 + 0.4 * np.exp(0.05 * t)

    def held(t):
        return quad(lambda s: (2 + np.sin(s)) * np.exp(hazard(s) - hazard(t)), max(t - 4, 0), t)[0]

    assert_allclose(ds.larva, [held(t) for t in ds.time.values], rtol=1e-6)


LIFE = {
    "parameters": {"hatch": 3, "pupate": 5, "day": 1, "spray": 2, "kill": 0},
    "chains": {
        "egg": {"delay": "hatch", "cohort": 100, "attrition": 0.1},
        "larva": {"delay": "pupate", "inflow": "0.8 * egg_outflow", "attrition": "0.02 * t"},
    },
    "states": {"adult": {"initial": 0, "rate": "0.5 * larva_outflow - 0.05 * adult"}},
    "pulses": {
        "laying": {"time": "day", "every": 4, "count": 2, "to": "egg", "size": 30},
        "spraying": {"time": "spray", "sizes": {"egg": "-kill * egg", "larva": "-kill * larva"}},
    },
}


def cohort_by_cohort(t, hatch, pupate, day, spray, kill):
    """Timed pulses come before the cohorts that move on at the same time."""
    held = dict.fromkeys(["egg", "larva", "adult"], 0.0)
    for laid, size in ((0, 100), (day, 30), (day + 4, 30)):
        hatched, grown = laid + hatch, laid + hatch + pupate
        sprayed = spray <= t and (laid < spray <= grown or laid == spray < hatched)
        larval = np.clip(t, hatched, grown)
        deaths = (
            0.1 * np.clip(t - laid, 0, hatch)
            + 0.01 * (larval**2 - hatched**2)
            + 0.05 * np.maximum(t - grown, 0)
        )
        alive = size * np.exp(-deaths) * (1 - kill * sprayed)
        if t >= laid:
            stage, share = ("egg", 1) if t < hatched else ("larva", 0.8) if t < grown else ("adult", 0.4)
            held[stage] += share * alive
    return held


quarters = st.integers(1, 32).map(lambda count: count / 4)


@given(hatch=quarters, pupate=quarters, day=quarters, spray=quarters, kill=st.sampled_from([0, 0.3, 1]))
def test_cohorts_move_on_whole_and_a_spray_takes_its_share_of_every_age(**values):
    ds = run(LIFE, 32, ["egg", "larva", "adult"], parameters=values)
    for name in ("egg", "larva", "adult"):
        right = [cohort_by_cohort(t, **values)[name] for t in ds.time.values]
        assert_allclose(ds[name], right, rtol=1e-6, atol=1e-30)


@methods
@pytest.mark.parametrize("spray", [1, 3, 8], ids=["as they enter", "as they hatch", "as they emerge"])
def test_a_spray_at_the_instant_when_a_cohort_moves(spray, solver):
    values = {"hatch": 3, "pupate": 5, "day": 1, "spray": spray, "kill": 0.3}
    ds = run(LIFE, 20, ["adult"], parameters=values, solver=solver)
    assert_allclose(ds.adult, [cohort_by_cohort(t, **values)["adult"] for t in ds.time.values], rtol=1e-6)


def test_each_member_has_its_own_delay_which_may_be_0_or_outlast_the_run():
    delays = np.array([0, 1e-3, 2.3, 7.7, 100])
    model = {
        "parameters": {"d": 1},
        "chains": {
            "a": {"delay": "d", "cohort": 10, "inflow": 1},
            "b": {"delay": "d", "inflow": "a_outflow"},
        },
    }
    names = ["a_final", "b_final", "b_left_final"]
    ds = cafetal.run(
        {"model": model, "parameters": {"d": delays}, "time": {"end": 10}, "output": {"summaries": names}}
    )
    passed = [np.where(n * delays < 10, 20 - n * delays, 0) for n in (1, 2)]
    for name, right in zip(names, (20 - passed[0], passed[0] - passed[1], passed[1]), strict=True):
        assert_allclose(ds[name], right, rtol=1e-7)


def test_a_cohort_that_a_condition_releases():
    model = {
        "states": {"pest": {"initial": 1, "rate": "0.1 * pest"}},
        "chains": {"a": {"delay": 4.1, "attrition": 0.1}, "b": {"delay": 2, "inflow": "a_outflow"}},
        "pulses": {"release": {"when": "pest > 2", "to": "a", "size": "25 * pest"}},
    }
    ds = run(model, 20, ["a", "b", "b_left"])
    age = ds.time.values - 10 * np.log(2)
    assert_allclose(ds.a, 50 * np.exp(-0.1 * age) * ((age > 0) & (age < 4.1)), rtol=1e-6)
    assert_allclose(ds.b, 50 * np.exp(-0.41) * ((age > 4.1) & (age < 6.1)), rtol=1e-6)
    assert_allclose(ds.b_left, 50 * np.exp(-0.41) * (age > 6.1), rtol=1e-6)


def test_delays_count_in_degree_days():
    warmth = np.resize([12, 0, 7, 15, 3], 41)
    model = {
        "inputs": {"warmth": {}},
        "chains": {
            "egg": {"delay": 50.5, "cohort": 100, "inflow": "2 if t < 80 else 0", "attrition": 0.01},
            "larva": {"delay": 90, "inflow": "egg_outflow"},
        },
        "time": {"units": "degree_day", "pace": "warmth"},
    }
    inputs = {"warmth": {"times": list(range(41)), "values": warmth.tolist(), "interpolate": "step"}}
    ds = run(model, 40, ["larva"], inputs=inputs)
    own = np.interp(ds.time, range(41), np.cumsum([0, *warmth[:-1]]))
    laid = [np.where(own >= age, 100 + 2 * np.minimum(own - age, 80), 0) for age in (50.5, 140.5)]
    assert_allclose(ds.larva, np.exp(-0.505) * (laid[0] - laid[1]), rtol=1e-6)


@pytest.mark.parametrize("plots", [2, 120])
def test_a_cohort_enters_a_chain_with_sub_stages_and_a_list_of_plots(plots):
    model = {
        "dimensions": {"plot": plots},
        "parameters": {"share": {"dims": ["plot"], "default": np.linspace(0.1, 0.5, plots).tolist()}},
        "chains": {
            "egg": {"delay": 3, "cohort": 100},
            "larva": {"k": 8, "delay": 4, "inflow": "egg_outflow"},
            "pupa": {"delay": 2, "inflow": "larva_outflow"},
        },
        "states": {"seen": {"dims": ["plot"], "initial": 0, "rate": "share * egg_outflow"}},
    }
    ds = run(model, 15, ["pupa", "seen"])
    left = gamma(8, loc=3, scale=0.5).cdf
    assert_allclose(ds.pupa, 100 * (left(ds.time) - left(ds.time - 2)), rtol=1e-5, atol=1e-7)
    assert_allclose(ds.seen.sel(time=15), 100 * np.linspace(0.1, 0.5, plots))


def test_a_stage_keeps_its_digits_when_it_holds_little_of_what_has_passed():
    """Adults that live 3 days fall to a millionth, and then breed again."""
    adults = {"delay": 3, "inflow": "(1000 if t < 3 else 0.2 * adult) if t < 45 else 0.8 * adult"}
    ds = run({"chains": {"adult": adults}}, 80, ["adult"])
    for fecundity, first, last in ((0.2, 35, 44), (0.8, 70, 80)):
        rate = brentq(lambda r, b=fecundity: b * -np.expm1(-3 * r) / r - 1, -2, 2.1)
        assert ds.adult.sel(time=last) / ds.adult.sel(time=first) == pytest.approx(
            np.exp(rate * (last - first)), rel=1e-4
        )


def test_a_stage_behind_attacks_on_another_is_the_same_however_it_is_kept():
    """A pulse to `young` keeps its entrants from being counted early among the wasps."""
    chains = {
        "host": {"delay": 5, "inflow": 20, "attrition": "0.01 * wasp"},
        "young": {"delay": 4, "inflow": "0.01 * wasp * host", "attrition": 0.05},
        "wasp": {"delay": 3, "cohort": 10, "inflow": "0.9 * young_outflow", "attrition": 0.1},
    }
    nothing = {"none": {"time": 1, "to": "young", "size": 0}}
    early, plain = (run({"chains": chains, "pulses": pulses}, 60, ["wasp"]) for pulses in ({}, nothing))
    assert_allclose(early.wasp, plain.wasp, rtol=1e-5, atol=1e-30)
    assert early.wasp[-1] > 1


def test_a_pulse_that_takes_more_than_a_stage_holds_fails():
    model = {
        "chains": {"a": {"delay": 5, "cohort": 10}},
        "pulses": {"p": {"time": 1, "to": "a", "size": -11}},
    }
    with pytest.warns(cafetal.ResultWarning):
        assert run(model, 10, ["a"]).status != 0


A = {"delay": 2, "cohort": 1}


@pytest.mark.parametrize(
    ("model", "study", "message"),
    [
        ({"chains": {"a": A | {"inflow": "2 * a_outflow"}}}, {}, r"chains.a.inflow: outflows lead back"),
        ({"chains": {"a": A, "b": A | {"inflow": "a_outflow**2"}}}, {}, "all at once, so b may"),
        ({"chains": {"a": A, "b": A | {"inflow": "a_outflow(t - 1)"}}}, {}, "all at once, so b may"),
        ({"chains": {"a": A, "b": A | {"attrition": "a_outflow"}}}, {}, "all at once, so b may"),
        ({"chains": {"a": A | {"delay": -1}}}, {}, "the delay -1 must be"),
        ({"chains": {"a": A | {"delay": "t"}}}, {}, "chains.a.delay.*only parameters"),
        ({"chains": {"a": A}}, {"solver": {"method": "euler"}}, "euler"),
        ({"chains": {"a": A}}, {"analysis": "stability"}, "cannot take a stage of fixed duration"),
        (
            {"chains": {"a": A}, "states": {"n": {"initial": 5}}, "flows": {"f": {"from": "n", "rate": "n"}}},
            {"solver": {"method": "gillespie"}},
            "cannot solve a model with a stage of fixed duration",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(model, study, message):
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.run({"model": model | {"time": {"end": 5}}} | study)
