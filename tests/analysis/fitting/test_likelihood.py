"""Fits by [observe], shared parameters and profiles, against exact answers and SciPy. Data are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, optimize, stats

import cafetal
from cafetal.analysis.fitting.predictor import Predictor
from tests.analysis.fitting.lines import DAYS, LINE, design, lines

SHARING = {"free": ["a", "b", "s"], "group": "plot", "shared": ["b", "s"], "starts": 64}
GROWTH = {
    "parameters": {"r": {"default": 0.1, "above": 0}, "x0": {"default": 5, "above": 0}},
    "states": {"x": {"initial": "x0", "rate": "r * x"}},
}


def test_shared_and_own_parameters_are_those_of_the_linear_model():
    random = np.random.default_rng(1)
    data = lines(random.normal(5, 3, 9), 0.7, 0.5, random).sample(frac=0.85, random_state=1)
    best = cafetal.fit(LINE, data, **SHARING, profile=["b"], bootstrap=1000)
    columns, count = design(data), len(data)
    exact, (squares,), *_ = np.linalg.lstsq(columns, data["y"])
    unit = np.sqrt(np.diag(np.linalg.inv(columns.T @ columns)))
    assert best["b"].dims == () and best["a"].dims == ("group",)
    np.testing.assert_allclose([*best["a"], best["b"]], exact, atol=1e-5)
    np.testing.assert_allclose([*best["a_se"], best["b_se"]], unit * np.sqrt(squares / count), rtol=1e-4)
    top = -count / 2 * (np.log(2 * np.pi * squares / count) + 1)
    assert float(best["log_likelihood"]) == pytest.approx(top, abs=1e-7)
    assert float(best["aic"]) == pytest.approx(22 - 2 * top)
    rise = ((best["b_profile_value"] - exact[-1]) / unit[-1]) ** 2 / squares
    np.testing.assert_allclose(best["b_profile"], top - count / 2 * np.log1p(rise), atol=1e-4)
    half = unit[-1] * np.sqrt(squares * np.expm1(stats.chi2.ppf(0.95, 1) / count))
    np.testing.assert_allclose(
        [best["b_low"], best["b_high"]], exact[-1] + np.array([-half, half]), atol=1e-5
    )
    student = stats.t.ppf(0.975, count - 10) * unit[:-1] * np.sqrt(squares / (count - 10))
    assert float(np.mean((best["a_high"] - best["a_low"]) / 2 / student)) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("model", [LINE, {key: LINE[key] for key in ("parameters", "states")}])
def test_the_band_for_new_readings_is_students(model):
    data = lines(2, 0.7, 0.5, np.random.default_rng(2), np.arange(1.0, 21))
    name, free = ("y", ["a", "b", "s"]) if "observe" in model else ("x", ["a", "b"])
    best = cafetal.fit(model, data, observe={name: "y"}, free=free, starts=64, start=0)
    columns = design(data)
    exact, (squares,), *_ = np.linalg.lstsq(columns, data["y"])
    half = stats.t.ppf(0.975, 18) * np.sqrt(squares / 18 * (1 + np.diag(columns @ np.linalg.pinv(columns))))
    for end, side in (("low", -1), ("high", 1)):
        reach = (best[f"{name}_predicted_{end}"] - columns @ exact) / (side * half)
        assert float(reach.mean()) == pytest.approx(1, abs=0.06)


def test_new_cases_at_two_sites_agree_with_scipy():
    days, random = np.arange(7.0, 92, 7), np.random.default_rng(3)

    def weekly(b, size):
        def rates(y, _):
            return -b * y[0] * y[1] / size, b * y[0] * y[1] / size - 0.2 * y[1]

        return -np.diff(integrate.odeint(rates, [size, 2], [0, *days], rtol=1e-11, atol=1e-11)[:, 0])

    def law(b, k, *sizes):
        return stats.nbinom(k, k / (k + np.concatenate([weekly(b, each) for each in sizes])))

    cases = law(0.35, 8, 2000, 900).rvs(random_state=random)
    data = pd.DataFrame(
        {"site": np.repeat(["a", "b"], len(days)), "day": np.tile(days, 2), "cases": cases * 1.0}
    )
    data.loc[4, "cases"] = np.nan  # the next report still covers one week
    found = optimize.minimize(
        lambda z: -np.delete(law(*np.exp(z)).logpmf(cases), 4).sum(),
        np.log([0.35, 8, 2000, 900]),
        jac="3-point",
    )
    model = {
        "parameters": {
            name: {"default": value, "above": 0} for name, value in {"b": 0.5, "N": 500, "k": 5}.items()
        },
        "states": {"S": {"initial": "N", "rate": "-b*S*I/N"}, "I": {"initial": 2, "rate": "b*S*I/N - 0.2*I"}},
        "observe": {"cases": {"mean": "-new(S)", "errors": "negative_binomial", "dispersion": "k"}},
    }
    options = {"free": ["b", "k", "N"], "group": "site", "shared": ["b", "k"], "bootstrap": 0, "starts": 256}
    best = cafetal.fit(model, data, **options)
    np.testing.assert_allclose([best["b"], best["k"], *best["N"]], np.exp(found.x), rtol=1e-3)
    assert float(best["log_likelihood"]) == pytest.approx(-found.fun, abs=1e-6)
    dated = data.assign(day=pd.Timestamp("2024-01-01") + pd.to_timedelta(data["day"], "D"))
    on_dates = cafetal.fit(model, dated, **options)
    assert float(on_dates["b"]) == pytest.approx(float(best["b"]))
    assert "time 0 is 2024-01-01" in on_dates.fit_findings
    with pytest.raises(cafetal.InputError, match="line 1 is at time 0, when nothing can be new"):
        cafetal.fit(model, data, start=7, **options)


@pytest.mark.parametrize(
    ("errors", "column"),
    [
        ("lognormal", "n"),
        ("poisson", "n/traps"),
        ("negative_binomial", "n"),
        ("binomial", "n/seen"),
        ("normal", "n"),
    ],
)
def test_the_errors_option_means_the_same_with_a_profile(errors, column):
    data = pd.DataFrame({"day": DAYS, "n": [3, 9, 4, 17, 11, 40, 22, 71], "traps": [1, 2] * 4, "seen": 200})
    options = {"observe": {"x": column}, "free": ["r", "x0"], "errors": errors, "weights": "w", "start": 0}
    data = data.assign(w=[1, 1, 2, 1, 3, 1, 1, 2])
    plain, profiled = (
        cafetal.fit(GROWTH, data, **options, bootstrap=0, starts=64, profile=each) for each in ([], ["r"])
    )
    for name in ("r", "x0", "log_likelihood", "aic", "x_fitted"):
        np.testing.assert_allclose(profiled[name], plain[name], rtol=1e-4)


def test_counts_out_of_a_size():
    model = GROWTH | {"observe": {"n": {"mean": "x", "errors": "binomial", "size": 200}}}
    data = pd.DataFrame({"day": DAYS, "n": [3, 9, 4, 17, 11, 40, 22, 71], "seen": 200})
    options = {"free": ["r", "x0"], "bootstrap": 0, "starts": 64, "start": 0}
    sized = cafetal.fit(model, data, **options)
    plain = cafetal.fit(GROWTH, data, observe={"x": "n/seen"}, errors="binomial", **options)
    np.testing.assert_allclose(sized["n_fitted"], 200 * plain["x_fitted"], rtol=1e-4)


def test_open_ended_and_undecided_parameters_are_told_apart():
    data = pd.DataFrame({"day": DAYS, "n": np.round(10 * np.exp(0.3 * DAYS))})
    parameters = GROWTH["parameters"] | {name: {"default": 1, "above": 0} for name in ("k", "rho")}
    entry = {"mean": "rho * x", "errors": "negative_binomial", "dispersion": "k"}
    model = GROWTH | {"parameters": parameters, "observe": {"n": entry}}
    best = cafetal.fit(model, data, free=["r", "x0", "rho", "k"], bootstrap=0, starts=64)
    assert float(best["r"]) == pytest.approx(0.3, abs=0.005) and best["r_se"] < 0.04
    assert "do not decide x0 and rho" in best.fit_findings
    assert 5 < best["k_low"] < 200 and np.isinf(best["k_high"])


@pytest.mark.slow
def test_the_same_bits_on_any_number_of_workers():
    random = np.random.default_rng(4)
    data = lines(random.normal(5, 3, 5), 0.7, 0.5, random)
    priors = {"a": {"normal": [0, 9]}, "b": {"normal": [0, 9]}, "s": {"lognormal": [0, 1]}}
    for options in (
        SHARING,
        SHARING | {"shared": [], "bootstrap": 20},
        SHARING | {"priors": priors, "draws": 1000},
    ):
        xr.testing.assert_equal(*(cafetal.fit(LINE, data, **options, workers=count) for count in (1, 3)))


@pytest.mark.slow
def test_work_is_linear_up_to_a_thousand_groups(monkeypatch):
    solved, curves = [], Predictor.curves

    def counted(self, values, times):
        solved[-1] += max(map(np.size, values.values()))
        return curves(self, values, times)

    monkeypatch.setattr(Predictor, "curves", counted)
    for count in (100, 1000):
        random = np.random.default_rng(5)
        data = lines(random.normal(5, 3, count), 0.7, 0.5, random)
        solved.append(0)
        with pytest.warns(cafetal.ResultWarning, match="scatter is underestimated"):
            best = cafetal.fit(LINE, data, **SHARING, bootstrap=0, workers=1)
        np.testing.assert_allclose(
            [*best["a"], best["b"]], np.linalg.lstsq(design(data), data["y"])[0], atol=1e-4
        )
    assert solved[1] < 12 * solved[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shared": ["q"]}, 'shared: "q" is not a free parameter'),
        ({"group": None}, "shared: there are no groups"),
        ({"profile": ["a"]}, "profile: a has a value for each group"),
        ({"errors": "poisson"}, r"errors: the model's \[observe\] gives"),
        ({"observe": {"y": "y", "z": "y"}}, 'has no "z"'),
        ({"end": 1}, "too few points"),
        ({"workers": 0}, "workers: give a whole number"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.fit(LINE, lines([1, 2], 1, 1, np.random.default_rng(1)), **SHARING | options)
