"""The high-gain extended Kalman filter, with a fixed or a decaying θ."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, located, warn
from fmu_observers.observers.base import Observer
from fmu_observers.observers.high_gain.powers import Powers, find_powers, named_powers
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.options import FROM_MODEL, ObserverOptions, explained
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Correction
from fmu_observers.observers.stored import stored_as
from fmu_observers.observers.structure import find_structure
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import MAX_DRIFT_FACTOR, MAX_THETA_PIECES

DEFAULT_THETA = 3.0
# θ^(power + 1) multiplies a drift. A default θ keeps that factor within θ⁴, as for four states.
DEFAULT_LENGTH = 4


@stored_as("Filter")
class HighGainEKFState(NamedTuple):
    belief: Gaussian
    theta: float


class ThetaFilter:
    """The steps of one filter, shared by `HighGainEKF` and the members of `Bank`.

    Attributes:
        theta, decay: θ₀ and λ.
    """

    def __init__(self, problem: Problem, powers: Powers, theta: float, decay: float) -> None:
        self.problem, self.powers = problem, powers
        self.theta = checks.number("theta", theta, least=1)
        self.decay = checks.number("decay", decay, least=0)
        self.noise_std = problem.noise_std()
        self._top = float(powers.states.max()) + 1
        if self._top * math.log(self.theta) > math.log(MAX_DRIFT_FACTOR):
            limit = MAX_DRIFT_FACTOR ** (1 / self._top)
            raise InputError(messages.THETA_TOO_LARGE % (self.theta, self._top, limit))
        if self.theta > 1 and not problem.drift.any():
            warn(
                "θ multiplies the drifts, and every `drift` is 0, so it adds no speed. Give a "
                "`drift` to the states and unknowns that may be disturbed."
            )

    def decayed(self, theta: float, dt: float) -> float:
        return 1 + (theta - 1) * math.exp(-self.decay * dt)

    def intensity(self, theta: float, x: Array, u: Array, t: float) -> Array:
        """Q_θ = θ²Δ⁻¹QΔ⁻¹."""
        root = theta * self.powers.stretch(theta, x, u, t) * self.problem.drift
        return root @ root.T

    def sensor_std(self, theta: float) -> Array:
        """The root of R_θ."""
        return np.asarray(self.noise_std * theta**self.powers.sensors)

    def predict(
        self, state: HighGainEKFState, u: Array, t: float, dt: float, *, keep: bool
    ) -> HighGainEKFState:
        """Q_θ is held over pieces in which it changes by about a fifth, at its middle value."""
        (x, root), theta = state
        fall = 2 * self._top * math.log(theta / self.decayed(theta, dt))
        pieces = min(1 + int(5 * fall), MAX_THETA_PIECES)
        step = dt / pieces
        for piece in range(pieces):
            now = t + piece * step
            noise = self.intensity(self.decayed(theta, (piece + 0.5) * step), x, u, now)
            x, matrix, noise = self.problem.system.transition(x, u, now, step, noise, keep=keep)
            x, root = self.problem.clip(x), gaussian.propagate(root, matrix, noise)
        return HighGainEKFState(Gaussian(x, root), self.decayed(theta, dt))

    def correct(
        self, state: HighGainEKFState, u: Array, t: float, y: Array, *, judged: bool = True
    ) -> tuple[HighGainEKFState, Correction]:
        """If `judged`, the record is for the sensors' own noise: R_θ only shapes the gain."""
        system, (prior, theta) = self.problem.system, state
        predicted = system.output(prior.x, u, t)[: len(y)]
        jacobian = system.output_jacobian(prior.x, u, t)[: len(y)]
        belief, correction = gaussian.update(prior, y, predicted, jacobian, self.sensor_std(theta))
        if judged and theta > 1 and self.powers.sensors.any():
            correction = gaussian.update(prior, y, predicted, jacobian, self.noise_std)[1]
        belief = gaussian.constrain(belief, self.problem.lower, self.problem.upper)
        return HighGainEKFState(belief, theta), correction


def powers_of(problem: Problem, given: Mapping[str, float] | None) -> Powers:
    found = find_structure(problem)
    if given is None:
        return find_powers(found)
    with located("powers"):
        return named_powers(found, given)


def default_theta(theta: float, powers: Powers) -> float:
    """`theta`, lowered for long chains."""
    return float(theta ** min(1.0, DEFAULT_LENGTH / (powers.states.max() + 1)))


@explained
@dataclass(eq=False, repr=False, kw_only=True)
class HighGainEKF(Observer[HighGainEKFState], ObserverOptions):
    """An extended Kalman filter that a high gain speeds up, so that it converges from far off.

    It is the EKF with Q_θ = θ²Δ⁻¹QΔ⁻¹, R_θ = (CΔ⁻¹Cᵀ)R(CΔ⁻¹Cᵀ) and θ' = λ(1 − θ), and exactly
    the EKF at θ = 1.

    Args:
        Those of every `Observer`, which `help` lists.
        theta: θ at the start, at least 1; by default 3, and less for chains of over four states.
        decay: λ, per time unit; 0 keeps θ.
        powers: the exponent in Δ⁻¹ of each state and unknown; found by default.

    Example:
        The heater's temperature `TH`, from the sensor beside it:

        >>> import fmu_observers as fo
        >>> log = fo.simulate("tclab", 600, 10, values={"Q1": 50})
        >>> options = {"parameters": {"Q1": 50}, "states": {"TH": fo.Prior(30, std=9, drift=0.01)}}
        >>> with fo.load("tclab") as model:
        ...     table = fo.HighGainEKF(model, {"TS": 0.1}, decay=0.01, **options).run(log)
        >>> print(abs(table["TH"] - log["TH"]).iloc[-1] < 0.1)
        True
    """

    theta: float = FROM_MODEL
    decay: float = 0.0
    powers: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.theta == 1 and self.powers is None:  # no structure is needed, so none is in the way
            found = Powers.none(self.problem)
        else:
            found = powers_of(self.problem, self.powers)
        self.theta = default_theta(DEFAULT_THETA, found) if self.theta is None else self.theta
        self.method = ThetaFilter(self.problem, found, self.theta, self.decay)
        self.extras = ("theta",) if self.method.decay else ()

    def initial(self, u: Array, t: float) -> HighGainEKFState:
        return HighGainEKFState(gaussian.prior(self.problem, u, t), self.method.theta)

    def predict(self, state: HighGainEKFState, u: Array, t: float, dt: float) -> HighGainEKFState:
        return self.method.predict(state, u, t, dt, keep=True)

    def correct(
        self, state: HighGainEKFState, u: Array, t: float, y: Array
    ) -> tuple[HighGainEKFState, Correction]:
        return self.method.correct(state, u, t, y)

    def state_covariance(self, state: HighGainEKFState) -> Array:
        return state.belief.covariance

    def summarize(self, state: HighGainEKFState, u: Array, t: float) -> Array:
        summary = gaussian.summarize(self.problem, state.belief, u, t)
        return np.append(summary, [state.theta] * len(self.extras))
