"""Delay equations and chains, on one core."""

import numpy as np
import pytest

import cafetal
from benchmarks.peers import chain_loop, delay_solvers, wasp_loop
from benchmarks.race import (
    CAFETAL,
    Runner,
    Target,
    compile_seconds,
    loosest,
    race,
    relative_error,
    size,
    timed,
)

pytestmark = pytest.mark.usefixtures("single_core")

MACKEY_GLASS = {
    "parameters": {"beta": 0.2, "tau": 14},
    "states": {"u": {"initial": 0.5, "rate": "beta * u(t - tau) / (1 + u(t - tau) ** 10) - 0.1 * u"}},
    "time": {"end": 500},
}
TOLERANCES = 10.0 ** -np.arange(3, 12, 0.5)
JUDGED = size(16, 2)


def study(model, members, step, output, **parameters):
    """The loose tolerance keeps the step as it is given."""
    drawn = {name: {"uniform": bounds} for name, bounds in parameters.items()}
    solver = {"step": step} | ({} if model == "delay_chain" else {"tolerance": 0.1})
    return {
        "model": model,
        "members": members,
        "seed": 1,
        "parameters": drawn,
        "solver": solver,
        "output": output,
    }


def run(study):
    return cafetal.run(study, workers=1)


def against_jitcdde(
    benchmark, title, study_of, answer, make_peer, swept, steps, limit, floor, members, least
):
    compiling = compile_seconds(lambda: run(study_of(1, steps[0])))
    reference = run(study_of(JUDGED, steps[-1] / 8))
    values, exact, built = reference[swept].values, answer(reference), []
    building = timed(lambda: built.append(make_peer()))
    step, ours = loosest(
        steps, lambda each: relative_error(answer(run(study_of(JUDGED, each))), exact, floor), limit
    )
    tolerance, theirs = loosest(
        TOLERANCES, lambda each: relative_error(built[0](values, each), exact, floor), limit
    )
    many = np.tile(values, size(16, 1))
    runners = {
        CAFETAL: Runner(lambda: run(study_of(members, step)), members, ours, f"step {step:g}", compiling),
        "JiTCDDE": Runner(
            lambda: built[0](many, tolerance), len(many), theirs, f"tolerance {tolerance:.0e}", building
        ),
    }
    race(benchmark, title, runners, [Target(CAFETAL, "JiTCDDE", least)])


def test_mackey_glass(benchmark):
    def study_of(members, step):
        return study(MACKEY_GLASS, members, step, {"summaries": ["u_final"]}, beta=[0.18, 0.2])

    steps = 14 / np.array([14, 20, 28, 35, 40, 50, 56, 70, 100])
    title = "Mackey-Glass, lag 14, u at t = 500 to 1e-6"
    peer = delay_solvers.mackey_glass
    against_jitcdde(
        benchmark,
        title,
        study_of,
        lambda ds: ds.u_final.values,
        peer,
        "beta",
        steps,
        1e-6,
        0,
        size(100_000, 64),
        200,
    )


def test_wasps(benchmark):
    times = np.array([200.0, 350, 500, 800, 1700])

    def study_of(members, step):
        return study("borer_stephanoderis", members, step, {"trajectories": ["borers"]}, k=[0.5, 1.5]) | {
            "time": {"save_at": times}
        }

    title = "borer_stephanoderis, k sweep, borers on five days up to 1700 to 1e-4"
    steps, members = [2, 1.5, 1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.25], size(8192, 16)
    answer, peer = (lambda ds: ds.borers.values[:, 1:]), (lambda: delay_solvers.stephanoderis(times))
    against_jitcdde(benchmark, title, study_of, answer, peer, "k", steps, 1e-4, 1, members, 25)


def against_a_loop(benchmark, title, ours, loop, summary, least):
    """`loop` takes a result, and gives a function that computes its summary again."""
    few = run({**ours, "members": ours["members"] // 4})
    work = loop(few, {**ours, "members": few.status.size})
    np.testing.assert_allclose(work(), few[summary], rtol=1e-9)
    runners = {
        CAFETAL: Runner(lambda: run(ours), ours["members"]),
        "Scalar Numba": Runner(work, few.status.size),
    }
    race(benchmark, title, runners, [Target(CAFETAL, "Scalar Numba", least)], rounds=7)


def columns(ds, *names):
    return [np.broadcast_to(ds[name].values, ds.status.shape).copy() for name in names]


@pytest.mark.parametrize(("lags", "least"), [("shared", 5), ("per-member", 2)])
def test_wasps_against_a_loop(benchmark, lags, least):
    def loop(ds, study):
        arguments = *columns(ds, "k", "tau_egg", "tau_wasp_young"), wasp_loop.break_times(study)
        return lambda: wasp_loop.scalar_numba(*arguments, 1.0, 1700.0)

    own = {} if lags == "shared" else {"tau_egg": [7, 9], "tau_wasp_young": [25, 29]}
    ours = study(
        "borer_stephanoderis", size(8192, 16), 1, {"summaries": ["borers_final"]}, k=[0.5, 1.5], **own
    )
    against_a_loop(benchmark, f"borer_stephanoderis, {lags} lags, step 1", ours, loop, "borers_final", least)


@pytest.mark.parametrize(("lags", "least"), [("shared", 5), ("per-member", 2)])
def test_mackey_glass_against_a_loop(benchmark, lags, least):
    def loop(ds, study):
        return lambda: delay_solvers.mackey_glass_loop(*columns(ds, "beta", "tau"), 0.5, 500.0)

    own = {} if lags == "shared" else {"tau": [12, 14]}
    ours = study(MACKEY_GLASS, size(100_000, 64), 0.5, {"summaries": ["u_final"]}, beta=[0.18, 0.2], **own)
    against_a_loop(benchmark, f"Mackey-Glass, {lags} lags, step 0.5", ours, loop, "u_final", least)


def chain_study(members, step=0.05):
    return study("delay_chain", members, step, {"summaries": ["outflow_max", "storage_final"]}, DEL=[80, 100])


def test_chain(benchmark):
    def loop(ds, study):
        return lambda: chain_loop.scalar_numba(16, ds.DEL.values, 1e4, 0.05, 4000)[0]

    against_a_loop(
        benchmark,
        "The paper's chain: k 16, 4000 steps",
        chain_study(size(100_000, 64)),
        loop,
        "outflow_max",
        6,
    )


def test_cost_is_linear(benchmark):
    def runner(members=1, steps=1, k=1):
        chain = chain_study(size(4096, 8) * members, 0.05 / steps)
        chain["parameters"]["k"] = 64 * k
        return Runner(lambda: run(chain), members * steps * k)

    tenfold = {
        "10 times the members": runner(members=10),
        "10 times the steps": runner(steps=10),
        "10 times k": runner(k=10),
    }
    targets = [Target(name, "k 64") for name in tenfold]
    race(
        benchmark,
        "A chain's cost: a ratio of 1 is linear",
        {"k 64": runner(), **tenfold},
        targets,
        3,
        "units of work",
    )
