"""Which members the spot check takes, and what it does not hold against them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cafetal
from cafetal.ensembles import notable
from cafetal.simulation.spot_check import SAMPLE
from tests.helpers import command

#: Lorenz's equations, which are chaotic only for the one member with rho = 28. Its results are not extreme.
LORENZ = {
    "parameters": {"rho": 0.5, "size": 0},
    "states": {
        "x": {"initial": 1, "rate": "10 * (y - x)"},
        "y": {"initial": 1, "rate": "x * (rho - z) - y"},
        "z": {"initial": 1, "rate": "x * y - 8 / 3 * z"},
    },
    "terms": {"seen": "x + size"},
}
MEMBERS, CHAOTIC = 200, 101


def one_chaotic_member(sizes, **more):
    table = pd.DataFrame({"rho": np.where(np.arange(MEMBERS) == CHAOTIC, 28, 5.0), "size": sizes})
    return {
        "model": LORENZ,
        "table": table,
        "time": {"end": 60},
        "output": {"summaries": ["seen_final"]},
        **more,
    }


def test_a_member_that_fired_a_pulse_is_checked():
    sizes = np.linspace(-60, 60, MEMBERS)
    assert cafetal.run(one_chaotic_member(sizes)).checked_error < 1e-6  # so the sample alone misses it
    pulses = {"alarm": {"to": "z", "size": 0.1, "when": "z > 30", "count": 1}}
    with pytest.warns(cafetal.ResultWarning, match="Spot check"):
        cafetal.run(one_chaotic_member(sizes, pulses=pulses))


def test_an_extreme_member_is_checked_however_the_run_is_split(tmp_path, in_memory):
    if in_memory:
        pytest.skip("other processes would keep the states in registers")
    study = one_chaotic_member(np.where(np.arange(MEMBERS) == CHAOTIC, 100.0, 0.0), seed=1)
    with pytest.warns(cafetal.ResultWarning, match="Spot check"):
        whole = cafetal.run(study, workers=1)
    with pytest.warns(cafetal.ResultWarning, match="Spot check"):
        cafetal.run({**study, "batch_size": 7}, tmp_path / "split.nc", workers=2).close()
    for arguments in (["run", "split.nc", "-o", "merged.nc", "--shard", shard] for shard in ("1/2", "0/2")):
        assert command(*arguments, cwd=tmp_path).returncode == 0
    command("merge", "merged.nc", cwd=tmp_path)
    assert whole.checked_members > SAMPLE
    for name in ("split.nc", "merged.nc"):
        other = xr.load_dataset(tmp_path / name)
        assert (other.checked_error, other.checked_members) == (whole.checked_error, whole.checked_members)


@given(
    st.lists(st.sampled_from([0.0, 1.0, 2.0, np.nan]), min_size=1, max_size=12),
    st.integers(1, 5),
    st.randoms(),
)
def test_notable_members_do_not_depend_on_the_batches(values, size, random):
    values, found = np.array(values), {}
    starts = list(range(0, len(values), size))
    random.shuffle(starts)
    for start in starts:
        stored = notable.to_text(notable.extremes("peak", values[start : start + size]))
        found = notable.merged(found, notable.from_text(stored), start)
    assert found == notable.extremes("peak", values)


@pytest.mark.filterwarnings("error::cafetal.ResultWarning")
def test_a_saved_time_on_a_jump_is_no_cause_for_a_warning():
    """u doubles in a day and is then halved, so every saved time lies on a jump."""
    model = {"states": {"u": {"initial": 100, "rate": "log(2) * u"}}}
    pulses = {"spray": {"to": "u", "size": "-0.5 * u", "when": "u > 200"}}
    output = {"trajectories": ["u"]}
    ds = cafetal.run(
        {
            "model": model,
            "pulses": pulses,
            "time": {"end": 30.5},
            "output": output,
            "solver": {"method": "stiff"},
        }
    )
    assert ds.checked_error < 1e-4
