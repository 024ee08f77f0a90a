"""The interpreter against CasADi, and the matrix functions against NumPy and SciPy."""

import ctypes
import sys
from itertools import product
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.linalg import expm

from fmu_observers.observers.native.programs import OPERATIONS, program
from fmu_observers.runtime.compiler import compile_library
from fmu_observers.runtime.library import (
    PackedSpec,
    Unavailable,
    _vector_flags,
)
from fmu_observers.runtime.platforms import host_platform
from fmu_observers.runtime.sources import c_file, include_dirs

NUMBERS = [0.0, 1.0, -1.0, 0.3, -2.5, 1e-310, sys.float_info.max, np.inf, -np.inf, np.nan]
BINARY = "ADD SUB MUL DIV LT LE EQ NE AND OR IF_ELSE_ZERO FMIN FMAX FMOD REMAINDER COPYSIGN HYPOT"
BINARY += " POW CONSTPOW ATAN2"


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """Built with the fast path's flags, which allow fused multiply-adds."""
    target = tmp_path_factory.mktemp("algebra") / f"algebra{host_platform().suffix}"
    names = ("program", "spectral", "spec", "matrix", "products", "dense")
    compile_library(
        [Path(__file__).with_name("algebra.c")],
        target,
        reused=[c_file(f"{name}.c") for name in names],
        include_dirs=include_dirs(),
        flags=["-std=c99", "-O3", "-ffp-contract=fast", "-DFO_SHARED", *_vector_flags()],
    )
    loaded = ctypes.CDLL(str(target))
    loaded.radius.restype = ctypes.c_double
    return loaded


def interpreted(library, function, x):
    spec, result = PackedSpec(program("f", function)), np.zeros(function.numel_out(0))
    library.run(spec.entries, np.array(x).ctypes, result.ctypes)
    return result


def test_every_operation_at_ordinary_and_extreme_numbers(library):
    x, results = ca.SX.sym("x", 2), []
    for name in OPERATIONS[4:]:
        operation = getattr(ca, f"OP_{name}")
        binary = name in BINARY.split()
        results.append(
            ca.SX.binary(operation, x[0], x[1]) if binary else ca.SX.unary(operation, x[0])
        )
    function = ca.Function("f", [x], [ca.vertcat(*results, 0.1, x[1])])
    for point in product(NUMBERS, repeat=2):
        expected = function(point).full().ravel()
        np.testing.assert_allclose(interpreted(library, function, point), expected, rtol=1e-15)


def test_a_product_is_rounded_before_it_is_added(library):
    x = ca.SX.sym("x", 3)
    function = ca.Function("f", [x], [x[0] * x[1] + x[2]])
    assert interpreted(library, function, [1 + 2**-30, 1 - 2**-30, -1]) == 0


def test_an_operation_that_c_lacks_is_refused():
    x = ca.SX.sym("x")
    with pytest.raises(Unavailable, match="function that C lacks"):
        program("f", ca.Function("f", [x], [ca.erfinv(x)]))


@given(st.integers(1, 12), st.floats(-6, 1.5), st.integers(0, 1000))
def test_exponential_and_radius_whatever_the_units(library, n, magnitude, seed):
    random = np.random.default_rng(seed)
    A, units = random.normal(size=(n, n)) * 10**magnitude, 10 ** random.uniform(-6, 6, n)
    scaled, work, size = A * units[:, None] / units, np.zeros(2 * n * n), ctypes.c_size_t(n)
    radius = library.radius(size, scaled.ctypes, work.ctypes)
    assert radius == pytest.approx(np.abs(np.linalg.eigvals(A)).max(), rel=1e-10)
    library.exponential(size, scaled.ctypes, work.ctypes)
    expected = expm(A)
    assert np.abs(scaled / units[:, None] * units - expected).max() < 1e-10 * np.abs(expected).max()


def banded(rng, rows, columns):
    """Small integers, so that products are exact, between two random diagonals."""
    low, high = np.sort(rng.integers(-rows, columns + 1, 2))
    return np.triu(np.tril(rng.integers(-9, 10, (rows, columns)), high), low).astype(float)


def test_products_of_every_shape_with_zeros_anywhere(library):
    rng = np.random.default_rng(0)
    for shape in [*rng.integers(1, 70, (300, 3)), (225, 40, 33), (260, 35, 50)]:
        rows, inner, columns = shape
        A, B = banded(rng, rows, inner), banded(rng, inner, columns)
        both = np.full((2, rows, columns), np.nan)
        sizes = map(ctypes.c_size_t, shape)
        library.multiply(*sizes, A.ctypes, A.T.copy().ctypes, B.ctypes, both.ctypes)
        np.testing.assert_array_equal(both, [A @ B] * 2)


def test_symmetric_results_and_triangles_of_every_size(library):
    rng = np.random.default_rng(0)
    for n in [*range(1, 70), 230]:
        A, B, (square, total) = banded(rng, n, n), banded(rng, n, n), np.full((2, n, n), np.nan)
        library.symmetric(ctypes.c_size_t(n), A.ctypes, B.ctypes, square.ctypes, total.ctypes)
        np.testing.assert_array_equal([square, total], [A.T @ A, A + A.T + 3 * B])
        wide = np.hstack([A, B])
        library.triangulate(*map(ctypes.c_size_t, wide.shape), wide.ctypes)
        assert not np.triu(wide, 1).any()
        np.testing.assert_allclose(wide @ wide.T, A @ A.T + B @ B.T, rtol=0, atol=1e-9)
