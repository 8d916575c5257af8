"""Posteriors against exact ones, and the sampler's calibration. Data are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, special, stats

import cafetal
from cafetal.analysis.fitting.posterior import diagnostics
from tests.analysis.fitting.lines import DAYS, LINE, design, lines

NORMAL = {"a": {"normal": [0, 10]}, "b": {"normal": [1, 2]}}


def assert_drawn_from(draws, law):
    """With 4,000 independent draws, a distance of 0.035 has a chance of 1 in 9,000."""
    assert stats.kstest(draws, law).statistic < 0.035


def linear_posterior(columns, y, means, covariance, sd):
    """The means, standard deviations and log-evidence of a linear model with a normal prior."""
    marginal = columns @ covariance @ columns.T + sd**2 * np.eye(len(y))
    gain = covariance @ columns.T @ np.linalg.inv(marginal)
    sds = np.sqrt(np.diag(covariance - gain @ columns @ covariance))
    return (
        means + gain @ (y - columns @ means),
        sds,
        stats.multivariate_normal.logpdf(y, columns @ means, marginal),
    )


@pytest.mark.parametrize("plots", [1, 6])
def test_a_conjugate_normal_posterior_and_its_evidence(plots):
    random = np.random.default_rng(1)
    data = lines(random.normal(5, 3, plots), 0.7, 0.5, random)
    fit = cafetal.fit(LINE, data, priors=NORMAL, fixed={"s": 0.5}, group="plot", shared=["b"])
    prior = np.array([0] * plots + [1.0]), np.diag([100] * plots + [4.0])
    means, sds, evidence = linear_posterior(design(data), data["y"].values, *prior, 0.5)
    for draws, mean, sd in zip([*fit["a_draws"], fit["b_draws"]], means, sds, strict=True):
        assert_drawn_from(draws, stats.norm(mean, sd).cdf)
    assert float(fit["log_evidence"]) == pytest.approx(evidence, abs=0.05)
    assert fit["b"] == fit["b_draws"].median() and fit["b_ess"] > 2000 and fit["b_rhat"] < 1.01


@pytest.mark.parametrize(("shape", "scale"), [(2, 5), (3, 0.02)], ids=["fair", "far in the prior's tail"])
def test_a_conjugate_gamma_posterior_and_its_evidence(shape, scale):
    counts = np.array([31, 22, 28, 35, 19, 27, 30, 24])
    model = LINE | {"observe": {"y": {"mean": "new(x)", "errors": "poisson"}}}
    fit = cafetal.fit(
        model, pd.DataFrame({"day": DAYS, "y": counts}), priors={"b": {"gamma": [shape, scale]}}
    )
    after, rate = shape + counts.sum(), 1 / scale + len(counts)
    assert_drawn_from(fit["b_draws"], stats.gamma(after, scale=1 / rate).cdf)
    evidence = special.gammaln(after) - after * np.log(rate) - special.gammaln([shape, *counts + 1]).sum()
    assert float(fit["log_evidence"]) == pytest.approx(evidence - shape * np.log(scale), abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("sd", [0.1, 6], ids=["strong data", "weak data"])
def test_pooled_groups_agree_with_quadrature(sd):
    random = np.random.default_rng(2)
    data = lines(random.normal(5, 2, 8), 0, sd, random)
    priors = {"a": {"normal": ["mu", "tau"]}, "mu": {"normal": [0, 10]}, "tau": {"uniform": [0, 8]}}
    fit = cafetal.fit(LINE, data, priors=priors, fixed={"b": 0, "s": sd}, group="plot")
    taus, columns = np.arange(0.01, 8, 0.02), design(data)[:, :-1]
    given = [
        linear_posterior(columns, data["y"].values, np.zeros(8), 100 + tau**2 * np.eye(8), sd) for tau in taus
    ]
    means, sds, evidences = map(np.array, zip(*given, strict=True))
    weights = special.softmax(evidences)
    assert_drawn_from(fit["tau_draws"], lambda x: np.interp(x, taus + 0.01, weights.cumsum()))
    assert_drawn_from(
        fit["a_draws"][0], lambda x: stats.norm.cdf(x[:, None], means[:, 0], sds[:, 0]) @ weights
    )
    assert float(fit["log_evidence"]) == pytest.approx(
        special.logsumexp(evidences) - np.log(len(taus)), abs=0.4
    )


def test_the_evidence_from_tempering_alone(monkeypatch):
    monkeypatch.setattr("cafetal.analysis.fitting.posterior.bridge._PARTICLES_A_COORDINATE", 1000)
    data = lines(2, 0.7, 0.5, np.random.default_rng(4))
    fit = cafetal.fit(LINE, data, priors=NORMAL, fixed={"s": 0.5})
    *_, evidence = linear_posterior(design(data), data["y"].values, np.array([0, 1]), np.diag([100, 4]), 0.5)
    assert float(fit["log_evidence"]) == pytest.approx(evidence, abs=0.25)


def test_priors_of_every_kind_come_back_if_the_readings_say_nothing():
    laws = {
        "uniform": ([1, 3], stats.uniform(1, 2)),
        "loguniform": ([1, 30], stats.loguniform(1, 30)),
        "normal": ([1, 2], stats.truncnorm(-0.5, np.inf, 1, 2)),  # cut at the parameter's least value
        "lognormal": ([1, 0.5], stats.lognorm(0.5, scale=np.e)),
        "beta": ([2, 5], stats.beta(2, 5)),
        "weibull": ([2, 5], stats.weibull_min(2, scale=5)),
        "triangular": ([1, 2, 5], stats.triang(0.25, 1, 4)),
    }
    priors = {f"p_{kind}": {kind: numbers} for kind, (numbers, _) in laws.items()}
    priors |= {"whole": {"integers": [0, 5]}, "other": stats.expon(scale=2)}
    model = LINE | {"parameters": LINE["parameters"] | {name: {"default": 1, "min": 0} for name in priors}}
    fit = cafetal.fit(
        model, lines(1, 1, 1, np.random.default_rng(1)), priors=priors, bounds={"whole": (2, 4)}
    )
    for kind, (_, law) in laws.items():
        assert_drawn_from(fit[f"p_{kind}_draws"], law.cdf)
    assert_drawn_from(fit["other_draws"], stats.expon(scale=2).cdf)
    np.testing.assert_allclose(
        np.bincount(fit["whole_draws"].astype(int)) / 4000, [0, 0, *[1 / 3] * 3], atol=0.03
    )


def test_two_modes_keep_their_weights():
    model = LINE | {"observe": {"y": {"mean": "x * x", "sd": 0.5}}}
    data = pd.DataFrame({"day": DAYS, "y": 4.0})
    fit = cafetal.fit(model, data, priors={"a": {"normal": [1, 2]}}, fixed={"b": 0})
    assert float((fit["a_draws"] > 0).mean()) == pytest.approx(special.expit(1), abs=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cafetal.ResultWarning")  # 400 draws are few
def test_calibration_of_the_sampler_and_of_the_band_for_new_readings():
    """The truth's rank among the draws is uniform if it came from the prior (Talts et al. 2018)."""
    sets, random, logs = 60, np.random.default_rng(3), {"r": (-1, 0.3), "K": (5, 0.5), "k": (2, 0.5)}
    true = {name: random.lognormal(*each, (sets, 1)) for name, each in logs.items()}
    days = np.arange(2.0, 21, 2)
    mean = np.diff(true["K"] / (1 + (true["K"] / 3 - 1) * np.exp(-true["r"] * np.append(0, days))))
    seen, again = random.negative_binomial(true["k"], true["k"] / (true["k"] + mean), (2, *mean.shape))
    model = {
        "parameters": dict.fromkeys(logs, 1),
        "states": {"x": {"initial": 3, "rate": "r * x * (1 - x / K)"}},
        "observe": {"y": {"mean": "new(x)", "errors": "negative_binomial", "dispersion": "k"}},
    }
    data = pd.DataFrame(
        {"set": np.repeat(np.arange(sets), len(days)), "day": np.tile(days, sets), "y": seen.ravel()}
    )
    priors = {name: {"lognormal": each} for name, each in logs.items()}
    fit = cafetal.fit(model, data, priors=priors, group="set", draws=400, level=0.8, workers=1)
    chances = [
        stats.kstest((fit[f"{name}_draws"] < true[name]).mean("draw"), "uniform").pvalue for name in true
    ]
    low, high, again = fit["y_predicted_low"].values, fit["y_predicted_high"].values, again.ravel()
    within, strictly = np.mean((low <= again) & (again <= high)), np.mean((low < again) & (again < high))
    assert min(chances) > 0.003
    assert strictly < 0.8 < within  # counts often fall on a band's end


def test_a_forecast_from_the_file_has_the_exact_predictive_spread(tmp_path):
    data, path = lines(2, 0.7, 0.5, np.random.default_rng(4)), tmp_path / "fit.nc"
    fit = cafetal.fit(LINE, data, priors=NORMAL, fixed={"s": 0.5}, group="plot", shared=["b"], out=path)
    with xr.open_datatree(path) as tree:
        assert tree["posterior"]["a"].dims == ("chain", "draw", "group")
        np.testing.assert_array_equal(tree["posterior"]["b"][0], fit["b_draws"])
    study = {"model": LINE, "fit": {"path": path, "group": "p0"}, "members": 8000, "seed": 1}
    ahead = cafetal.run(study | {"time": {"end": 12, "save_every": 12}})["y"][:, -1]
    columns, at = design(data), np.array([1, 12])
    covariance = np.linalg.inv(columns.T @ columns / 0.25 + np.diag([0.01, 0.25]))
    means = covariance @ (columns.T @ data["y"] / 0.25 + [0, 0.25])
    assert_drawn_from(ahead, stats.norm(at @ means, np.sqrt(at @ covariance @ at + 0.25)).cdf)


def test_draws_that_have_not_mixed_come_with_a_warning(monkeypatch):
    for stage in ("_ON_THE_WAY", "_AT_THE_END"):
        monkeypatch.setattr(f"cafetal.analysis.fitting.posterior.tempering.{stage}", (0, 0))
    with pytest.warns(cafetal.ResultWarning, match="draws of a.*cannot be trusted"):
        fit = cafetal.fit(LINE, lines(2, 0.7, 0.5, np.random.default_rng(4)), priors=NORMAL, fixed={"s": 0.5})
    assert fit["a_ess"] < 100


def test_diagnostics_of_known_chains():
    noise = np.random.default_rng(1).standard_normal((4, 20_000))
    slow = signal.lfilter([1], [1, -0.8], noise)
    assert diagnostics.effective_size(slow) == pytest.approx(noise.size * 0.2 / 1.8, rel=0.1)
    assert diagnostics.rhat(slow) < 1.002
    assert diagnostics.rhat(noise + [[1], [0], [0], [0]]) == pytest.approx(np.sqrt(1 + 1.5 / 7), abs=0.01)
    assert diagnostics.rhat(noise * [[3], [1], [1], [1]]) > 1.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"priors": {"aa": {"normal": [0, 1]}}},
            'priors.aa: the model has no such parameter. Did you mean "a"',
        ),
        ({"priors": {"a": {"normal": ["mu", 1]}}}, 'priors.a: "mu" has no prior'),
        ({"priors": {"a": {"normal": ["b", 1]}, "b": {"normal": ["a", 1]}}}, "in a circle"),
        ({"priors": {"a": 3}}, "priors.a: give a distribution"),
        ({"priors": {"a": {"linspace": [0, 1, 3]}}}, "that is a grid"),
        ({"priors": {"a": {"normal": [0, -1]}}}, "priors.a.normal: the sd must be above 0"),
        ({"priors": {"s": {"uniform": [-2, -1]}}}, "priors.s: it has no width within"),
        ({"priors": {"s": {"uniform": [1, 1]}}}, "priors.s: it has no width within"),
        ({"free": ["s"]}, "free: s has no prior"),
        ({"profile": ["a"]}, "profile: a fit with priors has none"),
        ({"observe": {"x": "y"}}, '"sd" needs one too'),
    ],
)
def test_wrong_priors_are_refused(options, message):
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.fit(LINE, lines(1, 1, 1, np.random.default_rng(1)), **{"priors": NORMAL} | options)
