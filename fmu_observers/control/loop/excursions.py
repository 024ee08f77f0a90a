"""How far a plant strays from a set point, apart from its way to a new one."""

from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array


class Excursion(NamedTuple):
    """The worst row of a variable. `beyond` is positive above the set point."""

    name: str
    time: float
    value: float
    beyond: float


def excursions(errors: Array, setpoints: Array) -> Array:
    """The part of each error that neither the start nor a change of the set point explains.

    A controller with preview leaves a set point before it changes, so time is also read backward.
    """
    after = _unexplained(errors, setpoints, float(errors[0]))
    before = _unexplained(errors[::-1], setpoints[::-1], 0.0)[::-1]
    return np.where(np.abs(after) < np.abs(before), after, before)


def _unexplained(errors: Array, setpoints: Array, first: float) -> Array:
    """An error that a change has caused is allowed for as long as it only shrinks."""
    allowed, rest = first, []
    changes = np.diff(setpoints, prepend=setpoints[0])
    for error, change in zip(errors.tolist(), changes.tolist(), strict=True):
        allowed -= change
        allowed = min(max(error, min(allowed, 0.0)), max(allowed, 0.0))
        rest.append(error - allowed)
    return np.array(rest)
