"""Connections as equations, by chapters 9 and 15 of the Modelica specification."""

from __future__ import annotations

import collections
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import casadi as ca

from fmu_observers.modelica.evaluate import arrays, builtins, references
from fmu_observers.modelica.evaluate.arrays import Value
from fmu_observers.modelica.evaluate.evaluator import Evaluator
from fmu_observers.modelica.evaluate.values import choose, is_symbolic, paired, scalars_in
from fmu_observers.modelica.flat import Equation
from fmu_observers.modelica.instance.component import ComponentInstance
from fmu_observers.modelica.parse import syntax
from fmu_observers.modelica.refusal import Fault, Span, located

if TYPE_CHECKING:
    from fmu_observers.modelica.flatten.model import Flattening

# What stands in for a flow of zero, so that a mixture is defined where nothing flows.
_LEAST_FLOW = 1e-15


class _End(NamedTuple):
    """A variable of a connector, seen from outside its component or, as `is_own`, from within."""

    name: str
    is_own: bool


def found_in(
    evaluator: Evaluator, clauses: syntax.Clauses
) -> Iterator[tuple[Evaluator, syntax.ConnectClause]]:
    """Each connection that some equations make, through their loops and branches."""
    for clause in clauses:
        if isinstance(clause, syntax.ConnectClause):
            yield evaluator, clause
        elif isinstance(clause, syntax.ForClause) and _connects(clause):
            with located(clause.span):
                for turn in evaluator.turns(clause.iterators, clause.body):
                    yield from found_in(turn, clause.body)
        elif isinstance(clause, syntax.IfClause) and _connects(clause):
            with located(clause.span):
                holds = evaluator.flat.fix(evaluator.condition(clause.condition))
            yield from found_in(evaluator, clause.then if holds else clause.otherwise)


def _connects(clause: syntax.Syntax) -> bool:
    return any(isinstance(node, syntax.ConnectClause) for node in syntax.walk(clause))


class Connections:
    """The sets of variables that `connect` joins."""

    def __init__(self, context: Flattening) -> None:
        self._flat, self._variables = context.flat, context.variables
        self._sets: dict[_End, list[_End]] = {}
        self._spans: dict[_End, Span] = {}
        self._counts: collections.Counter[str] = collections.Counter()
        self._inflows: dict[str, Value] = {}

    def _symbols(self, evaluator: Evaluator, name: syntax.DottedName) -> Value:
        def symbols(access: references.Access) -> Value:
            component = access.component
            if not component.parent.root.is_model:
                raise Fault(f"'{name}' is not a connector of the model.", name.span)
            is_text = component.type.primitive == "String"
            whole = (self._variables.value if is_text else self._variables.symbols)(component)
            return references.part_of(evaluator, whole, access)

        return references.follow(evaluator, name, symbols)

    def connect(self, evaluator: Evaluator, clause: syntax.ConnectClause) -> None:
        names = clause.first, clause.second
        try:
            first, second = (self._symbols(evaluator, name) for name in names)
        except references.AbsentComponent:
            return
        own = [_is_own(evaluator, name) for name in names]
        for a, b in paired(first, second):
            if isinstance(a, str) and isinstance(b, str):
                continue
            if not all(is_symbolic(one) and one.is_symbolic() for one in (a, b)):
                raise Fault("these connectors do not match.")
            if self._kind(a.name()) != self._kind(b.name()):
                raise Fault(f"'{a.name()}' and '{b.name()}' are of different kinds.")
            self._counts.update((a.name(), b.name()))
            if self._kind(a.name()) == "parameter":
                message = f"The connected '{a.name()}' and '{b.name()}' must be equal."
                builtins.require(evaluator, a == b, message, "error", clause.span)
            else:
                self._join(_End(a.name(), own[0]), _End(b.name(), own[1]), clause.span)

    def _kind(self, name: str) -> str:
        if self._flat.scalars[name].is_parameter:
            return "parameter"
        return self._variables.origins[name][0].prefix("flow", "stream")

    def _join(self, first: _End, second: _End, span: Span) -> None:
        if not self._kind(first.name):  # a potential is one number from either side
            first, second = first._replace(is_own=False), second._replace(is_own=False)
        sets = [self._sets.setdefault(end, [end]) for end in (first, second)]
        for end in (first, second):
            self._spans.setdefault(end, span)
        if sets[0] is not sets[1]:
            small, large = sets if len(sets[0]) < len(sets[1]) else sets[::-1]
            large += small
            self._sets.update(dict.fromkeys(small, large))

    def count(self, evaluator: Evaluator, name: syntax.DottedName) -> float:
        """How many connections name a connector."""
        symbols = filter(is_symbolic, scalars_in(self._symbols(evaluator, name)))
        return float(max((self._counts[one.name()] for one in symbols), default=0))

    def equations(self) -> Iterator[Equation]:
        symbol = {name: one.symbol for name, one in self._flat.scalars.items()}
        for ends in {id(ends): ends for ends in self._sets.values()}.values():
            kind, first = self._kind(ends[0].name), ends[0]
            if kind == "flow":
                terms = [-symbol[name] if is_own else symbol[name] for name, is_own in ends]
                yield Equation(arrays.total(terms), ca.SX(0), self._spans[first])
            for end in ends:
                if kind == "stream" and end.is_own:
                    yield Equation(symbol[end.name], self._mixture(end), self._spans[end])
                elif not kind and end != first:
                    yield Equation(symbol[end.name], symbol[first.name], self._spans[end])
        for name, scalar in self._flat.scalars.items():
            if _End(name, False) not in self._sets and self._is_open_flow(name):
                yield Equation(scalar.symbol, ca.SX(0), scalar.span)

    def _is_open_flow(self, name: str) -> bool:
        """Old models write `flow` before plain variables too, where it means nothing."""
        component = self._variables.origins[name][0]
        kinds = (one.type.resolved.kind for one in component.lineage())
        return self._kind(name) == "flow" and ("connector" in kinds or name in self._counts)

    def _flow_of(self, stream: str) -> Value:
        """The flow variable of a stream variable's connector."""
        component = self._variables.origins[stream][0]
        for around in component.lineage():
            for one in around.parent.components():
                if one.prefix("flow") and one.type.primitive and not one.dimensions:
                    return self._variables.symbols(one)
        raise Fault(f"the connector of '{stream}' has no flow variable.", component.span)

    def _can_supply(self, end: _End) -> bool:
        """Whether fluid can flow from there into the connection, going by the flow's bounds."""
        flow = self._variables.origins[self._flow_of(end.name).name()][0]
        bound = self._variables.attribute(flow, "max" if end.is_own else "min")
        if bound is None or not self._flat.is_settled(bound):
            return True
        return self._flat.fix(bound) > 0 if end.is_own else self._flat.fix(bound) < 0

    def _mixture(self, into: _End) -> ca.SX:
        """What the other ends of a set would send to this one."""
        others = [end for end in self._sets.get(into, ()) if end != into]
        others = [end for end in others if len(others) == 1 or self._can_supply(end)] or others
        symbols = [self._flat.scalars[end.name].symbol for end in others or [into]]
        if not others:
            return symbols[0]
        values = [
            self.in_stream(v) if e.is_own else v for e, v in zip(others, symbols, strict=True)
        ]
        if len(others) == 1:
            return values[0]
        flows = [self._flow_of(end.name) * (1 if end.is_own else -1) for end in others]
        weights = [ca.fmax(flow, _LEAST_FLOW) for flow in flows]
        return arrays.product(weights, values) / arrays.total(weights)

    def in_stream(self, stream: Value) -> ca.SX:
        name = stream.name() if is_symbolic(stream) and stream.is_symbolic() else ""
        if name not in self._flat.scalars or self._kind(name) != "stream":
            raise Fault("inStream() and actualStream() take a stream variable.")
        if name not in self._inflows:
            self._inflows[name] = self._mixture(_End(name, False))
        return self._inflows[name]

    def actual_stream(self, stream: Value) -> ca.SX:
        entering = self.in_stream(stream)
        return choose(self._flow_of(stream.name()) > 0, entering, stream)


def _is_own(evaluator: Evaluator, name: syntax.DottedName) -> bool:
    """Whether a connector belongs to the class that connects it, and not to a component of that."""
    first = evaluator.scope.first(name)
    is_connector = isinstance(first, ComponentInstance) and first.type.resolved.kind == "connector"
    return is_connector or len(name.parts) == 1
