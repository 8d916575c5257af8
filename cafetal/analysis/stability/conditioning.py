"""Units that make a large block's roots less sensitive to rounding, and bounds on what remains.

Where wind or growth carries things one way along a row of states, the plain eigenvalues of a few hundred
states can have no right digit (Reichel and Trefethen 1992).
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve

_NEWTON_STEPS = 30


def balanced(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """The entries in the units that about minimise the sum of their squares (Osborne 1960).

    Osborne's sweeps stall on a long row of states, so this is Newton's method in the units' logarithms
    (Cohen, Madry, Tsipras and Vladu 2017). Any units give the same roots.
    """
    apart = rows != columns
    if not apart.any():
        return weights
    into, out, logarithms = rows[apart], columns[apart], np.log(np.abs(weights[apart]))
    logarithms -= logarithms.max()
    units = np.zeros(size)

    def squares(units: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(2 * (logarithms + units[out] - units[into])))

    for _ in range(_NEWTON_STEPS):
        terms = squares(units)
        given, taken = np.bincount(out, terms, size), np.bincount(into, terms, size)
        links = sparse.csr_matrix((terms, (into, out)), (size, size))
        laplacian = sparse.diags((given + taken) * (1 + 1e-12) + 1e-200) - links - links.T
        if laplacian.nnz > size**2 / 10:
            step = np.linalg.solve(laplacian.toarray(), (taken - given) / 2)
        else:
            step = spsolve(laplacian.tocsc(), (taken - given) / 2)
        change = np.abs(step[out] - step[into]).max()
        step /= max(change, 1.0)
        if not (change > 1e-4 and squares(units + step).sum() < terms.sum()):
            break
        units += step
    powers = np.rint((units - np.median(units)) / np.log(2)).astype(np.int64)  # of 2, which round nothing
    return np.asarray(np.ldexp(weights, powers[columns] - powers[rows]))


def balanced_matrix(matrix: np.ndarray) -> np.ndarray:
    rows, columns = np.nonzero(matrix)
    result = np.zeros_like(matrix)
    result[rows, columns] = balanced(rows, columns, matrix[rows, columns], len(matrix))
    return result


def eigenvalues(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With a bound on each one's error, from its condition number (LAPACK Users' Guide, section 4.8)."""
    roots, left, right = linalg.eig(matrix, left=True)
    cosines = np.abs(np.einsum("ij,ij->j", left.conj(), right))
    return roots, 4 * np.finfo(float).eps * np.linalg.norm(matrix, 1) / cosines
