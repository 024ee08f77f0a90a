"""Jacobians by central differences that stay inside bounds, several columns at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.runtime.sparsity import Pattern


class Colouring:
    """Groups of the `columns` that share no row, so that one direction gives them all.

    Args:
        size: the number of columns in all.
        pattern: without one, every column has every row.
        compressed: whether a Jacobian is one of SciPy's sparse arrays.

    Attributes:
        colours: the group of each column, or -1 if it is left out.
    """

    def __init__(
        self,
        size: int,
        columns: Sequence[int],
        pattern: Pattern | None = None,
        compressed: bool = False,
    ) -> None:
        self.pattern, self._compressed = pattern, compressed
        self.colours = np.full(size, -1)
        self.colours[list(columns)] = _greedy(pattern, columns) if pattern else range(len(columns))
        self.count = int(self.colours.max(initial=-1)) + 1

    def groups(self) -> Iterator[NDArray[np.bool_]]:
        return (self.colours == colour for colour in range(self.count))

    def expand(self, products: Array, widths: Array | None = None) -> Any:
        """The Jacobian, from its product with each group, in which a column has that width."""
        pattern, chosen = self.pattern, self.colours >= 0
        widths = np.ones(len(chosen)) if widths is None else widths
        if pattern is None:
            matrix = np.zeros((products.shape[1], len(chosen)))
            matrix[:, chosen] = products[self.colours[chosen]].T / widths[chosen]
            return matrix
        taken = chosen[pattern.columns]
        rows, columns = pattern.rows[taken], pattern.columns[taken]
        values = products[self.colours[columns], rows] / widths[columns]
        if self._compressed:
            return Pattern(pattern.shape, rows, columns).matrix(values)
        matrix = np.zeros(pattern.shape)
        matrix[rows, columns] = values
        return matrix


def _greedy(pattern: Pattern, columns: Sequence[int]) -> list[int]:
    """For each column in turn, the first colour that none of its rows has."""
    starts, rows = pattern.starts.tolist(), pattern.rows.tolist()
    used, colours = [0] * pattern.shape[0], []  # a bit for each colour
    for column in columns:
        needed, taken = rows[starts[column] : starts[column + 1]], 0
        for row in needed:
            taken |= used[row]
        free = ~taken & (taken + 1)
        for row in needed:
            used[row] |= free
        colours.append(free.bit_length() - 1)
    return colours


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

    changes = np.array(
        [
            value(np.where(group, above, x), above, below, group)
            - value(np.where(group, below, x), below, above, group)
            for group in (colouring.groups() if colouring else np.eye(len(x), dtype=bool))
        ]
    )
    if colouring is None:
        return changes.T / (above - below)
    return colouring.expand(changes if colouring.count else np.zeros((0, 0)), above - below)
