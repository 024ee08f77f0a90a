"""A layout checked against a model, and turned into indices.

The state z holds the model's states x, then the unknowns with their derivatives. The FMU is
given w: the inputs u, then the unknowns that are variables of the FMU.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.common.units import difference_unit, seconds_in
from fmu_observers.common.variables import Variable
from fmu_observers.fmi.capabilities import WriteMode
from fmu_observers.fmi.files.description import ModelDescription, ValueReference
from fmu_observers.fmi.instance import Failure
from fmu_observers.fmi.variables import check_whole
from fmu_observers.models.differences import Colouring, central_differences
from fmu_observers.models.model import Layout, Model, Value
from fmu_observers.runtime.constants import COUNTS, RELATIVE_STEP, SINGLE_PRECISION_STEP
from fmu_observers.runtime.sparsity import MAX_STATES, Indices

MAX_ORDER = 5
T = TypeVar("T")
_BIAS = re.compile(r"bias\((.+)\)")


class IndexMap:
    """Where each variable of a layout is, with the scales and bounds of z.

    Attributes:
        counts: `System.counts`, which every part of the engine adds to.
        time_factor: model time per unit of the system's time.
        n: the number of the model's own states.
        driven: the places in z of the unknowns that are written to the FMU.
        in_fmu: the places in z that the FMU knows: its states, then `driven`.
        moving: the places in z that are not constant.
        written: the variables of w.
        writes: how each is written during a run; "direct" until the probes say otherwise.
        settings: the constant values. `starts` holds those that are start values of states.
        links: the places in z whose derivative is the next entry.
        biases: pairs of an output and the place in z that is added to it.
    """

    def __init__(
        self,
        model: Model,
        description: ModelDescription,
        layout: Layout,
        states: Sequence[Variable],
    ) -> None:
        self.counts = dict.fromkeys(COUNTS, 0)
        if not 1e-14 <= layout.tolerance < 1:
            raise InputError(f"The tolerance is {layout.tolerance}; it must be from 1e-14 to 1.")
        self.model, self._slots, self.layout = model, description.slots, layout
        self.time_factor = seconds_in(layout.time_unit) / seconds_in(model.time_unit)
        self.n = len(states)
        self.state_slots = [self._slots[state.name] for state in states]
        self.inputs = tuple(self._input(name) for name in layout.inputs)
        outputs = map(self._numeric, (*layout.measured, *layout.reported))
        self.outputs = tuple(map(self._with_nominal, outputs))
        self.output_slots = [self._slots[output.name] for output in self.outputs]
        self.written = [self._slots[name] for name in layout.inputs]
        self.settings: dict[ValueReference, float | str] = {}
        self.starts: dict[ValueReference, float] = {}
        self._read_values(layout.values)
        self._add_unknowns([self._with_nominal(state) for state in states])
        self._check_written_once()
        self.writes: list[WriteMode] = ["direct"] * len(self.written)
        self.inputs = tuple(
            replace(variable, start=float(self.settings.get(slot, variable.start)))
            for variable, slot in zip(self.inputs, self.written, strict=False)
        )
        self.settings = {s: v for s, v in self.settings.items() if s not in self.written}
        self._apply_bounds()
        used = (*self.state_slots, *self.output_slots, *self.written)
        self.single_precision = any(slot.type == "Float32" for slot in used)
        self.tolerance = max(layout.tolerance, 1e-6 if self.single_precision else 0.0)

    def _leader(self, name: str) -> Variable:
        """The alias of `name` that carries the role."""
        return self.model.variables[self.model.canonical(name)]

    def _numeric(self, name: str) -> Variable:
        variable = self.model.variable(name)
        if variable.type == "string":
            raise InputError(f"'{name}' is a string, so it can only be set to a constant.")
        return variable

    def _with_nominal(self, variable: Variable) -> Variable:
        nominals, name = self.layout.nominals, variable.name
        if nominals and name not in nominals and name in self._slots:
            name = self.model.canonical(name)
        return replace(variable, nominal=nominals[name]) if name in nominals else variable

    def _input(self, name: str) -> Variable:
        if self._leader(name).role not in ("input", "parameter"):
            inputs = (variable.name for variable in self.model.inputs)
            raise InputError(
                f"'{name}' is computed by the model {self.model.name}, so it cannot be an "
                f"input. {suggest(name, inputs)}"
            )
        return replace(self._leader(name), name=self._numeric(name).name)

    def _read_values(self, values: Mapping[str, Value]) -> None:
        for name, value in values.items():
            variable, slot = self._leader(name), self._slots[name]
            setting = _setting(variable, slot, value)
            if variable.role == "state":
                self.starts[slot] = float(setting)
            elif slot.causality == "structuralParameter":
                raise InputError(
                    f"'{name}' is a structural parameter, which cannot be changed here. "
                    "Export the model with the value that you want."
                )
            elif variable.role != "computed" or (slot.has_start and slot.variability != "constant"):
                self.settings[slot] = setting
            else:
                raise InputError(
                    f"'{name}' is computed by the model {self.model.name}, so it cannot be "
                    "set. Set the parameters or inputs that it follows from."
                )

    def _add_unknowns(self, states: list[Variable]) -> None:
        driven, biases = [], []
        links: list[int] = []
        for name, order in self.layout.unknowns.items():
            if order not in range(MAX_ORDER + 1):
                raise InputError(f"The order of '{name}' is {order}; give 0 to {MAX_ORDER}.")
            match = None if name in self._slots else _BIAS.fullmatch(name)
            if match:
                rows = self._measured_rows(match[1])
                biases += [(row, len(states)) for row in rows]
                sensor = self.model.variable(self.layout.measured[rows[0]])
                about = f"Bias of the measurement of {match[1]}"
                nominal = 0.01 * sensor.scale
                unknown = Variable(name, "state", 0.0, difference_unit(sensor.unit), about, nominal)
            else:
                unknown = self._unknown(name)
                driven.append(len(states))
                self.written.append(self._slots[name])
            unknown = self._with_nominal(unknown)
            links += range(len(states), len(states) + int(order))
            states += [unknown, *(self._derivative(unknown, k + 1) for k in range(int(order)))]
        if len(states) > MAX_STATES:
            raise InputError(
                f"There are {len(states):,} states and unknowns; the limit is {MAX_STATES:,}. "
                "Export a coarser model, or the part that the measurements concern."
            )
        self.states = tuple(states)
        self.driven = np.array(driven, dtype=int)
        self.links, self.biases = np.array(links, dtype=int), biases
        self.in_fmu = [*range(self.n), *driven]
        self.moving = np.array([*range(self.n), *links], dtype=int)

    @cached_property
    def chain(self) -> Array:
        """The dense matrix N of z' = Nz for the unknowns, in model time."""
        chain = np.zeros((len(self.states),) * 2)
        chain[self.links, self.links + 1] = 1 / self.time_factor
        return chain

    def chain_rates(self, z: Array) -> Array:
        """Nz."""
        rates = np.zeros(len(z))
        rates[self.links] = z[self.links + 1] / self.time_factor
        return rates

    def _measured_rows(self, name: str) -> list[int]:
        measured = self.layout.measured
        sensors = self.layout.sensors or measured
        rows = [row for row, other in enumerate(sensors) if other == name] or [
            row for row, other in enumerate(measured) if self._slots[other] == self._slots.get(name)
        ]
        if not rows:
            raise InputError(f"bias({name}) needs '{name}' measured. {suggest(name, sensors)}")
        return rows

    def _unknown(self, name: str) -> Variable:
        variable, slot = self._leader(name), self._slots[name]
        if variable.role == "state":
            raise InputError(f"'{name}' is a state, and no unknown. Put it under `states`.")
        if variable.role == "computed":
            raise InputError(
                f"'{name}' is computed inside the FMU {self.model.name}, whose equations cannot "
                "be changed. Export the model with it as an input or a parameter."
            )
        if variable.type != "real":
            raise InputError(f"'{name}' is of type {variable.type}; an unknown must be real.")
        start = float(self.settings.get(slot, variable.start))
        return replace(variable, name=name, role="state", start=0.0 if math.isnan(start) else start)

    def _derivative(self, unknown: Variable, order: int) -> Variable:
        """A derivative, scaled as if the unknown changed by its own size in an hour."""
        unit, power = self.layout.time_unit, "" if order == 1 else f"^{order}"
        return Variable(
            f"der({unknown.name})" if order == 1 else f"der({unknown.name},{order})",
            "state",
            0.0,
            f"({difference_unit(unknown.unit)})/{unit}{power}" if unknown.unit else "",
            f"Derivative {order} of {unknown.name}",
            unknown.scale * (seconds_in(unit) / 3600) ** order,
        )

    def _check_written_once(self) -> None:
        seen = set()
        for slot in self.written:
            if slot in seen:
                raise InputError(
                    f"'{slot.name}' is given twice among the inputs and unknowns, perhaps under "
                    "an alias. Keep one."
                )
            seen.add(slot)

    def _apply_bounds(self) -> None:
        states = list(self.states)
        places: dict[object, int] = {self._slots.get(s.name): i for i, s in enumerate(states)}
        names = {state.name: i for i, state in enumerate(states)}
        for name, (low, high) in self.layout.bounds.items():
            place = names.get(name, places.get(self._slots.get(name, name)))
            if place is None and self._leader(name).role == "state":
                continue  # a state that re-simulation leaves to the FMU
            if place is None:
                raise InputError(f"'{name}' is not a state or an unknown. {suggest(name, names)}")
            if not low < high:
                raise InputError(f"The min of '{name}' ({low:g}) must be below its max ({high:g}).")
            states[place] = replace(states[place], min=low, max=high)
        self._set_states(states)

    def adopt_starts(self, x: Array) -> None:
        """Take the start values, and so the scales, that initialisation gave the model's states."""
        started = zip(self.states[: self.n], x.tolist(), strict=False)
        self._set_states([*(replace(s, start=v) for s, v in started), *self.states[self.n :]])

    def _set_states(self, states: Sequence[Variable]) -> None:
        self.states = tuple(states)
        self.low = np.array([state.min for state in states], dtype=float)
        self.high = np.array([state.max for state in states], dtype=float)
        self.scale = np.array([state.scale for state in states], dtype=float)

    def selection(self) -> tuple[Indices, list[int]]:
        """The place in z of each output, or -1; and the rows of those that have none."""
        places = dict(zip(self.state_slots, range(self.n), strict=True))
        places.update(zip(self.written[len(self.inputs) :], self.driven.tolist(), strict=True))
        selected = np.array([places.get(slot, -1) for slot in self.output_slots], dtype=int)
        return selected, np.flatnonzero(selected < 0).tolist()

    def computed_slots(self) -> list[ValueReference]:
        """The outputs that are no entries of z."""
        return [self.output_slots[row] for row in self.selection()[1]]

    def scale_over(self, dt: float) -> Array:
        """The scales, with each derivative's such that it moves its unknown by its own in `dt`."""
        scale = self.scale.copy()
        for link in self.links:
            scale[link + 1] = scale[link] * self.time_factor / dt
        return scale

    def start_inputs(self) -> Array:
        return np.nan_to_num(np.array([variable.start for variable in self.inputs], dtype=float))

    def with_unknowns(self, x: Array) -> Array:
        """z from the model's states, with the unknowns at their start."""
        return np.concatenate((x, [state.start for state in self.states[self.n :]]))

    def w(self, z: Array, u: Array) -> Array:
        return np.concatenate((u, z[self.driven]))

    def start_w(self, u: Array) -> Array:
        return self.w(self.with_unknowns(np.zeros(self.n)), u)

    def start_z(self, x: Array) -> Array:
        """z from the states that initialisation gave, but for the start values that are set."""
        given = zip(self.state_slots, x, strict=True)
        return self.with_unknowns(np.array([self.starts.get(slot, v) for slot, v in given]))

    def inside_bounds(self, function: Callable[..., T], z: Array, *arguments: Any) -> T:
        """function(z), or its value at the nearest point in the bounds if the model refuses z."""
        try:
            return function(z, *arguments)
        except Failure:
            inside = np.clip(z, self.low, self.high)
            if np.array_equal(inside, z, equal_nan=True):
                raise
            return function(inside, *arguments)

    def steps(self, z: Array) -> Array:
        """Perturbations for a function that is exact to rounding."""
        if self.single_precision:
            return SINGLE_PRECISION_STEP * np.maximum(np.abs(z), self.scale)
        return RELATIVE_STEP * np.maximum(np.abs(z), 0.01 * self.scale)

    def differences(
        self,
        function: Callable[[Array], Array],
        z: Array,
        steps: Array | None = None,
        colouring: Colouring | None = None,
    ) -> Array:
        """∂function/∂z, from points inside the bounds that the model accepts."""
        steps = self.steps(z) if steps is None else steps
        return central_differences(function, z, steps, (self.low, self.high), colouring, (Failure,))


def _setting(variable: Variable, slot: ValueReference, value: Value) -> float | str:
    name = variable.name
    if variable.type == "string":
        if slot.size > 1 or not isinstance(value, str):
            raise InputError(f"'{name}' takes one string; arrays of strings cannot be set.")
        return value
    if isinstance(value, str):
        words = {"true": 1, "false": 0} if variable.type == "boolean" else slot.items
        try:
            value = float(words.get(value, words.get(value.lower(), value)))
        except ValueError:
            advice = suggest(str(value), words) if words else "Give a number."
            raise InputError(f"'{name}' cannot be '{value}'. {advice}") from None
    if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
        raise InputError(f"'{name}' cannot be {value!r}. Give a finite number.")
    if variable.type != "real":
        check_whole(slot, float(value))
    # Some exporters leave the start of an unused input outside its bounds.
    if not (variable.min <= float(value) <= variable.max or value == variable.start):
        raise InputError(
            f"'{name}' cannot be {float(value):g}: the model allows {variable.min:g} to "
            f"{variable.max:g}."
        )
    return float(value)
