"""A lag that is too long, or that reads the future, is refused or fails its member. It is never clipped."""

import numpy as np
import pytest

import cafetal
from cafetal.kernels.status import Status
from tests.simulation.lags.problems import study

OK, TOO_LONG, NEGATIVE = Status.OK, Status.LAG_TOO_LONG, Status.LAG_NEGATIVE


@pytest.mark.parametrize("method", ["adaptive", pytest.param("rk4", marks=pytest.mark.slow)])
def test_a_lag_may_touch_its_bounds_but_not_pass_them_however_briefly(method):
    swinging = study("-0.1 * u(t - a - sin(t))", 10, "most", tables={"parameters": {"a": 1, "most": 2}})
    swept = {"a": [1 - 1e-4, 1, 1 + 1e-4], "most": [2, 3]}
    with pytest.warns(cafetal.ResultWarning, match="1 lag_too_long.*longest_lag.*2 lag_negative"):
        ds = cafetal.run({**swinging, "parameters": swept, "solver": {"method": method}})
    assert ds.status.values.tolist() == [[NEGATIVE, NEGATIVE], [OK, OK], [TOO_LONG, OK]]
    assert (ds.u.isnull().all("time") == (ds.status != OK)).all()
    np.testing.assert_array_equal(*ds.u.sel(a=1))


@pytest.mark.filterwarnings("ignore::cafetal.ResultWarning")
def test_only_a_lag_that_is_used_is_judged_and_outputs_count():
    """After day 2 the lag is infinite."""
    terms = {"seen": "u(t - 1 / (t < 2)) if t < until else 0"}
    model = study("1", 4, 1.5, 0, "t", tables={"parameters": {"until": 2}, "terms": terms})
    ds = cafetal.run({**model, "parameters": {"until": [2, 3]}, "output": {"trajectories": ["seen"]}})
    assert ds.status.values.tolist() == [OK, TOO_LONG]
    np.testing.assert_allclose(ds.seen[0], np.where(ds.time < 2, ds.time - 1, 0), atol=1e-12)


@pytest.mark.slow
def test_a_pace_below_0_fails():
    model = study("-u(t - 1)", 10, None, pace="a + cos(t)", tables={"parameters": {"a": 1}})
    with pytest.warns(cafetal.ResultWarning, match="lag_negative"):
        assert cafetal.run({**model, "parameters": {"a": [0.9, 1, 2]}}).status.values.tolist() == [
            NEGATIVE,
            OK,
            OK,
        ]


SERIES = {"inputs": {"x": {"times": [-1, 10], "values": [1, 2]}}, "tables": {"inputs": {"x": {}}}}


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (study("u(t - u)", 1, None), r'states.u.rate = "u\(t - u\)": .* varies.*`longest_lag`'),
        (study("u(t - u)", 1, 0), "time.longest_lag must be finite, and above 0"),
        (study("u(t - u)", 1, "inf"), "time.longest_lag must be finite, and above 0"),
        (study("u(t - u)", 1, "2 * u"), r'time.longest_lag = "2 \* u": it may use only parameters'),
        (study("1", 1, 1, history="u(t - u)"), "history.*it may use only parameters and t"),
        (study("u(t + 1)", 1, None, pace="2"), r"u\(t \+ 1\) is negative"),
        (study("1", 1, None, pace="u(t - 1)"), r'time.pace = "u\(t - 1\)": .*cannot have one itself'),
        (study("x(t - u)", 5, 2, **SERIES), "inputs.x: the run needs it from -2 to 5"),
        (
            study(
                "u(t - u)", 1, 1, solver={"method": "euler"}, tables={"chains": {"egg": {"k": 2, "delay": 1}}}
            ),
            '"euler" cannot solve a model with lags in its rates or pulses. Use "adaptive" or',
        ),
        (study("u(t - u)", 100, 50, solver={"step": 1e-5}), "too short for the lags"),
    ],
)
def test_bad_lags_are_refused_before_the_run(bad, message):
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.run(bad)
