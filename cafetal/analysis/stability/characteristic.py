"""The characteristic function of the stage balance in integral form, derived in docs/stability.md.

    Delta(z) = (1 - H(z)) (1 - G(z)) + C(z)

H is the loop from borers to borers, G from wasps to wasps, and C from wasps through borers back to wasps.
Each is the Laplace transform of a kernel of finite length, so Delta has no poles and no false roots.
"""

import cmath
import math
from typing import NamedTuple

from cafetal.analysis.stability.equilibrium import ADULT, LifeTable, attacked_stage, sojourn
from cafetal.kernels.jit import helper

Dual = tuple[complex, complex]  # a function of z and its derivative

# Closed forms cancel when |z tau| is below this, and there the series reach rounding in so many terms.
_SERIES_RADIUS = 0.5
_SERIES_TERMS = 18
_ROUNDING = 32 * 2.0**-52


class Stage(NamedTuple):
    mu: float  # all mortality at equilibrium, attacks included
    tau: float
    stay: float  # W(mu, tau)


class Linearised(NamedTuple):
    """All that small departures from the equilibrium depend on."""

    adults_attacked: bool
    host: Stage
    borer: Stage
    wasp: Stage
    borer_lag: float  # egg to adult
    wasp_lag: float
    risk: float  # f
    elasticity: float  # d ln f / d ln wasps


@helper
def linearise(attacked: int, life: LifeTable, risk: float) -> Linearised:
    mu, tau = attacked_stage(attacked, life)
    host = Stage(mu + risk, tau, sojourn(mu + risk, tau))
    adult = Stage(life.mu_adult, life.tau_adult, sojourn(life.mu_adult, life.tau_adult))
    return Linearised(
        attacked == ADULT,
        host,
        host if attacked == ADULT else adult,
        Stage(life.mu_wasp_adult, life.tau_wasp_adult, sojourn(life.mu_wasp_adult, life.tau_wasp_adult)),
        life.tau_egg + life.tau_larva + life.tau_pupa,
        life.tau_wasp_young,
        risk,
        sojourn(risk * tau / life.k, 1.0),
    )


@helper
def norm(z: complex) -> float:
    """|z| squared."""
    return z.real * z.real + z.imag * z.imag


@helper
def reciprocal(z: complex) -> complex:
    """1 / z. Numba's complex division would raise at 0, and so end the whole batch."""
    scale = 1.0 / norm(z)
    return complex(z.real * scale, -z.imag * scale)


@helper
def _times(u: Dual, v: Dual) -> Dual:
    return u[0] * v[0], u[0] * v[1] + u[1] * v[0]


@helper
def _delayed(u: Dual, z: complex, lag: float) -> Dual:
    shift = cmath.exp(-z * lag)
    return shift * u[0], shift * (u[1] - lag * u[0])


@helper
def _window(z: complex, tau: float, scale: float) -> Dual:
    """scale W(z, tau)."""
    u = -z * tau
    if norm(u) >= _SERIES_RADIUS**2:
        end, inverse = cmath.exp(u), reciprocal(z)
        value = (1.0 - end) * inverse
        return scale * value, scale * (tau * end - value) * inverse
    value, slope = 1.0 + 0j, 0j
    for n in range(_SERIES_TERMS, 1, -1):
        value, slope = 1.0 + u * value * (1.0 / n), (value + u * slope) * (1.0 / n)
    return scale * tau * value, -scale * tau * tau * slope


@helper
def _depletion(z: complex, host: Stage, risk: float, hosts: Dual, exposure: Dual) -> Dual:
    """f E(z): the relative fall in hosts for a relative rise in risk, from V(z) and f W(z, tau).

    It is a second divided difference of exp, so take the form that divides by the wider gap.
    """
    mu, tau, stay = host
    if max(norm(z), norm(z + mu)) * tau * tau < _SERIES_RADIUS**2:
        p, q = -mu * tau, -(z + mu) * tau
        term, term_slope, power, weight = 1.0 + 0j, 0j, 1.0, risk * tau * tau / stay
        value, slope = 0j, 0j
        for n in range(2, _SERIES_TERMS + 2):
            weight /= n
            value += weight * term
            slope += weight * term_slope
            power *= p
            term, term_slope = q * term + power, q * term_slope - tau * term
        return value, slope
    if norm(z) > norm(z + mu):
        inverse, lost, lost_slope = reciprocal(z), risk * hosts[0], risk * hosts[1]
    else:
        leaving = math.exp(-mu * tau) / stay
        inverse, lost, lost_slope = reciprocal(z + mu), leaving * exposure[0], leaving * exposure[1]
    value = (risk - lost) * inverse
    return value, -(lost_slope + value) * inverse


@helper
def loops(system: Linearised, z: complex) -> tuple[Dual, Dual, Dual]:
    """H, G and C at z."""
    host, borer, wasp = system.host, system.borer, system.wasp
    hosts = _window(z + host.mu, host.tau, 1.0 / host.stay)
    exposure = _window(z, host.tau, system.risk)
    wasps = _delayed(_window(z + wasp.mu, wasp.tau, system.elasticity / wasp.stay), z, system.wasp_lag)
    fall = _depletion(z, host, system.risk, hosts, exposure)
    if system.adults_attacked:
        return _delayed(hosts, z, system.borer_lag), wasps, _times(wasps, fall)

    borers = _window(z + borer.mu, borer.tau, 1.0 / borer.stay)
    later_hosts = _delayed(_times(borers, hosts), z, system.borer_lag - host.tau)
    return (
        _delayed(borers, z, system.borer_lag),
        _times(wasps, (1.0 - fall[0], -fall[1])),
        _times(_times(wasps, exposure), later_hosts),
    )


@helper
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
