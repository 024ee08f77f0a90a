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
    labels: dict[str, list[str]] = field(default_factory=dict)
    """For a column that was read as text: its texts. Its values are places in that list."""
