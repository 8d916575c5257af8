"""The particles of several independent runs, and the Metropolis moves that keep their tempered posterior.

Arrays are (half, particle, ...), where each run has two halves. Every move is one ensemble of the model.
"""

import json
from collections.abc import Mapping

import numpy as np

from cafetal.analysis.fitting.likelihood.function import Likelihood
from cafetal.analysis.fitting.posterior.priors import Priors
from cafetal.analysis.fitting.posterior.proposals import Proposal, other_halves

RUNS = 4
#: These moves need no solver, so there are several in a sweep.
_RECENTRINGS = 3


class Particles:
    """In the priors' normal numbers, which are standard normal before any reading is seen."""

    def __init__(
        self, likelihood: Likelihood, priors: Priors, count: int, random: np.random.Generator
    ) -> None:
        self._likelihood, self._priors, self._random = likelihood, priors, random
        self._shape = shape = (2 * RUNS, -(-count // (2 * RUNS)))
        self.shared = random.standard_normal((*shape, len(priors.shared)))
        self.own = random.standard_normal((*shape, len(likelihood.samples), len(priors.own)))
        #: The fraction of the latest proposals for which the model failed or was invalid.
        self.failed = 0.0
        #: (half, particle, group)
        self.log_likelihood = self.evaluate(self.shared, self.own)
        self._for_shared, self._for_own, self._for_hyper = Proposal(), Proposal(), Proposal()

    def state(self) -> dict[str, np.ndarray]:
        """All that later moves depend on."""
        proposals = self._for_shared, self._for_own, self._for_hyper
        return {
            "shared": self.shared,
            "own": self.own,
            "log_likelihood": self.log_likelihood,
            "failed": np.array(self.failed),
            "tuning": np.array([(each.independent, each.length) for each in proposals]),
            "random": np.array(json.dumps(self._random.bit_generator.state)),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.shared, self.own, self.log_likelihood = state["shared"], state["own"], state["log_likelihood"]
        self.failed, self._random.bit_generator.state = (
            float(state["failed"]),
            json.loads(str(state["random"])),
        )
        proposals = self._for_shared, self._for_own, self._for_hyper
        for proposal, tuning in zip(proposals, state["tuning"].tolist(), strict=True):
            proposal.independent, proposal.length = tuning

    def _flat(self, array: np.ndarray) -> np.ndarray:
        return array.reshape(self._shape[0] * self._shape[1], *array.shape[2:])

    def numbers(self) -> np.ndarray:
        """The parameters (draw, group, parameter), one run after another."""
        return self._priors.numbers(self._flat(self.shared), self._flat(self.own))

    def evaluate(self, shared: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Log-likelihoods as (half, particle, group)."""
        found = self._likelihood(self._priors.numbers(self._flat(shared), self._flat(own)))
        self.failed = float(np.isnan(found).mean())
        return np.where(np.isfinite(found), found, -np.inf).reshape(own.shape[:3])

    def totals(self) -> np.ndarray:
        """Log-likelihoods as (run, particle)."""
        return self.log_likelihood.sum(axis=2).reshape(RUNS, -1)

    def resample(self, weights: np.ndarray) -> None:
        """Systematically, which keeps relatives side by side: in one half, and where diagnostics see them."""
        count, sums = weights.shape[1], np.cumsum(weights, axis=1)
        marks = (1 - self._random.random((RUNS, 1)) + np.arange(count)) / count * sums[:, -1:]
        chosen = np.concatenate([run * count + np.searchsorted(sums[run], marks[run]) for run in range(RUNS)])
        self.shared, self.own, self.log_likelihood = (
            self._flat(each)[chosen].reshape(each.shape)
            for each in (self.shared, self.own, self.log_likelihood)
        )

    def sweep(self, power: float) -> None:
        """Move every coordinate once, under the likelihood to this power."""
        slopes = self._regression()
        if self.own.size:
            self._move_own(power, slopes)
        if self.shared.size:
            self._move_shared(power, slopes)
        for _ in range(_RECENTRINGS if self._priors.recentring else 0):
            self._recentre()

    def _regression(self) -> np.ndarray:
        """How the own coordinates follow the shared ones in the other half: (half, shared, all own)."""
        shared, own = other_halves(self.shared), other_halves(self.own)
        own = own.reshape(*self._shape, own.shape[2] * own.shape[3])
        if not (own.size and shared.size):
            return np.zeros((len(own), shared.shape[2], own.shape[2]))
        return np.linalg.pinv(shared - shared.mean(axis=1, keepdims=True)) @ own

    def _accepted(self, log_ratio: np.ndarray, proposal: Proposal) -> np.ndarray:
        accepted = -self._random.standard_exponential(log_ratio.shape) < log_ratio
        proposal.learn(accepted)
        return accepted

    def _move_own(self, power: float, slopes: np.ndarray) -> None:
        """Given the shared parameters the groups are independent, so each accepts or not by itself."""
        trend, others_trend = (
            (each @ slopes).reshape(self.own.shape) for each in (self.shared, other_halves(self.shared))
        )
        own, ratio = self._for_own.propose(
            self.own - trend, other_halves(self.own) - others_trend, self._random
        )
        own += trend
        found = self.evaluate(self.shared, own)
        ratio += power * (found - self.log_likelihood) + _log_prior(own) - _log_prior(self.own)
        accepted = self._accepted(ratio, self._for_own)
        self.own = np.where(accepted[..., None], own, self.own)
        self.log_likelihood = np.where(accepted, found, self.log_likelihood)

    def _move_shared(self, power: float, slopes: np.ndarray) -> None:
        """The own coordinates go along their regression. That is a shear, whose Jacobian is 1."""
        points = self.shared[:, :, None]
        moved, ratio = self._for_shared.propose(points, other_halves(points), self._random)
        shared = moved[:, :, 0]
        own = self.own + ((shared - self.shared) @ slopes).reshape(self.own.shape)
        found = self.evaluate(shared, own)
        by_group = power * (found - self.log_likelihood) + _log_prior(own) - _log_prior(self.own)
        ratio += by_group.sum(axis=2, keepdims=True) + _log_prior(moved) - _log_prior(points)
        accepted = self._accepted(ratio, self._for_shared)
        self._take(accepted, shared, own)
        self.log_likelihood = np.where(accepted, found, self.log_likelihood)

    def _recentre(self) -> None:
        """Move the hyperparameters under the model's own, as the other moves cannot where data are strong.

        This interweaves the centred and the non-centred form (Yu & Meng 2011, JCGS 20, 531).
        """
        columns = self._priors.recentring
        points, shared = self.shared[:, :, None, columns], self.shared.copy()
        moved, ratio = self._for_hyper.propose(points, other_halves(points), self._random)
        shared[..., columns] = moved[:, :, 0]
        shared, own, change = self._priors.recentred(*map(self._flat, (self.shared, self.own, shared)))
        ratio += change.reshape(ratio.shape) + _log_prior(moved) - _log_prior(points)
        self._take(
            self._accepted(ratio, self._for_hyper),
            shared.reshape(self.shared.shape),
            own.reshape(self.own.shape),
        )

    def _take(self, accepted: np.ndarray, shared: np.ndarray, own: np.ndarray) -> None:
        self.shared, self.own = (
            np.where(accepted, shared, self.shared),
            np.where(accepted[..., None], own, self.own),
        )


def _log_prior(z: np.ndarray) -> np.ndarray:
    return -0.5 * (z**2).sum(axis=-1)
