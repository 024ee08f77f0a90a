"""A model's system with what sensors, inputs and events add to it."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.models.model import Layout
from fmu_observers.models.system import Symbolic, System, Transition
from fmu_observers.observers.augmented.averages import Quadrature
from fmu_observers.observers.augmented.plan import Augmentation, Conditions
from fmu_observers.observers.correlations import Correlated
from fmu_observers.runtime.constants import (
    MARK_GATHERING,
    MARK_READ,
    STAGE_EVENT,
    STAGE_IDLE,
    STAGE_RESTART,
    STAGE_RUNNING,
)


class BatchStart(NamedTuple):
    """The priors that a batch starts from; `x` is NaN where the model's own start counts."""

    x: Array
    std: Array
    correlated: Correlated
    lower: Array
    upper: Array


class Disturbance(NamedTuple):
    """How a step's noise differs from that of the drifts; None where it does not.

    Attributes:
        drifting: the entries whose drift acts.
        std: of what is added to each entry at once.
        restarted: the entries that get the covariance of their priors.
    """

    drifting: NDArray[np.bool_] | None = None
    std: Array | None = None
    restarted: NDArray[np.bool_] | None = None


class AugmentedSystem(System):
    """Its u is the inputs alone, or all the `Conditions` that a timeline has worked out.

    With the inputs alone it is the model as it stands: inputs are held and exact, and a sensor that
    averages reads the present value. Analyses and controllers see it so.

    Attributes:
        plain: the model's system with every input an input, for starts and equations.
        inner: the system that takes the steps, which the same one in C may replace.
    """

    batch_start: BatchStart

    def __init__(
        self, plan: Augmentation, plain: System, build: Callable[[Layout], System]
    ) -> None:
        self.plan, self.plain = plan, plain
        self.inner = build(plan.inner_layout) if len(plan.varied) else plain
        self.states, self.inputs = (*plain.states, *plan.added), plain.inputs
        self.outputs = plan.variables
        self.has_derivatives, self.tolerance = self.inner.has_derivatives, self.inner.tolerance
        self._first_average = plan.n + plan.n_noise

    @property
    def counts(self) -> dict[str, int]:
        return self.inner.counts

    @cached_property
    def symbolic(self) -> Symbolic | None:
        if (own := self.plain.symbolic) is None:
            return None
        import casadi as ca

        x = ca.vertcat(own.x, *(ca.SX.sym(state.name) for state in self.plan.added))
        f = ca.densify(ca.vertcat(own.f - own.x * self.plan.fading, ca.SX(len(self.plan.added), 1)))
        return Symbolic(own.t, x, own.u, f, self.plan.outputs.symbolic(own.h))

    def sparsity(self) -> NDArray[np.bool_]:
        pattern = self.plain.sparsity() | np.diag(self.plan.fading > 0)
        return np.pad(pattern, (0, len(self.plan.added)))

    def start(self, u: Array, t: float) -> Array:
        plan, u = self.plan, u[: len(self.inputs)]
        if len(plan.varied):
            with suppress(RunError):  # only to forget an earlier run: it lacks those inputs
                self.inner.start(u[plan.held], t)
        x = (self.plain if len(plan.varied) else self.inner).start(u, t)
        return np.pad(x, (0, len(plan.added)))

    def flow(self, x: Array, u: Array, t: float, dt: float, *, keep: bool = False) -> Array:
        if not self.plan.steers:
            return self.inner.flow(x, u[: len(self.inputs)], t, dt, keep=keep)
        return self._step(x, self._given(u), t, dt, None, keep).x

    def flows(self, points: Array, u: Array, t: float, dt: float) -> Array:
        if not self.plan.steers:
            return self.inner.flows(points, u[: len(self.inputs)], t, dt)
        return super().flows(points, u, t, dt)

    def transition(
        self, x: Array, u: Array, t: float, dt: float, noise: Array, *, keep: bool = False
    ) -> Transition:
        if not self.plan.steers:
            return self.inner.transition(x, u[: len(self.inputs)], t, dt, noise, keep=keep)
        return self._step(x, self._given(u), t, dt, noise, keep)

    def tangent(
        self,
        x: Array,
        u: Array,
        t: float,
        dt: float,
        directions: Array,
        starts: Array | None = None,
        *,
        keep: bool = False,
    ) -> tuple[Array, Array]:
        plan, n, given = self.plan, self.plan.n, self._given(u)
        if not plan.steers:
            return self.inner.tangent(x, given.inputs, t, dt, directions, starts, keep=keep)
        if not dt and given.stage[0] != STAGE_RUNNING:
            return self.flow(x, u, t, dt, keep=keep), self._after_event(directions.copy(), given)
        runs = dt and given.stage[0] == STAGE_RUNNING and MARK_GATHERING not in given.marks
        if starts is not None or not runs:
            return super().tangent(x, u, t, dt, directions, starts, keep=keep)
        z, held, by_noise = self._inside(x, given, t)
        inside = by_noise @ directions[n : self._first_average]
        inside[:n] = directions[:n]
        end, inside = self.inner.tangent(z, held, t, dt, inside, keep=keep)
        x, moved, left = x.copy(), directions.copy(), np.exp(-plan.fading * dt)
        x[:n], moved[:n] = left * end[:n], left[:, None] * inside[:n]
        x[self._first_average :], moved[self._first_average :] = 0.0, 0.0
        return x, moved

    def _after_event(self, directions: Array, given: Conditions) -> Array:
        plan = self.plan
        directions[self._first_average :] *= (given.marks == MARK_GATHERING)[:, None]
        if given.stage[0] == STAGE_RESTART:
            directions[np.flatnonzero(plan.restarted)] = 0.0
        for k in np.flatnonzero(given.renewals) if given.stage[0] == STAGE_EVENT else ():
            place = plan.n + plan.first_noise[k]
            last = place + int(plan.ramped[plan.noisy[k]])
            directions[place] = directions[last]
            directions[last] = 0.0
        return directions

    def disturbance(self, u: Array) -> Disturbance:
        """For a method that steps by `tangent`, and so gets no covariance from the step."""
        plan, given, size = self.plan, self._given(u), len(self.states)
        stage = given.stage[0] if plan.steers else STAGE_RUNNING
        if stage == STAGE_IDLE:
            return Disturbance(drifting=np.arange(size) >= plan.first_unknown)
        if stage == STAGE_RESTART:
            return Disturbance(restarted=np.pad(plan.restarted, (0, size - plan.n)))
        if stage == STAGE_EVENT and len(new := np.flatnonzero(given.renewals)):
            std, inputs = np.zeros(size), plan.noisy[new]
            std[plan.n + plan.first_noise[new] + plan.ramped[inputs]] = plan.input_stds[inputs]
            return Disturbance(std=std)
        return Disturbance()

    def derivative(self, x: Array, u: Array, t: float) -> Array:
        z, held, _ = self._inside(x, self._given(u), t)
        f = self.inner.derivative(z, held, t)[: self.plan.n] - self.plan.fading * x[: self.plan.n]
        return np.pad(f, (0, len(self.plan.added)))

    def jacobian(self, x: Array, u: Array, t: float) -> Array:
        z, held, by_noise = self._inside(x, self._given(u), t)
        rows = self._by_state(self.inner.jacobian(z, held, t)[: self.plan.n], by_noise)
        rows[:, : self.plan.n] -= np.diag(self.plan.fading)
        return np.pad(rows, ((0, len(self.plan.added)), (0, 0)))

    def output(self, x: Array, u: Array, t: float) -> Array:
        given = self._given(u)
        z, held, _ = self._inside(x, given, t)
        y = self.plan.outputs.values(self.inner.output(z, held, t), t)
        sensors, averages = self._read(given)
        y[sensors] = x[averages]
        return self._weighted(y, given)

    def output_jacobian(self, x: Array, u: Array, t: float) -> Array:
        given = self._given(u)
        z, held, by_noise = self._inside(x, given, t)
        C = self._by_state(self._output_jacobian(z, held, t), by_noise)
        sensors, averages = self._read(given)
        C[sensors] = 0.0
        C[sensors, averages] = 1.0
        return self._weighted(C, given)

    def _given(self, u: Array) -> Conditions:
        return self.plan.conditions(self.plan.widened(u))

    def _output_jacobian(self, z: Array, held: Array, t: float) -> Array:
        outputs = self.plan.outputs
        y = self.inner.output(z, held, t) if len(outputs.computed) else None
        return outputs.jacobian(y, self.inner.output_jacobian(z, held, t), t)

    def _read(self, given: Conditions) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The sensors whose sample is an average, and the states that hold these."""
        read = np.flatnonzero(given.marks == MARK_READ)
        return self.plan.averaged[self.plan.gatherers[read]], self._first_average + read

    def _weighted(self, rows: Array, given: Conditions) -> Array:
        if given.weights.any():
            m = len(self.plan.periods)
            rows[:m] = given.weights.reshape(m, m) @ rows[:m]
        return rows

    def _inside(self, x: Array, given: Conditions, t: float) -> tuple[Array, Array, Array]:
        """The inner system's state and inputs, and that state's derivative by the noise."""
        plan, elapsed = self.plan, t - given.origin[0]
        z = np.zeros(len(self.inner.states))
        by_noise = np.zeros((len(z), plan.n_noise))
        z[: plan.n] = x[: plan.n]
        z[plan.places] = (given.inputs + given.slopes * elapsed)[plan.varied]
        ramped = plan.ramped[plan.varied]
        z[plan.places[ramped] + 1] = given.slopes[plan.varied[ramped]]
        for i, first in zip(plan.noisy, plan.first_noise, strict=True):
            place, own = plan.places[plan.varied == i][0], slice(first, first + 1 + plan.ramped[i])
            by_noise[place, own] = given.shares[own] + given.share_rates[own] * elapsed
            if plan.ramped[i]:
                by_noise[place + 1, own] = given.share_rates[own]
        return z + by_noise @ x[plan.n : self._first_average], given.inputs[plan.held], by_noise

    def _by_state(self, rows: Array, by_noise: Array) -> Array:
        """Derivatives by the inner state, as derivatives by this one."""
        idle = np.zeros((len(rows), len(self.plan.gatherers)))
        return np.hstack((rows[:, : self.plan.n], rows @ by_noise, idle))

    def _step(
        self, x: Array, given: Conditions, t: float, dt: float, noise: Array | None, keep: bool
    ) -> Transition:
        """Without `noise`, only the new state counts, and the matrices are empty."""
        stage, size = given.stage[0], len(x)
        lasting = np.ones(size)
        if dt or stage != STAGE_RUNNING:
            lasting[self._first_average :] = given.marks == MARK_GATHERING
        size *= noise is not None
        step = Transition(lasting * x, np.diag(lasting[:size]), np.zeros((size, size)))
        if stage == STAGE_EVENT:
            self._jump(step, given)
        elif stage == STAGE_RESTART:
            self._restart(step, given, t)
        elif stage == STAGE_IDLE:
            self._idle(step, dt, noise)
        elif dt:
            self._run(step, given, t, dt, noise, keep)
        if dt:
            self._fade(step, dt)
        return step

    def _fade(self, step: Transition, dt: float) -> None:
        """Coloured noise acts on no other state, so its random walk can be amended afterwards."""
        for i in np.flatnonzero(self.plan.fading):
            decay = self.plan.fading[i] * dt
            step.x[i] *= math.exp(-decay)
            if len(step.matrix):
                step.matrix[i, i] *= math.exp(-decay)
                step.covariance[i, i] *= -math.expm1(-2 * decay) / (2 * decay)

    def _run(
        self,
        step: Transition,
        given: Conditions,
        t: float,
        dt: float,
        noise: Array | None,
        keep: bool,
    ) -> None:
        plan, inner, n = self.plan, self.inner, self.plan.n
        z, held, by_noise = self._inside(step.x, given, t)
        noise = None if noise is None else np.pad(noise[:n, :n], (0, len(z) - n))
        gathering = np.flatnonzero(given.marks == MARK_GATHERING)

        def integrand(z: Array, t: float, linearised: bool) -> tuple[Array, Array]:
            y = plan.outputs.values(inner.output(z, held, t), t)[plan.averaged]
            return y, self._output_jacobian(z, held, t)[plan.averaged] if linearised else y

        if len(gathering):
            sizes = np.array([self.outputs[i].scale for i in plan.averaged])
            quadrature = Quadrature(inner, integrand, sizes, held, noise, keep)
            end, Φ, W = quadrature.step(z, t, dt, plan.average_tolerance)
        elif noise is None:
            end = inner.flow(z, held, t, dt, keep=keep)
        else:
            end, Φ, W = inner.transition(z, held, t, dt, noise, keep=keep)
        # The rows of this state that the step gives, those that give them, and by which factors.
        ours = np.concatenate((np.arange(n), self._first_average + gathering))
        theirs = np.concatenate((np.arange(n), len(z) + plan.gatherers[gathering]))
        factors = np.append(np.ones(n), 1 / plan.periods[plan.averaged[plan.gatherers[gathering]]])
        step.x[:n], step.matrix[:n] = 0.0, 0.0
        step.x[ours] += factors * end[theirs]
        if noise is not None:
            step.matrix[ours] += factors[:, None] * self._by_state(Φ[theirs], by_noise)
            block = W[np.ix_(theirs, theirs)] * np.outer(factors, factors)
            step.covariance[np.ix_(ours, ours)] = block

    def _jump(self, step: Transition, given: Conditions) -> None:
        """Add the doses, and draw the noise of new samples of the inputs."""
        plan, (x, Φ, W) = self.plan, step
        x[plan.dosed] += given.doses
        for k in np.flatnonzero(given.renewals):
            i, place = plan.noisy[k], plan.n + plan.first_noise[k]
            last = place + int(plan.ramped[i])
            x[place] = x[last]
            x[last] = 0.0
            if len(Φ):
                Φ[place] = Φ[last]
                Φ[last], W[last, last] = 0.0, plan.input_stds[i] ** 2

    def _restart(self, step: Transition, given: Conditions, t: float) -> None:
        start, again = self.batch_start, np.flatnonzero(self.plan.restarted)
        x = np.where(np.isnan(start.x), self.start(given.inputs, t), start.x)
        step.x[again] = np.clip(x, start.lower, start.upper)[again]
        if len(step.matrix):
            root = start.correlated.scaled(start.std)[again]
            step.matrix[again], step.covariance[np.ix_(again, again)] = 0.0, root @ root.T

    def _idle(self, step: Transition, dt: float, noise: Array | None) -> None:
        """Between batches the model is not run, and the unknowns drift by the exact solution."""
        plan, x = self.plan, step.x.copy()
        # Each unknown or derivative i, with the one k that is its derivative of some order.
        terms = []
        for i in range(plan.first_unknown, plan.n):
            for k in range(i, i + 1 + int(np.argmin(plan.linked[i:]))):
                gain = dt ** (k - i) / math.factorial(k - i)
                step.x[i] += gain * x[k] if k > i else 0.0
                if noise is not None:
                    step.matrix[i, k] = gain
                    terms.append((i, k))
        for i, k in terms:
            for j, other in terms:
                assert noise is not None
                gain = step.matrix[i, k] * step.matrix[j, other]
                step.covariance[i, j] += gain * noise[k, other] * dt / (k - i + other - j + 1)
