"""Upper bounds on the loops of the characteristic function along a vertical line.

Each bound holds at z = growth + i frequency and at every higher frequency. That is what lets a walk up
the line take long steps without passing a root unseen, and know when no more can come.
"""

import math
from typing import NamedTuple

from cafetal.coffee.stability.characteristic import Linearised
from cafetal.coffee.stability.equilibrium import sojourn
from cafetal.kernels.codegen.jit import helper, piece

Bound = tuple[float, float, float]  # on the moduli of a function and of its first two derivatives


class Window(NamedTuple):
    """W(rate + i frequency, tau): the integral of exp(-(rate + i frequency) t) from 0 to tau."""

    rate: float
    tau: float
    end: float  # exp(-rate tau)
    ceiling: Bound  # at any frequency


class Line(NamedTuple):
    """The parts of the bounds that do not change with frequency."""

    host: Window
    exposure: Window
    borer: Window
    wasp: Window
    borer_lag: Bound
    bypass_lag: Bound
    wasp_lag: Bound


@helper
def _window(rate: float, tau: float) -> Window:
    area = sojourn(rate, tau)
    # The moments of a falling exponential cut at tau are below both a uniform's and an uncut one's.
    mean = min(tau / 2.0, 1.0 / rate) if rate > 0.0 else tau
    square = min(tau * tau / 3.0, 2.0 / (rate * rate)) if rate > 0.0 else tau * tau
    return Window(rate, tau, math.exp(-rate * tau), (area, area * mean, area * square))


@helper
def _lag(growth: float, lag: float) -> Bound:
    shift = math.exp(-growth * lag)
    return shift, shift * lag, shift * lag * lag


@helper
def line_at(system: Linearised, growth: float) -> Line:
    return Line(
        _window(growth + system.host.mu, system.host.tau),
        _window(growth, system.host.tau),
        _window(growth + system.borer.mu, system.borer.tau),
        _window(growth + system.wasp.mu, system.wasp.tau),
        _lag(growth, system.borer_lag),
        _lag(growth, system.bypass_lag),
        _lag(growth, system.wasp_lag),
    )


@piece
def _times(u: Bound, v: Bound) -> Bound:
    return u[0] * v[0], u[0] * v[1] + u[1] * v[0], u[0] * v[2] + 2.0 * u[1] * v[1] + u[2] * v[0]


@piece
def _quotient(numerator: Bound, rate: float, frequency: float, ceiling: Bound, scale: float) -> Bound:
    """Bound scale F, where (rate + i frequency) F = numerator, by differentiating that identity."""
    inverse = 1.0 / math.sqrt(rate * rate + frequency * frequency)
    value = min(ceiling[0], numerator[0] * inverse)
    slope = min(ceiling[1], (numerator[1] + value) * inverse)
    bend = min(ceiling[2], (numerator[2] + 2.0 * slope) * inverse)
    return scale * value, scale * slope, scale * bend


@piece
def _above(window: Window, frequency: float, scale: float) -> Bound:
    rate, tau, end, ceiling = window
    return _quotient((1.0 + end, end * tau, end * tau * tau), rate, frequency, ceiling, scale)


@piece
def loop_bounds(system: Linearised, line: Line, frequency: float) -> tuple[Bound, Bound, Bound]:
    """Bounds on H, G and C."""
    hosts = _above(line.host, frequency, 1.0 / system.host.stay)
    wasps = _times(_above(line.wasp, frequency, system.elasticity / system.wasp.stay), line.wasp_lag)
    # z E = 1 - V, and the kernel of E lies under that of W(z + mu, tau).
    lost = (1.0 + hosts[0], hosts[1], hosts[2])
    fall = _quotient(lost, line.exposure.rate, frequency, line.host.ceiling, system.risk)
    if system.adults_attacked:
        return _times(hosts, line.borer_lag), wasps, _times(wasps, fall)

    borers = _above(line.borer, frequency, 1.0 / system.borer.stay)
    exposure = _above(line.exposure, frequency, system.risk)
    return (
        _times(borers, line.borer_lag),
        _times(wasps, (1.0 + fall[0], fall[1], fall[2])),
        _times(_times(wasps, exposure), _times(_times(borers, hosts), line.bypass_lag)),
    )


@helper
def outlook(system: Linearised, line: Line, frequency: float) -> tuple[float, bool]:
    """A bound on |Delta''| from this frequency up, and whether Delta has stopped circling the origin.

    It has once |H| < 1, |G| < 1 and |C| < |(1 - H)(1 - G)| hold for good: Delta is then a product of
    three factors that each stay in the right half-plane.
    """
    H, G, C = loop_bounds(system, line, frequency)
    bend = _times((1.0 + H[0], H[1], H[2]), (1.0 + G[0], G[1], G[2]))[2] + C[2]
    return bend, H[0] < 1.0 and G[0] < 1.0 and C[0] < 0.99 * (1.0 - H[0]) * (1.0 - G[0])
