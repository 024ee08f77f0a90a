"""What the user knows of states, unknowns and sensors before the first sample."""

import math
from dataclasses import KW_ONLY, dataclass, fields, replace

from fmu_observers.common import checks
from fmu_observers.common.errors import InputError

MAX_ORDER = 4


@dataclass(frozen=True)
class Prior:
    """A state or an unknown. What is left out comes from the model.

    Attributes:
        start: the first estimate, or (low, high) where only bounds are known.
        std: the standard deviation of `start`.
        drift: white process noise: alone, it adds drift² to the variance per time unit. On an
            unknown it drives the highest derivative.
        min, max: bounds that estimates respect.
        order: how many derivatives of an unknown are estimated with it.
        function_of: the variable that an unknown is taken to be a function of.
    """

    start: float | tuple[float, float] | None = None
    _: KW_ONLY
    std: float | None = None
    drift: float | None = None
    min: float | None = None
    max: float | None = None
    order: int = 0
    function_of: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.start, tuple | list):
            object.__setattr__(self, "start", checks.span("start", self.start))
        for value in self.start if isinstance(self.start, tuple) else [self.start]:
            if value is not None:
                checks.number("start", value)
        for name in ("std", "drift"):
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), least=0)
        checks.span("[min, max]", self.bounds())
        checks.count("order", self.order, 0, MAX_ORDER)

    def bounds(self, low: float = -math.inf, high: float = math.inf) -> tuple[float, float]:
        """(min, max), with `low` and `high` for the ones left out."""
        return (low if self.min is None else self.min, high if self.max is None else self.max)

    def over(self, base: "Prior") -> "Prior":
        """`base` with the settings that this prior gives."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(base, **{key: value for key, value in given.items() if value is not None})


@dataclass(frozen=True)
class Sensor:
    """A measurement, in the model's unit.

    Attributes:
        std: the standard deviation of its noise.
        bound: the largest error it can have, for interval observers.
        delay: a sample given at t describes the plant at t - delay.
        gate: samples further than this many standard deviations from their prediction are
            flagged and left out.
        range: (low, high) where the sensor saturates; samples at or past either are left out.
    """

    std: float | None = None
    _: KW_ONLY
    bound: float | None = None
    delay: float = 0.0
    gate: float | None = None
    range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name in ("std", "bound", "delay"):
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), least=0)
        if self.gate is not None:
            checks.number("gate", self.gate, least=1)
        if self.range is not None:
            object.__setattr__(self, "range", checks.span("range", self.range))
            if self.range[0] == self.range[1]:
                raise InputError("`range` is empty. Give the sensor's lowest and highest reading.")
