"""The continuous-discrete extended Kalman filter."""

from dataclasses import dataclass, field
from typing import Any

from fmu_observers.common.arrays import Array
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.kalman.joint import GaussianFilter, JointGaussian
from fmu_observers.observers.kalman.reduced.filter import ReducedFilter
from fmu_observers.observers.kalman.reduced.hooks import ReducibleFilter
from fmu_observers.observers.kalman.reduced.plan import checked_rank, chosen_rank
from fmu_observers.observers.options import FROM_MODEL, ObserverOptions, explained
from fmu_observers.observers.records import Correction
from fmu_observers.runtime.constants import MAX_DENSE_STATES


@explained
@dataclass(eq=False, repr=False, kw_only=True)
class EKF(ReducibleFilter, GaussianFilter, ObserverOptions):
    """The extended Kalman filter, in square-root form: the kind to try first.

    Between samples x' = f(x, u) and P' = AP + PAᵀ + Q, with A = ∂f/∂x and Q = diag(drift²).
    At a sample K = PCᵀ(CPCᵀ + R)⁻¹, with C = ∂h/∂x and R = diag(std²). On a linear model this
    is the exact Kalman filter.

    Args:
        Those of every `Observer`, which `help` lists.
        rank: of the covariance from which the gain comes. Below the number of states and unknowns,
            a row takes only so many further runs of the model, and the bands allow for the rest.
            By default it is full up to 400 of them, and else chosen from the number of sensors.

    Example:
        The heater's temperature `TH`, from the sensor beside it:

        >>> import fmu_observers as fo
        >>> log = fo.simulate("tclab", 600, 10, values={"Q1": 50})
        >>> options = {"parameters": {"Q1": 50}, "states": {"TH": fo.Prior(30, std=9, drift=0.01)}}
        >>> with fo.load("tclab") as model:
        ...     table = fo.EKF(model, {"TS": 0.1}, **options).run(log)
        >>> print(abs(table["TH"] - log["TH"]).iloc[-1] < 0.1)
        True
    """

    rank: int = field(default=FROM_MODEL, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        size = len(self.problem.std)
        if self.rank is not None:
            self.rank = checked_rank(self.problem, self.rank)
        elif type(self) is EKF or size > MAX_DENSE_STATES:
            self.rank = chosen_rank(self.problem)
        else:  # a subclass's hooks may count on a `Gaussian`
            self.rank = size
        if self.rank < size:
            self._reduce(ReducedFilter(self.problem, self.rank))

    def _predict_jointly(
        self, state: Gaussian, u: Array, t: float, dt: float
    ) -> tuple[Gaussian, JointGaussian]:
        intensity = self._noise_at(state.x)
        x, matrix, noise = self.system.transition(state.x, u, t, dt, intensity, keep=True)
        joint = JointGaussian.of(
            state, self.problem.clip(x), matrix @ state.root, gaussian.matrix_root(noise)
        )
        return joint.predicted(), joint

    def correct(self, state: Any, u: Array, t: float, y: Array) -> tuple[Any, Correction]:
        if self._reduced:
            return self._reduced.correct(state, u, t, y)[:2]
        predicted = self.system.output(state.x, u, t)[: len(y)]
        jacobian = self.system.output_jacobian(state.x, u, t)[: len(y)]
        after, correction = gaussian.update(
            state, y, predicted, jacobian, self._noise_std, self.problem.considered
        )
        return gaussian.settle(self.problem, state.x, after), correction
