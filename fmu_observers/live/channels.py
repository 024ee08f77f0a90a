"""The signals that a soft sensor reads, and its clock."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np

from fmu_observers.common.units import conversion, is_unit
from fmu_observers.common.variables import Variable
from fmu_observers.logs.log import Log
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.signals import in_model_unit
from fmu_observers.study.file.schema import InputEntry, MeasurementEntry, StudyFile


class Channel(NamedTuple):
    name: str
    column: str
    unit: str | None
    variable: Variable
    is_input: bool

    def scaling(self, stated: str = "", origin: str = "") -> tuple[float, float]:
        """(factor, offset) to the model's unit, where the source at `origin` states a unit."""
        nothing = np.empty(0)
        log = Log(nothing, {"": nothing}, {"": stated}, origins={"": origin})
        in_model_unit(log, "", self.unit, self.variable)  # for its warnings and refusals
        is_convertible = is_unit(stated) and is_unit(self.variable.unit)
        return conversion(self.unit or (stated if is_convertible else ""), self.variable.unit)


def channels_of(study: StudyFile, problem: Problem) -> list[Channel]:
    """The inputs, then the measurements: the order of the values in a row."""
    entries: list[tuple[str, InputEntry | MeasurementEntry]]
    entries = [(v.name, study.inputs.get(v.name, InputEntry())) for v in problem.system.inputs]
    entries += study.measurements.items()
    return [
        Channel(n, e.column or n, e.unit, problem.model.variable(n), isinstance(e, InputEntry))
        for n, e in entries
    ]


@dataclass
class Clock:
    """Between dates and the study's time.

    Attributes:
        seconds: the length of the time unit.
        origin: the date of time zero; None while times are plain numbers.
        zone: the zone in which dates are shown, if not that of `origin`.
    """

    seconds: float
    origin: datetime | None = None
    zone: tzinfo | None = None

    def begin(self, stamp: datetime, t: float = 0.0) -> None:
        """Let `stamp` be the time `t`."""
        offset = stamp.utcoffset()
        # Sums of dates in a named zone go by the wall clock, which skips and repeats hours.
        fixed = stamp if offset is None else stamp.astimezone(timezone(offset))
        self.origin = fixed - timedelta(seconds=t * self.seconds)

    def time(self, stamp: datetime) -> float:
        assert self.origin
        return (stamp - self.origin).total_seconds() / self.seconds

    def stamp(self, t: float) -> datetime:
        assert self.origin
        stamp = self.origin + timedelta(seconds=t * self.seconds)
        return stamp.astimezone(self.zone) if self.zone and stamp.tzinfo else stamp

    def text(self, t: float) -> str:
        return self.stamp(t).isoformat() if self.origin else f"time {t:.10g}"
