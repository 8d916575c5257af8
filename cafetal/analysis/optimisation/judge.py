"""Run plans on a study's draws. Every plan meets the same draws, so their differences are not luck."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from cafetal.analysis.trials import Trials
from cafetal.ensembles.plan import Analysis
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import Node, names
from cafetal.kernels.signals import STOP
from cafetal.studies.population import Values

#: Sums are taken over this many draws at a time, however the plans are shared out, so they never differ.
_DRAWS_AT_ONCE = 2**12
_MEMBERS_AT_ONCE = 2**14
#: A task shorter than this is not worth a thread.
_LEAST_SECONDS = 2e-3

#: From plans (plan, chosen parameter) to the means of the goal's equations (plan, equation).
Means = Callable[[np.ndarray], np.ndarray]
#: Gives the means of some plans, perhaps from an earlier search.
Recall = Callable[[Means, np.ndarray], np.ndarray]


class Judge:
    def __init__(self, trials: Trials, simulation: Analysis) -> None:
        self._trials, self._simulation = trials, simulation
        self._times = [each for each in simulation.variables if each.may_never]
        self.draws = trials.population.size

    def stretches(self, size: int = _DRAWS_AT_ONCE) -> list[np.ndarray]:
        return [np.arange(first, min(first + size, self.draws)) for first in range(0, self.draws, size)]

    def outcomes(self, plans: Values, draws: np.ndarray) -> Values:
        """The parameters, summaries, curves and status of each plan at each draw, plan after plan."""
        count = len(next(iter(plans.values())))
        values = self._trials.values(
            {name: np.repeat(each, len(draws)) for name, each in plans.items()}, np.tile(draws, count)
        )
        valid = self._trials.valid(self._simulation, values, count * len(draws))
        solved = self._simulation.solve(values, valid).arrays
        return solved | {each.name: each.comparable(solved[each.name]) for each in self._times} | values

    @staticmethod
    def worked_out(roots: Sequence[Node], outcomes: Values) -> list[np.ndarray]:
        """Each equation for each member, with NaN for one that failed."""
        read = {name: outcomes[name] for name in names(roots, "parameter")}
        members_last = {
            name: each.reshape(len(each), -1).T if each.ndim > 1 else each for name, each in read.items()
        }
        return [np.where(outcomes["status"], np.nan, each) for each in evaluate(roots, members_last)]

    @contextlib.contextmanager
    def averaging(self, roots: Sequence[Node], chosen: Sequence[str], workers: int) -> Iterator[Means]:
        """A plan that fails at any draw has NaN."""

        def task(plans: np.ndarray) -> np.ndarray:
            columns = dict(zip(chosen, plans.T, strict=True))
            first, total = np.zeros((2, len(roots), len(plans), 1))
            with np.errstate(all="ignore"):
                for draws in self.stretches():
                    each_member = self.worked_out(roots, self.outcomes(columns, draws))
                    found = np.reshape(each_member, (len(roots), len(plans), len(draws)))
                    if draws[0] == 0:  # sum about the first draw, so that what no draw changes stays exact
                        first = np.nan_to_num(found[..., :1], posinf=0, neginf=0)
                    total += (found - first).sum(axis=2, keepdims=True)
                return (first + total / self.draws)[..., 0].T

        def means(plans: np.ndarray) -> np.ndarray:
            members = len(plans) * min(self.draws, _DRAWS_AT_ONCE)
            worth_sharing = int(len(plans) * self.draws * self._simulation.seconds / _LEAST_SECONDS)
            parts = max(math.ceil(members / _MEMBERS_AT_ONCE), min(workers, worth_sharing))
            return np.concatenate(list(pool.map(task, np.array_split(plans, min(parts, len(plans))))))

        stop = np.zeros(1, np.int64)
        pool = ThreadPoolExecutor(workers, "cafetal", initializer=STOP.set, initargs=(stop,))
        try:
            yield means
        finally:
            stop[0] = 1
            pool.shutdown(cancel_futures=True)
