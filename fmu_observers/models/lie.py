"""Lie derivatives of a system's outputs, and the ranks of their gradients."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.models.ranks import independent_orders
from fmu_observers.models.system import Symbolic

# Each order multiplies an expression's size, and its gradient multiplies it again.
MAX_NODES = 50_000


class TooLarge(InputError):
    """A Lie derivative has grown past what can be evaluated in good time."""


class LieDerivatives:
    """h, ḣ, ḧ, ... along x' = f(x, u, t) with u held, each made when first asked for."""

    def __init__(self, symbolic: Symbolic, outputs: int) -> None:
        """Take the first `outputs` entries of h: the measured ones."""
        self._symbolic = symbolic
        self._series = [[symbolic.h[i]] for i in range(outputs)]
        self._gradients: dict[tuple[int, int], Any] = {}

    def derivative(self, output: int, order: int) -> ca.SX:
        s, series = self._symbolic, self._series[output]
        while len(series) <= order:
            if ca.n_nodes(series[-1]) > MAX_NODES:
                raise TooLarge(
                    f"The Lie derivatives of order {len(series)} are too large to work with. "
                    "Use the linearisation instead."
                )
            series.append(ca.jtimes(series[-1], s.x, s.f) + ca.jacobian(series[-1], s.t))
        return series[order]

    def jacobian(self, rows: Sequence[tuple[int, int]]) -> ca.Function:
        """(x, u, t) → the gradient of each (output, order), as a dense matrix."""
        s = self._symbolic
        gradients = [ca.gradient(self.derivative(*row), s.x).T for row in rows]
        return ca.Function("lie", [s.x, s.u, s.t], [ca.densify(ca.vertcat(*gradients))])

    def gradient(self, output: int, order: int, x: Array, u: Array, t: float) -> Array:
        if (output, order) not in self._gradients:
            self._gradients[output, order] = self.jacobian([(output, order)])
        return np.asarray(self._gradients[output, order](x, u, t)).ravel()

    def orders(self, x: Array, u: Array, t: float, scale: Array) -> list[int]:
        """How many derivatives of each output tell something new at this point."""
        return independent_orders(
            lambda output, order: self.gradient(output, order, x, u, t) * scale, len(self._series)
        )

    def ranks(self, x: Array, u: Array, t: float, scale: Array) -> list[int]:
        """N(1), N(2), ...: the rank of the first l derivatives of all outputs, while it grows."""
        orders = self.orders(x, u, t, scale)
        return [sum(min(n, level) for n in orders) for level in range(1, max(orders) + 1)]
