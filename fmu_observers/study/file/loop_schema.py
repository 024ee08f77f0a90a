"""The tables of a study that `run` reads: plant, sensors, scenario and controller."""

import math
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from fmu_observers.common.errors import InputError
from fmu_observers.control.blocks import Actuator, Constraint, Ramp, Signal, Steps, Transmitter
from fmu_observers.study.file.tables import (
    BlockTable,
    Limit,
    Number,
    Positive,
    ShorthandTable,
    StudyTable,
    by_name,
)

Points = tuple[tuple[Number, Number], ...]
# A time that may be inf.
Duration = Annotated[Limit, Field(gt=0)]


class PlantTable(StudyTable):
    """The true plant; by default the observer's own model.

    Attributes:
        model_name: which model of a Modelica file or package: of `model`, else of the study's.
    """

    model: str | None = None
    model_name: str | None = None
    interface: Literal["me", "cs"] | None = None
    model_time_unit: str | None = None
    parameters: Annotated[dict[str, bool | Number | str], by_name(None)] = {}
    names: Annotated[dict[str, str], by_name(None)] = {}


class SensorEntry(ShorthandTable):
    """How a simulated sensor differs from its measurement, in that measurement's unit."""

    shorthand_key = "std"

    std: Number | None = None
    bound: Number | None = None
    noise: Literal["white", "ou", "bounded"] | None = None
    correlation_time: Positive | None = None
    bias: Number = 0.0
    period: Positive | None = None
    delay: Number | None = None
    dropout: Number = 0.0
    outages: Points = ()

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if self.bound is not None and (self.std is not None or self.noise in ("white", "ou")):
            raise InputError("`bound` is for bounded noise. Give either it or `std`.")
        self.transmitter()
        return self

    def transmitter(self, factor: float = 1.0) -> Transmitter:
        noise = self.noise or ("ou" if self.correlation_time else None)
        size = self.std
        if self.bound is not None:
            noise, size = "bounded", self.bound
        elif size is not None:
            noise, size = noise or "white", size * (math.sqrt(3) if noise == "bounded" else 1)
        return Transmitter(
            None if size is None else size * factor,
            noise=noise,
            bias=self.bias * factor,
            **self.model_dump(
                include={"correlation_time", "period", "delay", "dropout", "outages"}
            ),
        )


class SignalEntry(ShorthandTable):
    """A constant `value`, or one that `steps`, a `ramp` or a `file`'s column then change."""

    shorthand_key = "value"
    may_be_empty: ClassVar[bool] = False

    value: bool | Number | None = None
    steps: Points | None = None
    ramp: Points | None = None
    file: Path | None = None
    column: str | None = None
    unit: str | None = None

    @model_validator(mode="after")
    def _sound(self) -> Self:
        changes = sum(source is not None for source in (self.steps, self.ramp, self.file))
        if changes > 1 or (self.empty and not self.may_be_empty):
            raise InputError("Give a `value`, one of `steps`, `ramp` and `file`, or both.")
        if self.column and not self.file:
            raise InputError("`column` is one of a `file`. Give that too.")
        self.signal()
        return self

    @property
    def empty(self) -> bool:
        return all(source is None for source in (self.value, self.steps, self.ramp, self.file))

    def signal(self, factor: float = 1.0, offset: float = 0.0) -> Signal | None:
        """All but a file's part, in the unit that `factor` and `offset` lead to."""
        start = None if self.value is None else self.value * factor + offset
        for shape, points in ((Steps, self.steps), (Ramp, self.ramp)):
            if points is not None:
                return shape([(t, value * factor + offset) for t, value in points], start)
        return start


class SetpointEntry(SignalEntry):
    """A signal, with the `scale` of an error. Without a signal it follows the `reference`."""

    may_be_empty = True

    scale: Positive | None = None


class ScenarioTable(StudyTable):
    stop: Positive
    step: Positive | None = None
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    signals: Annotated[dict[str, SignalEntry], by_name(SignalEntry, shorthand=True)] = {}


class ActuatorEntry(BlockTable):
    """An input that the controller moves, with its PID loop."""

    min: Limit = -math.inf
    max: Limit = math.inf
    rate: Duration = math.inf
    start: Number | None = None
    scale: Positive | None = None
    safe: Number | None = None
    controls: str | None = None
    gain: Number | None = None
    integral_time: Duration = math.inf
    derivative_time: Annotated[Number, Field(ge=0)] = 0.0

    def build(self) -> Actuator:
        return Actuator(**self.model_dump(include={"min", "max", "rate", "start", "scale", "safe"}))


class ConstraintEntry(BlockTable):
    """Bounds, kept `back_off` standard deviations away; with `at_end`, only at a plan's end."""

    min: Limit = -math.inf
    max: Limit = math.inf
    scale: Positive | None = None
    back_off: Number = 0.0
    at_end: StrictBool = False

    def build(self) -> Constraint:
        return Constraint(**dict(self))


class ControllerTable(StudyTable):
    """Every kind's settings may stand together, so that `kind` alone switches between them.

    Attributes:
        running_cost, final_cost: formulas of model variables, which MPC minimises.
        cost_scale: the economic cost that counts as much as an error or a move of one `scale`.
        batch_end: the time past which MPC does not plan, so that its horizon shrinks.
        reference: a plan from `optimize`, which set points without a value and MPC's inputs follow.
        preview: whether MPC knows the future of set points and measured signals, or of which.
        time_limit: the seconds that one solve may take.
    """

    kind: Literal["pid", "lqr", "mpc", "none"]
    period: Positive | None = None
    setpoints: Annotated[dict[str, SetpointEntry], by_name(SetpointEntry, shorthand=True)] = {}
    inputs: Annotated[dict[str, ActuatorEntry], by_name(ActuatorEntry)] = {}
    constraints: Annotated[dict[str, ConstraintEntry], by_name(ConstraintEntry)] = {}
    integral_time: Duration | None = None
    horizon: StrictInt | None = None
    iterations: StrictInt | None = None
    adaptation_time: Duration | None = None
    running_cost: str | None = None
    final_cost: str | None = None
    cost_scale: Positive | None = None
    batch_end: Positive | None = None
    reference: Path | None = None
    preview: StrictBool | tuple[str, ...] | None = None
    time_limit: Duration | None = None
    true_state_run: StrictBool = True
