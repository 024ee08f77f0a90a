"""A log file, with the settings for whatever its content cannot settle."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, field_validator, model_validator

from fmu_observers.common.text import check_encoding
from fmu_observers.common.units import seconds_in

Names: TypeAlias = str | Annotated[tuple[str, ...], Field(min_length=1)]

_FORMAT_KEYS = ("sheet", "table", "separator", "encoding", "decimal", "header_row")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def several(names: Names | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else names or ()


class Source(BaseModel):
    """One entry of a study's `data`. Everything but `file` is detected unless it is given."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    file: Path
    time: Names | None = None
    """The time column, or the columns of its parts, such as the date and the time of day."""
    period: Annotated[FiniteFloat, Field(gt=0, lt=1e15)] | None = None
    """The time between rows of a file without a time column, in `time_unit` or else the study's."""
    start: FiniteFloat | datetime | None = None
    """When this file's time is zero: a date, or a time in the study's time unit."""
    time_unit: str | None = None
    """The unit of this file's numeric time column."""
    time_format: str | None = None
    """A `strptime` pattern, or "unix", "unix-ms" or "excel" for dates written as numbers."""
    timezone: str | None = None
    """The zone of dates without an offset, such as "Europe/Berlin"."""
    day_first: bool | None = None
    year: Annotated[int, Field(ge=1700, le=2200)] | None = None
    """The year of the first date, where dates have none."""
    sheet: str | Annotated[int, Field(ge=1)] | None = None
    """A workbook's sheet, by name or counted from 1."""
    table: str | Annotated[int, Field(ge=1)] | None = None
    """One of several tables in a file or sheet, by its title or counted from 1."""
    where: dict[str, tuple[str | bool | int | FiniteFloat, ...]] = {}
    """Only rows with these entries are read: for each column, an entry or a list of them."""
    decimal: Literal[".", ","] | None = None
    separator: str | None = None
    encoding: str | None = None
    header_row: Annotated[int, Field(ge=0)] | None = None
    """The line with the column names, counted from 1; 0 when there is none."""
    tag: Names | None = None
    """The column of a long table that names the signal; several are joined by a dot."""
    value: Names | None = None
    """The column of a long table that holds the samples; of several, the first that is filled."""
    quality: str | Literal[False] | dict[str, str] | None = None
    """The column that says which samples are good, one for each signal, or false to take all."""
    good: tuple[str | int, ...] | None = None
    """The entries of the quality column that mean good."""
    missing: tuple[FiniteFloat, ...] = ()
    """Numbers that stand for a gap, such as -9999."""

    def without_format(self) -> Self:
        """The settings that hold for the same table in another kind of file."""
        return self.model_copy(update=dict.fromkeys(_FORMAT_KEYS))

    def for_file(self, file: Path) -> Self:
        """The settings for `file`, which holds a table like this one."""
        is_alike = self.file.suffix.lower() == file.suffix.lower()
        return (self if is_alike else self.without_format()).model_copy(update={"file": file})

    @field_validator("start", mode="before")
    @classmethod
    def _date_or_number(cls, start: object) -> object:
        if isinstance(start, str):
            try:
                return datetime.fromisoformat(start.strip())
            except ValueError:
                raise ValueError(
                    f"'{start}' is not a date. Write it like 2024-03-01T08:00:00, or as a number."
                ) from None
        if isinstance(start, date) and not isinstance(start, datetime):
            return datetime(start.year, start.month, start.day)
        return start

    @field_validator("missing", "good", mode="before")
    @classmethod
    def _one_or_many(cls, entries: object) -> object:
        return (entries,) if isinstance(entries, str | int | float) else entries

    @field_validator("where", mode="before")
    @classmethod
    def _entries_by_column(cls, where: object) -> object:
        if isinstance(where, str) and "=" in where:  # as typed in --read where=room=lab
            column, _, entry = where.partition("=")
            where = {column.strip(): entry.strip()}
        if not isinstance(where, dict):
            raise ValueError('Give columns and their entries, such as { room = "lab" }.')
        return {name: cls._one_or_many(entries) for name, entries in where.items()}

    @field_validator("time_unit")
    @classmethod
    def _unit_of_time(cls, unit: str | None) -> str | None:
        if unit is not None:
            seconds_in(unit)
        return unit

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        return encoding and check_encoding(encoding)

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator is None:
            return None
        separator = _SEPARATOR_NAMES.get(separator.lower(), separator)
        if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\x00':
            raise ValueError('A separator is one character, such as ";", or "tab" or "space".')
        return separator

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        try:
            return zone and ZoneInfo(zone).key
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f"'{zone}' is not a time zone. Use a name such as Europe/Berlin or UTC."
            ) from None

    @model_validator(mode="after")
    def _one_clock(self) -> Self:
        if self.time is not None and self.period is not None:
            raise ValueError("Give either `time` or `period`, not both.")
        return self
