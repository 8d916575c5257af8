import os
import re
import shutil
import subprocess
import time

import pytest
import xarray as xr

import cafetal
from cafetal.ensembles.executors.threads import default_workers
from tests.ensembles.studies import STUDIES, write_study
from tests.helpers import COMMAND, assert_same_values, command

AWKWARD = 'it\'s a "$(touch oops)" result; x.nc'
needs_slurm = pytest.mark.skipif(not os.environ.get("CAFETAL_TEST_SLURM"), reason="run by .ci/with-slurm")


def run_shards(study, out, indices, count):
    runs = [
        subprocess.Popen(
            [*COMMAND, "run", study, "-o", out, f"--shard={index}/{count}"], stderr=subprocess.DEVNULL
        )
        for index in indices
    ]
    assert [run.wait() for run in runs] == [0] * len(runs)


def test_shards_merge_to_the_same_values(study, expected, tmp_path):
    run_shards(study, tmp_path / "out.nc", range(3), 3)
    study.unlink()
    assert command("merge", tmp_path / "out.nc").returncode == 0
    assert_same_values(tmp_path / "out.nc", expected)
    assert [path.name for path in tmp_path.iterdir()] == ["out.nc"]


def test_shards_with_no_seed_agree_and_a_merge_names_what_it_lacks(tmp_path):
    study, out = write_study(tmp_path / "study.toml", STUDIES["stability"]), tmp_path / "out.nc"
    run_shards(study, out, [0, 2], 4)
    assert "it is not finished" in command("show", out).stderr
    lacking = command("merge", out)
    assert (lacking.returncode, "of 4 shards: 1,3." in lacking.stderr) == (2, True)
    changed = command("run", study, "-o", out, "--shard=1/4", "--set=parameters.a=0.2")
    assert (changed.returncode, "different study" in changed.stderr) == (2, True)
    run_shards(study, out, [1, 3], 4)

    piece = tmp_path / "out.nc.shards" / "batch-0000006.npz"
    content = bytearray(piece.read_bytes())
    content[len(content) // 2] ^= 1
    piece.write_bytes(content)
    assert "damaged, or from another study or version, of 4 shards: 2." in command("merge", out).stderr
    assert "6,000 of 7,000 members are already done" in command("run", study, "-o", out, "--shard=2/4").stderr
    assert command("merge", out).returncode == 0
    ds = xr.load_dataset(out)
    assert_same_values(ds, cafetal.run({**STUDIES["stability"], "seed": int(ds.attrs["seed"])}))


@pytest.mark.parametrize("kind", ["stability"])
def test_printed_scripts_run_and_keep_names_as_text(study, expected, tmp_path):
    study = study.rename(tmp_path / "my 'study' `x`.toml")
    printed = command("submit", study, "-o", AWKWARD, "--shards=2", "--dry-run", cwd=tmp_path).stdout
    array, merge = printed.split("#!/bin/bash")[1:]
    assert "#SBATCH --array=0-1\n" in array
    for script, index in ((array, "0"), (array, "1"), (merge, "")):
        subprocess.run(
            ["bash", "-c", script], cwd=tmp_path, env=os.environ | {"SLURM_ARRAY_TASK_ID": index}, check=True
        )
    assert {path.name for path in tmp_path.iterdir()} == {AWKWARD, study.name}
    assert_same_values(tmp_path / AWKWARD, expected)


def test_default_workers_respect_slurm_and_affinity(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert default_workers() == 1
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "9999")
    if shutil.which("taskset"):
        probe = "from cafetal.ensembles.executors.threads import default_workers; print(default_workers())"
        core = str(min(os.sched_getaffinity(0)))
        assert subprocess.check_output(["taskset", "-c", core, COMMAND[0], "-c", probe]).strip() == b"1"


@needs_slurm
@pytest.mark.parametrize("kind", ["ode"])
def test_a_real_job_array(study, expected, tmp_path):
    directives = '["--hold", "--job-name=mine", "--array=0-2%2", "--mem-per-cpu=1G"]'
    held = f'--set=cluster={{ logs = "my logs", directives = {directives} }}'
    many = command("submit", "sir_million", "--shards=1002", "--set=batch_size=256", cwd=tmp_path)
    assert (many.returncode, "at most 1,001 jobs (MaxArraySize)" in many.stderr) == (2, True), many.stderr
    assert command("run", study, "-o", AWKWARD, "--shard=0/3", cwd=tmp_path).returncode == 0
    (tmp_path / f"{AWKWARD}.shards" / "jobs").write_text("987654")  # long gone
    done = command("submit", study, "-o", AWKWARD, "--shards=3", held, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    again = command("submit", study, "-o", AWKWARD, "--shards=3", cwd=tmp_path)
    assert (again.returncode, "already submitted" in again.stderr) == (2, True), again.stderr
    subprocess.run(["scontrol", "release", re.search(r"as job (\d+)", done.stderr)[1]], check=True)
    subprocess.run(["scontrol", "release", re.search(r"merge as job (\d+)", done.stderr)[1]], check=True)
    study.write_text("changed while the jobs queue")
    deadline = time.monotonic() + 300
    while subprocess.check_output(["squeue", "--noheader"]) and time.monotonic() < deadline:
        time.sleep(0.5)
    assert_same_values(tmp_path / AWKWARD, expected)
    assert len(list((tmp_path / "my logs").iterdir())) == 4


@needs_slurm
@pytest.mark.parametrize("kind", ["delay"])
def test_real_dask_jobqueue(study, expected, tmp_path):
    done = command(
        "run",
        study,
        "-o",
        "out.nc",
        '--set=cluster={ jobs = 2, logs = "my logs", directives = ["--mem-per-cpu=2G"] }',
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert_same_values(tmp_path / "out.nc", expected)
    assert "tcp://127.0.0.1" in "".join(log.read_text() for log in (tmp_path / "my logs").iterdir())

    refused = command("run", study, "-o", "other.nc", "--set=cluster.queue=nope", cwd=tmp_path)
    assert (refused.returncode, "Traceback" in refused.stderr) == (1, False), refused.stderr
    assert "invalid partition specified: nope" in refused.stderr

    broken = '--set=cluster={ prologue = ["echo no such module >&2", "exit 1"] }'
    failed = command("run", study, "-o", "other.nc", broken, cwd=tmp_path)
    assert (failed.returncode, str(tmp_path / "cafetal-logs") in failed.stderr) == (1, True), failed.stderr
    assert (failed.stderr.count("sent again"), "no such module" in failed.stderr) == (2, True), failed.stderr
