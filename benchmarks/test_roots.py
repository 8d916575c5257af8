"""Rightmost roots: Cafetal against Chebyshev collocation. Run with OPENBLAS_NUM_THREADS=1 for one core.

Collocation gets the lowest degree on a ladder that brings every member within 1e-6 of its root. That
favours it: in real use the degree is not known beforehand, and must be checked with a second solve.
"""

import os

import numpy as np
import pytest

from benchmarks.peers.collocation import rightmost
from cafetal.analysis.stability.roots import solve
from cafetal.kernels.status import Status
from tests.stability.life_tables import report, root_of, select

MEMBERS = 4 if os.environ.get("CAFETAL_BENCH_TOY") == "1" else 256
K_RANGES = {"larva": (0.1, 3), "pupa": (0.1, 3), "adult": (0.8, 20)}
DEGREES = (8, 9, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96, 128)

pytestmark = [
    pytest.mark.parametrize("attacked", K_RANGES),
    pytest.mark.parametrize("study", ["k_scan", "uncertain_life_table"]),
]


def members_of(benchmark, study, attacked):
    """The report's life table along k or, if uncertain, with each parameter also within a factor of 2."""
    table = report(attacked, k=np.linspace(*K_RANGES[attacked], MEMBERS))
    if study == "uncertain_life_table":
        rng = np.random.default_rng(0)
        table = {name: values * 2 ** rng.uniform(-1, 1, MEMBERS) for name, values in table.items()}
        table = select(table, solve(attacked, table)["R0"] > 1)
    benchmark.group = f"roots: {study}, {attacked}"
    benchmark.extra_info["members"] = len(table["k"])
    return table


def test_cafetal(benchmark, study, attacked):
    table = members_of(benchmark, study, attacked)
    assert (solve(attacked, table)["status"] == Status.OK).all()
    benchmark(solve, attacked, table)


def test_collocation(benchmark, study, attacked):
    table = members_of(benchmark, study, attacked)
    roots = root_of(solve(attacked, table))

    def accurate(degree):
        return np.allclose(rightmost(attacked, table, degree), roots, rtol=1e-6, atol=0)

    degree = benchmark.extra_info["degree"] = next(filter(accurate, DEGREES))
    benchmark.pedantic(rightmost, (attacked, table, degree), rounds=3)
