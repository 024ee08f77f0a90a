"""The maximum of a likelihood by Fisher scoring in a trust region: one run a setting a round."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from fmu_observers.analysis.tuning.likelihood import (
    Errors,
    LikelihoodDerivatives,
    error_sizes,
    likelihood_derivatives,
)
from fmu_observers.analysis.tuning.objective import FitObjective, Runs
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.progress import progress

MAX_ROUNDS = 100
# In log-likelihood: the edge of a 95% interval lies 1.92 below the maximum.
SMALL_GAIN, REAL_GAIN, LARGE_GAIN = 0.02, 0.5, 10.0
ATTEMPTS = 5
# A model may be singular on a bound, as with a capacity of zero: a step goes this far towards it.
SHORT_OF_BOUND = 0.8
# A likelihood is ragged if long steps give standard errors that are this much larger.
RAGGED = 1.5


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a search ended.

    Attributes:
        local, wide: the derivatives of the likelihood there, by short and by long steps.
        calmest: the point on the way with the least errors.
        shortfall: why the search has not converged; empty if it has.
    """

    point: Array
    value: float
    errors: Errors
    local: LikelihoodDerivatives
    wide: LikelihoodDerivatives | None
    calmest: Array
    shortfall: str = ""


class Iterate(NamedTuple):
    """A point, the objective and the filter's errors there, and how far the next step may go."""

    point: Array
    value: float
    errors: Errors
    radius: float = 1.0


class Search:
    """`runs` gives the filter's errors at each of some points."""

    def __init__(self, objective: FitObjective, runs: Runs) -> None:
        self._settings = settings = objective.settings
        self._prior, self._runs = objective.prior, runs
        self._low = np.array([setting.low for setting in settings])
        self._high = np.array([setting.high for setting in settings])
        self._reach = np.array([setting.reach for setting in settings])
        self._constant = np.array([not setting.is_noise for setting in settings])
        self._linear = np.array([not setting.is_logarithm for setting in settings])
        self._relative_step = np.sqrt(objective.noise)
        self._least, self._calmest = np.inf, objective.prior.centre

    def maximum(self, point: Array, known: Maximum | None = None) -> Maximum:
        """A maximum uphill from `point`: the `known` one, as soon as the search is near that."""
        here, wide = self._first(point), None
        shortfall = f"the likelihood was still rising after {MAX_ROUNDS} rounds"
        with progress("Tuning, round") as advance:
            for _ in range(MAX_ROUNDS):
                if known is not None and self._is_near(here, known):
                    return known
                local, last = self._derivatives(here), here
                here = self._trust_region_step(here, local)
                advance(1)
                if here.value - last.value < SMALL_GAIN:
                    last = here
                    here, wide = self._wide_search(here, local)
                    if here.value - last.value < REAL_GAIN:
                        shortfall = self._stalled(last, [local, wide or local])
                        break
        return Maximum(*here[:3], local, wide, self._calmest, shortfall)

    def examined(self, point: Array) -> Maximum:
        """The derivatives at a point, without a search."""
        here = self._first(point)
        local = self._derivatives(here)
        return Maximum(*here[:3], local, self._wide_trials(here, local)[1], point)

    def _first(self, point: Array) -> Iterate:
        if isinstance(here := self._iterates([point])[0], RunError):
            raise RunError(f"The filter fails with the settings that tuning starts from. {here}")
        return here

    def _iterates(self, points: list[Array], radius: float = 1.0) -> list[Iterate | RunError]:
        found: list[Iterate | RunError] = []
        for point, run in zip(points, self._runs(points), strict=True):
            if isinstance(run, RunError):
                found.append(run)
                continue
            value = float(run.terms.sum()) + self._prior.log_density(point)
            found.append(Iterate(point, value, run, radius))
            if (size := np.log(error_sizes(run)[0]).sum()) < self._least:
                self._least, self._calmest = size, point
        return found

    def _with_prior(self, point: Array, found: LikelihoodDerivatives) -> LikelihoodDerivatives:
        pull, precision = self._prior.derivatives(point)
        return found._replace(
            gradient=found.gradient + pull,
            fisher=found.fisher + precision,
            outer=found.outer + precision,
        )

    def _is_near(self, here: Iterate, known: Maximum) -> bool:
        gap, curvature = here.point - known.point, self._with_prior(known.point, known.local).fisher
        return bool(-3 < here.value - known.value < REAL_GAIN and gap @ curvature @ gap < 6)

    def _stalled(self, here: Iterate, measures: list[LikelihoodDerivatives]) -> str:
        """No step gains. That is no maximum if every measure of the slope promises much."""
        gains = []
        for found in (self._with_prior(here.point, measure) for measure in measures):
            for curvature in (found.fisher, found.outer):
                step = self._step(here.point, found.gradient, curvature, 1.0, 0)
                gains.append(found.gradient @ step - step @ curvature @ step / 2)
        if min(gains) < LARGE_GAIN:
            return ""
        return f"the slope promises {min(gains):.3g} more in log-likelihood, but no step gains"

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

    def _wide_trials(
        self, here: Iterate, local: LikelihoodDerivatives
    ) -> tuple[list[Iterate], LikelihoodDerivatives | None]:
        """Long steps either way in each setting, and the derivatives if none fails."""
        sharp = 2 / np.sqrt(local.fisher.diagonal().clip(1e-300))
        size = np.where(self._constant, np.clip(sharp, self._reach / 20, self._reach), np.log(2))
        down = np.minimum(size, SHORT_OF_BOUND * (here.point - self._low))
        up = np.minimum(size, SHORT_OF_BOUND * (self._high - here.point))
        points = [*(here.point - np.diag(down)), *(here.point + np.diag(up))]
        trials = [trial for trial in self._iterates(points) if isinstance(trial, Iterate)]
        if len(trials) < len(points):
            return trials, None
        ends = [(a.errors, b.errors) for a, b in zip(trials, trials[len(size) :], strict=False)]
        return trials, likelihood_derivatives(here.errors, ends, down + up)

    def _wide_search(
        self, here: Iterate, local: LikelihoodDerivatives
    ) -> tuple[Iterate, LikelihoodDerivatives | None]:
        """The best of some long steps, and the derivatives that they imply.

        A switch in a model makes the likelihood ragged, with narrow peaks that mean nothing.
        """
        trials, wide = self._wide_trials(here, local)
        if wide is not None:
            long, short = (inverse(found.fisher).diagonal() for found in (wide, local))
            if (long > RAGGED**2 * short).any():
                trials.append(self._trust_region_step(here._replace(radius=1.0), wide))
        return max([here, *trials], key=lambda trial: trial.value), wide

    def _trust_region_step(self, here: Iterate, derivatives: LikelihoodDerivatives) -> Iterate:
        """A more likely point, or `here` where no step gains."""
        gradient, fisher, outer, *_ = self._with_prior(here.point, derivatives)
        radius, curvatures = here.radius, [fisher] if (fisher == outer).all() else [fisher, outer]
        for attempt in range(ATTEMPTS):
            steps = [self._step(here.point, gradient, c, radius, attempt) for c in curvatures]
            if max(gradient @ step for step in steps) < SMALL_GAIN:
                break
            points = [np.clip(here.point + step, self._low, self._high) for step in steps]
            higher = [
                trial
                for trial in self._iterates(points, min(2 * radius, 1.0))
                if isinstance(trial, Iterate)
                and trial.value > here.value + 0.05 * abs(gradient @ (trial.point - here.point))
            ]
            if higher:
                return self._extrapolate(here, max(higher, key=lambda one: one.value), gradient)
            radius /= 3
        return here

    def _extrapolate(self, start: Iterate, end: Iterate, gradient: Array) -> Iterate:
        """Further along a step that met less curvature than was expected."""
        while end.value - start.value > 0.7 * gradient @ (step := end.point - start.point):
            low, high = self._limits(start.point, 1.0)
            if ((3 * step < low) | (3 * step > high)).any():
                break
            further = self._iterates([start.point + 3 * step])[0]
            if isinstance(further, RunError) or further.value <= end.value:
                break
            end = further
        return end

    def _limits(self, point: Array, radius: float) -> tuple[Array, Array]:
        """The longest steps down and up."""
        reach = radius * self._reach_at(point)
        return (
            np.maximum(-reach, SHORT_OF_BOUND * (self._low - point)),
            np.minimum(reach, SHORT_OF_BOUND * (self._high - point)),
        )

    def _reach_at(self, point: Array) -> Array:
        return np.maximum(self._reach, 0.3 * np.abs(point) * self._linear)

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


def inverse(curvature: Array) -> Array:
    """Very large, and never negative, along the directions without curvature."""
    size = np.sqrt(np.maximum(curvature.diagonal(), 1e-60))
    values, vectors = np.linalg.eigh(curvature / np.outer(size, size))
    return np.asarray((vectors / np.maximum(values, 1e-12)) @ vectors.T / np.outer(size, size))
