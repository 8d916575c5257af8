"""What time a reading covers: bounds, ECMWF's accumulations, zones and calendars, at one place and many."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from cafetal import read_weather
from cafetal.errors import InputError
from cafetal.io.weather.options import Options
from cafetal.io.weather.records import open_record
from tests.studies.regions import saved

ERA5 = {"units": "m", "GRIB_stepType": "accum"}
SUM = {"units": "mm", "cell_methods": "time: sum"}


def record(name, values, first, step, hours=None, **attrs):
    """`hours` are those from each stamp to its two bounds."""
    times = pd.date_range(first, periods=len(values), freq=step)
    weather = xr.Dataset({name: ("time", np.array(values, float), attrs)}, {"time": times})
    if hours is not None:
        ends = times.to_numpy()[:, None] + (np.array(hours) * 3600).astype("timedelta64[s]")
        weather["time"].attrs["bounds"] = "time_bnds"
        weather["time_bnds"] = ("time", "nv"), ends
    return weather


def as_grid(weather, name, **options):
    """The dates, and (place, day) values."""
    survey = open_record(weather, Options({}, {}, 0, 90, None)._replace(**options), None)
    days, places = range(len(survey.dates)), np.arange(survey.places.count)
    whole = survey.record.read(places, [name], days, days)[name]
    later = range(len(days) // 2, len(days))
    assert_array_equal(survey.record.read(places, [name], later, later)[name], whole[:, later.start :])
    return survey.dates, whole


@pytest.fixture(params=["one place", "grid"])
def daily(request, tmp_path):
    """Gives the first date and a variable's daily values, from a file."""

    def read(weather, name, **options):
        weather = weather.copy()
        if request.param == "grid":
            weather.update(
                {key: weather[key].expand_dims(lat=[1.0, 2]) for key in weather if "bnds" not in key}
            )
        if weather["time"].dtype.kind == "M":
            weather["time"].encoding["units"] = "minutes since 2000-01-01"
        path = saved(weather, tmp_path / "weather.nc")
        if request.param == "grid":
            dates, values = as_grid(path, name, **options)
            return str(dates[0]), values[1].round(9).tolist()
        found = read_weather(path, **options)
        return str(found["time"].values[0])[:10], found[name].values.round(9).tolist()

    return read


@pytest.mark.parametrize(
    ("first", "hours"),
    [
        ("2020-01-02", (-24, 0)),
        ("2020-01-01", (0, 24)),
        ("2020-01-01 12:00", (-12, 12)),
        ("2020-01-02 09:00", (-24, 0)),
        ("2020-01-01 11:30", (-11.5, 11.5)),  # as CDO sums hours
    ],
)
@pytest.mark.parametrize("offset", [None, -5])
def test_a_day_is_that_of_its_bounds(daily, first, hours, offset):
    weather = record("pr", [0, 50, 1], first, "D", hours, **SUM)
    assert daily(weather, "rain", utc_offset=offset) == ("2020-01-01", [0, 50, 1])


def test_hours_that_end_at_their_stamps(daily):
    weather = record("pr", [9, *[1] * 8, *[2] * 8], "2020-01-01", "3h", (-3, 0), **SUM)
    assert daily(weather, "rain") == ("2020-01-01", [8, 16])


def test_a_part_of_a_day_is_a_gap(daily):
    weather = record("pr", [1, 2, 3], "2020-01-01", "D", [(0, 23), (0, 5), (0, 23)], **SUM)
    assert_array_equal(daily(weather, "rain")[1], [1, np.nan, 3])


def test_bounds_that_share_a_start_are_a_running_total(daily):
    hours = [(-6 * (1 + each % 4), 0) for each in range(8)]
    weather = record("pr", [1, 1, 1, 1, 5, 5, 5, 7], "2020-01-01 06:00", "6h", hours, **SUM)
    assert daily(weather, "rain") == ("2020-01-01", [1, 7])


@pytest.mark.parametrize(
    ("weather", "message"),
    [
        (record("pr", [1] * 8, "2020", "6h", (-1, 0), **SUM), "covers 1 h.*6 h apart"),
        (record("pr", [1] * 8, "2020", "6h", (-24, 0), **SUM), "covers 24 h.*6 h apart"),
        (record("pr", [1] * 3, "2020", "5D", (0, 120), **SUM), "covers 120 h.*Daily or hourly"),
        (record("tas", [1] * 3, "2020", "D", (6, 18), cell_methods="time: mean"), "covers 12 h"),
        (record("tas", [1] * 3, "2020", "D", (96, 120)), "not a pair of dates around each time"),
        (record("tas", [1] * 3, "2020", "D", (0, 24), cell_methods="time: point"), "one moment a day"),
        (record("t2m", [1] * 3, "2020-01-01 18:00", "D", GRIB_stepType="instant"), r"a day \(18:00\)"),
        (record("mx2t", [1] * 8, "2020", "6h", GRIB_stepType="max"), "only the hour before"),
        (record("tp", [5e-4, 0, 5e-4] * 8, "2020", "6h", **ERA5), "only the hour before.*6 h apart"),
        (record("tp", [5e-4, 0, 5e-4] * 8, "2020", "6h", units="m"), "only the hour before.*6 h apart"),
        (record("tp", [1e-3] * 3, "2020-01-01 23:00", "D", **ERA5), "only the hour before.*24 h apart"),
        (record("tp", [1e-3] * 3, "2020", "D", **ERA5), 'day before.*"running total".*"per reading"'),
    ],
)
def test_readings_that_do_not_cover_the_day_are_refused(daily, weather, message):
    with pytest.raises(InputError, match=message):
        daily(weather, "rain")


def test_the_user_says_what_such_readings_are(daily):
    midnights = record("tp", [0, 0.012, 0.001], "2021-06-03", "D", **ERA5)
    assert daily(midnights, "rain", units={"rain": "running total"}) == ("2021-06-02", [0, 12, 1])
    assert daily(midnights, "rain", units={"rain": "per reading"}) == ("2021-06-03", [0, 12, 1])
    sums = record("tp", [0.009, *[0.001] * 8], "2021-06-03", "3h", **ERA5)
    assert daily(sums, "rain", units={"rain": "per reading"}) == ("2021-06-03", [8])
    maxima = record("t2m", [25, 26], "2021-06-03", "D", GRIB_stepType="instant")
    assert daily(maxima, "tmax", columns={"tmax": "t2m"}) == ("2021-06-03", [25, 26])


@pytest.mark.parametrize(("step", "running"), [(1, False), (1, True), (6, True)])
@pytest.mark.parametrize("offset", [0, -6])
def test_ecmwf_rain_fell_before_its_stamp(daily, step, running, offset):
    random = np.random.default_rng(1)
    rain = (random.exponential(1, (7, 24)) * (random.random((7, 24)) < 0.6)).round(1)
    stamped = (rain.cumsum(axis=1) if running else rain).ravel()[step - 1 :: step] / 1000
    first = (24 - offset) // step - 1  # the stamp at local midnight
    start = pd.Timestamp("2021-06-01") - pd.Timedelta(hours=offset)
    weather = record("tp", stamped[first : first + 5 * 24 // step + 1], start, f"{step}h", **ERA5)
    date, values = daily(weather, "rain", utc_offset=offset)
    assert date == "2021-06-01"
    assert_allclose(values, rain.ravel()[24 - offset :][:120].reshape(5, 24).sum(axis=1), atol=1e-8)


def test_dry_cells_are_read_as_their_wet_neighbours_are():
    hour = np.tile(np.arange(1, 25), 6)
    cells = {"wet": hour * 5e-4, "traces": (1 + (hour > 12)) * 1e-6, "dry": hour * 0.0}
    alone = [record("tp", each, "2021-06-01 01:00", "h", **ERA5) for each in cells.values()]
    expected = np.repeat([[12], [0.002], [0]], 6, axis=1)
    assert_allclose(as_grid(xr.concat(alone, "cell"), "rain")[1], expected)
    assert_allclose(as_grid(xr.concat(alone[1:], "cell"), "rain")[1], expected[1:])
    assert_allclose([read_weather(each).rain for each in alone], expected)


def test_a_running_total_with_no_metadata_closes_its_day_at_midnight(daily):
    totals = [7, *np.tile(np.arange(1, 25) / 2, 5)]
    assert daily(record("rain_accum", totals, "2021-06-01", "h"), "rain") == ("2021-06-01", [12] * 5)


def test_a_seasons_total_in_a_daily_record(daily):
    rain = np.tile([0, 3, 0, 1, 5], 8)
    assert daily(record("rain_accum", rain.cumsum(), "2021", "D"), "rain")[1] == rain.tolist()
    with pytest.raises(InputError, match="may be a running total"):
        daily(record("rain", rain.cumsum(), "2021", "D"), "rain")


def test_local_midnights_that_are_stored_in_utc(daily):
    weather = record("tas", [18, 19], "2021-05-31 23:00", "D")
    assert daily(weather, "tmean", utc_offset=1) == ("2021-06-01", [18, 19])
    assert "set utc_offset" in read_weather(weather).report
    assert read_weather(weather.to_dataframe(), utc_offset=1).time[0] == np.datetime64("2021-06-01")
    assert daily(record("tas", [18, 19], "2021-06-01", "D"), "tmean", utc_offset=-5)[0] == "2021-06-01"


@pytest.mark.parametrize(("a_day", "offset"), [(1, None), (4, -6)])
def test_a_360_day_year_is_spread_over_the_real_one(daily, a_day, offset):
    first = "2051-01-01 06:00"
    times = xr.date_range(first, periods=720 * a_day, freq=f"{24 // a_day}h", calendar="360_day")
    weather = xr.Dataset({"pr": ("time", np.arange(720.0).repeat(a_day) / a_day)}, {"time": times})
    date, values = daily(weather, "rain", utc_offset=offset, units={"rain": "mm per reading"})
    assert (date, len(values), values[364:366]) == ("2051-01-01", 365 + 366, [359, 360])
    assert sorted(set(values)) == list(range(720)) and values == sorted(values)
    assert set(np.diff(np.flatnonzero(np.diff(values) == 0))) <= {61, 67, 68, 73}


def test_humidity_comes_from_the_dew_point(daily):
    """Water's vapour pressure is 1228.2 Pa at 10 °C, and 2339.3 Pa at 20 °C."""
    air = record("t2m", [293.15] * 24, "2021", "h", units="K")
    dew = record("d2m", [283.15] * 18 + [293.25] * 6, "2021", "h", units="K")
    expected = 0.75 * 100 * 1228.2 / 2339.3 + 25
    assert_allclose(daily(air.merge(dew), "humidity")[1], [expected], atol=0.05)
    assert daily(air.merge(dew), "wet_hours")[1] == [6]
    assert daily(air.merge(dew).merge(record("rh", [80] * 24, "2021", "h")), "humidity")[1] == [80]
