"""Expandable connectors, which hold just the signals that the connections name (section 9.1.3)."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

from fmu_observers.modelica.evaluate import arrays, references
from fmu_observers.modelica.evaluate.evaluator import Evaluator
from fmu_observers.modelica.instance.component import ComponentInstance
from fmu_observers.modelica.instance.tree import ClassInstance
from fmu_observers.modelica.parse import syntax
from fmu_observers.modelica.parse.syntax import DottedName, NamePart
from fmu_observers.modelica.refusal import Span, located


class _Reach(NamedTuple):
    """How far a name leads. `missing` is the part that the bus in `elements` does not hold yet."""

    component: ComponentInstance
    elements: arrays.Value
    missing: NamePart | None = None


class _Signal(NamedTuple):
    """What a bus is to get: a component of these sizes, with the class of another."""

    sizes: list[int]
    like: ComponentInstance
    span: Span


def fill(connects: Sequence[tuple[Evaluator, syntax.ConnectClause]]) -> None:
    """Give each bus its signals, and those of the buses that it is connected to."""
    # A pass that adds nothing may still have made declared signals present, for the next to share.
    quiet_passes = 0
    while quiet_passes < 2:
        has_grown = False
        wanted: dict[tuple[ClassInstance, str], _Signal] = {}
        for evaluator, clause in connects:
            with located(clause.span), contextlib.suppress(references.AbsentComponent):
                ends = [_reach(evaluator, name) for name in (clause.first, clause.second)]
                for near, far in (ends, ends[::-1]):
                    if near and far and not far.missing:
                        has_grown |= _join(evaluator, near, far, wanted, clause.span)
        for (bus, name), signal in wanted.items():
            _add(bus, name, signal)
        quiet_passes = 0 if has_grown or wanted else quiet_passes + 1


def _reach(evaluator: Evaluator, name: DottedName) -> _Reach | None:
    """Follow a name, and make present each declared signal on the way."""
    found = None
    for k, part in enumerate(name.parts):
        bus = found.elements if found else None
        if found and isinstance(bus, ClassInstance) and bus.signals is not None:
            if part.name not in bus.declared:
                return found._replace(missing=part) if part is name.parts[-1] else None
            bus.signals.add(part.name)
        start = DottedName(name.span, name.parts[: k + 1])
        reached = references.follow(evaluator, start, lambda access: access, expand=False)
        accesses = arrays.leaves(reached)
        if not (accesses and isinstance(accesses[0], references.Access)):
            return None
        elements = arrays.each(lambda access: _elements(evaluator, access), reached)
        found = _Reach(accesses[0].component, elements)
    return found


def _elements(evaluator: Evaluator, access: references.Access) -> arrays.Value:
    variables, component = evaluator.context.variables, access.component
    if component.type.primitive:
        return references.part_of(
            evaluator, arrays.build(variables.sizes(component), lambda _: 0.0), access
        )
    return references.part_of(evaluator, variables.elements(component), access)


def _join(
    evaluator: Evaluator,
    near: _Reach,
    far: _Reach,
    wanted: dict[tuple[ClassInstance, str], _Signal],
    span: Span,
) -> bool:
    """Note what `near` lacks. True if it is a bus that gets signals from `far` at once."""
    if not near.missing:
        return _share(evaluator, near.elements, far.elements, span)
    places = [arrays.leaves(evaluator.value(one)) for one in near.missing.subscripts if one]
    sizes = [max(map(evaluator.whole, one)) for one in places] or arrays.shape(far.elements)
    key = near.elements, near.missing.name
    if key in wanted:  # each element may have a connection of its own
        sizes = [max(pair) for pair in zip(sizes, wanted[key].sizes, strict=True)]
    wanted[key] = _Signal(sizes, far.component, span)
    return False


def _share(evaluator: Evaluator, bus: arrays.Value, other: arrays.Value, span: Span) -> bool:
    """Give one bus the signals of another. True if it lacked any."""
    if isinstance(bus, list) and isinstance(other, list):
        return sum(_share(evaluator, a, b, span) for a, b in zip(bus, other, strict=False)) > 0
    if not all(isinstance(one, ClassInstance) and one.signals is not None for one in (bus, other)):
        return False
    variables, has_grown = evaluator.context.variables, False
    for like in [one for one in other.components() if variables.is_present(one)]:
        name = like.declaration.name
        has_grown |= name not in bus.signals
        if name not in bus.declared:
            _add(bus, name, _Signal(variables.sizes(like), like, span))
        bus.signals.add(name)
        if not like.type.primitive:
            mine = variables.elements(bus.member(name))
            has_grown |= _share(evaluator, mine, variables.elements(like), span)
    return has_grown


def _add(bus: ClassInstance, name: str, signal: _Signal) -> None:
    sizes, like, span = signal
    own = sizes[: len(sizes) - len(like.type.dimensions)]
    dimensions = tuple(syntax.LiteralValue(span, float(size)) for size in own)
    kind = like.declaration.type
    bus.add(
        syntax.Declaration(span, name, kind, frozenset(), dimensions, syntax.Modifier(span)),
        like.scope,
    )
