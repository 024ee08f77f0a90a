"""The continuous-discrete extended Kalman filter."""

from typing import Unpack

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.models.model import Model
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.kalman.joint import JointGaussian, SmoothableFilter
from fmu_observers.observers.problem import Measurements, ObserverOptions
from fmu_observers.observers.records import Correction


class EKF(SmoothableFilter[Gaussian]):
    """The extended Kalman filter, in square-root form.

    Between samples x' = f(x, u) and P' = AP + PAᵀ + Q, with A = ∂f/∂x and Q = diag(drift²).
    At a sample K = PCᵀ(CPCᵀ + R)⁻¹, with C = ∂h/∂x and R = diag(std²). On a linear model this
    is the exact Kalman filter.

    Args:
        model: from `load`.
        measurements: each measured variable, with its noise's standard deviation or a `Sensor`.
        **setup: `states`, `unknowns`, `parameters`, `inputs`, `outputs`, `time_unit`, `tolerance`.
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
        x, matrix, noise = self.system.transition(state.x, u, t, dt, self._intensity, keep=True)
        link = JointGaussian.of(
            state, self.problem.clip(x), matrix @ state.root, gaussian.matrix_root(noise)
        )
        return link.predicted(), link

    def belief(self, state: Gaussian) -> Gaussian:
        return state

    def correct(self, state: Gaussian, u: Array, t: float, y: Array) -> tuple[Gaussian, Correction]:
        predicted = self.system.output(state.x, u, t)[: len(y)]
        jacobian = self.system.output_jacobian(state.x, u, t)[: len(y)]
        state, correction = gaussian.update(state, y, predicted, jacobian, self._noise_std)
        return gaussian.constrain(state, self.problem.lower, self.problem.upper), correction

    def summarize(self, state: Gaussian, u: Array, t: float) -> Array:
        return gaussian.summarize(self.problem, state, u, t)
