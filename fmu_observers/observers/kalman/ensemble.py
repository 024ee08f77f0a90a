"""The square-root ensemble Kalman filter."""

import math
from dataclasses import dataclass
from typing import Any

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.common.findings import announce
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.joint import JointGaussian, update_jointly
from fmu_observers.observers.kalman.reduced.hooks import ReducibleFilter
from fmu_observers.observers.kalman.reduced.members import ReducedEnsemble
from fmu_observers.observers.kalman.reduced.plan import LARGE, MAX_RANK
from fmu_observers.observers.kalman.sampling import TOO_FEW, SamplingFilter, moments
from fmu_observers.observers.options import ObserverOptions, explained
from fmu_observers.observers.records import Correction
from fmu_observers.runtime.constants import MAX_DENSE_STATES


@explained
@dataclass(eq=False, repr=False, kw_only=True)
class EnsembleFilter(ReducibleFilter, SamplingFilter, ObserverOptions):
    """The ensemble Kalman filter, with the covariances of a cloud of simulations.

    A sample moves the cloud's mean and shrinks its deviations as the Kalman filter would, with no
    noise added to the sample (Whitaker and Hamill, "Ensemble data assimilation without perturbed
    observations"). Members that cross a bound are mirrored at it.

    With fewer members than states, a random cloud would be sure of wrong estimates. There the
    members stand for the directions of a reduced-rank covariance, as in `EKF`.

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
        states = len(self.problem.std)
        is_few = self.members <= 2 * (size := self._uncertain)
        if states > MAX_DENSE_STATES and self.members > MAX_RANK:
            raise InputError(f"With {states:,} states, `members` can be {MAX_RANK:,} at most.")
        if self.members < min(states, MAX_RANK + 1) and (is_few or states > LARGE):
            self._reduce(ReducedEnsemble(self.problem, self.members - 1, self.seed))
        elif is_few:
            cause = f"{self.members} members are too few for {size} uncertain states"
            remedy = f"Raise `members` above {2 * size}, or use ukf."
            announce(TOO_FEW.found("", f"{cause}, so the bands are too narrow.", remedy))

    def correct(self, state: Any, u: Array, t: float, y: Array) -> tuple[Any, Correction]:
        if self._reduced:
            return self._reduced.correct(state, u, t, y)[:2]
        state, outputs = self._outputs(state, u, t)
        joint = JointGaussian(self.belief(state), moments(outputs[:, : len(y)], state.weights))
        belief, correction = update_jointly(joint, y, self._noise_std)
        x, root = gaussian.constrain(belief, self.problem.lower, self.problem.upper)
        points = self._reflect(x + math.sqrt(self.members - 1) * root.T)
        return state._replace(points=points), correction
