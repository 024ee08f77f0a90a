"""θ, its decay and Δ for a high-gain EKF, from the sensors' noise, their periods and the model.

A filter remembers for the time T in which a variable's drift becomes just visible:
drift²·T·Gᵢᵢ ≈ 1, where G is the observability Gramian of the samples in T. So G gives the drifts
that make a filter as fast as T. Along a chain of integrators they go as 1/T, 1/T², ..., which is
the papers' Δ. Unlike that, it needs no chains, and serves where a `drift` is 0 or out of balance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.observers.high_gain.periods import SamplePeriods
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.stored import stored_as
from fmu_observers.runtime.constants import (
    GRAMIAN_SATURATED,
    MAX_CHOSEN_POWER,
    MAX_CHOSEN_THETA,
    MAX_HORIZON,
    MIN_CHOSEN_THETA,
    MIN_HORIZON,
    VISIBLE,
)


@stored_as("Gain")
class ChosenGain(NamedTuple):
    """All zeros until it has been chosen.

    Attributes:
        theta, decay: θ₀ and λ.
        period: the shortest of the sensors', when it was chosen.
        drifts: what is added at θ₀ to each entry of x, beside its own drift.
        powers: of θ in each of those.
    """

    theta: float
    decay: float
    period: float
    drifts: Array
    powers: Array

    @classmethod
    def none(cls, size: int) -> "ChosenGain":
        return cls(0.0, 0.0, 0.0, np.zeros(size), np.zeros(size))

    def added_intensity(self, theta: float) -> Array:
        """The diagonal of Q_θ − Q."""
        if not self.theta:
            return self.drifts
        twice = 2 * self.powers
        return np.asarray(self.drifts**2 * (theta**twice - 1) / (self.theta**twice - 1))


@dataclass(frozen=True, eq=False)
class GainRule:
    """How the gain is chosen.

    Attributes:
        share: over T, no variable is let drift by more than this share of its estimate, or its
            prior `std` if that is greater.
        watched: T grows until half of these would show a change of that size.
        weights: on each drift that would be just visible in T.
        horizons: 1/λ, in units of T.
        decay: the user's λ, which then sets the least T; else 0.
    """

    share: float
    watched: Array
    weights: Array
    horizons: float
    decay: float

    def choose(
        self, problem: Problem, x: Array, u: Array, t: float, periods: SamplePeriods
    ) -> ChosenGain:
        """At the estimate `x`, once some sensor has a period."""
        from scipy.linalg import expm

        known, period, scale = periods.usual > 0, periods.shortest, problem.scale
        weights = np.sqrt(period / periods.usual[known]) / problem.noise_std()[known]
        C = problem.system.output_jacobian(x, u, t)[: len(known)][known] * weights[:, None] * scale
        A = problem.system.jacobian(x, u, t) * scale / scale[:, None]
        size = np.maximum(problem.std, self.share * np.abs(x))
        step, gramian, samples = expm(A * period), C.T @ C, 1.0
        while True:
            longer = gramian + step.T @ gramian @ step
            now, then = gramian.diagonal(), longer.diagonal()
            visibility = now * (size / scale) ** 2 / VISIBLE
            waiting = (visibility < 1) & (then > GRAMIAN_SATURATED * now)
            too_short = (
                samples < MIN_HORIZON or 0 < self.decay * self.horizons * samples * period < 1
            )
            too_short |= 2 * (self.watched @ waiting) > self.watched.sum()
            if not too_short or samples >= MAX_HORIZON:
                break
            step, gramian, samples = step @ step, longer, 2 * samples
        # What the samples can hardly see is left alone: a drift would only spoil its estimate.
        share = np.nan_to_num(np.minimum(visibility, 1 / visibility))
        drifts = self.weights * size * np.sqrt(share / (samples * period))
        powers = np.fmin(np.fmax(np.log2(2 * then / now) / 2, 1.0), MAX_CHOSEN_POWER)
        needed = np.fmax.reduce((drifts / problem.drift) ** (1 / powers), initial=MIN_CHOSEN_THETA)
        decay = self.decay or 1 / (self.horizons * samples * period)
        return ChosenGain(min(float(needed), MAX_CHOSEN_THETA), decay, period, drifts, powers)


def own_states(problem: Problem) -> NDArray[np.bool_]:
    """The entries of x that a disturbance can move: not an input's noise, or a sensor's average."""
    return ~np.isin(list(problem.priors), problem.added_states)
