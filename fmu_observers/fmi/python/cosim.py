"""Running an FMU by Co-Simulation: its own steps, and differences through them.

The FMU shows no A, so W comes from Φ alone. Each perturbed run is read at h, 2h, 4h, ... up to
the sample period. Over h, which is short against the fastest mode, A = log Φ / h; from there
W(2h) = W(h) + Φ(h) W(h) Φ(h)ᵀ. That is exact while A is constant, and the period is split
where Φ shows that it is not.
"""

import math

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.capabilities import CoSimulationCapabilities
from fmu_observers.fmi.cosim import CoSimulationInstance
from fmu_observers.fmi.engine import Engine
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Instance
from fmu_observers.fmi.python.cosim_trajectories import Trajectories
from fmu_observers.fmi.python.discretise import Discretisation, van_loan
from fmu_observers.fmi.variables import VariableGroup
from fmu_observers.models.differences import Colouring
from fmu_observers.models.system import Transition
from fmu_observers.runtime.constants import MAX_RUNGS, MAX_SPLITS


class CoSimulationEngine(Engine):
    def __init__(
        self, instance: Instance, index_map: IndexMap, capabilities: CoSimulationCapabilities
    ) -> None:
        super().__init__(instance, index_map)
        self.capabilities = capabilities
        self._cosim = CoSimulationInstance(instance, index_map, capabilities)
        self._trajectories = Trajectories(self._cosim)
        self._outputs = VariableGroup(instance, index_map.computed_slots())
        noise = self._trajectories.noise
        self._perturbation = max(capabilities.perturbation, 0.5 * noise ** (1 / 3))
        self._roughness = 30 * noise / self._perturbation
        self._shortest = 8 * capabilities.time_scale

    def start(self, u: Array, t: float) -> Array:
        index_map, cosim = self.index_map, self._cosim
        cosim.begin_at_start_values(t, index_map.start_w(u))
        cosim.remember(t, keep=True)
        if index_map.starts and "after" in self.capabilities.start_phases:
            cosim.refresh()
        return index_map.start_z(cosim.states.read_finite())

    def flow(self, z: Array, u: Array, t: float, dt: float, *, keep: bool = False) -> Array:
        (after,) = self._trajectories.flow(z, u, t, [dt])
        if keep:
            self._cosim.remember(t + dt, keep=True)
        return after

    def transition(
        self, z: Array, u: Array, t: float, dt: float, noise: Array, *, keep: bool = False
    ) -> Transition:
        total, point, time = Discretisation.none(len(z)), z, t
        # Coordinates in which a perturbation of each entry of z shows within this step.
        scale = self.index_map.scale_over(dt)
        noise = noise / np.outer(scale, scale)
        limit = max(30 * math.sqrt(self.index_map.tolerance), self._roughness)
        pieces = [0]
        while pieces:
            depth = pieces.pop()
            length = dt / 2**depth
            piece, unsteadiness = self._discretise(point, u, time, length, scale, noise)
            if unsteadiness > limit and depth < MAX_SPLITS:
                pieces += [depth + 1] * 2
                continue
            total = total.then(piece)
            if pieces:
                point, time = self.flow(point, u, time, length, keep=False), time + length
                self._cosim.remember(time, keep=False)
        return Transition(self.flow(z, u, t, dt, keep=keep), *total.unscaled(scale))

    def _discretise(
        self, z: Array, u: Array, t: float, dt: float, scale: Array, Q: Array
    ) -> tuple[Discretisation, float]:
        """Φ and W, and how far Φ is from that of a constant A."""
        h, count, matrices = self._ladder(z, u, t, dt, scale)
        exponent = _logarithm(matrices[0])
        if exponent is None:  # modes faster than the shortest step that the FMU takes
            W = h * (matrices[0] @ Q @ matrices[0].T + Q) / 2
        else:
            W = van_loan(exponent, h * Q).covariance
        total = Discretisation.none(len(z))
        for rung, Φ in enumerate(matrices[: count.bit_length()]):
            if count >> rung & 1:
                total = total.then(Discretisation(Φ, W))
            W = Φ @ W @ Φ.T + W
        Φ, unsteadiness = matrices[-1], 0.0
        if not self.capabilities.fixed_step:
            error = np.abs(Φ - matrices[-2] @ matrices[-2])
            unsteadiness = float((error / np.abs(Φ).max(axis=0, initial=1.0)).max(initial=0.0))
        return Discretisation(Φ, total.covariance), unsteadiness

    def _ladder(
        self, z: Array, u: Array, t: float, dt: float, scale: Array
    ) -> tuple[float, int, Array]:
        """h, dt / h, and the scaled Φ at h, 2h, 4h, ... and at dt."""
        self.index_map.counts["jacobians"] += 1
        if self.capabilities.fixed_step:
            count = self._cosim.fixed_steps(dt)
            multiples = sorted({count, *(2**rung for rung in range(count.bit_length()))})
            h = dt / count
            return h, count, self._matrices(z, u, t, scale, [h * m for m in multiples])
        while True:
            rungs = max(1, math.ceil(math.log2(dt / self._shortest)))
            h = dt / 2**rungs
            matrices = self._matrices(z, u, t, scale, [h * 2**rung for rung in range(rungs + 1)])
            if _is_near_identity(matrices[0]) or rungs >= MAX_RUNGS or h < 1e4 * math.ulp(t + dt):
                return h, 2**rungs, matrices
            self._shortest = h / 8

    def _matrices(self, z: Array, u: Array, t: float, scale: Array, marks: list[float]) -> Array:
        index_map, size = self.index_map, len(z)
        steps = self._perturbation * np.maximum(np.abs(z), scale)

        def cut(substep: float, parts: int) -> Array:
            def path(point: Array) -> Array:
                return self._trajectories.run(point, u, t, marks, substep, parts).ravel()

            stacked = index_map.inside_bounds(lambda p: index_map.differences(path, p, steps), z)
            return stacked.reshape(-1, size, size) * (scale / scale[:, None])

        def sizes(matrices: Array) -> Array:
            looser = max(10.0, self._roughness / self._trajectories.accuracy)
            return looser * np.abs(matrices).max(axis=(0, 1), initial=1.0)

        return self._trajectories.settled("matrix", cut, sizes, marks[-1])

    def derivative(self, z: Array, u: Array, t: float) -> Array:
        h = self.capabilities.fixed_step or min(self.capabilities.time_scale, self._shortest) / 8
        near, far = self._trajectories.flow(z, u, t, [h, 2 * h]) - z
        return (4 * near - far) / (2 * h)

    def jacobian(self, z: Array, u: Array, t: float) -> Array:
        dt = self.capabilities.fixed_step or self._shortest / 4
        scale = self.index_map.scale_over(dt)
        h, _, matrices = self._ladder(z, u, t, dt, scale)
        exponent = _logarithm(matrices[0])
        if exponent is None:
            exponent = matrices[0] - np.eye(len(z))
        return exponent / h * (scale[:, None] / scale)

    def _read(self, z: Array, u: Array, t: float) -> Array:
        self.index_map.counts["outputs"] += 1
        self._cosim.place(z[: self.index_map.n], self.index_map.w(z, u), t)
        self._cosim.refresh()
        return self._outputs.read_finite()

    def output(self, z: Array, u: Array, t: float) -> Array:
        return self.index_map.inside_bounds(self._read, z, u, t)

    def output_jacobian(self, z: Array, u: Array, t: float) -> Array:
        index_map, steps = self.index_map, self.index_map.steps(z)
        if self.capabilities.refresh_step:
            steps = np.maximum(steps, self._perturbation * np.maximum(np.abs(z), index_map.scale))
        colouring = Colouring(len(z), index_map.in_fmu)

        def differences(point: Array) -> Array:
            return index_map.differences(lambda p: self._read(p, u, t), point, steps, colouring)

        return index_map.inside_bounds(differences, z)


def _is_near_identity(Φ: Array) -> bool:
    """Whether the powers of Φ − I shrink by about a half each, or faster."""
    power = np.linalg.matrix_power(Φ - np.eye(len(Φ)), 16)
    return bool(np.abs(power).max(initial=0.0) < 0.5**16)


def _logarithm(Φ: Array) -> Array | None:
    if not _is_near_identity(Φ):
        return None
    identity = np.eye(len(Φ))
    # log Φ = 2 artanh S, whose series converges fast.
    term = np.linalg.solve(Φ + identity, Φ - identity)
    total, square = 2 * term, term @ term
    for power in range(3, 23, 2):
        term = term @ square
        total += 2 / power * term
    return total
