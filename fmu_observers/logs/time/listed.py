"""The parts of a time whose columns the settings `time` and `time_format` give."""

from collections.abc import Sequence

from fmu_observers.common.errors import InputError
from fmu_observers.logs.columns.cells import half_of_day, shown
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.source import Source
from fmu_observers.logs.time.dates import is_zone
from fmu_observers.logs.time.numbered import is_packed_date, packed_clock
from fmu_observers.logs.time.parts import (
    DATE_PARTS,
    Parts,
    fits,
    holds_clocks,
    holds_days,
    named_parts,
)

_DIRECTIVES = {
    "%Y": "year",
    "%m": "month",
    "%d": "day",
    "%j": "day of year",
    "%H": "hour",
    "%M": "minute",
    "%S": "second",
    "%H%M": "hhmm",
    "%H%M%S": "hhmmss",
}


def listed_parts(table: CellTable, columns: Sequence[int], source: Source) -> Parts:
    """The part of each column that `time` lists: by its name, or else by what it holds."""
    if len(columns) == 1:
        return {"stamp": columns[0]}
    if source.time_format and ("%" in source.time_format or len(columns) == 2):
        return _in_order(columns)
    named = named_parts(table, columns)
    if "day" in named and "month" not in named:
        named["day of year" if "year" in named else "days"] = named.pop("day")
    parts: Parts = {}
    for index in columns:
        part = next((p for p, i in named.items() if i == index), "")
        part = part or _part_by_content(table, index, parts)
        if not part or part in parts:
            example = '`time_format` to a pattern for each column, such as "%Y %j %H%M",'
            raise InputError(
                f"{table.label}: it is not clear which part of the time "
                f"{shown(table.names[index])} holds. To settle it, {table.remedy(example)}."
            )
        parts[part] = index
    return parts


def _part_by_content(table: CellTable, index: int, earlier: Parts) -> str:
    values, first = table.floats(index), next(iter(table.column(index)), "")
    if half_of_day(first):
        return "half"
    if is_zone(first, table.names[index]):
        return "zone"
    if 2 * len(values) <= len(table.column(index)):
        is_dated = "stamp" in earlier or bool(DATE_PARTS & set(earlier))
        return "clock" if is_dated or holds_clocks(table, index) else "stamp"
    if is_packed_date(table, index):
        return "packed date"
    if not earlier:
        return "year" if fits(table, index, "year") and values.min() >= 1900 else "stamp"
    stamp = earlier.get("stamp")
    is_timed = stamp is not None and not holds_days(table, stamp, [stamp])
    if is_timed or {"clock", "second", "hhmmss"} & set(earlier):
        return "second" if values.max() < 1 else "ms" if fits(table, index, "ms") else ""
    if list(earlier)[-1] in ("year", "month", "hour", "minute"):
        return ""
    return "hour" if fits(table, index, "hour") else packed_clock(table, index)[0]


def by_pattern(columns: Sequence[int], pattern: str) -> tuple[Parts, str]:
    """Give the last columns the last words of a pattern, as far as each word is one part."""
    words, left = pattern.split(), list(columns)
    parts: Parts = {}
    while left and words and words[-1] in _DIRECTIVES:
        parts = {_DIRECTIVES[words.pop()]: left.pop()} | parts
    if not left and not words and len(parts) == len(columns):
        return parts, ""
    if len(left) == 1 and words and parts and not DATE_PARTS & set(parts):
        return {"stamp": left[0]} | parts, " ".join(words)
    return _in_order(columns), pattern


def _in_order(columns: Sequence[int]) -> Parts:
    """Columns whose texts are joined, and read by `time_format`."""
    names = ["stamp", "clock", *(f"text {place}" for place in range(2, len(columns)))]
    return dict(zip(names, columns, strict=False))
