"""Corrections by samples whose noise is their own, is correlated, or is cut off by saturation.

A kind knows one fixed, independent noise for each sensor. So the samples and the system's outputs
are both multiplied by weights that give them just that noise, and the record is turned back.
"""

import math
from typing import TYPE_CHECKING, Generic

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import warn
from fmu_observers.observers.augmented.plan import Augmentation
from fmu_observers.observers.records import Correction
from fmu_observers.observers.timeline import State
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import LEAST_INFORMATION, MAX_SATURATION

if TYPE_CHECKING:
    from fmu_observers.observers.base import Observer


class Weighing(Generic[State]):
    def __init__(self, observer: "Observer[State]", plan: Augmentation) -> None:
        self._observer, self._plan = observer, plan
        features, m = plan.features, len(plan.periods)
        self._names = list(features.sensors)
        ranges = [sensor.range or (-math.inf, math.inf) for sensor in features.sensors.values()]
        self._low, self._high = np.array(ranges).T
        self._correlated = features.correlation is not None
        self._correlation = np.eye(m) if features.correlation is None else features.correlation

    def correct(
        self, state: State, u: Array, t: float, y: Array, noise: Array
    ) -> tuple[State, Correction]:
        """`noise` is the std of each sample; empty or NaN for the sensor's own."""
        observer, wraps, present = self._observer, self._plan.wraps, ~np.isnan(y)
        sides = (y >= self._high) * 1.0 - (y <= self._low)
        noise = np.where(present, noise, np.nan) if len(noise) else y * np.nan
        weighs = sides.any() or not np.isnan(noise).all() or (self._correlated and present.any())
        if not weighs:
            if wraps[present].any():
                y = _unwrapped(y, observer.correct(state, u, t, y * np.nan)[1].predicted, wraps)
            return observer.correct(state, u, t, y)
        own = observer.problem.noise_std()
        std = np.where(np.isnan(noise), own, noise)
        gains, R = own / std, self._correlation * np.outer(std, std)
        expected = observer.correct(state, self._with(u, np.diag(gains)), t, y * np.nan)[1]
        predicted = expected.predicted / gains
        covariance = expected.covariance / np.outer(gains, gains) + R - np.diag(R.diagonal())
        y = _unwrapped(y, predicted, wraps)
        innovation, log_likelihood = y - predicted, 0.0
        if sides.any():
            log_likelihood = self._censor(y, sides, predicted, covariance, R, innovation)
        used, weights = np.flatnonzero(~np.isnan(y)), np.eye(len(y))
        block = np.ix_(used, used)
        weights[block] = own[used, None] * np.linalg.inv(np.linalg.cholesky(R[block]))
        y[used] = weights[block] @ y[used]
        after, seen = observer.correct(state, self._with(u, weights), t, y)
        log_likelihood += seen.log_likelihood + float(np.log(weights.diagonal()).sum())
        return after, Correction(predicted, innovation, covariance, log_likelihood)

    def _with(self, u: Array, weights: Array) -> Array:
        u = self._plan.widened(u)
        self._plan.conditions(u).weights[:] = weights.ravel()
        return u

    def _censor(
        self, y: Array, sides: Array, predicted: Array, S: Array, R: Array, innovation: Array
    ) -> float:
        """Replace each saturated sample by one that moves a Gaussian's moments as it does.

        This changes `y` and `R`. The `innovation` becomes the mean of those that would saturate.
        Returns what the log-likelihood of the samples has over that of their replacements.
        """
        mean, covariance, gain = predicted.copy(), S.copy(), 0.0
        for i in np.argsort(sides != 0, kind="stable"):
            variance = covariance[i, i]
            if sides[i]:
                alone = sides[i] * innovation[i] / np.sqrt(S[i, i])
                if not alone <= MAX_SATURATION:
                    warn(messages.SATURATION_IMPLAUSIBLE % self._names[i])
                    y[i] = innovation[i] = math.nan
                    continue
                innovation[i] = sides[i] * math.sqrt(S[i, i]) * _tail(alone)[0]
                limit = sides[i] * (y[i] - mean[i]) / np.sqrt(variance)
                shift, log_chance = _tail(limit)
                information = min(shift * (shift - limit), 1.0)
                gain += log_chance
                if not information > LEAST_INFORMATION:
                    y[i] = math.nan
                    continue
                y[i] = mean[i] + sides[i] * math.sqrt(variance) / (shift - limit)
                R[i, i] += variance * (1 / information - 1)
                variance /= information
                gain += 0.5 * ((y[i] - mean[i]) ** 2 / variance + math.log(2 * math.pi * variance))
            if not math.isnan(y[i]):
                column = covariance[i].copy()
                mean += column * (y[i] - mean[i]) / variance
                covariance -= np.outer(column, column) / variance
        return gain


def _unwrapped(y: Array, predicted: Array, wraps: Array) -> Array:
    """A copy of the samples, each by whole periods nearest to its prediction."""
    turns = np.divide(predicted - y, wraps, out=np.zeros_like(y), where=wraps > 0)
    return np.asarray(y + wraps * np.floor(turns + 0.5))


def _tail(limit: float) -> tuple[float, float]:
    """The mean of a standard normal number that is above `limit`, and the log of that chance."""
    log_density = -0.5 * (limit**2 + math.log(2 * math.pi))
    if limit < 30:
        log_chance = math.log(0.5 * math.erfc(limit / math.sqrt(2)))
        return math.exp(log_density - log_chance), log_chance
    mean = limit + 1 / (limit + 2 / (limit + 3 / (limit + 4 / limit)))  # erfc underflows here
    return mean, log_density - math.log(mean)
