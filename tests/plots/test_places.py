"""Maps over the places of the weather."""

import io
import itertools

import numpy as np
import pytest
import xarray as xr

import cafetal
from cafetal.errors import InputError
from tests.helpers import heading
from tests.studies.regions import grid, run, study

WARMER = {"temperature_offset": [0, 2]}
OUTPUT = {"summaries": ["warmth_final", "warmth_tmax"], "trajectories": ["warmth"]}


def drawn(result, *arguments, **options):
    figure = cafetal.plot(result, *arguments, **options)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def panels(figure):
    return [each for each in figure.axes if each.get_label() != "<colorbar>" and each.axison]


def mapped(weather, **keys):
    return run(study(weather, **{"parameters": WARMER, "output": OUTPUT} | keys))


def stations(positions=True):
    weather = grid().isel(lat=0, lon=slice(3)).swap_dims(lon="station")
    weather = weather.assign_coords(station=["Alto", "$Bajo$", "Río"], lat=("station", [5.0, 5.2, 4.9]))
    return weather if positions else weather.drop_vars(["lat", "lon"])


def test_a_panel_for_each_scenario_on_one_scale():
    weather = grid()
    weather["tasmin"][:, 0, 1] = np.nan
    result = mapped(weather)
    figure = drawn(result)
    today, warmer, *_ = panels(figure)
    assert [each.get_title() for each in (today, warmer)] == [f"Warming = {x} °C" for x in (0, 2)]
    heat = result["warmth_final"]
    for panel, offset in ((today, 0), (warmer, 2)):
        (mesh,) = panel.collections
        assert mesh.get_clim() == (heat.min(), heat.max())
        np.testing.assert_array_equal(
            mesh.get_array().filled(np.nan), heat.sel(temperature_offset=offset)[::-1]
        )
    assert today.get_xticklabels()[1].get_text().endswith("°W")
    bars = [each for each in figure.axes if each not in panels(figure)]
    assert "Date" in bars[1].get_ylabel() and "Date" in type(bars[1].yaxis.get_major_formatter()).__name__
    assert "grey" in heading(figure)


def test_a_region_across_the_seam_is_drawn_whole():
    result = mapped(grid().assign_coords(lon=[0, 1, 2, 358, 359]).transpose("lon", ...))
    (panel,) = panels(drawn(result, show="warmth_final", at={"temperature_offset": 2}))
    assert panel.get_xlim() == (-2.5, 2.5)
    expected = result["warmth_final"].sel(temperature_offset=2, lon=[358, 359, 0, 1, 2]).T[::-1]
    np.testing.assert_array_equal(panel.collections[0].get_array(), expected)


@pytest.mark.slow
def test_many_scenarios_and_draws():
    parameters = {"temperature_offset": [0, 1, 2], "upper_temperature": [30, 31, 32, 33, 34]}
    parameters["base_temperature"] = {"uniform": [8, 12]}
    time = {"start": ["2021-01-01", "2021-01-05"], "end": 20}
    figure = drawn(mapped(grid(2, 2), parameters=parameters, members=3, time=time))
    assert len(panels(figure)) == 6
    assert panels(figure)[-1].get_title().replace("\n", " ") == "Start date = 2021-01-05, warming = 2 °C"
    assert "nothing is gained = 32 °c" in heading(figure) and "median" in heading(figure)


def test_stations_with_and_without_positions():
    result = mapped(stations())
    panel = panels(drawn(result))[0]
    np.testing.assert_allclose(panel.collections[0].get_offsets()[:, 1], [5.0, 5.2, 4.9])
    assert [each.get_text() for each in panel.texts] == ["Alto", r"\$Bajo\$", "Río", "(a)"]
    result = mapped(stations(positions=False))
    first, second = panels(drawn(result, show="warmth_final"))
    np.testing.assert_array_equal(second.lines[0].get_xdata(), result["warmth_final"][:, 1])
    low, high = first.get_xlim()
    assert (low, high) == second.get_xlim()
    assert low < result["warmth_final"].min() and result["warmth_final"].max() < high
    *_, bar = drawn(mapped(stations()), show="warmth_tmax_date").axes
    assert np.ptp(bar.get_ylim()) < 10  # all peak on the last day


@pytest.mark.parametrize("weather", [grid, stations])
@pytest.mark.slow
def test_other_pictures_still_serve(weather):
    result = mapped(weather())
    place = {"station": "Alto"} if "station" in result.dims else {"lat": 5.9, "lon": 284.1}
    assert len(panels(drawn(result, show="warmth", at=place))[0].lines) == 2
    assert panels(drawn(result, show="warmth_final", against="temperature_offset"))[0].lines
    assert panels(drawn(result, "histogram"))
    if "station" in result.dims:
        with pytest.raises(InputError, match="has names, not numbers"):
            drawn(result, "against", against="station")


def test_statistics_of_members_that_were_not_kept():
    output = {"statistics": {"hot": "warmth_final > 130"}, "keep_members": False}
    parameters = WARMER | {"base_temperature": {"uniform": [8, 12]}}
    result = mapped(grid(), members=8, parameters=parameters, output=output)
    _, warmer = panels(drawn(result))
    np.testing.assert_array_equal(warmer.collections[0].get_array(), result["hot_mean"][::-1, :, 1])


def test_a_curved_grid():
    weather = grid().rename(lat="j", lon="i")
    lat, lon = xr.broadcast(weather.j.drop_attrs(), weather.i.drop_attrs())
    weather = weather.drop_vars(["j", "i"]).assign_coords(lat=(lat + lon - 284).variable, lon=lon.variable)
    assert panels(drawn(mapped(weather)))[0].collections[0].get_array().shape == (4, 5)


def test_stations_are_lines_along_an_axis_and_dots_along_their_elevation():
    result = mapped(stations().assign_coords(elevation=("station", [1500, 1200, 1500])))
    (panel,) = panels(drawn(result, show="warmth_final", against="temperature_offset"))
    np.testing.assert_array_equal([each.get_ydata() for each in panel.lines], result["warmth_final"])
    assert panel.lines[2].get_label() == "station = Río"
    (panel,) = panels(drawn(result, show="warmth_final", against="elevation"))
    assert panel.lines[1].get_xdata().tolist() == [1500, 1200, 1500]
    np.testing.assert_array_equal([each.get_ydata() for each in panel.lines], result["warmth_final"].T)


def test_stations_clear_the_edges_and_longitudes_each_other():
    result = mapped(stations().assign_coords(lon=("station", [-75.61, -75.66, -75.74])))
    figure = drawn(result.assign_coords(lat=("station", [4.97, 5.01, 4.95])))
    figure.canvas.draw()
    panel = panels(figure)[0]
    dots = panel.transData.transform(panel.collections[0].get_offsets())
    assert all(panel.bbox.padded(-20).contains(*dot) for dot in dots)
    labels = [each.get_window_extent() for each in panel.get_xticklabels()]
    assert len(labels) > 1 and not any(a.overlaps(b) for a, b in itertools.pairwise(labels))


def test_the_stages_of_a_few_stations_are_a_calendar_and_no_panel_is_empty():
    time = {"start": ["2021-01-01", "2021-01-03"], "end": 20}
    parameters = {"cohort": 0, "flowers": 100, "DEL_fruit1": 60}
    result = run(study(stations(), model="phenology", time=time, parameters=parameters))
    (panel,) = panels(figure := drawn(result))
    assert panel.get_yticklabels()[0].get_text() == "Alto, start date = 2021-01-01"
    assert "nothing leaves flower buds" in heading(figure)
    assert "stage 1 fruit" in " ".join(drawn(result, "map").axes[-1].get_ylabel().split())


@pytest.mark.parametrize(("stored", "asked"), [(0, -75.8), (-360, 284.2)])
def test_a_longitude_is_found_on_either_scale(stored, asked):
    weather = grid()
    result = mapped(weather.assign_coords(lon=weather.lon + stored), parameters={})
    (line,) = panels(drawn(result, show="warmth", at={"lat": 6, "lon": asked}))[0].lines
    np.testing.assert_array_equal(line.get_ydata(), result["warmth"][0, 2])
