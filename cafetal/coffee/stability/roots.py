"""The equilibrium and the rightmost root, for arrays of members."""

import math
from collections.abc import Mapping

import numpy as np

from cafetal.coffee.stability.characteristic import linearise
from cafetal.coffee.stability.equilibrium import (
    STAGES,
    LifeTable,
    attacked_stage,
    balancing_risk,
    populations,
    reproduction_number,
)
from cafetal.coffee.stability.search import rightmost_root
from cafetal.kernels.codegen.jit import cached
from cafetal.kernels.status import Status

PARAMETERS = LifeTable._fields
OUTPUTS = ("R0", "borers_eq", "wasps_eq", "growth_rate", "period")

_K = PARAMETERS.index("k")


def solve(attacked: str, parameters: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each member's OUTPUTS and `status`. A member that fails keeps its R0, and the rest are NaN.

    `attacked` is "larva", "pupa" or "adult". `parameters` holds an array for each name in PARAMETERS.
    """
    return _solve(_stage(attacked), _life_tables(parameters))


def _stage(attacked: str) -> int:
    if attacked not in STAGES:
        raise ValueError(f'no stage "{attacked}" can be attacked. Use one of: {", ".join(STAGES)}')
    return STAGES[attacked]


def _life_tables(parameters: Mapping[str, np.ndarray]) -> np.ndarray:
    """One row a member, in the order of PARAMETERS."""
    return np.ascontiguousarray(np.column_stack([parameters[name] for name in PARAMETERS]), dtype=np.float64)


def _solve(stage: int, tables: np.ndarray) -> dict[str, np.ndarray]:
    valid = (np.isfinite(tables) & (tables >= 0)).all(axis=1) & (tables[:, _K] > 0)
    status = np.where(valid, Status.OK, Status.BAD_PARAMETERS).astype(np.int8)
    outputs = np.full((len(OUTPUTS), len(tables)), np.nan)
    _solve_members(stage, tables, outputs, status)
    return {**dict(zip(OUTPUTS, outputs, strict=True)), "status": status}


@cached
def _solve_members(attacked: int, tables: np.ndarray, outputs: np.ndarray, status: np.ndarray) -> None:
    for member in range(len(tables)):
        p = tables[member]
        life = LifeTable(
            p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8], p[9], p[10], p[11], p[12], p[13], p[14]
        )
        R0 = outputs[0, member] = reproduction_number(life)
        if status[member] != Status.OK:
            continue

        wasps_bite = life.a > 0.0 and life.tau_wasp_adult > 0.0 and attacked_stage(attacked, life)[1] > 0.0
        if not (R0 > 1.0 and wasps_bite):
            status[member] = Status.NO_EQUILIBRIUM
            continue

        risk = balancing_risk(attacked, life, R0)
        borers, wasps = populations(attacked, life, risk)
        if not (borers < math.inf and wasps < math.inf):
            status[member] = Status.EQUILIBRIUM_TOO_LARGE
            continue

        root = rightmost_root(linearise(attacked, life, risk))
        if math.isnan(root.real):
            status[member] = Status.ROOT_NOT_FOUND
            continue

        outputs[1, member] = borers
        outputs[2, member] = wasps
        outputs[3, member] = root.real
        outputs[4, member] = 2.0 * math.pi / root.imag
