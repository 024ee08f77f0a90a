"""Named variables of a system, read at one point or at many."""

from collections.abc import Sequence

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.models.system import System


class Readout:
    """States are picked from z. The model is called only if some variable is computed."""

    def __init__(self, system: System, names: Sequence[str]) -> None:
        self._system, self.names = system, [name for name in names if name != "time"]
        size = len(system.states)
        # Rows of (z, y). A reported row wins over a measured one, which holds the sensor's bias.
        rows = {variable.name: size + i for i, variable in enumerate(system.outputs)}
        rows |= {variable.name: i for i, variable in enumerate(system.states)}
        self._rows = np.array([rows[name] for name in self.names], dtype=int)
        self._computed = bool((self._rows >= size).any())
        self._identity = np.eye(size)

    def at(self, z: Array, u: Array, t: float) -> Array:
        every = np.concatenate((z, self._system.output(z, u, t))) if self._computed else z
        return every[self._rows]

    def jacobian(self, z: Array, u: Array, t: float) -> Array:
        if not self._computed:
            return self._identity[self._rows]
        return np.vstack((self._identity, self._system.output_jacobian(z, u, t)))[self._rows]

    def along(self, points: Array, inputs: Array, times: Array) -> Array:
        """The values by stage, point and name. Each stage has its inputs, and a time or several."""
        if self._computed:
            output, each = self._system.output, _each_point(times, points).tolist()
            outputs = [
                [output(z, u, t) for z, t in zip(stage, ts, strict=True)]
                for stage, u, ts in zip(points, inputs, each, strict=True)
            ]
            points = np.concatenate((points, outputs), axis=2)
        return points[..., self._rows]

    def columns(self, points: Array, inputs: Array, times: Array) -> dict[str, Array]:
        """The same with `time`, as a formula takes them: a row for each stage and point."""
        values = self.along(points, inputs, times)
        columns = {name: values[..., i].ravel() for i, name in enumerate(self.names)}
        return columns | {"time": _each_point(times, points).ravel()}


def _each_point(times: Array, points: Array) -> Array:
    return np.broadcast_to(times.reshape(len(points), -1), points.shape[:2])
