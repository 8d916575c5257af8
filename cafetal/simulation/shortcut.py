"""A short way through a simulation, for many small calls that differ in a few parameters.

Setting a launch out takes far longer than a few members do. So the launch of one untroubled call is kept,
and made again for later calls of as many members. A model on an even mesh has one launch for each mesh. If
any member needs more than that, the call takes the usual way, so the results are the usual ones, to the bit.
"""

import contextvars
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cafetal.compiler.program import MESH
from cafetal.compiler.sliding.coincidence import END
from cafetal.ensembles.plan import Analysis
from cafetal.kernels.launch import KEPT_LAUNCHES, Launch
from cafetal.kernels.relaunch import Relaunch
from cafetal.kernels.task import Ending
from cafetal.models.worksheet import Worksheet
from cafetal.simulation.integrator import Integration
from cafetal.simulation.mesh import MeshChoices
from cafetal.simulation.simulation import Simulation
from cafetal.simulation.verdicts import health_limits
from cafetal.studies.population import Population, Values

#: Beyond this, the set-up is a small part of a call.
_MOST_MEMBERS = 2048
_MOST_KEPT_BYTES = 2**26


class _Kept(NamedTuple):
    sheet: Worksheet  # works out the constants
    launch: Relaunch

    def run(self, rows: Mapping[str, ArrayLike]) -> bool:
        for name, column in self.sheet.inputs.items():
            column[...] = rows[name]
        if fits := self.sheet.work():
            self.launch()
        return fits


class Shortcut:
    """For one number of members. Only one thread may use it at a time.

    `keep(parts)` gives a launch that writes into the outcome of this `integration`, or None."""

    def __init__(
        self,
        simulation: Simulation,
        values: Values,
        integration: Integration,
        keep: Callable[[int | None], _Kept | None],
    ) -> None:
        self._simulation, self._values, self._keep = simulation, values, functools.cache(keep)
        self._outcome, self._meshes = integration.outcome, integration.meshes
        limits = np.array(health_limits(simulation.study.solver))
        self._health = self._outcome.rows[: len(limits)]
        self._limits = np.broadcast_to(limits[:, None], self._health.shape).copy()
        count = self._health.shape[1]
        self._all = np.arange(count)
        self._integration = Integration(self._outcome, np.zeros(count, np.int8), np.zeros(count, np.int8), {})

    def solve(self, rows: Mapping[str, ArrayLike]) -> Values | None:
        """None if a member needs the usual way. The next call overwrites these arrays."""
        if self._meshes:
            ran = self._run_on_meshes(rows, self._meshes)
        else:
            kept = self._keep(None)
            ran = kept is not None and kept.run(rows)
        if not ran or np.count_nonzero(self._health <= self._limits) < self._limits.size:
            return None
        return self._simulation.read(self._integration, self._values).arrays

    def _run_on_meshes(self, rows: Mapping[str, ArrayLike], meshes: MeshChoices) -> bool:
        """Each member goes from mesh to mesh as it usually would, and at last to steps of its own length."""
        own_parts, waiting = np.full(len(self._all), meshes.first), {meshes.first}
        while waiting:
            parts = min(waiting, key=lambda each: each or math.inf)
            waiting.remove(parts)
            members = self._all[own_parts == parts]
            if (kept := self._keep(parts)) is None:
                return False
            kept.launch.choose(members)
            if not kept.run(rows):
                return False
            coarse = members[self._outcome.ending[members] == Ending.NEEDS_FINER_MESH.value]
            if parts and coarse.size:
                own_parts[coarse] = refined = meshes.refined(parts, self._outcome.error[coarse])
                waiting.update(refined.tolist())
        return True


class Shortcuts:
    """Solves in the usual way, and keeps a shortcut for each number of members that has one."""

    def __init__(self, simulation: Analysis, population: Population, varied: Sequence[str]) -> None:
        self._simulation, self._population, self._varied = simulation, population, varied
        self._room = _MOST_KEPT_BYTES if _is_repeatable(simulation, population) else 0
        self._known: set[int] = set()
        #: By the number of members. A thread takes one out while it uses it.
        self.ready: dict[int, Shortcut] = {}

    def solve(self, values: Values, valid: np.ndarray) -> Values:
        count, simulation = len(valid), self._simulation
        if self._room <= 0 or count in self._known or count > _MOST_MEMBERS:
            return simulation.solve(values, valid).arrays
        assert isinstance(simulation, Simulation)
        integration, launches = self._integrate(values, valid, None)
        arrays = simulation.read(integration, values).arrays
        if (len(launches) != 1 and not integration.meshes) or arrays["status"].any():
            return arrays
        arrays = {name: each.copy() for name, each in arrays.items()}  # the shortcut takes the originals
        values = {name: each.copy() for name, each in values.items()}  # they may be the caller's own

        def keep(parts: int | None) -> _Kept | None:
            launch = launches[0] if parts is None else self._integrate(values, valid, parts)[1][0]
            if self._room <= 0 or launch.arrays["members"].size < count:
                return None
            self._room -= sum(each.nbytes for each in launch.arrays.values())
            sheet = self._sheet(launch, values, count)
            return _Kept(sheet, Relaunch(launch, sheet.results, integration.outcome))

        self._known.add(count)
        self.ready[count] = Shortcut(simulation, values, integration, keep)
        return arrays

    def _integrate(
        self, values: Values, valid: np.ndarray, parts: int | None
    ) -> tuple[Integration, list[Launch]]:
        assert isinstance(self._simulation, Simulation)
        launches, context = list[Launch](), contextvars.copy_context()
        context.run(KEPT_LAUNCHES.set, launches)
        return context.run(self._simulation.integrator.integrate, values, valid, first_parts=parts), launches

    def _sheet(self, launch: Launch, values: Values, count: int) -> Worksheet:
        assert isinstance(self._simulation, Simulation)
        population = self._population
        following = population.varying - set(self._varied)
        given = dict(zip(launch.system.constants, launch.constants, strict=True))
        return Worksheet(
            launch.system.constants,
            [check.holds for check in population.checks],
            self._varied,
            {name: each for name, each in population.equations.defaults.items() if name in following},
            {
                **values,
                END.label: np.asarray(self._simulation.study.time.end),
                MESH.label: given.get(MESH, np.zeros(())),
            },
            count,
        )


def _is_repeatable(simulation: Analysis, population: Population) -> bool:
    """Whether all calls of one size are set out alike, as they are not if a lag or a pulse's time varies."""
    if not isinstance(simulation, Simulation) or not simulation.integrator.is_plain:
        return False
    if population.readings:  # these are drawn after the launch, which is all that a shortcut repeats
        return False
    return not any(map(population.varies, simulation.integrator.shaping()))
