"""The stretch of time that a study uses of its logs."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from fmu_observers.common.errors import InputError
from fmu_observers.common.instants import time_slack
from fmu_observers.common.units import seconds_in
from fmu_observers.logs.log import Log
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
