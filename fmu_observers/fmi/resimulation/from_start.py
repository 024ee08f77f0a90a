"""Estimating constants of an FMU that cannot save its state, by simulating it from the start."""

from bisect import bisect_right

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.instants import time_slack
from fmu_observers.fmi.engine import Engine
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Instance
from fmu_observers.models.differences import Colouring
from fmu_observers.models.runs import ReleasingRun
from fmu_observers.models.system import Transition

MAX_CHANGES = 5000
# Differences go through the FMU's solver over the whole past, so they are wide.
PERTURBATION = 3e-3


class ResimulationEngine(Engine):
    """z holds the unknowns alone; h simulates from the start under the inputs kept so far."""

    def __init__(self, instance: Instance, index_map: IndexMap, run: ReleasingRun) -> None:
        """`run` takes w as its inputs, and counts time as the model does."""
        super().__init__(instance, index_map)
        self._run, self._computed = run, index_map.selection()[1]
        self._times: list[float] = []
        self._inputs: list[Array] = []
        self._trial: tuple[float, Array] | None = None

    def start(self, u: Array, t: float) -> Array:
        self._times, self._inputs, self._trial = [t], [u.copy()], None
        return self.index_map.with_unknowns(np.zeros(0))

    def flow(self, z: Array, u: Array, t: float, dt: float, *, keep: bool = False) -> Array:
        self._trial = None if keep else (t, u.copy())
        if keep:
            self._times, self._inputs = self._past(t, (t, u.copy()))
        if len(self._times) > MAX_CHANGES:
            raise RunError(
                f"Re-simulation is limited to {MAX_CHANGES:,} changes of the inputs, since every "
                "sample replays them all. Use a shorter or coarser log, or export the model for "
                "Model Exchange."
            )
        return z.copy()

    def _past(
        self, t: float, latest: tuple[float, Array] | None
    ) -> tuple[list[float], list[Array]]:
        """The times at which the inputs changed up to `t`, and their values."""
        if latest is None or latest[0] > t + time_slack(t):
            count = bisect_right(self._times, t + time_slack(t))
            return self._times[:count], self._inputs[:count]
        count = bisect_right(self._times, latest[0] - time_slack(latest[0]) - 1e-300)
        times, inputs = self._times[:count], self._inputs[:count]
        if inputs and np.array_equal(inputs[-1], latest[1]):
            return times, inputs
        return [*times, latest[0]], [*inputs, latest[1]]

    def transition(
        self, z: Array, u: Array, t: float, dt: float, noise: Array, *, keep: bool = False
    ) -> Transition:
        return Transition(self.flow(z, u, t, dt, keep=keep), np.eye(len(z)), dt * noise)

    def derivative(self, z: Array, u: Array, t: float) -> Array:
        return np.zeros(len(z))

    def jacobian(self, z: Array, u: Array, t: float) -> Array:
        return np.zeros((len(z), len(z)))

    def _simulate(self, z: Array, u: Array, t: float) -> Array:
        if not self._times:
            self.start(u, t)
        times, inputs = self._past(t, self._trial)
        w = [self.index_map.w(z, held) for held in (*inputs, u)]
        run = self._run.start(w[0], times[0] if times else t)
        for held, end in zip(w, [*times[1:], t], strict=False):
            if end - run.time > time_slack(end):
                run.advance(held, end - run.time)
        return run.read(w[-1])[self._computed]

    def output(self, z: Array, u: Array, t: float) -> Array:
        return self.index_map.inside_bounds(self._simulate, z, u, t)

    def output_jacobian(self, z: Array, u: Array, t: float) -> Array:
        index_map = self.index_map
        steps = PERTURBATION * np.maximum(np.abs(z), 0.1 * index_map.scale)
        colouring = Colouring(len(z), index_map.in_fmu)
        return index_map.differences(lambda point: self.output(point, u, t), z, steps, colouring)
