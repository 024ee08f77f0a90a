import numpy as np
from hypothesis import given, strategies as st

from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.gaussian import Gaussian

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(1, 6), st.integers(0, 6))
def test_a_root_reproduces_a_singular_badly_scaled_covariance(seed, size, rank):
    random = np.random.default_rng(seed)
    scale = 10.0 ** random.integers(-12, 12, size)
    factor = random.normal(size=(size, rank))
    root = gaussian.matrix_root(factor @ factor.T * np.outer(scale, scale)) / scale[:, None]
    np.testing.assert_allclose(root @ root.T, factor @ factor.T, atol=1e-10)


@given(seeds)
def test_the_update_equals_the_information_form(seed):
    random = np.random.default_rng(seed)
    x, y, C = random.normal(size=4), random.normal(size=3), random.normal(size=(3, 4))
    root, std = random.normal(size=(4, 4)) + 4 * np.eye(4), random.uniform(0.1, 1, 3)
    after, _ = gaussian.update(Gaussian(x, root), y, C @ x, C, std)
    P = np.linalg.inv(np.linalg.inv(root @ root.T) + C.T @ (C / std[:, None] ** 2))
    np.testing.assert_allclose(after.covariance, P, atol=1e-8)
    np.testing.assert_allclose(after.x, x + P @ C.T @ ((y - C @ x) / std**2), atol=1e-8)


def test_a_bound_takes_correlated_states_along():
    belief = Gaussian(np.array([-1.0, 0.0]), np.linalg.cholesky([[1, 0.5], [0.5, 2]]))
    inside = gaussian.constrain(belief, np.array([0, -np.inf]), np.full(2, np.inf))
    np.testing.assert_allclose(inside.x, [0, 0.5])
