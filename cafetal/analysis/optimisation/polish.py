"""Take the best plan of a search the rest of the way down its own valley.

The record keeps only a plan that is better and meets the constraints, so nothing here can do harm.
"""

import contextlib
import itertools

import numpy as np
from scipy import optimize

from cafetal.analysis.optimisation.record import FAILED, SearchRecord

#: Slopes are taken over this share of the last generation's spread, which is far above the solver's noise.
_NUDGE = 1e-3
_LEAST_SPREAD = 1e-4
_MOST_STEPS, _MOST_WALKS = 30, 200
_MOST_PAIRED = 12
#: A plan within this share of a range from its end is put there, if it loses only this share of its cost.
_HAIR, _NOISE = 1e-6, 1e-7


class _Cliff(Exception):
    """A plan failed, so there is no slope to follow."""


def polish(
    record: SearchRecord, low: np.ndarray, high: np.ndarray, whole: np.ndarray, generation: np.ndarray
) -> None:
    spread = np.maximum(generation.std(axis=0), _LEAST_SPREAD * np.minimum(high - low, np.abs(record.best)))
    spread = np.where(spread > 0, spread, _LEAST_SPREAD * (high - low))
    for _ in range(2):
        if not whole.all():
            _descend(record, low, high, ~whole, spread)
        if not whole.any() or not _walk(record, low, high, whole):
            break
    _tidy(record, low, high)


def _tidy(record: SearchRecord, low: np.ndarray, high: np.ndarray) -> None:
    """A release of 4e-9 wasps beats one of none only by the solver's noise."""
    for bound in (low, high):
        for index in np.flatnonzero(np.abs(record.best - bound) <= _HAIR * (high - low)):
            plan = record.best.copy()
            plan[index] = bound[index]
            record.prefer(plan, _NOISE * abs(record.cost))


def _descend(
    record: SearchRecord, low: np.ndarray, high: np.ndarray, real: np.ndarray, spread: np.ndarray
) -> None:
    """By SLSQP, which follows a constraint's edge. It counts from the best plan, in units of `spread`."""
    start, directions = record.best, (np.eye(len(real)) * spread)[real]
    least, most = ((bound - start)[real] / spread[real] for bound in (low, high))

    def plans(points: np.ndarray) -> np.ndarray:
        return np.clip(start + points @ directions, low, high)

    def around(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost and the excesses, and the slopes of each."""
        nudges = _NUDGE * np.eye(len(point))
        ahead, behind = np.minimum(point + nudges, most), np.maximum(point - nudges, least)
        rows = np.column_stack(record.scores(plans(np.vstack([point, ahead, behind]))))
        if (np.abs(rows) >= FAILED).any():
            raise _Cliff
        forth, back = np.split(rows[1:], 2)
        return rows[0], (forth - back).T / np.diag(ahead - behind)

    with contextlib.suppress(_Cliff):
        at_start, slopes = around(np.zeros(len(directions)))
        sizes = np.linalg.norm(slopes, axis=1)
        sizes[sizes == 0] = 1.0
        edges = {
            "type": "ineq",
            "fun": lambda point: -around(point)[0][1:] / sizes[1:],
            "jac": lambda point: -around(point)[1][1:] / sizes[1:, None],
        }
        end = optimize.minimize(
            lambda point: (around(point)[0][0] - at_start[0]) / sizes[0],
            np.zeros(len(directions)),
            jac=lambda point: around(point)[1][0] / sizes[0],
            method="SLSQP",
            bounds=optimize.Bounds(least, most),
            constraints=[edges] if len(sizes) > 1 else (),
            options={"maxiter": _MOST_STEPS, "ftol": 1e-9},
        ).x
        if np.isfinite(end).all():  # it may lie a hair outside a constraint, so try the way back to the start
            record.scores(plans(np.outer(1 - 0.5 ** np.arange(1, 40), end)))


def _walk(record: SearchRecord, low: np.ndarray, high: np.ndarray, whole: np.ndarray) -> bool:
    """Move to the best of the whole-number neighbours while one is better. Says whether any was."""
    steps = np.eye(len(whole))[whole]
    moves = [stride * step for step in steps for stride in (1, 2, 4, 16, 64, 1024)]
    for first, second in itertools.combinations(steps if len(steps) <= _MOST_PAIRED else (), 2):
        moves += [first + second, first - second]
    before = record.cost
    for _ in range(_MOST_WALKS):
        cost = record.cost
        record.scores(np.clip(record.best + np.vstack([moves, np.negative(moves)]), low, high))
        if record.cost == cost:
            break
    return record.cost < before
