import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import least_squares, lsq_linear

import fmu_observers as fo
from fmu_observers.observers.kalman import mhe_solver
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.kalman.projection import most_probable
from tests import linear
from tests.observers import standard


def bounded_optimum(x, root, lower, upper):
    weight = np.linalg.inv(root)
    return lsq_linear(weight, weight @ x, (lower, upper), method="bvls", tol=1e-14).x


@given(st.integers(0, 10**6))
def test_the_projection_is_the_bounded_least_squares_solution(seed):
    random = np.random.default_rng(seed)
    x, root = 2 * random.normal(size=6), random.normal(size=(6, 6)) + 4 * np.eye(6)
    lower, upper = np.full(6, -1.0), np.array([1, 1, 1, np.inf, np.inf, 0.5])
    sizes = 10 ** random.uniform(-8, 8, 6)
    found, _ = most_probable(
        Gaussian(sizes * x, sizes[:, None] * root), sizes * lower, sizes * upper
    )
    np.testing.assert_allclose(found / sizes, bounded_optimum(x, root, lower, upper), atol=1e-4)


def test_bounds_that_contradict_each_other_still_give_a_point_inside():
    belief = Gaussian(np.array([-1.0, -1.0, 0.0]), np.array([[1.0, 0], [-1, 0], [0, 1]]))
    found, _ = most_probable(belief, np.zeros(3), np.full(3, np.inf))
    np.testing.assert_allclose(found, 0, atol=1e-6)


def test_bounds_hold_along_the_whole_window(linear_model):
    log = linear.record(8)
    free = standard.posterior(log)
    lower, upper = np.tile([-np.inf, -np.inf, -0.02], 8), np.tile([np.inf, np.inf, 0.05], 8)
    best = bounded_optimum(free.x.ravel(), np.linalg.cholesky(free.P), lower, upper)[-3:]
    states = linear.STATES | {"c": fo.Prior(0, std=0.4, drift=0.3, min=-0.02, max=0.05)}
    rows = linear.step_through(fo.MHE(linear_model, linear.SENSORS, states=states), log)
    assert np.abs(best - free.x[-1])[:2].max() > 1e-3
    np.testing.assert_allclose(linear.values(rows)[-1], best, atol=1e-5)


def test_a_nonlinear_fit_is_the_global_optimum(tmp_path):
    signals, _ = standard.reaction(10)

    def path(start):
        a = start[0] / (1 + 0.32 * start[0] * signals.times)
        return np.column_stack((a, start[1] + (start[0] - a) / 2))

    def residuals(start):
        misfit = (path(start).sum(axis=1) - signals.measurements[:, 0]) / 0.1
        return np.concatenate(((start - [0.1, 4.5]) / 6, misfit))

    best = path(least_squares(residuals, [3, 1], bounds=(0, np.inf)).x)[-1]
    states = {"A": fo.Prior(0.1, std=6, min=0), "B": fo.Prior(4.5, std=6, min=0)}
    with standard.load(tmp_path, standard.REACTION) as model:
        table = fo.MHE(model, {"P": 0.1}, states=states).run(signals)
    np.testing.assert_allclose(table[-1, 1:3], best, atol=2e-4)


def test_a_solve_that_stops_short_is_flagged(tmp_path, monkeypatch):
    with standard.load(tmp_path, standard.STILL) as model:

        def first_row():
            observer = fo.MHE(model, {"root": 0.001}, states={"x": fo.Prior(1, std=1)})
            return observer.step(0, None, {"root": 0.2}).to_dict()

        row = first_row()  # the full first step would end below zero, where the model fails
        assert (row["x"], row["converged"]) == pytest.approx((0.04, 1), abs=1e-5)
        monkeypatch.setattr(mhe_solver, "MAX_ITERATIONS", 2)
        with pytest.warns(fo.ObserverWarning, match="did not converge"):
            assert first_row()["converged"] == 0
