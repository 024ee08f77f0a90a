"""The maximum of a likelihood by Fisher scoring in a trust region: one run a setting a round."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from fmu_observers.analysis.tuning.likelihood import (
    Errors,
    LikelihoodDerivatives,
    likelihood_derivatives,
    sensors_are_independent,
)
from fmu_observers.analysis.tuning.settings import Setting
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.progress import progress

MAX_ROUNDS = 60
# In log-likelihood: the edge of a 95% interval lies 1.92 below the maximum.
SMALL_GAIN, REAL_GAIN = 0.02, 0.5
ATTEMPTS = 5
# A model may be singular on a bound, as with a capacity of zero: a step goes this far towards it.
SHORT_OF_BOUND = 0.8
Runs = Callable[[Sequence[Array]], list[Errors | RunError]]


@dataclass(frozen=True, eq=False)
class Maximum:
    """`error` holds the standard error of each coordinate of `point`."""

    point: Array
    error: Array
    converged: bool


class Iterate(NamedTuple):
    """A point, the filter's errors there, and how far the next step may go."""

    point: Array
    errors: Errors
    radius: float = 1.0

    @property
    def log_likelihood(self) -> float:
        return self.errors.total


class Search:
    """`runs` gives the filter's errors at each of some points; `noise` is their relative error."""

    def __init__(self, settings: Sequence[Setting], runs: Runs, noise: float) -> None:
        self._settings, self._runs = settings, runs
        self._low = np.array([setting.low for setting in settings])
        self._high = np.array([setting.high for setting in settings])
        self._reach = np.array([setting.reach for setting in settings])
        self._constant = np.array([not setting.is_noise for setting in settings])
        self._relative_step = np.sqrt(noise)

    def maximum(self, point: Array) -> Maximum:
        """A maximum uphill from `point`."""
        errors = self._runs([point])[0]
        if isinstance(errors, RunError):
            raise RunError(f"The filter fails with the settings that tuning starts from. {errors}")
        here = Iterate(point, errors)
        with progress("Tuning, round") as advance:
            for _ in range(MAX_ROUNDS):
                derivatives, last = self._derivatives(here), here
                error = _standard_errors(derivatives, here.errors)
                here = self._trust_region_step(here, derivatives)
                advance(1)
                if here.log_likelihood - last.log_likelihood < SMALL_GAIN:
                    last = here
                    here, wide = self._wide_search(here, derivatives)
                    if here.log_likelihood - last.log_likelihood < REAL_GAIN:
                        return Maximum(here.point, np.where(wide > 1.5 * error, wide, error), True)
        return Maximum(here.point, error, False)

    def _derivatives(self, here: Iterate) -> LikelihoodDerivatives:
        point = here.point
        sizes = np.where(self._constant, self._reach_at(point), 10.0)
        steps = np.minimum(self._relative_step * sizes, 0.05 * self._reach)
        steps = np.minimum(steps, (self._high - self._low) / 4)
        steps = np.where(point + steps > self._high, -steps, steps)
        ends, runs = [], self._runs(list(point + np.diag(steps)))
        for setting, run in zip(self._settings, runs, strict=True):
            if isinstance(run, RunError):
                raise RunError(
                    f"The filter fails on a small change of {setting.name}. Keep it fixed, or give "
                    f"it a closer start or bounds. {run}"
                )
            ends.append((here.errors, run))
        found = likelihood_derivatives(here.errors, ends, steps)
        # A forward difference is the gradient half a step on, which the curvature takes back.
        curvature = np.minimum(found.fisher.diagonal(), found.outer.diagonal())
        return found._replace(gradient=found.gradient + steps * curvature / 2)

    def _wide_search(
        self, here: Iterate, derivatives: LikelihoodDerivatives
    ) -> tuple[Iterate, Array]:
        """The best of some long steps, and the standard errors that they imply.

        A switch in a model makes the likelihood ragged, with narrow peaks that mean nothing.
        """
        sharp = 2 / np.sqrt(derivatives.fisher.diagonal().clip(1e-300))
        size = np.where(self._constant, np.clip(sharp, self._reach / 20, self._reach), np.log(2))
        down = np.minimum(size, SHORT_OF_BOUND * (here.point - self._low))
        up = np.minimum(size, SHORT_OF_BOUND * (self._high - here.point))
        points = [*(here.point - np.diag(down)), *(here.point + np.diag(up))]
        runs = self._runs(points)
        trials = [
            Iterate(p, run) for p, run in zip(points, runs, strict=True) if isinstance(run, Errors)
        ]
        error = np.zeros(len(size))
        if len(trials) == len(points):
            ends = [(a.errors, b.errors) for a, b in zip(trials, trials[len(size) :], strict=False)]
            wide = likelihood_derivatives(here.errors, ends, down + up)
            error = _standard_errors(wide, here.errors)
            if (error > 1.5 * _standard_errors(derivatives, here.errors)).any():
                trials.append(self._trust_region_step(here._replace(radius=1.0), wide))
        return max([here, *trials], key=lambda trial: trial.log_likelihood), error

    def _trust_region_step(self, here: Iterate, derivatives: LikelihoodDerivatives) -> Iterate:
        """A more likely point, or `here` where no step gains."""
        radius = here.radius
        for attempt in range(ATTEMPTS):
            steps = [
                self._step(here.point, derivatives.gradient, curvature, radius, attempt)
                for curvature in (derivatives.fisher, derivatives.outer)
            ]
            if max(derivatives.gradient @ step for step in steps) < SMALL_GAIN:
                break
            points = [np.clip(here.point + step, self._low, self._high) for step in steps]
            higher = [
                Iterate(point, run, min(2 * radius, 1.0))
                for point, run in zip(points, self._runs(points), strict=True)
                if isinstance(run, Errors)
                and run.total
                > here.log_likelihood + 0.05 * abs(derivatives.gradient @ (point - here.point))
            ]
            if higher:
                return self._extrapolate(
                    here, max(higher, key=lambda trial: trial.log_likelihood), derivatives
                )
            radius /= 3
        return here

    def _extrapolate(
        self, start: Iterate, end: Iterate, derivatives: LikelihoodDerivatives
    ) -> Iterate:
        """Further along a step that met less curvature than was expected."""
        while end.log_likelihood - start.log_likelihood > 0.7 * derivatives.gradient @ (
            step := end.point - start.point
        ):
            low, high = self._limits(start.point, 1.0)
            further = start.point + 3 * step
            if ((3 * step < low) | (3 * step > high)).any():
                break
            run = self._runs([further])[0]
            if isinstance(run, RunError) or run.total <= end.log_likelihood:
                break
            end = Iterate(further, run)
        return end

    def _limits(self, point: Array, radius: float) -> tuple[Array, Array]:
        """The longest steps down and up."""
        reach = radius * self._reach_at(point)
        return (
            np.maximum(-reach, SHORT_OF_BOUND * (self._low - point)),
            np.minimum(reach, SHORT_OF_BOUND * (self._high - point)),
        )

    def _reach_at(self, point: Array) -> Array:
        return np.maximum(self._reach, 0.3 * np.abs(point) * self._constant)

    def _step(
        self, point: Array, gradient: Array, curvature: Array, radius: float, attempt: int
    ) -> Array:
        """The best step of the quadratic model, within the radius and short of the bounds."""
        reach = self._reach_at(point)
        low, high = (limit / reach for limit in self._limits(point, radius))
        values, vectors = np.linalg.eigh(curvature * np.outer(reach, reach))
        # The floor keeps settings that the data say nothing of where they are.
        floor = 1e-2 * self._constant @ vectors**2 + 1e-8 + 1e-13 * values[-1]
        roots = np.sqrt(2**attempt * (np.maximum(values, 0) + floor))
        target = vectors.T @ (gradient * reach) / roots
        best = lsq_linear(roots[:, None] * vectors.T, target, (low, high + 1e-15), method="bvls")
        return np.asarray(best.x * reach)


def _standard_errors(derivatives: LikelihoodDerivatives, here: Errors) -> Array:
    if not sensors_are_independent(here):
        return np.sqrt(_inverse(derivatives.outer).diagonal())
    # White's sandwich widens the intervals where errors have heavier tails than a Gaussian.
    inverse = _inverse(derivatives.fisher)
    sandwich = (inverse @ derivatives.outer @ inverse).diagonal()
    return np.sqrt(np.maximum(inverse.diagonal(), sandwich))


def _inverse(curvature: Array) -> Array:
    """Very large, and never negative, along the directions without curvature."""
    size = np.sqrt(np.maximum(curvature.diagonal(), 1e-60))
    values, vectors = np.linalg.eigh(curvature / np.outer(size, size))
    return np.asarray((vectors / np.maximum(values, 1e-12)) @ vectors.T / np.outer(size, size))
