"""The plant of an SSP package: an FMU whose connectors the observer can reach."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fmu_observers.common.errors import InputError
from fmu_observers.common.units import seconds_in
from fmu_observers.export.embedded_model import binary_for, no_binary
from fmu_observers.fmi.files.description import Kind
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.model import FmuModel
from fmu_observers.fmu_builder.archive import write_fmu
from fmu_observers.models.model import Layout, Value
from fmu_observers.runtime.platforms import Platform


@dataclass(frozen=True)
class Connection:
    """A variable of the plant, whose value is `factor` times the observer's, plus `offset`."""

    name: str
    factor: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class WiredPlant:
    """A plant, and how the observer reaches it.

    Attributes:
        inputs, outputs: the observer's inputs and measurements, by its names for them.
        values: parameters, constant inputs and start values, in the plant's own names.
    """

    model: FmuModel
    inputs: Mapping[str, Connection]
    outputs: Mapping[str, Connection]
    values: Mapping[str, Value]

    @property
    def kind(self) -> Kind:
        return "cs" if "cs" in self.model.description.interfaces else "me"

    def settings(self) -> dict[str, Value]:
        """`values` checked, with words turned into numbers."""
        model = self.model
        plan = IndexMap(model, model.description, Layout(values=self.values), model.states)
        return {slot.name: value for slot, value in {**plan.settings, **plan.starts}.items()}


def write_plant(
    plant: WiredPlant, target: Path, fmi: int, platforms: Sequence[Platform]
) -> WiredPlant:
    """Write its FMU, and give the plant under the names of its connectors."""
    model = plant.model
    if seconds_in(model.time_unit) != 1:
        raise InputError(
            f"The plant {model.name} counts time in {model.time_unit}, and all FMUs of an SSP "
            "package share a clock in seconds. Give a [plant] model that runs in seconds."
        )
    if model.built_here:
        _rebuild(plant, target, fmi, platforms)
        return plant
    for platform in platforms:
        if not binary_for(model.archive, model.description, plant.kind, platform):
            raise InputError(
                f"The plant {no_binary(model.archive, platform)} Export it for that platform too."
            )
    shutil.copyfile(model.path, target)
    return replace(
        plant,
        inputs={name: _connector(model, link, "input") for name, link in plant.inputs.items()},
        outputs={name: _connector(model, link, "output") for name, link in plant.outputs.items()},
    )


def _rebuild(plant: WiredPlant, target: Path, fmi: int, platforms: Sequence[Platform]) -> None:
    """With states and measurements as outputs, and with the values as starts: not every importer
    reads a package's parameters."""
    from fmu_observers.fmu_builder.plant import package_plant

    equations, settings = plant.model.stored_equations, plant.settings()
    assert equations is not None
    variables = dict(equations.variables)
    for name, value in settings.items():
        variables[name] = replace(variables[name], start=float(value))
    for link in plant.inputs.values():
        if variables[link.name].role not in ("input", "parameter"):
            raise _unconnectable(plant.model, link, "input")
        variables[link.name] = replace(variables[link.name], role="input")
    for name in (*(link.name for link in plant.outputs.values()), *equations.derivatives):
        if variables[name].role in ("input", "parameter"):
            raise _unconnectable(plant.model, Connection(name), "output")
        variables[name] = replace(variables[name], is_output=True)
    starts = {name: start for name, start in equations.starts.items() if name not in settings}
    rebuilt = replace(equations, variables=variables, starts=starts)
    write_fmu(*package_plant(rebuilt, fmi), target, fmi, platforms)


def _connector(model: FmuModel, link: Connection, causality: str) -> Connection:
    """The link through whichever alias has that causality."""
    slots = model.description.slots
    for name, slot in slots.items():
        variable = model.variables[name]
        fits = variable.is_output if causality == "output" else variable.role == "input"
        if fits and slot == slots[link.name] and slot.size == 1:
            return replace(link, name=name)
    raise _unconnectable(model, link, causality)


def _unconnectable(model: FmuModel, link: Connection, causality: str) -> InputError:
    return InputError(
        f"An SSP package cannot connect {link.name}, which is no scalar {causality} of the plant "
        f"{model.name}. Make it one in the model, or give the right variable under [plant.names]."
    )
