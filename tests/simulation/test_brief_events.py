"""Equations that change with t faster than a step would notice."""

import numpy as np
import pytest

import cafetal
from tests.helpers import one_state

methods = pytest.mark.parametrize("method", ["rk4", "adaptive"])
CYCLE = one_state("sin(2 * pi * t / period) ** 2", 0, {"period": 1})


def final(model, end, solver, **parameters):
    study = {"model": model, "time": {"end": end}, "solver": solver, "parameters": parameters}
    return cafetal.run({**study, "output": {"summaries": ["u_final"]}}).u_final


@methods
def test_steps_land_on_both_ends_of_a_window(method):
    model = one_state(
        "(abs(t - day) < half) + 2 * (half >= abs(day - t)) + 4 * (abs(t - day) > half)",
        0,
        {"day": 9, "half": 1},
    )
    found = final(model, 365, {"method": method}, day=[50, 100.3, 250], half=[1e-4, 1.5])
    np.testing.assert_allclose(found, np.tile(4 * 365 - 2 * found.half, (3, 1)), rtol=1e-12)


@methods
def test_a_daily_cycle_in_a_run_of_years(method):
    np.testing.assert_allclose(final(CYCLE, 2000, {"method": method}, period=[1, 365 / 73]), 1000, rtol=1e-5)


@methods
def test_a_smooth_bump_and_a_weekly_window(method):
    model = one_state(
        "exp(-((t - 100) / 0.1) ** 2) + weekly * (t - 7 * floor(t / 7) < 0.5)", 0, {"weekly": 0}
    )
    bump, both = final(model, 364, {"method": method}, weekly=[0, 1])
    assert bump == pytest.approx(0.1 * np.sqrt(np.pi), rel=1e-4)
    assert both - bump == pytest.approx(26, rel=1e-4)


def test_a_summary_follows_a_term_that_moves_while_the_states_rest():
    model = {**one_state("0"), "terms": {"wave": "u * sin(2 * pi * t / 5)"}}
    output = {"summaries": ["wave_max", "wave_time_above"], "thresholds": {"wave": 0.5}}
    ds = cafetal.run({"model": model, "solver": {"method": "adaptive"}, "output": output})
    assert (ds.wave_max, ds.wave_time_above) == pytest.approx((1, 100 / 3), rel=1e-3)


@methods
def test_kinks_and_jumps_in_t_that_are_no_comparisons(method):
    model = one_state("min(t, 3.3) + max(0, t - 7.7) + abs(t - 5.5) + sign(t - 2.2)", 0)
    area = 3.3**2 / 2 + 3.3 * 6.7 + 2.3**2 / 2 + (5.5**2 + 4.5**2) / 2 + (7.8 - 2.2)
    assert final(model, 10, {"method": method}) == pytest.approx(area, rel=1e-10)


def test_a_step_that_would_hide_a_cycle_is_cut():
    assert final(CYCLE, 200, {"step": 2}) == pytest.approx(100, rel=1e-5)


@methods
@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ("1 / (1 + ((x - 100) / 0.01) ** 2)", 0.01 * (np.arctan(1e4) + np.arctan(26500))),
        ("1 / cosh((x - 100) / 0.1) ** 2", 0.2),
        ("tanh(20 * (x - 100)) - tanh(20 * (x - 101))", 2),
        ("2 ** (-(((x - 100) / 0.1) ** 2))", 0.1 * np.sqrt(np.pi / np.log(2))),
        ("max(0, 1 - ((x - 100) / 0.01) ** 2)", 0.04 / 3),
        ("(sin(x) > 0.99999) * (x < 10)", 4 * np.arccos(0.99999)),
    ],
)
def test_a_brief_event_in_a_state_is_never_stepped_over(method, shape, area, in_memory):
    model = {"states": {"x": {"initial": 0, "rate": "1"}, "u": {"initial": 0, "rate": shape}}}
    solver = {"method": method, **({"step": 0.05} if method == "rk4" else {})}
    if in_memory and method == "adaptive":  # where sin(x) grazes its level, errors grow 10,000-fold
        solver["tolerance"] = 1e-11
    assert final(model, 365, solver) == pytest.approx(area, rel=1e-3 if method == "rk4" else 1e-6)
