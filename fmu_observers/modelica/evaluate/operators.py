"""Modelica's operators and built-in functions, on numbers and CasADi scalars alike.

Numbers stay Python floats, so that sizes, subscripts and loop bounds are known when compiling.
Truth values are 0 and 1.
"""

import functools
import math
import operator
import sys
from collections.abc import Callable

import casadi as ca

from fmu_observers.modelica.evaluate import arrays
from fmu_observers.modelica.evaluate.arrays import Value
from fmu_observers.modelica.evaluate.values import (
    RecordValue,
    UnknownText,
    is_symbolic,
    truth,
)
from fmu_observers.modelica.refusal import Fault, unsupported

# Far below any physical value, yet the first three derivatives of a root are finite there.
_ROOT_FLOOR = 1e-100
_LEAST_FLOW = 1e-30
_MAX_TEXT = 100_000


def divide(top: Value, bottom: Value) -> Value:
    if not is_symbolic(bottom) and bottom == 0:
        raise Fault("this divides by zero.")
    return top / bottom


def off_zero(base: Value) -> Value:
    """Lift `max(x, 0)` and `abs(x)` off zero, where the derivative of their root would be 0 · ∞."""
    if not is_symbolic(base):
        return base
    if base.is_op(ca.OP_FABS):
        return ca.fmax(base, _ROOT_FLOOR)
    if base.is_op(ca.OP_FMAX):
        for k in (0, 1):
            if base.dep(k).is_zero():
                return ca.fmax(base.dep(1 - k), _ROOT_FLOOR)
    return base


def _power(base: Value, exponent: Value) -> Value:
    if not is_symbolic(base) and not is_symbolic(exponent):
        return float(ca.power(base, exponent))
    is_whole = not is_symbolic(exponent) and float(exponent).is_integer()
    return (base if is_whole else off_zero(base)) ** exponent


def _comparison(compare: Callable[[Value, Value], Value]) -> Callable[[Value, Value], Value]:
    def compared(left: Value, right: Value) -> Value:
        if isinstance(left, UnknownText) or isinstance(right, UnknownText):
            raise unsupported("a comparison of strings that are not known when compiling")
        result = compare(left, right)
        return result if is_symbolic(result) else truth(result)

    return compared


def both(left: Value, right: Value) -> Value:
    if is_symbolic(left) and is_symbolic(right):
        return ca.logic_and(left, right)
    known, other = (right, left) if is_symbolic(left) else (left, right)
    return other if known else known


def negation(value: Value) -> Value:
    return ca.logic_not(value) if is_symbolic(value) else truth(not value)


def either(left: Value, right: Value) -> Value:
    if is_symbolic(left) and is_symbolic(right):
        return ca.logic_or(left, right)
    known, other = (right, left) if is_symbolic(left) else (left, right)
    return known if known else other


_ELEMENTWISE: dict[str, Callable[[Value, Value], Value]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": divide,
    "^": _power,
    "and": both,
    "or": either,
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "==": _comparison(operator.eq),
    "<>": _comparison(operator.ne),
}


def binary(sign: str, left: Value, right: Value) -> Value:
    if isinstance(left, RecordValue) or isinstance(right, RecordValue):
        raise unsupported("an overloaded operator, as of complex numbers,")
    if isinstance(left, list) or isinstance(right, list):
        if sign == "*":
            return arrays.product(left, right)
        if sign == "^" and isinstance(left, list):
            return _matrix_power(left, right)
        if sign in ("+", "-"):
            arrays.require_same_shape(left, right)
        return arrays.each(functools.partial(binary, sign), left, right)
    if sign == "+" and isinstance(left, str):
        text = left + right
        is_known = UnknownText not in (type(left), type(right)) and len(text) <= _MAX_TEXT
        return text if is_known else UnknownText(text[:_MAX_TEXT])
    return _ELEMENTWISE[sign.lstrip(".")](left, right)


def _matrix_power(matrix: Value, exponent: Value) -> Value:
    if is_symbolic(exponent) or exponent not in range(101):
        raise Fault("the power of a matrix must be a whole number from 0 to 100.")
    return functools.reduce(arrays.product, [matrix] * int(exponent), identity(len(matrix)))


def identity(size: int) -> Value:
    return arrays.build([size, size], lambda at: float(at[0] == at[1]))


def _cross(a: Value, b: Value) -> Value:
    if arrays.shape(a) != [3] or arrays.shape(b) != [3]:
        raise Fault("cross() takes two vectors of size 3.")
    return [a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)]


def _extreme(pick: Callable[[Value, Value], Value], of_nothing: float) -> Callable[..., Value]:
    return lambda *values: functools.reduce(pick, arrays.leaves(list(values)) or [of_nothing])


def _semi_linear(x: Value, rising: Value, falling: Value) -> Value:
    """Where nothing flows, a port's enthalpy is then the mean of its neighbours', and not 0/0."""
    return ca.fmax(x, _LEAST_FLOW) * rising - ca.fmax(-x, _LEAST_FLOW) * falling


def _scalar(array: Value) -> Value:
    (only,) = arrays.leaves(array)
    return only


def _matrix(array: Value) -> Value:
    return [[_scalar(item) for item in row] for row in arrays.promoted(array, 2)]


# What C's library has under the same names, as the standard library's `external` clauses use it.
ELEMENTARY: dict[str, Callable[..., Value]] = {
    name: getattr(ca, name)
    for name in (
        *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
        *("exp", "log", "log10", "sqrt"),
    )
}

SCALAR_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **ELEMENTARY,
    "sign": ca.sign,
    "abs": ca.fabs,
    "Integer": lambda literal: literal + 0.0,
    "semiLinear": _semi_linear,
}

ARRAY_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "noEvent": lambda value: value,
    "smooth": lambda order, value: value,
    "pure": lambda value: value,
    "homotopy": lambda actual, simplified: actual,
    "min": _extreme(ca.fmin, sys.float_info.max),
    "max": _extreme(ca.fmax, -sys.float_info.max),
    "sum": lambda array: arrays.total(arrays.leaves(array)),
    "product": lambda array: math.prod(arrays.leaves(array), start=1.0),
    "ndims": lambda array: float(len(arrays.shape(array))),
    "array": lambda *elements: list(elements),
    "scalar": _scalar,
    "vector": arrays.leaves,
    "matrix": _matrix,
    "transpose": arrays.transpose,
    "diagonal": lambda v: arrays.each(operator.mul, identity(len(v)), v),
    "outerProduct": lambda a, b: [[x * y for y in b] for x in a],
    "symmetric": lambda m: arrays.build([len(m)] * 2, lambda at: arrays.element(m, sorted(at))),
    "cross": _cross,
    "skew": lambda v: [[0.0, -v[2], v[1]], [v[2], 0.0, -v[0]], [-v[1], v[0], 0.0]],
}
