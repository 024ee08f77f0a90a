"""Which observers have a twin in C, and how their settings and states pass to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.gaussian import Gaussian

if TYPE_CHECKING:
    from fmu_observers.observers.base import Observer


@dataclass(frozen=True)
class Twin:
    """A `Kind` of native/runtime/observer.h.

    Attributes:
        settings: the kind's own entries of the spec. It may raise `Unavailable`.
        state: the observer's state from C's block, which holds its fields in order.
    """

    kind: str
    settings: Callable[[Any], dict[str, Any]]
    state: Callable[[Any, Array], Any]


def _noise(observer: "Observer[Any]") -> dict[str, Any]:
    return {"noise_std": observer.problem.noise_std()}


def _gaussian(observer: "Observer[Any]", block: Array) -> Gaussian:
    n = len(observer.system.states)
    return Gaussian(block[:n], block[n:].reshape(n, n))


# By the class's full name, so that a subclass, whose hooks may differ, has none.
TWINS = {
    f"{__package__}.ekf.EKF": Twin("ekf", _noise, _gaussian),
    f"{__package__}.ukf.UKF": Twin("ukf", _noise, _gaussian),
}


def twin_of(observer: "Observer[Any]") -> Twin | None:
    return TWINS.get(f"{type(observer).__module__}.{type(observer).__qualname__}")


def observer_spec(observer: "Observer[Any]", twin: Twin) -> dict[str, Any]:
    """The plain data that `observer_create` takes."""
    problem, sensors = observer.problem, observer.problem.sensors.values()
    low, high = np.array([sensor.range or (-math.inf, math.inf) for sensor in sensors]).T
    starts = (math.nan if p.start is None else np.mean(p.start) for p in problem.priors.values())
    return {
        "columns": observer.columns.names,
        "start": np.fromiter(starts, float),
        "std": problem.std,
        "drift": problem.drift,
        "lower": problem.lower,
        "upper": problem.upper,
        "gates": [sensor.gate or math.inf for sensor in sensors],
        "sensor_low": low,
        "sensor_high": high,
        **twin.settings(observer),
    }


def flattened(value: Any) -> Array:
    """The numbers of an array, or of nested tuples of them, in order."""
    if isinstance(value, tuple):
        return np.concatenate([np.zeros(0), *map(flattened, value)])
    return np.ravel(value).astype(float)
