"""What kept steps left behind, by the time at which they ended."""

import math
from bisect import bisect_right, insort
from typing import Generic, TypeVar

from fmu_observers.common.errors import warn
from fmu_observers.common.instants import time_slack
from fmu_observers.runtime import messages

MAX_KEPT = 2000
T = TypeVar("T")


class SnapshotHistory(Generic[T]):
    """The latest `MAX_KEPT` entries: enough to go back for a late sample, in flat memory."""

    def __init__(self, limit: int = MAX_KEPT) -> None:
        """A lower `limit` is for entries whose loss does no harm."""
        self._limit = limit
        self._entries: dict[float, T] = {}
        self._times: list[float] = []
        self._first = math.inf

    def __copy__(self) -> "SnapshotHistory[T]":
        other: SnapshotHistory[T] = SnapshotHistory(self._limit)
        other._entries, other._times, other._first = {**self._entries}, [*self._times], self._first
        return other

    def before(self, t: float) -> T | None:
        """The last entry at or before `t`."""
        index = bisect_right(self._times, t + time_slack(t))
        if index:
            return self._entries[self._times[index - 1]]
        if t > self._first + time_slack(t) and self._limit == MAX_KEPT:
            warn(messages.SWITCHES_FORGOTTEN % MAX_KEPT)
        return None

    def keep(self, t: float, entry: T) -> None:
        self._first = min(self._first, t)
        index = bisect_right(self._times, t + time_slack(t))
        if index and t - self._times[index - 1] <= time_slack(t):
            del self._entries[self._times.pop(index - 1)]
        insort(self._times, t)
        self._entries[t] = entry
        if len(self._times) > self._limit:
            oldest = next(iter(self._entries))
            del self._entries[oldest]
            del self._times[bisect_right(self._times, oldest) - 1]
