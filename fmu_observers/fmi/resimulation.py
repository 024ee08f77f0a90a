"""Estimating constants of an FMU whose state cannot be corrected, by simulating it again."""

from bisect import bisect_right

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.instants import time_slack
from fmu_observers.fmi.engine import Engine
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.python.differences import Colouring, central, inside_bounds
from fmu_observers.fmi.python.discretise import Discretisation
from fmu_observers.fmi.simulation import FmuSimulation

MAX_CHANGES = 5000
# Differences go through the FMU's solver over the whole past, so they are wide.
PERTURBATION = 3e-3


class ResimulationEngine(Engine):
    """z holds the unknowns alone; h simulates from the start under the inputs kept so far."""

    def __init__(self, index_map: IndexMap, run: FmuSimulation) -> None:
        """`run` takes w as its inputs."""
        self.index_map, self._run = index_map, run
        self._times: list[float] = []
        self._inputs: list[Array] = []
        self._trial: tuple[float, Array] | None = None

    def start(self, u: Array, t: float) -> Array:
        self._times, self._inputs, self._trial = [t], [u.copy()], None
        return self.index_map.with_unknowns(np.zeros(0))

    def flow(self, z: Array, u: Array, t: float, dt: float, keep: bool) -> Array:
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
        self, z: Array, u: Array, t: float, dt: float, noise: Array, keep: bool
    ) -> tuple[Array, Discretisation]:
        return self.flow(z, u, t, dt, keep), Discretisation(np.eye(len(z)), dt * noise)

    def derivative(self, z: Array, u: Array, t: float) -> Array:
        return np.zeros(len(z))

    def jacobian(self, z: Array, u: Array, t: float) -> Array:
        return np.zeros((len(z), len(z)))

    def _simulate(self, z: Array, u: Array, t: float) -> Array:
        if not self._times:
            self.start(u, t)
        times, inputs = self._past(t, self._trial)
        return self._run.replay([*times, t], [self.index_map.w(z, held) for held in (*inputs, u)])

    def output(self, z: Array, u: Array, t: float) -> Array:
        return inside_bounds(lambda point: self._simulate(point, u, t), z, self.index_map)

    def output_jacobian(self, z: Array, u: Array, t: float) -> Array:
        index_map = self.index_map
        steps = PERTURBATION * np.maximum(np.abs(z), 0.1 * index_map.scale)
        colouring = Colouring.dense(len(index_map.outputs), len(z), index_map.driven.tolist())
        return central(lambda point: self.output(point, u, t), z, steps, index_map, colouring)
