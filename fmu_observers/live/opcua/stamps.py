"""The plant's clock as its timestamps show it, and a guard against those that jump."""

import math
from collections import deque
from collections.abc import Sequence
from datetime import UTC, datetime

from fmu_observers.live.opcua.nodes import Sample
from fmu_observers.live.sensor import LiveSensor

# A jump is believed once nothing has contradicted it for so long: one into this machine's future,
# and one that stays in its past, as a gap in a replayed log does.
CONFIRM_SECONDS, CONFIRM_PAST_SECONDS = 5.0, 1.0
# In usual steps, the least that counts as either jump.
JUMP_STEPS, JUMP_PAST_STEPS = 3, 20
# How much slower than this machine's clock the plant's may run.
DRIFT = 1e-3
# The clock has gone back once so many stamps in a row, and nothing else, are behind it.
STAMPS_BEHIND = 3
Arrived = tuple[float, Sample]


class StampGuard:
    """Passes samples on in their order of arrival, but holds those that jump ahead.

    One such sample would put every true one behind the newest row. Moments are this machine's
    monotonic seconds, and stamps are counted in seconds since 1970.
    """

    def __init__(self, sensor: LiveSensor) -> None:
        self._sensor, self._wall, self._settings = sensor, sensor.wall, sensor.settings
        # The plant's time less the moment, as of the sample that was least delayed.
        self._lead = -math.inf
        self._noted = self._on_time = self._wall.monotonic()
        self._held: list[Arrived] = []
        self._newest: dict[int, float] = {}
        self._in_future: set[int] = set()
        self._current: dict[int, Sample] = {}
        self._behind: deque[float] = deque(maxlen=STAMPS_BEHIND)
        self._behind_since, self._has_turned, self._has_jumped = math.inf, False, False

    def resume(self) -> None:
        """Take the checkpoint's stamps as seen, so that a clock that was ahead can be set back."""
        clock = self._sensor.clock
        sampled = enumerate(self._sensor.health.sampled.tolist())
        self._newest = {index: clock.stamp(t).timestamp() for index, t in sampled if t > -math.inf}
        if (newest := clock.stamp(self._sensor.history.newest)) > self._wall.now():
            self.note_time(newest)

    def plant_time(self, moment: float) -> datetime | None:
        """What the plant's clock showed at a moment, if any sample has told."""
        if self._lead == -math.inf:
            return None
        return datetime.fromtimestamp(moment + self._lead, UTC)

    def note_time(self, stamp: datetime) -> None:
        """The plant's clock has reached `stamp`."""
        self._lead = max(self._lead, stamp.timestamp() - self._wall.monotonic())

    def note_current(self, samples: Sequence[Sample]) -> None:
        """A new subscription begins with these again, whose old stamps say nothing of the clock."""
        self._current = {sample.channel: sample for sample in samples if sample.stamp}

    def is_early(self, stamp: datetime) -> bool:
        """Whether a stamp is ahead of both this machine's clock and the plant's."""
        moment, seconds = self._wall.monotonic(), stamp.timestamp()
        ahead = seconds - max(self._machine_time(moment), moment + self._lead)
        return self._is_beyond(ahead, JUMP_STEPS)

    def admit(self, arrived: Sequence[Arrived]) -> list[Arrived]:
        """The samples that may be used now, of these and of those held so far."""
        passed: list[Arrived] = []
        for moment, sample in arrived:
            if not _is_same(self._current.pop(sample.channel, None), sample):
                self._admit(moment, sample, passed)
        if self._held:
            self._judge_held(passed)
        troubles = self._sensor.health.troubles
        if self._held:
            troubles["clock"] = "samples are stamped ahead of the plant's clock"
        elif self._has_turned:
            troubles["clock"] = "samples are stamped before the newest row"
        else:
            troubles.pop("clock", None)
        return passed

    def disconnect(self) -> None:
        """The silence that follows confirms nothing. What is held is read again if it stands."""
        self._held = []
        self._forget_behind()

    def set_back(self) -> datetime | None:
        """The plant's time, if its clock has just gone back from a time that was false."""
        moment = self._wall.monotonic()
        if len(self._behind) < STAMPS_BEHIND or moment < self._behind_since + CONFIRM_SECONDS:
            return None
        was_ahead = moment + self._lead - self._machine_time(moment)
        was_false = self._has_jumped or self._is_beyond(was_ahead, JUMP_STEPS)
        if was_false and not self._has_turned:  # other tags are late, which shows nothing yet
            return None
        newest = max(self._behind)
        self._lead = newest - self._noted
        self._forget_behind()
        if not was_false:
            return None
        # A clock may come back in several steps, and the next has to show as a turn too.
        self._newest = {channel: min(seconds, newest) for channel, seconds in self._newest.items()}
        self._has_jumped = False
        return datetime.fromtimestamp(newest, UTC)

    def _admit(self, moment: float, sample: Sample, passed: list[Arrived]) -> None:
        if sample.stamp is None:
            passed.append((moment, sample))
            return
        seconds, machine = sample.stamp.timestamp(), self._machine_time(moment)
        ahead, future = seconds - (moment + self._lead), seconds - machine
        if min(ahead, future) > self._settings.ahead_seconds:
            self._refuse(sample, "more than `ahead_seconds` from now")
        elif self._is_jump(ahead, future):
            self._held.append((moment, sample))
        else:
            if self._held:
                self._drop([one for one in self._held if one[1].channel == sample.channel], passed)
            self._note(moment, sample.channel, seconds)
            passed.append((moment, sample))

    def _is_jump(self, ahead: float, future: float) -> bool:
        if self._is_beyond(future, JUMP_STEPS):
            return self._is_beyond(ahead, JUMP_STEPS)
        # A stamp that this machine's clock bears out needs no other witness.
        is_past = self._is_beyond(-future, JUMP_STEPS) and ahead < math.inf
        is_far = is_past and self._is_beyond(ahead, JUMP_PAST_STEPS)
        return is_far and self._sensor.scans.has_usual_step

    def _is_beyond(self, seconds: float, steps: int) -> bool:
        sensor = self._sensor
        if seconds <= self._settings.skew_seconds:
            return False
        return seconds > steps * sensor.scans.usual_step() * sensor.clock.seconds

    def _note(self, moment: float, channel: int, seconds: float) -> None:
        lead = self._lead - DRIFT * max(moment - self._noted, 0.0)
        self._lead, self._noted = max(lead, seconds - moment), moment
        # After a silence, a tag's stamps can return to this machine's time without going back.
        has_returned = False
        if self._is_beyond(seconds - self._machine_time(moment), JUMP_STEPS):
            self._in_future.add(channel)
        elif has_returned := channel in self._in_future:
            self._in_future.remove(channel)
        if self._is_beyond(moment + self._lead - seconds, JUMP_STEPS):
            if seconds not in self._behind:
                self._behind.append(seconds)
            self._behind_since = min(self._behind_since, moment)
            self._has_turned |= has_returned or seconds < self._newest.get(channel, -math.inf)
        else:
            self._on_time = max(self._on_time, moment)
            self._forget_behind()
        self._newest[channel] = max(seconds, self._newest.get(channel, -math.inf))

    def _forget_behind(self) -> None:
        self._behind.clear()
        self._behind_since, self._has_turned = math.inf, False

    def _judge_held(self, passed: list[Arrived]) -> None:
        now, (moment, first) = self._wall.monotonic(), self._held[0]
        assert first.stamp
        seconds = first.stamp.timestamp()
        quiet = now - max(moment, self._on_time)
        has_witness = any(sample.stamp != first.stamp for _, sample in self._held)
        if seconds > self._machine_time(moment):
            is_believed = has_witness and quiet >= CONFIRM_SECONDS
        else:
            is_believed = quiet >= (CONFIRM_PAST_SECONDS if has_witness else CONFIRM_SECONDS)
        if is_believed:
            held, self._held = self._held, []
            self._lead, self._has_jumped = seconds - moment, True
            for arrival, sample in held:
                self._admit(arrival, sample, passed)
        else:
            contradicted = self._on_time - CONFIRM_SECONDS
            self._drop([one for one in self._held if one[0] < contradicted], passed)

    def _drop(self, dropped: list[Arrived], passed: list[Arrived]) -> None:
        """An input may not be reported again, so it is kept, at the time of its arrival."""
        if dropped:
            gone = set(map(id, dropped))
            self._held = [one for one in self._held if id(one) not in gone]
        for moment, sample in dropped:
            stamp = self.plant_time(moment)
            if stamp and self._sensor.channels[sample.channel].is_input:
                passed.append((moment, sample._replace(stamp=stamp)))
            else:
                self._refuse(sample, "more than `skew_seconds` ahead of the other samples")

    def _refuse(self, sample: Sample, why: str) -> None:
        assert sample.stamp
        self._sensor.put_bad(
            sample.channel, None, f"it is stamped {sample.stamp.isoformat()}, {why}"
        )

    def _machine_time(self, moment: float) -> float:
        return self._wall.now().timestamp() - (self._wall.monotonic() - moment)


def _is_same(known: Sample | None, sample: Sample) -> bool:
    if known is None or (known.stamp, known.fault) != (sample.stamp, sample.fault):
        return False
    return bool(sample.fault) or known.value == sample.value
