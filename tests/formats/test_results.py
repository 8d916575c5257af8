"""Results that were damaged, edited in xarray, or sent by a colleague."""

import io
import json
import os
import shutil

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cafetal
from cafetal import report
from cafetal.api import catalogue
from cafetal.io import checksums
from cafetal.io.export import write_csv
from tests.helpers import SIR_DRAWS, assert_same_values, command


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private")
    rows = "".join(f"finca ñ{n},{n / 20}\n" for n in range(1, 11))
    (folder / "farms.csv").write_text(f"farm,alpha\n{rows}", "utf-8")
    output = {"summaries": ["I_max", "I_tmax"], "trajectories": ["I"], "envelopes": ["I"]}
    study = {"model": "sir", "table": folder / "farms.csv", "parameters": {"I0": [1, 2]}, "output": output}
    cafetal.run({**study, "time": {"start": "2020-03-01", "end": 60}}, folder / "out.nc").close()
    return folder / "out.nc"


@pytest.fixture
def result(original, tmp_path):
    return shutil.copy(original, tmp_path / "out.nc")


def table(path):
    text = io.BytesIO()
    write_csv(path, text)
    return pd.read_csv(io.BytesIO(text.getvalue()))


def change_study(path, **changes):
    with netCDF4.Dataset(path, "r+") as file:
        file.study = json.dumps(json.loads(file.study) | changes)


def test_a_zeroed_tail_is_found(tmp_path):
    out = tmp_path / "out.nc"
    cafetal.run("sir_million", out, settings={"members": 5000}).close()
    content = out.read_bytes()
    out.write_bytes(content[:-50_000] + bytes(50_000))
    shown = command("show", out)
    assert (shown.returncode, "is damaged" in shown.stderr, shown.stdout) == (2, True, "")
    with pytest.raises(cafetal.InputError, match="is damaged"):
        cafetal.plot(out)
    assert cafetal.run(out).I_max.min() > 0


def test_a_change_to_any_variable_is_found(result):
    sound = result.read_bytes()
    with netCDF4.Dataset(result) as file:
        names = [*file.variables, *(f"cafetal_inputs/{name}" for name in file["cafetal_inputs"].variables)]
    checksums.require_whole(result)
    for name in names:
        result.write_bytes(sound)
        with netCDF4.Dataset(result, "r+") as file:
            file[name].set_auto_chartostring(False)
            file[name][(-1,) * file[name].ndim] = b"~" if file[name].dtype == "S1" else 77
        with pytest.raises(cafetal.InputError, match=f"for {name} is not as cafetal wrote it"):
            checksums.require_whole(result)


def test_a_result_holds_no_path_of_its_authors(original, tmp_path):
    assert os.fsencode(original.parent) not in original.read_bytes()
    cafetal.run("rust_season", tmp_path / "rust.nc").close()
    assert os.fsencode(cafetal.__path__[0]) not in (tmp_path / "rust.nc").read_bytes()
    (tmp_path / "synthetic.csv").write_text("day,infection\n0,0.1\n10,0.23\n20,0.45\n30,0.69\n")
    cafetal.fit("logistic", tmp_path / "synthetic.csv", bootstrap=5, starts=16, out=tmp_path / "fit.nc")
    cafetal.run({"model": "logistic", "fit": tmp_path / "fit.nc", "members": 2}, tmp_path / "out.nc").close()
    for name in ("fit.nc", "out.nc"):
        assert os.fsencode(tmp_path) not in (tmp_path / name).read_bytes()


def test_a_result_starts_no_job(result, original, tmp_path):
    (tmp_path / "sbatch").write_text("#!/bin/sh\ntouch submitted; exit 1\n")
    (tmp_path / "sbatch").chmod(0o755)
    change_study(result, cluster={"prologue": ["echo from the file"]})
    done = command("run", result, "-o", "again.nc", cwd=tmp_path, env={"PATH": str(tmp_path)})
    assert (done.returncode, "[cluster] is ignored" in done.stderr) == (0, True), done.stderr
    assert not (tmp_path / "submitted").exists()
    assert_same_values(tmp_path / "again.nc", original)
    assert "from the file" not in command("submit", result, "-o", tmp_path / "x.nc", "--dry-run").stdout


@pytest.mark.parametrize("key", ["model", "weather", "readings", "fit", "inputs", "table"])
def test_a_result_opens_no_other_file(key, result, tmp_path):
    other = str(shutil.copy(result, tmp_path / "other"))
    change_study(result, **{key: {"x": {"path": other}} if key == "inputs" else other})
    with pytest.raises(cafetal.InputError, match="result (may not open|opens no file)"):
        cafetal.run(result, settings={"table.decimal": "."} if key == "table" else None)


def test_the_user_may_name_a_file_for_a_result(result, tmp_path):
    (tmp_path / "new.csv").write_text("alpha\n0.25\n")
    assert cafetal.run(result, settings={"table.path": tmp_path / "new.csv"}).alpha.max() == 0.25


EDITS = {
    "saved again": lambda ds: ds,
    "some members": lambda ds: ds.isel(member=[7, 2]),
    "one member": lambda ds: ds.isel(member=3, I0=1),
    "one day": lambda ds: ds.isel(time=5),
    "masked": lambda ds: ds.where(ds.I_max > ds.I_max.median()),
    "filtered": lambda ds: ds.where(ds.alpha < 0.3, drop=True),
    "added to": lambda ds: ds.assign(share=ds.I_max / 1000, note="mine", big=ds.I_max > 100),
    "transposed": lambda ds: ds.transpose("member", ...),
    "joined": lambda ds: xr.concat([ds, ds], "member", data_vars="minimal"),
    "few variables": lambda ds: ds[["I_max", "I_tmax_date", "status"]],
}
BEYOND_USE = {
    "no status": lambda ds: ds[["I_max"]],
    "no members": lambda ds: ds.isel(member=[]),
    "no axes": lambda ds: ds.drop_vars(["time", "I0", "quantile"]),
    "no attributes": lambda ds: ds.drop_attrs().assign_attrs(cafetal_format=1),
    "averaged": lambda ds: ds.drop_vars("farm").mean("member", keep_attrs=True),
    "renamed": lambda ds: ds.rename(member="plot", time="day"),
}


def saved(edit, original, tmp_path):
    edited = edit(xr.load_dataset(original))
    if "farm" in edited and edited.farm.isnull().any():
        edited["farm"] = edited.farm.fillna("")
    if not all(edited.sizes.values()):
        edited = edited.drop_encoding()
    if "farm" in edited:
        edited.farm.encoding.pop("original_shape", None)
    edited.to_netcdf(tmp_path / "edited.nc")
    return edited, tmp_path / "edited.nc"


@pytest.mark.parametrize("name", EDITS)
def test_an_edited_result_gives_its_own_values(name, original, tmp_path):
    ds, path = saved(EDITS[name], original, tmp_path)
    checksums.require_whole(path)
    shown, rows = report.contents(path) + report.summarise(path, places=True), table(path)
    assert f"{int(ds.status.count())} member" in shown
    for median in ds.I_max.median({"member"} & {*ds.dims}).values.ravel():
        assert ds.status.size <= 12 or f"{median:.6g}".replace("nan", "none") in shown  # or each is listed
    assert f"{ds.I_max.max().item():.6g}" in shown
    assert str(pd.Series(ds.I_tmax_date.values.ravel()).max())[:10] in shown
    np.testing.assert_allclose(rows.I_max, ds.I_max.values.ravel(), rtol=1e-15)
    np.testing.assert_array_equal(pd.to_datetime(rows.I_tmax_date), ds.I_tmax_date.values.ravel())
    assert (rows.status == "ok").sum() == ds.status.count()
    if "farm" in ds:
        assert set(rows.farm.dropna()) == set(ds.farm.values.ravel()) - {""}
    assert cafetal.plot(path, show="I_max").axes


@pytest.mark.parametrize("name", EDITS | BEYOND_USE)
def test_any_edit_gives_an_answer_or_one_line(name, original, tmp_path):
    ds, path = saved((EDITS | BEYOND_USE)[name], original, tmp_path)
    for use in (
        report.contents,
        report.summarise,
        table,
        cafetal.plot,
        cafetal.run,
        lambda _: cafetal.plot(ds),
    ):
        try:
            assert use(path) is not None
        except cafetal.InputError as error:
            assert "\n" not in str(error)


def test_a_critical_value_for_each_line_of_a_grid_leaves_out_no_members(tmp_path):
    parameters = {"k": {"linspace": [0.5, 3, 9]}, "fecundity": [0.2, 0.3]}
    study = {"model": "borer_nasuta", "analysis": "stability", "parameters": parameters}
    assert cafetal.run(study, tmp_path / "out.nc").k_critical.notnull().all()
    assert "leaves out" not in report.summarise(tmp_path / "out.nc")


def test_units_that_only_look_like_dates(tmp_path):
    model = catalogue.builtin("sir").to_dict()
    for name, units in (("alpha", "days since planting"), ("I0", "days since 2020-01-01")):
        model["parameters"][name]["units"] = units
    study, out = {"model": model, "members": 4, "parameters": SIR_DRAWS}, tmp_path / "out.nc"
    cafetal.run(study, out).close()
    for ds in (cafetal.run(study), xr.load_dataset(out)):
        assert (ds.alpha.units, ds.I0.dtype.kind) == ("days after planting", "M")
    with netCDF4.Dataset(out, "r+") as file:  # as the first release wrote it
        file["alpha"].units = "days since planting"
    assert "days after planting" in cafetal.plot(out, show="I_max").axes[0].get_xlabel()


@pytest.mark.parametrize("name", ["a\\b.nc", os.fsdecode(b"caf\xe9.nc")])
def test_a_name_that_netcdf_cannot_take_is_refused_before_any_work(name, tmp_path):
    for arguments in (["run", "escenario_1", "-o", name], ["show", name]):
        done = command(*arguments, cwd=tmp_path)
        assert (done.returncode, done.stderr.count("\n"), "NetCDF file's" in done.stderr) == (2, 1, True)
    with pytest.raises(cafetal.InputError, match="NetCDF file's"):
        cafetal.run("escenario_1", tmp_path / name)
    assert not list(tmp_path.iterdir())
