"""The interval arithmetic against mpmath, and ranges against values at points."""

import functools
import itertools
import operator

import casadi as ca
import mpmath
import numpy as np
import pytest
from hypothesis import given, strategies as st
from mpmath import iv

import fmu_observers as fo
from fmu_observers.observers.interval.kernel import Kernel
from fmu_observers.observers.interval.ranges import ranges

X, Y = ca.SX.sym("x"), ca.SX.sym("y")


def bounding(expression):
    low, high = ca.SX.sym("low", 2), ca.SX.sym("high", 2)
    (found,) = ranges(expression, ca.vertcat(X, Y), ca.SX(0, 1))
    bounds = found(low, high, ca.SX(0, 1))
    kernel = Kernel("bounds", [low, high], ca.vertcat(bounds.low, bounds.high))
    return lambda x, y=(0, 0): kernel((x[0], y[0]), (x[1], y[1])).tolist()


def spans(low, high):
    end = st.floats(low, high) | st.sampled_from([x for x in (0, 1, -1) if low <= x <= high])
    return st.tuples(end, end).map(sorted)


WITH_ORACLE = {
    "add": (X + Y, operator.add, -1e6),
    "subtract": (X - Y, operator.sub, -1e6),
    "multiply": (X * Y, operator.mul, -1e6),
    "divide": (X / Y, operator.truediv, 1e-6),
    "tenth": (0.1 * X, lambda x, y: iv.mpf(0.1) * x, -1e6),
    "square": (X**2, lambda x, y: x**2, -1e6),
    "power": (X**Y, operator.pow, 1e-3),
    "sqrt": (ca.sqrt(X), lambda x, y: iv.sqrt(x), 0),
    "exp": (ca.exp(X), lambda x, y: iv.exp(x), -700),
    "log": (ca.log(X), lambda x, y: iv.log(x), 1e-200),
    "sin": (ca.sin(X), lambda x, y: iv.sin(x), -30),
    "cos": (ca.cos(X), lambda x, y: iv.cos(x), -30),
    "abs": (ca.fabs(X), lambda x, y: abs(x), -30),
}


@functools.cache
def bounds_of(name):
    return bounding(WITH_ORACLE[name][0])


@pytest.mark.parametrize("name", WITH_ORACLE)
@given(data=st.data())
def test_an_operation_holds_mpmaths_interval_and_little_more(name, data):
    _, oracle, least = WITH_ORACLE[name]
    x, y = data.draw(spans(least, 30)), data.draw(spans(least, 30))
    low, high = bounds_of(name)(x, y)
    exact = oracle(iv.mpf(x), iv.mpf(y))  # at 53 bits, rounded outward
    assert low <= exact.a and exact.b <= high
    assert [low, high] == pytest.approx([float(exact.a), float(exact.b)], rel=1e-13, abs=1e-140)


def test_rounding_goes_outward():
    low, high = bounding(X + Y)((1, 1), (1e-30, 1e-30))
    with mpmath.workdps(60):
        assert low < 1 + mpmath.mpf(1e-30) < high


UNARY = "sin cos tan asin acos atan sinh cosh tanh exp log sqrt fabs sign floor ceil"
EXPRESSIONS = {
    **{name: getattr(ca, name)(X) - 0.7 * X * Y for name in UNARY.split()},
    **{f"power {p}": ca.SX.binary(ca.OP_CONSTPOW, X, ca.SX(p)) + X for p in (-3, 0.4, -1.5, 101)},
    **{n: getattr(ca, n)(X, Y) * X - Y for n in ("fmin", "fmax", "atan2", "power", "eq", "ne")},
    "contois": X * Y / (X + Y) - 0.08 * X,
    "inverse": 1 / X + X * X - 2 * X,
    "if": ca.if_else(X > Y, X * X + 2, Y - 1) - X,
    "guarded": ca.if_else(X > 0, ca.sqrt(X), 0) - X,
    "logic": ca.logic_or(ca.logic_and(X <= 1, Y < 0), ca.logic_not(X < 2)) - X,
    "overflow": ca.exp(400 * X) * ca.exp(-400 * X) - X,
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_no_value_in_a_box_is_outside_its_range(name):
    bounds = bounding(EXPRESSIONS[name])
    values = ca.Function("values", [X, Y], [EXPRESSIONS[name]]).map(81)
    random, shares, bounded = np.random.default_rng(0), np.linspace(0, 1, 9), 0
    for trial in range(150):
        box = random.uniform(-3, 3, (2, 1)) + random.random((2, 2)) * 10 ** random.uniform(-3, 0.7)
        x, y = np.sort(box.round() if trial % 5 == 0 else box)
        sides = (np.clip(a + (b - a) * shares, a, b) for a, b in (x, y))
        seen = np.array(values(*np.array(list(itertools.product(*sides))).T)).ravel()
        seen = seen[np.abs(seen) < 1e100]
        low, high = bounds(x, y)
        doubt = 1e-15 * (10 + np.abs(seen))  # of the values, which are rounded too
        assert np.isfinite([low, high]).all()
        assert ((low <= seen + doubt) & (seen - doubt <= high)).all(), (x, y)
        bounded += len(seen) > 0 and high - low <= 1.5 * np.ptp(seen) + 1e-9
    assert bounded > 15 or name == "overflow"


def test_a_monotone_expression_has_its_exact_range():
    assert bounding(X * Y - X)((1, 2), (3, 4)) == pytest.approx([2, 6])


def test_an_open_condition_gives_the_hull_of_its_branches():
    assert bounding(ca.if_else(X > 0, 5, Y))((-1, 1), (3, 4)) == [3, 5]


def test_a_function_without_a_rule_is_refused_by_name():
    with pytest.raises(fo.InputError, match="function erf"):
        bounding(ca.erf(X))
