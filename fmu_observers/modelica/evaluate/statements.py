"""Algorithms, run on symbols: loops are unrolled, and the paths through branches are merged."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from fmu_observers.modelica.evaluate import arrays, operators, references
from fmu_observers.modelica.evaluate.arrays import Value
from fmu_observers.modelica.evaluate.evaluator import Evaluator
from fmu_observers.modelica.evaluate.operators import both, negation
from fmu_observers.modelica.evaluate.references import Access
from fmu_observers.modelica.evaluate.values import RecordValue, choose, field_of, is_symbolic
from fmu_observers.modelica.instance.component import ComponentInstance
from fmu_observers.modelica.parse import syntax
from fmu_observers.modelica.parse.syntax import Clauses, Syntax
from fmu_observers.modelica.refusal import Fault, located, unsupported

MAX_TURNS = 100_000
MAX_UNCERTAIN_TURNS = 1000

Values = dict[ComponentInstance, Value]


class _Route(NamedTuple):
    """The variables on one way through the statements, and the condition of going that way."""

    reached: Value
    values: Values

    @property
    def is_dead(self) -> bool:
        return not is_symbolic(self.reached) and not self.reached

    def provided(self, condition: Value) -> "_Route":
        return _Route(both(self.reached, condition), dict(self.values))


def sides(evaluator: Evaluator, clause: syntax.Equality) -> Iterator[tuple[Syntax, Value]]:
    """Each left side of an equation or an assignment, with the value on its right."""
    if not isinstance(clause.left, syntax.OutputList):
        yield clause.left, evaluator.value(clause.right)
        return
    if not isinstance(clause.right, syntax.FunctionCall):
        raise Fault("a list in parentheses can only take the results of a function.")
    results = evaluator.context.call(evaluator, clause.right)
    for k, target in enumerate(clause.left.targets):
        if target and k >= len(results):
            raise Fault(f"'{clause.right.function}' has only {len(results)} outputs.")
        if target:
            yield target, results[k]


def triggers(evaluator: Evaluator, clause: syntax.WhenClause) -> list[Value]:
    """For each branch, what is true just at its events."""
    events = evaluator.context.events

    def elements(condition: Syntax) -> Iterator[Value]:
        for node in (
            condition.elements if isinstance(condition, syntax.ArrayExpression) else [condition]
        ):
            calls = [one for one in syntax.walk(node) if isinstance(one, syntax.FunctionCall)]
            inner = (one for call in calls for one in syntax.walk(call.arguments))
            # initial() enables a when-clause only if it stands in the condition itself.
            is_passed = any(
                isinstance(one, syntax.DottedName) and str(one) == "initial" for one in inner
            )
            enabled = negation(events.operator("initial", node.span)) if is_passed else 1.0
            for value in arrays.leaves(evaluator.value(node)):
                yield events.trigger(both(value, enabled), clause.span)

    return [functools.reduce(operators.either, elements(one), 0.0) for one, _ in clause.branches]


class Algorithm:
    """Runs statements. A `break` or `return` sets its route aside, to be merged where it leads."""

    def __init__(self) -> None:
        self._returns: list[_Route] = []
        self._breaks: list[_Route] = []

    def run(self, evaluator: Evaluator, clauses: Clauses, values: Values) -> Values:
        """The variables after the statements. No others may be assigned."""
        route = self._block(evaluator, clauses, _Route(1.0, dict(values)))
        return _joined(self._returns, route)

    def _block(self, evaluator: Evaluator, clauses: Clauses, route: _Route) -> _Route:
        for clause in clauses:
            if route.is_dead:
                break
            with located(clause.span):
                route = self._step(evaluator, clause, route)
        return route

    def _step(self, outer: Evaluator, clause: Syntax, route: _Route) -> _Route:
        here = _on(outer, route)
        match clause:
            case syntax.Equality():
                for target, value in list(sides(here, clause)):
                    if not isinstance(target, syntax.DottedName):
                        raise Fault("only a variable can be assigned.", target.span)
                    _assign(here, references.follow(here, target, lambda one: one), value, route)
            case syntax.FunctionCall():
                here.context.call(here, clause)
            case syntax.IfClause(_, condition, then, otherwise):
                return self._fork(
                    here,
                    here.condition(condition),
                    route,
                    functools.partial(self._block, outer, then),
                    functools.partial(self._block, outer, otherwise),
                )
            case syntax.WhenClause():
                bodies = [body for _, body in clause.branches]
                return self._when(
                    outer, list(zip(triggers(here, clause), bodies, strict=True)), route
                )
            case syntax.ForClause() | syntax.WhileClause():
                return self._loop(outer, clause, route)
            case syntax.JumpClause(_, keyword):
                (self._breaks if keyword == "break" else self._returns).append(route)
                return route.provided(0.0)
        return route

    def _fork(
        self,
        here: Evaluator,
        condition: Value,
        route: _Route,
        then: Callable[[_Route], _Route],
        otherwise: Callable[[_Route], _Route],
    ) -> _Route:
        before = len(self._breaks), len(self._returns)

        def both_ways() -> _Route:
            first = then(route.provided(condition))
            second = otherwise(route.provided(negation(condition)))
            if first.is_dead or second.is_dead:
                return second if first.is_dead else first
            has_left = before != (len(self._breaks), len(self._returns))
            reached = operators.either(first.reached, second.reached) if has_left else route.reached
            return _Route(reached, _merged(condition, first.values, second.values))

        def one_way(holds: bool) -> _Route:
            del self._breaks[before[0] :], self._returns[before[1] :]
            return then(route) if holds else otherwise(route)

        return here.branch(condition, both_ways, one_way)

    def _when(
        self, evaluator: Evaluator, branches: list[tuple[Value, Clauses]], route: _Route
    ) -> _Route:
        if not branches:
            return route
        (trigger, body), *others = branches

        def then(inside: _Route) -> _Route:
            with evaluator.context.in_when():
                return self._block(evaluator.but(has_events=False), body, inside)

        return self._fork(
            evaluator, trigger, route, then, functools.partial(self._when, evaluator, others)
        )

    def _loop(
        self, evaluator: Evaluator, clause: syntax.ForClause | syntax.WhileClause, route: _Route
    ) -> _Route:
        entered, returns, outer_breaks, self._breaks = route, len(self._returns), self._breaks, []
        try:
            if isinstance(clause, syntax.WhileClause):
                route = self._while(evaluator, clause, route)
            else:
                route = self._for(evaluator, clause.iterators, clause.body, route)
            breaks = self._breaks
        finally:
            self._breaks = outer_breaks
        reached = entered.reached
        if len(self._returns) > returns:
            reached = functools.reduce(operators.either, [one.reached for one in (*breaks, route)])
        return _Route(reached, _joined(breaks, route))

    def _for(
        self, evaluator: Evaluator, iterators: syntax.Iterators, body: Clauses, route: _Route
    ) -> _Route:
        if not iterators:
            return self._block(evaluator, body, route)
        for turn in _on(evaluator, route).turns(iterators[:1], body):
            if route.is_dead:
                break
            route = self._for(evaluator.but(indices=turn.indices), iterators[1:], body, route)
        return route

    def _while(self, evaluator: Evaluator, clause: syntax.WhileClause, route: _Route) -> _Route:
        """Where variables decide the end, turns are added until a counter leaves its array."""
        evaluator = evaluator.but(has_events=False)
        for _ in range(MAX_TURNS):
            before, exits = dict(route.values), len(self._breaks) + len(self._returns)
            try:
                condition = _on(evaluator, route).condition(clause.condition)
                if evaluator.flat.varies(condition):
                    self._breaks.append(route.provided(negation(condition)))
                    route = route.provided(condition)
                elif not evaluator.flat.fix(condition):
                    return route
                route = self._block(evaluator, clause.body, route)
            except arrays.OutOfRange:
                if not self._breaks:
                    raise
                first = self._breaks[0].values
                lost = {k: v for k, v in route.values.items() if v is not first[k]}
                return _Route(route.reached, first | _not_numbers(lost))
            if route.is_dead:
                return route
            is_uncertain = len(self._breaks) + len(self._returns) > exits
            if is_uncertain and (exits > MAX_UNCERTAIN_TURNS or not _counts(before, route.values)):
                raise unsupported("a while-loop whose length depends on the model's variables")
        raise Fault(f"this loop does not end within {MAX_TURNS:,} turns.")


def _counts(before: Values, after: Values) -> bool:
    """Whether a turn of a loop has changed a number that is known when compiling."""
    return any(isinstance(value, float) and value is not before[k] for k, value in after.items())


def _not_numbers(values: Values) -> Values:
    return {component: references.not_a_number(value) for component, value in values.items()}


def _on(evaluator: Evaluator, route: _Route) -> Evaluator:
    return evaluator.but(guard=both(evaluator.guard, route.reached), assigned=route.values)


def _merged(condition: Value, then: Values, otherwise: Values) -> Values:
    return {key: choose(condition, value, otherwise[key]) for key, value in then.items()}


def _joined(exits: list[_Route], last: _Route) -> Values:
    *others, (_, values) = exits if last.is_dead and exits else [*exits, last]
    for route in reversed(others):
        values = _merged(route.reached, route.values, values)
    return dict(values)


def _assign(evaluator: Evaluator, target: Value, value: Value, route: _Route) -> None:
    if isinstance(target, RecordValue):
        for name, field in target.items():
            is_constant = isinstance(field, Access) and field.component not in route.values
            if not is_constant:
                _assign(evaluator, field, field_of(value, name), route)
    elif isinstance(target, list):
        for item, part in zip(target, value, strict=True):
            _assign(evaluator, item, part, route)
    elif not isinstance(target, Access) or target.component not in route.values:
        raise Fault("this is an input, a parameter or a constant, and cannot be assigned.")
    elif _is_resized(evaluator, target):
        route.values[target.component] = value
    else:
        old = route.values[target.component]
        route.values[target.component] = references.changed(evaluator, old, target, value)


def _is_resized(evaluator: Evaluator, target: Access) -> bool:
    """A function's array of size `:` takes that of whatever is assigned to the whole of it."""
    is_flexible = any(node is None for node, _ in target.component.dimensions)
    return bool(evaluator.frame.owner and is_flexible and not (target.subscripts or target.fields))
