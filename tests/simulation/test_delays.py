"""The method of steps against exact solutions."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cafetal
from tests.helpers import DELAYED_LOGISTIC, assert_same_values, one_state, orders

#: With `before` = 0 it starts with a jump.
TWO_LAGS = one_state("-u(t - a) - c * u(t - b)", 1, {"a": 1, "b": 1, "c": 0, "before": 0}, history="before")


def solved(end, step=None, **parameters):
    solver = {"step": step, "tolerance": 0.1} if step else {"method": "rk4"}
    return cafetal.run({"model": TWO_LAGS, "parameters": parameters, "time": {"end": end}, "solver": solver})


def after_a_jump(t, a, b=1e9):
    """The series that the Laplace transform gives for u' = -u(t - a) - u(t - b)."""
    t, a, b = map(Fraction, (t, a, b))
    terms = ((i, j, t - i * a - j * b) for i in range(min(int(t / a), 40) + 1) for j in range(int(t / b) + 1))
    return float(
        sum((-left) ** (i + j) / math.factorial(i) / math.factorial(j) for i, j, left in terms if left >= 0)
    )


def test_the_published_problems():
    np.testing.assert_allclose(solved(3, before=1).u.sel(time=[1, 2, 3]), [0, -1 / 2, -1 / 6], atol=1e-12)
    assert solved(10).u_final == pytest.approx(19223 / 362880, abs=1e-9)
    assert solved(1, a=1 / 3, b=1 / 5, c=1).u_final == pytest.approx(-8407 / 243000, abs=1e-11)
    model = one_state("-u(t - pi / 2)", 0, history="sin(t)")
    ds = cafetal.run({"model": model, "time": {"end": 20}, "solver": {"method": "rk4"}})
    np.testing.assert_allclose(ds.u, np.sin(ds.time), atol=1e-8)


@pytest.mark.parametrize("method", ["adaptive", "stiff"])
@pytest.mark.parametrize("tolerance", [1e-5, 1e-8, 1e-11])
def test_adaptive_steps_follow_the_tolerance_with_lags_of_any_length(method, tolerance):
    lags, solver = [1e-3, 0.05, math.sqrt(0.5), 3, 50], {"method": method, "tolerance": tolerance}
    ds = cafetal.run({"model": TWO_LAGS, "parameters": {"a": lags}, "time": {"end": 3}, "solver": solver})
    np.testing.assert_allclose(
        ds.u_final, [after_a_jump(3, lag) for lag in lags], atol=10 * tolerance, rtol=0
    )


def test_a_read_that_is_seldom_made_still_finds_its_step():
    """The pulse reads the past once, long after the ring has gone round."""
    states = {"u": {"initial": 0, "rate": "1"}, "seen": {"initial": 0, "rate": "0"}}
    pulses = {"look": {"to": "seen", "time": 90, "size": "u(t - 0.5)"}}
    for solver in ({"step": 0.1}, {"method": "adaptive", "step": 0.1}):
        assert cafetal.run(
            {"model": {"states": states}, "pulses": pulses, "solver": solver}
        ).seen_final == pytest.approx(89.5)


def test_fourth_order_with_a_jump_and_lags_off_the_grid():
    a, b = math.sqrt(0.5), math.pi / 7
    exact = after_a_jump(4, a, b)
    errors = [abs(solved(4, 0.05 / 2**n, a=a, b=b, c=1).u_final.item() - exact) for n in range(5)]
    slope = -np.polyfit(np.arange(5), np.log2(errors), 1)[0]
    print(errors, slope)
    assert slope == pytest.approx(4, abs=0.3)


def test_fourth_order_from_a_smooth_history():
    model = one_state("-u(t - pi / 2)", 0, history="sin(t)")
    runs = [
        cafetal.run({"model": model, "time": {"end": 20}, "solver": {"step": 0.2 / 2**n}}) for n in range(4)
    ]
    errors = [abs(run.u - np.sin(run.time)).max().item() for run in runs]
    assert orders(errors).mean() == pytest.approx(4, abs=0.3)


@given(
    st.lists(st.floats(0.001, 7), min_size=1, max_size=11, unique=True), st.sampled_from([0.01, 0.037, 0.05])
)
def test_any_lags_side_by_side_even_shorter_than_the_step(lags, step):
    ds = solved(3, step, a=lags)
    np.testing.assert_allclose(ds.u_final, [after_a_jump(3, lag) for lag in lags], atol=step**4)
    assert solved(3, step, a=lags[0]).u_final == ds.u_final[0]


@pytest.mark.parametrize("a", [1.5, 1.37], ids=["an even mesh", "a plan of reads"])
def test_shared_lags_give_the_bits_of_lags_for_each_member(a):
    shared = solved(6, 0.125, a=a, b=0.75, c=np.linspace(1, 0, 70))
    own = solved(6, 0.125, a=[a, 2], b=0.75, c=np.linspace(1, 0, 70))
    np.testing.assert_array_equal(shared.u, own.u.sel(a=a))
    assert shared.u_final[0] == pytest.approx(after_a_jump(6, a, 0.75), abs=0.125**4)


def test_close_lags_in_a_large_study_give_the_bits_of_a_small_one(monkeypatch, in_memory):
    from cafetal.kernels.launch import Kernel

    close, run = set(), Kernel.run
    monkeypatch.setattr(
        Kernel, "run", lambda kernel, *given: close.add(kernel.system.close_lags) or run(kernel, *given)
    )
    a, b = np.linspace(0.3, 2, 70), np.linspace(1.5, 0.5, 60)
    large = solved(6, 0.125, a=a, b=b, c=1)
    assert (True in close) != in_memory
    np.testing.assert_array_equal(large.u[::9, ::9], solved(6, 0.125, a=a[::9], b=b[::9], c=1).u)


def test_lags_in_one_study_match_separate_runs():
    together = cafetal.run({"model": DELAYED_LOGISTIC, "parameters": {"tau": [5, 10, 20]}})
    for tau in (5, 10, 20):
        alone = cafetal.run({"model": DELAYED_LOGISTIC, "parameters": {"tau": tau}})
        assert_same_values(together.sel(tau=tau).reset_coords(), alone)


def test_lag_0_is_the_ordinary_equation():
    rk4 = {"solver": {"method": "rk4"}}
    ds = cafetal.run({"model": DELAYED_LOGISTIC, "parameters": {"tau": [0, 3]}, **rk4}).sel(tau=0)
    ordinary = cafetal.run({"model": one_state("0.1 * u * (1 - u / 1000)", 10), **rk4})
    np.testing.assert_allclose(ds.u, ordinary.u, rtol=1e-13)
    np.testing.assert_allclose(ds.u, 1000 / (1 + 99 * np.exp(-0.1 * ds.time)), rtol=1e-9)


def test_a_pulse_echoes():
    study = {"model": TWO_LAGS, "parameters": {"a": 0.7}, "time": {"end": 3}, "solver": {"step": 0.03}}
    ds = cafetal.run({**study, "pulses": {"kick": {"to": "u", "time": [0.123, 1], "size": 2}}})
    expected = [after_a_jump(3, 0.7) + 2 * after_a_jump(3 - time, 0.7) for time in (0.123, 1)]
    np.testing.assert_allclose(ds.u_final, expected, atol=1e-8)


def test_a_negative_lag_and_one_that_moves_without_a_bound_are_refused_by_name():
    with pytest.raises(cafetal.InputError, match=r"parameters.tau: .*u\(t - tau\) is negative.*tau = -1"):
        cafetal.run({"model": DELAYED_LOGISTIC, "parameters": {"tau": [1, -1]}})
    with pytest.raises(cafetal.InputError, match=r"states.u.rate.*lag in u\(t - u\) varies.*longest_lag"):
        cafetal.run({"model": one_state("-u(t - u)")})
    with pytest.raises(cafetal.InputError, match=r"u\(t \+ 1\) is negative"):
        cafetal.run({"model": one_state("-u(t + 1)")})


def test_the_ring_does_not_grow_with_the_run(monkeypatch):
    from cafetal.kernels.launch import Kernel

    sizes, parts = [], Kernel._ring_parts
    monkeypatch.setattr(
        Kernel, "_ring_parts", lambda *given: sizes.append((made := parts(*given))[1]) or made
    )
    for end in (100, 10_000):
        cafetal.run(
            {"model": DELAYED_LOGISTIC, "time": {"end": end}, "solver": {"step": 0.1, "check": False}}
        )
    assert len(sizes) == 2
    assert sizes[0] == sizes[1]


def test_peaks_lie_between_steps_when_a_term_is_watched_too():
    model = {**one_state("u * (1 - u(t - 1.9))", 0.1), "terms": {"square": "u * u"}, "time": {"end": 20}}
    study = {"model": model, "solver": {"step": 0.2}}
    alone = cafetal.run({**study, "output": {"summaries": ["u_max", "u_tmax"]}})
    ds = cafetal.run({**study, "output": {"summaries": ["u_max", "u_tmax", "square_max"]}})
    assert [ds.u_max.item(), ds.square_max.item()] == pytest.approx(
        alone.u_max.item() ** np.array([1, 2]), rel=1e-6
    )
    assert ds.u_tmax == pytest.approx(alone.u_tmax.item(), abs=2e-3)
