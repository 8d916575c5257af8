"""`[output.statistics]` and `keep_members = false`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, optimize, stats

import cafetal
from cafetal.api import runs
from cafetal.api.planning import make_plan, rebuild
from cafetal.api.sources import find_study
from cafetal.ensembles.batches import compute
from cafetal.ensembles.cells import MOST_HELD
from tests.ensembles.studies import write_study
from tests.ensembles.unfinished import interrupted, started
from tests.helpers import assert_same_values, command

STATISTICS = {"size": "1000 - S_final", "outbreak": "I_max > 300"}
MANY = MOST_HELD + 1000


def study(members=1000, parameters=None, output=None, **keys):
    """Epidemics that end well within the run, so that their sizes and peaks have closed forms."""
    return {
        "model": "sir",
        "members": members,
        "seed": 1,
        "parameters": {"alpha": 0.5, "S_inf": {"uniform": [10, 300]}, **(parameters or {})},
        "output": {"statistics": STATISTICS, "keep_members": False, **(output or {})},
        **keys,
    }


def kept(**statistics):
    return {"keep_members": True, "summaries": ["I_max", "S_final"], "statistics": statistics or STATISTICS}


def peak(spared):
    rho = (1000 - spared) / np.log(999 / spared)
    return 1000 - rho + rho * np.log(rho / 999)


OUTBREAK = (optimize.brentq(lambda spared: peak(spared) - 300, 10, 300) - 10) / 290
MEAN_PEAK = integrate.quad(peak, 10, 300)[0] / 290


@pytest.mark.parametrize(
    ("members", "batch_size", "method"),
    [(50, 1000, "exact"), (3000, 700, "exact"), (MANY, None, "histogram")],
)
def test_statistics_are_those_of_the_members(members, batch_size, method):
    result = cafetal.run(study(members, {"I0": [1, 5]}, kept(), batch_size=batch_size))
    assert result.statistics_method == method
    for name, values in {"size": 1000 - result.S_final, "outbreak": 1.0 * (result.I_max > 300)}.items():
        sd = values.std("member", ddof=1)
        wanted = {
            "mean": values.mean("member"),
            "sd": sd,
            "se": sd / members**0.5,
            "count": values.count("member"),
            "least": values.min("member"),
            "greatest_member": values.argmax("member"),
        }
        for measure, expected in wanted.items():
            xr.testing.assert_allclose(result[f"{name}_{measure}"], expected, rtol=1e-12)
        quantiles = values.quantile(result["quantile"], "member").T
        np.testing.assert_allclose(result[f"{name}_quantile"], quantiles, 1e-3 if members == MANY else 1e-12)
    alone = cafetal.run(study(members, {"I0": [1, 5]}))
    assert dict(alone.sizes).keys() == {"I0", "quantile", "status_name"}
    assert_same_values(alone, result[list(alone.variables)])


def coverage(sampler, seeds):
    """The share of 95% intervals that hold the truth, for a probability and for a mean."""
    output, held = {"statistics": {"outbreak": "I_max > 300", "height": "I_max"}}, []
    for seed in range(seeds):
        found = cafetal.run(study(512, None, output, seed=seed, sampler=sampler, solver={"check": False}))
        truths = {"outbreak": OUTBREAK, "height": MEAN_PEAK}
        held.append([abs(found[f"{n}_mean"] - truths[n]) <= 1.96 * found[f"{n}_se"] for n in truths])
    return np.mean(held, axis=0)


@pytest.mark.parametrize("seeds", [100, pytest.param(1000, marks=pytest.mark.slow)])
def test_errors_cover_at_their_stated_rate(seeds):
    low, high = np.divide(stats.binom.interval(0.999, seeds, 0.95), seeds)
    assert all(low <= share <= high for share in coverage("random", seeds))


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["latin", "sobol"])
def test_even_samplers_do_better_than_the_stated_error(sampler):
    assert coverage(sampler, 20).min() == 1


def test_a_probability_from_many_members_agrees_with_its_closed_form():
    result = cafetal.run(study(MANY))
    assert abs(result.outbreak_mean - OUTBREAK) < 3 * result.outbreak_se
    np.testing.assert_allclose(result.outbreak_se, (OUTBREAK * (1 - OUTBREAK) / MANY) ** 0.5, rtol=0.01)
    assert result.outbreak_mean.long_name == "probability of I_max > 300"


@pytest.mark.parametrize(
    ("members", "output"),
    [(5000, {}), (MANY, {}), pytest.param(MANY, {"envelopes": ["I"]}, marks=pytest.mark.slow)],
)
def test_batches_shards_and_resuming_change_no_bit(members, output, tmp_path):
    whole = cafetal.run(study(members, None, output, batch_size=10**6))
    cut = study(members, None, output, batch_size=members // 9)
    interrupted(cut, tmp_path / "resumed.nc", 3)
    told = []

    def watcher(total, already):
        told.append(already)
        return runs._unwatched(total, already)

    plan = make_plan(find_study(cut))
    runs.to_file(plan, tmp_path / "resumed.nc", runs.Place(2), False, watcher)
    assert told[0] >= 3 * plan.batch_size
    assert_same_values(tmp_path / "resumed.nc", whole)
    for index in (1, 0):
        runs.to_shard(plan, tmp_path / "merged.nc", index, 2, runs.Place(1), False)
    runs.merge(tmp_path / "merged.nc", False)
    assert_same_values(tmp_path / "merged.nc", whole)


@pytest.mark.parametrize("batch_size", [100, 10_000])
def test_failed_members_are_counted_and_left_out(batch_size):
    draws = {"alpha": {"normal": [0.5, 0.3]}}
    with pytest.warns(cafetal.ResultWarning, match="of 1,000 members failed, and are left out"):
        each, reduced = (cafetal.run(study(1000, draws, out, batch_size=batch_size)) for out in (kept(), {}))
    failed = each.alpha.values < 0
    assert reduced.status_count.sel(status_name="bad_parameters") == failed.sum() > 0
    assert reduced.status_count.sel(status_name="ok") == reduced.outbreak_count == 1000 - failed.sum()
    assert reduced.first_failed == np.argmax(failed)
    np.testing.assert_allclose(reduced.outbreak_mean, np.mean(each.I_max[~failed] > 300))


def test_a_level_never_reached_is_later_than_any_time():
    equations = {"when": "I_time_reached", "soon": "I_time_reached < 7", "late": "when >= 7"}
    with pytest.warns(cafetal.ResultWarning, match="statistic when leaves out"):
        result = cafetal.run(study(output=kept(**equations) | {"thresholds": {"I": 300}}))
    assert result.when_count == np.sum(result.I_max > 300) < result.soon_count == 1000
    np.testing.assert_allclose(result.soon_mean, np.mean(result.I_time_reached < 7))
    np.testing.assert_allclose(result.late_mean, 1 - result.soon_mean)
    assert result.when_mean.units == "day"


def test_a_condition_on_something_undefined_has_no_value():
    high = "log(S_inf - 100) > 4"
    equations = {"bare": high, "both": f"S_inf > 100 and {high}", "either": f"{high} or S_inf < 100"}
    equations |= {"chosen": f"{high} if S_inf > 100 else 0", "unchosen": f"1 if not {high} else 2"}
    with pytest.warns(cafetal.ResultWarning, match="no finite value"):
        result = cafetal.run(study(output=kept(**equations)))
    assert result.bare_count == result.unchosen_count == np.sum(result.S_inf > 100)
    assert result.both_count == result.either_count == result.chosen_count == 1000
    np.testing.assert_allclose([result.both_mean, result.chosen_mean], np.mean(result.S_inf > 100 + np.e**4))


def test_an_extreme_member_runs_again_from_the_result(tmp_path):
    with cafetal.run(study(), tmp_path / "all.nc") as result:
        index, greatest = int(result.size_greatest_member), float(result.size_greatest)
    again = cafetal.run(tmp_path / "all.nc", settings={"only": [index]})
    assert again["size"] == 1000 - again.S_final == greatest
    assert again.I.dims == ("member", "time")


def test_summaries_of_members_that_are_not_kept_become_statistics():
    result = cafetal.run(study(output={"statistics": {}, "summaries": ["I_max", "peak"]}))
    np.testing.assert_allclose(result.I_max_mean, result.peak_mean, rtol=1e-6)


def test_without_draws_statistics_run_across_the_grid():
    result = cafetal.run(study(None, {"S_inf": [20, 100, 200], "I0": [1, 2]}, kept()))
    np.testing.assert_allclose(result.size_mean, 1000 - result.S_final.mean())
    assert result.size_least_member == result.S_final.values.argmax()


@pytest.mark.parametrize("output", [{}, {"statistics": {}}, {"envelopes": ["I"]}, {"keep_members": True}])
@pytest.mark.parametrize("members", [10, 10**5, 10**9])
def test_a_worker_makes_the_same_plan(members, output):
    plan = make_plan(find_study(study(members, {"I0": [1, 2, 3]}, output)))
    again = rebuild(plan.recipe)
    assert (again.fingerprint, again.batches, again.tallied) == (plan.fingerprint, plan.batches, plan.tallied)
    assert again.names("cell") == plan.names("cell")


def test_neither_the_result_nor_a_piece_grows_with_the_members():
    small, large = (make_plan(find_study(study(members, batch_size=MANY))) for members in (MANY, 10**11))
    assert small.layout.nbytes == large.layout.nbytes < 3000
    piece = compute(large, large.batches - 2)
    assert not piece.members
    assert sum(each.nbytes for each in piece.tally.packed().values()) < 120_000


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"statistics": {"x": "I > 3"}}, r'output.statistics.x = "I > 3": I changes in time.* I_max'),
        ({"statistics": {"x": "S_finl"}}, 'Did you mean "S_final"'),
        ({"statistics": {"x": "t * I_max"}}, "only summaries and parameters"),
        ({"statistics": {"x": "I_max >"}}, r"output.statistics.x = .*cannot be read"),
        ({"statistics": {"x": "__import__('os')"}}, "output.statistics.x"),
        ({"statistics": {"x": "poisson(I_max)"}}, "no draws"),
        ({"statistics": {"x": "I_max > 1 and " * 700 + "1"}}, "operations deep"),
        ({"statistics": {"x": "I_time_above"}}, "needs a level"),
        ({"statistics": {"a b": "I_max"}}, "a name is a letter"),
        ({"statistics": {"I": "I_max"}, "envelopes": ["I"]}, 'would be named "I_quantile"'),
        ({"statistics": {f"x{i}": "I_max" for i in range(201)}}, "the limit is 200"),
        ({"trajectories": ["I"]}, "output.trajectories: with keep_members = false"),
        ({"keep_members": "no"}, "output.keep_members"),
    ],
)
def test_bad_statistics_are_refused(changes, message):
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.run(study(output=changes))


def test_a_sensitivity_analysis_refuses_statistics():
    with pytest.raises(cafetal.InputError, match="output.statistics: a sensitivity"):
        cafetal.run(study(analysis="sensitivity"))


@pytest.mark.slow
def test_a_killed_run_goes_on_with_workers_in_other_processes(tmp_path):
    given = study(400_000, {"I0": [1, 5]}, batch_size=10_000)
    given["output"] |= {"envelopes": ["I"]}
    given["time"] = {"save_every": 10}
    path, out = write_study(tmp_path / "study.toml", given), tmp_path / "out.nc"
    with started(path, out, 45) as run:
        run.kill()
    assert not out.exists()
    done = command("run", path, "-o", out, "--processes", "--workers=2")
    assert done.returncode == 0, done.stderr
    assert_same_values(out, cafetal.run(given | {"batch_size": None}))


@pytest.mark.slow
def test_a_stability_study_gives_the_probability_of_being_stable():
    given = {"model": "borer_nasuta", "analysis": "stability", "members": 200, "seed": 1}
    given["parameters"] = {"k": {"uniform": [0.8, 3]}}
    output = {"statistics": {"steady": "growth_rate < 0", "flag": "stable"}, "keep_members": False}
    members, reduced = cafetal.run(given), cafetal.run(given | {"output": output})
    assert 0 < reduced.steady_mean == reduced.flag_mean == np.mean(members.stable == 1) < 1
    with pytest.raises(cafetal.InputError, match="k_critical is worked out from the members"):
        cafetal.run(given | {"output": output, "members": None, "parameters": {"k": [1, 2]}})


PLOTS = {
    "dimensions": {"plot": ["east", "west"]},
    "parameters": {"r": 0.1, "start": {"dims": ["plot"], "default": [1, 2]}},
    "states": {"u": {"dims": ["plot"], "initial": "start", "rate": "-r * u"}},
    "terms": {"total": "sum(u)"},
}


@pytest.mark.parametrize("equation", ["u_final", "sum(u_final)", "start * r"])
def test_an_array_is_no_statistic(equation):
    with pytest.raises(
        cafetal.InputError, match=r"is an array, and a statistic takes one number.* Add a term"
    ):
        cafetal.run({"model": PLOTS, "output": {"statistics": {"x": equation}}})


@pytest.mark.slow
def test_a_random_model_gives_the_chance_that_a_colony_dies_out_in_each_row():
    flows = {"birth": {"to": "u", "rate": "0.3 * u"}, "death": {"from": "u", "rate": "0.2 * u"}}
    founders = np.array([1, 3])
    result = cafetal.run(
        {
            "model": {"parameters": {"u0": 1}, "states": {"u": {"initial": "u0"}}, "flows": flows},
            "table": pd.DataFrame({"u0": founders}),
            "members": MANY,
            "seed": 1,
            "time": {"end": 10},
            "solver": {"method": "gillespie"},
            "output": {"statistics": {"extinct": "u_final == 0", "left": "u_final"}, "keep_members": False},
        }
    )
    one_line = 0.2 * (np.e - 1) / (0.3 * np.e - 0.2)
    assert (abs(result.extinct_mean - one_line**founders) < 3 * result.extinct_se).all()
    assert (abs(result.left_mean - founders * np.e) < 3 * result.left_se).all()
    np.testing.assert_allclose(result.left_sd**2, 5 * founders * np.e * (np.e - 1), rtol=0.03)
    np.testing.assert_array_equal(result.left_quantile % 1, 0)
