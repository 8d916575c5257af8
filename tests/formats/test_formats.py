"""Files that released versions wrote must go on working. Never change them: add new ones.

format-1 holds, from synthetic data: a result on weather with a table of members, a fit, and the two
shards of a study with envelopes.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import cafetal
from tests.helpers import command

pytestmark = pytest.mark.parametrize(
    "stored", sorted(Path(__file__).parent.glob("format-*")), ids=lambda path: path.name
)


def test_a_result_opens_and_runs_again(stored):
    xr.testing.assert_allclose(cafetal.run(stored / "result.nc"), xr.load_dataset(stored / "result.nc"))
    assert "2 members, 0 failed" in command("show", stored / "result.nc").stdout


def test_a_fit_feeds_a_study(stored):
    ds = cafetal.run({"model": "logistic", "fit": stored / "fit.nc", "members": 20})
    assert np.isin(ds.r, xr.load_dataset(stored / "fit.nc").r_draws).all()


def test_shards_merge(stored, tmp_path):
    shutil.copytree(stored / "sweep.nc.shards", tmp_path / "sweep.nc.shards")
    assert command("merge", tmp_path / "sweep.nc").returncode == 0
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "sweep.nc"), cafetal.run(tmp_path / "sweep.nc"))
