"""The wanted signals of a table with a column for each."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fmu_observers.common.errors import warn
from fmu_observers.logs.columns.cells import distinct, joined, shown
from fmu_observers.logs.columns.labels import Labels
from fmu_observers.logs.columns.names import find, is_time_name, key
from fmu_observers.logs.columns.quality import wide_ratings
from fmu_observers.logs.columns.ratings import doubt_fill, drop_bad
from fmu_observers.logs.columns.row_filter import RowFilter
from fmu_observers.logs.columns.samples import Samples, marks_in_sample
from fmu_observers.logs.columns.series import refuse_mixed_series
from fmu_observers.logs.columns.spare import SpareColumns
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.columns.units import column_unit, rows_by_unit, to_first_unit, unit_column
from fmu_observers.logs.signals import Signal, SignalGroup, in_turn, required_time
from fmu_observers.logs.source import Source
from fmu_observers.logs.time.parts import TimeColumns
from fmu_observers.logs.time.readings import in_time_unit
from fmu_observers.logs.time.times import TimeColumn, read_time

_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|average|mean|min|max|count|std)\b.*")


def find_columns(table: CellTable, wanted: Sequence[str]) -> dict[str, int]:
    return find(wanted, table.names, table.label, reserved=_named_like_time(table))


def signal_columns(table: CellTable, found: Mapping[str, int]) -> set[int]:
    """Those of the wanted columns that cannot be the time as well."""
    return set(found.values()) - _named_like_time(table)


def _named_like_time(table: CellTable) -> set[int]:
    timely = {index for index, name in enumerate(table.names) if is_time_name(name)}
    # Where the first column is the time, a later 't' is a temperature in lower case.
    return timely - {i for i in timely if key(table.names[i]) == "t" and i > min(timely)}


def wide_groups(
    table: CellTable,
    source: Source,
    wanted: Sequence[str],
    labels: Mapping[str, Labels],
    time_unit: str,
) -> list[SignalGroup]:
    found = find_columns(table, wanted)
    clocks = required_time(table, source, signal_columns(table, found))
    timing = {index for clock in clocks for index in clock.columns}
    named = {found[name]: coder for name, coder in labels.items() if name in found}
    samples = {i: Samples(table, source, table.names[i]) for i in found.values() if i not in named}
    ratings = wide_ratings(table, source, samples, {*timing, *named})
    units = {i: place for i in samples if (place := unit_column(table, i)) is not None}
    kept = {*(timing or [0]), *named, *units.values()}
    kept |= {rating.column for own in ratings.values() for rating in own}
    lines, is_empty, cells = _collect(table, samples, kept)
    spare = SpareColumns(table, {*kept, *samples, *RowFilter(table, source).columns}, lines)

    signals = {
        i: _signal(table, i, coder.encode(cells[i], table.names[i])) for i, coder in named.items()
    }
    marks = marks_in_sample(table).union(*(column.marks for column in samples.values()))
    for index, column in samples.items():
        signal = signals[index] = _signal(table, index, column.values(marks))
        column.report(signal.values)
        rated = [(rating, cells[rating.column], ()) for rating in ratings[index]]
        drop_bad(signal.values, signal.name, rated, table, source)
        if not rated and source.quality is None:
            doubt_fill(signal.values, lines, signal.name, spare)
        by_unit = rows_by_unit(cells[units[index]]) if index in units else {}
        beside = to_first_unit(signal.values, by_unit, signal.origin)
        signal.unit = column.unit or beside or column_unit(table, index)

    groups = []
    for clock in clocks if clocks else (None,):
        own = {name: i for name, i in found.items() if _clock_of(i, clocks) == clock}
        if not own and len(clocks) > 1 and found:
            continue
        if clock:
            columns = [cells[index] for index in clock.columns]
            time = read_time(table, source, clock, columns, lines, time_unit)
        else:
            period = in_time_unit(np.array(source.period), source.time_unit or "", time_unit)
            time = _counted_time(table, float(period), cells[0], lines, is_empty)
        for index, coder in named.items():
            time = in_turn(time, coder, signals[index].values, signals[index].name)
        has_sample = np.zeros(len(lines), bool) if own else ~is_empty
        for index in set(own.values()):
            signal = signals[index]
            has_sample |= ~np.isnan(signal.values)
            if index in samples:
                refuse_mixed_series(spare, signal.name, lines, time.rough, signal.values)
        rows, times = time.place(np.arange(len(lines)), has_sample)
        is_whole = np.array_equal(rows, np.arange(len(lines)))
        members = {name: signals[index] for name, index in own.items()}
        if not is_whole:
            members = {name: replace(s, values=s.values[rows]) for name, s in members.items()}
        groups.append(SignalGroup(table, source, times, members))
    return groups


def _signal(table: CellTable, index: int, values: np.ndarray) -> Signal:
    name = table.names[index]
    return Signal(name, values, "", f"{table.label}, column {shown(name)}")


def _clock_of(index: int, clocks: Sequence[TimeColumns]) -> TimeColumns | None:
    """The nearest time column to the left."""
    return next((c for c in reversed(clocks) if c.columns[0] <= index), next(iter(clocks), None))


def _collect(
    table: CellTable, samples: dict[int, Samples], kept: set[int]
) -> tuple[np.ndarray, np.ndarray, dict[int, pa.Array]]:
    """Feed the samples, and give each row's line, whether it is empty, and the `kept` columns."""
    lines, is_empty = [np.empty(0, int)], [np.empty(0, bool)]
    pieces: dict[int, list[pa.Array]] = {index: [] for index in kept}
    for batch in table.batches([*samples, *kept]):
        lines.append(batch.lines)
        is_empty.append(batch.is_empty)
        for index, column in samples.items():
            column.add(batch.cells[index], batch.lines)
        for index in kept:
            pieces[index].append(batch.cells[index])
    cells = {index: joined(column) for index, column in pieces.items()}
    return np.concatenate(lines), np.concatenate(is_empty), cells


def _counted_time(
    table: CellTable, period: float, leading: pa.Array, lines: np.ndarray, is_empty: np.ndarray
) -> TimeColumn:
    """A row every `period`. Empty rows among the data take their turn; totals and headers not."""
    is_row = np.ones(len(lines), bool)
    if pa.types.is_string(leading.type):
        texts, which = distinct(leading)
        is_extra = [text == table.names[0] or bool(_SUMMARY.fullmatch(text)) for text in texts]
        is_row = ~np.array(is_extra, bool)[which]
    filled = np.flatnonzero(is_row & ~is_empty)
    is_row[: filled[0] if len(filled) else None] = False
    is_row[filled[-1] + 1 if len(filled) else 0 :] = False
    if (gaps := lines[is_row & is_empty]).size and len(table.names) > 1:
        warn(
            f"{table.label}: {len(gaps):,} of the rows are empty, the first on {table.row_word} "
            f"{gaps[0]}. Each was counted as one period without samples."
        )
    times = np.where(is_row, (np.cumsum(is_row) - 1) * period, np.nan)
    return TimeColumn(table, lines, [], times)
