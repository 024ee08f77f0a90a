"""A component in the instance tree."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from fmu_observers.modelica.instance.modifiers import Redeclared
from fmu_observers.modelica.instance.scope import Scope
from fmu_observers.modelica.parse.syntax import Declaration, Syntax
from fmu_observers.modelica.refusal import Fault

if TYPE_CHECKING:
    from fmu_observers.modelica.instance.tree import ClassInstance

MAX_DEPTH = 60

VARIABILITIES = ("constant", "parameter", "discrete")
# A redeclaration that names no prefix of a group keeps the original's.
_PREFIX_GROUPS = (VARIABILITIES, ("input", "output"), ("flow", "stream"), ("inner", "outer"))

Dimensions = list[tuple[Syntax | None, Scope]]


class ComponentInstance:
    """A component as its redeclarations leave it: a variable, or instances of its class."""

    as_class = None

    def __init__(self, parent: ClassInstance, chain: list[Redeclared], is_protected: bool) -> None:
        self.parent = parent
        self.prefixes: frozenset[str] = frozenset({"protected"} if is_protected else ())
        self.description = ""
        self._dimensions: Dimensions = []
        for element, scope, *_ in chain:
            assert isinstance(element, Declaration)
            replaced = [group for group in _PREFIX_GROUPS if element.prefixes.intersection(group)]
            self.prefixes = self.prefixes.difference(*replaced) | element.prefixes
            self._dimensions = [(one, scope) for one in element.dimensions] or self._dimensions
            self.description = element.description or self.description
            self.declaration, self.scope = element, scope
        original, last = chain[0], chain[-1]
        assert isinstance(original.element, Declaration)
        self.condition = original.element.condition, original.scope
        self.modifiers = last.outer + last.own + last.inner
        self.span = self.declaration.span
        self.name = f"{parent.name}.{element.name}" if parent.name else element.name
        self.depth: int = parent.component.depth + 1 if parent.component else 0
        self._type: ClassInstance | None = None
        if self.depth > MAX_DEPTH:
            raise Fault(f"'{parent.resolved.full_name}' contains itself without end.", self.span)

    @property
    def type(self) -> ClassInstance:
        if self._type is None:
            self._type = self.scope.find_class(self.declaration.type).instance
        return self._type

    @property
    def instance(self) -> ClassInstance:
        """A component has an instance for each element, which takes its sizes to know."""
        raise Fault(f"'{self.name}' is a component, and a class is needed here.", self.span)

    @property
    def dimensions(self) -> Dimensions:
        return self._dimensions + self.type.dimensions

    def lineage(self) -> Iterator[ComponentInstance]:
        """The component and those around it, from the inside."""
        component: ComponentInstance | None = self
        while component:
            yield component
            component = component.parent.component

    def prefix(self, *choices: str) -> str:
        """The first choice that it has, or its type, or a component around it; else nothing."""
        found = set().union(*(one.prefixes | one.type.prefixes for one in self.lineage()))
        return next((one for one in choices if one in found), "")
