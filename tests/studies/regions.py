"""Synthetic weather of many places, and a small model that is driven by it."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

import cafetal

#: Heat and rain, summed. Both have closed forms in the daily weather.
SUMS = {
    "name": "sums",
    "inputs": {"heat": "degree_days", "water": "rain"},
    "states": {"warmth": {"initial": 0, "rate": "heat"}, "fallen": {"initial": 0, "rate": "water"}},
    "output": {"summaries": ["warmth_final", "fallen_final"], "trajectories": ["warmth"]},
    "time": {"save_every": 5},
}
CORNERS = [{"lat": 0, "lon": 0}, {"lat": 2, "lon": 3}, {"lat": -1, "lon": -1}]


def grid(rows=4, columns=5, days=30, seed=0, first="2021-01-01"):
    """As a reanalysis has it: kelvins, falling latitudes, and longitudes beyond 180."""
    random, shape = np.random.default_rng(seed), (days, rows, columns)
    low = 273.15 + random.uniform(5, 20, shape)
    dims = ("time", "lat", "lon")
    variables = {
        "tasmin": (dims, low.astype(np.float32), {"units": "K"}),
        "tasmax": (dims, (low + random.uniform(2, 12, shape)).astype(np.float32), {"units": "K"}),
        "pr": (dims, (random.exponential(4, shape) / 86400).astype(np.float32), {"units": "kg m-2 s-1"}),
    }
    north = {"units": "degrees_north", "standard_name": "latitude", "axis": "Y", "bounds": "lat_bnds"}
    coords = {
        "time": pd.date_range(first, periods=days),
        "lat": ("lat", 6 - 0.1 * np.arange(rows), north),
        "lon": ("lon", 284 + 0.1 * np.arange(columns), {"units": "degrees_east", "comment": "synthetic"}),
    }
    return xr.Dataset(variables, coords)


def study(weather, end=20, **keys):
    return {"model": SUMS, "weather": weather, "seed": 1, "time": {"end": end}, **keys}


def run(*arguments, **options):
    """Without the warning that places with no weather bring."""
    with warnings.catch_warnings(action="ignore", category=cafetal.ResultWarning):
        return cafetal.run(*arguments, **options)


def assert_each_place_runs_alone(result, make_study, weather, places):
    """To the bit. `places` are the indices of some, by dimension."""
    for place in places:
        alone = run(make_study(weather.isel(place)))
        assert not alone["status"].any()
        for name in alone.data_vars:
            np.testing.assert_array_equal(result[name].isel(place, missing_dims="ignore"), alone[name], name)


def saved(weather, path, **encoding):
    weather.to_netcdf(path, encoding=dict.fromkeys(weather.data_vars, encoding))
    return str(path)


def station_table():
    cells = grid().isel(lat=0, lon=slice(3)).astype(float)
    weather = xr.Dataset(
        {"tmin": cells.tasmin - 273.15, "tmax": cells.tasmax - 273.15, "rain": cells.pr * 86400}
    )
    table = weather.round(1).to_dataframe().reset_index().rename(columns={"time": "date"})
    table.insert(0, "Estación", np.tile(["Naranjal", "El Rosario", "=Alto"], 30))
    return table.drop([2, 5])  # so the last station starts two days late


def projected():
    weather = grid().rename(lat="y", lon="x")
    lat, lon = (
        each.assign_attrs(units=f"degrees_{way}")
        for each, way in zip(xr.broadcast(weather.y.drop_attrs(), weather.x), ("north", "east"), strict=True)
    )
    axes = {
        dim: (
            dim,
            1000.0 * np.arange(weather.sizes[dim]),
            {"units": "m", "standard_name": f"projection_{dim}_coordinate", "axis": dim.upper()},
        )
        for dim in "yx"
    }
    crs = {
        "grid_mapping_name": "lambert_azimuthal_equal_area",
        "longitude_of_projection_origin": -76.0,
        "latitude_of_projection_origin": 6.0,
        "false_easting": 0.0,
        "false_northing": 0.0,
    }
    weather = weather.assign({name: each.assign_attrs(grid_mapping="crs") for name, each in weather.items()})
    return weather.assign_coords(lat=lat.variable, lon=lon.variable, **axes).assign(crs=((), 0, crs))
