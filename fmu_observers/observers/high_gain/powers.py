"""How θ scales the noise matrices of the high-gain extended Kalman filter."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.observers.high_gain.chains import state_index
from fmu_observers.observers.high_gain.coordinates import (
    MAX_LIE_STATES,
    Coordinates,
    Derivatives,
    Triangular,
    find_coordinates,
)
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.structure import ModelStructure


@dataclass(frozen=True, eq=False)
class Powers:
    """Δ⁻¹ = diag(θ^states), and each measurement's noise is θ^sensors times its `std`.

    With `coordinates`, `states` belongs to z rather than x.
    """

    states: Array
    sensors: Array
    coordinates: Coordinates | None = None

    @classmethod
    def none(cls, problem: Problem) -> "Powers":
        return cls(np.zeros(len(problem.std)), np.zeros(len(problem.sensors)))

    def stretch(self, theta: float, x: Array, u: Array, t: float) -> Array:
        """Δ⁻¹ in the model's own coordinates; exactly I at θ = 1."""
        if self.coordinates is None:
            return np.diag(theta**self.states)
        J, inverse = self.coordinates.maps(x, u, t)
        return np.asarray(np.eye(len(x)) + inverse * (theta**self.states - 1) @ J)

    def turn(self, before: Array, after: Array, u: Array, t: float) -> Array:
        """J(after)⁻¹J(before) − I: what becomes of an error that stays the same in z.

        To first order this is −J⁻¹·D²z·(after − before), the Riccati equation's further term.
        """
        assert self.coordinates is not None
        J, inverse = self.coordinates.maps(after, u, t)
        return np.asarray(inverse @ (self.coordinates.maps(before, u, t)[0] - J))


def named_powers(structure: ModelStructure, given: Mapping[str, float]) -> Powers:
    """The user's powers, and 0 for what is left out."""
    states = np.zeros(len(structure.names))
    for name, power in given.items():
        states[state_index(structure, name)] = checks.number(name, power, least=0)
    return Powers(states, _sensor_powers(structure, states))


def curved_powers(structure: ModelStructure) -> Powers:
    """Those of the measurements and their Lie derivatives, even where the states form chains."""
    coordinates = Derivatives(structure)
    if coordinates.lie is None:
        raise InputError(
            f"`curvature` needs a model with equations and at most {MAX_LIE_STATES} states and "
            "unknowns, whose derivatives are not too large. Leave it out."
        )
    return find_powers(structure, coordinates)


def find_powers(structure: ModelStructure, coordinates: Coordinates | None = None) -> Powers:
    """Powers that rise by 1 along each chain, and are equal at the far ends of all chains."""
    coordinates = coordinates or find_coordinates(structure)
    longest = max(coordinates.lengths)
    powers = np.concatenate([np.arange(longest - n, longest, 1.0) for n in coordinates.lengths])
    if isinstance(coordinates, Triangular):
        states = np.zeros(len(structure.names))
        states[[i for chain in coordinates.chains for i in chain.states]] = powers
        return Powers(states, _sensor_powers(structure, states))
    sensors = np.full(len(structure.sees), longest - 1.0)
    sensors[coordinates.sensors] = [powers[block.start] for block in coordinates.blocks]
    return Powers(powers, sensors, coordinates)


def _sensor_powers(structure: ModelStructure, states: Array) -> Array:
    """CΔ⁻¹Cᵀ: a measurement takes the greatest power among the states that it sees."""
    return np.asarray((structure.sees * states).max(axis=1))
