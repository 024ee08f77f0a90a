"""The square-root ensemble Kalman filter."""

import math
from typing import Unpack

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import warn
from fmu_observers.models.model import Model
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.joint import JointGaussian, update_jointly
from fmu_observers.observers.kalman.sampling import Cloud, SamplingFilter, moments
from fmu_observers.observers.problem import Measurements, ObserverOptions
from fmu_observers.observers.records import Correction


class EnsembleFilter(SamplingFilter):
    """The ensemble Kalman filter, with the covariances of a cloud of simulations.

    A sample moves the cloud's mean and shrinks its deviations as the Kalman filter would, with no
    noise added to the sample (Whitaker and Hamill, "Ensemble data assimilation without perturbed
    observations"). Members that cross a bound are mirrored at it.

    Args:
        members: the size of the cloud; errors of sampling fall as 1/√members.
        seed: the same seed gives the same result.
        Others as for `EKF`.
    """

    def __init__(
        self,
        model: Model,
        measurements: Measurements,
        *,
        members: int = 100,
        seed: int = 0,
        **setup: Unpack[ObserverOptions],
    ) -> None:
        super().__init__(model, measurements, members, seed, setup)
        if members <= 2 * self._uncertain:
            warn(
                f"{members} members are too few for {self._uncertain} uncertain states, so the "
                f"bands are too narrow. Raise `members` above {2 * self._uncertain}, or use ukf."
            )

    def correct(self, state: Cloud, u: Array, t: float, y: Array) -> tuple[Cloud, Correction]:
        state, outputs = self._outputs(state, u, t)
        link = JointGaussian(self.belief(state), moments(outputs[:, : len(y)], state.weights))
        belief, correction = update_jointly(link, y, self._noise_std)
        x, root = gaussian.constrain(belief, self.problem.lower, self.problem.upper)
        points = self._reflect(x + math.sqrt(self._members - 1) * root.T)
        return state._replace(points=points), correction
