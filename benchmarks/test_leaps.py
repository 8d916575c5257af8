"""Random steps against their peers, and how their cost follows a model's size. The models are synthetic."""

import functools

import numpy as np
import pytest
from scipy import sparse

from benchmarks.peers import noisy
from benchmarks.race import CAFETAL, Runner, Target, race, size
from benchmarks.sweeps import uniform_sweep
from benchmarks.test_arrays_and_chance import assert_alike

pytestmark = [pytest.mark.solvers, pytest.mark.usefixtures("single_core")]


@pytest.mark.parametrize("people", size([1000, 1_000_000], [1000]))
def test_tau_leap(benchmark, people):
    members, end, step = size(32_768, 256), 150, 0.5
    parameters = {"S0": people - 10, "I0": 10, "alpha": 0.1, "beta": 0.3 / people}
    run = uniform_sweep("sir", {"summaries": ["S_final"]}, {"end": end}, **parameters)
    ours = functools.partial(run, members, {"method": "tau_leap", "step": step})
    theirs = functools.partial(noisy.numpy_leaps, members, end, step, *parameters.values())
    assert_alike(ours().S_final.values, theirs())
    runners = {CAFETAL: Runner(ours, members), "NumPy": Runner(theirs, members)}
    title = f"Tau-leaping SIR, {people:,} individuals, 300 steps"
    race(benchmark, title, runners, [Target(*runners, 5)], warm=False)


def test_stochastic_differential_equation(benchmark):
    members, end, step = size((65_536, 50, 0.05), (256, 5, 0.05))
    model = {
        "states": {
            "N": {"initial": 1, "rate": "N * (0.6 - 0.2 * N - 0.3 * P)", "noise": "0.1 * N"},
            "P": {"initial": 1, "rate": "P * (0.2 * N - 0.2)", "noise": "0.1 * P"},
        }
    }
    ours = functools.partial(
        uniform_sweep(model, {"summaries": ["N_final"]}, {"end": end}), members, {"step": step}
    )
    few = size(16_384, 256)
    theirs = noisy.diffrax_predators(few, end, step)
    assert_alike(ours().N_final.values, theirs())
    runners = {CAFETAL: Runner(ours, members), "diffrax": Runner(theirs, few)}
    race(benchmark, "Noisy predator and prey, 1,000 steps", runners, [Target(*runners, 3)], warm=False)


def fliers(patches, neighbours, method):
    """In a ring of patches, with four age groups. Gives a runner that counts the matrix's entries."""
    shifts = [each for each in range(-neighbours // 2, neighbours // 2 + 1) if each]
    rows = (np.arange(patches)[:, None] + shifts) % patches
    columns = np.repeat(np.arange(patches), neighbours)
    shares = sparse.coo_array((np.full(rows.size, 1 / neighbours), (rows.ravel(), columns)))
    model = {
        "dimensions": {"patch": patches, "age": 4},
        "parameters": {"K": {"dims": ["patch", "patch"], "default": shares}, "r": 0.1},
        "states": {"n": {"dims": ["patch", "age"], "initial": 100}},
        "flows": {
            "flying": {"from": "n", "to": "n", "rate": "r * n", "across": "K"},
            "ageing": {"from": "n", "to": "n", "rate": "0.02 * n", "along": "age"},
        },
        "terms": {"all": "sum(n)"},
    }
    run = uniform_sweep(model, {"summaries": ["all_final"]}, {"end": size(50, 2)}, r=[0.05, 0.2])
    members = size(32 if method == "tau_leap" else 256, 8)
    return Runner(lambda: run(members, {"method": method, "step": 0.5, "check": False}), rows.size)


@pytest.mark.parametrize("method", size(["rk4", "tau_leap"], ["tau_leap"]))
def test_cost_follows_elements_and_entries(benchmark, method):
    patches = size(200, 30)
    runners = {
        "10 times the elements": fliers(10 * patches, 2, method),
        "10 times the entries": fliers(patches, 20, method),
        f"{patches} patches, 2 neighbours": fliers(patches, 2, method),
    }
    *larger, usual = runners
    title = f"Flights between patches by {method}, for each entry: 1 or more is linear"
    race(benchmark, title, runners, [Target(each, usual, 0.7) for each in larger], 3, unit="entries")
