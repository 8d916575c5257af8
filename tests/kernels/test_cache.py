import os
import subprocess
import sys

import numpy as np
import xarray as xr

from tests.helpers import COMMAND, command

SMALL = ["run", "sir_million", "--set", "members=100"]


def compiled_files(cache):
    return {path: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")}


def test_cold_processes_share_a_cache_that_settings_never_invalidate(tmp_path):
    cache = tmp_path / "cache"
    env = {"CAFETAL_CACHE": str(cache)}
    runs = [
        subprocess.Popen(
            [*COMMAND, *SMALL, "-o", tmp_path / f"{n}.nc"], env=os.environ | env, stderr=subprocess.DEVNULL
        )
        for n in range(4)
    ]
    assert [run.wait() for run in runs] == [0] * 4
    before = compiled_files(cache)
    assert len(before) == 1
    changes = [
        "--set=solver.tolerance=5e-8",
        "--set=members=7",
        "--set=parameters.alpha=0.3",
        "--set=time.end=9",
    ]
    assert command(*SMALL, *changes, "-o", tmp_path / "again.nc", env=env).returncode == 0
    assert compiled_files(cache) == before

    next(iter(before)).write_bytes(next(iter(before)).read_bytes()[:500])
    assert command(*SMALL, "-o", tmp_path / "mended.nc", env=env).returncode == 0
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "mended.nc"), xr.load_dataset(tmp_path / "0.nc"))


def test_the_display_says_when_it_compiles(tmp_path):
    env = {"CAFETAL_CACHE": str(tmp_path / "cache")}
    first, second = (command(*SMALL, "-o", tmp_path / f"{n}.nc", env=env).stderr for n in range(2))
    assert "Compiling the model" in first
    assert "Compiling took" in first
    assert "Compiling" not in second
    assert "Spot check: " in second


def test_a_plain_processor_and_a_home_that_cannot_be_written(tmp_path):
    (tmp_path / "home").write_text("a file, so that not even root can make folders in it")
    env = {
        "HOME": str(tmp_path / "home"),
        "XDG_CACHE_HOME": "",
        "CAFETAL_CACHE": "",
        "NUMBA_CPU_NAME": "generic",
    }
    studies = {
        "ode": SMALL[1:],
        "delay": ["nasuta_releases", "--set=time.end=200"],
        "chain": ["delay_sheet"],
    }
    for name, study in studies.items():
        for folder, environment in (("generic", env), ("native", {})):
            done = command("run", *study, "-o", tmp_path / f"{name}-{folder}.nc", env=environment)
            assert done.returncode == 0, done.stderr
        generic, native = (xr.load_dataset(tmp_path / f"{name}-{each}.nc") for each in ("generic", "native"))
        assert not np.any(generic.status)
        xr.testing.assert_allclose(generic, native, rtol=1e-9, atol=1e-9)


def test_importing_cafetal_imports_nothing_heavy():
    probe = "import cafetal.cli.commands, sys; print({'numba', 'numpy', 'xarray', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "set()"
