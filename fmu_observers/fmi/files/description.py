"""What an FMU declares about itself, with arrays split into scalars and aliases resolved."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from fmpy.model_description import read_model_description

from fmu_observers.common.errors import InputError
from fmu_observers.common.units import SI_BASES, SIDefinition, declared_unit
from fmu_observers.common.variables import Role, ValueType, Variable
from fmu_observers.fmi.files.archive import BUILD_DESCRIPTION, DESCRIPTION, Archive
from fmu_observers.fmu_builder.layout import EQUATIONS_FILE
from fmu_observers.runtime.sparsity import Pattern

Kind = Literal["me", "cs"]
TITLES: dict[Kind, str] = {"me": "Model Exchange", "cs": "Co-Simulation"}
MAX_SCALARS = 2_000_000

_TYPES: dict[str, ValueType] = {
    "Real": "real",
    "Float32": "real",
    "Float64": "real",
    "Boolean": "boolean",
    "Enumeration": "enumeration",
    "String": "string",
}
_ROLES: dict[str, Role] = {"input": "input", "parameter": "parameter"}
# Past this many, they are as good as undeclared. An array may be said to depend on all of another.
MAX_DEPENDENCIES = 2_000_000
_OUTPUT_ALIASES = ("_D_outputAlias_", "$outputAlias_")


@dataclass(frozen=True)
class ValueReference:
    """Where a scalar lives in the FMU: element `index` of the `size` under a value reference.

    Aliases have equal slots.
    """

    type: str
    reference: int
    index: int = 0
    size: int = field(default=1, compare=False)
    name: str = field(default="", compare=False)
    causality: str = field(default="local", compare=False)
    variability: str = field(default="continuous", compare=False)
    has_start: bool = field(default=False, compare=False)
    items: Mapping[str, int] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Interface:
    """The declared capabilities of Model Exchange or Co-Simulation."""

    identifier: str
    directional_derivatives: bool
    saves_state: bool
    once_per_process: bool
    needs_tool: bool
    needs_completed_step: bool
    variable_step: bool
    internal_step: float | None


class ModelDescription:
    """modelDescription.xml.

    Attributes:
        variables: every scalar. Of a set of aliases, one has the role and the rest are computed.
        slots: where each lives. The slot's name is that of the alias with the role.
        states: the names of the continuous states, in the FMU's order.
        input_clocks: the clocks that the importer would have to tick.
        duration: the length of the default experiment, if it has one.
        built_here: whether this package built the FMU, which then holds its equations.
    """

    def __init__(self, archive: Archive) -> None:
        root = archive.xml(DESCRIPTION)
        self.version = root.get("fmiVersion", "")
        if not self.version.startswith(("2.", "3.")):
            raise InputError(
                f"{archive.path} follows FMI {self.version or 'of no stated version'}, which is "
                "not supported. Export the model as FMI 2.0 or 3.0."
            )
        self.major = int(self.version[0])
        self.built_here = EQUATIONS_FILE in archive.members
        if BUILD_DESCRIPTION in archive.members:
            archive.xml(BUILD_DESCRIPTION)
        folder = archive.unpack(DESCRIPTION, BUILD_DESCRIPTION)
        try:
            self._read(read_model_description(folder, validate=False), root)
        except Exception as error:  # FMPy raises plain Exception
            raise InputError(
                f"Cannot read {DESCRIPTION} in {archive.path}: {str(error).rstrip('.')}. "
                "Export the model again."
            ) from error
        if not self.interfaces:
            raise InputError(
                f"{archive.path} has neither Model Exchange nor Co-Simulation. "
                "Export the model with one of them."
            )

    def _read(self, source: Any, root: Any) -> None:
        self.name: str = source.modelName or "model"
        self.token: str = source.guid or ""
        self.tool: str = source.generationTool or ""
        self.builds = source.buildConfigurations
        self.log_categories = [category.name for category in source.logCategories]
        elements: dict[Kind, Any] = {
            "me": root.find("ModelExchange"),
            "cs": root.find("CoSimulation"),
        }
        self.interfaces = {
            kind: _interface(element, self.major)
            for kind, element in elements.items()
            if element is not None
        }
        experiment = source.defaultExperiment
        self.start_time = _number(getattr(experiment, "startTime", None), 0.0)
        if not math.isfinite(self.start_time):
            raise ValueError(f"its start time is {self.start_time}")
        self.step_size = _duration(getattr(experiment, "stepSize", None))
        duration = _number(getattr(experiment, "stopTime", None), math.nan) - self.start_time
        self.duration = duration if 0 < duration < math.inf else None
        self.input_clocks = [
            v.name for v in source.modelVariables if v.type == "Clock" and v.causality == "input"
        ]
        if sum(map(_size, source.modelVariables)) > MAX_SCALARS:
            raise ValueError(f"it declares more than the limit of {MAX_SCALARS:,} scalars")
        self.indicators: int = (
            sum(_size(unknown.variable) for unknown in source.eventIndicators)
            if self.major == 3
            else source.numberOfEventIndicators or 0
        )
        if not 0 <= self.indicators <= MAX_SCALARS:
            raise ValueError(f"it declares {self.indicators:,} event indicators")
        _read_relative_quantities(source, root)
        self._read_variables(source)
        self._read_states(source)
        self._show_output_aliases(source)
        self._resolve_aliases()

    def _read_variables(self, source: Any) -> None:
        self.variables: dict[str, Variable] = {}
        self.slots: dict[str, ValueReference] = {}
        self.clock: ValueReference | None = None
        self.time_unit = ""
        units = {unit.name: _definition(unit.baseUnit) for unit in source.unitDefinitions}
        for declared in source.modelVariables:
            if declared.type in ("Binary", "Clock"):
                continue
            if not 0 <= declared.valueReference < 2**32:
                raise ValueError(f"the value reference of {declared.name} is out of range")
            for name in (declared.name, *(alias.name for alias in declared.aliases)):
                for variable, slot in _scalars(declared, name, self.major, units):
                    self.variables[variable.name], self.slots[variable.name] = variable, slot
            if declared.causality == "independent":
                self.clock = self.slots[declared.name]
                self.time_unit = self.variables[declared.name].unit

    def _read_states(self, source: Any) -> None:
        self.states: list[str] = []
        self.derivatives: list[ValueReference] = []
        for unknown in source.derivatives:
            derivative, state = unknown.variable, unknown.variable.derivative
            if state is None:
                raise ValueError(f"the derivative {derivative.name} names no state")
            if _size(state) != _size(derivative):
                raise ValueError(f"{derivative.name} and {state.name} differ in size")
            self.states += _element_names(state, state.name)
            self.derivatives += [
                self.slots[name] for name in _element_names(derivative, derivative.name)
            ]
        self._dependencies = {
            self.slots[name]: {v.valueReference for v in unknown.dependencies}
            for unknown in (*source.derivatives, *source.outputs)
            if unknown.dependencies is not None
            for name in _element_names(unknown.variable, unknown.variable.name)
            if name in self.slots
        }
        if twice := [name for name, count in Counter(self.states).items() if count > 1]:
            raise ValueError(f"the state {twice[0]} has two derivatives")

    def _show_output_aliases(self, source: Any) -> None:
        """OpenModelica renames a state that is an output, and makes the output a copy of it."""
        needs = {unknown.variable.name: unknown.dependencies for unknown in source.outputs}
        for position, state in enumerate(self.states):
            known = next((state[len(p) :] for p in _OUTPUT_ALIASES if state.startswith(p)), "")
            if [v.name for v in needs.get(known) or ()] != [state]:
                continue
            inner, outer = self.variables[state], self.variables[known]
            self.states[position] = known
            self.slots[known] = replace(self.slots[state], name=known)
            self.variables[known] = replace(
                outer,
                start=inner.start,
                unit=outer.unit or inner.unit,
                nominal=outer.nominal or inner.nominal,
                min=max(outer.min, inner.min),
                max=min(outer.max, inner.max),
            )

    def _resolve_aliases(self) -> None:
        states = set(self.states)
        leaders: dict[ValueReference, ValueReference] = {}
        started = {slot: name for name, slot in self.slots.items() if slot.has_start}

        def rank(name: str) -> tuple[bool, bool]:
            return name not in states, self.variables[name].role == "computed"

        for name in sorted(self.slots, key=rank):
            slot, variable = self.slots[name], self.variables[name]
            leader = leaders.setdefault(slot, replace(slot, has_start=slot in started))
            self.slots[name] = leader
            role = "state" if name in states else variable.role
            start = self.variables[started[slot]].start if slot in started else variable.start
            self.variables[name] = replace(
                variable, role=role if leader.name == name else "computed", start=start
            )

    @cached_property
    def switches(self) -> bool:
        """Whether it declares state events or discrete variables."""
        return bool(self.indicators or self.computed("discrete"))

    def declares_dependencies(self, slot: ValueReference) -> bool:
        return slot in self._dependencies

    def dependencies(self, slots: Sequence[ValueReference]) -> Pattern | None:
        """The states that some derivatives or outputs depend on, if each declares that."""
        if not all(map(self.declares_dependencies, slots)):
            return None
        places = defaultdict(list)
        for place, name in enumerate(self.states):
            places[self.slots[name].reference].append(place)
        rows: list[int] = []
        columns: list[int] = []
        for row, slot in enumerate(slots):
            for reference in self._dependencies[slot]:
                columns += places[reference]
            rows += [row] * (len(columns) - len(rows))
            if len(rows) > MAX_DEPENDENCIES:
                return None
        return Pattern.of((len(slots), len(self.states)), rows, columns)

    def computed(self, *variabilities: str) -> list[ValueReference]:
        """The numbers of those variabilities that the FMU computes, without aliases."""
        return [
            slot
            for name, slot in self.slots.items()
            if slot.name == name
            and slot.variability in variabilities
            and slot.type != "String"
            and slot.causality in ("local", "output", "calculatedParameter")
        ]


def _interface(element: Any, major: int) -> Interface:
    def flag(*names: str) -> bool:
        return any(element.get(name) in ("true", "1") for name in names)

    identifier = element.get("modelIdentifier", "")
    if not identifier or set(identifier) & set("/\\:") or identifier.startswith("."):
        raise ValueError(f"its modelIdentifier {identifier!r} is not a plain name")
    return Interface(
        identifier=identifier,
        directional_derivatives=flag(
            "providesDirectionalDerivative", "providesDirectionalDerivatives"
        ),
        saves_state=flag("canGetAndSetFMUstate", "canGetAndSetFMUState"),
        once_per_process=flag("canBeInstantiatedOnlyOncePerProcess"),
        needs_tool=flag("needsExecutionTool"),
        needs_completed_step=flag("needsCompletedIntegratorStep")
        if major == 3
        else not flag("completedIntegratorStepNotNeeded"),
        variable_step=flag("canHandleVariableCommunicationStepSize"),
        internal_step=_duration(element.get("fixedInternalStepSize")),
    )


def _size(declared: Any) -> int:
    return math.prod(declared.shape or ())


def _number(text: str | None, default: float) -> float:
    if text is None:
        return default
    return float({"true": "1", "false": "0"}.get(text, text))


def _duration(text: str | None) -> float | None:
    value = _number(text, 0.0)
    return value if 0 < value < math.inf else None


def _element_names(declared: Any, name: str) -> list[str]:
    if not declared.shape:
        return [name]
    indices = itertools.product(*(range(1, length + 1) for length in declared.shape))
    return [f"{name}[{','.join(map(str, index))}]" for index in indices]


def _read_relative_quantities(source: Any, root: Any) -> None:
    """FMPy reads this attribute from a type, but not from a variable."""
    given = {
        element.get("name") or element.getparent().get("name"): element.get("relativeQuantity")
        for element in root.iterfind("ModelVariables//*[@relativeQuantity]")
    }
    for declared in source.modelVariables:
        declared.relativeQuantity = given.get(declared.name)


def _definition(base: Any) -> SIDefinition | None:
    if base is None or not 0 < abs(base.factor) < math.inf or not math.isfinite(base.offset):
        return None
    return SIDefinition({name: getattr(base, name) for name in SI_BASES}, base.factor, base.offset)


def _scalars(
    declared: Any, name: str, major: int, units: Mapping[str, SIDefinition | None]
) -> Iterator[tuple[Variable, ValueReference]]:
    def attribute(key: str) -> Any:
        return getattr(declared, key, None) or getattr(declared.declaredType, key, None)

    def bound(key: str, default: float) -> float:
        # Exporters write the largest double for "none".
        value = _number(attribute(key), default)
        return value if abs(value) < 1e59 else default

    value_type = _TYPES.get(declared.type, "integer")
    starts = [] if value_type == "string" else (declared.start or "").split()
    items = {item.name: int(item.value) for item in getattr(declared.declaredType, "items", ())}
    relative = attribute("relativeQuantity") in (True, "true", "1")
    unit = declared_unit(attribute("unit") or "", units.get(attribute("unit")), relative=relative)
    storage = declared.type
    if storage == "Enumeration":
        storage = "Integer" if major == 2 else "Int64"
    for index, element in enumerate(_element_names(declared, name)):
        variable = Variable(
            element,
            _ROLES.get(declared.causality, "computed"),
            start=_number(starts[index % len(starts)] if starts else None, math.nan),
            unit=unit,
            description=declared.description or "",
            nominal=abs(bound("nominal", 0.0)) or None,
            min=bound("min", -math.inf),
            max=bound("max", math.inf),
            type=value_type,
            is_output=declared.causality == "output" and name == declared.name,
        )
        slot = ValueReference(
            storage,
            declared.valueReference,
            index,
            _size(declared),
            element,
            declared.causality,
            declared.variability,
            declared.start is not None,
            items,
        )
        yield variable, slot
