"""What a user gets who sets no solver, beside the best fixed step that they could have found by hand.

The equations are those of the papers that are named. Their numbers are assumed, and the weather is synthetic.
"""

import numpy as np
import pytest

import cafetal
from benchmarks.matching import enough
from benchmarks.race import Runner, Target, loosest, race, relative_error, size
from benchmarks.sweeps import uniform_sweep
from benchmarks.test_delays import MACKEY_GLASS, rk4

pytestmark = [pytest.mark.solvers, pytest.mark.usefixtures("single_core")]

JUDGED = size(32, 2)
STEPS = [2.0, 1.0, 0.5, 0.35, 0.25, 0.2, 0.125, 0.1, 0.0625, 0.05, 0.025, 0.0125, 0.00625]


def with_states(end, chains=None, **states):
    declared = {name: {"initial": initial, "rate": rate} for name, (initial, rate) in states.items()}
    return {"parameters": {"p": 1}, "states": declared, "chains": chains or {}, "time": {"end": end}}


#: Each one's model, its quantity that is judged, and the ranges that are drawn.
CASES = {
    "Mackey-Glass": (MACKEY_GLASS, "u", {"beta": [0.18, 0.2]}),
    "borer_stephanoderis": ("borer_stephanoderis", "borers", {"k": [0.5, 1.5]}),
    "A vector-borne disease with a lag (Cooke 1979)": (
        with_states(365, y=(0.001, "p * y(t - 10) * (1 - y) - 0.1 * y")),
        "y",
        {"p": [0.12, 0.5]},
    ),
    "Red blood cells (Ważewska-Czyżewska & Lasota 1976)": (
        with_states(300, x=(1, "p * exp(-x(t - 5)) - 0.4 * x")),
        "x",
        {"p": [2, 6]},
    ),
    "Predator and prey with a lag (Wangersky & Cunningham 1957)": (
        with_states(
            400,
            prey=(40, "0.3 * prey * (1 - prey / 100) - 0.01 * prey * predator"),
            predator=(5, "p * prey(t - 4) * predator(t - 4) - 0.2 * predator"),
        ),
        "prey",
        {"p": [0.003, 0.006]},
    ),
    "borer_stages": ("borer_stages", "borers", {"eggs_per_female": [30, 50]}),
    "SIR with 20 infectious stages (Lloyd 2001)": (
        with_states(
            120,
            {"I": {"k": 20, "delay": 7, "cohort": 1, "inflow": "p * S * I / 1000"}},
            S=(999, "-p * S * I / 1000"),
        ),
        "S",
        {"p": [0.2, 0.5]},
    ),
    "SEIR with 20 and 10 stages (Wearing, Rohani & Keeling 2005)": (
        with_states(
            200,
            {
                "E": {"k": 20, "delay": 8, "inflow": "p * S * I / 10000"},
                "I": {"k": 10, "delay": 5, "cohort": 5, "inflow": "E_outflow"},
            },
            S=(9995, "-p * S * I / 10000"),
        ),
        "S",
        {"p": [0.3, 0.9]},
    ),
    "Blowflies that mature through 60 stages (Blythe, Nisbet & Gurney 1984)": (
        with_states(
            300,
            {"young": {"k": 60, "delay": 15, "inflow": "p * adults * exp(-adults / 600)"}},
            adults=(100, "young_outflow - 0.27 * adults"),
        ),
        "adults",
        {"p": [2, 6]},
    ),
}


@pytest.mark.parametrize("title", size(list(CASES), list(CASES)[2::4]))
def test_lags_and_chains(benchmark, title):
    model, judged, ranges = CASES[title]
    run = uniform_sweep(model, {"summaries": [f"{judged}_final"]}, **ranges)
    exact = run(JUDGED, rk4(STEPS[-1] / 2))[f"{judged}_final"].values

    def error_with(solver):
        return relative_error(run(JUDGED, solver)[f"{judged}_final"], exact)

    def runner(solver, setting=""):
        members = enough(lambda count: run(count, solver), size(512, 8), 2**18, 0.5)
        return Runner(lambda: run(members, solver), members, error_with(solver), setting)

    step, _ = loosest(STEPS, lambda each: np.nan_to_num(error_with(rk4(each)), nan=1), 1e-6, start=3)
    runners = {"The default": runner({}), "RK4 to 1e-6": runner(rk4(step), f"step {step:g}")}
    race(benchmark, title, runners, [Target(*runners)], rounds=3, warm=False)


def test_daily_weather(benchmark):
    days, members = np.arange(366), size(65_536, 64)
    warmth = 21 + 4 * np.sin(days / 58) + np.random.default_rng(1).normal(0, 1.5, len(days))
    model = with_states(
        365, young=(10, "p * speed * adults * (1 - young / 1000) - 0.08 * speed * young"),
        adults=(1, "0.08 * speed * young - 0.1 * adults"),
    )  # fmt: skip
    study = {
        "model": model | {"inputs": {"T": {}}, "terms": {"speed": "exp(-((T - 25) / 8) ** 2)"}},
        "inputs": {"T": {"times": days.tolist(), "values": warmth.tolist(), "interpolate": "step"}},
        "parameters": {"p": {"uniform": [0.1, 0.3]}},
        "output": {"summaries": ["adults_final", "adults_max"]},
        "seed": 1,
    }

    def run(count, **solver):
        return cafetal.run(study | {"members": count, "solver": solver}, workers=1).adults_final.values

    def runner(**solver):
        error = relative_error(run(JUDGED, **solver), run(JUDGED, step=1 / 64))
        return Runner(lambda: run(members, **solver), members, error)

    runners = {"The default": runner(), "step = 1": runner(step=1)}
    race(benchmark, "A pest of two stages on daily weather, for a year", runners, [Target(*runners, 0.7)])


def test_sir_with_no_output_table(benchmark):
    members = size(500_000, 25_000)
    study = {"model": "sir", "members": members, "seed": 1}
    study["parameters"] = {"alpha": {"uniform": [0, 1]}, "S_inf": {"uniform": [0, 300]}}
    two = {"output": {"summaries": ["I_max", "S_final"]}}
    runners = {
        "With no [output]": Runner(lambda: cafetal.run(study, workers=1), members),
        "sir_million's two summaries": Runner(lambda: cafetal.run(study | two, workers=1), members),
    }
    race(benchmark, "SIR, default solver", runners, [Target(*runners, 0.45)], rounds=3)
