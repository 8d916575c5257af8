"""Array parameters from files, and array models on their way through stores, workers and pictures."""

import csv
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cafetal
from cafetal.api.sources import find_model
from cafetal.io.export import write_csv
from cafetal.models.declaration import Model
from tests.helpers import AGES, CONTACTS, assert_same_values, command, heading


def read(tmp_path, name, text):
    path = tmp_path / "values.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    declared = AGES["parameters"][name] | {"default": {"path": path}}
    default = find_model(Model(**AGES).extended(parameters={name: declared})).parameters[name].default
    return default["entries"] if isinstance(default, dict) else default


@pytest.mark.parametrize(
    "text",
    [
        "8,3,1\n1.5,6,2\n1,4,3\n",
        "8;3;1\r\n1,5;6;2\r\n1;4;3\r\n;;\r\n".encode("utf-8-sig"),
        "8\t3\t1\n1.5\t6\t2\n1\t4\t3".encode("utf-16"),
        "# contacts\n8 3 1\n1.5 6 2\n1 4 3\n",
        "child,adult,old\n8,3,1\n1.5,6,2\n1,4,3\n",
        '"","old","child","adult"\n"adult",2,1.5,6\n"old",3,1,4\n"child",1,8,3\n',
        ",0,1,2\n0,8,3,1\n1,1.5,6,2\n2,1,4,3\n",
    ],
)
def test_a_matrix_as_people_save_it(tmp_path, text):
    assert read(tmp_path, "C", text) == CONTACTS


@pytest.mark.parametrize(
    "text",
    ["1\n2\n3\n", "N\n1\n2\n3\n", "age,N\nold,3\nchild,1\nadult,2\n", "1,2,3", "old,child,adult\n3,1,2\n"],
)
def test_a_list_as_people_save_it(tmp_path, text):
    assert read(tmp_path, "N", text) == [1, 2, 3]


@pytest.mark.parametrize("text", ["Row,Column,Value\nold,0,2.5\n", "value,row,column\n2.5,old,0\n"])
def test_a_matrix_by_its_entries(tmp_path, text):
    assert read(tmp_path, "C", text) == [["old", 0, 2.5]]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("C", "8,3\n1,6\n", "needs 3 by 3 numbers"),
        ("C", "8,3,1,1\n1,6,2,1\n1,4,3,1\n5,5,5,5\n", "should be the labels of age"),
        ("C", "kid,adult,old\n8,3,1\n1,6,2\n1,4,3\n", "should be the labels of age: child, adult, old"),
        ("C", "8,3,1\n1,,2\n1,4,3\n", "line 2 lacks a number"),
        ("C", "8,3,1\n1,six,2\n1,4,3\n", 'line 2.*"six"'),
        ("C", "row,column,value\n3,0,1\n", "age has no element '3'"),
        ("C", "row,column,value\n0,0,1\nchild,0,2\n", "is there twice"),
        ("N", "1\n2\n3\n4\n", "needs 3 numbers"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(tmp_path, name, text, message):
    with pytest.raises(cafetal.InputError, match=message):
        read(tmp_path, name, text)


def test_a_result_runs_again_without_the_files_and_opens_none(tmp_path):
    for name in ("plot_spread.toml", "plot_spread.csv"):
        (tmp_path / name).write_bytes((Path(cafetal.__file__).parent / "examples" / name).read_bytes())
    first = cafetal.run(tmp_path / "plot_spread.toml", tmp_path / "first.nc").load()
    with open(tmp_path / "plot_spread.toml", "a") as study:  # noqa: PTH123
        study.write('[parameters]\nlanding = { path = "plot_spread.csv" }\n')
    np.testing.assert_array_equal(
        cafetal.run(tmp_path / "plot_spread.toml", tmp_path / "second.nc").pests, first.pests
    )
    (tmp_path / "plot_spread.csv").unlink()
    for name in ("first.nc", "second.nc"):
        np.testing.assert_array_equal(cafetal.run(tmp_path / name).pests, first.pests)
    times = first.pests_time_reached
    assert times[20] < times[0] and "plot_spread.csv" not in first.attrs["study"]


RANDOM = {
    "model": AGES,
    "members": 70,
    "seed": 1,
    "parameters": {"b": [0.03, 0.05], "N": {"value": [100, {"integers": [150, 250]}, 100]}},
    "solver": {"method": "gillespie"},
    "time": {"start": "2024-01-01", "end": 30, "save_every": 3},
    "output": {"summaries": ["I_max", "infected_max"], "trajectories": ["S"], "envelopes": ["I", "infected"]},
}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("arrays") / "random.nc"
    cafetal.run(RANDOM, path).close()
    return path


def test_arrays_in_a_file_and_a_csv(result):
    ds, exported = xr.load_dataset(result), io.BytesIO()
    assert_same_values(ds, cafetal.run(RANDOM))
    write_csv(result, exported)
    last = list(csv.DictReader(exported.getvalue().decode().splitlines()))[-1]
    assert float(last["I_max_old"]) == ds.I_max[-1, -1].sel(age="old") and last["N_adult"] == str(
        ds.N_adult[-1, -1].item()
    )


def test_a_large_ensemble_of_arrays_is_tallied():
    study = RANDOM | {"members": 12_000, "parameters": {"N": 20}, "time": {"end": 12, "save_every": 0.1}}
    ds = cafetal.run(study | {"output": {"trajectories": ["I"], "envelopes": ["infected", "I"]}})
    assert ds.attrs["envelope_method"] == "histogram"
    np.testing.assert_allclose(ds.I_ensemble_mean, ds.I.mean("member"), rtol=1e-12)
    np.testing.assert_allclose(ds.I_quantile.sel(quantile=0.95), ds.I.quantile(0.95, "member"), atol=1.01)


def test_pictures_of_arrays(result):
    ds = xr.load_dataset(result)
    lines = cafetal.plot(result, show="I", at={"b": 0.05}).axes[0].lines
    assert [line.get_label() for line in lines] == ["child", "adult", "old"]
    np.testing.assert_array_equal(lines[2].get_ydata(), ds.I_quantile.sel(b=0.05, quantile=0.5, age="old"))
    dots = cafetal.plot(result, show="I_max", at={"b": 0.05}).axes[0].lines[0]
    np.testing.assert_array_equal(dots.get_ydata(), ds.I_max.sel(b=0.05).median("member"))
    assert "age = old" in heading(cafetal.plot(result, "fan", show="I", at={"age": "old"}))
    assert cafetal.plot(result, show="infected_max").axes
    with pytest.raises(cafetal.InputError, match="I is an array.*--at age=child"):
        cafetal.plot(result, "fan", show="I")


@pytest.mark.slow
def test_shards_and_workers_give_the_same_bits_and_the_file_follows_cf(result, tmp_path):
    for shard in (0, 1):
        done = command("run", result, "-o", "out.nc", "--shard", f"{shard}/2", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert command("merge", "out.nc", cwd=tmp_path).returncode == 0
    assert_same_values(result, tmp_path / "out.nc")
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        assert_same_values(result, cafetal.run(RANDOM, client=client))
    checker = Path(sys.executable).with_name("compliance-checker")
    checked = subprocess.run(
        [checker, "-t", "cf:1.11", "-c", "lenient", result], capture_output=True, text=True
    )
    assert checked.returncode == 0, checked.stdout


def test_individuals_hatch_by_degree_days():
    days = pd.date_range("2024-01-01", periods=20)
    weather = pd.DataFrame({"date": days, "tmean": np.where(days.day % 2, 5, 30)})
    model = {
        "states": {"eggs": {"initial": 50}},
        "flows": {"hatching": {"from": "eggs", "rate": "0.01 * eggs"}},
        "time": {"units": "degree_day"},
    }
    study = {"model": model, "weather": weather, "parameters": {"base_temperature": 10}, "time": {"end": 10}}
    ds = cafetal.run(study | {"members": 4000, "seed": 1, "solver": {"method": "gillespie"}})
    left = np.exp(-0.01 * 20 * (np.arange(11) // 2))
    assert (abs(ds.eggs_ensemble_mean - 50 * left) <= 4 * np.sqrt(50 * left * (1 - left) / 4000)).all()
