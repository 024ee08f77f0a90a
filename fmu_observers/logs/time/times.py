"""A table's time column as numbers or dates, and the rows of a signal placed in time."""

import re
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, warn
from fmu_observers.common.units import conversion, everyday_seconds, seconds_in
from fmu_observers.logs.columns.cells import is_clock, is_date, shown, spelled, text_of
from fmu_observers.logs.columns.layout import TimeColumns
from fmu_observers.logs.columns.names import could_be_unit, split_time_unit
from fmu_observers.logs.columns.samples import Samples, marks_in_sample
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.source import Source
from fmu_observers.logs.time.dates import DAY, Dates, as_duration, read_clocks, read_dates
from fmu_observers.logs.time.zones import instants

Times: TypeAlias = Array | pd.DatetimeIndex

# For each way to write a date as a number: its zero, its unit in seconds, and its usual range.
_EPOCHS = {
    "excel": ("1899-12-30", DAY, 32874, 55153),
    "unix": ("1970-01-01", 1.0, 1e9, 2.6e9),
    "unix-ms": ("1970-01-01", 1e-3, 1e12, 2.6e12),
    "unix-us": ("1970-01-01", 1e-6, 1e15, 2.6e15),
    "unix-ns": ("1970-01-01", 1e-9, 1e18, 2.6e18),
}
_PACKED = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_DURATIONS = ("%H:%M", "%M:%S", "%H:%M:%S")


@dataclass(frozen=True)
class TimeColumn:
    """The time of every row, NaN or NaT where it has none."""

    table: CellTable
    lines: np.ndarray
    cells: pa.Array | None
    readings: Array | Dates
    zone: str | None = None

    def place(self, rows: np.ndarray, has_sample: np.ndarray) -> tuple[np.ndarray, Times]:
        """Those of `rows` that have a time, oldest first if the file is in any order, and when."""
        readings = self.readings
        order = readings.local if isinstance(readings, Dates) else readings
        is_timed = ~np.isnan(order[rows])
        self._report_untimed(rows[~is_timed & has_sample], int(has_sample.sum()), rows[is_timed])
        rows = rows[is_timed]
        rough = order[rows]
        if isinstance(readings, Dates):
            rough = rough - as_duration(np.nan_to_num(readings.offsets[rows]))
        if (rough[1:] < rough[:-1]).sum() > (rough[1:] > rough[:-1]).sum():
            rows = rows[::-1]
        times: Times = order[rows]
        if isinstance(readings, Dates):
            dates = Dates(order[rows], readings.offsets[rows], readings.zone)
            times = instants(dates, self.lines[rows], self.table, self.zone)
        if (is_early := np.asarray(times[1:] < times[:-1])).any():
            warn(
                f"{self.table.label}: the time steps back in {is_early.sum():,} of the rows, first "
                f"on {self.table.row_word} {self.lines[rows[np.argmax(is_early) + 1]]}. The rows "
                "were sorted; if the file holds several runs, split it."
            )
        return rows, times

    def _report_untimed(self, rows: np.ndarray, total: int, timed: np.ndarray) -> None:
        if not len(rows) or self.cells is None:
            return
        texts = [spelled(cell) for cell in self.cells.take(rows).to_pylist()]
        garbled = [index for index, text in enumerate(texts) if re.search(r"\d", text)]
        first = garbled[0] if garbled else 0
        cause = (
            f"{self.table.place(self.lines[rows[first]])}: {shown(texts[first])} is not a time. "
            f"{len(rows):,} of the {total:,} rows with samples have none that can be read"
        )
        # Labelled rows below the data are a summary, however many they are.
        last = timed[-1] if len(timed) else 0
        lost = sum(row < last or not text for row, text in zip(rows, texts, strict=True))
        if not len(timed) or len(garbled) > max(1, total / 20) or lost > max(4, total / 2):
            remedy = self.table.remedy("`time` or `time_format`")
            raise InputError(f"{cause}. Correct them, or {remedy}.")
        warn(f"{cause}, and were left out.")


def read_time(
    table: CellTable,
    source: Source,
    columns: TimeColumns,
    cells: list[pa.Array],
    lines: np.ndarray,
    time_unit: str,
) -> TimeColumn:
    name, pattern = table.names[columns[0]], source.time_format
    stated = table.units.get(columns[0]) or split_time_unit(name)[1]
    zone = source.timezone or (
        "UTC" if re.search(r"(?i)(?<![a-z])(utc|gmt)\W*$", f"{name} {stated}") else None
    )
    first = CellTable("", [name], [[text] for text in _first_texts(cells[0])], table.read)
    readings: Array | Dates
    if pattern and pattern not in _EPOCHS and "%" not in pattern:
        raise InputError(
            f"{table.label}: `time_format` is {shown(pattern)}. Give a pattern such as "
            f'"%d.%m.%Y %H:%M", or one of {", ".join(_EPOCHS)}.'
        )
    if pa.types.is_duration(cells[0].type):
        seconds = cells[0].to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
        readings = seconds / seconds_in(time_unit)
    elif len(cells) == 1 and first.mostly(0, is_clock) and pattern in (None, *_DURATIONS):
        readings = _elapsed(text_of(cells[0]), lines, table, pattern or stated)
        readings = readings / seconds_in(time_unit)
    elif pattern not in _EPOCHS and (pattern or len(cells) == 2 or first.mostly(0, is_date)):
        readings = read_dates(cells, lines, table, source)
    else:
        samples = Samples(table, source, name)
        samples.add(cells[0], lines)
        readings = samples.values(marks_in_sample(table))
        if pattern:
            readings = _from_epoch(readings, pattern, cells[1:])
        elif unit := source.time_unit or _stated_unit(stated, name, table):
            readings = in_time_unit(readings, unit, time_unit)
        else:
            _refuse_dates_as_numbers(readings, lines, table, name, time_unit)
    text = cells[0] if len(cells) == 1 else pc.binary_join_element_wise(*map(text_of, cells), " ")
    return TimeColumn(table, lines, text, readings, zone)


def _first_texts(cells: pa.Array) -> list[str]:
    cells = cells.filter(pc.not_equal(cells, "")) if pa.types.is_string(cells.type) else cells
    return text_of(cells.drop_null()[:20]).to_pylist()


def in_time_unit(values: Array, unit: str, target: str) -> Array:
    """Dividing by 60 keeps whole minutes whole, where multiplying by its inverse would not."""
    factor, inverse = conversion(unit, target)[0], conversion(target, unit)[0]
    with np.errstate(over="ignore"):
        scaled = values * factor if factor >= 1 else values / inverse
    return np.where(np.isinf(scaled), np.nan, scaled)


def _stated_unit(stated: str, name: str, table: CellTable) -> str | None:
    for spelling in (stated, stated.lower()):
        if everyday_seconds(spelling):
            return spelling
    if stated in ("", "-") or not (could_be_unit(stated) or name.endswith("]")):
        return None
    try:
        seconds_in(stated)
    except InputError:
        raise InputError(
            f"{table.label}: the time column {shown(name)} is in {shown(stated)}, which is not a "
            f"unit of time. To settle it, {table.remedy('`time_unit`')}."
        ) from None
    return stated


def _from_epoch(values: Array, epoch: str, clocks: list[pa.Array]) -> Dates:
    zero, unit, _, _ = _EPOCHS[epoch]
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


def _refuse_dates_as_numbers(
    values: Array, lines: np.ndarray, table: CellTable, name: str, time_unit: str
) -> None:
    """Stop where numbers without a unit look like dates and would give other time steps."""
    known = values[~np.isnan(values)]
    if len(known) < 2:
        return
    is_whole, guess = (known == np.round(known)).all(), None
    for epoch, (_, unit, low, high) in _EPOCHS.items():
        is_plausible = epoch != "excel" or not is_whole or re.search("(?i)dat|stamp", name)
        if low <= known.min() <= known.max() < high and is_plausible:
            guess = epoch if unit != seconds_in(time_unit) else None
    ends = [f"{value:.0f}" for value in (known.min(), known.max())]
    if is_whole and all(re.match(r"(19[89]|20[0-5])\d(0[1-9]|1[0-2])[0-3]\d", end) for end in ends):
        guess = _PACKED.get(len(ends[0]), guess)
    if guess:
        remedy = table.remedy(f'`time_format = "{guess}"` if it is, or `time_unit` if it is not,')
        raise InputError(
            f"{table.place(lines[np.argmax(~np.isnan(values))])}: {known[0]:.15g} in {shown(name)} "
            f"may be a date written as a number. To settle it, {remedy}."
        )


def _elapsed(cells: pa.Array, lines: np.ndarray, table: CellTable, pattern: str) -> Array:
    """Seconds from readings such as 10:15:00, which go on counting past midnight."""
    parts = pc.extract_regex(cells, r"(?s)^(?:(?P<days>\d{1,6}) days?,? )?(?P<clock>.*)$")
    seconds, _ = read_clocks(parts.field("clock"))
    seconds += DAY * pc.utf8_lpad(parts.field("days"), 1, "0").cast(pa.float64()).to_numpy()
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
    rows = np.flatnonzero(~np.isnan(seconds))
    if len(rows) and seconds[rows].max() <= DAY:
        steps = np.diff(seconds[rows])
        direction = 1 if 2 * (steps % DAY <= DAY / 2).sum() >= len(steps) else -1
        days = direction * np.cumsum(np.concatenate([[0], direction * steps < -DAY / 2]))
        seconds[rows] += DAY * (days - days.min())
    return seconds
