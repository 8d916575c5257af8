"""Weather in a file a day and in GeoTIFF, and maps that are written as GeoTIFF."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from cafetal.api.planning import make_plan
from cafetal.api.sources import find_study
from cafetal.cli.browsing import show
from cafetal.errors import InputError
from cafetal.io.weather.dated_names import split_date
from tests.studies.regions import grid, projected, run, saved, station_table, study

CORNER = rasterio.Affine(0.05, 0, -76, 0, -0.05, 5)
RAIN = {
    "inputs": {"water": "rain"},
    "states": {"fallen": {"initial": 0, "rate": "water"}},
    "output": {"summaries": ["fallen_final"]},
}
DATES = pd.date_range("2021-06-01", periods=3)
MAPS = np.arange(3 * 4 * 5, dtype=np.float32).reshape(3, 4, 5)


def rain_study(weather):
    return study(str(weather) if not isinstance(weather, dict) else weather, 3, model=RAIN)


def write_tiff(path, bands, crs="EPSG:4326", transform=CORNER, nodata=None, **properties):
    count, height, width = bands.shape
    with rasterio.open(path, "w", "GTiff", width, height, count, crs, transform, bands.dtype, nodata) as file:
        file.write(bands)
        for key, value in properties.items():
            setattr(file, key, value)


@pytest.mark.parametrize(
    ("name", "date", "rest"),
    [
        ("chirps-v2.0.2021.06.01", "2021-06-01", "chirps-v2.0"),
        ("rain_20210601_v1.1", "2021-06-01", "rain_v1.1"),
        ("2021-06-01 tmax", "2021-06-01", "tmax"),
        ("A2021152", "2021-06-01", "A"),
        ("day.20210601-20210601", "2021-06-01", "day"),
        *((name, None, name) for name in ("chirps.2021.06.1", "x.2021.06", "20210601-20210630", "20210631")),
    ],
)
def test_dates_in_names(name, date, rest):
    assert split_date(name) == (date and np.datetime64(date), rest)


@pytest.mark.parametrize("has_own_date", [False, True])
def test_a_netcdf_file_a_day(tmp_path, any_size, has_own_date):
    for date, values in zip(DATES, MAPS, strict=True):
        day = xr.Dataset({"precipitation": (("lat", "lon"), values)}, {"time": date} if has_own_date else {})
        saved(day, tmp_path / f"rain_{date + pd.Timedelta(days=9 * has_own_date):%Y%m%d}.nc")
    result = run(rain_study(tmp_path / "*.nc"))
    assert_allclose(result["fallen_final"], MAPS.sum(axis=0))
    assert "2021-06-01 to 2021-06-03" in result.weather_report


def test_a_name_does_not_date_a_file_of_many_times(tmp_path):
    with pytest.raises(InputError, match="no time axis with dates"):
        run(study(saved(grid().drop_vars("time"), tmp_path / "era5_20210601.nc")))
    with pytest.raises(InputError, match="one date in its name"):
        run(study(saved(grid().isel(time=0, drop=True), tmp_path / "june.nc")))


def test_a_geotiff_a_day(tmp_path, any_size):
    maps = MAPS.copy()
    maps[:, 0, 0] = -9999  # as CHIRPS marks the sea, without declaring it
    for date, values in zip(DATES, maps, strict=True):
        write_tiff(tmp_path / f"chirps-v2.0.{date:%Y.%m.%d}.tif", values[None])
    run(rain_study(tmp_path / "*.tif"), tmp_path / "out.nc").close()
    show(tmp_path / "out.nc", geotiff=tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.transform.almost_equals(CORNER, 1e-9) and file.crs == "EPSG:4326"
        assert_allclose(file.read(1), np.where(maps[0] < 0, np.nan, maps.sum(axis=0)))
    again = run(rain_study(tmp_path / "*.tif"))  # which the map now matches too
    assert_allclose([again["lat"][0], again["lon"][1]], [4.975, -75.925])


def test_packed_bands_with_dates_on_a_projection(tmp_path, large):
    stored, transform = (MAPS[::-1] * 10 - 20).astype(np.int16), rasterio.Affine(1e3, 0, 4e5, 0, -1e3, 6e5)
    about = {"scales": [0.01] * 3, "offsets": [0.2] * 3, "units": ["cm"] * 3}
    descriptions = [f"{date:%Y%m%d}_precipitation" for date in DATES[::-1]]
    write_tiff(tmp_path / "a.tif", stored, "EPSG:32618", transform, 0, descriptions=descriptions, **about)
    expected = np.where(MAPS[0] == 2, np.nan, MAPS.sum(axis=0))
    run(rain_study(tmp_path / "a.tif"), tmp_path / "out.nc").close()
    show(tmp_path / "out.nc", geotiff=tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.transform, file.crs) == (transform, "EPSG:32618")
        assert_allclose(file.read(1), expected)
    sent = pickle.loads(pickle.dumps(make_plan(find_study(rain_study(tmp_path / "a.tif"))).data.large_record))
    assert_allclose(sent.read(np.array([7]), ["rain"], range(3), range(3))["rain"], [MAPS[:, 1, 2]])


def test_bands_that_are_variables(tmp_path):
    for date, values in zip(DATES, MAPS, strict=True):
        bands = np.array([values * 0 + 10, values * 0 + 20, values])
        write_tiff(tmp_path / f"{date:%Y-%m-%d}.tif", bands, descriptions=["tmin", "tmax", "b3"])
    result = run(study({"path": str(tmp_path / "*.tif"), "columns": {"rain": "b3"}}, 3))
    assert_allclose(result["warmth_final"], 15)
    assert_allclose(result["fallen_final"], MAPS.sum(axis=0))


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("rain.tif", {}, "band 1 has no date"),
        ("rain_20210601.tif", {}, "bands 1 and 2 cannot be told apart"),
        (
            "rain.tif",
            {"descriptions": ["20210601_tmin", "20210602_tmax", "20210601_rain"]},
            "different dates",
        ),
        ("rain.tif", {"crs": None}, "no coordinate system"),
        ("rain.tif", {"transform": rasterio.Affine(1, 0.1, 0, 0.1, -1, 5)}, "rotated"),
    ],
)
def test_bad_geotiffs(tmp_path, name, keys, message):
    write_tiff(tmp_path / name, MAPS, **keys)
    with pytest.raises(InputError, match=message):
        run(rain_study(tmp_path / name))


def test_without_rasterio_the_message_names_it(tmp_path):
    write_tiff(tmp_path / "rain.tif", MAPS)
    code = "import sys, cafetal; sys.modules['rasterio'] = None; cafetal.read_weather(sys.argv[1])"
    done = subprocess.run([sys.executable, "-c", code, tmp_path / "rain.tif"], capture_output=True, text=True)
    assert "InputError" in done.stderr and "pip install rasterio" in done.stderr


def test_a_map_has_a_band_for_each_scenario_with_north_up(tmp_path):
    parameters = {"temperature_offset": [0, 2.5], "base_temperature": {"uniform": [8, 12]}}
    output = {"summaries": ["warmth_final"], "statistics": {"hot": "warmth_final > 130"}}
    weather = grid().sortby("lat").transpose("lon", ...)
    result = run(study(weather, parameters=parameters, members=3, output=output), tmp_path / "out.nc")
    show(tmp_path / "out.nc", geotiff=tmp_path / "map.tif")
    warm = result.sel(temperature_offset=2.5).sortby("lat", ascending=False).transpose("lat", "lon", ...)
    with rasterio.open(tmp_path / "map.tif") as file:
        assert_allclose(file.bounds, [-76.05, 5.65, -75.55, 6.05])
        bands = dict(zip(file.descriptions, file.read(), strict=True))
    assert_array_equal(
        bands["warmth_final median temperature_offset=2.5"], warm.warmth_final.median("member")
    )
    assert_array_equal(bands["hot_mean temperature_offset=2.5"], warm["hot_mean"])
    with pytest.raises(InputError, match="exists"):
        show(tmp_path / "out.nc", geotiff=tmp_path / "map.tif")


def test_a_projection_that_only_has_cf_parameters(tmp_path):
    run(study(projected()), tmp_path / "out.nc").close()
    show(tmp_path / "out.nc", geotiff=tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert {"proj": "laea", "lat_0": 6, "lon_0": -76}.items() <= file.crs.to_dict().items()
        assert tuple(file.bounds) == (-500, -500, 4500, 3500)


@pytest.mark.parametrize(
    ("weather", "message"),
    [
        (station_table(), "needs a study over a grid.*--csv"),
        (grid().isel(lon=[0, 1, 3]), '"lon" is unevenly spaced'),
        (grid().isel(lon=[0], lat=[0, 1]).drop_vars("lon"), "needs a study over a grid"),
        (projected().drop_vars("crs"), 'coordinate system of "x" is not known'),
    ],
)
def test_what_is_no_raster_is_refused(tmp_path, weather, message):
    run(study(weather), tmp_path / "out.nc").close()
    with pytest.raises(InputError, match=message):
        show(tmp_path / "out.nc", geotiff=tmp_path / "map.tif")
    assert not list(tmp_path.glob("map*"))
