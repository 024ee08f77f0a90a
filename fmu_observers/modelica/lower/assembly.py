"""A flat model put together as `Equations`: the role, value and attributes of each variable."""

import dataclasses
import graphlib
import math
from typing import cast

import casadi as ca

from fmu_observers.common.errors import listing
from fmu_observers.common.variables import Role, ValueType, Variable
from fmu_observers.modelica.equations import Equations
from fmu_observers.modelica.lower.expressions import Evaluator, located, unpack
from fmu_observers.modelica.lower.initial import Remark, solve_initial, substitute
from fmu_observers.modelica.lower.scalar_equations import Equation, lower
from fmu_observers.modelica.lower.scope import Scalar, Scope, names_in
from fmu_observers.modelica.lower.sort import sort
from fmu_observers.modelica.refusal import EXPORT, Fault, unsupported


def assemble(scope: Scope, name: str, remark: Remark) -> Equations:
    """Lower, sort and initialise the model. `remark` takes the warnings."""
    inputs = {one.name for one in scope.scalars.values() if _is_input(one, scope)}
    continuous = [
        one for one in scope.scalars.values() if not one.is_parameter and one.name not in inputs
    ]
    _refuse_discrete(continuous, scope)
    equations = lower(scope) + _bindings(continuous, scope)
    states = [one.name for one in continuous if one.name in scope.rates]
    initial = lower(scope, "initial_") + _fixed_starts(continuous, scope)
    for other in sorted(scope.rates.keys() - set(states)):
        raise unsupported(
            f"der({other}), which is no state's derivative,", scope.scalars[other].span
        )
    _check_asserts(scope)

    unknowns = [scope.rates.get(one.name, one.symbol) for one in continuous]
    algebraic, rates = _without_rates(
        sort(equations, {u.name(): u for u in unknowns}, scope), scope
    )
    starts = {one: ca.SX(scope.formula(scope.scalars[one])) for one in inputs}
    starts |= {one: ca.SX(scope.start(scope.scalars[one])) for one in states}
    decided = _initialise(initial, scope, algebraic | rates, starts, remark) if initial else {}
    starts |= {one: start for one, start in decided.items() if one in starts}
    bound, defaults = _parameters(scope, decided, remark)

    roles: dict[str, Role] = dict.fromkeys(scope.scalars, "parameter")
    roles |= dict.fromkeys(inputs, "input")
    roles |= dict.fromkeys(states, "state")
    roles |= dict.fromkeys(bound | algebraic, "computed")
    model = Equations(
        name=name,
        description=scope.flat["model_description"] or "",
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


def _is_top_level(scalar: Scalar, causality: str, scope: Scope) -> bool:
    """Whether the model itself has this input or output, and not one of its components."""
    declaration = scalar.declaration
    head, dot, _ = declaration["name"].partition(".")
    ports = [*scope.flat["top_level_connectors"], *scope.flat["top_level_input_components"]]
    is_own = not dot or head.split("[")[0] in ports or declaration["name"].startswith("'")
    return is_own and unpack(declaration["causality"])[0] == causality


def _is_input(scalar: Scalar, scope: Scope) -> bool:
    """An input's binding is its default if it is constant, and else takes the input's place."""
    if scalar.is_parameter or not _is_top_level(scalar, "Input", scope):
        return False
    return not scope.varies(scope.attribute(scalar, "binding"))


def _refuse_discrete(scalars: list[Scalar], scope: Scope) -> None:
    if scope.flat["when_chains"]:
        raise unsupported("`when` makes an event, and events")
    for scalar in scalars:
        kind = scope.type_name(scalar.declaration)
        if kind != "Real" or scalar.variability == "Discrete":
            raise Fault(
                f"the {kind} '{scalar.name}' is a discrete variable, which changes at events. "
                f"Declare it Real, or write its expression where it is used. Or: {EXPORT}",
                scalar.span,
            )


def _bindings(scalars: list[Scalar], scope: Scope) -> list[Equation]:
    return [
        Equation(one.symbol, ca.SX(scope.attribute(one, "binding")), one.span)
        for one in scalars
        if one.declaration["binding"]
    ]


def _fixed_starts(scalars: list[Scalar], scope: Scope) -> list[Equation]:
    """`fixed = true` on what is not a state is an initial equation."""
    return [
        Equation(one.symbol, ca.SX(scope.start(one)), one.span)
        for one in scalars
        if one.is_fixed and one.name not in scope.rates
    ]


def _check_asserts(scope: Scope) -> None:
    """Refuse a model whose parameters fail its own assertions."""
    for check in scope.flat["assert_equations"] + scope.flat["initial_assert_equations"]:
        with located(check.get("span")):
            condition = Evaluator(scope).value(check["condition"])
            if check.get("level") or scope.varies(condition):
                continue
            if not scope.at_defaults(condition):
                message = check["message"].get("Literal", {}).get("value", {}).get("String", "")
                raise Fault(f"the parameters fail this assertion. {message}".strip())


def _without_rates(
    solved: dict[str, ca.SX], scope: Scope
) -> tuple[dict[str, ca.SX], dict[str, ca.SX]]:
    """The algebraic variables and the derivatives, with no `der(x)` left in either."""
    algebraic: dict[str, ca.SX] = {}
    rates: dict[str, ca.SX] = {}
    for name, body in solved.items():
        (algebraic if name in scope.scalars else rates)[name] = substitute(body, rates)
    return algebraic, rates


def _initialise(
    equations: list[Equation],
    scope: Scope,
    solved: dict[str, ca.SX],
    starts: dict[str, ca.SX],
    remark: Remark,
) -> dict[str, ca.SX]:
    # Bindings are expanded too, since they may hide a free parameter.
    free = [one for one in scope.scalars.values() if one.is_parameter and not one.is_fixed]
    bindings = {
        one.name: ca.SX(scope.formula(one))
        for one in (scope.scalars.values() if free else [])
        if one.is_parameter and names_in(scope.attribute(one, "binding"))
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
    scope: Scope, decided: dict[str, ca.SX], remark: Remark
) -> tuple[dict[str, ca.SX], dict[str, float]]:
    """The definitions of the parameters that cannot be set, and the defaults of the others."""
    bound, defaults, unset = {}, {}, []
    for name, scalar in scope.scalars.items():
        if not scalar.is_parameter:
            continue
        declaration = scalar.declaration
        with located(scalar.span):
            value = scope.at_defaults(scalar.symbol)
        formula = scope.formula(scalar)
        if name in decided:
            bound[name] = decided[name]
        elif not scalar.is_fixed and not declaration["binding"]:
            raise Fault(f"no initial equation decides the free parameter '{name}'.", scalar.span)
        elif name in scope.structural or scalar.variability == "Constant":
            bound[name] = ca.SX(value)
        elif set(names_in(formula)) - scope.structural:
            bound[name] = formula
        elif declaration["evaluate"] or declaration["is_protected"]:
            bound[name] = ca.SX(value)
        else:
            defaults[name] = value
            unset += [] if declaration["binding"] else [scalar]
    if unset:
        remark(
            f"no value is given for {listing(one.name for one in unset)}, so the start value "
            "(0 by default) is used. Give one in the model, or set it.",
            unset[0].span,
        )
    return _ordered(bound, scope), defaults


def _ordered(definitions: dict[str, ca.SX], scope: Scope) -> dict[str, ca.SX]:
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


def _variable(scalar: Scalar, role: Role, scope: Scope) -> Variable:
    declaration = scalar.declaration

    def number(key: str, missing: float) -> float:
        value = scope.attribute(scalar, key)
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
        unit=declaration["unit"] or "",
        description=declaration["description"] or "",
        nominal=abs(nominal) if nominal and math.isfinite(nominal) else None,
        min=low,
        max=high,
        # An enumeration becomes the number of its literal, from 1.
        type=cast(
            ValueType, scope.type_name(declaration).lower().replace("enumeration", "integer")
        ),
        is_output=_is_top_level(scalar, "Output", scope) and not scalar.is_parameter,
    )


def _with_start_values(
    model: Equations, scope: Scope, defaults: dict[str, float], starts: dict[str, ca.SX]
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
