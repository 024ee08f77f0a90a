"""Reading dates and times of day. Each different day and clock reading is parsed once."""

import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, warn
from fmu_observers.logs.columns.cells import (
    HALF_BEFORE,
    LETTERED_CLOCK,
    blanks_as_nulls,
    distinct,
    folded,
    month_named,
    shown,
    text_of,
    with_am_or_pm,
)
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.source import Source

DAY = 86400.0
# Dates without a year get that of `strptime`, or the next leap year if they need one.
NO_YEAR, NO_LEAP_YEAR = 1900, 1904
# CST, IST and BST each name several zones, so they are left to the `timezone` setting.
_ZONE_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "MEZ": 1,
    "CEST": 2,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "JST": 9,
    "EST": -5,
    "EDT": -4,
    "MDT": -6,
    "PDT": -7,
}
_CLOCK = re.compile(
    r"(?P<h>\d{1,6}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d|60))?(?P<part>[.,]\d+|:\d{3})?"
    r"\s*(?:(?P<half>[AP])\.?M\.?)?\s*(?P<zone>Z|[A-Z]{3,4})?"
    r"\s*(?:(?P<sign>[+-])(?P<zh>[01]?\d):?(?P<zm>[0-5]\d)?)?(?: [A-Z]{3,4})?",
    re.ASCII,
)
_DOTTED_CLOCK = re.compile(r"^([01]?\d|2[0-4])\.([0-5]\d)\.([0-5]\d)(?!\d)")
_SPLIT = rf"^(?P<day>.*?)[ T,_]*(?P<clock>(?:(?:{HALF_BEFORE})? ?[0-9]{{1,2}}:[0-9]{{2}}.*)?)$"
_REWRITES = (
    (rf"^(.*){LETTERED_CLOCK} ?(\d\d)[s秒초]$", r"\1\2:\3:\4"),
    (rf"^(.*){LETTERED_CLOCK}$", r"\1\2:\3"),
    (r"^(\d{1,2}:\d\d[\d:.]*(?: ?[AaPp][Mm])?),? +(.*\d\d.*)$", r"\2 \1"),
    (r"^(.*) (\d\d:\d\d:\d\d(?: [A-Z]{3,4})?) (\d{4})$", r"\1 \3 \2"),
    (r"^(\d{8})[T _](\d\d)(\d\d)(\d\d)", r"\1T\2:\3:\4"),
    (r"^([^\s:]{8,10})[T _:](\d\d)(\d\d)$", r"\1T\2:\3"),
    (r"^(\d\d[A-Za-z]{3}\d{2,4}):", r"\1 "),
    (r"^(\S{8,10})[ T_](\d{1,2})[.-](\d\d)[.-](\d\d)$", r"\1 \2:\3:\4"),
)


@dataclass(frozen=True)
class Dates:
    """Wall-clock readings, NaT where unreadable, and their offsets from UTC where stated."""

    local: np.ndarray
    offsets: Array
    zone: object = None
    has_year: bool = True


class _Day(NamedTuple):
    year: int
    """0 where there is none."""
    first: int
    second: int
    """`first` and `second` are month and day, unless `is_open`: then their order is unknown."""
    is_open: bool = False
    short_year: bool = False


def read_dates(
    columns: list[pa.Array], lines: np.ndarray, table: CellTable, source: Source
) -> Dates:
    """From one column of stamps, or from a column of days and one of times of day."""
    if len(columns) == 1 and pa.types.is_timestamp(columns[0].type):
        return _from_index(pd.DatetimeIndex(columns[0].to_pandas()))
    texts = [text_of(column) for column in columns]
    if source.time_format and "%" in source.time_format:
        return _by_format(pc.binary_join_element_wise(*texts, " "), table, source.time_format)
    if len(texts) == 1 and (local := _plain_iso(texts[0])) is not None:
        return Dates(local, np.full(len(local), np.nan))
    days, clocks = _split(texts[0])
    if len(texts) == 2:  # people write the day only where it changes
        days = pc.fill_null_forward(blanks_as_nulls(days)).fill_null("")
        is_dated = pc.match_substring_regex(texts[1], r"^(1899|190[04])-")  # a spreadsheet's day 0
        clocks = pc.if_else(is_dated, _split(texts[1])[1], texts[1])
    seconds, offsets = read_clocks(clocks, blank=0.0 if len(texts) == 1 else np.nan)
    seconds[seconds > DAY] = np.nan
    dates, has_year = _days(days, lines, table, source)
    return Dates(dates + as_duration(seconds), offsets, has_year=has_year)


def years_for(months: Array, days: Array, table: CellTable, source: Source) -> Array:
    """The year of each row whose date has none: `year`, and the next after each December."""
    rows = np.flatnonzero(~np.isnan(months))
    steps, years = np.diff(months[rows], prepend=months[rows[:1]]), np.zeros(len(months))
    years[rows] = np.cumsum(np.where(np.abs(steps) >= 9, -np.sign(steps), 0))
    years -= years.min(initial=0)
    if source.year is not None:
        return years + source.year
    if (is_leap := (months == 2) & (days == 29)).any():
        return years + NO_LEAP_YEAR - years[np.argmax(is_leap)]
    if (months == 2).any() and (months == 3).any():
        warn(
            f"{table.label}: the dates have no year, so February was given 28 days. In a leap "
            f"year, {table.remedy('`year`')}."
        )
    return years + NO_YEAR


def is_zone(cell: str, name: str) -> bool:
    """Whether a cell of the column `name` gives the offset from UTC of the time beside it."""
    is_named = re.search(r"(?i)zone|offset|utc|(?<![a-z])tz", name)
    return bool(
        is_named and (cell in _ZONE_HOURS or re.fullmatch(r"(?:UTC|GMT)?[+-]\d\d:\d\d", cell))
    )


def as_duration(seconds: Array) -> np.ndarray:
    """Whole microseconds; NaT for NaN and for more than some thousand years."""
    is_valid = np.abs(seconds) < 1e11
    ticks = np.round(np.where(is_valid, seconds, 0) * 1e6).astype("timedelta64[us]")
    return np.where(is_valid, ticks, np.timedelta64("NaT", "us"))


def read_clocks(cells: pa.Array, blank: float = np.nan) -> tuple[Array, Array]:
    """The seconds since midnight, and the offsets from UTC in seconds; NaN where there is none."""
    texts, which = distinct(cells)
    parsed = [_clock(text) if text else (blank, np.nan) for text in texts]
    seconds, offsets = np.array(parsed, float).reshape(-1, 2).T
    return seconds[which], offsets[which]


def with_colons(clock: str) -> str:
    """11.30.00, as Italian and Nordic systems write a time of day, as 11:30:00."""
    return clock if ":" in clock else _DOTTED_CLOCK.sub(r"\1:\2:\3", clock)


def _clock(text: str) -> tuple[float, float]:
    text = with_colons(text)
    if not (text[0].isdigit() and text[-1].isdigit()):
        text = with_am_or_pm(text[:60])
    match = _CLOCK.fullmatch(unicodedata.normalize("NFKC", text[:60]).upper())
    if match is None or (match["half"] and int(match["h"]) > 12):
        return np.nan, np.nan
    hours = int(match["h"])
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"] == "P")
    seconds = 3600 * hours + 60 * int(match["m"]) + int(match["s"] or 0)
    part = float("0." + match["part"][1:]) if match["part"] else 0.0
    if match["part"] and not match["s"]:  # 12:30.5 counts minutes and seconds
        seconds //= 60
    if match["sign"]:
        offset = 3600 * int(match["zh"]) + 60 * int(match["zm"] or 0)
        return seconds + part, -offset if match["sign"] == "-" else offset
    return seconds + part, 3600 * _ZONE_HOURS.get(match["zone"], np.nan)


def _plain_iso(stamps: pa.Array) -> np.ndarray | None:
    """The quick way for a column of nothing but ISO 8601 stamps without offsets."""
    try:
        stamps[:20].cast(pa.timestamp("us"))
        local = stamps.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    return (
        local if ((local > np.datetime64("1700")) & (local < np.datetime64("2250"))).all() else None
    )


def _split(stamps: pa.Array) -> tuple[pa.Array, pa.Array]:
    first = stamps[:200].to_pylist()
    for pattern, replacement in _REWRITES:
        if any(re.match(pattern, stamp[:80]) for stamp in first):
            stamps = pc.replace_substring_regex(stamps, pattern, replacement)
    parts = pc.extract_regex(stamps, "(?s)" + _SPLIT)
    return parts.field("day"), parts.field("clock")


def _from_index(stamps: pd.DatetimeIndex) -> Dates:
    local = stamps.tz_localize(None).as_unit("us").to_numpy()
    if stamps.tz is None:
        return Dates(local, np.full(len(local), np.nan))
    offsets = (local - stamps.tz_convert(None).to_numpy()) / np.timedelta64(1, "s")
    return Dates(local, offsets, stamps.tz)


def _by_format(stamps: pa.Array, table: CellTable, pattern: str) -> Dates:
    try:
        texts = stamps.to_numpy(zero_copy_only=False)
        return _from_index(
            pd.to_datetime(texts, format=pattern, errors="coerce", utc="%z" in pattern)
        )
    except (ValueError, re.error) as error:
        raise InputError(f"{table.label}: `time_format` cannot be used: {error}.") from None


def _days(
    cells: pa.Array, lines: np.ndarray, table: CellTable, source: Source
) -> tuple[np.ndarray, bool]:
    """The date of each row, and whether the cells state their year."""
    texts, which = distinct(cells)
    days = [_day(text) for text in texts]
    has_year = any(day and day.year for day in days) or not any(days)
    days = [day if day and bool(day.year) == has_year else None for day in days]
    open_days = {index: day for index, day in enumerate(days) if day and day.is_open}

    def place(index: int) -> str:
        return f"{table.place(lines[np.argmax(which == index)])}: {shown(texts[index])}"

    day_first = source.day_first
    forces_day = [index for index, day in open_days.items() if day.first > 12]
    forces_month = [index for index, day in open_days.items() if day.second > 12]
    if day_first is None and _may_lead_with_year(list(open_days.values())):
        remedy = table.remedy('`day_first`, or a `time_format` such as "%y-%m-%d %H:%M:%S",')
        raise InputError(
            f"{place(min(open_days))} does not show which part is the year. To settle it, {remedy}."
        )
    if day_first is None and (forces_day or forces_month):
        day_first = len(forces_day) >= len(forces_month)
    if against := forces_month if day_first else forces_day:
        raise InputError(
            f"{place(against[0])} does not have the {'day' if day_first else 'month'} first, "
            "unlike the other dates or the setting `day_first`. Correct the date or the setting."
        )
    unsettled = [index for index, day in open_days.items() if day.first != day.second]
    if day_first is None and unsettled:
        remedy = table.remedy("`day_first = true` or `day_first = false`")
        raise InputError(
            f"{place(unsettled[0])} may be day/month or month/day, and no other date in the file "
            f"shows which. To settle it, {remedy}."
        )
    numbers = np.array([_numbers(day, bool(day_first)) for day in days], float).reshape(-1, 3)
    if has_year:
        return calendar_days(*numbers.T)[which], True
    _, months, numbers = numbers[which].T
    return calendar_days(years_for(months, numbers, table, source), months, numbers), False


def _may_lead_with_year(days: list[_Day]) -> bool:
    """24-03-13 could be yy-mm-dd, unless its first part changes more often than its last."""
    if not days or not all(day.short_year and 12 < day.first <= 99 for day in days):
        return False
    firsts, years = {day.first for day in days}, {day.year for day in days}
    return len(firsts) <= len(years) and all(0 < year % 100 <= 31 for year in years)


def _day(text: str) -> _Day | None:
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", folded(text[:60]))
    numbers, words = re.findall("[0-9]+", text), re.findall("[a-z]+", text)
    months = [month for w in words if (month := month_named(w))]
    if len(words) > 2 or (text[:1].isalpha() and not _starts_as_day(words, months)):
        return None
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2 and months:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return _Day(_year(year), months[-1], int(day))
    if len(numbers) == 1 and months:
        return _Day(0, months[-1], int(numbers[0]))
    if list(map(len, numbers)) == [4, 3] and not words:  # the year, and the day of the year
        date = np.datetime64(numbers[0], "D") + np.timedelta64(int(numbers[1]) - 1, "D")
        parts = [int(part) for part in str(date).split("-")[-3:]]
        return _Day(parts[0], parts[1], parts[2])
    if len(numbers) == 2 and not words:
        return _Day(0, int(numbers[0]), int(numbers[1]), True)
    if len(numbers) != 3 or (words and text[:1].isdigit()):
        return None
    if len(numbers[0]) == 4:
        return _Day(int(numbers[0]), int(numbers[1]), int(numbers[2]))
    first, second, year = numbers
    return _Day(_year(year), int(first), int(second), True, len(year) == 2)


def _starts_as_day(words: list[str], months: list[int]) -> bool:
    """A weekday or a month may lead a date; "Exported" in a footer may not."""
    weekdays = ("mo", "tu", "we", "th", "fr", "sa", "su", "di", "mi", "do", "so")
    return bool(words) and (words[0].startswith(weekdays) or len(words) == len(months))


def _year(digits: str) -> int:
    year = int(digits)
    return year + (2000 if year < 70 else 1900) if len(digits) == 2 else year


def _numbers(day: _Day | None, day_first: bool) -> tuple[float, float, float]:
    """The year, the month and the day."""
    if day is None:
        return np.nan, np.nan, np.nan
    return (day.year, day.second, day.first) if day.is_open and day_first else day[:3]


def calendar_days(years: Array, months: Array, days: Array) -> np.ndarray:
    """NaT where there is no such day."""
    is_valid = (years >= 1700) & (years <= 2250) & (months >= 1) & (months <= 12) & (days >= 1)
    counted = np.where(is_valid, (years - 1970) * 12 + months - 1, 0).astype(int)
    first = counted.astype("datetime64[M]")
    dates = first.astype("datetime64[us]") + as_duration((days - 1) * DAY)
    is_valid &= dates.astype("datetime64[M]") == first
    return np.where(is_valid, dates, np.datetime64("NaT", "us"))
