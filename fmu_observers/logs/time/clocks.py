"""Times without a date: times of day, spans of time, and intervals."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.logs.columns.cells import (
    DAYS_BEFORE_CLOCK,
    WORDED_SPAN,
    distinct,
    interval_ends,
    shown,
)
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.time.dates import DAY, read_clocks


def read_elapsed(cells: pa.Array, lines: np.ndarray, table: CellTable, pattern: str) -> Array:
    """Seconds from readings such as 10:15:00, which go on counting past midnight."""
    cells = pc.replace_substring_regex(cells, r"^(\d+):(\d\d:\d\d:\d\d(?:\.\d+)?)$", r"\1.\2")
    parts = pc.extract_regex(cells, rf"(?s)^(?:(?P<days>\d{{1,6}}){DAYS_BEFORE_CLOCK})?(?P<c>.*)$")
    seconds, _ = read_clocks(parts.field("c"))
    seconds += DAY * pc.utf8_lpad(parts.field("days"), 1, "0").cast(pa.float64()).to_numpy()
    if (is_worded := np.isnan(seconds)).any():
        texts, which = distinct(cells.filter(is_worded))
        seconds[is_worded] = np.array([_worded_seconds(text) for text in texts])[which]
        if not np.isnan(seconds[is_worded]).all():
            return seconds
    is_short = pc.match_substring_regex(cells, r"^\d+:\d\d$").to_numpy(zero_copy_only=False)
    if pattern.lower() in ("%m:%s", "mm:ss", "m:s", "min:s"):
        seconds[is_short] /= 60
    elif is_short.any() and pattern.lower() not in ("%h:%m", "hh:mm", "h:mm", "h:min"):
        row = int(np.argmax(is_short))
        remedy = table.remedy('`time_format = "%H:%M"` or `time_format = "%M:%S"`')
        raise InputError(
            f"{table.place(lines[row])}: {shown(cells[row].as_py())} may be hours and minutes, or "
            f"minutes and seconds. To settle it, {remedy}."
        )
    return past_midnight(seconds)


def _worded_seconds(text: str) -> float:
    match = WORDED_SPAN.fullmatch(text)
    if match is None or not any(match.groups()):
        return np.nan
    return float(np.dot([float(part) for part in match.groups("0")], [DAY, 3600, 60, 1]))


def past_midnight(seconds: Array) -> Array:
    """Times of day, counted on where they start again."""
    rows = np.flatnonzero(~np.isnan(seconds))
    if len(rows) and seconds[rows].max() <= DAY:
        steps = np.diff(seconds[rows])
        direction = 1 if 2 * (steps % DAY <= DAY / 2).sum() >= len(steps) else -1
        days = direction * np.cumsum(np.concatenate([[0], direction * steps < -DAY / 2]))
        seconds[rows] += DAY * (days - days.min())
    return seconds


def holds_intervals(cells: Sequence[str]) -> bool:
    """Whether cells such as 06:00-07:00 have an end, rather than an offset from UTC."""
    cells = list(dict.fromkeys(cells))[:20]
    pairs = {cell: ends for cell in cells if (ends := interval_ends(cell))[1]}
    if not pairs or 2 * len(pairs) < len(cells):
        return False
    if not all(re.search(r"\d-\d\d:\d\d$", cell) for cell in pairs):
        return True
    lengths = []
    for start, end in pairs.values():
        if not (clock := re.search(r"(?:^| )(\d\d?):(\d\d)$", start)):
            return False
        minutes = 60 * (int(end[:2]) - int(clock[1])) + int(end[3:5]) - int(clock[2])
        lengths.append(minutes % 1440)
    if len({end for _, end in pairs.values()}) > 2:  # a zone has at most two offsets
        return True
    is_bare = all(len(start) <= 5 for start, _ in pairs.values())
    return len(set(lengths)) == 1 and 0 < lengths[0] <= (720 if is_bare else 60)
