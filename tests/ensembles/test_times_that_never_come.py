"""Members that never reach a level are the latest, wherever times are ranked.

u reaches 4 on day 4 / r. With r uniform on (0, 0.1) the quartiles are 53.3, 80 and 160.
The run ends on day 100.
"""

import json

import numpy as np
import pytest

import cafetal
from cafetal.api import runs
from cafetal.api.planning import make_plan
from cafetal.api.sources import find_study
from cafetal.ensembles.cells import MOST_HELD
from cafetal.io.layout import may_never_come
from cafetal.report import summarise
from tests.helpers import assert_same_values, heading, one_state

pytestmark = pytest.mark.filterwarnings("ignore:The mean of the statistic")
QUARTILES = [160 / 3, 80, np.inf]
STATISTICS = {"statistics": {"day": "u_time_reached", "left": "100 - day"}, "quantiles": [0.25, 0.5, 0.75]}


def study(output=None, parameters=None, **keys):
    return {
        "model": one_state("r * a * b", 0, {"r": 0.1, "a": 1, "b": 1}),
        "members": 4096,
        "seed": 1,
        "sampler": "sobol",
        "time": {"end": 100},
        "parameters": {"r": {"uniform": [0, 0.1]}, **(parameters or {})},
        "output": {"thresholds": {"u": 4}, "summaries": ["u_time_reached"], **(output or {})},
        **keys,
    }


def in_shards(study, out):
    for index in range(2):
        runs.to_shard(
            runs.plan_for_shards(find_study(study), out, False), out, index, 2, runs.Place(1), False
        )


@pytest.mark.parametrize(("members", "batch"), [(4096, 4096), (4096, 1024), (2 * MOST_HELD, 2**15)])
def test_statistics_whole_held_and_sketched_and_in_shards(members, batch, tmp_path):
    asked = study(STATISTICS | {"keep_members": False}, members=members, batch_size=batch)
    result = cafetal.run(asked)
    np.testing.assert_allclose(result.day_quantile, QUARTILES, rtol=1e-3)
    np.testing.assert_allclose(result.left_quantile, 100 - np.array(QUARTILES[::-1]), rtol=2e-3)
    np.testing.assert_allclose(result.day_mean, 200 / 3 * np.log(2.5), rtol=1e-3)
    in_shards(asked, tmp_path / "out.nc")
    runs.merge(tmp_path / "out.nc", force=False)
    assert_same_values(tmp_path / "out.nc", result)
    assert "earlier release" not in summarise(tmp_path / "out.nc")


def test_shards_that_left_them_out_are_merged_with_a_caution(tmp_path):
    in_shards(study(STATISTICS, {"a": [1, 2]}, members=64, batch_size=64), tmp_path / "out.nc")
    path = tmp_path / "out.nc.shards" / "manifest.json"
    path.write_text(
        json.dumps({key: each for key, each in json.loads(path.read_text()).items() if key != "revision"})
    )
    runs.merge(tmp_path / "out.nc", force=False)
    assert "The quantiles of day, left leave out any time that never came" in summarise(tmp_path / "out.nc")
    assert "shards_caution" not in cafetal.run(tmp_path / "out.nc").attrs


def test_the_printed_summary_of_times_and_dates(tmp_path):
    asked = study(STATISTICS, {"a": [1, 0.5]}, time={"start": "2024-01-01", "end": 100})
    cafetal.run(asked, tmp_path / "out.nc").close()
    rows = [line.split() for line in summarise(tmp_path / "out.nc").splitlines()]
    first = next(index for index, row in enumerate(rows) if row[0] == "u_time_reached")
    times, slow, dates = rows[first : first + 3]
    assert (round(float(times[3])), times[5], times[-2:]) == (80, "never", ["never", "came"])
    assert (slow[2], round(float(slow[3])), slow[4]) == ("never", 80, "never")
    assert dates[3] in ("2024-03-20", "2024-03-21")
    day = next(row for row in rows if row[0] == "day")
    assert (round(float(day[7])), day[8]) == (80, "never")


def test_failed_members_are_not_late(tmp_path):
    asked = study(STATISTICS, {"b": {"normal": [0.6, 1]}, "a": [1, 1.01]})
    asked["model"] = one_state("r * a", 0, {"r": 0.1, "a": 1, "b": {"default": 1, "min": 0}})
    with pytest.warns(cafetal.ResultWarning, match="members failed"):
        result = cafetal.run(asked, tmp_path / "out.nc")
    printed = next(line for line in summarise(tmp_path / "out.nc").splitlines() if "u_time_reached" in line)
    drawn = cafetal.plot(result, "against", show="u_time_reached").axes[0].lines[0].get_ydata()[0]
    assert result.status_count.sel(status_name="bad_parameters").min() > 1000
    np.testing.assert_allclose([result.day_quantile[0, 1], float(printed.split()[3]), drawn], 80, rtol=5e-3)


def test_lines_and_maps():
    speeds = [0.5, 1, 2, 4, 8]
    result = cafetal.run(study(None, {"a": speeds, "b": speeds}, members=1024))
    medians = 80 / np.outer(speeds, speeds)
    medians[medians > 100] = np.nan
    mesh = cafetal.plot(result, "map").axes[0].collections[0]
    np.testing.assert_allclose(mesh.get_array().filled(np.nan), medians, rtol=3e-3)
    figure = cafetal.plot(result, "against", against="a", at={"b": 1})
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), medians[1], rtol=3e-3)
    assert "count as the latest" in heading(figure)
    band = figure.axes[0].collections[0].get_paths()[0].vertices
    assert (set(band[:, 0]), round(band[:, 1].max())) == (set(speeds), 100)


def test_bands_against_a_drawn_parameter():
    asked = study(None, {"a": {"integers": [1, 2]}}, members=2**15)
    figure = cafetal.plot(cafetal.run(asked), "against", against="a")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), [80, 40], rtol=1e-3)


def test_the_band_of_a_statistic_is_drawn_though_it_never_ends():
    figure = cafetal.plot(cafetal.run(study(STATISTICS, {"a": [1, 4]})), "statistics", show="day")
    band = figure.axes[0].collections[-1].get_paths()[0].vertices
    np.testing.assert_allclose(np.unique(band[band[:, 0] == 1, 1]), [160 / 3, 100], rtol=1e-3)
    assert "never ends" in heading(figure)


def test_the_elements_of_an_array():
    model = {
        "dimensions": {"plot": ["low", "high"]},
        "parameters": {"r": 0.1, "speed": {"dims": ["plot"], "default": [1, 2]}},
        "states": {"u": {"dims": ["plot"], "initial": 0, "rate": "r * speed"}},
    }
    figure = cafetal.plot(cafetal.run(study(model=model)), show="u_time_reached")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), [80, 40], rtol=1e-3)


@pytest.mark.parametrize(
    ("goal", "best"),
    [
        ({"maximise": "a", "subject_to": ["(u_time_reached > 80) >= 0.5"]}, 1),
        ({"minimise": "(min(u_time_reached, 100) - 100) ** 2 - a"}, 0.4),
    ],
)
def test_best_plans(goal, best):
    asked = study(None, {"a": {"choose": [0.1, 4]}}, members=256, analysis="optimise", goal=goal)
    result = cafetal.run(asked)
    assert "passed over" not in result.best_plan
    assert result["a"] == pytest.approx(best, rel=0.1)


def test_a_stored_result_tells_which_summaries_may_never_come():
    model = one_state("0.1", 0) | {
        "summaries": {
            "ripe": {"of": "u", "statistic": "time_reached", "level": "1"},
            "top_date": {"of": "u", "statistic": "tmax"},
        },
        "pulses": {"cut": {"to": "u", "size": -1, "when": "u > 2"}},
    }
    names = ["ripe", "top_date", "cut_first", "cut_count", "u_time_reached", "u_time_above"]
    asked = {"model": model, "output": {"summaries": names, "thresholds": {"u": 1}}}
    layout = make_plan(find_study(asked | {"time": {"start": "2024-01-01", "end": 9}})).layout
    never = {each.name for each in layout.variables if each.may_never}
    assert never == {"ripe", "cut_first", "u_time_reached"}
    told = {each.name for each in layout.variables if may_never_come(each.name, layout.attrs)}
    assert told == never | {f"{name}_date" for name in never}
