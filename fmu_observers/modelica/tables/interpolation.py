"""Values between and beyond a table's points, as expressions of its input."""

import math
from collections.abc import Sequence
from enum import IntEnum

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.modelica.flat import Number


class Smoothness(IntEnum):
    LINEAR = 1
    AKIMA = 2
    CONSTANT = 3
    FRITSCH_BUTLAND = 4
    STEFFEN = 5
    MODIFIED_AKIMA = 6

    @property
    def is_cubic(self) -> bool:
        return self not in (Smoothness.LINEAR, Smoothness.CONSTANT)


class Extrapolation(IntEnum):
    HOLD = 1
    LAST_TWO_POINTS = 2
    PERIODIC = 3
    NONE = 4


class Axis:
    """An input placed among rising points. A point that is given twice is a jump."""

    def __init__(self, points: Sequence[float], u: Number, extrapolation: Extrapolation) -> None:
        self._points, self._extrapolation = points, extrapolation
        first, last, u = points[0], points[-1], ca.SX(u)
        if extrapolation == Extrapolation.PERIODIC and last > first:
            turns = ca.if_else(u == last, 0, ca.floor((u - first) / (last - first)))
            u = u - (last - first) * turns
        self._u = u
        self._reached = [u >= x for x in points]
        self.is_outside = ca.logic_or(u < first, u > last)

    def interpolate(self, values: Sequence[Number], smoothness: Smoothness) -> ca.SX:
        """`values` must be numbers for a cubic."""
        xs, u = self._points, self._u
        if len(xs) == 1:
            return ca.SX(values[0])
        widths = np.diff(xs).tolist()
        secants = [
            (b - a) / h if h else 0.0 for a, b, h in zip(values, values[1:], widths, strict=False)
        ]
        ends = secants[0], secants[-1]
        # Each piece is its first point, and the coefficients of a polynomial from there.
        pieces: list[list[Number]] = [[x, y] for x, y in zip(xs[:-1], values, strict=False)]
        if smoothness.is_cubic and len(xs) > 2:
            slopes = _knot_slopes(np.array(widths), np.array(secants), smoothness).tolist()
            ends = slopes[0], slopes[-1]
            for piece, h, d, a, b in zip(pieces, widths, secants, slopes, slopes[1:], strict=False):
                piece += [a, (3 * d - 2 * a - b) / h, (a + b - 2 * d) / h**2]
        else:
            for piece, d in zip(pieces, secants, strict=True):
                piece.append(0.0 if smoothness == Smoothness.CONSTANT else d)
        if self._extrapolation != Extrapolation.LAST_TWO_POINTS:
            ends = 0.0, 0.0
        rest = [0.0] * (len(pieces[0]) - 3)
        pieces = [[xs[0], values[0], ends[0], *rest], *pieces, [xs[-1], values[-1], ends[1], *rest]]
        origin, *coefficients = self._piece(pieces, 0, len(pieces))
        value = ca.SX(coefficients.pop())
        for coefficient in reversed(coefficients):
            value = coefficient + (u - origin) * value
        if self._extrapolation == Extrapolation.NONE:
            margin = 1e-9 * (xs[-1] - xs[0])
            value += ca.if_else(ca.logic_or(u < xs[0] - margin, u > xs[-1] + margin), math.nan, 0)
        return value

    def _piece(self, pieces: list[list[Number]], low: int, high: int) -> list[Number]:
        """The piece that holds the input. Halving keeps the expression shallow."""
        if high - low == 1:
            return pieces[low]
        middle = (low + high) // 2
        pairs = zip(
            self._piece(pieces, middle, high), self._piece(pieces, low, middle), strict=True
        )
        return [
            a
            if isinstance(a, float) and isinstance(b, float) and a == b
            else ca.if_else(self._reached[middle - 1], a, b)
            for a, b in pairs
        ]


def _knot_slopes(h: Array, d: Array, smoothness: Smoothness) -> Array:
    """The slope at each point, from the widths and the secants."""
    if smoothness in (Smoothness.AKIMA, Smoothness.MODIFIED_AKIMA):
        before, after = 2 * d[0] - d[1], 2 * d[-1] - d[-2]
        m = np.concatenate([[2 * before - d[0], before], d, [after, 2 * after - d[-1]]])
        weights = np.abs(np.diff(m))
        if smoothness == Smoothness.MODIFIED_AKIMA:
            weights += np.abs(m[1:] + m[:-1]) / 2
        total = weights[:-2] + weights[2:]
        share = np.divide(weights[:-2], total, out=np.full_like(total, 0.5), where=total > 0)
        return (1 - share) * m[1:-2] + share * m[2:-1]
    left, right, inner = d[:-1], d[1:], np.zeros(len(d) - 1)
    if smoothness == Smoothness.STEFFEN:
        parabola = (left * h[1:] + right * h[:-1]) / (h[:-1] + h[1:])
        least = np.min(np.abs([left, right, parabola / 2]), axis=0)
        inner = (np.sign(left) + np.sign(right)) * least
    else:
        weighted = (h[:-1] + 2 * h[1:]) * right + (h[1:] + 2 * h[:-1]) * left
        np.divide(3 * (h[:-1] + h[1:]) * left * right, weighted, out=inner, where=left * right > 0)
    return np.concatenate([d[:1], inner, d[-1:]])
