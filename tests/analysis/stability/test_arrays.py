"""Models with arrays and flows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cafetal
from tests.analysis.stability.models import lambert_root, root_of, scan

CONTACTS, SIZES = np.array([[8, 3, 1], [1.5, 6, 2], [1, 4, 3]]), np.array([1000, 2000, 1000])


def groups(b, guess, **study):
    """Three age groups whose immunity wanes, each a conserved total."""
    model = {
        "dimensions": {"age": ["child", "adult", "old"]},
        "parameters": {
            "b": 0.04,
            "N": {"dims": ["age"], "default": SIZES.tolist()},
            "C": {"dims": ["age", "age"], "default": CONTACTS.tolist()},
        },
        "states": {
            "S": {"dims": ["age"], "initial": "N - 1"},
            "I": {"dims": ["age"], "initial": 1} | ({} if guess is None else {"guess": guess}),
            "R": {"dims": ["age"], "initial": 0},
        },
        "flows": {
            "infection": {"from": "S", "to": "I", "rate": "b * S * (C @ (I / N))"},
            "recovery": {"from": "I", "to": "R", "rate": "0.2 * I"},
            "waning": {"from": "R", "to": "S", "rate": "0.01 * R"},
        },
    }
    return cafetal.run({"model": model, "analysis": "stability", "parameters": {"b": b}, **study})


def test_the_threshold_is_where_the_next_generation_matrix_has_radius_one():
    result = groups([0.01, 0.04], guess=0)
    assert result.b_critical == pytest.approx(0.2 / max(np.linalg.eigvals(CONTACTS).real), rel=1e-10)
    assert result.S_eq.dims == ("b", "age") and result.S_eq.sel(age="adult").values.tolist() == [2000, 2000]
    assert cafetal.plot(result).axes


@pytest.mark.parametrize("guess", [[10, 50, 20], "N / 100", pytest.param(None, marks=pytest.mark.slow)])
def test_an_endemic_state_has_each_groups_total(guess):
    result, I = groups(0.04, guess), np.ones(3)
    for _ in range(500):
        force = 0.04 * CONTACTS @ (I / SIZES)
        I = force * SIZES / (0.2 + 21 * force)
    S = SIZES - 21 * I
    assert_allclose([result.S_eq, result.I_eq, result.R_eq], [S, I, 20 * I], rtol=1e-11)
    mixing, same = 0.04 * S[:, None] * CONTACTS / SIZES, np.eye(3)
    slopes = [[-np.diag(force + 0.01), -mixing - 0.01 * same], [np.diag(force), mixing - 0.2 * same]]
    roots = np.linalg.eigvals(np.block(slopes))
    assert root_of(result) == pytest.approx(max(roots, key=lambda z: (z.real, z.imag)), rel=1e-10)


def ring(plots, rate, **tables):
    neighbours = np.roll(np.eye(plots), 1, 0) + np.roll(np.eye(plots), -1, 0) - 2 * np.eye(plots)
    terms = {"D": {"dims": ["plot", "plot"], "value": neighbours.tolist()}, **tables.pop("terms", {})}
    state = {"dims": ["plot"], "initial": 0.5, "guess": 1, "rate": rate}
    return scan({"u": state}, dimensions={"plot": plots}, terms=terms, **tables)


@pytest.mark.parametrize("plots", [4, pytest.param(100, marks=pytest.mark.slow)])
def test_a_ring_of_plots_has_the_rightmost_root_of_its_patterns(plots):
    """Dispersal with a lag makes the finest pattern the least stable."""
    result = ring(plots, "u * (1 - u) + 0.4 * (D @ u(t - 3))")
    roots = lambert_root(1, -1.6 * np.sin(np.pi * np.arange(1, plots) / plots) ** 2, 3)
    assert root_of(result) == pytest.approx(roots[roots.real.argmax()], rel=1e-10)


def test_refusals_quote_the_array_equation():
    with pytest.raises(cafetal.InputError, match="terms.cull = .* corner"):
        ring(3, "1 - u - cull", terms={"cull": "max(u - 1, 0)"})
    with pytest.raises(cafetal.InputError, match="flows.cull.rate = .* depends on t"):
        ring(3, "1", flows={"cull": {"from": "u", "rate": "u * t"}})
    with pytest.raises(cafetal.InputError, match="states.I.guess"):
        groups(0.04, [1, 2])
