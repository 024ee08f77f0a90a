"""A law as a smooth curve through an observer's estimates of (argument, value)."""

import numpy as np
from numpy.typing import ArrayLike

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.common.variables import Variable
from fmu_observers.observers.laws import splines
from fmu_observers.observers.laws.law import Law, grid_over, tabulate

MIN_POINTS = 10
MAX_POINTS = 10_000
OUTLIER = 4.0  # robust standard deviations
NEIGHBOURHOOD = 0.05  # of the range


def law_from_points(
    variable: Variable,
    argument: Variable,
    arguments: ArrayLike,
    values: ArrayLike,
    stds: ArrayLike | None = None,
) -> Law:
    """Fit a smooth law through estimates of an unknown and its argument, without their outliers.

    An observer's errors may be common to all its points, so the law's `std` is that of a single
    point: the larger of their own `stds` and their scatter, with the curve's error added.

    Args:
        variable: the unknown, from `model.variable`.
        argument: the variable that it depends on.
        arguments: the argument at each of 10 or more points, in the order of time.
        values: the unknown at each point.
        stds: the standard deviation of each value, if that is known.

    Returns:
        The `Law` over the range of `arguments`.

    Examples:
        >>> import numpy as np
        >>> import fmu_observers as fo
        >>> with fo.load("tclab") as model:
        ...     Ua, TH = model.variable("Ua"), model.variable("TH")
        >>> temperatures = np.linspace(20, 80, 50)
        >>> law = fo.law_from_points(Ua, TH, temperatures, 0.03 + 2e-4 * temperatures)
        >>> law
        <Law Ua(TH) from 20 to 80>
    """
    a, v, std = _checked(arguments, values, stds)
    basis = splines.Basis(a.min(), a.max(), float(np.abs(v).max()) or variable.scale)
    design, kept = basis.matrix(a), np.ones(len(a), dtype=bool)
    relative = np.maximum(std / np.median(std), 0.1) if np.median(std) > 0 else np.ones(len(a))
    noise = max(v.std(), 1e-9 * basis.size)
    for _ in range(6):
        weights = 1 / (noise * relative[kept])
        curve = splines.fit(design[kept] * weights[:, None], v[kept] * weights)
        residuals = (v - design @ curve.coefficients) / relative
        scatter = max(1.4826 * float(np.median(np.abs(residuals))), 1e-6 * basis.size)
        kept = np.abs(residuals) <= OUTLIER * scatter
        noise = scatter * np.sqrt(splines.correlation_length(residuals[kept]))
    visited = a[kept] if np.ptp(a[kept]) > 0 else a
    grid = grid_over(visited)
    near = np.exp(-(((grid[:, None] - a) / (NEIGHBOURHOOD * np.ptp(a))) ** 2) / 2)
    # Outliers count in the scatter, capped: they may be a stretch that the curve misses.
    misses = np.minimum(np.abs(residuals), 2 * OUTLIER * scatter) * relative
    local = np.maximum(near @ misses**2, near @ std**2) / near.sum(axis=1)
    table = basis.matrix(grid)
    total = np.sqrt(local + ((table @ curve.root) ** 2).sum(axis=1))
    return tabulate(variable, argument, visited, table @ curve.coefficients, total, "points")


def _checked(arguments: ArrayLike, values: ArrayLike, stds: ArrayLike | None) -> Array:
    try:
        columns = np.broadcast_arrays(arguments, values, 0.0 if stds is None else stds)
        points = np.array(columns, dtype=float).reshape(3, -1)
    except (TypeError, ValueError):
        raise InputError("Give arguments, values and stds as equally many numbers.") from None
    points = points[:, np.isfinite(points).all(axis=0)]
    points = points[:, :: points.shape[1] // MAX_POINTS + 1]
    if points.shape[1] < MIN_POINTS or not np.ptp(points[0]) > 0:
        raise InputError(f"A law needs {MIN_POINTS} points or more, whose argument varies.")
    return points
