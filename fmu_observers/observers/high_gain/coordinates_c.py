"""For runtime/observers/coordinates.c."""

from typing import Any

from fmu_observers.observers.high_gain.coordinates import Coordinates, Derivatives, Triangular
from fmu_observers.observers.native.kinds import empty_program


def coordinates_spec(coordinates: Coordinates | None) -> dict[str, Any]:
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
