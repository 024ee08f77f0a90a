"""Lines of CSV as timed samples: a wide table, or a long one with a row for each sample."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, suggest
from fmu_observers.common.text import label_number
from fmu_observers.live.csv.cells import Numbers, Times
from fmu_observers.live.csv.lines import LONGEST_LINE
from fmu_observers.live.sensor import LiveSensor
from fmu_observers.logs.columns import layout
from fmu_observers.logs.columns.cells import shown
from fmu_observers.logs.columns.header import CellRow, find_header
from fmu_observers.logs.columns.names import find, is_time_name
from fmu_observers.logs.columns.quality import good_entries
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.formats.separator import detect_separator
from fmu_observers.logs.signals import column_unit, tag_unit
from fmu_observers.logs.source import Source
from fmu_observers.study.context import StudyContext

LABEL = "standard input"
MAX_RATINGS = 100


class StreamRecord(NamedTuple):
    """A row in the model's units; `bad` says why a channel's cell could not be used."""

    t: float
    values: Array
    bad: dict[int, str]


def source_of(study: StudyContext) -> Source:
    """The reading settings of the study's first data entry."""
    first = study.content.data[:1]
    if not first:
        return Source(file=Path())
    is_text = first[0].file.suffix.lower() in ("", ".csv", ".txt", ".tsv", ".dat", ".log")
    return first[0] if is_text else first[0].without_format()


def cells_of(line: str, separator: str) -> list[str]:
    if len(line) > LONGEST_LINE:
        raise csv.Error("too long")
    if '"' not in line:
        return line.split() if separator == " " else [c.strip() for c in line.split(separator)]
    reader = csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True)
    return [cell.strip() for cell in next(reader)]


def head_of(
    lines: Sequence[str], source: Source, wanted: Sequence[str]
) -> tuple[CellTable, int] | None:
    """The table that the first lines begin, and how many are heading; None before any data."""
    separator = source.separator or detect_separator(lines)
    rows = []
    for number, line in enumerate(lines, 1):
        try:
            rows.append(CellRow(number, cells_of(line, separator)))
        except csv.Error:
            continue
    if not any(row.filled for row in rows) or len(lines) <= (source.header_row or 0):
        return None
    header = find_header(rows, LABEL, source.header_row, wanted)
    names = header.column_names()
    sample = [row.cells[: len(names)] for row in header.body if len(row.cells) >= len(names) - 1]
    sample = [cells + [""] * (len(names) - len(cells)) for cells in sample]
    if not sample:
        return None
    table = CellTable(LABEL, names, sample, lambda _: iter(()), "line", header.units, separator)
    return table, header.last_line


class RecordReader:
    """Raises InputError for a table that does not fit the study, and for a line it cannot read."""

    def __init__(self, table: CellTable, source: Source, sensor: LiveSensor) -> None:
        self._table, self._source, self._sensor = table, source, sensor
        self._wanted = wanted = [channel.column for channel in sensor.channels]
        self._long = layout.long_columns(table, source, wanted)
        self._numbers = [
            Numbers(table, source, c.column, c.is_input or c.variable.type != "real")
            for c in sensor.channels
        ]
        self._scalings: dict[tuple[int, str], tuple[float, float]] = {}
        self._ratings: dict[int, dict[str, bool]] = {}
        if self._long:
            signals = {self._long.tag, self._long.value}
            self._rating = layout.quality_column(table, source)
        else:
            self._places = self._find_columns()
            signals = {place for place, _, _ in self._places}
        clocks = layout.time_columns(table, source, signals)
        if len(clocks) != 1 and source.period is None:
            remedy = table.remedy("`time` to its name, or `period` to the time between rows,")
            raise InputError(
                f"{LABEL}: there must be one time column among "
                f"{listing(map(shown, table.names))}. To settle it, {remedy}."
            )
        unit = sensor.study.content.time_unit
        self._times = Times(table, source, clocks[0] if clocks else (), sensor.clock, unit)
        if sensor.history.rows and self._times.is_dated != bool(sensor.clock.origin):
            raise InputError(
                f"Of {LABEL} and the checkpoint, one has dates and the other plain times. Give "
                "the same kind of time as before, or name another checkpoint."
            )

    def read(self, line: str, number: int) -> StreamRecord | None:
        """None for a line that has nothing for the study."""
        cells = self._cells(line, number)
        if not any(cells) or cells[: len(self._table.names)] == self._table.names:
            return None
        places = self._tagged(cells) if self._long else list(enumerate(self._places))
        if not places:
            return None
        t = self._times.read(cells, number, self._sensor.history.newest)
        record = StreamRecord(t, np.full(len(self._wanted), np.nan), {})
        for index, (place, rating, unit) in places:
            if not (cell := cells[place]):
                continue
            if rating is not None and not self._is_good(cells[rating], rating):
                record.bad[index] = f"its quality is {shown(cells[rating])}"
            elif math.isnan(value := self._value(index, cell, unit, number)):
                record.bad[index] = f"line {number} has {shown(cell)}"
            else:
                record.values[index] = value
        return record

    def _find_columns(self) -> list[tuple[int, int | None, str]]:
        """For each channel its column, that of its quality, and its unit."""
        table = self._table
        timely = [index for index, name in enumerate(table.names) if is_time_name(name)][:1]
        found = find(list(dict.fromkeys(self._wanted)), table.names, LABEL, reserved=timely)
        places = []
        for index, column in enumerate(self._wanted):
            if column not in found:
                hint = suggest(column, table.names)
                raise InputError(f"{LABEL}: there is no column {shown(column)}. {hint}")
            place = found[column]
            is_percentage = table.sample[0][place].endswith("%")
            self._numbers[index].is_percentage = is_percentage
            unit = "%" if is_percentage else column_unit(table, place)
            self._scaling(index, unit)
            places.append((place, layout.quality_column(table, self._source, place), unit))
        return places

    def _tagged(self, cells: list[str]) -> list[tuple[int, tuple[int, int | None, str]]]:
        assert self._long
        long, tag = self._long, cells[self._long.tag]
        found = [tag] if tag in self._wanted else list(find(self._wanted, [tag], LABEL))
        entry = "" if long.unit is None else cells[long.unit]
        unit = tag_unit(self._table, long, tag, entry) if found else ""
        place = (long.value, self._rating, unit)
        return [(index, place) for index, column in enumerate(self._wanted) if column in found]

    def _cells(self, line: str, number: int) -> list[str]:
        width, place = len(self._table.names), self._table.place(number)
        try:
            cells = cells_of(line, self._table.separator)
        except csv.Error:
            raise InputError(f"{place} is too long, or has a stray quote.") from None
        if len(cells) == width - 1 and self._table.names[-1] == f"column {width}":
            cells.append("")  # the header ends with a separator
        # A short line may have been cut within a number.
        if any(cells) and (len(cells) < width or any(cells[width:])):
            raise InputError(f"{place} has {len(cells)} cells, and the header {width}.")
        return cells

    def _value(self, index: int, cell: str, unit: str, number: int) -> float:
        if self._sensor.channels[index].role == "batch":
            return label_number(cell)
        factor, offset = self._scaling(index, unit)
        value = self._numbers[index].read(cell, number) * factor + offset
        return value if math.isfinite(value) else math.nan

    def _scaling(self, index: int, unit: str) -> tuple[float, float]:
        if (index, unit) not in self._scalings:
            channel = self._sensor.channels[index]
            self._scalings[index, unit] = channel.scaling(unit, f"{LABEL}, {shown(channel.column)}")
        return self._scalings[index, unit]

    def _is_good(self, entry: str, column: int) -> bool:
        known = self._ratings.setdefault(column, {})
        if entry in known:
            return known[entry]
        good = good_entries([*known, entry], column, self._table, self._source)
        if len(known) < MAX_RATINGS:
            self._ratings[column] = {one: one in good for one in [*known, entry]}
        return entry in good
