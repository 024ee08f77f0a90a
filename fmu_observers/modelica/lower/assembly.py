"""A flat model put together as `Equations`: the role, value and attributes of each variable."""

import math
from dataclasses import replace

import casadi as ca

from fmu_observers.common.errors import listing
from fmu_observers.common.variables import Role
from fmu_observers.modelica.equations import Equations
from fmu_observers.modelica.flat import Equation, FlatModel, Scalar, names_in
from fmu_observers.modelica.lower.attributes import is_free, ordered, parameters, variable_of
from fmu_observers.modelica.lower.dynamics import ExpandedModel, Remark
from fmu_observers.modelica.lower.initial import Decided, solve_initial
from fmu_observers.modelica.lower.sort import Sorted, sort
from fmu_observers.modelica.lower.start_point import StartPoint
from fmu_observers.modelica.lower.starts import Starts, with_needed_memory
from fmu_observers.modelica.lower.symbols import rate_name, split_rate, substitute, substituted
from fmu_observers.modelica.refusal import Fault, located

# How often the initial equations are solved again, for the switches that their solution sets.
_MAX_PASSES = 10


def assemble(flat: FlatModel, remark: Remark) -> Equations:
    """Sort and initialise the model. `remark` takes the warnings."""
    _check_assertions(flat, remark)
    dynamics = ExpandedModel(flat, remark)
    solved = sort(dynamics, flat, remark)
    model, rates = _running_model(solved, dynamics, flat)
    initial = [substituted(one, rates) for one in dynamics.initial]
    lags = {name: substituted(one, rates) for name, one in dynamics.lag_starts.items()}
    starts = Starts(model, flat, initial, lags, solved.written)
    sides = [side for one in initial for side in one[:2]]
    model = with_needed_memory(replace(model, memory=starts.memory), sides)

    decided, point = _initialise(model, starts, flat)
    for name, scalar in flat.scalars.items():
        if is_free(scalar) and name not in decided.values:
            raise Fault(f"no initial equation decides the free parameter '{name}'.", scalar.span)
    model = point.model
    for name in (*model.names("parameter"), *starts.declared):
        if not math.isfinite(value := point.values[name]):
            raise Fault(f"the value of '{name}' comes out as {value}.", flat.scalars[name].span)
    _check_spare(decided.spare + starts.discrete, point)
    _remark_on_start(decided, point, flat, remark)
    return model


def _check_assertions(flat: FlatModel, remark: Remark) -> None:
    """Refuse a model whose parameters fail its own assertions."""
    for check in flat.assertions:
        if check.level == "terminate":
            remark("terminate() ends nothing here: the model runs on.", check.span)
        if check.level != "error" or flat.varies(check.holds):
            continue
        with located(check.span):
            if not _hides_free(check.holds, flat) and not flat.at_defaults(check.holds):
                raise Fault(f"the parameters fail this assertion. {check.message}".strip())


def _hides_free(expression: ca.SX, flat: FlatModel) -> bool:
    waiting, seen = names_in(expression), set()
    while waiting:
        if (scalar := flat.scalars.get(waiting.pop())) and scalar.name not in seen:
            if is_free(scalar):
                return True
            seen.add(scalar.name)
            waiting += names_in(scalar.formula)
    return False


def _running_model(
    solved: Sorted, dynamics: ExpandedModel, flat: FlatModel
) -> tuple[Equations, dict[str, ca.SX]]:
    """All but the parameters' definitions and the start; and what stands for each `der(x)`."""
    rates: dict[str, ca.SX] = {}
    states = {}
    for name in solved.states:
        states[name if name in flat.scalars else _add_rate_state(name, flat, rates)] = name
    definitions: dict[str, ca.SX] = {}
    for name, body in solved.definitions.items():
        (definitions if name in flat.scalars else rates)[name] = substitute(body, rates)
    symbols = {name: scalar.symbol for name, scalar in flat.scalars.items()}
    for name in (name for loop in solved.loops for name in loop.names if name not in symbols):
        symbols[name] = flat.rate(name[4:-1])

    roles: dict[str, Role] = {
        name: "parameter"
        if one.is_parameter
        else "input"
        if one.causality == "input"
        else "computed"
        for name, one in flat.scalars.items()
    }
    roles |= dict.fromkeys(states, "state")
    jumps: dict[str, ca.SX] = {}
    for active, name, value, span in dynamics.reinits:
        if name not in states:
            raise Fault(f"reinit() needs a state, and '{name}' follows from other variables.", span)
        jumps[name] = substitute(ca.if_else(active, value, jumps.get(name, symbols[name])), rates)
    model = Equations(
        name=flat.name,
        description=flat.description,
        variables={
            name: variable_of(flat.scalars[name], role, flat) for name, role in roles.items()
        },
        time=flat.time,
        symbols=symbols | dynamics.symbols,
        definitions=definitions,
        derivatives={name: substitute(flat.rate(old), rates) for name, old in states.items()},
        starts={},
        loops=[loop._replace(residuals=substitute(loop.residuals, rates)) for loop in solved.loops],
        memory={
            name: one._replace(
                update=substitute(one.update, rates), start=substitute(one.start, rates)
            )
            for name, one in dynamics.memory.items()
        },
        jumps=jumps,
        files=list(dict.fromkeys(flat.files)),
        discrete=dict.fromkeys(
            name
            for name, role in roles.items()
            if role == "computed" and flat.scalars[name].variability == "discrete"
        ),
    )
    return model, rates


def _add_rate_state(rate: str, flat: FlatModel, rates: dict[str, ca.SX]) -> str:
    """A variable for a derivative that is a state itself, since `der(x)` names x's in an FMU."""
    variable, order = split_rate(rate)
    name = "der_" * order + variable
    while name in flat.scalars:
        name = f"_{name}"
    span = flat.scalars[variable].span
    flat.scalars[name] = Scalar(name, ca.SX.sym(name), "Real", "continuous", span, description=rate)
    rates[rate_name(variable, order)] = flat.scalars[name].symbol
    return name


def _initialise(model: Equations, starts: Starts, flat: FlatModel) -> tuple[Decided, StartPoint]:
    decided = Decided({}, {}, {}, [])
    if not (starts.equations or starts.lags or starts.offers):
        return decided, _start_point(model, starts, decided, flat)
    # Bindings are expanded too, since they may hide a free parameter.
    bindings = {
        name: ca.SX(one.binding)
        for name, one in (flat.scalars.items() if any(map(is_free, flat.scalars.values())) else ())
        if one.is_parameter and names_in(one.binding)
    }
    definitions = {**ordered(bindings, flat), **model.definitions}
    guess = _start_point(model, starts, decided, flat).model if model.why_not_explicit else model
    for _ in range(_MAX_PASSES):
        decided = solve_initial(starts, replace(guess, definitions=definitions), flat)
        point = _start_point(model, starts, decided, flat)
        if _defaults(point.model) == _defaults(guess):
            return decided, point
        guess = point.model
    return decided._replace(spare=starts.equations), point


def _defaults(model: Equations) -> list[str]:
    return [f"{one.default:.12g}" for one in model.memory.values()]


def _start_point(model: Equations, starts: Starts, decided: Decided, flat: FlatModel) -> StartPoint:
    """The whole model, with every variable's value at time 0."""
    bound, defaults = parameters(flat, decided.values)
    first = starts.declared | {n: one for n, one in decided.values.items() if n in starts.declared}
    variables = {
        name: replace(one, role="computed") if name in bound else one
        for name, one in model.variables.items()
    }
    following = {
        name: first[name]
        for name in model.derivatives
        if any(used not in flat.structural for used in names_in(first[name]))
    }
    definitions = {**bound, **model.definitions}
    whole = replace(model, variables=variables, definitions=definitions, starts=following)
    point = StartPoint(whole, defaults)
    lags = {name: first.pop(name) for name in starts.lags if name in first}
    point.values |= point.numbers(first)
    point.values |= point.numbers(lags) if lags else {}
    # A model may work out its loops' first guesses in initial equations, to choose among roots.
    torn = (flat.scalars.get(name) for loop in model.loops for name in loop.names)
    guesses = {
        one.name: one.start
        for one in torn
        if one and _hides_free(one.start, flat) and not flat.varies(one.start)
    } | dict(decided.roots)
    point.complete(point.numbers(guesses) if guesses else {})
    return point


def _check_spare(equations: list[Equation], point: StartPoint) -> None:
    """An initial equation with nothing to decide does no harm if it holds."""
    sides = {f"{k} {i}": one[i] for k, one in enumerate(equations) for i in (0, 1)}
    numbers = list(point.numbers(sides).values()) if sides else []
    for equation, left, right in zip(equations, numbers[::2], numbers[1::2], strict=True):
        if not math.isclose(left, right, rel_tol=1e-7, abs_tol=1e-12):
            raise Fault(
                "this initial condition is one too many: all that it could decide is fixed "
                f"already, and its sides are then {left:.8g} and {right:.8g}. Remove it, or a "
                "`fixed = true`.",
                equation.span,
            )


def _remark_on_start(decided: Decided, point: StartPoint, flat: FlatModel, remark: Remark) -> None:
    if decided.frozen:
        remark(
            f"the initial equations for {listing(decided.frozen)} were solved once, for the values "
            "in the file. If you change parameters, inputs or start values, set these start values "
            "too.",
            next(iter(decided.frozen.values())),
        )
    unset = [name for name in point.model.names("parameter") if flat.scalars[name].binding is None]
    if unset:
        remark(
            f"no value is given for {listing(unset)}, so the start value (0 by default) is used. "
            "Give one in the model, or set it.",
            flat.scalars[unset[0]].span,
        )
    for members in (point.model.loops[place].members for place in point.unsolved[:1]):
        remark(
            f"no solution is found for the algebraic loop in {listing(members, 6)} at the start "
            "values in the file. Give the states and inputs typical starts, and the loop's "
            "variables starts near the solution.",
            flat.scalars[split_rate(members[0])[0]].span,
        )
