"""The borer in degree-days, against the published figures and the exact solution of its linear system."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import xarray as xr

import cafetal
from cafetal.api.sources import EXAMPLES

DURATIONS = [44.15, 20.77, 110.06, 25.83, 61.66, 50, 514.53]
MORTALITIES = [0.00102, 0.00094, 0.00094, 0.00073, 0.00074, 0.00035, 0.00035]
SUB_STAGES = [15, 10, 20, 10, 15, 10, 10]
STAGES = ["egg", "larva1", "larva2", "prepupa", "pupa", "young_adult", "female"]


def exact_counts(degree_days):
    speeds = np.repeat(np.divide(SUB_STAGES, DURATIONS), SUB_STAGES)
    rates = np.diag(-speeds - np.repeat(MORTALITIES, SUB_STAGES)) + np.diag(speeds[:-1], -1)
    rates[80, 79] *= 10 / 11
    rates[0, 80:] = 40 / 514.53
    held = 100 * scipy.linalg.expm(rates * degree_days)[:, 80]
    return np.add.reduceat(held, np.cumsum([0, *SUB_STAGES[:-1]]))


def test_a_year_at_steady_temperatures():
    weather = pd.DataFrame({"date": pd.date_range("2023-01-01", periods=365), "tmean": 22})
    study = {"model": "borer_stages", "weather": weather, "time": {"end": 365}}
    result = cafetal.run(study | {"parameters": {"temperature_offset": [0, -8, 15]}})
    assert float(result["generation_time"]) == pytest.approx(312.47)
    heat = 365 * np.array([22 - 14.9, 0, 34.25 - 14.9])
    np.testing.assert_allclose(result["generations_final"], heat / 312.47, rtol=1e-9)
    assert float(result["generations_final"][0]) == pytest.approx(8.294, abs=5e-4)
    np.testing.assert_allclose(result["first_generation"], [312.47 / 7.1, np.nan, 312.47 / 19.35], rtol=1e-9)
    counts = result[STAGES].isel(time=-1).to_array()
    np.testing.assert_allclose(counts[:, 0], exact_counts(2591.5), rtol=3e-3)
    np.testing.assert_allclose(counts[:, 1], [0, 0, 0, 0, 0, 0, 100])


@pytest.mark.slow
def test_counts_converge_without_weather():
    def error(step):
        result = cafetal.run({"model": "borer_stages", "solver": {"step": step, "check": False}})
        return abs(float(result["borers_final"]) / exact_counts(1000).sum() - 1)

    assert error(0.02) / error(0.01) == pytest.approx(2, abs=0.02)


@pytest.mark.slow
def test_the_shipped_maps():
    with xr.open_dataset(EXAMPLES / "synthetic_grid.nc") as weather:
        assert "SYNTHETIC" in weather.title
        middle = ((weather.tmin + weather.tmax) / 2).load() + xr.DataArray([0, 2], dims="temperature_offset")
    heat = (middle.clip(max=34.25) - 14.9).clip(0).sum("time")
    np.testing.assert_allclose(cafetal.run("borer_map")["generations_final"], heat / 312.47, rtol=1e-9)
    dates = cafetal.run("fruit_map")["fruit2_t50_date"]
    assert (dates.sel(temperature_offset=2) < dates.sel(temperature_offset=0)).all()


@pytest.mark.slow
def test_adaptive_steps_do_not_chatter_while_stages_are_all_but_empty():
    asked = {"parameters": {}, "time.end": 150, "output.summaries": ["female_final"]}
    adaptive = cafetal.run("borer_map", settings=asked | {"solver": {"method": "adaptive"}})
    euler = cafetal.run("borer_map", settings=asked | {"solver": {"step": 0.02}})
    np.testing.assert_array_equal(adaptive.status, euler.status)
    np.testing.assert_allclose(adaptive.female_final, euler.female_final, rtol=0.01)
