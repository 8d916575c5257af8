import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import cafetal
from cafetal.analysis.optimisation.judge import Judge
from cafetal.api.planning import make_plan
from cafetal.api.sources import find_study
from tests.helpers import assert_same_values, command

#: u_final is u0 exp(-dose), so most optima have a closed form. x, y and z are for goals of their own.
DECAY = {
    "parameters": {"u0": 100, "dose": {"default": 0, "min": 0}, "x": 0, "y": 0, "z": 0},
    "states": {"u": {"initial": "u0", "rate": "-dose * u"}},
    "time": {"end": 1},
    "output": {"summaries": ["u_final"], "trajectories": ["u"]},
}
DOSE = {"dose": {"choose": [0, 10]}}
UNCERTAIN = {"parameters": {**DOSE, "u0": {"uniform": [50, 150]}}, "members": 40}


def study(goal, parameters=DOSE, **keys):
    return {"model": DECAY, "analysis": "optimise", "seed": 1, "parameters": parameters, "goal": goal, **keys}


def best(*arguments, **keys):
    return cafetal.run(study(*arguments, **keys))


@settings(max_examples=8)
@given(st.floats(0.1, 50), st.integers(0, 1000), st.sampled_from([0, 1e4]))
def test_the_best_dose_is_that_of_the_closed_form(price, seed, offset):
    result = best({"minimise": f"{offset} + u_final + {price} * dose"}, seed=seed)
    dose = np.log(100 / price)
    assert (result["dose"].dims, result["objective"].dims) == ((), ())
    assert result["dose"] == pytest.approx(dose, abs=2e-5)
    assert result["objective"] - offset == pytest.approx(price * (1 + dose), rel=1e-7)
    assert result["objective_baseline"] - offset == pytest.approx(100)


def test_the_result_is_the_ordinary_run_of_the_best_plan():
    result = best({"maximise": "-u_final - 2 * dose"}, **UNCERTAIN)
    fixed = {**UNCERTAIN["parameters"], "dose": float(result["dose"])}
    plain = cafetal.run({"model": DECAY, "seed": 1, "members": 40, "parameters": fixed})
    assert_same_values(result[["u0", "u", "u_final"]], plain[["u0", "u", "u_final"]])
    assert result["dose"] == pytest.approx(np.log(float(plain["u0"].mean()) / 2), abs=1e-5)
    assert result["objective"] == pytest.approx(float(-plain["u_final"].mean() - 2 * result["dose"]))
    assert result["objective_se"] == pytest.approx(float(plain["u_final"].std(ddof=1)) / 40**0.5)
    np.testing.assert_allclose(result["u_best"], plain["u"].mean("member"))
    np.testing.assert_allclose(result["u_baseline"], float(plain["u0"].mean()))


@pytest.mark.parametrize("constraint", ["u_final < 5", "5 >= u_final", "0 < u_final < 5 and dose > 1"])
def test_a_constraint_is_met_on_its_edge(constraint):
    result = best({"minimise": "dose", "subject_to": [constraint]})
    assert result["dose"] == pytest.approx(np.log(20), abs=1e-6)
    assert result["u_final"] <= 5


def test_a_constraint_is_on_the_mean_and_so_can_be_on_a_probability():
    result = best({"minimise": "dose", "subject_to": ["(u_final > 5) <= 0.1"]}, **UNCERTAIN)
    assert int((result["u_final"] > 5).sum()) == 4
    assert result["dose"] == pytest.approx(np.log(np.sort(result["u0"])[-5] / 5), rel=1e-3)


RISK = {"minimise": "dose", "subject_to": ["dose <= 9", "0.1 >= (u_final > 5)"]}


@pytest.mark.parametrize(("seed", "is_broken"), [(0, False), (5, True)])
def test_the_best_plan_is_judged_on_fresh_draws(seed, is_broken, recwarn):
    result = best(RISK, **UNCERTAIN, seed=seed)
    risk = (150 - 5 * np.exp(float(result["dose"]))) / 100  # the share of u0 that ends above 5
    fresh, error = 0.1 + float(result["excess_2_fresh"]), float(result["excess_2_fresh_se"])
    assert error == pytest.approx((risk * (1 - risk) / 4000) ** 0.5, rel=0.15)
    assert fresh == pytest.approx(risk, abs=3 * error)
    assert f"on 4,000 fresh members: 0.1 against {fresh:.6g}, se {error:.2g}" in result.attrs["best_plan"]
    assert result["excess_1_fresh"] == pytest.approx(float(result["dose"]) - 9)
    assert result["excess_1_fresh_se"] == 0
    warned = [str(each.message) for each in recwarn if each.category is cafetal.ResultWarning]
    assert len(warned) == is_broken
    assert risk > 0.13 if is_broken else risk < 0.1
    assert all('breaks "0.1 >= (u_final > 5)" (' in each and "members = 400" in each for each in warned)


def test_fresh_members_are_those_of_the_next_seed_less_any_that_fail():
    model = {**DECAY, "checks": {"u0 > 0": "too few"}}
    keys = {"model": model, "parameters": {**DOSE, "u0": {"normal": [100, 40]}}, "members": 8}
    result = best({"minimise": "u_final + dose"}, **keys, sampler="sobol")
    again = keys | {"members": 4000, "seed": 2}
    with pytest.warns(cafetal.ResultWarning, match="failed"):
        plain = cafetal.run(again, settings={"parameters.dose": float(result["dose"])})
    assert result["objective_fresh"] == pytest.approx(float(plain["u_final"].mean() + result["dose"]))
    assert f"{np.count_nonzero(plain['status'])} fresh members were left out" in result.attrs["best_plan"]


def test_a_tables_rows_are_averaged_over():
    result = best({"minimise": "u_final + dose"}, table=pd.DataFrame({"u0": [10, 20, 60]}))
    assert "objective_fresh" not in result
    assert result["dose"] == pytest.approx(np.log(30), abs=1e-5)


def test_rows_that_are_crossed_with_draws_are_averaged_over_too():
    parameters = {**DOSE, "x": {"uniform": [0, 1]}}
    result = best(
        {"minimise": "u_final + dose + x"}, parameters, members=5, table=pd.DataFrame({"u0": [10, 50]})
    )
    assert result["dose"] == pytest.approx(np.log(30), abs=1e-5)
    assert result["objective_se"] == pytest.approx(float(result["x"][0].std(ddof=1)) / 5**0.5)
    assert result["objective_fresh_se"] == pytest.approx((12 * 4000) ** -0.5, rel=0.03)
    assert cafetal.plot(result).axes[0].lines[1].get_ydata()[-1] == 30


def test_whole_and_real_numbers_together():
    parameters = {"dose": {"choose": [0, 9.5], "integer": True}, "x": {"choose": [-5, 5]}}
    result = best({"minimise": "u_final + 3 * dose + (x - dose / 3) ** 2"}, parameters)
    assert result["dose"] == min(range(10), key=lambda dose: 100 * np.exp(-dose) + 3 * dose)
    assert result["x"] == pytest.approx(float(result["dose"]) / 3, abs=1e-5)


def test_whole_numbers_reach_a_constraint_that_allows_equality():
    parameters = {name: {"choose": [0, 5000], "integer": True} for name in "xy"}
    result = best({"maximise": "2 * x + 3 * y", "subject_to": ["x + y <= 4000", "y <= 1234"]}, parameters)
    assert (result["x"], result["y"]) == (2766, 1234)


@pytest.mark.parametrize(
    ("objective", "reach", "answer"),
    [
        (" + ".join(f"({n} - 1) ** 2 - 10 * cos(2 * pi * {n})" for n in "xyz"), 5, [1, 1, 1]),
        ("100 * (y - x ** 2) ** 2 + (1 - x) ** 2 + (z + 2) ** 2", 5, [1, 1, -2]),
        ("(x - 3) ** 2 + (y - 0.01) ** 2 + (z - 2e6) ** 2 / 1e12", 1e6, [3, 0.01, 1e6]),
    ],
    ids=["many valleys", "a bent valley", "wide ranges"],
)
def test_hard_landscapes(objective, reach, answer):
    result = best({"minimise": objective}, {name: {"choose": [-reach, reach]} for name in "xyz"})
    assert [float(result[name]) for name in "xyz"] == pytest.approx(answer, abs=1e-4)


def test_plans_that_fail_are_passed_over_and_counted():
    model = {**DECAY, "checks": {"dose < 2": "too much"}}
    result = best({"minimise": "u_final"}, model=model)
    assert result["dose"] == pytest.approx(2, abs=1e-3) and result["status"] == 0
    assert "plans were passed over" in result.attrs["best_plan"]


def test_a_search_that_is_cut_short_warns():
    with pytest.warns(cafetal.ResultWarning, match="ran out of generations"):
        best({"minimise": "u_final + dose", "generations": 1})


def test_a_goal_that_no_choice_bears_on_warns():
    with pytest.warns(cafetal.ResultWarning, match="equally good"):
        best({"minimise": "u_final"}, {"x": {"choose": [0, 1]}})


@pytest.mark.slow
def test_the_same_on_any_workers_in_a_file_and_run_again(tmp_path):
    goal = {"minimise": "u_final + dose", "plans": 16, "tolerance": 0.01}
    many = study(goal, **UNCERTAIN | {"members": 5000})
    alone = cafetal.run(many, workers=1)
    cafetal.run(many, tmp_path / "best.nc", workers=3).close()
    assert_same_values(alone, tmp_path / "best.nc")
    assert_same_values(alone, cafetal.run(tmp_path / "best.nc"))
    dearer = cafetal.run(tmp_path / "best.nc", settings={"goal.minimise": "u_final + 10 * dose"})
    assert dearer["dose"] == pytest.approx(float(alone["dose"]) - np.log(10), abs=1e-4)
    one = cafetal.run(tmp_path / "best.nc", settings={"only": [7]})
    assert (one["dose"], one["u_final"][0]) == (alone["dose"], alone["u_final"][7])


def test_a_pulses_date_is_a_whole_day_and_doing_nothing_leaves_it_out():
    pulse = {"to": "u", "time": {"choose": ["2024-01-02", "2024-01-20"]}, "size": "-0.5 * u"}
    goal = {"minimise": "abs(u_mean - 68)"}  # halved on day d of 30, the mean is 50 + 50 d / 30
    result = best(goal, {}, pulses={"cut": pulse}, time={"start": "2024-01-01", "end": 30})
    assert result["cut_time"] == np.datetime64("2024-01-12")
    assert (result["u_baseline"] == 100).all()
    assert "cut_time = 2024-01-12" in result.attrs["best_plan"]
    (line,) = cafetal.plot(result).axes[0].lines[2:]
    assert line.get_xdata()[0] == np.datetime64("2024-01-12").astype(int)


def test_the_picture_sets_the_plan_beside_a_baseline():
    result = best({"minimise": "u_final + dose", "baseline": {"dose": 1}})
    curves, bars = cafetal.plot(result).axes
    assert [line.get_label() for line in curves.lines] == ["best plan", "baseline (dose = 1)"]
    assert curves.lines[1].get_ydata()[-1] == pytest.approx(100 / np.e)
    assert [bar.get_height() for bar in bars.patches] == pytest.approx([1 + np.log(100), 1 + 100 / np.e])
    assert cafetal.plot(result, "curves").axes[0].lines


def test_a_baseline_follows_the_draws_if_its_default_does():
    model = {**DECAY, "parameters": {**DECAY["parameters"], "dose": "log(u0 / 10)"}}
    result = best({"minimise": "u_final + dose"}, model=model, **UNCERTAIN)
    assert result["u_baseline"][-1] == pytest.approx(10)


PLOTS = {
    "dimensions": {"plot": ["north", "south"]},
    "parameters": {"dose": {"dims": ["plot"], "default": [0, 1], "min": 0}},
    "states": {"u": {"dims": ["plot"], "initial": [100, 20], "rate": "-dose * u"}},
    "time": {"end": 1},
}


@pytest.mark.slow
def test_a_budget_is_shared_between_the_elements_of_an_array():
    parameters = {"dose": {"value": [{"choose": [0, 5]}, {"choose": [0, 5]}]}}
    goal = {"minimise": "sum(u_final)", "subject_to": ["sum(dose) <= 4", "u_final['south'] < 19"]}
    result = best(goal, parameters, model=PLOTS)
    assert result["dose"].values == pytest.approx(2 + np.log(5) / 2 * np.array([1, -1]), abs=1e-4)
    assert result["objective_baseline"] == pytest.approx(100 + 20 / np.e)
    assert result["u_best"].dims == ("plot", "time")
    assert cafetal.plot(result).axes[0].lines[0].get_ydata()[0] == 120
    with pytest.raises(cafetal.InputError, match="it gives a list over plot"):
        best({"minimise": "u_final"}, parameters, model=PLOTS)
    with pytest.raises(cafetal.InputError, match="no one plain default for dose"):
        best(goal, model=PLOTS)


@pytest.mark.slow
def test_a_random_model_meets_the_same_chances_under_every_plan():
    """Each of 20 insects survives with chance exp(-dose), as in DECAY."""
    model = {**DECAY, "states": {"u": {"initial": 20}}, "flows": {"death": {"from": "u", "rate": "dose * u"}}}
    keys = {"model": model, "members": 500, "solver": {"method": "gillespie"}}
    result = best({"minimise": "u_final + 4 * dose"}, **keys)
    assert result["dose"] == pytest.approx(np.log(5), abs=0.15)
    assert result["objective"] == pytest.approx(4 + 4 * np.log(5), abs=4 * float(result["objective_se"]))
    grid = cafetal.run({**keys, "seed": 1, "parameters": {"dose": {"linspace": [1, 2.2, 25]}}})
    assert result["objective"] <= (grid["u_final"].mean("member") + 4 * grid["dose"]).min()
    assert result["objective"] == pytest.approx(float(result["u_final"].mean() + 4 * result["dose"]))


@pytest.mark.slow
def test_one_release_against_a_fine_grid():
    def release(size, time):
        return {
            "model": "borer_stephanoderis",
            "parameters": {"wasps0": 0},
            "pulses": {"release": {"to": "wasps", "size": size, "time": time}},
            "time": {"end": 180},
            "output": {"summaries": ["borers_mean"]},
        }

    grid = cafetal.run(release({"linspace": [0, 2000, 201]}, {"linspace": [0, 60, 121]}))
    costs = grid["borers_mean"] + 0.05 * grid["release_size"]
    cheapest = costs.isel(costs.argmin(...))
    chosen = release({"choose": [0, 2000]}, {"choose": [0, 60]})
    goal = {"minimise": "borers_mean + 0.05 * release_size"}
    result = cafetal.run({**chosen, "analysis": "optimise", "seed": 1, "goal": goal})
    assert float(cheapest) * (1 - 1e-3) < result["objective"] <= float(cheapest)
    assert result["release_size"] == pytest.approx(float(cheapest["release_size"]), abs=10)
    assert result["release_time"] == pytest.approx(float(cheapest["release_time"]), abs=0.5)


@pytest.mark.slow
def test_the_shipped_study_on_worker_processes(tmp_path):
    done = command("run", "best_releases", "--processes", "--workers", 1, cwd=tmp_path)
    assert done.returncode == 0 and "doing nothing gives" in done.stderr
    result = cafetal.run("best_releases", settings={"goal.plans": 60})
    with xr.open_dataset(tmp_path / "best_releases.nc") as stored:
        np.testing.assert_allclose(stored["objective"], result["objective"], rtol=1e-4)
        np.testing.assert_allclose(stored["borers_max"].mean(), 1200, rtol=1e-6)
        assert json.loads(stored.attrs["study"])["goal"]["found"]["first_size"] == stored["first_size"]
    assert "one machine" in command("run", "best_releases", "--shard", "0/2", "--force", cwd=tmp_path).stderr


GOAL = {"minimise": "u_final"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"goal": None}, "goal: give either"),
        ({"goal": {**GOAL, "maximise": "dose"}}, "goal: give either"),
        ({"goal": {"minimize": "dose"}}, 'Did you mean "minimise"?'),
        ({"goal": {"minimise": "u_finl"}}, 'goal.minimise = "u_finl": no parameter or summary is named'),
        ({"goal": {"minimise": "u"}}, "u changes in time. Use a summary"),
        ({"goal": {"minimise": "t"}}, "it may not use t"),
        ({"goal": {"minimise": "u_max(t - 1)"}}, "means nothing"),
        ({"goal": {"minimise": "u_time_above"}}, "needs a level"),
        ({"goal": {**GOAL, "subject_to": ["dose == 1"]}}, "must compare two things"),
        ({"goal": {**GOAL, "subject_to": ["dose"]}}, "must compare two things"),
        ({"goal": {**GOAL, "subject_to": ["u_final > 200 <= 0.1"]}}, 'write "(u_final > 200) <= 0.1"'),
        ({"goal": {**GOAL, "subject_to": ["u_final > u0 <= 0.1"]}}, 'write "(u_final > u0) <= 0.1"'),
        ({"goal": {**GOAL, "subject_to": ["u_final > 5 >= 0.9"]}}, 'write "(u_final > 5) >= 0.9"'),
        ({"goal": {**GOAL, "subject_to": ["0.1 >= u_final > 5"]}}, 'write "0.1 >= (u_final > 5)"'),
        ({"goal": {**GOAL, "subject_to": ["(u_final > 5) <= 10"]}}, "For 10%, write 0.1."),
        ({"goal": {**GOAL, "subject_to": ["90 < (u_final < 5 or x > 1)"]}}, "For 90%, write 0.9."),
        ({"goal": {**GOAL, "baseline": {"x": 1}}}, "goal.baseline.x: it is not chosen"),
        ({"goal": {**GOAL, "baseline": {"dose": [1, 2]}}}, "goal.baseline.dose: give one value"),
        ({"parameters": {}}, "there is nothing to choose"),
        ({"parameters": {"dos": {"choose": [0, 1]}}}, 'Did you mean "dose"?'),
        ({"parameters": {"dose": {"choose": [1, 0]}}}, "parameters.dose.choose: give the lower bound"),
        ({"parameters": {"dose": {"choose": [0, 1, 2]}}}, "write choose = [low, high]"),
        ({"parameters": {"dose": {"choose": [-1, 1]}}}, "-1 is below the model's range"),
        ({"parameters": {"dose": {"choose": [0, 1], "integers": True}}}, 'Did you mean "integer"?'),
        ({"parameters": {"dose": {"choose": [0.2, 1.5], "integer": True}}}, "two whole numbers"),
        ({"parameters": {**DOSE, "u0": [1, 2]}}, "u0: an optimisation takes no grid"),
        (UNCERTAIN | {"members": 10**7}, "the limit is 1,000,000"),
        ({"parameters": {"x": {"choose": [0, 1]}, "dose": {"normal": [1, 2]}}, "members": 99}, "every plan"),
        ({"output": {"keep_members": False}}, "output.keep_members"),
        ({"analysis": "simulate"}, 'parameters.dose: `choose` and [goal] need analysis = "optimise"'),
        ({"analysis": "simulate", "parameters": {}}, "goal: `choose` and [goal] need"),
    ],
)
def test_bad_studies_are_refused_before_the_search(keys, message):
    with pytest.raises(cafetal.InputError, match=re.escape(message)):
        make_plan(find_study(study(GOAL) | keys))


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({**GOAL, "subject_to": ["dose < 20", "u_final < -1"]}, 'misses "u_final < -1" by 1.005'),
        ({"minimise": "log(-u_final)"}, "an equation has no finite value"),
    ],
)
def test_a_goal_that_no_plan_meets_is_refused_and_leaves_no_file(goal, message, tmp_path):
    with pytest.raises(cafetal.InputError, match=re.escape(message)):
        cafetal.run(study(goal), tmp_path / "best.nc")
    assert not list(tmp_path.iterdir())


class Interruption:
    """Counts the generations that are worked out, and may press Ctrl-C at one."""

    def __init__(self, monkeypatch, at=None):
        self.count, outcomes = 0, Judge.outcomes

        def counted(judge, *arguments):
            self.count += 1
            if self.count == at:
                raise KeyboardInterrupt
            return outcomes(judge, *arguments)

        monkeypatch.setattr(Judge, "outcomes", counted)


def test_an_interrupted_search_goes_on_to_the_same_plan_with_the_seed_that_it_drew(tmp_path, monkeypatch):
    unseeded, out = study({"minimise": "u_final + dose"}, **UNCERTAIN, seed=None), tmp_path / "out.nc"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        Interruption(patch, at=6)
        cafetal.run(unseeded, out, workers=1)
    with pytest.raises(cafetal.InputError, match=r"out\.nc\.search holds unfinished work from a different"):
        cafetal.run(unseeded | {"members": 41}, out)
    with monkeypatch.context() as patch:
        rest = Interruption(patch)
        resumed = cafetal.run(unseeded, out, workers=1)
    whole = Interruption(monkeypatch)
    assert_same_values(resumed, cafetal.run(unseeded | {"seed": int(resumed.attrs["seed"])}, workers=1))
    assert rest.count == whole.count - 5
    assert [path.name for path in tmp_path.iterdir()] == ["out.nc"]


def test_a_search_that_finds_no_plan_leaves_nothing_behind(tmp_path):
    with pytest.raises(cafetal.InputError, match="met the constraints"):
        cafetal.run(study({"minimise": "dose", "subject_to": ["u_final < 0"]}), tmp_path / "out.nc")
    assert not list(tmp_path.iterdir())
