"""A block: states that all act on each other, linearised to v' = sum of A_j v(t - lag_j).

Its roots are the zeros of f(z) = det M(z), where M(z) = z I - sum of A_j exp(-z lag_j).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cafetal.kernels.codegen.jit import piece

#: The relative error allowed for each term of f.
ROUNDING = 1e-15


class StateBlock(NamedTuple):
    """The entries of the A_j that are not 0, and room to work on one member at a time."""

    rows: np.ndarray
    columns: np.ndarray
    lag_of: np.ndarray  # each entry's j. Lag 0 is the present
    weights: np.ndarray  # the member's entries
    lags: np.ndarray
    shifts: np.ndarray  # exp(-z lag)
    damping: np.ndarray  # its modulus
    diagonal: np.ndarray  # of A_0
    couplings: np.ndarray  # bounds on the rest of M, along a line
    margins: np.ndarray
    matrix: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, columns: np.ndarray, lag_of: np.ndarray, size: int) -> "StateBlock":
        lags, square = lag_of.max() + 1, (size, size)
        return cls(
            rows.astype(np.uint64),
            columns.astype(np.uint64),
            lag_of.astype(np.uint64),
            weights=np.zeros(len(rows)),
            lags=np.zeros(lags),
            shifts=np.ones(lags, complex),
            damping=np.ones(lags),
            diagonal=np.zeros(size),
            couplings=np.zeros(square),
            margins=np.zeros(square),
            matrix=np.zeros(square, complex),
        )


class Evaluation(NamedTuple):
    """What is known of f at a point."""

    value: complex  # f, or any positive multiple of it
    step: complex  # f / f'
    blur: float  # how far rounding can move a root that is near
    stride: float  # how far up the line f is sure to have no zero, and to turn...
    turn: float  # ...by this angle, give or take less than pi


def apart(function: Callable[..., Any]) -> Any:
    """A piece that is too long to be copied into its callers."""
    return piece(function, inline=False)


@piece
def squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@piece
def modulus(z: complex) -> float:
    return math.sqrt(squared(z))


@piece
def inverse(z: complex) -> complex:
    """Unlike a division, it raises nothing at 0."""
    scale = 1.0 / squared(z)
    return complex(z.real * scale, -z.imag * scale)


@piece
def damp(block: StateBlock, growth: float) -> None:
    for j in range(1, len(block.lags)):
        block.damping[j] = math.exp(-growth * block.lags[j])


@piece
def shift(block: StateBlock, frequency: float) -> None:
    """Follows `damp`."""
    for j in range(1, len(block.lags)):
        angle = frequency * block.lags[j]
        block.shifts[j] = complex(block.damping[j] * math.cos(angle), -block.damping[j] * math.sin(angle))


@piece
def assemble(block: StateBlock, z: complex) -> None:
    """Put M(z) in `matrix`. Follows `shift`."""
    for row in range(len(block.diagonal)):
        for column in range(len(block.diagonal)):
            block.matrix[row, column] = z if row == column else 0j
    for entry in range(len(block.rows)):
        term = block.weights[entry] * block.shifts[block.lag_of[entry]]
        block.matrix[block.rows[entry], block.columns[entry]] -= term
