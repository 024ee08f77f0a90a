"""A flat model put together as `Equations`: the role, value and attributes of each variable."""

import dataclasses
import graphlib
import math
from typing import cast

import casadi as ca

from fmu_observers.common.errors import listing
from fmu_observers.common.variables import Role, ValueType, Variable
from fmu_observers.modelica.equations import Equations
from fmu_observers.modelica.flat import Equation, FlatModel, Scalar, names_in
from fmu_observers.modelica.lower.initial import Remark, solve_initial, substitute
from fmu_observers.modelica.lower.sort import sort
from fmu_observers.modelica.refusal import EXPORT, Fault, located, unsupported


def assemble(scope: FlatModel, remark: Remark) -> Equations:
    """Lower, sort and initialise the model. `remark` takes the warnings."""
    inputs = {
        one.name
        for one in scope.scalars.values()
        if one.causality == "input" and not one.is_parameter
    }
    continuous = [
        one for one in scope.scalars.values() if not one.is_parameter and one.name not in inputs
    ]
    plain = _without_switches(scope)
    _refuse_discrete(continuous)
    for other in scope.previous:
        raise unsupported("pre()", scope.scalars[other].span)
    equations = [
        Equation(substitute(left, plain), substitute(right, plain), span)
        for left, right, span in scope.equations
    ]
    states = [one.name for one in continuous if one.name in scope.rates]
    initial = scope.initial_equations + _fixed_starts(continuous, scope)
    for other in sorted(scope.rates.keys() - set(states)):
        raise unsupported(
            f"der({other}), which is no state's derivative,", scope.scalars[other].span
        )
    _check_asserts(scope)

    unknowns = [scope.rates.get(one.name, one.symbol) for one in continuous]
    algebraic, rates = _without_rates(
        sort(equations, {u.name(): u for u in unknowns}, scope), scope
    )
    starts = {one: ca.SX(scope.scalars[one].formula) for one in inputs}
    starts |= {one: ca.SX(scope.scalars[one].first_value) for one in states}
    decided = _initialise(initial, scope, algebraic | rates, starts, remark) if initial else {}
    starts |= {one: start for one, start in decided.items() if one in starts}
    bound, defaults = _parameters(scope, decided, remark)

    roles: dict[str, Role] = dict.fromkeys(scope.scalars, "parameter")
    roles |= dict.fromkeys(inputs, "input")
    roles |= dict.fromkeys(states, "state")
    roles |= dict.fromkeys(bound | algebraic, "computed")
    model = Equations(
        name=scope.name,
        description=scope.description,
        variables={one: _variable(scope.scalars[one], role, scope) for one, role in roles.items()},
        time=scope.time,
        symbols={one.name: one.symbol for one in scope.scalars.values()},
        definitions=bound | algebraic,
        derivatives={one: rates[f"der({one})"] for one in states},
        starts={
            one: starts[one]
            for one in states
            if any(used not in scope.structural for used in names_in(starts[one]))
        },
    )
    return _with_start_values(model, scope, defaults, starts)


def _without_switches(scope: FlatModel) -> dict[str, ca.SX]:
    plain: dict[str, ca.SX] = {}
    for one in scope.operators:
        if one.kind == "trigger":
            raise unsupported("`when` makes an event, and events", one.span)
        if one.kind != "switch":
            raise unsupported(f"this {one.kind}()", one.span)
        plain[one.symbol.name()] = substitute(one.arguments[0], plain)
    return plain


def _refuse_discrete(scalars: list[Scalar]) -> None:
    for scalar in scalars:
        if scalar.variability == "discrete":
            raise Fault(
                f"the {scalar.type} '{scalar.name}' is a discrete variable, which changes at "
                f"events. Declare it Real, or write its expression where it is used. Or: {EXPORT}",
                scalar.span,
            )


def _fixed_starts(scalars: list[Scalar], scope: FlatModel) -> list[Equation]:
    """`fixed = true` on what is not a state is an initial equation."""
    return [
        Equation(one.symbol, ca.SX(one.first_value), one.span)
        for one in scalars
        if one.is_fixed and one.name not in scope.rates
    ]


def _check_asserts(scope: FlatModel) -> None:
    """Refuse a model whose parameters fail its own assertions."""
    for check in scope.assertions:
        if check.level == "terminate":
            raise unsupported("terminate()", check.span)
        is_checked = check.level == "error" and not scope.varies(check.holds)
        if is_checked and not scope.at_defaults(check.holds):
            raise Fault(f"the parameters fail this assertion. {check.message}".strip(), check.span)


def _without_rates(
    solved: dict[str, ca.SX], scope: FlatModel
) -> tuple[dict[str, ca.SX], dict[str, ca.SX]]:
    """The algebraic variables and the derivatives, with no `der(x)` left in either."""
    algebraic: dict[str, ca.SX] = {}
    rates: dict[str, ca.SX] = {}
    for name, body in solved.items():
        (algebraic if name in scope.scalars else rates)[name] = substitute(body, rates)
    return algebraic, rates


def _initialise(
    equations: list[Equation],
    scope: FlatModel,
    solved: dict[str, ca.SX],
    starts: dict[str, ca.SX],
    remark: Remark,
) -> dict[str, ca.SX]:
    # Bindings are expanded too, since they may hide a free parameter.
    free = [one for one in scope.scalars.values() if one.is_parameter and not one.is_fixed]
    bindings = {
        one.name: ca.SX(one.formula)
        for one in (scope.scalars.values() if free else [])
        if one.is_parameter and names_in(one.binding)
    }
    expanded: dict[str, ca.SX] = {}
    for name, body in (_ordered(bindings, scope) | solved).items():
        expanded[name] = substitute(body, expanded)
    equations = [
        Equation(substitute(left, expanded), substitute(right, expanded), span)
        for left, right, span in equations
    ]
    return solve_initial(equations, scope, starts | {"time": ca.SX(0)}, remark)


def _parameters(
    scope: FlatModel, decided: dict[str, ca.SX], remark: Remark
) -> tuple[dict[str, ca.SX], dict[str, float]]:
    """The definitions of the parameters that cannot be set, and the defaults of the others."""
    bound, defaults, unset = {}, {}, []
    for name, scalar in scope.scalars.items():
        if not scalar.is_parameter:
            continue
        with located(scalar.span):
            value = scope.at_defaults(scalar.symbol)
        formula = scalar.formula
        if name in decided:
            bound[name] = decided[name]
        elif not scalar.is_fixed and scalar.binding is None:
            raise Fault(f"no initial equation decides the free parameter '{name}'.", scalar.span)
        elif name in scope.structural or scalar.variability == "constant":
            bound[name] = ca.SX(value)
        elif set(names_in(formula)) - scope.structural:
            bound[name] = formula
        elif scalar.is_sealed:
            bound[name] = ca.SX(value)
        else:
            defaults[name] = value
            unset += [] if scalar.binding is not None else [scalar]
    if unset:
        remark(
            f"no value is given for {listing(one.name for one in unset)}, so the start value "
            "(0 by default) is used. Give one in the model, or set it.",
            unset[0].span,
        )
    return _ordered(bound, scope), defaults


def _ordered(definitions: dict[str, ca.SX], scope: FlatModel) -> dict[str, ca.SX]:
    graph = {
        name: [used for used in names_in(body) if used in definitions]
        for name, body in definitions.items()
    }
    try:
        return {one: definitions[one] for one in graphlib.TopologicalSorter(graph).static_order()}
    except graphlib.CycleError as error:
        name = error.args[1][0]
        span = scope.scalars[name].span
        raise Fault(f"the parameter '{name}' is defined in terms of itself.", span) from None


def _variable(scalar: Scalar, role: Role, scope: FlatModel) -> Variable:
    def number(key: str, missing: float) -> float:
        value = getattr(scalar, key)
        with located(scalar.span):
            found = missing if value is None else scope.at_defaults(value)
        # Modelica.Constants.inf is 1e60.
        return found if abs(found) < 1e60 else math.copysign(math.inf, found)

    low, high, nominal = number("min", -math.inf), number("max", math.inf), number("nominal", 0)
    if low > high:
        raise Fault(f"the min of '{scalar.name}' is above its max.", scalar.span)
    return Variable(
        name=scalar.name,
        role=role,
        unit=scalar.unit,
        description=scalar.description,
        nominal=abs(nominal) if nominal and math.isfinite(nominal) else None,
        min=low,
        max=high,
        # An enumeration becomes the number of its literal, from 1.
        type=cast(ValueType, scalar.type.lower().replace("enumeration", "integer")),
        is_output=scalar.causality == "output" and not scalar.is_parameter,
    )


def _with_start_values(
    model: Equations, scope: FlatModel, defaults: dict[str, float], starts: dict[str, ca.SX]
) -> Equations:
    """Give every variable, computed ones too, its value at time 0."""
    for name, start in starts.items():
        if scope.varies(start):
            raise unsupported(f"a start of '{name}' that varies", scope.scalars[name].span)

    def evaluate(bodies: dict[str, ca.SX], values: dict[str, float]) -> dict[str, float]:
        resolved = model.resolve(ca.vertcat(ca.SX(0, 1), *bodies.values()))
        function = ca.Function("start", [model.time, model.vector(values)], [resolved])
        return dict(zip(bodies, function(0, list(values.values())).elements(), strict=True))

    values = defaults | evaluate(starts, defaults)
    for name, value in values.items():
        if not math.isfinite(value):
            raise Fault(f"the value of '{name}' comes out as {value}.", scope.scalars[name].span)
    values |= evaluate({name: model.symbols[name] for name in model.definitions}, values)
    variables = {
        name: dataclasses.replace(
            one, start=values[name] if math.isfinite(values[name]) else math.nan
        )
        for name, one in model.variables.items()
    }
    return dataclasses.replace(model, variables=variables)
