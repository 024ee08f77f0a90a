"""The soft sensor itself: samples in, result rows out, whatever carries them."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, located
from fmu_observers.common.files import check_output
from fmu_observers.common.findings import Finding
from fmu_observers.common.units import seconds_in
from fmu_observers.live.channels import Clock, channels_of
from fmu_observers.live.checkpoint.file import Checkpoint, CheckpointContent, locked
from fmu_observers.live.checkpoint.identity import identity
from fmu_observers.live.health import COUNTS, Health
from fmu_observers.live.history import History, Outcome
from fmu_observers.live.messages import Messages
from fmu_observers.live.watch import Watch
from fmu_observers.observers.base import Observer
from fmu_observers.study.context import StudyContext
from fmu_observers.study.window import window_times

# A step is a gap from so many usual ones on. Rows at uneven times are given more room.
GAP_STEPS, UNEVEN_GAP_STEPS = 1.5, 5.0


class LiveSensor:
    """`put` rows, `settle` them into results, and `save`.

    Attributes:
        latest: the newest result row.
        watch: has the `findings` of the latest rows.
        interrupted: whether no new row has come since a restart or a lost connection.
    """

    def __init__(self, study: StudyContext, observer: Observer[Any], messages: Messages) -> None:
        content = study.content
        self.study, self.settings, self.messages = study, content.live, messages
        self.observer = observer
        self.channels = channels_of(content, observer.problem)
        self.clock = Clock(seconds_in(content.time_unit))
        self.history = History(observer, self.settings.history)
        self.health = Health(self.channels, observer.columns)
        self.watch = Watch(observer, self.clock)
        self.latest: Array | None = None
        self.interrupted = False
        variables = [channel.variable for channel in self.channels]
        self._low = np.array([v.min - 0.1 * v.scale for v in variables])
        self._high = np.array([v.max + 0.1 * v.scale for v in variables])
        self._checkpoint: Checkpoint | None = None
        self._unsaved, self._saved_at = False, -math.inf
        self._written = -math.inf
        self._saved_written = -math.inf
        self._gap_until = -math.inf
        self._failed: float = -math.inf

    def put(self, t: float, values: Array, faults: Mapping[int, str], again: bool = False) -> None:
        """Take values in the model's units, NaN for a channel without a sample.

        `faults` says why some have none. With `again`, a row that is known already is no news.
        """
        if self._is_outside_window(t):
            return
        newest = self.history.newest
        if t > newest and self.history.rows:
            if self.is_gap(t):
                self.gap(newest, t, "no samples have come")
            self.interrupted = False
        known = len(self.history.rows)
        outcome = self.history.put(t, values)
        self.health.counts["rows"] += len(self.history.rows) - known
        self.health.note_good(t, values)
        is_before_start = outcome == "too_old" and self.latest is None
        if not is_before_start and not (again and outcome == "repeated"):
            if outcome != "new":
                self.health.counts[outcome] += 1
            self._tell(t, values, outcome)
        self._unsaved |= outcome != "repeated"
        for index, why in faults.items():
            if again and outcome == "repeated":
                self.health.note_bad(index, t)
            else:
                self.put_bad(index, t, why)

    def _is_outside_window(self, t: float) -> bool:
        if self.study.content.window is None:
            return False
        first, last = window_times(self.study.content, self.clock.origin)
        if is_outside := not first <= t <= last:
            self.messages.warn(
                "window",
                f"The row for {self.clock.text(t)} is outside the study's `window`, and is left "
                "out. Remove that key to follow the plant at all times.",
            )
        return is_outside

    def put_bad(self, index: int, t: float | None, why: str) -> None:
        """Note that a channel has no usable value at `t`."""
        self.health.counts["bad"] += 1
        if self.health.note_bad(index, t):
            channel = self.channels[index]
            then = "It holds its last good value" if channel.is_input else "It is left out"
            when = "" if t is None else f" at {self.clock.text(t)}"
            self.messages.warn(f"bad {index}", f"{channel.name} is bad{when}: {why}. {then}.")

    def gap(self, start: float, end: float, why: str) -> None:
        self.health.counts["gaps"] += 1
        self._gap_until = end
        span = f"from {self.clock.text(start)} to {self.clock.text(end)}"
        self.messages.warn("gap", f"There is a gap {span}: {why}. The model bridges it.")

    def settle(self) -> list[Array]:
        """The result rows from the oldest one that has changed up to the newest."""
        newest = -math.inf if self.latest is None else self.latest[0]
        steps = self.history.settle()
        for step in steps:
            t = float(step.row[0])
            self.health.note_step(step, t > newest)
            if step.cause and t > self._failed:
                self._failed = t
                self.health.counts["failures"] += 1
                message = f"The model failed at {self.clock.text(t)}. {step.remedy} {step.cause}"
                self.messages.warn(step.remedy, message)
        results = [step.row for step in steps]
        if results:
            self.latest = results[-1]
            self.raise_findings(self.watch.note(results, self.history.settled))
        return results

    def raise_findings(self, findings: Sequence[Finding]) -> None:
        for finding in findings:
            if finding.doubts:
                self.messages.warn(f"{finding.code} {finding.place}", finding.text)

    def unset(self) -> list[str]:
        """The inputs that have never had a value."""
        pairs = zip(self.channels, self.health.sampled, strict=True)
        return [channel.name for channel, t in pairs if channel.is_input and t == -math.inf]

    def usual_steps(self) -> tuple[float, float]:
        """The range of the latest steps, without the shortest and the longest tenth."""
        steps = np.sort(np.diff([row.t for row in self.history.rows[-100:]]))
        if not len(steps):
            return 0.0, 0.0
        return float(steps[len(steps) // 10]), float(steps[-1 - len(steps) // 10])

    def is_gap(self, t: float) -> bool:
        """Whether samples seem to be missing between the newest row and `t`, as yet untold."""
        rows = self.history.rows
        step = t - rows[-1].t
        if t <= self._gap_until:
            return False
        if self.settings.gap:
            return step > self.settings.gap
        if len(rows) < 2:  # there is no usual step yet
            return False
        if not self.interrupted and (
            len(rows) < 5 or step <= GAP_STEPS * (rows[-1].t - rows[-2].t)
        ):
            return False
        short, long = self.usual_steps()
        is_strict = self.interrupted or long <= 1.2 * short
        return step > long * (GAP_STEPS if is_strict else UNEVEN_GAP_STEPS)

    def note_written(self, t: float) -> None:
        """The result row at `t` has reached the output."""
        self._written = t

    def save(self, at_once: bool = False) -> None:
        """Write the checkpoint if it is due. A full disk does not stop the estimates."""
        self.messages.flush()
        is_due = at_once or time.monotonic() >= self._saved_at + self.settings.checkpoint_seconds
        is_new = self._unsaved or (at_once and self._written != self._saved_written)
        if self._checkpoint and is_new and is_due:
            self._saved_at = time.monotonic()
            try:
                self._checkpoint.save(self._snapshot())
            except InputError as error:
                self.health.troubles["checkpoint"] = "the checkpoint cannot be written"
                self.messages.warn("checkpoint", str(error))
            else:
                self._unsaved, self._saved_written = False, self._written
                self.health.troubles.pop("checkpoint", None)

    def resume(self, checkpoint: Checkpoint) -> None:
        """Go on from the checkpoint if it exists, and keep it from now on."""
        if (saved := checkpoint.load()) is not None:
            with checkpoint.refusing_damage():
                self._restore(saved)
                if self.history.rows:
                    reached = self.clock.text(self.history.newest)
                    self.messages.say(f"Going on from {checkpoint.path}, which reaches {reached}.")
                self._tell_of_losses(saved)
        checkpoint.save(self._snapshot())  # a folder that cannot be written shows at once
        self._checkpoint = checkpoint

    def _restore(self, saved: CheckpointContent) -> None:
        # Replay also rebuilds what the model remembers of its events.
        self.history.past, self.clock.origin = saved.past, saved.origin
        self.watch.from_start = not saved.past.nodes
        self.health.sampled = saved.past.times.copy()
        for row in saved.rows:
            self.history.put(float(row[0]), row[1:])
            self.health.note_good(float(row[0]), row[1:])
        self._failed = self.history.newest
        self.settle()
        self.health.counts = {key: saved.counts.get(key, 0) for key in COUNTS}
        self.health.intervals = saved.intervals
        self.interrupted = bool(self.history.rows)

    def _tell_of_losses(self, saved: CheckpointContent) -> None:
        if self.latest is None:
            return
        self._written = newest = float(self.latest[0])
        if saved.written < newest:
            after = f" after {self.clock.text(saved.written)}" if saved.written > -math.inf else ""
            self.messages.warn(
                "unwritten",
                f"The last run was cut short, so its output may lack the result rows{after} up to "
                f"{self.clock.text(newest)}. Their samples are in the estimates.",
            )
        if saved.past.nodes and self.observer.problem.model.has_events:
            self.messages.warn(
                "events",
                f"A checkpoint does not hold the model's switches, so they start afresh at "
                f"{self.clock.text(saved.past.end)}. One that last moved before then may be "
                "wrong until it moves again. Let `history` under [live] span their cycle.",
            )

    def _snapshot(self) -> CheckpointContent:
        rows = self.history.rows
        table = np.empty((len(rows), 1 + len(self.channels)))
        if rows:
            table[:, 0], table[:, 1:] = [row.t for row in rows], [row.values for row in rows]
        past, health = self.history.past, self.health
        return CheckpointContent(
            past, table, self.clock.origin, health.counts, health.intervals, self._written
        )

    def _tell(self, t: float, values: Array, outcome: Outcome) -> None:
        if outcome == "new" and self.latest is None and len(self.history.rows) > 1 and self.unset():
            self.messages.warn("waiting", f"Waiting for a first value of {listing(self.unset())}.")
        elif outcome == "too_old":
            names = listing(self.channels[i].name for i in np.flatnonzero(~np.isnan(values)))
            self.messages.warn(
                outcome,
                f"Samples of {names} for {self.clock.text(t)} are older than the rows kept, and "
                "are not put in their place. Raise `history` under [live], or check their clock.",
            )
        elif outcome == "revised":
            when = self.clock.text(t)
            self.messages.warn(outcome, f"Other values came for {when}, and replace the first.")
        for index in np.flatnonzero((values < self._low) | (values > self._high)):
            variable = self.channels[index].variable
            self.messages.warn(
                f"range {index}",
                f"{variable.name} is {values[index]:g} at {self.clock.text(t)}, well outside the "
                f"model's range of {variable.min:g} to {variable.max:g}. Check its `unit`.",
            )


@contextmanager
def soft_sensor(
    study: StudyContext, checkpoint: Path | None, say: Callable[[str], None]
) -> Iterator[LiveSensor]:
    """The study's soft sensor, which ends with a last checkpoint and a summary."""
    messages = Messages(say)
    with ExitStack() as stack:
        if checkpoint:
            stack.enter_context(locked(check_output(checkpoint, study.files())))
        observer = stack.enter_context(study.observer())
        stack.enter_context(messages.with_warnings())
        with located(study.path):
            sensor = LiveSensor(study, observer, messages)
        if checkpoint:
            sensor.resume(Checkpoint(checkpoint, identity(study, observer), observer))
        try:
            yield sensor
            sensor.raise_findings(sensor.watch.check())
        finally:
            sensor.save(at_once=True)
            messages.flush(everything=True)
        say(sensor.health.summary())
