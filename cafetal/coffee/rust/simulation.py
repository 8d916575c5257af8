"""The rust model's simulation, which has a value at the end of each period between two readings."""

import dataclasses

import numpy as np

from cafetal.ensembles.notable import Notable
from cafetal.ensembles.plan import Solution
from cafetal.errors import InputError
from cafetal.io.layout import Attribute, Variable
from cafetal.io.netcdf import Arrays
from cafetal.ir.nodes import number, walk
from cafetal.simulation.simulation import Simulation
from cafetal.studies.data import Values
from cafetal.studies.drivers import Drivers
from cafetal.studies.population import Population
from cafetal.studies.study import StudyTime

#: NaN would fail a member, so this is how the model's equations say that a value does not exist.
#: Stored results hold those equations, so the number never changes.
UNDEFINED = 1e300


class PeriodSimulation:
    """The general simulation, less the first reading's day, on which no period ends."""

    def __init__(self, population: Population, drivers: Drivers, probe: Values) -> None:
        self._daily = daily = Simulation(population, drivers, probe)
        _require_outputs_by_period(daily, population)
        self.study = daily.study.but(time=StudyTime())  # the readings set the times
        self.seconds, self.attributes = daily.seconds, daily.attributes
        self.dims = {dim: size - 1 if dim == "time" else size for dim, size in daily.dims.items()}
        self.variables = [_without_first_day(each) for each in daily.variables]
        self.envelopes = daily.envelopes
        if self.envelopes:
            self.envelopes = dataclasses.replace(self.envelopes, times=self.dims["time"])

    def solve(self, values: Values, valid: np.ndarray) -> Solution:
        arrays, enveloped, notable = self._daily.solve(values, valid)
        return Solution(
            {name: _by_period(each) for name, each in arrays.items()},
            [_by_period(each) for each in enveloped],
            notable,
        )

    def finish(self, result: Arrays, notable: Notable) -> dict[str, Attribute]:
        return self._daily.finish(result, notable)


def _without_first_day(variable: Variable) -> Variable:
    if variable.values is None or "time" not in variable.dims:
        return variable
    return dataclasses.replace(variable, values=variable.values[..., 1:])


def _by_period(values: np.ndarray) -> np.ndarray:
    """One value for each member, or one for each member and period, with NaN where there is none."""
    if values.dtype.kind != "f":
        return values
    periods = values[:, 1:] if values.ndim == 2 else values
    return np.where(periods == UNDEFINED, np.nan, periods)


def _require_outputs_by_period(daily: Simulation, population: Population) -> None:
    for name in daily.envelopes.quantities if daily.envelopes else ():
        if number(UNDEFINED) in walk([population.equations.quantities[name].value]):
            raise InputError(f'output.envelopes: "{name}" can lack values. Ask for its trajectory.')
    for name, statistic in daily.statistics.items():
        if statistic != "final":
            raise InputError(
                f"output.summaries: {name} looks at every day, but this model has values only on the "
                "dates of its readings. Ask for the trajectory, or for a summary that ends in _final."
            )
