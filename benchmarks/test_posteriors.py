"""Effective draws a second from a posterior of eight parameters, against emcee with SciPy's odeint.

The model is Lotka and Volterra's, with lognormal errors and 21 synthetic readings of each species.
"""

import functools
import warnings

import emcee
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint

import cafetal
from benchmarks.race import CAFETAL, TOY, Runner, Target, race, size

pytestmark = [pytest.mark.solvers, pytest.mark.usefixtures("single_core")]

YEARS = np.arange(21.0)
TRUE = {"a": 0.55, "b": 0.028, "c": 0.8, "d": 0.024, "u0": 34, "v0": 6, "su": 0.25, "sv": 0.25}
#: Of lognormal priors: the mean and the standard deviation of the logarithm.
MEANS, SDS = np.log([0.7, 0.04, 0.7, 0.04, 20, 10, 0.4, 0.4]), np.array([0.4, 0.7, 0.4, 0.7, 1, 1, 1, 1])
MODEL = {
    "parameters": TRUE,
    "states": {
        "u": {"initial": "u0", "rate": "(a - b * v) * u"},
        "v": {"initial": "v0", "rate": "(d * u - c) * v"},
    },
    "observe": {
        "prey": {"mean": "u", "errors": "lognormal", "log_sd": "su"},
        "predators": {"mean": "v", "errors": "lognormal", "log_sd": "sv"},
    },
}
TOLERANCE, WALKERS = 1e-6, 32
PEER = "emcee with odeint"


def log_curves(a, b, c, d, u0, v0):
    def rates(y, _):
        u, v = y.tolist()
        return (a - b * v) * u, (d * u - c) * v

    return np.log(odeint(rates, [u0, v0], YEARS, rtol=TOLERANCE, atol=1e-12))


LOG_READINGS = np.random.default_rng(1).normal(log_curves(*list(TRUE.values())[:6]), TRUE["su"])


def log_posterior(logs):
    with warnings.catch_warnings(action="ignore"):
        misses = (LOG_READINGS - log_curves(*np.exp(logs[:6]).tolist())) / np.exp(logs[6:])
    density = (
        -0.5 * (misses**2).sum() - len(YEARS) * logs[6:].sum() - 0.5 * (((logs - MEANS) / SDS) ** 2).sum()
    )
    return density if np.isfinite(density) else -np.inf


def by_emcee():
    """It starts beside the truth and keeps four fifths of its steps, while Cafetal starts from the priors."""
    moves = emcee.moves.DEMove()  # with its snooker move as well, the spreads come out a sixth too narrow
    sampler, steps = emcee.EnsembleSampler(WALKERS, len(TRUE), log_posterior, moves=moves), size(2000, 20)
    starts = np.random.default_rng(2).normal(np.log(list(TRUE.values())), 0.02, (WALKERS, len(TRUE)))
    sampler.run_mcmc(emcee.State(starts, random_state=np.random.RandomState(2).get_state()), steps)
    return sampler.get_chain(discard=steps // 5)


@pytest.mark.filterwarnings("ignore::cafetal.ResultWarning" if TOY else "error::cafetal.ResultWarning")
def test_posterior(benchmark):
    data = pd.DataFrame({"t": YEARS, **dict(zip(MODEL["observe"], np.exp(LOG_READINGS).T, strict=True))})
    priors = {name: {"lognormal": numbers} for name, *numbers in zip(TRUE, MEANS, SDS, strict=True)}
    options = {"priors": priors, "draws": size(4000, 400), "solver": {"tolerance": TOLERANCE}, "workers": 1}
    ours = functools.partial(cafetal.fit, MODEL, data, **options)
    fit, chain = ours(), by_emcee()
    if not TOY:  # both found the same posterior
        means = [np.log(fit[f"{name}_draws"]).mean() for name in TRUE]
        assert (np.abs(means - chain.mean(axis=(0, 1))) < 0.2 * chain.std(axis=(0, 1))).all()
    steps_a_draw = np.nanmax([1, *emcee.autocorr.integrated_time(chain, tol=0)])
    runners = {
        CAFETAL: Runner(ours, min(float(fit[f"{name}_ess"]) for name in TRUE)),
        PEER: Runner(by_emcee, len(chain) * WALKERS / steps_a_draw),
    }
    title = "A posterior of 8 parameters, by the one with the fewest effective draws"
    race(benchmark, title, runners, [Target(CAFETAL, PEER, 10)], 3, "effective draws", warm=False)
