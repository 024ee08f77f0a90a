"""Which derivatives of the outputs are independent, whatever their gradients come from."""

from collections.abc import Callable

import numpy as np

from fmu_observers.common.arrays import Array

INDEPENDENT = 1e-8


def independent_orders(
    gradient: Callable[[int, int], Array], outputs: int, tolerance: float = INDEPENDENT
) -> list[int]:
    """The observability indices: each output is differentiated until that adds no direction.

    `gradient(output, order)` is with respect to states divided by their scales.
    """
    orders, growing = [0] * outputs, list(range(outputs))
    basis: list[Array] = []
    while growing:
        for output in growing.copy():
            row = gradient(output, orders[output])
            size = np.linalg.norm(row)
            for known in basis * 2:  # the second pass removes the rounding of the first
                row = row - (known @ row) * known
            if not np.linalg.norm(row) > tolerance * size:
                growing.remove(output)
                continue
            basis.append(row / np.linalg.norm(row))
            orders[output] += 1
            if len(basis) == len(row):
                return orders
    return orders
