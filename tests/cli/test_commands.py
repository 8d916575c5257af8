"""The command line and the files that it writes."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cafetal
from cafetal.api.catalogue import builtin_names
from cafetal.api.sources import example_names
from tests.helpers import assert_same_values, command, one_state

SMALL = ["run", "sir_million", "--set", "members=1000"]
WINDOWS_MODEL = """name = "decaimiento"
[parameters]
r = { default = 0.1, units = "day-1", doc = "pérdida" }
[states]
u = { initial = 1, rate = "-r * u" }
"""


def test_a_run_ends_with_a_summary_and_the_file_opens_anywhere(tmp_path):
    done = command(*SMALL, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, "")
    assert [path.name for path in tmp_path.iterdir()] == ["sir_million.nc"]
    ds = xr.load_dataset(tmp_path / "sir_million.nc")
    assert "1,000 members, 0 failed" in done.stderr
    assert "members a second" in done.stderr
    assert f"{ds.I_max.median().item():.6g}" in done.stderr
    assert all({"units", "long_name"} <= each.attrs.keys() for each in ds.variables.values())
    assert_same_values(cafetal.run(json.loads(ds.attrs["study"])), ds)
    assert f"{ds.S_final.max().item():.6g}" in command("show", tmp_path / "sir_million.nc").stdout


def test_a_summary_says_what_never_came_and_where_the_extremes_are(tmp_path):
    output = {"summaries": ["u_time_reached"], "thresholds": {"u": 10}}
    study = {
        "model": one_state("r", 0, {"r": 1}),
        "parameters": {"r": [0.01, 2, 0.5, *range(3, 13)]},
        "output": output,
    }
    cafetal.run(study, tmp_path / "out.nc").close()
    shown = " ".join(command("show", tmp_path / "out.nc").stdout.split())
    assert "Across all 13 grid points" in shown
    assert "u_time_reached 1.66667 0.833333 never day 1 never came" in shown
    assert shown.endswith("u_time_reached least 0.833333 r 12 u_time_reached latest that came 20 r 0.5")


def test_bad_input_is_one_message_and_leaves_nothing(tmp_path):
    (tmp_path / "study.toml").write_text('model = "sir"\n[parameters]\naplha = 1\n')
    for arguments, message in [
        (["run", "study.toml"], 'study.toml: parameters.aplha: model "sir" has no such parameter'),
        ([*SMALL, "-o", "nowhere/out.nc"], "there is no folder nowhere"),
        ([*SMALL, "-o", "."], "this is a folder"),
        (["run", "escenario_1", "-o", ""], "this is a folder"),
        ([*SMALL, "-o", "nowhere/out.nc", "--dry-run"], "there is no folder nowhere"),
        ([*SMALL, "--shard="], "write I/N"),
        (["merge", "."], "there are no shards"),
        ([*SMALL, "--set=members=1e11"], "but the disk has"),
        ([*SMALL, "--workers=0"], "workers"),
        ([*SMALL, "--shard=2/2"], "I from 0 to N - 1"),
        ([*SMALL, "--set=members"], "write KEY=VALUE"),
        (["run", "sir_milion"], 'Did you mean "sir_million"?'),
        (["show", "study.toml"], "cannot be read as NetCDF"),
        (["merge", "out.nc"], "there are no shards"),
    ]:
        done = command(*arguments, cwd=tmp_path)
        assert (done.returncode, message in done.stderr, "Traceback" in done.stderr) == (2, True, False), (
            done.stderr
        )
        assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]


def test_dry_run_gives_the_size_and_writes_nothing(tmp_path):
    assert "1,000,000 members, about 58 MB" in command("run", "sir_million", "--dry-run", cwd=tmp_path).stderr
    assert not list(tmp_path.iterdir())


def test_only_force_replaces_a_result_and_an_open_one_stays_readable(tmp_path):
    out = tmp_path / "out.nc"
    old = cafetal.run("escenario_1", out)
    refused = command("run", "escenario_2", "-o", out)
    assert (refused.returncode, "--force" in refused.stderr) == (2, True)
    assert command("run", "escenario_2", "-o", out, "--force").returncode == 0
    assert cafetal.run("escenario_1", out, force=True, settings={"parameters.alpha": 0.5}).alpha == 0.5
    assert_same_values(old.load(), cafetal.run("escenario_1"))


def test_not_even_force_replaces_an_input(tmp_path):
    texts = {"farms.csv": "inputs,alpha\nfew,0.1\n", "study.toml": 'model = "sir"\ntable = "farms.csv"\n'}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    cafetal.run(tmp_path / "study.toml", tmp_path / "out.nc").close()
    for arguments in (
        *(["run", "study.toml", "-o", name] for name in texts),
        ["show", "out.nc", "--csv=out.nc"],
    ):
        assert "this is an input" in command(*arguments, "--force", cwd=tmp_path).stderr
    assert {name: (tmp_path / name).read_text() for name in texts} == texts
    assert xr.load_dataset(tmp_path / "out.nc").inputs.item() == "few"


def test_a_result_runs_again_with_one_input_changed_and_the_others_file_gone(tmp_path):
    (tmp_path / "x.csv").write_text("time,x\n0,1\n100,1\n")
    inputs = {"w": {"times": [0, 100], "values": [1, 1]}, "x": {"path": tmp_path / "x.csv"}}
    model = {**one_state("w + x", 0), "inputs": {"w": {}, "x": {}}}
    cafetal.run({"model": model, "inputs": inputs}, tmp_path / "out.nc").close()
    (tmp_path / "x.csv").unlink()
    assert cafetal.run(tmp_path / "out.nc", settings={"inputs.w.values": [2, 2]}).u_final == pytest.approx(
        300
    )


def test_files_saved_on_windows_with_paths_relative_to_the_study(tmp_path):
    (tmp_path / "modelos").mkdir()
    (tmp_path / "modelos" / "m.toml").write_bytes(WINDOWS_MODEL.replace("\n", "\r\n").encode("cp1252"))
    (tmp_path / "study.toml").write_text("model = 'modelos\\m.toml'\r\n", encoding="utf-16")
    ds = cafetal.run(tmp_path / "study.toml")
    assert ds.r.long_name == "pérdida"
    np.testing.assert_allclose(ds.u, np.exp(-0.1 * ds.time), rtol=1e-8)


def test_chosen_members_run_again_from_the_result_with_trajectories(tmp_path):
    assert command(*SMALL, "-o", "all.nc", cwd=tmp_path).returncode == 0
    assert command("run", "all.nc", "--only", "917,3", "-o", "two.nc", cwd=tmp_path).returncode == 0
    whole, two = xr.load_dataset(tmp_path / "all.nc"), xr.load_dataset(tmp_path / "two.nc")
    np.testing.assert_array_equal(two.I_max, whole.I_max[two.member.values])
    np.testing.assert_array_equal(two.S[:, -1], whole.S_final[two.member.values])


def test_summaries_as_csv_keep_text_as_text(tmp_path):
    table = pd.DataFrame({"farm": ["=SUM(A1)", 'La "Peña", sur'], "alpha": [0.1, 1e9]})
    study = {"model": "sir", "table": table, "parameters": {"I0": [1, 2]}, "solver": {"method": "rk4"}}
    with pytest.warns(cafetal.ResultWarning, match="2 of 4 members failed.*blew_up"):
        ds = cafetal.run(study, tmp_path / "out.nc")
    assert command("show", "out.nc", "--csv", "out.csv", cwd=tmp_path).returncode == 0
    rows = pd.read_csv(tmp_path / "out.csv", converters={"I_max": lambda cell: float(cell or "nan")})
    assert rows.farm.tolist() == ["'=SUM(A1)", 'La "Peña", sur'] * 2
    assert rows.I0.tolist() == [1, 1, 2, 2]
    assert rows.status.tolist() == ["ok", "blew_up"] * 2
    np.testing.assert_array_equal(rows.I_max, ds.I_max.values.ravel())


def test_an_example_is_copied_with_its_data(tmp_path):
    assert command("example", "rust_season", "-o", tmp_path / "mine").returncode == 0
    assert_same_values(cafetal.run(tmp_path / "mine" / "rust_season.toml"), cafetal.run("rust_season"))
    assert command("example", "rust_season", "-o", tmp_path / "mine").returncode == 2


def test_bench_sizes_a_job_without_running_it(tmp_path):
    said = command("bench", "sir_million", "--set=members=1e9", "--seconds=0.1", cwd=tmp_path).stdout
    speed, seconds = (
        float(each.replace(",", "")) for each in re.findall(r"([\d,.]+) (?:members a|s here)", said)
    )
    assert seconds == pytest.approx(1e9 / speed, rel=0.01)
    assert not list(tmp_path.iterdir())


def test_a_long_model_shows_its_equations_only_on_request():
    short, whole = (command("models", "rust", *flag).stdout for flag in ([], ["--equations"]))
    assert "Parameters" in short and "--equations" in short
    assert "Parameters" in whole and "--equations" not in whole and len(whole) > len(short)


@pytest.mark.slow
def test_the_example_in_the_help_draws_a_picture(tmp_path):
    lines = re.findall(r"^ +cafetal (.*)", command("--help").stdout, re.M)
    assert [command(*line.split(), cwd=tmp_path).returncode for line in lines] == [0, 0, 0]
    assert len(list(tmp_path.glob("*.png"))) == 1


def test_every_model_and_shipped_study_is_listed_and_sound():
    from cafetal.api.planning import make_plan
    from cafetal.api.sources import find_study

    assert [line.split()[0] for line in command("models").stdout.splitlines()] == builtin_names()
    assert "from S to I at beta * S * I" in command("models", "sir").stdout
    assert [line.split()[0] for line in command("example").stdout.splitlines()] == example_names()
    assert "members = 1_000_000" in command("example", "sir_million").stdout
    assert all(make_plan(find_study(name)).batches for name in example_names())


WEATHER = pd.DataFrame(
    {"date": pd.date_range("2001-01-01", periods=999), "tmin": 16.0, "tmax": 28.0}
)  # synthetic
KINDS = {
    "draws": ("sir_million", {"members": 100}),
    "stability": ("nasuta_k_scan", {}),
    "dates": ({"model": "phenology", "weather": WEATHER}, {}),
    "model time": ("escenario_3", {"members": 100, "parameters.I0": [1, 2]}),
    "labels": ({"model": "sir", "table": pd.DataFrame({"farm": ["a", "ñ"], "alpha": [0.1, 0.2]})}, {}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_files_follow_cf(kind, tmp_path):
    cafetal.run(KINDS[kind][0], tmp_path / "out.nc", settings=KINDS[kind][1]).close()
    checker = Path(sys.executable).with_name("compliance-checker")
    done = subprocess.run([checker, "--test=cf:1.11", tmp_path / "out.nc"], capture_output=True, text=True)
    findings = {line for line in done.stdout.splitlines() if line.startswith("* ")}
    if kind in ("model time", "labels"):
        # The checker, unlike CF, takes any dimension named time to hold dates.
        assert findings <= {"* Coordinate variable 'time' should have standard_name='time', found: 'None'"}
        assert "IOOS Compliance Checker Report" in done.stdout
    else:
        assert (done.returncode, findings) == (0, set())
    if shutil.which("ncdump"):
        assert "status" in subprocess.check_output(["ncdump", tmp_path / "out.nc"], text=True)
