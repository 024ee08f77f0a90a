"""What a name with subscripts stands for, through packages, components, records and arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from fmu_observers.common.errors import suggest
from fmu_observers.modelica.evaluate import arrays
from fmu_observers.modelica.evaluate.arrays import Value
from fmu_observers.modelica.evaluate.values import (
    FunctionValue,
    RecordValue,
    choose,
    field_of,
    is_symbolic,
    values_of,
)
from fmu_observers.modelica.instance.component import ComponentInstance
from fmu_observers.modelica.instance.tree import ClassInstance, Member, ResolvedClass
from fmu_observers.modelica.parse.syntax import DottedName, NamePart, Subscripts, walk
from fmu_observers.modelica.refusal import Fault

if TYPE_CHECKING:
    from fmu_observers.modelica.evaluate.evaluator import Evaluator

Position = Any
"""A place from 1, a list of places, None for all, or an expression that varies."""


class AbsentComponent(Fault):
    """A use of a conditional component whose condition is false."""


class Access(NamedTuple):
    """A part of a variable. Only a function's variable can have `fields`, being one value."""

    component: ComponentInstance
    subscripts: Subscripts = ()
    fields: Sequence[NamePart] = ()


def value(evaluator: Evaluator, name: DottedName) -> Value:
    first = name.parts[0]
    if first.name in evaluator.indices and not name.is_global:
        return _part(evaluator, evaluator.indices[first.name], first.subscripts, name.parts[1:])
    if first.name == "time" and len(name.parts) == 1:
        declared = evaluator.scope.first(name)
        if declared is None or declared.as_class:
            return evaluator.flat.time

    def read(access: Access) -> Value:
        whole = evaluator.assigned.get(access.component)
        if whole is None:
            whole = evaluator.frame.of(access.component).value(access.component)
        return part_of(evaluator, whole, access)

    found = follow(evaluator, name, read)
    if found is None:
        raise Fault(f"'{name}' is used before it is given a value.")
    return found


def follow(
    evaluator: Evaluator, name: DottedName, visit: Callable[[Access], Value], expand: bool = True
) -> Value:
    """`visit` of each variable that a name reaches, in arrays and records as the name has them.

    Without `expand`, the last component of the name is visited whatever its class.
    """

    def enter(found: Member, k: int) -> Value:
        parts = name.parts[k:]
        if isinstance(found, ResolvedClass):
            if len(parts) == 1:
                return FunctionValue(found)
            if found.instance.literals:
                return _literal(found.instance, parts[1])
            return inside(found.instance, k + 1)
        frame = evaluator.frame.of(found)
        if not frame.is_present(found):
            cause = "no connection names it"
            if found.parent.signals is None:
                cause = "the condition of its declaration is false"
            raise AbsentComponent(f"'{found.name}' does not exist, since {cause}.")
        subscripts = parts[0].subscripts if parts else ()
        is_last = len(parts) <= 1
        if found.type.primitive or found.parent is frame.owner or (is_last and not expand):
            return visit(Access(found, subscripts, parts[1:]))
        places = positions(evaluator, frame.sizes(found), subscripts, found)
        return _pick(frame.elements(found), places, lambda element: inside(element, k + 1))

    def inside(instance: ClassInstance, k: int) -> Value:
        if k < len(name.parts):
            return enter(evaluator.scope.member(instance, name, k), k)
        present = (one for one in instance.components() if evaluator.frame.of(one).is_present(one))
        return RecordValue({one.declaration.name: enter(one, k) for one in present})

    start = evaluator.scope.first(name)
    if start is None:
        raise evaluator.scope.undeclared(name)
    return enter(start, 0)


def _literal(enumeration: ClassInstance, part: NamePart) -> Value:
    if part.name not in enumeration.literals:
        hint = suggest(part.name, enumeration.literals)
        raise Fault(f"'{enumeration.resolved.full_name}' has no '{part.name}'. {hint}", part.span)
    return values_of(enumeration)[enumeration.literals.index(part.name)]


def declared(evaluator: Evaluator, node: Any) -> ComponentInstance | None:
    """The component that an expression names as a whole, if it does."""
    if not isinstance(node, DottedName) or node.parts[-1].subscripts:
        return None
    if node.parts[0].name in evaluator.indices or evaluator.scope.first(node) is None:
        return None
    found = follow(evaluator, node, lambda access: access, expand=False)
    return found.component if isinstance(found, Access) and not found.fields else None


def part_of(evaluator: Evaluator, whole: Value, access: Access) -> Value:
    return _part(evaluator, whole, access.subscripts, access.fields, access.component)


def select(evaluator: Evaluator, array: Value, subscripts: Subscripts) -> Value:
    return _part(evaluator, array, subscripts, ())


def _part(
    evaluator: Evaluator,
    whole: Value,
    subscripts: Subscripts,
    fields: Sequence[NamePart],
    component: ComponentInstance | None = None,
) -> Value:
    if not subscripts and not fields:
        return whole

    def in_field(record: Value) -> Value:
        inner = field_of(record, fields[0].name)
        return _part(evaluator, inner, fields[0].subscripts, fields[1:])

    places = positions(evaluator, arrays.shape(whole), subscripts, component)
    return _pick(whole, places, in_field if fields else None)


def positions(
    evaluator: Evaluator,
    sizes: Sequence[int],
    subscripts: Subscripts,
    component: ComponentInstance | None = None,
) -> list[Position]:
    if len(subscripts) > len(sizes):
        raise Fault("there are more subscripts than dimensions.")
    found = []
    for k, node in enumerate(subscripts):
        # A dimension of `Boolean` starts at false, which is 0.
        values = evaluator.frame.of(component).index_values(component, k) if component else []
        shift = 1 - int(values[0]) if values else 0

        def place(index: Value, shift: int = shift) -> Position:
            if is_symbolic(index) and evaluator.flat.varies(index):
                return index + shift
            return evaluator.whole(index) + shift

        inner = evaluator.but(last_index=float(sizes[k] - shift))
        found.append(None if node is None else arrays.each(place, inner.value(node)))
    return found


def _pick(array: Value, places: Sequence[Position], then: Callable[[Value], Value] | None) -> Value:
    if not places:
        return arrays.each(then, array) if then else array
    first, *rest = places
    if isinstance(first, int):
        return _pick(array[arrays.offset(array, first)], rest, then)
    everywhere = range(1, len(array) + 1)
    if is_symbolic(first):  # as in a table look-up
        cases = [_pick(array, [k, *rest], then) for k in everywhere]
        picked = not_a_number(cases[0])
        for k, case in enumerate(cases, 1):
            picked = choose(first == k, case, picked)
        return picked
    picked = [_pick(array, [k, *rest], then) for k in (everywhere if first is None else first)]
    if picked:
        return picked
    sizes = arrays.shape(array)[1:]
    kept = [
        size if place is None else len(place)
        for size, place in zip(sizes, rest + [None] * len(sizes), strict=False)
        if place is None or isinstance(place, list)
    ]
    return arrays.EmptyArray(kept)


def not_a_number(like: Value) -> Value:
    """What stands in for a value where a subscript is out of range."""
    if isinstance(like, RecordValue):
        return RecordValue({name: not_a_number(one) for name, one in like.items()})
    if isinstance(like, list):
        return [not_a_number(one) for one in like]
    return math.nan if isinstance(like, float) or is_symbolic(like) else like


def changed(evaluator: Evaluator, whole: Value, access: Access, new: Value) -> Value:
    """A copy of a variable's value with a new part."""

    def at(old: Value, subscripts: Subscripts, fields: Sequence[NamePart], new: Value) -> Value:
        component = access.component if old is whole else None
        return put(old, positions(evaluator, arrays.shape(old), subscripts, component), fields, new)

    def put(old: Value, places: list[Position], fields: Sequence[NamePart], new: Value) -> Value:
        if not places and not fields:
            arrays.require_same_shape(old, new)
            return new
        if not places and not isinstance(old, list):
            name = fields[0].name
            inner = at(field_of(old, name), fields[0].subscripts, fields[1:], new)
            return RecordValue(old | {name: inner})
        first, *rest = places or [None]
        if is_symbolic(first):
            return [
                choose(first == k, put(item, rest, fields, new), item)
                for k, item in enumerate(old, 1)
            ]
        if isinstance(first, int):
            first, new = [first], [new]
        copy = list(old)
        for k, item in zip(range(1, len(old) + 1) if first is None else first, new, strict=True):
            copy[k - 1] = put(old[arrays.offset(old, k)], rest, fields, item)
        return copy

    return at(whole, access.subscripts, access.fields, new)


def implied_range(evaluator: Evaluator, index: str, body: Any) -> list[Value]:
    """The range of `for i loop`: that of the first dimension that `i` is a subscript of."""
    for name in (node for node in walk(body) if isinstance(node, DottedName)):
        for k, part in enumerate(name.parts):
            for dimension, node in enumerate(part.subscripts):
                if isinstance(node, DottedName) and str(node) == index:
                    parts = (*name.parts[:k], NamePart(part.span, part.name))
                    return _indices(evaluator, DottedName(name.span, parts), dimension)
    raise Fault(f"'{index}' has no range, and is not a subscript. Write `for {index} in 1:n`.")


def _indices(evaluator: Evaluator, array: DottedName, dimension: int) -> list[Value]:
    component = declared(evaluator, array)
    values = evaluator.frame.of(component).index_values(component, dimension) if component else []
    size = arrays.shape(evaluator.value(array))[dimension]
    return values or [float(k) for k in range(1, size + 1)]
