"""The functions that equations may call, as formulas on vectors of any width.

LLVM would call the C library once for each lane. These stay in vector registers and never branch. They are
good to a few units in the last place, and treat NaN, infinities, signed zeros and subnormals as NumPy does.
`sin`, `cos` and `tan` give NaN beyond 1e14 either way; `power` and `lgamma` state their own limits.
"""

from cafetal.kernels.codegen.simd.exponential import cosh, exp, expm1, log, log1p, log10, power, sinh, tanh
from cafetal.kernels.codegen.simd.special import erf, lgamma
from cafetal.kernels.codegen.simd.trigonometric import acos, asin, atan, cos, sin, sincos, tan
from cafetal.kernels.codegen.simd.vectors import Vector

__all__ = [
    "acos", "asin", "atan", "ceil", "cos", "cosh", "erf", "exp", "expm1", "floor", "lgamma", "log", "log1p",
    "log10", "maximum", "minimum", "power", "round", "sign", "sin", "sincos",
    "sinh", "sqrt", "tan", "tanh",
]  # fmt: skip


def minimum(a: Vector, b: Vector) -> Vector:
    return a.where((a < b) | (a != a), b)


def maximum(a: Vector, b: Vector) -> Vector:
    return a.where((a > b) | (a != a), b)


def sqrt(x: Vector) -> Vector:
    return x.llvm("sqrt")


def floor(x: Vector) -> Vector:
    return x.llvm("floor")


def ceil(x: Vector) -> Vector:
    return x.llvm("ceil")


def round(x: Vector) -> Vector:
    """To the nearest whole number. A half goes to the even one, as in NumPy."""
    return x.llvm("rint")


def sign(x: Vector) -> Vector:
    """-1, 0 or 1, and NaN for NaN."""
    return x.lift(1.0).with_sign_of(x).where(abs(x) > 0.0, abs(x))
