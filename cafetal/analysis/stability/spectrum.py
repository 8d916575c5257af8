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
from cafetal.analysis.stability.compiled.inverse_iteration import estimate_errors
from cafetal.analysis.stability.compiled.search import search
from cafetal.analysis.stability.field import SteadyField
from cafetal.analysis.stability.large_blocks import rightmost_of_large_block
from cafetal.analysis.stability.subsystems import SHARP, Rightmost, Subsystem, rightmost_among

_MOST_SAMPLES, _MOST_OPERATIONS = 8_000_000, 2e10
#: From this many states, a block of an array model is large, and its members are taken one at a time.
_LARGE = 13
#: From this many states, wind along a row of plots can spoil plain eigenvalues, so they are checked.
_LEAST_CHECKED = 8
#: The relative error of a triple eigenvalue, which no count can confirm.
_TRIPLE = 1e-4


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
        part = Subsystem(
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
        root, blur = (rightmost_of_large_block if is_large else _rightmost_of_block)(part, known)
        better = (root.real > best.root.real) | np.isnan(root.real)
        best = Rightmost(np.where(better, root, best.root), np.where(better, blur, best.blur))
    return best


def _left_out(part: Subsystem, idle: np.ndarray, suspects: list[tuple[int, np.ndarray]]) -> np.ndarray:
    """The roots of this block to leave out, with NaN in spare places. Its zeros are taken off `idle`."""
    zeros = np.zeros(len(idle), np.int64)
    if (members := np.flatnonzero(idle)).size:
        wanted = idle[members]
        zeros[members] = np.minimum(wanted, part.nullity(members, np.zeros(len(members)), wanted))
        idle -= zeros
    known = [np.where(zeros > place, 0.0, np.nan) for place in range(zeros.max())]
    stages: dict[int, np.ndarray] = {}
    nullities: dict[bytes, np.ndarray] = {}  # the elements of an array tend to share their roots
    suspected = np.array([roots for _, roots in suspects])
    for state, roots in suspects:
        taken = stages.setdefault(state, np.full(len(idle), np.nan))
        members = np.flatnonzero(np.isnan(taken) & ~np.isnan(roots))
        before = np.isclose(np.array([*stages.values()])[:, members], roots[members], 1e-8, 0).sum(axis=0)
        if (key := members.tobytes() + roots.tobytes()) not in nullities:
            alike = np.isclose(suspected[:, members], roots[members], 1e-8, 0).sum(axis=0)
            nullities[key] = part.nullity(members, roots[members], alike)
        confirmed = members[nullities[key] > before]
        taken[confirmed] = roots[confirmed]
    known += [roots for roots in stages.values() if not np.isnan(roots).all()]
    return np.column_stack(known) if known else np.empty((len(idle), 0))


def _rightmost_of_block(part: Subsystem, known: np.ndarray) -> Rightmost:
    lagged = part.lags.max(axis=1) > 0
    if lagged.all():
        return _searched(part, known)
    if not lagged.any():
        return _rightmost_eigenvalue(part, known)
    found = Rightmost(np.empty(len(lagged), complex), np.empty(len(lagged)))
    for members in (lagged, ~lagged):
        found.root[members], found.blur[members] = _rightmost_of_block(part.of(members), known[members])
    return found


def _rightmost_eigenvalue(part: Subsystem, known: np.ndarray) -> Rightmost:
    matrices = part.matrices(part.weights)
    roots = (matrices[:, 0] if part.size == 1 else np.linalg.eigvals(matrices)).astype(complex)
    found = rightmost_among(roots, 1e-15 * part.size * np.abs(roots).max(axis=1), known)
    if part.size < _LEAST_CHECKED:
        return found
    errors, sizes = np.empty(len(matrices)), np.abs(found.root)
    estimate_errors(matrices, found.root, errors)
    sharp = (errors <= found.blur + SHARP * sizes) | (sizes <= found.blur) | np.isinf(sizes)
    if (members := np.flatnonzero(~sharp)).size:
        again = rightmost_of_large_block(part.of(members), known[members])
        better = ~(np.isnan(again.root) & (errors <= _TRIPLE * sizes)[members])
        found.root[members[better]], found.blur[members[better]] = again.root[better], again.blur[better]
    return found


def _searched(part: Subsystem, known: np.ndarray) -> Rightmost:
    count, block = len(known), StateBlock.of(part.rows, part.columns, part.lag_of, part.size)
    found = Rightmost(np.full(count, np.nan, complex), np.full(count, np.inf))
    if form := expansion.expanded(block):
        search(form, block, part.weights, part.lags, known, _MOST_SAMPLES, *found)
        sharp = found.blur <= SHARP * (np.abs(found.root) + 1 / part.lags.max(axis=1))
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
