"""A block of states that all act on each other, linearised, and its rightmost root."""

from typing import NamedTuple

import numpy as np

from cafetal.analysis.stability.compiled.elimination import reduce
from cafetal.analysis.stability.expressions import square

#: A root with a larger relative error than this may be found better in another way.
SHARP = 1e-10
#: A matrix is singular when its entries are within this fraction of making it so.
_SINGULAR = 1e-10
#: From this many states, it pays to look for a way around an elimination.
_COSTLY = 13


class Rightmost(NamedTuple):
    root: np.ndarray  # NaN if it is not confirmed, and minus infinity if every root was left out
    blur: np.ndarray  # how far rounding may have moved it


class Subsystem(NamedTuple):
    """One block of some members: v' = sum of A_j v(t - lags[j]), by the entries of the A_j."""

    size: int
    rows: np.ndarray
    columns: np.ndarray
    lag_of: np.ndarray
    weights: np.ndarray
    gross: np.ndarray
    lags: np.ndarray

    def matrices(self, entries: np.ndarray) -> np.ndarray:
        return square(entries, self.rows, self.columns, self.size)

    def of(self, members: np.ndarray | slice) -> "Subsystem":
        return self._replace(
            weights=self.weights[members], gross=self.gross[members], lags=self.lags[members]
        )

    def nullity(self, members: np.ndarray, roots: np.ndarray, enough: np.ndarray) -> np.ndarray:
        """How many times, at least, each of these members has this real root. It may stop at `enough`."""
        shifts = np.exp(-roots[:, None] * self.lags[members][:, self.lag_of])
        own = roots[:, None, None] * np.eye(self.size)
        matrices = own - self.matrices(self.weights[members] * shifts)
        sizes = np.abs(own) + self.matrices(self.gross[members] * shifts)
        defined = np.isfinite(sizes).all(axis=(1, 2))
        if self.size >= _COSTLY:  # a plain stage's root empties its row, which spares the elimination
            empty = (np.abs(matrices) <= _SINGULAR * sizes).all(axis=2).sum(axis=1) * defined
            if (empty >= enough).all():
                return np.asarray(empty)
        return (reduce(matrices, sizes, self.size, _SINGULAR) < 0).sum(axis=1) * defined


def rightmost_among(roots: np.ndarray, blur: np.ndarray, known: np.ndarray) -> Rightmost:
    """Those of `roots` that are left out become minus infinity."""
    for left_out in known.T:
        members = np.flatnonzero(~np.isnan(left_out))
        misses = np.abs(roots[members] - left_out[members, None])
        roots[members, misses.argmin(axis=1)] = -np.inf
        # A second root close by is moved by as much, the other way.
        close = np.sort(misses, axis=1)[:, :2]
        blur[members] += np.where(close[:, -1] <= 4 * close[:, 0], 4 * close[:, 0], 0.0)
    root = np.take_along_axis(roots, roots.real.argmax(axis=1)[:, None], axis=1)[:, 0]
    root.imag = np.where(np.abs(root.imag) > blur, np.abs(root.imag), 0.0)
    return Rightmost(root, blur)
