"""The variables of the model as scalars, with their attributes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import casadi as ca

from fmu_observers.modelica.evaluate import arrays
from fmu_observers.modelica.evaluate.arrays import Value
from fmu_observers.modelica.evaluate.frames import Frame
from fmu_observers.modelica.evaluate.values import UnknownText, is_symbolic, values_of
from fmu_observers.modelica.flat import Equation, Scalar, Variability
from fmu_observers.modelica.instance.component import ComponentInstance
from fmu_observers.modelica.instance.modifiers import deciding, reaching, require_known
from fmu_observers.modelica.instance.top import STATE_SELECT
from fmu_observers.modelica.instance.tree import ClassInstance, indexed
from fmu_observers.modelica.refusal import Fault, located, unsupported

if TYPE_CHECKING:
    from fmu_observers.modelica.flatten.model import Flattening

MAX_SCALARS = 50_000

_ATTRIBUTES = (
    *("start", "fixed", "min", "max", "nominal", "unit", "displayUnit", "quantity"),
    *("stateSelect", "unbounded", "uncertain", "distribution", "enable"),
)


class ModelVariables(Frame):
    """The frame of the model, whose numbers are symbols, and of the packages, whose are not."""

    def __init__(self, context: Flattening) -> None:
        super().__init__(context)
        self.flat = context.flat
        self.flat.complete = self._give_value
        self.origins: dict[str, tuple[ComponentInstance, tuple[int, ...]]] = {}
        self._with_value: set[str] = set()

    def _value(self, component: ComponentInstance) -> Value:
        kind, is_constant = component.type.primitive, component.prefix("constant")
        if kind == "ExternalObject" or not kind:
            return super()._value(component)
        if kind != "String" and component.parent.root.is_model:
            if not is_constant:
                return self.symbols(component)
            named = {float(one): one for one in values_of(component.type)}
            numbers = arrays.each(self.flat.fix, self.symbols(component))
            return arrays.each(lambda number: named.get(number, number), numbers)
        value = self.whole_binding(component)
        if value is None and component.prefix("constant", "parameter"):
            value = self.attribute(component, "start")
        if value is None and (kind == "String" or 0 in self.sizes(component)):
            return arrays.build(self.sizes(component), lambda _: UnknownText())
        if value is None:
            owner = component.parent.root.resolved.full_name
            raise Fault(f"'{owner}.{component.name}' has no value. Give it one.")
        return value

    def symbols(self, component: ComponentInstance) -> Value:
        return self.once(component, "size", lambda: self._declare(component), (component, ca.SX))

    def _declare(self, component: ComponentInstance) -> Value:
        kind, sizes = component.type.primitive or "", self.sizes(component)
        if len(self.origins) + math.prod(sizes) > MAX_SCALARS:
            raise unsupported(f"a model of more than {MAX_SCALARS:,} variables")
        require_known(component.modifiers + component.type.attributes, _ATTRIBUTES, component.name)
        variability = component.prefix("constant", "parameter", "discrete") or (
            "continuous" if kind == "Real" else "discrete"
        )
        causality, is_sealed = _causality(component), _is_sealed(component)

        def declare(position: tuple[int, ...]) -> ca.SX:
            name = indexed(component.name, position)
            self.origins[name] = component, position
            self.flat.scalars[name] = Scalar(
                name,
                ca.SX.sym(name),
                kind,
                cast(Variability, variability),
                component.span,
                causality=causality,
                is_sealed=is_sealed,
                description=component.description,
            )
            return self.flat.scalars[name].symbol

        return arrays.build(sizes, declare)

    def walk(self, instance: ClassInstance) -> Iterator[ClassInstance | ComponentInstance]:
        """An instance, and all instances and variables in it, in the order of declaration."""
        yield instance
        for component in instance.components():
            with located(component.span):
                if not self.is_present(component):
                    continue
                if "outer" in component.prefixes and "inner" not in component.prefixes:
                    instance.member(component.declaration.name)
                elif component.type.primitive == "ExternalObject":
                    self.value(component)
                elif component.type.primitive:
                    yield component
                else:
                    _require_usable(component)
                    for element in arrays.leaves(self.elements(component)):
                        yield from self.walk(element)

    def _number(self, scalar: Scalar, key: str) -> Value:
        """The scalar's `value` or one of its attributes; None if it has none."""
        component, position = self.origins[scalar.name]
        value = self.once(component, key, lambda: self._sized(component, key), (component, key, 0))
        rank = len(arrays.shape(value))
        found = arrays.element(value, position[len(position) - rank :])
        is_number = is_symbolic(found) or isinstance(found, float)
        if found is not None and not (isinstance(found, str) if key == "unit" else is_number):
            wanted = "string" if key == "unit" else "number"
            raise Fault(f"the {key} of '{component.name}' must be a {wanted}.", component.span)
        return float(found) if isinstance(found, float) else found

    def _sized(self, component: ComponentInstance, key: str) -> Value:
        if key == "value":
            return self.whole_binding(component)
        value, sizes = self.attribute(component, key), self.sizes(component)
        given = arrays.shape(value)
        if given and given != sizes[-len(given) :]:
            raise Fault(f"'{component.name}' has size {sizes}, but its {key} has {given}.")
        return value

    def _give_value(self, scalar: Scalar) -> None:
        """What a parameter's value takes. Its other attributes may depend on that value."""
        if scalar.is_parameter and scalar.name not in self._with_value:
            scalar.binding = self._number(scalar, "value")
            if scalar.binding is None:
                scalar.start = self._number(scalar, "start")
            scalar.is_fixed = self._is_fixed(scalar)
            self._with_value.add(scalar.name)

    def _is_fixed(self, scalar: Scalar) -> bool:
        fixed = self._number(scalar, "fixed")
        return scalar.is_parameter if fixed is None else bool(self.flat.fix(fixed))

    def start(self, scalar: Scalar) -> Value:
        scalar.start = self._number(scalar, "start")
        return scalar.first_value

    def finish(self, scalar: Scalar) -> list[Equation]:
        """Give a scalar all its attributes. A variable's binding comes back as an equation."""
        component, _ = self.origins[scalar.name]
        self._give_value(scalar)
        for key in ("start", "min", "max", "nominal"):
            setattr(scalar, key, self._number(scalar, key))
        scalar.is_fixed = self._is_fixed(scalar)
        scalar.unit = self._number(scalar, "unit") or ""
        if given := deciding(reaching(component.modifiers, "start"), scalar.name):
            writer = given.scope.instance.component if given.scope.instance else None
            scalar.has_own_start, scalar.start_depth = True, writer.depth + 1 if writer else 0
        if (choice := self._number(scalar, "stateSelect")) is not None:
            scalar.state_select = STATE_SELECT[int(self.flat.fix(choice)) - 1]
        binding = None if scalar.is_parameter else self._number(scalar, "value")
        if binding is None:
            return []
        if scalar.causality == "input":
            if not self.flat.varies(binding):
                scalar.binding = binding
                return []
            scalar.causality = ""
        return [Equation(scalar.symbol, ca.SX(binding), scalar.span)]


def _causality(component: ComponentInstance) -> str:
    """Only the model's own variables, records and connectors are its inputs and outputs."""
    *_, outermost = component.lineage()
    if any(one.parent.signals is not None for one in component.lineage()):
        return ""
    if not (outermost.prefix("input", "output") or outermost.type.resolved.kind == "connector"):
        return ""
    return (
        component.prefix("output")
        if component.prefix("protected")
        else component.prefix("input", "output")
    )


def _is_sealed(component: ComponentInstance) -> bool:
    modifiers = (modifier for one in component.lineage() for modifier in one.modifiers)
    is_final = any(one.syntax.is_final for one in modifiers)
    return is_final or bool(component.prefix("protected", "Evaluate"))


def _require_usable(component: ComponentInstance) -> None:
    found = component.type.resolved
    if found.kind in ("package", "function"):
        raise Fault(f"'{found.full_name}' is a {found.kind}, and cannot be a component's class.")
    if found.kind == "model" and found.full_name.startswith("Modelica.Fluid."):
        raise unsupported(f"'{found.full_name}', like all components of Modelica.Fluid,")
