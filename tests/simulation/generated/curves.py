"""Quantities over time as one polynomial for each step, and their summaries."""

import bisect
import math

import numpy as np
from numpy.polynomial import polynomial

from tests.simulation.generated.filippov import Unsolved

#: Chebyshev's points on [-1, 1], at which a step is sampled. Degree 7 is that of DOP853's dense output.
NODES = -np.cos(np.linspace(0, np.pi, 8))
FINE = np.linspace(-1, 1, 65)
_FIT = np.linalg.inv(polynomial.polyvander(NODES, len(NODES) - 1))
_ON_FINE = polynomial.polyvander(FINE, len(NODES) - 1)
HELD = 1e-7  # a quantity that stays relatively this close to a level for a whole step is on it
REACHED = 1e-9


def fitted(samples):
    """Coefficients from the values at NODES. A constant stays exact."""
    coefficients = _FIT @ (samples - samples[0])
    coefficients[0] += samples[0]
    return coefficients


def on_fine_grid(samples):
    return _ON_FINE @ fitted(samples)


class Curves:
    def __init__(self):
        self.starts, self.stops, self._coefficients = [], [], []

    def add(self, start, stop, samples):
        """A step, with a row of quantities for each of NODES."""
        self.starts.append(start)
        self.stops.append(stop)
        self._coefficients.append(fitted(np.array(samples)))

    def add_instant(self, t, values):
        """Values that last no time, as between two pulses."""
        self.add(t, t, [values] * len(NODES))

    def value(self, index, t, within):
        """A quantity at `t`, which may be complex, on the step that holds the time `within`."""
        step = bisect.bisect_right(self.starts, within) - 1
        start, stop = self.starts[step], self.stops[step]
        x = (2 * t - start - stop) / (stop - start) if stop > start else 0.0
        x -= x.real - min(max(x.real, -1), 1)
        total = 0.0
        for coefficient in self._coefficients[step][::-1, index].tolist():
            total = total * x + coefficient
        return total

    def of(self, index):
        return Curve(self.starts, self.stops, np.array([step[:, index] for step in self._coefficients]))


class Curve:
    """One quantity."""

    def __init__(self, starts, stops, coefficients):
        self.starts, self.stops, self.coefficients = np.array(starts), np.array(stops), coefficients
        self.grid = coefficients @ _ON_FINE.T

    def extreme(self, sign):
        """The greatest value for the sign 1, and the least for -1."""
        heights = (sign * self.grid).max(axis=1)
        best = heights.max()
        for step in np.argsort(-heights)[:4]:
            middle = FINE[np.argmax(sign * self.grid[step])]
            around = np.clip(middle + FINE * (FINE[1] - FINE[0]), -1, 1)
            best = max(best, (sign * polynomial.polyval(around, self.coefficients[step])).max())
        return float(sign * best)

    def time_above(self, level):
        gaps = self.grid - level
        free = np.abs(gaps).max(axis=1) > HELD * abs(level)
        whole = free & (gaps.min(axis=1) > 0)
        total = (self.stops - self.starts)[whole].sum()
        for step in np.flatnonzero(free & ~whole & (gaps.max(axis=1) > 0)):
            edges = [self.starts[step], *self._crossings(step, level), self.stops[step]]
            total += np.diff(edges)[int(gaps[step, 0] <= 0) :: 2].sum()
        return float(total)

    def time_reached(self, level):
        level -= REACHED * abs(level)
        for step in np.flatnonzero(self.grid.max(axis=1) > level):
            return float(self.starts[step] if self.grid[step, 0] > level else self._crossings(step, level)[0])
        if self.extreme(1) > level:
            raise Unsolved("a peak grazes its level")
        return math.nan

    def _crossings(self, step, level):
        above, times = self.grid[step] > level, []
        for place in np.flatnonzero(above[1:] != above[:-1]):
            before, after = FINE[place : place + 2]
            for _ in range(25):
                middle = (before + after) / 2
                if (polynomial.polyval(middle, self.coefficients[step]) > level) == above[place]:
                    before = middle
                else:
                    after = middle
            times.append(self.starts[step] + (after + 1) / 2 * (self.stops[step] - self.starts[step]))
        return times
