"""Rightmost roots: whole stability runs against Chebyshev collocation, on one core.

Collocation gets the lowest degree on a ladder that brings every member within 1e-6 of its root. That
favours it: in real use the degree is not known beforehand, and must be checked with a second solve.
"""

import numpy as np
import pytest

import cafetal
from benchmarks.peers.collocation import rightmost
from benchmarks.race import CAFETAL, Runner, Target, loosest, race, relative_error, size
from cafetal.api.catalogue import builtin
from cafetal.coffee.stability.roots import PARAMETERS
from tests.coffee.stability.life_tables import root_of

WASPS = {"stephanoderis": ("larva", [0.1, 3]), "coffea": ("adult", [0.8, 20])}
DEGREES = (8, 9, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96, 128)


@pytest.mark.usefixtures("single_core")
@pytest.mark.parametrize("wasp", WASPS)
@pytest.mark.parametrize("swept", ["k", "every parameter within a factor of 2"])
def test_roots(benchmark, wasp, swept):
    (attacked, k), model = WASPS[wasp], builtin(f"borer_{wasp}")
    defaults = {name: float(model.parameters[name].default) for name in PARAMETERS if swept != "k"}
    drawn = {name: {"loguniform": [value / 2, value * 2]} for name, value in defaults.items() if value}
    study = {
        "model": model.name,
        "analysis": "stability",
        "seed": 1,
        "parameters": drawn | {"k": {"uniform": k}},
    }
    few = cafetal.run({**study, "members": size(128, 4)})
    few = few.isel(member=few.status.values == 0)
    table = {name: np.broadcast_to(few[name].values, few.status.shape) for name in PARAMETERS}
    roots = root_of({name: few[name].values for name in ("growth_rate", "period")})
    degree, error = loosest(
        DEGREES, lambda each: relative_error(rightmost(attacked, table, each), roots), 1e-6
    )
    members = size(50_000, 16)
    runners = {
        CAFETAL: Runner(lambda: cafetal.run({**study, "members": members}, workers=1), members),
        "Collocation": Runner(
            lambda: rightmost(attacked, table, degree), len(roots), error, f"degree {degree}"
        ),
    }
    race(
        benchmark,
        f"Roots of {wasp}, drawing {swept}",
        runners,
        [Target(CAFETAL, "Collocation", 30)],
        rounds=3,
    )
