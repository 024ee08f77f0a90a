"""Sparse Gaussian elimination, on numbers and on expressions of parameters."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import casadi as ca

from fmu_observers.modelica.flat import FlatModel

# A difference below this part of its terms is a zero that rounding has spoilt.
_CANCELLED = 1e-12

Coefficients = list[dict[int, ca.SX]]
"""For each equation, the coefficient of each unknown by its place."""


def _difference(a: float, b: float) -> float:
    return a - b if abs(a - b) > _CANCELLED * abs(b) else 0.0


def independent_columns(
    matrix: Mapping[int, Mapping[int, float]], order: Iterable[int]
) -> list[int]:
    """Each column, taken in that order, that is no combination of the ones before it."""
    rows = {i: dict(row) for i, row in matrix.items()}
    users = defaultdict(set)
    for i, row in rows.items():
        for j in row:
            users[j].add(i)
    chosen = []
    for j in order:
        live = sorted(i for i in users[j] if i in rows and rows[i].get(j))
        if not live:
            continue
        chosen.append(j)
        top = min(live, key=lambda i: len(rows[i]))
        pivot = rows.pop(top)
        for i in (i for i in live if i != top):
            factor = rows[i].pop(j) / pivot[j]
            for k in pivot.keys() - {j}:
                rows[i][k] = _difference(rows[i].get(k, 0.0), factor * pivot[k])
                users[k].add(i)
    return chosen


def eliminate(
    coefficients: Coefficients, residuals: ca.SX, unknowns: Sequence[ca.SX], flat: FlatModel
) -> dict[str, ca.SX] | None:
    """Solve linear equations whose coefficients follow from parameters; None if singular.

    The pivots are those of partial pivoting at the parameters' defaults.

    Returns:
        An expression for each unknown, using only the unknowns before it.
    """
    zeros = ca.SX.zeros(len(unknowns))
    sides = ca.vertsplit(-ca.substitute(residuals, ca.vertcat(*unknowns), zeros))
    rows = {
        i: {j: (one, flat.at_defaults(one)) for j, one in row.items()}
        for i, row in enumerate(coefficients)
    }
    users = defaultdict(set)
    for i, row in rows.items():
        for j in row:
            users[j].add(i)
    waiting = sorted((len(row), i) for i, row in rows.items())
    solved = []
    while waiting:
        length, top = heapq.heappop(waiting)
        if top not in rows or length != len(rows[top]):
            continue
        row = rows.pop(top)
        ranks = {k: (abs(x), one.is_constant(), -len(users[k])) for k, (one, x) in row.items()}
        j = max(ranks, key=ranks.__getitem__, default=-1)
        if j < 0 or not 0 < ranks[j][0] < math.inf:
            return None
        pivot, size = row.pop(j)
        rest = sum((one * unknowns[k] for k, (one, _) in row.items()), ca.SX(0))
        solved.append((unknowns[j].name(), (sides[top] - rest) / pivot))
        for k in row:
            users[k].discard(top)
        for i in sorted(users.pop(j) - {top}):
            entry, number = rows[i].pop(j)
            factor = entry / pivot
            sides[i] = sides[i] - factor * sides[top]
            for k, (one, x) in row.items():
                old, before = rows[i].get(k, (0, 0.0))
                rows[i][k] = old - factor * one, _difference(before, number / size * x)
                users[k].add(i)
            heapq.heappush(waiting, (len(rows[i]), i))
    return dict(reversed(solved))
