"""The soft sensor itself: samples in, result rows out, whatever carries them."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from fmu_observers.analysis.gain_facts import settings_text
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import listing, located
from fmu_observers.common.files import check_output
from fmu_observers.common.findings import Finding, collecting_findings
from fmu_observers.common.units import seconds_in
from fmu_observers.control.stepper import ControlStepper
from fmu_observers.live.channels import Clock, WallClock, channels_of
from fmu_observers.live.checkpoint.file import Checkpoint, CheckpointContent, locked
from fmu_observers.live.checkpoint.identity import controller_digest, identity
from fmu_observers.live.checkpoint.keeper import Keeper
from fmu_observers.live.checkpoint.takeover import newest_estimate_at
from fmu_observers.live.control import LiveControl, observer_and_controller
from fmu_observers.live.forecast import LiveForecast
from fmu_observers.live.gaps import Scans
from fmu_observers.live.health import COUNTS, Assessment, Health
from fmu_observers.live.history import History
from fmu_observers.live.laws import LiveLaws
from fmu_observers.live.messages import Messages
from fmu_observers.live.remarks import Remarks
from fmu_observers.live.watch import WINDOW, Watch
from fmu_observers.observers.base import Observer
from fmu_observers.study.context import StudyContext


class LiveSensor:
    """`put` rows, `settle` them into results, `assess` those, and `save`.

    Attributes:
        names: the columns of a result row: the observer's, the controller's, then the forecast's.
        latest, recent: the newest result row, and those that lead up to it.
        assessment: the last that was made.
        watch: has the `findings` of the latest rows.
        interrupted: whether no new row has come since a restart or a lost connection.
        notes: JSON data that the checkpoint keeps for the source of the rows.
    """

    def __init__(
        self,
        study: StudyContext,
        observer: Observer[Any],
        messages: Messages,
        stepper: ControlStepper | None = None,
        wall: WallClock | None = None,
    ) -> None:
        content = study.content
        self.study, self.settings, self.messages = study, content.live, messages
        self.observer, self.wall = observer, wall or WallClock()
        self.channels = channels_of(content, observer.problem)
        self.clock = clock = Clock(seconds_in(content.time_unit))
        self.history = History(observer, self.settings.history)
        self.scans = Scans(self.settings.gap)
        self.health = Health(self.channels, observer, clock.seconds)
        steady = [channel.name for channel in self.channels if channel.sampling.repeat_after]
        self.watch = Watch(observer, clock, steady)
        self.keeper = Keeper(self.settings.checkpoint_seconds, self.health, messages)
        self.control = stepper and LiveControl(stepper, observer, clock, self.scans, messages)
        self.names = [*observer.columns.names, *(self.control.names if self.control else ())]
        self.forecast = LiveForecast(observer, self.settings.forecast, len(self.names), messages)
        self.names += self.forecast.names
        self._laws, self._told_of_gain = LiveLaws(study, observer, messages), False
        self.latest: Array | None = None
        self.recent: deque[Array] = deque(maxlen=WINDOW)
        self.interrupted = False
        self.notes: dict[str, Any] = {}
        self._remarks = Remarks(study, self.channels, clock, messages)
        self._failed = -math.inf
        self._heard = self.wall.monotonic()
        self.assess()

    def put(self, t: float, values: Array, faults: Mapping[int, str], again: bool = False) -> None:
        """Take values in the model's units, NaN for a channel without a sample.

        `faults` says why some have none. With `again`, a row that is known already is no news.
        """
        if self._remarks.is_outside_window(t):
            return
        history, health = self.history, self.health
        newest, known = history.newest, len(history.rows)
        if t > newest and known:
            if self.scans.is_gap(t, self.interrupted):
                self.gap(newest, t, "no samples have come")
            self.interrupted = False
            health.troubles.pop("restart", None)
        outcome = history.put(t, values)
        health.counts["rows"] += len(history.rows) - known
        present = np.flatnonzero(~np.isnan(values)).tolist()
        is_before_start = outcome == "too_old" and self.latest is None
        if not (is_before_start or again or outcome == "repeated"):
            health.note_arrival(t, present, newest, is_kept=outcome != "too_old")
        health.note_good(t, present)
        if outcome != "too_old":
            self.scans.note(t, present)
        if not is_before_start and not (again and outcome == "repeated"):
            if outcome != "new":
                health.counts[outcome] += 1
            elif self.latest is None and known and self.unset():
                self.messages.warn("wait", f"Waiting for a first value of {listing(self.unset())}.")
            self._remarks.on_row(t, values, outcome)
        self.keeper.has_news |= outcome != "repeated"
        for index, why in faults.items():
            if again and outcome == "repeated":
                health.note_bad(index, t)
            else:
                self.put_bad(index, t, why)

    def put_bad(self, index: int, t: float | None, why: str) -> None:
        """Note that a channel has no usable value at `t`."""
        self.health.counts["bad"] += 1
        if self.health.note_bad(index, t):
            self._remarks.on_bad(index, t, why)

    def gap(self, start: float, end: float, why: str) -> None:
        self.health.counts["gaps"] += 1
        self.scans.told_until = end
        span = f"from {self.clock.text(start)} to {self.clock.text(end)}"
        self.messages.warn("gap", f"There is a gap {span}: {why}. The model bridges it.")

    def rewind(self, stamp: datetime) -> bool:
        """Drop the rows after `stamp`, which a wrong clock has made. Returns whether any were."""
        newest = self.clock.text(self.history.newest)
        if not (self.history.rewind(self.clock.time(stamp)) or self._start_before(stamp)):
            return False
        t = self.clock.time(stamp)
        self.health.rewind(t)
        self.scans.rewind(t)
        if self.control:
            self.control.rewind(t)
        self._failed, self.keeper.has_news = min(self._failed, t), True
        self.messages.warn(
            "rewind",
            f"The plant's clock has gone back to {self.clock.text(t)}. The rows from there to "
            f"{newest} were stamped too early, and are dropped; the output goes back too.",
        )
        return True

    def settle(self) -> list[Array]:
        """The result rows from the oldest one that has changed up to the newest."""
        results, history = self._estimate(), self.history
        if control := self.control:
            doubt = "; ".join(self.health.doubts(self.health.conditions(self._now())))
            if results:
                results = control.follow(results, history.settled, history.inputs_before, doubt)
            elif history.rows and history.rows[-1].u is not None:
                control.idle(self._now(), history.rows[-1].u, doubt)
        return self._shown(results)

    def assess(self) -> Assessment:
        """The status as of now."""
        health = self.health
        conditions = health.conditions(self._now())
        status, message = health.verdict(conditions)
        made = self.wall.monotonic()
        self.assessment = Assessment(
            status, message, conditions, {**health.counts}, self.latest, made
        )
        return self.assessment

    def pause_control(self, is_paused: bool) -> None:
        """While the plant is out of reach, a move that is due waits for it."""
        if self.control:
            self.control.is_paused = is_paused
            if self.control.is_due and not is_paused:
                self.history.touch()
                self.keeper.has_news = True

    def raise_findings(self, findings: Sequence[Finding]) -> None:
        for finding in findings:
            if finding.doubts:
                self.messages.warn(f"{finding.code} {finding.place}", finding.text)
        if current := self.watch.current:
            names = (f"{f.place}: {f.code}" if f.place else f.code for f in current)
            self.health.troubles["findings"] = "; ".join(dict.fromkeys(names))
        else:
            self.health.troubles.pop("findings", None)

    def unset(self) -> list[str]:
        """The inputs that have never had a value."""
        pairs = zip(self.channels, self.health.sampled, strict=True)
        return [channel.name for channel, t in pairs if channel.is_input and t == -math.inf]

    def save(self, at_once: bool = False) -> None:
        """Write the checkpoint if it is due."""
        self.messages.flush()
        self._laws.write(at_once)
        self.keeper.save(self._content, at_once)

    def resume(self, checkpoint: Checkpoint, take_over: bool = False) -> None:
        """Go on from the checkpoint if it exists, and keep it from now on."""
        if (saved := checkpoint.load(take_over)) is not None:
            with checkpoint.refusing_damage():
                self._restore(saved)
                if self.history.rows:
                    reached = self.clock.text(self.history.newest)
                    self.messages.say(f"Going on from {checkpoint.path}, which reaches {reached}.")
                if self.latest is not None:
                    has_events = self.observer.problem.model.has_events
                    self.keeper.tell_of_losses(saved, self.history.newest, self.clock, has_events)
            if kept := checkpoint.keep_replaced():
                self.messages.say(f"Its estimate is taken over. The old file is kept as {kept}.")
        checkpoint.save(self._content())  # a folder that cannot be written shows at once
        self.keeper.checkpoint, self._laws.folder = checkpoint, checkpoint.path.parent
        self.assess()

    def _start_before(self, stamp: datetime) -> bool:
        """If every row kept is later than `stamp`, take the newest estimate back before it."""
        history, clock = self.history, self.clock
        t, step = clock.time(stamp), self.scans.usual_step() or 1 / clock.seconds
        if not history.rows or history.rows[0].t <= t or (t < step and self.settings.start):
            return False
        if (past := newest_estimate_at(self.observer, history, max(t - step, 0.0))) is None:
            return False
        if t < step:  # the first stamp was false too, and a model's time begins at 0
            clock.begin(stamp, step)
        history.start_from(past)
        return True

    def _now(self) -> float:
        """The plant's clock runs on while it says nothing."""
        newest = self.history.newest if self.history.rows else 0.0
        return newest + (self.wall.monotonic() - self._heard) / self.clock.seconds

    def _estimate(self) -> list[Array]:
        newest = -math.inf if self.latest is None else self.latest[0]
        steps = self.history.settle()
        if not steps:
            return []
        for step, row in zip(steps, self.history.settled, strict=True):
            self.health.note_step(step, row.t > newest, row.values, row.unseen)
            row.unseen = ()
            if step.cause and row.t > self._failed:
                self._failed = row.t
                self.health.counts["failures"] += 1
                when = self.clock.text(row.t)
                message = f"The model failed at {when}. {step.remedy} {step.cause}"
                self.messages.warn(step.remedy, message)
        if self.history.newest != newest:
            self._heard = self.wall.monotonic()
        results = [step.row for step in steps]
        self._laws.note(results)
        self._tell_of_gain()
        self._remarks.on_evidence(self.health)
        self.raise_findings(self.watch.note(results, self.history.settled))
        return results

    def _tell_of_gain(self) -> None:
        nodes = None if self._told_of_gain else self.history.rows[-1].nodes
        if nodes and (chosen := self.observer.chosen_settings(nodes[-1].after)):
            self._told_of_gain = True
            self.messages.say(f"Chosen from the data so far: {settings_text(chosen)}.")

    def _shown(self, results: list[Array]) -> list[Array]:
        results = self.forecast.extended(results, self.history.timeline)
        if results:
            while self.recent and self.recent[-1][0] >= results[0][0]:
                self.recent.pop()
            self.recent += results
            self.latest = results[-1]
        return results

    def _restore(self, saved: CheckpointContent) -> None:
        # Replay also rebuilds what the model remembers of its events.
        health, control = self.health, self.control
        self.history.past, self.clock.origin = saved.past, saved.origin
        self.watch.from_start = not saved.past.nodes
        health.sampled = saved.past.times.copy()
        for row in saved.rows:
            t, present = float(row[0]), np.flatnonzero(~np.isnan(row[1:])).tolist()
            self.history.put(t, row[1:])
            health.note_good(t, present)
            self.scans.note(t, present)
        self._failed = self.history.newest
        self._laws.restore(saved.notes.get("laws", {}))
        results = self._estimate()
        health.resume(saved.intervals, saved.notes.get("frozen", ()))
        health.counts = {key: saved.counts.get(key, 0) for key in COUNTS}
        self.notes = dict(saved.notes.get("source", {}))
        if control and (state := saved.notes.get(controller_digest(self.study))):
            control.state = state
        self._shown([control.extended(row) for row in results] if control else results)
        if self.history.rows:
            self.interrupted = True
            health.troubles["restart"] = "no new row since the restart"

    def _content(self) -> CheckpointContent:
        rows, health = self.history.rows, self.health
        table = np.empty((len(rows), 1 + len(self.channels)))
        if rows:
            table[:, 0], table[:, 1:] = [row.t for row in rows], [row.values for row in rows]
        notes = {"frozen": health.frozen, "source": self.notes, "laws": self._laws.stored()}
        if self.control:  # under its digest, so that another controller starts afresh
            notes[controller_digest(self.study)] = self.control.state
        parts = self.clock.origin, health.counts, health.intervals, self.keeper.written, notes
        return CheckpointContent(self.history.past, table, *parts)


@contextmanager
def soft_sensor(
    study: StudyContext,
    checkpoint: Path | None,
    say: Callable[[str], None],
    take_over: bool = False,
) -> Iterator[LiveSensor]:
    """The study's soft sensor, which ends with a last checkpoint and a summary."""
    messages = Messages(say)
    with ExitStack() as stack:
        if checkpoint:
            stack.enter_context(locked(check_output(checkpoint, study.files())))
        with collecting_findings() as standing:
            observer, stepper = stack.enter_context(observer_and_controller(study, messages))
        stack.enter_context(messages.with_warnings())
        with located(study.path):
            sensor = LiveSensor(study, observer, messages, stepper)
        sensor.watch.standing = standing
        if checkpoint:
            sensor.resume(Checkpoint(checkpoint, identity(study, observer), observer), take_over)
        try:
            yield sensor
            sensor.raise_findings(sensor.watch.check())
        finally:
            sensor.save(at_once=True)
            messages.flush(everything=True)
        say(sensor.health.summary())
