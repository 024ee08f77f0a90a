"""Which interface runs an FMU, and which variables are its states."""

from collections.abc import Sequence
from dataclasses import replace

from fmu_observers.common.errors import InputError, listing, suggest
from fmu_observers.common.variables import Variable
from fmu_observers.fmi.files import binary
from fmu_observers.fmi.files.archive import Archive
from fmu_observers.fmi.files.description import TITLES, Kind, ModelDescription


def choose_interface(
    archive: Archive,
    description: ModelDescription,
    wanted: Kind | None,
    states: Sequence[str] | None,
) -> Kind:
    """Model Exchange where possible, since setting its states always works."""
    offered = list(description.interfaces)
    if wanted is not None and wanted not in TITLES:
        raise InputError(f"The interface is {wanted!r}; it must be 'me' or 'cs'.")
    if wanted is not None and wanted not in offered:
        raise InputError(
            f"{archive.path} has no {TITLES[wanted]}, only {TITLES[offered[0]]}. Leave the "
            "interface unset, or export the model again."
        )
    if wanted:
        return wanted
    if states is not None and not _are_listed(description, states):
        return offered[-1]
    return next((kind for kind in offered if binary.member(archive, description, kind)), offered[0])


def _are_listed(description: ModelDescription, names: Sequence[str]) -> bool:
    slots = description.slots
    return {slots.get(name) for name in names} == {slots[name] for name in description.states}


def choose_states(
    description: ModelDescription, interface: Kind, names: Sequence[str] | None
) -> tuple[dict[str, Variable], tuple[Variable, ...]]:
    """All variables, and the states among them: the listed ones, or those that the user names."""
    variables, slots = dict(description.variables), description.slots
    if names is None:
        return variables, tuple(variables[name] for name in description.states)
    for name in names:
        if name not in variables:
            raise InputError(
                f"The model {description.name} has no variable '{name}' to be a state. "
                f"{suggest(name, variables)}"
            )
        leader = variables[slots[name].name]
        if leader.type != "real" or leader.role in ("input", "parameter"):
            raise InputError(f"'{name}' cannot be a state: it is a {leader.type} {leader.role}.")
    chosen = {slots[name]: name for name in names}
    if len(chosen) < len(names):
        raise InputError(f"The states {listing(names)} name one variable twice. Keep one name.")
    if _are_listed(description, names):
        names = [chosen[slots[name]] for name in description.states]
    elif interface == "me":
        raise InputError(
            f"Under Model Exchange the states of {description.name} are "
            f"{listing(description.states)}. Name exactly these, or none."
        )
    for name in description.states:
        variables[name] = replace(variables[name], role="computed")
    for name in names:
        leader = description.variables[slots[name].name]
        variables[name] = replace(
            leader, name=name, role="state", is_output=variables[name].is_output
        )
    return variables, tuple(variables[name] for name in names)
