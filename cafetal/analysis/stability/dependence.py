"""Which rows of a large matrix depend on those above them.

Over hundreds of rows, elimination cannot tell a true zero from its own rounding. QR with column pivoting can
(Businger and Golub 1965).
"""

import numpy as np
from scipy import linalg

#: As shares of a row's terms: what rounding leaves of a dependent row, and of a weight that is 0.
_ROUNDING, _NEGLIGIBLE = 1e-13, 1e-9


def dependent_rows(matrix: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, whether it does, and if so the weights of a sum of rows that is 0, with 1 for its own.

    `sizes` holds what each entry would be, had none of its terms cancelled.
    """
    size = len(matrix)
    dependent, weights = np.zeros(size, bool), np.zeros((size, size))
    by_column = _nonzero(sizes.max(axis=0))
    by_row = _nonzero(np.linalg.norm(sizes / by_column, axis=1))
    scaled = matrix / by_column / by_row[:, None]
    triangle = linalg.qr(scaled.T, mode="r")[0][:size]
    if np.abs(triangle.diagonal()).min() > 1e-3:
        return dependent, weights
    triangle, order = linalg.qr(triangle, mode="r", pivoting=True)
    rank = int(np.count_nonzero(np.abs(triangle.diagonal()) > _ROUNDING))
    if rank == size:
        return dependent, weights
    null = np.zeros((size, size - rank))
    null[order[rank:]] = np.eye(size - rank)
    if rank:
        null[order[:rank]] = -linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    last = _last_independent(null / np.abs(null).max(axis=0))
    sums = np.linalg.solve(null[last].T, null.T)
    cleaned = np.where(np.abs(sums) > _NEGLIGIBLE * np.abs(sums).max(axis=1, keepdims=True), sums, 0.0)
    harmless = np.linalg.norm(cleaned @ scaled, axis=1) <= 10 * _ROUNDING * np.linalg.norm(cleaned, axis=1)
    dependent[last] = True
    weights[last] = np.where(harmless[:, None], cleaned, sums) / by_row * by_row[last, None]
    return dependent, weights


def _nonzero(scales: np.ndarray) -> np.ndarray:
    return np.where(scales > 0, scales, 1.0)


def _last_independent(rows: np.ndarray) -> list[int]:
    """As many independent rows as there are columns, taken from the bottom up (Gram-Schmidt)."""
    rows, chosen = rows.copy(), []
    for _ in range(rows.shape[1]):
        lengths = np.linalg.norm(rows, axis=1)
        chosen.append(int(np.flatnonzero(lengths > 1e-5 * lengths.max())[-1]))
        unit = rows[chosen[-1]] / lengths[chosen[-1]]
        rows -= np.outer(rows @ unit, unit)
    return chosen
