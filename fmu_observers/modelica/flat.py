"""The flat model: scalar variables, and equations between CasADi expressions of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import casadi as ca

from fmu_observers.modelica.refusal import Fault, Span, unsupported

Number = Any
"""A float, or a scalar `SX`. Truth values are 0 and 1, and enumerations count from 1."""

Variability = Literal["constant", "parameter", "discrete", "continuous"]


@dataclass(eq=False)
class Scalar:
    """A variable, or one element of an array. Attributes that the model does not give are None.

    Attributes:
        type: "Real", "Integer", "Boolean" or "enumeration".
        variability: "discrete" if declared so, not Real, or given its value in a when-clause.
        causality: "input" or "output" for the model's own, and "" for those of its components.
        binding: a parameter's value or an input's default. Other bindings are equations.
        state_select: "never", "avoid", "default", "prefer" or "always".
        is_sealed: whether it is final, protected or marked `Evaluate`, and so cannot be set.
        has_own_start: whether the model gives the start, and not just the variable's type.
        start_depth: how many components down the text that gives the start lies.
    """

    name: str
    symbol: ca.SX
    type: str
    variability: Variability
    span: Span
    causality: str = ""
    binding: Number | None = None
    start: Number | None = None
    min: Number | None = None
    max: Number | None = None
    nominal: Number | None = None
    is_fixed: bool = False
    state_select: str = "default"
    is_sealed: bool = False
    has_own_start: bool = False
    start_depth: int = 0
    unit: str = ""
    description: str = ""

    @property
    def is_parameter(self) -> bool:
        """Whether it keeps its value through a run, as constants also do."""
        return self.variability in ("parameter", "constant")

    @property
    def first_value(self) -> Number:
        """Its start, or else its type's."""
        return float(self.type == "enumeration") if self.start is None else self.start

    @property
    def formula(self) -> Number:
        """What gives a parameter or an input its value: its binding, else its start."""
        return self.first_value if self.binding is None else self.binding


class Equation(NamedTuple):
    left: ca.SX
    right: ca.SX
    span: Span | None


class Operator(NamedTuple):
    """A symbol that stands for what is no plain function of the variables.

    | kind | arguments | the symbol is |
    |---|---|---|
    | switch | a comparison, `floor` or `ceil` outside `noEvent` | its value; may raise events |
    | trigger | a condition of a when-clause | 1 just at the event where that becomes true |
    | der | an expression | its derivative |
    | sample | start, interval | 1 just at those instants |
    | delay | an expression, the delay, and perhaps its maximum | the delayed value |
    | initial, terminal | | 1 just then |
    """

    kind: str
    symbol: ca.SX
    arguments: tuple[ca.SX, ...]
    span: Span | None


class Reinit(NamedTuple):
    """Where `active` is true, the variable `name` jumps to `value`."""

    active: ca.SX
    name: str
    value: ca.SX
    span: Span | None


class Assertion(NamedTuple):
    """`holds` is also true where the assertion is not reached. `terminate()` never holds."""

    holds: ca.SX
    message: str
    level: Literal["error", "warning", "terminate"]
    is_initial: bool
    span: Span | None


def names_in(expression: Number | None) -> list[str]:
    """The names of the symbols in an expression."""
    return [one.name() for one in ca.symvar(expression)] if isinstance(expression, ca.SX) else []


@dataclass(eq=False)
class FlatModel:
    """A model with its classes, arrays, connections, loops and functions expanded.

    `when c then x = e; end when` is the equation `x = if trigger(c) then e else pre(x)`.

    Attributes:
        folder: that of the model's file.
        files: those that its tables were read from.
        scalars: by name, in the order of declaration.
        rates: the symbol `der(x)` of each variable x that occurs under `der`.
        previous: the symbol `pre(x)` of each variable x that occurs under `pre`.
        operators: in an order in which each uses only the ones before it.
        structural: the parameters whose values are built into the equations.
        complete: while the model is made, gives a parameter its value when that is first needed.
    """

    name: str
    description: str = ""
    folder: Path = field(default_factory=Path)
    files: list[Path] = field(default_factory=list)
    time: ca.SX = field(default_factory=lambda: ca.SX.sym("time"))
    scalars: dict[str, Scalar] = field(default_factory=dict)
    rates: dict[str, ca.SX] = field(default_factory=dict)
    previous: dict[str, ca.SX] = field(default_factory=dict)
    operators: list[Operator] = field(default_factory=list)
    equations: list[Equation] = field(default_factory=list)
    initial_equations: list[Equation] = field(default_factory=list)
    reinits: list[Reinit] = field(default_factory=list)
    assertions: list[Assertion] = field(default_factory=list)
    structural: set[str] = field(default_factory=set)
    complete: Callable[[Scalar], None] | None = None
    _defaults: dict[str, float | None] = field(default_factory=dict)

    def scalar(self, name: str) -> Scalar | None:
        """The variable of that name, with its attributes."""
        scalar = self.scalars.get(name)
        if scalar and self.complete:
            self.complete(scalar)
        return scalar

    def rate(self, name: str) -> ca.SX:
        """The symbol `der(name)`."""
        if name not in self.rates:
            self.rates[name] = ca.SX.sym(f"der({name})")
        return self.rates[name]

    def pre(self, name: str) -> ca.SX:
        """The symbol `pre(name)`."""
        if name not in self.previous:
            self.previous[name] = ca.SX.sym(f"pre({name})")
        return self.previous[name]

    def varies(self, expression: Number | None) -> bool:
        """Whether an expression depends on more than parameters."""
        used = map(self.scalars.get, names_in(expression))
        return not all(one and one.is_parameter for one in used)

    def at_defaults(self, expression: Number) -> float:
        """The value of an expression of parameters, with each at its default."""
        if not isinstance(expression, ca.SX):
            return float(expression)
        if expression.is_symbolic():
            return self._default(expression.name())
        symbols = ca.symvar(expression)
        values = [ca.SX(self._default(symbol.name())) for symbol in symbols]
        return float(ca.evalf(ca.substitute([expression], symbols, values)[0]))

    def _default(self, name: str) -> float:
        scalar = self.scalar(name)
        if scalar is None or not scalar.is_parameter:
            what = "a variable" if "#" in name else f"the variable '{name}'"
            raise unsupported(f"a size, subscript, range or parameter that depends on {what}")
        if name not in self._defaults:
            self._defaults[name] = None
            try:
                self._defaults[name] = self.at_defaults(scalar.formula)
            except BaseException:
                del self._defaults[name]
                raise
        value = self._defaults[name]
        if value is None:
            raise Fault(f"the parameter '{name}' is defined in terms of itself.", scalar.span)
        return value

    def fix(self, expression: Number) -> float:
        """The value of an expression of parameters, all of which become structural."""
        value = self.at_defaults(expression)
        found: set[str] = set()
        waiting = names_in(expression)
        while waiting:
            name = waiting.pop()
            if name not in self.structural and name not in found:
                scalar = self.scalars[name]
                if not scalar.is_fixed and scalar.binding is None:
                    raise unsupported(f"a structure that depends on the free parameter '{name}'")
                found.add(name)
                waiting += names_in(scalar.formula)
        self.structural |= found
        return value

    def is_settled(self, expression: Number) -> bool:
        """Whether no value that a user can set changes an expression."""
        seen: set[str] = set()
        waiting = names_in(expression)
        while waiting:
            name = waiting.pop()
            if name in self.structural or name in seen:
                continue
            seen.add(name)
            scalar = self.scalar(name)
            if not (scalar and scalar.is_parameter and scalar.is_fixed):
                return False
            used = set(names_in(scalar.formula)) - self.structural
            if not (used or scalar.is_sealed or scalar.variability == "constant"):
                return False
            waiting += used
        return True
