"""The SIR sweep: fixed steps against hand-written loops, and adaptive steps against other solvers."""

import functools

import numpy as np
import pytest

import cafetal
from benchmarks.peers import sir_loops, sir_solvers
from benchmarks.race import (
    CAFETAL,
    Runner,
    Target,
    compile_seconds,
    fastest,
    loosest,
    race,
    relative_error,
    size,
    timed,
)

ESCENARIOS = {3: {"alpha": {"uniform": [0, 1]}}, 4: {"S_inf": {"uniform": [0, 300]}}}
TOLERANCES = 10.0 ** -np.arange(3, 13, size(0.5, 3))


def main_job(members, workers=1, **settings):
    return lambda: cafetal.run("sir_million", workers=workers, settings={"members": members, **settings})


def test_rk4(benchmark):
    members, few = size(10**6, 1024), size(96 * 3072, 192)
    compiling = compile_seconds(main_job(1))
    ours = main_job(few)()
    exact = main_job(few, solver={"method": "adaptive", "tolerance": 1e-12})().S_final.values
    alpha, beta = ours.alpha.values, ours.beta.values

    def loop(sweep, count, setting=""):
        work = functools.partial(sweep, alpha[:count], beta[:count], 0.1, 1800)
        return Runner(work, count, relative_error(work()[1], exact[:count], 1), setting)

    def best_width(make):
        sweeps = {width: make(width) for width in size((8, 16, 32, 64), (16,))}
        width = fastest(
            {
                width: functools.partial(sweep, alpha[:6144], beta[:6144], 0.1, 1800)
                for width, sweep in sweeps.items()
            },
            20,
        )
        return loop(sweeps[width], few, f"{width} lanes")

    runners = {
        "NumPy": loop(sir_loops.numpy_arrays, few // 12),
        "Scalar Numba": loop(sir_loops.scalar_numba, few // 6),
        CAFETAL: Runner(
            main_job(members), members, relative_error(ours.S_final, exact, 1), compiling=compiling
        ),
        "Bare lanes": best_width(sir_loops.bare_lanes),
        "C": best_width(sir_loops.compiled_c),
        "Cafetal, 2 workers": Runner(main_job(members, 2), members),
    }
    targets = [
        Target(CAFETAL, "Scalar Numba", 10),
        Target(CAFETAL, "NumPy"),
        Target(CAFETAL, "Bare lanes", 0.8),
        Target("Bare lanes", "C", 0.8),
        Target("Cafetal, 2 workers", CAFETAL, 1.7),
    ]
    race(benchmark, "SIR, RK4, step 0.1, a million members", runners, targets, warm=False)


@pytest.mark.usefixtures("single_core")
@pytest.mark.parametrize("escenario", ESCENARIOS)
def test_adaptive(benchmark, escenario):
    def ours(members, tolerance):
        solver, output = {"method": "adaptive", "tolerance": tolerance}, {"summaries": ["S_final"]}
        study = {"model": "sir", "members": members, "seed": 1, "parameters": ESCENARIOS[escenario]}
        return cafetal.run({**study, "solver": solver, "output": output}, workers=1)

    compiling, judged = compile_seconds(lambda: ours(1, 1e-6)), 256
    members = ours(size(2**17, judged), 1e-3)
    alpha, beta = np.broadcast_arrays(members.alpha.values, members.beta.values)
    exact = sir_solvers.solve_ivp(1e-13)(alpha[:judged], beta[:judged])

    def peer(make, variants, count):
        """The fastest variant, each at the loosest tolerance that reaches 1e-6 on the same members."""
        tuned = {}
        for variant in variants:
            built = functools.cache(lambda tolerance, variant=variant: make(tolerance, *variant))
            tolerance, error = loosest(
                TOLERANCES[2:],
                lambda each, built=built: relative_error(built(each)(alpha[:judged], beta[:judged]), exact),
                1e-6,
            )
            work = functools.partial(built(tolerance), alpha[:count], beta[:count])
            first = timed(
                lambda tolerance=tolerance, variant=variant: make(tolerance * 1.5, *variant)(
                    alpha[:judged], beta[:judged]
                )
            )
            setting = ", ".join(
                [
                    f"tolerance {tolerance:.0e}",
                    *(f"{each} lanes" if each in range(99) else each for each in variant),
                ]
            )
            tuned[variant] = Runner(work, len(alpha[:count]), error, setting, first if variant else None)
        return tuned[fastest({variant: runner.work for variant, runner in tuned.items()}, 3)]

    tolerance, error = loosest(
        TOLERANCES, lambda each: relative_error(ours(judged, each).S_final, exact), 1e-6
    )
    count = size(10**6, 1024)
    runners = {
        "heyoka": peer(sir_solvers.heyoka, size([(8,), (16,), (32,), (64,)], [(8,)]), 2**17),
        CAFETAL: Runner(
            lambda: ours(count, tolerance),
            count,
            error,
            f"tolerance {tolerance:.0e}",
            compiling if escenario == 3 else None,
        ),
        "diffrax": peer(sir_solvers.diffrax, size([("Tsit5",), ("Dopri8",)], [("Tsit5",)]), 2**15),
        "SciPy solve_ivp": peer(sir_solvers.solve_ivp, [()], 128),
        "SciPy odeint": peer(sir_solvers.odeint, [()], 1024),
    }
    least = {"heyoka": 3, "diffrax": 15, "SciPy solve_ivp": 3000, "SciPy odeint": 3000}
    race(
        benchmark,
        f"SIR, Escenario {escenario}, S_final to 1e-6",
        runners,
        [Target(CAFETAL, *each) for each in least.items()],
    )

    def point(work, count):
        error = relative_error(np.asarray(work())[:judged], exact)
        return error, count / min(timed(work) for _ in range(size(3, 1)))

    def curve(make, count):
        count = min(count, len(alpha))
        return [point(functools.partial(make(each), alpha[:count], beta[:count]), count) for each in ladder]

    if escenario == 3:
        ladder, many = 10.0 ** -np.arange(4, 11, size(1, 6)), size(2**18, judged)
        lanes, method = int(runners["heyoka"].setting.split()[2]), runners["diffrax"].setting.split()[2]
        benchmark.extra_info["curves"] = {
            CAFETAL: [point(lambda each=each: ours(many, each).S_final, many) for each in ladder],
            "heyoka": curve(lambda each: sir_solvers.heyoka(each, lanes), 2**15),
            "diffrax": curve(lambda each: sir_solvers.diffrax(each, method), 2**12),
            "SciPy odeint": curve(sir_solvers.odeint, judged),
        }


def test_envelopes(benchmark):
    members = size(500_000, 25_000)
    runners = {
        "Summaries": Runner(main_job(members), members),
        "With I's envelope": Runner(main_job(members, **{"output.envelopes": ["I"]}), members),
        "With those of S, I and R": Runner(
            main_job(members, **{"output.envelopes": ["S", "I", "R"]}), members
        ),
    }
    targets = [
        Target("With I's envelope", "Summaries", 0.5),
        Target("With those of S, I and R", "Summaries", 0.5),
    ]
    race(benchmark, "SIR, RK4, envelopes at 181 times", runners, targets, rounds=3)
