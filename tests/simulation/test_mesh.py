"""Taylor's method on an even mesh, against the method of steps in closed form."""

import math

import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cafetal
from tests.helpers import one_state

pytestmark = pytest.mark.filterwarnings("error::cafetal.ResultWarning")

DECAY = one_state("-r * u(t - lag)", 1, {"lag": 1, "r": 0.3})


def by_steps(t, r, lag):
    return sum((-r * (t - (n - 1) * lag)) ** n / math.factorial(n) for n in range(int(t / lag) + 2))


@pytest.fixture(autouse=True)
def needs_series(in_memory):
    if in_memory:
        pytest.skip("states in memory have no series")


@pytest.mark.parametrize("lag", [0.7, 1, 2.5, math.pi])
def test_a_lag_is_read_on_the_mesh_at_any_saved_time(launched, lag):
    model = DECAY | {"terms": {"earlier": "u(t - lag)"}}
    time, output = {"end": 12.3, "save_every": 0.37}, {"trajectories": ["u", "earlier"]}
    ds = cafetal.run({"model": model, "parameters": {"lag": lag}, "time": time, "output": output})
    assert all(system.mesh and system.shared_clock for system in launched)
    assert_allclose(ds.u, [by_steps(t, 0.3, lag) for t in ds.time.values], atol=1e-7)
    earlier = [by_steps(t - lag, 0.3, lag) if t > lag else 1 for t in ds.time.values]
    assert_allclose(ds.earlier, earlier, atol=1e-7)


def test_each_member_gets_its_own_mesh_and_the_bits_that_it_has_alone(launched):
    model = one_state("r * u * (1 - u(t - lag))", 0.1, {"lag": 1, "r": 0.3})
    study = {"model": model, "time": {"end": 60}, "output": {"summaries": ["u_final", "u_max"]}}
    ds = cafetal.run(study | {"parameters": {"r": [0.05, 0.3, 0.5], "lag": [1.7, 2, 3]}})
    assert any(system.mesh and not system.shared_clock for system in launched)
    for r, lag in ((0.05, 3), (0.3, 1.7), (0.5, 3)):
        alone = cafetal.run(study | {"parameters": {"r": r, "lag": lag}})
        fine = cafetal.run(study | {"parameters": {"r": r, "lag": lag}, "solver": {"step": 0.01}})
        for name in ("u_final", "u_max"):
            assert_array_equal(alone[name], ds[name].sel(r=r, lag=lag))
            assert_allclose(alone[name], fine[name], rtol=1e-6)


@pytest.mark.parametrize(("day", "on_mesh"), [(2.5, True), (math.e, False)])
def test_a_pulse_is_on_the_mesh_only_if_a_step_divides_its_time(launched, day, on_mesh):
    pulses = {"more": {"to": "u", "time": day, "size": 1}}
    ds = cafetal.run({"model": DECAY, "pulses": pulses, "time": {"end": 9}})
    assert {bool(system.mesh) for system in launched} == {on_mesh}
    assert ds.u_final == pytest.approx(by_steps(9, 0.3, 1) + by_steps(8 - day, 0.3, 1), abs=1e-7)


def test_a_member_with_a_sharp_start_leaves_the_mesh(launched):
    """u' = -1000 u + u(t - 5) needs short steps only just after each lag."""
    ds = cafetal.run({"model": one_state("u(t - 5) - 1000 * u", 1), "time": {"end": 4}})
    assert launched[0].mesh
    assert not launched[-1].mesh
    assert ds.u_final == pytest.approx(1e-3, rel=1e-7)


def test_a_series_with_a_gap_at_its_last_terms_is_not_trusted():
    """On the second lag the solution is (t - 1)^14 / 14, whose first 13 coefficients are 0."""
    states = {"v": {"initial": 0, "rate": 1}, "u": {"initial": 0, "rate": "v(t - 1)**13"}}
    ds = cafetal.run({"model": {"states": states}, "time": {"end": 10}})
    assert ds.u_final == pytest.approx(9.0**14 / 14, rel=1e-7)
    assert ds.u.sel(time=2) == pytest.approx(1 / 14, rel=1e-6)
