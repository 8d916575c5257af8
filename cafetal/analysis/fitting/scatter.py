"""How observations scatter about a model's curve, and so what counts as a good fit.

A *point* is one observed value. Each kind of scatter works on its own scale: weighted values, their
logarithms, or counts. On it the squares of the residuals add up to the deviance, which is twice the
log-likelihood that a fit falls short by. So one least-squares descent finds the most likely fit for all.
"""

from typing import NamedTuple

import numpy as np

from cafetal.analysis.fitting.observations import Sample
from cafetal.analysis.fitting.uncertainty import Extra, Linearisation, weights


class Normal:
    """Errors of one variance, divided by each point's weight."""

    #: How many parameters the scatter itself has, which AIC counts.
    parameters = 1
    #: Why a curve that the model gives may still be impossible.
    impossible = ""

    def __init__(self, sample: Sample) -> None:
        self._seen, self._weights = sample.seen, weights(sample)
        self.target = self.points(sample.values)

    def points(self, curves: np.ndarray) -> np.ndarray:
        """From (..., quantity, row) to (..., point), on this scatter's scale."""
        return curves[..., self._seen] * self._weights

    def residuals(self, predicted: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return targets - predicted

    def costs(self, predicted: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The deviance of each row, which is infinite where the model has no prediction."""
        with np.errstate(over="ignore", invalid="ignore"):
            squares = self.residuals(predicted, targets) ** 2
            return np.nan_to_num(squares.sum(axis=-1), nan=np.inf, posinf=np.inf)

    def slopes(self, predicted: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """How fast each residual falls as its prediction rises."""
        return np.ones(predicted.shape)

    def rounding(self, targets: np.ndarray) -> np.ndarray:
        """For each row of targets, a change in the deviance that means nothing."""
        return 1e-22 * (targets**2).sum(axis=1)

    def resized(self, predicted: np.ndarray) -> np.ndarray:
        """Each row of predictions, as if its curve had the best overall size."""
        return predicted * (np.abs(predicted @ self.target) / (predicted**2).sum(axis=1))[:, None]

    def learn(self, fitted: np.ndarray) -> bool:
        """Estimate any parameter of the scatter on which the residuals depend. Says whether it moved."""
        return False

    def linearised(self, jacobian: np.ndarray, fitted: np.ndarray) -> Linearisation:
        return Linearisation(jacobian, self.target - fitted, 1e-10 * float(np.linalg.norm(self.target)))

    def replicates(
        self, fitted: np.ndarray, local: Linearisation, count: int, random: np.random.Generator
    ) -> np.ndarray:
        """Other targets (replicate, point) that might as well have been observed."""
        return fitted + local.replicates(count, random)

    def new_readings(
        self, curves: np.ndarray, fitted: np.ndarray, free: int, random: np.random.Generator
    ) -> np.ndarray:
        """(draw, point) on the readings' own scale, about curves (draw, quantity, row).

        Each draw has its own variance, for the doubt about it, which gives the bands of Student's t.
        """
        squares = random.chisquare(max(len(fitted) - free, 1), (len(curves), 1))
        sd = np.linalg.norm(self.target - fitted) / np.sqrt(squares)
        return random.normal(self.points(curves), sd) / self._weights

    def log_likelihood(self, fitted: np.ndarray) -> float:
        with np.errstate(divide="ignore"):
            spread = np.log(2 * np.pi * np.mean((self.target - fitted) ** 2)) + 1
        return float(np.log(self._weights).sum() - len(fitted) * spread / 2)

    def findings(self, fitted: np.ndarray, free: int) -> "Findings":
        return Findings({}, [])


class Findings(NamedTuple):
    extras: dict[str, Extra]
    notes: list[str]


class Lognormal(Normal):
    """Normal errors of the logarithm. The curve is the median of the observations."""

    impossible = ", or gives 0 or less where lognormal errors need more"

    def __init__(self, sample: Sample) -> None:
        self._seen, self._weights = sample.seen, np.sqrt(sample.weights[sample.seen])
        self.target = self.points(sample.values)

    def points(self, curves: np.ndarray) -> np.ndarray:
        values = curves[..., self._seen]
        return np.log(np.where(values > 0, values, np.nan)) * self._weights

    def resized(self, predicted: np.ndarray) -> np.ndarray:
        shift = (self.target - predicted) @ self._weights / (self._weights @ self._weights)
        return predicted + shift[:, None] * self._weights

    def replicates(
        self, fitted: np.ndarray, local: Linearisation, count: int, random: np.random.Generator
    ) -> np.ndarray:
        """Each has its own variance, for the doubt about it, which gives the intervals of Student's t."""
        sd = np.linalg.norm(self.target - fitted) / np.sqrt(random.chisquare(local.freedom, (count, 1)))
        return fitted + sd * random.standard_normal((count, len(fitted)))

    def new_readings(
        self, curves: np.ndarray, fitted: np.ndarray, free: int, random: np.random.Generator
    ) -> np.ndarray:
        return np.exp(super().new_readings(curves, fitted, free, random))

    def log_likelihood(self, fitted: np.ndarray) -> float:
        """Of the values and not of their logarithms, so that it can be set beside that of normal errors."""
        return super().log_likelihood(fitted) - float((self.target / self._weights).sum())

    def findings(self, fitted: np.ndarray, free: int) -> Findings:
        sd = np.linalg.norm(self.target - fitted) / np.sqrt(len(fitted) - free)
        return Findings({"log_sd": Extra(float(sd), "1", "standard deviation of the log errors")}, [])
