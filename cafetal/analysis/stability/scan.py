"""`analysis = "stability"` for any model, as the ensemble engine sees it."""

import contextlib
from collections.abc import Iterator

import numpy as np

from cafetal.analysis.stability import refusals, variables
from cafetal.analysis.stability.critical import fill_critical
from cafetal.analysis.stability.expressions import count_of, table, take
from cafetal.analysis.stability.settling import Runner
from cafetal.analysis.stability.verdicts import StabilityJudge, Verdicts
from cafetal.ensembles.envelopes import Envelopes
from cafetal.ensembles.notable import Notable
from cafetal.ensembles.plan import Solution
from cafetal.errors import InputError
from cafetal.io.layout import Attribute, Role, Variable
from cafetal.io.netcdf import Arrays
from cafetal.ir.shapes import parts_of, shape_of, size_of
from cafetal.kernels.status import Status
from cafetal.models.arrays import element_name
from cafetal.models.unrolling import TooLarge, unrolled
from cafetal.simulation.lists import Lists
from cafetal.studies.drivers import Drivers
from cafetal.studies.population import Population, Values

#: States, with each stage of a chain as one.
MAX_SIZE = 1000
_TRIED_MEMBERS = 8


class Scan:
    envelopes: Envelopes | None = None

    def __init__(self, population: Population, drivers: Drivers, probe: Values) -> None:
        self._population, self._probe, self.study = population, probe, population.study
        declared = population.equations
        refusals.require_timeless(self.study)
        refusals.require_autonomous(declared, self.study.solver)
        self._equations = declared
        self._probed_stages = stages = self._stages(probe, count_of(probe))
        self._require_small(stages)
        with contextlib.suppress(TooLarge):  # written out, a small model is quicker for many members
            self._equations = unrolled(declared)
        self._judges: dict[tuple[int, ...], StabilityJudge] = {}
        judge = self._judge(tuple(stages[stages.sum(axis=1).argmax()]))
        self._parts = list(judge.field.parts)
        self._runner = (
            Runner(declared, self._parts, self.study.solver, drivers.end, probe)
            if judge.needs_a_run
            else None
        )
        if judge.may_be_rough:
            self._require_smooth()

        size, lagged = judge.field.size, len(judge.field.lags) > 1
        self.seconds = 2e-6 * size + (5e-7 if lagged and size > 6 else 2e-9) * size**3
        if judge.field.has_arrays:
            self.seconds = (2e-5 if lagged else 2e-6) * size**2
        self.seconds += 1e-4 * size if self._runner else 0
        self.attributes: dict[str, Attribute] = {}
        #: For each state or chain that is shown, its column or columns among the amounts.
        self._columns: dict[str, np.ndarray] = {}
        self.variables = [
            *self._equilibrium_variables(),
            *variables.root_variables(population),
            *variables.critical_variables(population),
        ]
        self._lists = Lists(population, self.variables)
        self.dims = self._lists.dims
        self.variables += self._lists.variables

    def _equilibrium_variables(self) -> Iterator[Variable]:
        equations = self._population.equations
        for name in (*equations.model.states, *equations.chains):
            if name in equations.quantities:
                value, units, doc = equations.quantities[name]
                labels = [element_name(name, value.dims, place) for place in range(size_of(value.dims))]
                self._columns[name] = np.reshape(
                    [self._parts.index(label) for label in labels], shape_of(value.dims)
                )
                dims = (*self._population.shape, *(each.name for each in parts_of(value.dims)))
                yield Variable(f"{name}_eq", dims, units, f"{doc} at equilibrium", role=Role.SUMMARY)

    def _stages(self, values: Values, count: int) -> np.ndarray:
        return table([chain.k for chain in self._equations.chains.values()], values, count).astype(int)

    def _sizes(self, stages: np.ndarray) -> np.ndarray:
        """Each member's number of states. The three that stand for a chain give way to its stages."""
        elements = np.array([chain.delay.size for chain in self._equations.chains.values()], int)
        return np.asarray(self._equations.size + (stages - 3) @ elements)

    def _require_small(self, stages: np.ndarray) -> None:
        size, in_chains = self._sizes(stages).max(), stages.sum(axis=1).max()
        if size <= MAX_SIZE:
            return
        limit = f"and a stability study takes at most {MAX_SIZE:,}"
        if in_chains > size / 2:
            raise InputError(
                f"chains: the model has {size:,} states and stages in all, {limit}. "
                "Lower k. A chain of very many stages is close to a lag."
            )
        raise InputError(
            f"dimensions: the model has {size:,} states, counting each element and each stage of a chain, "
            f"{limit}. Use smaller dimensions, or simulate it."
        )

    def _require_smooth(self) -> None:
        """Try a few members. If only some are at a corner, those get a status and the study goes on."""
        places = np.unique(np.linspace(0, count_of(self._probe) - 1, _TRIED_MEMBERS).astype(int))
        values, cause = take(self._probe, places), None
        for judge, members, verdicts in self._verdicts(values, self._population.valid(values, len(places))):
            if (verdicts.status == Status.OK).any():
                return
            for place in np.flatnonzero(verdicts.status == Status.NOT_SMOOTH)[:1]:
                cause = judge.cause_of_roughness(take(values, members[[place]]), verdicts.point[[place]])
        if cause:
            raise refusals.not_smooth(self._population.equations, cause, not self._equations.dimensions)

    def _judge(self, stages: tuple[int, ...]) -> StabilityJudge:
        if stages not in self._judges:
            counts = dict(zip(self._equations.chains, map(int, stages), strict=True))
            alike = (self._probed_stages == stages).all(axis=1)
            probe = take(self._probe, np.flatnonzero(alike)) if alike.any() else self._probe
            self._judges[stages] = StabilityJudge(self._equations, counts, probe)
        return self._judges[stages]

    def _verdicts(
        self, values: Values, valid: np.ndarray
    ) -> Iterator[tuple[StabilityJudge, np.ndarray, Verdicts]]:
        """Members come in groups whose chains have the same numbers of stages."""
        members = np.flatnonzero(valid)
        groups = [((), members)] if len(members) else []
        if self._equations.chains:
            stages = self._stages(take(values, members), len(members))
            kinds = np.unique(stages[self._sizes(stages) <= MAX_SIZE], axis=0)
            groups = [(tuple(kind), members[(stages == kind).all(axis=1)]) for kind in kinds]
        for kind, group in groups:
            judge, own = self._judge(kind), values if len(group) == len(valid) else take(values, group)
            for chunk, verdicts in judge.judge(own, len(group), self._runner):
                yield judge, group[chunk], verdicts

    def solve(self, values: Values, valid: np.ndarray) -> Solution:
        count = len(valid)
        amounts, root = np.empty((count, len(self._parts))), np.empty(count, complex)
        status = np.full(count, Status.BAD_PARAMETERS, np.int8)
        for _, members, verdicts in self._verdicts(values, valid):
            amounts[members], root[members], status[members] = verdicts[:3]
        amounts[status != Status.OK], root[status != Status.OK] = np.nan, complex(np.nan, np.nan)
        with np.errstate(divide="ignore"):
            arrays = {"growth_rate": root.real.copy(), "period": 2 * np.pi / root.imag, "status": status}
        arrays["stable"] = variables.stable(root.real, status)
        arrays |= {f"{name}_eq": amounts[:, columns].copy() for name, columns in self._columns.items()}
        return Solution(arrays | self._lists.values(values), [])

    def finish(self, result: Arrays, notable: Notable) -> dict[str, Attribute]:
        fill_critical(result, self._population, self.solve)
        return {}
