"""Linear combinations z = Wx that are bounded beside the states, and narrow them.

A box forgets how its sides are related; the bounds on z remember some of that. Each z has an
equation of its own, from which the terms that cancel in W·f are gone. All coefficients are
worked out exactly from the doubles in W, and their rounding is added to the bounds.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.interval import arithmetic as iv
from fmu_observers.observers.interval.arithmetic import Interval
from fmu_observers.observers.interval.assumptions import Assumptions
from fmu_observers.observers.interval.coordinates import (
    Coordinate,
    CoordinateSet,
    Linearised,
    contraction,
    luenberger_coordinates,
    reaction_invariants,
)
from fmu_observers.observers.interval.polynomials import (
    Factors,
    Monomial,
    Polynomial,
    substituted,
    weighted_sum,
)
from fmu_observers.observers.interval.ranges import ranges

MAX_COMBINATIONS = 24
# Of the model, and of all the combinations' rates: past these the search is not worth its cost.
MAX_INSTRUCTIONS, MAX_TERMS = 3_000, 600
# A coefficient that is this small beside its parts is what rounding left of a cancellation.
CANCELLED = 1e-12

Bounds = Callable[[ca.SX, ca.SX, ca.SX], Interval]
# One entry of (x, z), and the weights of the others that give it.
Relation = tuple[int, Mapping[int, Fraction]]


class Combinations:
    """None, until `find` adds some.

    Attributes:
        rates: for each z, the bounds on its rate from (low, high, u), whose ends list x, z and t.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self.coordinates: list[Coordinate] = []
        self.rates: list[Bounds] = []
        self._relations: list[Relation] = []

    def __len__(self) -> int:
        return len(self.coordinates)

    @classmethod
    def find(cls, given: Assumptions, scale: Array, u: Array) -> "Combinations":
        """Those that suit the model near the middle of its start, under the inputs `u`."""
        model, (lower, upper) = given.equations, given.start
        found, middle = cls(len(lower)), lower / 2 + upper / 2
        if ca.n_nodes(model.f) > MAX_INSTRUCTIONS:
            return found
        linear = Linearised.of(given, middle, u)
        hidden = [i for i in given.moving if i not in linear.sampled]
        z = ca.SX.sym("z", MAX_COMBINATIONS)
        factors = Factors(ca.vertcat(model.x, z, model.t, model.u))
        f = factors.expand(model.f, {i: float(middle[i]) for i in given.held})
        groups = list(reaction_invariants(f, factors, given, hidden, scale))
        widths = np.maximum(upper - lower, 0.1 * scale)
        # An invariant that forgets its start already passes on what a sensor in it says.
        passed = [c.weights for g in groups for c in g.coordinates if linear.forgets(c)]
        # With no unknowns, a box that contracts shrinks to a point without help.
        is_needed = bool(given.held) or contraction(linear.jacobian) <= 0
        for sensed in linear.sampled:
            if is_needed and not any(w[sensed] for w in passed):
                groups += luenberger_coordinates(linear, sensed, hidden, widths)
        terms = np.array([len(rate) for rate in f])
        for group in groups:
            found._add(group, terms)
        variables = ca.vertcat(model.x, z[: len(found), 0], model.t)
        found.rates = [found._rate(k, f, factors, variables, model.u) for k in range(len(found))]
        return found

    def narrowed(self, low: ca.SX, high: ca.SX, *, may_cross: bool) -> tuple[ca.SX, ca.SX]:
        """The box over (x, z) without what z = Wx rules out; if nothing is left, ends cross."""
        box = [Interval(*ends) for ends in zip(ca.vertsplit(low), ca.vertsplit(high), strict=True)]
        sums = [(self._size + k, _exact(c.weights)) for k, c in enumerate(self.coordinates)]
        for target, weights in (*self._relations, *sums):
            before = box[target]
            parts = [_enclosed(weight) * box[index] for index, weight in weights.items()]
            after = iv.meet(before, sum(parts[1:], parts[0]))
            if not may_cross:
                after = Interval(ca.fmin(after.low, before.high), ca.fmax(after.high, before.low))
            box[target] = after
        return ca.vertcat(*(side.low for side in box)), ca.vertcat(*(side.high for side in box))

    def _add(self, group: CoordinateSet, terms: Array) -> None:
        def is_known(new: Coordinate) -> bool:
            return any(np.allclose(new.weights, old.weights, 1e-6, 0) for old in self.coordinates)

        both = [*self.coordinates, *group.coordinates]
        work = sum(terms[coordinate.weights != 0].sum() for coordinate in both)
        if (
            all(map(is_known, group.coordinates))
            or len(both) > MAX_COMBINATIONS
            or work > MAX_TERMS
        ):
            return
        first, self.coordinates = self._size + len(self), both
        weights = np.array([coordinate.weights for coordinate in group.coordinates])
        for state, row in zip(group.hidden, np.linalg.inv(weights[:, group.hidden]), strict=True):
            self._relate(state, row, weights, first)
        if len(weights) == 1:
            for state in np.flatnonzero(weights[0]).tolist():
                if state not in group.hidden:
                    self._relate(state, 1 / weights[:, state], weights, first)

    def _relate(self, state: int, row: Array, weights: Array, first: int) -> None:
        """x[state] = row·z + (x[state] - row·Wx), which holds whatever `row` is."""
        relation = {first + k: Fraction(share) for k, share in enumerate(row)}
        for i in np.flatnonzero(weights.any(axis=0)).tolist():
            taken = sum(Fraction(a) * Fraction(w) for a, w in zip(row, weights[:, i], strict=True))
            relation[i] = Fraction(i == state) - taken
        self._relations.append((state, {i: share for i, share in relation.items() if share}))

    def _rate(
        self, k: int, f: Sequence[Polynomial], factors: Factors, variables: ca.SX, u: ca.SX
    ) -> Bounds:
        weights, pivot = _exact(self.coordinates[k].weights), self.coordinates[k].pivot
        solved: dict[Monomial, Fraction] = {
            (i,): -weight / weights[pivot] for i, weight in weights.items() if i != pivot
        }
        solved[self._size + k,] = 1 / weights[pivot]
        parts = [(weight, substituted(f[i], pivot, solved)) for i, weight in weights.items()]
        kept, rounding = ca.SX(0), ca.SX(0)
        for monomial, exact in weighted_sum(parts).items():
            size = sum(abs(weight * part.get(monomial, 0)) for weight, part in parts)
            rounded = float(exact) if abs(exact) > CANCELLED * size else 0.0
            kept += rounded * factors.term(monomial)
            if error := abs(exact - Fraction(rounded)):
                rounding += math.nextafter(error, math.inf) * ca.fabs(factors.term(monomial))
        (main,), (doubt,) = ranges(kept, variables, u), ranges(rounding, variables, u, rough=True)

        def bounds(low: ca.SX, high: ca.SX, known: ca.SX) -> Interval:
            margin = doubt(low, high, known).high
            return main(low, high, known) + Interval(-margin, margin)

        return bounds


def _exact(weights: Array) -> dict[int, Fraction]:
    return {i: Fraction(weight) for i, weight in enumerate(weights.tolist()) if weight}


def _enclosed(number: Fraction) -> Interval:
    near = float(number)
    if near == number:
        return iv.point(near)
    return iv.between(math.nextafter(near, -math.inf), math.nextafter(near, math.inf))
