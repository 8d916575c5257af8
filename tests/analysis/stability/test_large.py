"""Models with too many states to be written out element by element."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import cafetal
from cafetal.analysis.stability import large_blocks
from cafetal.kernels.status import Status
from cafetal.models import unrolling
from tests.analysis.stability.large_models import (
    age_groups,
    logistic_ring,
    long_chain,
    plots,
    rightmost,
    ring,
    windy_line,
)
from tests.analysis.stability.models import collocated_roots, lambert_root, root_of, scan


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("size", "tau", "guess"),
    [(1000, 0, 0.8), (120, 2, 0.8), (120, 0, None), (120, 2, None), slow(1000, 2, 0.8), slow(1000, 2, None)],
)
def test_a_ring_has_the_rightmost_root_of_its_modes(size, tau, guess):
    result, root = logistic_ring(size, tau, guess)
    assert_allclose(result.u_eq, np.ones(size), rtol=1e-12)
    assert root_of(result) == pytest.approx(root, rel=1e-11)


@pytest.mark.parametrize(
    ("size", "tau", "wind"), [(12, 0, 1000.0), (40, 0, 30.0), (100, 0, 10.0), (1000, 0, 2.0), (1000, 2, 2.0)]
)
def test_wind_does_not_spoil_the_root(size, tau, wind):
    result, root = windy_line(size, tau, wind)
    assert root_of(result) == pytest.approx(root, rel=1e-11)


def test_a_run_that_the_wind_empties_settles_on_extinction():
    result, root = windy_line(300, 0, guess=None)
    assert not result.u_eq.any() and root_of(result) == pytest.approx(root, rel=1e-11)


def test_the_threshold_of_a_line_of_plots_is_its_slowest_loss():
    line = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (110, 110)).tocsr()
    result = plots(line, "r * u * (1 - u) + D @ u", 0, {"r": [1e-4, 1e-2]})
    assert result.r_critical == pytest.approx(4 * np.sin(np.pi / 222) ** 2, rel=1e-8)


@pytest.mark.parametrize(("size", "tau"), [(300, 0), (150, 1), slow(1000, 0), slow(1000, 1)])
def test_dispersal_alone_keeps_its_total(size, tau):
    """With a lag, the total counts what the history has sent on its way."""
    matrix, modes = ring(size)
    start, over = np.linspace(1, 3, size), {"dims": ["plot"]}
    result = scan(
        {"u": over | {"initial": start.tolist(), "rate": f"0.2 * (D @ u{f'(t - {tau})' if tau else ''})"}},
        dimensions={"plot": size},
        terms={"D": {"dims": ["plot", "plot"], "value": matrix}},
    )
    assert_allclose(result.u_eq, 2, rtol=1e-10)
    roots = lambert_root(0, 0.2 * modes[1:], tau) if tau else 0.2 * modes[1:]
    assert root_of(result) == pytest.approx(rightmost(roots), rel=1e-9)


@pytest.mark.parametrize(
    ("count", "guess", "tau"),
    [(40, "N / 100", 0), (40, None, 0), (34, "N / 100", 3), slow(34, None, 3), slow(333, "N / 100", 0)],
)
def test_each_age_group_keeps_its_total(count, guess, tau):
    result, infected, matrices = age_groups(count, guess, tau)
    assert_allclose(result.I_eq, infected, rtol=1e-11)
    roots = collocated_roots(matrices, [0, tau], 8) if tau else np.linalg.eigvals(sum(matrices))
    assert root_of(result) == pytest.approx(rightmost(roots), rel=1e-10)


@pytest.mark.slow
def test_age_groups_with_a_lag_at_full_size_have_the_rightmost_root():
    result, infected, (now, past) = age_groups(333, tau=3)
    assert_allclose(result.I_eq, infected, rtol=1e-11)
    root = complex(root_of(result))
    assert abs(np.linalg.eigvals(now + past * np.exp(-3 * root)) - root).min() < 1e-10 * abs(root)
    assert root == pytest.approx(collocated_roots([now, past], [0, 3], 3)[0], rel=1e-4)  # a coarse mesh


@pytest.mark.parametrize(
    ("k", "tau", "guess"),
    [
        (999, 0, (3000,)),
        (999, 3, (3000,)),
        (250, 0, ()),
        (20, 3, ()),
        slow(400, 3, ()),
        slow(999, 0, ()),
        slow(999, 3, ()),
    ],
)
def test_a_long_chain_has_the_root_of_its_characteristic_equation(k, tau, guess):
    result, root = long_chain(k, tau, guess)
    level = 1000 * np.log(8 / 0.175)
    assert_allclose([result.A_eq, result.young_eq], [level, level * 0.175 * 15], rtol=1e-11)
    assert root_of(result) == pytest.approx(root, rel=1e-10)


def test_a_total_counts_the_stages_of_a_chain():
    """Immunity lasts 30 days, in 300 stages."""
    states = {"S": (990, "R_outflow - S * I / 2000"), "I": (10, "S * I / 2000 - 0.2 * I", 50)}
    result = scan(states, chains={"R": {"k": 300, "delay": 30, "inflow": "0.2 * I"}})
    assert_allclose([result.S_eq, result.I_eq, result.R_eq], [400, 600 / 7, 3600 / 7], rtol=1e-11)
    slopes = 10 * (np.eye(302, k=-1) - np.eye(302))
    slopes[:2, :2], slopes[2, 1], slopes[0, -1] = [[-0.3 / 7, -0.2], [0.3 / 7, 0]], 0.2, 10
    roots = np.linalg.eigvals(slopes)
    assert root_of(result) == pytest.approx(rightmost(roots[abs(roots) > 1e-9]), rel=1e-9)


def test_the_roots_of_stages_with_unlike_deaths_are_left_out():
    """They lie between -0.001 and -0.002. The adults are alike, so their roots are Lambert's."""
    (matrix, modes), over = ring(60), {"dims": ["plot"]}
    result = plots(
        matrix,
        "born(t - 5) - 0.5 * u + 0.1 * (D @ u)",
        states={"young": over | {"initial": 0, "rate": "born - born(t - 5) * exp(-5 * m) - m * young"}},
        terms={"born": "2 * u * exp(-u)", "m": over | {"value": np.linspace(1e-3, 2e-3, 60).tolist()}},
    )
    roots = lambert_root(0.5 - 0.1 * modes, 0.5 * (1 - np.log(4)), 5)
    assert root_of(result) == pytest.approx(rightmost(roots), rel=1e-11)


#: States by plot as (initial, rate, guess), and the model's other tables.
FEATURES = {
    "stage that crowds": (
        {"A": (1, "b(t - 5) * exp(-K) - A / 2 + D @ A", 1), "J": (1, "b - b(t - 5) * exp(-K) - K / 5 * J")},
        {"terms": {"b": "9 * A * exp(-A - 0.01 * J)"}},
    ),
    "survival": ({"A": (1, "2 * A(t - 2) * P - A + D @ A", 1), "P": (1, "P * (K * A(t - 2) - K * A)")}, {}),
    "tally": ({"u": (1, "u * (K - u) + D @ u", 1), "seen": (0, "u")}, {}),
    "free states": ({"S": ("K", "-S * I"), "I": (0.01, "S * I - 2 * I + D @ I", 0), "R": (0, "2 * I")}, {}),
    "totals with a lag": (
        {
            "S": ("K", "0.2 * I(t - 4) - 0.5 * S * I"),
            "I": (0.01, "0.5 * S * I - 0.2 * I + D @ I", 0.3),
            "R": (0, "0.2 * I - 0.2 * I(t - 4)"),
        },
        {},
    ),
    "corner": ({"u": (1, "1 - u - max(u - 0.7 * K, 0) + D @ u", 1)}, {}),
    "chain and lag": (
        {"u": (1, "K * eggs_outflow(t - 1) / 14 - 0.2 * u + D @ u", 2)},
        {"chains": {"eggs": {"k": 5, "delay": 4, "inflow": "sum(2 * u * exp(-u))"}}},
    ),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_arrays_agree_with_their_elements_written_out(feature, monkeypatch):
    (states, tables), over = FEATURES[feature], {"dims": ["plot"]}
    states = {
        name: over | dict(zip(("initial", "rate", "guess"), state, strict=False))
        for name, state in states.items()
    }
    terms = {
        "D": {"dims": ["plot", "plot"], "value": 0.1 * ring(14)[0]},
        "K": over | {"value": np.linspace(1, 2, 14).tolist()},
    }
    tables = tables | {"dimensions": {"plot": 14}, "terms": terms | tables.get("terms", {})}
    written_out = scan(states, **tables)
    monkeypatch.setattr(unrolling, "MAX_STATES", 0)
    as_arrays = scan(states, **tables)
    assert as_arrays.status == Status.OK
    for name, expected in written_out.items():
        assert_allclose(as_arrays[name], expected, rtol=1e-10, err_msg=name)


def test_a_large_search_that_runs_out_is_a_status(monkeypatch):
    monkeypatch.setattr(large_blocks, "_LEAST_SAMPLES", 8)
    monkeypatch.setattr(large_blocks, "_MOST_OPERATIONS", 0)
    result, _ = logistic_ring(120, 2)
    assert result.status == Status.ROOT_NOT_FOUND and np.isnan(result.growth_rate)


def test_refusals_count_elements_and_stages_and_quote_a_corner():
    for size in (1001, 10_000):
        with pytest.raises(cafetal.InputError, match=f"dimensions: .* {size:,} states.* at most 1,000"):
            plots(ring(size)[0], "D @ u - u")
    with pytest.raises(cafetal.InputError, match="chains: .* 1,001 states and stages"):
        plots(ring(400)[0], "e_outflow - u", chains={"e": {"k": 601, "delay": 1, "inflow": 1}})
    with pytest.raises(cafetal.InputError, match="terms.cull = .* corner"):
        plots(ring(120)[0], "1 - u - cull", 1, terms={"cull": "max(u - 1, 0)"})
