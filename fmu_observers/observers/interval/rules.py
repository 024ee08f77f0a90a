"""For each of CasADi's operations: its range, its partials, and where the partials hold."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import casadi as ca

from fmu_observers.observers.interval import arithmetic as iv
from fmu_observers.observers.interval.arithmetic import ONE, ZERO, Interval

# CasADi writes `if` as a sum of two masked terms, whose range would take in 0 and their sum.
CHOICE = -1


class Rule(NamedTuple):
    """`partials` and `unbroken` take the range of the result, then those of the operands.

    Attributes:
        partials: bounds on the partial derivatives, which at a kink take in both sides.
        unbroken: whether the operation is defined and free of jumps over its operands.
    """

    range: Callable[..., Interval]
    partials: Callable[..., Sequence[Interval]]
    unbroken: Callable[..., ca.SX] | None = None


def _endwise(function: Callable[..., ca.SX]) -> Callable[..., Interval]:
    """For an exact function that rises with each operand."""
    return lambda *a: Interval(function(*(x.low for x in a)), function(*(x.high for x in a)))


def _stepwise(function: Callable[..., Interval]) -> Rule:
    return Rule(function, lambda r, *a: [ZERO] * len(a), lambda r, *a: r.low == r.high)


def _logical(function: Callable[..., ca.SX]) -> Rule:
    return _stepwise(lambda a, b: _endwise(function)(iv.truth(a), iv.truth(b)))


def _shares(a: Interval, b: Interval) -> list[Interval]:
    """The partials of min(a, b)."""
    return [Interval(a.high < b.low, a.low < b.high), Interval(b.high <= a.low, b.low <= a.high)]


def _arc_derivative(a: Interval) -> Interval:
    return iv.inverse(iv.root(ONE - iv.square(a)))


def _angle_partials(_: Interval, y: Interval, x: Interval) -> list[Interval]:
    size = iv.square(x) + iv.square(y)
    return [x / size, -y / size]


def _power_partials(r: Interval, a: Interval, p: Interval) -> list[Interval]:
    whole = p.number is not None and p.number.is_integer() and abs(p.number) < 2**52
    lowered = iv.point(p.low - 1) if whole else p - ONE
    return [p * iv.power(a, lowered), r * iv.logarithm(a)]


def _power_is_unbroken(_: Interval, a: Interval, p: Interval) -> ca.SX:
    if p.number is not None and p.number.is_integer():
        return ca.logic_or(p.low > 0, iv.excludes_zero(a))
    return a.low > 0


def _is_decided(_: Interval, condition: Interval, *branches: Interval) -> ca.SX:
    known = iv.truth(condition)
    return known.low == known.high


def _is_positive(_: Interval, a: Interval) -> ca.SX:
    return a.low > 0


def _is_inside_one(_: Interval, a: Interval) -> ca.SX:
    return iv.magnitude(a).high < 1


def _cosh(a: Interval) -> Interval:
    return iv.rising(ca.cosh, iv.magnitude(a), 1)


_TWO, _HALF = iv.point(2), iv.point(0.5)
_POWER = Rule(iv.power, _power_partials, _power_is_unbroken)

RULES: dict[int, Rule] = {
    ca.OP_ADD: Rule(lambda a, b: a + b, lambda r, a, b: [ONE, ONE]),
    ca.OP_SUB: Rule(lambda a, b: a - b, lambda r, a, b: [ONE, -ONE]),
    ca.OP_MUL: Rule(lambda a, b: a * b, lambda r, a, b: [b, a]),
    ca.OP_DIV: Rule(
        lambda a, b: a / b,
        lambda r, a, b: [iv.inverse(b), -r / b],
        lambda r, a, b: iv.excludes_zero(b),
    ),
    ca.OP_NEG: Rule(lambda a: -a, lambda r, a: [-ONE]),
    ca.OP_TWICE: Rule(lambda a: _TWO * a, lambda r, a: [_TWO]),
    ca.OP_SQ: Rule(iv.square, lambda r, a: [_TWO * a]),
    ca.OP_INV: Rule(iv.inverse, lambda r, a: [-iv.square(r)], lambda r, a: iv.excludes_zero(a)),
    ca.OP_SQRT: Rule(iv.root, lambda r, a: [_HALF / r], _is_positive),
    ca.OP_POW: _POWER,
    ca.OP_CONSTPOW: _POWER,
    ca.OP_EXP: Rule(lambda a: iv.rising(ca.exp, a, 0), lambda r, a: [r]),
    ca.OP_LOG: Rule(iv.logarithm, lambda r, a: [iv.inverse(a)], _is_positive),
    ca.OP_SIN: Rule(iv.sine, lambda r, a: [iv.cosine(a)]),
    ca.OP_COS: Rule(iv.cosine, lambda r, a: [-iv.sine(a)]),
    ca.OP_TAN: Rule(
        iv.tangent,
        lambda r, a: [ONE + iv.square(r)],
        lambda r, a: ca.logic_not(iv.passes(a, math.pi / 2, math.pi)),
    ),
    ca.OP_ASIN: Rule(
        lambda a: iv.rising(ca.asin, iv.clipped(a, -1, 1)),
        lambda r, a: [_arc_derivative(a)],
        _is_inside_one,
    ),
    ca.OP_ACOS: Rule(
        lambda a: iv.around([ca.acos(end) for end in iv.clipped(a, -1, 1).ends]),
        lambda r, a: [-_arc_derivative(a)],
        _is_inside_one,
    ),
    ca.OP_ATAN: Rule(
        lambda a: iv.rising(ca.atan, a), lambda r, a: [iv.inverse(ONE + iv.square(a))]
    ),
    ca.OP_ATAN2: Rule(iv.angle, _angle_partials, lambda r, y, x: iv.off_branch_cut(y, x)),
    ca.OP_SINH: Rule(lambda a: iv.rising(ca.sinh, a), lambda r, a: [_cosh(a)]),
    ca.OP_COSH: Rule(_cosh, lambda r, a: [iv.rising(ca.sinh, a)]),
    ca.OP_TANH: Rule(lambda a: iv.rising(ca.tanh, a), lambda r, a: [ONE - iv.square(r)]),
    ca.OP_FABS: Rule(
        iv.magnitude, lambda r, a: [Interval(2 * (a.low >= 0) - 1, 2 * (a.high >= 0) - 1)]
    ),
    ca.OP_FMIN: Rule(_endwise(ca.fmin), lambda r, a, b: _shares(a, b)),
    ca.OP_FMAX: Rule(_endwise(ca.fmax), lambda r, a, b: _shares(-a, -b)),
    ca.OP_SIGN: _stepwise(_endwise(ca.sign)),
    ca.OP_FLOOR: _stepwise(_endwise(ca.floor)),
    ca.OP_CEIL: _stepwise(_endwise(ca.ceil)),
    ca.OP_LT: _stepwise(lambda a, b: Interval(a.high < b.low, a.low < b.high)),
    ca.OP_LE: _stepwise(lambda a, b: Interval(a.high <= b.low, a.low <= b.high)),
    ca.OP_EQ: _stepwise(iv.equal),
    ca.OP_NE: _stepwise(lambda a, b: iv.negation(iv.equal(a, b))),
    ca.OP_NOT: _stepwise(iv.negation),
    ca.OP_AND: _logical(ca.fmin),
    ca.OP_OR: _logical(ca.fmax),
    ca.OP_IF_ELSE_ZERO: Rule(
        lambda c, a: iv.choice(c, a, ZERO), lambda r, c, a: [ZERO, iv.truth(c)], _is_decided
    ),
    CHOICE: Rule(iv.choice, lambda r, c, a, b: [ZERO, iv.truth(c), iv.negation(c)], _is_decided),
}
