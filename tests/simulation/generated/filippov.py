"""Filippov's solution of equations with switches: on which side of each a state is, or along which it slides.

While a state slides, its switch is on for the fraction of the time that holds it there. Several such switches
are on independently of each other, so the rates are multilinear in the fractions.
"""

import functools
import itertools
import math

import numpy as np

NEAR = 1e-8  # two sides of a comparison that are relatively this close are on its threshold
NEAR_WHILE_SLIDING = 1e-6  # which allows for drift
OVERSHOOT = 1e-11  # how far past its threshold an event lies, so that rounding is no event


class Unsolved(Exception):
    """The reference has no answer."""


class Mode:
    """The smooth equations that hold between two events. A side is 1 above, -1 below, and 0 for sliding."""

    def __init__(self, equations, sides, floors):
        self.equations, self.sides, self.floors = equations, list(sides), list(floors)
        self.sliding = [index for index, side in enumerate(sides) if side == 0]
        self.above = [side > 0 for side in sides]
        self._corners = _corners(self.above, self.sliding)
        self.near, self._slack = [], [0.0] * len(sides)

    def same_as(self, other):
        return (self.sides, self.floors) == (other.sides, other.floors)

    def rates(self, t, y):
        """The states' rates and then each quantity's value, and the sliding switches' fractions."""
        if not self.sliding:
            return self.equations.rates(t, y, self.above, self.floors), []
        rates, drifts = self._at_corners(t, y, self._corners, self.sliding)
        fractions, weights, _ = _holding_fractions(drifts)
        rates = np.array(rates)
        # Taken from the first corner, what is the same at all corners stays exact.
        return (rates[0] + weights @ (rates - rates[0])).tolist(), fractions

    def look(self, t, y):
        """The value of each quantity, and margins that stay at or above 0 for as long as this mode holds."""
        rates, fractions = self.rates(t, y)
        lefts, rights, arguments = self.equations.operands(t, y, self.above, self.floors)
        margins = [1.0]
        for side, left, right, slack in zip(self.sides, lefts, rights, self._slack, strict=True):
            if side:
                margins.append(side * (left - right) + slack)
        for argument, floor in zip(arguments, self.floors, strict=True):
            margins += [argument - floor, floor + 1 - argument]
        for fraction in fractions:
            margins += [fraction + OVERSHOOT, 1 - fraction + OVERSHOOT]
        return rates[len(self.equations.states) :], margins

    def settled(self, t, y):
        """The mode from `t` on. One switch may stand inside another, so look until none changes."""
        mode = self
        for _ in range(len(self.sides) + len(self.floors) + 3):
            lefts, rights, arguments = self.equations.operands(t, y, mode.above, mode.floors)
            sides, near = list(mode.sides), []
            for index, (left, right) in enumerate(zip(lefts, rights, strict=True)):
                width = NEAR if self.sides[index] else NEAR_WHILE_SLIDING
                if abs(left - right) <= width * abs(right) + 2 * self._slack[index]:
                    near.append(index)
                else:
                    sides[index] = 1 if left > right else -1
            found = Mode(self.equations, sides, map(math.floor, arguments))
            if near and found.same_as(mode):
                found = found._chosen(t, y, near)
            if found.same_as(mode):
                found.near = near
                for index in near:
                    gap = found.sides[index] * (lefts[index] - rights[index])
                    found._slack[index] = max(-gap, 0) + OVERSHOOT * abs(rights[index])
                return found
            mode = found
        raise Unsolved("the switches do not settle")

    def _chosen(self, t, y, near):
        """The one way to leave or follow the thresholds `near` that the rates then agree with."""
        _, drifts = self._at_corners(t, y, _corners(self.above, near), near)
        drifts = np.reshape(drifts, (2,) * len(near) + (len(near),))
        ways = [way for way in itertools.product((-1, 0, 1), repeat=len(near)) if _is_consistent(way, drifts)]
        if len(ways) != 1:
            raise Unsolved("no unique way on from a threshold")
        chosen = dict(zip(near, ways[0], strict=True))
        sides = [chosen.get(index, side) for index, side in enumerate(self.sides)]
        return Mode(self.equations, sides, self.floors)

    def _at_corners(self, t, y, corners, switches):
        rates = [self.equations.rates(t, y, above, self.floors) for above in corners]
        drifts = [self.equations.drifts(t, y, rate, self.above, self.floors) for rate in rates]
        return rates, [[drift[index] for index in switches] for drift in drifts]


def _corners(above, switches):
    """`above` with `switches` off and on in every combination."""
    choices = [(False, True) if index in switches else (value,) for index, value in enumerate(above)]
    return list(itertools.product(*choices))


def _is_consistent(way, drifts):
    """Whether each threshold is left towards its side in `way`, and those with side 0 attract and hold."""
    drifts = drifts[tuple(int(side > 0) if side else slice(None) for side in way)].reshape(-1, len(way))
    sliding = [index for index, side in enumerate(way) if side == 0]
    weights = np.ones(1)
    if sliding:
        fractions, weights, jacobian = _holding_fractions(drifts[:, sliding])
        if not all(0 < fraction < 1 for fraction in fractions):
            return False
        if np.diagonal(jacobian).max() >= 0 or np.linalg.eigvals(jacobian).real.max() >= 0:
            return False
    return all(side * drift > 0 for side, drift in zip(way, weights @ drifts, strict=True) if side)


def _holding_fractions(drifts):
    """The fractions at which no switch drifts, or NaN; the corners' weights; and the Jacobian."""
    count = len(drifts[0])
    if count == 1:
        (off,), (on,) = drifts
        fraction = off / (off - on) if off != on else math.nan
        return [fraction], np.array([1 - fraction, fraction]), [[on - off]]
    drifts, fractions = np.array(drifts), np.full(count, 0.5)
    offsets, signs, shifts = _multilinear(count)
    for _ in range(20):  # Newton's method. A difference over a whole unit is the exact derivative.
        weights = (offsets + signs * (fractions + shifts)).prod(axis=2)
        values = weights @ drifts
        jacobian = (values[1:] - values[0]).T
        if (np.abs(values[0]) <= -1e-13 * np.diagonal(jacobian)).all():
            return fractions.tolist(), weights[0], jacobian
        try:
            fractions = fractions - np.linalg.solve(jacobian, values[0])
        except np.linalg.LinAlgError:
            break
    return [math.nan] * count, weights[0] * math.nan, jacobian


@functools.cache
def _multilinear(count):
    on = np.array(list(itertools.product((0.0, 1.0), repeat=count)))
    return 1 - on, 2 * on - 1, np.vstack([np.zeros(count), np.eye(count)])[:, None, :]
