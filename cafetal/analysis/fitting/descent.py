"""Bounded Levenberg-Marquardt for many problems at once, so that each iteration is two ensembles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cafetal.analysis.fitting.scatter import Normal
from cafetal.analysis.fitting.space import straightened

#: From coordinates (member, parameter) to predictions (member, point), NaN where the model has none.
Predict = Callable[[np.ndarray], np.ndarray]

_NUDGE = 1e-4
#: A descent that takes more iterations than this is in a narrow valley, whose slopes need a finer nudge.
_PATIENCE, _FINE_NUDGE = 25, 1e-6
#: Every damping is tried at each iteration, as a share of the largest curvature: lanes are cheap.
_DAMPINGS = 10.0 ** np.array([-13, -10, -8, -6, -5, -4, -3, -2, -1, 0, 1.5, 3])
_LONGEST_MOVE = 3.0
_VALUES_AT_ONCE = 2**22


class Descent(NamedTuple):
    u: np.ndarray
    cost: np.ndarray  # the sum of squares
    converged: np.ndarray


class LocalSolver:
    def __init__(self, predict: Predict, scatter: Normal, low: np.ndarray, high: np.ndarray) -> None:
        self._predict, self._scatter, self._low, self._high = predict, scatter, low, high

    def _around(self, u: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points (problem, move, parameter) that moves reach within bounds, and their predictions."""
        points = np.clip(u[:, None] + moves, self._low, self._high)
        return points, self._predict(points.reshape(-1, u.shape[1])).reshape(*points.shape[:2], -1)

    def jacobian(
        self, u: np.ndarray, centre: np.ndarray, moving: np.ndarray, nudge: float = _NUDGE
    ) -> np.ndarray:
        """(problem, point, moving parameter). Central differences, but one-sided at a bound or failure."""
        if not moving.any():
            return np.empty((*centre.shape, 0))
        nudges = nudge * np.eye(u.shape[1])[moving]
        points, sides = self._around(u, np.concatenate([nudges, -nudges]))
        failed = ~np.isfinite(sides).all(axis=2)
        ahead, behind = np.split(np.where(failed[..., None], centre[:, None], sides), 2, axis=1)
        forth, back = np.split(np.where(failed, 0, np.abs(points - u[:, None]).sum(axis=2)), 2, axis=1)
        return ((ahead - behind) / np.maximum(forth + back, 1e-12)[..., None]).swapaxes(1, 2)

    def descend(
        self, u: np.ndarray, targets: np.ndarray, moving: np.ndarray, iterations: int, tolerance: float
    ) -> Descent:
        """Improve each row of `u` against its row of `targets`, until it gains less than `tolerance`."""
        targets = np.broadcast_to(targets, (len(u), targets.shape[-1]))
        size = max(1, _VALUES_AT_ONCE // (targets.shape[1] * 2 * max(len(_DAMPINGS), u.shape[1])))
        parts = [
            self._descend(u[at : at + size].copy(), targets[at : at + size], moving, iterations, tolerance)
            for at in range(0, len(u), size)
        ]
        return Descent(*map(np.concatenate, zip(*parts, strict=True)))

    def _descend(
        self, u: np.ndarray, targets: np.ndarray, moving: np.ndarray, iterations: int, tolerance: float
    ) -> Descent:
        predicted = self._predict(u)
        cost, rounding = self._scatter.costs(predicted, targets), self._scatter.rounding(targets)
        going = np.isfinite(cost) & moving.any()
        for iteration in range(iterations):
            rows = np.flatnonzero(going)
            if not rows.size:
                break
            is_slow = iteration >= _PATIENCE
            nudge = _FINE_NUDGE if is_slow else _NUDGE
            moves = self._moves(u[rows], predicted[rows], targets[rows], moving, nudge)
            if is_slow:
                moves = np.concatenate([moves, straightened(u[rows, None], moves)], axis=1)
            points, tried = self._around(u[rows], moves)
            tried_costs = self._scatter.costs(tried, targets[rows, None])
            best = np.arange(len(rows)), tried_costs.argmin(axis=1)
            gain = cost[rows] - tried_costs[best]
            going[rows] = gain > tolerance * cost[rows] + rounding[rows]
            for kept, new in ((u, points), (predicted, tried), (cost, tried_costs)):
                kept[rows[gain > 0]] = new[best][gain > 0]
        return Descent(u, cost, ~going & np.isfinite(cost))

    def _moves(
        self, u: np.ndarray, predicted: np.ndarray, targets: np.ndarray, moving: np.ndarray, nudge: float
    ) -> np.ndarray:
        """(problem, damping, parameter)."""
        jacobian = self.jacobian(u, predicted, moving, nudge)
        with np.errstate(all="ignore"):
            jacobian *= self._scatter.slopes(predicted, targets)[..., None]
            misfit = self._scatter.residuals(predicted, targets)
            downhill = np.einsum("mnp,mn->mp", jacobian, misfit)
            pinned = np.where(downhill < 0, (u <= self._low)[:, moving], (u >= self._high)[:, moving])
            left, singular, right = np.linalg.svd(
                np.nan_to_num(jacobian * ~pinned[:, None]), full_matrices=False
            )
            pull = singular * np.einsum("mnk,mn->mk", left, misfit)
            damped = singular[:, None] ** 2 + _DAMPINGS[:, None] * singular[:, None, :1] ** 2
            steps = np.nan_to_num(pull[:, None] / damped) @ right
            steps /= np.maximum(1, np.abs(steps).max(axis=2, keepdims=True) / _LONGEST_MOVE)
        moves = np.zeros((len(u), len(_DAMPINGS), u.shape[1]))
        moves[..., moving] = np.nan_to_num(steps)
        return moves
