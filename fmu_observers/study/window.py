"""The stretch of time that a study uses of its logs."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from fmu_observers.common import checks
from fmu_observers.common.errors import InputError, located
from fmu_observers.common.instants import time_slack
from fmu_observers.common.units import seconds_in
from fmu_observers.logs.log import Log
from fmu_observers.observers.run import Calendar
from fmu_observers.study.file.schema import StudyFile


def window_times(study: StudyFile, origin: datetime | None) -> tuple[float, float]:
    """The ends of the study's `window` as times, where `origin` is the date of time zero."""
    assert study.window is not None
    first, last = (_time(end, origin, seconds_in(study.time_unit)) for end in study.window)
    if not first <= last:
        raise InputError("The `window` ends before it begins. Give the earlier time first.")
    # A row at an end is inside, however its time was rounded.
    slack = [time_slack(end) if np.isfinite(end) else 0.0 for end in (first, last)]
    return first - slack[0], last + slack[1]


def _time(end: float | datetime, origin: datetime | None, seconds: float) -> float:
    if not isinstance(end, datetime):
        return end
    if origin is None:
        raise InputError("The `window` has a date, but the data have none. Give it as numbers.")
    if end.tzinfo and not origin.tzinfo:
        raise InputError(
            "The `window` has a time zone, but the data have none. Leave it out, or set `timezone` "
            "in the file's `data` entry."
        )
    date = pd.Timestamp(end if end.tzinfo else end.replace(tzinfo=origin.tzinfo))
    return float((date - pd.Timestamp(origin)).total_seconds() / seconds)


def origin_of(log: Log, time_unit: str) -> pd.Timestamp | None:
    """The date of time zero, for a log with dates."""
    if log.timestamps is None:
        return None
    return log.timestamps[0] - timedelta(seconds=log.times[0] * seconds_in(time_unit))


def time_label(log: Log, time_unit: str) -> str:
    origin = origin_of(log, time_unit)
    return f"time [{time_unit}]" + ("" if origin is None else f" since {origin}")


def calendar_of(log: Log, time_unit: str) -> Calendar | None:
    origin = origin_of(log, time_unit)
    return None if origin is None else Calendar(origin, seconds_in(time_unit))


def time_span(name: str, span: object, time_unit: str) -> float:
    """A length of time in `time_unit`, from a number or from a text such as "6 h"."""
    if isinstance(span, str):
        parts = re.fullmatch(
            r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d]*)\s*", span
        )
        if not parts:
            raise InputError(f"`{name}` must be a time, such as 30 or 6h, not {span!r}.")
        span = float(parts[1])
        if parts[2]:
            with located(f"`{name}`"):
                span = float(f"{span * seconds_in(parts[2]) / seconds_in(time_unit):.15g}")
    return checks.number(name, span, least=0)


def within(log: Log, study: StudyFile, lasting: Sequence[str]) -> Log:
    """The rows in the study's `window`. The `lasting` columns begin with the value then held."""
    first, last = window_times(study, origin_of(log, study.time_unit))
    rows = slice(np.searchsorted(log.times, first), np.searchsorted(log.times, last, "right"))
    if rows.start >= rows.stop:
        ends = log.times if log.timestamps is None else log.timestamps
        raise InputError(
            f"No row lies in the `window`: the data run from {ends[0]} to {ends[-1]}. Correct it; "
            f"as numbers, it is in the study's `time_unit`, {study.time_unit}."
        )
    values = {name: column[rows].copy() for name, column in log.values.items()}
    for name in lasting:
        earlier = log.values[name][: rows.start + 1]
        if len(known := earlier[~np.isnan(earlier)]):
            values[name][0] = known[-1]
    timestamps = None if log.timestamps is None else log.timestamps[rows]
    return replace(log, times=log.times[rows], values=values, timestamps=timestamps)
