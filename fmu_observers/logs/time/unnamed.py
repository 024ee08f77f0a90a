"""Parts of a time that their numbers give away, whatever their columns are called."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from fmu_observers.logs.columns.cells import is_number
from fmu_observers.logs.columns.table import CellTable

_FRACTIONS = {"second": 1, "tenth": 1e-1, "hundredth": 1e-2, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_CLOCK_LIMITS = {"hour": 24, "minute": 59, "second": 59}


def fraction_by_steps(table: CellTable, clock: int, index: int) -> str:
    """The part of a second that makes a clock's uneven steps even, if the column holds one."""
    readings = []
    for stamp, cell in dict.fromkeys((row[clock], row[index]) for row in table.sample):
        match = re.search(r"\d:(\d\d):(\d\d)", stamp)
        if match and re.fullmatch(r"[0-9]{1,9}(?:[.,][0-9]+)?", cell):
            readings.append((60 * int(match[1]) + int(match[2]), float(cell.replace(",", "."))))
    if len(readings) < 6:
        return ""
    seconds, numbers = np.array(readings).T
    steps = np.diff(seconds) % 3600
    is_usual = np.abs(steps - np.median(steps)) <= 1  # and not a pause in the log
    steps, changes = steps[is_usual], np.diff(numbers)[is_usual]
    for part, length in _FRACTIONS.items() if len(steps) >= 5 else ():
        if numbers.max() * length < 1 and np.std(steps + changes * length) < np.std(steps) / 5:
            return part
    return ""


def calendar_columns(table: CellTable, free: Collection[int]) -> dict[str, int]:
    """A year beside a month and a day, and as many further columns as it takes to tell the rows
    apart. None unless the time that they give rises from row to row."""
    years = (index for index in sorted(free) if _are_whole(table, index, 1950, 2100))
    if (year := next(years, None)) is None or len(table.sample) < 4:
        return {}
    for month, day in ((year + 1, year + 2), (year - 1, year - 2)):
        if not (day in free and month in free):
            continue
        is_date = _are_whole(table, month, 1, 12) and _are_whole(table, day, 1, 31)
        # Before the year, the day and the month come in either order.
        if is_date and (day > year or table.floats(day).max() > 12):
            return _with_clock(table, {"year": year, "month": month, "day": day}, free)
    return {}


def _with_clock(table: CellTable, parts: dict[str, int], free: Collection[int]) -> dict[str, int]:
    for part, limit in _CLOCK_LIMITS.items():
        index = max(parts.values()) + 1
        if index not in free or not _are_whole(table, index, 0, limit):
            break
        if _rises(table, list(parts.values())):
            # No row needs the column, so it may be a part or a signal.
            return {} if table.floats(index).any() else parts
        parts[part] = index
    return parts if _rises(table, list(parts.values())) else {}


def _are_whole(table: CellTable, index: int, least: int, most: int) -> bool:
    cells = [row[index] for row in table.sample]
    if not cells or not all(cell.isdecimal() and is_number(cell) for cell in cells):
        return False
    return all(least <= value <= most for value in table.floats(index))


def _rises(table: CellTable, columns: Sequence[int]) -> bool:
    times = list(zip(*(table.floats(index) for index in columns), strict=True))
    return times == sorted(set(times))
