"""The cells of a table's time columns as numbers or dates."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.common.units import conversion, everyday_seconds, seconds_in
from fmu_observers.logs.columns.cells import (
    INTERVAL,
    as_text,
    distinct,
    half_of_day,
    is_clock,
    is_date,
    is_day_without_year,
    month_named,
    shown,
    text_of,
)
from fmu_observers.logs.columns.names import could_be_unit, split_time_unit
from fmu_observers.logs.columns.samples import Samples, marks_in_sample
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.source import Source
from fmu_observers.logs.time.clocks import holds_intervals, past_midnight, read_elapsed
from fmu_observers.logs.time.dates import (
    DAY,
    Dates,
    as_duration,
    calendar_days,
    read_clocks,
    read_dates,
    years_for,
)
from fmu_observers.logs.time.numbered import (
    EPOCHS,
    clock_seconds,
    epoch_of,
    from_epoch,
    from_packed_dates,
)
from fmu_observers.logs.time.parts import DATE_PARTS, HOUR_SPAN, RANGES, TimeColumns

_DURATIONS = ("%H:%M", "%M:%S", "%H:%M:%S")
_SECONDS = {
    "days": DAY,
    "hour": 3600,
    "minute": 60,
    "second": 1,
    "tenth": 1e-1,
    "hundredth": 1e-2,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
}


def in_time_unit(values: Array, unit: str, target: str) -> Array:
    """Dividing by 60 keeps whole minutes whole, where multiplying by its inverse would not."""
    factor, inverse = conversion(unit, target)[0], conversion(target, unit)[0]
    with np.errstate(over="ignore"):
        scaled = values * factor if factor >= 1 else values / inverse
    return np.where(np.isinf(scaled), np.nan, scaled)


class TimeReader:
    """Gives dates, or numbers in `time_unit`; NaT or NaN for a row without a time."""

    def __init__(self, table: CellTable, source: Source, clock: TimeColumns, time_unit: str):
        self._table, self._clock, self._unit = table, clock, time_unit
        self._source = source.model_copy(update={"time_format": clock.pattern, "missing": ()})
        self._name = table.names[clock.columns[0]]
        self.stated = table.units.get(clock.columns[0]) or split_time_unit(self._name)[1]
        """What the header says of the time's unit."""
        if clock.pattern and clock.pattern not in EPOCHS and "%" not in clock.pattern:
            raise InputError(
                f"{table.label}: `time_format` is {shown(clock.pattern)}. Give a pattern such as "
                f'"%d.%m.%Y %H:%M", or one of {", ".join(EPOCHS)}.'
            )

    def read(self, cells: Sequence[pa.Array], lines: np.ndarray) -> Array | Dates:
        parts = dict(zip(self._clock.parts, cells, strict=True))
        texts = self._texts(parts)
        numbers = {part: self._part(part, column, lines) for part, column in parts.items()}
        if not numbers:
            return self._whole(texts, lines)
        seconds = _seconds(numbers)
        if "stamp" in self._clock.parts:
            base = self._whole(texts, lines)
            if not isinstance(base, Dates):
                return base + seconds / seconds_in(self._unit)
            return replace(base, local=base.local + as_duration(seconds))
        offsets = np.full(len(lines), np.nan)
        if texts:
            clocks, offsets = read_clocks(text_of(texts[0]))
            seconds = seconds + clocks
        if self._clock.is_time_of_day and not DATE_PARTS & set(numbers):
            seconds = past_midnight(seconds)
        if not (DATE_PARTS - {"days"}) & set(numbers) and self._clock.pattern is None:
            return seconds / seconds_in(self._unit)
        days, has_year = self._days(numbers, len(lines))
        return Dates(days + as_duration(seconds), offsets, has_year=has_year)

    def _texts(self, parts: dict[str, pa.Array]) -> list[pa.Array]:
        """Take out of `parts` those that are read as text, with their marks joined on."""
        texts = []
        for part, index in zip(self._clock.parts, self._clock.columns, strict=True):
            if part in ("stamp", "clock") or part.startswith("text"):
                cells = parts.pop(part)
                if holds_intervals(self._table.column(index)):
                    cells = pc.replace_substring_regex(text_of(cells), INTERVAL, r"\1")
                texts.append(cells)
        for part in ("half", "zone"):
            if part in parts and texts and "hour" not in parts:
                marks = text_of(parts.pop(part))
                if part == "half":  # without its mark, a row has no time
                    entries, which = distinct(marks)
                    marks = as_text([half_of_day(entry) or "?" for entry in entries]).take(which)
                joined = pc.binary_join_element_wise(text_of(texts[-1]), marks, " ")
                texts[-1] = pc.utf8_trim_whitespace(joined)
        parts.pop("zone", None)
        return texts

    def _part(self, part: str, cells: pa.Array, lines: np.ndarray) -> Array:
        if part == "half":
            marks, which = distinct(cells)
            return np.array([{"AM": 0, "PM": 1}.get(half_of_day(m), np.nan) for m in marks])[which]
        if part == "hour" and pa.types.is_string(cells.type):
            cells = pc.replace_substring_regex(cells, HOUR_SPAN, r"\1")
        values = self._numbers(cells, lines)[0]
        if part == "month" and np.isnan(values).all():
            names, which = distinct(cells)
            values = np.array([month_named(name) or np.nan for name in names], float)[which]
        low, high = RANGES.get(part, (0, 1e15))
        if part == self._clock.parts[0] and part in _SECONDS:  # the largest part counts on
            high = 1e11
        return np.where((values >= low) & (values < high), values, np.nan)

    def _numbers(self, cells: pa.Array, lines: np.ndarray) -> tuple[Array, str]:
        samples = Samples(self._table, self._source, self._name)
        samples.add(cells, lines)
        return samples.values(marks_in_sample(self._table)), samples.unit

    def _days(self, numbers: dict[str, Array], count: int) -> tuple[np.ndarray, bool]:
        if "packed date" in numbers:
            return from_packed_dates(numbers["packed date"]), True
        ones = np.ones(count)
        months, days = numbers.get("month", ones), numbers.get("day", ones)
        if (years := numbers.get("year")) is None:
            years = years_for(months, days, self._table, self._source)
        years = np.where(years < 70, years + 2000, np.where(years < 100, years + 1900, years))
        later = as_duration((numbers.get("day of year", ones) - 1) * DAY)
        return calendar_days(years, months, days) + later, "year" in numbers

    def _whole(self, cells: list[pa.Array], lines: np.ndarray) -> Array | Dates:
        """From one column, or from one of days and one of times of day."""
        table, pattern = self._table, self._clock.pattern
        if pa.types.is_duration(cells[0].type):
            seconds = cells[0].to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
            return seconds / seconds_in(self._unit)
        first = CellTable("", [self._name], [[t] for t in _first_texts(cells[0])], table.read)
        if len(cells) == 1 and first.mostly(0, is_clock) and pattern in (None, *_DURATIONS):
            # Beside a column of seconds or of AM and PM, 10:15 is no count of minutes.
            form = pattern or ("%H:%M" if len(self._clock.parts) > 1 else self.stated)
            return read_elapsed(text_of(cells[0]), lines, table, form) / seconds_in(self._unit)
        is_dated = first.mostly(0, lambda cell: is_date(cell) or is_day_without_year(cell))
        if pattern not in EPOCHS and (pattern or len(cells) == 2 or is_dated):
            return read_dates(cells, lines, table, self._source)
        values, in_cells = self._numbers(cells[0], lines)
        if pattern:
            return from_epoch(values, pattern, cells[1:])
        if unit := self._source.time_unit or self._stated_unit(in_cells or self.stated):
            return in_time_unit(values, unit, self._unit)
        return self._unless_dates(values, lines)

    def _stated_unit(self, stated: str) -> str | None:
        for spelling in (stated, stated.lower()):
            if everyday_seconds(spelling):
                return spelling
        is_format = re.search(r"(?i)\b(?:utc|gmt)|yy|hh:?mm", stated)
        if stated in ("", "-") or is_format:
            return None
        if not (could_be_unit(stated) or self._name.endswith("]")):
            return None
        try:
            seconds_in(stated)
        except InputError:
            raise InputError(
                f"{self._table.label}: the time column {shown(self._name)} is in {shown(stated)}, "
                f"which is not a unit of time. To settle it, {self._table.remedy('`time_unit`')}."
            ) from None
        return stated

    def _unless_dates(self, values: Array, lines: np.ndarray) -> Array | Dates:
        """Numbers without a unit may count from a date, and then give other time steps."""
        known = values[~np.isnan(values)]
        epoch = epoch_of(known, self._name) if len(known) > 1 else None
        if epoch is None or EPOCHS[epoch][1] == seconds_in(self._unit):
            return values
        if epoch != "excel":
            return from_epoch(values, epoch, [])
        remedy = self._table.remedy(
            '`time_format = "excel"` if it is, or `time_unit` if it is not,'
        )
        raise InputError(
            f"{self._table.place(lines[np.argmax(~np.isnan(values))])}: {known[0]:.15g} in "
            f"{shown(self._name)} may be a date written as a number. To settle it, {remedy}."
        )


def _seconds(numbers: dict[str, Array]) -> Array:
    """The sum of the parts that are lengths of time."""
    total = np.zeros(len(next(iter(numbers.values()))))
    for part, values in numbers.items():
        if part == "hour" and "half" in numbers:
            total += 3600 * (values % 12 + 12 * numbers["half"])
        elif part in _SECONDS:
            total += values * _SECONDS[part]
        elif part in ("hhmm", "hhmmss"):
            total += clock_seconds(values, part)
    return total


def _first_texts(cells: pa.Array) -> list[str]:
    cells = cells.filter(pc.not_equal(cells, "")) if pa.types.is_string(cells.type) else cells
    return text_of(cells.drop_null()[:20]).to_pylist()
