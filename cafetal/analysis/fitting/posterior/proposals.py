"""Proposals that one half of an ensemble makes for the other (Foreman-Mackey et al. 2013, PASP 125, 306).

Points are (half, particle, block, coordinate). Each block is moved, and judged, by itself.
"""

import numpy as np

#: Of the Student's t that is fitted to the other half.
_FREEDOM = 10
_WANTED_ACCEPTANCE = 0.3
#: The fraction of differential steps at full length, which can pass between modes.
_JUMPS = 0.1


def other_halves(points: np.ndarray) -> np.ndarray:
    return points[np.arange(len(points)) ^ 1]


def fitted_normal(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of (..., particle, coordinate): the mean, and the covariance's upper Cholesky factor."""
    centre, unit = points.mean(axis=-2, keepdims=True), np.eye(points.shape[-1])
    covariance = (points - centre).swapaxes(-1, -2) @ (points - centre) / points.shape[-2]
    return centre, np.linalg.cholesky(covariance * (1 + 1e-9 * unit) + 1e-24 * unit).swapaxes(-1, -2)


class Proposal:
    """A mix of independent draws, and differential evolution (ter Braak 2006, Stat. Comput. 16, 239).

    The mix and the steps' length follow how often each kind was accepted.
    """

    def __init__(self) -> None:
        self.independent, self.length = 0.5, 1.0
        self._was_independent = np.zeros(0, bool)

    def propose(
        self, points: np.ndarray, others: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The new points, and the logarithm of Hastings's ratio."""
        self._was_independent = random.random(points.shape[:3]) < self.independent
        drawn, ratio = _independent(points, others, random)
        stepped = points + self._differences(others, random)
        return np.where(self._was_independent[..., None], drawn, stepped), np.where(
            self._was_independent, ratio, 0
        )

    def _differences(self, others: np.ndarray, random: np.random.Generator) -> np.ndarray:
        halves, count, blocks, size = others.shape
        first, second = random.integers(count, size=(2, halves, count))
        half, shape = np.arange(halves)[:, None], (halves, count, blocks, 1)
        lengths = self.length * 2.38 / np.sqrt(2 * size) * random.lognormal(0, 0.5, shape)
        lengths = np.where(random.random(shape) < _JUMPS, 1.0, lengths)
        return lengths * (others[half, first] - others[half, second]) + random.normal(0, 1e-9, others.shape)

    def learn(self, accepted: np.ndarray) -> None:
        accepted, kind = np.broadcast_to(accepted, self._was_independent.shape), self._was_independent
        independent, stepped = ((accepted & each).sum() / max(each.sum(), 1) for each in (kind, ~kind))
        self.independent = float(np.clip(4 * independent, 0.1, 0.9))
        self.length = float(np.clip(self.length * np.exp(stepped - _WANTED_ACCEPTANCE), 1e-3, 1.5))


def _independent(
    points: np.ndarray, others: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    points, others = points.swapaxes(1, 2), others.swapaxes(1, 2)
    size, (centre, root) = points.shape[3], fitted_normal(others)
    new = random.standard_normal(points.shape) * np.sqrt(
        _FREEDOM / random.chisquare(_FREEDOM, (*points.shape[:3], 1))
    )
    old = (points - centre) @ np.linalg.inv(root)
    log_new, log_old = (np.log1p((each**2).sum(axis=3) / _FREEDOM) for each in (new, old))
    return (centre + new @ root).swapaxes(1, 2), ((_FREEDOM + size) / 2 * (log_new - log_old)).swapaxes(1, 2)
