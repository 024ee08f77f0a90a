"""The blocks around a controller: signals over time, sensors and actuators."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.errors import InputError
from fmu_observers.common.noise import Seed, make_noise

# A constant, or a function of time. Where that gives None, the value stays as it is.
Signal = float | Callable[[float], float | None]
Reader = Callable[[float, float], float | None]


def value_at(signal: Signal, t: float) -> float | None:
    return signal(t) if callable(signal) else signal


class Steps:
    """A signal that jumps to each value at its time, and holds it.

    Args:
        points: (time, value) pairs, with times that increase.
        start: the value before the first time; by default what the signal drives is left alone.

    Examples:
        >>> from fmu_observers.control import Steps
        >>> signal = Steps([(10, 2), (20, 4)], start=0)
        >>> signal(5), signal(15), signal(25)
        (0, 2.0, 4.0)
    """

    def __init__(self, points: Sequence[tuple[float, float]], start: float | None = None) -> None:
        pairs = [(checks.number("time", t), checks.number("value", v)) for t, v in points]
        if not pairs or any(a[0] >= b[0] for a, b in pairwise(pairs)):
            raise InputError("Give at least one [time, value], with times that increase.")
        self.times, self.values = np.array(pairs).T.copy()
        self.start = start

    def __call__(self, t: float) -> float | None:
        row = int(np.searchsorted(self.times, t + 1e-12 * abs(t), side="right")) - 1
        return self.start if row < 0 else float(self.values[row])


class Ramp(Steps):
    """A signal along straight lines through some points, which holds the last value.

    Args:
        points: (time, value) pairs, with times that increase.
        start: the value before the first time; by default the first point's.

    Examples:
        >>> from fmu_observers.control import Ramp
        >>> Ramp([(10, 2), (20, 4)])(15)
        3.0
    """

    def __call__(self, t: float) -> float | None:
        if t < self.times[0] and self.start is not None:
            return self.start
        return float(np.interp(t, self.times, self.values))


@dataclass(frozen=True)
class Transmitter:
    """A simulated sensor. What is left out follows the observer's own `Sensor`.

    For a sensor of your own, override `reader`.

    Attributes:
        size: of the noise: a standard deviation, or the largest error of bounded noise.
        noise: "white", "bounded", or "ou" for noise that is correlated in time.
        correlation_time: of "ou" noise.
        bias: a number or a function of time, added to each sample.
        period: between samples; by default the loop's step.
        delay: from taking a sample until the observer has it.
        dropout: the chance that a sample is lost.
        outages: the (from, to) of each stretch without samples.

    Examples:
        >>> from fmu_observers.control import Transmitter
        >>> read = Transmitter(0, bias=0.5, outages=[(10, 20)]).reader(seed=0)
        >>> read(5, 30.0), read(15, 30.0)
        (30.5, None)
    """

    size: float | None = None
    _: KW_ONLY
    noise: str | None = None
    correlation_time: float | None = None
    bias: Signal = 0.0
    period: float | None = None
    delay: float | None = None
    dropout: float = 0.0
    outages: Sequence[tuple[float, float]] = ()

    def __post_init__(self) -> None:
        for name in ("size", "delay", "dropout"):
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), least=0)
        if self.period is not None:
            checks.number("period", self.period, above=0)
        if self.dropout > 1:
            raise InputError(f"`dropout` is a chance from 0 to 1, not {self.dropout:g}.")
        for outage in self.outages:
            checks.span("outages", outage)
        make_noise(self.noise or "white", 0.0, 0, self.correlation_time)

    def reader(self, seed: Seed) -> Reader:
        """Start the sensor for one run.

        Args:
            seed: of its noise and its dropouts.

        Returns:
            A function from the time and the true value to a sample, or to None if that is lost.
        """
        seeds = [seed] if isinstance(seed, int) else list(seed)
        kind, size = self.noise or "white", self.size or 0.0
        noise = make_noise(kind, size, [*seeds, 0], self.correlation_time)
        losses = np.random.default_rng([*seeds, 1])

        def read(t: float, value: float) -> float | None:
            sample = value + (value_at(self.bias, t) or 0.0) + float(noise.sample(t)[0])
            lost = losses.random() < self.dropout
            return None if lost or any(a <= t < b for a, b in self.outages) else sample

        return read


@dataclass(frozen=True, kw_only=True)
class Actuator:
    """An input that a controller moves. For an actuator of your own, override `move`.

    Attributes:
        min: the least value; by default the model's own.
        max: the greatest value; by default the model's own.
        rate: the largest change per time unit.
        start: the value before the first move; by default the model's own.
        scale: the use of this input that costs as much as an error of a set point's `scale`.
        safe: where MPC sends it when a solve fails, and after a batch.
        reference: its planned course, as a function of time. MPC follows its moves at no cost.

    Examples:
        >>> from fmu_observers.control import Actuator
        >>> Actuator(min=0, max=100, rate=2).move(held=10, command=80, dt=5)
        20
    """

    min: float = -math.inf
    max: float = math.inf
    rate: float = math.inf
    start: float | None = None
    scale: float | None = None
    safe: float | None = None
    reference: Signal | None = None

    def __post_init__(self) -> None:
        if not self.min < self.max:
            raise InputError(f"`min` ({self.min:g}) must be below `max` ({self.max:g}).")
        if not self.rate > 0:
            raise InputError(f"`rate` must be greater than 0, not {self.rate:g}.")
        _check_scale(self.scale)
        for name in ("start", "safe"):
            value = getattr(self, name)
            if value is not None and not self.min <= checks.number(name, value) <= self.max:
                raise InputError(
                    f"It has `{name}` = {value:g}, outside its limits, {self.min:g} to "
                    f"{self.max:g}. Give a `{name}` between them."
                )

    def move(self, held: float, command: float, dt: float) -> float:
        """Follow a command as far as the limits allow.

        Args:
            held: the input's value so far.
            command: the value that the controller asks for.
            dt: the controller's period.

        Returns:
            The input's new value.
        """
        reachable = min(max(command, held - self.rate * dt), held + self.rate * dt)
        return min(max(reachable, self.min), self.max)


@dataclass(frozen=True)
class Setpoint:
    """The wanted value of a variable.

    Attributes:
        value: a number, or a function of time such as `Steps`.
        scale: the size of an error that matters; by default 1% of the variable's nominal.

    Examples:
        >>> from fmu_observers.control import Setpoint, Steps
        >>> Setpoint(Steps([(600, 50)], start=40), scale=0.5).value(700)
        50.0
    """

    value: Signal
    scale: float | None = None

    def __post_init__(self) -> None:
        _check_scale(self.scale)


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """Bounds on a variable, which MPC keeps if it can.

    Attributes:
        min: the least value, if there is one.
        max: the greatest value, if there is one.
        scale: an excess that matters; by default as for a set point of the variable.
        back_off: MPC keeps this many of the estimate's standard deviations inside the bounds.
        at_end: whether the bounds hold only at the end of a batch, or of each plan.

    Examples:
        >>> from fmu_observers.control import Constraint
        >>> Constraint(max=60, back_off=2).max
        60
    """

    min: float = -math.inf
    max: float = math.inf
    scale: float | None = None
    back_off: float = 0.0
    at_end: bool = False

    def __post_init__(self) -> None:
        checks.number("back_off", self.back_off, least=0)
        if not self.min < self.max or (math.isinf(self.min) and math.isinf(self.max)):
            raise InputError("Give `min`, `max` or both, with `min` below `max`.")
        _check_scale(self.scale)


def _check_scale(scale: float | None) -> None:
    if scale is not None:
        checks.number("scale", scale, above=0)
