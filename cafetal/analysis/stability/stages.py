"""Stages written as in minus out, whose equation has a root that the population lacks.

J' = R(t) - R(t - lag) exp(-m lag) - m J allows J to differ from the recruits that survive by C exp(-m t).
That is a root at -m, though C is 0 for real insects. The share that comes out tells where it would lie.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cafetal.analysis.stability.expressions import added_up, steady
from cafetal.analysis.stability.field import SteadyField
from cafetal.analysis.stability.slopes import Slopes
from cafetal.analysis.stability.summands import product, summands
from cafetal.ir.nodes import Node, broadcast
from cafetal.studies.data import Values


class _Balance(NamedTuple):
    """Two summands of a state's rate, and the pairs of their slopes that read one state at different lags."""

    places: np.ndarray  # of the state's elements
    gain: Node
    entering: Slopes
    leaving: Slopes
    first: np.ndarray  # entries of `entering`
    last: np.ndarray  # and of `leaving`


class Stages:
    def __init__(self, field: SteadyField) -> None:
        self._field = field
        self._balances: list[_Balance] = []
        for places, rate in zip(field.places.values(), field.rates, strict=True):
            parts = [broadcast(product(each), rate.dims) for each in summands(rate) if "past" in rate.uses]
            described = [(steady([part])[0], field.slopes_of([part])) for part in parts]
            for (gain, entering), (_, leaving) in itertools.permutations(described, 2):
                first, last = _pairs(entering, leaving, field.size)
                if len(first):
                    self._balances.append(_Balance(places, gain, entering, leaving, first, last))

    def suspects(
        self, values: Values, point: np.ndarray, slopes: np.ndarray, lags: np.ndarray
    ) -> list[tuple[int, np.ndarray]]:
        """States that may be such stages, each with the root that it would have, or NaN."""
        return [each for one in self._balances for each in self._suspects(one, values, point, slopes, lags)]

    def _suspects(
        self, balance: _Balance, values: Values, point: np.ndarray, slopes: np.ndarray, lags: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        field, (places, gain, entering, leaving, first, last) = self._field, balance
        survival = -field.slopes_at(leaving, values, point)[:, last]
        survival /= field.slopes_at(entering, values, point)[:, first]
        duration = lags[:, leaving.lag_of[last]] - lags[:, entering.lag_of[first]]
        roots = np.where(duration > 0, np.log(survival) / duration, np.nan)
        elements = entering.rows[first]
        if (instant := (duration == 0) & (survival == 1)).any():  # only the stage's deaths are left
            own = field.rows == field.columns
            deaths = added_up(slopes[:, own], field.rows[own], field.size)
            roots = np.where(instant, deaths[:, places[elements]], roots)
        possible = (field.at([gain], values, point)[:, elements] >= 0) & (roots < 0) & np.isfinite(roots)
        roots, pairs = np.where(possible, roots, np.nan), np.flatnonzero(possible.any(axis=0))
        if field.has_arrays:  # the many states that feed a stage all give it the same root
            kinds = np.vstack([elements, np.where(possible, np.log(-roots).round(11), np.inf)])[:, pairs]
            pairs = pairs[np.sort(np.unique(kinds, axis=1, return_index=True)[1])]
        for pair in pairs:
            yield int(places[elements[pair]]), roots[:, pair]


def _pairs(entering: Slopes, leaving: Slopes, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Only rows in which all that enters also leaves have any."""
    enters, leaves = (each.rows * size + each.columns for each in (entering, leaving))
    balanced = ~np.isin(entering.rows, entering.rows[~np.isin(enters, leaves)])
    found = [np.empty((2, 0), np.int64)]
    for early, late in itertools.product(np.unique(entering.lag_of), np.unique(leaving.lag_of)):
        if late not in (0, early):
            first = np.flatnonzero(balanced & (entering.lag_of == early))
            last = np.flatnonzero(leaving.lag_of == late)
            _, in_first, in_last = np.intersect1d(enters[first], leaves[last], return_indices=True)
            found.append(np.array([first[in_first], last[in_last]]))
    first, last = np.hstack(found)
    order = np.lexsort((last, first))
    return first[order], last[order]
