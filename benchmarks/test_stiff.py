"""A stiff sweep against other implicit solvers, at matched error."""

import functools

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp

from benchmarks.matching import JUDGED, cafetal_runner, enough, loosest_tolerance
from benchmarks.peers import stiff_solvers
from benchmarks.race import CAFETAL, Runner, Target, fastest, race, relative_error, size
from benchmarks.sweeps import ROBERTSON, uniform_sweep

pytestmark = [pytest.mark.solvers, pytest.mark.usefixtures("single_core")]

LIMIT = 1e-6
METHODS = size(("stiff", "adaptive"), ("stiff",))


def peer(solve, parameters, exact):
    """The states differ much in size, so a peer also gets its best ratio of the two tolerances."""
    judged = parameters[:, : len(exact)]

    def tuned(ratio):
        tolerance, error = loosest_tolerance(
            lambda each: relative_error(solve(judged, each, each * ratio), exact), LIMIT
        )
        return tolerance, tolerance * ratio, error

    choices = map(tuned, size((1e-1, 1e-3, 1e-6), (1e-3,)))
    rtol, atol, error = fastest({each: functools.partial(solve, judged, *each[:2]) for each in choices}, 2)

    def work(members):
        return solve(parameters[:, :members], rtol, atol)

    members = enough(work, len(exact), parameters.shape[1], 0.4)
    return Runner(lambda: work(members), members, error, f"tolerance {rtol:.0e}, absolute {atol:.0e}")


def test_stiff(benchmark):
    parameters = ROBERTSON.parameters(ROBERTSON.run(size(2**14, JUDGED), method="stiff", tolerance=LIMIT))
    odeint = stiff_solvers.odeint(ROBERTSON.end)
    exact = odeint(parameters[:, :JUDGED], 1e-12, 1e-20)
    ours = {f"Cafetal, {method}": cafetal_runner(ROBERTSON, exact, LIMIT, method) for method in METHODS}
    peers = {
        "SciPy odeint": peer(odeint, parameters, exact),
        "diffrax": peer(stiff_solvers.diffrax(ROBERTSON.end, JUDGED), parameters, exact),
    }
    targets = [Target(name, *each) for name in ours for each in (("SciPy odeint", 200), ("diffrax", 10))]
    race(benchmark, f"{ROBERTSON.title}, a at t = 1e5 to 1e-6", ours | peers, targets, warm=False)


def test_stiff_diffusion(benchmark):
    """A pest invades a row of cells (Fisher's equation). BDF gets the sparse Jacobian in closed form."""
    cells, members, few, judged, end = size((500, 256, 32, 4, 100), (101, 2, 2, 1, 1))
    laplacian = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (cells, cells), format="csc")
    start = np.exp(-(((np.arange(cells) - cells / 2) / 10) ** 2))
    model = {
        "dimensions": {"x": cells},
        "parameters": {"r": 0.2, "lap": {"dims": ["x", "x"], "default": laplacian}},
        "states": {
            "u": {"dims": ["x"], "initial": start.tolist(), "rate": "1000 * (lap @ u) + r * u * (1 - u)"}
        },
        "terms": {"total": "sum(u)"},
    }
    run = uniform_sweep(model, {"summaries": ["total_final"]}, {"end": end}, r=[0.1, 0.3])
    rates = run(judged, {}).r.values.reshape(-1)

    def bdf(r, tolerance):
        return (
            solve_ivp(
                lambda _, u: 1000 * (laplacian @ u) + r * u * (1 - u),
                (0, end),
                start,
                "BDF",
                jac=lambda _, u: 1000 * laplacian + sparse.diags(r * (1 - 2 * u), format="csc"),
                rtol=tolerance,
                atol=tolerance * 1e-3,
            )
            .y[:, -1]
            .sum()
        )

    exact = np.array([bdf(r, 1e-12) for r in rates])
    tolerance, error = loosest_tolerance(
        lambda each: relative_error([bdf(r, each) for r in rates], exact), LIMIT
    )
    ours, our_error = loosest_tolerance(
        lambda each: relative_error(run(judged, {"tolerance": each}).total_final, exact), LIMIT
    )
    unchecked = {"check": False}  # which would solve these few members twice more
    usual_error = relative_error(run(judged, unchecked).total_final, exact)
    tight, tight_error = loosest_tolerance(
        lambda each: relative_error([bdf(r, each) for r in rates], exact), max(usual_error, 1e-10)
    )
    runners = {
        CAFETAL: Runner(
            lambda: run(members, {"tolerance": ours}), members, our_error, f"tolerance {ours:.0e}"
        ),
        "Cafetal's default": Runner(lambda: run(few, unchecked), few, usual_error),
        "SciPy BDF, as accurate": Runner(
            lambda: [bdf(r, tight) for r in rates], judged, tight_error, f"tolerance {tight:.0e}"
        ),
        "SciPy BDF": Runner(
            lambda: [bdf(r, tolerance) for r in rates], judged, error, f"tolerance {tolerance:.0e}"
        ),
    }
    targets = [Target(CAFETAL, "SciPy BDF", 1), Target("Cafetal's default", "SciPy BDF, as accurate", 1)]
    targets.append(Target("Cafetal's default", "SciPy BDF"))
    title = f"Stiff diffusion, {cells} states, the total to 1e-6"
    race(benchmark, title, runners, targets, 3, warm=False)
