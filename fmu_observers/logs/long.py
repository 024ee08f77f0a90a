"""The wanted signals of a table with a row for each sample."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fmu_observers.common.errors import InputError
from fmu_observers.logs.columns.cells import distinct, joined, shown
from fmu_observers.logs.columns.labels import Labels
from fmu_observers.logs.columns.layout import LongColumns
from fmu_observers.logs.columns.names import bare_name, find, key
from fmu_observers.logs.columns.quality import long_ratings
from fmu_observers.logs.columns.ratings import doubt_fill, drop_bad
from fmu_observers.logs.columns.row_filter import RowFilter
from fmu_observers.logs.columns.samples import Samples, marks_in_sample
from fmu_observers.logs.columns.series import refuse_mixed_series
from fmu_observers.logs.columns.spare import SpareColumns
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.signals import Signal, SignalGroup, in_turn, required_time
from fmu_observers.logs.source import Source
from fmu_observers.logs.time.times import read_time


class _WantedRows(NamedTuple):
    lines: np.ndarray
    cells: dict[int, pa.Array]
    all_tags: list[str]
    all_ratings: dict[int, set[str]]


def long_groups(
    table: CellTable,
    source: Source,
    long: LongColumns,
    wanted: Sequence[str],
    labels: Mapping[str, Labels],
    time_unit: str,
) -> tuple[list[SignalGroup], list[str]]:
    """The wanted signals, and all the tags of the table."""
    if source.period is not None:
        raise InputError(f"{table.label}: a long table needs a time column, not a `period`.")
    clock = required_time(table, source, long.columns)[0]
    named = find(list(labels), table.names, table.label)
    taken = {*clock.columns, *long.columns, *named.values()}
    ratings = long_ratings(table, source, taken)
    rating_columns = [rating.column for rating in ratings]
    taken.update(rating_columns)
    lines, cells, all_tags, all_ratings = _collect(table, long, rating_columns, taken, wanted)
    tags, which = distinct(long.tag_cells(cells))
    found = find(wanted, tags, table.label)
    if not found:
        return [], all_tags
    time = read_time(table, source, clock, [cells[i] for i in clock.columns], lines, time_unit)
    spare = SpareColumns(table, {*taken, *RowFilter(table, source).columns}, lines)
    groups = []

    def add(name: str, signal: Signal, rows: np.ndarray) -> None:
        placed, times = time.place(rows, ~np.isnan(signal.values))
        signal.values = signal.values[np.searchsorted(rows, placed)]
        groups.append(SignalGroup(table, source, times, {name: signal}))

    codes = {name: labels[name].encode(cells[i], table.names[i]) for name, i in named.items()}
    for name, own_codes in codes.items():
        time = in_turn(time, labels[name], own_codes, name)
    rows = {name: np.flatnonzero(which == tag) for name, tag in found.items()}
    value_cells = long.value_cells(cells)
    samples = {name: Samples(table, source, tags[found[name]]) for name in rows.keys() - labels}
    for name, column in samples.items():
        column.add(value_cells.take(rows[name]), lines[rows[name]])
    marks = marks_in_sample(table).union(*(column.marks for column in samples.values()))

    for name, own in rows.items():
        tag = tags[found[name]]
        origin = f"{table.label}, tag {shown(tag)}"
        for label, own_codes in codes.items():
            add(label, Signal(label, own_codes[own], "", f"{table.label}, {shown(label)}"), own)
        if name in labels:
            add(name, Signal(tag, labels[name].encode(value_cells.take(own)), "", origin), own)
            continue
        values = samples[name].values(marks)
        samples[name].report(values)
        rated = [(r, cells[r.column].take(own), all_ratings[r.column]) for r in ratings]
        drop_bad(values, tag, rated, table, source)
        if not rated and source.quality is None:
            doubt_fill(values, lines[own], tag, spare)
        refuse_mixed_series(spare, tag, lines[own], time.rough[own], values, long.tags)
        units, unit_of = [""], np.zeros(len(values), int)
        if long.unit is not None:
            units, unit_of = distinct(cells[long.unit].take(own))
        for place, entry in enumerate(units):
            unit = samples[name].unit or long.unit_of(table, tag, entry)
            add(name, Signal(tag, values[unit_of == place], unit, origin), own[unit_of == place])
    return groups, all_tags


def _collect(
    table: CellTable,
    long: LongColumns,
    ratings: Sequence[int],
    columns: Collection[int],
    wanted: Sequence[str],
) -> _WantedRows:
    """The rows whose tag may be wanted, and the different tags and ratings of all rows."""
    keys = {key(name) for name in wanted}
    lines = [np.empty(0, int)]
    pieces: dict[int, list[pa.Array]] = {index: [] for index in columns}
    is_wanted: dict[str, bool] = {}
    entries: dict[int, set[str]] = {index: set() for index in ratings}
    for batch in table.batches(list(columns)):
        tags, which = distinct(long.tag_cells(batch.cells))
        for tag in tags:
            if tag not in is_wanted:
                is_wanted[tag] = key(tag) in keys or key(bare_name(tag)) in keys
        for index, seen in entries.items():
            seen.update(distinct(batch.cells[index])[0])
        rows = np.flatnonzero(np.array([is_wanted[tag] for tag in tags], bool)[which])
        lines.append(batch.lines[rows])
        for index, column in pieces.items():
            column.append(batch.cells[index].take(rows))
    cells = {index: joined(column) for index, column in pieces.items()}
    return _WantedRows(np.concatenate(lines), cells, list(filter(None, is_wanted)), entries)
