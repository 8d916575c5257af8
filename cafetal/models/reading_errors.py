"""How readings scatter about what a model expects: log-densities and draws, on arrays that broadcast.

Each family has a `mean` and one more `parameter`. The mean of lognormal errors is their median, and that of
binomial errors is the proportion, of which a reading is a count.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

#: The solver's rounding may take a mean this far past its limits.
ROUNDING = 1e-8
#: NumPy draws no counts above about this. Long before that, a count is as good as its mean.
_LARGEST_COUNT = 1e18
#: Above this dispersion, a difference of log-gammas would lose digits.
_LARGE_DISPERSION = 1e4
_HALF_LOG_TWO_PI = 0.5 * np.log(2 * np.pi)


class Family(NamedTuple):
    key: str | None  # the parameter's name under [observe]
    least: float  # of the mean
    most: float
    formula: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    sampler: Callable[[np.random.Generator, np.ndarray, np.ndarray], np.ndarray]
    #: Fisher's information of one reading on the mean and, roughly, on the logarithm of the parameter.
    information: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray | float]]
    counts: bool = True

    def allows(self, mean: np.ndarray, parameter: np.ndarray) -> np.ndarray:
        sound = (parameter >= 0) & (parameter % 1 == 0) if self.key == "size" else parameter > 0
        return (mean > self.least - ROUNDING) & (mean < self.most + ROUNDING) & (sound & (parameter < np.inf))

    def clipped(self, mean: np.ndarray) -> np.ndarray:
        return np.clip(mean, self.least, self.most) + 0.0  # NumPy takes -0.0 for a negative scale

    def log_density(self, reading: np.ndarray, mean: np.ndarray, parameter: np.ndarray) -> np.ndarray:
        """Minus infinity for a reading that cannot occur, and NaN where the mean or parameter is invalid."""
        with np.errstate(all="ignore"):
            density = self.formula(reading, self.clipped(mean), parameter)
            return np.where(self.allows(mean, parameter), density, np.nan)

    def draw(self, random: np.random.Generator, mean: np.ndarray, parameter: np.ndarray) -> np.ndarray:
        """NaN where the mean or the parameter is invalid."""
        with np.errstate(all="ignore"):
            valid = self.allows(mean, parameter)
            mean = np.where(valid, self.clipped(mean), 0.0)
            return np.where(valid, self.sampler(random, mean, np.where(valid, parameter, 1.0)), np.nan)


def _normal(reading: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return -0.5 * ((reading - mean) / sd) ** 2 - (np.log(sd) + _HALF_LOG_TWO_PI)


def _lognormal(reading: np.ndarray, median: np.ndarray, log_sd: np.ndarray) -> np.ndarray:
    return np.where(reading > 0, _normal(np.log(reading), np.log(median), log_sd) - np.log(reading), -np.inf)


def _poisson(count: np.ndarray, mean: np.ndarray, _: np.ndarray) -> np.ndarray:
    return special.xlogy(count, mean) - mean - special.gammaln(count + 1)


def _negative_binomial(count: np.ndarray, mean: np.ndarray, k: np.ndarray) -> np.ndarray:
    ways = special.gammaln(count + k) - special.gammaln(k) - special.gammaln(count + 1)
    if np.any(k > _LARGE_DISPERSION):
        ways = np.where(k > _LARGE_DISPERSION, -special.betaln(k, count + 1) - np.log(k + count), ways)
    return ways - k * np.log1p(mean / k) + special.xlogy(count, mean / (mean + k))


def _binomial(count: np.ndarray, proportion: np.ndarray, size: np.ndarray) -> np.ndarray:
    ways = -special.betaln(count + 1, size - count + 1) - np.log1p(size)
    density = ways + special.xlogy(count, proportion) + special.xlog1py(size - count, -proportion)
    return np.where(count <= size, density, -np.inf)


def poisson_counts(random: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return np.where(mean < _LARGEST_COUNT, random.poisson(np.minimum(mean, _LARGEST_COUNT)), mean)


FAMILIES = {
    "normal": Family(
        "sd",
        -np.inf,
        np.inf,
        _normal,
        lambda random, mean, sd: random.normal(mean, sd),
        lambda mean, sd: (1 / sd**2, 2.0),
        counts=False,
    ),
    "lognormal": Family(
        "log_sd",
        0.0,
        np.inf,
        _lognormal,
        lambda random, median, log_sd: median * random.lognormal(0, log_sd),
        lambda median, log_sd: (1 / (median * log_sd) ** 2, 2.0),
        counts=False,
    ),
    "poisson": Family(
        None,
        0.0,
        np.inf,
        _poisson,
        lambda random, mean, _: poisson_counts(random, mean),
        lambda mean, _: (1 / mean, 0.0),
    ),
    "negative_binomial": Family(
        "dispersion",
        0.0,
        np.inf,
        _negative_binomial,
        lambda random, mean, k: poisson_counts(random, random.gamma(k, mean / k)),
        lambda mean, k: (1 / (mean + mean**2 / k), 0.5 * (mean / (mean + k)) ** 2),
    ),
    "binomial": Family(
        "size",
        0.0,
        1.0,
        _binomial,
        lambda random, proportion, size: random.binomial(
            np.minimum(size, 2**53).astype(np.int64), proportion
        ),
        lambda proportion, size: (size / (proportion * (1 - proportion)), 0.0),
    ),
}
