"""The usual way to the rightmost root: eigenvalues of a Chebyshev collocation, in NumPy.

The state is the recent history of adult borers and adult wasps, relative to equilibrium. It moves by
d/dt = d/d(theta), and the linearised integral form sets its newest values. With two histories this is the
smallest matrix that the model allows, and it has none of the differential form's false roots.
"""

import functools
from collections.abc import Mapping

import numpy as np
from numpy.polynomial import chebyshev, legendre

Kernel = tuple[np.ndarray, np.ndarray]  # lags and their weights, one row a member

_BATCH = 32


def rightmost(attacked: str, parameters: Mapping[str, np.ndarray], degree: int = 32) -> np.ndarray:
    """Each member's rightmost root, in the upper half-plane. Every member must have R0 > 1."""
    roots = []
    for start in range(0, len(parameters["k"]), _BATCH):
        batch = {name: values[start : start + _BATCH] for name, values in parameters.items()}
        spectrum = np.linalg.eigvals(generator(attacked, batch, degree))
        roots.append(np.take_along_axis(spectrum, spectrum.real.argmax(axis=1)[:, None], axis=1)[:, 0])
    root = np.concatenate(roots)
    return root.real + 1j * abs(root.imag)


def generator(attacked: str, parameters: Mapping[str, np.ndarray], degree: int) -> np.ndarray:
    """For each member, the matrix of order 2 * degree that moves the two histories."""
    kernels = _kernels(attacked, {name: values[:, None] for name, values in parameters.items()}, degree)
    to_coefficients, derivative = _basis(degree)
    members, size = len(parameters["k"]), degree + 1
    renewal = np.zeros((members, 2, 2, size))
    motion = np.zeros((members, 2, size, 2, size))
    for source in range(2):
        reads = [(target, kernel) for target, origin, kernel in kernels if origin == source]
        length = np.max([lags.max(axis=1) for _, (lags, _) in reads], axis=0)[:, None]
        for target, (lags, weights) in reads:
            moments = weights[:, None, :] @ chebyshev.chebvander(1 - 2 * lags / length, degree)
            renewal[:, target, source] += moments[:, 0] @ to_coefficients
        motion[:, source, :, source, :] = 2 / length[:, :, None] * derivative

    newest = np.linalg.solve(np.eye(2) - renewal[..., 0], renewal[..., 1:].reshape(members, 2, -1))
    older = motion[:, :, 1:].reshape(members, 2 * degree, 2, size)
    return older[..., 1:].reshape(members, 2 * degree, -1) + older[..., 0] @ newest


def _kernels(attacked: str, p: Mapping[str, np.ndarray], degree: int) -> list[tuple[int, int, Kernel]]:
    """The terms of the linearised model, as (to, from, kernel), with borers 0 and wasps 1."""
    nodes, weights = _quadrature(degree // 2 + 4)
    young = ("egg", "larva", "pupa")
    tau, risk = p[f"tau_{attacked}"], _risk(attacked, p)
    mu = p[f"mu_{attacked}"] + risk
    response = -p["k"] / tau * np.expm1(-risk * tau / p["k"])  # d f / d ln wasps
    maturation = sum(p[f"tau_{stage}"] for stage in young)

    def ages(mortality: np.ndarray, duration: np.ndarray) -> Kernel:
        alive = weights * np.exp(-mortality * duration * nodes)
        return duration * nodes, alive / alive.sum(axis=1, keepdims=True)

    hosts = ages(mu, tau)
    # A past attack removes those of today's hosts that had already entered the stage.
    older_hosts = np.exp(-mu * tau * nodes) * _sojourn(mu, tau * (1 - nodes)) / _sojourn(mu, tau)
    depletion = (tau * nodes, -response * tau * weights * older_hosts)
    wasps = _later(ages(p["mu_wasp_adult"], p["tau_wasp_adult"]), p["tau_wasp_young"])
    attacks = (1, 1, (wasps[0], wasps[1] * response / risk))
    if attacked == "adult":
        return [(0, 0, _later(hosts, maturation)), (0, 1, depletion), (1, 0, wasps), attacks]

    before = sum(p[f"tau_{stage}"] for stage in young[: young.index(attacked)])
    adults = ages(p["mu_adult"], p["tau_adult"])
    exposure = (tau * nodes, -response * tau * weights)
    return [
        (0, 0, _later(adults, maturation)),
        (0, 1, _later(_convolve(adults, exposure), maturation - before - tau)),
        (1, 0, _later(_convolve(wasps, hosts), before)),
        (1, 1, _convolve(wasps, depletion)),
        attacks,
    ]


def _risk(attacked: str, p: Mapping[str, np.ndarray]) -> np.ndarray:
    loss = sum(p[f"mu_{stage}"] * p[f"tau_{stage}"] for stage in ("egg", "larva", "pupa"))
    recruitment = p["fecundity"] * np.exp(-loss)
    if attacked != "adult":
        return np.log(recruitment * _sojourn(p["mu_adult"], p["tau_adult"])) / p[f"tau_{attacked}"]
    low, high = np.zeros_like(recruitment), recruitment
    for _ in range(60):
        middle = (low + high) / 2
        growing = recruitment * _sojourn(p["mu_adult"] + middle, p["tau_adult"]) > 1
        low, high = np.where(growing, middle, low), np.where(growing, high, middle)
    return high


def _sojourn(mu: np.ndarray, tau: np.ndarray) -> np.ndarray:
    loss = np.maximum(mu * tau, 1e-300)
    return tau * -np.expm1(-loss) / loss


def _later(kernel: Kernel, lag: np.ndarray) -> Kernel:
    return kernel[0] + lag, kernel[1]


def _convolve(first: Kernel, second: Kernel) -> Kernel:
    lags = first[0][:, :, None] + second[0][:, None, :]
    weights = first[1][:, :, None] * second[1][:, None, :]
    return lags.reshape(len(lags), -1), weights.reshape(len(lags), -1)


@functools.cache
def _quadrature(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def _basis(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Matrices from values at the Chebyshev points, newest first, to coefficients and to derivatives."""
    points = np.cos(np.pi * np.arange(degree + 1) / degree)
    to_coefficients = np.linalg.inv(chebyshev.chebvander(points, degree))
    return to_coefficients, chebyshev.chebvander(points, degree - 1) @ chebyshev.chebder(to_coefficients)
