"""A study in which some parameters are left open, for a caller to fill with trial values."""

import copy
from collections.abc import Mapping

import numpy as np

from cafetal.analysis.registration import Groundwork
from cafetal.ensembles.plan import Analysis
from cafetal.io.fits import moment
from cafetal.ir.evaluation import hold
from cafetal.ir.nodes import names
from cafetal.simulation.simulation import Simulation
from cafetal.studies import dates, places, sampling
from cafetal.studies.population import Population, Setting, Values

_LEAST_PROBES = 256


def as_given(ground: Groundwork, name: str, value: float) -> float | str:
    """A parameter's value as a study would write it."""
    declared = ground.equations.model.parameters.get(name)
    return moment(value) if declared and declared.units == dates.UNITS else float(value)


class Trials:
    def __init__(self, ground: Groundwork, expected: Mapping[str, np.ndarray]) -> None:
        """`expected` has, for each open parameter, values that stand for those to come."""
        places.require_one_place(ground.data, "a prepared study or an optimisation")
        self._ground, settings = ground, dict(ground.drivers.settings)
        for name, values in expected.items():
            field = settings[name].field if name in settings else f"parameters.{name}"
            settings[name] = Setting(field, [as_given(ground, name, values[0])])  # an axis, so that it varies
        self.population = population = Population(ground.study, ground.equations, ground.data, settings)
        self.probe = self._mixed_probe(expected)
        self._open = self._following(set(expected))
        population.require_valid(self.probe, ignoring=self._open)

    def _mixed_probe(self, expected: Mapping[str, np.ndarray]) -> Values:
        population = self.population
        given = {name: each for name, each in population.probe().items() if name in population.given}
        given = {name: each for name, each in given.items() if name in population.varying}
        count = max(_LEAST_PROBES, *map(len, (*given.values(), *expected.values())))
        order = np.arange(count)
        probe = {name: each[order % len(each)] for name, each in given.items()}
        for name, values in expected.items():
            probe[name] = values[
                (sampling.uniforms("latin", 0, name, 0, order, count) * len(values)).astype(int)
            ]
        return population.completed(probe)

    def _following(self, opened: set[str]) -> set[str]:
        """The open parameters, and those whose defaults follow from them."""
        for name, default in self._ground.equations.defaults.items():
            if name not in self.population.given and opened & set(names([default], "parameter")):
                opened.add(name)
        return opened

    def simulation(self, **changes: object) -> Analysis:
        """The model's simulation, with these keys of the study changed."""
        population = copy.copy(self.population)
        population.study = population.study.but(**changes)
        simulate = self._ground.setup.simulation or Simulation
        return simulate(population, self._ground.drivers, self.probe)

    def values(self, trial: Values, members: np.ndarray) -> Values:
        """All the parameters: the `trial` ones, and the draws of these members of the study.

        A trial value of NaN stands for the model's default, which may follow from the draws.
        """
        population = self.population
        worked_out = self._ground.equations.defaults.keys() - population.given
        drawn = {name: each for name, each in population.values_at(members).items() if name not in worked_out}
        by_default = [name for name, each in trial.items() if np.isnan(each[0])]
        return population.completed(
            {name: each for name, each in (drawn | trial).items() if name not in by_default}
        )

    def hopeless(self, members: np.ndarray) -> np.ndarray:
        """Which of the study's members break a check that no trial value bears on."""
        checks = [
            each.holds
            for each in self.population.checks
            if not self._open & {*names([each.holds], "parameter")}
        ]
        passed = np.broadcast_arrays(
            np.ones(len(members), bool), *hold(checks, self.population.values_at(members))
        )
        return ~np.all(passed, axis=0)

    def valid(self, simulation: Analysis, values: Values, count: int) -> np.ndarray:
        """A study is refused if its weather has a gap, but a trial's start or lag may move onto one."""
        valid, weather = self.population.valid(values, count), self._ground.data.weather
        if weather is None or not isinstance(simulation, Simulation):
            return valid
        from cafetal.io.weather.gaps import gaps_in

        for name, first, last in simulation.integrator.input_spans(values):
            if first.ndim and (column := self._ground.drivers.input_series[name].column):
                gaps = weather.days[gaps_in(weather.columns, column)]
                valid &= np.searchsorted(gaps, np.floor(first)) == np.searchsorted(gaps, np.ceil(last))
        return valid
