"""A point in general position near a study's start, at which to judge its structure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.variables import Variable
from fmu_observers.observers.problem import Problem, derivative_name
from fmu_observers.observers.records import Signals

Mask = NDArray[np.bool_]


class GenericPoint(NamedTuple):
    """Where to look: a state, some input levels, a time, and the sensors that have samples."""

    x: Array
    inputs: Array
    t: float
    period: float
    span: float
    sensors: Mask


def generic_point(problem: Problem, log: Signals, moving: Mask) -> GenericPoint:
    """Near the start of `log`, with its inputs. The `moving` ones vary even if it holds them."""
    random, system, t = np.random.default_rng(0), problem.system, float(log.times[0])
    start = problem.start(log.inputs[0], t)
    x = np.where(
        exact_starts(problem), start, problem.clip(_nearby(start, system.states, 0.02, random))
    )
    # With derivatives other than zero, an unknown would run away where nothing corrects it.
    unknowns = problem.layout.unknowns.items()
    derivatives = [derivative_name(name, k + 1) for name, order in unknowns for k in range(order)]
    x[np.isin(list(problem.priors), derivatives)] = 0.0
    # Logged extremes are safe to give the model; an input without any takes a modest step.
    low, high = log.inputs.min(axis=0), log.inputs.max(axis=0)
    levels: list[Array] = []
    for _ in range(12):
        logged = log.inputs[random.integers(len(log.times))]
        if len(levels) < 2:
            logged = (high, low)[len(levels)]
        free = _nearby(logged, system.inputs, 0.03, random)
        levels.append(np.where(moving & (low == high), free, logged))
    span = float(log.times[-1]) - t or 1.0
    period = span / max(len(log.times) - 1, 1)
    sampled = np.asarray(~np.isnan(log.measurements).all(axis=0))
    return GenericPoint(x, np.array(levels), t, period, span, sampled)


def exact_starts(problem: Problem) -> Mask:
    """The model's states whose start the study knows, so that nothing can hide in it."""
    names = [state.name for state in problem.system.states]
    return np.asarray((problem.std == 0) & np.isin(names, [x.name for x in problem.model.states]))


def unit_rows(matrix: Array) -> Array:
    size = np.linalg.norm(matrix, axis=-1, keepdims=True)
    return np.asarray(matrix / np.where(size > 0, size, 1.0))


def _nearby(
    values: Array, variables: Sequence[Variable], share: float | Array, random: np.random.Generator
) -> Array:
    """Values moved at random by up to `share` of their size, and strictly within their bounds."""
    low, high = np.array([(v.min, v.max) for v in variables]).reshape(-1, 2).T
    scale = np.array([variable.scale for variable in variables])
    size = np.where(values == 0, scale, np.minimum(np.abs(values), scale))
    size = np.minimum(share * size, (high - low) / 3)
    move = size * random.uniform(0.3, 1, len(values)) * random.choice((-1, 1), len(values))
    inside = (values + move > low) & (values + move < high)
    real = np.array([variable.type == "real" for variable in variables], dtype=bool)
    return np.asarray(values + real * np.where(inside, move, -move))
