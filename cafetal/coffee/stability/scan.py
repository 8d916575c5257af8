"""`analysis = "stability"` for the wasps, whose equilibrium and characteristic equation have closed forms."""

import numpy as np

from cafetal.analysis.stability import refusals, variables
from cafetal.analysis.stability.critical import fill_critical
from cafetal.coffee.stability import roots
from cafetal.ensembles.envelopes import Envelopes
from cafetal.ensembles.notable import Notable
from cafetal.ensembles.plan import Solution
from cafetal.io.layout import Attribute, Role, Variable
from cafetal.io.netcdf import Arrays
from cafetal.kernels.status import Status
from cafetal.studies.population import Population, Values

_MEANINGS = {
    "R0": "offspring of a borer, without wasps",
    "borers_eq": "adult borers at equilibrium",
    "wasps_eq": "adult wasps at equilibrium",
}


class Stability:
    envelopes: Envelopes | None = None
    seconds = 3e-5

    def __init__(self, population: Population, attacked: str) -> None:
        """The characteristic equation holds only for the built-in stage balance, with this stage attacked."""
        self._population, self.study, self.dims = population, population.study, dict[str, int]()
        self._attacked = attacked
        refusals.require_timeless(self.study)
        dims = tuple(population.shape)
        self.attributes: dict[str, Attribute] = {}
        self.variables = [
            *(Variable(name, dims, "1", meaning, role=Role.SUMMARY) for name, meaning in _MEANINGS.items()),
            *variables.root_variables(population),
            *variables.critical_variables(population),
        ]

    def solve(self, values: Values, valid: np.ndarray) -> Solution:
        found = roots.solve(
            self._attacked,
            {name: np.broadcast_to(values[name], valid.shape)[valid] for name in roots.PARAMETERS},
        )
        arrays = {name: np.full(len(valid), np.nan) for name in roots.OUTPUTS}
        arrays["status"] = np.full(len(valid), Status.BAD_PARAMETERS, np.int8)
        for name, array in arrays.items():
            array[valid] = found[name]
        arrays["stable"] = variables.stable(arrays["growth_rate"], arrays["status"])
        return Solution(arrays, [])

    def finish(self, result: Arrays, notable: Notable) -> dict[str, Attribute]:
        fill_critical(result, self._population, self.solve)
        return {}
