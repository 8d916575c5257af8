"""Models of any number of states, each with a scan and the rightmost root that it should find."""

import numpy as np
from scipy import optimize, sparse

from tests.analysis.stability.models import lambert_root, scan


def rightmost(roots):
    root = roots[roots.real.argmax()]
    return complex(root.real, abs(root.imag))


def plots(matrix, rate, guess=0.8, parameters=None, **tables):
    model = {
        "dimensions": {"plot": matrix.shape[0]},
        "terms": {"D": {"dims": ["plot", "plot"], "value": matrix}, **tables.pop("terms", {})},
    }
    state = {"dims": ["plot"], "initial": 0.5, "rate": rate} | ({} if guess is None else {"guess": guess})
    return scan({"u": state, **tables.pop("states", {})}, parameters, **model, **tables)


def ring(size):
    """Diffusion on a ring, and its eigenvalues."""
    matrix = sparse.diags([1.0, 1.0, -2.0, 1.0, 1.0], [1 - size, -1, 0, 1, size - 1], (size, size))
    return matrix.tocsr(), -4 * np.sin(np.pi * np.arange(size) / size) ** 2


def logistic_ring(size, tau, guess=0.8):
    matrix, modes = ring(size)
    result = plots(matrix, f"u * (1 - u{f'(t - {tau})' if tau else ''}) + 0.3 * (D @ u)", guess)
    return result, rightmost(lambert_root(-0.3 * modes, -1, tau) if tau else 0.3 * modes - 1)


def windy_line(size, tau, wind=2.0, guess=0):
    """`wind` times as many move one way as the other, so that the matrix is far from normal."""
    matrix = sparse.diags([wind, -wind - 1, 1.0], [-1, 0, 1], (size, size)).tocsr()
    modes = -wind - 1 + 2 * np.sqrt(wind) * np.cos(np.pi * np.arange(1, size + 1) / (size + 1))
    result = plots(matrix, f"0.1 * u{f'(t - {tau})' if tau else ''} * (1 - u) + D @ u", guess)
    return result, rightmost(lambert_root(-modes, 0.1, tau) if tau else modes + 0.1)


def age_groups(count, guess="N / 100", tau=0):
    """SIRS in unlike groups that all mix, each a conserved total. Gives I and the Jacobians in S and I."""
    random = np.random.default_rng(1)
    contacts, N = random.uniform(0, 1, (count, count)) / count, random.uniform(500, 2000, count)
    contacts *= random.uniform(0.6, 1.4, (count, 1))
    over = {"dims": ["age"]}
    states = {
        "S": over | {"initial": "N - 1", "rate": "0.01 * R - infected"},
        "I": over
        | {"initial": 1, "rate": "infected - 0.2 * I"}
        | ({} if guess is None else {"guess": guess}),
        "R": over | {"initial": 0, "rate": "0.2 * I - 0.01 * R"},
    }
    terms = {
        "N": over | {"value": N.tolist()},
        "C": {"dims": ["age", "age"], "value": contacts},
        "infected": f"S * (C @ (I{f'(t - {tau})' if tau else ''} / N))",
    }
    result, I = scan(states, dimensions={"age": count}, terms=terms), np.ones(count)
    for _ in range(500):
        force = contacts @ (I / N)
        I = force * N / (0.2 + 21 * force)
    mixing, same = (N - 21 * I)[:, None] * contacts / N, np.eye(count)
    now = np.block([[-np.diag(force + 0.01), -0.01 * same], [np.diag(force), -0.2 * same]])
    return result, I, (now, np.block([[0 * same, -mixing], [0 * same, mixing]]))


def long_chain(k, tau=0, guess=(3000,)):
    """The root is the first above the axis of (z + 0.175) (1 + 15 z / k) ** k = slope exp(-z tau)."""
    chain = {"k": k, "delay": 15, "inflow": "8 * A * exp(-A / 1000)"}
    rate = f"young_outflow{f'(t - {tau})' if tau else ''} - 0.175 * A"
    gain = 0.175 * (np.log(8 / 0.175) - 1)

    def logarithm(z):
        return np.log((z + 0.175) / gain) + k * np.log(1 + 15 * z / k) + z * tau - 1j * np.pi

    result = scan({"A": (10, rate, *guess)}, chains={"young": chain})
    return result, optimize.newton(logarithm, 0.1j, tol=1e-13)
