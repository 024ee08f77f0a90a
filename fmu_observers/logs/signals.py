"""What the readers of wide and of long tables give, and what they have in common."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.logs.columns.cells import shown
from fmu_observers.logs.columns.labels import Labels
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.source import Source
from fmu_observers.logs.time.columns import time_columns
from fmu_observers.logs.time.dates import Dates
from fmu_observers.logs.time.parts import TimeColumns
from fmu_observers.logs.time.times import TimeColumn, Times


@dataclass
class Signal:
    name: str
    """As the file has it."""
    values: Array
    unit: str
    origin: str


@dataclass
class SignalGroup:
    """Signals that share their times, under the names that were asked for."""

    table: CellTable
    source: Source
    times: Times
    signals: dict[str, Signal]


def required_time(table: CellTable, source: Source, signals: Collection[int]) -> list[TimeColumns]:
    """The time columns, of which only a table with a `period` may have none."""
    if not table.sample:
        raise InputError(f"{table.label} has no rows of data. Check the export and its period.")
    found = time_columns(table, source, signals)
    if not found and source.period is None:
        remedy = table.remedy("`time` to its name, or `period` to the time between rows,")
        raise InputError(
            f"{table.label}: no time column was found among {listing(map(shown, table.names))}. "
            f"To settle it, {remedy}."
        )
    return found


def in_turn(time: TimeColumn, labels: Labels, codes: Array, name: str) -> TimeColumn:
    """Batches whose time starts again, laid end to end."""
    if isinstance(time.readings, Dates):
        return time
    shifts = labels.shifts(codes, time.readings)
    if np.any(shifts):
        warn(
            f"{time.table.label}: the time starts again where {shown(name)} changes, so each batch "
            "was moved to follow the one before. Other files are moved alike if they have that "
            "column too."
        )
    return replace(time, readings=time.readings + shifts)
