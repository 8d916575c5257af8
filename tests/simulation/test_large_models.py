"""Every feature with states in memory, against closed forms, SciPy, and the same model in registers."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.linalg import expm

import cafetal
from cafetal.simulation import storage

pytestmark = pytest.mark.filterwarnings("error::cafetal.ResultWarning")
PLOTS = 150
SPREAD = np.linspace(0, 1, PLOTS)


def plots(rate, initial=1, count=PLOTS, **tables):
    model = {"dimensions": {"plot": count}, **tables}
    model["parameters"] = {
        "s": {"dims": ["plot"], "default": np.linspace(0, 1, count)},
        **tables.get("parameters", {}),
    }
    model["states"] = {"u": {"dims": ["plot"], "initial": initial, "rate": rate}, **tables.get("states", {})}
    return model


def run(model, end, summaries=("u_final",), **study):
    output = {"summaries": list(summaries), **study.pop("output", {})}
    return cafetal.run({"model": model, "time": {"end": end}, "output": output, **study})


def test_many_stiff_elements_turn_to_implicit_steps():
    ds = run(plots("-1e6 * (u - 2 - s - cos(t))"), 10)
    np.testing.assert_allclose(ds.u_final, 2 + SPREAD + np.cos(10) + 1e-6 * np.sin(10), rtol=1e-7)


def test_stiff_diffusion_with_a_total_that_acts_on_every_cell():
    laplacian = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (101, 101))
    model = plots(
        "D * (lap @ u) + 4.74 * u - 1e-4 * sum(u) + 0.01 * source",
        count=101,
        parameters={"lap": {"dims": ["plot", "plot"], "default": laplacian}, "D": 5000},
        states={"source": {"initial": 1, "rate": "0.001 * u[50] - source"}},
    )
    ds = run(model, 50, solver={"method": "stiff"}, parameters={"D": [5000, 5100]})
    for diffusion in (5000, 5100):
        matrix = np.zeros((102, 102))
        matrix[:-1, :-1] = diffusion * laplacian.toarray() + 4.74 * np.eye(101) - 1e-4
        matrix[:-1, -1], matrix[-1, 50], matrix[-1, -1] = 0.01, 0.001, -1
        np.testing.assert_allclose(ds.u_final.sel(D=diffusion), expm(50 * matrix).sum(axis=1)[:-1], rtol=1e-6)


@pytest.mark.parametrize("solver", [{}, {"method": "rk4", "step": 0.125}], ids=["default", "rk4"])
def test_a_lag_in_every_plot(solver):
    ds = run(plots("-s * u(t - lag)", parameters={"lag": 1}), 3, solver=solver, parameters={"lag": [1, 1.5]})
    np.testing.assert_allclose(ds.u_final[0], 1 - 3 * SPREAD + 2 * SPREAD**2 - SPREAD**3 / 6, atol=1e-7)
    np.testing.assert_allclose(ds.u_final[1], 1 - 3 * SPREAD + 1.125 * SPREAD**2, atol=1e-7)


def test_a_lag_that_varies():
    """The pantograph equation u' = -s u(t / 2) has a power series."""
    ds = run(plots("-s * u(t / 2)", time={"longest_lag": 2}), 2)
    terms = np.cumprod([-2 * SPREAD / (2**power * (power + 1)) for power in range(12)], axis=0)
    np.testing.assert_allclose(ds.u_final, 1 + terms.sum(axis=0), atol=1e-7)


def test_every_plot_is_held_on_its_own_threshold():
    states = {
        "days": {"dims": ["plot"], "initial": 0, "rate": "u / 1000 > 0.2"},
        "cost": {"initial": 0, "rate": "sum(u > 200)"},
    }
    model = plots("(0.01 + 0.2 * s) * u - 0.4 * u * (u > 200)", 20, states=states)
    pulses = {"scout": {"to": "cost", "size": 1e3, "when": "sum(u > 200) > 0", "time": 7, "every": 7}}
    summaries = ["u_final", "days_final", "cost_final", "u_time_above"]
    ds = run(model, 100, summaries, pulses=pulses, output={"thresholds": {"u": 200}})
    growth = 0.01 + 0.2 * SPREAD
    days = np.maximum(100 * growth - np.log(10), 0) / 0.4
    np.testing.assert_allclose(ds.u_final, np.minimum(20 * np.exp(100 * growth), 200), rtol=1e-7)
    np.testing.assert_allclose(ds.days_final, days, atol=1e-5)
    assert (ds.cost_final, ds.u_time_above.max()) == pytest.approx((days.sum(), 0), rel=1e-7, abs=1e-6)


def test_a_total_is_held_on_a_threshold():
    model = plots(
        "0.1 * u - 0.4 * u * (sum(u) > 3000)",
        "2 + 0 * s",
        states={"days": {"initial": 0, "rate": "sum(u) > 3000"}},
    )
    ds = run(model, 100, ["u_final", "days_final"])
    np.testing.assert_allclose(ds.u_final, 20, rtol=1e-7)
    assert ds.days_final == pytest.approx(0.25 * (100 - 10 * np.log(10)), rel=1e-6)


def test_a_condition_on_one_held_plot_is_right_or_fails():
    def days(count):
        model = plots(
            "0.1 * u - 0.4 * u * (u > 200)",
            "20 + s",
            count,
            states={"days": {"initial": 0, "rate": "u[0] > 200"}},
        )
        return run(model, 100, ["days_final"]).days_final

    assert days(20) == pytest.approx(0.25 * (100 - 10 * np.log(10)), rel=1e-6)
    with pytest.warns(cafetal.ResultWarning, match="chattering"):
        days(PLOTS)


@pytest.mark.parametrize(
    ("solver", "accuracy"), [({}, 0.02), ({"method": "adaptive"}, 1e-6)], ids=["euler", "adaptive"]
)
def test_a_long_chain_feeds_many_plots(solver, accuracy):
    model = plots(
        "s * larva_outflow",
        0,
        parameters={"k": 300},
        chains={"larva": {"k": "k", "delay": 40, "cohort": 100}},
    )
    pulses = {"spray": {"to": "larva", "size": "-0.5 * larva", "time": 1}}
    ds = run(model, 42, solver=solver, parameters={"k": [200, 300]}, pulses=pulses)
    emerged = 50 * stats.gamma.cdf(42, [200, 300], scale=40 / np.array([200, 300]))
    np.testing.assert_allclose(ds.u_final, np.outer(emerged, SPREAD), rtol=accuracy)


@pytest.mark.parametrize("k", [1, 4, 50])
def test_a_chain_together_with_a_lag(k):
    """What leaves the chain reaches the adults five days later."""
    model = {
        "chains": {"larva": {"k": k, "delay": 20, "cohort": 100}},
        "states": {"adults": {"initial": 0, "rate": "larva_outflow(t - 5)"}},
        "terms": {"earlier": "larva(t - 5)"},
    }
    ds = run(model, 27, ["adults_final", "earlier_final"])
    emerged = 100 * stats.gamma.cdf(22, k, scale=20 / k)
    assert (ds.adults_final, ds.earlier_final) == pytest.approx((emerged, 100 - emerged), rel=1e-6)


@pytest.mark.parametrize(
    "solver", [{}, {"method": "stiff"}, {"method": "rk4"}], ids=["default", "stiff", "rk4"]
)
def test_storage_changes_no_result(solver, monkeypatch):
    model = plots(
        "rain * u * (1 - u(t - 2) / 500) - 0.01 * (u - sum(u) / 2) - max(0, u - 300)",
        "10 + 40 * s",
        2,
        inputs={"rain": {}},
        pulses={"spray": {"to": "u", "size": "-0.5 * u", "when": "sum(u) > 550", "count": 2}},
    )
    summaries = [f"u_{kind}" for kind in ("final", "max", "min", "mean", "time_above", "time_reached")]
    study = {"inputs": {"rain": {"times": [0, 20, 60], "values": [0.1, 0.3, 0.05]}}, "solver": solver}
    output = {"trajectories": ["u"], "thresholds": {"u": 200}}
    in_registers = run(model, 60, [*summaries, "spray_first"], output=output, **study)
    monkeypatch.setattr(storage, "_FEW_OPERATIONS", 0)
    in_memory = run(model, 60, [*summaries, "spray_first"], output=output, **study)
    for name in (*summaries, "spray_first", "u"):
        np.testing.assert_allclose(in_memory[name], in_registers[name], rtol=1e-6, err_msg=name)
