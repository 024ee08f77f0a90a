"""Finding a state event inside a step, and carrying the linearisation across an event."""

import math
from collections.abc import Callable

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.python.integrator import IntegratorStep
from fmu_observers.fmi.python.modes import ModelExchangeInstance
from fmu_observers.runtime.constants import CROSSING_SPLIT, MAX_CROSSING_SPLITS


def first_crossing(exchange: ModelExchangeInstance, step: IntegratorStep, t: float) -> float | None:
    """The elapsed time just after an indicator first changes sign in the step, if one does."""
    assert exchange.mode is not None
    signs, precision = exchange.mode.signs, 1e-13 * (step.end - step.start)

    def indicators(elapsed: float) -> Array:
        return exchange.indicators(step.at(elapsed), t + elapsed)

    def crossed(g: Array) -> bool:
        return (g > 0).tobytes() != signs

    # An indicator may cross and return within a step: look closer while it is far from straight.
    a, before = step.start, indicators(step.start)
    pending = [(step.end, indicators(step.end), 0)]
    while pending:
        b, after, depth = pending.pop()
        inner = a + CROSSING_SPLIT * (b - a)
        between = indicators(inner)
        bend = np.abs(between - before - CROSSING_SPLIT * (after - before))
        clearance = np.minimum(np.abs(between), np.maximum(np.abs(before), np.abs(after)))
        if depth < MAX_CROSSING_SPLITS and (depth == 0 or (8 * bend > clearance).any()):
            pending += [(b, after, depth + 1), (inner, between, depth + 1)]
        elif crossed(between) or crossed(after):
            low, high = (a, inner) if crossed(between) else (inner, b)
            while high - low > max(precision, 4 * math.ulp(t + high), 4 * math.ulp(high)):
                middle = (low + high) / 2
                low, high = (low, middle) if crossed(indicators(middle)) else (middle, high)
            return high
        else:
            a, before = b, after
    return None


def fire_linearised(
    exchange: ModelExchangeInstance,
    rhs: Callable[[Array, float], Array],
    z: Array,
    t: float,
    moves: bool,
) -> tuple[Array, Array]:
    """The state after an event, and the saltation matrix that maps deviations across it.

    Args:
        moves: whether the event's time depends on the state, through an indicator.
    """
    index_map, before, anchor = exchange.index_map, exchange.mode, exchange.anchor
    assert before is not None
    arriving = rhs(z, t)
    delay = _delay(exchange, z, t, arriving) if moves else np.zeros(len(z))
    after = exchange.fire(z, t)
    mode, leaving = exchange.mode, rhs(after, t)
    assert mode is not None
    if np.array_equal(after, z):
        return after, np.eye(len(z)) + np.outer(arriving - leaving, delay)

    # The states jump: fire again from nearby, a little late so that each point has crossed.
    margin = 0.01 * np.abs(delay * index_map.steps(z)).max()

    def across(point: Array) -> Array:
        late = margin + float(delay @ (point - z))
        exchange.select(before, exchange.u)
        exchange.anchor = anchor
        return exchange.fire(point + late * arriving, t + late) - late * leaving

    matrix = index_map.differences(across, z)
    exchange.select(mode, exchange.u)
    exchange.anchor = (t, after[: index_map.n])
    return after, matrix


def _delay(exchange: ModelExchangeInstance, z: Array, t: float, arriving: Array) -> Array:
    """∂(time of the crossing)/∂z."""
    assert exchange.mode is not None
    was_positive = np.frombuffer(exchange.mode.signs, dtype=bool)
    crossed = np.flatnonzero((exchange.indicators(z, t) > 0) != was_positive)[:1]
    if not crossed.size:
        return np.zeros(len(z))

    def guard(point: Array, time: float = t) -> Array:
        return exchange.indicators(point, time)[crossed]

    gradient = exchange.index_map.differences(guard, z).ravel()
    tick = max(1e-7, 1e4 * math.ulp(t))
    speed = gradient @ arriving + (guard(z, t + tick) - guard(z, t - tick))[0] / (2 * tick)
    return -gradient / speed if speed else np.zeros(len(z))
