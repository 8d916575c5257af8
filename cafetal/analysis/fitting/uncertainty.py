"""What an estimator hands back, with standard errors and bootstrap replicates to go in it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cafetal.analysis.fitting.observations import Sample
from cafetal.analysis.fitting.predictor import Predictor
from cafetal.analysis.fitting.space import Range
from cafetal.studies.population import Values

if TYPE_CHECKING:
    from cafetal.analysis.fitting.scatter import Normal

#: Directions in which the scaled Jacobian is this flat are not seen by the data at all.
_FLAT = 1e-6
_MOST_LEVERAGE = 0.9
#: The most that a profile has.
PROFILE_POINTS = 29


class Refit(NamedTuple):
    """One sample to fit, and how."""

    sample: Sample
    quantities: list[str]
    predictor: Predictor
    bounds: Mapping[str, Range]
    starts: int
    bootstrap: int
    random: np.random.Generator
    scatter: "Normal"
    level: float


class Extra(NamedTuple):
    """A further result of one method: a number, or one for each label along `dim`."""

    value: float | np.ndarray
    units: str
    doc: str
    dim: str = ""
    labels: tuple[str, ...] = ()


class Profile(NamedTuple):
    values: np.ndarray  # of the parameter, in order
    log_likelihoods: np.ndarray
    interval: Range


@dataclass
class Estimate:
    best: dict[str, float]
    #: From parameters and times to (member, quantity, time).
    curves: Callable[[Values, np.ndarray], np.ndarray]
    errors: dict[str, float] = field(default_factory=dict)  # infinite where the data cannot tell
    draws: Values = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    extras: dict[str, Extra] = field(default_factory=dict)
    #: Those that do not come from the draws.
    intervals: dict[str, Range] = field(default_factory=dict)
    #: Notes that are also warnings.
    cautions: list[str] = field(default_factory=list)
    scores: dict[str, float] = field(default_factory=dict)
    #: The band for new readings: (end, quantity, row).
    predicted: np.ndarray | None = None
    profiles: dict[str, Profile] = field(default_factory=dict)
    #: Only of a posterior: each parameter's effective sample size and R-hat, and draws from its prior.
    mixing: dict[str, tuple[float, float]] = field(default_factory=dict)
    prior_draws: Values = field(default_factory=dict)

    def best_curves(self, times: np.ndarray) -> np.ndarray:
        return self.curves({name: np.array([value]) for name, value in self.best.items()}, times)[0]

    def thinned(self, most: int) -> Values:
        return {name: each[:: -(-len(each) // most)] for name, each in self.draws.items()}


class Linearisation:
    """What the Jacobian (point, parameter) at the best fit says of the parameters and the points."""

    def __init__(
        self, jacobian: np.ndarray, residuals: np.ndarray, noise: float = 0.0, deviation: float | None = None
    ) -> None:
        """Columns no longer than `noise` are rounding. The errors' `deviation` may be known."""
        self._residuals, lengths = residuals, np.linalg.norm(jacobian, axis=0)
        lengths = np.where(lengths > noise, lengths, np.inf)
        left, singular, right = np.linalg.svd(jacobian / lengths, full_matrices=False)
        seen = singular > _FLAT
        self.hidden = np.linalg.norm(right[~seen], axis=0) > 1e-3
        self._leverage, self.freedom = (left[:, seen] ** 2).sum(axis=1), len(residuals) - int(seen.sum())
        root = right[seen] / singular[seen, None]
        spread = np.where(self.hidden, np.inf, np.linalg.norm(root, axis=0))
        self.correlation = root.T @ root / np.outer(spread, spread)
        self.deviation = deviation = deviation or np.sqrt(residuals @ residuals / self.freedom)
        self.errors = np.where(self.hidden, np.inf, deviation * np.linalg.norm(root, axis=0) / lengths)

    def replicates(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Errors (replicate, point) for a wild bootstrap, which lets each point keep its own variance.

        Residuals are widened for the pull of each point on the fit, and each replicate for the doubt
        about the variance, as Student's t is wider than the normal.
        """
        errors = self._residuals / np.sqrt(1 - np.minimum(self._leverage, _MOST_LEVERAGE))
        doubt = np.sqrt(self.freedom / random.chisquare(self.freedom, (count, 1)))
        return errors * doubt * random.choice([-1.0, 1.0], (count, len(errors)))


def weights(sample: Sample) -> np.ndarray:
    """Each point's factor. Several quantities are divided by their spreads, so none dominates."""
    spread = np.array(
        [np.std(row[seen]) if seen.any() else 0 for row, seen in zip(sample.values, sample.seen, strict=True)]
    )
    scale = np.where(spread > 0, spread, 1.0) if len(spread) > 1 else np.ones(1)
    return (np.sqrt(sample.weights) / scale[:, None])[sample.seen]
