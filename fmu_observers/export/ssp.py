"""A plant and its observer, wired, as a package of System Structure and Parameterization 1.0."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from lxml import etree
from lxml.builder import ElementMaker

from fmu_observers.common.errors import InputError, warn
from fmu_observers.common.scratch import scratch_folder
from fmu_observers.common.variables import Variable
from fmu_observers.common.version import __version__
from fmu_observers.export.package import package_sensor
from fmu_observers.export.soft_sensor import ExportedSensor
from fmu_observers.export.ssp_plant import Connection, WiredPlant, write_plant
from fmu_observers.export.variables import CONNECTED, measured_name
from fmu_observers.fmu_builder.archive import write_fmu, write_zip
from fmu_observers.fmu_builder.description import FmuSpec
from fmu_observers.models.model import Value
from fmu_observers.runtime.platforms import Platform

_SPACES = {
    "ssd": "http://ssp-standard.org/SSP1/SystemStructureDescription",
    "ssc": "http://ssp-standard.org/SSP1/SystemStructureCommon",
    "ssv": "http://ssp-standard.org/SSP1/SystemStructureParameterValues",
}
SSD, SSC, SSV = (ElementMaker(namespace=space, nsmap=_SPACES) for space in _SPACES.values())
_TYPES = {"real": "Real", "boolean": "Boolean", "string": "String"}
_IMPLEMENTATIONS = {"cs": "CoSimulation", "me": "ModelExchange"}
Element: TypeAlias = etree._Element


def write_ssp(
    sensor: ExportedSensor,
    plant: WiredPlant,
    target: Path,
    fmi: int,
    platforms: Sequence[Platform],
    stop: float | None,
) -> None:
    """Write the package atomically. `stop` is the end of its default experiment, in seconds."""
    if fmi == 3 or (plant.model.description.major == 3 and not plant.model.built_here):
        warn("SSP 1.0 was made for FMI 2, so some tools will not take a package with FMI 3.")
    if sensor.control:  # the masters of packages step all FMUs at once
        sensor = replace(sensor, control=replace(sensor.control, lagged=True))
    model, contents = package_sensor(replace(sensor, packaged=True), fmi, platforms)
    with scratch_folder() as folder:
        system = _system(model, write_plant(plant, folder / "plant.fmu", fmi, platforms))
        write_fmu(model, contents, folder / "observer.fmu", fmi, platforms)
        files = {f"resources/{path.name}": path.read_bytes() for path in folder.glob("*.fmu")}
    root = SSD.SystemStructureDescription(
        system,
        SSD.DefaultExperiment(startTime="0", **({"stopTime": repr(stop)} if stop else {})),
        version="1.0",
        name=model.identifier,
        generationTool=f"fmu-observers {__version__}",
    )
    text = etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)
    write_zip({"SystemStructure.ssd": text, **files}, target)


def _system(model: FmuSpec, plant: WiredPlant) -> Element:
    """Inputs that no controller moves start alike in both FMUs. They are no connectors, since some
    masters set a connector that is not wired to 0. `CONNECTED` is one so as to notice those."""
    ours = {port.variable.name: port.variable for port in model.ports}
    outputs = [port.variable.name for port in model.ports if port.causality == "output"]
    theirs, values = plant.model.variables, plant.settings()
    moved = {name: link for name, link in plant.inputs.items() if name in outputs}
    connections = [
        _connection("observer", n, "plant", link.name, link) for n, link in moved.items()
    ]
    for name, link in plant.inputs.items():
        values[link.name] = link.factor * ours[name].start + link.offset
    for name, link in plant.outputs.items():
        if theirs[link.name].type != "real":
            raise InputError(f"An SSP package cannot connect {link.name}, which is not real.")
        back = Connection(link.name, 1 / link.factor, -link.offset / link.factor)
        connections.append(_connection("plant", link.name, "observer", measured_name(name), back))
    plant_ends = [
        *_connectors(theirs, [link.name for link in moved.values()], "input"),
        *_connectors(theirs, [link.name for link in plant.outputs.values()], "output"),
    ]
    observer_ends = [
        *_connectors(ours, [*map(measured_name, plant.outputs), CONNECTED], "input"),
        *_connectors(ours, outputs, "output"),
    ]
    components = (
        _component("plant", plant.kind, plant_ends, _bindings(values, theirs)),
        _component("observer", "cs", observer_ends, []),
    )
    return SSD.System(SSD.Elements(*components), SSD.Connections(*connections), name="system")


def _connectors(variables: Mapping[str, Variable], names: list[str], kind: str) -> list[Element]:
    return [
        SSD.Connector(SSC(_TYPES.get(variables[name].type, "Integer")), name=name, kind=kind)
        for name in dict.fromkeys(names)
    ]


def _connection(source: str, output: str, sink: str, into: str, link: Connection) -> Element:
    connection = SSD.Connection(
        startElement=source, startConnector=output, endElement=sink, endConnector=into
    )
    if (link.factor, link.offset) != (1, 0):
        connection.set("suppressUnitConversion", "true")
        factor, offset = repr(float(link.factor)), repr(float(link.offset))
        connection.append(SSC.LinearTransformation(factor=factor, offset=offset))
    return connection


def _component(name: str, kind: str, connectors: list[Element], bindings: list[Element]) -> Element:
    return SSD.Component(
        SSD.Connectors(*connectors),
        *bindings,
        name=name,
        source=f"resources/{name}.fmu",
        type="application/x-fmu-sharedlibrary",
        implementation=_IMPLEMENTATIONS[kind],
    )


def _bindings(values: Mapping[str, Value], variables: Mapping[str, Variable]) -> list[Element]:
    parameters = []
    for name, value in values.items():
        tag = _TYPES.get(variables[name].type, "Integer")
        number = {"Real": float, "Integer": int, "Boolean": bool}.get(tag)
        text = str(number(value)).lower() if number else str(value)
        parameters.append(SSV.Parameter(SSV(tag, value=text), name=name))
    if not parameters:
        return []
    chosen = SSV.ParameterSet(SSV.Parameters(*parameters), version="1.0", name="study")
    return [SSD.ParameterBindings(SSD.ParameterBinding(SSD.ParameterValues(chosen)))]
