"""Gauss-Jordan elimination that tells a true zero from what rounding leaves of one."""

import numpy as np

from cafetal.kernels.codegen.jit import cached, piece


@piece
def _subtract(
    matrix: np.ndarray, sizes: np.ndarray, row: int, pivot: int, column: int, share: float, tolerance: float
) -> None:
    taken = share * matrix[pivot, column]
    left, size = matrix[row, column] - taken, max(sizes[row, column], abs(taken))
    matrix[row, column], sizes[row, column] = 0.0 if abs(left) <= tolerance * size else left, size


@cached
def eliminate(
    matrices: np.ndarray, sizes: np.ndarray, unknowns: int, tolerance: float, pivots: np.ndarray
) -> None:
    """Reduce each member's matrix in place, row by row, with pivots in its first `unknowns` columns.

    `sizes` holds the largest term that went into each entry. An entry within `tolerance` of that is 0.
    `pivots` gets each row's pivot column, or -1 if the row depends on those above it.
    """
    members, rows, columns = matrices.shape
    filled = np.empty(columns, np.uint64)
    for m in range(members):
        for row in range(rows):
            for column in range(columns):
                if abs(matrices[m, row, column]) <= tolerance * sizes[m, row, column]:
                    matrices[m, row, column] = 0.0
        for row in range(rows):
            pivot, largest = -1, 0.0
            for column in range(unknowns):
                if abs(matrices[m, row, column]) > largest:
                    pivot, largest = column, abs(matrices[m, row, column])
            pivots[m, row] = pivot
            if pivot < 0:
                continue
            count = 0
            for column in range(columns):
                if matrices[m, row, column] != 0.0:
                    filled[count] = column
                    count += 1
            for other in range(rows):
                if other == row or matrices[m, other, pivot] == 0.0:
                    continue
                share = matrices[m, other, pivot] / matrices[m, row, pivot]
                if 4 * count < columns and abs(share) < np.inf:
                    for place in filled[:count]:
                        _subtract(matrices[m], sizes[m], other, row, place, share, tolerance)
                else:
                    for column in range(columns):
                        _subtract(matrices[m], sizes[m], other, row, column, share, tolerance)
                matrices[m, other, pivot] = 0.0


def reduce(matrices: np.ndarray, sizes: np.ndarray, unknowns: int, tolerance: float) -> np.ndarray:
    """As `eliminate`, and gives the pivots."""
    pivots = np.empty(matrices.shape[:2], np.int64)
    eliminate(matrices, sizes, unknowns, tolerance, pivots)
    return pivots
