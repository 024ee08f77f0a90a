"""rumoca's equations and algorithms as equations between scalars."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import casadi as ca

from fmu_observers.modelica.lower import arrays, operators
from fmu_observers.modelica.lower.arrays import Value
from fmu_observers.modelica.lower.expressions import Evaluator, located, name_of, unpack
from fmu_observers.modelica.lower.operators import is_symbolic
from fmu_observers.modelica.lower.scope import Scope
from fmu_observers.modelica.lower.statements import Algorithm
from fmu_observers.modelica.refusal import Node, unsupported

Sides = tuple[Value, Value]


class Equation(NamedTuple):
    left: ca.SX
    right: ca.SX
    span: Node | None


def lower(scope: Scope, prefix: str = "") -> list[Equation]:
    """The model's equations and algorithms; with the prefix `initial_`, its initial ones."""
    found = []
    for evaluator, residuals, span in _groups(scope, prefix):
        with located(span):
            sides = _group_sides(evaluator, residuals)
            found += [Equation(ca.SX(left), ca.SX(right), span) for left, right in sides]
    for algorithm in scope.flat[f"{prefix}algorithms"]:
        with located(algorithm.get("span")):
            found += _algorithm(scope, algorithm)
    return found


def _groups(scope: Scope, prefix: str) -> Iterator[tuple[Evaluator, list[Node], Node | None]]:
    """Residuals one by one, except that those of one if-equation stay together."""
    listed = scope.flat[f"{prefix}equations"]
    skipped: set[int] = set()
    # rumoca leaves placeholders in the list for most turns of a regular for-loop.
    for loop in scope.flat[f"{prefix}structured_equations"]:
        if loop["interiors_materialized"]:
            continue
        first = loop["first_equation_index"]
        span = listed[first]["span"]
        if not loop.get("template"):
            raise unsupported("this for-loop", span)
        points = list(_points(loop["domain"]["binders"]))
        skipped.update(range(first, first + len(points) * loop["equations_per_point"]))
        for point in points:
            for group in _by_condition(loop["template"]["body"]):
                yield Evaluator(scope, point), group, unpack(group[0])[1].get("span") or span
    kept = [equation for k, equation in enumerate(listed) if k not in skipped]
    spans = {id(equation["residual"]): equation["span"] for equation in kept}
    for group in _by_condition([equation["residual"] for equation in kept]):
        yield Evaluator(scope), group, spans[id(group[0])]


def _points(binders: list[Node]) -> Iterator[dict[str, Value]]:
    ranges = [
        range(one["lower"], one["upper"] + (1 if one["step"] > 0 else -1), one["step"])
        for one in binders
    ]
    for point in itertools.product(*ranges):
        yield {one["display_name"]: float(i) for one, i in zip(binders, point, strict=True)}


def _by_condition(residuals: list[Node]) -> Iterator[list[Node]]:
    def conditions(residual: Node) -> Any:
        if "If" not in residual:
            return id(residual)
        return [test for test, _ in residual["If"]["branches"]]

    return (list(group) for _, group in itertools.groupby(residuals, conditions))


def _group_sides(evaluator: Evaluator, residuals: list[Node]) -> list[Sides]:
    if "If" in residuals[0]:
        return _if_sides(evaluator, [residual["If"] for residual in residuals])
    return _sides(evaluator, residuals[0])


def _all_sides(evaluator: Evaluator, residuals: list[Node]) -> list[Sides]:
    return [pair for group in _by_condition(residuals) for pair in _group_sides(evaluator, group)]


def _sides(evaluator: Evaluator, residual: Node) -> list[Sides]:
    kind, content = unpack(residual)
    if kind != "Binary" or content["op"] != "Sub":
        return [(leaf, 0.0) for leaf in arrays.leaves(evaluator.value(residual))]
    if "Tuple" in content["lhs"]:
        targets = content["lhs"]["Tuple"]["elements"]
        results = evaluator.outputs(content["rhs"]["FunctionCall"])
        pairs = [
            (evaluator.value(target), result)
            for target, result in zip(targets, results, strict=False)
            if unpack(target)[0] != "Empty"
        ]
    else:
        pairs = [(evaluator.value(content["lhs"]), evaluator.value(content["rhs"]))]
    sides: list[Sides] = []
    for left, right in pairs:
        arrays.require_same_shape(left, right)
        sides += zip(arrays.leaves(left), arrays.leaves(right), strict=True)
    return sides


def _if_sides(evaluator: Evaluator, nodes: list[Node]) -> list[Sides]:
    if not nodes[0]["branches"]:
        return _all_sides(evaluator, [node["else_branch"] for node in nodes])
    condition = evaluator.value(nodes[0]["branches"][0][0])
    bodies = [node["branches"][0][1] for node in nodes]
    rest = [node | {"branches": node["branches"][1:]} for node in nodes]
    if not is_symbolic(condition):
        return _all_sides(evaluator, bodies) if condition else _if_sides(evaluator, rest)
    then = _all_sides(evaluator.provided(condition), bodies)
    otherwise = _if_sides(evaluator.provided(operators.negation(condition)), rest)
    return [
        (_merge(condition, first[0], second[0]), _merge(condition, first[1], second[1]))
        for first, second in zip(then, _aligned(then, otherwise), strict=True)
    ]


def _merge(condition: ca.SX, then: Value, otherwise: Value) -> Value:
    return then if _same(then, otherwise) else operators.choose(condition, then, otherwise)


def _same(first: Value, second: Value) -> bool:
    return is_symbolic(first) and is_symbolic(second) and ca.is_equal(first, second, 4)


def _aligned(model: list[Sides], others: list[Sides]) -> list[Sides]:
    """`others` in the order of `model`: branches may list their equations in any order."""
    unused = list(others)
    partners: list[Sides | None] = [None] * len(model)
    for mine, theirs in ((0, 0), (1, 1), (0, 1), (1, 0)):
        for i, pair in enumerate(model):
            for k, other in enumerate(unused if partners[i] is None else []):
                if _same(pair[mine], other[theirs]):
                    partners[i] = other if mine == theirs else (other[1], other[0])
                    del unused[k]
                    break
    return [partner or unused.pop(0) for partner in partners]


def _algorithm(scope: Scope, algorithm: Node) -> list[Equation]:
    """An equation for each variable that the algorithm assigns, which begins at its start value."""
    outputs = {name_of(output) for output in algorithm["outputs"]}
    scalars = [
        scalar
        for scalar in scope.scalars.values()
        if outputs & {scalar.name, scalar.declaration["name"]}
    ]
    starts = {scalar.name: ca.SX(scope.start(scalar)) for scalar in scalars}
    variables = {
        name: arrays.each(lambda symbol: starts.get(symbol.name(), symbol), scope.lookup(name))
        for name in {scalar.declaration["name"] for scalar in scalars}
    }
    Algorithm(scope, variables).run(algorithm["statements"])
    final = {name: arrays.leaves(value) for name, value in variables.items()}
    return [
        Equation(
            one.symbol, ca.SX(final[one.declaration["name"]][one.offset]), algorithm.get("span")
        )
        for one in scalars
    ]
