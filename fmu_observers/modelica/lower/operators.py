"""Modelica's operators and built-in functions, on numbers and CasADi scalars alike.

Numbers stay Python floats, so that sizes, subscripts and loop bounds are known when compiling.
Truth values are 0 and 1.
"""

import functools
import math
import operator
from collections.abc import Callable

import casadi as ca

from fmu_observers.modelica.lower import arrays
from fmu_observers.modelica.lower.arrays import Value
from fmu_observers.modelica.refusal import Fault

# Far below any physical value, yet the first three derivatives of a root are finite there.
_ROOT_FLOOR = 1e-100


def is_symbolic(value: Value) -> bool:
    return isinstance(value, ca.SX)


def choose(condition: Value, then: Value, otherwise: Value) -> Value:
    """One of two scalars."""
    if not is_symbolic(condition):
        return then if condition else otherwise
    if then is otherwise:
        return then
    if then is None or otherwise is None:  # a function's variable, set in one branch only
        return otherwise if then is None else then
    return ca.if_else(condition, then, otherwise)


def _divide(top: Value, bottom: Value) -> Value:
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


def _truncate(value: Value) -> Value:
    return ca.sign(value) * ca.floor(ca.fabs(value))


def _truth(compare: Callable[[Value, Value], Value]) -> Callable[[Value, Value], Value]:
    def compared(left: Value, right: Value) -> Value:
        result = compare(left, right)
        return result if is_symbolic(result) else float(result)

    return compared


def both(left: Value, right: Value) -> Value:
    if is_symbolic(left) and is_symbolic(right):
        return ca.logic_and(left, right)
    known, other = (right, left) if is_symbolic(left) else (left, right)
    return other if known else 0.0


def negation(value: Value) -> Value:
    return ca.logic_not(value) if is_symbolic(value) else float(not value)


def _either(left: Value, right: Value) -> Value:
    if is_symbolic(left) and is_symbolic(right):
        return ca.logic_or(left, right)
    known, other = (right, left) if is_symbolic(left) else (left, right)
    return 1.0 if known else other


_ELEMENTWISE: dict[str, Callable[[Value, Value], Value]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mul": operator.mul,
    "Div": _divide,
    "Exp": _power,
    "And": both,
    "Or": _either,
    "Lt": _truth(operator.lt),
    "Le": _truth(operator.le),
    "Gt": _truth(operator.gt),
    "Ge": _truth(operator.ge),
    "Eq": _truth(operator.eq),
    "Neq": _truth(operator.ne),
}


def binary(name: str, left: Value, right: Value) -> Value:
    """An operator under rumoca's name for it; the dotted ones end in `Elem`."""
    if name == "Mul":
        return arrays.product(left, right)
    if name == "Exp" and isinstance(left, list):
        if is_symbolic(right) or right not in range(101):
            raise Fault("the power of a matrix must be a whole number from 0 to 100.")
        return functools.reduce(arrays.product, [left] * int(right), identity(len(left)))
    if name in ("Add", "Sub"):
        arrays.require_same_shape(left, right)
    return arrays.each(_ELEMENTWISE[name.removesuffix("Elem")], left, right)


def identity(size: int) -> Value:
    return arrays.build([size, size], lambda at: float(at[0] == at[1]))


def _cross(a: Value, b: Value) -> Value:
    return [a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)]


def _extreme(pick: Callable[[Value, Value], Value]) -> Callable[..., Value]:
    return lambda *values: functools.reduce(pick, arrays.leaves(list(values)))


SCALAR_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{
        name: getattr(ca, name.lower())
        for name in (
            *("Sin", "Cos", "Tan", "Asin", "Acos", "Atan", "Atan2", "Sinh", "Cosh", "Tanh"),
            *("Exp", "Log", "Log10", "Sign", "Floor", "Ceil"),
        )
    },
    "Sqrt": ca.sqrt,
    "Abs": ca.fabs,
    "Integer": ca.floor,
    "Div": lambda a, b: _truncate(_divide(a, b)),
    "Mod": lambda a, b: a - ca.floor(_divide(a, b)) * b,
    "Rem": lambda a, b: a - _truncate(_divide(a, b)) * b,
    "SemiLinear": lambda x, rising, falling: x * choose(x >= 0, rising, falling),
}

ARRAY_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "NoEvent": lambda value: value,
    "Smooth": lambda order, value: value,
    "Homotopy": lambda actual, simplified: actual,
    "Min": _extreme(ca.fmin),
    "Max": _extreme(ca.fmax),
    "Sum": lambda array: arrays.total(arrays.leaves(array)),
    "Product": lambda array: math.prod(arrays.leaves(array), start=1.0),
    "Ndims": lambda array: float(len(arrays.shape(array))),
    "Scalar": lambda array: arrays.leaves(array)[0],
    "Vector": arrays.leaves,
    "Matrix": arrays.as_matrix,
    "Transpose": arrays.transpose,
    "Diagonal": lambda v: arrays.each(operator.mul, identity(len(v)), v),
    "OuterProduct": lambda a, b: [[x * y for y in b] for x in a],
    "Symmetric": lambda m: arrays.build([len(m)] * 2, lambda at: arrays.select(m, sorted(at))),
    "Cross": _cross,
    "Skew": lambda v: [[0.0, -v[2], v[1]], [v[2], 0.0, -v[0]], [-v[1], v[0], 0.0]],
}
