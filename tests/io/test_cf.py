"""NetCDF variables are read by their metadata: what they are, their valid values and their units."""

import cf_units
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from cafetal import read_weather
from cafetal.errors import InputError
from tests.studies.regions import grid, projected, run, saved, study

DAYS = {"time": pd.date_range("2020-01-01", periods=3)}
AIR = {"standard_name": "air_temperature"}


def daily(name, values=(20.0, 21, 22), **attrs):
    return xr.Dataset({name: ("time", list(values), attrs)}, DAYS)


@pytest.mark.parametrize(
    ("name", "attrs", "expected"),
    [
        ("air_temperature", AIR | {"cell_methods": "time: maximum"}, "tmax"),
        (
            "v1",
            AIR | {"cell_methods": "area: mean time: minimum (interval: 1 hour comment: time: x)"},
            "tmin",
        ),
        ("tmean", {"cell_methods": "lat: time: max"}, "tmax"),
        ("tas", {"cell_methods": "time: minimum within days time: mean over days"}, "tmin"),
        ("tas", {"cell_methods": "area: maximum time: mean"}, "tmean"),
        ("tasmax", AIR, "tmax"),
        ("tasmax", AIR | {"cell_methods": "time: mean", "long_name": "Maximum air temperature"}, "tmax"),
        ("tmax", AIR | {"cell_methods": "time: mean"}, "tmean"),
        ("tmin", {"standard_name": "precipitation_amount"}, "rain"),
        ("t2m", {"standard_name": "unknown"}, "tmean"),
        ("v2", {"standard_name": "air_temperature_max"}, "tmax"),
        ("precip", {"standard_name": "convective precipitation rate"}, "rain"),  # as CHIRPS has it
        ("v3", {"standard_name": "relative_humidity"}, "humidity"),
    ],
)
def test_metadata_outranks_a_name(name, attrs, expected):
    assert list(read_weather(daily(name, **attrs))) == [expected]


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("temp", {"standard_name": "soil_temperature"}),
        ("temp", {"standard_name": "air_potential_temperature"}),
        ("tas", {"standard_name": "air_temperature standard_error"}),
        ("tas", AIR | {"cell_methods": "time: range"}),
        ("pr", {"standard_name": "convective_precipitation_flux"}),
        ("pr", {"cell_methods": "time: maximum"}),
    ],
)
def test_look_alikes_are_passed_over_unless_named(name, attrs):
    weather = daily(name, **attrs).merge(daily("rh"))
    assert list(read := read_weather(weather)) == ["humidity"]
    assert f'Not read: "{name}"' in read.report
    assert_array_equal(read_weather(weather, columns={"tmean": name}).tmean, [20, 21, 22])


def test_files_that_use_one_name_for_both_extremes(tmp_path):
    weather = grid()
    for name, method in (("tasmin", "minimum"), ("tasmax", "maximum")):
        variable = weather[name].assign_attrs(cell_methods=f"time: {method}")
        saved(xr.Dataset({"t2m": variable}), tmp_path / f"{name}.nc")
    saved(weather[["pr"]], tmp_path / "pr.nc")
    assert_array_equal(run(study(str(tmp_path / "*.nc")))["warmth"], run(study(weather))["warmth"])


PACKED = {"scale_factor": 0.01, "add_offset": 10.0}


@pytest.mark.parametrize(
    ("dtype", "stored", "attrs"),
    [
        ("i2", [1000, 4001, 4000], PACKED | {"valid_range": np.int16([-5000, 4000])}),
        ("i2", [1000, 4001, 4000], PACKED | {"valid_range": np.float32([-40, 50])}),
        ("i2", [1000, 4001, 4000], PACKED | {"valid_max": np.int16(4000)}),
        ("i2", [-2000, -5001, -5000], {"scale_factor": -0.01, "valid_min": np.int16(-5000)}),
        ("i2", [1000, -32767, 4000], PACKED),
        ("i1", [80, -55, -56], {"scale_factor": 0.25, "_Unsigned": "true", "valid_range": np.int8([0, -56])}),
        ("f4", [20, 19.5, 50], {"valid_min": np.float32(20)}),
        ("f4", [20, netCDF4.default_fillvals["f4"], 50], {}),
        ("f4", [20, -99.9, 50], {}),
        ("i4", [20, netCDF4.default_fillvals["i4"], 50], {}),
    ],
)
def test_invalid_values_are_gaps(tmp_path, dtype, stored, attrs):
    with netCDF4.Dataset(path := tmp_path / "tas.nc", "w") as file:
        file.createDimension("time", 3)
        file.createVariable("time", "f8", "time").units = "days since 2020-01-01"
        file["time"][:] = range(3)
        variable = file.createVariable("tas", dtype, "time")
        variable[:] = stored
        variable.setncatts(attrs | {"units": "degC"})
    for given in (path, xr.load_dataset(path), xr.load_dataset(path, mask_and_scale=False)):
        assert_allclose(read_weather(given).tmean, [20, np.nan, 50])


def test_invalid_values_and_the_users_codes_are_gaps_in_a_grid(tmp_path):
    weather = grid()
    weather["tasmax"].attrs["valid_max"] = 320.0
    weather["tasmax"][3, 1, 1], weather["tasmin"][4, 2, 2] = 321, 222
    result = run(study({"path": saved(weather, tmp_path / "grid.nc"), "missing": [222]}))
    assert np.argwhere(result["status"].values).tolist() == [[1, 1], [2, 2]]
    assert '"tasmax" is valid from -inf to 320' in result.weather_report


@pytest.mark.parametrize(
    ("unit", "ours"),
    [
        *((each, "kg m-2") for each in ("kg.m-2", "kg m**-2", "kg/m^2", "g cm-2", "kilogram meter-2")),
        *((each, "mm") for each in ("millimeters", "1e-3 m", "0.5 mm", "L/m2", "inches")),
        *(
            (each, "kg m-2 day-1")
            for each in ("kg.m-2.s-1", "kg/m2/s", "kg/(m2 s)", "kg*m^-2*s^-1", "kg m-2 d-1", "kg·m-2·h-1")
        ),
        *((each, "mm/day") for each in ("m s-1", "mm per day", "mm/(3 hr)", "mm.min-1", "cm/hours")),
    ],
)
def test_rain_is_converted_as_udunits_converts_it(unit, ours):
    written = cf_units.Unit(ours).convert(np.array([0, 12.5, 3]), cf_units.Unit(unit))
    assert_allclose(read_weather(daily("pr", written, units=unit)).rain, [0, 12.5, 3], rtol=1e-9)


@pytest.mark.parametrize("unit", ["degK", "degrees_K", "kelvins", "degree_Celsius", "degsC", "℃", "deg_F"])
def test_temperature_is_converted_as_udunits_converts_it(unit):
    written = cf_units.Unit("degC").convert(np.array([20.0, 21, 22]), cf_units.Unit(unit))
    assert_allclose(read_weather(daily("tas", written, units=unit)).tmean, [20, 21, 22])


@pytest.mark.parametrize("unit", ["kg", "kg m-3", "mm s-2", "mm/3hr", "mm/month", "W m-2", "mm/0", "0 mm"])
def test_what_is_no_unit_of_rain_is_refused(unit):
    with pytest.raises(InputError, match="not a known unit of rain"):
        read_weather(daily("pr", units=unit))


@pytest.mark.parametrize("mapping", ["crs", "crs: x y", "wgs: lat lon crs: x y"])
@pytest.mark.parametrize("one_element", [False, True])
def test_the_projection_reaches_the_result(mapping, one_element):
    weather = projected().assign(wgs=((), 0, {"grid_mapping_name": "latitude_longitude"}))
    if one_element:
        weather = weather.drop_vars("crs").assign_coords(crs=("crs", [0], weather["crs"].attrs))
    for name in ("tasmin", "tasmax", "pr"):
        weather[name].attrs["grid_mapping"] = mapping
    result = run(study(weather))
    assert result[result["warmth_final"].grid_mapping].grid_mapping_name == "lambert_azimuthal_equal_area"


@pytest.mark.parametrize(
    ("start", "message"), [(b"GRIB\0\0\0\2", "GRIB file.*grib_to_netcdf"), (b"\x1f\x8b\x08\0", "gunzip")]
)
def test_formats_that_need_converting_say_how(tmp_path, start, message):
    (path := tmp_path / "download").write_bytes(start + bytes(100))
    for attempt in (lambda: read_weather(path), lambda: run(study(str(tmp_path / "down*")))):
        with pytest.raises(InputError, match=message):
            attempt()
