"""Many runs of a Co-Simulation FMU from points close together, and the differences between them."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.cosim import CoSimulationInstance
from fmu_observers.fmi.instance import Failure
from fmu_observers.fmi.python.cosim_trajectories import Trajectories
from fmu_observers.fmi.threads import Team
from fmu_observers.runtime.sparsity import Indices


class Path(NamedTuple):
    """A trajectory that is wanted at some elapsed times; without any, a reading of the outputs.

    Attributes:
        thorough: whether differences are central.
        centre: the result from z by uncut steps, if it is known.
    """

    z: Array
    u: Array
    t: float
    marks: Sequence[float] = ()
    thorough: bool = False
    centre: Array | None = None


class Differences:
    def __init__(self, cosim: CoSimulationInstance, trajectories: Trajectories) -> None:
        index_map, capabilities = cosim.index_map, cosim.capabilities
        self._index_map, self._trajectories = index_map, trajectories
        self._central = max(capabilities.perturbation, 0.5 * trajectories.noise ** (1 / 3))
        self.team = Team(
            index_map,
            capabilities,
            lambda instance: Trajectories(CoSimulationInstance(instance, index_map, capabilities)),
        )

    def perturbation(self, thorough: bool) -> float:
        """The size of a difference, relative to the entries of z."""
        return self._central if thorough else min(self._central, 2 * math.sqrt(self._noise))

    @property
    def roughness(self) -> float:
        """The size below which an entry of Φ may be the solver's noise."""
        return 30 * self._noise / self._central

    @property
    def _noise(self) -> float:
        return max(self._trajectories.noise, self._trajectories.seen_noise)

    def runs(self, path: Path, points: Array, substep: float = math.inf, parts: int = 1) -> Array:
        """A row for the run from each point, which is NaN if the model refuses it."""
        width = len(path.marks) * len(path.z) or len(self._trajectories.outputs.slots)

        def work(member: Trajectories, share: Array) -> Array:
            rows = np.full((len(share), width), math.nan)
            for row, point in zip(rows, share, strict=True):
                try:
                    row[:] = member.run(point, path.u, path.t, path.marks, substep, parts).ravel()
                except Failure:
                    continue
            return rows

        return self.team.runs(self._trajectories, work, points)

    def respond(self, path: Path, scale: Array, sizes: Array, columns: Indices | None) -> Array:
        """A `Response` of reuse.py. Errors are measured in z / scale."""
        moves = sizes[None] if columns is None else np.zeros((len(columns), len(sizes)))
        if columns is not None:
            moves[np.arange(len(columns)), columns] = sizes[columns]
        cut, scales = partial(self._changes, path, moves), np.tile(scale, len(path.marks))

        def allowed(changes: Array) -> Array:
            largest = np.abs(np.hstack((moves / scale, changes / scales))).max(axis=1, initial=0.0)
            accuracy = self._trajectories.accuracy
            looser = max(10.0 if path.thorough else 100.0, self.roughness / accuracy)
            return looser * np.outer(largest, scales)

        try:
            if not path.marks:
                return cut(math.inf, 1)
            return self._trajectories.settled("matrix", cut, allowed, path.marks[-1])
        except Failure:
            if columns is not None:
                raise
            return np.full((1, 1), math.nan)

    def _changes(self, path: Path, moves: Array, substep: float, parts: int) -> Array:
        z, (low, high) = path.z, (self._index_map.low, self._index_map.high)

        def run(point: Array) -> Array:
            return self._trajectories.run(point, path.u, path.t, path.marks, substep, parts).ravel()

        def inside(points: Array) -> Array:
            return np.all(((points <= high) | (z > high)) & ((points >= low) | (z < low)), axis=-1)

        def one_side(wanted: float) -> Array:
            """By the other side where the bounds or the model refuse that one."""
            sides = np.where(inside(z + wanted * moves), wanted, -wanted)
            rows = self.runs(path, z + sides[:, None] * moves, substep, parts)
            for k in np.flatnonzero(np.isnan(rows).any(axis=1)):
                # If there is no other side, this run brings back the fault.
                sides[k] *= -1 if inside(z - sides[k] * moves[k]) else 1
                rows[k] = run(z + sides[k] * moves[k])
            return sides[:, None] * (rows - centre)

        is_uncut = substep == math.inf and parts == 1
        centre = path.centre if path.centre is not None and is_uncut else run(z)
        return (one_side(1.0) + one_side(-1.0)) / 2 if path.thorough else one_side(1.0)
