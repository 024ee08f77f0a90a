"""The checks of `estimate`, on the latest rows of a stream."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fmu_observers.analysis.diagnostics.checks import check_rows
from fmu_observers.common.arrays import Array
from fmu_observers.common.findings import Finding
from fmu_observers.live.channels import Clock
from fmu_observers.live.history import Row
from fmu_observers.observers.base import Observer
from fmu_observers.observers.records import Signals
from fmu_observers.observers.run import Calendar, Run

WINDOW = 600
# The checks run after each so many new rows. While rows come faster than they can be checked with
# this share of the processor's time, they run once for each half of a window.
EVERY = 5
SHARE, FREE_SECONDS = 0.1, 0.5


class Watch:
    """Keeps the last `WINDOW` result rows, and judges them as they come.

    Attributes:
        findings: all that the window holds, as of the last check.
    """

    def __init__(self, observer: Observer[Any], clock: Clock) -> None:
        self._observer, self._clock = observer, clock
        self._widths = len(observer.columns.names), len(observer.system.inputs)
        # Each row holds a result, its inputs and its samples. It is cut back when it is full.
        self._rows = np.empty((2 * WINDOW, sum(self._widths) + len(observer.problem.sensors)))
        self._count = self._unchecked = 0
        self._from_start = True
        self._began, self._spent = time.process_time(), 0.0
        self._raised: list[Finding] = []
        self.findings: list[Finding] = []

    def note(self, results: Sequence[Array], rows: Sequence[Row]) -> list[Finding]:
        """Take results and the rows that they came from, and return the findings that are new."""
        new = []
        if results and self._count and results[0][0] <= self._rows[self._count - 1, 0]:
            self._count = int(np.searchsorted(self._rows[: self._count, 0], results[0][0]))
        columns, inputs = self._widths
        for result, row in zip(results, rows, strict=True):
            if self._count == len(self._rows):
                self._rows[:WINDOW], self._count = self._rows[WINDOW:], WINDOW
            kept = self._rows[self._count]
            kept[:columns], kept[columns:] = result, row.values
            kept[columns : columns + inputs] = row.u
            self._count += 1
            self._unchecked += 1
            self._from_start &= self._count <= WINDOW
            if self._unchecked >= WINDOW // 2:
                new += self.check()
        if self._unchecked >= EVERY:
            allowed = FREE_SECONDS + SHARE * (time.process_time() - self._began)
            new += self.check() if self._spent < allowed else []
        return new

    def check(self) -> list[Finding]:
        """Judge the window now, and return the findings that are new."""
        if not self._unchecked:
            return []
        began, self._unchecked = time.process_time(), 0
        self.findings = check_rows(self._run())
        new = [f for f in self.findings if not any(_is_same(f, old) for old in self._raised)]
        oldest = self._rows[max(self._count - WINDOW, 0), 0]
        kept = [old for old in self._raised if not any(_is_same(f, old) for f in self.findings)]
        self._raised = [old for old in kept if old.span and old.span[1] >= oldest] + self.findings
        self._spent += time.process_time() - began
        return new

    def _run(self) -> Run:
        problem, origin = self._observer.problem, self._clock.origin
        window = self._rows[max(self._count - WINDOW, 0) : self._count]
        table, inputs, samples = np.split(window, np.cumsum(self._widths), axis=1)
        return Run(
            table,
            self._observer.columns,
            problem.reported,
            problem.system.inputs,
            problem.sensors,
            Signals(table[:, 0], inputs, samples),
            "",
            calendar=origin and Calendar(pd.Timestamp(self._clock.stamp(0)), self._clock.seconds),
            from_start=self._from_start,
        )


def _is_same(first: Finding, second: Finding) -> bool:
    """Whether two findings tell of one event, as it was seen at different times."""
    if (first.code, first.place) != (second.code, second.place):
        return False
    if first.span is None or second.span is None:
        return True
    return first.span[0] <= second.span[1] and second.span[0] <= first.span[1]
