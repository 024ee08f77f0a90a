"""The square-root unscented Kalman filter."""

import math
from typing import NamedTuple, Unpack

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.models.model import Model
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.kalman.joint import JointGaussian, SmoothableFilter, update_jointly
from fmu_observers.observers.kalman.points import failed, flows_at, outputs_at
from fmu_observers.observers.problem import Measurements, ObserverOptions
from fmu_observers.observers.records import Correction

# How far sigma points lie, in standard deviations: √3 gives a Gaussian's fourth moment.
REACH = math.sqrt(3)
# Nearer to the mean than this, in standard deviations or relative to it, a difference is noise.
MIN_REACH = 0.01
MIN_STEP = 1e-8
# A state is determined by the ones before it if no more than this share of its spread is its own.
DEPENDENT = 1e-12


class _Stencil(NamedTuple):
    """Sigma points along some columns s of the root.

    Attributes:
        points: each x + ahead·s, then each x − behind·s, then the middle of each uneven pair.
    """

    columns: np.ndarray
    ahead: Array
    behind: Array
    points: Array


class UKF(SmoothableFilter[Gaussian]):
    """The unscented Kalman filter, in square-root, central-difference form.

    For each column s of the Cholesky factor of P, a map F is taken at x ± r·s, with r = √3:

        slope = (F₊ − F₋) / 2r,   bend = (F₊ + F₋ − 2F(x)) / 6,
        mean = F(x) + Σ bend,     covariance = Σ slope·slopeᵀ + 2 Σ bend·bendᵀ

    (Nørgaard, Poulsen and Ravn, "New developments in state estimation for nonlinear systems").
    No term is negative, so no factorisation can fail. Near a bound both points of a pair move in
    alike, which keeps their mean and fades their bend; with no room left the slope is the
    Jacobian's. A step's process noise is integrated along the flow from x. On a linear model this
    is the exact Kalman filter.

    Args: as for `EKF`.
    """

    def __init__(
        self, model: Model, measurements: Measurements, **setup: Unpack[ObserverOptions]
    ) -> None:
        super().__init__(model, measurements, **setup)
        self._intensity = np.diag(self.problem.drift**2)
        self._noise_std = self.problem.noise_std()

    def initial(self, u: Array, t: float) -> Gaussian:
        return Gaussian(self.problem.start(u, t), np.diag(self.problem.std))

    def link(
        self, state: Gaussian, u: Array, t: float, dt: float
    ) -> tuple[Gaussian, JointGaussian]:
        stencil = self._stencil(state)
        ends = flows_at(self.system, stencil.points, u, t, dt)
        centre, matrix, noise = self.system.transition(
            state.x, u, t, dt, self._intensity, keep=True
        )
        x, slopes, bends = _transform(stencil, ends, centre, matrix @ state.root)
        link = JointGaussian.of(
            state, self.problem.clip(x), slopes, bends, gaussian.matrix_root(noise)
        )
        return Gaussian(link.after.x, cholesky_factor(link.after.root)), link

    def correct(self, state: Gaussian, u: Array, t: float, y: Array) -> tuple[Gaussian, Correction]:
        stencil, measured = self._stencil(state), slice(len(y))
        predicted, slopes, bends = _transform(
            stencil,
            outputs_at(self.system, stencil.points, u, t)[:, measured],
            self.system.output(state.x, u, t)[measured],
            self.system.output_jacobian(state.x, u, t)[measured] @ state.root,
        )
        link = JointGaussian.of(state, predicted, slopes, bends)
        (x, root), correction = update_jointly(link, y, self._noise_std)
        state = Gaussian(x, cholesky_factor(root))
        return gaussian.constrain(state, self.problem.lower, self.problem.upper), correction

    def summarize(self, state: Gaussian, u: Array, t: float) -> Array:
        return gaussian.summarize(self.problem, state, u, t)

    def belief(self, state: Gaussian) -> Gaussian:
        return state

    def _stencil(self, belief: Gaussian) -> _Stencil:
        x, root = belief
        ahead, behind = self._reach(x, root), self._reach(x, -root)
        felt = ((ahead + behind) * np.abs(root) > MIN_STEP * np.abs(x)[:, None]).any(axis=0)
        columns = np.flatnonzero(felt & (ahead + behind >= MIN_REACH))
        ahead, behind, steps = ahead[columns], behind[columns], root.T[columns]
        plus, minus = x + ahead[:, None] * steps, x - behind[:, None] * steps
        points = np.vstack((plus, minus, (plus + minus)[ahead != behind] / 2))
        return _Stencil(columns, ahead, behind, self.problem.clip(points))

    def _reach(self, x: Array, steps: Array) -> Array:
        """How many times each column fits between x and the bounds, up to `REACH`."""
        size = np.abs(steps)
        below, above = x - self.problem.lower, self.problem.upper - x
        room = np.where(steps > 0, above[:, None], below[:, None])
        # Rounding leaves specks in a root, which must not count against a state on its bound.
        matters = size > DEPENDENT * size.max(axis=1, keepdims=True)
        limits = np.divide(room, size, out=np.full_like(size, REACH), where=matters)
        return np.asarray(limits.min(axis=0, initial=REACH))


def cholesky_factor(root: Array) -> Array:
    """The one lower-triangular root whose columns have a positive diagonal entry or are zero."""
    factor, size = gaussian.merge_roots(root), np.linalg.norm(root, axis=1)
    for row in range(len(factor)):
        if abs(factor[row, row]) <= DEPENDENT * size[row]:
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
    bends = (plus + minus - 2 * middle) / (2 * REACH**2)
    good = ~failed(bends)
    slopes = linear.copy()
    slopes[:, columns[good]] = ((plus - minus).T / (ahead + behind))[:, good]
    shifts = (behind * plus.T + ahead * minus.T) / (REACH**2 * (ahead + behind))
    return centre + shifts[:, good].sum(axis=1), slopes, math.sqrt(2) * bends[good].T
