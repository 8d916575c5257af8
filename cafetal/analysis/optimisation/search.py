"""SciPy's differential evolution, which tries a whole generation of plans as one ensemble."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize

from cafetal.analysis.optimisation.choices import Choice
from cafetal.analysis.optimisation.polish import polish
from cafetal.analysis.optimisation.record import FAILED, SearchRecord
from cafetal.studies.study import Goal

_PLANS_FOR_EACH_CHOICE, _LEAST_PLANS = 15, 64
#: A search has settled too if so many generations in a row gain less than the tolerance.
_PATIENCE = 60


def search(
    record: SearchRecord, choices: Sequence[Choice], goal: Goal, seed: int, tell: Callable[[int], None]
) -> bool:
    """Fills the record, and says whether the search settled. `tell` hears of each generation."""
    plans = goal.plans or max(_LEAST_PLANS, _PLANS_FOR_EACH_CHOICE * len(choices))
    low, high, whole = map(np.array, zip(*choices, strict=True))
    settling = _Settling(record, goal.tolerance)

    def rows(columns: np.ndarray) -> np.ndarray:
        """SciPy has a plan in each column, and sometimes passes one alone."""
        return np.clip(np.reshape(columns, (len(choices), -1)).T, low, high) + 0.0  # and never -0

    def costs(columns: np.ndarray) -> np.ndarray:
        return record.scores(rows(columns)).cost if columns.size else np.empty(0)

    def excesses(columns: np.ndarray) -> np.ndarray:
        found = record.scores(rows(columns)).excesses.T
        return found if columns.ndim == 2 else found[:, 0]

    def after_generation(intermediate_result: optimize.OptimizeResult) -> bool:
        tell(intermediate_result.nit)
        return settling.has_settled(intermediate_result.population_energies)

    found = optimize.differential_evolution(
        costs,
        optimize.Bounds(low, high),
        strategy="randtobest1bin",
        maxiter=goal.generations,
        popsize=math.ceil(plans / len(choices)),
        tol=0,
        atol=-1,  # `settling` decides when to stop
        recombination=0.9,
        seed=np.random.default_rng(seed),
        callback=after_generation,
        polish=False,
        updating="deferred",
        constraints=[optimize.NonlinearConstraint(excesses, -np.inf, 0)] if goal.subject_to else (),
        integrality=whole,
        vectorized=True,
    )
    if record.is_feasible:
        polish(record, low, high, whole, rows(found.population.T))
    return settling.settled


class _Settling:
    """The tolerance is a share of the best cost. If that is mostly an offset which no plan changes, it is a
    share of what the search has gained instead."""

    def __init__(self, record: SearchRecord, tolerance: float) -> None:
        self._record, self._tolerance, self.settled = record, tolerance, False
        self._typical = np.nan  # the cost of an early plan
        self._mark, self._idle = (np.inf, np.inf), 0

    def has_settled(self, costs: np.ndarray) -> bool:
        record, feasible = self._record, costs[costs < FAILED]
        if np.isnan(self._typical) and len(feasible) and np.ptp(feasible) > 0:
            self._typical = np.median(feasible[feasible > feasible.min()])
        gain = np.nan_to_num(self._typical - record.cost)
        slack = self._tolerance * max(min(abs(record.cost), gain), self._tolerance * gain)
        shortfall, cost = self._mark
        if record.shortfall < shortfall * (1 - self._tolerance) or (
            record.is_feasible and record.cost < cost - slack
        ):
            self._mark, self._idle = (record.shortfall, record.cost), 0
        else:
            self._idle += 1
        # While all plans have cost the same, they may be on a plain around a valley.
        agreed = gain > 0 and len(feasible) == len(costs) and np.std(feasible) <= slack
        self.settled = bool(agreed or self._idle >= _PATIENCE)
        return self.settled
