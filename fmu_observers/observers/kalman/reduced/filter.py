"""The reduced-rank filter. runtime/reduced/reduced_rank.c has the same in C."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.observers.augmented.system import AugmentedSystem, Disturbance
from fmu_observers.observers.kalman import gaussian, log_scale
from fmu_observers.observers.kalman.reduced.covariance import (
    LowRank,
    added,
    independent,
    mapped,
    squares,
)
from fmu_observers.observers.kalman.reduced.functionals import choose_functionals
from fmu_observers.observers.kalman.reduced.plan import (
    FASTEST_NOISE,
    NOISE_AGES,
    NOISE_WEIGHTS,
    plan_for,
)
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Correction
from fmu_observers.observers.stored import stored_as
from fmu_observers.runtime.constants import RESOLVED_SHARE


@stored_as("ReducedBelief")
class ReducedBelief(NamedTuple):
    """An estimate, and what the filter knows of its error.

    Attributes:
        noise: what the drifts add in a step of length `period`. It has served for `uses` steps.
        draws: how often random numbers were drawn, which gives the next ones.
        dropped_share: the largest share of the remainder in the variance of the latest samples.
    """

    x: Array
    covariance: LowRank
    noise: LowRank
    functionals: Array
    period: float
    uses: int
    draws: int
    dropped_share: float


class ReducedFilter:
    """An extended Kalman filter whose gain comes from `plan.rank` directions of the covariance.

    Its bands are those of the error that this gain leaves, with the remainder.
    """

    def __init__(self, problem: Problem, rank: int, seed: int = 0) -> None:
        self.problem, self.rank, self.plan = problem, rank, plan_for(problem, rank)
        self._noise_std = problem.noise_std()
        self.functionals = np.zeros((len(problem.std), self.plan.rank))  # C reads them in place
        self._prepared_for: bytes | None = None
        self._first_draw = seed % 1_000_003 << 20

    def prepare(self, u: Array) -> None:
        """Choose the functionals for a run that starts with these inputs."""
        u = u[: len(self.problem.system.inputs)]
        if self._prepared_for != u.tobytes():
            self.functionals[:] = choose_functionals(self.problem, self.plan.rank, u)
            self._prepared_for = u.tobytes()

    def initial(self, u: Array, t: float) -> ReducedBelief:
        self.prepare(u)
        x = self.problem.start(u, t)
        return self._with_prior(self._certain(x), np.ones(len(x), dtype=bool))[0]

    def adopt(self, belief: gaussian.Gaussian, u: Array) -> ReducedBelief:
        """The state that stands for a dense filter's belief."""
        self.prepare(u)
        everywhere, link = np.arange(len(belief.x)), np.eye(self.plan.rank)
        return self._with_columns(self._certain(belief.x), everywhere, belief.root, link)[0]

    def predict(
        self, state: ReducedBelief, u: Array, t: float, dt: float
    ) -> tuple[ReducedBelief, Array]:
        """The state at `t + dt`, and the covariance of the old S's factors with the new S's."""
        problem, system, rank = self.problem, self.problem.system, self.plan.rank
        extra = system.disturbance(u) if isinstance(system, AugmentedSystem) else Disturbance()
        drift = problem.drift * log_scale.growth(problem, problem.positive, state.x)
        if extra.drifting is not None:
            drift, state = drift * extra.drifting, state._replace(period=0.0)
        x, root = self._stepped(state, u, t, dt)
        covariance = mapped(state.covariance, root, rank)
        state, link = state._replace(x=problem.clip(x), covariance=covariance), np.eye(rank)
        if dt > 0 and drift.any():
            if not self.plan.noise_serves(state.period, state.uses, dt):
                state = self._with_new_noise(state, drift, u, t, dt)
            state, link = self._plus(state, self._noise_over(state, drift, dt))
            period = state.period if extra.drifting is None else 0.0
            state = state._replace(period=period, uses=state.uses + 1)
        if extra.std is not None:
            state, link = self._plus(state, self._independent(state, extra.std))
        if extra.restarted is not None:
            state, link = self._with_prior(state, extra.restarted)
        return state, link

    def correct(
        self, state: ReducedBelief, u: Array, t: float, y: Array
    ) -> tuple[ReducedBelief, Correction, Array, Array]:
        """Also the vector and the matrix by which the old root gives the move and the new root."""
        system, rank, root = self.problem.system, self.plan.rank, state.covariance.root
        predicted = system.output(state.x, u, t)[: len(y)]
        seen = system.output_tangent(state.x, u, t, root)[: len(y)]
        own = self._correctable(root)
        others, shift = np.eye(len(own)) - own, np.zeros(len(own))
        log_likelihood, shares = 0.0, []
        for i in np.flatnonzero(~np.isnan(y)):
            p, q, noise = seen[i] @ own, seen[i] @ others, self._noise_std[i] ** 2
            residual, dropped = y[i] - predicted[i] - seen[i] @ shift, q[rank:] @ q[rank:]
            variance = p @ p + noise + dropped
            gain = own @ p / variance
            # Along p, Joseph's form leaves this share of the deviation.
            left = math.sqrt((noise + dropped) ** 2 + p @ p * noise) / variance
            own -= np.outer(gain * (1 + dropped / variance) / (1 + left), p)
            others -= np.outer(gain, q)
            shift += gain * residual
            variance += q[:rank] @ q[:rank]
            log_likelihood -= 0.5 * (residual**2 / variance + math.log(2 * math.pi * variance))
            shares.append(dropped / variance)
        expected = seen @ seen.T + np.diag(self._noise_std**2)
        correction = Correction(predicted, y - predicted, expected, float(log_likelihood))
        if not shares:
            return state, correction, shift, own + others
        covariance = mapped(state.covariance, root @ (own + others), rank)
        x, covariance = self.settle(state.x, state.x + root @ shift, covariance)
        state = state._replace(x=x, covariance=covariance, dropped_share=max(shares))
        return state, correction, shift, own + others

    def settle(self, before: Array, x: Array, covariance: LowRank) -> tuple[Array, LowRank]:
        """As `gaussian.settle`. The remainder takes its share of the move to a bound."""
        problem, (root, remainder) = self.problem, covariance
        lower, upper = log_scale.bounds_about(problem, before)
        if ((x < lower) | (x > upper)).any():
            x, free = x.copy(), root @ self._correctable(root)
            floor = RESOLVED_SHARE**2 * squares(root)
            for _ in range(self.plan.rank):
                gap, variance = np.clip(x, lower, upper) - x, squares(free) + remainder
                badness = np.divide(gap**2, variance, out=np.zeros_like(x), where=variance > floor)
                if not badness[worst := int(np.argmax(badness))] > 0:
                    break
                gain, free, _ = gaussian.condition(free, free[worst], math.sqrt(remainder[worst]))
                gain[worst] = 1.0
                x += gain * gap[worst]
        x = problem.clip(log_scale.from_logarithms(problem, before, np.clip(x, lower, upper)))
        growth = log_scale.growth(problem, before, x)
        return x, LowRank(growth[:, None] * root, growth**2 * remainder)

    def summarize(self, x: Array, covariance: LowRank, u: Array, t: float) -> Array:
        """The reported variables and their standard deviations."""
        system, rank, measured = self.problem.system, self.plan.rank, len(self._noise_std)
        values, root, remainder = x, covariance.root[:, :rank], covariance.remainder
        if len(system.outputs) > measured:
            seen = system.output_tangent(x, u, t, covariance.root)[measured:]
            values = np.append(x, system.output(x, u, t)[measured:])
            root = np.vstack((root, seen[:, :rank]))
            remainder = np.append(remainder, squares(seen[:, rank:]))
        return np.append(values, np.sqrt(squares(root) + self.plan.margin * remainder))

    def _stepped(self, state: ReducedBelief, u: Array, t: float, dt: float) -> tuple[Array, Array]:
        """The estimate and the root after a step without noise."""
        return self.problem.system.tangent(state.x, u, t, dt, state.covariance.root, keep=True)

    def _certain(self, x: Array) -> ReducedBelief:
        none = LowRank(np.zeros((len(x), self.plan.columns)), np.zeros(len(x)))
        return ReducedBelief(x, none, none, self.functionals.copy(), 0.0, 0, self._first_draw, 0.0)

    def _correctable(self, root: Array) -> Array:
        """The projection on the factors that samples correct: S's, less the considered ones."""
        own = np.diag(np.arange(self.plan.columns) < self.plan.rank).astype(float)
        for i in self.problem.considered:
            if (size := np.linalg.norm(row := root[i] @ own)) > RESOLVED_SHARE * np.linalg.norm(
                root[i]
            ):
                own -= np.outer(row / size, row / size)
        return own

    def _independent(self, state: ReducedBelief, std: Array) -> LowRank:
        return independent(std, state.functionals, self.plan.probes, 2 * state.draws)

    def _plus(self, state: ReducedBelief, more: LowRank) -> tuple[ReducedBelief, Array]:
        total, kept = added(state.covariance, more, state.functionals, 2 * state.draws + 1)
        return state._replace(covariance=total, draws=state.draws + 1), kept[: self.plan.rank]

    def _with_prior(
        self, state: ReducedBelief, entries: NDArray[np.bool_]
    ) -> tuple[ReducedBelief, Array]:
        """Add the priors' covariance of some entries."""
        std, (places, root) = self.problem.std * entries, self.problem.correlated
        alone = std.copy()
        alone[places] = 0.0
        state, link = self._plus(state, self._independent(state, alone))
        return self._with_columns(state, places, std[places, None] * root, link)

    def _with_columns(
        self, state: ReducedBelief, places: NDArray[np.intp], root: Array, link: Array
    ) -> tuple[ReducedBelief, Array]:
        """Add the covariance of the entries at `places`, from a root with any number of columns."""
        for first in range(0, root.shape[1], self.plan.rank):
            columns, part = np.zeros_like(state.noise.root), root[:, first : first + self.plan.rank]
            columns[places, : part.shape[1]] = part
            state, kept = self._plus(state, LowRank(columns, np.zeros(len(columns))))
            link = link @ kept
        return state, link

    def _with_new_noise(
        self, state: ReducedBelief, drift: Array, u: Array, t: float, dt: float
    ) -> ReducedBelief:
        """∫ Φ Q Φᵀ over the noise's age, with the model linearised near the step's end."""
        rank, root = self.plan.rank, state.noise.root
        total = state._replace(covariance=LowRank(np.zeros_like(root), np.zeros(len(root))))
        aged, reached = self._independent(state, drift), 0.0
        for age, weight in zip(NOISE_AGES, NOISE_WEIGHTS, strict=True):
            span = self.plan.runnable(age * dt - reached)
            moved = self.problem.system.tangent(state.x, u, t, span, aged.root)[1]
            aged, reached = mapped(aged, moved, rank), reached + span
            part = LowRank(math.sqrt(weight * dt) * aged.root, weight * dt * aged.remainder)
            total = self._plus(total, part)[0]
        root, remainder = total.covariance
        least = FASTEST_NOISE * dt * drift**2 - squares(root[:, :rank])
        noise = LowRank(root, np.maximum(remainder, least))
        return total._replace(covariance=state.covariance, noise=noise, period=dt, uses=0)

    def _noise_over(self, state: ReducedBelief, drift: Array, dt: float) -> LowRank:
        """The noise for another length of step. What fades within a step does not grow with it."""
        (root, remainder), ratio = state.noise, dt / state.period
        variance, fresh = squares(root[:, : self.plan.rank]) + remainder, drift**2 * state.period
        lasting = np.divide(variance, fresh, out=np.ones_like(fresh), where=variance < fresh)
        factor = ratio / (lasting + (1 - lasting) * ratio)
        return LowRank(np.sqrt(factor)[:, None] * root, factor * remainder)
