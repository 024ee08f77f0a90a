"""Single cells of a stream, read as the same cells of a file would be."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.live.channels import Clock
from fmu_observers.logs.columns.cells import is_clock, is_number, shown
from fmu_observers.logs.columns.samples import OVERLOADS, Samples, is_switch, marks_in_sample
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.columns.units import split_cell_unit
from fmu_observers.logs.source import Source
from fmu_observers.logs.time.dates import DAY, Dates
from fmu_observers.logs.time.parts import TimeColumns
from fmu_observers.logs.time.readings import in_time_unit
from fmu_observers.logs.time.times import read_time

_PLAIN = {m: re.compile(rf"[+-]?[0-9]+(?:[{m}][0-9]+)?(?:[eE][+-]?[0-9]+)?") for m in ".,"}
_WHOLE = re.compile(r"[+-]?[0-9]+")
_ISO = re.compile(r"(19|20|21)\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?(Z|[+-]\d\d:\d\d)?")


class Numbers:
    """A column of numbers. Once its decimal mark is known, plain cells take a short way."""

    def __init__(
        self, table: CellTable, source: Source, name: str, may_switch: bool = False
    ) -> None:
        self._table, self._source, self._name = table, source, name
        self._others = marks_in_sample(table)
        self._mark: str = source.decimal or ("." if table.separator == "," else "")
        self._may_switch = may_switch
        self._has_units: bool | None = None

    def read(self, cell: str, line: int) -> tuple[float, str]:
        """The cell's number, or NaN; and its unit, if the column's first number had one too."""
        digits, unit = (cell, "") if self._is_plain(cell) else split_cell_unit(cell)
        if self._has_units is None and is_number(digits):
            self._has_units = bool(unit)
        if bool(unit) != bool(self._has_units):
            return math.nan, ""
        return self._number(digits, line), unit

    def _is_plain(self, cell: str) -> bool:
        return bool(_PLAIN.get(self._mark, _WHOLE).fullmatch(cell))

    def _number(self, cell: str, line: int) -> float:
        if self._is_plain(cell):
            value = float(cell.replace(",", "."))
        elif is_switch(cell) and not self._may_switch:
            return math.nan
        else:
            samples = Samples(self._table, self._source, self._name)
            samples.marks.update(self._mark)
            samples.add(pa.array([cell]), np.array([line]))
            value = float(samples.values(self._others)[0])
            if not self._mark and len(samples.marks) == 1:
                (self._mark,) = samples.marks
        if not math.isfinite(value) or value in self._source.missing or value in OVERLOADS:
            return math.nan
        # Among analogue values, "Off" describes the instrument and is no zero.
        self._may_switch &= value in (0, 1)
        return value


class Times:
    """The time column of a stream, as the study's time. Its first row shows its kind."""

    def __init__(
        self, table: CellTable, source: Source, columns: TimeColumns | None, clock: Clock, unit: str
    ) -> None:
        self._table, self._source, self._columns = table, source, columns
        self._clock, self._unit = clock, unit
        self._numbers = Numbers(table, source.model_copy(update={"missing": ()}), "the time")
        self._is_dated, self._is_plain, self._wraps_at_midnight = False, False, False
        clock.zone = ZoneInfo(source.timezone) if source.timezone else None
        if columns:
            self._learn([table.sample[0][index] for index in columns.columns])

    def read(self, cells: list[str], line: int, newest: float) -> float:
        """The time of a row, which is near `newest` where its cells leave a choice."""
        clock, start = self._clock, self._source.start
        shift = start if isinstance(start, float) else 0.0
        texts = [cells[index] for index in self._columns.columns] if self._columns else []
        if self._is_dated:
            stamp = self._stamp(texts, line, newest)
            if clock.origin is None:
                clock.begin(
                    *((self._zoned(start),) if isinstance(start, datetime) else (stamp, shift))
                )
            if clock.origin and (stamp.tzinfo is None) != (clock.origin.tzinfo is None):
                raise self._unreadable(texts, line, "differs from earlier dates in having a zone")
            return clock.time(stamp)
        if isinstance(start, datetime) and clock.origin is None:
            clock.begin(self._zoned(start))
        if not texts:
            period = in_time_unit(
                np.array(self._source.period), self._source.time_unit or "", self._unit
            )
            return shift if newest == -math.inf else newest + float(period)
        t = self._number(texts, line) + shift
        if not abs(t) * clock.seconds < (1e10 if clock.origin else math.inf):
            raise self._unreadable(texts, line)
        if newest > -math.inf and self._wraps_at_midnight:
            day = DAY / clock.seconds
            t += day * max(round((newest - t) / day), 0)
        return t

    @property
    def is_dated(self) -> bool:
        return self._is_dated or isinstance(self._source.start, datetime)

    @property
    def can_start_again(self) -> bool:
        """Whether the rows give plain times, which may count from each batch's start."""
        return bool(self._columns) and not (self._is_dated or self._wraps_at_midnight)

    def _learn(self, texts: list[str]) -> None:
        self._settle_day_first(texts)
        readings = self._readings(texts, 1, self._source)
        self._is_dated = isinstance(readings, Dates)
        assert self._columns
        self._wraps_at_midnight = self._columns.is_time_of_day or is_clock(texts[0])
        lacks_year = isinstance(readings, Dates) and not readings.has_year
        # A stream cannot look ahead for a leap day.
        if lacks_year and self._source.year is None and not self._source.time_format:
            raise InputError(
                f"{self._table.label}: the date {shown(' '.join(texts))} has no year. To "
                f"follow a stream of such dates, {self._table.remedy('`year`')}."
            )
        if not self._is_dated and self._columns.is_whole and is_number(texts[0]):
            # Without a unit to convert from, numbers need none of the log reader's care.
            self._is_plain = self._number(["7"], 1) == 7

    def _settle_day_first(self, texts: list[str]) -> None:
        """A date such as 13/03 settles the order for the days that would leave it open."""
        if self._source.day_first is None:
            fitting = []
            for order in (True, False):
                source = self._source.model_copy(update={"day_first": order})
                with suppress(InputError):
                    self._readings(texts, 1, source)
                    fitting.append(source)
            if len(fitting) == 1:
                self._readings(texts, 1, self._source)  # which may doubt the place of the year
                self._source = fitting[0]

    def _readings(self, texts: list[str], line: int, source: Source) -> Array | Dates:
        # Each cell is given twice, since one number alone is never suspected of being a date.
        cells, lines = [pa.array([text, text]) for text in texts], np.array([line, line])
        assert self._columns
        column = read_time(self._table, source, self._columns, cells, lines, self._unit)
        if column.zone and self._clock.zone is None:
            self._clock.zone = ZoneInfo(column.zone)
        return column.readings

    def _number(self, texts: list[str], line: int) -> float:
        if self._is_plain:
            return self._numbers.read(texts[0], line)[0]
        readings = self._readings(texts, line, self._source)
        return math.nan if isinstance(readings, Dates) else float(readings[0])

    def _stamp(self, texts: list[str], line: int, newest: float) -> datetime:
        stamp = None
        if len(texts) == 1 and not self._source.time_format and _ISO.fullmatch(texts[0]):
            with suppress(ValueError):
                stamp = datetime.fromisoformat(texts[0])
        if stamp is None:
            dates = self._readings(texts, line, self._source)
            if not isinstance(dates, Dates) or np.isnat(dates.local[0]):
                raise self._unreadable(texts, line)
            stamp = dates.local[0].astype("datetime64[us]").item()
            if not dates.has_year and self._turns_year(stamp, newest):
                return self._stamp(texts, line, newest)
            if not np.isnan(dates.offsets[0]):
                stamp = stamp.replace(tzinfo=timezone(timedelta(seconds=dates.offsets[0])))
        if stamp.tzinfo or self._clock.zone is None:
            return stamp
        # In the hour that occurs twice, the reading nearer to the newest row is meant.
        first, second = (self._zoned(stamp.replace(fold=fold)) for fold in (0, 1))
        if first >= second or self._clock.origin is None or self._clock.origin.tzinfo is None:
            return first
        return min(first, second, key=lambda one: abs(self._clock.time(one) - newest))

    def _turns_year(self, stamp: datetime, newest: float) -> bool:
        """Go on to the next year, where January follows December in dates without one."""
        if self._clock.origin is None or newest == -math.inf:
            return False
        last = self._clock.stamp(newest)
        if (last.replace(tzinfo=None) - stamp).days < 300:
            return False
        self._source = self._source.model_copy(update={"year": stamp.year + 1})
        return True

    def _zoned(self, stamp: datetime) -> datetime:
        zone = self._clock.zone
        return stamp.replace(tzinfo=zone).astimezone(UTC) if zone and not stamp.tzinfo else stamp

    def _unreadable(self, texts: list[str], line: int, why: str = "is not a time") -> InputError:
        return InputError(f"{self._table.place(line)}: {shown(' '.join(texts))} {why}.")
