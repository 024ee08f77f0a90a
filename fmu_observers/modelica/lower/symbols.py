"""Substitution and differentiation in the expressions of a flat model."""

from collections.abc import Mapping

import casadi as ca

from fmu_observers.modelica.flat import Equation, FlatModel, Number, names_in


def substitute(expression: ca.SX, values: Mapping[str, Number]) -> ca.SX:
    """`expression` with the symbols of those names replaced."""
    symbols = [one for one in ca.symvar(expression) if one.name() in values] if values else []
    if not symbols:
        return expression
    return ca.substitute([expression], symbols, [ca.SX(values[one.name()]) for one in symbols])[0]


def substituted(equation: Equation, values: Mapping[str, Number]) -> Equation:
    left, right, span = equation
    return Equation(substitute(left, values), substitute(right, values), span)


def names_of(equation: Equation) -> list[str]:
    return names_in(ca.vertcat(equation.left, equation.right))


def rate_name(name: str, order: int = 1) -> str:
    return "der(" * order + name + ")" * order


def split_rate(name: str) -> tuple[str, int]:
    """The variable, and how often it is differentiated in the symbol of this name."""
    order = 0
    while name.startswith("der("):
        name, order = name[4:-1], order + 1
    return name, order


def is_continuous(name: str, flat: FlatModel) -> bool:
    """Whether the symbol is time, a variable that changes between events, or a derivative."""
    scalar = flat.scalars.get(split_rate(name)[0])
    return scalar.variability == "continuous" if scalar else name == "time"


def time_derivative(expression: ca.SX, flat: FlatModel) -> ca.SX:
    """The chain rule, with a symbol `der(x)` for each continuous x."""
    symbols = [one for one in ca.symvar(expression) if is_continuous(one.name(), flat)]
    if not symbols:
        return ca.SX(0)
    rates = [1 if one.name() == "time" else flat.rate(one.name()) for one in symbols]
    return ca.densify(ca.jtimes(expression, ca.vertcat(*symbols), ca.SX(ca.vertcat(*rates))))
