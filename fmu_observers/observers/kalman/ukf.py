"""The square-root unscented Kalman filter."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.kalman import gaussian, log_scale
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.kalman.joint import GaussianFilter, JointGaussian, update_jointly
from fmu_observers.observers.kalman.points import failed, flows_at, outputs_at
from fmu_observers.observers.options import ObserverOptions, explained
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Correction
from fmu_observers.runtime.constants import (
    DEPENDENT_SHARE,
    MIN_SIGMA_REACH,
    MIN_SIGMA_STEP,
    SIGMA_REACH,
)


class _Stencil(NamedTuple):
    """Sigma points along some columns s of the root.

    Attributes:
        points: each x + ahead·s, then each x − behind·s, then the middle of each uneven pair.
    """

    columns: np.ndarray
    ahead: Array
    behind: Array
    points: Array


@explained
@dataclass(eq=False, repr=False, kw_only=True)
class UKF(GaussianFilter, ObserverOptions):
    """The unscented Kalman filter, in square-root, central-difference form.

    For each column s of the Cholesky factor of P, a map F is taken at x ± r·s, with r = √3:

        d = (F₊ − F₋) / 2r,   e = (F₊ + F₋ − 2F(x)) / 6,
        mean = F(x) + Σ e,     covariance = Σ d·dᵀ + 2 Σ e·eᵀ

    (Nørgaard, Poulsen and Ravn, "New developments in state estimation for nonlinear systems").
    No term is negative, so no factorisation can fail. Near a bound both points of a pair move in
    alike, which keeps their mean and fades their e; with no room left d is the
    Jacobian's. A step's process noise is integrated along the flow from x. On a linear model this
    is the exact Kalman filter.

    Args:
        Those of every `Observer`, which `help` lists.

    Example:
        The heater's temperature `TH`, from the sensor beside it:

        >>> import fmu_observers as fo
        >>> log = fo.simulate("tclab", 600, 10, values={"Q1": 50})
        >>> options = {"parameters": {"Q1": 50}, "states": {"TH": fo.Prior(30, std=9, drift=0.01)}}
        >>> with fo.load("tclab") as model:
        ...     table = fo.UKF(model, {"TS": 0.1}, **options).run(log)
        >>> print(abs(table["TH"] - log["TH"]).iloc[-1] < 0.1)
        True
    """

    def _predict_jointly(
        self, state: Gaussian, u: Array, t: float, dt: float
    ) -> tuple[Gaussian, JointGaussian]:
        stencil = _stencil(self.problem, state)
        ends = flows_at(self.system, stencil.points, u, t, dt)
        centre, matrix, noise = self.system.transition(
            state.x, u, t, dt, self._noise_at(state.x), keep=True
        )
        ends = log_scale.to_logarithms(self.problem, centre, ends)
        x, first_order, second_order = _transform(stencil, ends, centre, matrix @ state.root)
        joint = JointGaussian.of(
            state, self.problem.clip(x), first_order, second_order, gaussian.matrix_root(noise)
        )
        return Gaussian(joint.after.x, cholesky_factor(joint.after.root)), joint

    def correct(self, state: Gaussian, u: Array, t: float, y: Array) -> tuple[Gaussian, Correction]:
        joint = JointGaussian.of(state, *_outputs(self.problem, state, u, t, slice(len(y))))
        (x, root), correction = update_jointly(joint, y, self._noise_std, self.problem.considered)
        after = Gaussian(x, cholesky_factor(root))
        return gaussian.settle(self.problem, state.x, after), correction

    def summarize(self, state: Gaussian, u: Array, t: float) -> Array:
        return summarize(self.problem, state, u, t)


def summarize(problem: Problem, belief: Gaussian, u: Array, t: float) -> Array:
    """The reported variables and their standard deviations, outputs through sigma points."""
    x, root = belief
    further = slice(len(problem.sensors), None)
    std = np.linalg.norm(root, axis=1)
    if not problem.system.outputs[further]:
        return np.concatenate((x, std))
    mean, *roots = _outputs(problem, belief, u, t, further)
    return np.concatenate((x, mean, std, np.linalg.norm(np.hstack(roots), axis=1)))


def _outputs(
    problem: Problem, belief: Gaussian, u: Array, t: float, rows: slice
) -> tuple[Array, Array, Array]:
    stencil = _stencil(problem, belief)
    return _transform(
        stencil,
        outputs_at(problem.system, stencil.points, u, t)[:, rows],
        problem.system.output(belief.x, u, t)[rows],
        problem.system.output_jacobian(belief.x, u, t)[rows] @ belief.root,
    )


def _stencil(problem: Problem, belief: Gaussian) -> _Stencil:
    x, root = belief
    ahead, behind = _reach(problem, x, root), _reach(problem, x, -root)
    felt = ((ahead + behind) * np.abs(root) > MIN_SIGMA_STEP * np.abs(x)[:, None]).any(axis=0)
    columns = np.flatnonzero(felt & (ahead + behind >= MIN_SIGMA_REACH))
    ahead, behind, steps = ahead[columns], behind[columns], root.T[columns]
    plus, minus = x + ahead[:, None] * steps, x - behind[:, None] * steps
    points = np.vstack((plus, minus, (plus + minus)[ahead != behind] / 2))
    points = problem.clip(log_scale.from_logarithms(problem, x, points))
    return _Stencil(columns, ahead, behind, points)


def _reach(problem: Problem, x: Array, steps: Array) -> Array:
    """How many times each column fits between x and the bounds, up to `SIGMA_REACH`."""
    size = np.abs(steps)
    lower, upper = log_scale.bounds_about(problem, x)
    below, above = x - lower, upper - x
    room = np.where(steps > 0, above[:, None], below[:, None])
    # Rounding leaves specks in a root, which must not count against a state on its bound.
    matters = size > DEPENDENT_SHARE * size.max(axis=1, keepdims=True)
    limits = np.divide(room, size, out=np.full_like(size, SIGMA_REACH), where=matters)
    return np.asarray(limits.min(axis=0, initial=SIGMA_REACH))


def cholesky_factor(root: Array) -> Array:
    """The one lower-triangular root whose columns have a positive diagonal entry or are zero."""
    factor, size = gaussian.merge_roots(root), np.linalg.norm(root, axis=1)
    for row in range(len(factor)):
        if abs(factor[row, row]) <= DEPENDENT_SHARE * size[row]:
            rest = slice(row + 1, None)
            if factor[rest, row].any():
                factor[rest, rest] = gaussian.merge_roots(factor[rest, row:])
            factor[row:, row] = 0.0
    return factor * np.where(factor.diagonal() < 0, -1.0, 1.0)


def _transform(
    stencil: _Stencil, values: Array, centre: Array, linear: Array
) -> tuple[Array, Array, Array]:
    """A map's mean and two roots of its covariance; `linear` is its Jacobian times the root."""
    columns, ahead, behind, _ = stencil
    count, changes = len(columns), values - centre
    plus, minus = changes[:count], changes[count : 2 * count]
    middle = np.zeros_like(plus)
    middle[ahead != behind] = changes[2 * count :]
    second_order = (plus + minus - 2 * middle) / (2 * SIGMA_REACH**2)
    good = ~failed(second_order)
    first_order = linear.copy()
    first_order[:, columns[good]] = ((plus - minus).T / (ahead + behind))[:, good]
    shifts = (behind * plus.T + ahead * minus.T) / (SIGMA_REACH**2 * (ahead + behind))
    return centre + shifts[:, good].sum(axis=1), first_order, math.sqrt(2) * second_order[good].T
