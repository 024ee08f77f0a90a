"""The maximum of a likelihood by Fisher scoring in a trust region: one run a setting a round."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from fmu_observers.analysis.likelihood import Errors, Slopes, sensors_are_independent, slopes
from fmu_observers.analysis.settings import Setting
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.progress import progress

MOST_ROUNDS = 60
# In log-likelihood: the edge of a 95% interval lies 1.92 below the maximum.
SMALL_GAIN = 0.02
Runs = Callable[[Sequence[Array]], list[Errors | RunError]]


@dataclass(frozen=True, eq=False)
class Maximum:
    """`error` holds the standard error of each coordinate of `point`."""

    point: Array
    error: Array
    converged: bool


class Search:
    """`runs` gives the filter's errors at each of some points; `noise` is their relative error."""

    def __init__(self, settings: Sequence[Setting], runs: Runs, noise: float) -> None:
        self._settings, self._runs = settings, runs
        self._low = np.array([setting.low for setting in settings])
        self._high = np.array([setting.high for setting in settings])
        self._reach = np.array([setting.reach for setting in settings])
        self._constant = np.array([not setting.is_noise for setting in settings])
        self._nudge = np.sqrt(noise)

    def maximum(self, point: Array) -> Maximum:
        """The nearest maximum uphill from `point`."""
        here = self._runs([point])[0]
        if isinstance(here, RunError):
            raise RunError(f"The filter fails with the settings that tuning starts from. {here}")
        radius, converged = 1.0, False
        with progress("Tuning, round") as advance:
            for _ in range(MOST_ROUNDS):
                slope = self._slopes(point, here)
                better = self._climb(point, here, slope, radius)
                advance(1)
                gain = 0.0
                if better:
                    gain = better[1].total - here.total
                    point, here, radius = better
                if converged := gain < SMALL_GAIN:
                    break
        return Maximum(point, self._standard_errors(slope, here), converged)

    def _slopes(self, point: Array, here: Errors) -> Slopes:
        sizes = np.where(self._constant, np.maximum(0.3 * np.abs(point), self._reach), 10.0)
        steps = np.minimum(self._nudge * sizes, 0.05 * self._reach)
        steps = np.minimum(steps, (self._high - self._low) / 4)
        steps = np.where(point + steps > self._high, -steps, steps)
        nearby = []
        for setting, run in zip(
            self._settings, self._runs(list(point + np.diag(steps))), strict=True
        ):
            if isinstance(run, RunError):
                raise RunError(
                    f"The filter fails on a small change of {setting.name}. Keep it fixed, or give "
                    f"it a closer start or bounds. {run}"
                )
            nearby.append(run)
        found = slopes(here, nearby, steps)
        # A forward difference is the slope half a step on, which the curvature takes back.
        bend = np.minimum(found.fisher.diagonal(), found.outer.diagonal())
        return found._replace(gradient=found.gradient + steps * bend / 2)

    def _climb(
        self, point: Array, here: Errors, slope: Slopes, radius: float
    ) -> tuple[Array, Errors, float] | None:
        """A better point, its errors and the next radius; None where no step gains."""
        curvatures = [slope.fisher, slope.outer]
        for attempt in range(6):
            steps = [self._step(point, slope.gradient, c, radius, attempt) for c in curvatures]
            if max(slope.gradient @ step for step in steps) < SMALL_GAIN:
                return None
            runs = self._runs([point + step for step in steps])
            tried = [(r, s) for r, s in zip(runs, steps, strict=True) if isinstance(r, Errors)]
            gains = [(r, s) for r, s in tried if r.total > here.total + 0.05 * slope.gradient @ s]
            if gains:
                run, step = max(gains, key=lambda gain: gain[0].total)
                return np.clip(point + step, self._low, self._high), run, min(2 * radius, 1.0)
            radius /= 3
        return None

    def _step(
        self, point: Array, gradient: Array, curvature: Array, radius: float, attempt: int
    ) -> Array:
        """The best step of the quadratic model, within the radius and short of the bounds."""
        reach = np.where(self._constant, np.maximum(self._reach, 0.3 * np.abs(point)), self._reach)
        # A model may be singular on a bound, as with a capacity of zero.
        low = np.maximum(-radius, 0.8 * (self._low - point) / reach)
        high = np.minimum(radius, 0.8 * (self._high - point) / reach)
        values, vectors = np.linalg.eigh(curvature * np.outer(reach, reach))
        # The floor keeps settings that the data say nothing of where they are.
        floor = 1e-2 * self._constant @ vectors**2 + 1e-8 + 1e-13 * values[-1]
        roots = np.sqrt(2**attempt * (np.maximum(values, 0) + floor))
        target = vectors.T @ (gradient * reach) / roots
        best = lsq_linear(roots[:, None] * vectors.T, target, (low, high + 1e-15), method="bvls")
        return np.asarray(best.x * reach)

    def _standard_errors(self, slope: Slopes, here: Errors) -> Array:
        if not sensors_are_independent(here):
            return np.sqrt(_inverse(slope.outer).diagonal())
        # White's sandwich widens the intervals where errors have heavier tails than a Gaussian.
        inverse = _inverse(slope.fisher)
        sandwich = (inverse @ slope.outer @ inverse).diagonal()
        return np.sqrt(np.maximum(inverse.diagonal(), sandwich))


def _inverse(curvature: Array) -> Array:
    """Very large, and never negative, along the directions without curvature."""
    size = np.sqrt(np.maximum(curvature.diagonal(), 1e-60))
    values, vectors = np.linalg.eigh(curvature / np.outer(size, size))
    return np.asarray((vectors / np.maximum(values, 1e-12)) @ vectors.T / np.outer(size, size))
