"""The symbols that stand for derivatives, earlier values, switches and the like."""

import casadi as ca

from fmu_observers.modelica.evaluate.arrays import Value
from fmu_observers.modelica.evaluate.values import is_symbolic
from fmu_observers.modelica.flat import FlatModel, Operator, names_in
from fmu_observers.modelica.refusal import Fault, Span

_SWITCHES = (ca.OP_LT, ca.OP_LE, ca.OP_FLOOR, ca.OP_CEIL)
# How far down two expressions are compared, to find that they are the same.
_DEPTH = 6


class EventSymbols:
    """Makes each such symbol once."""

    def __init__(self, flat: FlatModel) -> None:
        self._flat = flat
        self._by_names: dict[tuple[str, ...], list[Operator]] = {}

    def operator(self, kind: str, span: Span | None, *values: Value) -> ca.SX:
        arguments = tuple(ca.SX(value) for value in values)
        key = (kind, str(len(values)), *(name for one in arguments for name in names_in(one)))
        similar = self._by_names.setdefault(key, [])
        for other in similar[-50:]:
            pairs = zip(arguments, other.arguments, strict=True)
            if all(ca.is_equal(first, second, _DEPTH) for first, second in pairs):
                return other.symbol
        symbol = ca.SX.sym(f"{kind}#{len(self._flat.operators)}")
        similar.append(Operator(kind, symbol, arguments, span))
        self._flat.operators.append(similar[-1])
        return symbol

    def switch(self, value: Value, span: Span) -> Value:
        if is_symbolic(value) and value.op() in _SWITCHES and self._flat.varies(value):
            return self.operator("switch", span, value)
        return value

    def trigger(self, condition: Value, span: Span) -> Value:
        """What is true just at the event where a when-clause's condition becomes so."""
        if not self._flat.varies(condition):
            return 0.0
        if condition.is_symbolic() and condition.name().startswith("initial#"):
            return condition
        return self.operator("trigger", span, condition)

    def derivative(self, value: Value, span: Span) -> Value:
        if not self._flat.varies(ca.SX(value)):
            return 0.0
        if value.is_symbolic() and value.name() in self._flat.scalars:
            return self._flat.rate(value.name())
        return 1.0 if ca.is_equal(value, self._flat.time) else self.operator("der", span, value)

    def previous(self, value: Value) -> Value:
        if not self._flat.varies(ca.SX(value)):
            return value
        if not (value.is_symbolic() and value.name() in self._flat.scalars):
            raise Fault("pre(), edge() and change() take a variable.")
        return self._flat.pre(value.name())

    def drop_unused(self) -> None:
        """Forget the symbols of branches that were tried, and then ruled out."""
        flat = self._flat
        roots = [side for one in flat.equations + flat.initial_equations for side in one[:2]]
        roots += [side for one in flat.reinits for side in (one.active, one.value)]
        roots += [one.holds for one in flat.assertions]
        used = set(names_in(ca.vertcat(ca.SX(0, 1), *roots)))
        for one in reversed(flat.operators):
            if one.symbol.name() in used:
                used.update(*map(names_in, one.arguments))
        flat.operators = [one for one in flat.operators if one.symbol.name() in used]
        flat.rates = {name: one for name, one in flat.rates.items() if one.name() in used}
        flat.previous = {name: one for name, one in flat.previous.items() if one.name() in used}
