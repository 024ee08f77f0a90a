"""The square-root ensemble Kalman filter."""

import math
from dataclasses import dataclass

from fmu_observers.common.arrays import Array
from fmu_observers.common.findings import announce
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.joint import JointGaussian, update_jointly
from fmu_observers.observers.kalman.sampling import TOO_FEW, Cloud, SamplingFilter, moments
from fmu_observers.observers.options import ObserverOptions, explained
from fmu_observers.observers.records import Correction


@explained
@dataclass(eq=False, repr=False, kw_only=True)
class EnsembleFilter(SamplingFilter, ObserverOptions):
    """The ensemble Kalman filter, with the covariances of a cloud of simulations.

    A sample moves the cloud's mean and shrinks its deviations as the Kalman filter would, with no
    noise added to the sample (Whitaker and Hamill, "Ensemble data assimilation without perturbed
    observations"). Members that cross a bound are mirrored at it.

    Args:
        Those of every `Observer`, which `help` lists.
        members: the size of the cloud; errors of sampling fall as 1/√members.
        seed: the same seed gives the same result.

    Example:
        The heater's temperature `TH`, from the sensor beside it:

        >>> import fmu_observers as fo
        >>> log = fo.simulate("tclab", 600, 30, values={"Q1": 50})
        >>> options = {"parameters": {"Q1": 50}, "states": {"TH": fo.Prior(30, std=9, drift=0.01)}}
        >>> with fo.load("tclab") as model:
        ...     table = fo.EnsembleFilter(model, {"TS": 0.1}, members=20, **options).run(log)
        >>> print(abs(table["TH"] - log["TH"]).iloc[-1] < 0.1)
        True
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.members <= 2 * (size := self._uncertain):
            cause = f"{self.members} members are too few for {size} uncertain states"
            remedy = f"Raise `members` above {2 * size}, or use ukf."
            announce(TOO_FEW.found("", f"{cause}, so the bands are too narrow.", remedy))

    def correct(self, state: Cloud, u: Array, t: float, y: Array) -> tuple[Cloud, Correction]:
        state, outputs = self._outputs(state, u, t)
        joint = JointGaussian(self.belief(state), moments(outputs[:, : len(y)], state.weights))
        belief, correction = update_jointly(joint, y, self._noise_std)
        x, root = gaussian.constrain(belief, self.problem.lower, self.problem.upper)
        points = self._reflect(x + math.sqrt(self.members - 1) * root.T)
        return state._replace(points=points), correction
