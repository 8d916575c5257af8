"""Gauss-Jordan elimination that tells a true zero from what rounding leaves of one."""

import numpy as np

from cafetal.kernels.codegen.jit import cached


@cached
def eliminate(
    matrices: np.ndarray, sizes: np.ndarray, unknowns: int, tolerance: float, pivots: np.ndarray
) -> None:
    """Reduce each member's matrix in place, row by row, with pivots in its first `unknowns` columns.

    `sizes` holds the largest term that went into each entry. An entry within `tolerance` of that is 0.
    `pivots` gets each row's pivot column, or -1 if the row depends on those above it.
    """
    members, rows, columns = matrices.shape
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
            for other in range(rows):
                if other == row or matrices[m, other, pivot] == 0.0:
                    continue
                share = matrices[m, other, pivot] / matrices[m, row, pivot]
                for column in range(columns):
                    taken = share * matrices[m, row, column]
                    matrices[m, other, column] -= taken
                    sizes[m, other, column] = max(sizes[m, other, column], abs(taken))
                    if abs(matrices[m, other, column]) <= tolerance * sizes[m, other, column]:
                        matrices[m, other, column] = 0.0
                matrices[m, other, pivot] = 0.0


def reduce(matrices: np.ndarray, sizes: np.ndarray, unknowns: int, tolerance: float) -> np.ndarray:
    """As `eliminate`, and gives the pivots."""
    pivots = np.empty(matrices.shape[:2], np.int64)
    eliminate(matrices, sizes, unknowns, tolerance, pivots)
    return pivots
