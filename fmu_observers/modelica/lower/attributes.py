"""A flat model's scalars as variables: their attributes, and the values of the parameters."""

import graphlib
import math
from collections.abc import Mapping
from typing import cast

import casadi as ca

from fmu_observers.common.variables import Role, ValueType, Variable
from fmu_observers.modelica.flat import FlatModel, Number, Scalar, names_in
from fmu_observers.modelica.refusal import Fault, located


def bounds_and_nominal(scalar: Scalar, flat: FlatModel) -> tuple[float, float, float | None]:
    """Evaluated at the parameters' defaults."""

    def number(value: Number | None, missing: float) -> float:
        with located(scalar.span):
            found = missing if value is None else flat.at_defaults(value)
        # Modelica.Constants.inf is 1e60.
        return found if abs(found) < 1e60 else math.copysign(math.inf, found)

    low, high = number(scalar.min, -math.inf), number(scalar.max, math.inf)
    nominal = number(scalar.nominal, 0)
    if low > high:
        raise Fault(f"the min of '{scalar.name}' is above its max.", scalar.span)
    return low, high, abs(nominal) if nominal and math.isfinite(nominal) else None


def variable_of(scalar: Scalar, role: Role, flat: FlatModel) -> Variable:
    low, high, nominal = bounds_and_nominal(scalar, flat)
    return Variable(
        name=scalar.name,
        role=role,
        unit=scalar.unit,
        description=scalar.description,
        nominal=nominal,
        min=low,
        max=high,
        # An enumeration becomes the number of its literal, from 1.
        type=cast(ValueType, scalar.type.lower().replace("enumeration", "integer")),
        is_output=scalar.causality == "output" and not scalar.is_parameter,
    )


def is_free(scalar: Scalar) -> bool:
    """Whether it is a parameter that an initial equation must decide."""
    return scalar.is_parameter and not scalar.is_fixed and scalar.binding is None


def parameters(
    flat: FlatModel, decided: Mapping[str, ca.SX]
) -> tuple[dict[str, ca.SX], dict[str, float]]:
    """The definitions of the parameters that cannot be set, and the defaults of the others."""
    bound, defaults = {}, {}
    for name, scalar in flat.scalars.items():
        if not scalar.is_parameter:
            continue
        with located(scalar.span):
            value = flat.at_defaults(scalar.symbol)
        if name in decided:
            bound[name] = decided[name]
        elif name in flat.structural or scalar.variability == "constant":
            bound[name] = ca.SX(value)
        elif set(names_in(scalar.formula)) - flat.structural:
            bound[name] = scalar.formula
        elif scalar.is_sealed:
            bound[name] = ca.SX(value)
        else:
            defaults[name] = value
    return ordered(bound, flat), defaults


def ordered(definitions: Mapping[str, ca.SX], flat: FlatModel) -> dict[str, ca.SX]:
    """Definitions of parameters, so that each uses only the ones before it."""
    graph = {
        name: [used for used in names_in(body) if used in definitions]
        for name, body in definitions.items()
    }
    try:
        return {one: definitions[one] for one in graphlib.TopologicalSorter(graph).static_order()}
    except graphlib.CycleError as error:
        name = error.args[1][0]
        span = flat.scalars[name].span
        raise Fault(f"the parameter '{name}' is defined in terms of itself.", span) from None
