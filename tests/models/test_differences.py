"""Central differences against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fmu_observers.models.differences import Colouring, central_differences
from fmu_observers.runtime.sparsity import Pattern

STEPS = np.full(3, 1e-6)


def chain(x):
    return np.array([x[0] ** 2, x[0] * x[1], np.sin(x[2])])


def test_columns_that_share_no_row_are_taken_together():
    x, calls = np.array([1.0, 2, 3]), []
    exact = np.array([[2, 0, 0], [2, 1, 0], [0, 0, np.cos(3)]])
    assert_allclose(central_differences(chain, x, STEPS), exact, atol=1e-8)
    colouring = Colouring(3, range(3), Pattern.of((3, 3), *exact.nonzero()))
    found = central_differences(
        lambda p: calls.append(p) or chain(p), x, STEPS, colouring=colouring
    )
    assert_allclose(found, exact, atol=1e-8)
    assert len(calls) == 4


def test_a_side_beyond_a_bound_or_refused_is_left_out():
    def positive(x):
        if x.min() < 0:
            raise ArithmeticError
        return x**2 + x

    x, exact = np.array([0.0, 1, 0]), np.diag([1, 3, 1])
    assert_allclose(central_differences(positive, x, STEPS, (0.0, np.inf)), exact, atol=1e-5)
    found = central_differences(positive, x, STEPS, refusal=(ArithmeticError,))
    assert_allclose(found, exact, atol=1e-5)
    with pytest.raises(ArithmeticError):
        central_differences(
            positive, x, STEPS, (-1.0, np.array([0.0, 2, 2])), refusal=(ArithmeticError,)
        )
