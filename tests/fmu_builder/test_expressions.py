import casadi as ca
import numpy as np
import pytest

from fmu_observers.fmu_builder.expressions import guard_roots, jacobian

X = ca.SX.sym("x", 2)
LEVEL, POWER = X[0], X[1]
GUARDED = [
    ca.sqrt(2 * ca.fmax(LEVEL, 0)),
    ca.fmax(LEVEL, 0) ** 0.7,
    ca.fmax(LEVEL, 0) ** POWER,
    ca.sqrt(ca.if_else(LEVEL > 0, LEVEL, 0)),
    ca.if_else(LEVEL > 0, ca.sqrt(LEVEL) * POWER, 0),
]


def at(expression, point):
    return ca.Function("f", [X], [expression])(point).full()


@pytest.mark.parametrize("expression", GUARDED)
@pytest.mark.parametrize("level", [-1.0, 2.0])
def test_slopes_of_guarded_roots_equal_differences(expression, level):
    point = np.array([level, 0.4])
    guarded = guard_roots(expression, X)
    steps = 1e-6 * np.eye(2)
    slopes = [(at(expression, point + d) - at(expression, point - d)).item() / 2e-6 for d in steps]
    assert at(guarded, point) == at(expression, point)
    assert at(jacobian(guarded, X), point).ravel() == pytest.approx(slopes, abs=1e-8)


def test_a_bare_root_keeps_its_infinite_slope():
    assert at(jacobian(guard_roots(ca.sqrt(LEVEL), X), X), [0, 0])[0, 0] == np.inf
