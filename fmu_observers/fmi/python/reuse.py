"""A Jacobian by differences that is wanted again and again.

A column is steady once it has come out the same twice. Steady columns are not taken again while
one move along all of them, different each time, changes the function as they foretell.
"""

from collections.abc import Callable

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.runtime.constants import GOLDEN_SHARE, MAX_REUSES, REUSE_ROUNDING
from fmu_observers.runtime.sparsity import Indices

# A row for each move: how it changes the function, or NaN for a refusal. Move k is `sizes[j]` in
# the one entry j = `columns[k]`. Without `columns` there is one move, `sizes`.
Response = Callable[[Array, Indices | None], Array]

# A column's age. A steady one grows older with each use.
UNKNOWN, CHANGING, STEADY = range(3)


def mixed_move(z: Array, steps: Array, bounds: tuple[Array, Array], turn: int) -> Array:
    """A move by half to all of each step, inside the bounds, with signs that change with `turn`."""
    shares = (turn + 1) * np.arange(1, len(z) + 1) * GOLDEN_SHARE % 1
    move = steps * np.where(shares < 0.5, shares - 1, shares)
    return np.where((z + move < bounds[0]) | (z + move > bounds[1]), -move, move)


class Reuse:
    """The columns of one function.

    Args:
        reusable: the number of columns that may be reused; later ones are always taken.
        limit: the share of a change by which it may be missed.
        from_identity: for the map of a step, whose identity tells nothing.
    """

    def __init__(
        self, rows: int, size: int, reusable: int, limit: float, *, from_identity: bool = False
    ) -> None:
        self._columns, self._ages = np.zeros((size, rows)), np.full(size, UNKNOWN)
        self._identity = np.eye(size) if from_identity else 0.0
        self._reusable, self._limit, self._turn = reusable, limit, 0

    def jacobian(
        self, respond: Response, z: Array, centre: Array, steps: Array, bounds: tuple[Array, Array]
    ) -> Array:
        """At z, where the function is `centre`. A column with a step of 0 stays zero."""
        # A shallow copy of this keeps what it had.
        columns, ages, limit = self._columns.copy(), self._ages.copy(), self._limit
        effects = np.abs(columns - self._identity)
        # Any change may be missed by rounding, and by a little of the strongest in its row.
        allowances = REUSE_ROUNDING * np.abs(centre) + 0.01 * limit * (steps * (ages > 0)) @ effects
        steady, holds = (ages >= STEADY) & (ages < STEADY + MAX_REUSES), False
        if steady.sum() > 1:
            move = mixed_move(z, steps * steady, bounds, self._turn)
            self._turn += 1
            missed = np.abs(respond(move, None)[0] - move @ columns)
            holds = bool((missed <= limit * np.abs(move) @ effects + allowances).all())
        ages += steady & holds
        wanted = np.flatnonzero((steps > 0) & ~(steady & holds))
        if len(wanted):
            changes, sizes = respond(steps, wanted), steps[wanted, None]
            missed = np.abs(changes - columns[wanted] * sizes)
            same = (missed <= limit * effects[wanted] * sizes + allowances).all(axis=1)
            same &= (ages[wanted] != UNKNOWN) & (wanted < self._reusable)
            columns[wanted], ages[wanted] = changes / sizes, np.where(same, STEADY, CHANGING)
        self._columns, self._ages = columns, ages
        return columns.T.copy()
