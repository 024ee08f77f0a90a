"""A step together with the integrals of some outputs over it, by Romberg's method.

Each piece of the step is cut into eight, and summed by the trapezoidal rule in one, two, four and
eight parts. These sums are states beside the model's, so the step's Φ and W reach them too, and
all three are extrapolated to parts of no length.
"""

from collections.abc import Callable

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.models.system import System, Transition
from fmu_observers.runtime.constants import MAX_AVERAGE_PIECES

PARTS = 8
STRIDES = np.array([8, 4, 2, 1])
EXTRAPOLATION = np.array([-1, 84, -1344, 4096]) / 2835
# What that differs by from the extrapolation without the coarsest sum.
ERROR = EXTRAPOLATION - np.array([0, 1, -20, 64]) / 45

# From a state and a time to the outputs, and to their Jacobian if that is asked for.
Integrand = Callable[[Array, float, bool], tuple[Array, Array]]


class Quadrature:
    """Steps of `system` under the inputs `u`. Without `noise`, there is no Φ and no W."""

    def __init__(
        self,
        system: System,
        integrand: Integrand,
        sizes: Array,
        u: Array,
        noise: Array | None,
        keep: bool,
    ) -> None:
        self._system, self._integrand, self._sizes = system, integrand, sizes
        self._u, self._noise, self._keep = u, noise, keep
        self._scale = np.array([state.scale for state in system.states])
        self._n = len(self._scale)

    def step(self, x: Array, t: float, dt: float, tolerance: float) -> Transition:
        """The state after `dt` and then the integrals, with the derivatives of both by `x`."""
        n, size = self._n, self._n + len(STRIDES) * len(self._sizes)
        wide = self._noise is not None  # else the matrices have no columns
        matrices = np.eye(size, n * wide), np.zeros((size, size * wide))
        sums = Transition(np.pad(x, (0, size - n)), *matrices)
        # In units of the shortest piece, so that the pieces add up exactly.
        done, length, unit = 0, MAX_AVERAGE_PIECES, dt / MAX_AVERAGE_PIECES
        while done < MAX_AVERAGE_PIECES:
            after, size_of = self._piece(sums, t + done * unit, length * unit)
            if length > 1 and (self._error(sums, after) > tolerance * size_of).any():
                length //= 2
                continue
            sums, done = after, done + length
            length *= 1 if done % (2 * length) else 2
        return self._extrapolated(sums)

    def _piece(self, sums: Transition, t: float, span: float) -> tuple[Transition, Array]:
        """The sums after a piece, and the size that each integral's error in it is judged by."""
        n, h, linearised = self._n, span / PARTS, self._noise is not None
        x, Φ, W = (part.copy() for part in sums)
        for part in range(PARTS + 1):
            if part and self._noise is not None:
                x[:n], matrix, added = self._system.transition(
                    x[:n], self._u, t + (part - 1) * h, h, self._noise, keep=self._keep
                )
                Φ[:n], W[:n] = matrix @ Φ[:n], matrix @ W[:n]
                W[:, :n] = W[:, :n] @ matrix.T
                W[:n, :n] += added
            elif part:
                x[:n] = self._system.flow(x[:n], self._u, t + (part - 1) * h, h, keep=self._keep)
            y, C = self._integrand(x[:n], t + part * h, linearised)
            weights = h * STRIDES * (part % STRIDES == 0) / (1 if part % PARTS else 2)
            x[n:] += np.kron(weights, y)
            if linearised:
                gains = np.kron(weights[:, None], C)
                Φ[n:] += gains @ Φ[:n]
                W[n:] += gains @ W[:n]
                W[:, n:] += W[:, :n] @ gains.T
        size = self._sizes + np.abs(y) + (np.abs(C) @ self._scale if linearised else 0.0)
        return Transition(x, Φ, W), span * size

    def _error(self, before: Transition, after: Transition) -> Array:
        n, shape = self._n, (len(STRIDES), len(self._sizes))
        values = ERROR @ (after.x - before.x)[n:].reshape(shape)
        if self._noise is None:
            return np.asarray(np.abs(values))
        slopes = np.tensordot(ERROR, (after.matrix - before.matrix)[n:].reshape(*shape, n), 1)
        return np.asarray(np.abs(values) + np.abs(slopes) @ self._scale)

    def _extrapolated(self, sums: Transition) -> Transition:
        n, count = self._n, len(self._sizes)
        if self._noise is None:
            integrals = EXTRAPOLATION @ sums.x[n:].reshape(len(STRIDES), count)
            return sums._replace(x=np.append(sums.x[:n], integrals))
        combine = np.zeros((n + count, len(sums.x)))
        combine[:n, :n], combine[n:, n:] = np.eye(n), np.kron(EXTRAPOLATION, np.eye(count))
        W = combine @ sums.covariance @ combine.T
        # A variance is extrapolated itself. That of the extrapolated sum would be far less exact.
        blocks = sums.covariance[n:, n:].reshape(len(STRIDES), count, len(STRIDES), count)
        W[n:, n:] = np.einsum("k,kikj->ij", EXTRAPOLATION, blocks)
        return Transition(combine @ sums.x, combine @ sums.matrix, W)
