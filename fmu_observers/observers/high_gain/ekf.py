"""The high-gain extended Kalman filter, with a fixed or a decaying θ."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, located, warn
from fmu_observers.observers.base import Observer
from fmu_observers.observers.high_gain.choice import ChosenGain, GainRule, own_states
from fmu_observers.observers.high_gain.periods import SamplePeriods
from fmu_observers.observers.high_gain.powers import (
    Powers,
    curved_powers,
    find_powers,
    named_powers,
)
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.options import FROM_MODEL, ObserverOptions, explained
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Correction
from fmu_observers.observers.stored import ADDED_LATER, stored_as
from fmu_observers.observers.structure import find_structure
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import MAX_DRIFT_FACTOR, MAX_THETA_PIECES

DEFAULT_THETA = 3.0
# θ^(power + 1) multiplies a drift. A default θ keeps that factor within θ⁴, as for four states.
DEFAULT_LENGTH = 4
# A lone filter loses what it forgets, so its high gain is brief: 1/λ over its first memory.
HORIZONS_IN_A_DECAY = 2.0


@stored_as("Filter")
class HighGainEKFState(NamedTuple):
    """`periods` and `gain` serve where the gain is chosen from the data."""

    belief: Gaussian
    theta: float
    periods: SamplePeriods = ADDED_LATER
    gain: ChosenGain = ADDED_LATER


class ThetaFilter:
    """The steps of one filter, shared by `HighGainEKF` and the members of `Bank`.

    Attributes:
        theta, decay: θ₀ and λ. Like `powers`, they count only without a `rule`.
        rule: how the gain is chosen from the data, if it is.
        curvature: whether P follows the coordinates of `powers` through a correction.
    """

    def __init__(
        self,
        problem: Problem,
        powers: Powers,
        theta: float,
        decay: float,
        rule: GainRule | None = None,
        curvature: bool = False,
    ) -> None:
        self.problem, self.powers, self.rule, self.curvature = problem, powers, rule, curvature
        self.theta = checks.number("theta", theta, least=1)
        self.decay = checks.number("decay", decay, least=0)
        self.noise_std = problem.noise_std()
        self._top = float(powers.states.max()) + 1
        if self._top * math.log(self.theta) > math.log(MAX_DRIFT_FACTOR):
            limit = MAX_DRIFT_FACTOR ** (1 / self._top)
            raise InputError(messages.THETA_TOO_LARGE % (self.theta, self._top, limit))
        if self.theta > 1 and not problem.drift.any() and not rule:
            warn(
                "θ multiplies the drifts, and every `drift` is 0, so it adds no speed. Give a "
                "`drift` to the states and unknowns that may be disturbed."
            )

    def without_rule(self) -> "ThetaFilter":
        return ThetaFilter(self.problem, self.powers, self.theta, self.decay, None, self.curvature)

    def initial(self, u: Array, t: float) -> HighGainEKFState:
        """A plain EKF, at θ = 1."""
        belief, periods = gaussian.prior(self.problem, u, t), len(self.noise_std)
        return HighGainEKFState(
            belief, 1.0, SamplePeriods.unknown(periods), ChosenGain.none(len(belief.x))
        )

    def needs_gain(self, state: HighGainEKFState) -> bool:
        """Whether it has none yet, or a young one that was chosen across a gap in the samples."""
        gain, period = state.gain, state.periods.shortest
        is_unsuited = 2 * period < gain.period and 2 * state.theta > gain.theta + 1
        return period < math.inf and (not gain.theta or is_unsuited)

    def started(self, state: HighGainEKFState, u: Array, t: float) -> HighGainEKFState:
        """The filter at θ₀."""
        if not self.rule:
            return state._replace(theta=self.theta)
        gain = self.rule.choose(self.problem, state.belief.x, u, t, state.periods)
        return state._replace(theta=gain.theta, gain=gain)

    def decayed(self, theta: float, dt: float) -> float:
        return 1 + (theta - 1) * math.exp(-self.decay * dt)

    def theta_after(self, state: HighGainEKFState, dt: float) -> float:
        if not self.rule:
            return self.decayed(state.theta, dt)
        return 1 + (state.theta - 1) * math.exp(-state.gain.decay * dt) if state.gain.theta else 1.0

    def intensity(self, theta: float, x: Array, u: Array, t: float) -> Array:
        """Q_θ = θ²Δ⁻¹QΔ⁻¹."""
        root = theta * self.powers.stretch(theta, x, u, t) * self.problem.drift
        return root @ root.T

    def sensor_std(self, theta: float) -> Array:
        """The root of R_θ."""
        if self.rule:
            return self.noise_std
        return np.asarray(self.noise_std * theta**self.powers.sensors)

    def predict(
        self, state: HighGainEKFState, u: Array, t: float, dt: float, *, keep: bool
    ) -> HighGainEKFState:
        """Q_θ is held over pieces in which it changes by about a fifth, at its middle value."""
        (x, root), last = state.belief, self.theta_after(state, dt)
        top = state.gain.powers.max() if self.rule else self._top
        pieces = min(1 + int(10 * top * math.log(state.theta / last)), MAX_THETA_PIECES)
        step = dt / pieces
        for piece in range(pieces):
            now, theta = t + piece * step, self.theta_after(state, (piece + 0.5) * step)
            if self.rule:
                noise = np.diag(self.problem.drift**2 + state.gain.added_intensity(theta))
            else:
                noise = self.intensity(theta, x, u, now)
            x, matrix, noise = self.problem.system.transition(x, u, now, step, noise, keep=keep)
            x, root = self.problem.clip(x), gaussian.propagate(root, matrix, noise)
        return state._replace(belief=Gaussian(x, root), theta=last)

    def correct(
        self, state: HighGainEKFState, u: Array, t: float, y: Array, *, judged: bool = True
    ) -> tuple[HighGainEKFState, Correction]:
        """If `judged`, the record is for the sensors' own noise: R_θ only shapes the gain."""
        system, prior, theta = self.problem.system, state.belief, state.theta
        predicted = system.output(prior.x, u, t)[: len(y)]
        jacobian = system.output_jacobian(prior.x, u, t)[: len(y)]
        belief, correction = gaussian.update(prior, y, predicted, jacobian, self.sensor_std(theta))
        if judged and theta > 1 and self.powers.sensors.any() and not self.rule:
            correction = gaussian.update(prior, y, predicted, jacobian, self.noise_std)[1]
        belief = gaussian.constrain(belief, self.problem.lower, self.problem.upper)
        if self.curvature:
            turn = self.powers.turn(prior.x, belief.x, u, t)
            belief = Gaussian(belief.x, belief.root + turn @ belief.root)
        periods = state.periods.after(t, y) if self.rule else state.periods
        return state._replace(belief=belief, periods=periods), correction


def powers_of(
    problem: Problem, given: Mapping[str, float] | None, curvature: bool, needed: bool
) -> Powers:
    """Where they are not `needed`, a model without a structure is no fault."""
    if not isinstance(curvature, bool):
        raise InputError(f"`curvature` must be true or false, not {curvature!r}.")
    if curvature and given is not None:
        raise InputError("`curvature` has coordinates of its own. Leave `powers` out.")
    if curvature:
        return curved_powers(find_structure(problem))
    if given is not None:
        found = find_structure(problem)
        with located("powers"):
            return named_powers(found, given)
    with suppress(*() if needed else (InputError,)):
        return find_powers(find_structure(problem))
    return Powers.none(problem)


def default_theta(theta: float, powers: Powers) -> float:
    """`theta`, lowered for long chains."""
    return float(theta ** min(1.0, DEFAULT_LENGTH / (powers.states.max() + 1)))


@explained
@dataclass(eq=False, repr=False, kw_only=True)
class HighGainEKF(Observer[HighGainEKFState], ObserverOptions):
    """An extended Kalman filter that a high gain speeds up, so that it converges from far off.

    It is the EKF with Q_θ = θ²Δ⁻¹QΔ⁻¹, R_θ = (CΔ⁻¹Cᵀ)R(CΔ⁻¹Cᵀ) and θ' = λ(1 − θ), and exactly
    the EKF at θ = 1. Without `theta`, the gain and its decay are chosen at the second sample, from
    the sensors' noise, their periods and the model; `chosen` then gives them.

    Args:
        Those of every `Observer`, which `help` lists.
        theta: θ at the start, at least 1. Where the data cannot choose it, as with `powers` or a
            `decay` of 0, it is 3 by default, and less for chains of over four states.
        decay: λ, per time unit; 0 keeps θ, and is the default if `theta` is given.
        powers: the exponent in Δ⁻¹ of each state and unknown; found by default.
        curvature: add the second-derivative terms to the Riccati equation, which make this the EKF
            of the measurements and their derivatives. It needs a model with equations.

    Example:
        The heater's temperature `TH`, from the sensor beside it:

        >>> import fmu_observers as fo
        >>> log = fo.simulate("tclab", 600, 10, values={"Q1": 50})
        >>> options = {"parameters": {"Q1": 50}, "states": {"TH": fo.Prior(30, std=9, drift=0.01)}}
        >>> with fo.load("tclab") as model:
        ...     table = fo.HighGainEKF(model, {"TS": 0.1}, **options).run(log)
        >>> print(abs(table["TH"] - log["TH"]).iloc[-1] < 0.1)
        True
    """

    theta: float = FROM_MODEL
    decay: float = FROM_MODEL
    powers: Mapping[str, float] | None = None
    curvature: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        problem = self.problem
        from_data = self.theta is None and self.powers is None and self.decay != 0
        self.decay = checks.number("decay", 0.0 if self.decay is None else self.decay, least=0)
        own = own_states(problem).astype(float)
        rule = GainRule(0.0, 0 * own, own, HORIZONS_IN_A_DECAY, self.decay) if from_data else None
        if self.theta == 1 and self.powers is None and self.curvature is False:
            found = Powers.none(problem)  # no structure is needed, so none is in the way
        else:
            found = powers_of(problem, self.powers, self.curvature, needed=not from_data)
        self.theta = default_theta(DEFAULT_THETA, found) if self.theta is None else self.theta
        self.method = ThetaFilter(problem, found, self.theta, self.decay, rule, self.curvature)
        self.extras = ("theta",) if self.decay or rule else ()

    def initial(self, u: Array, t: float) -> HighGainEKFState:
        state = self.method.initial(u, t)
        return state if self.method.rule else self.method.started(state, u, t)

    def predict(self, state: HighGainEKFState, u: Array, t: float, dt: float) -> HighGainEKFState:
        return self.method.predict(state, u, t, dt, keep=True)

    def correct(
        self, state: HighGainEKFState, u: Array, t: float, y: Array
    ) -> tuple[HighGainEKFState, Correction]:
        method = self.method
        state, correction = method.correct(state, u, t, y)
        if method.needs_gain(state):
            state = method.started(state, u, t)
        return state, correction

    def state_covariance(self, state: HighGainEKFState) -> Array:
        return state.belief.covariance

    def chosen_settings(self, state: HighGainEKFState) -> dict[str, float]:
        return {"theta": state.gain.theta, "decay": state.gain.decay} if state.gain.theta else {}

    def summarize(self, state: HighGainEKFState, u: Array, t: float) -> Array:
        summary = gaussian.summarize(self.problem, state.belief, u, t)
        return np.append(summary, [state.theta] * len(self.extras))
