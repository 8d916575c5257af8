"""The particle filter against pypomp. The models are like those of measles in Consett and of cholera in
Dhaka, with assumed numbers and synthetic readings."""

import pandas as pd
import pytest

import cafetal
from benchmarks.peers import filters
from benchmarks.race import CAFETAL, Runner, Target, race, size
from benchmarks.test_arrays_and_chance import assert_alike

pytestmark = [pytest.mark.solvers, pytest.mark.usefixtures("single_core")]

MEASLES = {
    "states": {"S": {"initial": 22000}, "I": {"initial": 10}},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "0.55 / 38000 * S * I"},
        "recovery": {"from": "I", "rate": "0.28 * I"},
    },
    "observe": {
        "y": {"mean": "0.1 + 0.06 * new(recovery_total)", "errors": "negative_binomial", "dispersion": 10}
    },
    "solver": {"method": "tau_leap", "step": 1},
}
CHOLERA = {
    "terms": {"S": "1 - I - R1 - R2 - R3", "season": "1 + 0.3 * cos(2 * pi / 12 * t)"},
    "states": {
        "I": {"initial": 0.01, "rate": "(2.4 * season * I + 0.001) * S - 1.5 * I", "noise": "0.15 * S * I"},
        "R1": {"initial": 0.1, "rate": "1.5 * I - 0.3 * R1"},
        "R2": {"initial": 0.1, "rate": "0.3 * (R1 - R2)"},
        "R3": {"initial": 0.1, "rate": "0.3 * (R2 - R3)"},
        "H": {"initial": 0, "rate": "1e4 * I"},
    },
    "observe": {"y": {"mean": "new(H)", "sd": "0.2 * new(H) + 1"}},
    "solver": {"method": "euler_maruyama", "step": 0.05},
}
#: Each one's model, its peer, and the time between its readings and their number.
CASES = {
    "Measles as individuals": (MEASLES, filters.measles, 7, 42),
    "Noisy cholera": (CHOLERA, filters.cholera, 1, 120),
}


@pytest.mark.parametrize("title", size(list(CASES), ["Noisy cholera"]))
def test_filter(benchmark, title):
    model, peer, interval, count = CASES[title]
    particles, runs, time = (
        size(5000, 500),
        size(16, 8),
        {"end": interval * size(count, 6), "save_every": interval},
    )
    simulated = cafetal.run(
        {
            "model": model,
            "seed": 2,
            "time": time,
            "solver": {"check": False},
            "output": {"trajectories": ["y"]},
        }
    )
    readings = pd.DataFrame({"time": simulated.time.values[1:], "y": simulated.y.values[1:]})
    study = {
        "model": model,
        "analysis": "likelihood",
        "readings": readings,
        "particles": particles,
        "members": runs,
    }

    def ours():
        return cafetal.run(study | {"seed": 1}, workers=1).log_likelihood.values

    theirs, steps = peer(readings, particles, runs), particles * runs * time["end"] / model["solver"]["step"]
    assert_alike(ours(), theirs())
    runners = {CAFETAL: Runner(ours, steps), "pypomp": Runner(theirs, steps)}
    race(
        benchmark,
        f"Particle filter: {title.lower()}",
        runners,
        [Target(*runners, 2)],
        3,
        "particle-steps",
        False,
    )
