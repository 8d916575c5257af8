"""Damped Fisher scoring for many problems at once (Osborne 1992, Int. Stat. Rev. 60, 99).

Points are (problem, group, parameter), in the coordinates of a `Space`. A shared parameter has the same value
in every group. No group depends on another's own parameters, so one ensemble nudges a parameter in all groups
at once, and a Schur complement gives the step. The work is linear in the number of groups.
"""

from typing import NamedTuple

import numpy as np

from cafetal.analysis.fitting.likelihood.function import Block, Likelihood, Moments
from cafetal.analysis.fitting.space import Space, straightened

_NUDGE = 1e-5
#: All are tried at each iteration, as fractions of the largest curvature. With both shared and own
#: parameters every pair of the shorter list is, and each group takes the best for its own.
_DAMPINGS = 10.0 ** np.array([-13, -10, -8, -6, -5, -4, -3, -2, -1, 0, 1.5, 3])
_PAIRED_DAMPINGS = 10.0 ** np.array([-12, -5, -2, 0.5])
_LONGEST_MOVE = 3.0
_MOST_INFORMATION = 1e12
_POINTS_AT_ONCE = 2**14


class Effort(NamedTuple):
    iterations: int
    gain: float  # of the log-likelihood, below which a climb has converged


ROUGH, FINE, REFIT = Effort(30, 1e-3), Effort(400, 1e-9), Effort(60, 1e-4)


class Climb(NamedTuple):
    u: np.ndarray
    log_likelihood: np.ndarray  # (problem, group)
    converged: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.log_likelihood.sum(axis=1)


class Scoring:
    def __init__(self, likelihood: Likelihood, space: Space, shared: np.ndarray) -> None:
        self.likelihood, self.space, self.shared = likelihood, space, shared
        self.groups = len(likelihood.samples)

    def of(self, groups: np.ndarray) -> "Scoring":
        return Scoring(self.likelihood.of(groups), self.space, self.shared)

    def clipped(self, u: np.ndarray) -> np.ndarray:
        return np.clip(u, self.space.low, self.space.high)

    def heights(self, u: np.ndarray, readings: np.ndarray | None = None) -> np.ndarray:
        """Log-likelihoods (problem, group, trial) of points (problem, group, trial, parameter)."""

        def task(block: Block, points: np.ndarray, seen: np.ndarray) -> list[np.ndarray]:
            problems, groups, trials, _ = points.shape
            flat = points.swapaxes(1, 2).reshape(problems * trials, groups, -1)
            seen = np.repeat(seen, trials, axis=0) if len(seen) > 1 else seen
            found = block.log_likelihood(self.likelihood.named(self.space.numbers(flat)), seen)
            return [found.reshape(problems, trials, groups).swapaxes(1, 2)]

        found = self.likelihood.map(task, u, readings, u.shape[2])[0]
        return np.where(np.isfinite(found), found, -np.inf)

    def height(self, u: np.ndarray, readings: np.ndarray | None = None) -> np.ndarray:
        return self.heights(u[:, :, None], readings)[..., 0]

    def slopes(
        self, u: np.ndarray, moving: np.ndarray, readings: np.ndarray | None = None, at_top: bool = False
    ) -> list[np.ndarray]:
        """Each group's gradient and Fisher information in the `moving` parameters, by central differences.

        `at_top`, the information on the errors' parameters is the observed one, and not a rough formula.
        """
        nudges = _NUDGE * np.eye(u.shape[2])[moving]
        offsets = np.concatenate([nudges[:1] * 0, nudges, -nudges])

        def task(block: Block, centres: np.ndarray, seen: np.ndarray) -> list[np.ndarray]:
            points = self.clipped(centres + offsets[:, None, None])  # (offset, problem, group, parameter)
            shape = (len(offsets), len(centres), len(block.owners))
            moments = block.moments(
                self.likelihood.named(self.space.numbers(points.reshape(-1, *centres.shape[1:])))
            )
            moments = [_shaped(each, shape) for each in moments]
            heights = block.by_group(
                np.sum([each.log_densities(seen[:, i]) for i, each in enumerate(moments)], 0)
            )
            # The difference is one-sided at a bound or a failure.
            usable = np.isfinite(heights)
            forth, back = np.split(np.where(usable, np.abs(points - centres).sum(axis=3), 0)[1:], 2)
            widths = np.maximum(forth + back, 1e-12)

            def slope(values: np.ndarray, owners: np.ndarray | slice) -> np.ndarray:
                ahead, behind = np.split(np.where(usable[..., owners], values, values[0])[1:], 2)
                return np.moveaxis((ahead - behind) / widths[..., owners], 0, -1)

            information = np.zeros((*centres.shape[:2], len(nudges), len(nudges)))
            for index, each in enumerate(moments):
                weights = _information(each, seen[:, index] if at_top else None)
                for values, weight in zip((each.mean, np.log(each.parameter)), weights, strict=True):
                    jacobian = np.nan_to_num(slope(values, block.owners), posinf=0, neginf=0)
                    weighted = jacobian * weight[..., None]
                    information += block.by_group(weighted[..., None] * jacobian[..., None, :], axis=1)
            gradient = slope(heights, slice(None))
            return [np.nan_to_num(each, posinf=0, neginf=0) for each in (gradient, information)]

        return self.likelihood.map(task, u, readings, len(offsets))

    def climb(
        self,
        u: np.ndarray,
        effort: Effort,
        moving: np.ndarray | None = None,
        readings: np.ndarray | None = None,
    ) -> Climb:
        """Improve each problem, against its own row of `readings` if those are given."""
        moving = np.ones(u.shape[2], bool) if moving is None else moving
        size, parts = max(1, _POINTS_AT_ONCE // self.groups), []
        for at in range(0, len(u), size):
            own = None if readings is None else readings[at : at + size]
            parts.append(self._climb(self.clipped(u[at : at + size]), effort, moving, own))
        return Climb(*map(np.concatenate, zip(*parts, strict=True)))

    def _climb(self, u: np.ndarray, effort: Effort, moving: np.ndarray, readings: np.ndarray | None) -> Climb:
        height = self.height(u, readings)
        # Groups that share nothing that moves are separate problems, of which some may fail.
        are_apart = not (self.shared & moving).any()
        is_sound = np.isfinite(height).any(axis=1) if are_apart else np.isfinite(height).all(axis=1)
        going = is_sound & moving.any()
        for _ in range(effort.iterations):
            if not (rows := np.flatnonzero(going)).size:
                break
            seen = None if readings is None else readings[rows]
            moves = self._moves(u[rows], moving, seen)  # (problem, group, shared step, own step, parameter)
            points = self.clipped(u[rows, :, None, None] + moves)
            tried = self.heights(points.reshape(*moves.shape[:2], -1, u.shape[2]), seen).reshape(
                moves.shape[:4]
            )
            shared_step, problem = tried.max(axis=3).sum(axis=1).argmax(axis=1), np.arange(len(rows))
            points, tried = points[problem, :, shared_step], tried[problem, :, shared_step]
            points, tried = (
                np.take_along_axis(points, tried.argmax(2)[..., None, None], 2)[:, :, 0],
                tried.max(2),
            )
            gains = tried - height[rows]
            better = (gains if are_apart else gains.sum(axis=1, keepdims=True)) > 0
            going[rows] = np.where(better, gains, 0).sum(axis=1) > effort.gain * self.groups
            u[rows], height[rows] = (
                np.where(better[..., None], points, u[rows]),
                np.where(better, tried, height[rows]),
            )
        return Climb(u, height, is_sound & ~going)

    def _moves(self, u: np.ndarray, moving: np.ndarray, readings: np.ndarray | None) -> np.ndarray:
        gradient, information = self.slopes(u, moving, readings)
        shared, own = np.flatnonzero(self.shared[moving]), np.flatnonzero(~self.shared[moving])
        uphill = np.where(self.shared[moving], gradient.sum(axis=1, keepdims=True), gradient)
        free = ~np.where(uphill < 0, (u <= self.space.low)[..., moving], (u >= self.space.high)[..., moving])
        largest = np.einsum("mgii->mgi", information).max(axis=2) + 1e-9
        dampings = _PAIRED_DAMPINGS if shared.size and own.size else _DAMPINGS
        ridges = (largest[..., None] * dampings)[..., None, None] * np.eye(free.shape[2])
        matrix = (information * free[..., None] * free[..., None, :])[:, :, None] + ridges
        pull = np.broadcast_to((gradient * free)[:, :, None, :, None], (*matrix.shape[:4], 1))
        # How the own parameters respond to the gradient (the first column), and to each shared parameter.
        coupling = matrix[..., own[:, None], shared]
        response = np.linalg.solve(
            matrix[..., own[:, None], own], np.concatenate([pull[..., own, :], coupling], 4)
        )
        reduced = np.concatenate([pull[..., shared, :], matrix[..., shared[:, None], shared]], axis=4)
        reduced = (reduced - coupling.swapaxes(3, 4) @ response).sum(axis=1)
        shared_steps = np.linalg.solve(reduced[..., 1:], reduced[..., :1])[..., 0]
        # The least damped step is also tried whole and straight, which is exact for a linear model.
        shared_steps = np.concatenate([shared_steps[:, :1], _shortened(shared_steps)], axis=1)
        shared_steps = shared_steps if shared.size else shared_steps[:, :1]
        following = np.einsum("mgjos,mis->mgijo", response[..., 1:], shared_steps)
        own_steps = response[:, :, None, :, :, 0] - following
        own_steps = np.concatenate([own_steps[..., :1, :], _shortened(own_steps)], axis=3)
        moves = np.zeros((*own_steps.shape[:4], u.shape[2]))
        moves[..., moving & self.shared] = shared_steps[:, None, :, None]
        moves[..., moving & ~self.shared] = own_steps
        straight = np.nan_to_num(straightened(u[:, :, None, None], moves))
        moves[:, :, 0] = np.where(self.shared, straight[:, :, 0], moves[:, :, 0])
        moves[:, :, :, 0] = np.where(self.shared, moves[:, :, :, 0], straight[:, :, :, 0])
        return moves if own.size else moves[:, :, :, :1]


def _shortened(steps: np.ndarray) -> np.ndarray:
    longest = np.abs(steps).max(axis=-1, keepdims=True, initial=_LONGEST_MOVE)
    return np.nan_to_num(steps * (_LONGEST_MOVE / longest))


def _shaped(moments: Moments, shape: tuple[int, int, int]) -> Moments:
    mean, parameter = np.broadcast_arrays(moments.mean, moments.parameter)
    return moments._replace(mean=mean.reshape(shape), parameter=parameter.reshape(shape))


def _information(moments: Moments, readings: np.ndarray | None) -> list[np.ndarray]:
    """Each row's, at the first offset: on its mean, and on the logarithm of its parameter."""
    family, mean, parameter = moments.family, moments.mean[0], moments.parameter[0]
    on_mean, on_parameter = family.information(family.clipped(mean), parameter)
    if readings is not None and family.key == "dispersion":
        below, at, above = (
            family.log_density(readings, mean, parameter * np.exp(h)) for h in (-0.01, 0, 0.01)
        )
        on_parameter = (2 * at - below - above) / 0.01**2
    on_mean = np.minimum(on_mean, _MOST_INFORMATION) if family.counts else on_mean
    return [
        np.nan_to_num(np.where(moments.repeats > 0, each, 0) * moments.repeats + 0 * mean)
        for each in (on_mean, on_parameter)
    ]
