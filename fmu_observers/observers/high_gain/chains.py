"""Triangular form: from each measurement, a chain of states, each driven by the next.

See Hammouri, Targui and Armanet, "High gain observer based on a triangular structure".
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, suggest
from fmu_observers.observers.structure import ModelStructure, OperatingPoint


class Chain(NamedTuple):
    """A measurement's index, and indices into x with the measured end first."""

    sensor: int
    states: tuple[int, ...]

    def slopes(self, point: OperatingPoint) -> Array:
        """∂y/∂x₁, then each ∂x'ⱼ/∂xⱼ₊₁."""
        head = point.C[self.sensor, self.states[0]]
        return np.array([head, *(point.A[i, j] for i, j in pairwise(self.states))])


def find_chains(structure: ModelStructure) -> list[Chain] | None:
    """The chains, or None if the model is not triangular in its own states.

    A chain grows when the rate of its last state depends on just one state that no chain has
    yet. Of two chains that could take the same state, the more strongly coupled one does.
    """
    scale = structure.problem.scale
    strength = np.mean([np.abs(p.A) for p in structure.points], axis=0) * scale / scale[:, None]
    free = structure.observed.copy()
    chains: dict[int, list[int]] = {}
    for sensor, state in measured_states(structure).items():
        if free[state]:
            chains[sensor], free[state] = [state], False
    while free.any():
        offers = []
        for sensor, states in chains.items():
            new = np.flatnonzero(structure.depends[states[-1]] & free)
            if len(new) == 1 and strength[states[-1], new[0]] > 0:
                offers.append((strength[states[-1], new[0]], sensor, int(new[0])))
        if not offers:
            return None
        for _, sensor, state in sorted(offers, reverse=True):
            if free[state]:
                chains[sensor].append(state)
                free[state] = False
    return [Chain(sensor, tuple(states)) for sensor, states in chains.items()]


def measured_states(structure: ModelStructure) -> dict[int, int]:
    """The state behind each measurement that depends on one alone."""
    return {i: int(row.argmax()) for i, row in enumerate(structure.sees) if row.sum() == 1}


def state_index(structure: ModelStructure, name: str) -> int:
    """Where a state or an unknown, or an alias of one, lies in x."""
    model, names = structure.problem.model, structure.names
    known = model.canonical(name) if name not in names and name in model.variables else name
    sensors, measured = list(structure.problem.sensors), measured_states(structure)
    if known in names:
        return names.index(known)
    if name in sensors and sensors.index(name) in measured:
        return measured[sensors.index(name)]
    raise InputError(f"'{name}' is neither a state nor an unknown. {suggest(name, names)}")


def named_chains(structure: ModelStructure, given: Sequence[Sequence[str]]) -> list[Chain]:
    """The user's chains, checked against the model."""
    names = structure.names
    heads = {state: sensor for sensor, state in reversed(measured_states(structure).items())}
    chains = []
    for members in given:
        if isinstance(members, str) or not members:
            raise InputError('Give a list of names for each chain, as in [["y", "x"], ["z"]].')
        states = tuple(state_index(structure, name) for name in members)
        if states[0] not in heads:
            raise InputError(f"{members[0]} is not measured. Begin each chain at its measured end.")
        for place, (state, following) in enumerate(pairwise(states)):
            if not structure.depends[state, following]:
                raise InputError(
                    f"The rate of {names[state]} does not depend on {names[following]}. Correct "
                    "the order, or leave `chains` out to have them found."
                )
            if skipped := [names[k] for k in states[place + 2 :] if structure.depends[state, k]]:
                raise InputError(
                    f"The rate of {names[state]} depends on {listing(skipped)}, further down its "
                    "chain, so the form is not triangular. Leave `chains` out."
                )
        chains.append(Chain(heads[states[0]], states))
    taken = [state for chain in chains for state in chain.states]
    if twice := [names[state] for state in set(taken) if taken.count(state) > 1]:
        raise InputError(f"{listing(twice)} must be in one chain only, and once.")
    if left := [names[i] for i in np.flatnonzero(structure.observed) if i not in taken]:
        raise InputError(f"No chain holds {listing(left)}. Add that, or leave `chains` out.")
    return chains


def chain_exponents(structure: ModelStructure, chains: Sequence[Chain]) -> list[float]:
    """Each chain's δ, as near 1 as the paper's theorem 2 allows; all 1 where it allows none.

    If the rate of place j in one chain depends on place l of another, with exponent δ', the
    proof needs (2l − 1)δ' < (2j + 1)δ. Where that fails, δ rises to 2lδ'/(2j + 1).
    """
    places = {s: (c, j) for c, chain in enumerate(chains) for j, s in enumerate(chain.states, 1)}
    couplings = [
        (*places[a], *places[b]) for a in places for b in places if structure.depends[a, b]
    ]
    exponents = [1.0] * len(chains)
    for _ in range(len(chains) + 1):
        before = exponents.copy()
        for own, j, other, place in couplings:
            if own != other and (2 * place - 1) * exponents[other] >= (2 * j + 1) * exponents[own]:
                exponents[own] = 2 * place * exponents[other] / (2 * j + 1)
        if exponents == before:
            return exponents
    return [1.0] * len(chains)
