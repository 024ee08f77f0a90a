"""What the checks that need the model work with: a run, further filters, and a limit of time."""

import contextvars
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import Error
from fmu_observers.common.findings import Finding
from fmu_observers.models.system import System
from fmu_observers.models.watchdog import watchdog
from fmu_observers.observers.base import Observer
from fmu_observers.observers.native.timeline import new_timeline
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals
from fmu_observers.observers.registry import KINDS, observer_class
from fmu_observers.observers.run import Run

T = TypeVar("T")
# An FMU that works in another process uses none of our processor time. A busy machine must not
# cut the checks short either, so the wall clock counts for only this much.
WALL_SHARE = 0.2
# Errors of integration add up to so many tolerances.
ROUNDING = 100.0


class OutOfTime(Exception):
    """A check has used up its time."""


class Stopwatch(NamedTuple):
    processor: float
    wall: float

    @classmethod
    def start(cls) -> Self:
        return cls(time.process_time(), time.perf_counter())

    @property
    def seconds(self) -> float:
        wall = WALL_SHARE * (time.perf_counter() - self.wall)
        return max(time.process_time() - self.processor, wall)


class Examination:
    """A finished run, with its observer.

    Attributes:
        kind: the observer's; empty for a class of the user's.
        rank: that of the observer's covariance if it is reduced, and else 0.
        options: those that it was made with.
        problem: the observer's, with a system that raises `OutOfTime` at the deadline.
        row_seconds: what a row takes, by the quickest filter so far.
        deadline: the seconds, from now, by which the check at work must end.
        findings: those of the checks so far.
        is_cut_short: whether a further run has run out of time.
    """

    def __init__(self, observer: Observer[Any], run: Run, row_seconds: float) -> None:
        self._stopwatch, self.options = Stopwatch.start(), observer._options
        self.kind = next((k for k in KINDS if KINDS[k].name == type(observer).__name__), "")
        self.rank = observer._reduced.rank if observer._reduced else 0
        self.run, self.row_seconds = run, row_seconds
        self.problem = self.timed(observer.problem)
        self.deadline, self.is_cut_short = 0.0, False
        self.findings: list[Finding] = []
        self._others = {self.kind: run}

    @property
    def least_std(self) -> Array:
        """For each entry of x, the difference that the errors of integration may make."""
        return ROUNDING * self.problem.system.tolerance * self.problem.scale

    @property
    def seconds_left(self) -> float:
        return self.deadline - self._stopwatch.seconds

    def spend(self, seconds: float) -> None:
        """Raise `OutOfTime` unless work that takes this long still fits."""
        if seconds > self.seconds_left:
            raise OutOfTime

    def within_time(self, work: Callable[[], T]) -> T:
        """Do work `quietly`. At the deadline, `OutOfTime` ends even a single call of the model."""

        def watched() -> T:
            watchdog.set(lambda: self.spend(0.0))
            return work()

        return quietly(watched)

    def timed(self, problem: Problem) -> Problem:
        """The problem with a system that raises `OutOfTime` at the deadline."""
        period = float(np.ptp(self.run.times)) / max(len(self.run.table) - 1, 1) or 1.0
        system: Any = _TimedSystem(problem.system, self, period)
        return replace(problem, system=system)

    def build(self, kind: str, **changes: Any) -> Observer[Any]:
        """An observer of any kind, with the same sensors and priors."""
        self.spend(10 * self.row_seconds)
        if self.rank and kind == "ekf":
            changes["rank"] = self.rank
        return observer_class(kind)(**vars(self.options) | changes)

    def by(self, kind: str, share: float, rows: int | None = None) -> Run:
        """Another kind's run over the same log, which is made only once."""
        if kind not in self._others:
            signals = self.run.signals[: rows or len(self.run.table)]
            self._others[kind] = self.filtered(kind, signals, share)
        return self._others[kind]

    def filtered(self, kind: str, signals: Signals, share: float, **changes: Any) -> Run:
        """A run, as far as it gets in a share of the time that is left, or before it fails."""
        spare, done = (1 - share) * self.seconds_left, 0
        table, columns = self.run.table, self.run.columns

        def advance(count: int) -> None:
            nonlocal done
            done += count
            self.spend(spare + self.row_seconds)

        try:
            observer = self.build(kind, **changes)
            columns = observer.columns
            table = np.empty((len(signals.times), len(columns.names)))
            stopwatch = Stopwatch.start()
            new_timeline(observer).fill(table, signals, advance)
            self.row_seconds = min(self.row_seconds, stopwatch.seconds / max(done, 1))
        except (OutOfTime, Error) as error:
            self.is_cut_short |= isinstance(error, OutOfTime)
        return replace(self.run, table=table[:done], columns=columns)


def quietly(work: Callable[[], T]) -> T:
    """Do work whose warnings, findings and progress are of no concern to the user."""
    with warnings.catch_warnings(action="ignore"):
        return contextvars.Context().run(np.errstate(all="ignore")(work))


def states_of(run: Run, problem: Problem, group: str = "value", rows: Any = slice(None)) -> Array:
    """A row of x, or of its `std`, for each of the run's."""
    return np.column_stack([run.column(group, x.name)[rows] for x in problem.system.states])


class _TimedSystem:
    def __init__(self, system: System, examination: Examination, period: float) -> None:
        self._system, self._examination, self._period = system, examination, period

    def __getattr__(self, name: str) -> Any:
        return getattr(self._system, name)

    def flow(self, x: Array, u: Array, t: float, dt: float, **options: bool) -> Array:
        self._spend(dt / len(x))
        return self._system.flow(x, u, t, dt, **options)

    def transition(
        self, x: Array, u: Array, t: float, dt: float, noise: Array, **options: bool
    ) -> Any:
        self._spend(dt)
        return self._system.transition(x, u, t, dt, noise, **options)

    def _spend(self, dt: float) -> None:
        """By Co-Simulation a long step costs as many rows as it spans."""
        rows = 1.0 if self._system.has_derivatives else max(dt / self._period, 1.0)
        self._examination.spend(rows * self._examination.row_seconds)
