"""A table's time column as numbers or dates, and the rows of a signal placed in time."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, warn
from fmu_observers.logs.columns.cells import shown, spelled
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.source import Source
from fmu_observers.logs.time.dates import Dates, as_duration
from fmu_observers.logs.time.parts import TimeColumns
from fmu_observers.logs.time.readings import TimeReader
from fmu_observers.logs.time.zones import instants

Times: TypeAlias = Array | pd.DatetimeIndex

_ZONE_IN_HEADING = re.compile(
    r"(?i)(?<![a-z])(?:utc|gmt)(?: ?(?P<sign>[+-])(?P<h>[01]?\d):?(?P<m>[0-5]\d)?)?\W*$"
)


@dataclass(frozen=True)
class TimeColumn:
    """The time of every row, NaN or NaT where it has none."""

    table: CellTable
    lines: np.ndarray
    cells: list[pa.Array]
    readings: Array | Dates
    zone: str | None = None

    @cached_property
    def rough(self) -> Array:
        """Numbers in the order of the times, apart from a clock change that no offset shows."""
        if not isinstance(self.readings, Dates):
            return self.readings
        stamps = self.readings.local - as_duration(np.nan_to_num(self.readings.offsets))
        return (stamps - np.datetime64("2000", "us")) / np.timedelta64(1, "s")

    def place(self, rows: np.ndarray, has_sample: np.ndarray) -> tuple[np.ndarray, Times]:
        """Those of `rows` that have a time, oldest first if the file is in any order, and when."""
        readings = self.readings
        order = readings.local if isinstance(readings, Dates) else readings
        is_timed = ~np.isnan(order[rows])
        self._report_untimed(rows[~is_timed & has_sample], int(has_sample.sum()), rows[is_timed])
        rows = rows[is_timed]
        rough = self.rough[rows]
        if (rough[1:] < rough[:-1]).sum() > (rough[1:] > rough[:-1]).sum():
            rows = rows[::-1]
        times: Times = order[rows]
        if isinstance(readings, Dates):
            dates = Dates(order[rows], readings.offsets[rows], readings.zone)
            times = instants(dates, self.lines[rows], self.table, self.zone)
        if (is_early := np.asarray(times[1:] < times[:-1])).any():
            remedy = "if the file holds several runs, split it"
            if isinstance(times, pd.DatetimeIndex) and set(times.hour) <= set(range(1, 13)):
                remedy += "; if its clock has 12 hours, list the column of AM and PM under `time`"
            warn(
                f"{self.table.label}: the time steps back in {is_early.sum():,} of the rows, first "
                f"on {self.table.row_word} {self.lines[rows[np.argmax(is_early) + 1]]}. The rows "
                f"were sorted; {remedy}."
            )
        return rows, times

    def _report_untimed(self, rows: np.ndarray, total: int, timed: np.ndarray) -> None:
        if not len(rows) or not self.cells:
            return
        parts = (map(spelled, cells.take(rows).to_pylist()) for cells in self.cells)
        texts = [" ".join(row).strip() for row in zip(*parts, strict=True)]
        garbled = [index for index, text in enumerate(texts) if re.search(r"\d", text)]
        first = garbled[0] if garbled else 0
        cause = (
            f"{self.table.place(self.lines[rows[first]])}: {shown(texts[first])} is not a time. "
            f"{len(rows):,} of the {total:,} rows with samples have none that can be read"
        )
        # Labelled rows below the data are a summary, however many they are.
        last = timed[-1] if len(timed) else 0
        lost = sum(row < last or not text for row, text in zip(rows, texts, strict=True))
        if not len(timed) or len(garbled) > max(1, total / 20) or lost > max(4, total / 2):
            remedy = self.table.remedy("`time` or `time_format`")
            raise InputError(f"{cause}. Correct them, or {remedy}.")
        warn(f"{cause}, and were left out.")


def read_time(
    table: CellTable,
    source: Source,
    clock: TimeColumns,
    cells: list[pa.Array],
    lines: np.ndarray,
    time_unit: str,
) -> TimeColumn:
    reader = TimeReader(table, source, clock, time_unit)
    readings, zone = reader.read(cells, lines), source.timezone
    heading = " ".join([*(table.names[index] for index in clock.columns), reader.stated])
    if zone is None and (stated := _ZONE_IN_HEADING.search(heading)):
        if not stated["sign"]:
            zone = "UTC"
        elif isinstance(readings, Dates):
            offset = int(stated["sign"] + "1") * (
                3600 * int(stated["h"]) + 60 * int(stated["m"] or 0)
            )
            readings = replace(readings, offsets=np.nan_to_num(readings.offsets, nan=offset))
    return TimeColumn(table, lines, cells, readings, zone)
