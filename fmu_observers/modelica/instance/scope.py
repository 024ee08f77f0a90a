"""The lookup of names, by the rules of chapter 5 of the Modelica specification."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from fmu_observers.common.errors import suggest
from fmu_observers.modelica.parse.syntax import ClassDefinition, DottedName
from fmu_observers.modelica.refusal import EXPORT, Fault, unsupported

if TYPE_CHECKING:
    from fmu_observers.modelica.instance.top import TopLevel
    from fmu_observers.modelica.instance.tree import ClassInstance, Member, ResolvedClass

_GIVE_LIBRARY = "with `libraries` in a study, --library or MODELICAPATH"
_WHOLLY_BUILT_IN = ("Modelica.Units", "Modelica.SIunits", "Modelica.Constants")


class Scope:
    """The text of one class as a part of an instance, which may inherit several.

    The text sees the elements that it declares or inherits, as the instance has modified them.
    Without an instance, this is the scope around all classes.
    """

    def __init__(
        self,
        top: TopLevel,
        definition: ClassDefinition | None = None,
        instance: ClassInstance | None = None,
        enclosing: Scope | None = None,
    ) -> None:
        self.top = top
        self.definition = definition
        self.instance = instance
        self.enclosing = enclosing
        self.names: set[str] = set()

    def _outwards(self) -> Iterator[tuple[Scope, ClassDefinition, ClassInstance]]:
        scope: Scope | None = self
        while scope and scope.definition and scope.instance:
            yield scope, scope.definition, scope.instance
            scope = None if "encapsulated" in scope.definition.prefixes else scope.enclosing

    def first(self, name: DottedName, is_class: bool = False) -> Member | None:
        """What the first part of a name stands for."""
        word = name.parts[0].name
        if word in self.top.types:
            return self.top.types[word]
        for scope, definition, instance in () if name.is_global else self._outwards():
            if word in scope.names and not (is_class and word in instance.component_names):
                return instance.member(word)
            if word in definition.imports:
                return self.top.scope.find(definition.imports[word])
            for wildcard in definition.wildcards:
                package = self.top.imported(wildcard)
                if package and word in package.declared:
                    return package.member(word)
        found = self.top.find(word, name.span.path)
        # Some tools let a base class use a variable that only the class which extends it declares.
        if not (found or is_class) and self.instance and word in self.instance.component_names:
            return self.instance.member(word) if word != "time" else None
        return found

    def find(self, name: DottedName, is_class: bool = False) -> Member:
        """What a name without subscripts stands for."""
        found = self.first(name, is_class)
        if found is None:
            raise self.undeclared(name)
        for k in range(1, len(name.parts)):
            found = self.member(found.instance, name, k)
        return found

    def find_class(self, name: DottedName) -> ResolvedClass:
        found = self.find(name, is_class=True).as_class
        if found is None:
            raise Fault(f"'{name}' is a component, and a class is needed here.", name.span)
        return found

    def member(self, instance: ClassInstance, name: DottedName, k: int) -> Member:
        """The element of an instance that part `k` of a name stands for."""
        part = name.parts[k]
        if part.name in instance.declared:
            return instance.member(part.name)
        owner = instance.resolved.full_name
        is_standard = owner.split(".")[0] == "Modelica" and instance.resolved.kind == "package"
        if is_standard and not owner.startswith(_WHOLLY_BUILT_IN):
            if not self.top.sources.has_standard_library:
                raise _needs_standard_library(f"'{name}' is", name)
            hint = "The model may be written for another version of the standard library."
        else:
            hint = suggest(part.name, list(instance.declared))
        raise Fault(f"'{name}' is not declared: '{owner}' has no '{part.name}'. {hint}", part.span)

    def undeclared(self, name: DottedName) -> Fault:
        word = name.parts[0].name
        if word == "Clock":
            return unsupported("a clock, and so a clocked equation,", name.span)
        known: set[str] = set()
        for scope, definition, _ in self._outwards():
            known |= scope.names | definition.imports.keys()
            for wildcard in definition.wildcards:
                self.top.scope.find(wildcard)
                is_partial = wildcard.parts[0].name == "Modelica" and not (
                    self.top.sources.has_standard_library
                    or str(wildcard).startswith(_WHOLLY_BUILT_IN)
                )
                if is_partial:
                    return _needs_standard_library(
                        f"'{name}' is not declared here, and may be", name
                    )
        hint = suggest(word, sorted(known))
        if not hint.startswith("Did"):
            hint = "Declare it, or correct its name."
        if len(name.parts) > 1:
            hint += f" If it is a library, give its folder {_GIVE_LIBRARY}."
        return Fault(f"'{word}' is not declared. {hint}", name.span)


def _needs_standard_library(subject: str, name: DottedName) -> Fault:
    return Fault(
        f"{subject} in the Modelica Standard Library, which was not found. Download it from "
        f"modelica.org, and give its folder {_GIVE_LIBRARY}. Or: {EXPORT}",
        name.parts[-1].span,
    )
