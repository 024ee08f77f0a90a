"""Running an FMU by Model Exchange: our integrator, the FMU's derivatives and events."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.instants import time_slack
from fmu_observers.fmi.engine import Engine
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Failure, Instance
from fmu_observers.fmi.probes.capabilities import ModelExchangeCapabilities, WriteMode
from fmu_observers.fmi.python.discretise import Discretisation, Runaway, along
from fmu_observers.fmi.python.evaluation import Evaluation
from fmu_observers.fmi.python.events import fire_linearised, first_crossing
from fmu_observers.fmi.python.integrator import Integrator, IntegratorStep, StepSizeState
from fmu_observers.fmi.python.modes import Mode, ModelExchangeInstance
from fmu_observers.fmi.snapshots import SnapshotHistory

MAX_EVENTS = 1_000_000
MAX_EVENTS_AT_ONCE = 40
# The trajectory is linearised in stretches of this many steps, which bounds the memory.
STRETCH = 32


class _Linearisation:
    """Φ and W, gathered while a step is integrated."""

    def __init__(self, evaluation: Evaluation, index_map: IndexMap, noise: Array) -> None:
        self._jacobian, self._noise, self._tolerance = (
            evaluation.jacobian,
            noise,
            index_map.tolerance,
        )
        self._ratios = index_map.scale / index_map.scale[:, None]
        self._total: Discretisation | None = None

    def _add(self, spread: Discretisation) -> None:
        self._total = spread if self._total is None else self._total.then(spread)

    def follow(self, steps: list[IntegratorStep], t: float, end: float) -> None:
        starts = [step.start for step in steps]

        def jacobian(elapsed: float) -> Array:
            z = steps[bisect_right(starts, elapsed) - 1].at(elapsed)
            return self._jacobian(z, t + elapsed) * self._ratios

        if end > starts[0]:
            self._add(along(jacobian, starts[0], end, self._noise, self._tolerance))

    def jump(self, matrix: Array) -> None:
        self._add(Discretisation(matrix * self._ratios, np.zeros_like(matrix)))

    def result(self) -> Discretisation:
        return self._total or Discretisation.none(len(self._noise))


class ModelExchangeEngine(Engine):
    has_derivatives = True

    def __init__(
        self,
        instance: Instance,
        index_map: IndexMap,
        capabilities: ModelExchangeCapabilities,
        writes: Sequence[WriteMode],
        *,
        built_here: bool = False,
    ) -> None:
        self.index_map, self.capabilities, self.writes, self.instance = (
            index_map,
            capabilities,
            writes,
            instance,
        )
        self.built_here = built_here
        self.exchange = ModelExchangeInstance(instance, index_map, capabilities, writes)
        pattern = instance.description.dependencies() | (not capabilities.sparse)
        self.evaluation = Evaluation(
            self.exchange, pattern, directional=capabilities.directional, built_here=built_here
        )
        moving = index_map.chain.any(axis=1) | (np.arange(len(index_map.states)) < index_map.n)
        self._integrator = Integrator(
            self.evaluation.slope,
            self.evaluation.jacobian,
            index_map.scale,
            moving.astype(float),
            index_map.tolerance,
            self._stuck,
        )
        self._snapshots: SnapshotHistory[Mode] = SnapshotHistory()
        self._pace, self._paced = StepSizeState(), False

    def _stuck(self, cause: str, worst: int) -> RunError:
        return self.instance.failure(
            f"{cause}, because of {self.plan.states[worst].name}. Its solution may grow without "
            "bound or switch back and forth there"
        )

    def start(self, u: Array, t: float) -> Array:
        index_map = self.index_map
        mode = self.exchange.begin(
            t, index_map.w(index_map.with_unknowns(np.zeros(index_map.n)), u)
        )
        self._snapshots.keep(t, mode)
        self._pace, self._paced = StepSizeState(), False
        given = zip(index_map.state_slots, mode.origin.x, strict=True)
        return index_map.with_unknowns(
            np.array([index_map.starts.get(slot, x) for slot, x in given])
        )

    def _enter(self, z: Array, u: Array, t: float) -> bool:
        """Take the mode that was kept for `t`. True if this point calls for an event."""
        exchange = self.exchange
        mode = exchange.mode
        if exchange.eventful or mode is None:
            kept = self._snapshots.before(t)
            mode = kept[1] if kept and kept[1].next_time >= t - time_slack(t) else None
        if mode is None:
            mode = exchange.begin(t, self.index_map.w(z, u))
            self._snapshots.keep(t, mode)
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

    def flow(self, z: Array, u: Array, t: float, dt: float, keep: bool) -> Array:
        return self._advance(z, u, t, dt, keep, None)

    def transition(
        self, z: Array, u: Array, t: float, dt: float, noise: Array, keep: bool
    ) -> tuple[Array, Discretisation]:
        linearisation = _Linearisation(self.evaluation, self.index_map, noise)
        try:
            return self._advance(z, u, t, dt, keep, linearisation), linearisation.result()
        except Runaway:
            raise self.instance.failure(
                "its uncertainty changes too fast to follow, as when a state runs away. Check the "
                "start values, and give bounds"
            ) from None

    def _advance(
        self, z: Array, u: Array, t: float, dt: float, keep: bool, linear: _Linearisation | None
    ) -> Array:
        exchange, pace, end = self.exchange, replace(self._pace), t + dt
        if self._enter(z, u, t):
            z = self._fire(z, t, linear, moves=False)
        left, crowded = dt, 0
        for _ in range(MAX_EVENTS):
            assert exchange.mode is not None
            due = exchange.mode.next_time
            timed = due <= end + time_slack(end)
            span = max(due - t, 0.0) if timed else left
            z, elapsed, cause = self._smooth(z, t, span, pace, linear)
            if not cause and not timed:
                break
            t = t + elapsed if cause else due
            z = self._fire(z, t, linear, moves=cause == "state")
            left = end - t
            if left <= time_slack(end):
                break
            if cause == "state":  # the next crossing may come sooner still, as a ball's does
                pace.size = min(pace.size, max(elapsed / 4, time_slack(t), 1e-15 * dt))
            crowded = crowded + 1 if elapsed < 1e-8 * dt + time_slack(t) else 0
            if crowded > MAX_EVENTS_AT_ONCE + 2 * self.instance.g.size:
                raise self.instance.failure("it switches without end. Give the switch hysteresis")
        else:
            raise self.instance.failure(f"it has over {MAX_EVENTS:,} events in one step")
        if keep and exchange.eventful:
            assert exchange.mode is not None
            self._snapshots.keep(end, exchange.mode)
        # Once steps are kept, trials leave no trace, so their order cannot change a result.
        if keep or not self._paced:
            self._pace, self._paced = pace, keep
        return z

    def _fire(self, z: Array, t: float, linear: _Linearisation | None, *, moves: bool) -> Array:
        if linear is None:
            return self.exchange.fire(z, t)
        z, matrix = fire_linearised(self.exchange, self.evaluation.slope, z, t, moves)
        linear.jump(matrix)
        return z

    def _smooth(
        self, z: Array, t: float, span: float, pace: StepSizeState, linear: _Linearisation | None
    ) -> tuple[Array, float, str]:
        """Integrate to the first state or step event: z, the time elapsed, and the cause."""
        exchange, instance = self.exchange, self.instance
        steps: list[IntegratorStep] = []
        elapsed, cause = span, ""
        for step in self._accepted(z, t, span, pace):
            if linear is not None:
                if len(steps) == STRETCH:
                    linear.follow(steps, t, step.start)
                    steps = []
                steps.append(step)
            z, elapsed = step.after, step.start + step.size
            if instance.g.size and (crossing := first_crossing(exchange, step, t)) is not None:
                z, elapsed, cause = step.at(crossing), crossing, "state"
            if instance.interface.needs_completed_step and self._complete(z, t + elapsed):
                cause = cause or "step"
            if cause:
                break
        if linear is not None and steps:
            linear.follow(steps, t, elapsed)
        return z, elapsed, cause

    def _accepted(
        self, z: Array, t: float, span: float, pace: StepSizeState
    ) -> Iterable[IntegratorStep]:
        if not span:
            return ()
        if not z.size:  # a model without states still has events in time
            return (IntegratorStep(0.0, span, z, z, np.zeros((3, 0)), True),)
        return self._integrator.steps(z, t, span, pace)

    def _complete(self, z: Array, t: float) -> bool:
        try:
            self.exchange.place(z, t)
            return self.instance.complete_step()
        except Failure:
            self.exchange.place(np.clip(z, self.index_map.low, self.index_map.high), t)
            return self.instance.complete_step()

    def derivative(self, z: Array, u: Array, t: float) -> Array:
        self._settle(z, u, t)
        return self.evaluation.slope(z, t)

    def jacobian(self, z: Array, u: Array, t: float) -> Array:
        self._settle(z, u, t)
        return self.evaluation.jacobian(z, t)

    def output(self, z: Array, u: Array, t: float) -> Array:
        if self.evaluation.needs_model_for_outputs:
            self._settle(z, u, t)
        return self.evaluation.output(z, t)

    def output_jacobian(self, z: Array, u: Array, t: float) -> Array:
        if self.evaluation.needs_model_for_outputs:
            self._settle(z, u, t)
        return self.evaluation.output_jacobian(z, t)

    def sparsity(self) -> NDArray[np.bool_]:
        return self.evaluation.pattern.copy()
