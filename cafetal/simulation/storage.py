"""Choose where a model's arrays are kept: in registers, as one state for each element, or in memory.

That changes the speed and the time to compile. It changes what can be solved only for thresholds of many
elements that act on each other, which must be written out.
"""

import contextlib
from collections.abc import Mapping

import numpy as np

from cafetal.compiler.program import Request
from cafetal.models.declaration import Solver
from cafetal.models.equations import MAX_OPERATIONS, Equations
from cafetal.models.unrolling import TooLarge, Unroller, unrolled
from cafetal.simulation.integrator import Integrator
from cafetal.simulation.methods import stepper_of
from cafetal.studies.input_series import InputSeries
from cafetal.studies.population import Values

#: An array model with no more operations than this is written out, since it compiles as soon and runs sooner.
_FEW_OPERATIONS = 150


def make_integrator(
    equations: Equations,
    request: Request,
    solver: Solver,
    end: float,
    save_times: np.ndarray,
    input_series: Mapping[str, InputSeries],
    probe: Values,
    size: int = 1,
) -> Integrator:
    def integrator(equations: Equations, request: Request) -> Integrator:
        return Integrator(equations, request, solver, end, save_times, input_series, probe, size)

    def in_registers(most_operations: int) -> Integrator | None:
        with contextlib.suppress(TooLarge):
            plain = unrolled(equations, most_operations)
            return integrator(
                plain, Request(**{key: Unroller().elements(each) for key, each in request.groups.items()})
            )
        return None

    if not equations.dimensions or stepper_of(solver.method).jumps:
        return integrator(equations, request)
    if small := in_registers(_FEW_OPERATIONS):
        return small
    in_memory = integrator(equations, request)
    return (in_registers(MAX_OPERATIONS) if in_memory.slides_incompletely else None) or in_memory
