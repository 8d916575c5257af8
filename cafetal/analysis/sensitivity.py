"""`analysis = "sensitivity"`: Sobol indices of summaries, from a simulation of Saltelli's design.

A random model's random numbers are one more input, after the parameters. Their total index is the share of
the variance that would remain if every parameter were known.
"""

import copy
import math
import warnings

import numpy as np

from cafetal.analysis.registration import MakeAnalysis
from cafetal.ensembles.envelopes import Envelopes
from cafetal.ensembles.notable import Notable
from cafetal.ensembles.plan import Solution
from cafetal.errors import InputError, ResultWarning
from cafetal.io.layout import Attribute, Role, Variable
from cafetal.io.netcdf import Arrays
from cafetal.kernels.status import Status
from cafetal.models.declaration import Output
from cafetal.simulation.outputs import usual_output
from cafetal.studies.drivers import Drivers
from cafetal.studies.population import Population, Values

#: SALib holds a hundred resamples of the base points at once, in several arrays.
MIN_POINTS, MAX_POINTS = 16, 2**17
MAX_GRID_POINTS = 10_000
#: A summary whose range is below this share of its size differs only by rounding.
_ROUNDING = 1e-12
_INDICES = {
    "S1": "first-order Sobol index of {}",
    "ST": "total Sobol index of {}",
    "S1_conf": "half-width of the 95% interval of the first-order index of {}",
    "ST_conf": "half-width of the 95% interval of the total index of {}",
}
_CHANCE = {
    "chance": "share of the variance of {} that is the model's own chance",
    "chance_conf": "half-width of the 95% interval of the share of chance in {}",
}


class Sensitivity:
    envelopes: Envelopes | None = None

    def __init__(
        self, simulate: MakeAnalysis, population: Population, drivers: Drivers, probe: Values
    ) -> None:
        _require_design(population)
        self._population, self._drawn = population, list(population.draws)
        output = _summaries_only(population)
        self._summaries = list(dict.fromkeys(output.summaries))
        simulated = copy.copy(population)
        simulated.study = population.study.but(output=output, sampler="sobol")
        self._simulation = simulation = simulate(simulated, drivers, probe)
        self.study, self.seconds = simulation.study, simulation.seconds
        self.attributes = simulation.attributes
        self.dims = {"parameter": len(self._drawn), **simulation.dims}
        self._summaries = self._single_summaries(
            asked=bool(population.study.output and population.study.output.summaries)
        )
        self.variables = [*simulation.variables, *self._index_variables()]

    def _single_summaries(self, asked: bool) -> list[str]:
        """Arrays have no indices. Those that nobody asked for are only left without them."""
        own_dims = self._population.equations.dimensions.keys()
        arrays = [each.name for each in self._simulation.variables if own_dims & set(each.dims)]
        single = [name for name in self._summaries if name not in arrays]
        if not single or (asked and single != self._summaries):
            raise InputError(
                "output.summaries: a sensitivity analysis takes single values, and not arrays. Add a term "
                "for an element or a sum, and name that term's summaries."
            )
        return single

    def _index_variables(self) -> list[Variable]:
        grid = tuple(self._population.grid)
        variables = [Variable.fixed("parameter", ("parameter",), "1", "drawn parameter", self._drawn)]
        for name in self._summaries:
            variables += [
                Variable(
                    f"{name}_{kind}",
                    (*grid, "parameter"),
                    "1",
                    meaning.format(name),
                    "late",
                    role=Role.INDEX,
                )
                for kind, meaning in _INDICES.items()
            ]
            variables += [
                Variable(f"{name}_{kind}", grid, "1", meaning.format(name), "late", role=Role.INDEX)
                for kind, meaning in _CHANCE.items()
                if self._population.random
            ]
            meaning = f"base points left out of the indices of {name}"
            variables.append(
                Variable(
                    f"{name}_left_out",
                    grid,
                    "1",
                    meaning,
                    "late",
                    "i4",
                    role=Role.LEFT_OUT,
                    more={"summary": name},
                )
            )
        return variables

    def solve(self, values: Values, valid: np.ndarray) -> Solution:
        return self._simulation.solve(values, valid)

    def finish(self, result: Arrays, notable: Notable) -> dict[str, Attribute]:
        simulated = {each.name for each in self._simulation.variables}
        for name in self._summaries:
            for cell in np.ndindex(*self._population.grid.values()):
                at = (*cell, ...)
                status = result["status"][at]
                # A closed form stands even if the member's simulation failed.
                good = status == Status.OK if name in simulated else status != Status.BAD_PARAMETERS
                design = self._design(np.where(good, result[name][at], np.nan))
                whole = np.isfinite(design).all(axis=1)
                result[f"{name}_left_out"][at] = np.count_nonzero(~whole)
                indices = self._indices(design[whole])
                for kind, values in indices.items():
                    result[f"{name}_{kind}"][at] = values[: len(self._drawn)]
                if self._population.random:
                    result[f"{name}_chance"][at] = indices["ST"][-1]
                    result[f"{name}_chance_conf"][at] = indices["ST_conf"][-1]
            # A file's reader is told by the report; a Dataset in memory has none.
            if isinstance(left_out := result[f"{name}_left_out"], np.ndarray) and left_out.any():
                warnings.warn(
                    f"{left_out.sum():,} base points were left out of the indices of {name}, because a "
                    f"member of theirs failed or has no value. See status and {name}_left_out.",
                    ResultWarning,
                    stacklevel=4,
                )
        return self._simulation.finish(result, notable)

    def _design(self, members: np.ndarray) -> np.ndarray:
        """A row for each base point, in SALib's order: A, then A with each input from B, then B."""
        turns = len(self._drawn) + 2
        paired, rerun = np.split(members, [turns * (self._population.study.members or 0)])
        design = paired.reshape(-1, turns)
        return np.insert(design, -1, rerun, axis=1) if self._population.random else design

    def _indices(self, design: np.ndarray) -> Values:
        from SALib.analyze import sobol

        count = design.shape[1] - 2
        if len(design) < MIN_POINTS:
            return dict.fromkeys(_INDICES, np.full(count, np.nan))
        size = np.abs(design).max()
        if np.ptp(design[:, [0, -1]]) <= _ROUNDING * size:
            return dict.fromkeys(_INDICES, np.zeros(count))
        problem = {"num_vars": count, "names": list(map(str, range(count)))}
        seed = (self.study.seed or 0) + 1  # SALib takes 0 for no seed
        found = sobol.analyze(problem, design.ravel() / size, calc_second_order=False, seed=seed)
        return {kind: found[kind] for kind in _INDICES}


def _require_design(population: Population) -> None:
    study = population.study
    for key, reason in (
        ("table", "chooses its own members. Drop the table, and give the parameters distributions"),
        ("fit", "needs independent parameters, and a fit's are not. Give them distributions instead"),
        ("only", "needs every member. Drop `only`"),
    ):
        if getattr(study, key) is not None:
            raise InputError(f"{key}: a sensitivity analysis {reason}.")
    if study.correlations:
        raise InputError("correlations: a sensitivity analysis needs independent parameters. Remove them.")
    if not population.draws:
        raise InputError(
            "parameters: a sensitivity analysis needs drawn parameters. "
            "Give some a distribution, as in { uniform = [0, 1] }."
        )
    if study.sampler == "latin":
        raise InputError("sampler: a sensitivity analysis always uses Sobol points. Remove this key.")
    if not MIN_POINTS <= (study.members or 0) <= MAX_POINTS:
        raise InputError(
            f"members: a sensitivity analysis takes {MIN_POINTS} to {MAX_POINTS:,} base points, not "
            f"{study.members:,}. A power of two is best, such as 4096."
        )
    if (cells := math.prod(population.grid.values())) > MAX_GRID_POINTS:
        raise InputError(
            f"parameters: the grid has {cells:,} points, and the limit for a sensitivity analysis is "
            f"{MAX_GRID_POINTS:,}. Use fewer."
        )


def _summaries_only(population: Population) -> Output:
    equations, asked = population.equations, population.study.output or Output.model_validate({})
    for key in ("trajectories", "envelopes", "statistics", "keep_members"):
        if key in asked.to_dict():
            raise InputError(f"output.{key}: a sensitivity analysis is of summaries alone. Remove this key.")
    for name in asked.summaries:
        if name in equations.derived:
            varies = population.varies(equations.derived[name].value)
        else:
            drawn = population.varying - population.unused - set(population.axes)
            varies = name in drawn or name not in equations.model.parameters
        if not varies:
            raise InputError(f'output.summaries: "{name}" depends on no drawn parameter. Remove it.')
    usual = [*usual_output(equations).summaries, *(f"{name}_time_above" for name in asked.thresholds)]
    return asked.model_copy(update={"summaries": asked.summaries or usual})
