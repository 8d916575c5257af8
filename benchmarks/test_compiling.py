"""A first run from the command line, with an empty compile cache, in times the imports."""

import itertools
import os
import random
import subprocess
import sys

import pytest

from benchmarks.race import Runner, Target, race, size

RUN = [sys.executable, "-m", "cafetal", "run", "--force"]
IMPORTS = [sys.executable, "-c", "import numba, xarray, netCDF4, dask"]


@pytest.fixture
def command(tmp_path):
    """Makes a runner of a command. A cold one gets an empty cache each time."""
    caches = (tmp_path / str(number) for number in itertools.count())

    def runner(arguments, cold=False, repeats=1):
        def work():
            env = os.environ | ({"CAFETAL_CACHE": str(next(caches))} if cold else {})
            for _ in range(repeats):
                subprocess.run(arguments, cwd=tmp_path, env=env, check=True, capture_output=True)

        return Runner(work, repeats)

    return runner


def first_run(benchmark, command, title, study, most, rounds):
    runners = {
        "The imports": command(IMPORTS, repeats=size(3, 1)),
        "A first run": command([*RUN, study], True),
    }
    race(benchmark, title, runners, [Target(*runners, most=most)], rounds, "runs", warm=False)


def test_starting(benchmark, command):
    cached = command([*RUN, "escenario_1"])
    cached.work()
    studies = size(["escenario_1", "delay_sheet", "nasuta_k_scan", "rust_season"], ["escenario_1"])
    cold = {f"{name}, compiling": command([*RUN, name], cold=True) for name in studies}
    runners = {"The imports": command(IMPORTS), "escenario_1, cached": cached, **cold}
    targets = [
        Target("The imports", "escenario_1, cached", most=1.5),
        *(Target("The imports", name, most=8) for name in cold),
    ]
    race(benchmark, "From the command line", runners, targets, 3, "runs", warm=False)


@pytest.mark.solvers
def test_first_run_of_wasps(benchmark, command):
    first_run(benchmark, command, "Compiling nasuta_releases", "nasuta_releases", 6, 3)


def food_web(species, links):
    """A link is five operations, counting its number, and a species three more."""
    draw = random.Random(1)
    lines = ["time = { end = 10 }", 'output = { summaries = ["x0_final"] }', "[model.states]"]
    for own in range(species):
        others = [f"x{(own + gap) % species}" for gap in range(1, links + 1)]
        losses = "".join(f" - {draw.uniform(0.01, 0.05)} * {other} / (x{own} + {other})" for other in others)
        lines.append(
            f'x{own} = {{ initial = {draw.uniform(0.1, 1)}, rate = "x{own} * (1 - x{own}{losses})" }}'
        )
    return "\n".join(lines)


@pytest.mark.solvers
def test_many_operations(benchmark, command, tmp_path):
    species, links = size((51, 19), (3, 1))
    (tmp_path / "web.toml").write_text(food_web(species, links))
    title = f"Compiling {species} states and {species * (5 * links + 3):,} operations"
    first_run(benchmark, command, title, "web.toml", 30, 1)


THRESHOLDS = """
output = { summaries = ["u_final", "u_max"] }

[model]
dimensions.plot = 100
states.u = { dims = ["plot"], initial = 10, rate = "0.1 * u * (1 - u / 1000) - 0.03 * u * (u > 100)" }
"""


@pytest.mark.solvers
def test_many_thresholds(benchmark, command, tmp_path):
    (tmp_path / "thresholds.toml").write_text(THRESHOLDS)
    first_run(benchmark, command, "Compiling 100 plots, each with a threshold", "thresholds.toml", 5, 3)


LAGGED_PULSES = """
time = { end = 60 }

[model.states]
H = { initial = 999, rate = "0" }
D = { initial = 1, history = 0, rate = "0" }

[pulses]
a = { to = "D", time = 1, count = COUNT, every = 1, size = "0.3 * (D(t - 5.5) - D(t - 25.5)) * H / 1000" }
b = { to = "H", time = 1, count = COUNT, every = 1, size = "1000 - D - H" }
"""


@pytest.mark.solvers
def test_lagged_pulses(benchmark, command, tmp_path):
    count = size(60, 2)
    (tmp_path / "pulses.toml").write_text(LAGGED_PULSES.replace("COUNT", str(count)))
    first_run(benchmark, command, f"Compiling a model with lags and {2 * count} pulses", "pulses.toml", 30, 1)
