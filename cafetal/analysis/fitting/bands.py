"""Bands that hold a given fraction of drawn curves or readings."""

import numpy as np

#: A band is taken from at most this many draws of the parameters, and from at least this many readings.
MOST_CURVES, _LEAST_READINGS = 1000, 2000


def repeats_for(curves: int) -> int:
    """How many readings to draw about each curve."""
    return -(-_LEAST_READINGS // curves)


def quantiles(draws: np.ndarray, levels: list[float]) -> np.ndarray:
    """Along the first axis, without the draws that failed. A place that no draw has stays NaN."""
    is_finite = np.isfinite(draws)
    sound = draws[(is_finite | ~is_finite.any(axis=0)).reshape(len(draws), -1).all(axis=1)]
    return (
        np.quantile(sound, levels, axis=0) if len(sound) else np.full((len(levels), *draws.shape[1:]), np.nan)
    )


def band(draws: np.ndarray, level: float) -> np.ndarray:
    """The lower and the upper end."""
    return quantiles(draws, [(1 - level) / 2, (1 + level) / 2])
