"""The variables of a flat model as scalars, and the values of its parameters."""

import functools
import math
import re
from dataclasses import dataclass

import casadi as ca

from fmu_observers.modelica.lower import arrays, statements
from fmu_observers.modelica.lower.arrays import Value
from fmu_observers.modelica.lower.expressions import Evaluator, located, unpack
from fmu_observers.modelica.lower.operators import is_symbolic
from fmu_observers.modelica.refusal import Fault, Node, unsupported

MAX_SCALARS = 50_000
MAX_WORK = 3_000_000


@dataclass(frozen=True)
class Scalar:
    """One element of a declaration; `offset` counts the elements row by row."""

    name: str
    declaration: Node
    offset: int
    symbol: ca.SX

    @property
    def variability(self) -> str:
        return unpack(self.declaration["variability"])[0]

    @property
    def is_parameter(self) -> bool:
        """Whether it keeps its value through a run, as constants also do."""
        return self.variability in ("Parameter", "Constant")

    @property
    def is_fixed(self) -> bool:
        flags = self.declaration["fixed"]
        return flags[self.offset % len(flags)] if flags else self.is_parameter

    @property
    def span(self) -> Node:
        return self.declaration["source_span"]


def names_in(expression: Value) -> list[str]:
    """The names of the symbols in an expression."""
    return [one.name() for one in ca.symvar(expression)] if is_symbolic(expression) else []


class Scope:
    """Resolves names for expressions, and notes which variables are states or structural."""

    def __init__(self, flat: Node) -> None:
        self.flat = flat
        self.time = ca.SX.sym("time")
        self.scalars: dict[str, Scalar] = {}
        self.rates: dict[str, ca.SX] = {}
        self.structural: set[str] = set()
        self._arrays: dict[str, Value] = {}
        self._attributes: dict[tuple[str, str], list[Value] | None] = {}
        self._defaults: dict[str, float] = {}
        self._pending: list[str] = []
        self._work = 0
        for name, declaration in flat["variables"].items():
            with located(declaration["source_span"]):
                self._declare(name, declaration)

    def _declare(self, name: str, declaration: Node) -> None:
        sizes = declaration["dims"]
        first = len(self.scalars)
        if first + math.prod(sizes) > MAX_SCALARS:
            raise unsupported(f"a model of more than {MAX_SCALARS:,} variables")
        if self.type_name(declaration) == "String":
            return

        def declare(position: tuple[int, ...]) -> ca.SX:
            full = f"{name}[{','.join(map(str, position))}]" if position else name
            symbol = ca.SX.sym(full)
            self.scalars[full] = Scalar(full, declaration, len(self.scalars) - first, symbol)
            return symbol

        self._arrays[name] = arrays.build(sizes, declare)

    def type_name(self, declaration: Node) -> str:
        """`Real`, `Integer`, `Boolean`, `String` or `enumeration`, whatever the type is called."""
        canonical = self.flat["effective_types"][str(declaration["type_id"])]["canonical_type"]
        kinds = {number: name.title() for name, number in self.flat["predefined_types"].items()}
        return kinds.get(canonical, "enumeration")

    def lookup(self, name: str) -> Value:
        """A variable; or for an array of components, the names of its elements."""
        declaration = self.flat["variables"].get(name)
        if declaration and name not in self._arrays:
            return Evaluator(self).value(declaration["binding"] or declaration["start"])
        if declaration and "Constant" in declaration["variability"]:
            return arrays.each(self.fix, self._arrays[name])
        if declaration:
            return self._arrays[name]
        if name in self.scalars:
            return self.scalars[name].symbol
        if name == "time":
            return self.time
        if name in self.flat["enum_literal_ordinals"]:
            return float(self.flat["enum_literal_ordinals"][name])
        if name in self._component_sizes:
            sizes = self._component_sizes[name]
            return arrays.build(sizes, lambda at: f"{name}[{','.join(map(str, at))}]")
        raise unsupported(f"this use of '{name}'")

    @functools.cached_property
    def _component_sizes(self) -> dict[str, list[int]]:
        sizes: dict[str, list[int]] = {}
        for name in self.flat["variables"]:
            for found in re.finditer(r"\[([\d,]+)\]\.", name):
                base, position = name[: found.start()], list(map(int, found[1].split(",")))
                sizes[base] = max(sizes.get(base, position), position)
        return sizes

    def derivative(self, scalar: Value) -> Value:
        if not is_symbolic(scalar):
            return 0.0
        if scalar is self.time:
            return 1.0
        if not scalar.is_symbolic() or scalar.name() not in self.scalars:
            raise unsupported("der() of anything but a variable")
        name = scalar.name()
        if self.scalars[name].is_parameter:
            return 0.0
        return self.rates.setdefault(name, ca.SX.sym(f"der({name})"))

    def call(self, name: str, arguments: list[Value], guard: Value) -> list[Value]:
        if name == "Integer":
            return arguments
        if name not in self.flat["functions"]:
            raise unsupported(f"the function '{name}'")
        return statements.call(self, self.flat["functions"][name], arguments, guard)

    def varies(self, scalar: Value) -> bool:
        """Whether an expression depends on more than parameters."""
        used = [self.scalars.get(name) for name in names_in(scalar)]
        return not all(one and one.is_parameter for one in used)

    def count_work(self) -> None:
        self._work += 1
        if self._work > MAX_WORK:
            raise unsupported(f"a model of more than {MAX_WORK:,} operations")

    def attribute(self, scalar: Scalar, key: str) -> Value:
        """The scalar's `binding`, `start`, `min`, `max` or `nominal`; None if it has none."""
        declaration = scalar.declaration
        entry = declaration["name"], key
        if entry not in self._attributes:
            with located(scalar.span):
                self._attributes[entry] = self._elements(declaration, key)
        elements = self._attributes[entry]
        return None if elements is None else elements[scalar.offset % len(elements)]

    def _elements(self, declaration: Node, key: str) -> list[Value] | None:
        if not declaration[key]:
            return None
        value = Evaluator(self).value(declaration[key])
        sizes, given = declaration["dims"], arrays.shape(value)
        if given != (sizes if key == "binding" else sizes[len(sizes) - len(given) :]):
            what = "value" if key == "binding" else key
            raise Fault(f"'{declaration['name']}' has size {sizes}, but its {what} has {given}.")
        elements = arrays.leaves(value)
        if any(isinstance(element, str) for element in elements):
            raise Fault(f"'{declaration['name']}' needs a number here.")
        return elements

    def formula(self, scalar: Scalar) -> Value:
        """What gives a parameter its value: its binding, else its start."""
        binding = self.attribute(scalar, "binding")
        return self.start(scalar) if binding is None else binding

    def start(self, scalar: Scalar) -> Value:
        start = self.attribute(scalar, "start")
        return 0.0 if start is None else start

    def at_defaults(self, expression: Value) -> float:
        """The value of an expression of parameters, with each at its default."""
        if not is_symbolic(expression):
            return float(expression)
        symbols = ca.symvar(expression)
        values = [ca.SX(self._default(symbol.name())) for symbol in symbols]
        return float(ca.evalf(ca.substitute([expression], symbols, values)[0]))

    def _default(self, name: str) -> float:
        if name not in self._defaults:
            scalar = self.scalars.get(name)
            if scalar is None or not scalar.is_parameter:
                raise unsupported(
                    f"a size, subscript, range or parameter that depends on the variable '{name}'"
                )
            if name in self._pending:
                raise Fault(f"the parameter '{name}' is defined in terms of itself.", scalar.span)
            self._pending.append(name)
            try:
                self._defaults[name] = self.at_defaults(self.formula(scalar))
            finally:
                self._pending.pop()
        return self._defaults[name]

    def fix(self, scalar: Value) -> float:
        """The value of an expression of parameters, all of which become constants."""
        value = self.at_defaults(scalar)
        for name in names_in(scalar):
            if name not in self.structural:
                if not self.scalars[name].is_fixed:
                    raise unsupported(f"a structure that depends on the free parameter '{name}'")
                self.structural.add(name)
                self.fix(self.formula(self.scalars[name]))
        return value
