"""One row for an observer that must go on, whatever the model does."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.observers.timeline import Node, Timeline

_FAILURES = (RunError, ArithmeticError, np.linalg.LinAlgError)
NO_ESTIMATE = "There is no estimate for that row."


class RowResult(NamedTuple):
    """A result row; and if the model failed, why, and what was done about it."""

    row: Array
    cause: str = ""
    remedy: str = ""


def advance(timeline: Timeline[Any], t: float, u: Array, y: Array, columns: int) -> RowResult:
    """The row at `t`. After a failure, as little is given up as lets the observer go on."""
    try:
        return RowResult(timeline.advance(t, u, y))
    except _FAILURES as error:
        cause = str(error)
    nodes = timeline.nodes
    for start, samples, remedy in _retreats(nodes, u, y, timeline.sensors):
        timeline.nodes = start
        try:
            return RowResult(timeline.advance(t, u, samples), cause, remedy)
        except _FAILURES:
            continue
    timeline.nodes = nodes
    return RowResult(np.concatenate(([t], np.full(columns - 1, np.nan))), cause, NO_ESTIMATE)


def _retreats(
    nodes: list[Node[Any]], u: Array, y: Array, sensors: int
) -> Iterator[tuple[list[Node[Any]], Array, str]]:
    yield nodes, _without_samples(y, sensors), "The row's measurements were left out."
    if nodes:
        # A wild value often passes its own row, and fails in the prediction that follows.
        last = nodes[-1]
        undone = last._replace(u=u, y=_without_samples(last.y, sensors), after=last.before)
        yield [*nodes[:-1], undone], y, "The row before it was left out."
        yield [], y, "The observer started again from the study's priors."


def _without_samples(y: Array, sensors: int) -> Array:
    """Doses and the batch follow the samples, and stay."""
    return np.append(np.full(sensors, np.nan), y[sensors:])
