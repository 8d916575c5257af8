"""States that become very small, and rates that stop being defined, against closed forms."""

import numpy as np
import pytest

import cafetal

pytestmark = pytest.mark.filterwarnings("error::cafetal.ResultWarning")
#: So many states that the kernel loops over them.
IDLE = {"dims": ["idle"], "initial": 0, "rate": 0}
sizes = pytest.mark.parametrize("large", [False, True], ids=["small", "large"])


def run(states, end, large=False, terms=None, solver=None, **output):
    model = {"states": {name: {"initial": initial, "rate": rate} for name, (initial, rate) in states.items()}}
    if large:
        model = {"dimensions": {"idle": 101}, "states": model["states"] | {"idle_states": IDLE}}
    study = {"model": model | {"terms": terms or {}}, "time": {"end": end}, "solver": solver or {}}
    return cafetal.run(study | {"output": output or {"summaries": [f"{name}_final" for name in states]}})


@sizes
@pytest.mark.parametrize("condition", ["x < 1e-15", "x * 1e15 - 1 < 0", "0.9 * (tracer + x) < 1e-15"])
def test_a_low_threshold_however_it_is_written(condition, large):
    states = {"x": (1, "-x"), "tracer": (1 / 9, "x - 10 * tracer"), "y": (0, condition)}
    assert run(states, 40, large).y_final == pytest.approx(40 - np.log(1e15), rel=1e-6)


def test_a_state_that_decays_stays_above_zero():
    assert run({"x": (1, "-x"), "y": (0, "x > 0")}, 300).y_final == pytest.approx(300, rel=1e-12)


@pytest.mark.parametrize("condition", ["x < 1e-15", "x - 1e-15 < 0", "0 < 1e-15 - x"])
def test_a_state_is_held_on_a_low_threshold(condition):
    ds = run({"x": (1, f"-x + 3 * x * ({condition})"), "y": (0, "x > 1e-15")}, 80)
    assert ds.x_final / 1e-15 == pytest.approx(1, rel=1e-6)
    assert ds.y_final == pytest.approx((160 + np.log(1e15)) / 3, rel=1e-6)


@sizes
def test_the_share_of_two_strains_that_both_die_out(large):
    states, terms = {"a": (1, "-a"), "b": (1, "-1.02 * b")}, {"share": "a / (a + b)"}
    ds = run(states, 100, large, terms, trajectories=["share"], summaries=["a_min", "a_tmin"])
    np.testing.assert_allclose(ds.share, 1 / (1 + np.exp(-0.02 * ds.time)), rtol=1e-5)
    assert (ds.a_min / np.exp(-100), ds.a_tmin) == pytest.approx((1, 100), rel=1e-5)


@pytest.mark.parametrize(("large", "solver"), [(False, {}), (False, {"method": "stiff"}), (True, {})])
def test_a_value_with_no_right_digit_is_given_as_zero(large, solver):
    ds = run({"x": (1, "-x")}, 100, large, solver=solver, trajectories=["x"], summaries=["x_final"])
    assert ds.x_final == 0
    assert (ds.x[:25] > 0).all()
    np.testing.assert_allclose(ds.x.where(ds.x != 0, np.exp(-ds.time)), np.exp(-ds.time), rtol=0.1)


def test_deep_values_are_given_when_they_are_asked_for():
    ds = run({"x": (1, "-x")}, 100, solver={"absolute_tolerance": 1e-300})
    assert ds.x_final / np.exp(-100) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(("large", "solver"), [(False, {}), (False, {"method": "stiff"}), (True, {})])
def test_roots_that_reach_zero(large, solver):
    states = {"x": (1, "-sqrt(x)"), "y": (4, "(5 - y) ** (2 / 3)"), "z": (1, "-(z / 4) ** 0.3")}
    ds = run(states, 10, large, solver=solver, trajectories=list(states))
    np.testing.assert_allclose(ds.x, np.maximum(1 - ds.time / 2, 0) ** 2, atol=1e-7)
    np.testing.assert_allclose(ds.y, 5 - np.maximum(1 - ds.time / 3, 0) ** 3, atol=1e-7)
    np.testing.assert_allclose(ds.z, np.maximum(1 - 0.7 * ds.time / 4**0.3, 0) ** (1 / 0.7), atol=1e-7)


def test_the_minimum_of_a_stock_that_runs_out():
    assert run({"x": (1, "-sqrt(x)")}, 10, summaries=["x_min"]).x_min == pytest.approx(0, abs=1e-12)


def test_development_that_stops_for_an_instant():
    """`older` gains what `tau` loses, through the same unbounded rate."""
    model = {
        "time": {"longest_lag": 5},
        "terms": {"g": "(max(t, 0) - 3) ** 2"},
        "states": {
            "tau": {"initial": "1 / 9", "rate": "1 - g / g(t - tau)"},
            "older": {"initial": 0, "rate": "g / g(t - tau)"},
        },
    }
    ds = cafetal.run({"model": model, "time": {"end": 6}})
    assert (ds.tau_final, ds.older_final) == pytest.approx(
        (3 - 24 ** (1 / 3), 3 + 1 / 9 + 24 ** (1 / 3)), rel=1e-6
    )


@pytest.mark.parametrize("rate", ["-1 - sqrt(x)", "-1 / x", "1 / (t - 3) ** 2", "1 / abs(t - 3)"])
def test_a_root_of_a_negative_number_and_a_pole_still_fail(rate):
    with pytest.warns(cafetal.ResultWarning, match="blew_up"):
        run({"x": (1, rate)}, 10)


@sizes
@pytest.mark.parametrize("end", [490, 500, 510, 520, 530])
def test_errors_that_grow_only_part_of_the_way_out_of_a_trough_are_not_shown(end, large):
    ds = run({"x": (1, "x * (t - 400) / 400")}, end, large)
    assert ds.x_final == pytest.approx(np.exp(end**2 / 800 - end), abs=1e-8)
