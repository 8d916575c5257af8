"""A table of weather stations."""

import numpy as np
import pytest
import xarray as xr

import cafetal
from cafetal.errors import InputError
from tests.helpers import assert_same_values
from tests.studies.regions import grid, run, station_table, study


def test_a_table_of_stations(tmp_path, any_size):
    table, time = station_table(), {"start": ["2021-01-01", "2021-01-03"], "end": 20}
    table.to_csv(tmp_path / "stations.csv", index=False)
    result = run(study(str(tmp_path / "stations.csv"), time=time), tmp_path / "out.nc")
    assert result["station"].values.tolist() == ["Naranjal", "El Rosario", "=Alto"]
    assert result["warmth_final"].coords["lon"].values.tolist() == [284, 284.1, 284.2]
    assert np.argwhere(result["status"].values).tolist() == [[2, 0]]
    assert "gaps at =Alto" in result.weather_report
    alone = run(study(table[table["Estación"] == "El Rosario"], time=time))
    np.testing.assert_array_equal(result["warmth"].sel(station="El Rosario"), alone["warmth"])
    named = {"path": table.rename(columns={"Estación": "where"}), "columns": {"station": "where"}}
    assert_same_values(run(study(named, time=time)), result)


def test_a_station_that_only_changed_its_name_is_one_place():
    table = station_table().query("lon == 284").assign(**{"Estación": ["old"] * 10 + ["new"] * 20})
    assert run(study(table))["status"].dims == ()


def test_a_station_s_fault_is_named():
    table = station_table()
    table.loc[4, "tmin"] = 55
    with pytest.raises(InputError, match="El Rosario: the minimum"):
        run(study(table))


def test_the_report_names_positions_unread_columns_and_the_dates_of_gaps():
    table = station_table()
    table = table.assign(**{"Altura (m)": (table.lon - 283).round(1) * 1000, "Altura planta": table.lon})
    result = run(study(table))
    assert result["elevation"].values.tolist() == [1000, 1100, 1200]
    assert 'elevation: "Altura (m)"' in result.weather_report
    assert 'Not read: "Altura planta".' in result.weather_report
    assert "gaps at =Alto (2021-01-01 to 2021-01-02)" in result.weather_report


def test_one_station_spelt_two_ways_is_refused():
    table = station_table()
    table.loc[[1, 4], "Estación"] = ["El Rosario ", "el  rosário"]
    with pytest.raises(InputError, match=r'"El Rosario" \(line 2\) and "el  rosário" \(line 4\) differ only'):
        run(study(table))
    result = run(study(station_table().replace("El Rosario", "NARANJAL")))
    assert result.sizes["station"] == 3 and "taken as two stations" in result.weather_report


def test_weather_given_as_the_study_is_told_where_it_goes(tmp_path):
    station_table().to_csv(tmp_path / "station.csv")
    with pytest.raises(InputError, match='a table, not a study.*weather = "station.csv"'):
        cafetal.run(tmp_path / "station.csv")


def test_rows_of_latitude_and_longitude_are_a_grid(any_size):
    cells = grid(2, 3).astype(float)
    weather = xr.Dataset(
        {"tmin": cells.tasmin - 273.15, "tmax": cells.tasmax - 273.15, "rain": cells.pr * 86400}
    )
    weather = weather.drop_attrs().sortby("lat")
    table = weather.to_dataframe().reset_index().query("lat < 6 or lon > 284").sample(frac=1, random_state=0)
    result, expected = run(study(table)), run(study(weather))
    assert np.argwhere(result["status"].values).tolist() == [[1, 0]]
    xr.testing.assert_equal(result["warmth"], expected["warmth"].where(result["status"] == 0))


def test_scattered_positions_are_stations():
    table = station_table()
    table["lat"] = (table.lon - 280).round(1)
    result = run(study(table.drop(columns="Estación")))
    assert result["station"].values.tolist() == ["4, 284", "4.1, 284.1", "4.2, 284.2"]
    np.testing.assert_array_equal(result["warmth"], run(study(table))["warmth"])
    table.loc[3, "lat"] = np.nan
    with pytest.raises(InputError, match='"lat" is empty on lines 3'):
        run(study(table.drop(columns="Estación")))


def test_the_reader_of_one_place_says_that_there_are_more():
    with pytest.raises(InputError, match='3 stations in "Estación".*Keep the rows of one.*a study'):
        cafetal.read_weather(station_table())
    with pytest.raises(InputError, match="3 places, by latitude and longitude"):
        cafetal.read_weather(station_table().drop(columns="Estación"))
