"""Positive unknowns, estimated as logarithms while the state holds the unknowns themselves.

About an estimate x, a filter's arithmetic works on x·(1 + log(value / x)). That is the logarithm
but for a factor and an offset, and near x it is the value. So a belief keeps the model's units,
and only a finite move must be converted. runtime/observers/log_scale.h has the same in C.
"""

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.problem import Problem
from fmu_observers.runtime.constants import MAX_LOG_STEP


def to_logarithms(problem: Problem, x: Array, values: Array) -> Array:
    """A point, or rows of points, on the log scale about x."""
    if not len(places := np.flatnonzero(problem.positive)):
        return values
    values, at = values.copy(), x[places]
    values[..., places] = at * (1 + np.log(values[..., places] / at))
    return values


def from_logarithms(problem: Problem, x: Array, values: Array) -> Array:
    """The inverse of `to_logarithms`."""
    if not len(places := np.flatnonzero(problem.positive)):
        return values
    values, at = values.copy(), x[places]
    steps = np.clip(values[..., places] / at - 1, -MAX_LOG_STEP, MAX_LOG_STEP)
    values[..., places] = at * np.exp(steps)
    return values


def bounds_about(problem: Problem, x: Array) -> tuple[Array, Array]:
    """The bounds on the log scale about x."""
    return to_logarithms(problem, x, problem.lower), to_logarithms(problem, x, problem.upper)


def growth(problem: Problem, old: Array, new: Array) -> Array:
    """The factor by which each entry's deviations grow, where the estimate moves to `new`."""
    return np.divide(new, old, out=np.ones(len(new)), where=problem.positive > 0)
