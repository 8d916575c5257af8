"""A posterior as one estimate for each group, with the evidence and a warning if the draws are unsound."""

import numpy as np
from scipy import special

from cafetal.analysis.fitting.likelihood import predictions
from cafetal.analysis.fitting.likelihood.function import Likelihood
from cafetal.analysis.fitting.options import FitOptions
from cafetal.analysis.fitting.posterior import diagnostics
from cafetal.analysis.fitting.posterior.bridge import bridged
from cafetal.analysis.fitting.posterior.particles import RUNS, Particles
from cafetal.analysis.fitting.posterior.priors import Priors
from cafetal.analysis.fitting.posterior.tempering import temper
from cafetal.analysis.fitting.resuming import SavedWork
from cafetal.analysis.fitting.uncertainty import Estimate
from cafetal.analysis.fitting.workers import Workers
from cafetal.io.tables.cells import first_few

#: Runs whose log-evidences differ by more than this have not found the same posterior.
_MOST_DISAGREEMENT = 3.0
_MOST_FAILED = 0.02
_MEND = "Raise --draws, narrow the priors, or fix a parameter."


def _error(estimates: np.ndarray) -> float:
    return float(estimates.std(ddof=1) / np.sqrt(len(estimates)))


def posterior(
    likelihood: Likelihood, priors: Priors, options: FitOptions, workers: Workers, saved: SavedWork
) -> list[Estimate]:
    """What concerns all the groups is noted in the first."""
    random = np.random.default_rng(options.seed)
    particles = Particles(likelihood, priors, options.draws, random)
    before = particles.numbers()
    evidences = temper(particles, workers.tell, saved)
    draws, failed, other = particles.numbers(), particles.failed, bridged(particles, random)
    if other is not None and _error(other) < _error(evidences):
        evidences = other
    estimates = predictions.estimates(likelihood, np.median(draws, axis=0), draws, options, workers)
    scores = {
        "log_evidence": float(special.logsumexp(evidences) - np.log(len(evidences))),
        "log_evidence_se": _error(evidences),
    }
    doubtful: dict[str, None] = {}
    for group, estimate in enumerate(estimates):
        estimate.scores, estimate.prior_draws = scores, likelihood.named(before[:, group])
        for name, values in estimate.draws.items():
            runs = values.reshape(RUNS, -1)
            size, rhat = estimate.mixing[name] = diagnostics.effective_size(runs), diagnostics.rhat(runs)
            if size < diagnostics.LEAST_ESS or rhat > diagnostics.MOST_RHAT:
                doubtful[name] = None
    cautions = estimates[0].cautions
    if doubtful:
        cautions.append(
            f"The draws of {first_few(list(doubtful))} cannot be trusted: the effective number is below "
            f"{diagnostics.LEAST_ESS}, or R-hat is above {diagnostics.MOST_RHAT}. {_MEND}"
        )
    if np.ptp(evidences) > _MOST_DISAGREEMENT:
        cautions.append(
            f"The sampler's {RUNS} runs differ by {np.ptp(evidences):.2g} in the log-evidence, so "
            f"it cannot be trusted, and some may have missed part of the posterior. {_MEND}"
        )
    if failed > _MOST_FAILED:
        cautions.append(
            f"The model failed or was invalid at {failed:.0%} of the values tried near the "
            "posterior, and those were taken as impossible. If they are not, change the solver."
        )
    return estimates
