"""Jacobians by central differences that stay inside the bounds, several columns at a time."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Failure

RELATIVE_STEP = 1e-5
SINGLE_PRECISION_STEP = 5e-3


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

    @classmethod
    def dense(cls, rows: int, size: int, columns: Sequence[int]) -> "Colouring":
        return cls(np.ones((rows, size), dtype=bool), columns)

    def expand(self, products: Array) -> Array:
        """The Jacobian, from its product with each seed."""
        return products[self.colours].T * self.mask if len(products) else 0.0 * self.mask


def step_sizes(index_map: IndexMap, z: Array) -> Array:
    """Perturbations for a function that is exact to rounding."""
    if index_map.single_precision:
        return SINGLE_PRECISION_STEP * np.maximum(np.abs(z), index_map.scale)
    return RELATIVE_STEP * np.maximum(np.abs(z), 0.01 * index_map.scale)


def inside_bounds(function: Callable[[Array], Array], z: Array, index_map: IndexMap) -> Array:
    """function(z), or its value at the nearest point inside the bounds if the model refuses z."""
    try:
        return function(z)
    except Failure:
        inside = np.clip(z, index_map.low, index_map.high)
        if np.array_equal(inside, z, equal_nan=True):
            raise
        return function(inside)


def central(
    function: Callable[[Array], Array],
    z: Array,
    steps: Array,
    index_map: IndexMap,
    colouring: Colouring,
) -> Array:
    """∂function/∂z. A side that lies beyond a bound, or that the model refuses, is left out."""
    steps = np.minimum(steps, (index_map.high - index_map.low) / 4)
    above = np.where(z <= index_map.high, np.minimum(z + steps, index_map.high), z + steps)
    below = np.where(z >= index_map.low, np.maximum(z - steps, index_map.low), z - steps)
    products = np.empty((len(colouring.seeds), len(colouring.mask)))
    for colour, members in enumerate(colouring.seeds > 0):
        try:
            upper = function(np.where(members, above, z))
        except Failure:
            if (below[members] == z[members]).any():
                raise
            upper, above[members] = function(z), z[members]
        try:
            lower = function(np.where(members, below, z))
        except Failure:
            if (above[members] == z[members]).any():
                raise
            lower, below[members] = function(z), z[members]
        products[colour] = upper - lower
    return colouring.expand(products) / (above - below)
