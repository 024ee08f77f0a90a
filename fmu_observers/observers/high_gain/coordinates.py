"""Observability coordinates z, in blocks: a measurement, then what each differentiation reveals.

They are only ever needed through their Jacobian J = ∂z/∂x, so no inverse map is derived.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.models.ranks import INDEPENDENT, independent_orders
from fmu_observers.observers.high_gain.chains import Chain, find_chains
from fmu_observers.observers.structure import ROUGH, ModelStructure, OperatingPoint

# Where J is singular its inverse is damped, by this share of its least singular value at design.
DAMPING = 0.03
MAX_LIE_STATES = 30


class Coordinates(ABC):
    """A change of coordinates, with its blocks.

    Attributes:
        sensors, lengths: each block's measurement and size.
        nominal: a probed point at which the coordinates are sound.
    """

    sensors: list[int]
    lengths: list[int]
    nominal: OperatingPoint

    @property
    def blocks(self) -> list[slice]:
        ends = np.cumsum(self.lengths).tolist()
        return [slice(end - n, end) for end, n in zip(ends, self.lengths, strict=True)]

    @abstractmethod
    def maps(self, x: Array, u: Array, t: float) -> tuple[Array, Array]:
        """J, and its inverse: a change of z as a change of x."""

    @abstractmethod
    def linearised(self, point: OperatingPoint, t: float = 0.0) -> tuple[Array, Array]:
        """A and C in these coordinates."""


class Triangular(Coordinates):
    """z is the states themselves, in the order of their chains."""

    def __init__(self, structure: ModelStructure, chains: Sequence[Chain]) -> None:
        self.chains = list(chains)
        self.sensors = [chain.sensor for chain in chains]
        self.lengths = [len(chain.states) for chain in chains]
        self._selection = np.eye(len(structure.names))[
            [i for chain in chains for i in chain.states]
        ]
        sizes = np.abs([self.slopes(point) for point in structure.points])
        sound = (sizes > 1e-2 * np.median(sizes, axis=0)).all(axis=1)
        self.nominal = structure.points[int(sound.argmax())]

    def slopes(self, point: OperatingPoint) -> Array:
        """The coupling through which each entry of z shows."""
        return np.concatenate([chain.slopes(point) for chain in self.chains])

    def maps(self, x: Array, u: Array, t: float) -> tuple[Array, Array]:
        return self._selection, self._selection.T

    def linearised(self, point: OperatingPoint, t: float = 0.0) -> tuple[Array, Array]:
        return self._selection @ point.A @ self._selection.T, point.C @ self._selection.T


class Derivatives(Coordinates):
    """z is the measurements and their time derivatives.

    Attributes:
        rows: the (measurement, order) of each entry of z.
        lie: with equations, a CasADi function from (x, u, t) to J, over the gradients of the
            next derivatives. Otherwise None, and the rows of J are those of C, CA, CA², ...
        row_size, damping: how `inverse` scales and damps J.
    """

    def __init__(self, structure: ModelStructure) -> None:
        self._system, self._scale = structure.problem.system, structure.problem.scale
        self._outputs = len(structure.problem.sensors)
        self.lie: Any = None
        if structure.system.symbolic is not None and len(self._scale) <= MAX_LIE_STATES:
            with suppress(InputError):  # the derivatives have grown too large
                self._from_equations(structure)
        if self.lie is None:
            noise = 10 * INDEPENDENT if structure.system.has_derivatives else ROUGH
            gradients = [partial(self._scaled_row, point) for point in structure.points]
            self._choose(
                structure, [independent_orders(g, self._outputs, noise) for g in gradients]
            )
        J = self._gradients(self.nominal, 0.0)[0] * self._scale
        self.row_size = np.linalg.norm(J, axis=1)
        self.damping = DAMPING * np.linalg.svd(J / self.row_size[:, None], compute_uv=False)[-1]

    def _from_equations(self, structure: ModelStructure) -> None:
        from fmu_observers.models.lie import LieDerivatives

        assert structure.system.symbolic is not None
        lie = LieDerivatives(structure.system.symbolic, self._outputs)
        self._choose(structure, [lie.orders(p.x, p.u, 0.0, self._scale) for p in structure.points])
        self.lie = lie.jacobian([*self.rows, *((i, order + 1) for i, order in self.rows)])

    def _choose(self, structure: ModelStructure, orders: list[list[int]]) -> None:
        """Take the first point of greatest rank, and of the shortest blocks among those."""
        best = max(range(len(orders)), key=lambda k: (sum(orders[k]), -max(orders[k])))
        if not any(orders[best]):
            raise InputError(
                "Around the start, the measurements do not respond to the state. Give another "
                "`start`, or use the kind ekf."
            )
        self.nominal = structure.points[best]
        self.sensors = [i for i, n in enumerate(orders[best]) if n]
        self.lengths = [n for n in orders[best] if n]
        self.rows = [(i, order) for i, n in enumerate(orders[best]) for order in range(n)]

    def _scaled_row(self, point: OperatingPoint, output: int, order: int) -> Array:
        return _linear_row(point, output, order) * self._scale

    def _gradients(self, point: OperatingPoint, t: float) -> tuple[Array, Array]:
        """The gradients of z and of z'."""
        if self.lie is None:
            J = np.array([_linear_row(point, *row) for row in self.rows])
            return J, J @ point.A
        return self._lie_gradients(point.x, point.u, t)

    def _lie_gradients(self, x: Array, u: Array, t: float) -> tuple[Array, Array]:
        u = u[: len(self._system.inputs)]  # a timeline may hand on more
        both = np.nan_to_num(self.lie(x, u, t).full(), posinf=0.0, neginf=0.0)
        return both[: len(self.rows)], both[len(self.rows) :]

    def inverse(self, J: Array) -> Array:
        """The damped least-squares inverse."""
        scaled = J * self._scale / self.row_size[:, None]
        left, values, right = np.linalg.svd(scaled, full_matrices=False)
        inverse = right.T * (values / (values**2 + self.damping**2)) @ left.T
        return np.asarray(self._scale[:, None] * inverse / self.row_size)

    def maps(self, x: Array, u: Array, t: float) -> tuple[Array, Array]:
        if self.lie is None:
            A, C = self._system.jacobian(x, u, t), self._system.output_jacobian(x, u, t)
            J = self._gradients(OperatingPoint(x, u, A, C), t)[0]
        else:
            J = self._lie_gradients(x, u, t)[0]
        return J, self.inverse(J)

    def linearised(self, point: OperatingPoint, t: float = 0.0) -> tuple[Array, Array]:
        J, rates = self._gradients(point, t)
        inverse = self.inverse(J)
        A, C = np.eye(len(J), k=1), point.C @ inverse
        for sensor, block in zip(self.sensors, self.blocks, strict=True):
            A[block.stop - 1] = rates[block.stop - 1] @ inverse
            C[sensor] = np.eye(len(J))[block.start]
        return A, C


def find_coordinates(structure: ModelStructure) -> Coordinates:
    chains = find_chains(structure)
    return Triangular(structure, chains) if chains else Derivatives(structure)


def _linear_row(point: OperatingPoint, output: int, order: int) -> Array:
    row = point.C[output]
    for _ in range(order):
        row = row @ point.A
    return np.asarray(row)
