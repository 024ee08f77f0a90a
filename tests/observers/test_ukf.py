import numpy as np
import pytest
from hypothesis import given, strategies as st

import fmu_observers as fo
from fmu_observers.observers.kalman.ukf import cholesky_factor
from tests import linear
from tests.observers import standard


def test_the_moments_of_a_square_are_exact(tmp_path):
    with standard.load(tmp_path, standard.STILL.replace("sqrt(x)", "x")) as model:
        row = fo.UKF(model, {"square": 0.1}, states={"x": fo.Prior(2, std=0.5)}).step(0).to_dict()
    assert row["predicted(square)"] == pytest.approx(2**2 + 0.5**2)
    assert row["std(innovation(square))"] ** 2 == pytest.approx(4 + 2 * 0.5**4 + 0.1**2)
    assert row["square"] == pytest.approx(2**2 + 0.5**2)
    assert row["std(square)"] ** 2 == pytest.approx(4 + 2 * 0.5**4)


@pytest.mark.parametrize("start", [0.0, 0.01])
def test_sigma_points_keep_to_bounds_and_leave_the_mean_alone(linear_model, monkeypatch, start):
    states = linear.STATES | {"c": fo.Prior(start, std=0.4, drift=0.3, min=0, max=0.3)}
    observer = fo.UKF(linear_model, linear.SENSORS, states=states)
    tried, flows = [], observer.system.flows
    monkeypatch.setattr(
        observer.system, "flows", lambda x, *rest: tried.append(x) or flows(x, *rest)
    )
    x, P = np.array([0.5, 0, start]), np.diag(linear.STD**2)
    phi, gamma, noise = linear.discretise(0.2)
    for t in np.arange(5) / 5:
        row = observer.step(t, {"u": 0.5})
        np.testing.assert_allclose(linear.values([row])[0], x, atol=1e-6)
        np.testing.assert_allclose(linear.values([row], "std")[0] ** 2, P.diagonal(), rtol=1e-5)
        x, P = phi @ x + 0.5 * gamma, phi @ P @ phi.T + noise
    c = np.vstack(tried)[:, 2]
    assert (c.min(), c.max()) == pytest.approx((0, 0.3))


@given(st.integers(0, 10**6))
def test_the_factor_of_a_singular_covariance_is_unique(seed):
    random = np.random.default_rng(seed)
    root = random.normal(size=(5, 7))
    root[random.integers(5)] = 0
    root[random.integers(5)] = 2 * root[random.integers(5)]
    sizes = 10 ** random.uniform(-9, 9, (5, 1))
    turned = root @ np.linalg.qr(random.normal(size=(7, 7)))[0]
    factor = cholesky_factor(sizes * root) / sizes
    np.testing.assert_allclose(factor @ factor.T, root @ root.T, atol=1e-10)
    np.testing.assert_allclose(cholesky_factor(sizes * turned) / sizes, factor, atol=1e-9)
    assert not np.triu(factor, 1).any()
