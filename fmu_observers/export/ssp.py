"""A plant and its observer, wired, as a package of System Structure and Parameterization 1.0."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from lxml import etree
from lxml.builder import ElementMaker

from fmu_observers.common.errors import InputError, warn
from fmu_observers.common.variables import Variable
from fmu_observers.common.version import __version__
from fmu_observers.export.interface import Interface, measured_name
from fmu_observers.export.ssp_plant import Link, WiredPlant, write_plant
from fmu_observers.models.model import Value
from fmu_observers.packaging.archive import Contents, write_fmu, write_zip
from fmu_observers.packaging.description import Description
from fmu_observers.packaging.platforms import Platform

_SPACES = {
    "ssd": "http://ssp-standard.org/SSP1/SystemStructureDescription",
    "ssc": "http://ssp-standard.org/SSP1/SystemStructureCommon",
    "ssv": "http://ssp-standard.org/SSP1/SystemStructureParameterValues",
}
SSD, SSC, SSV = (ElementMaker(namespace=space, nsmap=_SPACES) for space in _SPACES.values())
_TYPES = {"real": "Real", "boolean": "Boolean", "string": "String"}
_IMPLEMENTATIONS = {"cs": "CoSimulation", "me": "ModelExchange"}
Element = etree._Element


def write_ssp(
    packaged: tuple[Description, Contents],
    interface: Interface,
    plant: WiredPlant,
    target: Path,
    fmi: int,
    platforms: Sequence[Platform],
    stop: float | None,
) -> None:
    """Write the package atomically. `stop` is the end of its default experiment, in seconds."""
    if 3 in (fmi, plant.model.description.major if not plant.model.own else fmi):
        warn("SSP 1.0 was made for FMI 2, so some tools will not take a package with FMI 3.")
    with tempfile.TemporaryDirectory(prefix="fmu-observers-") as scratch:
        folder = Path(scratch)
        plant = write_plant(plant, folder / "plant.fmu", fmi, platforms)
        structure = _structure(packaged[0], interface, plant, stop)
        write_fmu(*packaged, folder / "observer.fmu", fmi, platforms)
        files = {f"resources/{path.name}": path.read_bytes() for path in folder.glob("*.fmu")}
    write_zip({"SystemStructure.ssd": structure, **files}, target)


def _structure(
    model: Description, interface: Interface, plant: WiredPlant, stop: float | None
) -> bytes:
    """Inputs that no controller moves start at the same value in both FMUs."""
    ports = {port.variable.name: port for port in model.ports}
    theirs = plant.model.variables
    connections, values = [], plant.settings()
    for name, link in plant.outputs.items():
        if theirs[link.name].type != "real":
            raise InputError(f"An SSP package cannot connect {link.name} as a real measurement.")
        back = Link(link.name, 1 / link.factor, -link.offset / link.factor)
        connections.append(_connection("plant", link.name, "observer", measured_name(name), back))
    for name, link in plant.inputs.items():
        values[link.name] = link.factor * ports[name].variable.start + link.offset
        if ports[name].causality == "output":
            connections.append(_connection("observer", name, "plant", link.name, link))
    plant_connectors = [
        _connector(replace(theirs[name], name=name), kind)
        for links, kind in ((plant.inputs, "input"), (plant.outputs, "output"))
        for name in dict.fromkeys(link.name for link in links.values())
        if kind == "output" or name in {c.get("endConnector") for c in connections}
    ]
    wired = {measured_name(name) for name in plant.outputs}
    own_connectors = [
        _connector(port.variable, port.causality)
        for name, port in ports.items()
        if port.causality == "output" or name in wired
    ]
    lagged = {interface.lagged: True} if interface.lagged else {}
    variables = {name: port.variable for name, port in ports.items()}
    system = SSD.System(
        SSD.Elements(
            _component("plant", plant.kind, plant_connectors, _bindings(values, theirs)),
            _component("observer", "cs", own_connectors, _bindings(lagged, variables)),
        ),
        SSD.Connections(*connections),
        name="system",
    )
    root = SSD.SystemStructureDescription(
        system,
        SSD.DefaultExperiment(startTime="0", **({"stopTime": repr(stop)} if stop else {})),
        version="1.0",
        name=model.identifier,
        generationTool=f"fmu-observers {__version__}",
    )
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)


def _connector(variable: Variable, kind: str) -> Element:
    return SSD.Connector(SSC(_TYPES.get(variable.type, "Integer")), name=variable.name, kind=kind)


def _connection(source: str, output: str, sink: str, into: str, link: Link) -> Element:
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
