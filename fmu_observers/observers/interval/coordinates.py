"""The choice of linear combinations z = w·x that are easier to bound than the states.

Any choice keeps the guarantee, so this works in plain floating point, at the middle of the start.
A checkpoint holds the bounds on each z: a change of choice needs a migration that drops them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.interval.assumptions import Assumptions
from fmu_observers.observers.interval.polynomials import Factors, Monomial, Polynomial

# Of the hidden states behind one sensor. A longer chain amplifies errors beyond any use.
MAX_CHAIN = 3
# Coordinates are worth their cost if they should at least halve the width of a state.
WORTHWHILE = 0.5
# The share of its first width to which a sensed state is taken to be known. The sensor's `bound`
# plays no part, so that changing it in an exported FMU does what changing the study does.
SENSED = 0.01
# The poles in use, as halvings of the fastest that is worth having.
LADDER = (0, 2, 5, 9)
_NEGLIGIBLE = 1e-9
_POLES = 2.0 ** np.arange(-30, 20)


class Coordinate(NamedTuple):
    """z = weights·x, whose rate has z in place of the state `pivot`.

    `pole` is the rate at which z forgets its start, where that was chosen.
    """

    weights: Array
    pivot: int
    pole: float = 0.0


class CoordinateSet(NamedTuple):
    """Coordinates that together give the states in `hidden`."""

    coordinates: Sequence[Coordinate]
    hidden: Sequence[int]


@dataclass(frozen=True)
class Linearised:
    """The Jacobian of f, and the states that a sensor sees alone."""

    jacobian: Array
    sampled: Sequence[int]

    @classmethod
    def of(cls, given: Assumptions, x: Array, u: Array) -> "Linearised":
        model = given.equations
        function = ca.Function(
            "jacobian", [model.x, model.u, model.t], [ca.jacobian(model.f, model.x)]
        )
        jacobian = np.nan_to_num(np.array(function(x, u, 0)), posinf=0, neginf=0)
        pattern = np.array(ca.DM(ca.jacobian_sparsity(model.h[: len(given.bounds)], model.x), 1))
        seen = [[i for i in given.moving if row[i]] for row in pattern]
        return cls(jacobian, sorted({states[0] for states in seen if len(states) == 1}))

    def forgets(self, coordinate: Coordinate) -> bool:
        """Whether the coordinate decays by itself, with the other states given."""
        return bool(coordinate.weights @ self.jacobian[:, coordinate.pivot] < -_POLES[0])


def contraction(jacobian: Array) -> float:
    """The rate at which a box shrinks, in which no coupling cancels another."""
    widths = np.where(np.eye(len(jacobian), dtype=bool), jacobian, np.abs(jacobian))
    return -float(np.linalg.eigvals(widths).real.max())


def reaction_invariants(
    rates: Sequence[Polynomial],
    factors: Factors,
    given: Assumptions,
    hidden: list[int],
    scale: Array,
) -> Iterator[CoordinateSet]:
    """Combinations from which the terms that several rates share drop out.

    After Bastin and Dochain's asymptotic observer. Each has a hidden state of its own.
    """
    order = [*hidden, *(i for i in given.moving if i not in hidden)]
    columns: dict[Monomial, Array] = {}
    for row, state in enumerate(order):
        for monomial, coefficient in rates[state].items():
            column = columns.setdefault(monomial, np.zeros(len(order)))
            column[row] = float(coefficient) / scale[state]
    shared = {m: c / np.abs(c).max() for m, c in columns.items() if np.count_nonzero(c) > 1}
    unknown = ca.vertcat(ca.SX(0, 1), *(given.equations.x[i] for i in given.held))

    def is_nonlinear(monomial: Monomial) -> bool:
        return not ca.is_linear(factors.term(monomial), given.equations.x)

    def is_certain(monomial: Monomial) -> bool:
        own = (factors.expressions[factor] for factor in monomial)
        return not any(e.is_op(ca.OP_SUB) and ca.depends_on(e, unknown) for e in own)

    nonlinear = list(filter(is_nonlinear, shared))
    # The more terms drop out the better, but an uncertain yield leaves a remainder in any case.
    for cancelled in (list(shared), nonlinear, list(filter(is_certain, nonlinear))):
        if cancelled:
            for row in _echelon(_null_space(np.array([shared[m] for m in cancelled]))):
                first, *others = np.flatnonzero(row)
                if others and first < len(hidden):
                    weights = np.zeros(len(scale))
                    weights[order] = row / scale[order] * scale[order[first]]
                    yield CoordinateSet([Coordinate(weights, order[first])], [order[first]])


def luenberger_coordinates(
    linear: Linearised, sensed: int, hidden: list[int], widths: Array
) -> Iterator[CoordinateSet]:
    """Combinations that obey z' = -pole·z + a multiple of the state `sensed`, near the start.

    They are those of Luenberger's reduced observer, and pass what samples say of that state on to
    the hidden ones that drive it. Fast poles narrow them soon, and slow ones further.
    """
    chain = _drivers(linear.jacobian, sensed, hidden)
    if not chain:
        return
    own = max(contraction(linear.jacobian[np.ix_(chain, chain)]), 0.0)
    designs = [
        _design(linear, sensed, chain, own + p * 2.0 ** np.arange(len(chain))) for p in _POLES
    ]
    shares = np.array(
        [(found * SENSED * widths[sensed] / widths[chain]).min() for _, found in designs]
    )
    useful = np.flatnonzero((shares < WORTHWHILE) & (own / 2 <= _POLES))
    if len(useful):
        finest = useful[np.argmin(shares[useful])]
        for index in sorted({max(useful[-1] - halvings, finest) for halvings in LADDER}):
            yield designs[index][0]


def _drivers(jacobian: Array, sensed: int, hidden: list[int]) -> list[int]:
    """The hidden states that reach `sensed`, nearest first, as far as a chain may go."""
    chain: list[int] = []
    latest = [sensed]
    while latest := [j for j in hidden if j not in chain and jacobian[latest, j].any()]:
        if len(chain) + len(latest) > MAX_CHAIN:
            break
        chain += latest
    return chain


def _design(
    linear: Linearised, sensed: int, chain: list[int], poles: Array
) -> tuple[CoordinateSet, Array]:
    """The coordinates with those poles, and the widths at which they should hold the chain.

    Those are multiples of the width of the state `sensed`.
    """
    a = linear.jacobian
    weights = np.zeros((len(poles), len(a)))
    weights[:, sensed] = 1
    try:
        for row, pole in zip(weights, poles, strict=True):
            shifted = a[np.ix_(chain, chain)] + pole * np.eye(len(chain))
            row[chain] = -np.linalg.solve(shifted.T, a[sensed, chain])
        inverse = np.linalg.inv(weights[:, chain])
    except np.linalg.LinAlgError:
        return CoordinateSet([], chain), np.full(len(chain), np.inf)
    settled = np.abs(weights @ a[:, sensed] + poles) / poles
    found = np.abs(inverse) @ settled + np.abs(inverse.sum(axis=1))
    pivots = np.array(chain)[np.abs(weights[:, chain]).argmax(axis=1)]
    coordinates = [
        Coordinate(row / row[pivot], int(pivot), float(pole))
        for row, pivot, pole in zip(weights, pivots, poles, strict=True)
    ]
    return CoordinateSet(coordinates, chain), np.nan_to_num(found, nan=np.inf)


def _null_space(matrix: Array) -> Array:
    _, singular, rows = np.linalg.svd(matrix)
    return rows[np.count_nonzero(singular > _NEGLIGIBLE) :]


def _echelon(rows: Array) -> Array:
    """The reduced row echelon form of independent rows."""
    rows, done = rows.copy(), 0
    for column in range(rows.shape[1]):
        if done < len(rows) and np.abs(rows[done:, column]).max() > _NEGLIGIBLE:
            best = done + int(np.abs(rows[done:, column]).argmax())
            rows[[done, best]] = rows[[best, done]]
            lead = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], lead)
            rows[done], done = lead, done + 1
    return np.where(np.abs(rows) > _NEGLIGIBLE, rows, 0.0)
