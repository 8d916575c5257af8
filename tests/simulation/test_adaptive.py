import numpy as np
import pytest
from scipy import special
from scipy.integrate import quad, solve_ivp

import cafetal
from cafetal.kernels.status import Status
from tests.helpers import SIR_DRAWS, one_state


def declared(initial, rates):
    return {
        "states": {
            name: {"initial": initial[i], "rate": rate} for i, (name, rate) in enumerate(rates.items())
        }
    }


BETA = 0.1 * np.log(9.99) / 900
#: A model, the same for SciPy, its initial state, its end, and the quantity compared.
PROBLEMS = {
    "sir": ("sir", lambda t, y: [-BETA * y[0] * y[1], BETA * y[0] * y[1] - 0.1 * y[1]], [999, 1], 180, "S"),
    "brusselator": (
        declared([1.5, 3], {"x": "1 + x * x * y - 4 * x", "y": "3 * x - x * x * y"}),
        lambda t, y: [1 + y[0] ** 2 * y[1] - 4 * y[0], 3 * y[0] - y[0] ** 2 * y[1]],
        [1.5, 3],
        20,
        "x",
    ),
    "van der Pol": (
        declared([2, 0], {"x": "y", "y": "(1 - x**2) * y - x"}),
        lambda t, y: [y[1], (1 - y[0] ** 2) * y[1] - y[0]],
        [2, 0],
        20,
        "x",
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_error_at_saved_times_follows_the_tolerance(name):
    model, rates, initial, end, quantity = PROBLEMS[name]
    tolerances, errors, peer = 10.0 ** -np.arange(3, 11), [], []
    for tolerance in tolerances:
        solver = {"method": "adaptive", "tolerance": tolerance}
        ds = cafetal.run({"model": model, "time": {"end": end, "save_every": 0.25}, "solver": solver})
        exact = solve_ivp(rates, (0, end), initial, "DOP853", ds.time.values, rtol=1e-13, atol=1e-14).y[0]
        errors.append(np.abs(ds[quantity].values - exact).max() / np.abs(exact).max())
        theirs = solve_ivp(
            rates, (0, end), initial, "RK45", ds.time.values, rtol=tolerance, atol=tolerance / 1e3
        )
        peer.append(np.abs(theirs.y[0] - exact).max() / np.abs(exact).max())
    print(name, np.round(errors / tolerances, 2), np.round(peer / tolerances, 2))
    assert max(errors / tolerances) < 2 * max(peer / tolerances)
    assert np.polyfit(np.log(tolerances), np.log(errors), 1)[0] == pytest.approx(1, abs=0.15)


def test_a_member_does_not_depend_on_its_neighbours():
    study = {
        "model": "sir",
        "members": 200,
        "seed": 1,
        "parameters": SIR_DRAWS,
        "solver": {"method": "adaptive"},
    }
    whole, chosen = cafetal.run(study), [3, 64, 199]
    for name, values in cafetal.run({**study, "only": chosen}).data_vars.items():
        np.testing.assert_array_equal(values, whole[name][chosen] if values.ndim else whole[name])


#: Each function's argument stays within its range as x goes from 0.1 to 0.9.
FUNCTIONS = {
    "exp(x)": np.exp, "expm1(x)": np.expm1, "log(x)": np.log, "log1p(x)": np.log1p, "log10(x)": np.log10,
    "sqrt(x)": np.sqrt, "sin(x)": np.sin, "cos(x)": np.cos, "tan(x)": np.tan, "asin(x)": np.arcsin,
    "acos(x)": np.arccos, "atan(x)": np.arctan, "sinh(x)": np.sinh, "cosh(x)": np.cosh, "tanh(x)": np.tanh,
    "erf(x)": special.erf, "x ** 1.7": lambda x: x**1.7, "x ** x": lambda x: x**x, "x ** -3": lambda x: x**-3,
    "abs(x - 0.3)": lambda x: abs(x - 0.3), "sign(x - 0.3)": lambda x: np.sign(x - 0.3),
    "min(x, 0.3)": lambda x: min(x, 0.3), "ceil(2 * x)": lambda x: np.ceil(2 * x), "round(x)": np.round,
    "x % 0.5": lambda x: x % 0.5, "x * x / (1 + x)": lambda x: x * x / (1 + x),
}  # fmt: skip


@pytest.mark.parametrize("method", ["adaptive", "stiff"])
def test_every_function_has_its_series_and_its_slope(method):
    """Each state is the area under one function, while x grows exponentially."""
    states = {f"u{index}": {"initial": 1, "rate": f"({text}) * x"} for index, text in enumerate(FUNCTIONS)}
    model = {"states": {"x": {"initial": 0.1, "rate": "x"}, **states}, "time": {"end": np.log(9)}}
    output = {"summaries": [f"{name}_final" for name in states]}
    ds = cafetal.run({"model": model, "solver": {"method": method, "tolerance": 1e-6}, "output": output})
    for name, function in zip(states, FUNCTIONS.values(), strict=True):
        area = quad(function, 0.1, 0.9, points=[0.3, 0.5])[0]
        assert ds[f"{name}_final"] == pytest.approx(1 + area, rel=1e-5), states[name]


def test_a_function_without_a_series_is_solved_too():
    ds = cafetal.run({"model": one_state("lgamma(1 + t)", 0), "time": {"end": 5}})
    assert ds.u_final == pytest.approx(quad(special.gammaln, 1, 6)[0], rel=1e-7)


@pytest.mark.parametrize(
    "hazard", ["(max(0, t - 50) / 25) ** 4", "(max(0, t - 50) / 18) ** 20", "((t - 50) / 40) ** 6"]
)
def test_a_series_with_a_gap_at_its_last_terms(hazard):
    ds = cafetal.run({"model": one_state(f"-{hazard} * u"), "time": {"end": 200, "save_at": [60, 69, 75]}})
    for time, u in zip(ds.time.values[1:4], ds.u.values[1:4], strict=True):
        lost = quad(lambda t: eval(hazard), 0, time, points=[50])[0]
        assert u == pytest.approx(np.exp(-lost), abs=1e-7)


def test_a_watched_term_that_rises_as_a_high_power():
    model = {**one_state("0"), "terms": {"late": "u * (max(0, t - 95) / 5) ** 20"}}
    ds = cafetal.run({"model": model, "output": {"summaries": ["late_mean"]}})
    assert ds.late_mean == pytest.approx(5 / 21 / 100, rel=1e-6)


@pytest.mark.filterwarnings("error::cafetal.ResultWarning")
def test_a_root_that_runs_out_stays_out():
    """A tank drains as (1 - t/2)^2. That parabola rises again after t = 2, but the tank does not fill."""
    for rate in ("-sqrt(u) if u > 0 else 0", "-sqrt(max(u, 0))"):
        ds = cafetal.run({"model": one_state(rate), "time": {"end": 5, "save_every": 0.1}})
        np.testing.assert_allclose(ds.u, np.maximum(1 - ds.time / 2, 0) ** 2, atol=1e-7)


def test_a_status_names_the_cause():
    def status(rate, **solver):
        with pytest.warns(cafetal.ResultWarning, match="1 of 1 members failed"):
            return Status(cafetal.run({"model": one_state(rate), "solver": solver}).status.item())

    assert status("u * u") == Status.BLEW_UP
    assert status("cos(1000 * t)", max_steps=1000) == Status.TOO_MANY_STEPS
    assert status("0.5 - (u > 2) - 0.1 * (u(t - 1) > 2)") == Status.CHATTERING
