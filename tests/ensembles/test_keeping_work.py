"""Stores delete only what they made, and only after saying why. An error that may pass is not damage."""

import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import cafetal
from cafetal.api import runs
from cafetal.api.sources import find_study
from cafetal.ensembles import provenance
from cafetal.ensembles.stores import locks, memory, shards, workspace
from tests.ensembles.studies import STUDIES, write_study
from tests.ensembles.unfinished import interrupted, journal, ode_only
from tests.helpers import assert_same_values, command


def run_shard(study, out, index, count):
    runs.to_shard(
        runs.plan_for_shards(find_study(study), out, False), out, index, count, runs.Place(1), False
    )


@ode_only
def test_unfinished_work_that_is_open_in_xarray_is_kept(study, expected, tmp_path, computed):
    out = tmp_path / "out.nc"
    interrupted(study, out)
    finished = set(map(int, journal(out)))
    with xr.open_dataset(tmp_path / "out.nc.partial" / "result.nc"):
        refused = command("run", study, "-o", out, "--force")
        assert (refused.returncode, "Close it in xarray" in refused.stderr) == (2, True), refused.stderr
        with pytest.raises(cafetal.InputError, match="Close it in xarray"):
            cafetal.run(study, out)
    computed.clear()
    assert_same_values(cafetal.run(study, out), expected)
    assert not finished & set(computed)


@ode_only
@pytest.mark.parametrize("name", ["manifest.json", "header.npz", "journal", "envelope-0.npz", "result.nc"])
def test_a_file_that_cannot_be_read_for_a_moment_is_not_damage(study, tmp_path, monkeypatch, name, computed):
    out, usual = tmp_path / "out.nc", Path.open

    def failing(path, *arguments, **options):
        if path.name == name:
            raise OSError(errno.ESTALE, "Stale file handle")
        return usual(path, *arguments, **options)

    interrupted(study, out)
    finished = set(map(int, journal(out)))
    with monkeypatch.context() as patch, pytest.raises(cafetal.RunError, match="Stale file handle") as error:
        patch.setattr(Path, "open", failing)
        cafetal.run(study, out, force=True)
    assert "make room" not in str(error.value)
    computed.clear()
    cafetal.run(study, out).close()
    assert not finished & set(computed)


def test_a_users_files_in_the_working_folders_are_left_alone(tmp_path):
    notes = [tmp_path / "res.partial" / "notes.txt", tmp_path / "res.shards" / "inner" / "batch-0000000.npz"]
    for path in notes:
        path.parent.mkdir(parents=True)
        path.write_text("mine")
    run_shard("escenario_1", tmp_path / "res", 0, 1)
    runs.merge(tmp_path / "res", force=False)
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == {tmp_path / "res", *notes}


@pytest.mark.parametrize("name", ["partial/result.nc", "partial/lock", "shards/manifest.json", "shards/jobs"])
def test_a_users_file_with_one_of_our_names_is_never_replaced(name, tmp_path):
    mine = tmp_path / f"res.{name}"
    mine.parent.mkdir()
    mine.write_text('{"mine": 1}')
    with pytest.raises(cafetal.InputError, match="that cafetal did not make"):
        run_shard("escenario_1", tmp_path / "res", 0, 1)
        runs.merge(tmp_path / "res", force=True)
    assert (list(mine.parent.iterdir()), mine.read_text()) == ([mine], '{"mine": 1}')


def test_a_run_resumes_from_another_folder_and_with_its_table_renamed(tmp_path, monkeypatch, computed):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text("farm,alpha\n" + "".join(f"f{n},{n / 100}\n" for n in range(1, 41)))
    study = {"model": "sir", "table": "t.csv", "batch_size": 2, "output": {"summaries": ["I_max"]}}
    interrupted(write_study(Path("t.toml"), study), Path("out.nc"))
    finished = set(map(int, journal(tmp_path / "out.nc")))
    Path("t.csv").rename("a longer name.csv")
    moved = write_study(tmp_path / "t.toml", {**study, "table": "a longer name.csv", "doc": "Renamed"})
    computed.clear()
    resumed = cafetal.run(moved, tmp_path / "out.nc")
    assert not finished & set(computed)
    assert_same_values(resumed, cafetal.run(moved))
    assert_same_values(resumed, cafetal.run(tmp_path / "out.nc"))


@ode_only
def test_changed_code_never_adds_to_old_batches(study, tmp_path):
    changed = tmp_path / "upgraded"
    shutil.copytree(Path(cafetal.__file__).parent, changed / "cafetal")
    with (changed / "cafetal" / "studies" / "distributions.py").open("a") as file:
        file.write("# another commit of the same version\n")
    interrupted(study, tmp_path / "out.nc")
    run_shard(study, tmp_path / "big.nc", 0, 30)
    for arguments in (["-o", "../out.nc"], ["-o", "../big.nc", "--shard=1/30"]):
        refused = command("run", study, *arguments, cwd=changed)
        assert (refused.returncode, f"from {provenance.code()}" in refused.stderr) == (2, True), (
            refused.stderr
        )
    assert journal(tmp_path / "out.nc")


@ode_only
def test_shards_copied_together_must_share_their_code_and_name_their_processors(study, tmp_path):
    out, batch = tmp_path / "out.nc", tmp_path / "out.nc.shards" / "batch-0000003.npz"
    run_shard(study, out, 0, 1)
    arrays = workspace.load_arrays(batch)
    workspace.save_arrays(batch, arrays | {"piece.computed_with": "cafetal 0.2.0 (other), numba"})
    with pytest.raises(cafetal.InputError, match="another study or version"):
        runs.merge(out, force=False)
    elsewhere = f"{provenance.software()} on elsewhere"
    workspace.save_arrays(batch, arrays | {"piece.computed_with": elsewhere})
    runs.merge(out, force=False)
    assert set(xr.load_dataset(out).computed_with.split("; ")) == {provenance.computed_with(), elsewhere}
    assert command("show", out).returncode == 0


@pytest.mark.parametrize("key", ["format", "shards", "fingerprint"])
@pytest.mark.parametrize("value", [{}, "odd", None])
def test_a_manifest_of_shards_that_lacks_a_key_is_one_line(key, value, tmp_path):
    out, path = tmp_path / "out.nc", tmp_path / "out.nc.shards" / "manifest.json"
    run_shard("escenario_1", out, 0, 1)
    manifest = json.loads(path.read_text()) | {key: value}
    path.write_text(json.dumps({name: each for name, each in manifest.items() if each is not None}))
    with pytest.raises(cafetal.InputError, match="damaged"):
        runs.merge(out, force=False)
    if value is None:
        run_shard("escenario_1", out, 0, 1)
        runs.merge(out, force=False)


def test_shards_agree_on_a_seed_without_symbolic_links(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "symlink")
    assert [shards.agreed_seed(tmp_path / "out.nc", seed) for seed in (7, 8)] == [7, 7]
    (tmp_path / "out.nc.shards" / "drawn.seed").write_text("")  # as a kill would leave it
    monkeypatch.setattr(shards, "_SEED_SECONDS", 0)
    assert [shards.agreed_seed(tmp_path / "out.nc", seed) for seed in (5, 6)] == [5, 5]


def test_submitting_again_needs_room_only_for_what_is_left(tmp_path):
    study, out = {**STUDIES["ode"], "seed": 1, "output": {"summaries": ["I_max"]}}, tmp_path / "out.nc"
    plan = runs.plan_for(find_study(study), out)
    assert shards.room_needed(plan, out) == 2 * plan.layout.nbytes
    run_shard(study, out, 0, 2)
    assert shards.room_needed(plan, out) == pytest.approx(1.5 * plan.layout.nbytes, rel=0.05)


def test_a_disk_without_locks(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    path = tmp_path / "lock"
    with locks.locked(path, "out", force=False):
        host, _, began = path.read_text().split()
        with pytest.raises(cafetal.InputError, match="another run"), locks.locked(path, "out", force=True):
            pass
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    path.write_text(f"{host} {ended.pid} {began}")
    with locks.locked(path, "out", force=False):
        assert path.read_text().split()[1] == str(os.getpid())
    path.write_text(f"another-node 1 {began}")
    with pytest.raises(cafetal.InputError, match="add --force"), locks.locked(path, "out", force=False):
        pass
    with locks.locked(path, "out", force=True):
        assert path.read_text().split()[0] == host


WITHOUT_LOCKS = """
import os, pickle, numpy, xarray, netCDF4, cafetal

study = {"model": "sir", "parameters": {"alpha": [0.1, 0.2]}}
lazy = cafetal.run(study, "out.nc")
lazy.close()
assert pickle.loads(pickle.dumps(lazy)).load().equals(cafetal.run(study))
assert cafetal.run("out.nc").equals(lazy)
assert cafetal.read_weather("weather.nc")["tmean"].sum() == 60
assert "HDF5_USE_FILE_LOCKING" not in os.environ
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs a preloaded library")
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP, 524])
def test_results_and_weather_where_the_system_cannot_lock(number, tmp_path):
    source = f"#include <errno.h>\nint flock(int file, int how) {{ errno = {number}; return -1; }}"
    library = tmp_path / "no_locks.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=source, text=True, check=True)
    days = {"time": xr.date_range("2021-06-01", periods=3)}
    xr.Dataset({"tmean": ("time", [19.0, 20, 21], {"units": "degC"})}, days).to_netcdf(
        tmp_path / "weather.nc"
    )
    env = {name: value for name, value in os.environ.items() if name != "HDF5_USE_FILE_LOCKING"}
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_LOCKS],
        cwd=tmp_path,
        env=env | {"LD_PRELOAD": str(library)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")


THREADS = """
from concurrent.futures import ThreadPoolExecutor
import pickle, cafetal

def run(n):
    settings = {"members": 4000, "batch_size": 16, "seed": 1}
    with cafetal.run("sir_million", f"{n}.nc", 1, settings=settings) as lazy:
        return pickle.loads(pickle.dumps(lazy)).load()

with ThreadPoolExecutor(4) as pool:
    results = list(pool.map(run, range(8)))
assert all(each.equals(results[0]) for each in results)
"""


def test_runs_to_files_from_several_threads(tmp_path):
    subprocess.run([sys.executable, "-c", THREADS], cwd=tmp_path, check=True, timeout=300)


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 2**30}),
        ("3:cpu:/\n4:memory:/job", {"memory/job/memory.limit_in_bytes": 2**30}),
        ("0::/seen/from/outside", {"memory.max": 2**30}),
    ],
)
def test_free_memory_is_within_a_containers_limit(membership, limits, tmp_path):
    files = {"proc/self/cgroup": membership} | {f"sys/fs/cgroup/{name}": limits[name] for name in limits}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert memory.available(tmp_path) < 2**30 < memory.available(tmp_path / "no limits")


@pytest.mark.parametrize(
    "allocation", [{"SLURM_MEM_PER_NODE": "500"}, {"SLURM_MEM_PER_CPU": "250", "SLURM_CPUS_ON_NODE": "2"}]
)
def test_a_result_in_memory_must_fit_slurms_allocation(allocation, monkeypatch):
    for name, value in allocation.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(cafetal.InputError, match="Give `out` a file"):
        cafetal.run("sir_million", settings={"members": 10**7})
