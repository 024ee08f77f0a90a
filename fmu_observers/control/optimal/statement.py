"""An optimal control problem, checked and in the form that the methods share."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing, suggest
from fmu_observers.control.optimal.formulas import Formula
from fmu_observers.models.model import Layout, Model
from fmu_observers.models.system import Symbolic, System

Columns = dict[str, Array]
Inputs = Sequence[str] | Mapping[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Statement:
    """Minimise ∫ `running` dt + `final`, over inputs from `low` to `high`.

    The system's outputs are all that a trajectory reports, the variables of formulas among them.
    """

    model: Model
    layout: Layout
    system: System
    running: Formula
    final: Formula
    path: Sequence[Formula]
    target: Sequence[Formula]
    shortest: float
    longest: float
    low: Array
    high: Array

    @property
    def free_time(self) -> bool:
        return self.shortest < self.longest

    @property
    def symbolic(self) -> Symbolic:
        if self.system.symbolic is None:
            raise InputError(
                f"Extremals and singular arcs need equations, and {self.model.path.name} "
                f"{self.model.why_no_equations}. Load a Modelica file with no events or nonlinear "
                "loops, or use `solve`."
            )
        return self.system.symbolic

    @cached_property
    def states(self) -> list[str]:
        return [variable.name for variable in self.system.states]

    @cached_property
    def inputs(self) -> list[str]:
        return [variable.name for variable in self.system.inputs]

    @cached_property
    def default_inputs(self) -> Array:
        starts = np.nan_to_num([variable.start for variable in self.system.inputs])
        return np.clip(starts, self.low, self.high)

    @cached_property
    def start(self) -> Array:
        return self.system.start(self.default_inputs, 0.0)

    @cached_property
    def state_bounds(self) -> tuple[Array, Array]:
        states = self.system.states
        return np.array([v.min for v in states]), np.array([v.max for v in states])

    @cached_property
    def state_scales(self) -> Array:
        return np.array([state.scale for state in self.system.states])

    def expression(self, formula: Formula) -> ca.SX:
        """The formula over the symbols t, x and u."""
        named = dict(zip(self.layout.reported, ca.vertsplit(self.symbolic.h), strict=True))
        return formula.symbolic(named | {"time": self.symbolic.t})

    def function(self, *results: ca.SX) -> ca.Function:
        """A function of (t, x, u)."""
        symbols = self.symbolic
        dense = [ca.densify(result) for result in results]
        return ca.Function("of_time", [symbols.t, symbols.x, symbols.u], dense)

    def columns(self, times: Array, x: Array, u: Array) -> Columns:
        """`time` and every reported variable, from rows of states and inputs."""
        if self.system.symbolic:
            outputs = np.array(self.function(self.symbolic.h).map(len(times))(times, x.T, u.T))
        else:
            outputs = np.full((len(self.layout.reported), len(times)), np.nan)
            for row, point in enumerate(zip(x, u, times.tolist(), strict=True)):
                with suppress(RunError):  # a guess or a failed trial may be outside the model
                    outputs[:, row] = self.system.output(*point)
        return {"time": times} | dict(zip(self.layout.reported, outputs, strict=True))

    def stacked(self, columns: Mapping[str, Array]) -> tuple[Array, Array, Array]:
        """The arguments of `columns`, from its result."""
        x, u = (
            np.column_stack([columns[n] for n in names]) for names in (self.states, self.inputs)
        )
        return columns["time"], x, u

    def is_direct(self, formula: Formula, guess: Columns) -> bool:
        """Whether it jumps with the inputs; without equations, anywhere near `guess`."""
        if self.system.symbolic:
            return bool(ca.depends_on(self.expression(formula), self.symbolic.u))
        (times, x, u), sizes = self.stacked(guess), self.sizes(guess)

        def beside(values: Array, names: list[str], high: Array) -> Array:
            # Uneven steps, so that no two effects cancel.
            steps = np.array([sizes[name] for name in names]) / np.arange(50, 50 + len(names))
            return np.where(values + steps > high, values - steps, values + steps)

        x = beside(x, self.states, self.state_bounds[1])  # a state at zero may hide an input
        held, moved = (self.columns(times, x, v) for v in (u, beside(u, self.inputs, self.high)))
        change = np.abs(formula.along(moved) - formula.along(held))
        return bool((change > 1e-6 * formula.scale(guess, sizes)).any())

    def sizes(self, columns: Columns) -> dict[str, float]:
        """Each variable's nominal, or else its largest magnitude in `columns`."""
        nominals = {variable.name: variable.nominal for variable in self.system.outputs}
        for name, width in zip(self.inputs, self.high - self.low, strict=True):
            nominals[name] = nominals[name] or (width if math.isfinite(width) else None)
        return {name: abs(nominals.get(name) or _magnitude(v)) for name, v in columns.items()}

    def vector(self, key: str, values: Mapping[str, float]) -> Array:
        """A number for each state, from a mapping by name."""
        if missing := [name for name in self.states if name not in values]:
            raise InputError(f"`{key}` needs a value for every state; it lacks {listing(missing)}.")
        return np.array([checks.number(f"{key}[{name}]", values[name]) for name in self.states])


def free_inputs(
    model: Model, inputs: Inputs | None, values: Mapping[str, object]
) -> dict[str, tuple[float, float]]:
    """The bounds of each input that the solver may move."""
    if inputs is None:
        inputs = [v.name for v in model.inputs if v.name not in values and v.type == "real"]
    bounds = {}
    for name in [inputs] if isinstance(inputs, str) else inputs:
        variable = model.variable(name)
        if variable.role not in ("input", "parameter"):
            choices = suggest(name, (v.name for v in model.inputs))
            raise InputError(f"'{name}' is computed by {model.name}, not an input. {choices}")
        if variable.type != "real":
            raise InputError(f"'{name}' is of type {variable.type}; an optimised input is real.")
        if name in values:
            raise InputError(f"'{name}' is in both `inputs` and `values`. Keep one.")
        low, high = variable.min, variable.max
        if isinstance(inputs, Mapping):
            asked = checks.span(f"inputs[{name}]", inputs[name])
            low, high = max(low, asked[0]), min(high, asked[1])
        if not low < high:
            raise InputError(
                f"The bounds of '{name}' leave it no room within the model's {variable.min:g} to "
                f"{variable.max:g}. Widen them, or give it as a constant in `values`."
            )
        bounds[name] = (low, high)
    if not bounds:
        raise InputError(f"{model.name} has no input left to optimise. Name one in `inputs`.")
    return bounds


def duration_range(duration: float | tuple[float, float]) -> tuple[float, float]:
    if not isinstance(duration, tuple | list):
        return (checks.number("duration", duration, above=0),) * 2
    shortest, longest = checks.span("duration", duration)
    return checks.number("duration", shortest, least=0), checks.number("duration", longest, above=0)


def _magnitude(values: Array) -> float:
    """The largest magnitude; 1 for a variable that stays at zero but for the solver's noise."""
    largest = float(np.abs(values[np.isfinite(values)]).max(initial=0))
    return largest if largest > 1e-9 else 1.0
