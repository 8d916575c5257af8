"""The reference against closed forms, for each feature of the mixes."""

import math

import pytest

from tests.simulation.generated.references import reference
from tests.simulation.generated.structure import DIMENSION, Structure

HELD = (
    "0.1 * u - 0.4 * u * (u > 200)"  # from 20, on 200 from ARRIVAL, with the control on a quarter of the time
)
ARRIVAL = 10 * math.log(10)


def written(states, **keys):
    structure = Structure(0, end=80, mixed=True, **keys)
    for name, (initial, rate) in states.items():
        structure.state(name, initial, rate)
    return structure


def check(structure, **right):
    answers = reference(structure, 0)["answers"]
    assert {name: answers[name] for name in right} == pytest.approx(right, rel=1e-7, abs=0, nan_ok=True)


@pytest.mark.parametrize("stiff", [False, True])
def test_a_held_state_is_not_above_its_threshold_and_terms_take_the_mix(stiff):
    states = {"u": (20, HELD), "on": (0, "u > 200"), "off": (0, "200 >= u")}
    structure = written(states, terms={"effect": "0.4 * u * (u > 200)"}, thresholds={"u": "200"}, stiff=stiff)
    on = (80 - ARRIVAL) / 4
    check(structure, u_max=200, u_time_above=0, u_time_reached=ARRIVAL, effect_max=20)
    check(structure, on_final=on, off_final=80 - on)


def test_a_state_leaves_its_threshold_when_it_stops_growing():
    terms = {"effect": "0.4 * u * (u > 200)"}
    structure = written({"u": (200, "(0.15 - 0.003 * t) * u - effect")}, terms=terms)
    check(structure, u_final=200 * math.exp(-0.0015 * 30**2), effect_max=30, effect_mean=30 * 25 / 80)


def test_a_state_follows_a_linear_input():
    states = {"u": (100, "0.2 * u - 0.5 * u * (u > cap)"), "on": (0, "u > cap")}
    structure = written(states, inputs={"cap": {"times": [0, 30, 90], "values": [100, 400, 1000]}})
    check(structure, u_final=900, u_mean=500, on_final=32 - 2 * math.log(9))


def test_a_state_falls_to_a_stepwise_input():
    inputs = {"cap": {"times": [0, 40, 90], "values": [200, 100, 100], "interpolate": "step"}}
    states = {"u": (200, "0.1 * u - 0.4 * u * (u > cap)")}
    structure = written(states, inputs=inputs, thresholds={"u": "100"})
    check(structure, u_final=100, u_time_above=40 + math.log(2) / 0.3)


def test_a_state_follows_another_states_past():
    states = {"u": (100, "0.1 * u - 0.4 * u * (u > v(t - 10))"), "v": (100, "1"), "on": (0, "u > v(t - 10)")}
    check(written(states), u_final=170, on_final=20 - math.log(1.7) / 0.4)


def test_two_controls_are_on_independently():
    states = {
        "u": (200, "0.1 * u - 0.5 * u * (u > 200 and v > 100)"),
        "v": (100, "0.15 * v - 0.3 * v * (v > 100)"),
        "either": (0, "u > 200 or v > 100"),
    }
    check(written(states), u_max=200, either_final=80 * (1 - 0.6 * 0.5))


def test_a_state_is_held_on_a_low_threshold():
    structure = written({"x": (1, "-x + 3 * x * (x < 1e-15)")}, thresholds={"x": "1e-15"})
    check(structure, x_final=1e-15, x_time_above=15 * math.log(10))


def test_a_held_state_sets_off_only_the_pulses_that_allow_equality():
    structure = written({"u": (20, HELD), "n": (0, "0")})
    for name, when in {"above": "u > 200", "on": "u >= 200"}.items():
        structure.pulses[name] = {"to": "n", "size": "1", "when": when}
        structure.pulses[f"scout_{name}"] = {"to": "n", "size": "1", "when": when, "time": "10", "every": 10}
    check(structure, above_count=0, above_first=math.nan, scout_above_count=0)
    check(structure, on_count=1, on_first=ARRIVAL, scout_on_count=6, scout_on_first=30)


def test_a_triggered_pulse_fires_again_up_to_its_count():
    pulses = {"spray": {"to": "u", "size": "-0.9 * u", "when": "u > 200", "count": 2}}
    structure = written({"u": (20, "0.1 * u")}, pulses=pulses, thresholds={"u": "200"})
    check(structure, spray_count=2, spray_first=ARRIVAL, u_time_reached=ARRIVAL, u_final=0.2 * math.exp(8))


def test_pulses_at_one_instant_act_in_order_and_count_in_peaks():
    pulses = {
        "later": {"to": "v", "size": "-0.5 * v", "when": "v > 10"},
        "spray": {"sizes": {"u": "-0.9 * u", "v": "0.04 * u"}, "when": "u > 150"},
        "release": {"to": "u", "size": "100", "time": "6"},
        "doubling": {"to": "u", "size": "u", "time": "6"},
    }
    structure = written({"u": (100, "0"), "v": (0, "0")}, pulses=pulses, thresholds={"u": "300"})
    check(structure, u_max=400, u_final=40, u_time_reached=6, u_time_above=0, v_max=16, v_final=8)
    assert reference(structure, 0)["answers"]["u"][2:4] == pytest.approx([100, 40])


def test_a_chain_is_an_erlang_delay_and_a_removal_takes_from_all_of_it():
    chains = {"egg": {"k": 2, "delay": "40", "cohort": 100, "inflow": "0", "attrition": "0.01"}}
    pulses = {"spray": {"to": "egg", "size": "-0.5 * egg", "time": "30"}}
    structure = written({"u": (1, "0")}, chains=chains, pulses=pulses)
    check(structure, egg_final=50 * (1 + 4) * math.exp(-4 - 0.8))


def test_an_array_goes_element_by_element():
    arrays = {"start": [1, 2, 3], "moves": [[0, 1, 0], [0, 0, 0], [0, 0, 0]]}
    structure = written({}, arrays=arrays, terms={"total": "sum(p) - p['south']"})
    structure.state("p", "start", "moves @ p", dims=[DIMENSION])
    check(structure, p__0_final=161, p__1_final=2, total_final=163)


def test_a_grazing_event_is_dropped():
    structure = written({"u": (0, "cos(t / 20) / 20")}, ranges={"level": (1, 1)}, thresholds={"u": "level"})
    assert "grazes" in reference(structure, 0)["dropped"]


def test_an_answer_that_a_tiny_change_of_a_parameter_moves_is_dropped():
    structure = written({"u": (0, "1 - u")}, ranges={"level": (1, 1)}, thresholds={"u": "level"})
    assert "differ" in reference(structure, 0)["dropped"]


def test_a_start_on_a_threshold_that_repels_is_dropped():
    assert "unique" in reference(written({"u": (1, "2 * (u > 1) - 1")}), 0)["dropped"]
