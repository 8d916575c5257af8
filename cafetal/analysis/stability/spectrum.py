"""The rightmost root of a linearised model, less the roots that are no instability.

The states fall into blocks that act on each other, and the model's roots are those of its blocks. A block
with no lag has a finite number, its eigenvalues. One with lags is searched by the compiled code.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from cafetal.analysis.stability import conditioning, proposals
from cafetal.analysis.stability.compiled import expansion, resolvent
from cafetal.analysis.stability.compiled.block import StateBlock
from cafetal.analysis.stability.compiled.elimination import reduce
from cafetal.analysis.stability.compiled.search import search
from cafetal.analysis.stability.expressions import square
from cafetal.analysis.stability.field import SteadyField

#: A matrix is singular when its entries are within this share of making it so.
_SINGULAR = 1e-10
#: A root of an expansion that is less sharp than this is a multiple one, which the matrix may give better.
_SHARP = 1e-10
_MOST_SAMPLES, _MOST_OPERATIONS = 8_000_000, 2e10
#: A block of an array model is large from this many states. Its search has other bounds, of which a walk
#: may take a quarter.
_LARGE, _LEAST_SAMPLES_IF_LARGE, _MOST_OPERATIONS_IF_LARGE = 13, 2400, 4e11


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
        return square(entries, self.rows, self.columns, self.size)

    def of(self, members: np.ndarray | slice) -> "_Part":
        return self._replace(
            weights=self.weights[members], gross=self.gross[members], lags=self.lags[members]
        )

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
        is_large = field.has_arrays and part.size >= _LARGE
        root, blur = (_rightmost_of_large_block if is_large else _rightmost_of_block)(part, known)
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
    nullities: dict[bytes, np.ndarray] = {}  # the elements of an array tend to share their roots
    for state, roots in suspects:
        taken = stages.setdefault(state, np.full(len(idle), np.nan))
        members = np.flatnonzero(np.isnan(taken) & ~np.isnan(roots))
        before = np.isclose(np.array([*stages.values()])[:, members], roots[members], 1e-8, 0).sum(axis=0)
        if (key := members.tobytes() + roots.tobytes()) not in nullities:
            nullities[key] = part.nullity(members, roots[members])
        confirmed = members[nullities[key] > before]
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
        found.root[members], found.blur[members] = _rightmost_of_block(part.of(members), known[members])
    return found


def _rightmost_of_large_block(part: _Part, known: np.ndarray) -> Rightmost:
    found = Rightmost(np.empty(len(known), complex), np.empty(len(known)))
    for member, left_out in enumerate(known):
        own, left_out = part.of(slice(member, member + 1)), left_out[None, ~np.isnan(left_out)]
        own = own._replace(
            weights=conditioning.balanced(own.rows, own.columns, own.weights[0], own.size)[None]
        )
        if own.lags.any():
            delayed = proposals.System(
                own.size, own.rows, own.columns, own.weights[0], own.lag_of, own.lags[0]
            )
            root, blur = _searched_from(proposals.propose(delayed, left_out[0]), own, left_out)
        else:
            root, blur = _confirmed_eigenvalue(own, left_out)
        found.root[member], found.blur[member] = root[0], blur[0]
    return found


def _confirmed_eigenvalue(part: _Part, known: np.ndarray) -> Rightmost:
    """For one member. Where the eigenvalues' error bounds leave a doubt, the count decides."""
    roots, errors = conditioning.eigenvalues(part.matrices(part.weights)[0])
    scale = np.abs(roots).max()
    root, blur = _rightmost_among(roots[None], np.array([1e-15 * part.size * scale]), known)
    best, reach = roots.real.argmax(), (roots.real + errors).max()
    if root.real[0] == -np.inf or reach - roots[best].real <= blur[0] + _SHARP * abs(root[0]):
        return Rightmost(root, np.maximum(blur, errors[best]))
    return _searched_from(root[0], part, known)


def _searched_from(guess: complex, part: _Part, known: np.ndarray) -> Rightmost:
    """For one member. Its states are put in the order of Cuthill and McKee (1969), which keeps fill low."""
    size, ends = part.size, (np.r_[part.rows, part.columns], np.r_[part.columns, part.rows])
    links = sparse.csr_matrix((np.ones(len(ends[0])), ends), (size, size))
    place = np.argsort(csgraph.reverse_cuthill_mckee(links, symmetric_mode=True))
    first = np.arange(size)
    np.minimum.at(first, place[ends[0]], place[ends[1]])
    envelope, dense_cost = (np.arange(size) - first).sum(), size**2 / 10
    operations = size * (2 * min(envelope, dense_cost) + np.count_nonzero(part.lag_of) + 30 * size)
    allowed = int(max(_LEAST_SAMPLES_IF_LARGE, _MOST_OPERATIONS_IF_LARGE / max(operations, 1e6)))
    block = StateBlock.of(place[part.rows], place[part.columns], part.lag_of, size)
    found = Rightmost(np.array([guess], complex), np.empty(1))
    form = resolvent.Resolvent.of(block, dense=envelope > dense_cost)
    search(form, block, part.weights, part.lags, np.ascontiguousarray(known), allowed, *found)
    return found


def _rightmost_eigenvalue(part: _Part, known: np.ndarray) -> Rightmost:
    matrices = part.matrices(part.weights)
    roots = (matrices[:, 0] if part.size == 1 else np.linalg.eigvals(matrices)).astype(complex)
    return _rightmost_among(roots, 1e-15 * part.size * np.abs(roots).max(axis=1), known)


def _rightmost_among(roots: np.ndarray, blur: np.ndarray, known: np.ndarray) -> Rightmost:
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


def _searched(part: _Part, known: np.ndarray) -> Rightmost:
    count, block = len(known), StateBlock.of(part.rows, part.columns, part.lag_of, part.size)
    found = Rightmost(np.full(count, np.nan, complex), np.full(count, np.inf))
    if form := expansion.expanded(block):
        search(form, block, part.weights, part.lags, known, _MOST_SAMPLES, *found)
        sharp = found.blur <= _SHARP * (np.abs(found.root) + 1 / part.lags.max(axis=1))
        if part.size == 1 or sharp.all():
            return found
    members = np.flatnonzero(~sharp) if form else np.arange(count)
    again = Rightmost(np.full(len(members), np.nan, complex), np.empty(len(members)))
    allowed = int(min(_MOST_SAMPLES / 4, _MOST_OPERATIONS / (part.size * (part.size**2 + len(part.rows)))))
    weights, lags = part.weights[members], part.lags[members]
    search(resolvent.Resolvent.of(block), block, weights, lags, known[members], allowed, *again)
    sharper = ~np.isnan(again.blur) & ~(found.blur[members] <= again.blur)
    found.root[members[sharper]], found.blur[members[sharper]] = again.root[sharper], again.blur[sharper]
    return found
