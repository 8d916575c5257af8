"""Stability as a study: critical values, files, workers and bad input."""

import distributed
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cafetal
from cafetal.kernels.status import Status
from tests.analysis.stability.models import scan
from tests.helpers import assert_same_values

HUTCHINSON = {"u": (10, "r * u * (1 - u(t - tau) / 1000)", 1000)}


def test_each_axis_has_its_critical_value_in_any_order():
    r, tau = np.array([0.3, 0.001, 0.1, 0.02]), np.array([100, 0, 1, 30])
    result = scan(HUTCHINSON, {"r": r, "tau": tau})
    assert_allclose(result.tau_critical, np.where(r > 0.01, np.pi / 2 / r, np.nan), rtol=1e-10)
    assert_allclose(result.r_critical, [np.pi / 200, np.nan, np.nan, np.pi / 60], rtol=1e-10)


def test_a_default_that_follows_the_axis_moves_with_it():
    model = {"parameters": {"x": 1, "r": "x / 10", "tau": {"default": "x", "units": "day"}}}
    model["states"] = {"u": dict(zip(("initial", "rate", "guess"), HUTCHINSON["u"], strict=True))}
    result = cafetal.run({"model": model, "analysis": "stability", "parameters": {"x": [1, 10]}})
    assert result.x_critical == pytest.approx(np.sqrt(5 * np.pi), rel=1e-10)


def test_statistics_give_the_chance_of_stability():
    study = {"members": 1024, "sampler": "sobol", "output": {"statistics": {"calm": "growth_rate < 0"}}}
    result = scan(HUTCHINSON, {"r": 0.1, "tau": {"uniform": [0, 20]}}, study)
    assert result.calm_mean == pytest.approx(np.pi / 4, abs=0.002)


def test_a_scan_is_the_same_in_a_file_on_workers_and_in_other_batches(tmp_path):
    drawn = {"parameters.tau_young": {"uniform": [1, 30]}, "members": 20, "seed": 1}
    alone = cafetal.run("predator_prey_stability", workers=1, settings=drawn)
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        cafetal.run(
            "predator_prey_stability",
            tmp_path / "scan.nc",
            client=client,
            settings=drawn | {"batch_size": 37},
        ).close()
    assert_same_values(alone, tmp_path / "scan.nc")
    assert set(alone.stable.values.ravel()) == {0, 1}


@pytest.mark.parametrize(
    ("rate", "tables", "message"),
    [
        (
            "1 - u * season",
            {"terms": {"season": "2 + wave", "wave": "sin(t)"}},
            r'terms.wave = "sin\(t\)": .* on t',
        ),
        ("1 - u * (t > 5)", {}, "states.u.rate = .* depends on t"),
        ("1 - u(t - u)", {"time": {"longest_lag": 5}}, "states.u.rate = .* lag that varies"),
        ("1 - u", {"pulses": {"cut": {"to": "u", "time": 1, "size": 1}}}, "pulses.cut: .* equilibrium"),
        ("1 - u - cull", {"terms": {"cull": "max(u(t - 2) - 1, 0)"}}, "terms.cull = .* corner"),
        ("1 - u - abs(u - 1) / 3", {}, "states.u.rate = .* corner"),
        ("1 - 2 * (u > 1)", {}, "states.u.rate = .* jump"),
        ("-loss", {"terms": {"loss": "sqrt(u - 1)"}}, "terms.loss = .* infinite slope"),
        ("1 - f(u)", {"curves": {"f": {"x": [0, 1, 2], "y": [0, 1, 5]}}}, "states.u.rate = .* corner"),
        ("e_outflow - u", {"chains": {"e": {"k": 1000, "delay": 1, "inflow": 1}}}, "at most 1,000"),
    ],
)
def test_a_model_without_a_smooth_equilibrium_is_refused_with_its_cause(rate, tables, message):
    with pytest.raises(cafetal.InputError, match=message):
        scan({"u": (2, rate, 1)}, **tables)


def test_inputs_outputs_and_bad_guesses_are_refused():
    series = {"inputs": {"heat": {"times": [0, 1000], "values": [1, 2]}}}
    with pytest.raises(cafetal.InputError, match="states.u.rate = .* reads an input"):
        scan({"u": (1, "heat - u")}, study=series, inputs={"heat": {}})
    with pytest.raises(cafetal.InputError, match="output.summaries: a stability study"):
        scan({"u": (1, "-u")}, study={"output": {"summaries": ["u_max"]}})
    with pytest.raises(cafetal.InputError, match='states.u.guess = "2 \\* u": it may use only parameters'):
        scan({"u": (1, "-u", "2 * u")})


def test_discrete_time_and_chance_are_refused():
    with pytest.raises(cafetal.InputError, match="states.u.next = .* continuous time"):
        scan({"u": {"initial": 1, "next": "u / 2"}})
    with pytest.raises(cafetal.InputError, match='terms.born = "poisson.* chance'):
        scan({"u": {"initial": 1, "next": "born"}}, terms={"born": "poisson(u)"})
    events = {"flows": {"death": {"from": "u", "rate": "0.3 * u"}}, "solver": {"method": "gillespie"}}
    with pytest.raises(cafetal.InputError, match="solver.method: .* chance"):
        scan({"u": {"initial": 5}}, **events)
    assert scan({"u": {"initial": 5}}, study={"solver": {"method": "adaptive"}}, **events).growth_rate == -0.3


def test_a_corner_away_from_the_equilibrium_does_no_harm():
    result = scan({"u": (2, "supply - u - 2 * max(u - 1, 0)", 1.5)}, {"supply": [0.5, 1, 4]})
    assert result.status.values.tolist() == [Status.OK, Status.NOT_SMOOTH, Status.OK]
    assert_allclose(result.growth_rate, [-1, np.nan, -3])


def test_a_corner_that_a_parameter_switches_off_does_no_harm():
    result = scan({"u": (2, "1 - min(u, inf) - max(cull * (u - u(t - 1)), 0)", 1.5)}, {"cull": [0, 1]})
    assert result.status.values.tolist() == [Status.OK, Status.NOT_SMOOTH]
