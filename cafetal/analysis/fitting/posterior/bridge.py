"""The evidence by bridge sampling (Meng & Wong 1996, Stat. Sinica 6, 831), from a posterior's particles.

Tempering misjudges the evidence where a narrow peak takes over late, as for a model that cycles. A bridge
from a normal distribution does not depend on that path, but needs many particles for each coordinate.
"""

import numpy as np
from scipy import optimize, special

from cafetal.analysis.fitting.posterior.particles import Particles
from cafetal.analysis.fitting.posterior.proposals import fitted_normal, other_halves

_PARTICLES_A_COORDINATE = 10


def bridged(particles: Particles, random: np.random.Generator) -> np.ndarray | None:
    """Each half's log-evidence, from a normal fitted to the other. None if the particles are too few."""
    shared, own = particles.shared, particles.own
    points = np.concatenate([shared, own.reshape(*own.shape[:2], own.shape[2] * own.shape[3])], axis=2)
    if points.shape[1] < _PARTICLES_A_COORDINATE * points.shape[2]:
        return None
    centre, root = fitted_normal(other_halves(points))
    drawn = centre + random.standard_normal(points.shape) @ root
    drawn_shared, drawn_own = np.split(drawn, [shared.shape[2]], axis=2)
    log_determinant = np.linalg.slogdet(root)[1][:, None]

    def log_ratio(z: np.ndarray, log_likelihood: np.ndarray) -> np.ndarray:
        """Of the prior times the likelihood, to the fitted normal."""
        squares = ((z - centre) @ np.linalg.inv(root)) ** 2 - z**2
        return log_likelihood.sum(axis=2) + squares.sum(axis=2) / 2 + log_determinant

    of_posterior = log_ratio(points, particles.log_likelihood)
    of_normal = log_ratio(drawn, particles.evaluate(drawn_shared, drawn_own.reshape(own.shape)))
    if not (of_normal.max(axis=1) > of_posterior.min(axis=1)).all():  # the two do not overlap
        return None
    return np.array(list(map(_balance, of_posterior, of_normal)))


def _balance(of_posterior: np.ndarray, of_normal: np.ndarray) -> float:
    def excess(evidence: float) -> float:
        return float(special.expit(of_normal - evidence).sum() - special.expit(evidence - of_posterior).sum())

    return float(
        optimize.brentq(excess, of_posterior.min() - 50, max(of_posterior.max(), of_normal.max()) + 50)
    )
