"""Tempered sequential Monte Carlo (Del Moral, Doucet & Jasra 2006, JRSS B 68, 411).

The likelihood's power rises from 0 to 1, in steps that keep a fixed effective sample (Jasra et al. 2011,
Scand. J. Stat. 38, 1). After each the particles are resampled, and moved until they forget where they were.
"""

import time
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from cafetal.analysis.fitting.posterior.particles import RUNS, Particles
from cafetal.analysis.fitting.predictor import NoFit
from cafetal.analysis.fitting.resuming import SavedWork

_KEPT_FRACTION = 0.5
#: The correlation with their starting places below which particles have moved enough, and the most sweeps.
_ON_THE_WAY, _AT_THE_END = (0.3, 40), (0.05, 200)
_MOST_STAGES = 1000
_SECONDS_BETWEEN_SAVES = 2
_FEWEST_SURVIVORS = 10


def temper(particles: Particles, tell: Callable[[str], None], saved: SavedWork) -> np.ndarray:
    """Take the particles from the prior to the posterior. Gives each run's log-evidence."""
    if (survivors := np.isfinite(particles.totals()).sum(axis=1)).min() < _FEWEST_SURVIVORS:
        raise NoFit(
            f"the model fails, or rules out a reading, at all but {survivors.sum()} of "
            f"{particles.totals().size:,} draws from the priors. Check those, --fix and --start."
        )
    stage, power, evidence, last_saved = 0, 0.0, np.zeros(RUNS), time.monotonic()
    if state := saved.load("particles"):
        particles.restore(state)
        stage, power, evidence = int(state["stage"]), float(state["power"]), state["evidence"]
    while power < 1:
        if (stage := stage + 1) > _MOST_STAGES:
            raise NoFit(
                f"the sampler did not reach the posterior in {_MOST_STAGES:,} stages. Narrow the priors."
            )
        totals = particles.totals()
        step = _next_step(totals, 1 - power)
        power = 1.0 if step == 1 - power else power + step
        evidence += special.logsumexp(step * totals, axis=1) - np.log(totals.shape[1])
        particles.resample(special.softmax(step * totals, axis=1))
        _mix(particles, power, *(_ON_THE_WAY if power < 1 else _AT_THE_END))
        if power >= 1 or time.monotonic() - last_saved >= _SECONDS_BETWEEN_SAVES:
            saved.save(
                "particles", {**particles.state(), "stage": stage, "power": power, "evidence": evidence}
            )
            last_saved = time.monotonic()
        tell(f"Stage {stage}: the readings have {100 * power:.3g}% of their weight")
    return evidence


def _next_step(totals: np.ndarray, left: float) -> float:
    """The longest that keeps enough of the effective sample in every run."""
    below_best, alive = totals - totals.max(axis=1, keepdims=True), np.isfinite(totals).sum(axis=1)

    def spare(log_step: float) -> float:
        weights = np.exp(np.exp(log_step) * below_best)
        return float((weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1) / alive).min()) - _KEPT_FRACTION

    return (
        left
        if spare(np.log(left)) >= 0
        else float(np.exp(optimize.brentq(spare, -740, np.log(left), xtol=1e-3)))
    )


def _mix(particles: Particles, power: float, enough: float, most_sweeps: int) -> None:
    starts = particles.shared, particles.own, particles.log_likelihood[..., None]
    noise = 2 / np.sqrt(particles.totals().size)
    for _ in range(most_sweeps):
        particles.sweep(power)
        now = particles.shared, particles.own, particles.log_likelihood[..., None]
        if max(map(_memory, starts, now)) < enough + noise:
            return


def _memory(before: np.ndarray, after: np.ndarray) -> float:
    """The highest correlation of a coordinate with its earlier self, averaged over any groups."""
    if not before.size:
        return 0.0
    runs = (each.reshape(RUNS, -1, *each.shape[2:]) for each in (before, after))
    old, new = (each - each.mean(axis=1, keepdims=True) for each in runs)
    products, old_squares, new_squares = (
        (a * b).sum(axis=(0, 1)) for a, b in ((old, new), (old, old), (new, new))
    )
    correlations = np.nan_to_num(products / np.sqrt(old_squares * new_squares))
    return float(np.atleast_2d(correlations).mean(axis=0).max())
