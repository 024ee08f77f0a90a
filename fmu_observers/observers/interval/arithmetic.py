"""Interval arithmetic on CasADi expressions, rounded outward under round-to-nearest.

Ends are always finite: ±HUGE stands for "no bound". A function's range is taken over the part
of its argument where it is defined.
"""

import functools
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca

from fmu_observers.runtime.constants import OUTWARD_ROUNDING

HUGE = sys.float_info.max
LIBM = 2.0**-48
# Covers underflow, and is large enough that its square is no slow subnormal number.
TINY = 1e-150


def down(value: ca.SX, relative: float = OUTWARD_ROUNDING, absolute: float = TINY) -> ca.SX:
    """A number below the exact result that `value` approximates. `fmax` turns NaN into -HUGE."""
    return ca.fmax(value - (ca.fabs(value) * relative + absolute), -HUGE)


def up(value: ca.SX, relative: float = OUTWARD_ROUNDING, absolute: float = TINY) -> ca.SX:
    return ca.fmin(value + (ca.fabs(value) * relative + absolute), HUGE)


@dataclass(frozen=True, eq=False)
class Interval:
    low: ca.SX
    high: ca.SX

    @property
    def ends(self) -> list[ca.SX]:
        return [self.low] if self.low is self.high else [self.low, self.high]

    @property
    def number(self) -> float | None:
        """The value of a constant."""
        return float(self.low) if self.low is self.high and self.low.is_constant() else None

    def __neg__(self) -> "Interval":
        return point(-self.low) if self.low is self.high else Interval(-self.high, -self.low)

    def __add__(self, other: "Interval") -> "Interval":
        # A sum cannot underflow, so 0 + 0 keeps its sign.
        low, high = self.low + other.low, self.high + other.high
        return Interval(down(low, absolute=0), up(high, absolute=0))

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        for factor, rest in ((self.number, other), (other.number, self)):
            if factor is not None:
                rest, factor = (rest, factor) if factor >= 0 else (-rest, -factor)
                if factor == 1:
                    return rest
                return Interval(down(factor * rest.low), up(factor * rest.high))
        return around([a * b for a in self.ends for b in other.ends], OUTWARD_ROUNDING)

    def __truediv__(self, other: "Interval") -> "Interval":
        return self * inverse(other)


def point(value: ca.SX | float) -> Interval:
    end = ca.SX(value)
    return Interval(end, end)


def between(low: ca.SX | float, high: ca.SX | float) -> Interval:
    return Interval(ca.SX(low), ca.SX(high))


ZERO, ONE, WHOLE = point(0), point(1), between(-HUGE, HUGE)
_PI_ABOVE = math.nextafter(math.pi, 4)


def around(values: Sequence[ca.SX], relative: float = LIBM) -> Interval:
    """The hull of rounded values."""
    low, high = functools.reduce(ca.fmin, values), functools.reduce(ca.fmax, values)
    return Interval(down(low, relative), up(high, relative))


def hull(a: Interval, b: Interval) -> Interval:
    return Interval(ca.fmin(a.low, b.low), ca.fmax(a.high, b.high))


def meet(a: Interval, b: Interval) -> Interval:
    """The intersection; where it is empty, low exceeds high."""
    return Interval(ca.fmax(a.low, b.low), ca.fmin(a.high, b.high))


def clipped(a: Interval, low: float, high: float = HUGE) -> Interval:
    return Interval(*(ca.fmin(ca.fmax(end, low), high) for end in (a.low, a.high)))


def where(condition: ca.SX, a: Interval, b: Interval) -> Interval:
    return Interval(ca.if_else(condition, a.low, b.low), ca.if_else(condition, a.high, b.high))


def excludes_zero(a: Interval) -> ca.SX:
    return ca.logic_or(a.low > 0, a.high < 0)


def inverse(a: Interval) -> Interval:
    if a.number:
        return around([1 / a.low], OUTWARD_ROUNDING)
    return Interval(
        ca.if_else(ca.logic_or(a.low >= 0, a.high < 0), down(1 / a.high), -HUGE),
        ca.if_else(ca.logic_or(a.low > 0, a.high <= 0), up(1 / a.low), HUGE),
    )


def magnitude(a: Interval) -> Interval:
    return Interval(ca.fmax(ca.fmax(a.low, -a.high), 0), ca.fmax(-a.low, a.high))


def rising(function: Callable[[ca.SX], ca.SX], a: Interval, least: float = -HUGE) -> Interval:
    """The range of an increasing function, whose values are at least `least`."""
    return Interval(ca.fmax(down(function(a.low), LIBM), least), up(function(a.high), LIBM))


def square(a: Interval) -> Interval:
    return rising(lambda end: end * end, magnitude(a), 0)


def root(a: Interval) -> Interval:
    return rising(ca.sqrt, clipped(a, 0), 0)


def logarithm(a: Interval) -> Interval:
    return rising(ca.log, clipped(a, 0))


def power(base: Interval, exponent: Interval) -> Interval:
    def corners(positive: Interval) -> Interval:
        values = [ca.power(ca.fabs(x), p) for x in positive.ends for p in exponent.ends]
        return clipped(around(values), 0)

    whole = exponent.number
    if whole is not None and whole.is_integer():
        if whole < 0:
            return inverse(power(base, -exponent))
        if whole % 2:
            return rising(lambda end: ca.sign(end) * ca.power(ca.fabs(end), whole), base)
        return corners(magnitude(base))
    result = corners(clipped(base, 0))
    # A negative base has a power at whole exponents only, of either sign.
    size = corners(clipped(-base, 0)).high
    mirrored = ca.logic_and(base.low < 0, ca.floor(exponent.high) >= exponent.low)
    return where(mirrored, hull(result, Interval(-size, size)), result)


def passes(a: Interval, phase: float, period: float) -> ca.SX:
    """Whether `a` may hold `phase` plus a whole number of periods."""
    doubt = 1e-14 * (1 + magnitude(a).high)
    return ca.floor((a.high - phase) / period + doubt) >= (a.low - phase) / period - doubt


def _wave(function: Callable[[ca.SX], ca.SX], crest: float, a: Interval) -> Interval:
    ends = clipped(around([function(end) for end in a.ends]), -1, 1)
    return Interval(
        ca.if_else(passes(a, crest + math.pi, math.tau), -1, ends.low),
        ca.if_else(passes(a, crest, math.tau), 1, ends.high),
    )


def sine(a: Interval) -> Interval:
    return _wave(ca.sin, math.pi / 2, a)


def cosine(a: Interval) -> Interval:
    return _wave(ca.cos, 0.0, a)


def tangent(a: Interval) -> Interval:
    return where(passes(a, math.pi / 2, math.pi), WHOLE, rising(ca.tan, a))


def off_branch_cut(y: Interval, x: Interval) -> ca.SX:
    return ca.logic_or(x.low > 0, excludes_zero(y))


def angle(y: Interval, x: Interval) -> Interval:
    corners = around([ca.atan2(b, a) for b in y.ends for a in x.ends])
    return where(off_branch_cut(y, x), corners, between(-_PI_ABOVE, _PI_ABOVE))


def truth(a: Interval) -> Interval:
    """[1, 1] where `a` is surely true (not zero), [0, 0] where surely false, else [0, 1]."""
    return Interval(excludes_zero(a), ca.logic_or(a.low != 0, a.high != 0))


def negation(a: Interval) -> Interval:
    known = truth(a)
    return Interval(1 - known.high, 1 - known.low)


def equal(a: Interval, b: Interval) -> Interval:
    surely = ca.logic_and(a.low >= b.high, a.high <= b.low)
    return Interval(surely, ca.logic_and(a.low <= b.high, a.high >= b.low))


def choice(condition: Interval, a: Interval, b: Interval) -> Interval:
    known = truth(condition)
    return where(known.low, a, where(known.high, hull(a, b), b))
