"""What reading gives: signals on one clock."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from fmu_observers.common.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Log:
    """Signals under the names that were asked for, with NaN where a sample is missing."""

    times: Array
    """Strictly increasing. Numbers stay as given; dates count from the first stamp."""
    values: dict[str, Array]
    units: dict[str, str] = field(default_factory=dict)
    """For the signals whose file states a unit."""
    timestamps: pd.DatetimeIndex | None = None
    origins: dict[str, str] = field(default_factory=dict)
    """The file and column of each signal, for messages."""


@dataclass(frozen=True)
class LogSummary:
    """What a file offers, found without knowing which signals are wanted."""

    columns: list[str]
    """The columns, or the tags of a long table, that hold samples."""
    units: dict[str, str]
    time: str | tuple[str, str] | None
    period: float | None
    """For a file without time: a sample period that it seems to state, in seconds."""
    rows: int
    has_time: bool = False
    """Also true, with `time` None, where each signal has a time column of its own."""
