"""Sobol indices against closed forms."""

import json

import numpy as np
import pytest

import cafetal
from cafetal.api import runs
from cafetal.api.sources import find_study
from cafetal.report import summarise
from tests.helpers import assert_same_values

ISHIGAMI = {
    "model": {
        "parameters": {"x1": 0, "x2": 0, "x3": 0, "b": 0.1},
        "states": {"y": {"initial": 0, "rate": "sin(x1) + 7 * sin(x2) ** 2 + b * x3 ** 4 * sin(x1)"}},
    },
    "analysis": "sensitivity",
    "members": 8192,
    "seed": 0,
    "parameters": {name: {"uniform": [-np.pi, np.pi]} for name in ("x1", "x2", "x3")},
    "time": {"end": 1},
    "solver": {"step": 1},
    "output": {"summaries": ["y_final"]},
}
SIR = {
    "model": "sir",
    "analysis": "sensitivity",
    "members": 256,
    "seed": 1,
    "parameters": {"alpha": {"uniform": [0.1, 1]}},
}


def test_ishigami_function_along_a_grid(tmp_path):
    settings = {"parameters.b": [0.05, 0.1]}
    result = cafetal.run(ISHIGAMI, settings=settings)
    for b in settings["parameters.b"]:
        first, joint = np.array([(1 + b * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0]), 8 * b**2 * np.pi**8 / 225
        for kind, variances in (("S1", first), ("ST", first + [joint, 0, joint])):
            error = abs(result[f"y_final_{kind}"].sel(b=b) - variances / (first.sum() + joint))
            assert (error < 0.01).all() and (error < result[f"y_final_{kind}_conf"].sel(b=b)).all()
    with cafetal.run(ISHIGAMI, tmp_path / "out.nc", settings=settings) as stored:
        assert stored["y_final_ST_conf"].equals(result["y_final_ST_conf"])
    assert "Sobol indices of y_final at b 0.05" in summarise(tmp_path / "out.nc")


def arrivals(method, **keys):
    """n_final is Poisson(10 a), so a gives 100 / 12 of its variance, and chance gives 15."""
    model = {
        "gillespie": {"states": {"n": {"initial": 0}}, "flows": {"arrive": {"to": "n", "rate": "a"}}},
        "adaptive": {"states": {"n": {"initial": 0, "rate": "a"}}},
        "discrete": {"states": {"n": {"initial": 0, "next": "n + poisson(a)"}}},
    }[method]
    return {
        "model": model | {"parameters": {"a": 1, "idle": 0}},
        "analysis": "sensitivity",
        "members": 4096,
        "seed": 1,
        "solver": {"method": method},
        "time": {"end": 10},
        "parameters": {"a": {"uniform": [1, 2]}, "idle": {"uniform": [0, 1]}},
        "output": {"summaries": ["n_final"]},
        **keys,
    }


@pytest.mark.parametrize("method", ["gillespie", "discrete"])
def test_a_random_models_own_chance_has_a_share_of_its_own(method, tmp_path):
    result, share = cafetal.run(arrivals(method), tmp_path / "out.nc"), 15 / (15 + 100 / 12)
    assert result.n_final_ST.sel(parameter="idle") == result.n_final_S1.sel(parameter="idle") == 0
    assert abs(result.n_final_chance - share) < result.n_final_chance_conf < 0.04
    assert abs(result.n_final_S1[0] - (1 - share)) < result.n_final_S1_conf[0] < 0.04
    assert f"own chance {float(result.n_final_chance):.3f} +-" in " ".join(
        summarise(tmp_path / "out.nc").split()
    )
    panel = cafetal.plot(result).axes[0]
    assert panel.patches[-1].get_width() == result.n_final_chance
    assert "own chance" in " ".join(panel.get_yticklabels()[-1].get_text().split())


def test_chance_changes_no_draw_of_a_parameter():
    plain, random = (cafetal.run(arrivals(method, members=64)) for method in ("adaptive", "gillespie"))
    assert "n_final_chance" not in plain
    np.testing.assert_array_equal(random.a, [*plain.a.values, *plain.a.values[::4]])


def test_a_random_model_on_a_grid_in_shards(tmp_path):
    study, out = arrivals("gillespie", members=256), tmp_path / "out.nc"
    study["parameters"]["idle"] = [0, 1]
    for index in range(3):
        plan = runs.plan_for_shards(find_study(study | {"batch_size": 100}), out, False)
        runs.to_shard(plan, out, index, 3, runs.Place(1), False)
    manifest = tmp_path / "out.nc.shards" / "manifest.json"
    written = manifest.read_text()
    manifest.write_text(
        json.dumps({key: each for key, each in json.loads(written).items() if key != "revision"})
    )
    with pytest.raises(cafetal.InputError, match="booked a random model's chance to its parameters"):
        runs.merge(out, force=False)
    manifest.write_text(written)
    runs.merge(out, force=False)
    assert_same_values(out, whole := cafetal.run(study))
    assert whole.n_final_chance[0] == whole.n_final_chance[1] > 0.5


def test_alpha_has_no_part_in_the_peak():
    result = cafetal.run("sir_sensitivity", settings={"members": 256})
    for kind in ("S1", "ST"):
        assert abs(result[f"peak_{kind}"].sel(parameter="alpha")) < 1e-12
    assert result["I_tmax_ST"].sel(parameter="alpha") > 0.5
    assert cafetal.run(SIR | {"output": {"summaries": ["peak"]}})["peak_ST"] == 0


def test_failed_members_are_reported(tmp_path):
    study = SIR | {"parameters": {"alpha": {"normal": [0.3, 0.2]}, "I0": {"uniform": [1, 5]}}}
    with pytest.warns(UserWarning, match="base points were left out"):
        result = cafetal.run(study)
    lost = (result["alpha"].values.reshape(256, 4) < 0).any(axis=1).sum()
    assert result["I_max_left_out"] == lost > 0
    cafetal.run(study, tmp_path / "out.nc").close()
    assert f"{lost} base points were left out" in summarise(tmp_path / "out.nc")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": {}, "members": None}, "needs drawn parameters"),
        ({"only": [1]}, "needs every member"),
        ({"members": 10**6}, "131,072"),
        ({"sampler": "latin"}, "Sobol points"),
        ({"output": {"envelopes": ["I"]}}, "summaries alone"),
        ({"output": {"summaries": ["N"]}}, "no drawn parameter"),
    ],
)
def test_what_makes_no_sense_is_refused(change, message):
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.run(SIR | change)
