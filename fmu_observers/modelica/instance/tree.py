"""The instance tree: classes with their inheritance expanded, and the components in them.

Nothing is made before it is asked for, so a model costs only the classes that it uses.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fmu_observers.modelica.instance.component import (
    MAX_DEPTH,
    VARIABILITIES,
    ComponentInstance,
    Dimensions,
)
from fmu_observers.modelica.instance.modifiers import (
    Modifiers,
    Redeclared,
    applied,
    reaching,
    redeclarations,
    require_known,
)
from fmu_observers.modelica.instance.scope import Scope
from fmu_observers.modelica.parse.syntax import (
    ClassDefinition,
    Declaration,
    ExtendsClause,
    Modifier,
)
from fmu_observers.modelica.refusal import Fault, Span

PRIMITIVES = ("Real", "Integer", "Boolean", "String")


@dataclass(eq=False)
class ResolvedClass:
    """A class where it is found, with the modifiers that reached it there.

    Attributes:
        replaced: the class that it redeclares, which `model extends NAME` extends.
    """

    definition: ClassDefinition
    enclosing: Scope
    outer: Modifiers = ()
    inner: Modifiers = ()
    replaced: ResolvedClass | None = None
    _instance: ClassInstance | None = None

    @property
    def as_class(self) -> ResolvedClass:
        return self

    @property
    def kind(self) -> str:
        return self.definition.kind

    @property
    def prefixes(self) -> frozenset[str]:
        return self.definition.prefixes

    @property
    def span(self) -> Span:
        return self.definition.span

    @property
    def full_name(self) -> str:
        around = self.enclosing.instance
        return (f"{around.resolved.full_name}." if around else "") + self.definition.name

    @property
    def instance(self) -> ClassInstance:
        """The class itself, as a package, a type or a function."""
        if self._instance is None:
            # Its bases may be looked for inside it, so it must be there while it is expanded.
            self._instance = ClassInstance(self)
            try:
                self._instance.expanded(())
            except BaseException:
                self._instance = None
                raise
        return self._instance


class _Element(NamedTuple):
    """An element as a class declares it. A class in another file has no syntax until it is read."""

    syntax: Declaration | ClassDefinition | None
    scope: Scope
    modifiers: Modifiers
    is_protected: bool


class ClassInstance:
    """A class with all its bases: a package, a function, the model, or an element of a component.

    Attributes:
        root: the instance at the top of its components: the model, or a class by itself.
        scopes: the texts that it consists of, bases first.
        primitive: for a type, "Real", "enumeration" and so on, with its `attributes`.
        prefixes: those that it has from short classes, such as `input`; likewise `dimensions`.
        signals: for an expandable connector, the components that connections have made present.
    """

    def __init__(
        self,
        resolved: ResolvedClass,
        component: ComponentInstance | None = None,
        name: str = "",
        is_model: bool = False,
    ) -> None:
        self.resolved = resolved
        self.component = component
        self.name = name
        self.is_model = is_model
        self.parent: ClassInstance | None = (
            component.parent if component else None if is_model else resolved.enclosing.instance
        )
        self.root: ClassInstance = component.parent.root if component else self
        self.declared: dict[str, _Element] = {}
        self.component_names: dict[str, None] = {}
        self.scopes: list[Scope] = []
        self.primitive: str | None = None
        self.literals: tuple[str, ...] = ()
        self.attributes: Modifiers = ()
        self.prefixes: frozenset[str] = frozenset()
        self.dimensions: Dimensions = []
        self.signals: set[str] | None = None
        self._members: dict[str, Member] = {}

    def expanded(self, modifiers: Modifiers) -> ClassInstance:
        names = self._inherit(self.resolved, modifiers, False, ())
        if not self.primitive:
            require_known(modifiers, names, self.resolved.full_name)
        # Inherited components come before a class's own.
        self.component_names = {
            one.name: None
            for scope in self.scopes
            if scope.definition
            for one in scope.definition.components
        }
        return self

    def _inherit(
        self,
        resolved: ResolvedClass,
        outer: Modifiers,
        is_protected: bool,
        derived: tuple[ResolvedClass, ...],
    ) -> set[str]:
        """Add a class and its bases, and give the names of their elements."""
        definition = resolved.definition
        if resolved in derived or len(derived) > MAX_DEPTH:
            raise Fault(f"'{definition.name}' extends itself.", definition.span)
        outer += resolved.outer
        if definition.kind == "predefined" or definition.literals is not None:
            self.primitive = definition.name if definition.literals is None else "enumeration"
            self.literals, self.attributes = definition.literals or (), outer + resolved.inner
            return set()
        scope = Scope(resolved.enclosing.top, definition, self, resolved.enclosing)
        written_in = resolved.enclosing if definition.is_short else scope
        if "expandable" in definition.prefixes:
            self.signals = set()
        if definition.is_short:
            self.prefixes |= definition.prefixes & {"input", "output", "flow", "stream"}
            self.dimensions += [(one, written_in) for one in definition.dimensions]
        replacing = self._declare(scope, definition, outer + resolved.inner, is_protected)
        for clause in definition.bases:
            own = applied(clause.modifier, written_in)
            is_alias = definition.is_short or clause.base is None
            below = own + resolved.inner if is_alias else resolved.inner + own
            names = self._inherit(
                _base(resolved, clause, written_in),
                outer + replacing + below,
                is_protected or clause.is_protected,
                (*derived, resolved),
            )
            if not self.primitive:
                require_known(own, names, str(clause.base or definition.name))
            scope.names |= names
        if not self.primitive:
            require_known(replacing + resolved.outer, scope.names, resolved.full_name)
        if all(one.definition is not definition for one in self.scopes):
            self.scopes.append(scope)
        return scope.names

    def _declare(
        self, scope: Scope, definition: ClassDefinition, modifiers: Modifiers, is_protected: bool
    ) -> Modifiers:
        """Add a class's own elements. Those that it redeclares become a modifier of its bases."""
        replacing = Modifier(definition.span)
        elements: list[Declaration | ClassDefinition] = [*definition.classes.values()]
        for element in elements + definition.components:
            name = element.name
            if "redeclare" in element.prefixes and definition.bases:
                replacing.arguments[name] = [Modifier(element.span, redeclared=element)]
                continue
            if name in scope.names:
                raise Fault(f"'{name}' is declared twice. Rename one.", element.span)
            scope.names.add(name)
            self._add(name, _Element(element, scope, modifiers, is_protected))
            if isinstance(element, Declaration):
                self.component_names[name] = None
        for name in definition.stored.keys() - scope.names:
            scope.names.add(name)
            self._add(name, _Element(None, scope, modifiers, is_protected))
        return applied(replacing, scope)

    def _add(self, name: str, element: _Element) -> None:
        first = self.declared.setdefault(name, element)
        if first is element or not isinstance(element.syntax, Declaration):
            return
        if not (isinstance(first.syntax, Declaration) and _alike(first.syntax, element.syntax)):
            raise Fault(
                f"'{name}' is also inherited, with another declaration at {element.syntax.span}. "
                f"Declare it once, and modify it as in `extends Base({name} = ...)`.",
                first.syntax.span if first.syntax else None,
            )
        self.declared[name] = first._replace(modifiers=first.modifiers + element.modifiers)

    def member(self, name: str) -> Member:
        """An element as names mean it: an `outer` one stands for the nearest `inner` one."""
        found = self.own_member(name)
        if "outer" not in found.prefixes:
            return found
        around = self.parent
        while around:
            if name in around.declared and "inner" in around.own_member(name).prefixes:
                return around.own_member(name)
            if around.is_model and isinstance(found, ComponentInstance):
                return around._missing_inner(found)
            around = around.parent
        if self.is_model and isinstance(found, ComponentInstance) and "inner" in found.prefixes:
            return found
        raise Fault(f"no enclosing model declares `inner {name}`.", found.span)

    def _missing_inner(self, outer: ComponentInstance) -> Member:
        """The model gets one with its class's defaults, as section 5.4 asks."""
        name, written = outer.declaration.name, outer.declaration
        if name in self.declared or (outer.type.primitive and not written.modifier.value):
            raise Fault(f"no enclosing model declares `inner {name}`. Declare it.", written.span)
        prefixes = outer.prefixes - {"outer"} | {"inner"}
        inner = Declaration(
            written.span, name, written.type, prefixes, written.dimensions, written.modifier
        )
        self.add(inner, outer.scope)
        return self.own_member(name)

    def add(self, declaration: Declaration, scope: Scope) -> None:
        """Add a component that no text declares here."""
        self.declared[declaration.name] = _Element(declaration, scope, (), False)
        self.component_names[declaration.name] = None
        if self.signals is not None:
            self.signals.add(declaration.name)

    def own_member(self, name: str) -> Member:
        if name not in self._members:
            syntax, scope, modifiers, is_protected = self.declared[name]
            assert scope.definition
            syntax = syntax or scope.definition.nested(name)
            is_component = isinstance(syntax, Declaration)
            chain = redeclarations(syntax, scope, reaching(modifiers, name, is_component))
            for one in chain:
                scope.top.used.add(one.element.span.path)
                if isinstance(one.element, Declaration) != is_component:
                    raise Fault("a class and a component cannot replace each other.", syntax.span)
            self._members[name] = (
                ComponentInstance(self, chain, is_protected) if is_component else _class_of(chain)
            )
        return self._members[name]

    def components(self) -> Iterator[ComponentInstance]:
        """Its own components in order, with each that is added on the way."""
        done = 0
        while names := list(self.component_names)[done:]:
            done += len(names)
            for name in names:
                found = self.own_member(name)
                assert isinstance(found, ComponentInstance)
                yield found


def _base(resolved: ResolvedClass, clause: ExtendsClause, scope: Scope) -> ResolvedClass:
    base = scope.find_class(clause.base) if clause.base else resolved.replaced
    if base is None:
        raise Fault(f"no base class has a '{resolved.definition.name}' to extend.", clause.span)
    return base


def _alike(first: Declaration, second: Declaration) -> bool:
    def essence(one: Declaration) -> tuple[object, ...]:
        return one.modifier, one.dimensions, one.condition, one.prefixes & {*VARIABILITIES}

    return essence(first) == essence(second)


def _class_of(chain: list[Redeclared]) -> ResolvedClass:
    found = None
    for element, scope, _, outer, inner in chain:
        assert isinstance(element, ClassDefinition)
        found = ResolvedClass(element, scope, outer, inner, found)
    assert found
    return found


def element_of(
    component: ComponentInstance, position: Sequence[int], sizes: Sequence[int]
) -> ClassInstance:
    """A new instance of a component's class, for one position in its array."""
    place = tuple(zip(position, sizes, strict=True))
    modifiers = tuple(one._replace(position=place) for one in component.modifiers)
    name = indexed(component.name, position)
    return ClassInstance(component.type.resolved, component, name).expanded(modifiers)


def indexed(name: str, position: Sequence[int]) -> str:
    return f"{name}[{','.join(map(str, position))}]" if position else name


Member = ResolvedClass | ComponentInstance
