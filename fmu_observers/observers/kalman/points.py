"""The model at many points: sigma points, members and particles. A failed point gives NaN."""

from contextlib import suppress

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError, warn
from fmu_observers.models.system import System
from fmu_observers.runtime import messages


def flows_at(system: System, points: Array, u: Array, t: float, dt: float) -> Array:
    """The state at `t + dt` from each row of `points`."""
    if not len(points):
        return points
    with suppress(RunError):
        return system.flows(points, u, t, dt)
    ends = np.full_like(points, np.nan)
    for row, x in enumerate(points):
        with suppress(RunError):
            ends[row] = system.flow(x, u, t, dt)
    return _reported(ends)


def outputs_at(system: System, points: Array, u: Array, t: float) -> Array:
    """The outputs at each row of `points`."""
    values = np.full((len(points), len(system.outputs)), np.nan)
    for row, x in enumerate(points):
        try:
            values[row] = system.output(x, u, t)
        except RunError:
            continue
    return _reported(values)


def rewind(system: System, u: Array, t: float) -> None:
    """Make the model forget the switches and step sizes of an earlier run."""
    with suppress(RunError):  # the priors may give a start where the model finds none
        system.start(u, t)


def failed(values: Array) -> np.ndarray:
    """Which rows the model could not give."""
    return np.asarray(np.isnan(values).any(axis=1))


def _reported(values: Array) -> Array:
    if failed(values).any():
        warn(messages.POINTS_FAILED)
    return values
