"""The checks of `estimate`, on the latest rows of a stream."""

import time
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fmu_observers.analysis.diagnostics.bounds import clipped_predictions
from fmu_observers.analysis.diagnostics.checks import check_model, check_rows
from fmu_observers.analysis.diagnostics.examination import Examination
from fmu_observers.analysis.diagnostics.linearisation import failed_linearisation
from fmu_observers.analysis.diagnostics.moves import moved_constants
from fmu_observers.analysis.diagnostics.repeats import FILLED, FROZEN
from fmu_observers.common.arrays import Array
from fmu_observers.common.findings import Finding
from fmu_observers.live.channels import Clock
from fmu_observers.live.history import Row
from fmu_observers.observers.base import Observer
from fmu_observers.observers.records import Signals
from fmu_observers.observers.run import Calendar, Run

WINDOW = 600
# The checks run after each so many new rows. While rows come faster than they can be checked with
# this share of the time, they run once for each half of a window.
EVERY = 5
SHARE, FREE_SECONDS = 0.1, 1.0
# Those that use the model run after so many rows, then at twice as many, for so long at most.
FIRST_LOOK, MODEL_SECONDS = 32, 0.5
# A finding is current if it reaches a sensor's last so many samples; one about the whole window,
# if the last so many rows show it too.
LAST_SAMPLES, LAST_ROWS = 5, 60
MODEL_CHECKS = {clipped_predictions: 0.2, failed_linearisation: 0.9, moved_constants: 1.0}


class Watch:
    """Keeps the last `WINDOW` result rows, and judges them as they come.

    Args:
        steady: the sensors that are meant to repeat their values.

    Attributes:
        standing: what was found as the model was loaded.
        findings: all that the window holds, as of the last check.
        from_start: whether the first row that it is given is the observer's first.
    """

    def __init__(self, observer: Observer[Any], clock: Clock, steady: Collection[str] = ()) -> None:
        self._meant = {(kind.code, name) for kind in (FILLED, FROZEN) for name in steady}
        self._observer, self._clock = observer, clock
        plan, sensors = observer.problem.augmentation, len(observer.problem.sensors)
        self._widths = len(observer.columns.names), len(observer.system.inputs), sensors
        # Each row holds a result, its inputs and its y. It is cut back when it is full.
        width = sum(self._widths[:2]) + (plan.row_size if plan else sensors)
        self._rows = np.empty((2 * WINDOW, width))
        self._count = self._seen = self._unchecked = 0
        self._examine_at = FIRST_LOOK
        self._of_model: list[Finding] = []
        self._opened, self._began, self._spent = time.perf_counter(), time.process_time(), 0.0
        self._raised: list[Finding] = []
        self.findings: list[Finding] = []
        self.standing: list[Finding] = []
        self.from_start = True
        self._lasting_of_model: list[Finding] = []
        self._lasting: list[Finding] = []

    @property
    def current(self) -> list[Finding]:
        """The findings that cast doubt on the newest rows."""
        found = (*self.standing, *self._lasting_of_model, *self._lasting)
        return [finding for finding in found if finding.doubts]

    def note(self, results: Sequence[Array], rows: Sequence[Row]) -> list[Finding]:
        """Take results and the rows that they came from, and return the findings that are new."""
        new = []
        if results and self._count and results[0][0] <= self._rows[self._count - 1, 0]:
            kept = int(np.searchsorted(self._rows[: self._count, 0], results[0][0]))
            self._seen, self._count = self._seen - (self._count - kept), kept
        inputs, plan = self._widths[1], self._observer.problem.augmentation
        for result, row in zip(results, rows, strict=True):
            if self._count == len(self._rows):
                self._rows[:WINDOW], self._count = self._rows[WINDOW:], WINDOW
            given, y = row.values[:inputs], row.values[inputs:]
            assert row.u is not None
            np.concatenate(
                (result, row.u, plan.given(given, y) if plan else y), out=self._rows[self._count]
            )
            self._count += 1
            self._seen += 1
            self._unchecked += 1
            if self._unchecked >= WINDOW // 2:
                new += self.check()
        return new + self.check() if self._unchecked >= EVERY and self._has_time() else new

    def check(self) -> list[Finding]:
        """Judge the window now, and return the findings that are new."""
        if not self._unchecked:
            return []
        began, self._unchecked = time.process_time(), 0
        run = self._run()
        if self._seen >= self._examine_at and self._has_time():
            self._of_model = self._examined(run)
            self._lasting_of_model = [f for f in self._of_model if _reaches_end(f, run)]
        found = check_rows(run, self._of_model)
        self.findings = [f for f in found if (f.code, f.place) not in self._meant]
        self._lasting = self._still_seen(run, [f for f in self.findings if f not in self._of_model])
        new = [f for f in self.findings if not any(_is_same(f, old) for old in self._raised)]
        oldest = run.times[0]
        kept = [old for old in self._raised if not any(_is_same(f, old) for f in self.findings)]
        self._raised = [old for old in kept if old.span and old.span[1] >= oldest] + self.findings
        self._spent += time.process_time() - began
        return new

    def _still_seen(self, run: Run, findings: Sequence[Finding]) -> list[Finding]:
        """A fault that has ended stays in the statistics of the window, but not of its end."""
        lasting = [f for f in findings if f.doubts and _reaches_end(f, run)]
        if len(run.table) <= LAST_ROWS or all(f.span != run.span() for f in lasting):
            return lasting
        seen = {(f.code, f.place) for f in check_rows(self._run(LAST_ROWS))}
        return [f for f in lasting if f.span != run.span() or (f.code, f.place) in seen]

    def _has_time(self) -> bool:
        return self._spent < FREE_SECONDS + SHARE * (time.perf_counter() - self._opened)

    def _examined(self, run: Run) -> list[Finding]:
        """What the checks that use the model find. They are slow, and so run only now and then."""
        self._examine_at = self._seen + min(self._seen, WINDOW // 2)
        row_seconds = (time.process_time() - self._began - self._spent) / self._seen
        examination = Examination(self._observer, run, row_seconds)
        return check_model(examination, MODEL_CHECKS, MODEL_SECONDS)

    def _run(self, rows: int = WINDOW) -> Run:
        window = self._rows[max(self._count - rows, 0) : self._count]
        table, inputs, samples, further = np.split(window, np.cumsum(self._widths), axis=1)
        signals = Signals(table[:, 0], inputs, samples, further if further.size else None)
        origin = self._clock.origin and pd.Timestamp(self._clock.stamp(0))
        calendar = origin and Calendar(origin, self._clock.seconds)
        return Run.of(
            self._observer,
            table,
            signals,
            calendar=calendar,
            from_start=self.from_start and self._seen <= rows,
        )


def _reaches_end(finding: Finding, run: Run) -> bool:
    names = [finding.place] if finding.place in run.sensors else run.sensors
    sampled = np.any([~np.isnan(run.column("innovation", name)) for name in names], axis=0)
    last = run.times[sampled][-LAST_SAMPLES:]
    return finding.span is None or (len(last) > 0 and finding.span[1] >= last[0])


def _is_same(first: Finding, second: Finding) -> bool:
    """Whether two findings tell of one event, as it was seen at different times."""
    if (first.code, first.place) != (second.code, second.place):
        return False
    if first.span is None or second.span is None:
        return True
    return first.span[0] <= second.span[1] and second.span[0] <= first.span[1]
