"""A kernel stops at a stop time and goes on in a later call, with no bit changed."""

import dataclasses

import numpy as np
import pytest

from cafetal.api.planning import make_plan
from cafetal.api.sources import find_study
from cafetal.kernels.launch import Pauses
from tests.helpers import AGES, DELAYED_LOGISTIC, one_state
from tests.simulation.generated.mixes import mix

MEMBERS = 45
TIMES = (3.0, 17.0, 18.0, 41.0)
GROWTH = {"r": {"uniform": [0.05, 0.14]}}
CHAIN = {
    "parameters": {"r": 0.1, "k": 5},
    "chains": {"larva": {"k": "k", "delay": 12, "inflow": "r * u"}},
    "states": {"u": {"initial": 10, "rate": "larva_outflow - 0.05 * u"}},
}
BIRTHS = {
    "parameters": {"r": 0.1},
    "states": {"u": {"initial": 30}},
    "flows": {
        "birth": {"to": "u", "rate": "r * u * (1 + sin(t))"},
        "death": {"from": "u", "rate": "0.1 * u"},
    },
}
RICKER = {
    "parameters": {"r": 0.1},
    "states": {"u": {"initial": 30, "next": "poisson(u * exp(r - 0.001 * u(t - 4)))"}},
}
PLOTS = {
    "dimensions": {"plot": 120},
    "parameters": {"r": 0.1, "s": {"dims": ["plot"], "default": np.linspace(1, 2, 120)}},
    "states": {
        "u": {"dims": ["plot"], "initial": 10, "rate": "r * s * u * (1 - u(t - 5) / 300) - max(0, u - 200)"}
    },
}
VARYING = one_state("r * u * (1 - u(t - 6 - sin(t)) / 100)", 10, {"r": 0.1}) | {"time": {"longest_lag": 7}}
QUICK = {
    "taylor": {"model": one_state("r * u * (1 - u / 100) * (1 + sin(t))", 1, {"r": 0.1})},
    "lags": {"model": DELAYED_LOGISTIC},
    "gillespie": {"model": BIRTHS, "solver": {"method": "gillespie"}},
    "euler": {"model": CHAIN, "solver": {"step": 0.05}, "parameters": GROWTH | {"k": [3, 8]}},
}
SLOW = {
    "sliding": {"model": one_state("r * u - 0.4 * u * (u > 50)", 10, {"r": 0.1})},
    "stiff": {"model": one_state("-1e6 * (u - 2 - cos(r * t))", 1, {"r": 0.1})},
    "rk4": {"model": one_state("r * u * (1 - u / 100)", 1, {"r": 0.1}), "solver": {"step": 0.07}},
    "rk4_lags": {"model": DELAYED_LOGISTIC, "solver": {"step": 0.5}},
    "rk4_own_lags": {
        "model": DELAYED_LOGISTIC,
        "solver": {"step": 0.3},
        "parameters": GROWTH | {"tau": {"uniform": [5, 9]}},
    },
    "varying_lag": {"model": VARYING},
    "discrete": {"model": RICKER},
    "tau_leap": {"model": BIRTHS, "solver": {"method": "tau_leap", "step": 0.3}},
    "noise": {"model": one_state("r * u * (1 - u / 100)", 10, {"r": 0.1}, noise="0.1 * u")},
    "lists": {"model": PLOTS},
    "stiff_lists": {"model": PLOTS, "solver": {"method": "stiff"}},
}


def integrate(study, pauses=None):
    plan = make_plan(find_study({"members": MEMBERS, "seed": 3, **study}))
    population = plan.population
    values = population.values(0, population.size)
    return plan.analysis.integrator.integrate(
        values, population.valid(values, population.size), pauses=pauses
    )


def assert_pauses_change_no_bit(study, state):
    """An empty pulse makes each time a stop time in the run without pauses too."""
    nothing = {f"nothing{index}": {"to": state, "size": 0, "time": time} for index, time in enumerate(TIMES)}
    study = study | {"pulses": study.get("pulses", {}) | nothing}
    seen = []
    whole, in_parts = integrate(study), integrate(study, Pauses(TIMES, lambda time, *_: seen.append(time)))
    assert set(seen) == set(TIMES)
    assert not whole.status.any()
    np.testing.assert_array_equal(in_parts.status, whole.status)
    np.testing.assert_array_equal(in_parts.outcome.curves, whole.outcome.curves)
    results = len(whole.outcome.rows) - len(whole.outcome.sizes)
    np.testing.assert_array_equal(in_parts.outcome.rows[:results], whole.outcome.rows[:results])


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)])
def test_stopping_and_going_on_changes_no_bit(name):
    output = {
        "summaries": ["u_final", "u_max", "u_tmax", "u_mean", "u_time_above"],
        "trajectories": ["u"],
        "thresholds": {"u": 25},
    }
    assert_pauses_change_no_bit(
        {"parameters": GROWTH, "time": {"end": 60}, "output": output, **(QUICK | SLOW)[name]}, "u"
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 19, 31])
def test_nor_in_a_generated_mix(seed):
    structure = dataclasses.replace(mix(seed), models=1)
    drawn = {name: {"uniform": list(ends)} for name, ends in structure.ranges.items()}
    assert_pauses_change_no_bit(structure.study() | {"parameters": drawn}, next(iter(structure.states)))


@pytest.mark.parametrize("solver", [{}, {"step": 0.01}], ids=["adaptive", "rk4"])
def test_a_kernel_advances_a_given_state(solver):
    rates, given = np.linspace(0.1, 0.3, 11), np.arange(11.0)

    def replace_states(time, members, states):
        np.testing.assert_allclose(states[0], np.exp(-rates[members] * time), rtol=1e-7)
        states[0] = given[members]

    study = {
        "model": one_state("-r * u", 1, {"r": 0.1}),
        "members": 1,
        "parameters": {"r": rates},
        "time": {"end": 10},
        "solver": solver,
        "output": {"summaries": ["u_final"]},
    }
    finals = integrate(study, Pauses([2.555], replace_states)).outcome.finals
    np.testing.assert_allclose(finals[0], given * np.exp(-rates * (10 - 2.555)), rtol=1e-7)


def test_a_snapshot_has_a_row_for_each_element_of_a_random_model():
    study = {
        "model": AGES,
        "solver": {"method": "gillespie"},
        "time": {"end": 20, "save_at": [9.5]},
        "output": {"trajectories": ["S", "I"]},
    }
    seen = np.zeros((6, MEMBERS))

    def note(_, members, states):
        seen[:, members] = states

    curves = integrate(study, Pauses([9.5], note)).outcome.curves
    assert np.ptp(seen[0]) > 0
    np.testing.assert_array_equal(seen, curves[:, :, 1])
