"""What the specs of several kinds need."""

from typing import Any

from fmu_observers.observers.high_gain.coordinates import Coordinates, Derivatives, Triangular
from fmu_observers.observers.problem import Problem
from fmu_observers.runtime.library import Unavailable


def empty_program(name: str) -> dict[str, Any]:
    return {f"{name}.code": [], f"{name}.constants": [], f"{name}.cells": 0}


def refuse_gates(problem: Problem) -> None:
    if any(sensor.gate for sensor in problem.sensors.values()):
        raise Unavailable("this kind has no noise model for `gate` to judge outliers by")


def coordinates_spec(coordinates: Coordinates | None) -> dict[str, Any]:
    """What `coordinates_create` in runtime/observers/coordinates.h reads."""
    parts: dict[str, Any] = {"sensors": [], "lengths": [], "states": [], "row_size": []}
    parts |= {"damping": 0, **empty_program("lie")}
    if coordinates is not None:
        parts |= {"sensors": coordinates.sensors, "lengths": coordinates.lengths}
    if isinstance(coordinates, Triangular):
        parts["states"] = [state for chain in coordinates.chains for state in chain.states]
    if isinstance(coordinates, Derivatives):
        parts |= {"row_size": coordinates.row_size, "damping": coordinates.damping}
        if coordinates.lie is not None:
            from fmu_observers.observers.native.programs import program

            parts |= program("lie", coordinates.lie)
    return {f"coordinates.{name}": values for name, values in parts.items()}
