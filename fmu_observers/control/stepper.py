"""The controllers of a loop as one block, from an observer's rows to the plant's inputs.

A simulated loop and a running plant step it alike. At each instant:

    row = observer.step(t, inputs, samples).to_dict()
    stepper.observe(t, row, samples)
    inputs = stepper.move(t, inputs)   # if a move is due
    observer.step(t, inputs)           # if they changed: they hold from this same instant
"""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, suggest
from fmu_observers.control.blocks import Actuator, value_at
from fmu_observers.control.controllers.base import Controller, Values
from fmu_observers.control.task import Task, pick, residual_name, setpoint_name, std_name
from fmu_observers.observers.stored import stored_as


@stored_as("Control")
class ControlState(NamedTuple):
    """All that a stepper remembers.

    Attributes:
        controllers: the `state` of each.
        cascaded: for each set point, whether a controller has taken it over from its signal.
        residuals: for each sensor; NaN before its first sample.
        recent: rows of the time and each sensor's estimate, as far back as the longest delay.
    """

    controllers: tuple[Any, ...]
    setpoints: Array
    cascaded: Array
    residuals: Array
    extras: Array
    recent: tuple[Array, ...]


class ControlStepper:
    """Starts the controllers, gives them what they see, and keeps their moves within limits.

    Attributes:
        seen: what the controllers are given: estimates, inputs, set points and residuals.
        extras: the controllers' own result columns.
    """

    def __init__(
        self, task: Task, controllers: Sequence[Controller], periods: Sequence[float]
    ) -> None:
        self.task, self.controllers, self.periods = task, controllers, periods
        self.seen = {setpoint_name(name): value for name, value in task.first_setpoints.items()}
        self.extras = {name: 0.0 for block in controllers for name in block.extras}
        self._signals = {setpoint_name(n): point.value for n, point in task.setpoints.items()}
        self._cascaded: set[str] = set()
        self._recent: list[Array] = []
        self._reported = [variable.name for variable in task.problem.reported]
        free = [v for v in task.problem.system.inputs if v.name not in task.signals]
        self._actuators = {
            v.name: task.actuators.get(v.name) or Actuator(min=v.min, max=v.max) for v in free
        }
        for controller, period in zip(controllers, periods, strict=True):
            controller.start(task, period)

    @property
    def setpoints(self) -> dict[str, float]:
        """The present set points, under the names of their columns."""
        return {name: self.seen[name] for name in self._signals}

    @property
    def failure(self) -> str:
        """Why a controller's last move was not its own, but a safe one; empty if all is well."""
        return " ".join(filter(None, (block.failure for block in self.controllers)))

    @property
    def state(self) -> ControlState:
        """A value for a checkpoint. Once it is set again, `observe` has to come before `move`."""
        residuals = map(residual_name, self.task.problem.sensors)
        return ControlState(
            tuple(block.state for block in self.controllers),
            pick(self.seen, self._signals),
            np.array([name in self._cascaded for name in self._signals], dtype=bool),
            np.array([self.seen.get(name, math.nan) for name in residuals]),
            pick(self.extras, self.extras),
            tuple(self._recent),
        )

    @state.setter
    def state(self, state: ControlState) -> None:
        for block, own in zip(self.controllers, state.controllers, strict=True):
            block.state = own
        names = map(residual_name, self.task.problem.sensors)
        residuals = zip(names, state.residuals.tolist(), strict=True)
        self.seen = {name: value for name, value in residuals if not math.isnan(value)}
        self.seen |= zip(self._signals, state.setpoints.tolist(), strict=True)
        self._cascaded = {
            n for n, taken in zip(self._signals, state.cascaded, strict=True) if taken
        }
        self.extras = dict(zip(self.extras, state.extras.tolist(), strict=True))
        self._recent = list(state.recent)

    def see(self, t: float, values: Values) -> None:
        """Take values as they are, and bring the set points up to `t`."""
        self.seen |= values
        for name, signal in self._signals.items():
            if name not in self._cascaded and (value := value_at(signal, t)) is not None:
                self.seen[name] = finite(value, f"the signal for {name}", t)

    def observe(self, t: float, row: Values, samples: Values) -> None:
        """Take the observer's row at `t`, and the samples that it was given."""
        self.see(t, {name: row[name] for name in self._reported})
        for name in (name for name, bounds in self.task.constraints.items() if bounds.back_off):
            if std_name(name) not in row:
                raise InputError(
                    f"constraint {name}: `back_off` counts standard deviations, and this observer "
                    "gives none. Use one that does, such as ekf, or tighten `min` and `max`."
                )
            self.seen[std_name(name)] = row[std_name(name)]
        sensors, slack = self.task.problem.sensors, 1e-12 * abs(t)
        for place, (name, sensor) in enumerate(sensors.items(), 1):
            low, high = sensor.range or (-math.inf, math.inf)
            if math.isnan(row[f"innovation({name})"]) or row.get(f"outlier({name})") == 1:
                continue
            if sensor.average:  # no row holds the estimate of that mean, only its prediction
                self.seen[residual_name(name)] = row[f"innovation({name})"]
            elif low < samples[name] < high:
                estimate = row[sensor.variable or name]
                if sensor.delay and self._recent:
                    since = (past for past in self._recent if past[0] >= t - sensor.delay - slack)
                    estimate = float(next(since, self._recent[-1])[place])
                residual = samples[name] - estimate - row.get(f"bias({name})", 0.0)
                turned = math.remainder(residual, sensor.wrap) if sensor.wrap else residual
                self.seen[residual_name(name)] = turned
        if longest := max(sensor.delay for sensor in sensors.values()):
            measured = [sensor.variable or name for name, sensor in sensors.items()]
            self._recent.append(np.append(t, pick(row, measured)))
            while self._recent[0][0] < t - longest - slack:
                del self._recent[0]

    def take_over(self, t: float, inputs: Values) -> None:
        """Let the next `move` start from the plant's present `inputs`, without a bump."""
        for controller in self.controllers:
            controller.take_over(t, self.seen | dict(inputs))

    def move(self, t: float, inputs: Values, due: Sequence[bool] | None = None) -> dict[str, float]:
        """The `inputs` held so far, with the moves of the controllers that are `due`, or of all."""
        self.seen |= inputs
        for name, sensor in self.task.problem.sensors.items():  # controllers know only variables
            if (
                sensor.variable not in (None, *self.task.problem.sensors)
                and residual_name(name) in self.seen
            ):
                self.seen[residual_name(str(sensor.variable))] = self.seen[residual_name(name)]
        for index, (controller, period) in enumerate(
            zip(self.controllers, self.periods, strict=True)
        ):
            if due is None or due[index]:
                self._apply(controller(t, dict(self.seen)), t, period)
        return {name: self.seen[name] for name in inputs}

    def _apply(self, commands: Values, t: float, period: float) -> None:
        if not isinstance(commands, Mapping):
            raise InputError(f"A controller must return inputs by name, not {commands!r}.")
        for name, command in commands.items():
            value = finite(command, f"the controller's value for {name}", t)
            if name in self.extras:
                self.extras[name] = value
            elif name in self._signals:
                self.seen[name] = value
                self._cascaded.add(name)
            elif name in self._actuators:
                self.seen[name] = self._actuators[name].move(self.seen[name], value, period)
            else:
                choices = suggest(name, [*self._actuators, *self._signals])
                raise InputError(
                    f"The controller sets '{name}', which is no set point, nor an input that the "
                    f"observer takes and the scenario leaves free. {choices}"
                )


def finite(value: object, what: str, t: float) -> float:
    if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
        raise RunError(f"At time {t:g} {what} is {value!r}. It must be a finite number.")
    return float(value)
