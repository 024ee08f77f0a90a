"""The choice of states, with equations differentiated until the index is one.

Pantelides' algorithm (1988) finds what to differentiate, and the dummy derivatives of Mattsson and
Söderlind (1993) keep the original constraints, so nothing drifts.
"""

import math
import random
from collections.abc import Collection, Sequence
from typing import NamedTuple

import casadi as ca

from fmu_observers.common.errors import listing
from fmu_observers.modelica.flat import Equation, FlatModel, Scalar
from fmu_observers.modelica.lower.linear import independent_columns
from fmu_observers.modelica.lower.matching import augment
from fmu_observers.modelica.lower.symbols import (
    is_continuous,
    names_of,
    rate_name,
    split_rate,
    time_derivative,
)
from fmu_observers.modelica.refusal import EXPORT, Fault

STATE_SELECTS = ("never", "avoid", "default", "prefer", "always")


class Selection(NamedTuple):
    """Equations of index one.

    Attributes:
        states: names of variables, or of derivatives whose own derivative is used.
        unknowns: the other variables and derivatives.
        constraints: the equations that had to be differentiated.
    """

    equations: list[Equation]
    states: list[str]
    unknowns: list[str]
    constraints: Sequence[Equation] = ()


def highest_orders(equations: Sequence[Equation], names: Sequence[str]) -> dict[str, int]:
    """How often each variable is differentiated, at most."""
    orders = dict.fromkeys(names, 0)
    for equation in equations:
        for name, order in map(split_rate, names_of(equation)):
            if order and name in orders:
                orders[name] = max(orders[name], order)
    return orders


def as_written(equations: list[Equation], orders: dict[str, int]) -> Selection:
    """Whatever stands under der() is a state."""
    states = [rate_name(name, k) for name, order in orders.items() for k in range(order)]
    return Selection(equations, states, [rate_name(name, k) for name, k in orders.items()])


def reduce_index(
    equations: list[Equation],
    written: dict[str, int],
    wanted: Collection[str],
    jumping: Collection[str],
    flat: FlatModel,
) -> Selection:
    """Choose the states of equations that have a solution, taking no account of derivatives.

    Args:
        written: the result of `highest_orders`.
        wanted: variables to try as states, even if they stand under no der().
        jumping: those that must be states, since events set them.
    """
    names = list(written)
    slopes = [_slopes(equation, written) for equation in equations]
    place = {name: k for k, name in enumerate(names)}
    signature: list[dict[int, int]] = [{} for _ in equations]
    for row, entries in zip(signature, slopes, strict=True):
        for name, order in map(split_rate, entries):
            row[place[name]] = max(row.get(place[name], 0), order)
    orders = [max(written[name], name in wanted) for name in names]
    counts = _pantelides(signature, orders, equations)

    rows = [i for i, count in enumerate(counts) if count]
    highest = {
        i: {
            j: slopes[i][rate_name(names[j], order)]
            for j, order in signature[i].items()
            if order + counts[i] == orders[j]
        }
        for i in rows
    }

    def rank(j: int, order: int) -> tuple[int, ...]:
        """How much the derivative below that order is wanted as a state."""
        scalar = flat.scalars[names[j]]
        return _preference(scalar, written[scalar.name] > 0, jumping) if order == 1 else (-1,)

    for shift in (0.0, 0.3):  # the start values may be singular, where they are only guesses
        values = _at_start(highest, flat, shift)
        kept, columns = list(orders), {j for row in highest.values() for j in row}
        for level in range(1, max(counts, default=0) + 1):
            matrix = {i: values[i] for i in rows if counts[i] >= level}
            by_rank = sorted((j for j in columns if kept[j]), key=lambda j: (rank(j, kept[j]), -j))
            columns = set(independent_columns(matrix, by_rank))
            if len(columns) < len(matrix):
                break
            for j in columns:
                kept[j] -= 1
        else:
            return _selection(equations, counts, names, orders, kept, flat)
    involved = sorted({j for row in highest.values() for j in row})
    raise Fault(
        f"the equations that constrain {listing((names[j] for j in involved), 6)} are singular at "
        f"the start values. Look for one that repeats another, or give other starts. Or: {EXPORT}",
        equations[rows[0]].span,
    )


def _slopes(equation: Equation, variables: Collection[str]) -> dict[str, ca.SX]:
    """The derivative by each unknown symbol. One that only decides a condition has none."""
    residual = equation.left - equation.right
    symbols = [one for one in ca.symvar(residual) if split_rate(one.name())[0] in variables]
    if not symbols:
        return {}
    row = ca.densify(ca.jacobian(residual, ca.vertcat(*symbols), {"allow_reverse": False}))
    pairs = zip(symbols, ca.horzsplit(row), strict=True)
    return {symbol.name(): slope for symbol, slope in pairs if not slope.is_zero()}


def _pantelides(
    signature: list[dict[int, int]], orders: list[int], equations: Sequence[Equation]
) -> list[int]:
    """How often to differentiate each equation. `orders` rise to match."""
    counts = [0] * len(signature)

    def highest(i: int) -> list[int]:
        return [j for j, order in signature[i].items() if order + counts[i] == orders[j]]

    anywhere: dict[int, int] = {}
    for row in range(len(signature)):
        if augment(row, signature.__getitem__, anywhere) is not None:
            raise Fault(
                "this equation has nothing left to decide: its variables are decided by others, "
                "or occur only in its conditions.",
                equations[row].span,
            )
    partners: dict[int, int] = {}
    for row in range(len(signature)):
        while (tried := augment(row, highest, partners)) is not None:
            counts[row] += 1
            for j in tried:
                orders[j] += 1
                counts[partners[j]] += 1
    return counts


def _preference(scalar: Scalar, is_written: bool, jumping: Collection[str]) -> tuple[int, ...]:
    return (
        scalar.name in jumping,
        STATE_SELECTS.index(scalar.state_select),
        is_written,
        scalar.is_fixed,
        scalar.has_own_start,
    )


def _at_start(
    matrix: dict[int, dict[int, ca.SX]], flat: FlatModel, shift: float
) -> dict[int, dict[int, float]]:
    """The entries at the start values, with arbitrary numbers for what has none."""
    entries = ca.vertcat(ca.SX(0, 1), *(one for row in matrix.values() for one in row.values()))
    symbols, draw = ca.symvar(entries), random.Random(0).uniform

    def value(name: str) -> float:
        scalar = flat.scalars.get(name)
        if scalar and scalar.is_parameter:
            return flat.at_defaults(scalar.symbol)
        if scalar is None or scalar.start is None or flat.varies(scalar.start):
            return draw(0.5, 1) if is_continuous(name, flat) else float(shift > 0)
        start = flat.at_defaults(scalar.start)
        return start + shift * draw(0.5, 1) * (abs(start) or 1)

    function = ca.Function("slopes", [ca.vertcat(ca.SX(0, 1), *symbols)], [entries])
    numbers = iter(function([value(one.name()) for one in symbols]).elements())
    return {
        i: {j: x for j, x in zip(row, numbers, strict=False) if x and math.isfinite(x)}
        for i, row in matrix.items()
    }


def _selection(
    equations: list[Equation],
    counts: list[int],
    names: list[str],
    orders: list[int],
    kept: list[int],
    flat: FlatModel,
) -> Selection:
    added = []
    for (left, right, span), count in zip(equations, counts, strict=True):
        for _ in range(count):
            left, right = time_derivative(left, flat), time_derivative(right, flat)
            added.append(Equation(left, right, span))
    states, unknowns = [], []
    for name, order, count in zip(names, orders, kept, strict=True):
        states += [rate_name(name, k) for k in range(count)]
        unknowns += [rate_name(name, k) for k in range(count, order + 1)]
    constraints = [one for one, count in zip(equations, counts, strict=True) if count]
    return Selection(equations + added, states, unknowns, constraints)
