"""The rightmost root of a linearised model, less the roots that are no instability.

The states fall into blocks that act on each other, and the model's roots are those of its blocks. A block
with no lag has a finite number, its eigenvalues. One with lags is searched by the compiled code.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from cafetal.analysis.stability.compiled import expansion, resolvent
from cafetal.analysis.stability.compiled.block import StateBlock
from cafetal.analysis.stability.compiled.elimination import reduce
from cafetal.analysis.stability.compiled.search import search
from cafetal.analysis.stability.field import SteadyField

#: A matrix is singular when its entries are within this share of making it so.
_SINGULAR = 1e-10
#: A root of an expansion that is less sharp than this is a multiple one, which the matrix may give better.
_SHARP = 1e-10
_MOST_SAMPLES, _MOST_OPERATIONS = 8_000_000, 2e10


class Linearisation(NamedTuple):
    slopes: np.ndarray  # as the field places them
    gross: np.ndarray  # their sizes, had nothing in them cancelled
    lags: np.ndarray
    idle: np.ndarray  # how many roots at 0 are to be left out
    suspects: list[tuple[int, np.ndarray]]  # states that may be in-minus-out stages, and their roots

    def of(self, members: np.ndarray) -> "Linearisation":
        suspects = [(state, roots[members]) for state, roots in self.suspects]
        return Linearisation(
            self.slopes[members], self.gross[members], self.lags[members], self.idle[members], suspects
        )


class Rightmost(NamedTuple):
    root: np.ndarray  # NaN if it is not confirmed, and minus infinity if every root was left out
    blur: np.ndarray  # how far rounding may have moved it


class _Part(NamedTuple):
    """One block of some members."""

    size: int
    rows: np.ndarray
    columns: np.ndarray
    lag_of: np.ndarray
    weights: np.ndarray
    gross: np.ndarray
    lags: np.ndarray

    def matrices(self, entries: np.ndarray) -> np.ndarray:
        matrices = np.zeros((len(entries), self.size, self.size))
        for entry, (row, column) in enumerate(zip(self.rows, self.columns, strict=True)):
            matrices[:, row, column] += entries[:, entry]
        return matrices

    def nullity(self, members: np.ndarray, roots: np.ndarray) -> np.ndarray:
        """How many times, at least, each of these members has this real root."""
        shifts = np.exp(-roots[:, None] * self.lags[members][:, self.lag_of])
        own = roots[:, None, None] * np.eye(self.size)
        matrices = own - self.matrices(self.weights[members] * shifts)
        sizes = np.abs(own) + self.matrices(self.gross[members] * shifts)
        defined = np.isfinite(sizes).all(axis=(1, 2))
        return (reduce(matrices, sizes, self.size, _SINGULAR) < 0).sum(axis=1) * defined


def rightmost(field: SteadyField, linear: Linearisation) -> Rightmost:
    count = len(linear.slopes)
    found = Rightmost(np.full(count, -np.inf, complex), np.zeros(count))
    for members, present in _patterns(field, linear):
        own = linear if len(members) == count else linear.of(members)
        roots, blurs = _rightmost_of_blocks(field, own, present)
        found.root[members], found.blur[members] = roots, blurs
    return found


def _patterns(field: SteadyField, linear: Linearisation) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Groups of members, each with the slopes that are not 0 for them."""
    present = linear.slopes != 0
    if (present == present[:1]).all():
        yield np.arange(len(present)), present[0]
        return
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    _, firsts, kinds = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_inverse=True)
    for kind, first in enumerate(firsts):
        yield np.flatnonzero(kinds.ravel() == kind), present[first]


def _rightmost_of_blocks(field: SteadyField, linear: Linearisation, present: np.ndarray) -> Rightmost:
    acts = np.zeros((field.size, field.size), bool)
    acts[field.rows[present], field.columns[present]] = True
    blocks, block_of = csgraph.connected_components(acts, connection="strong")
    idle, count = linear.idle.copy(), len(linear.idle)
    best = Rightmost(np.full(count, -np.inf, complex), np.zeros(count))
    for block in range(blocks):
        inside = block_of == block
        entries, place = present & inside[field.rows] & inside[field.columns], np.cumsum(inside) - 1
        lags, lag_of = np.unique(np.append(0, field.lag_of[entries]), return_inverse=True)
        part = _Part(
            int(inside.sum()),
            place[field.rows[entries]],
            place[field.columns[entries]],
            lag_of[1:],
            np.ascontiguousarray(linear.slopes[:, entries]),
            linear.gross[:, entries],
            np.ascontiguousarray(linear.lags[:, lags]),
        )
        known = _left_out(part, idle, [each for each in linear.suspects if inside[each[0]]])
        root, blur = _rightmost_of_block(part, known)
        better = (root.real > best.root.real) | np.isnan(root.real)
        best = Rightmost(np.where(better, root, best.root), np.where(better, blur, best.blur))
    return best


def _left_out(part: _Part, idle: np.ndarray, suspects: list[tuple[int, np.ndarray]]) -> np.ndarray:
    """The roots of this block to leave out, with NaN in spare places. Its zeros are taken off `idle`."""
    zeros = np.zeros(len(idle), np.int64)
    if (members := np.flatnonzero(idle)).size:
        zeros[members] = np.minimum(idle[members], part.nullity(members, np.zeros(len(members))))
        idle -= zeros
    known = [np.where(zeros > place, 0.0, np.nan) for place in range(zeros.max())]
    stages: dict[int, np.ndarray] = {}
    for state, roots in suspects:
        taken = stages.setdefault(state, np.full(len(idle), np.nan))
        members = np.flatnonzero(np.isnan(taken) & ~np.isnan(roots))
        before = sum(np.isclose(other[members], roots[members], 1e-8, 0) for other in stages.values())
        confirmed = members[part.nullity(members, roots[members]) > before]
        taken[confirmed] = roots[confirmed]
    known += [roots for roots in stages.values() if not np.isnan(roots).all()]
    return np.column_stack(known) if known else np.empty((len(idle), 0))


def _rightmost_of_block(part: _Part, known: np.ndarray) -> Rightmost:
    lagged = part.lags.max(axis=1) > 0
    if lagged.all():
        return _searched(part, known)
    if not lagged.any():
        return _rightmost_eigenvalue(part, known)
    found = Rightmost(np.empty(len(lagged), complex), np.empty(len(lagged)))
    for members in (lagged, ~lagged):
        some = part._replace(weights=part.weights[members], lags=part.lags[members])
        found.root[members], found.blur[members] = _rightmost_of_block(some, known[members])
    return found


def _rightmost_eigenvalue(part: _Part, known: np.ndarray) -> Rightmost:
    matrices = part.matrices(part.weights)
    roots = (matrices[:, 0] if part.size == 1 else np.linalg.eigvals(matrices)).astype(complex)
    blur = 1e-15 * part.size * np.abs(roots).max(axis=1)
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


def _searched(part: _Part, known: np.ndarray) -> Rightmost:
    count, block = len(known), StateBlock.of(part.rows, part.columns, part.lag_of, part.size)
    found = Rightmost(np.full(count, np.nan, complex), np.full(count, np.inf))
    if form := expansion.expanded(block):
        search(form, block, part.weights, part.lags, known, _MOST_SAMPLES, *found)
        sharp = found.blur <= _SHARP * (np.abs(found.root) + 1 / part.lags.max(axis=1))
        if part.size == 1 or sharp.all():
            return found
    members = np.flatnonzero(~sharp) if form else np.arange(count)
    again = Rightmost(np.empty(len(members), complex), np.empty(len(members)))
    allowed = int(min(_MOST_SAMPLES / 4, _MOST_OPERATIONS / (part.size * (part.size**2 + len(part.rows)))))
    weights, lags = part.weights[members], part.lags[members]
    search(resolvent.Resolvent.of(block), block, weights, lags, known[members], allowed, *again)
    sharper = ~np.isnan(again.blur) & ~(found.blur[members] <= again.blur)
    found.root[members[sharper]], found.blur[members[sharper]] = again.root[sharper], again.blur[sharper]
    return found
