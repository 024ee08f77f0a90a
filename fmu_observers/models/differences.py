"""Jacobians by central differences that stay inside bounds, several columns at a time."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array


class Colouring:
    """Groups of columns that share no row, so that one direction gives them all."""

    def __init__(self, pattern: NDArray[np.bool_], columns: Sequence[int]) -> None:
        self.colours = np.zeros(pattern.shape[1], dtype=int)
        self.mask = np.zeros(pattern.shape)
        rows: list[NDArray[np.bool_]] = []
        for column in columns:
            needed = pattern[:, column]
            colour = next((c for c, used in enumerate(rows) if not used[needed].any()), len(rows))
            if colour == len(rows):
                rows.append(np.zeros_like(needed))
            rows[colour] |= needed
            self.colours[column], self.mask[:, column] = colour, needed
        self.seeds = np.zeros((len(rows), pattern.shape[1]))
        self.seeds[self.colours[list(columns)], list(columns)] = 1.0

    def expand(self, products: Array) -> Array:
        """The Jacobian, from its product with each seed."""
        return products[self.colours].T * self.mask if len(products) else 0.0 * self.mask


def central_differences(
    function: Callable[[Array], Array],
    x: Array,
    steps: Array,
    bounds: tuple[Array | float, Array | float] | None = None,
    colouring: Colouring | None = None,
    refusal: tuple[type[Exception], ...] = (),
) -> Array:
    """∂function/∂x. A side that lies beyond a bound, or that raises a `refusal`, is left out.

    Without a `colouring`, every column is taken by itself.
    """
    if bounds is None:
        above, below = x + steps, x - steps
    else:
        low, high = bounds
        steps = np.minimum(steps, (high - low) / 4)
        above = np.where(x <= high, np.minimum(x + steps, high), x + steps)
        below = np.where(x >= low, np.maximum(x - steps, low), x - steps)

    def value(point: Array, side: Array, other: Array, members: NDArray[np.bool_]) -> Array:
        try:
            return function(point)
        except refusal:
            if (other[members] == x[members]).any():
                raise
            side[members] = x[members]
            return function(x)

    groups = colouring.seeds > 0 if colouring else np.eye(len(x), dtype=bool)
    pairs = zip(np.where(groups, above, x), np.where(groups, below, x), groups, strict=True)
    changes = np.array([value(a, above, below, g) - value(b, below, above, g) for a, b, g in pairs])
    return (colouring.expand(changes) if colouring else changes.T) / (above - below)
