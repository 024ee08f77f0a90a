"""Which columns of a table hold the time."""

import itertools
import re
from collections.abc import Collection, Sequence

from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.common.units import everyday_seconds
from fmu_observers.logs.columns.cells import is_date, is_interval, is_number, shown
from fmu_observers.logs.columns.names import is_time_name, key, split_time_unit, tokens, word
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.source import Source, several
from fmu_observers.logs.time.listed import by_pattern, listed_parts
from fmu_observers.logs.time.numbered import epoch_of, is_packed_date, packed_clock
from fmu_observers.logs.time.parts import (
    Parts,
    TimeColumns,
    additions,
    date_parts,
    holds_clocks,
    holds_days,
    named_parts,
    time_of_day,
)
from fmu_observers.logs.time.unnamed import calendar_columns

_TIMELY_WORD = re.compile("time|stamp|date|datum|zeit|epoch|clock|^ts$|^utc$|^dt$|^t$")
_STARTS = {"start", "from", "begin", "von", "beginn", "debut"}
_ENDS = {"end", "to", "stop", "until", "bis", "ende", "fin"}


def time_columns(table: CellTable, source: Source, signals: Collection[int]) -> list[TimeColumns]:
    """The columns that hold the time: one entry, one for each group of signals, or none."""
    if source.period is not None:
        return []
    if table.has_fixed_layout and source.time is None:
        return [TimeColumns.of({"stamp": 0})]
    given = [table.named(name, "time") for name in several(source.time)]
    free = [i for i in range(len(table.names)) if i not in signals and i not in given]
    found = [listed_parts(table, given, source)] if given else _found(table, source, free)
    if len(found) != 1 or table.has_fixed_layout:
        return [TimeColumns.of(parts, source.time_format) for parts in found]
    parts, pattern = found[0], source.time_format
    free = [index for index in free if index not in parts.values()]
    if pattern and "%" in pattern:
        if unused := additions(table, parts, free):
            warn(
                f"{table.label}: {_names(table, unused.values())} may be part of the time, but "
                "was not used. To use it, list it under `time` and add it to `time_format`."
            )
        return [TimeColumns.of(*by_pattern(list(parts.values()), pattern))]
    if list(parts) == ["stamp"] and not pattern:
        parts = {_lone_part(table, source, parts["stamp"]): parts["stamp"]}
    clock = TimeColumns.of(parts | additions(table, parts, free, source.timezone), pattern)
    is_clock = clock.is_time_of_day or (clock.is_whole and holds_clocks(table, clock.columns[0]))
    days = [i for i in free if word(table.names[i]) in ("date", "datum") and table.column(i)]
    if is_clock and days and not given:
        warn(
            f"{table.label}: the dates in {_names(table, days)} were not understood, so only the "
            f"time of day counts. To use them, {table.remedy('`time` and `time_format`')}."
        )
    return [clock]


def _found(table: CellTable, source: Source, free: Sequence[int]) -> list[Parts]:
    clocks = [index for index in free if holds_clocks(table, index)]
    dated = [i for i in free if i not in clocks and table.mostly(i, _is_dated)]
    named = [i for i in free if is_time_name(table.names[i]) and i not in dated and table.column(i)]
    days = [index for index in free if holds_days(table, index, dated)]
    if dated and not set(dated) <= set(days):
        return [{"stamp": index} for index in _narrowed(table, dated)]
    parts = named_parts(table, free)
    date = {"stamp": days[0]} if len(days) == 1 else {} if days else date_parts(table, parts, named)
    if len(days) <= 1:
        named = [index for index in named if index not in date.values()]
        if date and clocks and len(best := _preferred(table, clocks)) == 1:
            return [date | {"clock": best[0]}]
        rest = time_of_day(table, parts, free, date)
        # A time that counts on through the file needs no parts.
        may_rise = len(table.sample) == 1 and bool(rest)  # a stream shows only its first row
        counting = [i for i in named if i not in rest.values() and (may_rise or _rises(table, i))]
        if rest and (days or not counting):
            return [date | rest]
        if date and not days and not named and not clocks and "days" not in date:
            return [date]
        if "year" in date and not counting:
            raise _undecided(table, [*date.values(), *named])
    if days and (clocks or (named and _repeats(table, days[0]))):
        raise _undecided(table, [*days, *(clocks or named)])
    named = named or [index for index in date.values() if "packed date" in date]
    candidates = days or named or [i for i in clocks if i == 0] or _counting_first(table, free)
    candidates = candidates or [index for index in free if _holds_numbered_times(table, index)]
    if not candidates and (calendar := calendar_columns(table, free)):
        return [calendar]
    return [{"stamp": index} for index in _narrowed(table, candidates)]


def _is_dated(cell: str) -> bool:
    return is_date(cell) or is_interval(cell)


def _lone_part(table: CellTable, source: Source, index: int) -> str:
    """A column of numbers may hold the digits of dates, or of times of day."""
    name = table.names[index]
    stated = table.units.get(index) or split_time_unit(name)[1]
    if source.time_unit or everyday_seconds(stated.lower()):
        return "stamp"
    if is_packed_date(table, index):
        return "packed date"
    part, is_sure = packed_clock(table, index)
    if part and is_sure and (part == "hhmmss" or "hhmm" in word(name + stated)):
        return part
    if part and (is_sure or part == "hhmmss"):
        pattern = "%H%M%S" if part == "hhmmss" else "%H%M"
        remedy = table.remedy(f'`time_format = "{pattern}"` if so, or `time_unit` if not,')
        doubt = (
            f"{table.label}: the numbers in {shown(name)}, such as {table.numbers(index)[-1]}, may "
            f"be times of day without their colons. To settle it, {remedy}."
        )
        if is_sure:
            raise InputError(doubt)
        warn(f"{doubt} They were read as plain numbers.")
    return "stamp"


def _holds_numbered_times(table: CellTable, index: int) -> bool:
    if not any(map(_TIMELY_WORD.search, tokens(table.names[index]))):
        return False
    if word(table.names[index]) == "utc" and packed_clock(table, index) == ("hhmmss", True):
        return True
    return is_packed_date(table, index) or epoch_of(table.floats(index), "") is not None


def _repeats(table: CellTable, index: int) -> bool:
    return len(set(table.column(index))) < len(table.column(index))


def _rises(table: CellTable, index: int) -> bool:
    values = table.floats(index)
    return bool(len(set(values)) > 1 and (values[1:] >= values[:-1]).all())


def _counting_first(table: CellTable, free: Sequence[int]) -> list[int]:
    """A first column that rises, and whose name or unit speaks of time."""
    if 0 not in free or not table.mostly(0, is_number) or not _rises(table, 0):
        return []
    name, unit = split_time_unit(table.names[0])
    is_unnamed = name == "column 1" and "." in "".join(table.numbers(0))
    is_timely = (
        everyday_seconds(table.units.get(0, unit))
        or "time" in name.casefold()
        or (((name == "T" and not unit) or is_unnamed) and table.floats(0)[0] == 0)
    )
    return [0] if is_timely else []


def _narrowed(table: CellTable, candidates: list[int]) -> list[int]:
    if len(candidates) < 2 or _is_paired(table, candidates):
        return candidates
    if len(best := _preferred(table, candidates)) == 1:
        return best
    raise _undecided(table, candidates)


def _preferred(table: CellTable, candidates: list[int]) -> list[int]:
    if len({tuple(table.column(index)) for index in candidates}) == 1:
        return candidates[:1]
    for usual in ({"time", "timestamp", "datetime"}, {"sourcetimestamp", "sourcetime"}, {"t"}):
        best = [i for i in candidates if word(split_time_unit(table.names[i])[0]) in usual]
        if len(best) == 1:
            return best
    first, last = (set(tokens(table.names[i])) for i in (candidates[0], candidates[-1]))
    if len(candidates) == 2 and first & _STARTS and last & _ENDS:
        warn(
            f"{table.label}: each row covers an interval, and was put at its start, "
            f"{_names(table, candidates[:1])}. For its end, {table.remedy('`time`')}."
        )
        return candidates[:1]
    return candidates


def _is_paired(table: CellTable, candidates: list[int]) -> bool:
    """Historians that export raw samples give each signal a time column of its own."""
    ends = [*candidates[1:], len(table.names)]
    if any(end - index < 2 for index, end in zip(candidates, ends, strict=True)):
        return False
    names = {word(table.names[i]).replace(word(key(table.names[i + 1])), "") for i in candidates}
    if len({re.sub(r"\d", "", name) for name in names}) == 1:
        return True
    # As in "TI-1 Time", "TI-1 ValueY".
    stems = [tokens(table.names[index])[:-1] for index in candidates]
    is_own = (
        tokens(table.names[i + 1])[: len(s)] == s for i, s in zip(candidates, stems, strict=True)
    )
    return all(stems) and all(is_own) and all(a != b for a, b in itertools.pairwise(stems))


def _names(table: CellTable, columns: Collection[int]) -> str:
    return listing(shown(table.names[index]) for index in columns)


def _undecided(table: CellTable, candidates: Sequence[int]) -> InputError:
    return InputError(
        f"{table.label}: the time could be in any of the columns {_names(table, candidates)}. "
        f"To settle it, {table.remedy('`time` to one of them, or to a list of its parts,')}."
    )
