"""A model's own algorithm section, as an equation for each variable that it assigns."""

from collections.abc import Iterator

import casadi as ca

from fmu_observers.modelica.evaluate import arrays, references
from fmu_observers.modelica.evaluate.arrays import Value
from fmu_observers.modelica.evaluate.evaluator import Evaluator
from fmu_observers.modelica.evaluate.statements import Algorithm
from fmu_observers.modelica.flat import Equation, Scalar
from fmu_observers.modelica.instance.component import ComponentInstance
from fmu_observers.modelica.parse import syntax
from fmu_observers.modelica.refusal import located


def expand(
    evaluator: Evaluator, section: syntax.CodeSection
) -> tuple[list[Equation], list[Equation]]:
    """The equations of what is assigned, and those of the other elements of the same arrays.

    A discrete variable begins at its value before the event, and any other at its start value.
    """
    flat, variables = evaluator.flat, evaluator.context.variables
    wholes = {one: variables.value(one) for one in _targets(evaluator, section.clauses)}
    in_when = [node for node in syntax.walk(section) if isinstance(node, syntax.WhenClause)]
    for scalar in _scalars(evaluator, [wholes[one] for one in _targets(evaluator, in_when)]):
        scalar.variability = "discrete"

    def beginning(scalar: Scalar) -> ca.SX:
        is_kept = scalar.variability == "discrete" and not section.is_initial
        return ca.SX(flat.pre(scalar.name) if is_kept else variables.start(scalar))

    def run(first: dict[str, ca.SX]) -> dict[str, Value]:
        def begun(one: Value) -> Value:
            return one if isinstance(one, str) else first.get(one.name(), one)

        values = {component: arrays.each(begun, whole) for component, whole in wholes.items()}
        values = Algorithm().run(evaluator, section.clauses, values)
        pairs = zip(*(arrays.leaves(list(one.values())) for one in (wholes, values)), strict=True)
        return {one.name(): value for one, value in pairs if not isinstance(one, str)}

    def equations(values: dict[str, Value]) -> list[Equation]:
        return [Equation(flat.scalars[k].symbol, ca.SX(v), section.span) for k, v in values.items()]

    first = {one.name: beginning(one) for one in _scalars(evaluator, list(wholes.values()))}
    assertions, reinits = len(flat.assertions), len(flat.reinits)
    last = run(first)
    untouched = {name: value for name, value in first.items() if last[name] is value}
    if untouched:  # equations may give these, so the statements must read the variables themselves
        del flat.assertions[assertions:], flat.reinits[reinits:]
        last = run({name: value for name, value in first.items() if name not in untouched})
    return equations({k: v for k, v in last.items() if k not in untouched}), equations(untouched)


def _scalars(evaluator: Evaluator, wholes: list[Value]) -> list[Scalar]:
    symbols = (one for one in arrays.leaves(wholes) if not isinstance(one, str))
    return [evaluator.flat.scalars[one.name()] for one in symbols]


def _targets(evaluator: Evaluator, clauses: object) -> dict[ComponentInstance, None]:
    """The variables on the left of the assignments, whatever their subscripts."""
    found: dict[ComponentInstance, None] = {}
    barred = ("constant",) if evaluator.context.is_initial else ("constant", "parameter")

    def note(access: references.Access) -> None:
        if access.component.parent.root.is_model and not access.component.prefix(*barred):
            found[access.component] = None

    for name in _assigned_names(clauses):
        parts = tuple(syntax.NamePart(part.span, part.name) for part in name.parts)
        with located(name.span):
            try:
                references.follow(evaluator, syntax.DottedName(name.span, parts), note)
            except references.AbsentComponent:
                continue
    return found


def _assigned_names(clauses: object) -> Iterator[syntax.DottedName]:
    for node in syntax.walk(clauses):
        if isinstance(node, syntax.Equality):
            targets = node.left.targets if isinstance(node.left, syntax.OutputList) else [node.left]
            yield from (one for one in targets if isinstance(one, syntax.DottedName))
