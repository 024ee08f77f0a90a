"""What several twins need."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.high_gain.coordinates import Coordinates, Derivatives, Triangular
from fmu_observers.observers.problem import Problem
from fmu_observers.runtime.library import Unavailable


def shaped_like(model: Any, block: Array) -> Any:
    """The numbers of `block` as the nested tuples, arrays and numbers of `model`."""
    return _taken(model, iter(block.tolist()))


def _taken(model: Any, numbers: Iterator[float]) -> Any:
    if isinstance(model, tuple):
        parts = [_taken(part, numbers) for part in model]
        return getattr(model, "_make", tuple)(parts)
    if isinstance(model, np.ndarray):
        return np.fromiter(numbers, float, model.size).reshape(model.shape)
    return type(model)(next(numbers))


def refuse_gates(problem: Problem) -> None:
    if any(sensor.gate for sensor in problem.sensors.values()):
        raise Unavailable("this kind has no noise model for `gate` to judge outliers by")


def coordinates_spec(coordinates: Coordinates | None) -> dict[str, Any]:
    """What `coordinates_create` in runtime/observers/coordinates.h reads."""
    if coordinates is None:
        return {}
    parts: dict[str, Any] = {"sensors": coordinates.sensors, "lengths": coordinates.lengths}
    lie = {}
    if isinstance(coordinates, Triangular):
        parts["states"] = [state for chain in coordinates.chains for state in chain.states]
    else:
        assert isinstance(coordinates, Derivatives)
        parts |= {"row_size": coordinates.row_size, "damping": coordinates.damping}
        if coordinates.lie is not None:
            from fmu_observers.observers.native.programs import program

            lie = program("lie", coordinates.lie)
    return {f"coordinates.{name}": values for name, values in parts.items()} | lie
