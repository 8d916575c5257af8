"""Taylor's method on chains, lags and daily weather, against matrix exponentials and closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import expm

import cafetal
from tests.helpers import one_state

pytestmark = pytest.mark.filterwarnings("error::cafetal.ResultWarning")

BREEDING = {
    "parameters": {"k": {"default": 12, "integer": True}, "b": 0.3, "mu": 0.02},
    "chains": {
        "young": {"k": "k", "delay": 10, "inflow": "b * adult", "attrition": "mu"},
        "adult": {"k": 9, "delay": 15, "cohort": 100, "inflow": "young_outflow"},
    },
    "time": {"end": 60},
    "output": {"summaries": ["young_final", "adult_final"]},
}


def by_matrix(k, b, mu):
    speeds = np.array([k / 10] * k + [9 / 15] * 9)
    matrix = np.diag(-speeds - mu * (np.arange(k + 9) < k)) + np.diag(speeds[:-1], -1)
    matrix[0, k:] += b
    stages = 100 * expm(60 * matrix)[:, k]
    return stages[:k].sum(), stages[k:].sum()


@given(
    ks=st.lists(st.integers(1, 150), min_size=2, max_size=9, unique=True).map(lambda ks: [151, *ks]),
    b=st.floats(0, 0.5),
    mu=st.sampled_from([0, 0.02, 1.5]),
)
def test_chains_of_any_lengths_side_by_side(ks, b, mu):
    ds = cafetal.run({"model": BREEDING, "parameters": {"k": ks, "b": b, "mu": mu}})
    right = np.array([by_matrix(k, b, mu) for k in ds.k.values.astype(int)])
    assert_allclose(np.c_[ds.young_final, ds.adult_final], right, rtol=1e-6, atol=1e-7)


def test_a_chain_gives_the_same_bits_alone_and_beside_longer_ones():
    together = cafetal.run({"model": BREEDING, "parameters": {"k": [3, 12, 40]}})
    for k in (3, 12, 40):
        alone = cafetal.run({"model": BREEDING, "parameters": {"k": k}})
        assert alone.adult_final == together.adult_final.sel(k=k)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-8, 1e-11])
def test_a_chains_error_follows_the_tolerance(tolerance):
    ds = cafetal.run({"model": BREEDING, "solver": {"tolerance": tolerance}})
    assert_allclose([ds.young_final, ds.adult_final], by_matrix(12, 0.3, 0.02), rtol=10 * tolerance)


def test_a_cohort_leaves_2000_stages_as_erlang_says():
    model = {"chains": {"egg": {"k": 2000, "delay": 50, "cohort": 1}}, "time": {"end": 60}}
    ds = cafetal.run({"model": model, "output": {"trajectories": ["egg_outflow", "egg"]}})
    erlang = stats.gamma(2000, scale=50 / 2000)
    assert_allclose(ds.egg_outflow, erlang.pdf(ds.time), rtol=1e-6, atol=1e-9)
    assert_allclose(ds.egg, erlang.sf(ds.time), rtol=1e-6, atol=1e-9)


def test_an_inflow_that_turns_negative_takes_its_share_of_every_stage():
    """So the survivors of the cohort still leave as Erlang says, and its share of them is known."""
    egg = {"k": 30, "delay": 20, "cohort": 1, "inflow": "-0.1 * egg * max(0, t - 5) / 10"}
    ds = cafetal.run({"model": {"chains": {"egg": egg}}, "time": {"end": 18}})
    assert ds.egg_final == pytest.approx(
        stats.gamma.sf(18, 30, scale=2 / 3) * np.exp(-0.005 * 13**2), rel=1e-6
    )


@given(st.lists(st.floats(0.3, 4), min_size=1, max_size=9, unique=True))
def test_stored_series_at_any_lags_side_by_side(lags):
    """The method of steps gives this sum."""
    model = one_state("-0.3 * u(t - lag)", 1, {"lag": 1})
    ds = cafetal.run({"model": model, "parameters": {"lag": lags}, "time": {"end": 12}})
    right = [
        sum((-0.3 * (12 - (n - 1) * lag)) ** n / math.factorial(n) for n in range(int(12 / lag) + 2))
        for lag in ds.lag.values.ravel()
    ]
    assert_allclose(ds.u_final, right, rtol=1e-6, atol=1e-8)


WARMTH = np.random.default_rng(1).uniform(0.5, 1.5, 201)


def on_weather(rate, **study):
    model = one_state("r * T**2 * (1 - u)", 0.5, {"r": 1}) | {"inputs": {"T": {}}}
    inputs = {"T": {"times": list(range(201)), "values": WARMTH.tolist(), "interpolate": "step"}}
    study = {"time": {"end": 200}, "output": {"summaries": ["u_final"]}} | study
    return cafetal.run({"model": model, "inputs": inputs, "parameters": {"r": rate}} | study)


def test_the_order_is_low_for_a_slow_model_on_daily_weather_and_high_for_a_fast_one_off_the_mesh(
    launched, in_memory
):
    if in_memory:
        pytest.skip("states in memory have no series")
    slow = on_weather(0.01)
    assert slow.u_final == pytest.approx(1 - 0.5 * np.exp(-0.01 * (WARMTH[:200] ** 2).sum()), rel=1e-10)
    assert {system.order for system in launched} == {8}

    model = {
        "inputs": {"T": {}},
        "states": {"x": {"initial": 1, "rate": "-3 * T * y"}, "y": {"initial": 0, "rate": "3 * T * x"}},
    }
    off_the_mesh = {"nothing": {"to": "x", "time": math.pi, "size": 0}}
    for pulses, orders in (({}, {8}), (off_the_mesh, {8, 12})):
        fast = on_weather(1, model=model, parameters={}, pulses=pulses, output={"summaries": ["x_final"]})
        assert fast.x_final == pytest.approx(np.cos(3 * WARMTH[:200].sum()), abs=1e-7)
        assert {system.order for system in launched} == orders


def test_weather_that_all_lanes_share_gives_the_bits_of_a_small_study(launched):
    rates, solver = np.linspace(0.001, 0.02, 4096), {"step": 1, "check": False}
    many = on_weather(rates, solver=solver)
    assert launched[-1].uniform
    assert_array_equal(many.u_final[::512], on_weather(rates[::512], solver=solver).u_final)
    assert not launched[-1].uniform
