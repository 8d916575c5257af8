"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al. 2021, Bayesian Anal. 16, 667).

Draws are (run, draw). Particles of one ancestor lie side by side, so what they still have in common shows
as autocorrelation, as in a Markov chain.
"""

import numpy as np
from scipy import special, stats

#: The limits that Vehtari et al. advise.
MOST_RHAT, LEAST_ESS = 1.01, 400


def rhat(draws: np.ndarray) -> float:
    """The larger of that of the values and that of their distances from the median."""
    if not np.ptp(draws):
        return 1.0
    variances = (_variances(_normalised(each)) for each in (draws, np.abs(draws - np.median(draws))))
    return float(np.sqrt(max(whole / within if within else np.inf for within, whole in variances if whole)))


def effective_size(draws: np.ndarray) -> float:
    """By Geyer's initial monotone sequence. It is never more than the number of draws."""
    if not np.ptp(draws):
        return float(draws.size)
    halves = _normalised(draws)
    length, (within, whole) = halves.shape[1], _variances(halves)
    spectrum = np.abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum)[:, :length].mean(axis=0) / length
    correlations = np.append(1, 1 - (within - covariances[1:]) / whole)
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    return float(draws.size / max(2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum() - 1, 1))


def _normalised(draws: np.ndarray) -> np.ndarray:
    """Normal scores of the ranks, with each run split in two."""
    return special.ndtri((stats.rankdata(draws) - 0.375) / (draws.size + 0.25)).reshape(2 * len(draws), -1)


def _variances(halves: np.ndarray) -> tuple[float, float]:
    """Within the halves, and of the whole."""
    within, length = halves.var(axis=1, ddof=1).mean(), halves.shape[1]
    return within, within * (length - 1) / length + halves.mean(axis=1).var(ddof=1)
