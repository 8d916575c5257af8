import functools
import math
import re

import mpmath
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from llvmlite import ir
from numba.extending import intrinsic
from scipy import special

from cafetal.kernels.codegen.simd import functions
from cafetal.kernels.codegen.simd.trigonometric import LARGEST_ANGLE
from cafetal.kernels.codegen.simd.vectors import DOUBLE, Vector

ULPS = 4
REFERENCES = {
    "exp": np.exp, "expm1": np.expm1, "log": np.log, "log1p": np.log1p, "log10": np.log10, "sqrt": np.sqrt,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "erf": np.vectorize(math.erf),
    "floor": np.floor, "ceil": np.ceil, "round": np.round, "sign": np.sign,
}  # fmt: skip
EXACT = ("sqrt", "floor", "ceil", "round", "sign")
CIRCULAR = ("sin", "cos", "tan")
# Limits of doubles, and the places where a formula changes its branch.
EDGES = np.array(
    [0, 5e-324, 1e-310, 2.0**-1022, 2.0**-54, 0.25, 0.5, 1, 1.25, 1.5, 2, 2.25, 2.5, 3, 6, 8.25, 20, 40]
    + [2**0.5 - 1, 2**0.5 + 1, 709.7, 709.79, 710.4, 710.5, 745, 746, 1e9, LARGEST_ANGLE, 2.0**52, 1.7e308]
)
EDGES = np.concatenate([EDGES, np.nextafter(EDGES, 0), np.nextafter(EDGES, np.inf), [np.inf, np.nan]])
EDGES = np.concatenate([EDGES, -EDGES])
quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)


@functools.cache
def compiled(formula, arity, width):
    @intrinsic
    def apply(typing, rows, first):
        def emit(context, builder, signature, values):
            def place(row):
                array = context.make_array(rows.dtype)(
                    context, builder, builder.extract_value(values[0], row)
                )
                number = builder.gep(array.data, [values[1]])
                return builder.bitcast(number, ir.VectorType(DOUBLE, width).as_pointer())

            operands = [Vector(builder, builder.load(place(row), align=8)) for row in range(arity)]
            builder.store(formula(*operands).value, place(arity), align=8)

        return numba.void(rows, first), emit

    @numba.njit
    def loop(rows):
        for first in range(0, len(rows[0]), width):
            apply(rows, first)

    return loop


def applied(formula, *arrays, width=8):
    count = len(arrays[0])
    rows = [np.resize(np.asarray(each, float), count + -count % width) for each in (*arrays, arrays[0])]
    compiled(formula, len(arrays), width)(tuple(rows))
    return rows[-1][:count]


def assert_close(found, expected, ulps=ULPS, scale=0.0):
    """NaN, infinities and the sign of zero must be the same."""
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(found[~finite], expected[~finite])
    zero = (expected == 0) & (found == 0)
    np.testing.assert_array_equal(np.signbit(found[zero]), np.signbit(expected[zero]))
    unit = 2 * np.spacing(np.maximum(abs(expected), scale)[finite] / 2)
    unit = np.where(abs(expected[finite]) + np.max(scale) < 2.0**-1021, 5e-324, unit)
    assert np.max(abs(found[finite] - expected[finite]) / unit, initial=0) <= ulps


def check(name, x):
    with np.errstate(all="ignore"):
        expected = REFERENCES[name](x)
    if name in CIRCULAR:
        expected[abs(x) > LARGEST_ANGLE] = np.nan
    assert_close(applied(getattr(functions, name), x), expected, 0 if name in EXACT else ULPS)


def spread(count):
    random = np.random.default_rng(1)
    wide = np.exp(np.concatenate([random.uniform(-744, 709, count), random.uniform(-35, 35, count)]))
    return np.concatenate([wide, -wide, *(random.uniform(-end, end, count) for end in (1, 3, 10, 750))])


def precisely(function, *arrays):
    with mpmath.workdps(50):
        return np.array([float(function(*map(mpmath.mpf, each))) for each in zip(*arrays, strict=True)])


@pytest.mark.parametrize("name", REFERENCES)
def test_agrees_with_numpy_at_the_edges_and_between(name):
    check(name, np.concatenate([EDGES, spread(20_000)]))


@pytest.mark.parametrize("name", REFERENCES)
@quick
@given(st.lists(st.floats(), min_size=1, max_size=8))
def test_agrees_with_numpy_on_any_float(name, numbers):
    check(name, np.array(numbers))


@pytest.mark.parametrize("name", CIRCULAR)
def test_angles_next_to_a_multiple_of_a_right_angle_keep_their_digits(name):
    counts = np.floor(np.geomspace(1, LARGEST_ANGLE / 2, 500))
    # The numerators of the best fractions for pi / 2 come far closer than chance does.
    close = [355, 52174, 573204, 42781604, 122925461, 534483448, 3083975227]
    x = np.concatenate([precisely(lambda count: count * mpmath.pi / 2, [29, *counts]), close])
    assert_close(applied(getattr(functions, name), x), precisely(getattr(mpmath, name), x))


def test_sincos_gives_the_sine_and_then_the_cosine():
    x = np.linspace(-50, 50, 1001)
    assert_close(applied(lambda angle: functions.sincos(angle)[0], x), np.sin(x))
    assert_close(applied(lambda angle: functions.sincos(angle)[1], x), np.cos(x))


def test_log10_of_a_power_of_ten_is_whole():
    exponents = np.arange(-307, 309)
    np.testing.assert_array_equal(applied(functions.log10, [float(f"1e{n}") for n in exponents]), exponents)


def check_lgamma(x):
    pole = (x <= 0) & (x == np.floor(x)) | np.isinf(x)
    regular = ~pole & ~np.isnan(x)
    expected = np.where(pole, np.inf, np.nan)
    expected[regular] = precisely(lambda each: mpmath.loggamma(each).real, x[regular])
    found, reflected = applied(functions.lgamma, x), x < -0.25
    assert_close(found[~reflected], expected[~reflected])
    scale = np.maximum(1, special.gammaln(-x[reflected]))
    assert_close(found[reflected], expected[reflected], scale=scale if reflected.any() else 0.0)


def test_lgamma_agrees_with_mpmath_also_beside_its_zeros():
    beside = np.geomspace(1e-15, 0.5, 50)
    near = [whole + side * beside for whole in (-3, -1, 1, 2) for side in (-1, 1)]
    check_lgamma(np.concatenate([EDGES, spread(400), *near]))


@quick
@given(st.lists(st.floats(), min_size=1, max_size=8))
def test_lgamma_agrees_with_mpmath_on_any_float(numbers):
    check_lgamma(np.array(numbers))


def check_power(x, y):
    with np.errstate(all="ignore"):
        assert_close(applied(functions.power, x, y), np.power(x, y))


def test_power_follows_numpy_for_every_sign():
    bases = np.array([0, 5e-324, 0.3, 1, 2.5, 7, 1.7e308, np.inf, np.nan])
    exponents = np.array([0, 5e-324, 0.5, 1, 2, 3, 9.65, 2.0**53, 1.7e308, np.inf, np.nan])
    check_power(*(each.ravel() for each in np.meshgrid([*bases, *-bases], [*exponents, *-exponents])))


def test_power_keeps_its_digits_when_the_answer_is_huge_or_tiny():
    random = np.random.default_rng(2)
    for log_base, exponent in ((700, 1.1), (7, 100), (0.5, 100), (3, 3)):
        x = np.exp(random.uniform(-log_base, log_base, 20_000))
        check_power(x, random.uniform(-exponent, exponent, len(x)))


def test_power_loses_no_more_than_it_states_to_a_large_exponent():
    x = np.linspace(0.71, 1.41, 20_000)
    assert_close(applied(functions.power, x, np.full_like(x, 2000)), x**2000, ULPS + 2000 / 50)


@quick
@given(st.floats(), st.floats(-100, 100))
def test_power_agrees_with_numpy_on_any_base(base, exponent):
    check_power(np.array([base, base]), np.array([exponent, round(exponent)]))


def test_min_and_max_do_not_hide_nan():
    x, y = np.array([1, np.nan, 3, 0]), np.array([np.nan, 2, 2, 5.0])
    np.testing.assert_array_equal(applied(functions.maximum, x, y), np.maximum(x, y))
    np.testing.assert_array_equal(applied(functions.minimum, x, y), np.minimum(x, y))


def every_function(x):
    total = functions.power(x, x)
    for name in (*REFERENCES, "lgamma"):
        total = total + getattr(functions, name)(x)
    return total


@pytest.mark.parametrize("width", [1, 32])
def test_the_width_changes_no_bit(width):
    x = np.linspace(0.001, 0.999, 500)
    found = applied(every_function, x, width=width)
    assert np.isfinite(found).all()
    np.testing.assert_array_equal(found, applied(every_function, x))


def test_no_formula_branches_or_calls_the_c_library():
    vector = ir.VectorType(DOUBLE, 8)
    function = ir.Function(ir.Module(), ir.FunctionType(vector, [vector]), "every_function")
    every_function(Vector(ir.IRBuilder(function.append_basic_block()), function.args[0]))
    instructions = {"fabs", "copysign", "fma", "fmuladd", "sqrt", "floor", "ceil", "rint"}
    assert set(re.findall(r'call [^@]*@"([^"]*)"', str(function))) == {
        f"llvm.{name}.v8f64" for name in instructions
    }
    assert len(function.blocks) == 1
