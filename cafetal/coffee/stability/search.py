"""Find the rightmost root of the characteristic function, and confirm that it is.

Newton's method proposes a root. A walk up a vertical line just to its right then counts, by the argument
principle, the roots further right. Only a count of zero ends the search, so the guesses and the
bisection below bear on its speed and never on its answer.
"""

import cmath
import math
from typing import NamedTuple

from cafetal.coffee.stability.bounds import line_at, outlook
from cafetal.coffee.stability.characteristic import Linearised, characteristic, loops, norm, reciprocal
from cafetal.kernels.codegen.jit import helper

UNKNOWN = -1  # a count that could not be finished

_NEWTON_STEPS = 40
_REACH = 4.0  # Newton's method is worth a try when |Delta Delta''| / |Delta'|^2 is below this
_WALKS = 400
_EVALUATIONS_A_WALK = 250_000
_EVALUATIONS_A_MEMBER = 1_000_000


class Root(NamedTuple):
    z: complex
    margin: float  # how far to its right another root would count as a tie


@helper
def _no_root() -> Root:
    return Root(complex(-math.inf, 0.0), 0.0)


@helper
def _slowest_rate(system: Linearised) -> float:
    """One over the time for a borer's life and then a wasp's."""
    return 1.0 / (system.borer_lag + system.borer.tau + system.wasp_lag + system.wasp.tau)


@helper
def _polish(system: Linearised, z: complex) -> tuple[Root, int]:
    """Newton's method from z. Also returns the evaluations spent."""
    for spent in range(1, _NEWTON_STEPS + 1):
        value, slope, noise = characteristic(system, z)
        step = value * reciprocal(slope)
        if not norm(step) + norm(slope) + noise * noise < math.inf:
            break
        if norm(value) <= noise * noise:
            # Near a double root the slope vanishes too, and the last step is worth nothing.
            widest = 1e-5 * math.sqrt(norm(z)) + 1e-12 * _slowest_rate(system)
            blur = min(8.0 * noise / math.sqrt(norm(slope)), widest)
            if blur < widest:
                z -= step
            frequency = abs(z.imag) if abs(z.imag) > blur else 0.0
            return Root(complex(z.real, frequency), blur + 1e-9 * abs(z.real)), spent
        # A long step would leave the root that was aimed at, mostly for the far left.
        longest = 0.25 * norm(z) + _slowest_rate(system) ** 2
        z -= step if norm(step) <= longest else step * math.sqrt(longest / norm(step))
    return _no_root(), spent


@helper
def _first_guess(system: Linearised) -> complex:
    """The right root of a quadratic that mimics (1 - H)(1 - G) / C + 1 near z = 0."""
    H, G, C = loops(system, 0j)
    generation, feedback_lag, damping = -H[1].real, -C[1].real / C[0].real, 1.0 - G[0].real
    linear = generation * damping
    square = linear * (feedback_lag - 0.5 * generation) - generation * G[1].real
    discriminant = linear * linear - 4.0 * square * C[0].real
    spread = math.sqrt(abs(discriminant))
    if discriminant < 0.0:
        return complex(-linear / (2.0 * square), spread / (2.0 * square))
    # Off the axis, for Newton's method cannot leave it should the true root be complex.
    growth = -2.0 * C[0].real / (linear + spread)
    return complex(growth, 0.1 * abs(growth))


@helper
def _stride(value: complex, slope: complex, noise: float, bend: float) -> float:
    """How far up the line Delta must stay within a right angle of `value`, by Taylor's theorem."""
    size = math.sqrt(norm(value))
    room = size - noise
    outward = (value.imag * slope.real - value.real * slope.imag) / size
    reach = math.sqrt(outward * outward + 2.0 * bend * room)
    return (reach + outward) / bend if outward > 0.0 else 2.0 * room / (reach - outward)


@helper
def _turn(before: complex, after: complex) -> float:
    return cmath.phase(after * before.conjugate())


@helper
def _turn_to_come(system: Linearised, z: complex, value: complex) -> float:
    """The angle that Delta turns through from z to infinity, once it has stopped circling."""
    H, G, _ = loops(system, z)
    borer_gap, wasp_gap = 1.0 - H[0], 1.0 - G[0]
    return _turn(value, borer_gap * wasp_gap) - cmath.phase(borer_gap) - cmath.phase(wasp_gap)


@helper
def walk(system: Linearised, growth: float, best: Root) -> tuple[int, Root, int]:
    """Count the roots right of `growth`. Also returns the best root so far and the evaluations spent.

    Roots that the walk passes are tried against `best`. One right of the line makes the count needless:
    the walk then moves over to it and goes on only to look for better, as cycles come in long series.
    """
    line = line_at(system, growth)
    frequency, angle, spent, moved = 0.0, 0.0, 0, False
    previous, target, distance, nearing, near = 0j, 0j, math.inf, True, False
    while spent < _EVALUATIONS_A_WALK:
        z = complex(growth, frequency)
        value, slope, noise = characteristic(system, z)
        bend, settled = outlook(system, line, frequency)
        spent += 1
        if not (4.0 * noise * noise < norm(value) < math.inf and bend < math.inf):
            break
        if frequency > 0.0:
            angle += _turn(previous, value)

        # Where Newton's step is shortest, the walk is passing a root.
        step = value * reciprocal(slope)
        receding = norm(step) > distance
        if not receding:
            target, near = z - step, norm(step) * bend * bend < _REACH**2 * norm(slope)
        passing = nearing if receding else settled
        if passing and near and target.real > best.z.real + best.margin:
            root, cost = _polish(system, target)
            spent += cost
            if root.z.real > best.z.real + best.margin:
                best = root
        previous, distance, nearing = value, norm(step), not receding

        if settled and (moved or best.z.real > growth):
            break
        if settled:
            # The lower half of the line mirrors the upper, and Delta is 1 on the arc that closes them.
            return round(-(angle + _turn_to_come(system, z, value)) / math.pi), best, spent
        frequency += _stride(value, slope, noise, bend)
        if best.z.real > growth:
            growth, moved = best.z.real + best.margin, True
            line = line_at(system, growth)
    return UNKNOWN, best, spent


@helper
def _between(left: float, right: float, least_step: float) -> float:
    """The next line to try, when the growth rate is thought to lie between these two."""
    if right == math.inf:
        return 0.0 if left < 0.0 else 2.0 * left + least_step
    if left == -math.inf:
        return 2.0 * min(right, 0.0) - least_step
    return 0.5 * (left + right)


@helper
def rightmost_root(system: Linearised) -> complex:
    """The root with the largest real part, in the upper half-plane; NaN if it cannot be confirmed."""
    best, spent = _polish(system, _first_guess(system))
    left, right = -math.inf, math.inf
    for _ in range(_WALKS):
        confirming = best.z.real + best.margin > left
        growth = best.z.real + best.margin if confirming else _between(left, right, _slowest_rate(system))
        count, found, cost = walk(system, growth, best)
        if count == 0 and confirming:
            return found.z
        if count == 0:
            right = growth
        else:
            left = growth
        best = found
        spent += cost
        if spent > _EVALUATIONS_A_MEMBER:
            break
    return complex(math.nan, math.nan)
