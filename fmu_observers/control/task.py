"""What a controller is asked to do, checked against the observer's model."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, located, suggest
from fmu_observers.common.variables import Variable
from fmu_observers.control.blocks import Actuator, Constraint, Setpoint, Signal, value_at
from fmu_observers.control.optimal.formulas import Formula, read_cost
from fmu_observers.observers.problem import Problem

# Default scales, as fractions of a variable's own.
ERROR_SCALE = 0.01
INPUT_SCALE = 0.1


def setpoint_name(name: str) -> str:
    return f"setpoint({name})"


def residual_name(name: str) -> str:
    """A measurement's last sample minus its estimate."""
    return f"residual({name})"


def std_name(name: str) -> str:
    return f"std({name})"


@dataclass(frozen=True, eq=False)
class Task:
    """Set points, actuators and constraints with every default filled in.

    Attributes:
        problem: the observer's model, system and priors.
        inputs: the value at time 0 of each input that the observer knows.
        first_setpoints: each set point at time 0.
        signals: the scenario's signals for the inputs that the observer knows.
        running_cost, final_cost: the economic costs, if there are any.
        batch_end: the time at which the batch ends, if the plant runs in one.
    """

    problem: Problem
    inputs: Mapping[str, float]
    setpoints: Mapping[str, Setpoint]
    first_setpoints: Mapping[str, float]
    actuators: Mapping[str, Actuator]
    constraints: Mapping[str, Constraint]
    signals: Mapping[str, Signal] = field(default_factory=dict)
    running_cost: Formula | None = None
    final_cost: Formula | None = None
    batch_end: float | None = None

    @property
    def economic(self) -> bool:
        return bool(self.running_cost or self.final_cost)

    @property
    def cost_variables(self) -> list[str]:
        return variables_of([self.running_cost, self.final_cost])

    def check_regulated(self, kind: str, has_other_aim: bool = False) -> None:
        """Refuse a task that leaves a built-in controller nothing to do."""
        if not ((self.setpoints or has_other_aim) and self.actuators):
            raise InputError(
                f"{kind} needs a set point and an input to move. Give `setpoints`, and `inputs` "
                "(in Python, `actuators`). MPC also takes a `running_cost` or a `final_cost`."
            )
        for name in self.actuators:
            if (found := self.problem.model.variable(name).type) != "real":
                raise InputError(f"{kind} moves real inputs, but {name} is {found}. Leave it out.")


def attribute(blocks: Mapping[str, object], name: str) -> Array:
    """One setting of each block, as a vector."""
    return np.array([getattr(block, name) for block in blocks.values()], dtype=float)


def pick(values: Mapping[str, float], names: Iterable[str]) -> Array:
    return np.array([values[name] for name in names], dtype=float)


def variables_of(formulas: Iterable[Formula | None]) -> list[str]:
    names = (name for formula in formulas if formula for name in formula.names)
    return [name for name in dict.fromkeys(names) if name != "time"]


def make_task(
    problem: Problem,
    inputs: Mapping[str, float],
    setpoints: Mapping[str, Signal | Setpoint],
    actuators: Mapping[str, Actuator],
    constraints: Mapping[str, Constraint],
    scenario: Mapping[str, Signal],
    running_cost: str | None = None,
    final_cost: str | None = None,
    batch_end: float | None = None,
) -> Task:
    """`inputs` are the values at time 0 that differ from the model's own."""
    known = {variable.name: variable for variable in problem.system.inputs}
    starts = {n: inputs.get(n, 0.0 if math.isnan(v.start) else v.start) for n, v in known.items()}
    moved, wanted, first, bounded = {}, {}, {}, {}
    for name, actuator in actuators.items():
        with located(f"input {name}"):
            if name not in known:
                raise InputError(
                    "The observer does not take it as an input, so it cannot be moved. It must be "
                    f"neither constant nor unknown there. {suggest(name, known)}"
                )
            moved[name] = _completed(actuator, known[name], starts[name])
            starts[name] = moved[name].start or 0.0
    for name, given in setpoints.items():
        with located(f"set point {name}"):
            setpoint = given if isinstance(given, Setpoint) else Setpoint(given)
            own = ERROR_SCALE * _estimated(problem, name).scale
            wanted[name] = replace(setpoint, scale=setpoint.scale or own)
            if (value := value_at(setpoint.value, 0.0)) is None:
                raise InputError("It has no value at time 0. Give it a `value` to start from.")
            first[name] = checks.number("value", value)
    for name, constraint in constraints.items():
        with located(f"constraint {name}"):
            own = ERROR_SCALE * _estimated(problem, name).scale
            usual = wanted[name].scale if name in wanted else own
            bounded[name] = replace(constraint, scale=constraint.scale or usual)
    return Task(
        problem,
        starts,
        wanted,
        first,
        moved,
        bounded,
        {name: signal for name, signal in scenario.items() if name in known},
        None if running_cost is None else read_cost("running_cost", running_cost, problem.model),
        None if final_cost is None else read_cost("final_cost", final_cost, problem.model),
        None if batch_end is None else checks.number("batch_end", batch_end, above=0),
    )


def _estimated(problem: Problem, name: str) -> Variable:
    reported = {variable.name: variable for variable in problem.reported}
    if name in reported:
        return reported[name]
    if name in problem.model.variables:
        raise InputError("The observer does not report it. Add it to the observer's `outputs`.")
    raise InputError(f"The model has no such variable. {suggest(name, reported)}")


def _completed(actuator: Actuator, variable: Variable, start: float) -> Actuator:
    low, high = max(actuator.min, variable.min), min(actuator.max, variable.max)
    if low >= high:
        raise InputError(
            f"Its limits leave no room within the model's own, {variable.min:g} to "
            f"{variable.max:g}. Check `min` and `max`, and their unit."
        )
    size = high - low if math.isfinite(high - low) else variable.scale
    return replace(
        actuator,
        min=low,
        max=high,
        start=min(max(start, low), high) if actuator.start is None else actuator.start,
        scale=actuator.scale or INPUT_SCALE * size,
    )
