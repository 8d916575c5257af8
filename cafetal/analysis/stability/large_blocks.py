"""The rightmost root of a block of hundreds of states, one member at a time, in balanced units."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from cafetal.analysis.stability import conditioning, proposals
from cafetal.analysis.stability.compiled import resolvent
from cafetal.analysis.stability.compiled.block import StateBlock
from cafetal.analysis.stability.compiled.search import search
from cafetal.analysis.stability.subsystems import SHARP, Rightmost, Subsystem, rightmost_among

#: A search may take this many samples, or more while they fit in these operations. A walk gets a quarter.
_LEAST_SAMPLES, _MOST_OPERATIONS = 2400, 4e11


def rightmost_of_large_block(part: Subsystem, known: np.ndarray) -> Rightmost:
    found = Rightmost(np.empty(len(known), complex), np.empty(len(known)))
    for member, left_out in enumerate(known):
        own, left_out = part.of(slice(member, member + 1)), left_out[None, ~np.isnan(left_out)]
        own = own._replace(
            weights=conditioning.balanced(own.rows, own.columns, own.weights[0], own.size)[None]
        )
        if own.lags.any():
            root, blur = _searched_from(proposals.propose(own, left_out[0]), own, left_out)
        else:
            root, blur = _confirmed_eigenvalue(own, left_out)
        found.root[member], found.blur[member] = root[0], blur[0]
    return found


def _confirmed_eigenvalue(part: Subsystem, known: np.ndarray) -> Rightmost:
    """For one member. Where the eigenvalues' error bounds leave a doubt, the count decides."""
    roots, errors = conditioning.eigenvalues(part.matrices(part.weights)[0])
    scale = np.abs(roots).max()
    root, blur = rightmost_among(roots[None], np.array([1e-15 * part.size * scale]), known)
    best, reach = roots.real.argmax(), (roots.real + errors).max()
    if root.real[0] == -np.inf or reach - roots[best].real <= blur[0] + SHARP * abs(root[0]):
        return Rightmost(root, np.maximum(blur, errors[best]))
    return _searched_from(root[0], part, known)


def _searched_from(guess: complex, part: Subsystem, known: np.ndarray) -> Rightmost:
    """For one member. Its states are put in the order of Cuthill and McKee (1969), which keeps fill low."""
    size, ends = part.size, (np.r_[part.rows, part.columns], np.r_[part.columns, part.rows])
    links = sparse.csr_matrix((np.ones(len(ends[0])), ends), (size, size))
    place = np.argsort(csgraph.reverse_cuthill_mckee(links, symmetric_mode=True))
    first = np.arange(size)
    np.minimum.at(first, place[ends[0]], place[ends[1]])
    envelope, dense_cost = (np.arange(size) - first).sum(), size**2 / 10
    operations = size * (2 * min(envelope, dense_cost) + np.count_nonzero(part.lag_of) + 30 * size)
    allowed = int(max(_LEAST_SAMPLES, _MOST_OPERATIONS / max(operations, 1e6)))
    block = StateBlock.of(place[part.rows], place[part.columns], part.lag_of, size)
    found = Rightmost(np.array([guess], complex), np.empty(1))
    form = resolvent.Resolvent.of(block, dense=envelope > dense_cost)
    search(form, block, part.weights, part.lags, np.ascontiguousarray(known), allowed, *found)
    return found
