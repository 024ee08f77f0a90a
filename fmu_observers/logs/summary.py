"""What a table offers, for writing a first study."""

from dataclasses import dataclass, replace

from fmu_observers.common.errors import InputError, warn
from fmu_observers.common.units import everyday_seconds
from fmu_observers.logs.columns.cells import distinct, is_number, plain_number
from fmu_observers.logs.columns.layout import LongColumns, long_columns
from fmu_observers.logs.columns.names import is_time_name, key, split_time_unit, word
from fmu_observers.logs.columns.row_filter import RowFilter
from fmu_observers.logs.columns.samples import is_switch
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.columns.units import column_unit, split_cell_unit
from fmu_observers.logs.formats.detect import open_tables
from fmu_observers.logs.source import Source
from fmu_observers.logs.time.columns import time_columns

_PERIOD_NAMES = {"ts", "dt", "period", "sampletime", "samplingtime", "sampleperiod", "timestep"}


@dataclass(frozen=True)
class LogSummary:
    """What a file offers, found without knowing which signals are wanted."""

    columns: list[str]
    """The columns, or the tags of a long table, that hold samples."""
    units: dict[str, str]
    time: str | tuple[str, ...] | None
    period: float | None
    """For a file without time: a sample period that it seems to state, in seconds."""
    rows: int
    has_time: bool = False
    """Also true, with `time` None, where each signal has a time column of its own."""


def summarise_log(source: Source) -> LogSummary:
    """The signals, units and time of a file. Of several tables, the first with samples leads."""
    found = [_summarise(table, source) for table in open_tables(source, ())]
    found = [one for one in found if one.has_time and one.columns] or found[:1]
    return replace(
        found[0],
        columns=list(dict.fromkeys(column for one in found for column in one.columns)),
        units={name: unit for one in found for name, unit in one.units.items()},
        rows=sum(one.rows for one in found),
    )


def _summarise(table: CellTable, source: Source) -> LogSummary:
    table = RowFilter(table, source).filtered()
    long = long_columns(table, source, ())
    try:
        clocks = time_columns(table, source, long.columns if long else ())
    except InputError as error:
        if source.time is not None:
            raise
        warn(str(error))
        clocks = []
    times = {index for clock in clocks for index in clock.columns}
    times |= {index for index, name in enumerate(table.names) if clocks and is_time_name(name)}
    period = None if clocks or long else _stated_period(table)
    if long:
        units, rows = _tags(table, long)
    else:
        units, rows = _columns(table, times | ({period[0]} if period else set()))
    names = tuple(table.names[index] for index in clocks[0].columns) if len(clocks) == 1 else ()
    return LogSummary(
        columns=list(units),
        units={name: unit for name, unit in units.items() if unit},
        time=names[0] if len(names) == 1 else names or None,
        period=period[1] if period else None,
        rows=rows,
        has_time=bool(clocks),
    )


def _stated_period(table: CellTable) -> tuple[int, float] | None:
    """A column such as Ts with one positive number: its place, and that number in seconds."""
    for index, name in enumerate(table.names):
        base, unit = split_time_unit(name)
        cells = table.column(index)
        is_lone = len(cells) == 1 or (len(set(cells)) == 1 and word(base) != "ts")
        if word(key(base)) in _PERIOD_NAMES and is_lone and (number := plain_number(cells[0])):
            period = float(number[0].replace(",", ".")) * (everyday_seconds(unit) or 1.0)
            if 0 < period < float("inf"):
                return index, period
    return None


def _columns(table: CellTable, others: set[int]) -> tuple[dict[str, str], int]:
    """The units of the columns that hold samples, and the number of rows."""
    candidates = [index for index in range(len(table.names)) if index not in others]
    found = {index for index in candidates if any(map(_is_sample, table.column(index)))}
    # A slow analyser may give its first value far down the file.
    unseen = {index for index in candidates if len(set(table.column(index))) < 4} - found
    rows = 0
    for batch in table.batches([0, *unseen] if table.names else []):
        rows += int((~batch.is_empty).sum())
        found |= {i for i in unseen - found if any(map(_is_sample, distinct(batch.cells[i])[0]))}
    return {table.names[index]: column_unit(table, index) for index in sorted(found)}, rows


def _is_sample(cell: str) -> bool:
    return is_number(split_cell_unit(cell)[0]) or is_switch(cell)


def _tags(table: CellTable, long: LongColumns) -> tuple[dict[str, str], int]:
    entries: dict[str, str] = {}
    rows = 0
    for batch in table.batches([*long.tags, *([] if long.unit is None else [long.unit])]):
        rows += int((~batch.is_empty).sum())
        tags, which = distinct(long.tag_cells(batch.cells))
        for place, tag in enumerate(tags):
            if tag.strip(".") and tag not in entries and tag != long.tag_in(table.names):
                first = int((which == place).argmax())
                unit = None if long.unit is None else batch.cells[long.unit][first].as_py()
                entries[tag] = str(unit or "")
    return {tag: long.unit_of(table, tag, entry) for tag, entry in entries.items()}, rows
