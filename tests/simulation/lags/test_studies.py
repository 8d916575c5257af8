"""Lags in own time and lags that vary, in all that a study can do."""

import numpy as np
import pandas as pd
import pytest

import cafetal
from cafetal.api.sources import EXAMPLES
from cafetal.io.text import read_toml
from tests.ensembles.studies import write_study
from tests.ensembles.unfinished import interrupted
from tests.helpers import assert_same_values, command
from tests.simulation.lags.method_of_steps import solve
from tests.simulation.lags.problems import study

MATURATION = read_toml(EXAMPLES / "maturation.toml")


def test_the_shipped_example_against_scipy():
    ds, series = cafetal.run("maturation"), MATURATION["inputs"]["temperature"]
    days = np.linspace(0, 365, 365 * 60 + 1)
    heat = np.maximum(np.interp(days, series["times"], series["values"]) - 10, 0)
    own_time = np.append(0, np.cumsum(heat[1:] + heat[:-1]) / 120)[::60]

    def rates(t, y, past):
        return 0.05 * past(t - 450) * np.exp(-past(t - 450) / 500 - 0.9) - 0.004 * y

    exact = solve(rates, 10, lambda t: 0.0, own_time[-1], 50, stops=450 * np.arange(1, 5))(own_time)[:, 0]
    np.testing.assert_allclose(ds.adults.sel(warming=0), exact, rtol=1e-6)
    assert (np.diff(ds.adults_time_reached) < 0).all()


@pytest.mark.slow
def test_envelopes_shards_and_a_resume_give_the_same_bits(tmp_path):
    drawn = {"need": {"uniform": [300, 600]}, "warming": [0, 1, 2, 3]}
    sweep = {**MATURATION, "parameters": drawn, "members": 50, "batch_size": 32, "seed": 1}
    sweep["output"] = {"envelopes": ["adults"], "trajectories": ["adults"]}
    expected, path = cafetal.run(sweep, workers=2), write_study(tmp_path / "study.toml", sweep)
    np.testing.assert_allclose(expected.adults_ensemble_mean, expected.adults.mean("member"), rtol=1e-12)
    assert interrupted(path, tmp_path / "resumed.nc", batches=2).batches > 2
    assert_same_values(cafetal.run(path, tmp_path / "resumed.nc"), expected)
    for index in range(2):
        assert command("run", path, "-o", tmp_path / "merged.nc", f"--shard={index}/2").returncode == 0
    assert command("merge", tmp_path / "merged.nc").returncode == 0
    assert_same_values(tmp_path / "merged.nc", expected)


@pytest.mark.slow
def test_a_fit_finds_how_a_lag_follows_the_state():
    def rates(t, y, past):
        return 0.8 * y * (1 - past(t - 1 - 0.4 * y[0]))

    days = np.arange(1.0, 13)
    synthetic = pd.DataFrame({"day": days, "u": solve(rates, 0.1, lambda t: 0.1, 12, 0.2)(days)[:, 0]})
    parameters = {"r": {"default": 1, "search": [0.3, 1.2]}, "b": {"default": 0, "search": [0, 1]}}
    model = study("r * u * (1 - u(t - 1 - b * u))", 12, 3, 0.1, tables={"parameters": parameters})["model"]
    best = cafetal.fit(model, synthetic, starts=64, bootstrap=0)
    assert [best.r.item(), best.b.item()] == pytest.approx([0.8, 0.4], rel=1e-6)


@pytest.mark.slow
def test_each_place_and_start_reads_its_own_past_weather():
    days = pd.date_range("2023-01-01", periods=40)
    warmth = {"low": 20 + np.sin(np.arange(40.0)), "high": 15 + np.cos(np.arange(40.0))}  # synthetic
    table = pd.concat(
        pd.DataFrame({"date": days, "station": name, "tmean": each}) for name, each in warmth.items()
    )
    model = study("warmth(t / 2 - 3)", 20, 13, 0, tables={"inputs": {"warmth": "tmean"}})["model"]
    time = {"start": ["2023-01-15", "2023-01-20"], "end": 20}
    ds = cafetal.run({"model": model, "weather": table, "time": time, "output": {"summaries": ["u_final"]}})
    for name, each in warmth.items():
        np.testing.assert_allclose(
            ds.u_final.sel(station=name), [2 * each[11:21].sum(), 2 * each[16:26].sum()]
        )


@pytest.mark.slow
def test_a_release_at_a_threshold_equals_one_on_that_day():
    """The wasp models have many lags, and stages that must empty exactly."""
    wasps = {
        "model": "borer_stephanoderis",
        "time": {"end": 400},
        "solver": {"tolerance": 1e-9, "check": False},
    }
    wasps["output"] = {"trajectories": ["borers", "wasps"]}
    release = {"to": "wasps", "size": 800}
    watched = {"pulses": {"more": {**release, "when": "borers < 400", "count": 1}}}
    ds = cafetal.run({**wasps, **watched, "output": {**wasps["output"], "summaries": ["more_first"]}})
    fixed = cafetal.run({**wasps, "pulses": {"more": {**release, "time": ds.more_first.item()}}})
    for name in ("borers", "wasps"):
        np.testing.assert_allclose(ds[name], fixed[name], atol=1e-7 * fixed[name].max().item(), rtol=0)
