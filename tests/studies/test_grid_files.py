"""Weather grids as files hold them: layouts, packing, hours, calendars and faults."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from cafetal.api import runs
from cafetal.api.planning import make_plan
from cafetal.api.sources import find_study
from cafetal.errors import InputError
from cafetal.io.weather import bands
from tests.helpers import assert_same_values
from tests.studies.regions import assert_each_place_runs_alone, grid, run, saved, study


@settings(max_examples=12)
@given(
    order=st.permutations(["time", "lat", "lon"]),
    chunks=st.tuples(st.integers(1, 30), st.integers(1, 4), st.integers(1, 5)),
    batch_size=st.integers(3, 20),
    backwards=st.booleans(),
)
def test_no_layout_of_the_file_changes_a_bit(tmp_path, large, order, chunks, batch_size, backwards):
    weather = grid().isel(time=slice(None, None, -1 if backwards else 1)).transpose(*order)
    sizes = [dict(zip(("time", "lat", "lon"), chunks, strict=True))[dim] for dim in order]
    path = saved(weather, tmp_path / "grid.nc", zlib=True, chunksizes=sizes)
    time = {"start": "2021-01-07", "end": 20}
    result = run(study(path, time=time, batch_size=batch_size))
    assert result["status"].dims == tuple(dim for dim in order if dim != "time")
    assert_same_values(result.transpose("lat", "lon", ...), run(study(grid(), time=time)))


def test_each_chunk_is_unpacked_once(tmp_path, large, monkeypatch):
    path = saved(grid(12, 10), tmp_path / "grid.nc", zlib=True, chunksizes=(1, 12, 10))
    plan = make_plan(find_study(study(path, end=30, batch_size=7)))
    counted, read = [], bands.Part.read
    monkeypatch.setattr(bands.Part, "read", lambda *args: counted.append(found := read(*args)) or found)
    runs.to_file(plan, tmp_path / "out.nc", runs.Place(), force=False)
    assert sum(each.size for each in counted) == 3 * 30 * 12 * 10


def test_packed_values_in_many_files(tmp_path, any_size):
    weather = grid().expand_dims(height=[2.0]).copy(deep=True)
    weather["tasmin"][:, :, 1, 1] = np.nan
    for name in ("tasmin", "tasmax"):
        for part, days in enumerate((slice(12, None), slice(12))):
            packing = {
                "dtype": "int16",
                "scale_factor": 0.002 + part / 1e3,
                "add_offset": 290.0,
                "_FillValue": -1,
            }
            saved(weather[[name]].isel(time=days), tmp_path / f"{name}_{part}.nc", **packing)
    rain = weather[["pr"]].transpose("lon", ...)
    saved(rain.assign_coords(lon=rain.lon.astype(np.float32)), tmp_path / "z.nc")
    result = run(study(str(tmp_path / "*.nc")), tmp_path / "out.nc")
    assert np.argwhere(result["status"].values).tolist() == [[1, 1]]
    good = result["status"].values == 0
    expected = run(study(grid()))["warmth_final"].values
    np.testing.assert_allclose(result["warmth_final"].values[good], expected[good], atol=0.02)
    listed = sorted(set(tmp_path.glob("*.nc")) - {tmp_path / "out.nc"}, reverse=True)
    for given_as in (listed, str(tmp_path / "*.nc")):  # which the result now matches too
        again = run(study(given_as))
        assert_same_values(again, result)
        assert again.weather_fingerprint == result.weather_fingerprint
        assert str(tmp_path) not in str(again.attrs)


def test_a_file_that_a_pattern_reads_is_never_replaced(tmp_path):
    path, sweep = saved(grid(), tmp_path / "grid.nc"), study(str(tmp_path / "*.nc"))
    with pytest.raises(InputError, match="this is an input"):
        run(sweep, path, force=True)
    for _ in range(2):
        run(sweep, tmp_path / "out.nc", force=True).close()


def test_a_dataset_that_is_still_packed(tmp_path):
    saved(grid()[["pr"]], tmp_path / "rain.nc", dtype="int16", scale_factor=1e-7, _FillValue=-1)
    with xr.open_dataset(tmp_path / "rain.nc", mask_and_scale=False) as packed:
        result = run(study(grid().assign(pr=packed["pr"])))
    np.testing.assert_allclose(result["fallen_final"], run(study(grid()))["fallen_final"], rtol=1e-3)


def test_a_classic_file_that_is_cut_short(tmp_path):
    grid(20, 20).to_netcdf(path := tmp_path / "grid.nc", format="NETCDF3_64BIT", unlimited_dims=["time"])
    assert not run(study(path))["status"].any()
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(InputError, match="cut short"):
        run(study(path))


def test_many_files_of_one_place(tmp_path):
    place = grid().isel(lat=1, lon=2)
    for part, days in enumerate((slice(12), slice(12, None))):
        saved(place.isel(time=days), tmp_path / f"{part}.nc")
    assert_same_values(run(study(str(tmp_path / "?.nc"))), run(study(place)))


@pytest.mark.parametrize("chunks", [None, {"time": 7, "lat": 3}])
def test_a_lazy_dataset(tmp_path, large, chunks):
    with xr.open_dataset(saved(grid(), tmp_path / "grid.nc"), chunks=chunks) as lazy:
        assert_same_values(run(study(lazy, batch_size=3)), run(study(grid())))


def hourly(step, running):
    """As ERA5 writes it. ERA5-Land's rain is the total since midnight, which the next midnight closes."""
    times = pd.date_range("2021-01-01 00:00", periods=10 * 24 // step, freq=f"{step}h")
    random, dims = np.random.default_rng(3), ("valid_time", "latitude", "longitude")
    shape = (len(times), 2, 3)
    rain = xr.DataArray(
        random.exponential(5e-4, shape) * (random.random(shape) < 0.5), {dims[0]: times}, dims
    )
    if running:
        rain = rain.groupby((rain.valid_time - np.timedelta64(1, "s")).dt.floor("D")).cumsum()
    variables = {
        "t2m": (dims, random.uniform(280, 300, shape).astype(np.float32), {"units": "K"}),
        "tp": (dims, rain.values, {"units": "m"}),
        "rh": (dims, random.uniform(70, 100, shape), {"units": "%"}),
    }
    return xr.Dataset(variables, {dims[0]: times, dims[1]: [5.0, 4.9], dims[2]: [1.0, 1.1, 1.2], "number": 0})


@pytest.mark.parametrize(
    ("step", "running", "column"), [(1, False, "rain"), (1, True, "rain"), (3, False, "wet_temperature")]
)
def test_hourly_grids_are_summed_up_as_one_place_is(any_size, step, running, column):
    def local_days(weather):
        time = {"start": "2021-01-02", "end": 7}
        units = {"rain": "per reading"} if step > 1 else {}
        return study({"path": weather, "utc_offset": -5, "units": units}, time=time, inputs={"water": column})

    weather = hourly(step, running)
    weather["t2m"][30, 1, 0] = np.nan
    result = run(local_days(weather))
    assert np.argwhere(result["status"].values).tolist() == [[1, 0]]
    assert ("running total" in result.weather_report) == running
    places = [{"latitude": 0, "longitude": 1}, {"latitude": 1, "longitude": 2}]
    assert_each_place_runs_alone(result, local_days, weather, places)


def test_calendars():
    def on(calendar, year=2024):
        times = xr.date_range(f"{year}-02-10", periods=30, calendar=calendar, use_cftime=True)
        return grid().assign_coords(time=times)

    assert_same_values(run(study(on("noleap"), 19)), run(study(grid(first="2024-02-10"), 19)))
    with pytest.raises(InputError, match="noleap calendar has no 2024-02-29.*max_gap = 1"):
        run(study(on("noleap")))
    assert not run(study({"path": on("noleap"), "max_gap": 1}, 25))["status"].any()
    with pytest.raises(InputError, match="all_leap calendar has days that do not exist"):
        run(study(on("all_leap", 2023)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rain: rain.assign_coords(lon=rain.lon + 0.05), 'do not align: "lon" is 284.0 in one'),
        (lambda rain: rain.isel(lat=slice(None, None, -1)), 'do not align: "lat"'),
        (lambda rain: rain.isel(lat=slice(3)), "do not align: one lies along lat 4, lon 5"),
        (lambda rain: rain.isel(lat=0, lon=0), "along time alone"),
        (lambda rain: rain.drop_vars("lon"), 'only one gives "lon"'),
        (lambda rain: grid(), '"tasmin" is given twice for 2021-01-01'),
        (lambda rain: grid(first="2022-01-01").tasmin.assign_attrs(units="degC").to_dataset(), "one unit"),
    ],
)
def test_files_that_do_not_fit_together_are_refused(tmp_path, change, message):
    paths = [
        saved(grid().drop_vars("pr"), tmp_path / "a.nc"),
        saved(change(grid()[["pr"]]), tmp_path / "b.nc"),
    ]
    with pytest.raises(InputError, match=message):
        run(study(paths))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (study(grid(), end=31), "the record ends on 2021-01-30"),
        (study(grid().rename(lon="member")), 'coordinate "member"'),
        (study(grid().rename(lon="warmth")), 'coordinate "warmth"'),
        (study(grid().isel(lat=slice(0))), "has no places"),
        (study(grid().assign(tasmin=grid().tasmin.drop_attrs())), "kelvins"),
        (study(grid().assign(tasmin=grid().tasmin.assign_attrs(units="degC"))), "outside -70 to 60"),
        (
            study(
                grid().resample(time="MS").mean().reindex(time=pd.date_range("2021", periods=4, freq="MS"))
            ),
            "month",
        ),
        (study(hourly(1, False).assign(tp=lambda weather: weather.tp * 0)), "may be a running total"),
        (study("nowhere/*.nc"), "no file of weather matches"),
        (study([]), "one or more NetCDF files"),
    ],
)
def test_bad_input(bad, message):
    with pytest.raises(InputError, match=message):
        run(bad)


HELD_OPEN = """
import sys, xarray, cafetal
from tests.studies.regions import run, study

with xarray.open_dataset(sys.argv[1]) as held:
    for _ in range(3):
        result = run(study(sys.argv[1]))
        xarray.load_dataset(sys.argv[2]).close()
    assert result["fallen_final"].equals(run(study(held))["fallen_final"])
    assert result["farm"].values.tolist() == list("ABCD")
    assert xarray.load_dataset(sys.argv[1])["expver"][0] == "0001"
"""


def test_a_file_with_strings_that_the_user_holds_open(tmp_path):
    """In a process of its own, since the fault is a crash."""
    weather = grid().assign_coords(expver=("time", ["0001"] * 30), farm=("lat", list("ABCD")))
    paths = saved(weather, tmp_path / "era5.nc"), saved(grid(), tmp_path / "other.nc")
    subprocess.run([sys.executable, "-c", HELD_OPEN, *paths], check=True, cwd=Path(__file__).parents[2])
