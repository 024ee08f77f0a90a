from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given, strategies as st

from fmu_observers.observers.high_gain import gains


@pytest.mark.parametrize("n", [1, 2, 4, 7])
def test_on_integrators_the_shifted_gain_is_the_binomial_one(n):
    gain = gains.shifted_gain(np.eye(n, k=1), np.eye(1, n), 1.0).ravel()
    assert gain == pytest.approx(np.poly(-np.ones(n))[1:], rel=1e-6)
    assert gains.binomial_gain(n) == pytest.approx(gain, rel=1e-6)


def test_slow_poles_are_mirrored_and_fast_ones_stay():
    A, C = np.diag([1.0, -0.5, -30]), np.ones((1, 3))
    poles = np.linalg.eigvals(A - gains.shifted_gain(A, C, 4.0) @ C)
    assert np.sort(poles.real) == pytest.approx([-30, -5, -3.5])


@given(
    st.lists(st.tuples(st.floats(0.3, 1), st.floats(1, 3), st.floats(0, 1)), min_size=1, max_size=3)
)
def test_lemma_1_holds_for_any_slopes_within_the_bounds(couplings):
    low, high, share = np.array(couplings).T
    S, A = gains.tridiagonal_matrix(low, high), np.diag(low + share * (high - low), 1)
    C = np.eye(1, len(S))
    assert not np.triu(S, 2).any()
    np.linalg.cholesky(S)
    np.linalg.cholesky(2 * C.T @ C - A.T @ S - S @ A)
    assert gains.decay_rate(A, C, gains.tridiagonal_gain(low, high)[:, None]) > 0


def test_lemma_1_holds_exactly_for_the_papers_chain_of_7():
    def is_positive(matrix):
        for k in range(len(matrix)):
            if matrix[k, k] <= 0:
                return False
            matrix = matrix - np.outer(matrix[:, k], matrix[k]) / matrix[k, k]
        return True

    exact, low, high = np.vectorize(Fraction), np.full(6, 0.7), np.full(6, 1.3)
    S, C = exact(gains.tridiagonal_matrix(low, high)), exact(np.eye(1, 7))
    assert is_positive(S)
    for slopes in product((0.7, 1.3), repeat=6):
        A = exact(np.diag(slopes, 1))
        assert is_positive(2 * C.T @ C - A.T @ S - S @ A)


def test_the_papers_own_matrix_breaks_its_lemma():
    beside = np.diag([-0.5, -1.5, -2, -3, -4], 1)
    S = np.diag([1.5, 2, 4, 8, 10.5, 15.5]) + beside + beside.T
    assert np.linalg.inv(S)[0] == pytest.approx(
        [0.7610, 0.2830, 0.1237, 0.0351, 0.0111, 0.0029], abs=6e-5
    )
    # No ρ helps, since ρ enters the first row and column only.
    assert np.linalg.eigvalsh(gains.lemma_form(S, np.ones(5))[1:, 1:]).max() > 0


def test_the_longest_period_of_a_double_integrator():
    # Stable while δ·(1 − e^(−2δ))/2 < 2(1 + e^(−2δ)), which ends at δ = 4.003.
    period = gains.longest_period(
        np.eye(2, k=1), np.eye(1, 2), np.array([[2.0], [1]]), np.ones(1), 1
    )
    assert 0.95 * 4.003 < period <= 4.003
