"""How far off a computed eigenvalue is, by two steps of inverse iteration.

Elimination leaves the zeros of a row of plots alone. The QR algorithm does not, so their errors differ.
"""

import math

import numpy as np

from cafetal.analysis.stability.compiled.block import apart, inverse, modulus, squared
from cafetal.kernels.codegen.jit import cached


@apart
def _factorise(matrix: np.ndarray, swaps: np.ndarray, tiny: float) -> None:
    """LU in place, with the pivots inverted. It passes over zeros, and a pivot of 0 counts as `tiny`."""
    size = len(matrix)
    for pivot in range(size):
        best = pivot
        for row in range(pivot + 1, size):
            if squared(matrix[row, pivot]) > squared(matrix[best, pivot]):
                best = row
        swaps[pivot] = best
        for column in range(pivot, size):
            matrix[pivot, column], matrix[best, column] = matrix[best, column], matrix[pivot, column]
        entry = matrix[pivot, pivot]
        matrix[pivot, pivot] = scale = inverse(entry if squared(entry) > 0.0 else complex(tiny, 0.0))
        for row in range(pivot + 1, size):
            if matrix[row, pivot] != 0:
                matrix[row, pivot] = multiple = matrix[row, pivot] * scale
                changed, taken = matrix[row][pivot + 1 :], matrix[pivot][pivot + 1 :]
                for column in range(len(changed)):
                    changed[column] -= multiple * taken[column]


@apart
def _solve(factors: np.ndarray, swaps: np.ndarray, vector: np.ndarray) -> None:
    size = len(vector)
    for pivot in range(size):
        vector[pivot], vector[swaps[pivot]] = vector[swaps[pivot]], vector[pivot]
        for row in range(pivot + 1, size):
            vector[row] -= factors[row, pivot] * vector[pivot]
    for pivot in range(size - 1, -1, -1):
        vector[pivot] *= factors[pivot, pivot]
        for row in range(pivot):
            vector[row] -= factors[row, pivot] * vector[pivot]


@cached
def estimate_errors(matrices: np.ndarray, roots: np.ndarray, errors: np.ndarray) -> None:
    """Fill in about how far each member's root is from the nearest eigenvalue of its matrix."""
    size = matrices.shape[1]
    factors, swaps = np.empty((size, size), np.complex128), np.empty(size, np.int64)
    vector = np.empty(size, np.complex128)
    for member in range(len(roots)):
        for row in range(size):
            for column in range(size):
                factors[row, column] = matrices[member, row, column]
            factors[row, row] -= roots[member]
            vector[row] = (0.6180339887 * (row + 1) ** 2) % 1.0  # no symmetry of the model can hide a mode
        _factorise(factors, swaps, 1e-18 * modulus(roots[member]) + 1e-50)
        before = after = 0.0
        for _ in range(2):
            _solve(factors, swaps, vector)
            before, after = after, 0.0
            for row in range(size):
                after += squared(vector[row])
        errors[member] = math.sqrt(before / after)
