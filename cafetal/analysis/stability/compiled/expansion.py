"""The determinant of a small block, multiplied out: f(z) = sum of P_g(z) exp(-z delay_g).

This is the quick way. A bound on |f''| lets a walk pass close by a root in a few strides.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cafetal.analysis.stability.compiled.block import (
    ROUNDING,
    Evaluation,
    StateBlock,
    inverse,
    modulus,
    squared,
)
from cafetal.kernels.codegen.jit import piece

#: Beyond these, a polynomial's coefficients lose too many digits, or cost more than the matrix does.
_MOST_STATES, _MOST_PRODUCTS = 6, 3000
_Z = -1  # the factor z, in place of an entry


class Expansion(NamedTuple):
    """Each product of the determinant takes one factor from each row. A group's products share their lags."""

    factors: np.ndarray  # product, row
    signs: np.ndarray
    powers: np.ndarray  # of z
    group_of: np.ndarray
    group_lags: np.ndarray  # group, row; the present comes last
    degrees: np.ndarray
    coefficients: np.ndarray  # group, power
    sizes: np.ndarray  # the same, had nothing cancelled
    delays: np.ndarray
    bend: np.ndarray  # a polynomial in |z| that bounds |f''| along a line


def expanded(block: StateBlock) -> Expansion | None:
    """None if the block is too large."""
    size = len(block.diagonal)
    if size > _MOST_STATES:
        return None
    products = []
    for product in _products(block, (), ()):
        products.append(product)
        if len(products) > _MOST_PRODUCTS:
            return None
    factors, signs = (np.array(each) for each in zip(*products, strict=True))
    lags = np.sort(np.where(factors == _Z, 0, block.lag_of.astype(np.int64)[factors]))[:, ::-1]
    group_lags, group_of = np.unique(lags, axis=0, return_inverse=True)
    powers, groups = (factors == _Z).sum(axis=1), len(group_lags)
    degrees = np.zeros(groups, np.int64)
    np.maximum.at(degrees, group_of.ravel(), powers)
    return Expansion(
        factors,
        signs.astype(float),
        powers.astype(np.uint64),
        group_of.ravel().astype(np.uint64),
        np.ascontiguousarray(group_lags, np.uint64),
        degrees,
        coefficients=np.zeros((groups, size + 1)),
        sizes=np.zeros((groups, size + 1)),
        delays=np.zeros(groups),
        bend=np.zeros(size + 1),
    )


def _products(
    block: StateBlock, factors: tuple[int, ...], columns: tuple[int, ...]
) -> Iterator[tuple[tuple[int, ...], int]]:
    """Leibniz's formula: every way to go on from these factors, in these columns, with its sign."""
    row = len(factors)
    if row == len(block.diagonal):
        swaps = sum(first > second for place, first in enumerate(columns) for second in columns[place:])
        yield factors, (-1) ** (swaps + row - factors.count(_Z))
        return
    entries = [(int(entry), int(block.columns[entry])) for entry in np.flatnonzero(block.rows == row)]
    for factor, column in [(_Z, row), *entries]:
        if column not in columns:
            yield from _products(block, (*factors, factor), (*columns, column))


@piece
def take_member(form: Expansion, block: StateBlock) -> None:
    size = len(block.diagonal)
    for group in range(len(form.delays)):
        form.delays[group] = 0.0
        for row in range(size):
            form.delays[group] += block.lags[form.group_lags[group, row]]
        for power in range(size + 1):
            form.coefficients[group, power] = form.sizes[group, power] = 0.0
    for index in range(len(form.signs)):
        product = form.signs[index]
        for row in range(size):
            if form.factors[index, row] != _Z:
                product *= block.weights[form.factors[index, row]]
        form.coefficients[form.group_of[index], form.powers[index]] += product
        form.sizes[form.group_of[index], form.powers[index]] += abs(product)


@piece
def take_line(form: Expansion, block: StateBlock) -> None:
    """Follows `damp`."""
    size = len(block.diagonal)
    for power in range(size + 1):
        form.bend[power] = 0.0
    for group in range(len(form.delays)):
        damping, delay = 1.0, form.delays[group]
        for row in range(size):
            damping *= block.damping[form.group_lags[group, row]]
        for power in range(form.degrees[group] + 1):
            term = damping * (abs(form.coefficients[group, power]) + ROUNDING * form.sizes[group, power])
            form.bend[power] += term * delay * delay
            if power > 0:
                form.bend[power - 1] += term * 2.0 * power * delay
            if power > 1:
                form.bend[power - 2] += term * power * (power - 1)


@piece
def _stride(form: Expansion, room: float, outward: float, radius: float) -> float:
    """Where room + outward h - bend h^2 / 2 comes to 0, with the bend that holds within `radius`."""
    bend = 0.0
    for power in range(len(form.bend) - 1, -1, -1):
        bend = bend * radius + form.bend[power]
    root = math.sqrt(outward * outward + 2.0 * bend * room)
    return (root + outward) / bend if outward > 0.0 else 2.0 * room / (root - outward)


@piece
def sample(form: Expansion, block: StateBlock, z: complex, walking: bool) -> Evaluation:
    """Follows `shift` and, when walking, `take_line`."""
    value, slope, noise, radius = 0j, 0j, 0.0, modulus(z)
    for group in range(len(form.delays)):
        shift, damping = 1.0 + 0j, 1.0
        for row in range(len(block.diagonal)):
            j = form.group_lags[group, row]
            if j == 0:
                break
            shift, damping = shift * block.shifts[j], damping * block.damping[j]
        own, own_slope, size, delay = 0j, 0j, 0.0, form.delays[group]
        for power in range(form.degrees[group], -1, -1):
            own_slope = own_slope * z + own
            own = own * z + form.coefficients[group, power]
            size = size * radius + form.sizes[group, power]
        value += own * shift
        slope += (own_slope - delay * own) * shift
        noise += ROUNDING * size * damping * (1.0 + 0.25 * radius * delay)
    stride = 0.0
    if walking and squared(value) > 4.0 * noise * noise:
        # By Taylor's theorem, f keeps within a right angle of its value here.
        height = modulus(value)
        outward = (value.imag * slope.real - value.real * slope.imag) / height
        stride = min(_stride(form, height - noise, outward, radius), 8.0 * (radius + height / modulus(slope)))
        stride = min(stride, _stride(form, height - noise, outward, radius + stride))
    return Evaluation(value, value * inverse(slope), noise / modulus(slope), stride, 0.0)
