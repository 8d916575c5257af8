"""A guess at the rightmost root of a large block with lags. It bears on speed alone, since a count follows.

Newton's method makes little headway among hundreds of close roots. So the past is held at Chebyshev points
(Breda, Maset and Vermiglio 2005), and shift-and-invert Arnoldi finds that system's eigenvalues near a shift,
which moves ever closer to the rightmost of them.
"""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse
from scipy.sparse.linalg import splu

from cafetal.analysis.stability.subsystems import Subsystem

_DEGREE, _FIRST_STEPS, _STEPS, _SHIFTS = 16, 100, 40, 12


def propose(system: Subsystem, known: np.ndarray) -> complex:
    """For one member, or NaN if there is none. The `known` roots are passed over."""
    pace = min(1 / system.lags.max(), np.abs(system.weights).sum() / system.size)
    best, shift = complex(np.nan, np.nan), complex(0.53 * pace, 0.71 * pace)
    for turn in range(_SHIFTS):
        try:
            roots, errors = _ritz_values(system, shift, _STEPS if turn else _FIRST_STEPS)
        except (RuntimeError, np.linalg.LinAlgError):  # the shift is itself a root
            break
        misses = np.abs(roots[:, None] - np.unique(known)).min(axis=1, initial=np.inf)
        trusted = (errors < 0.1 * np.abs(roots - shift)) & (misses > 3 * errors + 1e-7 * pace)
        trusted &= np.abs(roots - shift) * system.lags.max() < _DEGREE
        if not trusted.any():
            break
        place = np.flatnonzero(trusted)[roots.real[trusted].argmax()]
        best = complex(roots[place].real, abs(roots[place].imag))
        if turn and errors[place] < 1e-11 * (abs(best) + pace):
            break
        shift = best + max(3 * errors[place], 0.03 * abs(best - shift), 1e-7 * pace)
    return best


def _ritz_values(system: Subsystem, shift: complex, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Roots near the shift, and about how far off each is. The unknown is v(t) exp(-shift t)."""
    size, lags, longest = system.size, system.lags[0], system.lags.max()
    points = np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
    to_series = np.linalg.inv(chebyshev.chebvander(points, _DEGREE))
    slopes = 2 / longest * chebyshev.chebvander(points, _DEGREE - 1) @ chebyshev.chebder(to_series)
    integral = np.vstack([np.zeros(_DEGREE), np.linalg.inv(slopes[1:, 1:])])  # from now, back to each point
    reads = chebyshev.chebvander(1 - 2 * lags / longest, _DEGREE) @ to_series
    weights, shape = system.weights[0] * np.exp(-shift * lags[system.lag_of]), (size, len(reads) * size)
    by_lag = sparse.csr_matrix((weights, (system.rows, system.lag_of * size + system.columns)), shape)
    summed = sparse.csc_matrix((weights, (system.rows, system.columns)), (size, size))
    factors = splu(sparse.csc_matrix(summed - shift * sparse.identity(size)))

    basis = np.zeros((steps + 1, (_DEGREE + 1) * size), complex)
    hessenberg = np.zeros((steps + 1, steps), complex)
    basis[0] = np.tile(np.random.default_rng(0).standard_normal(size), _DEGREE + 1)
    basis[0] /= np.linalg.norm(basis[0])
    for step in range(steps):
        given = basis[step].reshape(-1, size)
        past = integral @ given[1:]
        new = (past + factors.solve(given[0] - by_lag @ (reads @ past).ravel())).ravel()
        for _ in range(2):
            shares = (basis[: step + 1] @ new.conj()).conj()
            new -= shares @ basis[: step + 1]
            hessenberg[: step + 1, step] += shares
        hessenberg[step + 1, step] = length = np.linalg.norm(new)
        basis[step + 1] = new / length
    inverses, vectors = np.linalg.eig(hessenberg[:-1])
    return shift + 1 / inverses, np.abs(hessenberg[-1, -1] * vectors[-1] / inverses**2)
