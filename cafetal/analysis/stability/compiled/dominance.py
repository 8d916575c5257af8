"""The frequency above which a vertical line can meet no more roots.

Write M(z) = D (I - N), where D holds z - a for each a on the diagonal of A_0. Going up a line, |z - a| only
grows, and the rest of M keeps within bounds that do not change. Once those bounds on N have a spectral radius
below 1, they keep it. M is then never singular again, and each pivot of I - N stays in the right half-plane.
"""

import math

from cafetal.analysis.stability.compiled.block import StateBlock, assemble, inverse
from cafetal.kernels.codegen.jit import piece

_SAFETY = 1 + 1e-12


@piece
def bound_couplings(block: StateBlock) -> None:
    """Follows `damp`."""
    for row in range(len(block.diagonal)):
        block.diagonal[row] = 0.0
        for column in range(len(block.diagonal)):
            block.couplings[row, column] = 0.0
    for entry in range(len(block.rows)):
        row, column, j = block.rows[entry], block.columns[entry], block.lag_of[entry]
        if row == column and block.lags[j] == 0.0:
            block.diagonal[row] += block.weights[entry]
        else:
            block.couplings[row, column] += _SAFETY * abs(block.weights[entry]) * block.damping[j]


@piece
def dominates(block: StateBlock, z: complex) -> bool:
    """The radius is below 1 just when elimination on |D| less the bounds meets only positive pivots."""
    size, margins = len(block.diagonal), block.margins
    for row in range(size):
        for column in range(size):
            margins[row, column] = -block.couplings[row, column]
        gap = z.real - block.diagonal[row]
        margins[row, row] += math.sqrt(gap * gap + z.imag * z.imag)
    for pivot in range(size):
        if not margins[pivot, pivot] > 0.0:
            return False
        for row in range(pivot + 1, size):
            if margins[row, pivot] != 0.0:
                share = margins[row, pivot] / margins[pivot, pivot]
                for column in range(pivot + 1, size):
                    margins[row, column] -= share * margins[pivot, column]
    return True


@piece
def turn_to_come(block: StateBlock, z: complex) -> float:
    """The angle that f turns through from z upwards, where the diagonal dominates. Follows `shift`."""
    assemble(block, z)
    size, matrix, angle = len(block.diagonal), block.matrix, 0.0
    for pivot in range(size):
        # The pivot is within a right angle of z - a, which is within a right angle of straight up.
        entry = matrix[pivot, pivot]
        angle += math.atan2(entry.real, entry.imag)
        for row in range(pivot + 1, size):
            share = matrix[row, pivot] * inverse(entry)
            for column in range(pivot + 1, size):
                matrix[row, column] -= share * matrix[pivot, column]
    return angle
