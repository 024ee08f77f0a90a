"""The part that each column plays: time, tag, value, unit or quality."""

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from fmu_observers.common.errors import InputError, listing, suggest
from fmu_observers.common.units import everyday_seconds
from fmu_observers.logs.columns.cells import is_clock, is_date, is_number, plain_number, shown
from fmu_observers.logs.columns.names import find, is_time_name, key, split_time_unit, word
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.source import Source

TimeColumns = tuple[int, ...]

_TAG_NAMES = (
    *("tag", "tagname", "tagid", "tagpath", "pointname", "point", "variable", "variablename"),
    *("signal", "signalname", "sensor", "sensorid", "channel", "parameter", "analyte", "item"),
    *("itemid", "nodeid", "field", "name", "measurement", "metric"),
)
_VALUE_NAMES = ("value", "val", "tagvalue", "reading", "result", "wert", "valeur", "valor")
_UNIT_NAMES = ("uom", "engunits", "engineeringunits", "units", "unit", "einheit")
_QUALITY_NAMES = ("quality", "opcquality", "qualitycode", "statuscode", "questionable", "status")


@dataclass(frozen=True)
class LongColumns:
    tag: int
    value: int
    unit: int | None


def named_column(table: CellTable, name: str, setting: str) -> int:
    found = find([name], table.names, table.label)
    if name not in found:
        raise InputError(
            f"{table.label} has no column {shown(name)}, which `{setting}` names. "
            + suggest(name, table.names)
        )
    return found[name]


def _usual_column(table: CellTable, usual: Sequence[str]) -> int | None:
    words = [word(key(name)) for name in table.names]
    return next((words.index(name) for name in usual if name in words), None)


def long_columns(table: CellTable, source: Source, wanted: Sequence[str]) -> LongColumns | None:
    """The columns of a table with a row for each sample; None for one with a column a signal."""
    tag = named_column(table, source.tag, "tag") if source.tag else _usual_column(table, _TAG_NAMES)
    value = _usual_column(table, _VALUE_NAMES)
    if source.value:
        value = named_column(table, source.value, "value")
    if tag is None or value is None:
        if source.tag or source.value:
            raise InputError(f"{table.label}: a long table needs both `tag` and `value` set.")
        return None
    asks_for_value = key(table.names[value]) in map(key, wanted)
    if asks_for_value and not source.tag and len(set(table.column(tag))) <= 1:
        return None
    return LongColumns(tag, value, _usual_column(table, _UNIT_NAMES))


def quality_column(table: CellTable, source: Source, signal: int | None = None) -> int | None:
    """The column that rates the samples of a long table, or of `signal` in a wide one."""
    if source.quality is not None:
        return named_column(table, source.quality, "quality") if source.quality else None
    if signal is None:
        return _usual_column(table, _QUALITY_NAMES)
    # In a wide table "quality" or "status" may be a signal, so its entries must be ratings.
    own = word(key(table.names[signal]))
    index = _usual_column(table, (f"{own}quality", f"{own}status", "quality"))
    if index is None or index == signal:
        return None
    return index if any(re.match("(?i)good|bad|192$", c) for c in table.column(index)) else None


def time_columns(table: CellTable, source: Source, signals: Collection[int]) -> list[TimeColumns]:
    """The columns that hold the time: one entry, one for each group of signals, or none."""
    if source.period is not None:
        return []
    if source.time is not None:
        names = [source.time] if isinstance(source.time, str) else source.time
        return [tuple(named_column(table, name, "time") for name in names)]
    free = [index for index in range(len(table.names)) if index not in signals]
    dated = [index for index in free if table.mostly(index, is_date)]
    clocks = [index for index in free if table.mostly(index, is_clock)]
    days = [index for index in dated if table.mostly(index, _is_whole_day)]
    named = [i for i in free if is_time_name(table.names[i]) and i not in dated and table.column(i)]
    if len(days) == 1 and len(clocks) == 1 and dated == days:
        return [(days[0], clocks[0])]
    if dated and dated == days and (clocks or (named and _repeats(table, days[0]))):
        raise _undecided(table, [*days, *(clocks or named)])
    candidates = dated or named or [i for i in clocks if i == 0] or _counting_first(table, free)
    return [(index,) for index in _narrowed(table, candidates)]


def _is_whole_day(cell: str) -> bool:
    return ":" not in cell or bool(re.search(r"[ T]0?0:00(:00)?$", cell))


def _repeats(table: CellTable, index: int) -> bool:
    return len(set(table.column(index))) < len(table.column(index))


def _counting_first(table: CellTable, free: Sequence[int]) -> list[int]:
    """A first column that rises, and whose name or unit speaks of time."""
    if 0 not in free or not table.mostly(0, is_number):
        return []
    name, unit = split_time_unit(table.names[0])
    numbers = [plain_number(cell) for cell in table.numbers(0)]
    values = [float(number[0].replace(",", ".")) for number in numbers if number]
    is_timely = (
        everyday_seconds(table.units.get(0, unit))
        or "time" in name.casefold()
        or (name == "T" and not unit and values[:1] == [0])
        or (
            name == "column 1"
            and len(values) > 1
            and "." in "".join(table.numbers(0))
            and values[0] == 0
        )
    )
    rises = all(a <= b for a, b in itertools.pairwise(values)) and len(set(values)) > 1
    return [0] if is_timely and rises else []


def _narrowed(table: CellTable, candidates: list[int]) -> list[int]:
    if len(candidates) < 2 or _is_paired(table, candidates):
        return candidates
    if len({tuple(table.column(index)) for index in candidates}) == 1:
        return candidates[:1]
    for usual in ({"time", "timestamp", "datetime"}, {"sourcetimestamp", "sourcetime"}, {"t"}):
        best = [i for i in candidates if word(split_time_unit(table.names[i])[0]) in usual]
        if len(best) == 1:
            return best
    raise _undecided(table, candidates)


def _is_paired(table: CellTable, candidates: list[int]) -> bool:
    """Historians that export raw samples give each signal a time column of its own."""
    ends = [*candidates[1:], len(table.names)]
    if any(end - index < 2 for index, end in zip(candidates, ends, strict=True)):
        return False
    names = {word(table.names[i]).replace(word(key(table.names[i + 1])), "") for i in candidates}
    return len({re.sub(r"\d", "", name) for name in names}) == 1


def _undecided(table: CellTable, candidates: Sequence[int]) -> InputError:
    names = listing(shown(table.names[index]) for index in candidates)
    return InputError(
        f"{table.label}: the time could be in any of the columns {names}. "
        f"To settle it, {table.remedy('`time`')}."
    )
