"""What people see of scenarios and statistics: the summary, CSV and pictures."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import cafetal
from cafetal import report
from cafetal.cli.browsing import show
from cafetal.io.export import write_csv
from tests.helpers import assert_same_values, heading

FARMS = pd.DataFrame({"farm": ["Alta", "Baja", "=Cruz"], "I0": [1, 50, 200]})
STATISTICS = {"size": "N - S_final", "outbreak": "I_max > 300", "never": "I_max > 2000"}


def study(parameters=None, output=None, **keys):
    return {
        "model": "sir",
        "members": 200,
        "seed": 1,
        "parameters": {"alpha": 0.5, "S_inf": {"uniform": [10, 300]}, **(parameters or {})},
        "output": {"statistics": STATISTICS, "keep_members": False, **(output or {})},
        **keys,
    }


KEPT = {"keep_members": True, "summaries": ["I_max", "S_final"]}


def summary(given, path, places=True):
    with cafetal.run(given, path) as result:
        result.load()
    return result, " ".join(report.summarise(path, places).split())


def test_a_tables_rows_are_crossed_with_draws_as_a_grid_axis_is(tmp_path):
    with cafetal.run(study({"S0": [900, 999]}, KEPT, table=FARMS), tmp_path / "rows.nc") as crossed:
        gridded = cafetal.run(study({"S0": [900, 999], "I0": [1, 50, 200]}, KEPT))
        assert crossed.I_max.dims == ("S0", "row", "member")
        assert (crossed.farm.dims, crossed.I0.values.tolist()) == (("row",), [1, 50, 200])
        for name in ("I_max", "S_inf", "outbreak_mean", "size_quantile"):
            np.testing.assert_array_equal(crossed[name], gridded[name])
        assert_same_values(cafetal.run(tmp_path / "rows.nc"), crossed)
        alone = cafetal.run(tmp_path / "rows.nc", settings={"only": [7]})
        np.testing.assert_array_equal(alone.I_max[..., 0], crossed.I_max[..., 7])
        assert "farm = baja" in heading(cafetal.plot(crossed, show="I_max", at={"farm": "Baja"}))


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"members": None}, "Say how many times"), ({"parameters": {}}, "all would be alike")],
)
def test_a_table_is_crossed_only_with_a_number_of_draws(keys, message):
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.run(study(table=FARMS) | keys)


def test_summaries_are_told_by_scenario_with_an_extreme_members_parameters(tmp_path):
    result, shown = summary(study({"I0": [1, 200]}, KEPT | {"statistics": {}}), tmp_path / "out.nc", False)
    for start in (1, 200):
        peaks = result.I_max.sel(I0=start).values
        assert f"I0 {start} {np.median(peaks):.6g} {peaks.min():.6g} {peaks.max():.6g}" in shown
    assert f"{result.I_max.median().item():.6g}" not in shown
    highest = int(result.I_max[1].argmax("member"))
    assert f"I0 200, member {highest}: S_inf = {result.S_inf[1, highest].item():.6g}" in shown


def test_each_member_of_a_small_study_without_draws_is_a_scenario(tmp_path):
    given = study({"S_inf": 100}, KEPT | {"statistics": {}}, table=FARMS, members=None)
    result, shown = summary(given, tmp_path / "out.nc")
    assert f"member 1 (Baja) {result.I_max[1].item():.6g}" in shown


def test_statistics_are_told_by_scenario_though_no_member_is_kept(tmp_path):
    draws = {"alpha": {"normal": [0.5, 0.3]}}
    with pytest.warns(cafetal.ResultWarning):
        members = cafetal.run(study(draws, KEPT, table=FARMS))
        result, shown = summary(study(draws, table=FARMS), tmp_path / "out.nc")
    failed = np.flatnonzero(members.status[0])
    assert f"600 members, {3 * len(failed)} failed" in shown
    assert (
        f"The first is row 0 (Alta), member {failed[0]}: alpha = {members.alpha[0, failed[0]].item():.6g}"
        in shown
    )
    assert f"row 1 (Baja) {result.outbreak_mean[1].item():.6g} " in shown
    limit = stats.binomtest(0, 200 - len(failed), alternative="less").proportion_ci().high
    assert f"within {limit:.2g} of 0" in shown
    largest = members.isel((members.N - members.S_final).argmax(...))
    assert f"alpha = {largest.alpha.item():.6g}, S_inf = {largest.S_inf.item():.6g}" in shown
    xr.load_dataset(tmp_path / "out.nc").isel(row=[2]).to_netcdf(tmp_path / "part.nc")
    assert "200 members" in report.summarise(tmp_path / "part.nc", places=True)


FIELDS = {
    "dimensions": {"field": 150},
    "parameters": {"r": 0.1},
    "states": {"u": {"dims": ["field"], "initial": 1, "rate": "r * u"}},
    "time": {"end": 1},
}


def test_an_arrays_elements_are_not_called_scenarios(tmp_path):
    _, shown = summary({"model": FIELDS}, tmp_path / "one.nc")
    assert "An even choice of the 150 elements of field:" in shown
    _, shown = summary({"model": FIELDS, "parameters": {"r": [0.1, 0.2]}}, tmp_path / "two.nc")
    assert "An even choice of the 150 elements of field in 2 scenarios:" in shown


def test_summaries_that_no_member_has_are_named_once(tmp_path):
    given = {"model": "phenology", "parameters": {"DEL_bud": [700, 1000]}, "time": {"end": 900}}
    _, shown = summary(given, tmp_path / "out.nc")
    assert "No member has a value of bud_t90, fruit1_t10, " in shown
    assert (shown.count("bud_t90"), shown.count("never")) == (1, 1)  # bud_t50 comes in one scenario only


APHIDS = {
    "terms": {"room": "1 - aphids / 500"},
    "states": {"aphids": {"initial": 5, "rate": "0.1 * aphids * room"}},
    "time": {"end": 60},
}
SPRAY = {"to": "aphids", "time": 20, "size": "-80 * aphids"}


@pytest.mark.parametrize("keep", [True, False])
def test_a_pulse_is_suspected_when_members_blow_up(keep, tmp_path):
    given = {"model": APHIDS, "pulses": {"spray": SPRAY}, "output": {"keep_members": keep}}
    with pytest.warns(cafetal.ResultWarning, match="blew_up.* The pulse spray may have taken away more"):
        _, shown = summary(given, tmp_path / "out.nc")
    assert 'write size = "-0.8 * aphids"' in shown
    assert "No member has a value" not in shown


def test_an_unknown_name_is_offered_each_choice_once():
    with pytest.raises(cafetal.InputError, match=r"Choose from: spray_time, aphids, room\.$"):
        cafetal.run({"model": APHIDS, "pulses": {"spray": {**SPRAY, "when": "zzz > 3"}}})


def test_many_scenarios_are_not_all_listed(tmp_path):
    _, shown = summary(study({"I0": {"linspace": [1, 50, 50]}}, sampler="sobol"), tmp_path / "out.nc")
    assert "an even choice of the 50 scenarios" in shown
    assert "Sobol points" in shown
    assert shown.count("a probability") == 12


def test_the_csv_has_a_row_for_each_scenario(tmp_path):
    result, _ = summary(study(table=FARMS), tmp_path / "out.nc")
    write_csv(tmp_path / "out.nc", text := io.BytesIO())
    rows = pd.read_csv(io.BytesIO(text.getvalue()))
    assert rows.farm.tolist() == ["Alta", "Baja", "'=Cruz"]
    np.testing.assert_allclose(rows.outbreak_mean, result.outbreak_mean, rtol=1e-14)
    np.testing.assert_allclose(
        rows["size_quantile_0.95"], result.size_quantile.sel(quantile=0.95), rtol=1e-14
    )
    assert rows.status_count_ok.tolist() == [200] * 3


def test_the_statistics_of_members_that_are_kept_get_their_own_csv(tmp_path):
    result, _ = summary(study(output=KEPT, table=FARMS), tmp_path / "out.nc")
    show(tmp_path / "out.nc", tmp_path / "out.csv")
    assert len(pd.read_csv(tmp_path / "out.csv")) == 600
    rows = pd.read_csv(tmp_path / "out_statistics.csv")
    np.testing.assert_allclose(rows.outbreak_mean, result.outbreak_mean, rtol=1e-14)
    assert rows.farm[0] == "Alta"


@pytest.mark.parametrize("output", [{}, KEPT], ids=["reduced", "kept"])
def test_a_probability_is_drawn_along_its_axis_with_wilsons_interval(output):
    result = cafetal.run(study({"I0": [200, 1, 50]}, output))
    (panel,) = cafetal.plot(result, show="outbreak").axes
    shares = result.outbreak_mean.sortby("I0").values
    np.testing.assert_array_equal(panel.lines[0].get_xydata().T, [[1, 50, 200], shares])
    wanted = [stats.binomtest(round(200 * each), 200).proportion_ci(method="wilson") for each in shares]
    np.testing.assert_allclose(np.array(panel.collections[0].get_segments())[..., 1], wanted, rtol=1e-6)
    assert " ".join(panel.get_ylabel().split()) == "Probability that peak infested trees > 300"
    assert "200 members each" in heading(panel.figure)


def test_two_long_axes_give_a_map_and_a_table_gives_named_rows():
    result = cafetal.run(study({"I0": [1, 9, 20, 50, 90, 200], "S0": [500, 600, 700, 800, 999]}))
    mesh = cafetal.plot(result, show="size").axes[0].collections[0]
    np.testing.assert_array_equal(mesh.get_array(), result.size_mean.T)
    with pytest.raises(cafetal.InputError, match="this result keeps none"):
        cafetal.plot(result, "histogram")
    with pytest.raises(cafetal.InputError, match='Did you mean "size"'):
        cafetal.plot(result, show="sise")
    with pytest.raises(cafetal.InputError, match='do not vary with "S_inf"'):
        cafetal.plot(result, against="S_inf")
    panel = cafetal.plot(cafetal.run(study(table=FARMS))).axes[0]
    assert [each.get_text() for each in panel.get_yticklabels()] == [f"farm = {name}" for name in FARMS.farm]


def test_envelopes_of_members_that_are_not_kept_give_a_fan():
    result = cafetal.run(study(output={"envelopes": ["I"]}))
    figure = cafetal.plot(result)
    np.testing.assert_array_equal(figure.axes[0].lines[-1].get_ydata(), result.I_ensemble_mean)
    assert "200 members" in heading(figure)
    assert len(cafetal.plot(result, "statistics").axes) == 3
