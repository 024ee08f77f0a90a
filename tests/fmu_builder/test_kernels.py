"""Long functions as loops over tables give the very numbers that CasADi does."""

import ctypes

import casadi as ca
import numpy as np
import pytest

from fmu_observers.fmu_builder import kernels
from fmu_observers.fmu_builder.tables import c_header
from fmu_observers.modelica.graph import applied
from fmu_observers.modelica.store import _OPERATIONS
from fmu_observers.runtime.compiler import compile_library
from fmu_observers.runtime.platforms import host_platform

CELLS = 120
MAIN = "int run(const double **arg, double **res) { return f(arg, res, 0, 0, 0); }\n"


def every_operation():
    """Each over many cells, with shared nodes, a long sum, a recurrence and bare leaves."""
    x, p = ca.SX.sym("x", CELLS), ca.SX.sym("p", 2)
    total, running, results = ca.sum1(ca.sin(x) * ca.DM(range(CELLS))), p[0], [p[1], ca.SX(-0.0)]
    for i in range(CELLS):
        a, b = x[i] - x[i - 1], x[i] * (i - 3.5)
        running = running / 2 + a
        results += [applied(code, *(a, b)[:arity]) for code, arity in _OPERATIONS.values()]
        results += [running, x[i] / total, x[i], ca.fmin(b, np.inf if i % 2 else -1), a**2.5]
    return ca.Function("f", [x, p], [ca.densify(ca.vcat(results))])


@pytest.mark.parametrize("stack", [10, 100_000])
def test_the_results_are_casadis(tmp_path, monkeypatch, stack):
    monkeypatch.setattr(kernels, "STACK_NUMBERS", stack)
    function, code = every_operation(), kernels.KernelCode()
    assert code.add(function)
    assert code.text().count("\n") < function.n_instructions() / 5
    source, target = tmp_path / "f.c", tmp_path / f"f{host_platform().suffix}"
    source.write_text("#include <math.h>\n" + c_header(code.macros) + code.text() + MAIN)
    compile_library([source], target, flags=["-std=c99", "-Wall", "-Werror"], optimization=0)
    x, p = np.random.default_rng(0).normal(size=CELLS), np.array([0.3, 7])
    x[5] = x[4]
    found = np.empty(function.nnz_out(0))
    arguments = (ctypes.c_void_p * 2)(x.ctypes.data, p.ctypes.data)
    ctypes.CDLL(str(target)).run(arguments, (ctypes.c_void_p * 1)(found.ctypes.data))
    np.testing.assert_allclose(found, function(x, p).full().ravel(), rtol=1e-15)


def test_a_short_function_or_one_without_repeats_stays_plain():
    x, random = ca.SX.sym("x", 50), np.random.default_rng(0)
    assert not kernels.KernelCode().add(ca.Function("f", [x], [ca.sin(x)]))
    results = []
    for _ in range(200):
        value = x[0]
        for choice, other in random.integers(0, 50, (25, 2)).tolist():
            value = applied((ca.OP_ADD, ca.OP_MUL, ca.OP_DIV)[choice % 3], value, x[other])
        results.append(value)
    function = ca.Function("f", [x], [ca.vcat(results)])
    assert function.n_instructions() > kernels.LONG_FROM
    assert not kernels.KernelCode().add(function)
