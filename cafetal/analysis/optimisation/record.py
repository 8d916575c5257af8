"""The plans that a search has tried, and the best of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

#: Stands for the cost and the excesses of a plan that fails. SciPy takes infinity for "not yet tried".
FAILED = 1e150
_MOST_REMEMBERED = 2**17


class Scores(NamedTuple):
    cost: np.ndarray  # plan: the less, the better
    excesses: np.ndarray  # plan, constraint: by how much it is broken. It holds up to 0

    @property
    def feasible(self) -> np.ndarray:
        return (self.cost < FAILED) & (self.excesses <= 0).all(axis=1)


class SearchRecord:
    def __init__(self, score: Callable[[np.ndarray], Scores]) -> None:
        """`score` takes plans (plan, chosen parameter), and gives NaN for one that fails."""
        self._score, self._known = score, dict[bytes, np.ndarray]()
        self.tried = self.failed = 0
        #: The best plan that meets the constraints or, until there is one, the plan that is nearest to it.
        self.best = np.empty(0)
        self.cost, self.shortfall = np.inf, np.inf
        self._worst, self._feasible = -np.inf, 0

    @property
    def is_feasible(self) -> bool:
        return self.shortfall == 0

    @property
    def is_flat(self) -> bool:
        """Whether several plans met the constraints, and all cost the same."""
        return self._feasible > 1 and self._worst <= self.cost

    def scores(self, plans: np.ndarray) -> Scores:
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        keys = [plan.tobytes() for plan in plans]
        if new := {key: plan for key, plan in zip(keys, plans, strict=True) if key not in self._known}:
            self._known.update(zip(new, self._try(np.array(list(new.values()))), strict=True))
        rows = np.array([self._known[key] for key in keys])
        return Scores(rows[:, 0], rows[:, 1:])

    def prefer(self, plan: np.ndarray, slack: float) -> None:
        """Take this plan as the best, if it meets the constraints and costs at most `slack` more."""
        scores = self.scores(plan[None])
        if scores.feasible[0] and scores.cost[0] <= self.cost + slack:
            self.best, self.cost = plan, scores.cost[0]

    def _try(self, plans: np.ndarray) -> np.ndarray:
        rows = np.column_stack(self._score(plans))
        failed = np.isnan(rows).any(axis=1) | ~(np.abs(rows[:, 0]) < FAILED)
        rows = np.where(failed[:, None], FAILED, np.clip(rows, -FAILED, FAILED))
        self.tried, self.failed = self.tried + len(plans), self.failed + int(failed.sum())
        shortfalls = np.where(failed, np.inf, np.maximum(rows[:, 1:], 0).sum(axis=1))
        self._worst = max(self._worst, rows[shortfalls == 0, 0].max(initial=-np.inf))
        self._feasible += int((shortfalls == 0).sum())
        leader = np.lexsort((rows[:, 0], shortfalls))[0]
        if not failed[leader] and (shortfalls[leader], rows[leader, 0]) < (self.shortfall, self.cost):
            self.best, self.cost, self.shortfall = plans[leader].copy(), rows[leader, 0], shortfalls[leader]
        return rows
