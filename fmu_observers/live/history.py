"""The latest rows, kept so that a late sample can be put in its place by replay."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.live.recovery import RowResult, advance
from fmu_observers.observers.base import Observer
from fmu_observers.observers.native.timeline import new_timeline
from fmu_observers.observers.timeline import Node

# The observer's state is kept after this many of the newest rows, and after one in so many others.
STRIDE = 32
Outcome = Literal["new", "late", "revised", "repeated", "too_old"]


@dataclass(slots=True, eq=False)
class Row:
    """What arrived for one time, with NaN for the rest; then the inputs and state that followed.

    `unseen` lists the channels whose values here have not been in a result yet.
    """

    t: float
    values: Array
    is_mark: bool
    unseen: Sequence[int]
    u: Array | None = None
    nodes: list[Node[Any]] | None = None
    result: Array | None = None


class Past(NamedTuple):
    """All that remains of the rows up to `end`: the state, and each channel's last sample.

    `result` is the result row at `end`, where that is known.
    """

    end: float
    nodes: list[Node[Any]]
    values: Array
    times: Array
    result: Array | None = None


class History:
    """Rows in order of time, whatever their order of arrival. `put` them, then `settle`.

    The estimates are those of a log with the same rows, as long as none comes more than `limit`
    rows late.

    Attributes:
        timeline: the observer's, which `settle` leaves at the newest row.
        settled: the rows behind the last results that `settle` gave.
        inputs_before: the inputs up to the first of those, if a row came before it.
    """

    def __init__(self, observer: Observer[Any], limit: int) -> None:
        self._observer, self.timeline = observer, new_timeline(observer)
        self._limit = limit
        self._inputs = len(observer.system.inputs)
        self._columns = len(observer.columns.names)
        width = self._inputs + len(observer.problem.sensors) + len(observer.problem.further_columns)
        self.past = Past(-math.inf, [], np.full(width, np.nan), np.full(width, -np.inf))
        self.rows: list[Row] = []
        self.settled: list[Row] = []
        self.inputs_before: Array | None = None
        self._made = 0
        self._changed: int | None = None
        self._computed: Row | None = None
        self._first = np.full(self._inputs, np.nan)

    @property
    def newest(self) -> float:
        return self.rows[-1].t if self.rows else self.past.end

    def begin(self, t: float) -> None:
        """Let no row come before `t`. An older input still holds until its next value."""
        self.past = self.past._replace(end=math.nextafter(t, -math.inf))

    def put(self, t: float, values: Array) -> Outcome:
        if t <= self.past.end:
            return self._put_old(t, values)
        index = bisect_left(self.rows, t, key=lambda row: row.t)
        outcome: Outcome
        if index == len(self.rows) or self.rows[index].t != t:
            self._made += 1
            present = np.flatnonzero(~np.isnan(values)).tolist()
            self.rows.insert(index, Row(t, values, self._made % STRIDE == 0, present))
            outcome = "new" if index == len(self.rows) - 1 else "late"
        else:
            row = self.rows[index]
            differs = ~np.isnan(values) & (values != row.values)
            if not differs.any():
                return "repeated"
            outcome = "late" if np.isnan(row.values[differs]).all() else "revised"
            row.values = np.where(differs, values, row.values)
            row.unseen = [*row.unseen, *np.flatnonzero(differs).tolist()]
        self._changed = index if self._changed is None else min(self._changed, index)
        return outcome

    def newest_value(self, channel: int) -> float:
        values = (row.values[channel] for row in reversed(self.rows))
        return float(next((v for v in values if not math.isnan(v)), self.past.values[channel]))

    def touch(self) -> None:
        """Let `settle` give the newest row again."""
        last = len(self.rows) - 1
        if self.rows and (self._changed is None or self._changed > last):
            self._changed = last

    def rewind(self, t: float) -> bool:
        """Drop the rows after `t`, if there are any and an earlier one is still kept."""
        count = bisect_right(self.rows, t, key=lambda row: row.t)
        if not 0 < count < len(self.rows):
            return False
        del self.rows[count:]
        self.touch()
        return True

    def start_from(self, past: Past) -> None:
        """Drop every row, and go on from `past`."""
        self.past, self.rows, self._changed, self._computed = past, [], None, None

    def settle(self) -> list[RowResult]:
        """Compute from the oldest changed row on; nothing while an input has never had a value."""
        if self._changed is None or not self.rows:
            return []
        first, steps = self._first_inputs(), []
        if not np.isnan(first).any():
            changed = self._changed if (first == self._first).all() else 0
            self._first, self._changed = first, None
            steps, self.settled = self._replay(changed), self.rows[changed:]
            self.inputs_before = self.rows[changed - 1].u if changed else None
        self._forget()
        return steps

    def _put_old(self, t: float, values: Array) -> Outcome:
        present = ~np.isnan(values)
        is_known = (self.past.times == t) & (self.past.values == values)
        if (is_known | ~present).all():
            return "repeated"
        is_newer = present & (t > self.past.times)
        self.past = self.past._replace(
            values=np.where(is_newer, values, self.past.values),
            times=np.where(is_newer, t, self.past.times),
        )
        if is_newer[: self._inputs].any():  # too late for its own time, but it holds still
            self._changed = 0
        return "too_old"

    def _first_inputs(self) -> Array:
        """As in a log, an input's first value also holds for the rows before it."""
        u = self.past.values[: self._inputs]
        for row in self.rows:
            if not np.isnan(u).any():
                break
            u = np.where(np.isnan(u), row.values[: self._inputs], u)
        return u

    def _replay(self, changed: int) -> list[RowResult]:
        rows, start = self.rows, changed
        while start and rows[start - 1].nodes is None:
            start -= 1
        before = rows[start - 1] if start else None
        if before is None or before is not self._computed:
            self.timeline.nodes = (before or self.past).nodes or []
        u = self._first if before is None or before.u is None else before.u
        steps = []
        for index in range(start, len(rows)):
            row = rows[index]
            given, y = row.values[: self._inputs], row.values[self._inputs :]
            u = np.where(np.isnan(given), u, given)
            if plan := self._observer.problem.augmentation:
                y = plan.given(given, y)
            steps.append(advance(self.timeline, row.t, u, y, self._columns))
            row.u, row.nodes, row.result = u, self.timeline.nodes, steps[-1].row
            self._computed = row
            if index >= STRIDE and not rows[index - STRIDE].is_mark:
                rows[index - STRIDE].nodes = rows[index - STRIDE].result = None
        return steps[changed - start :]

    def _forget(self) -> None:
        count = len(self.rows) - self._limit
        if count < STRIDE:
            return
        if self._changed is None:
            while count and self.rows[count - 1].nodes is None:
                count -= 1
        if not count:
            return
        values, times = self.past.values.copy(), self.past.times.copy()
        for row in self.rows[:count]:
            present = ~np.isnan(row.values)
            values[present], times[present] = row.values[present], row.t
        last = self.rows[count - 1]
        if last.u is not None:
            values[: self._inputs] = self._first = last.u
        self.past = Past(last.t, last.nodes or [], values, times, last.result)
        del self.rows[:count]
