"""Euler steps for delay chains that are faster than any that was expected.

A study's step is chosen for its fastest chain. The rows of a prepared call are not known beforehand, and
with too long a step a chain stays stable but loses its shape.
"""

from collections.abc import Callable

import numpy as np

from cafetal.ensembles.plan import Analysis
from cafetal.kernels.status import Status
from cafetal.models.declaration import Solver
from cafetal.models.equations import Equations
from cafetal.simulation import settings
from cafetal.studies.population import Values

_MOST_HALVINGS = 12


class Pacing:
    def __init__(self, usual: Analysis, equations: Equations, simulate: Callable[[Solver], Analysis]) -> None:
        self._usual, self._equations, self._simulate = usual, equations, simulate
        self._step = usual.study.solver.step or 0.0
        room = settings.MAX_STEPS * self._step / float(str(usual.study.time.end or 1))
        self._most = min(_MOST_HALVINGS, int(np.log2(max(room, 1))))
        self._halved: dict[int, Analysis] = {}

    def halvings(self, values: Values, valid: np.ndarray) -> np.ndarray:
        speeds = np.max(np.broadcast_arrays(0.0, *settings.chain_speeds(self._equations, values)), axis=0)
        excess = np.where(valid, speeds, 0.0) * self._step / settings.CHAIN_FRACTION
        return np.ceil(np.log2(np.clip(excess, 1, 2.0 ** (self._most + 1))) - 1e-6).astype(int)

    def solve(self, values: Values, valid: np.ndarray, halvings: np.ndarray) -> Values:
        arrays = self._usual.solve(values, valid & (halvings == 0)).arrays
        arrays["status"][halvings > self._most] = Status.STEP_TOO_LONG
        for count in np.unique(halvings[(halvings > 0) & (halvings <= self._most)]).tolist():
            if count not in self._halved:
                shorter = self._usual.study.solver.model_copy(update={"step": self._step / 2**count})
                self._halved[count] = self._simulate(shorter)
            rows = halvings == count
            for name, found in self._halved[count].solve(values, rows).arrays.items():
                arrays[name][rows] = found[rows]
        return arrays
