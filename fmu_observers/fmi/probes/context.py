"""What the probes of both interfaces share: an instance, test points and things to watch."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.variables import Variable
from fmu_observers.fmi.files.description import ModelDescription
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Instance
from fmu_observers.fmi.probes.budget import CallBudget
from fmu_observers.fmi.variables import VariableGroup
from fmu_observers.models.model import Layout, Model, Value

MAX_WATCHED = 20_000
_REALS = ("Real", "Float32", "Float64")


@dataclass(frozen=True)
class ProbeContext:
    """An instance to experiment on, with the constant `values` in place."""

    model: Model
    instance: Instance
    values: Mapping[str, Value]
    budget: CallBudget

    @property
    def description(self) -> ModelDescription:
        return self.instance.description

    @property
    def may_restore(self) -> bool:
        """Where OpenModelica declares FMU states they can hang, which no probe would survive."""
        return self.instance.interface.saves_state and "OpenModelica" not in self.description.tool

    def index_map(self, parameter: str | None = None, tolerance: float = 1e-7) -> IndexMap:
        """Every continuous input, then `parameter`, as inputs; all that is computed as outputs."""
        slots = self.description.slots
        inputs = [
            v.name
            for v in self.model.inputs
            if slots[v.name].variability == "continuous" and v.type == "real"
        ]
        kinds = ("continuous", "tunable", "fixed") if parameter else ("continuous",)
        watched = [slot for slot in self.description.computed(*kinds) if slot.type in _REALS]
        states = {slots[state.name] for state in self.model.states}
        watched = [slot for slot in watched if slot not in states]
        watched.sort(key=lambda slot: slot.causality != "output")
        layout = Layout(
            inputs=[*inputs, parameter] if parameter else inputs,
            reported=[slot.name for slot in watched[:MAX_WATCHED]],
            values=self.values,
            time_unit=self.model.time_unit,
            tolerance=tolerance,
        )
        return IndexMap(self.model, self.description, layout, self.model.states)

    def change_parameter(
        self, name: str, u: Array, run: Callable[[Array], Array]
    ) -> tuple[Array, Array] | None:
        """`u` with a new value of its last entry `name` that the FMU takes, and `run` of that."""
        parameter, slot, value = self.model.variables[name], self.description.slots[name], u[-1]
        step = 0.07 * (abs(value) or parameter.scale) if parameter.type == "real" else 1.0
        choices = [1 - value] if parameter.type == "boolean" else [value + step, value - step]
        others = [v for v in slot.items.values() or choices if v != value]
        for other in [v for v in others if parameter.min <= v <= parameter.max][:2]:
            moved = np.append(u[:-1], other)
            with suppress(RunError):
                result = run(moved)
                if math.isclose(
                    VariableGroup(self.instance, [slot]).read()[0], other, rel_tol=1e-6
                ):
                    return moved, result
        return None


def nearby(values: Array, variables: Sequence[Variable], seed: int, share: float = 0.05) -> Array:
    """A point about `share` of each scale away, inside the bounds, and upwards from zero."""
    random = np.random.default_rng(seed)
    moved = np.array(values, dtype=float)
    for index, variable in enumerate(variables):
        value = moved[index]
        step = min(variable.scale, variable.max - variable.min) * share * random.uniform(0.5, 1)
        down = value + step > variable.max or (value > step and random.random() < 0.5)
        moved[index] = value - step if down and value - step >= variable.min else value + step
    return np.minimum(moved, [variable.max for variable in variables])


def compare_change(found: Array, changed: Array, unchanged: Array, noise: float) -> bool:
    """Whether `found` shows the whole difference between `changed` and `unchanged`."""
    allowed = 1e-3 * np.abs(changed - unchanged) + noise * (np.abs(changed) + np.abs(unchanged))
    return not (np.abs(found - changed) > allowed + 1e-14).any()
