"""From wall-clock readings to instants, across clock changes."""

from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from fmu_observers.common.errors import InputError
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.time.dates import Dates, as_duration

_HOUR = np.timedelta64(3600, "s")
_ZERO = np.timedelta64(0, "s")
# One zone for each of the usual hours and days on which clocks change.
_CHANGING_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "America/Santiago",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def instants(
    dates: Dates, lines: np.ndarray, table: CellTable, zone: str | None
) -> pd.DatetimeIndex:
    """The rows of one signal, oldest first, as stamps with a zone where any is known."""
    is_bare = np.isnan(dates.offsets)
    if zone is None and is_bare.all():
        _refuse_clock_change(dates.local, lines, table)
        return pd.DatetimeIndex(dates.local)
    if zone is None and is_bare.any():
        row = int(np.argmax(is_bare))
        raise InputError(
            f"{table.place(lines[row])}: {_text(dates.local[row])} has no offset from UTC, but "
            f"other rows have one. To settle it, {table.remedy('`timezone`')}."
        )
    utc = dates.local - as_duration(dates.offsets)
    if zone is not None and is_bare.any():
        utc[is_bare] = _in_zone(dates.local[is_bare], lines[is_bare], table, zone)
    shown_in: Any = zone or dates.zone or timezone(timedelta(seconds=dates.offsets[0]))
    return pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(shown_in)


def _as_utc(local: np.ndarray, zone: str, first_pass: bool) -> np.ndarray:
    """NaT for readings that the zone skips."""
    passes = np.full(len(local), first_pass)
    stamps = pd.DatetimeIndex(local).tz_localize(zone, ambiguous=passes, nonexistent="NaT")
    return stamps.tz_convert(None).to_numpy().copy()


def _in_zone(local: np.ndarray, lines: np.ndarray, table: CellTable, zone: str) -> np.ndarray:
    """An hour that occurs twice is told apart by the place where the readings step back."""
    one, other = _as_utc(local, zone, True), _as_utc(local, zone, False)
    if (is_skipped := np.isnat(one)).any():
        row = int(np.argmax(is_skipped))
        raise InputError(
            f"{table.place(lines[row])}: {_text(local[row])} does not exist in {zone}, whose "
            "clocks skip that hour. If the logger keeps one offset all year, set `timezone` to "
            'such a zone, as "UTC" or "Etc/GMT-1" (which is UTC+1).'
        )
    utc, later = np.minimum(one, other), np.maximum(one, other)
    twice = np.flatnonzero(one != other)
    days = local[twice].astype("datetime64[D]")
    for day in np.unique(days):
        rows = twice[days == day]
        steps = np.diff(local[rows])
        turns = np.flatnonzero(steps < _ZERO if (steps < _ZERO).any() else steps == _ZERO)
        if len(turns) == 1:
            utc[rows[turns[0] + 1 :]] = later[rows[turns[0] + 1 :]]
        elif len(turns) or rows[-1] != len(local) - 1 or len(rows) == 1:
            raise InputError(
                f"{table.place(lines[rows[0]])}: {_text(local[rows[0]])} occurs twice in {zone}, "
                "and the order of the rows does not show which is meant. Add the offset to the "
                "stamps in that hour, as in 02:30+02:00, or export the log in UTC."
            )
    return utc


def _refuse_clock_change(local: np.ndarray, lines: np.ndarray, table: CellTable) -> None:
    """Stop where the stamps repeat or skip just the hour in which clocks change somewhere."""
    steps = np.diff(local)
    if not (is_forward := steps > _ZERO).any():
        return
    usual = np.median(steps[is_forward])
    back = np.flatnonzero(~is_forward)
    is_gap = (steps > _HOUR) & (steps <= _HOUR + 2 * usual) & (2 * steps > 3 * usual)
    gaps = np.flatnonzero(is_gap & (usual <= _HOUR))
    skipped = (local[gaps].astype("datetime64[h]") + _HOUR).astype("datetime64[us]")
    for zone in _CHANGING_ZONES if len(back) or len(gaps) else ():
        repeats = back[_is_twice(local[back], zone) & _is_twice(local[back + 1], zone)]
        if len(back) - len(repeats) > len(local) / 10:  # disorder everywhere proves nothing
            repeats = repeats[:0]
        skips = gaps[np.isnat(_as_utc(skipped, zone, True)) & (local[gaps + 1] >= skipped + _HOUR)]
        for row in (*repeats, *skips):
            remedy = table.remedy(
                f'`timezone` (such as "{zone}", or "UTC" if the clock never changes)'
            )
            raise InputError(
                f"{table.place(lines[row + 1])}: the time goes from {_text(local[row])} to "
                f"{_text(local[row + 1])}, which looks like a clock change. To settle it, {remedy}."
            )


def _is_twice(local: np.ndarray, zone: str) -> np.ndarray:
    one = _as_utc(local, zone, True)
    return (one != _as_utc(local, zone, False)) & ~np.isnat(one)


def _text(stamp: np.datetime64) -> str:
    return f"'{pd.Timestamp(stamp)}'"
