"""The determinant of a block of any size, by way of G, the inverse of M(z).

A stride h up the line multiplies f by det(I + E), where E = G (M(z + ih) - M(z)). While the Frobenius norm of
E is at most 0.8, that is not 0, and its logarithm is within 0.81 of the trace of E.
"""

import math
from typing import NamedTuple

import numpy as np

from cafetal.analysis.stability.compiled import lapack
from cafetal.analysis.stability.compiled.block import (
    ROUNDING,
    Evaluation,
    StateBlock,
    apart,
    assemble,
    inverse,
    modulus,
    squared,
)
from cafetal.kernels.codegen.jit import piece

_NORM = 0.8


class Resolvent(NamedTuple):
    matrix: np.ndarray  # G
    moduli: np.ndarray  # of G, transposed like the next two
    speeds: np.ndarray  # bounds on |E| / h
    swings: np.ndarray  # bounds on the lags' part of |E|, for any h
    units: np.ndarray  # of the states. Any will do, and good ones make the norm small
    traces: np.ndarray  # of G A_j exp(-z lag_j)
    workspace: lapack.LapackArrays  # empty, unless LAPACK is to invert M

    @classmethod
    def of(cls, block: StateBlock, dense: bool = False) -> "Resolvent":
        size = len(block.diagonal)
        moduli, speeds, swings = (np.zeros((size, size)) for _ in range(3))
        workspace = lapack.LapackArrays.of(size if dense else 0)
        return cls(block.matrix.copy(), moduli, speeds, swings, np.ones(size), block.shifts.copy(), workspace)


@piece
def take_member(form: Resolvent, block: StateBlock) -> None:
    for state in range(len(form.units)):
        form.units[state] = 1.0


@piece
def take_line(form: Resolvent, block: StateBlock) -> None:
    """Its bounds are made afresh at each point."""


@apart
def _invert(matrix: np.ndarray, result: np.ndarray, tiny: float) -> complex:
    """Gives the determinant's direction, and spoils `matrix`. A pivot of 0 counts as `tiny`.

    It passes over zeros, so that a chain or a row of plots costs far less than a full matrix.
    """
    size, direction = len(matrix), 1.0 + 0j
    for row in range(size):
        for column in range(size):
            result[row, column] = 1.0 if row == column else 0.0
    for pivot in range(size):
        best = pivot
        for row in range(pivot + 1, size):
            if squared(matrix[row, pivot]) > squared(matrix[best, pivot]):
                best = row
        if best != pivot:
            direction = -direction
            for column in range(size):
                matrix[pivot, column], matrix[best, column] = matrix[best, column], matrix[pivot, column]
                result[pivot, column], result[best, column] = result[best, column], result[pivot, column]
        entry = matrix[pivot, pivot] if squared(matrix[pivot, pivot]) > 0.0 else complex(tiny, 0.0)
        direction *= entry * (1.0 / modulus(entry))
        scale = inverse(entry)
        for column in range(size):
            matrix[pivot, column] *= scale
            result[pivot, column] *= scale
        for row in range(pivot + 1, size):
            share = matrix[row, pivot]
            if share != 0:
                _subtract(matrix, row, share, pivot, pivot)
                _subtract(result, row, share, pivot, np.int64(0))
    for pivot in range(size - 1, 0, -1):
        for row in range(pivot):
            share = matrix[row, pivot]
            if share != 0:
                _subtract(result, row, share, pivot, np.int64(0))
    return direction


@apart
def _subtract(matrix: np.ndarray, row: int, share: complex, pivot: int, first: int) -> None:
    changed, taken = matrix[row][first:], matrix[pivot][first:]
    for column in range(len(changed)):
        changed[column] -= share * taken[column]


@apart
def _balance(bounds: np.ndarray, units: np.ndarray) -> None:
    """One sweep of Osborne's method, which changes units to lower the Frobenius norm."""
    for state in range(len(units)):
        out, into = 0.0, 0.0
        for other in range(len(units)):
            if other != state:
                out += (bounds[state, other] * units[other]) ** 2
                into += (bounds[other, state] / units[other]) ** 2
        if 1e-200 < out / into < 1e200:
            units[state] = math.sqrt(math.sqrt(out / into))


@apart
def _norm(bounds: np.ndarray, units: np.ndarray) -> float:
    total = 0.0
    for row in range(len(units)):
        in_row = 0.0
        for column in range(len(units)):
            in_row += (bounds[row, column] * units[column]) ** 2
        total += in_row / units[row] ** 2
    return math.sqrt(total)


@piece
def _stride(form: Resolvent, block: StateBlock) -> float:
    """Uses that exp(-i h lag) is within both h lag and 2 of 1."""
    size = len(form.units)
    for row in range(size):
        for column in range(size):
            form.speeds[row, column] = form.moduli[row, column] = modulus(form.matrix[column, row])
            form.swings[row, column] = 0.0
    for entry in range(len(block.rows)):
        row, column, j = block.rows[entry], block.columns[entry], block.lag_of[entry]
        if block.lags[j] > 0.0:
            weight = abs(block.weights[entry]) * block.damping[j]
            for state in range(size):
                form.speeds[column, state] += form.moduli[row, state] * weight * block.lags[j]
                form.swings[column, state] += form.moduli[row, state] * weight * 2.0
    _balance(form.speeds, form.units)
    within_a_turn = _NORM / _norm(form.speeds, form.units)
    return max(within_a_turn, (_NORM - _norm(form.swings, form.units)) / _norm(form.moduli, form.units))


@apart
def sample(form: Resolvent, block: StateBlock, z: complex, walking: bool) -> Evaluation:
    """Follows `shift`."""
    assemble(block, z)
    radius, resolvent = modulus(z), form.matrix
    tiny = 1e-3 * ROUNDING * radius + 1e-100
    if len(form.workspace.pivots):
        direction = lapack.invert(block.matrix, resolvent, tiny, form.workspace)
    else:
        direction = _invert(block.matrix, resolvent, tiny)
    trace, doubt = 0j, 0.0  # doubt is the relative error of f
    for state in range(len(form.units)):
        trace += resolvent[state, state]
        doubt += ROUNDING * radius * modulus(resolvent[state, state])
    for j in range(len(block.lags)):
        form.traces[j] = 0j
    for entry in range(len(block.rows)):
        j = block.lag_of[entry]
        term = resolvent[block.columns[entry], block.rows[entry]] * block.weights[entry] * block.shifts[j]
        form.traces[j] += term
        doubt += ROUNDING * modulus(term) * (1.0 + 0.25 * radius * block.lags[j])
    stride = _stride(form, block) if walking and doubt < 0.1 else 0.0
    slope, turn = trace, stride * trace.real
    for j in range(1, len(block.lags)):
        angle = stride * block.lags[j]
        slope += block.lags[j] * form.traces[j]
        turn -= (form.traces[j] * complex(math.cos(angle) - 1.0, -math.sin(angle))).imag
    return Evaluation(direction, inverse(slope), doubt / modulus(slope), stride, turn)
