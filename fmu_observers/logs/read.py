"""Reading logs: tables as people save them, to signals on one clock."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from fmu_observers.common.errors import InputError, listing, suggest, warn
from fmu_observers.logs.columns.cells import shown
from fmu_observers.logs.columns.labels import Labels
from fmu_observers.logs.columns.layout import long_columns
from fmu_observers.logs.columns.names import split_unit
from fmu_observers.logs.columns.row_filter import RowFilter
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.formats.detect import open_tables
from fmu_observers.logs.formats.frames import open_frame
from fmu_observers.logs.log import Log
from fmu_observers.logs.long import long_groups
from fmu_observers.logs.merge import merge
from fmu_observers.logs.signals import SignalGroup
from fmu_observers.logs.source import Source
from fmu_observers.logs.wide import find_columns, wide_groups


def read_log(
    sources: Sequence[Source | pd.DataFrame],
    columns: Sequence[str],
    *,
    optional: Sequence[str] = (),
    labels: Sequence[str] = (),
    time_unit: str = "s",
) -> Log:
    """The named columns or tags of all sources, on the union of their times.

    Names in `optional` that no source has are left out of the result. Columns in `labels`
    hold names, such as those of batches: see `Log.labels`.
    """
    if not len(sources):
        raise InputError("There is no log to read. Give at least one file as `data`.")
    columns = [*columns, *labels]
    coders = {name: Labels() for name in labels}
    wanted = list(dict.fromkeys([*columns, *optional]))
    groups: list[SignalGroup] = []
    offered: dict[str, list[str]] = {}
    for number, source in enumerate(sources, 1):
        if isinstance(source, pd.DataFrame):
            tables = [
                open_frame(source, f"DataFrame {number}" if len(sources) > 1 else "DataFrame")
            ]
            source = Source(file=Path())
        else:
            tables = open_tables(source, wanted)
        offered |= {table.label: table.names for table in tables}
        own: list[SignalGroup] = []
        for table in _holding(tables, source, wanted):
            found, offered[table.label] = _read_table(table, source, wanted, coders, time_unit)
            _refuse_overlap(own, found)
            own += found
        groups += own
    for name in columns:
        if not any(name in group.signals for group in groups):
            raise _missing(name, offered)
    if not groups:
        raise InputError(f"{listing(offered)}: none of the tags is used. Name them in the study.")
    log = merge(groups, wanted, time_unit)
    log.labels.update({name: coder.texts for name, coder in coders.items()})
    return log


def _holding(tables: list[CellTable], source: Source, wanted: Sequence[str]) -> list[CellTable]:
    """Those of a file's tables that may hold a wanted signal."""
    if len(tables) == 1:
        return tables
    useful = [t for t in tables if find_columns(t, wanted) or long_columns(t, source, wanted)]
    for table in tables[1:] if useful else ():
        if not table.title and not any(table is other for other in useful):
            warn(
                f"{table.label} has a header of its own, without the wanted columns, so its rows "
                "were not read. If they continue the table above, give it the same header."
            )
    return useful or tables[:1]


def _read_table(
    table: CellTable,
    source: Source,
    wanted: Sequence[str],
    labels: Mapping[str, Labels],
    time_unit: str,
) -> tuple[list[SignalGroup], list[str]]:
    """The wanted signals that the table has, and all the names that it offers."""
    table = RowFilter(table, source).filtered()
    if long := long_columns(table, source, [name for name in wanted if name not in labels]):
        found, offered = long_groups(table, source, long, wanted, labels, time_unit)
    else:
        found, offered = wide_groups(table, source, wanted, labels, time_unit), table.names
    pa.default_memory_pool().release_unused()
    if found and not any(len(group.times) for group in found):
        raise InputError(
            f"{table.label} has no row with a time. Check the export, or "
            f"{table.remedy('`time` or `time_format`')}."
        )
    return [group for group in found if len(group.times)], offered


def _refuse_overlap(earlier: list[SignalGroup], later: list[SignalGroup]) -> None:
    """A signal may go on in a file's next table, but not start again there."""
    for one, other in itertools.product(earlier, later):
        shared = sorted(one.signals.keys() & other.signals.keys())
        if not shared or _kind(one) != _kind(other):
            continue
        if one.times.min() < other.times.max() and other.times.min() < one.times.max():
            raise InputError(
                f"{one.table.label} and {other.table.label} both hold {shown(shared[0])} for the "
                f"same times. To choose one, {one.table.remedy('`table` to its title or number')}."
            )


def _kind(group: SignalGroup) -> tuple[type, bool]:
    return type(group.times), getattr(group.times, "tz", None) is None


def _missing(name: str, offered: dict[str, list[str]]) -> InputError:
    names = list(dict.fromkeys(other for others in offered.values() for other in others))
    hint = suggest(name, (split_unit(other)[0] for other in names))
    if not name.isascii():
        hint += " If letters are garbled, set `encoding` in the file's `data` entry."
    if not hint.startswith("Did you mean"):
        hint += (
            " If a column names the signal of each row, set `tag` and `value` in the file's "
            "`data` entry; if the names are on another line, set `header_row`."
        )
    return InputError(f"{listing(offered)}: there is no column or tag {shown(name)}. {hint}")
