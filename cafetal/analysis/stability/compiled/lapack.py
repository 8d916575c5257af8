"""The inverse of a full matrix, by SciPy's LAPACK. It is called by name, so its callers can be cached."""

from typing import Any, NamedTuple

import llvmlite.binding
import numba
import numba.extending
import numpy as np

from cafetal.analysis.stability.compiled.block import apart, modulus, squared

_PANEL = 64


def _routine(name: str, pointers: int) -> Any:
    untyped: Any = numba
    address = untyped.extending.get_cython_function_address("scipy.linalg.cython_lapack", name)
    llvmlite.binding.add_symbol(f"cafetal_{name}", address)
    return untyped.types.ExternalFunction(f"cafetal_{name}", untyped.void(*[untyped.uintp] * pointers))


_zgetrf, _zgetri = _routine("zgetrf", 6), _routine("zgetri", 7)


class LapackArrays(NamedTuple):
    size: np.ndarray  # LAPACK takes every integer by its address
    work_size: np.ndarray
    info: np.ndarray
    pivots: np.ndarray
    work: np.ndarray

    @classmethod
    def of(cls, size: int) -> "LapackArrays":
        order, work_size, info = (np.array([each], np.int32) for each in (size, _PANEL * size, 0))
        return cls(order, work_size, info, np.zeros(size, np.int32), np.zeros(_PANEL * size, complex))


@apart
def invert(matrix: np.ndarray, result: np.ndarray, tiny: float, room: LapackArrays) -> complex:
    """Gives the determinant's direction. A pivot of 0 counts as `tiny`. LAPACK sees the transposes."""
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            result[row, column] = matrix[row, column]
    size, entries = room.size.ctypes.data, result.ctypes.data
    pivots, info = room.pivots.ctypes.data, room.info.ctypes.data
    _zgetrf(size, size, entries, size, pivots, info)
    direction = 1.0 + 0j
    for row in range(len(matrix)):
        if squared(result[row, row]) == 0.0:
            result[row, row] = tiny
        sign = 1.0 if room.pivots[row] == row + 1 else -1.0
        direction *= result[row, row] * (sign / modulus(result[row, row]))
    _zgetri(size, entries, size, pivots, room.work.ctypes.data, room.work_size.ctypes.data, info)
    return direction
