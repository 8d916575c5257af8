"""Stages written as in minus out, whose equation has a root that the population lacks.

J' = R(t) - R(t - lag) exp(-m lag) - m J allows J to differ from the recruits that survive by C exp(-m t).
That is a root at -m, though C is 0 for real insects. The share that comes out tells where it would lie.
"""

import itertools

import numpy as np

from cafetal.analysis.stability.field import SteadyField, steady
from cafetal.analysis.stability.summands import product, summands
from cafetal.studies.data import Values


class Stages:
    def __init__(self, field: SteadyField) -> None:
        self._field = field
        #: For each two summands of a rate that read one state at different lags: the row, and the two lags.
        self._pairs: list[tuple[int, int, int]] = []
        nodes = []
        for row, rate in enumerate(field.rates):
            parts = [product(each) for each in summands(rate)] if "past" in rate.uses else []
            described = [(steady([part])[0], field.slopes_of(row, part)) for part in parts]
            for (gain, entering), (_, leaving) in itertools.permutations(described, 2):
                if not {each.column for each in entering} <= {each.column for each in leaving}:
                    continue
                for first, last in itertools.product(entering, leaving):
                    if first.column == last.column and last.lag not in (0, first.lag):
                        self._pairs.append((row, first.lag, last.lag))
                        nodes += [gain, first.value, last.value]
        self._nodes = nodes

    def suspects(
        self, values: Values, point: np.ndarray, slopes: np.ndarray, lags: np.ndarray
    ) -> list[tuple[int, np.ndarray]]:
        """States that may be such stages, each with the root that it would have, or NaN."""
        found, suspects = self._field.at(self._nodes, values, point), []
        for place, (row, first, last) in enumerate(self._pairs):
            gain, entering, leaving = found[:, 3 * place : 3 * place + 3].T
            survival, duration = -leaving / entering, lags[:, last] - lags[:, first]
            roots = np.where(duration > 0, np.log(survival) / duration, np.nan)
            if (instant := (duration == 0) & (survival == 1)).any():  # only the stage's deaths are left
                own = (self._field.rows == row) & (self._field.columns == row)
                roots[instant] = slopes[instant][:, own].sum(axis=1)
            if (possible := (gain >= 0) & (roots < 0) & np.isfinite(roots)).any():
                suspects.append((row, np.where(possible, roots, np.nan)))
        return suspects
