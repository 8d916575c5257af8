"""An optimisation's result: an ordinary simulation of the best plan, beside doing nothing.

The search comes first, on one machine, and leaves its answer in the study as `goal.found`. From there on
the study is run, split and resumed like any other.
"""

import numpy as np

from cafetal.analysis.optimisation.fresh import draws_anything, on_fresh_draws
from cafetal.analysis.optimisation.problem import Problem
from cafetal.analysis.registration import Groundwork
from cafetal.analysis.trials import as_given
from cafetal.ensembles.measures import effective_count
from cafetal.ensembles.notable import Notable
from cafetal.ensembles.plan import Solution
from cafetal.ensembles.statistics import replicates_in
from cafetal.io.layout import Attribute, Role, Variable
from cafetal.io.netcdf import Arrays
from cafetal.simulation.simulation import Simulation
from cafetal.studies.population import Population, Setting, Values

_VALUES_AT_ONCE = 2**22
_COMPARED = {"best": "under the best plan", "baseline": "without the plan"}


class BestPlan:
    def __init__(self, ground: Groundwork) -> None:
        self.problem = problem = Problem(ground)
        assert ground.study.goal
        found = ground.study.goal.found
        is_current = found.keys() == problem.choices.keys() and all(
            choice.low <= found[name] <= choice.high for name, choice in problem.choices.items()
        )
        self._draws = problem.trials.population.shape.get("member", 1)
        self._plan = found if is_current else problem.any_plan()
        self.population = population = self._population(ground)
        probe = population.probe()
        population.require_valid(probe)
        simulate = ground.setup.simulation or Simulation
        usual = simulate(population, ground.drivers, probe).study.output
        assert usual
        output = problem.with_goals_summaries(usual)
        solver = problem.trials.simulation(output=output).study.solver  # one that suits every plan
        population.study = ground.study.but(output=output, solver=solver)
        self._simulation = simulation = simulate(population, ground.drivers, probe)
        self.study, self.seconds, self.dims = simulation.study, simulation.seconds, simulation.dims
        self.envelopes = simulation.envelopes
        self.attributes = {**simulation.attributes, "chosen": " ".join(problem.choices)}
        self._curves = list(dict.fromkeys([*output.trajectories, *output.envelopes]))
        self.variables = [*simulation.variables, *self._goal_variables(), *self._curve_variables()]

    def _population(self, ground: Groundwork) -> Population:
        settings = dict(ground.drivers.settings)
        for name, value in self._plan.items():
            settings[name] = Setting(settings[name].field, as_given(ground, name, value))
        return Population(ground.study, ground.equations, ground.data, settings)

    def _goal_variables(self) -> list[Variable]:
        text = self.problem.goal.text
        meanings = {"objective": text, "objective_baseline": f"{text}, {_COMPARED['baseline']}"}
        if self._draws > 1:
            meanings["objective_se"] = "standard error of the objective, were the draws independent"
        if draws_anything(self.problem):
            meanings["objective_fresh"] = f"{text}, on fresh members"
            meanings["objective_fresh_se"] = "standard error of the objective on fresh members"
            for number, constraint in enumerate(self.problem.goal.constraints, 1):
                name = f"excess_{number}_fresh"
                meanings[name] = f"by how much fresh members break {constraint.text}; below 0 if it holds"
                meanings[f"{name}_se"] = f"standard error of {name}"
        return [Variable(name, (), "1", doc, "late", role=Role.GOAL) for name, doc in meanings.items()]

    def _curve_variables(self) -> list[Variable]:
        own = {each.name: each for each in self._simulation.variables}
        variables = []
        for name in self._curves:
            _, units, doc = self.population.equations.quantities[name]
            like = own[name] if name in own else own[f"{name}_ensemble_mean"]
            dims = tuple(dim for dim in like.dims if dim not in self.population.shape)
            variables += [
                Variable(f"{name}_{case}", dims, units, f"{doc} {words}", "late", role=Role.COMPARED)
                for case, words in _COMPARED.items()
            ]
        return variables

    def solve(self, values: Values, valid: np.ndarray) -> Solution:
        return self._simulation.solve(values, valid)

    def finish(self, result: Arrays, notable: Notable) -> dict[str, Attribute]:
        best = {name: np.array([value]) for name, value in self._plan.items()}
        for case, plan in (("best", best), ("baseline", self.problem.baseline(self._plan))):
            objectives, curves = self._at_every_draw(plan)
            for name, mean in curves.items():
                result[f"{name}_{case}"][...] = mean
            with np.errstate(all="ignore"):
                result["objective" if case == "best" else "objective_baseline"][...] = objectives.mean()
                if case == "best" and self._draws > 1:
                    by_draw = objectives.reshape(-1, self._draws).mean(axis=0)  # a table's rows share them
                    worth = effective_count(self._draws, replicates_in(self.population))
                    result["objective_se"][...] = by_draw.std(ddof=1) / np.sqrt(worth)
        if draws_anything(self.problem):
            self._keep_fresh_verdict(result)
        return self._simulation.finish(result, notable)

    def _keep_fresh_verdict(self, result: Arrays) -> None:
        verdict = on_fresh_draws(self.problem, self.study, self._plan)
        names = ["objective", *(f"excess_{number}" for number in range(1, len(verdict.errors)))]
        for name, value, error in zip(names, verdict.figures, verdict.errors, strict=True):
            result[f"{name}_fresh"][...], result[f"{name}_fresh_se"][...] = value, error

    def _at_every_draw(self, plan: Values) -> tuple[np.ndarray, Values]:
        """The objective at each draw, and each curve's mean. It is NaN if a member fails."""
        judge, objectives = self.problem.judge(self.study, self.problem.trials), []
        totals = dict.fromkeys(self._curves, np.zeros(()))
        values_each = max(1, int(np.prod(list(self.dims.values()))) * len(self._curves))
        for draws in judge.stretches(max(32, _VALUES_AT_ONCE // values_each)):
            outcomes = judge.outcomes(plan, draws)
            objectives += judge.worked_out([self.problem.goal.objective], outcomes)
            totals = {name: total + outcomes[name].sum(axis=0) for name, total in totals.items()}
        return np.concatenate(objectives), {name: total / judge.draws for name, total in totals.items()}
