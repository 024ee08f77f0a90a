"""Running an FMU by Model Exchange: SciPy's integrators, the FMU's derivatives and events."""

from bisect import bisect_right
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.instants import time_slack
from fmu_observers.fmi.capabilities import ModelExchangeCapabilities
from fmu_observers.fmi.engine import Engine
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Instance
from fmu_observers.fmi.python.discretise import Discretisation, Runaway, magnus
from fmu_observers.fmi.python.evaluation import StateFunction
from fmu_observers.fmi.python.events import fire_linearised, first_crossing
from fmu_observers.fmi.python.integrator import Integrator, IntegratorStep, Jacobian, StepSizeState
from fmu_observers.fmi.python.modes import Mode, ModelExchangeInstance
from fmu_observers.fmi.snapshots import SnapshotHistory
from fmu_observers.fmi.variables import VariableGroup, require_finite
from fmu_observers.models.system import Transition
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import MAX_EVENTS, MAX_EVENTS_AT_ONCE, STRETCH
from fmu_observers.runtime.sparsity import SPARSE_FROM, Pattern


class _Linearisation:
    """Φ and W for z / scale, gathered while a step is integrated."""

    def __init__(self, index_map: IndexMap, jacobian: Jacobian, noise: Array) -> None:
        scale, self._tolerance = index_map.scale, index_map.tolerance
        self._jacobian, self._ratios = jacobian, scale / scale[:, None]
        self._noise = noise / np.outer(scale, scale)
        self.total = Discretisation.none(len(scale))

    def follow(self, steps: list[IntegratorStep], t: float, end: float) -> None:
        starts = [step.start for step in steps]

        def jacobian(elapsed: float) -> Array:
            z = steps[bisect_right(starts, elapsed) - 1].at(elapsed)
            return self._jacobian(z, t + elapsed) * self._ratios

        if steps and end > starts[0]:
            stretch = magnus(jacobian, starts[0], end, self._noise, self._tolerance)
            self.total = self.total.then(stretch)

    def jump(self, matrix: Array) -> None:
        self.total = self.total.then(Discretisation(matrix * self._ratios, np.zeros_like(matrix)))


class ModelExchangeEngine(Engine):
    has_derivatives = True

    def __init__(
        self, instance: Instance, index_map: IndexMap, capabilities: ModelExchangeCapabilities
    ) -> None:
        super().__init__(instance, index_map)
        self.capabilities = capabilities
        self.exchange = exchange = ModelExchangeInstance(instance, index_map, capabilities)
        # Directional derivatives are checked along the states. Ours are exact for every variable.
        n, size = index_map.n, len(index_map.states)
        self._exact = exact = (size if self.built_here else n) if capabilities.directional else 0
        rows = instance.description.derivatives
        self._declared = instance.description.dependencies(rows) if capabilities.sparse else None
        pattern = self._over_z(self._declared)
        self.derivatives = StateFunction(exchange, rows, self._read_derivatives, pattern, exact)
        rows = index_map.computed_slots()
        self._computed = VariableGroup(instance, rows)
        needs = instance.description.dependencies(rows) if capabilities.sparse_outputs else None
        self.computed = StateFunction(
            exchange, rows, self._read_outputs, self._over_z(needs), exact * self.built_here
        )
        self._integrator = Integrator(self._rhs, self._step_jacobian, index_map, instance)
        self._modes: SnapshotHistory[Mode] = SnapshotHistory()
        self._step_size, self._has_kept = StepSizeState(), False

    def _over_z(self, pattern: Pattern | None) -> Pattern | None:
        """A pattern over the model's states, with a full column for each unknown in the FMU."""
        if pattern is None:
            return None
        count, driven = pattern.shape[0], self.index_map.driven
        rows, columns = np.tile(np.arange(count), len(driven)), np.repeat(driven, count)
        return pattern.joined((count, len(self.index_map.states)), rows, columns)

    @property
    def is_probed(self) -> bool:
        """Whether the pattern of `sparse_derivatives` is only what probing has seen."""
        return self._declared is None

    @cached_property
    def sparse_derivatives(self) -> StateFunction | None:
        """The derivatives of a large model, with the square Jacobian that implicit steps take."""
        n, size, links = self.index_map.n, len(self.index_map.states), self.index_map.links
        probed = self.capabilities.probed
        pattern = self._over_z(self._declared or (Pattern.of((n, n), *probed) if probed else None))
        if pattern is None or n < SPARSE_FROM:
            return None
        pattern, rows = pattern.joined((size, size), links, links + 1), self.derivatives.rows
        return StateFunction(
            self.exchange, rows, self._read_derivatives, pattern, self._exact, compressed=True
        )

    def sparsity(self) -> NDArray[np.bool_]:
        pattern, n = super().sparsity(), self.index_map.n
        if self._declared:
            pattern[:n, :n] = self._declared.dense()
        return pattern

    def _read_derivatives(self) -> Array:
        instance = self.instance
        self.index_map.counts["rhs"] += 1
        instance.check(instance.get_derivatives(), "computing the derivatives")
        require_finite(instance, instance.dx, instance.description.derivatives)
        return instance.dx.copy()

    def _read_outputs(self) -> Array:
        self.index_map.counts["outputs"] += 1
        self.exchange.refresh()
        return self._computed.read_finite()

    def _rhs(self, z: Array, t: float) -> Array:
        n = self.index_map.n
        return np.concatenate((self.derivatives(z, t), self.index_map.chain_rates(z)[n:]))

    def _jacobian(self, z: Array, t: float) -> Array:
        n = self.index_map.n
        self.index_map.counts["jacobians"] += 1
        return np.concatenate((self.derivatives.jacobian(z, t), self.index_map.chain[n:]))

    def _step_jacobian(self, z: Array, t: float) -> Any:
        if self.sparse_derivatives is None:
            return self._jacobian(z, t)
        index_map, matrix = self.index_map, self.sparse_derivatives.jacobian(z, t)
        index_map.counts["jacobians"] += 1
        chain = Pattern(matrix.shape, index_map.links, index_map.links + 1)
        return matrix + chain.matrix(np.full(len(chain.rows), 1 / index_map.time_factor))

    def start(self, u: Array, t: float) -> Array:
        mode = self.exchange.begin(t, self.index_map.start_w(u))
        self._modes.keep(t, mode)
        self._step_size, self._has_kept = StepSizeState(), False
        return self.index_map.start_z(mode.origin.x)

    def _enter(self, z: Array, u: Array, t: float) -> bool:
        """Take the mode that was kept for `t`. True if this point calls for an event."""
        exchange = self.exchange
        mode = exchange.mode
        if exchange.eventful or mode is None:
            kept = self._modes.before(t)
            mode = kept if kept and kept.next_time >= t - time_slack(t) else None
        if mode is None:
            mode = exchange.begin(t, self.index_map.w(z, u))
            self._modes.keep(t, mode)
        exchange.select(mode, u)
        if not exchange.eventful:
            return False
        switches = exchange.switches
        if mode.next_time <= t + time_slack(t) or (u[switches] != mode.latest.w[switches]).any():
            return True
        if self.instance.g.size and (exchange.indicators(z, t) > 0).tobytes() != mode.signs:
            return True
        exchange.anchor = (t, z[: self.index_map.n])
        return False

    def _settle(self, z: Array, u: Array, t: float) -> None:
        if self._enter(z, u, t):
            self.exchange.fire(z, t)

    def flow(self, z: Array, u: Array, t: float, dt: float, *, keep: bool = False) -> Array:
        return self._advance(z, u, t, dt, keep, None)

    def transition(
        self, z: Array, u: Array, t: float, dt: float, noise: Array, *, keep: bool = False
    ) -> Transition:
        linear = _Linearisation(self.index_map, self._jacobian, noise)
        try:
            z = self._advance(z, u, t, dt, keep, linear)
        except Runaway:
            raise self.instance.failure(messages.RUNAWAY) from None
        return Transition(z, *linear.total.unscaled(self.index_map.scale))

    def _advance(
        self, z: Array, u: Array, t: float, dt: float, keep: bool, linear: _Linearisation | None
    ) -> Array:
        exchange, state, end = self.exchange, replace(self._step_size), t + dt
        if self._enter(z, u, t):
            z = self._fire(z, t, linear, moves=False)
        left, crowded = dt, 0
        for _ in range(MAX_EVENTS):
            assert exchange.mode is not None
            due = exchange.mode.next_time
            timed = due <= end + time_slack(end)
            span = max(due - t, 0.0) if timed else left
            z, elapsed, cause = self._smooth(z, t, span, state, linear)
            if not cause and not timed:
                break
            t = t + elapsed if cause else due
            z = self._fire(z, t, linear, moves=cause == "state")
            left = end - t
            if left <= time_slack(end):
                break
            if cause == "state":  # the next crossing may come sooner still, as a ball's does
                state.size = min(state.size, max(elapsed / 4, time_slack(t), 1e-15 * dt))
            crowded = crowded + 1 if elapsed < 1e-8 * dt + time_slack(t) else 0
            if crowded > MAX_EVENTS_AT_ONCE + 2 * self.instance.g.size:
                raise self.instance.failure(messages.ENDLESS_SWITCHING)
        else:
            raise self.instance.failure(messages.TOO_MANY_EVENTS)
        if keep and exchange.eventful and exchange.mode:
            self._modes.keep(end, exchange.mode)
        # Once steps are kept, trials leave no trace, so their order cannot change a result.
        if keep or not self._has_kept:
            self._step_size, self._has_kept = state, keep
        return z

    def _fire(self, z: Array, t: float, linear: _Linearisation | None, *, moves: bool) -> Array:
        if linear is None:
            return self.exchange.fire(z, t)
        z, matrix = fire_linearised(self.exchange, self._rhs, z, t, moves)
        linear.jump(matrix)
        return z

    def _smooth(
        self, z: Array, t: float, span: float, state: StepSizeState, linear: _Linearisation | None
    ) -> tuple[Array, float, str]:
        """Integrate to the first state or step event: z, the time elapsed, and the cause."""
        instance, inside_bounds = self.instance, self.index_map.inside_bounds
        steps: list[IntegratorStep] = []
        elapsed, cause = span, ""
        for step in self._integrator.steps(z, t, span, state):
            if len(steps) == STRETCH:
                if linear:
                    linear.follow(steps, t, step.start)
                steps = []
            steps.append(step)
            crossing = first_crossing(self.exchange, step, t) if instance.g.size else None
            elapsed, cause = (step.end, "") if crossing is None else (crossing, "state")
            z = step.at(elapsed)
            told = instance.interface.needs_completed_step
            if told and inside_bounds(self._complete, z, t + elapsed):
                cause = cause or "step"
            if cause:
                break
        if linear:
            linear.follow(steps, t, elapsed)
        return z, elapsed, cause

    def _complete(self, z: Array, t: float) -> bool:
        self.exchange.place(z, t)
        return self.instance.complete_step()

    def derivative(self, z: Array, u: Array, t: float) -> Array:
        self._settle(z, u, t)
        return self._rhs(z, t)

    def jacobian(self, z: Array, u: Array, t: float) -> Array:
        self._settle(z, u, t)
        return self._jacobian(z, t)

    def output(self, z: Array, u: Array, t: float) -> Array:
        self._settle(z, u, t)
        return self.computed(z, t)

    def output_jacobian(self, z: Array, u: Array, t: float) -> Array:
        self._settle(z, u, t)
        return self.computed.jacobian(z, t)
