"""Expressions evaluated to numbers, CasADi scalars, and arrays and records of them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from fmu_observers.modelica.evaluate import arrays, operators, references
from fmu_observers.modelica.evaluate.arrays import Value
from fmu_observers.modelica.evaluate.values import (
    FunctionValue,
    NamedNumber,
    choose,
    is_symbolic,
    scalars_in,
    truth,
    values_of,
)
from fmu_observers.modelica.flat import FlatModel, names_in
from fmu_observers.modelica.instance.component import ComponentInstance
from fmu_observers.modelica.instance.scope import Scope
from fmu_observers.modelica.parse import syntax
from fmu_observers.modelica.parse.syntax import Syntax
from fmu_observers.modelica.refusal import MISFITS, Fault, misfit

if TYPE_CHECKING:
    from fmu_observers.modelica.evaluate.frames import Frame
    from fmu_observers.modelica.flatten.model import Flattening

T = TypeVar("T")


@dataclass(slots=True)
class Evaluator:
    """Evaluates the expressions of one place in the model.

    Attributes:
        guard: true wherever the value is used, which inside a branch is not everywhere.
        indices: the values of the loops' indices.
        assigned: the variables that an algorithm has changed so far.
        last_index: what `end` stands for.
    """

    context: Flattening
    scope: Scope
    frame: Frame
    guard: Value = 1.0
    has_events: bool = True
    indices: Mapping[str, Value] = field(default_factory=dict)
    assigned: Mapping[ComponentInstance, Value] = field(default_factory=dict)
    last_index: Value = None

    @property
    def flat(self) -> FlatModel:
        return self.context.flat

    def but(self, **changes: Any) -> Evaluator:
        return dataclasses.replace(self, **changes)

    def provided(self, condition: Value) -> Evaluator:
        return self.but(guard=operators.both(self.guard, condition))

    def value(self, node: Syntax) -> Value:
        try:
            found = _RULES[type(node)](self, node)
            is_new_array = isinstance(found, list) and not isinstance(node, syntax.DottedName)
            self.context.count_work(1 + math.prod(arrays.shape(found)) // 4 if is_new_array else 1)
            return found
        except Fault as fault:
            fault.locate(node.span)
            raise
        except MISFITS as error:
            raise misfit(node.span) from error

    def condition(self, node: Syntax) -> Value:
        found = self.value(node)
        if not (is_symbolic(found) or isinstance(found, float)):
            raise Fault("a condition must be a single true or false.", node.span)
        return found

    def whole(self, scalar: Value) -> int:
        """A size or a subscript. The parameters in it become structural."""
        number = self.flat.fix(scalar)
        if not number.is_integer():
            raise Fault(f"expected a whole number, and found {number:g}.")
        return int(number)

    def known(self, condition: Value) -> bool | None:
        """The truth of a condition that nothing can change."""
        return bool(self.flat.fix(condition)) if self.flat.is_settled(condition) else None

    def branch(
        self, condition: Value, both_ways: Callable[[], T], one_way: Callable[[bool], T]
    ) -> T:
        """Keep both branches where that works, so that their parameters can still be set."""
        holds = self.known(condition)
        if holds is None:
            try:
                return both_ways()
            except (Fault, *MISFITS) as fault:
                # As in `if i < n then x[i + 1] else 0`, the condition may rule the fault out.
                try:
                    holds = bool(self.flat.fix(condition))
                except Fault:
                    raise fault from None
        return one_way(holds)

    def guarded(self, argument: Value, safe: float) -> Value:
        """Keep an idle branch finite: in reverse mode its NaN would reach every derivative."""
        if not is_symbolic(self.guard):
            return argument
        return arrays.each(lambda x: choose(self.guard, x, safe) if is_symbolic(x) else x, argument)

    def switched(self, value: Value, node: Syntax) -> Value:
        """A comparison or a rounded number, which may raise events."""
        if not self.has_events:
            return value
        return arrays.each(lambda one: self.context.events.switch(one, node.span), value)

    def turns(self, iterators: syntax.Iterators, body: Any) -> Iterator[Evaluator]:
        """An evaluator for each turn of nested loops."""
        if not iterators:
            yield self
            return
        name, given = iterators[0]
        items = self.value(given) if given else references.implied_range(self, name, body)
        if isinstance(items, FunctionValue):
            items = values_of(items.resolved.instance) or None
        if not isinstance(items, list):
            raise Fault(f"the range of '{name}' must be a vector.", given.span if given else None)
        for item in items:
            self.context.count_work()
            yield from self.but(indices={**self.indices, name: item}).turns(iterators[1:], body)

    def _literal(self, node: syntax.LiteralValue) -> Value:
        return truth(node.value) if isinstance(node.value, bool) else node.value

    def _last_index(self, _: syntax.LastIndex) -> Value:
        if self.last_index is None:
            raise Fault("`end` stands for a size only in a subscript.")
        return self.last_index

    def _subscripted(self, node: syntax.Subscripted) -> Value:
        return references.select(self, self.value(node.array), node.subscripts)

    def _output_list(self, _: syntax.OutputList) -> Value:
        raise Fault("a list in parentheses can only take the results of a function.")

    def _unary(self, node: syntax.UnaryOperation) -> Value:
        value = self.value(node.operand)
        if node.operator == "not":
            return arrays.each(operators.negation, value)
        return arrays.each(lambda x: -x, value) if node.operator == "-" else value

    def _chain(self, node: syntax.OperatorChain) -> Value:
        left = self.value(node.first)
        for sign, operand in node.links:
            # Loops are written `while i <= n and x[i] > 0`, which counts on this.
            if sign in ("and", "or") and isinstance(left, float) and bool(left) == (sign == "or"):
                return left
            right = self.value(operand)
            if sign[-1] == "/":
                right = self.guarded(right, 1.0)
            elif sign[-1] == "^" and not (isinstance(right, float) and right in range(9)):
                left = self.guarded(left, 1.0)
            left = operators.binary(sign, left, right)
            if sign in ("<", "<=", ">", ">="):
                left = self.switched(left, node)
        return left

    def _if(self, node: syntax.IfExpression) -> Value:
        condition = self.condition(node.condition)

        def both_ways() -> Value:
            then = self.provided(condition).value(node.then)
            otherwise = self.provided(operators.negation(condition)).value(node.otherwise)
            if not self.flat.varies(condition) and _rates_in(then) != _rates_in(otherwise):
                raise Fault("the branches have different states.")
            if isinstance(then, str) and not self.flat.varies(condition):
                raise Fault("the branches are strings.")
            return choose(condition, then, otherwise)

        def one_way(holds: bool) -> Value:
            return self.value(node.then if holds else node.otherwise)

        return self.branch(condition, both_ways, one_way)

    def _array(self, node: syntax.ArrayExpression) -> Value:
        return _regular([self.value(element) for element in node.elements])

    def _matrix(self, node: syntax.MatrixExpression) -> Value:
        rows = [[self.value(element) for element in row] for row in node.rows]
        rank = max(2, *(len(arrays.shape(element)) for row in rows for element in row))
        return arrays.concatenate(
            1, [arrays.concatenate(2, [arrays.promoted(one, rank) for one in row]) for row in rows]
        )

    def _range(self, node: syntax.RangeExpression) -> Value:
        first = self.value(node.start)
        start, stop = self.flat.fix(first), self.flat.fix(self.value(node.stop))
        if isinstance(first, NamedNumber):
            return [one for one in first.siblings if start <= one <= stop]
        step = self.flat.fix(self.value(node.step)) if node.step else 1.0
        if step == 0:
            raise Fault("the step of this range is zero.")
        count = math.floor((stop - start) / step + 1e-10) + 1
        return arrays.build([count], lambda at: start + (at[0] - 1) * step)

    def _comprehension(self, node: syntax.Comprehension) -> Value:
        *inner, outer = node.iterators  # the last iterator gives the first dimension
        body = syntax.Comprehension(node.span, node.body, tuple(inner)) if inner else node.body
        return _regular([turn.value(body) for turn in self.turns((outer,), node.body)])

    def _call(self, node: syntax.FunctionCall) -> Value:
        results = self.context.call(self, node)
        if not results:
            raise Fault(f"'{node.function}' gives no value.")
        if any(leaf is None for leaf in arrays.leaves(results[0])):
            raise Fault(f"the function '{node.function}' leaves an output without a value.")
        return results[0]


def _regular(elements: list[Value]) -> list[Value]:
    for element in elements[1:]:
        arrays.require_same_shape(elements[0], element)
    return elements


def _rates_in(value: Value) -> set[str]:
    return {name for one in scalars_in(value) for name in names_in(one) if name.startswith("der(")}


_RULES: dict[type, Callable[[Evaluator, Any], Value]] = {
    syntax.LiteralValue: Evaluator._literal,
    syntax.DottedName: references.value,
    syntax.LastIndex: Evaluator._last_index,
    syntax.Subscripted: Evaluator._subscripted,
    syntax.OutputList: Evaluator._output_list,
    syntax.UnaryOperation: Evaluator._unary,
    syntax.OperatorChain: Evaluator._chain,
    syntax.IfExpression: Evaluator._if,
    syntax.ArrayExpression: Evaluator._array,
    syntax.MatrixExpression: Evaluator._matrix,
    syntax.RangeExpression: Evaluator._range,
    syntax.Comprehension: Evaluator._comprehension,
    syntax.FunctionCall: Evaluator._call,
}
