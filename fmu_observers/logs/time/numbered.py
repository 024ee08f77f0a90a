"""Dates and times of day that are written as numbers."""

import re

import numpy as np
import pyarrow as pa

from fmu_observers.common.arrays import Array
from fmu_observers.logs.columns.names import word
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.time.dates import DAY, Dates, as_duration, calendar_days, read_clocks

# For each way to count from a date: its zero, its unit in seconds, and its usual range.
EPOCHS = {
    "excel": ("1899-12-30", DAY, 32874, 55153),
    "unix": ("1970-01-01", 1.0, 1e9, 2.6e9),
    "unix-ms": ("1970-01-01", 1e-3, 1e12, 2.6e12),
    "unix-us": ("1970-01-01", 1e-6, 1e15, 2.6e15),
    "unix-ns": ("1970-01-01", 1e-9, 1e18, 2.6e18),
}
_PACKED_DATE = re.compile(
    r"(?:19[5-9]|20[0-5])\d(?:0[1-9]|1[0-2])[0-3]\d(?:(?:[01]\d|2[0-4])(?:[0-5]\d){0,2})?"
)


def epoch_of(values: Array, name: str) -> str | None:
    """The count from a date in whose usual range the numbers lie."""
    for epoch, (_, _, low, high) in EPOCHS.items() if len(values) else ():
        if low <= values.min() and values.max() < high:
            is_plausible = (
                epoch != "excel" or (values % 1).any() or re.search("(?i)dat|stamp", name)
            )
            return epoch if is_plausible else None
    return None


def from_epoch(values: Array, epoch: str, clocks: list[pa.Array]) -> Dates:
    zero, unit, _, _ = EPOCHS[epoch]
    seconds = np.clip(values, -1e30, 1e30) * unit
    if epoch == "excel":  # a serial number holds little more than milliseconds
        seconds = np.round(seconds, 3)
    for clock in clocks:
        is_fraction = pa.types.is_floating(clock.type)
        part = clock.to_numpy(zero_copy_only=False) * DAY if is_fraction else read_clocks(clock)[0]
        seconds = seconds + np.round(part, 3)
    local = np.datetime64(zero, "us") + as_duration(
        np.where(np.abs(seconds) < 9e9, seconds, np.nan)
    )
    return Dates(local, np.full(len(values), np.nan if epoch == "excel" else 0.0))


def is_packed_date(table: CellTable, index: int) -> bool:
    """Whether a column holds dates such as 20250318, 2025031809 or 20250318093000."""
    cells = table.numbers(index)
    return len(set(map(len, cells))) == 1 and all(map(_PACKED_DATE.fullmatch, cells))


def packed_clock(table: CellTable, index: int) -> tuple[str, bool]:
    """'hhmm' or 'hhmmss' if a column's numbers can be such, or else ''; and whether they must."""
    cells = table.numbers(index)
    if not cells or not all(re.fullmatch(r"[0-9]{1,6}(?:[.,][0-9]+)?", cell) for cell in cells):
        return "", False
    values, name = table.floats(index), word(table.names[index] + table.units.get(index, ""))
    widths = {len(re.split("[.,]", cell)[0]) for cell in cells}
    part = "hhmmss" if max(widths) > 4 or "mmss" in name else "hhmm"
    seconds = clock_seconds(values, part)
    if np.isnan(seconds).any() or (part == "hhmm" and (values % 1).any()):
        return "", False
    is_padded = widths in ({4}, {6}) and values.max() >= 100 and any(c[0] == "0" for c in cells)
    is_new = np.concatenate([[True], np.diff(values) != 0])
    steps, plain = np.diff(seconds[is_new]) % DAY, np.diff(values[is_new])
    # Past 59 such numbers leap, where the time that they stand for goes on evenly.
    is_even = len(steps) > 2 and _odd(steps) <= len(steps) / 10 and _odd(steps) < _odd(plain)
    is_even &= values.max() > 100
    shuns_sixty = len(set(values % 100)) >= 20 and len(set(values // 100)) > 2
    is_sure = bool(is_padded or is_even or shuns_sixty or "hhmm" in name)
    is_telling = is_sure or part == "hhmm" or (values.min() >= 1e4 and len(set(values // 100)) > 1)
    return (part if is_telling or len(cells) == 1 else ""), is_sure


def _odd(steps: Array) -> int:
    return int(np.count_nonzero((steps > 1.4 * np.median(steps)) | (steps < 0)))


def clock_seconds(values: Array, part: str) -> Array:
    """The seconds since midnight of numbers such as 930 or 93000; NaN for any that are none."""
    digits = values * 100 if part == "hhmm" else values
    hours, minutes, seconds = digits // 1e4, digits // 100 % 100, digits % 100
    total = 3600 * hours + 60 * minutes + seconds
    return np.where((minutes < 60) & (seconds < 60) & (total >= 0) & (total <= DAY), total, np.nan)


def from_packed_dates(values: Array) -> np.ndarray:
    digits = np.where(values >= 1e7, values, np.nan)
    for _ in range(3):
        digits = np.where(digits < 1e13, digits * 100, digits)
    day = digits // 1e6
    days = calendar_days(day // 1e4, day // 100 % 100, day % 100)
    return days + as_duration(clock_seconds(digits % 1e6, "hhmmss"))
