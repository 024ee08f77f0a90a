"""A flat model's operators written out: events as memory, and delays as chains of lags."""

import math
from collections.abc import Callable

import casadi as ca

from fmu_observers.modelica.equations import Memory
from fmu_observers.modelica.flat import Equation, FlatModel, Operator, Scalar, names_in
from fmu_observers.modelica.lower.symbols import (
    is_continuous,
    names_of,
    rate_name,
    substitute,
    substituted,
    time_derivative,
)
from fmu_observers.modelica.refusal import Fault, Span, located, unsupported

DELAY_ORDER = 32
INITIAL = "initial()"

Remark = Callable[[str, Span | None], None]


class ExpandedModel:
    """Equations over variables, their derivatives, time and memory, and nothing else.

    A comparison is held between events only where it decides something discrete. Elsewhere it is
    evaluated as it stands, and the integrator's error control finds the jump.

    Attributes:
        discrete: the equations that decide discrete variables; `continuous` has the rest.
        lag_starts: for each lag of a delay, the signal that it starts from.
        symbols: those of the memory, by name.
    """

    def __init__(self, flat: FlatModel, remark: Remark) -> None:
        self._flat, self._remark = flat, remark
        self.memory: dict[str, Memory] = {}
        self.symbols: dict[str, ca.SX] = {}
        self.continuous: list[Equation] = []
        self.discrete: list[Equation] = []
        self.lag_starts: dict[str, Equation] = {}
        self._live: dict[str, ca.SX] = {}
        self._held: dict[str, ca.SX] = {}
        self._instants: set[str] = set()
        self._initial = self._remember(INITIAL, Memory("previous", ca.SX(0), ca.SX(1)))
        for name, scalar in flat.scalars.items():
            if scalar.variability != "continuous" and name in flat.rates:
                self._live[rate_name(name)] = self._held[rate_name(name)] = ca.SX(0)
        for name, symbol in flat.previous.items():
            self._add_previous(flat.scalars[name], symbol)
        for operator in _used_operators(flat):
            with located(operator.span):
                self._add_operator(operator)
        lags, self.continuous = self.continuous, []
        for equation in flat.equations:
            self._add_equation(equation)
        self.continuous += lags
        self.initial = [substituted(one, self._live) for one in flat.initial_equations]
        self.reinits = [
            one._replace(
                active=substitute(one.active, self._held), value=substitute(one.value, self._live)
            )
            for one in flat.reinits
        ]

    def _remember(self, name: str, memory: Memory, symbol: ca.SX | None = None) -> ca.SX:
        self.memory[name] = memory
        self.symbols[name] = ca.SX.sym(name) if symbol is None else symbol
        return self.symbols[name]

    def _moves(self, expression: ca.SX) -> bool:
        return any(is_continuous(name, self._flat) for name in names_in(expression))

    def _add_previous(self, scalar: Scalar, symbol: ca.SX) -> None:
        if scalar.is_parameter:
            self._live[symbol.name()] = self._held[symbol.name()] = scalar.symbol
        elif scalar.variability == "continuous":
            self._remember(symbol.name(), Memory("left", scalar.symbol, scalar.symbol), symbol)
        else:
            start = scalar.symbol if scalar.causality == "input" else ca.SX(scalar.first_value)
            self._remember(symbol.name(), Memory("previous", scalar.symbol, start), symbol)

    def _add_equation(self, equation: Equation) -> None:
        held = substituted(equation, self._held)
        scalars = [self._flat.scalars.get(name) for name in names_in(held.left)]
        is_when = (
            not self._instants.isdisjoint(names_in(equation.right))
            and held.left.is_symbolic()
            and any(one and one.variability == "discrete" for one in scalars)
        )
        if is_when or (self._has_discrete(held) and not self._moves(ca.vertcat(*held[:2]))):
            self.discrete.append(held)
        else:
            self.continuous.append(substituted(equation, self._live))

    def _has_discrete(self, equation: Equation) -> bool:
        scalars = map(self._flat.scalars.get, names_of(equation))
        return any(one and one.variability == "discrete" for one in scalars)

    def _add_operator(self, operator: Operator) -> None:
        name = operator.symbol.name()
        live = [substitute(ca.SX(one), self._live) for one in operator.arguments]
        held = [substitute(ca.SX(one), self._held) for one in operator.arguments]
        if operator.kind == "switch":
            self._live[name], self._held[name] = live[0], self._hold(name, held[0])
            return
        if operator.kind == "der":
            value = time_derivative(live[0], self._flat)
        elif operator.kind == "delay":
            value = self._lags(live[0], live[1], operator.span)
        elif operator.kind == "sample":
            value = self._sample(name, *live)
        elif operator.kind == "trigger":
            value = self._trigger(name, held[0])
        else:
            value = self._initial if operator.kind == "initial" else ca.SX(0)
        if operator.kind in ("trigger", "initial", "terminal"):
            self._instants.add(name)
        self._live[name] = self._held[name] = value

    def _hold(self, name: str, node: ca.SX) -> ca.SX:
        if not self._moves(node):
            return node
        if node.is_op(ca.OP_CEIL):
            return -self._hold(name, ca.floor(-node.dep(0)))
        return self._remember(name, Memory("switch", node, node))

    def _trigger(self, name: str, condition: ca.SX) -> ca.SX:
        if self._moves(condition):
            raise Fault(
                "this condition can change with no event, since it lies inside noEvent() or a "
                "function. Write the comparison in the when-clause itself."
            )
        # Only a condition that names initial() can act during initialisation.
        start = ca.SX(float(INITIAL not in names_in(condition)))
        before = self._remember(name, Memory("previous", condition, start))
        return ca.logic_and(condition, ca.logic_not(before))

    def _sample(self, name: str, start: ca.SX, interval: ca.SX) -> ca.SX:
        if not self._flat.varies(interval) and not self._flat.at_defaults(interval) > 0:
            raise Fault("the interval of sample() must be above zero.")
        phase = ca.fmax((self._flat.time - start) / interval, -0.5)
        count = self._hold(f"{name}.count", ca.floor(phase))
        before = ca.SX.sym(name)
        # An instant at the very start is kept for the first event after initialisation.
        update = ca.if_else(self._initial, before, count)
        self._remember(name, Memory("previous", update, ca.ceil(phase - 1e-9) - 1), before)
        return ca.logic_and(count > before, ca.logic_not(self._initial))

    def _lags(self, signal: ca.SX, delay: ca.SX, span: Span | None) -> ca.SX:
        flat = self._flat
        assert span is not None
        if flat.varies(delay):
            raise unsupported("a delay whose length varies")
        length = flat.at_defaults(delay)
        if not 0 <= length < math.inf:
            raise Fault(f"this delay is {length:g}. Give one of zero or more.")
        if length == 0:
            flat.fix(delay)
            return signal
        number = len(self.lag_starts) // DELAY_ORDER + 1
        while f"delay{number}.lag[1]" in flat.scalars:
            number += 1
        like = flat.scalars.get(signal.name()) if signal.is_symbolic() else None
        feed = signal
        for k in range(1, DELAY_ORDER + 1):
            name = f"delay{number}.lag[{k}]"
            lag = Scalar(name, ca.SX.sym(name), "Real", "continuous", span)
            lag.description = f"{like.name if like else 'A signal'}, delayed by {k} lags"
            lag.unit, lag.nominal = (like.unit, like.nominal) if like else ("", None)
            flat.scalars[name] = lag
            rate = DELAY_ORDER * (feed - lag.symbol) / delay
            self.continuous.append(Equation(flat.rate(name), rate, span))
            self.lag_starts[name] = Equation(lag.symbol, signal, span)
            feed = lag.symbol
        self._remark(
            f"delay() becomes {DELAY_ORDER} equal lags, the states delay{number}.lag. The mean "
            f"delay is exact, and a step is smoothed over about {length / DELAY_ORDER**0.5:.3g} "
            f"either side of it. The error is at most {length**2 / (2 * DELAY_ORDER):.3g} times "
            "the signal's largest second derivative.",
            span,
        )
        return feed


def _used_operators(flat: FlatModel) -> list[Operator]:
    """Those that more than assertions use."""
    if not flat.operators:
        return []
    used = {name for one in flat.equations + flat.initial_equations for name in names_of(one)}
    used |= {name for one in flat.reinits for name in names_in(ca.vertcat(one.active, one.value))}
    for operator in reversed(flat.operators):
        if operator.symbol.name() in used:
            used.update(name for one in operator.arguments for name in names_in(one))
    return [operator for operator in flat.operators if operator.symbol.name() in used]
