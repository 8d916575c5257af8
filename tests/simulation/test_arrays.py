"""Array models, written out and in loops, against closed forms and SciPy."""

import copy

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import cafetal
from tests.helpers import AGES, CONTACTS, assert_same_values

#: Enough idle states that a model cannot be written out, and so runs in loops.
BALLAST = {"dimensions": {"idle": 101}, "states": {"idle_": {"dims": ["idle"], "initial": 0, "rate": 0}}}


def in_loops(model):
    return {**model, **{key: {**model.get(key, {}), **more} for key, more in BALLAST.items()}}


BOTH_WAYS = pytest.mark.parametrize("way", [dict, in_loops], ids=["written out", "in loops"])
ASKED = {"summaries": ["infected_max", "infected_tmax", "S_final"], "trajectories": ["I"]}


def epidemic(contacts=CONTACTS, people=(1000, 2000, 1000), b=0.04, end=60):
    def rates(_, y):
        new = b * y[:3] * (np.array(contacts) @ (y[3:] / people))
        return [*-new, *(new - 0.2 * y[3:])]

    start = [people[0] - 1, *people[1:], 1, 0, 0]
    return solve_ivp(rates, (0, end), start, "DOP853", rtol=1e-12, atol=1e-14, dense_output=True).sol


@BOTH_WAYS
def test_three_groups_with_a_lopsided_contact_matrix(way):
    ds = cafetal.run({"model": way(AGES), "time": {"end": 1000}, "output": ASKED})
    assert ds.I.dims == ("age", "time") and list(ds.age) == ["child", "adult", "old"]
    np.testing.assert_allclose(ds.I.sel(time=30), [131.9198768, 179.2199335, 74.1519688], rtol=1e-7)
    np.testing.assert_allclose(ds.S_final, [137.8892110, 464.2463223, 298.9956556], rtol=1e-8)
    assert (ds.infected_max, ds.infected_tmax) == pytest.approx((590.4185704, 38.01385096), rel=1e-6)
    np.testing.assert_array_equal(ds.N, [1000, 2000, 1000])


@BOTH_WAYS
def test_elements_are_drawn_and_swept(way):
    contacts = [[8, {"uniform": [1, 5]}, 1], *CONTACTS[1:]]
    parameters = {"N": {"value": [1000, [1500, 2500], 1000]}, "C": {"value": contacts}}
    study = {"model": way(AGES), "parameters": parameters, "members": 40, "seed": 1, "time": {"end": 60}}
    study["output"] = ASKED | {"envelopes": ["I"]}
    ds = cafetal.run(study)
    assert ds.I.dims == ("N_adult", "member", "age", "time")
    assert ds.I_quantile.dims == ("N_adult", "quantile", "age", "time")
    np.testing.assert_allclose(ds.I_quantile.sel(quantile=0.5), ds.I.median("member"), rtol=1e-12)
    np.testing.assert_allclose(ds.I_ensemble_mean, ds.I.mean("member"), rtol=1e-12)
    one = ds.isel(N_adult=1, member=37)
    np.testing.assert_array_equal(one.N, [1000, 2500, 1000])
    right = epidemic([[8, one.C_child_adult, 1], *CONTACTS[1:]], (1000, 2500, 1000))
    np.testing.assert_allclose(one.I, right(ds.time)[3:], rtol=1e-6, atol=1e-12)
    assert_same_values(ds, cafetal.run(study | {"batch_size": 40}))
    alone = cafetal.run(study | {"only": [37]})
    np.testing.assert_array_equal(alone.I.isel(member=0), ds.I.isel(member=37))


def torus(side):
    ring = sparse.diags([1.0] * 4, [-1, 1, side - 1, 1 - side], (side, side))
    return sparse.kronsum(ring, ring)


def dispersal(side):
    return {
        "dimensions": {"plot": side**2},
        "parameters": {"near": {"dims": ["plot", "plot"], "default": torus(side)}, "r": 0.1},
        "terms": {"total": "sum(u)"},
        "states": {
            "u": {
                "dims": ["plot"],
                "initial": {"entries": [[0, 10]]},
                "rate": "r * u + 0.05 * (near @ u - 4 * u)",
                "min": 0,
            }
        },
        "time": {"end": 40},
    }


def test_dispersal_over_144_plots():
    ds = cafetal.run({"model": dispersal(12)})
    np.testing.assert_allclose(ds.u_final[[0, 2 * 12 + 3]], [23.39529157, 3.928226590], rtol=1e-8)
    np.testing.assert_allclose(ds.total, 10 * np.exp(0.1 * ds.time), rtol=1e-8)
    generator = 0.05 * torus(12).toarray() - 0.1 * np.eye(144)
    np.testing.assert_allclose(ds.u_final, 10 * expm(40 * generator)[0], rtol=1e-7)
    assert ds.attrs["checked_error"] < 1e-6


@pytest.mark.slow
def test_ten_thousand_plots():
    from scipy.special import ive

    ds = cafetal.run({"model": dispersal(100), "output": {"summaries": ["u_final"]}})
    along = ive(np.minimum(np.arange(100), 100 - np.arange(100)), 4)
    np.testing.assert_allclose(ds.u_final, 10 * np.exp(4) * np.outer(along, along).ravel(), 1e-6, 1e-15)


PRODUCTS = {
    "C @ x": lambda C, x, s: C @ x,
    "x @ C": lambda C, x, s: x @ C,
    "(s * C - C / 2 + 1) @ x": lambda C, x, s: (s * C - C / 2 + 1) @ x,
    "x @ exp(-C / s)": lambda C, x, s: x @ np.exp(-C / s),
    "(C * t if t > 0.5 else -C) @ (C @ x)": lambda C, x, s: C @ C @ x,
    "x * (x @ x) / sum(C) + C[1] * x[-1] + C[2, 0]": lambda C, x, s: (
        x * (x @ x) / C.sum() + C[1] * x[2] + C[2, 0]
    ),
    "max(x, s)[0] + sum(x > 0) * x": lambda C, x, s: max(x[0], s) + (x > 0).sum() * x,
}


@BOTH_WAYS
@given(st.lists(st.floats(-3, 3), min_size=3, max_size=3), st.floats(0.5, 4))
@example([0, 0, 2.2e-304], 1)
def test_array_arithmetic_is_numpys(way, start, s):
    matrix = np.array([[0, 3, 1], [1.5, 0, 0], [-1, 4, 3]])
    model = {
        "dimensions": {"i": 3},
        "parameters": {"C": {"dims": ["i", "i"], "default": matrix}, "s": 1, "a": 0, "b": 0, "c": 0},
        "states": {"x": {"dims": ["i"], "initial": ["a", "b", "c"], "rate": 0}},
        "terms": {f"term{index}": text for index, text in enumerate(PRODUCTS)},
    }
    study = {"model": way(model), "parameters": dict(zip("abc", start, strict=True)) | {"s": [s, 9]}}
    names = [f"{name}_final" for name in model["terms"]]
    ds = cafetal.run(study | {"time": {"end": 1}, "output": {"summaries": names}})
    for name, right in zip(names, PRODUCTS.values(), strict=True):
        np.testing.assert_allclose(ds[name][0], right(matrix, np.array(start), s), atol=1e-12)


def plots(rate, initial=(10, 20, 40), **tables):
    states = {"u": {"dims": ["plot"], "initial": list(initial), "rate": rate}}
    return {"dimensions": {"plot": len(initial)}, "states": states, **tables}


@BOTH_WAYS
def test_summaries_of_each_element(way):
    names = ["u_max", "u_tmax", "u_min", "u_mean", "u_time_above", "u_time_reached", "square_mean"]
    model = way(plots("cos(t) * sum(u * 0 + 1) / 3", (0, 0.25, 2), terms={"square": "u ** 2"}))
    ds = cafetal.run(
        {"model": model, "time": {"end": 2 * np.pi}, "output": {"summaries": names, "thresholds": {"u": 0.5}}}
    )
    start, rise = np.array([0, 0.25, 2]), np.arcsin([0.5, 0.25])
    right = [start + 1, [np.pi / 2] * 3, start - 1, start, [*(np.pi - 2 * rise), 2 * np.pi], [*rise, 0]]
    for name, values in zip(names, [*right, start**2 + 0.5], strict=True):
        np.testing.assert_allclose(ds[name], values, atol=2e-6, err_msg=name)


@BOTH_WAYS
def test_each_plot_is_sprayed_when_it_reaches_the_threshold(way):
    spray = {"when": "sum(u >= 200) > 0", "to": "u", "size": "-0.8 * u * (u >= 200)"}
    model = way(plots("0.1 * u * (1 - u / 1000)", (10, 40), pulses={"spray": spray}))
    ds = cafetal.run({"model": model, "time": {"end": 200}})
    period = 10 * np.log(6)
    assert ds.spray_count == 10 + 11 and ds.spray_first == pytest.approx(period, rel=1e-7)
    right = [74.97163621, 1000 / (1 + 24 * np.exp(-0.1 * (200 % period)))]
    np.testing.assert_allclose(ds.u_final, right, rtol=1e-6)
    np.testing.assert_allclose(ds.u_max, 200, rtol=1e-8)


@BOTH_WAYS
def test_plots_that_reach_the_threshold_almost_together_are_each_sprayed(way):
    spray = {"when": "sum(u >= 200) > 0", "to": "u", "size": "-0.8 * u * (u >= 200)"}
    model = way(plots("0.1 * u * (1 - u / 1000)", (40, 40.0001), pulses={"spray": spray}))
    ds = cafetal.run({"model": model, "time": {"end": 200}})
    assert ds.status == 0 and ds.spray_count == 2 * 11


def test_loops_miss_nothing_brief():
    """A window, a bell and a planting day for each plot; an input; and a pulse."""
    rate = "(t % 100 > 30) * (t % 100 < 30.01) + exp(-((t - 77) / 0.01) ** 2) + (t > day) + rain"
    model = plots(
        rate, (0, 0), parameters={"day": {"dims": ["plot"], "default": [5, 299.9]}}, inputs={"rain": {}}
    )
    study = {"model": in_loops(model), "inputs": {"rain": {"times": [0, 9, 10, 300], "values": [0, 0, 1, 1]}}}
    study["pulses"] = {"gift": {"to": "u", "time": 7, "size": 2, "count": 3, "every": 1}}
    ds = cafetal.run(study | {"time": {"end": 300}, "output": {"summaries": ["u_final"]}})
    others = 0.03 + 0.01 * np.sqrt(np.pi) + 290.5 + 6
    np.testing.assert_allclose(ds.u_final, [295 + others, 0.1 + others], rtol=1e-7)


def test_loops_miss_no_narrow_window_bell_or_tent_in_a_state():
    model = plots("0 * u + 1", (0, 3.3))
    shapes = {
        "window": "50 < u <= 50.01",
        "bell": "exp(-((u - 60) / 0.01) ** 2)",
        "tent": "max(0, 1 - abs(u - 70) / 0.01)",
    }
    model["states"] |= {name: {"dims": ["plot"], "initial": 0, "rate": rate} for name, rate in shapes.items()}
    ds = cafetal.run(
        {"model": in_loops(model), "output": {"summaries": [f"{name}_final" for name in shapes]}}
    )
    for name, area in zip(shapes, (0.01, 0.01 * np.sqrt(np.pi), 0.01), strict=True):
        np.testing.assert_allclose(ds[f"{name}_final"], area, rtol=1e-5)


def test_loops_locate_every_jump_in_a_rate_that_starts_from_nothing():
    areas = {
        "u % 30 < 0.01": (0.13, 0.12),
        "floor(u / 7) - floor((u - 0.01) / 7)": (0.53, 0.52),
        "u > 100": (265, 268.3),
        "(30 < t % 100 < 31) + 0 * u": (4, 4),
        "sqrt(u - 200) > 2": (161, 164.3),
    }
    model = plots("0 * u + 1", (0, 3.3))
    model["states"] |= {
        f"y{at}": {"dims": ["plot"], "initial": 0, "rate": rate} for at, rate in enumerate(areas)
    }
    names = [f"y{at}_final" for at in range(len(areas))]
    ds = cafetal.run({"model": in_loops(model), "time": {"end": 365}, "output": {"summaries": names}})
    for name, (rate, right) in zip(names, areas.items(), strict=True):
        np.testing.assert_allclose(ds[name], right, rtol=1e-7, err_msg=rate)


def test_loops_cross_a_threshold_beyond_which_a_branch_is_undefined():
    model = plots("sqrt(100 - s) if s < 100 else 0", (0, 0))
    model["states"]["s"] = {"dims": ["plot"], "initial": [0, 19], "rate": 1}
    ds = cafetal.run({"model": in_loops(model), "time": {"end": 365}, "output": {"summaries": ["u_final"]}})
    np.testing.assert_allclose(ds.u_final, [2000 / 3, 486], rtol=1e-6)


def test_loops_do_not_overshoot_the_peak_of_a_term_that_jumps():
    model = plots("0 * u + 1", (0, 3.3), terms={"inside": "(50 < u <= 51) * u"})
    ds = cafetal.run({"model": in_loops(model), "output": {"summaries": ["inside_max"]}})
    np.testing.assert_allclose(ds.inside_max, 51, rtol=1e-6)


def test_loops_keep_the_digits_of_a_trough_that_regrows_and_fail_members_honestly():
    model = plots("u * (t - 20) * a + b * u ** 2 - c", (1, 2), parameters={"a": 0, "b": 0, "c": 0})
    model["states"]["u"]["min"] = 0
    rows = {"a": [1, 0, 0], "b": [0, 1, 0], "c": [0, 0, 1]}
    prepared = cafetal.prepare({"model": in_loops(model), "time": {"end": 40}}, vary=list(rows))
    out = prepared(**rows)
    np.testing.assert_allclose(out["u_final"][0], [1, 2], rtol=1e-5)
    assert list(out["status"]) == [0, 1, 2]


@BOTH_WAYS
def test_arrays_take_lags_and_other_methods(way):
    model = way(plots("-u(t - 1)", (1, 2)))
    for solver in ({}, {"method": "rk4", "step": 0.1}, {"method": "stiff"}):
        ds = cafetal.run({"model": model, "time": {"end": 3}, "solver": solver})
        np.testing.assert_allclose(ds.u_final, [-1 / 6, -1 / 3], atol=1e-7)


def test_a_fit_finds_a_parameter_of_an_array_model():
    import pandas as pd

    days = np.arange(5.0, 60, 5)
    counts = pd.DataFrame({"time": days, "infected": epidemic(b=0.047)(days)[3:].sum(axis=0)})
    fit = cafetal.fit(in_loops(AGES), counts, free=["b"])
    assert fit.b == pytest.approx(0.047, rel=1e-6)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (
            "flows.recovery.rate",
            "I * C",
            r'rate = "I \* C": it combines a list over age with a matrix.* Use @',
        ),
        ("flows.recovery.rate", "I * v", "its rate is an array over age and plot, I is a list over age"),
        ("flows.recovery.rate", "v", "its rate is a list over plot, I is a list over age"),
        ("flows.recovery.rate", "C @ v", "@ cannot join a matrix over age and age to a list over plot"),
        ("flows.recovery.rate", "exp(C * t) @ I", "a matrix may change in time only through a factor"),
        ("flows.recovery.rate", "I['chld']", "age has no element 'chld'. Did you mean \"child\""),
        ("flows.recovery.rate", "I[3]", "count from 0 to 2"),
        ("flows.recovery.rate", "I[b]", "picks no element"),
        ("flows.recovery.from", "R", 'flows.recovery.from: there is no state "R"'),
        ("states.S.dims", [], r'states.S.initial = "N - I0": it gives a list over age, but a single value'),
        ("states.S.dims", ["ages"], 'states.S.dims: there is no dimension "ages"'),
        ("parameters.N.default", [1, 2], "parameters.N: it has 2 where age needs a list of 3"),
        ("parameters.N.min", 1500, "every element of N must be at least 1500"),
        ("parameters.N.dims", [], "parameters.N: an array needs its dimensions"),
        ("dimensions.plot", 10_001, "The limit is 10,000"),
        ("dimensions.age", ["a", "b", "a"], '"a" is there twice'),
    ],
)
def test_shapes_that_do_not_match_are_refused(path, value, message):
    model = table = copy.deepcopy(AGES)
    model["dimensions"]["plot"], model["parameters"]["v"] = 3, {"dims": ["plot"], "default": 1}
    *tables, key = path.split(".")
    for name in tables:
        table = table[name]
    table[key] = value
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.run({"model": model})


def test_sensitivity_takes_single_values():
    study = {"model": AGES, "analysis": "sensitivity", "members": 256, "seed": 1}
    study["parameters"] = {
        "b": {"uniform": [0.03, 0.05]},
        "N": {"value": [1000, {"uniform": [1999, 2001]}, 1000]},
    }
    with pytest.raises(cafetal.InputError, match="takes single values"):
        cafetal.run(study)
    ds = cafetal.run(study | {"output": {"summaries": ["infected_max"]}})
    assert ds.infected_max_ST.sel(parameter=["b", "N_adult"]).values == pytest.approx([1, 0], abs=0.05)
