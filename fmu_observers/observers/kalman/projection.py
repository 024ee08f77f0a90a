"""The most probable point of a Gaussian inside bounds."""

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.kalman.gaussian import Gaussian

# A bound yields by the square of this, in standard deviations, so that there always is a solution.
SOFTNESS = 1e-4


def most_probable(belief: Gaussian, lower: Array, upper: Array) -> tuple[Array, float]:
    """x + root · d for the shortest d that meets the bounds, and |d|².

    Unlike `gaussian.constrain`, this lets go of a bound that others make needless, as a
    trajectory along a bound requires. Bounds join the problem as they are violated.
    """
    x, root = belief
    std = np.linalg.norm(root, axis=1)
    free = std > 1e-14 * np.abs(x) + 1e-150
    distance = 0.0
    point, below, above = x, np.zeros_like(free), np.zeros_like(free)
    while (free & (((point < lower) & ~below) | ((point > upper) & ~above))).any():
        below, above = below | (free & (point < lower)), above | (free & (point > upper))
        sizes = np.concatenate((std[below], std[above]))
        rows = np.vstack((root[below], -root[above])) / sizes[:, None]
        gaps = np.concatenate(((lower - x)[below], (x - upper)[above])) / sizes
        d = _shortest(rows, gaps)
        point, distance = x + root @ d, float(d @ d)
    return np.clip(point, lower, upper), distance


def _shortest(rows: Array, gaps: Array) -> Array:
    """The shortest d with rows · d ≥ gaps (Lawson and Hanson, "Solving least squares problems")."""
    from scipy.optimize import nnls

    unit = gaps.max()
    matrix = np.vstack((rows.T, SOFTNESS * np.eye(len(gaps)), gaps / unit))
    target = np.zeros(len(matrix))
    target[-1] = 1.0
    multipliers, distance = nnls(matrix, target, maxiter=100 * len(gaps))
    return np.asarray(rows.T @ multipliers * unit / distance**2)
