"""A model's scalar variable."""

import math
from dataclasses import dataclass
from typing import Literal

Role = Literal["state", "input", "parameter", "computed"]
ValueType = Literal["real", "integer", "boolean", "enumeration", "string"]


@dataclass(frozen=True)
class Variable:
    """One scalar; an array is a variable per element, named `x[1]` or `a[1,2]`."""

    name: str
    role: Role
    start: float = math.nan
    unit: str = ""
    description: str = ""
    nominal: float | None = None
    min: float = -math.inf
    max: float = math.inf
    type: ValueType = "real"
    is_output: bool = False

    @property
    def scale(self) -> float:
        """A typical magnitude: the nominal, else the start value, else 1."""
        for size in (self.nominal, self.start):
            if size and math.isfinite(size):
                return abs(size)
        return 1.0

    @property
    def has_scale(self) -> bool:
        """Whether the model says anything of its size."""
        return any(size and math.isfinite(size) for size in (self.nominal, self.start))
