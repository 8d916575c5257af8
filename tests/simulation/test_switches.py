"""Thresholds, windows and steep terms, each against its closed form or a fine SciPy run."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cafetal
from tests.helpers import one_state

pytestmark = pytest.mark.filterwarnings("error::cafetal.ResultWarning")
#: What each method must reach at its default settings.
methods = pytest.mark.parametrize(("solver", "accuracy"), [({}, 1e-6), ({"method": "rk4"}, 3e-4)])


def run(model, end, solver, summaries=None, thresholds=None, **parameters):
    output = {"output": {"summaries": summaries, "thresholds": thresholds or {}}} if summaries else {}
    return cafetal.run(
        {"model": model, "time": {"end": end}, "solver": solver, "parameters": parameters, **output}
    )


@methods
def test_doses_run_out(solver, accuracy):
    states = {
        "S": {"initial": 1000, "rate": "-(v if S > 0 else 0)", "min": 0},
        "V": {"initial": 0, "rate": "v if S > 0 else 0", "min": 0},
    }
    ds = run({"parameters": {"v": 30}, "states": states}, 100, solver, v=[30, 17, 50, 13.3])
    assert (ds.S_final == 0).all()
    np.testing.assert_allclose(ds.V, np.minimum(ds.v * ds.time, 1000), atol=1e-9)


@methods
def test_a_stock_that_refills_too_slowly_is_used_as_it_comes(solver, accuracy):
    states = {
        "S": {"initial": 100, "rate": "t / 10 - used", "min": 0},
        "V": {"initial": 0, "rate": "used"},
    }
    ds = run({"terms": {"used": "8 * (S > 0)"}, "states": states}, 100, solver)
    empty = (ds.time > 80 - np.sqrt(4400)) & (ds.time < 80)
    np.testing.assert_allclose(ds.used, np.where(empty, ds.time / 10, 8), rtol=1e-9)
    np.testing.assert_allclose(ds.S[empty], 0, atol=1e-8)
    assert (ds.S_final, ds.V_final) == pytest.approx((20, 580), rel=accuracy)


@methods
def test_a_threshold_holds_an_outbreak_at_its_level(solver, accuracy):
    model = {
        "terms": {"b": "0.05 if I > 400 else 0.5"},
        "states": {
            "S": {"initial": 9990, "rate": "-b * S * I / 1e4", "min": 0},
            "I": {"initial": 10, "rate": "b * S * I / 1e4 - 0.1 * I", "min": 0},
        },
    }
    ds = run(model, 200, solver, ["S_final", "I_max", "I_time_above"], {"I": 400})

    def free(start, state, events=None):
        def rates(t, y):
            return [-0.5e-4 * y[0] * y[1], 0.5e-4 * y[0] * y[1] - 0.1 * y[1]]

        return solve_ivp(rates, (start, 200), state, "DOP853", events=events, rtol=1e-12, atol=1e-12)

    rising = free(0, [9990, 10], lambda t, y: y[1] - 400)
    # On the threshold 40 fall ill a day, until S is down to 2000 and the outbreak ebbs by itself.
    leaving = rising.t_events[0][0] + (rising.y_events[0][0, 0] - 2000) / 40
    assert ds.S_final == pytest.approx(free(leaving, [2000, 400]).y[0, -1], rel=accuracy)
    assert (ds.I_max, ds.I_time_above) == pytest.approx((400, 0), abs=1e-6)


@methods
def test_a_season_written_with_a_remainder(solver, accuracy):
    assert run(one_state("-0.01 * u * (t % 365 < 100)"), 730, solver).u_final == pytest.approx(
        np.exp(-2), rel=accuracy
    )


@methods
@pytest.mark.parametrize("window", ["k * u * (d >= 101) * (d < 101 + w)", "k * u * (101 <= d < 101 + w)"])
def test_no_yearly_spray_is_skipped(solver, accuracy, window):
    model = one_state(f"0.01 * u * (1 - u / 1000) - {window}", parameters={"w": 1, "k": "3 / w"})
    ds = run({**model, "terms": {"d": "t - 365 * floor(t / 365)"}}, 7300, solver, w=[1, 7])

    def grown(u, rate, days):
        return rate * u / (1e-5 * u + (rate - 1e-5 * u) * np.exp(-rate * days))

    exact = np.ones(2)
    for _ in range(20):
        exact = grown(grown(grown(exact, 0.01, 101), 0.01 - 3 / ds.w, ds.w), 0.01, 264 - ds.w)
    assert exact[0] == pytest.approx(259.077, abs=1e-3)
    np.testing.assert_allclose(ds.u_final, exact, rtol=accuracy)
    np.testing.assert_allclose(ds.u.sel(time=100), 2.713619, rtol=accuracy)


@methods
def test_a_window_made_of_two_sigmoids(solver, accuracy):
    model = one_state("-2 * u / (1 + exp(-10 * (t - a))) / (1 + exp(10 * (t - a - 2)))", 100, {"a": 100})
    ds = run(model, 365, solver, a=[50, 100, 133, 200, 250])
    np.testing.assert_allclose(ds.u_final, 100 * np.exp(-4), rtol=accuracy)


@methods
def test_a_window_in_a_state(solver, accuracy, in_memory):
    if in_memory and solver.get("method", "adaptive") == "adaptive":  # u ends far below its error floor
        solver = {**solver, "tolerance": 1e-10}
    states = {
        "D": {"initial": 0, "rate": "5"},
        "u": {"initial": 100, "rate": "-2 * u if 500 < D < w + 500 else 0"},
    }
    ds = run({"parameters": {"w": 10}, "states": states}, 365, solver, w=[10, 20, 40])
    np.testing.assert_allclose(ds.u_final, 100 * np.exp(-2 * ds.w / 5), rtol=accuracy, atol=1e-10)


@methods
def test_summaries_of_a_bell_and_a_sigmoid_of_a_state(solver, accuracy):
    terms = {"out": "1 / (1 + exp(-(D - 1000) / 15))", "flight": "exp(-(((D - 1000) / 30) ** 2))"}
    model = {"parameters": {"g": 10}, "terms": terms, "states": {"D": {"initial": 0, "rate": "g"}}}
    ds = run(
        model,
        365,
        solver,
        ["out_time_reached", "flight_max", "flight_mean"],
        {"out": 0.1},
        g=[7, 8, 9, 10, 11, 12],
    )
    np.testing.assert_allclose(ds.flight_max, 1, rtol=accuracy)
    np.testing.assert_allclose(ds.flight_mean, 30 * np.sqrt(np.pi) / ds.g / 365, rtol=accuracy)
    np.testing.assert_allclose(ds.out_time_reached, (1000 - 15 * np.log(9)) / ds.g, rtol=accuracy)


@methods
def test_summaries_of_a_term_that_jumps(solver, accuracy):
    model = {
        **one_state("0.05 * u * (1 - u / 1000)", parameters={"c": 300}),
        "terms": {"loss": "u if u > c else 0"},
    }
    ds = run(model, 200, solver, ["loss_mean", "loss_time_above"], {"loss": 1}, c=[100, 900])
    passed = 20 * np.log(999 * ds.c / (1000 - ds.c))
    area = 2e4 * np.log((999 + np.exp(10)) / (999 + np.exp(passed / 20)))
    np.testing.assert_allclose(ds.loss_time_above, 200 - passed, rtol=accuracy)
    np.testing.assert_allclose(ds.loss_mean, area / 200, rtol=accuracy)


@methods
def test_an_instant_adds_nothing_and_points_to_pulses(solver, accuracy):
    model = one_state("(100 if t == day else 0) - 0.02 * u", parameters={"day": 5})
    with pytest.warns(cafetal.ResultWarning, match=r"rate of u compares t with ==.*\[pulses\]"):
        ds = run(model, 10, solver, day=[5, 5.003, 3.3, 7])
    np.testing.assert_allclose(ds.u_final, np.exp(-0.2), rtol=1e-9)


def test_a_count_that_rests_on_a_whole_number_keeps_its_ties():
    """49 * (1 / 49) is not 1, so a division must not be rearranged where a jump depends on it."""
    states = {"n": {"initial": 49, "rate": "0"}, "u": {"initial": 0, "rate": "(n % 49 == 0) + round(n / 98)"}}
    assert run({"states": states}, 10, {}).u_final == pytest.approx(10)


@methods
def test_a_state_that_stops_on_a_level_is_not_past_it(solver, accuracy):
    states = {
        "x": {"initial": 0, "rate": "1 * (x < 3)"},
        "stock": {"initial": 1, "rate": "-0.3 * (stock > 0)", "min": 0},
        "past": {"initial": 0, "rate": "(x > 3) + (stock < 0)"},
        "empty": {"initial": 0, "rate": "stock == 0"},
    }
    ds = run({"states": states}, 10, solver, ["x_time_above", "past_final", "empty_final"], {"x": 3})
    assert (ds.x_time_above, ds.past_final, ds.empty_final) == pytest.approx((0, 0, 20 / 3), abs=1e-9)


@pytest.mark.parametrize("solver", [{}, {"step": 0.1}, {"step": 0.3}])
def test_the_first_of_equal_peaks_counts_also_just_before_a_jump(solver):
    model = {**one_state("wave"), "terms": {"saw": "t % 7", "wave": "sin(2 * pi * t / 20)"}}
    ds = run(model, 100, solver, ["saw_max", "saw_tmax", "wave_tmax", "u_tmax"])
    assert (ds.saw_max, ds.saw_tmax) == pytest.approx((7, 7), rel=1e-9)
    assert (ds.wave_tmax, ds.u_tmax) == pytest.approx((5, 10), rel=1e-4)


@pytest.mark.parametrize("solver", [{}, {"method": "stiff"}])
def test_a_level_deep_in_a_tail(solver):
    states = {"x": {"initial": 1e9, "rate": "-x", "min": 0}, "gone": {"initial": 0, "rate": "x < 1e-6"}}
    ds = run({"states": states}, 365, solver, ["x_time_above", "gone_final"], {"x": 1e-3})
    assert (ds.x_time_above, 365 - ds.gone_final) == pytest.approx(np.log([1e12, 1e15]), rel=1e-6)


def test_sliding_is_followed_with_no_lag_and_refused_where_a_lag_would_need_the_mix():
    states = {
        "I": {"initial": 10, "rate": "0.2 * I - culled"},
        "R": {"initial": 0, "rate": "culled(t - lag)"},
    }
    model = {"parameters": {"lag": 0}, "terms": {"culled": "0.5 * I * (I > 400)"}, "states": states}
    with pytest.warns(cafetal.ResultWarning, match="1 of 2 members failed.*chattering"):
        ds = run(model, 60, {}, ["R_final"], lag=[0, 5])
    np.testing.assert_allclose(ds.R_final, [80 * (60 - 5 * np.log(40)), np.nan], rtol=1e-6)


def test_the_root_of_a_stock_that_runs_out():
    states = {"x": {"initial": 1, "rate": "-0.3 * (x > 0)", "min": 0}, "y": {"initial": 0, "rate": "sqrt(x)"}}
    assert run({"states": states}, 10, {}).y_final == pytest.approx(20 / 9, rel=1e-6)


@pytest.mark.parametrize("solver", [{}, {"method": "stiff"}])
def test_a_threshold_on_a_term_that_starts_undefined(solver):
    states = {"s": {"initial": 0, "rate": 1}, "u": {"initial": 0, "rate": "sqrt(s - 100) > 2"}}
    assert run({"states": states}, 365, solver).u_final == pytest.approx(261, rel=1e-6)
