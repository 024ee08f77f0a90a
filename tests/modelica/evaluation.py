"""Equations evaluated and integrated without an FMU."""

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp


def evaluate(model, expression, time=0.0, **values):
    """`expression` with states, inputs and parameters at `values`, or else at their starts."""
    free = [name for name, variable in model.variables.items() if variable.role != "computed"]
    assert set(values) <= set(free)
    function = ca.Function("f", [model.time, model.vector(free)], [model.resolve(expression)])
    point = [values.get(name, model.variables[name].start) for name in free]
    return function(time, point).full().squeeze()


def value(model, name, **values):
    return float(evaluate(model, model.symbols[name], **values))


def rhs(model):
    return model.resolve(ca.vertcat(*model.derivatives.values()))


def rates(model, **values):
    return np.atleast_1d(evaluate(model, rhs(model), **values)).tolist()


def jacobian(model, **values):
    return evaluate(model, ca.jacobian(rhs(model), model.vector(model.derivatives)), **values)


def start(model):
    return np.array([model.variables[name].start for name in model.derivatives])


def vector_field(model):
    """`f(x, **values)`, with the inputs and parameters not given at their starts."""
    others = model.names("input") + model.names("parameter")
    function = ca.Function(
        "f", [model.vector(model.derivatives), model.vector(others)], [rhs(model)]
    )
    defaults = {name: model.variables[name].start for name in others}
    return lambda x, **values: function(x, list((defaults | values).values())).full().ravel()


def simulate(model, seconds, x0=None, **values):
    """The final state."""
    f = vector_field(model)
    x0 = start(model) if x0 is None else x0
    solution = solve_ivp(
        lambda t, x: f(x, **values), (0, seconds), x0, method="LSODA", rtol=1e-10, atol=1e-12
    )
    assert solution.success
    return solution.y[:, -1]
