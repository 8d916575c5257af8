"""Resuming, progress, the command's flags and the pictures. Data are synthetic."""

import logging

import numpy as np
import pytest
import xarray as xr

import cafetal
from cafetal.analysis.fitting.workers import Workers
from cafetal.cli.fitting import fit as command
from tests.analysis.fitting.lines import LINE, lines

DATA = lines([3, 5, 9], 0.7, 0.5, np.random.default_rng(1))
SHARING = {"group": "plot", "shared": ["b", "s"], "workers": 1}
BAYESIAN = SHARING | {
    "priors": {"a": {"normal": [0, 9]}, "b": {"normal": [0, 9]}, "s": {"lognormal": [0, 1]}},
    "draws": 1000,
}
LIKELIEST = SHARING | {"free": ["a", "b", "s"], "starts": 64, "bootstrap": 40, "profile": ["b"]}


@pytest.fixture(scope="module")
def posterior():
    return cafetal.fit(LINE, DATA, **BAYESIAN)


@pytest.mark.parametrize(
    ("options", "stop"), [(BAYESIAN, "Stage 3"), (LIKELIEST, "20 of 40")], ids=["posterior", "best"]
)
def test_a_stopped_fit_goes_on_to_the_same_bits(options, stop, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("cafetal.analysis.fitting.posterior.tempering._SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr("cafetal.analysis.fitting.likelihood.maximum._REPLICATES_AT_ONCE", 30)
    out = tmp_path / "fit.nc"

    def interrupt(self, progress):
        if progress.startswith(stop):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Workers, "tell", interrupt)
        cafetal.fit(LINE, DATA, **options, out=out)
    with pytest.raises(cafetal.InputError, match="holds unfinished work from a different"):
        cafetal.fit(LINE, DATA.assign(y=DATA["y"] + 1), **options, out=out)
    with monkeypatch.context() as patch, caplog.at_level(logging.INFO, "cafetal"):
        patch.setattr("cafetal.analysis.fitting.workers._SECONDS_BETWEEN_LINES", 0)
        patch.delattr("cafetal.analysis.fitting.likelihood.search._best")  # the search is not done again
        resumed = cafetal.fit(LINE, DATA, **options, out=out)
    assert "Resuming" in caplog.text and "Stage 3:" not in caplog.text and "3 of 3 groups" in caplog.text
    xr.testing.assert_equal(resumed, cafetal.fit(LINE, DATA, **options))
    assert list(tmp_path.iterdir()) == [out]


def test_the_flags_mean_what_the_arguments_do(posterior, tmp_path, capsys):
    model, data, out = tmp_path / "line.toml", tmp_path / "data.csv", tmp_path / "fit.nc"
    model.write_text(
        "parameters = { a = 1, b = 1, s = { default = 1, above = 0 } }\n"
        'states.x = { initial = "a", rate = "b" }\n'
        'observe.y = { mean = "x", sd = "s" }'
    )
    DATA.to_csv(data, index=False)
    priors = ["a=normal:0,9", "b=normal:0, 9", "s=lognormal:0,1"]
    command(str(model), data, out, group="plot", shared=["b,s"], prior=priors, draws=1000, workers=1)
    assert "log-evidence" in capsys.readouterr().out
    np.testing.assert_allclose(xr.load_dataset(out)["a_draws"], posterior["a_draws"])
    with pytest.raises(cafetal.InputError, match="--prior a=3: give a distribution"):
        command(str(model), data, prior=["a=3"])


def test_the_pictures_show_the_fits_own_numbers(posterior):
    bands = cafetal.plot(posterior).axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert bands.max() == posterior["y_predicted_high"][:8].max()
    of_a, of_b, _ = cafetal.plot(posterior, "posterior").axes
    assert (len(of_a.patches), len(of_b.patches)) == (4, 2)  # the prior, and each group's posterior
    heights, edges, _ = of_b.patches[1].get_data()
    assert posterior["b_low"] < edges[heights.argmax()] < posterior["b_high"]
    (panel,) = cafetal.plot(posterior, "pairs", show=["a", "b"], at={"group": "p1"}).axes
    np.testing.assert_array_equal(panel.lines[0].get_xdata(), posterior["a_draws"][1])
    with pytest.raises(cafetal.InputError, match="needs profiled parameters"):
        cafetal.plot(posterior, "profile")


def test_groups_apart_each_have_a_profile_that_meets_the_line_at_its_intervals_ends():
    best = cafetal.fit(LINE, DATA, **LIKELIEST | {"shared": [], "bootstrap": 0})
    *curves, limit = cafetal.plot(best, "profile").axes[0].lines
    for curve, low in zip(curves, best["b_low"], strict=True):
        values, heights = (each[np.isfinite(each)] for each in curve.get_data())
        assert np.interp(low, values, heights) == pytest.approx(limit.get_ydata()[0], abs=0.02)
