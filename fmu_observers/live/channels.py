"""The signals that a soft sensor reads, and its clocks."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any, Literal, NamedTuple

import numpy as np

from fmu_observers.common.errors import InputError, suggest
from fmu_observers.common.variables import Variable
from fmu_observers.logs.log import Log
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.signals import read_variables, scaling
from fmu_observers.study.file.live_schema import SamplingEntry
from fmu_observers.study.file.schema import StudyFile
from fmu_observers.study.signals import columns_of


class Channel(NamedTuple):
    name: str
    column: str
    unit: str | None
    variable: Variable
    role: Literal["input", "measured", "std", "dose", "batch"]
    sampling: SamplingEntry

    @property
    def is_input(self) -> bool:
        return self.role == "input"

    def scaling(self, stated: str = "", origin: str = "") -> tuple[float, float]:
        """(factor, offset) to the model's unit, where the source at `origin` states a unit."""
        nothing = np.empty(0)
        log = Log(nothing, {"": nothing}, {"": stated}, origins={"": origin})
        factor, offset = scaling(log, "", self.unit, self.variable)
        return factor, offset if self.role in ("input", "measured") else 0.0


def channels_of(study: StudyFile, problem: Problem) -> list[Channel]:
    """The inputs, the measurements, then any further columns: the order of the values in a row."""
    named: list[tuple[str, Any]] = [(variable.name, "input") for variable in problem.system.inputs]
    named += [(name, "measured") for name in problem.sensors]
    named += [(column.name, column.role) for column in problem.further_columns]
    parts = zip(named, columns_of(study, problem), read_variables(problem), strict=True)
    channels = []
    for (name, role), (column, unit), variable in parts:
        if role not in ("input", "measured"):  # a difference is not within the variable's bounds
            variable = replace(variable, min=-np.inf, max=np.inf)
        sampling = _sampling(study, name, column, role)
        channels.append(Channel(name, column, unit, variable, role, sampling))
    check_names("live.sampling", study.live.sampling, channels)
    return channels


def check_names(key: str, given: Iterable[str], channels: Sequence[Channel]) -> None:
    """Refuse a name that is neither a channel's variable nor its column."""
    names = dict.fromkeys(name for channel in channels for name in (channel.name, channel.column))
    for name in given:
        if name not in names:
            hint = suggest(name, names)
            raise InputError(f"{key}: the study reads nothing called '{name}'. {hint}")


def _sampling(study: StudyFile, name: str, column: str, role: str) -> SamplingEntry:
    """The channel's own settings, over those of [live]."""
    live = study.live
    entry = live.sampling.get(name) or live.sampling.get(column) or SamplingEntry()
    if (entry.repeat_after and role != "measured") or (entry.period and role == "dose"):
        raise InputError(
            f"live.sampling.{name}: only a measurement can have `repeat_after`, and a dose has no "
            "`period`. Remove that key."
        )
    defaults = {"period": entry.period or live.period, "stale": entry.stale or live.stale}
    return entry.model_copy(update=defaults)


class WallClock:
    """This machine's time, for which a simulation can stand in."""

    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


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
