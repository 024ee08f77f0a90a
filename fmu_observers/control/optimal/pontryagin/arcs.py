"""The arcs of an optimum whose single input enters linearly: on a bound, or along a constraint.

A constraint c ≤ 0 has the order q if the input first shows in its q-th derivative. On a boundary
arc c and its lower derivatives are zero, and the input keeps the q-th one so. This follows section
5 of Bonnard, Busvelle and Launay, "Geometric optimal control of the atmospheric arc".
"""

from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import casadi as ca
import numpy as np

from fmu_observers.common.errors import InputError
from fmu_observers.control.optimal.formulas import Formula
from fmu_observers.control.optimal.statement import Statement
from fmu_observers.control.optimal.trajectory import Solution

MAX_ORDER = 2
# In the direct solution: how near a constraint is on it, as a share of its size; how near an input
# is on a bound, as a share of its range; and the fewest intervals that make an arc between bounds.
ACTIVE, ON_BOUND, MIN_INTERVALS = 5e-3, 0.01, 3


@dataclass(frozen=True, eq=False)
class Boundary:
    """A path constraint, as expressions in time and state.

    Attributes:
        derivatives: c, and those of its derivatives in which the input does not show.
        input: the feedback that keeps the next derivative at zero.
        gain: what a unit of input adds to that derivative.
    """

    formula: Formula
    scale: float
    derivatives: list[ca.SX]
    input: ca.SX
    gain: ca.SX

    @classmethod
    def of(cls, problem: Statement, formula: Formula, scale: float) -> "Boundary":
        t, x, u, f = (getattr(problem.symbolic, name) for name in "txuf")
        derivatives: list[ca.SX] = []
        latest = problem.expression(formula)
        while not ca.depends_on(latest, u) and len(derivatives) <= MAX_ORDER:
            derivatives.append(latest)
            latest = ca.jtimes(latest, x, f) + ca.jacobian(latest, t)
        if formula.equality or not 0 < len(derivatives) <= MAX_ORDER:
            raise InputError(
                f'The optimum reaches "{formula.text}". Boundary arcs need an inequality on the '
                "states whose first or second derivative holds the input. Use `solve` alone."
            )
        gain = ca.jacobian(latest, u)
        return cls(formula, scale, derivatives, -ca.substitute(latest, u, ca.SX(0)) / gain, gain)


class Arc(NamedTuple):
    """A stretch with the input at `level`, or else on `boundary`; `touches` is met at its end."""

    duration: float
    level: float | None = None
    boundary: Boundary | None = None
    touches: Boundary | None = None

    @property
    def input(self) -> ca.SX:
        return self.boundary.input if self.boundary else ca.SX(self.level)


def read_arcs(problem: Statement, solution: Solution) -> list[Arc]:
    """The sequence of arcs that a direct solution suggests. Some may turn out to have no length."""
    times, u = solution["time"], solution[problem.inputs[0]][:-1]
    low, high, step = float(problem.low[0]), float(problem.high[0]), float(times[1] - times[0])
    shares, columns = (u - low) / (high - low), dict(solution.columns)
    is_between = (shares > ON_BOUND) & (shares < 1 - ON_BOUND)
    riding: list[Boundary | None] = [None] * len(u)
    for formula in problem.path:
        scale = formula.scale(columns, problem.sizes(columns))
        for rows in _runs(formula.along(columns) > -ACTIVE * scale):
            inner = [k for k in rows[:-1] if is_between[k]]
            if len(inner) >= MIN_INTERVALS:
                span = range(inner[0], inner[-1] + 1)
                riding[span.start : span.stop] = [Boundary.of(problem, formula, scale)] * len(span)
    for rows in _runs(is_between & np.array([boundary is None for boundary in riding])):
        if len(rows) > MIN_INTERVALS:
            raise InputError(
                f"From time {times[rows[0]]:g} the input is between its bounds with no limit of "
                "the states to follow. That is a singular arc (see `singular_arc`), a constraint "
                "that holds the input itself, or the effect of too few `intervals`."
            )
    arcs: list[Arc] = []
    for k, (share, boundary) in enumerate(zip(shares.tolist(), riding, strict=True)):
        if boundary:
            x = [solution[name][k] for name in problem.states]
            # Only the bound that leads away from the constraint can border on it.
            gain = float(problem.function(boundary.gain)(times[k], x, u[k]))
            safe = Arc(0.0, low if gain > 0 else high)
            is_first = k == 0 or riding[k - 1] is not boundary
            is_last = k + 1 < len(u) and riding[k + 1] is not boundary
            leaving = [safe] * (is_last and len(boundary.derivatives) > 1)
            entering = [safe] * (is_first and len(boundary.derivatives) > 1)
            arcs += [*entering, Arc(step, boundary=boundary), *leaving]
        else:
            share = share if is_between[k] else round(share)
            both = [Arc(step * (1 - share), low), Arc(step * share, high)]
            starts_high = (
                arcs[-1].level == high
                if arcs and not arcs[-1].boundary
                else shares[min(k + 1, len(u) - 1)] < 0.5
            )
            arcs += [arc for arc in (both[::-1] if starts_high else both) if arc.duration]
    return merged(arcs)


def merged(arcs: list[Arc]) -> list[Arc]:
    """With neighbours of one kind joined, unless a touch lies between them."""
    joined: list[Arc] = []
    for arc in arcs:
        if joined and joined[-1][1:] == (arc.level, arc.boundary, None):
            arc = arc._replace(duration=joined.pop().duration + arc.duration)
        joined.append(arc)
    return joined


def with_touches(arcs: list[Arc], touches: list[tuple[float, Boundary]]) -> list[Arc]:
    """With a cut where a constraint is touched: inside an arc, or for order 1 at a switch."""
    for time, boundary in touches:
        ends = np.cumsum([arc.duration for arc in arcs])
        if len(boundary.derivatives) == 1:
            k = int(np.abs(ends - time).argmin())
            arcs[k] = arcs[k]._replace(touches=boundary)
        else:
            k = int(np.searchsorted(ends, time))
            rest = ends[k] - time
            before = arcs[k]._replace(duration=arcs[k].duration - rest, touches=boundary)
            arcs[k : k + 1] = [before, arcs[k]._replace(duration=rest)]
    return arcs


def _runs(flags: np.ndarray) -> list[list[int]]:
    """The indices of each stretch of true flags."""
    return [list(run) for flag, run in groupby(range(len(flags)), flags.__getitem__) if flag]
