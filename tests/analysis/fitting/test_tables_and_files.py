"""Observations as people keep them, the fit's file, and forecasts from it. Plot data are synthetic."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray

import cafetal
from tests.analysis.fitting.published import SCHOOL, TOBACCO, logistic
from tests.helpers import command

DAYS = np.array([0, 9, 31, 44, 70, 95, 130])


def plots():
    """Two plots that begin on different dates, and a third with one reading."""
    tables = [
        pd.DataFrame(
            {
                "plot": name,
                "date": pd.Timestamp(first) + pd.to_timedelta(DAYS, "D"),
                "rust %": 100 * logistic(DAYS, 0.05, r),
            }
        )
        for name, first, r in (
            ("north", "2020-03-01", 0.02),
            ("río", "2020-04-15", 0.04),
            ("bare", "2020-03-01", 0),
        )
    ]
    tables[0].loc[2, "rust %"] = np.nan
    return pd.concat(tables)[:15]


@pytest.fixture(scope="module")
def grouped(tmp_path_factory):
    path = tmp_path_factory.mktemp("fits") / "fit.nc"
    best = cafetal.fit(
        "logistic", plots(), observe={"infection": "rust %"}, group="plot", bootstrap=20, out=path
    )
    return best, path


def test_dates_percentages_gaps_and_groups(grouped):
    best, path = grouped
    np.testing.assert_allclose(best["r"], [0.02, 0.04, np.nan], rtol=1e-6)
    assert list(best["points"]) == [6, 7, 1] and list(best["status"]) == [0, 0, 1]
    assert best["origin"].sel(group="río") == np.datetime64("2020-04-15")
    assert "plot bare: not fitted: too few points" in best.fit_findings
    with xarray.open_dataset(path) as stored:
        xarray.testing.assert_equal(stored, best)


def test_a_season_is_cut_out_and_timed_from_its_start():
    data = pd.DataFrame(
        {
            "day": [-50, *(DAYS + 10), 400],
            "rusted": [90, *(100 * logistic(DAYS + 5, 0.05, 0.02)), 0],
            "leaves": 100,
        }
    )
    best = cafetal.fit(
        "logistic", data, observe={"infection": "rusted/leaves"}, start=5, end=200, bootstrap=0
    )
    np.testing.assert_allclose([best["y0"], best["r"]], [0.05, 0.02], rtol=1e-6)


def test_a_study_file_takes_one_group(grouped):
    study = grouped[1].with_name("study.toml")
    study.write_text(
        'model = "logistic"\nmembers = 8\nfit = { path = "fit.nc", group = "río" }\n[time]\nend = 50',
        "utf-8",
    )
    ahead = cafetal.run(study)
    np.testing.assert_allclose(ahead["infection"].sel(time="2020-06-04"), logistic(50, 0.05, 0.04), rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "gompertz"}, 'a fit of "logistic"'),
        ({"time": {"start": "2021-01-01"}}, "Make time.start that date"),
        ({"group": None}, "it has 3 groups"),
        ({"group": "nort"}, 'Did you mean "north"'),
        ({"group": "bare"}, "could not be fitted"),
    ],
)
def test_a_fit_that_does_not_suit_the_study(grouped, change, message):
    study = {"model": "logistic", "members": 8, "group": "north"} | change
    fit = {"path": grouped[0], "group": study.pop("group")}
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.run(study | {"fit": fit})


def test_members_are_whole_draws_and_keep_what_was_fixed(tmp_path):
    best = cafetal.fit("sir", SCHOOL, fixed={"S0": 762}, bootstrap=30)
    study = {"model": "sir", "fit": best, "members": 200, "seed": 1, "time": {"end": 14}}
    with cafetal.run(study, tmp_path / "ahead.nc") as ahead:
        pairs = set(zip(ahead["alpha"].values, ahead["beta"].values, strict=True))
        assert ahead["S0"] == 762
        np.testing.assert_array_equal(cafetal.run(tmp_path / "ahead.nc")["I_max"], ahead["I_max"])
    assert len(pairs) > 20
    assert pairs <= set(zip(best["alpha_draws"].values, best["beta_draws"].values, strict=True))
    assert cafetal.run(study | {"parameters": {"S0": 500}})["S0"] == 500


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (TOBACCO[:2], {}, "too few points: 2"),
        (TOBACCO.assign(day=3), {}, "at 1 times"),
        (TOBACCO.assign(infection=TOBACCO.infection * 100), {}, "line 3 .* above 1.*--percent"),
        (TOBACCO.assign(infection=-0.1), {}, "line 1 .* below 0"),
        (TOBACCO.assign(day=TOBACCO.day - 1), {}, "negative time"),
        (
            TOBACCO.assign(leaves=40),
            {"observe": {"infection": "day/leaves"}},
            'line 7 has more "day" than "leaves"',
        ),
        (TOBACCO, {"observe": {"infection": "infecton"}}, 'no column "infecton"'),
        (TOBACCO, {"observe": {"rust": "infection"}}, 'no quantity "rust"'),
        (TOBACCO, {"free": ["R"]}, 'Did you mean "r"'),
        (TOBACCO, {"free": ["r"], "fixed": {"r": 1}}, "free or fixed"),
        (TOBACCO, {"fixed": {"y0": 2}}, "y0 must be at most 1"),
        (TOBACCO, {"bounds": {"r": (1, 0)}}, "bounds.r"),
        (TOBACCO, {"bounds": {"r": (1e9, 1e10)}, "solver": {"method": "rk4"}}, "at all 2,048 starts"),
        (TOBACCO, {"method": "erlang"}, "is for node_counts"),
        (TOBACCO, {"level": 95}, "level"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.fit("logistic", data, **options)


def test_a_fit_that_runs_out_of_iterations_gives_its_best_point_with_a_warning(monkeypatch):
    monkeypatch.setattr("cafetal.analysis.fitting.least_squares._ROUGH", (1, 0))
    monkeypatch.setattr("cafetal.analysis.fitting.least_squares._FINE", (1, 0))
    with pytest.warns(cafetal.ResultWarning, match="had not converged.*--fix"):
        best = cafetal.fit("logistic", TOBACCO, bootstrap=20)
    assert best["r_squared"] > 0.95
    with pytest.warns(cafetal.ResultWarning, match="came with a warning.*had not converged"):
        cafetal.run({"model": "logistic", "fit": best, "members": 4})


def test_the_command_writes_a_fit_that_show_prints(tmp_path):
    def command(*words):
        return subprocess.run(
            [sys.executable, "-m", "cafetal", *words], cwd=tmp_path, capture_output=True, text=True
        )

    TOBACCO.to_csv(tmp_path / "etch.csv", index=False)
    fit = ("fit", "logistic", "etch.csv", "--free", "y0,r", "--bootstrap", "20", "-o", "fit.nc")
    printed = command(*fit).stdout
    assert "0.33213" in printed and printed in command("show", "fit.nc").stdout
    again = command(*fit)
    assert again.returncode == 2 and "--force" in again.stderr


def test_groups_that_differ_only_in_spelling_are_noted():
    days = np.arange(0, 70, 7)
    table = pd.DataFrame(
        {"plot": ["Norte", "norte"] * 5, "day": days, "infection": logistic(days, 0.01, 0.1)}
    )
    with pytest.warns(cafetal.ResultWarning, match='fitted apart: "Norte" and "Norte."'):
        cafetal.fit("logistic", table.assign(plot=["Norte", "Norte."] * 5), group="plot", bootstrap=0)
    with pytest.warns(cafetal.ResultWarning, match="differ only in spelling"):
        best = cafetal.fit("logistic", table, group="plot", bootstrap=0)
    assert 'differ only in spelling, and were fitted apart: "Norte" and "norte"' in best.fit_findings
    best = cafetal.fit("logistic", table.assign(plot=["1.1", "11"] * 5), group="plot", bootstrap=0)
    assert "spelling" not in best.fit_findings


def test_a_group_that_cannot_be_fitted_is_warned_of():
    with pytest.warns(cafetal.ResultWarning, match='could not be fitted, and hold NaN: "[^"]+".$'):
        cafetal.fit("logistic", plots(), observe={"infection": "rust %"}, group="plot", bootstrap=0)


def fit_growth(states, **columns):
    """Each state grows from 1 at the rate r, as do the columns that are given as None."""
    days = np.arange(6.0)
    model = {
        "parameters": {"r": {"default": 0.1, "search": [0, 1]}},
        "states": {name: {"initial": 1, "rate": f"r * {name}"} for name in states},
    }
    table = {name: np.exp(0.3 * days) if each is None else each for name, each in columns.items()}
    return cafetal.fit(model, pd.DataFrame({"t": days, **table}), bootstrap=0, starts=16)


@pytest.mark.parametrize(
    ("states", "columns", "observed"),
    [
        (["u"], {"U": None}, "u"),
        (["u", "v"], {"u": None, "V": None}, "u v"),
        (["u"], {"u": None, "U": 5}, "u"),
        (["u", "U"], {"U": None}, "U"),
        (["u", "T", "R"], {"U": None, "r": 5}, "u"),
    ],
)
def test_a_column_that_differs_from_a_quantity_only_by_case_is_that_quantity(states, columns, observed):
    best = fit_growth(states, **columns)
    assert (best.attrs["observed"], float(best["r"])) == (observed, pytest.approx(0.3))


@pytest.mark.parametrize(
    ("states", "columns", "message"),
    [(["ab", "AB"], ["Ab"], '"Ab" could hold ab or AB'), (["ab"], ["Ab", "AB"], 'ab, as could "Ab"')],
)
def test_a_column_whose_case_leaves_a_doubt_is_refused(states, columns, message):
    with pytest.raises(cafetal.InputError, match=message):
        fit_growth(states, **dict.fromkeys(columns))


@pytest.mark.parametrize(
    ("top", "row", "header"),
    [('"plot" "time" "sev"\n', '"{0}" "A" {0} {1}\n', None), ("", "{0} {1}\n", ["time", "sev"])],
    ids=["R's row names", "no header"],
)
def test_tables_whose_names_are_too_few(tmp_path, top, row, header):
    (tmp_path / "t.txt").write_text(
        top + "".join(row.format(t, logistic(t, 0.01, 0.2)) for t in range(0, 42, 7))
    )
    data = {"path": tmp_path / "t.txt", "header": header}
    best = cafetal.fit("logistic", data, observe={"infection": "sev"}, bootstrap=0)
    np.testing.assert_allclose([best["y0"], best["r"]], [0.01, 0.2], rtol=1e-5)


def test_the_command_takes_the_columns_names(tmp_path):
    (tmp_path / "t.txt").write_text("".join(f"{t} {logistic(t, 0.01, 0.2)}\n" for t in range(0, 42, 7)))
    done = command("fit", "logistic", "t.txt", "--header", "day,infection", "--bootstrap", "0", cwd=tmp_path)
    assert "r  = 0.2 " in done.stdout
