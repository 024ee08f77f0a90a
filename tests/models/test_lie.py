import casadi as ca
import numpy as np
import pytest

from fmu_observers.models import lie
from fmu_observers.models.lie import LieDerivatives, TooLarge
from fmu_observers.models.system import Symbolic


def derivatives(f, h, size):
    t, x, u = ca.SX.sym("t"), ca.SX.sym("x", size), ca.SX.sym("u", 1)
    outputs = h(x, u, t)
    return LieDerivatives(
        Symbolic(t, x, u, ca.vertcat(*f(x, u, t)), ca.vertcat(*outputs)), len(outputs)
    )


def test_gradients_match_the_closed_form_with_time_and_inputs():
    found = derivatives(lambda x, u, t: [u * x[0] ** 2], lambda x, u, t: [t * x[0]], 1)
    x, u, t = 0.7, 1.5, 2.0
    expected = [t, 1 + 2 * t * u * x, 4 * u * x + 6 * t * u**2 * x**2]
    matrix = found.jacobian([(0, 0), (0, 1), (0, 2)])(x, u, t).full().ravel()
    assert matrix == pytest.approx(expected)


def test_ranks_see_two_parameters_that_a_linearisation_cannot():
    found = derivatives(lambda x, u, t: [x[1] * x[0] + x[2], 0, 0], lambda x, u, t: [x[0]], 3)
    assert found.ranks(np.array([1.0, -2, 1]), np.zeros(1), 0.0, np.ones(3)) == [1, 2, 3]
    at_rest = np.array([1.0, -2, 2])
    assert found.ranks(at_rest, np.zeros(1), 0.0, np.ones(3)) == [1, 2]


def test_orders_of_two_outputs():
    found = derivatives(lambda x, u, t: [x[1], x[2], 0, -x[3]], lambda x, u, t: [x[0], x[3]], 4)
    point = (np.ones(4), np.zeros(1), 0.0, np.ones(4))
    assert (found.orders(*point), found.ranks(*point)) == ([3, 1], [2, 3, 4])


def test_growth_is_limited(monkeypatch):
    monkeypatch.setattr(lie, "MAX_NODES", 50)
    found = derivatives(lambda x, u, t: [ca.sin(x[0]) / x[0]], lambda x, u, t: [x[0]], 1)
    with pytest.raises(TooLarge):
        found.derivative(0, 10)
