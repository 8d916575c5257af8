"""A record of many places on workers and in shards, and when its study is resumed or run again."""

import os
from pathlib import Path

import distributed
import netCDF4
import numpy as np
import pytest
import xarray as xr

from cafetal.api import runs
from cafetal.api.planning import make_plan
from cafetal.api.sources import find_study
from cafetal.cli.running import parse_settings
from cafetal.ensembles.batches import compute
from cafetal.ensembles.stores import shards
from cafetal.ensembles.stores.checkpoint import checkpointed
from cafetal.errors import InputError, RunError
from cafetal.studies import files
from cafetal.studies.paths import naming_large_record
from tests.helpers import assert_same_values
from tests.studies.regions import grid, run, saved, study


def test_threads_workers_and_shards_agree(tmp_path, any_size):
    weather = grid()
    weather["pr"][:, 1] = np.nan
    path = saved(weather, tmp_path / "grid.nc", zlib=True, chunksizes=(1, 4, 5))
    keys = {"parameters": {"base_temperature": {"uniform": [8, 12]}}, "members": 4, "batch_size": 12}
    sweep = study(path, output={"summaries": ["warmth_final"], "envelopes": ["warmth"]}, **keys)
    first = run(sweep, workers=1)
    assert_same_values(run(sweep, workers=3), first)
    with distributed.Client(
        processes=False, n_workers=2, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as client:
        assert_same_values(run(sweep, client=client), first)
        assert_same_values(run(sweep | {"weather": weather}, client=client), first)
    for index in range(3):
        runs.to_shard(make_plan(find_study(sweep)), tmp_path / "out.nc", index, 3, runs.Place(), force=False)
    Path(path).unlink()
    runs.merge(tmp_path / "out.nc", force=False)
    assert_same_values(tmp_path / "out.nc", first)
    checked = xr.load_dataset(tmp_path / "out.nc").checked_members
    assert checked == (first.checked_members if files.LARGEST_KEPT else 0)  # a merge opens no weather


@pytest.mark.slow
def test_worker_processes_read_a_large_record_themselves(tmp_path):
    path = saved(grid(120, 100), tmp_path / "grid.nc", zlib=True, chunksizes=(1, 120, 100))
    sweep = study(path, batch_size=2000)
    with distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        assert_same_values(run(sweep, client=client), run(sweep))
        with xr.open_dataset(path, chunks={"time": 10}) as lazy:
            assert_same_values(run(sweep | {"weather": lazy}, client=client), run(sweep))


@pytest.mark.slow
def test_queued_jobs_find_a_large_record(tmp_path, large, monkeypatch):
    """They run the frozen study, from any folder, with the arguments that `submit` gives them."""
    monkeypatch.chdir(tmp_path)
    sweep, out = study([saved(grid(), 'a "grid" ñ.nc')], batch_size=7), tmp_path / "out.nc"
    source, expected = find_study(sweep), run(sweep)
    shards.freeze(plan := runs.plan_for_shards(source, out, force=False), out, 2)
    (argument,) = naming_large_record(source.study, plan.data)
    monkeypatch.chdir(tmp_path.parent)
    for index in range(2):
        job = find_study(shards.frozen_study(out), parse_settings([argument.removeprefix("--set=")]))
        runs.to_shard(runs.plan_for_shards(job, out, force=False), out, index, 2, runs.Place(), force=False)
    runs.merge(out, force=False)
    assert_same_values(out, expected)


def change_one_value(path):
    with netCDF4.Dataset(path, "r+") as file:
        file["tasmin"][3, 2, 1] -= 0.5


def test_a_small_record_is_kept_in_the_result(tmp_path):
    path = saved(grid(), tmp_path / "grid.nc")
    first = run(study(path), tmp_path / "out.nc").load()
    Path(path).unlink()
    again = run(tmp_path / "out.nc")
    assert_same_values(again, first)
    assert again["lat"].attrs == first["lat"].attrs


def test_a_large_record_is_named_and_must_not_change(tmp_path, large):
    path, out = saved(grid(), tmp_path / "grid.nc"), tmp_path / "out.nc"
    first = run(study(path), out).load()
    assert (first.weather_source, len(first.weather_fingerprint)) == ("grid.nc", 64)
    with netCDF4.Dataset(out) as file:
        assert (
            max(each.size for each in file["cafetal_inputs"].variables.values() if each.dtype == float) <= 30
        )
    with pytest.raises(InputError, match="grid.nc was too large to be kept.*--set weather.path"):
        run(out)
    moved = Path(path).rename(tmp_path / "moved.nc")
    assert_same_values(run(out, settings={"weather.path": moved}), first)
    change_one_value(moved)
    with pytest.raises(InputError, match="is not the record that this result was made from"):
        run(out, settings={"weather.path": moved})


def test_resuming_needs_the_same_record(tmp_path, any_size):
    path, out = saved(grid(), tmp_path / "grid.nc"), tmp_path / "out.nc"
    sweep, original = study(path, batch_size=5), Path(path).read_bytes()
    with (
        pytest.raises(KeyboardInterrupt),
        checkpointed(plan := make_plan(find_study(sweep)), out, False) as result,
    ):
        result.add(compute(plan, 0))
        raise KeyboardInterrupt
    change_one_value(path)
    with pytest.raises(InputError, match="another study|different"):
        run(sweep, out)
    Path(path).write_bytes(original)
    assert_same_values(run(sweep, out), run(sweep))


def test_a_record_that_changes_during_a_run_stops_it(tmp_path, large):
    path = saved(grid(), tmp_path / "grid.nc")
    plan = make_plan(find_study(study(path, batch_size=5)))
    os.utime(path)
    compute(plan, 0)
    change_one_value(path)
    with pytest.raises(RunError, match="has changed since the run began"):
        compute(plan, 3)
