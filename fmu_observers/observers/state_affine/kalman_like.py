"""The Kalman-like observer for state-affine models, with sampled measurements.

See Nadri, Hammouri and Astorga, "Continuous-discrete time observer design for state affine
systems up to output injection". Here P = S⁻¹ is kept as a square root.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import listing, warn
from fmu_observers.models.ranks import independent_orders
from fmu_observers.observers.base import Observer, Values, as_vector
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.options import FROM_MODEL, ObserverOptions, explained
from fmu_observers.observers.records import Correction
from fmu_observers.observers.state_affine.form import injected_states
from fmu_observers.observers.state_affine.period import admissible_period
from fmu_observers.observers.stored import stored_as
from fmu_observers.observers.structure import find_structure
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import (
    CEILING_STD,
    HOLD_INTERVALS,
    INDEPENDENT_SHARE,
    LOST_STD,
    MAX_FORGETTING,
    START_UP,
)

DEFAULT_SPEED = 4  # θ over the model's slowest rate
DEFAULT_NOISE = 0.01  # of a measurement's scale; it weighs a sensor that has no `std`


@stored_as("Memory")
class KalmanLikeState(NamedTuple):
    """The estimate with a root of S⁻¹, and the last samples.

    Attributes:
        held: the state as its sensors last gave it, where it is injected.
        sampled, expiry: for each channel, its last sample's time, and until when that is held.
        lost: for how many corrections in a row some state has been lost.
    """

    belief: Gaussian
    held: Array
    sampled: Array
    expiry: Array
    origin: float
    lost: int


@explained
@dataclass(eq=False, repr=False, kw_only=True)
class KalmanLike(Observer[KalmanLikeState], ObserverOptions):
    """For a model that is linear once its measurements are known; it converges from any start.

    That is x' = A(u, y)x + b(u, y) and y = Cx. S⁻¹ starts as the priors' covariance, but is no
    covariance of the error after that, so there is no `std`.

    Between samples S' = −θS − AᵀS − SA, with the last samples held in A and b. A sample that
    comes δ after the last adds δCᵀC to S, and ρδS⁻¹Cᵀ(y − Cx) to x.

    Args:
        Those of every `Observer`, which `help` lists.
        forgetting: θ, per time unit; four times the model's slowest rate by default.
        rho: ρ, at least 1. It is lowered, with a warning, wherever it would make errors grow.

    Attributes:
        injected: the sensor of each state that enters A and b by its samples.
        sensor_std: the unit of each measurement in CᵀC, so that S does not depend on units.
        size: each state's scale, or its prior deviation if that is greater.

    Example:
        The heater's temperature `TH`, from the sensor beside it:

        >>> import fmu_observers as fo
        >>> log = fo.simulate("tclab", 600, 10, values={"Q1": 50})
        >>> options = {"parameters": {"Q1": 50}, "states": {"TH": fo.Prior(30, std=9, drift=0.01)}}
        >>> with fo.load("tclab") as model:
        ...     table = fo.KalmanLike(model, {"TS": 0.1}, **options).run(log)
        >>> print(abs(table["TH"] - log["TH"]).iloc[-1] < 0.1)
        True
    """

    uncertainty_columns = ()

    forgetting: float = FROM_MODEL
    rho: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.rho = checks.number("rho", self.rho, least=1)
        found = find_structure(self.problem)
        needed = injected_states(found)
        # A step with held samples bypasses the model's integrator, and so would miss its events.
        self.injected = {} if self.problem.model.has_events else needed
        if self.forgetting is None:
            self.forgetting = DEFAULT_SPEED * found.natural_rate("forgetting")
        self.forgetting = checks.number("forgetting", self.forgetting, above=0)
        self.observed = found.observed
        found.warn_of_unobserved()
        sensors = zip(self.problem.sensors.values(), self.system.outputs, strict=False)
        self.sensor_std = np.array([s.std or DEFAULT_NOISE * y.scale for s, y in sensors])
        self.size = np.maximum(self.problem.scale, self.problem.std)
        self._states, self._channels = list(self.injected), list(self.injected.values())

    def admissible_period(self, inputs: Values | None = None) -> float:
        """The longest sample period at which `rho` is safe and no oscillation is missed.

        Args:
            inputs: values by name, which are held; the model's own start values by default.

        Returns:
            That period around the priors' start, in `time_unit`; infinite if any period serves.
        """
        u = as_vector(inputs, self._input_index, "input")
        u = np.where(np.isnan(u), np.nan_to_num([v.start for v in self.system.inputs]), u)
        structure, seen = find_structure(self.problem, u), self.observed
        A, C = structure.points[0].A * self.size / self.size[:, None], structure.points[0].C
        A[:, self._states] = 0.0
        C = C * self.size / self.sensor_std[:, None]
        return admissible_period(A[np.ix_(seen, seen)], C[:, seen], self.forgetting, self.rho)

    def initial(self, u: Array, t: float) -> KalmanLikeState:
        x, never = self.problem.start(u, t), np.full(len(self.sensor_std), -np.inf)
        # S must be finite, so even an exact start is given some room.
        std = np.maximum(self.problem.std, 1e-6 * self.problem.scale) * self.observed
        return KalmanLikeState(Gaussian(x, self.problem.prior_root(std)), x, never, never, t, 0)

    def predict(self, state: KalmanLikeState, u: Array, t: float, dt: float) -> KalmanLikeState:
        x, root = state.belief
        expiry = state.expiry[self._channels].min() if self.injected else t
        holding = min(max(expiry - t, 0.0), dt)
        if holding > 0:
            A, rate = self._affine(x, state.held, u, t + holding / 2)
            step = expm(np.block([[A, rate[:, None]], [np.zeros(len(x) + 1)]]) * holding)
            x, root = self.problem.clip(x + step[:-1, -1]), step[:-1, :-1] @ root
        if holding < dt:
            quiet = np.zeros((len(x), len(x)))
            x, matrix, _ = self.system.transition(x, u, t + holding, dt - holding, quiet, keep=True)
            x, root = self.problem.clip(x), matrix @ root
        growth = math.exp(min(self.forgetting * dt, MAX_FORGETTING) / 2)
        root = gaussian.merge_roots(growth * root * self.observed[:, None])
        return state._replace(belief=self._capped(Gaussian(x, root)))

    def correct(
        self, state: KalmanLikeState, u: Array, t: float, y: Array
    ) -> tuple[KalmanLikeState, Correction]:
        prior, present = state.belief, ~np.isnan(y)
        predicted = self.system.output(prior.x, u, t)[: len(y)]
        correction = gaussian.without_noise(predicted, y)
        if not present.any():
            return state, correction
        C = self.system.output_jacobian(prior.x, u, t)[: len(y)]
        # A channel's first sample stands for the observer's whole memory.
        first = np.isinf(state.sampled)
        intervals = np.where(first, 1 / self.forgetting, t - state.sampled)
        std = self.sensor_std / np.sqrt(np.maximum(self.forgetting * intervals, 1e-12))
        x, root = gaussian.update(prior, y, predicted, C, std)[0]
        rho = self._safe_rho((C @ root / std[:, None])[present], t - state.origin)
        belief = Gaussian(prior.x + rho * (x - prior.x), root)
        state = KalmanLikeState(
            gaussian.constrain(belief, self.problem.lower, self.problem.upper),
            self._with_samples(state.held, prior.x, C, correction.innovation),
            np.where(present, t, state.sampled),
            np.where(present, t + HOLD_INTERVALS * intervals, state.expiry),
            state.origin,
            state.lost,
        )
        return self._monitored(state, u, t, sampled=True), correction

    def summarize(self, state: KalmanLikeState, u: Array, t: float) -> Array:
        x = self.problem.clip(state.belief.x)
        return np.concatenate((x, self.system.output(x, u, t)[len(self.sensor_std) :]))

    def _affine(self, x: Array, held: Array, u: Array, t: float) -> tuple[Array, Array]:
        """A(u, y), and A(u, y)x + b(u, y)."""
        point = x.copy()
        point[self._states] = held[self._states]
        A = self.system.jacobian(point, u, t)
        A[:, self._states] = 0.0
        return A, self.system.derivative(point, u, t)

    def _with_samples(self, held: Array, x: Array, C: Array, innovation: Array) -> Array:
        """`held` with each injected state that has a sample set to what that says."""
        held = held.copy()
        for state, channel in self.injected.items():
            if not math.isnan(innovation[channel]) and C[channel, state]:
                held[state] = x[state] + innovation[channel] / C[channel, state]
        return self.problem.clip(held)

    def _capped(self, belief: Gaussian) -> Gaussian:
        """Keep S from vanishing where nothing is seen, as a weak sample of the estimate would."""
        ceiling = CEILING_STD * self.size
        over = np.linalg.norm(belief.root, axis=1) > ceiling
        if not over.any():
            return belief
        x = belief.x
        return gaussian.update(belief, x[over], x[over], np.eye(len(x))[over], ceiling[over])[0]

    def _safe_rho(self, seen: Array, elapsed: float) -> float:
        """ρ, as far as the paper's condition (18) allows: ρ²·|δCS⁻¹Cᵀ| ≤ 2ρ − 1."""
        if self.rho == 1 or not np.isfinite(seen).all():
            return 1.0
        share = min(float(np.linalg.norm(seen, 2)) ** 2, 1.0)
        if self.rho**2 * share <= 2 * self.rho - 1:
            return self.rho
        if self.forgetting * elapsed > START_UP:
            warn(messages.RHO_LOWERED % (self.rho, self.forgetting))
        return (1 + math.sqrt(1 - share)) / share

    def _monitored(
        self, state: KalmanLikeState, u: Array, t: float, *, sampled: bool
    ) -> KalmanLikeState:
        """S is the observability Gramian of the recent past: warn if it stays near singular."""
        lost = np.linalg.norm(state.belief.root, axis=1) > LOST_STD * self.size
        count = state.lost + 1 if lost.any() else 0
        if count == self.observed.sum() + 1:
            names = listing(
                v.name for v, gone in zip(self.system.states, lost, strict=True) if gone
            )
            is_aliased = sampled and self._is_observable(state, u, t)
            warn(
                messages.STATES_LOST
                % (names, messages.ALIASED if is_aliased else messages.UNEXCITED)
            )
        return state._replace(lost=count)

    def _is_observable(self, state: KalmanLikeState, u: Array, t: float) -> bool:
        x, outputs = state.belief.x, len(self.sensor_std)
        A, C = self._affine(x, state.held, u, t)[0], self.system.output_jacobian(x, u, t)
        orders = independent_orders(
            lambda i, order: C[i] @ np.linalg.matrix_power(A, order) * self.size,
            outputs,
            INDEPENDENT_SHARE,
        )
        return bool(sum(orders) == self.observed.sum())
