"""The classes outside all others: those of the sources, and the predefined ones."""

from collections.abc import Sequence
from pathlib import Path

from fmu_observers.modelica.instance.scope import Scope
from fmu_observers.modelica.instance.tree import PRIMITIVES, ClassInstance, ResolvedClass
from fmu_observers.modelica.parse.choice import MODEL_KINDS
from fmu_observers.modelica.parse.sources import Sources
from fmu_observers.modelica.parse.syntax import ClassDefinition, DottedName, NamePart
from fmu_observers.modelica.refusal import Fault, Span

STATE_SELECT = ("never", "avoid", "default", "prefer", "always")
ASSERTION_LEVEL = ("warning", "error")


class TopLevel:
    """Where every lookup ends.

    Attributes:
        span: the place of the model, once it is found.
        used: the files from which an element has been taken.
    """

    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        self.scope = Scope(self)
        self.used: set[Path] = set()
        self.span = Span(sources.main, "", 0)
        self._classes: dict[int, ResolvedClass] = {}
        self._found: dict[tuple[str, Path], ResolvedClass | None] = {}
        self._imported: dict[int, ClassInstance | None] = {}
        self.types = {name: self._predefined(name) for name in PRIMITIVES}
        self._others = {
            "StateSelect": self._predefined("StateSelect", STATE_SELECT),
            "AssertionLevel": self._predefined("AssertionLevel", ASSERTION_LEVEL),
            "ExternalObject": self._predefined("ExternalObject"),
        }

    def _predefined(self, name: str, literals: tuple[str, ...] | None = None) -> ResolvedClass:
        definition = ClassDefinition(self.span, name, "predefined", literals=literals)
        return ResolvedClass(definition, self.scope)

    def find(self, name: str, asking: Path) -> ResolvedClass | None:
        if (name, asking) not in self._found:
            definition = self.sources.find(name, asking)
            found = self._others.get(name)
            if definition:
                self.used.add(definition.span.path)
                found = ResolvedClass(definition, self.scope)
                found = self._classes.setdefault(id(definition), found)
            self._found[name, asking] = found
        return self._found[name, asking]

    def imported(self, wildcard: DottedName) -> ClassInstance | None:
        """The package of `import NAME.*`. A missing one matters only if a name is then unknown."""
        if id(wildcard) not in self._imported:
            try:
                self._imported[id(wildcard)] = self.scope.find(wildcard).instance
            except Fault:
                return None
        return self._imported[id(wildcard)]

    def model(self, name: Sequence[str]) -> ClassInstance:
        """The model of that full name, as the root of all variables."""
        parts = tuple(NamePart(self.span, part) for part in name)
        found = self.scope.find_class(DottedName(self.span, parts))
        span = found.definition.span
        if found.kind not in MODEL_KINDS:
            raise Fault(f"'{found.full_name}' is a {found.kind}, and no model.", span)
        if "partial" in found.definition.prefixes:
            raise Fault(f"'{found.full_name}' is partial. Choose a model that extends it.", span)
        self.span, self.used = span, {span.path}
        return ClassInstance(found, is_model=True).expanded(())
