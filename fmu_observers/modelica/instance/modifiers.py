"""Modifiers on their way down to the elements that they modify.

They are never merged. An element keeps all that reach it, outermost first, each with the scope
in which it was written, and the first that gives a value decides.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

from fmu_observers.common.errors import suggest
from fmu_observers.modelica.parse.syntax import ClassDefinition, Declaration, Modifier
from fmu_observers.modelica.refusal import Fault

if TYPE_CHECKING:
    from fmu_observers.modelica.instance.scope import Scope

Selector = str | tuple[int, int]
"""The field of a record, or a position from 1 with the size of its dimension."""


class AppliedModifier(NamedTuple):
    """A modifier, and the part of its value that is meant for one element.

    Attributes:
        path: that part, as far as the enclosing components decide it.
        position: the element's own place in an array. `each` keeps it from an argument.
        is_inherited: whether it comes from a declaration that was replaced.
    """

    syntax: Modifier
    scope: Scope
    path: tuple[Selector, ...] = ()
    position: tuple[Selector, ...] = ()
    is_inherited: bool = False


Modifiers = tuple[AppliedModifier, ...]


def applied(modifier: Modifier | None, scope: Scope) -> Modifiers:
    if modifier is None or not (modifier.value or modifier.arguments or modifier.is_final):
        return ()
    return (AppliedModifier(modifier, scope),)


def reaching(modifiers: Modifiers, name: str, is_field: bool = False) -> Modifiers:
    """Those of one element. A record's value reaches each of its fields."""
    found = []
    for syntax, scope, path, position, _ in modifiers:
        if is_field and syntax.value:
            whole = Modifier(syntax.span, syntax.value)
            found.append(AppliedModifier(whole, scope, (*path, *position, name)))
        for one in syntax.arguments.get(name, ()):
            found.append(AppliedModifier(one, scope, path if one.is_each else path + position))
    return tuple(found)


def deciding(modifiers: Modifiers, name: str) -> AppliedModifier | None:
    """The one that gives the value."""
    given = [one for one in modifiers if one.syntax.value]
    if not given:
        return None
    first = given[0]
    is_direct = not any(isinstance(step, str) for step in first.path)
    for one in given[1:]:
        if one.syntax.is_final and is_direct and one.syntax.value != first.syntax.value:
            raise Fault(f"'{name}' is final, and cannot be modified.", first.syntax.span)
    return first


def require_known(modifiers: Modifiers, names: Collection[str], owner: str) -> None:
    """Refuse a modifier of an element that does not exist, which would silently do nothing."""
    for modifier in modifiers:
        for name, (first, *_) in modifier.syntax.arguments.items():
            if name not in names and not modifier.is_inherited:
                raise Fault(
                    f"'{owner}' has no '{name}' to modify. {suggest(name, list(names))}", first.span
                )


class Redeclared(NamedTuple):
    """One of the declarations of an element, from the original to the one that holds.

    Attributes:
        outer: the modifiers that override the declaration's own.
        inner: those that give way to them, such as the ones of `constrainedby`.
    """

    element: Declaration | ClassDefinition
    scope: Scope
    own: Modifiers
    outer: Modifiers
    inner: Modifiers


def redeclarations(
    element: Declaration | ClassDefinition, scope: Scope, modifiers: Modifiers
) -> list[Redeclared]:
    """The original declaration and each that replaces it, by the rules of section 7.3.2."""
    chain = [_declared(element, scope, (), ())]
    for modifier in reversed(modifiers):
        last = chain[-1]
        if modifier.syntax.redeclared is None:
            chain[-1] = last._replace(outer=(modifier, *last.outer))
            continue
        # Without `constrainedby`, the original's own modifiers constrain what replaces it.
        constrains = len(chain) == 1 and element.constraint is None
        kept = last.outer + (last.own if constrains else ()) + last.inner
        kept = tuple(one._replace(is_inherited=True) for one in kept)
        chain.append(_declared(modifier.syntax.redeclared, modifier.scope, modifier.path, kept))
    return chain


def _declared(
    element: Declaration | ClassDefinition,
    scope: Scope,
    path: tuple[Selector, ...],
    kept: Modifiers,
) -> Redeclared:
    if isinstance(element, Declaration):
        own = tuple(one._replace(path=path) for one in applied(element.modifier, scope))
    else:
        own = (
            applied(element.bases[0].modifier, scope) if element.is_short and element.bases else ()
        )
    return Redeclared(element, scope, own, (), applied(element.constraint, scope) + kept)
