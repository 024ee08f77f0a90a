"""Formulas of a model's variables as users write them, such as `x[1]^2 + 0.1*u^2`."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, located, suggest
from fmu_observers.models.model import Model

MAX_CHARACTERS = 10_000
_PART = r"(?:[^\W\d]\w*|'[^']*')(?:\[[\d, ]+\])?"
_NAME = rf"{_PART}(?:\.{_PART})*"
_TOKEN = re.compile(
    rf"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|der\({_NAME}\)|{_NAME}(?P<call>\s*\()?"
)
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
}
_PLAIN = "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh"
_FUNCTIONS = {name: (getattr(ca, name), 1) for name in _PLAIN.split()} | {
    "abs": (ca.fabs, 1),
    "min": (ca.fmin, 2),
    "max": (ca.fmax, 2),
    "atan2": (ca.atan2, 2),
}


@dataclass(frozen=True, eq=False)
class Formula:
    """A function of the variables `names`, of which one may be `time`.

    As a constraint it is met where it is at most zero, or zero if it is an `equality`.
    """

    text: str
    names: tuple[str, ...]
    function: ca.Function
    equality: bool = False

    def symbolic(self, variables: Mapping[str, ca.SX]) -> ca.SX:
        return self.function(ca.vertcat(ca.SX(0, 1), *(variables[n] for n in self.names)))

    def along(self, columns: Mapping[str, Array]) -> Array:
        """Its value in each row."""
        rows = len(columns["time"])
        points = np.array([columns[name] for name in self.names]).reshape(-1, rows)
        return np.array(self.function.map(rows)(points)).ravel()

    def excess(self, columns: Mapping[str, Array]) -> Array:
        """By how much each row breaks the constraint."""
        values = np.nan_to_num(self.along(columns), nan=math.inf, posinf=math.inf)
        return np.abs(values) if self.equality else np.maximum(values, 0)

    def scale(self, columns: Mapping[str, Array], sizes: Mapping[str, float]) -> float:
        """How much it typically changes along the rows when a variable changes by its size."""
        values, changes = self.along(columns), [0.0]
        for name in self.names:
            with np.errstate(invalid="ignore"):
                moved = self.along({**columns, name: columns[name] + 0.1 * sizes[name]}) - values
            if np.isfinite(moved).any():
                changes.append(10 * float(np.median(np.abs(moved[np.isfinite(moved)]))))
        return max(changes) or 1.0


def read_quantity(key: str, text: str, model: Model, no_comparison: str) -> Formula:
    """The formula under `key`, or the error `no_comparison` if it compares."""
    with located(place_of(key, text)):
        reader = FormulaReader(text, model)
        if isinstance(reader.tree, ast.Compare):
            raise InputError(no_comparison)
        return reader.formula(reader.value(reader.tree))


def place_of(key: str, text: object) -> str:
    if not isinstance(text, str):
        raise InputError(f"`{key}` takes text over the model's variables, not {text!r}.")
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"`{key}` is over {MAX_CHARACTERS:,} characters. Put it in the model.")
    return f'`{key}` "{text}"'


class FormulaReader:
    """Python's parser reads the text once names are replaced; nothing is ever executed."""

    def __init__(self, text: str, model: Model) -> None:
        self.text, self.model = text, model
        self.symbols: dict[str, ca.SX] = {}
        self.leaves: dict[str, ca.SX] = {}
        source = _TOKEN.sub(self._replace, " ".join(text.split())).replace("^", "**")
        try:
            self.tree = ast.parse(source.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                "This cannot be read. Check the brackets; write products with * and equality as ==."
            ) from None

    def _replace(self, token: re.Match[str]) -> str:
        if token["call"]:
            name = token[0][:-1].strip()
            if name not in _FUNCTIONS:
                raise InputError(f"There is no function '{name}'. {suggest(name, _FUNCTIONS)}")
            return token[0]
        key = f"_{len(self.leaves)}_"
        self.leaves[key] = ca.SX(float(token[0])) if token["number"] else self._variable(token[0])
        return f" {key} "

    def _variable(self, name: str) -> ca.SX:
        name = name if "'" in name else name.replace(" ", "")
        if name not in self.model.variables:
            if name == "pi":
                return ca.SX(math.pi)
            if name in ("and", "or", "not"):
                raise InputError(f"'{name}' is not allowed. Give constraints as a list of texts.")
        if name != "time":
            self.model.variable(name)
        return self.symbols.setdefault(name, ca.SX.sym(name))

    def value(self, node: ast.expr) -> ca.SX:
        try:
            return self._value(node)
        except RecursionError:
            raise InputError("It has too many terms. Compute it in the model.") from None

    def _value(self, node: ast.expr) -> ca.SX:
        match node:
            case ast.Name(key) if key in self.leaves:
                return self.leaves[key]
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](self._value(left), self._value(right))
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](self._value(operand))
            case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
                function, count = _FUNCTIONS[name]
                if len(arguments) != count:
                    raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}.")
                return function(*map(self._value, arguments))
        raise InputError("Use variables, numbers, + - * / ^, brackets and functions such as exp.")

    def formula(self, value: ca.SX, equality: bool = False) -> Formula:
        symbols = ca.vertcat(ca.SX(0, 1), *self.symbols.values())
        function = ca.Function("formula", [symbols], [ca.densify(value)])
        return Formula(self.text, tuple(self.symbols), function, equality)
