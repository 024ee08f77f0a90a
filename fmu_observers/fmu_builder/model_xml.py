"""A `FmuSpec` written as modelDescription.xml and buildDescription.xml."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from lxml import etree

from fmu_observers.common.errors import InputError
from fmu_observers.common.units import si_definition
from fmu_observers.common.version import __version__
from fmu_observers.fmu_builder.description import FmuSpec, FmuVariable

_TYPES = {
    2: {"real": "Real", "integer": "Integer", "enumeration": "Integer", "boolean": "Boolean"},
    3: {"real": "Float64", "integer": "Int32", "enumeration": "Int32", "boolean": "Boolean"},
}
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_WORD = r"(?:[A-Za-z_]\w*|'[\w!#$%&()*+,\-./:;<>=?@\[\]^{}|~ ]+')(?:\[\d+(?:,\d+)*\])?"
_PATH = rf"{_WORD}(?:\.{_WORD})*"
_STRUCTURED_NAME = re.compile(rf"{_PATH}|der\({_PATH}(?:,\d+)?\)", re.ASCII)


def model_description(model: FmuSpec, fmi: int, sources: Sequence[str]) -> bytes:
    """modelDescription.xml, for an FMU that is compiled from the files `sources`."""
    names = [port.variable.name for port in model.ports]
    _check_names(model.name, names)
    is_structured = all(map(_STRUCTURED_NAME.fullmatch, names))
    root = _element(
        None,
        "fmiModelDescription",
        fmiVersion=f"{fmi}.0",
        modelName=model.name,
        **{"guid" if fmi == 2 else "instantiationToken": model.token},
        description=model.description,
        generationTool=f"fmu-observers {__version__}",
        variableNamingConvention="structured" if is_structured else "flat",
        numberOfEventIndicators=len(model.indicators) if fmi == 2 else None,
    )
    for interface in ["ModelExchange"] * model.model_exchange + ["CoSimulation"]:
        (_add_interface2 if fmi == 2 else _add_interface3)(root, interface, model, sources)
    _add_units(root, model)
    categories = _element(root, "LogCategories")
    for status in ("Error", "Discard", "Warning"):
        _element(categories, "Category", name=f"logStatus{status}")
    _element(root, "DefaultExperiment", startTime=0.0, stepSize=model.step_size)

    # FMI 2 names a variable by its place in the list, FMI 3 by its value reference.
    labels = {p.reference: i if fmi == 2 else p.reference for i, p in enumerate(model.ports, 1)}
    variables = _element(root, "ModelVariables")
    for port in model.ports:
        _add_variable(variables, port, fmi, labels)
    structure = _element(root, "ModelStructure")
    _add_structure(structure, model.ports, fmi, labels)
    for reference in model.indicators if fmi == 3 else ():
        _element(structure, "EventIndicator", valueReference=reference)
    return _serialize(root)


def build_description(model: FmuSpec, sources: Sequence[str]) -> bytes:
    """buildDescription.xml, which FMI 3 defines and FMI 2.0.4 adopted."""
    root = _element(None, "fmiBuildDescription", fmiVersion="3.0")
    configuration = _element(root, "BuildConfiguration", modelIdentifier=model.identifier)
    files = _element(configuration, "SourceFileSet", language="C99")
    for name in sources:
        _element(files, "SourceFile", name=name)
    return _serialize(root)


def _check_names(model: str, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"The FMU of {model} would have two variables '{name}'. Rename one.")
        if not name or _NOT_XML.search(name) or re.search("[\t\n\r]", name):
            raise InputError(
                f"The variable {name!r} of {model} cannot go in an FMU: its name is empty or has "
                "a control character. Rename it."
            )


def _add_interface2(
    root: etree._Element, interface: str, model: FmuSpec, sources: Sequence[str]
) -> None:
    is_stepped = interface == "CoSimulation"
    element = _element(
        root,
        interface,
        modelIdentifier=model.identifier,
        needsExecutionTool=model.needs_tool or None,
        completedIntegratorStepNotNeeded=None if is_stepped else True,
        canHandleVariableCommunicationStepSize=is_stepped or None,
        canNotUseMemoryManagementFunctions=True,
        canGetAndSetFMUstate=model.saves_state,
        canSerializeFMUstate=model.saves_state,
        providesDirectionalDerivative=model.partial_derivatives,
    )
    files = _element(element, "SourceFiles")
    for name in sources:
        _element(files, "File", name=name)


def _add_interface3(root: etree._Element, interface: str, model: FmuSpec, _: Sequence[str]) -> None:
    is_stepped = interface == "CoSimulation"
    _element(
        root,
        interface,
        modelIdentifier=model.identifier,
        needsExecutionTool=model.needs_tool or None,
        canGetAndSetFMUState=model.saves_state,
        canSerializeFMUState=model.saves_state,
        providesDirectionalDerivatives=model.partial_derivatives,
        providesAdjointDerivatives=model.partial_derivatives,
        canHandleVariableCommunicationStepSize=is_stepped or None,
        hasEventMode=is_stepped or None,
    )


def _add_units(root: etree._Element, model: FmuSpec) -> None:
    """Every unit in use; one that is not understood is listed without a definition."""
    names = {port.variable.unit for port in model.ports if port.variable.type == "real"} - {""}
    if not names:
        return
    units = _element(root, "UnitDefinitions")
    for name in sorted(names):
        unit = _element(units, "Unit", name=name)
        definition = si_definition(model.rate_units.get(name, name))
        if definition is None:
            continue
        exponents, offset = dict(definition.exponents), definition.offset
        if name in model.rate_units:
            exponents["s"], offset = exponents.get("s", 0) - 1, 0.0
        _element(
            unit,
            "BaseUnit",
            **{base: exponent for base, exponent in exponents.items() if exponent},
            factor=None if definition.factor == 1 else definition.factor,
            offset=offset or None,
        )


def _add_variable(
    parent: etree._Element, port: FmuVariable, fmi: int, labels: dict[int, int]
) -> None:
    variable = port.variable
    common = {
        "name": variable.name,
        "valueReference": port.reference,
        "description": variable.description,
        "causality": port.causality,
        "variability": port.variability,
        "initial": port.initial,
    }
    typed = _typed_attributes(port)
    if port.derivative_of is not None:
        typed["derivative"] = labels[port.derivative_of]
    tag = _TYPES[fmi][variable.type]
    if fmi == 2:
        _element(_element(parent, "ScalarVariable", **common), tag, **typed)
    else:
        _element(parent, tag, **common, **typed)


def _typed_attributes(port: FmuVariable) -> dict[str, object]:
    variable = port.variable
    convert = {"real": float, "boolean": bool}.get(variable.type, int)
    attributes: dict[str, object] = {}
    if variable.type == "real":
        attributes |= {"unit": variable.unit, "nominal": abs(variable.nominal or 0.0) or None}
        attributes["relativeQuantity"] = getattr(variable.unit, "relative", False) or None
    if variable.type != "boolean":
        limit = math.inf if variable.type == "real" else 2**31 - 1
        bounds = {"min": variable.min, "max": variable.max}
        attributes |= {key: convert(bound) for key, bound in bounds.items() if abs(bound) < limit}
    if port.has_start:
        attributes["start"] = convert(variable.start)
    return attributes


def _add_structure(
    structure: etree._Element, ports: Sequence[FmuVariable], fmi: int, labels: dict[int, int]
) -> None:
    rates = [port for port in ports if port.derivative_of is not None]
    rates.sort(key=lambda port: port.derivative_of or 0)
    outputs = [port for port in ports if port.causality == "output"]
    dynamic = {ref for port in rates for ref in (port.reference, port.derivative_of)}
    initial = [
        port
        for port in ports
        if port.initial in ("approx", "calculated")
        and (port.causality in ("output", "calculatedParameter") or port.reference in dynamic)
    ]
    # FMI 2 counts parameters among the knowns only during initialisation.
    unlisted = {port.reference for port in ports if fmi == 2 and port.causality == "parameter"}

    def add(
        group2: str, tag3: str, port: FmuVariable, knowns: Iterable[int] | None, omit: set[int]
    ) -> None:
        if fmi == 2:
            if len(structure) == 0 or structure[-1].tag != group2:
                _element(structure, group2)
            unknown = _element(structure[-1], "Unknown", index=labels[port.reference])
        else:
            unknown = _element(structure, tag3, valueReference=port.reference)
        if knowns is not None:
            listed = sorted(labels[known] for known in knowns if known not in omit)
            unknown.set("dependencies", " ".join(map(str, listed)))

    for port in outputs:
        add("Outputs", "Output", port, port.depends_on, unlisted)
    for port in rates:
        add("Derivatives", "ContinuousStateDerivative", port, port.depends_on, unlisted)
    for port in initial:
        add("InitialUnknowns", "InitialUnknown", port, port.initially_depends_on, set())


def _element(parent: etree._Element | None, tag: str, /, **attributes: object) -> etree._Element:
    """A new element, without the attributes that are None or empty."""
    element = etree.Element(tag) if parent is None else etree.SubElement(parent, tag)
    for key, value in attributes.items():
        if value is not None and value != "":
            element.set(key, _text(value))
    return element


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return repr(float(value)).replace("inf", "INF").replace("nan", "NaN")
    return _NOT_XML.sub("\ufffd", str(value))


def _serialize(root: etree._Element) -> bytes:
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)
