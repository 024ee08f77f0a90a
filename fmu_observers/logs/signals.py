"""The wanted signals of one table, wide or long, with their times."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.logs.columns import layout
from fmu_observers.logs.columns.cells import distinct, is_number, joined, shown
from fmu_observers.logs.columns.labels import Labels
from fmu_observers.logs.columns.names import (
    could_be_unit,
    find,
    is_time_name,
    key,
    unbracketed,
    unit_in,
)
from fmu_observers.logs.columns.quality import drop_bad, good_entries
from fmu_observers.logs.columns.samples import Samples, marks_in_sample
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.source import Source
from fmu_observers.logs.time.times import TimeColumn, Times, in_time_unit, read_time

_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|average|mean|min|max|count|std)\b.*")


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


def read_groups(
    table: CellTable,
    source: Source,
    wanted: Sequence[str],
    labels: Mapping[str, Labels],
    time_unit: str,
) -> tuple[list[SignalGroup], list[str]]:
    """The wanted signals that the table has, and all the names that it offers."""
    if long := layout.long_columns(table, source, wanted):
        return _long_groups(table, source, long, wanted, time_unit)
    return _wide_groups(table, source, wanted, labels, time_unit), table.names


def column_unit(table: CellTable, index: int) -> str:
    """From the row of units or else the name. A dash in that row states nothing."""
    unit = table.units.get(index, "")
    return unit if unit.strip("-") else unit_in(table.names[index])


def _time_columns(table: CellTable, source: Source, signals: set[int]) -> list[layout.TimeColumns]:
    if not table.sample:
        raise InputError(f"{table.label} has no rows of data. Check the export and its period.")
    found = layout.time_columns(table, source, signals)
    if not found and source.period is None:
        remedy = table.remedy("`time` to its name, or `period` to the time between rows,")
        raise InputError(
            f"{table.label}: no time column was found among {listing(map(shown, table.names))}. "
            f"To settle it, {remedy}."
        )
    return found


def _wide_groups(
    table: CellTable,
    source: Source,
    wanted: Sequence[str],
    labels: Mapping[str, Labels],
    time_unit: str,
) -> list[SignalGroup]:
    timely = {index for index, name in enumerate(table.names) if is_time_name(name)}
    # Where the first column is the time, a later 't' is a temperature in lower case.
    timely -= {i for i in timely if key(table.names[i]) == "t" and i > min(timely)}
    found = find(wanted, table.names, table.label, reserved=timely)
    signals = set(found.values())
    clocks = _time_columns(table, source, signals - timely)
    named = {found[name]: coder for name, coder in labels.items() if name in found}
    signals -= set(named)
    ratings = {index: layout.quality_column(table, source, index) for index in signals}
    kept = {i for clock in clocks or [(0,)] for i in clock}
    kept |= {i for i in ratings.values() if i is not None} | set(named)
    samples = {index: Samples(table, source, table.names[index]) for index in signals}
    lines, is_empty, cells = _collect(table, samples, kept)

    marks = marks_in_sample(table).union(*(column.marks for column in samples.values()))
    values = {index: column.values(marks) for index, column in samples.items()}
    values |= {i: coder.encode(cells[i], table.names[i]) for i, coder in named.items()}
    for index, rating in ratings.items():
        samples[index].report(values[index])
        if rating is not None:
            good = good_entries(distinct(cells[rating])[0], rating, table, source)
            drop_bad(values[index], cells[rating], good, table.names[index], table)

    groups = []
    for clock in clocks or [()]:
        own = {name: i for name, i in found.items() if _clock_of(i, clocks) == clock}
        if not own and len(clocks) > 1 and found:
            continue
        if clock:
            time = read_time(table, source, clock, [cells[i] for i in clock], lines, time_unit)
        else:
            period = in_time_unit(np.array(source.period), source.time_unit or "", time_unit)
            time = _counted_time(table, float(period), cells[0], lines, is_empty)
        has_sample = np.zeros(len(lines), bool) if own else ~is_empty
        for index in own.values():
            has_sample |= ~np.isnan(values[index])
        rows, times = time.place(np.arange(len(lines)), has_sample)
        for index in () if np.array_equal(rows, np.arange(len(lines))) else set(own.values()):
            values[index] = values[index][rows]
        members = {
            name: _column_signal(table, i, values[i], samples.get(i)) for name, i in own.items()
        }
        groups.append(SignalGroup(table, source, times, members))
    return groups


def _column_signal(table: CellTable, index: int, values: Array, samples: Samples | None) -> Signal:
    name = table.names[index]
    unit = "%" if samples and samples.percentages else column_unit(table, index)
    return Signal(name, values, unit, f"{table.label}, column {shown(name)}")


def _clock_of(index: int, clocks: Sequence[layout.TimeColumns]) -> layout.TimeColumns:
    """The nearest time column to the left."""
    return max((c for c in clocks if c[0] <= index), default=clocks[0] if clocks else ())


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
    return TimeColumn(table, lines, None, times)


def _long_groups(
    table: CellTable,
    source: Source,
    long: layout.LongColumns,
    wanted: Sequence[str],
    time_unit: str,
) -> tuple[list[SignalGroup], list[str]]:
    if source.period is not None:
        raise InputError(f"{table.label}: a long table needs a time column, not a `period`.")
    clock = _time_columns(table, source, {long.tag, long.value})[0]
    rating = layout.quality_column(table, source)
    columns = [i for i in (*clock, long.tag, long.value, long.unit, rating) if i is not None]
    lines, cells, entries = _collect_tags(table, long.tag, rating, columns, wanted)
    tags, which = distinct(cells[long.tag])
    found = find(wanted, tags, table.label)
    if not found:
        return [], entries[long.tag]
    time = read_time(table, source, clock, [cells[i] for i in clock], lines, time_unit)
    good = set() if rating is None else good_entries(entries[rating], rating, table, source)
    rows = {name: np.flatnonzero(which == tag) for name, tag in found.items()}
    samples = {name: Samples(table, source, tags[tag]) for name, tag in found.items()}
    for name, column in samples.items():
        column.add(cells[long.value].take(rows[name]), lines[rows[name]])
    marks = marks_in_sample(table).union(*(column.marks for column in samples.values()))

    groups = []
    for name, column in samples.items():
        tag, values = tags[found[name]], column.values(marks)
        column.report(values)
        if rating is not None:
            drop_bad(values, cells[rating].take(rows[name]), good, tag, table)
        units, unit_of = [""], np.zeros(len(values), int)
        if long.unit is not None:
            units, unit_of = distinct(cells[long.unit].take(rows[name]))
        for place, text in enumerate(units):
            own = unit_of == place
            placed, times = time.place(rows[name][own], ~np.isnan(values[own]))
            unit = "%" if column.percentages else tag_unit(table, long, tag, text)
            ordered = values[np.searchsorted(rows[name], placed)]
            signal = Signal(tag, ordered, unit, f"{table.label}, tag {shown(tag)}")
            groups.append(SignalGroup(table, source, times, {name: signal}))
    return groups, entries[long.tag]


def tag_unit(table: CellTable, long: layout.LongColumns, tag: str, entry: str) -> str:
    """A column called "unit" may name a part of the plant, so its entry must look like one."""
    if entry.strip("-") and not is_number(entry) and could_be_unit(entry):
        return unbracketed(entry)
    return unit_in(tag) or column_unit(table, long.value)


def _collect_tags(
    table: CellTable, tag: int, rating: int | None, columns: Sequence[int], wanted: Sequence[str]
) -> tuple[np.ndarray, dict[int, pa.Array], dict[int, list[str]]]:
    """The rows whose tag may be wanted, and the different tags and ratings of all rows."""
    keys = {key(name) for name in wanted}
    lines = [np.empty(0, int)]
    pieces: dict[int, list[pa.Array]] = {index: [] for index in columns}
    is_wanted: dict[str, bool] = {}
    ratings: dict[str, None] = {}
    for batch in table.batches(columns):
        tags, which = distinct(batch.cells[tag])
        is_wanted |= {text: key(text) in keys for text in tags if text not in is_wanted}
        if rating is not None:
            ratings |= dict.fromkeys(distinct(batch.cells[rating])[0])
        rows = np.flatnonzero(np.array([is_wanted[text] for text in tags], bool)[which])
        lines.append(batch.lines[rows])
        for index, column in pieces.items():
            column.append(batch.cells[index].take(rows))
    entries = {tag: [text for text in is_wanted if text]}
    if rating is not None:
        entries.setdefault(rating, list(ratings))
    return np.concatenate(lines), {i: joined(column) for i, column in pieces.items()}, entries
