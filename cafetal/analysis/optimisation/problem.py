"""What is to be chosen, under which draws, and to what end; and the search for the answer."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cafetal.analysis.optimisation.choices import doing_nothing, read_choices
from cafetal.analysis.optimisation.goal import GoalEquations
from cafetal.analysis.optimisation.judge import Judge, Recall
from cafetal.analysis.optimisation.record import Scores, SearchRecord
from cafetal.analysis.registration import Groundwork
from cafetal.analysis.trials import Trials
from cafetal.errors import InputError, NoPlan
from cafetal.io.layout import ROW
from cafetal.kernels.status import ADVICE, Status
from cafetal.models.declaration import Output
from cafetal.studies import dates, sampling
from cafetal.studies.population import Values
from cafetal.studies.study import Study

MAX_DRAWS = 10**6
_GUESSES = 1024
_SECONDS_BETWEEN_LINES = 10


class Answer(NamedTuple):
    plan: dict[str, float]
    means: np.ndarray  # of the goal's equations
    baseline: np.ndarray  # the same, for doing nothing
    tried: int
    failed: int
    settled: bool
    is_flat: bool  # whether all plans were equally good


class Problem:
    def __init__(self, ground: Groundwork) -> None:
        self.ground, self.choices = ground, read_choices(ground)
        self.goal = GoalEquations(ground.study.goal, ground.equations)
        self.nothing = doing_nothing(ground, self.choices)
        self.trials = self.trials_with()
        self._require_one_scenario()

    def trials_with(self, **changes: object) -> Trials:
        """The study, with these keys changed and its choices left open."""
        expected = {name: each.at(np.array([0.5, 1e-9, 1.0])) for name, each in self.choices.items()}
        return Trials(self.ground._replace(study=self.ground.study.but(only=None, **changes)), expected)

    def _require_one_scenario(self) -> None:
        population = self.trials.population
        for name in (
            population.shape.keys() - {"member", *self.choices} - ({ROW} if population.is_crossed else set())
        ):
            raise InputError(
                f"{name}: an optimisation takes no grid. Run it once for each value or, for the one plan "
                "that is best over them all, list them in a `table`."
            )
        if population.study.output and not population.study.output.keep_members:
            raise InputError(
                "output.keep_members: an optimisation keeps the best plan's members. Remove this."
            )
        if population.size > MAX_DRAWS:
            raise InputError(
                f"members: every plan is run at every draw, and the limit is {MAX_DRAWS:,}. A few hundred "
                'with sampler = "sobol" are usually enough.'
            )
        if hopeless := np.count_nonzero(self.trials.hopeless(np.arange(population.size))):
            raise InputError(
                f"parameters: {hopeless:,} members would fail under every plan, since "
                f"{ADVICE[Status.BAD_PARAMETERS]}."
            )

    def judge(self, study: Study, trials: Trials) -> Judge:
        """One that solves as this study does, on the draws of these trials."""
        return Judge(trials, trials.simulation(output=study.output, solver=study.solver, time=study.time))

    def judge_of_summaries(self, study: Study, trials: Trials) -> Judge:
        """Only the end is saved, which changes no summary."""
        unsaved = study.time.model_copy(update={"save_every": None, "save_at": []})
        return self.judge(study.but(time=unsaved), trials)

    def with_goals_summaries(self, output: Output) -> Output:
        return output.model_copy(
            update={"summaries": list(dict.fromkeys([*output.summaries, *self.goal.summaries]))}
        )

    def any_plan(self) -> dict[str, float]:
        """One that stands for the answer until there is one: valid, if a valid one is easily found."""
        order = np.arange(_GUESSES)
        guesses = {
            name: choice.at(np.append(0.5, sampling.uniforms("latin", 0, name, 0, order, _GUESSES)))
            for name, choice in self.choices.items()
        }
        valid = self.trials.population.valid(
            self.trials.values(guesses, np.zeros(_GUESSES + 1, int)), _GUESSES + 1
        )
        return {name: float(each[valid.argmax()]) for name, each in guesses.items()}

    def baseline(self, plan: dict[str, float]) -> Values:
        """Doing nothing, as one plan. What that leaves open, such as an empty pulse's time, is `plan`'s."""
        ground, values = self.ground, dict(plan)
        for name, value in self.nothing.items():
            if value == np.inf:
                dated = ground.equations.model.parameters[name].units == dates.UNITS
                latest = np.max(self.trials.probe[dates.START]) if dated else 0.0
                value = float(latest + 2 * ground.drivers.end)
            values[name] = value
        return {name: np.array([value]) for name, value in values.items()}

    def solve(self, study: Study, workers: int, say: Callable[[str], None], recall: Recall) -> Answer:
        """`study` has every default filled in."""
        from cafetal.analysis.optimisation.search import search

        assert study.goal
        goal = self.goal
        began = said = time.monotonic()
        judge = self.judge_of_summaries(study, self.trials)

        def score(plans: np.ndarray) -> Scores:
            found = recall(means, plans)
            return Scores(goal.sign * found[:, 0], goal.excesses(found))

        def tell(generation: int) -> None:
            nonlocal said
            if time.monotonic() - said >= _SECONDS_BETWEEN_LINES:
                best = (
                    f"the best gives {goal.sign * record.cost:.6g}" if record.is_feasible else "none will do"
                )
                say(f"Generation {generation}: {record.tried:,} plans tried, and so far {best}.")
                said = time.monotonic()

        record = SearchRecord(score)
        say(f"Searching for the best {', '.join(self.choices)}.")
        with judge.averaging(goal.roots, list(self.choices), workers) as means:
            settled = search(record, list(self.choices.values()), study.goal, study.seed or 0, tell)
            if not record.best.size:
                raise self._all_failed(judge, record)
            plan, found = dict(zip(self.choices, record.best.tolist(), strict=True)), means(record.best[None])
        if not record.is_feasible:
            raise self._none_feasible(plan, found, record)
        say(f"The search took {time.monotonic() - began:.3g} s.")
        nothing = self.baseline(plan)
        with judge.averaging(goal.roots, list(nothing), 1) as means:
            baseline = means(np.column_stack(list(nothing.values())))
        return Answer(plan, found[0], baseline[0], record.tried, record.failed, settled, record.is_flat)

    def _all_failed(self, judge: Judge, record: SearchRecord) -> NoPlan:
        plan = {name: np.array([value]) for name, value in self.any_plan().items()}
        statuses = np.concatenate([judge.outcomes(plan, draws)["status"] for draws in judge.stretches()])
        cause = "an equation has no finite value, as when a threshold is never reached"
        if statuses.any():
            status = Status(statuses[statuses > 0][0])
            cause = (
                f"{np.count_nonzero(statuses):,} of its {len(statuses):,} members failed: {ADVICE[status]}"
            )
        return NoPlan(f"goal: none of {record.tried:,} plans could be judged. For one of them, {cause}.")

    def _none_feasible(self, plan: dict[str, float], means: np.ndarray, record: SearchRecord) -> NoPlan:
        excesses = self.goal.excesses(means)[0]
        worst = int(excesses.argmax())
        nearest = ", ".join(f"{name} = {self.shown(name, plan[name])}" for name in plan)
        return NoPlan(
            f"goal.subject_to: none of {record.tried:,} plans met the constraints. The nearest, with "
            f'{nearest}, misses "{self.goal.constraints[worst].text}" by {excesses[worst]:.4g}. Loosen that, '
            "or widen the ranges to choose from."
        )

    def shown(self, name: str, value: float) -> str:
        dated = self.ground.equations.model.parameters[name].units == dates.UNITS
        return str(dates.date_of(value)) if dated else f"{value:.6g}"
