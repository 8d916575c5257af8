"""The scatter of counts. A point's weight says how many like counts it stands for."""

import numpy as np
from scipy import optimize, special

from cafetal.analysis.fitting.observations import Sample
from cafetal.analysis.fitting.scatter import Findings, Normal
from cafetal.analysis.fitting.uncertainty import Extra, Linearisation
from cafetal.models.reading_errors import FAMILIES, ROUNDING, poisson_counts

_LEAST_VARIANCE = 1e-12
#: A residual below this has lost its digits.
_SMALL = 1e-4
#: Counts scatter too much if chance would do as much in less than this share of data sets.
_UNLIKELY = 0.01
#: A change in the deviance of this size is no evidence for either fit.
_NO_EVIDENCE = 1e-11
_LEAST_K, _MOST_K = 1e-4, 1e8


class Poisson(Normal):
    parameters = 0
    impossible = ", or gives 0 where something was counted"
    _too_wide = 'Use errors = "negative_binomial".'

    def __init__(self, sample: Sample) -> None:
        self._seen, self._weights = sample.seen, sample.weights[sample.seen]
        self._wholes = sample.wholes[sample.seen]
        self.target = self._counts(sample.values[sample.seen] * self._wholes)

    def _counts(self, observed: np.ndarray) -> np.ndarray:
        return np.round(observed)

    def points(self, curves: np.ndarray) -> np.ndarray:
        values = curves[..., self._seen]
        return np.where(values > -ROUNDING, np.maximum(values, 0), np.nan) * self._wholes

    def _variance(self, mean: np.ndarray) -> np.ndarray:
        return mean

    def _half_deviance(self, mean: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return special.kl_div(counts, mean)

    def _log_probabilities(self, mean: np.ndarray) -> np.ndarray:
        return FAMILIES["poisson"].log_density(self.target, mean, np.ones(()))

    def _drawn(self, mean: np.ndarray, freedom: int, random: np.random.Generator) -> np.ndarray:
        """The mean of as many counts as each point's weight."""
        return poisson_counts(random, mean * self._weights) / self._weights

    def residuals(self, predicted: np.ndarray, targets: np.ndarray) -> np.ndarray:
        deviance = 2 * self._weights * np.maximum(self._half_deviance(predicted, targets), 0)
        return np.sign(targets - predicted) * np.sqrt(deviance)

    def _precision(self, mean: np.ndarray) -> np.ndarray:
        return np.sqrt(self._weights / np.maximum(self._variance(mean), _LEAST_VARIANCE))

    def slopes(self, predicted: np.ndarray, targets: np.ndarray) -> np.ndarray:
        residuals = self.residuals(predicted, targets)
        exact = self._weights * (targets - predicted) / (self._variance(predicted) * residuals)
        return np.where((np.abs(residuals) > _SMALL) & np.isfinite(exact), exact, self._precision(predicted))

    def rounding(self, targets: np.ndarray) -> np.ndarray:
        return np.full(len(targets), _NO_EVIDENCE * self._weights.mean())

    def resized(self, predicted: np.ndarray) -> np.ndarray:
        return predicted * (self.target @ self._weights / (predicted @ self._weights))[:, None]

    def linearised(self, jacobian: np.ndarray, fitted: np.ndarray) -> Linearisation:
        """By the expected information, as in a generalised linear model."""
        precision = self._precision(fitted)
        noise = 1e-10 * float(np.linalg.norm(np.minimum(fitted * precision, np.sqrt(fitted * self._weights))))
        return Linearisation(jacobian * precision[:, None], self.residuals(fitted, self.target), noise, 1.0)

    def replicates(
        self, fitted: np.ndarray, local: Linearisation, count: int, random: np.random.Generator
    ) -> np.ndarray:
        return self._drawn(np.broadcast_to(fitted, (count, len(fitted))), local.freedom, random)

    def new_readings(
        self, curves: np.ndarray, fitted: np.ndarray, free: int, random: np.random.Generator
    ) -> np.ndarray:
        return self._drawn(self.points(curves), max(len(fitted) - free, 1), random) / self._wholes

    def log_likelihood(self, fitted: np.ndarray) -> float:
        return float(self._weights @ self._log_probabilities(fitted))

    def findings(self, fitted: np.ndarray, free: int) -> Findings:
        """Pearson's test, without the counts that are nearly certain, for which it does not hold."""
        telling = self._variance(fitted) * self._weights > 0.1
        pearson = float((((self.target - fitted) * self._precision(fitted))[telling] ** 2).sum())
        freedom = int(telling.sum()) - free
        if freedom < 1 or special.chdtrc(freedom, pearson) > _UNLIKELY:
            return Findings({}, [])
        note = (
            f"The counts' variance is {pearson / freedom:.3g} times what these errors allow, so the "
            f"intervals are too narrow, or the model does not suit. {self._too_wide}"
        )
        return Findings({}, [note])


class Binomial(Poisson):
    """The curve is a proportion, and each point a number out of its whole."""

    impossible = ", or gives a proportion that the counts rule out, such as 0 or above 1"
    _too_wide = "Normal errors allow for any scatter."

    def _counts(self, observed: np.ndarray) -> np.ndarray:
        """A proportion may have been rounded before it was written down, and is taken as it is."""
        return np.where(np.abs(observed - np.round(observed)) < 1e-6, np.round(observed), observed)

    def points(self, curves: np.ndarray) -> np.ndarray:
        return super().points(np.where(curves < 1 + ROUNDING, np.minimum(curves, 1), np.nan))

    def _variance(self, mean: np.ndarray) -> np.ndarray:
        return mean * (self._wholes - mean) / self._wholes

    def _half_deviance(self, mean: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return special.kl_div(counts, mean) + special.kl_div(self._wholes - counts, self._wholes - mean)

    def _log_probabilities(self, mean: np.ndarray) -> np.ndarray:
        return FAMILIES["binomial"].log_density(self.target, mean / self._wholes, self._wholes)

    def _drawn(self, mean: np.ndarray, freedom: int, random: np.random.Generator) -> np.ndarray:
        trials = np.clip(np.round(self._wholes * self._weights), 1, 2**53).astype(np.int64)
        return random.binomial(trials, mean / self._wholes) / trials * self._wholes


class NegativeBinomial(Poisson):
    """Clumped counts, whose variance is mean + mean^2 / k."""

    parameters = 1

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self._k = 5.0  # for the search, which has no curve yet to estimate it from

    def _variance(self, mean: np.ndarray) -> np.ndarray:
        return mean + mean**2 / self._k

    def _half_deviance(self, mean: np.ndarray, counts: np.ndarray) -> np.ndarray:
        k = self._k
        with np.errstate(all="ignore"):
            return special.rel_entr(counts, mean) + (counts + k) * np.log1p((mean - counts) / (counts + k))

    def _log_probabilities(self, mean: np.ndarray, k: float | None = None) -> np.ndarray:
        return FAMILIES["negative_binomial"].log_density(self.target, mean, np.asarray(k or self._k))

    def _drawn(self, mean: np.ndarray, freedom: int, random: np.random.Generator) -> np.ndarray:
        """Each replicate has its own k, for the doubt about it, as Student's t is wider than the normal."""
        k = self._k * random.chisquare(freedom, (len(mean), 1)) / mean.shape[1]
        return poisson_counts(random, random.gamma(k * self._weights, mean / k)) / self._weights

    def _misfit(self, log_k: float, fitted: np.ndarray) -> float:
        return -float(self._weights @ self._log_probabilities(fitted, np.exp(log_k)))

    def learn(self, fitted: np.ndarray) -> bool:
        before, grid = self._k, np.linspace(np.log(_LEAST_K), np.log(_MOST_K), 29)
        misfits = np.array([self._misfit(each, fitted) for each in grid])
        best = int(misfits.argmin())
        if not misfits[best] < misfits[-1] - 1e-4:  # as good as Poisson
            self._k = _MOST_K
        else:
            around = grid[max(best - 1, 0)], grid[best + 1]
            found = optimize.minimize_scalar(
                self._misfit, bounds=around, args=(fitted,), options={"xatol": 1e-8}
            )
            self._k = float(np.exp(found.x))
        return abs(np.log(self._k / before)) > 1e-5

    def findings(self, fitted: np.ndarray, free: int) -> Findings:
        k, error, notes = self._k, np.inf, []
        if k == _MOST_K:
            notes.append('The counts are no more clumped than chance makes them. Use errors = "poisson".')
        else:
            below, at, above = (self._misfit(np.log(k) + step, fitted) for step in (-0.01, 0, 0.01))
            error = k * 0.01 / np.sqrt(max(below - 2 * at + above, 1e-300))
        extras = {
            "dispersion": Extra(k, "1", "k of the negative binomial: the smaller, the more clumped"),
            "dispersion_se": Extra(float(error), "1", "standard error of the dispersion"),
        }
        return Findings(extras, notes)
