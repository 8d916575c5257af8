"""The implicit stepper, and members that move to it by themselves."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cafetal
from tests.helpers import assert_same_values, one_state, orders

ROBERTSON = {
    "states": {
        "a": {"initial": 1, "rate": "-0.04 * a + 1e4 * b * c"},
        "b": {"initial": 0, "rate": "0.04 * a - 3e7 * b**2 - 1e4 * b * c"},
        "c": {"initial": 0, "rate": "3e7 * b**2"},
    }
}
FOLLOWER = one_state("-speed * (u - cos(t))", parameters={"speed": 1})


@pytest.mark.parametrize("solver", [{}, {"method": "stiff"}])
def test_robertsons_reactions_match_the_ivp_test_set(solver):
    ds = cafetal.run({"model": ROBERTSON, "time": {"end": 1e11, "save_at": [40]}, "solver": solver})
    found = ds[["a", "b", "c"]].to_array()
    np.testing.assert_allclose(found.sel(time=40), [0.7158270687, 9.185534765e-6, 0.2841637458], rtol=1e-7)
    np.testing.assert_allclose(
        found.sel(time=1e11), [2.083340150e-8, 8.333360770e-14, 0.9999999792], rtol=2e-5
    )


def test_a_stiff_member_moves_by_itself_and_is_right_between_steps():
    ds = cafetal.run({"model": FOLLOWER, "parameters": {"speed": [1, 1e4, 1e9]}})
    speed, t = ds.speed, ds.time
    exact = (speed**2 * np.cos(t) + speed * np.sin(t) + np.exp(-speed * t)) / (1 + speed**2)
    np.testing.assert_allclose(ds.u, exact, atol=1e-6)
    assert_same_values(ds.sel(speed=1).reset_coords(), cafetal.run({"model": FOLLOWER}))


def test_the_implicit_stepper_has_fifth_order():
    """With so loose a tolerance, every step after the first few is the longest allowed."""
    model = one_state("cos(t) * u * u", 0.5)
    solvers = [{"method": "stiff", "tolerance": 0.1, "step": 0.1 / 2**n, "check": False} for n in range(4)]
    runs = [cafetal.run({"model": model, "time": {"end": 4}, "solver": each}) for each in solvers]
    errors = [abs(ds.u - 1 / (2 - np.sin(ds.time))).max().item() for ds in runs]
    assert orders(errors).mean() == pytest.approx(5, abs=0.3)


def test_a_large_dense_jacobian():
    """Its elimination is too long to write out, and runs from a table."""
    count, rng = 14, np.random.default_rng(1)
    matrix = (rng.random((count, count)) - count * np.eye(count)) * np.geomspace(1e-2, 1e4, count)[:, None]
    rates = [
        " + ".join(f"{entry!r} * x{column}" for column, entry in enumerate(row)) for row in matrix.tolist()
    ]
    model = {"states": {f"x{row}": {"initial": 1, "rate": rate} for row, rate in enumerate(rates)}}
    output = {"summaries": [f"x{row}_final" for row in range(count)]}
    ds = cafetal.run({"model": model, "time": {"end": 10}, "solver": {"method": "stiff"}, "output": output})
    exact = solve_ivp(
        lambda t, y: matrix @ y, (0, 10), np.ones(count), "Radau", jac=matrix, rtol=1e-11, atol=1e-14
    )
    np.testing.assert_allclose(ds[output["summaries"]].to_array(), exact.y[:, -1], rtol=1e-6)
