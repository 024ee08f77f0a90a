"""Running an FMU by Co-Simulation: its own steps, and differences through them."""

from functools import partial

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.capabilities import CoSimulationCapabilities
from fmu_observers.fmi.cosim import CoSimulationInstance
from fmu_observers.fmi.engine import Engine
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Instance
from fmu_observers.fmi.python.cosim_differences import Differences, Path
from fmu_observers.fmi.python.cosim_trajectories import Trajectories
from fmu_observers.fmi.python.cosim_transition import Transitions
from fmu_observers.fmi.python.reuse import Reuse
from fmu_observers.models.system import Transition
from fmu_observers.runtime.constants import THOROUGH_BELOW


class CoSimulationEngine(Engine):
    """Kept steps are linearised quickly, unless the tolerance is tight, and trials thoroughly.

    Attributes:
        is_read: for each entry of z, whether the computed outputs may depend on it.
    """

    def __init__(
        self, instance: Instance, index_map: IndexMap, capabilities: CoSimulationCapabilities
    ) -> None:
        super().__init__(instance, index_map)
        self.capabilities = capabilities
        self.is_read = np.isin(np.arange(len(index_map.states)), index_map.in_fmu)
        self._cosim = CoSimulationInstance(instance, index_map, capabilities)
        self._trajectories = Trajectories(self._cosim)
        self._differences = Differences(self._cosim, self._trajectories)
        self._is_tight = index_map.tolerance < THOROUGH_BELOW
        self._rewind()

    def _rewind(self) -> None:
        """Forget what was learnt on the way, so that a run does not depend on those before it."""
        size, rows = len(self.is_read), len(self._trajectories.outputs.slots)
        self._trajectories.rewind()
        self._transitions = Transitions(self._cosim, self._trajectories, self._differences)
        self._read_columns = Reuse(rows, size, size, 10 * self.index_map.tolerance)
        self._reading: tuple[object, Array] | None = None

    def start(self, u: Array, t: float) -> Array:
        index_map, cosim = self.index_map, self._cosim
        self._rewind()
        cosim.begin_at_start_values(t, index_map.start_w(u))
        cosim.remember(t, keep=True)
        if index_map.starts and "after" in self.capabilities.start_phases:
            cosim.refresh()
        return index_map.start_z(cosim.states.read_finite())

    def _advance(self, z: Array, u: Array, t: float, dt: float, keep: bool) -> tuple[Array, Path]:
        (after,), z, is_uncut = self._trajectories.flow(z, u, t, [dt])
        if keep:
            self._reading = None
            self._cosim.remember(t + dt, keep=True)
        return after, Path(z, u, t, [dt], self._is_tight or not keep, after if is_uncut else None)

    def flow(self, z: Array, u: Array, t: float, dt: float, *, keep: bool = False) -> Array:
        return self._advance(z, u, t, dt, keep)[0]

    def flows(self, points: Array, u: Array, t: float, dt: float) -> Array:
        after = np.full_like(points, np.nan)
        after[0] = self.flow(points[0], u, t, dt)
        if self._trajectories.needs_no_cuts:
            after[1:] = self._differences.runs(Path(points[0], u, t, [dt]), points[1:])
        for k in np.flatnonzero(np.isnan(after).any(axis=1)):
            after[k] = self.flow(points[k], u, t, dt)
        return after

    def transition(
        self, z: Array, u: Array, t: float, dt: float, noise: Array, *, keep: bool = False
    ) -> Transition:
        after, path = self._advance(z, u, t, dt, keep)
        return Transition(after, *self._transitions.linearise(path, after, noise))

    def derivative(self, z: Array, u: Array, t: float) -> Array:
        shortest = min(self.capabilities.time_scale, self._transitions.shortest[True])
        h = self.capabilities.fixed_step or shortest / 8
        near, far = self._trajectories.flow(z, u, t, [h, 2 * h]).rows - z
        return (4 * near - far) / (2 * h)

    def jacobian(self, z: Array, u: Array, t: float) -> Array:
        return self.index_map.inside_bounds(self._transitions.jacobian, z, u, t)

    def _read(self, z: Array, u: Array, t: float) -> Array:
        """The reading is kept, since differences about the same point usually follow."""
        self._reading = (z.tobytes(), u.tobytes(), t), self._trajectories.run(z, u, t, ())
        return self._reading[1]

    def output(self, z: Array, u: Array, t: float) -> Array:
        return self.index_map.inside_bounds(self._read, z, u, t).copy()

    def output_jacobian(self, z: Array, u: Array, t: float) -> Array:
        return self.index_map.inside_bounds(self._output_jacobian, z, u, t)

    def _output_jacobian(self, z: Array, u: Array, t: float) -> Array:
        index_map, kept, steps = self.index_map, self._reading, self.index_map.steps(z)
        y = kept[1] if kept and kept[0] == (z.tobytes(), u.tobytes(), t) else self._read(z, u, t)
        if self.capabilities.refresh_step:
            share = self._differences.perturbation(self._is_tight)
            steps = np.maximum(steps, share * np.maximum(np.abs(z), index_map.scale))
        steps = self.is_read * np.minimum(steps, (index_map.high - index_map.low) / 4)
        path = Path(z, u, t, thorough=self._is_tight, centre=y)
        respond = partial(self._differences.respond, path, index_map.scale)
        return self._read_columns.jacobian(respond, z, y, steps, (index_map.low, index_map.high))
