"""What sets a pulse off, and what it leaves behind."""

import numpy as np
import pytest

import cafetal

pytestmark = pytest.mark.filterwarnings("error::cafetal.ResultWarning")
SPRAY = {"to": "u", "size": "-0.9 * u", "when": "u > 150"}
#: A state that stays as it is, for each kind of kernel.
STILL = {
    "adaptive": ({"states": {"u": {"initial": 100, "rate": 0}}}, {}),
    "rk4": ({"states": {"u": {"initial": 100, "rate": 0}}}, {"method": "rk4"}),
    "large": (
        {
            "dimensions": {"idle": 101},
            "states": {"u": {"initial": 100, "rate": 0}, "z": {"dims": ["idle"], "initial": 0, "rate": 0}},
        },
        {},
    ),
    "gillespie": (
        {"states": {"u": 100}, "flows": {"dies": {"from": "u", "rate": "0 * u"}}},
        {"method": "gillespie"},
    ),
    "discrete": ({"states": {"u": {"initial": 100, "next": "u"}}}, {}),
}


@pytest.mark.parametrize("kind", STILL)
def test_the_value_that_sets_a_pulse_off_is_a_peak(kind):
    model, solver = STILL[kind]
    pulses = {
        "release": {"to": "u", "size": 100, "time": 5},
        "spray": SPRAY,
        "more": {"to": "u", "size": 120, "time": 8},
        "scouted": {"to": "u", "size": -100, "when": "u > 130", "time": 8},
        "again": {"to": "u", "size": 160, "time": 9},
    }
    summaries = {"second": {"of": "late", "statistic": "max"}}
    model = {**model, "terms": {"late": "u * (7 < t < 8.5)"}, "summaries": summaries}
    output = {
        "summaries": ["u_max", "u_tmax", "u_time_reached", "second", "spray_count"],
        "thresholds": {"u": 150},
    }
    ds = cafetal.run(
        {"model": model, "solver": solver, "pulses": pulses, "time": {"end": 10}, "output": output}
    )
    assert [ds[name].item() for name in output["summaries"]] == pytest.approx([200, 5, 5, 140, 2])


def test_a_first_value_that_sets_a_pulse_off_is_a_peak():
    model = {"states": {"u": {"initial": 200, "rate": "-0.1 * u"}}}
    ds = cafetal.run({"model": model, "pulses": {"spray": SPRAY}, "time": {"end": 10}})
    assert (ds.u_max, ds.u[0]) == pytest.approx((200, 20))


def test_a_chain_with_a_pulse_that_a_condition_sets_off():
    """Each spray leaves a fifth of every stage, so between sprays the stages follow a linear system."""
    from scipy.integrate import solve_ivp

    def rates(t, stages):
        return np.append(20, stages[:-1] / 8) - stages / 8

    def crowded(t, stages):
        return stages.sum() - 150

    crowded.terminal, crowded.direction = True, 1
    time, stages, sprays = 0, np.zeros(5), 0
    while (run := solve_ivp(rates, (time, 100), stages, events=crowded, rtol=1e-11, atol=1e-11)).status:
        time, stages, sprays = run.t[-1], 0.2 * run.y[:, -1], sprays + 1
    model = {"chains": {"larva": {"k": 5, "delay": 40, "inflow": 20}}}
    pulses = {"spray": {"to": "larva", "size": "-0.8 * larva", "when": "larva > 150"}}
    ds = cafetal.run({"model": model, "pulses": pulses, "time": {"end": 100}})
    assert (ds.larva_final, ds.spray_count) == pytest.approx((run.y[:, -1].sum(), sprays), rel=1e-6)


@pytest.mark.parametrize("kind", ["adaptive", "large", "discrete"])
def test_a_pulse_that_takes_more_than_there_is_gives_a_warning(kind):
    model, solver = STILL[kind]

    def run(sizes):
        pulses = {"harvest": {"to": "u", "size": sizes, "time": 5}}
        output = {"summaries": ["u_final"]}
        return cafetal.run(
            {"model": model, "pulses": pulses, "time": {"end": 10}, "output": output, "batch_size": 2}
        )

    assert run([-50, -100]).u_final.values.tolist() == [50, 0]
    with pytest.warns(cafetal.ResultWarning, match="a pulse took more from u than there was"):
        assert run([-50, -100, -130]).u_final.values.tolist() == [50, 0, -30]


def test_a_state_that_may_be_negative_gives_none():
    model = {"states": {"u": {"initial": 100, "rate": 0, "min": -1e9}}}
    pulses = {"loan": {"to": "u", "size": -130, "time": 5}}
    assert cafetal.run({"model": model, "pulses": pulses, "time": {"end": 10}}).u_final == -30
