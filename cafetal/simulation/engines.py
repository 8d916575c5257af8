"""Choose how members are run: with each state written out in the kernel, or by loops over memory."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from cafetal.errors import InputError
from cafetal.models.curves import KNOT
from cafetal.models.declaration import Solver
from cafetal.models.equations import MAX_OPERATIONS, Equations
from cafetal.models.expressions import COMPARISONS, walk
from cafetal.models.unrolling import TooLarge, Unroller, unrolled
from cafetal.simulation import settings
from cafetal.simulation.integrator import Finer, Integration, Integrator
from cafetal.simulation.program import Request
from cafetal.studies.population import Values
from cafetal.studies.tapes import Tape

#: An array model with no more operations than this is written out, since it compiles as soon and runs sooner.
_FEW_OPERATIONS = 150
_JUMPS = (*COMPARISONS, "floor", "ceil", "round", "sign")


class Engine(Protocol):
    @property
    def state_names(self) -> list[str]: ...

    def input_spans(self, values: Values) -> list[tuple[str, np.ndarray, np.ndarray]]: ...

    def require_ring_fits(self, probe: Values) -> None: ...

    def seconds(self, probe: Values) -> float: ...

    def integrate(self, values: Values, valid: np.ndarray, finer: Finer | None = None) -> Integration: ...


def make_integrator(
    equations: Equations,
    request: Request,
    solver: Solver,
    end: float,
    save_times: np.ndarray,
    tapes: Mapping[str, Tape],
    probe: Values,
    size: int = 1,
) -> Engine:
    if solver.method not in settings.EXACT_METHODS and (plain := _written_out(equations, request, solver)):
        return Integrator(*plain, solver, end, save_times, tapes, probe, size)

    from cafetal.simulation.loops.integrator import LoopIntegrator

    return LoopIntegrator(equations, request, solver, end, save_times, tapes, probe)


def _written_out(equations: Equations, request: Request, solver: Solver) -> tuple[Equations, Request] | None:
    """Loops know no lags, chains or other methods. Nor can they hold a state on a threshold."""
    if not equations.dimensions:
        return equations, request
    needs = {
        "lags": settings.has_lags(equations),
        "chains": bool(equations.chains),
        f'the method "{solver.method}"': solver.method != "adaptive",
    }
    needed = next((name for name in needs if needs[name]), None)
    parts = walk(state.rate for state in equations.states.values())
    jumps = any(each.op in _JUMPS and "state" in each.uses and each.label != KNOT for each in parts)
    try:
        plain = unrolled(equations, MAX_OPERATIONS if needed or jumps else _FEW_OPERATIONS)
        return plain, Request(**{key: Unroller().elements(roots) for key, roots in request.groups.items()})
    except TooLarge as error:
        if not needed:
            return None
        raise InputError(
            f"model: to use {needed} an array model is written out element by element, but {error}. "
            "Use smaller dimensions, or do without."
        ) from None
