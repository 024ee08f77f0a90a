"""The directions of the state that sensors show best: those of the observability Gramian.

It comes from the ADI iteration, with shifts from the fastest rate down, so that no time scale need
be known. All is in units of each state's uncertainty, where the size of a direction is its norm.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.kalman.reduced.covariance import squares

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# The shifts fall by this factor, at most so many times, and each serves for so many steps.
SHIFT_FACTOR, MAX_SHIFTS, STEPS_A_SHIFT = 8.0, 10, 7
SENSORS_AT_A_TIME = 8
# A direction that weighs less than this share of the first is left out.
NEGLIGIBLE = 1e-5
# The iteration has missed something if it leaves this share of a sensor's square.
UNRESOLVED = 0.1


class GramianRoot(NamedTuple):
    """The rows of `root` are a root of it, in which each sensor weighs the same.

    Attributes:
        has_waves: whether the sensors see oscillations that hardly fade. Each period of those shows
            further directions, which `root` lacks.
    """

    root: Array
    has_waves: bool


def gramian_of(jacobian: "csc_array", sensors: Array, weights: Array) -> GramianRoot:
    """`sensors` are the rows of ∂h/∂x, and `weights` the states' uncertainties."""
    adjoint = (jacobian.T * weights[:, None] * (1 / weights)).tocsc()
    fastest = np.sqrt(abs(jacobian * jacobian.T).max()) or abs(adjoint).max()
    roots, has_waves = [np.zeros((0, len(weights)))], False
    sensors = sensors[sensors.any(axis=1) & (0 < fastest < np.inf)] * weights
    solver = cache(partial(_solver, adjoint))
    for first in range(0, len(sensors), SENSORS_AT_A_TIME):
        left = sensors[first : first + SENSORS_AT_A_TIME]
        left, rows, total = left / np.linalg.norm(left, axis=1, keepdims=True), [], np.zeros(1)
        for shift in np.repeat(
            0.4 * fastest / SHIFT_FACTOR ** np.arange(MAX_SHIFTS), STEPS_A_SHIFT
        ):
            if (solve := solver(shift)) is None:
                continue
            step = solve(left.T).T
            left = left - 2 * shift * step
            # An unstable mode must not drown the others.
            shrink = 1 / np.sqrt(np.maximum(sizes := squares(left), 1.0))[:, None]
            left *= shrink
            rows.append(np.sqrt(shift) * shrink * step)
            total = total + squares(rows[-1])
            if (sizes < NEGLIGIBLE**2 * shift * total).all():
                break
        has_waves |= _oscillates(adjoint, left, SHIFT_FACTOR * shift)
        for root in np.stack(rows, axis=1) if rows else ():
            if 0 < (whole := np.linalg.norm(root)) < np.inf:
                roots.append(leading(root / whole, len(root)))
    return GramianRoot(np.vstack(roots), has_waves)


def leading(rows: Array, most: int) -> Array:
    """The largest orthogonal combinations of the rows."""
    values, vectors = np.linalg.eigh(rows @ rows.T)
    is_kept = values > NEGLIGIBLE**2 * values.max(initial=0)
    return np.asarray(vectors[:, is_kept].T[::-1][:most] @ rows)


def _oscillates(adjoint: "csc_array", left: Array, slowest: float) -> bool:
    """Whether much is left that is neither slow nor one mode that grows."""
    sizes, rates = squares(left), (adjoint @ left.T).T
    along = np.einsum("ij,ij->i", left, rates)
    across = squares(rates) * sizes - 4 * along**2
    return bool(((sizes > UNRESOLVED) & (across > (slowest * sizes) ** 2)).any())


def _solver(matrix: "csc_array", shift: float) -> Callable[[Array], Array] | None:
    """For shift I − matrix; None if the shift is the rate of an unstable mode."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    try:
        return splu(shift * eye_array(matrix.shape[0], format="csc") - matrix).solve
    except RuntimeError:
        return None
