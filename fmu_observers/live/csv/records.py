"""Lines of CSV as timed samples: a wide table, or a long one with a row for each sample."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing
from fmu_observers.common.text import label_number
from fmu_observers.live.csv.batches import in_turn
from fmu_observers.live.csv.cells import Numbers, Times
from fmu_observers.live.csv.columns import StreamCell, StreamColumns
from fmu_observers.live.csv.lines import LONGEST_LINE
from fmu_observers.live.sensor import LiveSensor
from fmu_observers.logs.columns.cells import is_datum, shown
from fmu_observers.logs.columns.header import CellRow, find_header
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.formats.delimited import heading
from fmu_observers.logs.formats.separator import detect_separator
from fmu_observers.logs.source import Source
from fmu_observers.study.context import StudyContext

LABEL = "standard input"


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
    rows = _head_rows(lines, separator)
    if not any(row.filled for row in rows) or len(lines) <= (source.header_row or 0):
        return None
    header = find_header(rows, LABEL, source.header_row, wanted)
    names = header.column_names()
    sample = [row.cells[: len(names)] for row in header.body if len(row.cells) >= len(names) - 1]
    sample = [cells + [""] * (len(names) - len(cells)) for cells in sample]
    if not sample or (source.period is None and not any(map(is_datum, sample[-1]))):
        return None
    table = CellTable(LABEL, names, sample, lambda _: iter(()), "line", header.units, separator)
    return table, header.last_line


def _head_rows(lines: Sequence[str], separator: str) -> list[CellRow]:
    """A quoted name may hold line breaks, so a row goes on until its quotes are closed."""
    rows, first = [], 0
    while first < len(lines):
        end = first + 1
        while end < len(lines) and sum(line.count('"') for line in lines[first:end]) % 2:
            end += 1
        try:
            cells = cells_of("\n".join(lines[first:end]), separator)
            rows.append(heading(CellRow(first + 1, cells, end - first - 1), separator))
        except csv.Error:
            end = first + 1
        first = end
    return rows


class RecordReader:
    """Raises InputError for a table that does not fit the study, and for a line it cannot read."""

    def __init__(self, table: CellTable, source: Source, sensor: LiveSensor) -> None:
        self._table, self._sensor = table, sensor
        self._wanted = wanted = [channel.column for channel in sensor.channels]
        roles = [channel.role for channel in sensor.channels]
        self._batch = roles.index("batch") if "batch" in roles else None
        self._columns = StreamColumns(table, source, wanted, self._batch)
        self._other_header = 0
        self._numbers = [
            Numbers(table, source, c.column, c.is_input or c.variable.type != "real")
            for c in sensor.channels
        ]
        self._scalings: dict[tuple[int, str], tuple[float, float]] = {}
        for index, unit in enumerate(self._columns.units):
            self._scaling(index, unit)
        clocks = self._columns.clocks
        if len(clocks) != 1 and source.period is None:
            remedy = table.remedy("`time` to its name, or `period` to the time between rows,")
            raise InputError(
                f"{LABEL}: there must be one time column among "
                f"{listing(map(shown, table.names))}. To settle it, {remedy}."
            )
        unit = sensor.study.content.time_unit
        self._times = Times(table, source, clocks[0] if clocks else None, sensor.clock, unit)
        if sensor.history.rows and self._times.is_dated != bool(sensor.clock.origin):
            raise InputError(
                f"Of {LABEL} and the checkpoint, one has dates and the other plain times. Give "
                "the same kind of time as before, or name another checkpoint."
            )

    def read(self, line: str, number: int) -> StreamRecord | None:
        """None for a line that has nothing for the study."""
        cells = self._cells(line, number)
        if not any(cells) or self._is_header(cells, number):
            return None
        if not (own := self._columns.cells(cells)):
            return None
        t = self._times.read(cells, number, self._sensor.history.newest)
        record = StreamRecord(t, np.full(len(self._wanted), np.nan), {})
        for cell in (cell for cell in own if cell.text):
            self._columns.check_series(cell.channel, cells, t)
            if (rating := self._columns.bad_rating(cell, cells)) is not None:
                record.bad[cell.channel] = f"its quality is {shown(rating)}"
            elif math.isnan(value := self._value(cell, number)):
                record.bad[cell.channel] = f"line {number} has {shown(cell.text)}"
            else:
                record.values[cell.channel] = value
        if self._batch is None or not self._times.can_start_again:
            return record
        return record._replace(t=in_turn(self._sensor, t, record.values[self._batch]))

    def _is_header(self, cells: list[str], number: int) -> bool:
        """Rows under another header are refused until the first one comes again."""
        if cells[: len(self._table.names)] == self._table.names:
            self._other_header = 0
            return True
        if cells[0] == self._table.names[0] and len(cells) > 1 and not any(map(is_datum, cells)):
            self._other_header = number
        if self._other_header:
            raise InputError(
                f"{self._table.place(number)} is part of another table, whose header is on line "
                f"{self._other_header}. A stream can hold only one table."
            )
        return False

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

    def _value(self, cell: StreamCell, number: int) -> float:
        if self._sensor.channels[cell.channel].role == "batch":
            return label_number(cell.text)
        value, unit = self._numbers[cell.channel].read(cell.text, number)
        factor, offset = self._scaling(cell.channel, unit or cell.unit)
        value = value * factor + offset
        return value if math.isfinite(value) else math.nan

    def _scaling(self, index: int, unit: str) -> tuple[float, float]:
        if (index, unit) not in self._scalings:
            channel = self._sensor.channels[index]
            self._scalings[index, unit] = channel.scaling(unit, f"{LABEL}, {shown(channel.column)}")
        return self._scalings[index, unit]
