"""Arrays of several dimensions, flows between elements, and a lag for each: against NumPy and SciPy."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg import expm

import cafetal
from cafetal.ir.evaluation import evaluate
from cafetal.models.equations import Equations
from tests.helpers import command

pytestmark = pytest.mark.filterwarnings("error::cafetal.ResultWarning")

RANDOM = np.random.default_rng(1)
SIZES = {"a": 2, "b": 3, "c": 4}
SHAPES = ["a", "b", "c", "ab", "ba", "cb", "bb", "abc", "cab"]
ARRAYS = {dims: RANDOM.random([SIZES[each] for each in dims]) for dims in SHAPES}
CONSTANTS = {
    "dimensions": SIZES,
    "parameters": {f"X{dims}": {"dims": list(dims), "default": each} for dims, each in ARRAYS.items()},
    "states": {"u": {"initial": 1, "rate": 0}},
}
DISTINCT = st.sampled_from([dims for dims in ARRAYS if dims != "bb"])


def worked_out(text, dims):
    equations = Equations(
        cafetal.Model(**CONSTANTS).extended(states={"u": {"dims": list(dims), "initial": text, "rate": 0}})
    )
    return evaluate([equations.states["u"].initial], {})[0].reshape([SIZES[each] for each in dims])


@given(DISTINCT, DISTINCT, st.data())
def test_arrays_combine_by_name_as_in_einsum(first, second, data):
    order = data.draw(st.permutations(sorted({*first, *second})))
    kept, summed = "".join(order[1:]), order[0]
    right = np.einsum(f"{first},{second}->{kept}", ARRAYS[first], ARRAYS[second])
    assert_allclose(worked_out(f"sum(X{first} * X{second}, '{summed}')", kept), right, rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "dims", "right"),
    [
        ("Xbb @ Xabc", "abc", np.einsum("ij,ajc->aic", ARRAYS["bb"], ARRAYS["abc"])),
        ("Xabc @ Xbb", "abc", np.einsum("ajc,ji->aic", ARRAYS["abc"], ARRAYS["bb"])),
        ("(2 * Xbb + 1) @ Xcab", "cab", np.einsum("ij,caj->cai", 2 * ARRAYS["bb"] + 1, ARRAYS["cab"])),
        ("Xcb @ (Xab * Xb)", "ac", np.einsum("cb,ab,b->ac", ARRAYS["cb"], ARRAYS["ab"], ARRAYS["b"])),
        ("Xabc @ Xc", "ba", (ARRAYS["abc"] @ ARRAYS["c"]).T),
        ("Xabc[1]", "bc", ARRAYS["abc"][1]),
        ("Xabc[:, 2]", "ac", ARRAYS["abc"][:, 2]),
        ("Xabc[1, 0, -1]", "", ARRAYS["abc"][1, 0, -1]),
        ("Xbb[:, 1]", "b", ARRAYS["bb"][:, 1]),
        ("sum(Xcab, 'a', 'c')", "b", ARRAYS["cab"].sum((0, 1))),
        ("Xb", "ab", np.tile(ARRAYS["b"], (2, 1))),
    ],
)
def test_products_picks_and_sums(text, dims, right):
    assert_allclose(worked_out(text, dims), right, rtol=1e-14)


def ageing_fliers(patches):
    shares = np.roll(np.eye(patches), 1, 0) * 0.6 + np.roll(np.eye(patches), -1, 0) * 0.3
    start, widths = np.arange(patches * 3.0).reshape(patches, 3), np.array([2.0, 5.0, 9.0])
    model = {
        "dimensions": {"patch": patches, "age": ["young", "adult", "old"]},
        "parameters": {
            "K": {"dims": ["patch", "patch"], "default": shares},
            "width": {"dims": "age", "default": widths},
            "first": {"dims": ["patch", "age"], "default": start},
            "r": 0.4,
        },
        "states": {"n": {"dims": ["patch", "age"], "initial": "first"}},
        "flows": {
            "flying": {"from": "n", "to": "n", "rate": "r * n", "across": "K"},
            "ageing": {"from": "n", "to": "n", "rate": "n / width", "along": "age"},
        },
        "terms": {"by_age": "sum(n, 'patch')", "one": "n[1, 'old']", "fixed": "r * first * width"},
    }
    ageing = (np.eye(3, k=-1) - np.eye(3)) / widths
    matrix = 0.4 * np.kron(shares - np.eye(patches), np.eye(3)) + np.kron(np.eye(patches), ageing)
    return model, lambda t: (expm(matrix * t) @ start.ravel()).reshape(patches, 3)


@pytest.mark.parametrize(
    ("patches", "solver"), [(3, {}), (40, {}), (40, {"method": "stiff"}), (3, {"step": 0.02})]
)
def test_flows_across_and_along_match_the_matrix_exponential(patches, solver):
    model, exact = ageing_fliers(patches)
    output = {"summaries": ["n_final", "one_final", "ageing_total_final"], "trajectories": ["n", "by_age"]}
    ds = cafetal.run({"model": model, "time": {"end": 10}, "solver": solver, "output": output})
    assert ds.n.dims == ("patch", "age", "time")
    assert_allclose(ds.n_final, exact(10), rtol=1e-6)
    assert_allclose(ds.n.sel(time=4), exact(4), rtol=1e-6)
    assert_allclose(ds.by_age.sel(time=4), exact(4).sum(0), rtol=1e-6)
    assert ds.one_final == pytest.approx(exact(10)[1, 2], rel=1e-6)
    assert ds.fixed.dims == ("patch", "age")
    assert ds.ageing_total_final.dims == ("patch", "age")


def test_members_envelopes_files_and_pictures_keep_every_dimension(tmp_path):
    model, _ = ageing_fliers(3)
    drawn = {
        "r": {"uniform": [0.1, 0.5]},
        "first": {"value": [[1, 2, 3], [4, {"uniform": [0, 9]}, 6], [7, 8, 9]]},
    }
    study = {"model": model, "members": 20, "seed": 1, "parameters": drawn, "time": {"end": 10}}
    ds = cafetal.run(study, tmp_path / "fliers.nc")
    assert ds.n_quantile.dims == ("quantile", "patch", "age", "time")
    assert_allclose(ds.n_ensemble_mean, ds.n.mean("member"), rtol=1e-12)
    assert_allclose(ds.n.isel(time=0).sel(patch=1, age="adult"), ds.first_1_adult)
    assert_allclose(ds.fixed.sel(patch=2, age="old"), ds.r * 81)
    assert "patch 1, adult" in [
        each.get_text() for each in cafetal.plot(ds, show="n").axes[0].get_yticklabels()
    ]
    assert not command("show", tmp_path / "fliers.nc", "--csv", tmp_path / "fliers.csv").returncode
    assert_allclose(
        pd.read_csv(tmp_path / "fliers.csv").n_final_2_young, ds.n_final.sel(patch=2, age="young")
    )


def test_a_goal_and_a_stability_scan_read_the_right_element():
    model = CONSTANTS | {
        "states": {"u": {"dims": ["a", "b"], "initial": 0, "rate": "r * Xab - u", "guess": 1}}
    }
    model["parameters"] = model["parameters"] | {"r": 1}
    assert_allclose(cafetal.run({"model": model, "analysis": "stability"}).u_eq, ARRAYS["ab"])
    goal = {"minimise": "(u_final[1, 0] - 1)**2"}
    best = cafetal.run(
        {"model": model, "analysis": "optimise", "goal": goal, "parameters": {"r": {"choose": [0, 9]}}}
    )
    assert best.r == pytest.approx(1 / ARRAYS["ab"][1, 0], rel=1e-3)


@pytest.mark.parametrize(("method", "step"), [("gillespie", None), ("tau_leap", 0.01)])
def test_as_individuals_the_means_are_those_of_the_equations(method, step):
    model, exact = ageing_fliers(3)
    solver, output = {"method": method, "step": step}, {"summaries": ["n_final"]}
    study = {"model": model, "members": 4000, "seed": 1, "time": {"end": 5}, "output": output}
    final = cafetal.run(study | {"solver": solver}).n_final
    assert (abs(final.mean("member") - exact(5)) < 4 * final.std("member") / math.sqrt(4000)).all()


def test_three_dimensions_and_a_flow_that_sums_one_away():
    model = CONSTANTS | {
        "states": {
            "u": {"dims": ["a", "b", "c"], "initial": "Xcab"},
            "dead": {"dims": ["c", "a"], "initial": 0},
        },
        "flows": {"dying": {"from": "u", "to": "dead", "rate": "Xb * u"}},
        "output": {"summaries": ["dead_final"]},
    }
    ds = cafetal.run({"model": model, "time": {"end": 2}})
    assert_allclose(ds.dead_final, ARRAYS["cab"] @ -np.expm1(-2 * ARRAYS["b"]), rtol=1e-7)


def by_steps(t, lag):
    return sum((-(t - (n - 1) * lag)) ** n / math.factorial(n) for n in range(int(t / lag) + 2))


@pytest.mark.parametrize("lags", [[1, 2], [0.7, 1, 1.5] * 40])
def test_a_lag_for_each_element(lags):
    model = {
        "dimensions": {"strain": len(lags)},
        "parameters": {"tau": {"dims": ["strain"], "default": lags}, "stretch": 1},
        "states": {"u": {"dims": ["strain"], "initial": 1, "rate": "-u(t - stretch * tau)"}},
    }
    ds = cafetal.run({"model": model, "parameters": {"stretch": [1, 1.3]}, "time": {"end": 4}})
    assert_allclose(ds.u_final, [[by_steps(4, s * lag) for lag in lags] for s in (1, 1.3)], atol=1e-6)


def test_lags_that_vary_for_each_element():
    def run(rate, **tables):
        model = {"states": {"u": {"initial": 1, "rate": rate, **tables.pop("state", {})}}, **tables}
        return cafetal.run({"model": model | {"time": {"end": 6, "longest_lag": 4}}}).u_final

    tables = {
        "dimensions": {"i": 2},
        "parameters": {"a": {"dims": "i", "default": [1, 2]}},
        "state": {"dims": "i"},
    }
    apart = [run(f"-0.3 * u(t - {a} - 0.5 * u)").item() for a in (1, 2)]
    assert_allclose(run("-0.3 * u(t - a - 0.5 * u)", **tables), apart, rtol=1e-6)


def test_a_table_of_two_arguments_is_bilinear_and_level_beyond_its_edges():
    table = {"x": [10, 20, 30], "y": [0, 100], "z": [[0, 0.2], [0.5, 0.9], [0.1, 0.4]]}
    model = {
        "curves": {"survival": table},
        "states": {"u": {"initial": 0, "rate": "survival(t, 130 - 4 * t)"}},
    }
    ds = cafetal.run({"model": model, "time": {"end": 40}})
    between = RegularGridInterpolator((table["x"], table["y"]), np.array(table["z"]))

    def rate(t, _):
        return between([np.clip(t, 10, 30), np.clip(130 - 4 * t, 0, 100)])

    right = solve_ivp(rate, (0, 40), [0], t_eval=ds.time.values, rtol=1e-11, atol=1e-12, max_step=0.5).y[0]
    assert_allclose(ds.u, right, atol=1e-6)


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ({"to": "n"}, "add `across` or `along`"),
        (
            {"to": "n", "along": "plot"},
            "flows.f.along .* 'plot' is not one dimension of an array over patch and age",
        ),
        ({"to": "n", "across": "3 * K"}, "flows.f.across: .* each column must add up to 1 at most"),
        ({"to": "n", "across": "-K"}, "flows.f.across: every share must be 0 or more"),
        ({"to": "n", "across": "t * K"}, "Put what changes in time into the flow's rate"),
        ({"to": "n", "across": "width"}, "must be a matrix"),
        ({"across": "K"}, "needs `from`, `to`"),
        ({"changes": {"n": -2}}, "give these, or `from` and `to`"),
        ({"from": None, "changes": {"n": 0.5}}, "flows.f.changes.n"),
        ({"rate": "sum(n, 'plot')"}, "Name one of its dimensions"),
        ({"rate": "n[0, 0, 0]"}, "Give 2 at most"),
    ],
)
def test_bad_flows_are_refused_with_their_mend(flow, message):
    model = ageing_fliers(3)[0] | {"flows": {"f": {"from": "n", "rate": "n"} | flow}}
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.run({"model": model})
