"""States that are held on thresholds, against closed forms and against very short Euler steps."""

import itertools

import numba
import numpy as np
import pytest

import cafetal

pytestmark = pytest.mark.filterwarnings("error::cafetal.ResultWarning")
#: u grows from 20 at the rate 0.1, and so reaches 200 at this time.
ARRIVAL = 10 * np.log(10)
HELD = "0.1 * u - 0.4 * u * (u > 200)"
methods = pytest.mark.parametrize(
    "solver",
    [
        {},
        pytest.param({"method": "stiff"}, marks=pytest.mark.slow),
        pytest.param({"method": "rk4"}, marks=pytest.mark.slow),
    ],
    ids=["default", "stiff", "rk4"],
)


def run(states, summaries=(), thresholds=None, end=100, model=None, **study):
    """`states` has each state's initial value and rate."""
    declared = {name: {"initial": initial, "rate": rate} for name, (initial, rate) in states.items()}
    output = {
        "summaries": [*(f"{name}_final" for name in states), *summaries],
        "thresholds": thresholds or {},
    }
    output["trajectories"] = study.pop("trajectories", [])
    return cafetal.run(
        {"model": {"states": declared, **(model or {})}, "time": {"end": end}, "output": output, **study}
    )


@methods
def test_one_threshold_written_in_many_ways(solver):
    on = ["u > level", "u / N > 0.2", "not u <= 200", "log(u) > log(200)", "floor(u / 200)", "w < 800"]
    off = ["u < 200", "u * u <= 40000"]
    states = {"u": (20, HELD), "w": (980, f"-({HELD})"), "bees": (1000, "-0.1 * bees * (u / N > 0.2)")}
    states |= {f"days{place}": (0, each) for place, each in enumerate([*on, *off])}
    states["both"] = (0, "(u > level) * (u / N > 0.2)")
    model = {"parameters": {"level": 200, "N": 1000}}
    ds = run(states, model=model, solver=solver, parameters={"level": [200, 150, 250]})
    days = 0.25 * (100 - ARRIVAL)
    expected = [days] * len(on) + [100 - days] * len(off)
    found = [ds[f"days{place}_final"][0] for place in range(len(expected))]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    np.testing.assert_allclose(ds.days0_final, [days, 100 - 10 * np.log(7.5), 0], rtol=1e-6)
    np.testing.assert_allclose(ds.both_final, [days, days, 0], rtol=1e-6)
    np.testing.assert_allclose(ds.bees_final, 1000 * np.exp(-0.1 * days), rtol=1e-6)


def test_two_controls_on_one_threshold_act_together():
    rate = "0.1 * u - 0.07 * u * (u > a) - 0.07 * u * (u / 1000 > 0.2)"
    states = {"u": (20, rate), "first": (0, "u > a"), "second": (0, "u / 1000 > 0.2")}
    ds = run(states, model={"parameters": {"a": 200}}, parameters={"a": [200, 20]}, end=200)
    late = np.log(10) / 0.03
    np.testing.assert_allclose(ds.u_final, 200, rtol=1e-9)
    np.testing.assert_allclose(ds.first_final, [(200 - ARRIVAL) * 10 / 14, 200], rtol=1e-6)
    np.testing.assert_allclose(ds.second_final, [(200 - ARRIVAL) * 10 / 14, (200 - late) * 3 / 7], rtol=1e-6)


@methods
def test_a_threshold_that_follows_a_series(solver):
    days = np.arange(51.0)
    states = {"u": (100, "0.2 * u - control"), "effort": (0, "u > cap")}
    model = {"inputs": {"cap": "cap"}, "terms": {"control": "0.5 * u * (u > cap)"}}
    inputs = {"cap": {"times": days, "values": 100 + 10 * days}}
    ds = run(states, ["u_mean"], end=50, model=model, inputs=inputs, solver=solver, trajectories=["control"])
    assert (ds.u_final, ds.u_mean, ds.effort_final) == pytest.approx((600, 350, 20 - 2 * np.log(6)), rel=1e-6)
    np.testing.assert_allclose(ds.control[:-1], 10 + 2 * days[:-1], rtol=1e-6)


@pytest.mark.parametrize("order", ["uv", "vu"])
def test_two_thresholds_joined_by_and(order):
    states = {
        "u": (20, "r * u - 0.5 * u * (u > 200 and v > 100)"),
        "v": (100, "0.15 * v - 0.3 * v * (v > 100)"),
    }
    ds = run(
        {name: states[name] for name in order},
        ["u_max"],
        model={"parameters": {"r": 0.1}},
        parameters={"r": [0.01, 0.1, 0.3]},
    )
    np.testing.assert_allclose(
        ds.u_max, [20 * np.e, 200, 200 * np.exp(0.05 * (100 - ARRIVAL / 3))], rtol=1e-6
    )


@numba.njit
def by_short_steps(coupling, start, end, step):
    """Two pests under two sprays, whose effects add up, and the time for which each spray is on."""
    u, v, first, second = start[0], start[1], 0.0, 0.0
    for turn in range(round(end / step)):
        a, b = u > 200, v > 100
        u += step * u * (0.1 - 0.4 * a - coupling[0] * b)
        v += step * v * (0.05 + 0.004 * turn * step - coupling[1] * a - 0.3 * b)
        first, second = first + step * a, second + step * b
    return u, v, first, second


def test_two_sprays_that_each_kill_both_pests():
    states = {
        "u": (20, "u * (0.1 - 0.4 * (u > 200) - p * (v > 100))"),
        "v": (10, "v * (0.05 + 0.004 * t - q * (u > 200) - 0.3 * (v > 100))"),
        "first": (0, "u > 200"),
        "second": (0, "v > 100"),
    }
    sweep = {"p": [0.05, 0.2], "q": [0.1, 0.35]}
    ds = run(states, end=70, model={"parameters": {"p": 0, "q": 0}}, parameters=sweep)
    for p, q in itertools.product(*sweep.values()):
        found = [ds[f"{name}_final"].sel(p=p, q=q) for name in states]
        np.testing.assert_allclose(
            found, by_short_steps((p, q), (20.0, 10.0), 70, 1e-5), rtol=1e-4, atol=1e-4
        )


def test_one_spray_that_either_of_two_pests_sets_off():
    """It holds u from day 23, until v arrives. To hold v takes more, and so u then falls."""
    states = {"u": (20, "u * (0.1 - 0.4 * on)"), "v": (1, "v * (0.2 - 0.5 * on)"), "days": (0, "on")}
    ds = run(states, model={"terms": {"on": "u > 200 or v > 1000"}})
    second = ARRIVAL + np.log(10) / 0.075
    expected = 200 * np.exp(-0.06 * (100 - second)), 1000, 0.25 * (second - ARRIVAL) + 0.4 * (100 - second)
    assert (ds.u_final, ds.v_final, ds.days_final) == pytest.approx(expected, rel=1e-6)


def test_a_threshold_that_passes_through_another():
    rate = "0.1 * u - 0.4 * u * (u > 200) - 0.3 * u * (u > 250 - t)"
    ds = run({"u": (20, rate), "first": (0, "u > 200"), "second": (0, "u > 250 - t")})
    expected = 150, 0.25 * (50 - ARRIVAL), (5 + np.log(200 / 150)) / 0.3
    assert (ds.u_final, ds.first_final, ds.second_final) == pytest.approx(expected, rel=1e-6)


def test_two_thresholds_that_cross_add_no_peak():
    """u rides the rising one up to the fixed one, and is held there."""
    terms = {"spray": "0.2 * u * (u >= 150 + t)"}
    states = {"u": (20, "0.1 * u - spray - 0.6 * u * (u >= 200)")}
    ds = run(states, ["spray_max", "spray_tmax"], model={"terms": terms})
    assert (ds.spray_max, ds.spray_tmax) == pytest.approx((0.1 * 200 - 1, 50), rel=1e-6)


def test_a_state_that_starts_on_a_threshold_and_leaves_it_has_the_minimum_of_its_curve():
    model = {"inputs": {"r": {}}, "terms": {"spray": "0.05 * u * (u > 200)"}}
    study = {"inputs": {"r": {"times": [0, 100], "values": [0.1, 0.1]}}, "trajectories": ["spray"]}
    ds = run({"u": (200, "r * u - spray")}, ["spray_min"], model=model, **study)
    assert (ds.spray_min, ds.spray[0]) == pytest.approx((10, 10), rel=1e-9)


def test_a_curved_threshold_keeps_its_average_on_every_day():
    """The share u / (u + v) is held on a half, while a lag makes the steps less exact."""
    states = {"u": (10, "0.1 * u - 0.4 * u * on"), "v": (20, "0.02 * v"), "old": (0, "v(t - 5)")}
    model, solver = {"terms": {"on": "u / (u + v) > 0.5"}}, {"tolerance": 1e-6}
    pulses = {"scout": {"to": "old", "size": 1, "when": "u > v", "time": 1, "every": 1}}
    ds = run(states, ["scout_count"], model=model, solver=solver, pulses=pulses, trajectories=["on"])
    np.testing.assert_allclose(ds.on, np.where(ds.time > np.log(2) / 0.08, 0.2, 0), rtol=1e-6)
    assert (ds.u_final, ds.scout_count) == pytest.approx((20 * np.exp(2), 0), rel=1e-5)


def test_many_plots_are_each_held_on_their_own_threshold():
    growth = np.linspace(0.05, 0.2, 12)
    model = {
        "dimensions": {"plot": 12},
        "parameters": {"r": {"dims": ["plot"], "default": growth}},
        "states": {
            "u": {"dims": ["plot"], "initial": 20, "rate": "r * u - 0.4 * u * (u > 200)"},
            "days": {"initial": 0, "rate": "sum(u > 200)"},
        },
    }
    ds = cafetal.run({"model": model, "time": {"end": 100}, "output": {"summaries": ["days_final"]}})
    assert ds.days_final == pytest.approx((100 * growth - np.log(10)).sum() / 0.4, rel=1e-6)


def test_a_condition_on_a_term_that_jumps():
    states = {"u": (20, "0.1 * u - control"), "days": (0, "control > 0"), "capped": (0, "min(control, 10)")}
    ds = run(states, model={"terms": {"control": "0.4 * u * (u > 200)"}})
    assert (ds.days_final, ds.capped_final / 10) == pytest.approx([0.25 * (100 - ARRIVAL)] * 2, rel=1e-6)


def test_a_threshold_that_is_the_past_of_a_state_which_is_held_too():
    states = {
        "u": (20, "0.1 * u - 0.3 * u * (u > v(t - 10))"),
        "v": (100, "1 - 2 * (v > 150)"),
        "days": (0, "u > v(t - 10)"),
    }
    ds = run(states, trajectories=["u"])
    np.testing.assert_allclose(ds.u[30:], np.minimum(90 + ds.time[30:], 150), rtol=1e-8)
    assert ds.days_final == pytest.approx((10 - np.log(150 / 20)) / 0.3, rel=1e-6)


def test_a_held_state_is_not_above_its_threshold():
    conditions = {"above": "u > 200", "below": "u / 2 < 100 and t > 30", "reaches": "u >= 200"}
    scouts = {
        name: {"to": "c", "size": 1, "when": when, "time": 7, "every": 7} for name, when in conditions.items()
    }
    alarms = {f"{name}_now": {"to": "c", "size": 1, "when": when} for name, when in conditions.items()}
    counts = [f"{name}_count" for name in scouts | alarms]
    ds = run(
        {"u": (20, HELD), "c": (0, 0)},
        [*counts, "u_time_above", "u_time_reached"],
        {"u": 200},
        pulses=scouts | alarms,
    )
    assert [ds[each] for each in counts] == [0, 0, 11, 0, 0, 1]
    assert (ds.u_time_above, ds.u_time_reached) == pytest.approx((0, ARRIVAL), abs=1e-7)


def test_a_scout_sees_a_held_state_that_a_release_has_just_lifted():
    pulses = {
        "release": {"to": "u", "size": 100, "time": 49},
        "scout": {"to": "c", "size": 1, "when": "u > 200", "time": 7, "every": 7},
    }
    ds = run({"u": (20, HELD), "c": (0, 0)}, ["scout_first", "u_time_above"], {"u": 200}, pulses=pulses)
    assert (ds.c_final, ds.scout_first, ds.u_time_above) == pytest.approx(
        (1, 49, np.log(1.5) / 0.3), rel=1e-6
    )


@pytest.mark.parametrize("growing", ["u <= 200", "u / 1000 < 0.2"])
def test_a_state_that_only_stops_is_not_above_either(growing):
    pulses = {"scout": {"to": "c", "size": 1, "when": "u > 200", "time": 7, "every": 7}}
    ds = run({"u": (20, f"0.1 * u * ({growing})"), "c": (0, 0)}, ["u_time_above"], {"u": 200}, pulses=pulses)
    assert (ds.u_final, ds.c_final, ds.u_time_above) == pytest.approx((200, 0, 0), abs=1e-9)


def test_leaving_a_threshold_adds_no_peak():
    model = {"terms": {"effect": "0.4 * u * (u > 200)"}}
    ds = run({"u": (20, "(0.15 - 0.003 * t) * u - effect")}, ["effect_max"], end=80, model=model)
    arrival = 50 - np.sqrt(2500 - np.log(10) / 0.0015)
    assert (ds.effect_max, ds.u_final) == pytest.approx((30 - 0.6 * arrival, 200 * np.exp(-1.35)), rel=1e-6)


def test_a_held_state_that_has_been_through_a_deep_trough():
    ds = run({"u": (20, "u * (-1 if t < 60 else 1) - 4 * u * (u > 200)"), "days": (0, "u > 200")}, end=150)
    assert ds.days_final == pytest.approx(0.25 * (30 - np.log(10)), rel=1e-6)


def test_a_member_is_the_same_alone_as_among_others():
    states = {"u": (20, "r * u - 0.4 * u * (u > 200)"), "days": (0, "u / 1000 > 0.2")}
    model, rates = {"parameters": {"r": 0.1}}, [0.01, 0.07, 0.1, 0.3, 0.5]
    together = run(states, model=model, parameters={"r": rates})
    alone = [run(states, model=model, parameters={"r": r}).days_final.item() for r in rates]
    assert together.days_final.values.tolist() == alone


def test_a_condition_on_the_past_of_a_held_sum():
    """Only at the threshold itself would it need the average, which the past does not keep."""
    states = {"a": (5, f"0.25 * ({HELD})"), "b": (15, f"0.75 * ({HELD})"), "y": (0, "u(t - 6) > level")}
    model = {"terms": {"u": "a + b"}, "parameters": {"level": 100}}
    with pytest.warns(cafetal.ResultWarning, match="1 of 2 members failed.*chattering"):
        ds = run(states, end=80, model=model, parameters={"level": [100, 200]})
    np.testing.assert_allclose(ds.y_final, [74 - 10 * np.log(5), np.nan], rtol=1e-6)
