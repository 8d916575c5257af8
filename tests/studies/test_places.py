"""One study over a grid or a network of stations."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cafetal
from cafetal import report
from cafetal.errors import InputError
from cafetal.kernels.status import Status
from cafetal.studies import files
from tests.studies.regions import (
    CORNERS,
    SUMS,
    assert_each_place_runs_alone,
    grid,
    projected,
    run,
    station_table,
    study,
)


def test_sums_match_numpy_and_coordinates_are_kept(any_size):
    weather = grid()
    result = run(study(weather))
    days = weather.isel(time=slice(20)).astype(float)
    heat = ((days.tasmin + days.tasmax) / 2 - 283.15).clip(0).sum("time")
    np.testing.assert_allclose(result["warmth_final"], heat, rtol=1e-10)
    np.testing.assert_allclose(result["fallen_final"], days.pr.sum("time") * 86400, rtol=1e-10)
    assert result["warmth"].dims == ("lat", "lon", "time")
    np.testing.assert_array_equal(result["lat"], weather["lat"])
    assert (result["lat"].axis, result["lon"].comment) == ("Y", "synthetic")
    assert result["lon"].standard_name == "longitude" and "bounds" not in result["lat"].attrs
    assert result.checked_members > 10 and result.checked_error < 1e-9


def test_places_are_crossed_with_starts_grids_and_draws(any_size):
    def crossed(weather):
        parameters = {"temperature_offset": [0, 2], "base_temperature": {"uniform": [8, 12]}}
        time = {"start": ["2021-01-01", "2021-01-04T12:00", "2021-01-11"], "end": 20}
        return study(weather, parameters=parameters, members=3, time=time, batch_size=50)

    result = run(crossed(grid()))
    assert result["status"].dims == ("lat", "lon", "start", "temperature_offset", "member")
    assert_each_place_runs_alone(result, crossed, grid(), CORNERS)


def test_chains_on_a_grid_equal_each_cell_alone():
    def fruit(weather):
        keys = {"parameters": {"DEL_bud": 60}, "output": {"summaries": ["bud_t50", "fruit1_final"]}}
        return study(weather, model="phenology", **keys)

    assert_each_place_runs_alone(run(fruit(grid())), fruit, grid(), CORNERS)


@pytest.mark.slow
def test_a_lagged_input_beside_a_shared_series():
    model = {
        "inputs": {"share": {}, "warm": "tmax"},
        "states": {"u": {"initial": 0, "rate": "share * warm(t - 2.5)"}},
    }

    def lagged(weather):
        inputs = {"share": {"times": [0, 20], "values": [0, 1]}}
        return study(weather, model=model, inputs=inputs, time={"start": "2021-01-06", "end": 20})

    weather = grid()
    weather["tasmax"][2, 1, 1] = weather["tasmax"][1, 0, 0] = np.nan  # the first day read, and the one before
    result = run(lagged(weather))
    assert np.argwhere(result["status"].values).tolist() == [[1, 1]]
    assert_each_place_runs_alone(result, lagged, weather, CORNERS[:2])


def test_sea_gaps_and_nonsense_fail_only_their_own_place(any_size):
    weather = grid()
    whole = run(study(weather))
    for name in weather.data_vars:
        weather[name][:, 0, 0] = np.nan
    weather["pr"][19, 0, 1] = np.nan
    weather["tasmin"][3, 0, 2] = 320  # above the maximum
    weather["tasmax"][0, 0, 3] = 1e20
    weather["pr"][7, 0, 4] = -9999
    weather["pr"][20, 1, 0] = np.nan  # the day after the run
    with pytest.warns(cafetal.ResultWarning, match="5 no_weather"):
        result = cafetal.run(study(weather))
    assert (result["status"][0] == Status.NO_WEATHER).all()
    assert result["warmth"][0].isnull().all() and result["fallen_final"][0].isnull().all()
    xr.testing.assert_equal(result.isel(lat=slice(1, None)), whole.isel(lat=slice(1, None)))


@pytest.mark.parametrize("keep_members", [True, False])
def test_a_failure_names_the_dates_that_it_lacks(tmp_path, any_size, keep_members):
    weather = grid()
    weather["pr"][:, 0, :2] = weather["pr"][[0, 4, 5, 25], 1, 2] = np.nan
    output = {"statistics": {"wet": "fallen_final"}, "keep_members": keep_members}
    keys = {"members": 2, "parameters": {"base_temperature": {"uniform": [8, 12]}}, "output": output}
    told = "lat 5.9, lon 284.2 has no rain on 2021-01-05 to 2021-01-06"
    told += "; lat 6, lon 284 has no rain on 2021-01-02 to 2021-01-21;" if files.LARGEST_KEPT else "."
    with pytest.warns(cafetal.ResultWarning, match=f"6 no_weather.*{told}"):
        cafetal.run(
            study(weather, time={"start": "2021-01-02", "end": 20}, **keys), tmp_path / "out.nc"
        ).close()
    assert told in report.summarise(tmp_path / "out.nc")


def test_a_gap_fails_only_the_starts_that_meet_it():
    weather = grid()
    weather["pr"][4, 1, 2] = np.nan
    result = run(study(weather, time={"start": ["2021-01-05", "2021-01-06"], "end": 20}))
    assert np.argwhere(result["status"].values).tolist() == [[1, 2, 0]]


@pytest.mark.slow
def test_weather_that_no_output_needs(large):
    model = {"inputs": {"warm": "tmax"}, "states": {"u": {"initial": 1, "rate": "1"}}}
    result = run(study(grid(), model=model, output={"summaries": ["u_final"]}))
    np.testing.assert_allclose(result["u_final"], np.full((4, 5), 21))


def test_a_grid_that_is_all_sea_still_runs(any_size):
    assert (run(study(grid() * np.nan))["status"] == Status.NO_WEATHER).all()


def test_max_gap_fills_as_it_does_for_one_place(any_size):
    def filled(weather):
        return study({"path": weather, "max_gap": 2}, time={"start": "2021-01-05", "end": 20})

    weather = grid()
    weather["tasmin"][3:5, 0, 0] = weather["pr"][23:25, 2, 3] = weather["pr"][10:13, 1, 1] = np.nan
    result = run(filled(weather))
    assert np.argwhere(result["status"].values).tolist() == [[1, 1]]
    assert_each_place_runs_alone(result, filled, weather, CORNERS)


def test_what_needs_one_place_says_so():
    with pytest.raises(InputError, match="a fit needs the weather of one place, and this has 20 places"):
        cafetal.fit(SUMS, pd.DataFrame({"time": [1, 2, 3], "warmth": [1, 2, 3]}), weather=grid())
    with pytest.raises(InputError, match="needs the weather of one place"):
        cafetal.prepare(study(grid()), vary=["base_temperature"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "time"),
    [
        ("warm(t - 30) - 0.01 * u(t - 40)", {"units": "degree_day"}),
        ("warm(t - 2 - sin(u)) / 50", {"longest_lag": 3}),
    ],
    ids=["in degree-days", "following a state"],
)
def test_lags_that_vary_read_each_place(rate, time):
    def lagged(weather):
        model = {"inputs": {"warm": "tmax"}, "states": {"u": {"initial": 1, "rate": rate}}, "time": time}
        output = {"summaries": ["u_final"]}
        return study(weather, model=model, time={"start": "2021-01-08", "end": 15}, output=output)

    assert_each_place_runs_alone(run(lagged(grid())), lagged, grid(), CORNERS)


def test_statistics_at_each_place():
    def risk(weather):
        output = {"statistics": {"hot": "warmth_final > 130"}}
        return study(weather, members=8, parameters={"base_temperature": {"uniform": [8, 12]}}, output=output)

    result = run(risk(grid()))
    np.testing.assert_array_equal(result["hot_mean"], (result["warmth_final"] > 130).mean("member"))
    assert 0 < result["hot_mean"].mean() < 1


PLOTS = {
    "dimensions": {"plot": 2},
    "inputs": {"heat": "degree_days"},
    "parameters": {"gain": {"dims": ["plot"], "default": [1, 2]}},
    "states": {"u": {"dims": ["plot"], "initial": 0, "rate": "gain * heat"}},
}


HATCHING = {
    "inputs": {"heat": "degree_days"},
    "states": {"u": {"initial": 0}},
    "flows": {"hatching": {"to": "u", "rate": "heat"}},
}


DAILY = {"inputs": {"heat": "degree_days"}, "states": {"u": {"initial": 0, "next": "u + heat"}}}


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        (PLOTS, {}),
        pytest.param(DAILY, {}, marks=pytest.mark.slow),
        pytest.param(HATCHING, {"members": 5, "solver": {"method": "gillespie"}}, marks=pytest.mark.slow),
    ],
    ids=["arrays", "discrete time", "individuals"],
)
def test_the_looping_kernels_read_each_place(model, keys):
    def looping(weather):
        return study(weather, model=model, output={"summaries": ["u_final"]}, **keys)

    weather = grid()
    weather["tasmax"][5, 1, 1] = np.nan
    result = run(looping(weather))
    assert np.argwhere(result["status"].values)[:, :2].tolist() == [[1, 1]] * keys.get("members", 1)
    assert result["status"].max() == Status.NO_WEATHER and result["u_final"][1, 1].isnull().all()
    assert_each_place_runs_alone(result, looping, weather, CORNERS)


@pytest.mark.slow
def test_sensitivity_at_each_place():
    def sobol(weather):
        draws = {"base_temperature": {"uniform": [8, 12]}, "temperature_offset": {"uniform": [0, 1]}}
        output = {"summaries": ["warmth_final"]}
        return study(weather, analysis="sensitivity", members=16, parameters=draws, output=output)

    assert_each_place_runs_alone(run(sobol(grid(2, 2))), sobol, grid(2, 2), [{"lat": 1, "lon": 0}])


@pytest.mark.slow
@pytest.mark.parametrize("weather", [grid, station_table, projected])
def test_results_follow_cf(tmp_path, weather):
    output = {"summaries": ["warmth_final", "warmth_tmax"]}
    run(study(weather(), output=output), tmp_path / "out.nc").close()
    checker = Path(sys.executable).with_name("compliance-checker")
    done = subprocess.run([checker, "--test=cf:1.11", tmp_path / "out.nc"], capture_output=True, text=True)
    assert (done.returncode, [line for line in done.stdout.splitlines() if line.startswith("* ")]) == (0, [])


def test_a_start_that_was_not_given_is_told():
    weather, plots = grid(1, 1), pd.DataFrame({"Fecha": ["03/01/2021", "13/01/2021"]})
    assert "first day, 2021-01-01" in cafetal.run(study(weather)).start_report
    with pytest.raises(InputError, match='rename "Fecha" to "start"'):
        cafetal.run(study(weather, 5, table=plots))
    plots["base_temperature"] = 9
    with pytest.warns(cafetal.ResultWarning, match='2021-01-01.*"Fecha" holds dates.*column "start"'):
        cafetal.run(study(weather, 5, table=plots))
    given = cafetal.run(study(weather, table=plots, time={"start": "2021-01-02", "end": 5}))
    assert given.start_report.startswith('The table\'s column "Fecha"') and "start_caution" not in given.attrs
    renamed = cafetal.run(study(weather, 5, table=plots.rename(columns={"Fecha": "start"})))
    assert not {"start_report", "start_caution"} & renamed.attrs.keys()
