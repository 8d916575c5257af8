"""What a reader sees in a picture of their own model: words, colours, marks, and text that fits.

The model and the weather are synthetic.
"""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_hex

import cafetal
from cafetal.api import catalogue
from cafetal.models.declaration import Model
from cafetal.plots import style, words
from cafetal.plots.finishing import panels_of
from tests.helpers import heading

LONG = "moths that were caught in the traps along the northern edge of the plantation, and counted"
MOTHS = {
    "parameters": {
        "r": {"default": 0.1, "units": "day-1", "doc": "growth rate"},
        "warm": {"default": 0, "units": "K", "doc": "warming: added to each day"},
    },
    "states": {
        "A": {"initial": 10, "rate": "(r - 2 * r * r - 0.001 * (warm - 2) ** 2) * A", "doc": "adult moths"},
        "B": {"initial": 5, "rate": "0.01 * A", "doc": LONG},
        "egg_masses": {"initial": 5, "rate": "0.02 * A"},
    },
    "time": {"end": 10},
}
OUTPUT = {
    "summaries": ["A_max", "B_final", "A_time_reached"],
    "thresholds": {"A": 11},
    "trajectories": ["A", "B", "egg_masses"],
    "statistics": {"many": "A_max >= 20", "plague": {"value": "A_max > 30", "doc": "a plague"}},
}
RATES = np.linspace(0.1, 0.5, 9).tolist()


@functools.cache
def moths():
    parameters = {"r": RATES, "warm": [0, 1, 2, 3, 4.5]}
    return cafetal.run({"model": MOTHS, "parameters": parameters, "output": OUTPUT})


def said(text):
    return " ".join(text.split())


def legend(figure):
    return [said(text.get_text()) for each in figure.legends for text in each.get_texts()]


def colours(panel):
    curves = (line for line in panel.lines if not line.get_label().startswith("threshold"))
    return [to_hex(line.get_color()) for line in curves if line.get_linestyle() != "None"]


def test_labels_are_the_models_words_with_units():
    figure = cafetal.plot(moths(), show=["A_max", "A_time_reached"], against="r")
    assert figure.axes[0].get_xlabel() == "Growth rate (per day)"
    assert [said(panel.get_ylabel()) for panel in figure.axes] == [
        "Peak adult moths",
        "Time of adult moths first reaching 11 (days)",
    ]
    assert legend(figure)[:2] == ["0 °C", "1 °C"] and figure.legends[0].get_title().get_text() == "Warming"
    assert [panel.texts[0].get_text() for panel in figure.axes] == ["(a)", "(b)"]
    assert moths()["A_max"].long_name == "highest A"  # the result itself is left alone


def test_a_probability_is_said_in_words():
    figure = cafetal.plot(moths(), show=["many", "plague"])
    labels = [said(panel.get_xlabel()) for panel in figure.axes]
    assert labels == ["Probability that peak adult moths ≥ 20", "Probability of a plague"]


@pytest.mark.parametrize(
    ("value", "attrs", "expected"),
    [
        (1, {"long_name": "lag", "units": "day"}, "lag = 1 day"),
        (293, {"long_name": "heat", "units": "K"}, "heat = 293 K"),
        (1, {"long_name": "sow 0: early, 1: late"}, "sow late"),
        (2, {"long_name": "egg_deaths", "units": "week-1"}, "egg deaths = 2 per week"),
    ],
)
def test_a_setting_is_said_with_its_units(value, attrs, expected):
    assert words.setting(xr.DataArray(value, name="egg_deaths", attrs=attrs)) == expected


def test_a_quantity_keeps_its_colour_and_scenarios_have_others():
    point = {"r": 0.2, "warm": 0}
    together = colours(cafetal.plot(moths(), "curves", at=point).axes[0])
    assert len(set(together)) == 3
    assert colours(cafetal.plot(moths(), show="B", at=point).axes[0]) == together[1:2]
    assert colours(cafetal.plot(moths(), show="B_final", at={"warm": 0}).axes[0]) == together[1:2]
    scenarios = colours(cafetal.plot(moths(), show="A", at={"r": 0.2}).axes[0])
    assert len(set(scenarios) - {each.lower() for each in style.COLOURS}) == 5


def test_many_curves_take_their_colours_from_the_short_axis():
    figure = cafetal.plot(moths(), show="A")
    assert legend(figure)[:-1] == [f"{each} °C" for each in (0, 1, 2, 3, 4.5)]
    pairs = {(line.get_label(), line.get_color()) for line in figure.axes[0].lines[:-1]}  # less the threshold
    assert len(pairs) == len({colour for _, colour in pairs}) == 5
    assert "differ in growth rate" in heading(figure)


def test_optima_are_marked_where_the_growth_is_fastest():
    def marks(**options):
        panel = cafetal.plot(moths(), show="A_max", **options).axes[0]
        return {line.get_label(): line.get_xydata()[0] for line in panel.lines if line.get_marker() in "v^"}

    assert marks()["highest"] == pytest.approx([0.25, 2])
    assert "lowest" not in marks()  # the moths never rise at any warming if r is 0.5
    assert marks(at={"warm": 2}).keys() == {"highest"}
    assert marks(at={"warm": 2})["highest"] == pytest.approx([0.25, 10 * np.exp(1.25)], rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"show": ["A_max", "B_final", "A_time_reached"]},
        {"show": ["A", "B", "egg_masses"], "at": {"r": 0.2}},
        {"show": ["A_max", "B_final"], "at": {"r": 0.2}, "kind": "values"},
    ],
    ids=["maps", "curves", "rows"],
)
def test_long_texts_stay_on_the_sheet_and_off_each_other(options):
    figure = cafetal.plot(moths(), title=LONG.upper() * 2, **options)
    figure.canvas.draw()
    texts = [*figure.texts, *(text for panel in panels_of(figure) for text in panel.texts)]
    texts += [text for panel in figure.axes for text in (panel.title, panel.xaxis.label, panel.yaxis.label)]
    boxes = [
        each.get_window_extent() for each in (*filter(lambda text: text.get_text(), texts), *figure.legends)
    ]
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
    assert not [pair for pair in itertools.combinations(boxes, 2) if pair[0].overlaps(pair[1])]


def lone(time, **curves):
    variables = {name: ("time", values, {"role": "trajectory"}) for name, values in curves.items()}
    return cafetal.plot(xr.Dataset({**variables, "status": 0}, {"time": time}))


def test_swings_that_crowd_the_start_get_a_panel_and_no_point_is_lost():
    time = np.arange(10_000.0)
    start, rest = lone(time, u=np.where(time < 300, np.sin(time / 3), 0)).axes
    assert 300 < start.lines[0].get_xdata()[-1] < 500
    np.testing.assert_array_equal(np.union1d(start.lines[0].get_xdata(), rest.lines[0].get_xdata()), time)
    assert len(lone(time, u=np.sin(time / 100)).axes) == 1


def test_no_curve_hides_behind_another_or_lies_flat_beside_it():
    time = np.arange(100.0)
    counts, shares = lone(time, u=time, twin=1.001 * time, share=time / 100).axes
    assert counts.lines[0].get_linewidth() > 2 * counts.lines[1].get_linewidth()
    assert shares.get_ylabel() == "Share"


def test_a_calendar_of_many_starts_has_a_line_for_each_warming():
    weather = pd.DataFrame({"date": pd.date_range("2020-01-01", "2022-12-31"), "tmin": 16.0, "tmax": 26.0})
    starts = [str(each.date()) for each in pd.date_range("2020-01-01", periods=34, freq="11D")]
    parameters = {"start": starts, "temperature_offset": [0, 2]}
    result = cafetal.run({"model": "phenology", "weather": weather, "parameters": parameters})
    figure = cafetal.plot(result)
    assert [panel.get_title() for panel in figure.axes] == ["Flower buds", "Stage 1 fruit", "Stage 2 fruit"]
    assert legend(figure) == ["0 °C", "2 °C", "10 to 90% have left the stage"]
    assert len(set(colours(figure.axes[1]))) == 2
    drawn = [line.get_ydata() for line in figure.axes[1].lines]
    np.testing.assert_array_equal(drawn, result["fruit1_t50"].transpose("temperature_offset", "start"))


def test_a_copy_of_a_wasp_model_in_other_words_keeps_its_closed_form():
    copy = catalogue.builtin("borer_nasuta").to_dict() | {"name": "mine"}
    copy["chains"]["borers"]["doc"] = "brocas adultas"
    assert catalogue.stability_for(Model.of(copy)) is not None
    copy["chains"]["borers"]["attrition"] = 0
    assert catalogue.stability_for(Model.of(copy)) is None


def marked(panel, label):
    return [line for line in panel.lines if line.get_label() == label]


def test_a_threshold_is_drawn_if_all_members_share_it():
    output = {"trajectories": ["A"], "summaries": ["A_time_reached"], "thresholds": {"A": "100 * r + 1"}}
    result = cafetal.run({"model": MOTHS, "parameters": {"r": [0.1, 0.2]}, "output": output})
    (line,) = marked(cafetal.plot(result, show="A", at={"r": 0.2}).axes[0], "threshold: 21")
    assert line.get_ydata()[0] == 21
    assert "the threshold varies" in heading(cafetal.plot(result, show="A"))


def test_a_picture_carries_the_runs_cautions():
    result = moths().assign_attrs(moth_findings="No basis\nfor spraying.")
    assert "no basis for spraying." in heading(cafetal.plot(result))


def test_a_plan_shows_its_constraint_and_its_members():
    parameters = {"r": {"choose": [0, 0.25]}, "warm": {"uniform": [0, 4]}}
    goal = {"maximise": "B_final", "subject_to": ["A_max < 20"], "generations": 5}
    study = {"model": MOTHS, "analysis": "optimise", "members": 8, "seed": 1, "parameters": parameters}
    result = cafetal.run(study | {"goal": goal, "output": {"trajectories": ["A", "B"]}})
    figure = cafetal.plot(result)
    adults, caught, _ = figure.axes
    assert marked(adults, "limit on the peak: 20")[0].get_ydata()[0] == 20
    assert "subject to peak adult moths < 20" in heading(figure)
    top = adults.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(np.quantile(result["A"][:, -1], 0.95))
    assert adults.get_ylim() == caught.get_ylim()


@pytest.mark.parametrize("time", [3, "2024-03-04"])
def test_a_fit_marks_its_pulses(time):
    readings = pd.DataFrame({"date": pd.date_range("2024-03-01", periods=9), "A": np.linspace(10, 14, 9)})
    pulses = {"spray": {"to": "A", "time": time, "size": -1, "every": 4, "count": 3}}
    fit = cafetal.fit(MOTHS, readings, free=["r"], pulses=pulses, bootstrap=0, starts=8)
    days = [line.get_xdata()[0] for line in marked(cafetal.plot(fit).axes[0], "spray")]
    assert np.array(days, int).astype("datetime64[D]").astype(str).tolist() == ["2024-03-04", "2024-03-08"]


def test_the_stability_boundary_passes_through_the_critical_values():
    parameters = {"parameters.K": [250, 700, 1200], "parameters.tau_young": [1, 3, 10]}
    result = cafetal.run("predator_prey_stability", settings=parameters)
    panel = cafetal.plot(result, against=["K", "tau_young"]).axes[0]
    points = panel.collections[-1].get_paths()[0].vertices.tolist()
    critical = [*zip(result.K_critical.values, [1, 3, 10], strict=True), (700, result.tau_young_critical[1])]
    assert sorted(points) == sorted([float(x), float(y)] for x, y in critical)
