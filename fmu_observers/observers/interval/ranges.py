"""Bounds on expressions over a box of their variables."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.modelica.graph import fold
from fmu_observers.observers.interval import arithmetic as iv
from fmu_observers.observers.interval.arithmetic import Interval
from fmu_observers.observers.interval.rules import CHOICE, RULES

MAX_OPERATIONS = 30_000
# Splitting makes a graph four times larger, so large models go without.
PIECES, MAX_TO_SPLIT = 3, 1_000
# Past this a derivative may have been cut off at HUGE, and so proves nothing.
STEEPEST = 1e100
_serials = itertools.count()


@dataclass(frozen=True, eq=False)
class GraphNode:
    """An operation, a constant or a symbol. `value` is the constant, or the symbol's index.

    Attributes:
        serial: larger than that of each operand.
        varying: the variables under it that range over an interval.
        repeats: whether one of them enters it more than once.
    """

    serial: int
    operation: int
    operands: tuple["GraphNode", ...] = ()
    value: float = 0.0
    varying: frozenset[int] = frozenset()
    repeats: bool = False


class Range:
    """Bounds on one expression, with `variables` in a box and `known` symbols at a point.

    Interval arithmetic is exact where each variable enters once. Elsewhere it is intersected
    with the mean value form f(c) + Σ [∂f/∂x_j]([x_j] - c_j), with c as Baumann chooses it in
    "Optimal centered forms". Where ∂f/∂x_j has a sign, c_j is an end: the rule of monotonicity.
    That form errs by the square of the box's size, so with `split` it is taken over pieces too.

    Attributes:
        varying: the indices of the variables that the expression uses.
    """

    def __init__(
        self, tape: Sequence[GraphNode], size: int, known: int, *, split: bool, rough: bool
    ) -> None:
        self.varying = sorted(tape[-1].varying)
        self._tape, self._size = tape, size
        low, high = ca.SX.sym("low", size), ca.SX.sym("high", size)
        given = ca.SX.sym("known", known)
        self._box = {j: Interval(low[j], high[j]) for j in self.varying}
        self._known, self._arguments = given, [low, high, given]
        values = self._evaluate(self._box)
        result = values[tape[-1]]
        refined = tape[-1].repeats and not rough
        if refined:
            partials, unbroken = self._partials(values)
            result = iv.where(unbroken, iv.meet(result, self._mean_value(partials)), result)
        self._function = _function(low, high, given, result)
        if split and refined and _is_curved(partials, ca.vertcat(low, high)):
            falling = {j: -partial for j, partial in partials.items()}
            least = (self(*box, given).low for box in _pieces(low, high, partials, unbroken))
            most = (self(*box, given).high for box in _pieces(low, high, falling, unbroken))
            pieced = Interval(ca.mmin(ca.vertcat(*least)), ca.mmax(ca.vertcat(*most)))
            self._function = _function(low, high, given, iv.meet(result, pieced))

    def __call__(self, low: ca.SX, high: ca.SX, known: ca.SX) -> Interval:
        return Interval(*self._function(low, high, known))

    def gradient(self, low: Array, high: Array, known: Array) -> Array:
        """Two rows of bounds on the partial derivatives, without limit where there is a jump."""
        partials, unbroken = self._partials(self._evaluate(self._box))
        ends = ca.SX.zeros(2, self._size)
        for j, partial in partials.items():
            bounds = iv.where(unbroken, partial, iv.between(-STEEPEST, STEEPEST))
            ends[:, j] = ca.vertcat(bounds.low, bounds.high)
        return np.array(ca.Function("gradient", self._arguments, [ends])(low, high, known))

    def _evaluate(self, box: Mapping[int, Interval]) -> dict[GraphNode, Interval]:
        values: dict[GraphNode, Interval] = {}
        for node in self._tape:
            if node.operands:
                values[node] = RULES[node.operation].range(*(values[x] for x in node.operands))
            elif node.operation == ca.OP_CONST:
                values[node] = iv.point(min(max(node.value, -iv.HUGE), iv.HUGE))
            elif node.varying:
                values[node] = box[int(node.value)]
            else:
                values[node] = iv.point(self._known[int(node.value) - self._size])
        return values

    def _partials(self, values: Mapping[GraphNode, Interval]) -> tuple[dict[int, Interval], ca.SX]:
        """The gradient over the box, in reverse mode, and whether the mean value theorem holds."""
        adjoints, partials, unbroken = {self._tape[-1]: iv.ONE}, {}, ca.SX(1)
        for node in reversed(self._tape):
            if node.varying and not node.operands:
                partials[int(node.value)] = adjoints[node]
            elif node.varying:
                rule = RULES[node.operation]
                arguments = [values[node], *(values[x] for x in node.operands)]
                if rule.unbroken:
                    unbroken = ca.logic_and(unbroken, rule.unbroken(*arguments))
                for operand, partial in zip(node.operands, rule.partials(*arguments), strict=True):
                    if operand.varying:
                        term = adjoints[node] * partial
                        adjoints[operand] = (
                            adjoints[operand] + term if operand in adjoints else term
                        )
        for partial in partials.values():
            unbroken = ca.logic_and(unbroken, iv.magnitude(partial).high < STEEPEST)
        return partials, unbroken

    def _mean_value(self, partials: Mapping[int, Interval]) -> Interval:
        low = self._centred(
            partials, {j: _lowest(self._box[j], s) for j, s in partials.items()}
        ).low
        high = self._centred(
            partials, {j: _lowest(self._box[j], -s) for j, s in partials.items()}
        ).high
        return Interval(low, high)

    def _centred(
        self, partials: Mapping[int, Interval], centre: Mapping[int, Interval]
    ) -> Interval:
        result = self._evaluate(centre)[self._tape[-1]]
        for j, partial in partials.items():
            result += partial * (self._box[j] - centre[j])
        return result


def _function(low: ca.SX, high: ca.SX, known: ca.SX, result: Interval) -> ca.Function:
    return ca.Function("range", [low, high, known], ca.cse([result.low, result.high]))


def _is_curved(partials: Mapping[int, Interval], box: ca.SX) -> bool:
    return ca.depends_on(ca.vertcat(*(end for s in partials.values() for end in s.ends)), box)


def _pieces(
    low: ca.SX, high: ca.SX, partials: Mapping[int, Interval], unbroken: ca.SX
) -> list[tuple[ca.SX, ca.SX]]:
    """Boxes, one of which holds the minimum.

    A side whose derivative has a sign shrinks to an end, and the most doubtful other side is cut.
    """
    first, last, doubts = ca.SX(low), ca.SX(high), ca.SX.zeros(low.numel())
    for j, partial in partials.items():
        climbs = ca.logic_and(unbroken, partial.low >= 0)
        falls = ca.logic_and(unbroken, ca.logic_and(partial.low < 0, partial.high <= 0))
        first[j], last[j] = ca.if_else(falls, high[j], low[j]), ca.if_else(climbs, low[j], high[j])
        doubts[j] = (last[j] - first[j]) * ca.fmin(partial.high - partial.low, STEEPEST)
    worst, found = ca.mmax(doubts[list(partials)]), ca.SX(0)
    starts, stops = [ca.SX(first) for _ in range(PIECES)], [ca.SX(last) for _ in range(PIECES)]
    for j in partials:
        chosen = ca.logic_and(ca.logic_not(found), doubts[j] >= worst)
        found = ca.logic_or(found, chosen)
        for k in range(1, PIECES):
            cut = ca.fmin(first[j] + (last[j] - first[j]) * (k / PIECES), last[j])
            stops[k - 1][j] = ca.if_else(chosen, cut, last[j])
            starts[k][j] = ca.if_else(chosen, cut, first[j])
    return list(zip(starts, stops, strict=True))


def _lowest(side: Interval, partial: Interval) -> Interval:
    """The centre that gives the mean value form its best lower bound."""
    falling, climbing = ca.fmax(-partial.low, 0), ca.fmax(partial.high, 0)
    centre = side.low + (side.high - side.low) * (falling / (falling + climbing + iv.TINY))
    return iv.point(ca.fmin(ca.fmax(centre, side.low), side.high))


def ranges(
    expressions: ca.SX, variables: ca.SX, known: ca.SX, *, rough: bool = False
) -> list[Range]:
    """A `Range` for each of the expressions; by interval arithmetic alone if `rough`."""
    size = variables.numel()

    def symbol(index: int) -> GraphNode:
        varying = frozenset([index] if index < size else [])
        return GraphNode(next(_serials), ca.OP_INPUT, value=index, varying=varying)

    roots = fold(
        expressions,
        ca.vertcat(variables, known),
        symbol=symbol,
        constant=lambda number: GraphNode(next(_serials), ca.OP_CONST, value=number),
        apply=_applied,
    )
    tapes, operations = [], 0
    for root in roots:
        tapes.append(_tape(root))
        operations += len(tapes[-1])
        if operations > MAX_OPERATIONS:
            raise InputError(
                f"The model's equations have more than {MAX_OPERATIONS:,} operations, too many "
                "for the kind interval. Use a coarser model, or the kind ekf."
            )
    split = operations <= MAX_TO_SPLIT
    return [Range(tape, size, known.numel(), split=split, rough=rough) for tape in tapes]


def _applied(operation: int, operands: list[GraphNode]) -> GraphNode:
    if operation not in RULES:
        name = next(n for n in dir(ca) if n.startswith("OP_") and getattr(ca, n) == operation)
        raise InputError(
            f"The model uses the function {name[3:].lower()}, which has no interval form here. "
            "Write it with other functions, or use the kind ekf."
        )
    if operation == ca.OP_ADD and all(x.operation == ca.OP_IF_ELSE_ZERO for x in operands):
        for then, otherwise in (operands, operands[::-1]):
            condition, opposite = then.operands[0], otherwise.operands[0]
            if opposite.operation == ca.OP_NOT and opposite.operands[0] is condition:
                return _applied(CHOICE, [condition, then.operands[1], otherwise.operands[1]])
    varying = frozenset().union(*(x.varying for x in operands))
    shared = len(varying) < sum(len(x.varying) for x in operands)
    repeats = shared or any(x.repeats for x in operands)
    return GraphNode(next(_serials), operation, tuple(operands), varying=varying, repeats=repeats)


def _tape(root: GraphNode) -> list[GraphNode]:
    """The nodes under `root`, each after its operands."""
    found, waiting = {root}, [root]
    while waiting:
        fresh = set(waiting.pop().operands) - found
        found |= fresh
        waiting += fresh
    return sorted(found, key=lambda node: node.serial)
