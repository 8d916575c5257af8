"""The rust model against the paper's equations in plain Python. All weather and readings are synthetic."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import linregress

import cafetal
from cafetal.api.planning import make_plan
from cafetal.api.sources import EXAMPLES, find_study
from tests.helpers import assert_same_values, command

FACTORS = ["RSB", "EINFA", "EDISA", "EPMHp", "RSLPM", "change", "forecast", "outside"]
TABLA_1 = np.array([(1.427631e-3, 12.20), (4.252090e-2, 3.29), (9.3376e-5, 28.04)])
READINGS = pd.DataFrame(
    {
        "date": ["2024-02-03", "2024-02-24", "2024-03-23", "2024-03-24", "2024-04-20", "2024-05-25"],
        "leaves": [1200, 1310, 1280, 1275, 1190, 1100],
        "rusted": [30, 95, 240, 236, 410, 520],
        "fallen": [12, 30, 55, 3, 90, 140],
        "fallen_rusted": [1, 6, 21, 2, 50, 99],
        "leaf_density": [0.7, 0.75, 0.8, 0.8, 0.72, 0.6],
        "fruit_load": [0.9, 0.85, 0.8, 0.8, 0.3, 0.1],
        "flowering": "2024-02-10",
        "harvest": "2024-04-15",
    }
)


def _hourly():
    """Days with 0 to 24 wet hours, at temperatures that pass both of the fungus's limits."""
    random, days = np.random.default_rng(7), 120
    wet = np.array([random.permutation(24) < day % 25 for day in random.permutation(days)])
    rain = np.zeros((days, 24))
    rain[:, 15] = random.choice([0, 0, 0.2, 1.0, 1.4, 1.6, 12.0], days)
    return pd.DataFrame(
        {
            "date": pd.date_range("2024-02-01", periods=days * 24, freq="h"),
            "temperature": (random.uniform(9, 34, (days, 1)) + random.normal(0, 2, (days, 24))).ravel(),
            "humidity": np.where(wet, 96.0, 70.0).ravel(),
            "rain": rain.ravel(),
        }
    )


HOURLY = _hourly()
DAILY = pd.DataFrame({"date": pd.date_range("2024-02-01", periods=120), "rain": 5.0, "wet_hours": 20.0})


def study(readings=READINGS, weather=HOURLY, **keys):
    return {"model": "rust", "readings": readings, "weather": weather, "seed": 1, **keys}


def infection_equivalent(wet_temperatures, Tmin=12.5, Tmax=32.5):
    hours = len(wet_temperatures)
    humps = []
    for first in range(0, hours - 5, 6):
        x = (np.mean(wet_temperatures[first : first + 6]) - Tmin) / (Tmax - Tmin)
        angle = 188.1 * x - 41.6 * x**2 - 151.3 * x**3
        humps.append(math.sin(math.radians(angle)) ** 2 if x > 0 and angle > 0 else 0)
    return max(0, 1 - 1.996 * math.exp(-0.1089 * hours)) * np.mean(humps or [0])


def worked_out(run_on=0, rain_threshold=1, temperature_offset=0, line=(-10.8559, -4.0019667), **limits):
    rows, periods = list(READINGS.itertuples()), []
    for index, (now, then) in enumerate(zip(rows, rows[1:], strict=False)):
        hours = HOURLY[(HOURLY.date >= now.date) & (HOURLY.date < then.date)]
        days = [day for _, day in hours.groupby(hours.date.dt.date)]
        infection = periods[-1][6] if run_on and periods else now.rusted / now.leaves
        recent = rows[max(index - 1, 0) : index + 1]
        rsb = (infection * now.leaves + sum(row.fallen_rusted for row in recent)) / (
            now.leaves + sum(row.fallen for row in recent)
        )
        wet = [day.temperature[day.humidity >= 90].to_numpy() + temperature_offset for day in days]
        einfa = np.mean([infection_equivalent(each, **limits) for each in wet])
        rains = [day.rain.sum() for day in days]
        edisa = now.leaf_density * np.mean([1 if mm >= rain_threshold else 0.5 * (mm > 0) for mm in rains])
        date, flowering, harvest = map(pd.Timestamp, (now.date, now.flowering, now.harvest))
        host = 0.5 + 0.5 * now.fruit_load * np.clip((date - flowering) / (harvest - flowering), 0, 1)
        ratio = rsb * einfa * edisa * host
        change = line[0] + line[1] * math.log(ratio) if ratio else -math.copysign(100, line[1])
        forecast = np.clip(infection + change / 100, 0, 1)
        periods.append([rsb, einfa, edisa, host, ratio, change, forecast, not 9.3e-5 <= ratio <= 4.3e-2])
    return pd.DataFrame(periods, columns=FACTORS, dtype=float)


def assert_factors(result, expected):
    for name in FACTORS:
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-11, atol=1e-14, err_msg=name)


@pytest.fixture(scope="module")
def modes():
    return cafetal.run(study(parameters={"run_on": [0, 1]}))


@pytest.mark.parametrize("run_on", [0, 1])
def test_each_factor_and_the_forecast(modes, run_on):
    assert_factors(modes.sel(run_on=run_on), worked_out(run_on))
    np.testing.assert_array_equal(modes.time, pd.to_datetime(READINGS.date[1:]))
    np.testing.assert_array_equal(modes.observed[run_on], (READINGS.rusted / READINGS.leaves)[1:])
    assert modes.forecast_final[run_on] == modes.forecast[run_on, -1]


def test_every_parameter_takes_effect():
    changed = {"Tmin": 14, "Tmax": 30, "rain_threshold": 1.6, "temperature_offset": 1.5, "run_on": 1}
    result = cafetal.run(study(parameters=changed | {"line_intercept": 20, "line_slope": 2}))
    assert_factors(result, worked_out(**changed, line=(20, 2)))


@pytest.mark.parametrize("run_on", [0, 1])
def test_comparison_against_scipy(modes, run_on):
    result = modes.sel(run_on=run_on)
    line, apart = linregress(result.forecast, result.observed), 100 * abs(result.forecast - result.observed)
    found = ["correlation", "slope", "least_difference", "mean_difference", "greatest_difference"]
    expected = [line.rvalue, line.slope, apart.min(), apart.mean(), apart.max()]
    np.testing.assert_allclose([result[name] for name in found], expected, rtol=1e-11)


@pytest.mark.parametrize("uncounted", [[], [2]])
def test_the_baseline_repeats_the_last_count_in_both_modes(uncounted):
    readings = READINGS.copy()
    readings.iloc[uncounted, 1:] = np.nan
    result = cafetal.run(study(readings, parameters={"run_on": [0, 1]}))
    shares = (readings.rusted / readings.leaves).dropna().to_numpy()
    np.testing.assert_allclose(result.baseline_correlation, linregress(shares[:-1], shares[1:]).rvalue)
    np.testing.assert_allclose(result.baseline_mean_difference, 100 * abs(np.diff(shares)).mean())


def test_on_the_shipped_season_the_baseline_correlates_better_than_the_model():
    season = cafetal.run("rust_season").sel(run_on=0)
    scores = [season.correlation, season.baseline_correlation]
    assert scores == pytest.approx([0.95, 0.98], abs=0.005)
    misses = [season.mean_difference, season.baseline_mean_difference]
    assert misses == pytest.approx([4.5, 7.5], abs=0.05)


def test_the_refit_rests_on_the_counts_in_both_modes(modes):
    ratio, change = worked_out().RSLPM.to_numpy(), 100 * np.diff(READINGS.rusted / READINGS.leaves)
    line = linregress(np.log(ratio[ratio > 0]), change[ratio > 0])
    expected = [line.intercept, line.slope, line.rvalue, ratio[ratio > 0].min(), ratio.max()]
    names = ["intercept", "slope", "correlation", "RSLPM_low", "RSLPM_high"]
    for name, value in zip(names, expected, strict=True):
        np.testing.assert_allclose(modes[f"refit_{name}"], value, rtol=1e-11)


def steady(shares, leaf_density=1.0, temperature=22.0, **weather):
    """Ten-day periods, with no fruit and no fallen leaves, and every day alike."""
    dates = pd.date_range("2024-02-01", periods=len(shares), freq="10D")
    readings = READINGS[: len(shares)].assign(
        date=dates, leaves=1e4, rusted=1e4 * np.array(shares), fallen=0, fallen_rusted=0, fruit_load=0
    )
    daily = DAILY.assign(wet_temperature=temperature, **weather)
    return study(readings.assign(leaf_density=leaf_density), daily)


def test_tabla_1():
    shares = np.cumsum([0.2, *TABLA_1[:, 1] / 100])
    density = TABLA_1[:, 0] / (shares[:-1] * infection_equivalent([22.0] * 20) * 0.5)
    result = cafetal.run(steady(shares, [*density, 1]))
    np.testing.assert_allclose(result.RSLPM, TABLA_1[:, 0], rtol=1e-12)
    np.testing.assert_allclose(result.change, [15.364, 1.781, 26.278], atol=5e-4)
    np.testing.assert_allclose([result.refit_intercept, result.refit_slope], [-10.7224, -3.9865], atol=5e-5)
    assert result.periods_outside == 0
    assert "wet_temperature stands in" in result.rust_findings


def test_periods_outside_the_line_are_flagged_and_the_forecast_is_bounded():
    result = cafetal.run(steady([0.9, 0.01, 0.9, 0.0, 0.5], [1, 1, 1e-5, 1, 1]))
    assert result.outside.values.tolist() == [1, 0, 1, 1]
    assert result.periods_outside == 3
    assert result.change[0] < 0
    assert result.forecast[2] == 1
    assert (result.RSLPM[3], result.change[3], result.status) == (0, 100, 0)
    low = cafetal.run(steady([0.1, 0.1]) | {"parameters": {"line_intercept": -90}})
    assert low.forecast.values.tolist() == [0]


def test_statistics_that_do_not_exist_are_nan_and_fail_nobody():
    short, dry = cafetal.run(steady([0.1, 0.2])), cafetal.run(steady([0.1, 0.2, 0.3, 0.4, 0.5], rain=0.0))
    for result in (short, dry):
        assert result.status == 0
        assert np.isnan([result.correlation, result.slope, result.refit_slope]).all()
    assert dry.mean_difference == pytest.approx(65)


def test_a_row_with_only_a_date_is_forecast_and_run_on_from():
    readings = READINGS.copy()
    readings.iloc[4:, 1:] = np.nan
    result = cafetal.run(study(readings))
    np.testing.assert_allclose(result.forecast[:4], worked_out().forecast[:4], rtol=1e-11)
    assert result.forecast[4] == pytest.approx(float(result.forecast[3] + result.change[4] / 100))
    assert np.isnan(result.observed).values.tolist() == [False, False, False, True, True]
    assert result.mean_difference == pytest.approx(100 * abs(result.forecast - result.observed)[:3].mean())


def test_hourly_rain_that_adds_up_to_the_threshold_counts_in_full():
    showers = np.tile([0.7, 0.1, 0.1, 0.1, *[0] * 20], 120)
    result = cafetal.run(study(weather=HOURLY.assign(rain=showers), parameters={"rain_threshold": 1}))
    np.testing.assert_allclose(result.EDISA, READINGS.leaf_density[:-1], rtol=1e-14)


def test_a_grid_equals_separate_runs():
    grid = cafetal.run(study(parameters={"Tmin": [11, 14], "rain_threshold": [1, 1.6], "run_on": [0, 1]}))
    for point in (
        {"Tmin": 11, "rain_threshold": 1.6, "run_on": 1},
        {"Tmin": 14, "rain_threshold": 1, "run_on": 0},
    ):
        alone = cafetal.run(study(parameters=point))
        for name in [*FACTORS, "correlation", "refit_slope"]:
            np.testing.assert_array_equal(grid.sel(point)[name], alone[name])


def test_draws_envelopes_and_running_again_from_the_file(tmp_path):
    drawn = study(members=100, batch_size=32, parameters={"Tmax": {"uniform": [28, 34]}})
    cafetal.run(drawn, out=tmp_path / "rust.nc").close()
    result = xr.load_dataset(tmp_path / "rust.nc")
    assert_factors(result.isel(member=70), worked_out(Tmax=float(result.Tmax[70])))
    np.testing.assert_allclose(result.forecast_quantile.sel(quantile=0.5), result.forecast.median("member"))
    assert_same_values(cafetal.run(tmp_path / "rust.nc"), result)
    READINGS[:4].to_csv(tmp_path / "fewer.csv", index=False)
    fewer = cafetal.run(tmp_path / "rust.nc", settings={"readings": str(tmp_path / "fewer.csv")})
    np.testing.assert_array_equal(fewer.forecast, result.forecast[:, :3])


def test_sensitivity_gives_the_line_no_say_in_its_own_refit():
    parameters = {"Tmin": {"uniform": [10, 15]}, "line_slope": {"uniform": [-5, -3]}}
    keys = {"analysis": "sensitivity", "members": 64, "output": {"summaries": ["refit_slope"]}}
    total = cafetal.run(study(parameters=parameters, **keys)).refit_slope_ST
    assert total.sel(parameter="line_slope") == 0
    assert total.sel(parameter="Tmin") > 0.5


def test_the_example_warns_and_its_shards_merge(tmp_path):
    for shard in ("0/2", "1/2"):
        arguments = ("--shard", shard, "--set", "batch_size=1", "-o", "rust.nc")
        assert command("run", "rust_season", *arguments, cwd=tmp_path).returncode == 0
    merged = command("merge", "rust.nc", cwd=tmp_path)
    assert "no basis for spraying" in merged.stdout + merged.stderr
    assert "\n  periods_outside" in merged.stdout + merged.stderr
    assert_same_values(tmp_path / "rust.nc", cafetal.run("rust_season"))
    assert all(path.read_text().startswith("# Synthetic") for path in EXAMPLES.glob("rust_*.csv"))


def test_a_distributed_run_gives_the_same_values(modes):
    from distributed import Client

    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        assert_same_values(cafetal.run(study(parameters={"run_on": [0, 1]}), client=client), modes)


def test_an_output_table_keeps_the_flags():
    output = make_plan(find_study(study(output={"trajectories": ["forecast"]}))).study.output
    assert (output.summaries, output.trajectories) == (["periods_outside"], ["forecast", "outside"])


@pytest.mark.parametrize(
    "headers",
    [
        "Fecha;Hojas sin roya;Hojas con roya;Hojas caídas;Hojas caídas con roya;Densidad foliar (%);"
        "Carga de frutos;Fecha de floración;Cosecha",
        "Data;Folhas sadias;Folhas com ferrugem;Folhas caídas;Folhas caídas com ferrugem;"
        "Densidade foliar (%);Carga pendente;Florada;Data da colheita",
    ],
)
def test_other_languages_healthy_leaves_and_percentages(tmp_path, modes, headers):
    table = READINGS.assign(
        leaves=READINGS.leaves - READINGS.rusted, leaf_density=100 * READINGS.leaf_density
    )
    table.to_csv(
        tmp_path / "r.csv", sep=";", decimal=",", header=headers.split(";"), index=False, encoding="cp1252"
    )
    assert_factors(cafetal.run(study(tmp_path / "r.csv")), modes.sel(run_on=0))


def changed(row, column, value):
    readings = READINGS.astype(object)
    readings.loc[row, column] = value
    return readings


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        (READINGS.drop(columns="fallen"), 'no column "fallen". Add it'),
        (READINGS.rename(columns={"rusted": "sick"}), 'no column "rusted".*one of "sick"'),
        (READINGS.assign(roya=1), '"rusted" and "roya" could both be rusted'),
        (READINGS[:1], "needs two rows.*Add the next"),
        (READINGS.assign(healthy=5), "line 2.*not the sum"),
        (READINGS.assign(rusted="5%"), "is a percentage"),
        (changed(2, "rusted", 1281), 'line 4, column "rusted": "1281" is more rusted leaves.*Correct'),
        (changed(0, "fallen_rusted", 13), 'line 2.*more rusted leaves.*"fallen"'),
        (changed(1, "fallen", -1), "line 3.*Give 0 or more"),
        (changed(1, "leaves", None), "line 3.*Fill it in"),
        (changed(1, ["leaves", "rusted"], 0), "line 3.*no share with rust"),
        (changed(0, ["leaves", "rusted", "fallen", "fallen_rusted"], None), "first row needs one"),
        (changed(2, "date", "2024-02-10"), "line 4.*before the date above.*sort"),
        (changed(2, "date", "2024-02-24"), "line 4.*repeats a date.*Add up"),
        (READINGS.assign(Estación=list("AAABBB")), r'"Estación" names 2 places \(A, B\).*its own file'),
        (pd.concat([READINGS.assign(lote=1), READINGS.assign(lote=2)]), '"lote" names 2 places'),
        (changed(2, "date", None), "line 4.*is no date"),
        (changed(5, "date", "2042-05-25"), "line 7.*over a year"),
        (changed(3, "leaf_density", 80), "line 5.*proportion from 0 to 1"),
        (changed(0, "fruit_load", None), "line 2.*first row needs one"),
        (changed(1, "harvest", "2024-01-01"), "line 3.*not after the flowering"),
    ],
)
def test_bad_readings(tmp_path, readings, message):
    readings.to_csv(tmp_path / "plot.csv", index=False)
    with pytest.raises(cafetal.InputError, match=f"plot.csv: .*{message}"):
        cafetal.run(study(tmp_path / "plot.csv"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"readings": None}, "readings: .*Add readings"),
        ({"weather": None}, "weather: .*Add weather"),
        ({"weather": HOURLY.drop(columns="humidity")}, "no hours of leaf wetness. Give hourly"),
        ({"weather": HOURLY.drop(columns="rain")}, 'has no "rain"'),
        ({"weather": HOURLY.drop(index=24 * 30 + 5)}, "(?s)2024-03-02.*max_gap"),
        ({"weather": HOURLY[: 24 * 100]}, "2024-05-24"),
        ({"model": "sir"}, 'model "sir" takes none'),
        ({"time": {"end": 30}}, "time: the readings set the dates"),
        ({"solver": {"step": 0.5}}, "a day at a time"),
        ({"inputs": {"leaves": "rain"}}, "comes from the readings"),
        ({"parameters": {"Tmin": 40}}, "Tmin must be below Tmax"),
        ({"output": {"summaries": ["RSLPM_max"]}}, "only on the dates of its readings"),
        ({"output": {"envelopes": ["observed"]}}, "can lack values"),
    ],
)
def test_bad_studies(keys, message):
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.run(study(**keys))


def test_one_plot_under_many_stations_is_said_to_be_so():
    stations = pd.concat([DAILY.assign(station=name, tmean=22) for name in "AB"])
    findings = make_plan(find_study(study(weather=stations))).data.remarks["rust_findings"]
    assert findings.startswith("The readings are of one plot, and are used at all 2 places")
