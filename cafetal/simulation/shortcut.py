"""A short way through a simulation, for many small calls that differ in a few parameters.

Setting a launch out takes far longer than a few members do. So the launch of one untroubled call is kept,
and made again for later calls of as many members. If any member then needs more than that one launch, the
call takes the usual way, and so the results are always the usual ones, to the bit.
"""

import contextvars
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cafetal.compiler.program import MESH
from cafetal.compiler.sliding.coincidence import END
from cafetal.ensembles.plan import Analysis
from cafetal.kernels.launch import KEPT_LAUNCHES, Launch
from cafetal.kernels.relaunch import Relaunch
from cafetal.models.worksheet import Worksheet
from cafetal.simulation.integrator import Integration
from cafetal.simulation.simulation import Simulation
from cafetal.simulation.verdicts import health_limits
from cafetal.studies.population import Population, Values

#: Beyond this, the set-up is a small part of a call.
_MOST_MEMBERS = 2048
_MOST_KEPT_BYTES = 2**26


class Shortcut:
    """For one number of members. Only one thread may use it at a time."""

    def __init__(
        self, simulation: Simulation, launch: Launch, sheet: Worksheet, values: Values, limits: np.ndarray
    ) -> None:
        self._simulation, self._sheet, self._values = simulation, sheet, values
        self._launch = Relaunch(launch, sheet.results)
        self._health = launch.outcome.rows[: len(limits)]
        self._limits = np.broadcast_to(limits[:, None], self._health.shape).copy()
        count = self._health.shape[1]
        self._integration = Integration(
            launch.outcome, np.zeros(count, np.int8), np.zeros(count, np.int8), {}
        )

    def solve(self, rows: Mapping[str, ArrayLike]) -> Values | None:
        """None if a member needs the usual way. The next call overwrites these arrays."""
        for name, column in self._sheet.inputs.items():
            column[...] = rows[name]
        if not self._sheet.work():
            return None
        self._launch()
        if np.count_nonzero(self._health <= self._limits) < self._limits.size:
            return None
        return self._simulation.read(self._integration, self._values).arrays


class Shortcuts:
    """Solves in the usual way, and keeps a shortcut for each number of members that has one."""

    def __init__(self, simulation: Analysis, population: Population, varied: Sequence[str]) -> None:
        self._simulation, self._population, self._varied = simulation, population, varied
        self._room = _MOST_KEPT_BYTES if _is_repeatable(simulation, population) else 0
        self._known: set[int] = set()
        #: By the number of members. A thread takes one out while it uses it.
        self.ready: dict[int, Shortcut] = {}

    def solve(self, values: Values, valid: np.ndarray) -> Values:
        count = len(valid)
        if self._room <= 0 or count in self._known or count > _MOST_MEMBERS:
            return self._simulation.solve(values, valid).arrays
        launches, context = list[Launch](), contextvars.copy_context()
        context.run(KEPT_LAUNCHES.set, launches)
        arrays = context.run(self._simulation.solve, values, valid).arrays
        if len(launches) != 1 or arrays["status"].any():
            return arrays
        arrays = {name: each.copy() for name, each in arrays.items()}  # the shortcut takes the originals
        self._room -= sum(each.nbytes for each in launches[0].arrays.values())
        self._known.add(count)
        self.ready[count] = self._shortcut(launches[0], values, count)
        return arrays

    def _shortcut(self, launch: Launch, values: Values, count: int) -> Shortcut:
        simulation, population = self._simulation, self._population
        assert isinstance(simulation, Simulation)
        following = population.varying - set(self._varied)
        given = dict(zip(launch.system.constants, launch.constants, strict=True))
        sheet = Worksheet(
            launch.system.constants,
            [check.holds for check in population.checks],
            self._varied,
            {name: each for name, each in population.equations.defaults.items() if name in following},
            {
                **values,
                END.label: np.asarray(simulation.study.time.end),
                MESH.label: given.get(MESH, np.zeros(())),
            },
            count,
        )
        limits = np.array(health_limits(simulation.study.solver))
        return Shortcut(simulation, launch, sheet, values, limits)


def _is_repeatable(simulation: Analysis, population: Population) -> bool:
    """Whether all calls of one size are set out alike, as they are not if a lag or a pulse's time varies."""
    if not isinstance(simulation, Simulation) or not simulation.integrator.is_plain:
        return False
    if population.readings:  # these are drawn after the launch, which is all that a shortcut repeats
        return False
    return not any(map(population.varies, simulation.integrator.shaping()))
