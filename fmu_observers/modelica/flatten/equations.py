"""Equations as equations between scalars."""

from collections.abc import Iterable, Iterator

import casadi as ca

from fmu_observers.modelica.evaluate import operators
from fmu_observers.modelica.evaluate.arrays import Value
from fmu_observers.modelica.evaluate.evaluator import Evaluator
from fmu_observers.modelica.evaluate.statements import sides, triggers
from fmu_observers.modelica.evaluate.values import (
    RecordValue,
    UnknownText,
    choose,
    is_symbolic,
    paired,
)
from fmu_observers.modelica.flat import Equation, FlatModel, names_in
from fmu_observers.modelica.parse import syntax
from fmu_observers.modelica.parse.syntax import Clauses, Syntax
from fmu_observers.modelica.refusal import Fault, located


def expand(evaluator: Evaluator, clauses: Clauses) -> list[Equation]:
    """The scalar equations of some clauses, without those of their connections."""
    found: list[Equation] = []
    for clause in clauses:
        with located(clause.span):
            found += _clause(evaluator, clause)
    return found


def _clause(evaluator: Evaluator, clause: Syntax) -> Iterator[Equation]:
    match clause:
        case syntax.Equality():
            for node, right in sides(evaluator, clause):
                yield from _equality(evaluator, evaluator.value(node), right, clause)
        case syntax.FunctionCall():
            evaluator.context.call(evaluator, clause)
        case syntax.ForClause(_, iterators, body):
            for turn in evaluator.turns(iterators, body):
                yield from expand(turn, body)
        case syntax.IfClause():
            yield from _if(evaluator, clause)
        case syntax.WhenClause():
            yield from _when(evaluator, clause)


def _equality(
    evaluator: Evaluator, left: Value, right: Value, clause: Syntax
) -> Iterator[Equation]:
    is_record = isinstance(left, RecordValue)
    for first, second in paired(left, right):
        if isinstance(first, UnknownText) or isinstance(second, UnknownText):
            continue  # strings are no part of the flat model, and cannot decide a number
        if first is None or second is None:
            raise Fault("a function leaves a part of this without a value.")
        # The parameters and constants of a record have their values already.
        is_given = not is_symbolic(first) or not (
            evaluator.context.is_initial or evaluator.flat.varies(first)
        )
        if not (is_record and is_given and not evaluator.flat.varies(second)):
            yield Equation(ca.SX(first), ca.SX(second), clause.span)


def _if(evaluator: Evaluator, clause: syntax.IfClause) -> list[Equation]:
    flat, condition = evaluator.flat, evaluator.condition(clause.condition)
    # Old models write their initial equations as `if initial() then ... end if`.
    is_initial = (
        is_symbolic(condition) and condition.is_symbolic() and "initial#" in condition.name()
    )
    if is_initial and not (clause.otherwise or is_symbolic(evaluator.guard)):
        found = expand(evaluator.provided(condition).but(has_events=False), clause.then)
        flat.initial_equations += found
        return []
    reinits, is_parameter = len(flat.reinits), _can_fix(flat, condition)

    def both_ways() -> list[Equation]:
        if any(isinstance(node, syntax.WhenClause) for node in syntax.walk(clause)):
            raise Fault("only parameters may decide whether a when-clause is there.")
        then = expand(evaluator.provided(condition), clause.then)
        otherwise = expand(evaluator.provided(operators.negation(condition)), clause.otherwise)
        if len(then) != len(otherwise):
            raise Fault(
                f"the branches of this if-equation have {len(then)} and {len(otherwise)} "
                "equations. Give each the same number."
            )
        pairs = list(zip(then, _aligned(then, otherwise), strict=True))
        if is_parameter and any(_unknowns(flat, a[:2]) != _unknowns(flat, b[:2]) for a, b in pairs):
            raise Fault("the branches have different unknowns.")
        return [
            Equation(
                _merged(condition, a.left, b.left), _merged(condition, a.right, b.right), a.span
            )
            for a, b in pairs
        ]

    def one_way(holds: bool) -> list[Equation]:
        del flat.reinits[reinits:]
        return expand(evaluator, clause.then if holds else clause.otherwise)

    return evaluator.branch(condition, both_ways, one_way)


def _can_fix(flat: FlatModel, condition: Value) -> bool:
    return not flat.varies(condition) and all(flat.scalars[n].is_fixed for n in names_in(condition))


def _unknowns(flat: FlatModel, expressions: Iterable[ca.SX]) -> set[str]:
    found = set()
    for name in (name for one in expressions for name in names_in(one)):
        if name.startswith("switch#"):
            found |= _unknowns(flat, flat.operators[int(name.partition("#")[2])].arguments)
        elif name != "time" and not (name in flat.scalars and flat.scalars[name].is_parameter):
            found.add(name)
    return found


def _merged(condition: ca.SX, then: ca.SX, otherwise: ca.SX) -> ca.SX:
    return then if _same(then, otherwise) else choose(condition, then, otherwise)


def _same(first: ca.SX, second: ca.SX) -> bool:
    return ca.is_equal(first, second, 4)


def _aligned(model: list[Equation], others: list[Equation]) -> list[Equation]:
    """`others` in the order of `model`: branches may list their equations in any order."""
    unused = list(others)
    partners: list[Equation | None] = [None] * len(model)
    for mine, theirs in ((0, 0), (1, 1), (0, 1), (1, 0)):
        for i, equation in enumerate(model):
            side = equation.right if mine else equation.left
            is_open = partners[i] is None and not side.is_constant()
            for k, other in enumerate(unused if is_open else []):
                if _same(side, other[theirs]):
                    swapped = Equation(other.right, other.left, other.span)
                    partners[i] = other if mine == theirs else swapped
                    del unused[k]
                    break
    return [partner or unused.pop(0) for partner in partners]


def _when(evaluator: Evaluator, clause: syntax.WhenClause) -> Iterator[Equation]:
    """Each variable takes the value of the first branch that acts, and else keeps its own."""
    flat = evaluator.flat
    cases: dict[str, list[tuple[Value, Equation]]] = {}
    none_before: Value = 1.0
    for trigger, (_, body) in zip(triggers(evaluator, clause), clause.branches, strict=True):
        acts = operators.both(none_before, trigger)
        with evaluator.context.in_when():
            found = expand(evaluator.provided(acts).but(has_events=False), body)
        names: set[str] = set()
        for equation in found:
            name = equation.left.name() if equation.left.is_symbolic() else ""
            if name not in flat.scalars or flat.scalars[name].is_parameter:
                raise Fault(
                    "in a when-clause, a variable must stand alone on the left.", equation.span
                )
            if name in names:
                raise Fault(f"'{name}' is given a value twice in this when-clause.", equation.span)
            names.add(name)
            cases.setdefault(name, []).append((trigger, equation))
        none_before = operators.both(none_before, operators.negation(trigger))
    for name, branches in cases.items():
        flat.scalars[name].variability = "discrete"
        value = flat.pre(name)
        for trigger, equation in reversed(branches):
            value = choose(trigger, equation.right, value)
        yield Equation(flat.scalars[name].symbol, value, branches[0][1].span)
