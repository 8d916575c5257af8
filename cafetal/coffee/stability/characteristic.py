"""The characteristic function of the stage balance in integral form, derived in docs/wasp-stability.md.

    Delta(z) = (1 - H(z)) (1 - G(z)) + C(z)

H is the loop from borers to borers, G from wasps to wasps, and C from wasps through borers back to wasps.
Each is the Laplace transform of a kernel of finite length, so Delta has no poles and no false roots.
"""

import math
from typing import NamedTuple

import numpy as np

from cafetal.coffee.stability.equilibrium import ADULT, LifeTable, attacked_stage, sojourn
from cafetal.kernels.codegen.jit import helper, piece

Dual = tuple[complex, complex]  # a function of z and its derivative

# Closed forms cancel when |z tau| is below this, and there a short series reaches rounding.
_SERIES_RADIUS = 0.25
_COEFFICIENTS = np.array([1 / math.factorial(n) for n in range(14, 0, -1)])
_ROUNDING = 32 * 2.0**-52


class Stage(NamedTuple):
    mu: float  # all mortality at equilibrium, attacks included
    tau: float
    stay: float  # W(mu, tau)
    leaving: float  # the share that lives to the end


class Linearised(NamedTuple):
    """All that small departures from the equilibrium depend on."""

    adults_attacked: bool
    host: Stage
    borer: Stage
    wasp: Stage
    borer_lag: float  # egg to adult
    bypass_lag: float  # the part of that spent safe from wasps
    wasp_lag: float
    risk: float  # f
    elasticity: float  # d ln f / d ln wasps


@helper
def _stage(mu: float, tau: float) -> Stage:
    return Stage(mu, tau, sojourn(mu, tau), math.exp(-mu * tau))


@helper
def linearise(attacked: int, life: LifeTable, risk: float) -> Linearised:
    mu, tau = attacked_stage(attacked, life)
    host = _stage(mu + risk, tau)
    maturation = life.tau_egg + life.tau_larva + life.tau_pupa
    return Linearised(
        attacked == ADULT,
        host,
        host if attacked == ADULT else _stage(life.mu_adult, life.tau_adult),
        _stage(life.mu_wasp_adult, life.tau_wasp_adult),
        maturation,
        maturation if attacked == ADULT else maturation - tau,
        life.tau_wasp_young,
        risk,
        sojourn(risk * tau / life.k, 1.0),
    )


@piece
def _scaled(factor: float, z: complex) -> complex:
    """factor z. Numba would make the factor complex, and do twice the work."""
    return complex(factor * z.real, factor * z.imag)


@piece
def norm(z: complex) -> float:
    """|z| squared."""
    return z.real * z.real + z.imag * z.imag


@piece
def reciprocal(z: complex) -> complex:
    """1 / z. Numba's complex division would raise at 0, and so end the whole batch."""
    scale = 1.0 / norm(z)
    return complex(z.real * scale, -z.imag * scale)


@piece
def _times(u: Dual, v: Dual) -> Dual:
    return u[0] * v[0], u[0] * v[1] + u[1] * v[0]


@piece
def _decay(z: complex, tau: float) -> complex:
    """exp(-z tau), without the branches that cmath.exp takes for infinities."""
    size, angle = math.exp(-z.real * tau), -z.imag * tau
    return complex(size * math.cos(angle), size * math.sin(angle))


@piece
def _delayed(u: Dual, shift: complex, lag: float) -> Dual:
    """u exp(-z lag), where `shift` is that exponential."""
    return shift * u[0], shift * (u[1] - _scaled(lag, u[0]))


@helper
def _window_series(u: complex) -> Dual:
    """(exp(u) - 1) / u."""
    value, slope = 0j, 0j
    for coefficient in _COEFFICIENTS:
        value, slope = u * value + coefficient, u * slope + value
    return value, slope


@piece
def _window(z: complex, tau: float, start: float, end: complex, scale: float) -> Dual:
    """scale start W(z, tau), where `end` is start exp(-z tau)."""
    if norm(z) * tau * tau < _SERIES_RADIUS**2:
        value, slope = _window_series(_scaled(-tau, z))
        return _scaled(scale * start * tau, value), _scaled(-scale * start * tau * tau, slope)
    inverse = reciprocal(z)
    value = _scaled(scale, start - end) * inverse
    return value, (_scaled(scale * tau, end) - value) * inverse


@helper
def _depletion_series(p: float, q: complex) -> Dual:
    """The divided difference of exp at 0, p and q, as a function of q."""
    value, slope, coefficient = 0j, 0j, 0.0
    for term in _COEFFICIENTS[:-1]:
        coefficient = p * coefficient + term
        value, slope = q * value + coefficient, q * slope + value
    return value, slope


@piece
def _depletion(z: complex, host: Stage, risk: float, hosts: Dual, end: complex) -> Dual:
    """f E(z): the relative fall in hosts for a relative rise in risk, given V(z).

    `end` is exp(-(z + mu) tau). E is a second divided difference of exp, so take the form that divides
    by the wider gap.
    """
    mu, tau, stay, leaving = host
    if max(norm(z), norm(z + mu)) * tau * tau < _SERIES_RADIUS**2:
        value, slope = _depletion_series(-mu * tau, _scaled(-tau, z + mu))
        return _scaled(risk * tau * tau / stay, value), _scaled(-risk * tau * tau * tau / stay, slope)
    if norm(z) >= norm(z + mu):
        inverse, kept = reciprocal(z), hosts
    else:
        inverse, kept = reciprocal(z + mu), _window(z, tau, leaving, end, 1.0 / stay)
    value = (1.0 - kept[0]) * inverse
    return _scaled(risk, value), _scaled(-risk, kept[1] + value) * inverse


@helper
def loops(system: Linearised, z: complex) -> tuple[Dual, Dual, Dual]:
    """H, G and C at z."""
    host, borer, wasp = system.host, system.borer, system.wasp
    wasps = _window(z + wasp.mu, wasp.tau, 1.0, _decay(z + wasp.mu, wasp.tau), system.elasticity / wasp.stay)
    wasps = _delayed(wasps, _decay(z, system.wasp_lag), system.wasp_lag)
    borer_end, bypass = _decay(z + borer.mu, borer.tau), _decay(z, system.bypass_lag)
    borers = _window(z + borer.mu, borer.tau, 1.0, borer_end, 1.0 / borer.stay)
    if system.adults_attacked:
        fall = _depletion(z, host, system.risk, borers, borer_end)
        return _delayed(borers, bypass, system.borer_lag), wasps, _times(wasps, fall)

    crossing = _decay(z, host.tau)
    host_end = _scaled(host.leaving, crossing)
    hosts = _window(z + host.mu, host.tau, 1.0, host_end, 1.0 / host.stay)
    fall = _depletion(z, host, system.risk, hosts, host_end)
    exposure = _window(z, host.tau, 1.0, crossing, system.risk)
    return (
        _delayed(borers, bypass * crossing, system.borer_lag),
        _times(wasps, (1.0 - fall[0], -fall[1])),
        _times(_times(wasps, exposure), _delayed(_times(borers, hosts), bypass, system.bypass_lag)),
    )


@piece
def _size(z: complex) -> float:
    """At least |z|, without a square root."""
    return abs(z.real) + abs(z.imag)


@helper
def characteristic(system: Linearised, z: complex) -> tuple[complex, complex, float]:
    """Delta(z), its derivative, and a generous estimate of the rounding error in Delta(z)."""
    H, G, C = loops(system, z)
    borer_gap, wasp_gap, reach = 1.0 - H[0], 1.0 - G[0], _size(z)
    # Weighting each factor's error by the other factor keeps the estimate sharp as R0 nears 1,
    # where both vanish at the root.
    noise = _ROUNDING * (
        (1.0 + _size(H[0]) + reach * _size(H[1])) * (_size(wasp_gap) + _ROUNDING)
        + (1.0 + _size(G[0]) + reach * _size(G[1])) * _size(borer_gap)
        + (_size(C[0]) + reach * _size(C[1]))
    )
    return borer_gap * wasp_gap + C[0], C[1] - H[1] * wasp_gap - G[1] * borer_gap, noise
