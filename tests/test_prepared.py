import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import odeint

import cafetal
from cafetal.ir.evaluation import evaluate, hold
from cafetal.models.equations import Equations
from cafetal.models.worksheet import Worksheet
from tests.helpers import DELAYED_LOGISTIC, one_state

SIR = {"model": "sir"}


@pytest.fixture(scope="module")
def sir():
    return cafetal.prepare(SIR, vary=["alpha", "S_inf"])


def assert_as_run(study, out, rows):
    result = cafetal.run({**study, "table": pd.DataFrame(rows)})
    for name, values in out.items():
        np.testing.assert_array_equal(values, result[name].values, err_msg=name)


def has_shortcut(model, count):
    return count in model._shortcuts.ready


def test_rows_agree_with_scipy():
    model = cafetal.prepare(SIR, vary=["alpha", "beta"])

    def rates(y, t, alpha, beta):
        return -beta * y[0] * y[1], beta * y[0] * y[1] - alpha * y[1]

    for alpha in ([0.1, 0.2], [0.3, 0.15]):
        out = model(alpha=alpha, beta=5e-4)
        exact = [odeint(rates, (999, 1), model.times, (each, 5e-4), rtol=1e-12, atol=1e-12) for each in alpha]
        np.testing.assert_allclose(out["I"], np.array(exact)[..., 1], rtol=1e-6, atol=1e-6)
    assert has_shortcut(model, 2)


@given(st.integers(0, 2**32), st.sampled_from([1, 5, 33]))
def test_every_call_equals_a_run_to_the_bit(sir, seed, count):
    random = np.random.default_rng(seed)
    rows = {"alpha": random.uniform(0, 1, count), "S_inf": random.uniform(1, 900, count)}
    assert_as_run(SIR, sir(**rows), rows)
    assert has_shortcut(sir, count)


def test_a_bad_row_gets_a_status_and_leaves_the_others_alone(sir):
    good = sir(alpha=np.full(5, 0.2), S_inf=100)
    out = sir(alpha=[0.2, -1, np.nan, np.inf, 0.2], S_inf=[100, 100, 100, 100, 1500])
    assert out["status"].tolist() == [0, 4, 4, 4, 4]
    assert np.isnan(out["I"][1:]).all() and np.isnan(out["I_max"][1:]).all()
    np.testing.assert_array_equal(out["I"][0], good["I"][0])
    assert sir(alpha=-1, S_inf=100)["status"] == 4


def test_a_row_that_fails_in_the_kernel_is_judged_as_in_a_run():
    model = cafetal.prepare({"model": one_state("r * u * u", 1, {"r": -1}), "time": {"end": 2}}, "r")
    model(r=[-1, -2])
    assert has_shortcut(model, 2)
    out = model(r=[0.25, 1])
    assert out["status"][1] != 0 and np.isnan(out["u_final"][1])
    assert out["u_final"][0] == pytest.approx(2)
    assert model(r=[-1, 0.25])["u_final"] == pytest.approx([1 / 3, 2])


def test_results_are_the_callers_own(sir):
    alpha = np.array([0.1, 0.2, 0.3])
    calls = [sir(alpha=alpha * factor, S_inf=100) for factor in (1, 2, 3)]
    for factor, out in zip((1, 2, 3), calls, strict=True):
        np.testing.assert_array_equal(out["I"], sir(alpha=alpha * factor, S_inf=100)["I"])
    assert not np.array_equal(calls[0]["I"], calls[2]["I"])


@pytest.mark.parametrize("shape", [(), (0,), (2, 3)])
def test_results_have_the_shape_of_the_rows(sir, shape):
    out = sir(alpha=np.full(shape, 0.1), S_inf=100)
    assert (out["I_max"].shape, out["status"].shape, out["I"].shape) == (shape, shape, (*shape, 181))


MOVING_LAG = {
    **one_state("-r * u(t - 1 - day * u)", 1, {"r": 1, "day": 0.1}),
    "time": {"end": 5, "longest_lag": 3},
}
SWITCHED = one_state("r * (t > day) - u", 1, {"r": 1, "day": 1})


@pytest.mark.parametrize(
    ("study", "name", "short"),
    [
        pytest.param({"model": DELAYED_LOGISTIC}, "r", True, marks=pytest.mark.slow),
        ({"model": SWITCHED, "time": {"end": 2}}, "r", True),
        ({"model": SWITCHED, "time": {"end": 2}}, "day", False),
        pytest.param({"model": MOVING_LAG}, "r", True, marks=pytest.mark.slow),
        pytest.param({"model": DELAYED_LOGISTIC}, "tau", False, marks=pytest.mark.slow),
        pytest.param({"model": DELAYED_LOGISTIC, "solver": {"step": 0.5}}, "r", True, marks=pytest.mark.slow),
        pytest.param({"model": "borer_nasuta", "time": {"end": 99}}, "a", True, marks=pytest.mark.slow),
    ],
)
def test_lags_and_switch_times_are_set_out_anew_when_they_vary(study, name, short):
    model = cafetal.prepare(study, name)
    for values in ([0.11, 0.12], [0.05, 0.13], [0.1, 0.07]):
        assert_as_run(study, model(**{name: values}), {name: values})
    assert has_shortcut(model, 2) == short


def test_members_that_need_finer_meshes_take_the_shortcut_too():
    study = {"model": one_state("r * u(t - 5) * exp(-u(t - 5)) - u", 0.1, {"r": 2}), "time": {"end": 40}}
    model, random = cafetal.prepare(study, "r"), np.random.default_rng(1)
    model(r=np.full(40, 1.1))
    for most in (1.5, 10, 300, 2000, 2):
        rows = {"r": most ** random.uniform(0, 1, 40)}
        assert_as_run(study, model(**rows), rows)
        assert model._shortcuts.ready[40].solve(rows) is not None
    assert model._shortcuts.ready[40]._keep.cache_info().currsize > 5


@pytest.mark.slow
def test_a_pulse_of_the_study_may_vary():
    study = {
        "model": one_state("-u", 0),
        "time": {"end": 2},
        "pulses": {"p": {"to": "u", "time": 1, "size": 1}},
    }
    model = cafetal.prepare(study, ["p_time", "p_size"])
    for times in ([0.5, 1.5], [1.2, 0.1]):
        assert model(p_time=times, p_size=3)["u_final"] == pytest.approx(3 * np.exp(np.array(times) - 2))


def test_a_start_that_moves_onto_a_gap_in_the_weather_is_a_bad_row():
    days = pd.date_range("2024-01-01", periods=40)
    synthetic = pd.DataFrame({"date": days, "rain": np.where(np.arange(40) == 20, np.nan, 2.0)})
    study = {
        "model": {**one_state("rain", 0), "inputs": {"rain": {}}},
        "weather": synthetic,
        "time": {"end": 5},
    }
    out = cafetal.prepare(study, "start")(start=days[[15, 16, 20, 21, 38]])
    assert out["status"].tolist() == [0, 4, 4, 0, 4]
    assert out["u_final"][[0, 3]] == pytest.approx(10)


@pytest.mark.slow
def test_a_chain_that_is_faster_than_expected_keeps_its_shape():
    model = cafetal.prepare({"model": "delay_chain", "output": {"summaries": ["outflow_max"]}}, ["k", "DEL"])
    k, delay = np.array([10, 300, 40, 2000]), np.array([100, 20, 30, 1e-3])
    out = model(k=k, DEL=delay)
    peaks = 10_000 * stats.gamma.pdf((k - 1) * delay / k, k, scale=delay / k)
    assert out["status"].tolist() == [0, 0, 0, 3]
    np.testing.assert_allclose(out["outflow_max"][:3], peaks[:3], rtol=0.012)


@pytest.mark.parametrize(
    "plots", [2, pytest.param(200, marks=pytest.mark.slow)], ids=["written out", "in loops"]
)
def test_an_array_is_varied_along_its_last_axes(plots):
    model = {
        "dimensions": {"plot": plots},
        "parameters": {"r": {"dims": ["plot"], "default": [1] * plots, "min": 0}, "k": 1},
        "states": {"u": {"dims": ["plot"], "initial": "1 / sum(r)", "rate": "-k * r * u"}},
    }
    prepared = cafetal.prepare({"model": model, "time": {"end": 1}}, ["r", "k"])
    for seed in range(3):
        r = np.random.default_rng(seed).uniform(0, 2, (3, plots))
        exact = np.exp(-np.array([[1], [2], [3]]) * r) / r.sum(axis=1, keepdims=True)
        np.testing.assert_allclose(prepared(r=r, k=[1, 2, 3])["u_final"], exact, rtol=1e-6)
    assert has_shortcut(prepared, 3) == (plots == 2)
    r[1, 1] = -1
    assert prepared(r=r, k=1)["status"].tolist() == [0, 4, 0]
    assert prepared(r=r[0], k=1)["u"].shape == (plots, len(prepared.times))
    with pytest.raises(cafetal.InputError, match="its shape must end in"):
        prepared(r=np.ones(plots + 1), k=1)


@pytest.mark.parametrize(
    "keys",
    [
        {"model": {"parameters": {"p": 1}, "states": {"u": {"initial": 99, "next": "binomial(u, p)"}}}},
        pytest.param(
            {
                "model": {**one_state("0", 99, {"p": 1}), "flows": {"f": {"from": "u", "rate": "p * u"}}},
                "solver": {"method": "gillespie"},
            },
            marks=pytest.mark.slow,
        ),
    ],
    ids=["discrete", "gillespie"],
)
def test_each_row_of_a_random_model_is_the_next_member_of_the_study(keys):
    study = {**keys, "seed": 3, "time": {"end": 2}}
    model = cafetal.prepare(study, "p")
    calls = [model(p=np.full(10, 0.7))["u_final"] for _ in range(2)]
    result = cafetal.run({**study, "members": 20, "parameters": {"p": 0.7}})
    np.testing.assert_array_equal(np.concatenate(calls), result["u_final"])
    calls += [pickle.loads(pickle.dumps(model))(p=np.full(10, 0.7))["u_final"] for _ in range(2)]
    assert len({tuple(each) for each in calls}) == 4


def test_a_derived_term_is_given_if_it_is_asked_for():
    model = cafetal.prepare({**SIR, "output": {"summaries": ["peak", "I_max"]}}, "S_inf")
    out = model(S_inf=[50, 300, -1])
    np.testing.assert_allclose(out["peak"], out["I_max"], rtol=1e-6)


def test_threads_and_other_processes_get_the_same(sir):
    rows = np.random.default_rng(1).uniform(0.05, 1, (200, 4))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda row: sir(alpha=row, S_inf=100)["I_max"], rows))
    copy = pickle.loads(pickle.dumps(sir))
    np.testing.assert_array_equal(found, copy(alpha=rows, S_inf=100)["I_max"])


@given(st.lists(st.floats(-3, 3), min_size=3, max_size=3))
def test_a_worksheet_equals_plain_evaluation(numbers):
    parameters = {"a": 1, "k": 2, "b": "a ** k if a > 0 else lgamma(k - a)", "c": "(a > 0) + (b > 1)"}
    equations = Equations(cafetal.Model(**one_state("u", 1, parameters)))
    roots = [equations.constant("", text) for text in ("c * b", "a < 1 and not b", "max(erf(a), k) % 1")]
    checks = [equations.constant("", text) for text in ("a > -2", "c")]
    defaults = {name: equations.defaults[name] for name in "bc"}
    values = {"a": np.array(numbers), "k": np.array(2.0)}
    sheet = Worksheet(roots, checks, ["a"], defaults, dict(values), 3)
    sheet.inputs["a"][:] = numbers
    for name, default in defaults.items():
        values[name] = evaluate([default], values)[0]
    assert sheet.work() == np.all(hold(checks, values))
    np.testing.assert_array_equal([sheet.results[root] for root in roots], evaluate(roots, values))


@pytest.mark.parametrize(
    ("study", "vary", "message"),
    [
        ({}, ["aplha"], 'vary: model "sir" has no parameter "aplha". Did you mean "alpha"?'),
        ({}, [], "vary: name the parameters"),
        ({}, None, "vary: name the parameters"),
        ({}, ["beta", "S_inf"], "give beta or S_inf, not both"),
        ({"parameters": {"S0": [900, 999]}}, ["alpha"], "parameters.S0: it has several values"),
        ({"parameters": {"I0": -1}}, ["alpha"], "I0 must be at least 0"),
        ({"analysis": "sensitivity"}, ["alpha"], "analysis: a prepared study simulates"),
        ({"table": "rows.csv"}, ["alpha"], "table: the members of a prepared study"),
    ],
)
def test_bad_studies(study, vary, message):
    with pytest.raises(cafetal.InputError, match=re.escape(message)):
        cafetal.prepare({**SIR, **study}, vary)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"alpha": 1}, "S_inf: give a value too"),
        ({"alpha": 1, "S_inf": 1, "S0": 1}, "S0: it was not named in `vary`"),
        ({"alpha": [1, 2], "S_inf": [1, 2, 3]}, "alpha has (2,), S_inf has (3,)"),
        ({"alpha": "1", "S_inf": 1}, "alpha: give numbers"),
        ({"alpha": [[1], [1, 2]], "S_inf": 1}, "alpha: give numbers"),
    ],
)
def test_bad_calls(sir, rows, message):
    with pytest.raises(cafetal.InputError, match=re.escape(message)):
        sir(**rows)
