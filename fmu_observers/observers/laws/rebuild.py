"""New models from the equations of one: with a law put in, or cut down to a part."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from fmu_observers.common.cache import cached_file, digest
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.common.units import conversion
from fmu_observers.common.variables import Variable
from fmu_observers.fmi.capabilities import code_version
from fmu_observers.fmi.load import load
from fmu_observers.fmu_builder.build import build_fmu
from fmu_observers.fmu_builder.layout import model_identifier
from fmu_observers.modelica.equations import Equations
from fmu_observers.models.model import Model

if TYPE_CHECKING:
    from fmu_observers.observers.laws.law import Law


def with_law(model: Model, law: "Law") -> Model:
    """See `Law.into`."""
    old = _equations(
        model, "Add `to_modelica` to its source, or call the law in a loop of your own."
    )
    name, argument = (_own(old, variable.name) for variable in (law.variable, law.argument))
    if old.variables[name].role == "state":
        raise InputError(f"{name} is a state of {old.name}, so no law can give it.")
    for variable in (law.variable, law.argument):
        if not np.allclose(conversion(variable.unit, old.variables[variable.name].unit), (1, 0)):
            raise InputError(f"The law has {variable.name} in {variable.unit}, and the model not.")
    after = _dependents(old, name)
    if argument in after:
        raise InputError(f"{argument} is computed from {name}, so the law would close a loop.")
    x, (xs, ys) = old.symbols[argument], law.corners()
    ramps = ca.fmin(ca.fmax((x - ca.DM(xs[:-1])) / ca.DM(np.diff(xs)), 0), 1)
    visited = sum(ca.logic_and(x >= low, x <= high) for low, high in law.spans)
    flag = f"{name}_unvisited"
    definitions = {n: body for n, body in old.definitions.items() if n not in {name, flag, *after}}
    definitions |= {name: float(ys[0]) + ca.dot(ca.DM(np.diff(ys)), ramps), flag: 1 - visited}
    definitions |= {n: old.definitions[n] for n in after}
    variables = {
        **old.variables,
        name: replace(old.variables[name], role="computed", start=np.nan),
        flag: Variable(flag, "computed", description="1 outside the law's data", is_output=True),
    }
    symbols = {**old.symbols, flag: ca.SX.sym(flag)}
    # A state's start must follow from parameters alone, so it keeps the old equations.
    former = old.symbols[name], ca.SX(old.variables[name].start)
    starts = {n: ca.substitute(old.resolve(body), *former) for n, body in old.starts.items()}
    new = replace(old, variables=variables, symbols=symbols, definitions=definitions, starts=starts)
    return _built(model, new, "law", name, argument, xs.tobytes(), ys.tobytes(), repr(law.spans))


def submodel(model: Model, states: Sequence[str], inputs: Sequence[str] = ()) -> Model:
    """Build a new model with only some of the balances, as a stage of a `Cascade` may need.

    Args:
        model: a model with equations.
        states: the states whose balances are kept. Others that these depend on become inputs.
        inputs: computed variables that become inputs too.

    Returns:
        The new model, loaded.

    Examples:
        >>> import fmu_observers as fo
        >>> with fo.load("tclab") as model, fo.submodel(model, ["TS"]) as sensor:
        ...     print([v.name for v in sensor.states], [v.name for v in sensor.inputs])
        ['TS'] ['TH']
    """
    old = _equations(model, "Export the part as an FMU of its own.")
    if isinstance(states, str) or isinstance(inputs, str) or not states:
        raise InputError('Give lists of names, as in submodel(model, ["T"], inputs=["rate"]).')
    for names, choices, noun in (
        (states, old.derivatives, "state"),
        (inputs, old.definitions, "computed variable"),
    ):
        if wrong := [name for name in names if name not in choices]:
            raise InputError(f"'{wrong[0]}' is no {noun}. {suggest(wrong[0], choices)}")
    derivatives = {name: old.derivatives[name] for name in states}
    starts = {name: old.resolve(body) for name, body in old.starts.items() if name in states}
    needed = {*states, *inputs} | _names(old, *derivatives.values(), *starts.values())
    for name in reversed(list(old.definitions)):
        if name in needed and name not in inputs:
            needed |= _names(old, old.definitions[name])
    fed = {*inputs, *old.derivatives} - set(states)
    variables = {
        n: replace(v, role="input", is_output=False, start=_typical(v)) if n in fed else v
        for n, v in old.variables.items()
        if n in needed
    }
    new = replace(
        old,
        variables=variables,
        symbols={name: old.symbols[name] for name in variables},
        definitions={n: body for n, body in old.definitions.items() if n in needed - fed},
        derivatives={name: derivatives[name] for name in variables if name in derivatives},
        starts=starts,
    )
    return _built(model, new, "part", repr((list(states), list(inputs))))


def _equations(model: Model, remedy: str) -> Equations:
    if not isinstance(model, Model):
        raise InputError(f"Expected a model from `load`, not {model!r}.")
    if model.equations is None:
        raise InputError(
            f"Changing a model needs explicit equations, and {model.name} "
            f"{model.why_no_equations}. {remedy}"
        )
    return model.equations


def _own(equations: Equations, name: str) -> str:
    if name not in equations.variables:
        raise InputError(
            f"The model {equations.name} has no variable '{name}'. "
            f"{suggest(name, equations.variables)}"
        )
    return name


def _typical(variable: Variable) -> float:
    start = variable.scale if np.isnan(variable.start) else variable.start
    return min(max(start, variable.min), variable.max)


def _names(equations: Equations, *bodies: ca.SX) -> set[str]:
    used = {symbol.name() for symbol in ca.symvar(ca.vertcat(*bodies))}
    return used & equations.symbols.keys()


def _dependents(equations: Equations, name: str) -> list[str]:
    """The computed variables that follow from `name`, in their order."""
    found = {name: None}
    for other, body in equations.definitions.items():
        if _names(equations, body) & found.keys():
            found[other] = None
    return list(found)[1:]


def _built(model: Model, equations: Equations, *change: str | bytes) -> Model:
    key = digest(model.path.read_bytes(), code_version(), *change)
    name = f"{model_identifier(equations.name)}.fmu"
    path = cached_file(key, name, lambda target: build_fmu(equations, target))
    return load(path, time_unit=model.time_unit)
