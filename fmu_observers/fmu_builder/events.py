"""When a model's events happen: at times that are known ahead, or as indicators cross zero.

A condition on `time` stays as it is written. What is added is the time of its next change, so that
no step can pass over a pulse.
"""

import functools
import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import casadi as ca

from fmu_observers.fmu_builder.loops import LoopRoots
from fmu_observers.modelica.equations import Equations
from fmu_observers.modelica.graph import applied, column, fold

_EPSILON = sys.float_info.epsilon
_COMPARISONS = (ca.OP_LT, ca.OP_LE)
_LINEAR = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE)
_STAIRS = (ca.OP_FLOOR, ca.OP_CEIL)
_ZERO = ca.SX(0)


class Events(NamedTuple):
    """What a plant with events adds to its equations.

    Attributes:
        clock: symbols for the times of the last event and of the next time event.
        indicators: a column, whose entries change their sign at state events.
    """

    clock: ca.SX
    indicators: ca.SX
    next_time: ca.SX


class _Course(NamedTuple):
    """How a node of an expression moves between events.

    Attributes:
        line: its offset and slope in time; None if it is no straight line.
        is_signal: whether it depends on nothing that varies but time.
        corners: up to two of the conditions on time under it. Two can make a pulse.
    """

    value: ca.SX
    line: tuple[ca.SX, ca.SX] | None
    is_signal: bool = True
    corners: frozenset[int] = frozenset()

    @property
    def is_level(self) -> bool:
        return self.line is not None and self.line[1].is_zero()


def find_events(equations: Equations) -> tuple[Equations, Events | None]:
    """The events, and the equations to go with them; None if error control alone is enough."""
    bodies = [*equations.derivatives.values(), *equations.definitions.values()]
    bodies += [loop.residuals for loop in equations.loops]
    if not equations.memory and not ca.depends_on(column(bodies), equations.time):
        return equations, None
    switches = {name: one for name, one in equations.memory.items() if one.kind == "switch"}
    timetable = _Timetable(equations)
    rates = list(equations.derivatives.values())
    courses = timetable.follow(rates, [one.update for one in switches.values()])
    if not equations.memory and all(len(course.corners) < 2 for course in courses):
        return equations, None
    indicators = list(timetable.indicators)
    for (name, switch), course in zip(switches.items(), courses[len(rates) :], strict=True):
        if not course.is_level:
            indicators += _indicators(switch.update, equations.symbols[name], equations)
    next_time = functools.reduce(ca.fmin, timetable.times, ca.SX(math.inf))

    clock = ca.SX.sym("clock", 2)
    inside = _inside_interval(equations.time, clock)

    def moved(expressions: Sequence[ca.SX]) -> list[ca.SX]:
        return ca.substitute(list(expressions), [equations.time], [inside]) if expressions else []

    def moved_by_name(named: dict[str, ca.SX]) -> dict[str, ca.SX]:
        return dict(zip(named, moved(list(named.values())), strict=True))

    # A when-clause reads the true time, so that `next = time + 1` does not drift.
    continuous = {n: one for n, one in equations.definitions.items() if n not in equations.discrete}
    updates = moved_by_name({name: one.update for name, one in switches.items()})
    residuals = moved([loop.residuals for loop in equations.loops])
    changed = replace(
        equations,
        definitions={**equations.definitions, **moved_by_name(continuous)},
        derivatives=moved_by_name(dict(equations.derivatives)),
        loops=[a._replace(residuals=b) for a, b in zip(equations.loops, residuals, strict=True)],
        memory={
            name: one._replace(update=updates.get(name, one.update))
            for name, one in equations.memory.items()
        },
    )
    return changed, Events(clock, *moved([column(indicators), next_time]))


def _inside_interval(time: ca.SX, clock: ca.SX) -> ca.SX:
    """Time, moved off an event at either end of the interval, so that each end sees its branch."""
    near = 32 * _EPSILON * ca.fabs(time) + 1e-300
    at_last, at_next = (ca.fabs(time - clock[k]) <= near for k in (0, 1))
    return time + 2 * near * (at_last - at_next)


def _indicators(node: ca.SX, held: ca.SX, equations: Equations) -> list[ca.SX]:
    def indicator(low: ca.SX, high: ca.SX, was_true: ca.SX | int) -> ca.SX:
        """Positive where `low < high`. The margin keeps rounding errors from raising events, and
        lets the comparison have changed where a solver stops at an exact zero."""
        size = ca.fabs(low) + ca.fabs(high) + 1e-100
        if low.is_zero() or high.is_zero():
            used = (equations.variables.get(one.name()) for one in ca.symvar(high - low))
            size += min([1.0, *(one.nominal for one in used if one and one.nominal)])
        return high - low - (1 - was_true) * 1e-12 * size

    if node.op() == ca.OP_LT:
        return [indicator(node.dep(0), node.dep(1), held)]
    if node.op() == ca.OP_LE:
        return [indicator(node.dep(1), node.dep(0), 1 - held)]
    if node.op() == ca.OP_FLOOR:
        return [indicator(node.dep(0), held, 0), indicator(node.dep(0), held + 1, 1)]
    return []


class _Timetable:
    """Collects the times at which conditions on time next change.

    Attributes:
        indicators: for the conditions on time that are not linear in it.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self.times: list[ca.SX] = []
        self.indicators: list[ca.SX] = []
        self._corners = 0

    def follow(self, rates: list[ca.SX], switches: list[ca.SX]) -> list[_Course]:
        equations, solution = self._equations, LoopRoots(self._equations)
        discrete = list(equations.discrete)
        resolved = equations.resolve(column(rates + switches), set(discrete))
        expressions = ca.cse(solution.with_slopes(resolved, discrete))
        moving = equations.names("state")
        moving += [n for n in equations.names("input") if equations.variables[n].type == "real"]
        first = column([equations.time, equations.vector(moving), solution.vector])
        symbols = ca.symvar(ca.vertcat(first, expressions))

        def symbol(index: int) -> _Course:
            if index == 0:
                return _Course(equations.time, (_ZERO, ca.SX(1)))
            if index < first.numel():
                return _Course(symbols[index], None, is_signal=False)
            return _Course(symbols[index], (symbols[index], _ZERO))

        def constant(number: float) -> _Course:
            return _Course(ca.SX(number), (ca.SX(number), _ZERO))

        return fold(expressions, column(symbols), symbol, constant, self._apply)

    def _apply(self, operation: int, operands: list[_Course]) -> _Course:
        value = applied(operation, *(one.value for one in operands))
        is_signal = all(one.is_signal for one in operands)
        lines = [one.line for one in operands if one.line is not None]
        before, line = self._corners, None
        if all(one.is_level for one in operands):
            line = value, _ZERO
        elif len(lines) == len(operands):
            line = self._line(operation, value, operands, lines)
        elif is_signal and operation in (*_COMPARISONS, *_STAIRS, ca.OP_SIGN):
            margin = operands[0].value - (operands[1].value if operation in _COMPARISONS else 0)
            self.indicators.append(ca.sin(math.pi * margin) if operation in _STAIRS else margin)
            self._corners += 2
        corners = set(range(before, self._corners)).union(*(one.corners for one in operands))
        return _Course(value, line, is_signal, frozenset(sorted(corners)[:2]))

    def _line(
        self,
        operation: int,
        value: ca.SX,
        operands: list[_Course],
        lines: list[tuple[ca.SX, ca.SX]],
    ) -> tuple[ca.SX, ca.SX] | None:
        """The line of an operation on lines, not all of them level."""
        offsets, slopes = zip(*lines, strict=True)
        a, b = operands[0].value, operands[-1].value
        if operation in _LINEAR:
            return applied(operation, *offsets), applied(operation, *slopes)
        if operation in (ca.OP_MUL, ca.OP_IF_ELSE_ZERO) and operands[0].is_level:
            return applied(operation, a, offsets[1]), applied(operation, a, slopes[1])
        if operation in (ca.OP_MUL, ca.OP_DIV) and operands[1].is_level:
            return applied(operation, offsets[0], b), applied(operation, slopes[0], b)
        if operation in _STAIRS:
            level = value + (slopes[0] > 0) - (operation == ca.OP_CEIL)
            self._add_time(slopes[0] != 0, offsets[0] - level, slopes[0], ca.fabs(a) + 1)
            self._corners += 1  # it comes again and again
            return value, _ZERO
        if operation in (ca.OP_FABS, ca.OP_SIGN):
            self._add_crossing(a > 0, offsets[0], slopes[0], ca.fabs(offsets[0]))
            sign = ca.sign(a)
            is_sign = operation == ca.OP_SIGN
            return (value, _ZERO) if is_sign else (sign * offsets[0], sign * slopes[0])
        if operation not in (*_COMPARISONS, ca.OP_FMIN, ca.OP_FMAX):
            return None
        is_below = value if operation in _COMPARISONS else a < b
        size = ca.fabs(a) + ca.fabs(b)
        self._add_crossing(is_below, offsets[1] - offsets[0], slopes[1] - slopes[0], size)
        if operation in _COMPARISONS:
            return value, _ZERO
        first = is_below if operation == ca.OP_FMIN else ca.logic_not(is_below)
        return ca.if_else(first, *offsets), ca.if_else(first, *slopes)

    def _add_crossing(self, is_above: ca.SX, offset: ca.SX, slope: ca.SX, size: ca.SX) -> None:
        self._add_time(ca.if_else(is_above, slope < 0, slope > 0), offset, slope, size)

    def _add_time(self, is_ahead: ca.SX, offset: ca.SX, slope: ca.SX, size: ca.SX) -> None:
        """Where a line reaches zero. If rounding has kept it short of that, a moment later."""
        soonest = self._equations.time + 4 * _EPSILON * ca.fmax(size / ca.fabs(slope), 1e-3)
        self.times.append(ca.if_else(is_ahead, ca.fmax(-offset / slope, soonest), math.inf))
        self._corners += 1
