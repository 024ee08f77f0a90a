"""A time that is spread over columns: which part each column holds.

A "stamp" is a whole time or a date as text, a "clock" is a time of day as text, and a "half" is
AM or PM. The other parts are numbers.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from fmu_observers.common.units import everyday_seconds
from fmu_observers.logs.columns.cells import (
    half_of_day,
    interval_ends,
    is_clock,
    is_date,
    is_day_without_year,
    month_named,
)
from fmu_observers.logs.columns.names import is_time_name, split_time_unit, split_unit, tokens, word
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.time.dates import is_zone, with_colons
from fmu_observers.logs.time.numbered import is_packed_date, packed_clock
from fmu_observers.logs.time.unnamed import fraction_by_steps

Parts: TypeAlias = dict[str, int]
"""The column of each part."""

DATE_PARTS = {"year", "month", "day", "day of year", "days", "packed date"}
# The least of each part, and the first number that is too large.
RANGES = {
    "year": (0, 2251),
    "month": (1, 13),
    "day": (1, 32),
    "days": (0, 1e5),
    "day of year": (1, 368),
    "hour": (0, 24.001),
    "minute": (0, 60.001),
    "second": (0, 61),
    "tenth": (0, 10),
    "hundredth": (0, 100),
    "ms": (0, 1e3),
    "us": (0, 1e6),
    "ns": (0, 1e9),
}
_NAMES = {
    "year": "y|yy|yyyy|yr|years?|jahr|annee|ano|anno|jaar|rok|год|年|년",
    "month": "mo|mon|mth|months?|monat|mois|mes|mese|maand|miesiac|месяц|月|월",
    "day": "d|dd|dy|da|day|dayofmonth|tag|jour|dia|giorno|dag|dzien|день|日|일",
    "day of year": "doy|dayofyear|j(?:ulian)?day|jul(?:ian)?|jd|yday|yearday|dayno",
    "hour": "h|hh|hr|hours?|hour(?:ending|beginning|ofday)|he|stunde|heure|horas?|ora|uur"
    "|godzina|час|時|小?时|시",
    "minute": "mi|mn|min|minutes?|minut[aoi]|minutos|minuut|минута|分钟?|분",
    "second": "s|ss|secs?|seconds?|sek|sekunden?|seconde|segundo|秒|(?:sub|frac\\w*)sec\\w*",
    "ms": "(?:time)?(?:ms|msecs?|milli(?:s|tm)?|mill?is+e[ckg]\\w*)|мс|毫秒|ミリ秒",
    "us": "us|μs|usecs?|micro(?:s|se[ck]\\w*)",
    "ns": "ns|nsecs?|nano(?:s|se[ck]\\w*)",
}
_OF_THE_CLOCK = {"rtm", "stamp", "timestamp", "header", "date", "obs", "utc", "gmt", "lst", "local"}
_FRACTIONS = ("ms", "us", "ns")
HOUR_SPAN = r"^(\d\d?) ?[-–] ?\d\d?$"


@dataclass(frozen=True)
class TimeColumns:
    columns: tuple[int, ...]
    parts: tuple[str, ...]
    pattern: str | None = None
    """The `time_format` of the stamp; '' where the parts have taken all of it."""

    @classmethod
    def of(cls, parts: Parts, pattern: str | None = None) -> Self:
        return cls(tuple(parts.values()), tuple(parts), pattern)

    @property
    def is_whole(self) -> bool:
        return self.parts == ("stamp",)

    @property
    def is_time_of_day(self) -> bool:
        """Whether the parts start again each day."""
        return self.parts[0] in ("clock", "hour", "hhmm", "hhmmss")


def holds_clocks(table: CellTable, index: int) -> bool:
    if table.mostly(index, lambda cell: is_clock(interval_ends(cell)[0])):
        return True
    # 11.10.00 is a date too, but not right after a date that is written otherwise.
    if not (index and table.mostly(index, _is_dotted_clock)):
        return False
    is_named = word(table.names[index]) in ("time", "ora", "tid", "klo", "aika", "uhrzeit")
    return table.mostly(
        index - 1, lambda day: is_date(day) and ":" not in day and (is_named or len(day) > 8)
    ) and all(map(_is_dotted_clock, table.column(index)[:20]))


def _is_dotted_clock(cell: str) -> bool:
    return ":" not in cell and with_colons(cell) != cell


def holds_days(table: CellTable, index: int, dated: Sequence[int]) -> bool:
    """Whether a column holds dates without a time of day."""
    if index not in dated:
        return is_time_name(table.names[index]) and table.mostly(index, is_day_without_year)
    cells = [cell for cell in set(table.column(index)) if ":" in cell and is_date(cell)]
    is_midnight = all(re.search(r"[ T](0?0:00(:00)?|12:00(:00)? AM)$", cell) for cell in cells)
    return is_midnight and table.mostly(index, is_date)


def named_parts(table: CellTable, columns: Sequence[int]) -> Parts:
    """The columns whose name and numbers fit a part."""
    parts: Parts = {}
    for index in columns:
        name = _own_words(table.names[index])
        if table.names[index] in ("mS", "uS", "µS", "μS"):  # conductivities
            continue
        part = next((p for p, names in _NAMES.items() if re.fullmatch(names, name)), "")
        if name in ("m", "mm"):
            part = "minute" if parts.get("hour") == index - 1 else "month"
        if part == "day" and not fits(table, index, part):
            part = "day of year" if "year" in parts else "days"
        if part and part not in parts and fits(table, index, part):
            parts[part] = index
    # A letter alone may name a signal, unless it stands among other parts.
    return {
        part: index
        for part, index in parts.items()
        if len(table.names[index]) > 1
        or not table.names[index].isascii()
        or {index - 1, index + 1} & set(parts.values())
    }


def _own_words(name: str) -> str:
    """A name without what it says of the clock as a whole, as in Year_RTM or 'Hour (UTC)'."""
    return "".join(token for token in tokens(split_unit(name)[0]) if token not in _OF_THE_CLOCK)


def fits(table: CellTable, index: int, part: str) -> bool:
    if part == "hour" and table.mostly(index, lambda cell: bool(re.match(HOUR_SPAN, cell))):
        return True
    if part == "month" and (cells := table.column(index)) and month_named(cells[0]):
        return True
    values, (low, high) = table.floats(index), RANGES[part]
    if not len(values) or 2 * len(values) < len(table.column(index)):
        return False
    is_valid = (values >= low) & (values < high)
    if part in ("year", "month", "day", "days", "minute"):
        is_valid &= values % 1 == 0
    if part == "year":
        is_valid &= (values < 100) | (values >= 1900)
    return int((~is_valid).sum()) <= (len(values) > 3)  # one row may be a total, or garbled


def date_parts(table: CellTable, parts: Parts, named: Sequence[int]) -> Parts:
    """Those parts that together give the day."""
    for needed in (("year", "month", "day"), ("year", "day of year"), ("month", "day")):
        if set(needed) <= set(parts):
            return {part: parts[part] for part in needed}
    if {"year", "day"} <= set(parts) and parts["day"] == parts["year"] + 1:
        return {"year": parts["year"], "day of year": parts["day"]}
    for index, name in enumerate(table.names):
        is_named = index in named or re.search("(?i)yyyymmdd|dat", name)
        if is_named and is_packed_date(table, index) and table.floats(index)[0] < 1e8:
            return {"packed date": index}
    days = [parts[part] for part in ("day of year", "day", "days") if part in parts]
    return {"days": days[0]} if days and not (table.floats(days[0]) % 1).any() else {}


def time_of_day(table: CellTable, parts: Parts, free: Sequence[int], date: Parts) -> Parts:
    """The columns of numbers that give the time of day."""
    hour = parts.get("hour")
    if hour is not None and "minute" in parts:
        return {"hour": hour, "minute": parts["minute"]}
    if hour is not None and date and not _counts_hours(table, hour, date):
        return {"hour": hour}
    for index in (index for index in free if index not in date.values()):
        name = table.names[index]
        is_spelled = re.search("hhmm|h(?:ou)?rmi?n", word(name))
        is_hour = re.fullmatch(_NAMES["hour"], _own_words(name)) and len(name) > 1
        is_named = is_hour or is_time_name(name)
        is_timely = is_named or "time" in tokens(name)
        follows = index - 1 in date.values()  # there the numbers alone may show what they are
        if not (is_spelled or (date and (is_timely or follows) and not _is_length(name))):
            continue
        part, is_sure = packed_clock(table, index)
        is_shown = is_sure and (is_timely or _ticks(table, index))
        if part and (is_spelled or is_shown or (is_named and table.floats(index).min() >= 100)):
            return {part: index}
    return {}


def _counts_hours(table: CellTable, hour: int, date: Parts) -> bool:
    """A column called Hours may hold the time since the start, or each day's running time."""
    days = [tuple(row[index] for index in date.values()) for row in table.sample]
    goes_round = len(set(days)) < len(days) and (np.diff(table.floats(hour)) < 0).any()
    return is_time_name(table.names[hour]) and not goes_round


def _is_length(name: str) -> bool:
    """Whether the name is such as 'Time [min]' or 'Hours', rather than 'Hour (PST)'."""
    return name.lower() != "hour" and bool(everyday_seconds(split_time_unit(name)[1].lower()))


def _ticks(table: CellTable, index: int) -> bool:
    """Whether a column rises in most rows, as a clock does and a signal does not."""
    steps = np.diff(table.floats(index))
    return len(steps) > 2 and bool((steps < 0).sum() <= (steps > 0).sum() / 4)


def additions(table: CellTable, parts: Parts, free: Sequence[int], zone: str | None = "") -> Parts:
    """The columns that make a time more exact: AM or PM, seconds, their fraction, and the zone."""
    last = parts.get("clock", parts.get("stamp"))
    texts = [] if last is None else table.column(last)[:20]
    texts = list(map(with_colons, texts)) if "clock" in parts else texts
    has_clock = any(":" in text for text in texts)
    has_seconds = bool({"second", "hhmmss"} & set(parts)) or _any(r"\d:\d\d:\d\d", texts)
    has_fraction = _any(r":\d\d[.,]\d*[1-9]|:\d{3}$", texts) or bool(set(_FRACTIONS) & set(parts))
    has_minutes = has_clock or bool({"minute", "hhmm", "hhmmss"} & set(parts))
    found: Parts = {}
    for index in free if has_clock or "hour" in parts else ():
        first = next((row[index] for row in table.sample if row[index]), "")
        is_plain = not _any(r":\d\d(?: ?[^\d\s:.,]|[+-]\d)", texts)
        if is_plain and _holds_halves(table, index) and not _passes_twelve(table, parts):
            found.setdefault("half", index)
        elif is_plain and has_clock and zone is None and is_zone(first, table.names[index]):
            found.setdefault("zone", index)
    named = named_parts(table, [*free])
    for part in ("second", *_FRACTIONS):
        if part not in named or has_fraction or part in parts:
            continue
        index = named[part]
        values, near = table.floats(index), {*parts.values(), *found.values()}
        is_near = index - 1 in near
        if part == "second":
            is_fraction = values.max() < 1 and not all(map(str.isdecimal, table.numbers(index)))
            if has_minutes and is_near and (is_fraction or not has_seconds):
                found[part], has_seconds, has_fraction = index, True, bool((values % 1).any())
        elif has_seconds or _is_unix(table, last):
            # Two letters may name a signal too, whose numbers would be no count of so small a unit.
            is_count = not (values % 1).any() and (part == "ms" or not 0 < values.max() < 1000)
            if len(table.names[index]) > 2 or (is_count and (is_near or part == "ns")):
                found[part], has_fraction = index, True
    after = max({*parts.values(), *found.values()}) + 1
    if last is not None and after in free and not has_fraction:
        part = fraction_by_steps(table, last, after)
        found |= {part: after} if part else {}
    if "minute" in parts and "second" not in {*found, *parts}:
        after = parts["minute"] + 1
        if after in free and word(table.names[after]) == "s" and fits(table, after, "second"):
            found["second"] = after
    return {part: index for part, index in found.items() if part not in parts}


def _any(pattern: str, texts: Sequence[str]) -> bool:
    return any(re.search(pattern, text) for text in texts)


def _is_unix(table: CellTable, index: int | None) -> bool:
    values = np.empty(0) if index is None else table.floats(index)
    return bool(len(values) and 1e8 < values[0] < 3e9 and not (values % 1).any())


def _passes_twelve(table: CellTable, parts: Parts) -> bool:
    """Beside a clock of 24 hours, AM and PM say nothing new."""
    if "hour" in parts:
        return bool((table.floats(parts["hour"]) > 12).any())
    texts = table.column(parts.get("clock", parts.get("stamp", 0)))
    return _any(r"(?<![\d:])(?:1[3-9]|2\d):\d\d", texts)


def _holds_halves(table: CellTable, index: int) -> bool:
    """Marks such as A and P may be anything, unless their column is named for them or unnamed."""
    cells, name = [row[index] for row in table.sample[:20]], word(table.names[index])
    if re.search("shift|crew", name):
        return False
    is_unnamed = name == f"column{index + 1}" and table.mostly(index - 1, lambda cell: ":" in cell)
    if not (is_unnamed or re.search("ampm|meridi|^ap$", name)):
        cells = [
            c if len(c) > 2 or c.upper() in ("AM", "PM") or not c.isascii() else "" for c in cells
        ]
    return 2 * sum(bool(half_of_day(cell)) for cell in cells) >= max(len(cells), 1)
