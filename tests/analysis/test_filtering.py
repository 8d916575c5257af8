"""The particle filter against the Kalman filter, and against the forward algorithm on a master equation.

All readings are synthetic.
"""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import expm
from scipy.special import logsumexp

import cafetal
from cafetal.analysis.filtering.particle_filter import systematic
from tests.helpers import assert_same_values, command

pytestmark = pytest.mark.filterwarnings("error::cafetal.ResultWarning")

RUNS = 24
LEVELS = pd.DataFrame({"time": [0, 1, 2, 4, 4, 5, 7, 8], "y": [0.4, 1.2, 0.1, -0.9, -0.5, np.nan, 1.1, 2.0]})
CASES = pd.DataFrame({"time": [1.0, 2, 3, 4.5, 6, 7], "cases": [3, 1, np.nan, 4, 0, 2]})


def likelihood(model, readings, **study):
    usual = {"analysis": "likelihood", "members": RUNS, "seed": 1, "particles": 2001}
    return cafetal.run(usual | {"model": model, "readings": readings} | study)


def assert_unbiased(logs, right):
    """It is the likelihood itself that a filter estimates without bias."""
    ratios = np.exp(logs.values - right)
    assert 0 < ratios.std() < 0.3
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(len(ratios))


def kalman(transition, noise, step):
    """For a state whose first element starts at 1, and is read with errors of sd 0.7."""
    mean, spread, now, total = np.ones(len(transition)), np.zeros_like(transition), 0, 0.0
    for time, reading in LEVELS.dropna().values:
        for _ in range(round((time - now) / step)):
            mean, spread = transition @ mean, transition @ spread @ transition.T
            spread[0, 0] += noise
        variance, now = spread[0, 0] + 0.49, time
        total += stats.norm.logpdf(reading, mean[0], variance**0.5)
        gain = spread[:, 0] / variance
        mean, spread = mean + gain * (reading - mean[0]), spread - np.outer(gain, spread[0])
    return total


def linear(**state):
    return {
        "parameters": {"a": 0.5},
        "states": {"x": {"initial": 1, **state}},
        "observe": {"y": {"mean": "x", "sd": 0.7}},
    }


def test_a_noisy_state_has_the_kalman_filters_likelihood():
    ds = likelihood(
        linear(rate="-a * x", noise=0.8), LEVELS, solver={"step": 0.25}, parameters={"a": [0.2, 1]}
    )
    for a in (0.2, 1):
        assert_unbiased(ds.log_likelihood.sel(a=a), kalman(np.array([[1 - 0.25 * a]]), 0.16, 0.25))


def test_a_copy_of_a_particle_has_its_past_too():
    ds = likelihood(linear(next="normal(0.1 * x + 0.8 * x(t - 1), 0.9)"), LEVELS)
    assert_unbiased(ds.log_likelihood, kalman(np.array([[0.1, 0.8], [1, 0]]), 0.81, 1))


def dying(mean="0.6 * new(dying_total)"):
    return {
        "parameters": {"r": 0.15},
        "states": {"n": {"initial": 25}},
        "flows": {"dying": {"from": "n", "rate": "r * n"}},
        "observe": {"cases": {"mean": f"0.1 + {mean}", "errors": "negative_binomial", "dispersion": 8}},
    }


def forward(readings, kept_on_day_2=1.0):
    counts, now, total = np.arange(26), 0, 0.0
    chances, deaths = np.eye(26)[25], counts - counts[:, None]
    generator = 0.15 * (np.diag(counts[1:], 1) - np.diag(counts))
    for time, cases in readings.values:
        mean = 0.1 + 0.6 * np.maximum(deaths, 0)
        seen = 1 if np.isnan(cases) else stats.nbinom.pmf(cases, 8, 8 / (8 + mean))
        chances, now = (expm(generator * (time - now)) * seen) @ chances, time
        chances = stats.binom.pmf(counts[:, None], counts, kept_on_day_2) @ chances if time == 2 else chances
        total, chances = total + np.log(chances.sum()), chances / chances.sum()
    return total


@pytest.mark.parametrize("solver", [{"method": "gillespie"}, {"method": "tau_leap", "step": 0.4}])
def test_individuals_have_the_likelihood_of_their_master_equation(solver):
    pulses = {"spray": {"to": "n", "time": 2, "size": "-binomial(n, 0.2)"}}
    ds = likelihood(dying(), CASES, solver=solver, pulses=pulses)
    assert_unbiased(ds.log_likelihood, forward(CASES, 0.8))


def test_a_lag_in_a_reading_follows_the_particles_ancestors():
    daily = CASES[:3].assign(cases=[3, 1, 5])
    ds = likelihood(dying("0.6 * (n(t - 1) - n)"), daily, solver={"method": "gillespie"})
    assert_unbiased(ds.log_likelihood, forward(daily))


def test_without_chance_the_likelihood_is_exact():
    ds = likelihood(dying(), CASES, members=None, particles=None, parameters={"r": [0.1, 0.3, 1e5]})
    means = 0.1 - 15 * np.diff(np.exp(-ds.r.values[:, None] * np.r_[0, CASES.time]))
    assert_allclose(
        ds.log_likelihood,
        np.nansum(stats.nbinom.logpmf(CASES.cases.values, 8, 8 / (8 + means)), 1),
        rtol=1e-6,
    )


@pytest.mark.parametrize("method", ["gillespie", "tau_leap"])
def test_a_member_has_the_same_bits_alone_in_any_batch_and_beside_one_that_fails(method):
    study = {"solver": {"method": method, "step": 0.4 if method == "tau_leap" else None}, "particles": 50}
    with pytest.warns(cafetal.ResultWarning, match="bad_rate"):
        many = likelihood(dying(), CASES, **study, parameters={"r": [-1, 0.15]}, batch_size=7)
    assert np.isnan(many.log_likelihood.sel(r=-1)).all()
    assert_array_equal(
        likelihood(dying(), CASES, **study, only=[5]).log_likelihood, many.log_likelihood[1, 5]
    )


def test_a_collapse_names_its_reading():
    model = dying() | {"observe": {"cases": {"mean": "new(dying_total)", "errors": "poisson"}}}
    with pytest.warns(cafetal.ResultWarning, match=r"collapsed: .* time 4.5 \(line"):
        ds = likelihood(model, CASES[3:4], solver={"method": "gillespie"}, parameters={"r": [0.04, 0]})
    assert np.isfinite(ds.log_likelihood.sel(r=0.04)).all()
    assert_array_equal(ds.log_likelihood.sel(r=0), -np.inf)
    assert_array_equal(ds.effective_particles.sel(r=0), 0)


def test_dated_readings_in_shards_and_again_without_their_file(tmp_path):
    dated = CASES[:3].assign(date=["2025-03-02", "2025-03-03", "2025-03-04"]).drop(columns="time")
    dated.to_csv(tmp_path / "cases.csv", index=False)
    study = {
        "model": dying(),
        "analysis": "likelihood",
        "members": 8,
        "seed": 1,
        "solver": {"method": "gillespie"},
    }
    study |= {"readings": str(tmp_path / "cases.csv"), "time": {"start": "2025-03-01"}, "batch_size": 2}
    ds = cafetal.run(study, tmp_path / "first.nc")
    assert logsumexp(ds.log_likelihood) - np.log(8) == pytest.approx(forward(CASES[:3]), abs=0.05)
    (tmp_path / "cases.csv").unlink()
    for shard in (0, 1):
        done = command("run", "first.nc", "-o", "again.nc", "--shard", f"{shard}/2", cwd=tmp_path)
        assert not done.returncode, done.stderr
    assert not command("merge", "again.nc", cwd=tmp_path).returncode
    assert_same_values(tmp_path / "first.nc", tmp_path / "again.nc")


@given(
    st.lists(st.floats(0, 1), min_size=2, max_size=30).filter(lambda w: sum(w) > 1e-9),
    st.floats(1e-9, 1 - 1e-9),
)
def test_each_particle_gets_its_share_of_copies_to_within_one(weights, offset):
    size = len(weights)
    copies = np.bincount(
        systematic(np.cumsum([weights, weights], axis=1), np.full(2, offset)), minlength=2 * size
    )
    assert (abs(copies - np.tile(weights, 2) * size / sum(weights)) < 1).all()
    assert copies[:size].sum() == size


@pytest.mark.parametrize(
    ("model", "readings", "study", "message"),
    [
        ("sir", CASES, {}, r"Give the model \[observe\]"),
        (dying(), None, {}, 'readings = "cases.csv"'),
        (dying(), CASES, {"members": None}, "has no chance in it"),
        (dying(), CASES, {"analysis": "simulate"}, 'only analysis = "likelihood"'),
        (
            dying(),
            CASES.assign(time=CASES.time - 1),
            {"solver": {"method": "tau_leap"}},
            "nothing can be new yet",
        ),
        (
            linear(next="x") | {"observe": {"y": {"mean": "normal(x, 1)", "sd": 1}}},
            LEVELS,
            {"parameters": {"a": {"uniform": [0, 1]}}, "particles": None},
            "Keep the draw",
        ),
        (linear(noise=1), LEVELS, {"output": {"summaries": ["x_max"]}}, "gives only the likelihood"),
        (
            linear(noise=1),
            LEVELS.assign(time=pd.date_range("2025-01-01", periods=8)),
            {},
            "Give the one date",
        ),
    ],
)
def test_bad_input_is_refused_with_its_mend(model, readings, study, message):
    with pytest.raises(cafetal.InputError, match=message):
        likelihood(model, readings, **study)
