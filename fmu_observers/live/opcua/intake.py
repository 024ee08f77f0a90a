"""Tags' samples gathered into the sensor's rows."""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime

import numpy as np

from fmu_observers.common.errors import InputError, listing
from fmu_observers.live.opcua.nodes import Sample
from fmu_observers.live.opcua.sampling import Reading, Sampler, TimedReadings
from fmu_observers.live.opcua.stamps import Arrived, StampGuard
from fmu_observers.live.sensor import LiveSensor

Page = Callable[[int, datetime], tuple[list[Sample], bool]]


class Intake:
    """Samples pass the guard of their stamps, wait for their row to fill, and are then sampled.

    Attributes:
        scalings: each channel's (factor, offset) to the model's unit.
    """

    def __init__(self, sensor: LiveSensor) -> None:
        self._sensor, self._clock, self._settings = sensor, sensor.clock, sensor.settings
        self.scalings = [channel.scaling() for channel in sensor.channels]
        self._guard = StampGuard(sensor)
        self._waiting: list[Arrived] = []
        self._present: dict[int, Reading] = {}
        moved = sensor.control.moved if sensor.control else ()
        exact = [i for i, c in enumerate(sensor.channels) if c.is_input and c.name in moved]
        slack = self._settings.wait_seconds / self._clock.seconds
        self._sampler = Sampler(sensor.channels, self._settings.period, slack, exact)
        self._sampler.restart(sensor.history.newest)
        origin = self._clock.origin
        if sensor.history.rows and (origin is None or origin.tzinfo is None):
            raise InputError(
                "The checkpoint's times are not dates with a zone, as a server's are. Name "
                "another checkpoint."
            )
        if sensor.history.rows:
            self._guard.resume()
        if origin is None and sensor.settings.start:
            self._begin(sensor.settings.start)

    def receive(self, arrived: Sequence[Arrived]) -> None:
        """Take what a subscription has brought, and make the rows whose time has come."""
        self._waiting += self._guard.admit(arrived)
        if stamp := self._guard.set_back():
            self._rewind(stamp)
        moment = self._sensor.wall.monotonic() - self._settings.wait_seconds
        self._take(self._due(moment))
        if self._settings.period and self._clock.origin and (now := self._guard.plant_time(moment)):
            now = min([now, *(sample.stamp for _, sample in self._waiting if sample.stamp)])
            self._put(self._sampler.rows_before(self._clock.time(now)), again=False)

    def flush(self, arrived: Sequence[Arrived]) -> None:
        """Take the last samples of a connection, without waiting."""
        self._waiting += self._guard.admit(arrived)
        self._guard.disconnect()
        self._take(self._due(math.inf))

    def catch_up(
        self, current: Sequence[Sample], page: Page, now: datetime | None = None
    ) -> Iterator[list[Sample]]:
        """Take what the server's history has since the oldest row kept, pausing after each page.

        `current` is read first. Where history cannot fill the span up to it, that is a gap.
        What is yielded is newer than `current`, or stamped too early, and not yet taken. `now` is
        the server's time, where silence is to count as news.
        """
        early = [s for s in current if s.stamp and self._guard.is_early(s.stamp)]
        current = [Sample(s.channel, None, math.nan) if s in early else s for s in current]
        self._guard.note_current(current)
        # Each value is as old as its tag's last change, which may be weeks ago.
        stamps = [s.stamp for s in current if s.stamp and (self._clock.origin or not s.fault)]
        stamps += [self._sensor.wall.now()] if early else [now] if now else []
        if stamps:
            self._guard.note_time(max(stamps))
        if self._clock.origin is None:
            if stamps:
                self._begin(max(stamps))
            self._take(current)
        else:
            for newer in self._fetch(current, page, max(stamps, default=None)):
                # Early stamps in the history of a tag that is on time again were false.
                ahead = {sample.channel for sample in early}
                yield [
                    s for s in newer if s.channel in ahead or not self._guard.is_early(_stamp(s))
                ]
        yield early

    def _fetch(
        self, current: Sequence[Sample], page: Page, present: datetime | None
    ) -> Iterator[list[Sample]]:
        history = self._sensor.history
        cursor = self._clock.stamp(history.rows[0].t if history.rows else max(history.newest, 0.0))
        present, is_first = present or cursor, True
        self._take([s for s in current if s.stamp and s.stamp < cursor], again=True)
        while True:
            pages = [page(channel, cursor) for channel in range(len(current))]
            found = [[sample for sample in samples if sample.stamp] for samples, _ in pages]
            if is_first:
                self._report_holes(current, found, cursor)
                is_first = False
            ends = [
                max(map(_stamp, samples))
                for samples, (_, has_more) in zip(found, pages, strict=True)
                if has_more and samples
            ]
            # Up to the earliest end of a full page, every tag's samples are in.
            end = min((end for end in ends if end > cursor), default=None)
            samples = [s for samples in found for s in samples if end is None or _stamp(s) <= end]
            # The tags' pages were read one after another, so rows past `current` may lack some.
            known = [sample for sample in samples if _stamp(sample) <= present]
            self._take(known if end else [*known, *current], again=True)
            yield sorted((sample for sample in samples if _stamp(sample) > present), key=_stamp)
            if end is None:
                return
            cursor = end

    def _due(self, arrived_by: float) -> list[Sample]:
        """The samples that have waited for their row to fill, and all that are not newer."""
        stamps = {s.stamp for arrival, s in self._waiting if arrival <= arrived_by}
        if not stamps:
            return []
        newest = max(filter(None, stamps), default=None)
        due, waiting = [], []
        for arrival, sample in self._waiting:
            if arrival <= arrived_by or (newest and sample.stamp and sample.stamp <= newest):
                due.append(sample)
            else:
                waiting.append((arrival, sample))
        self._waiting = waiting
        return due

    def _take(self, samples: Sequence[Sample], again: bool = False) -> None:
        """Put samples in their rows; of two for one tag and time, the later counts."""
        sensor, clock = self._sensor, self._clock
        if clock.origin is None and (good := [s for s in samples if s.stamp and not s.fault]):
            self._begin(min(map(_stamp, good)))
        readings = []
        for channel, stamp, value, fault in samples:
            if stamp and clock.origin:
                factor, offset = self.scalings[channel]
                readings.append(Reading(clock.time(stamp), channel, value * factor + offset, fault))
        self._put(self._sampler.rows(sorted(readings, key=lambda r: r.t), again), again)
        self._note_inputs([r for r in readings if sensor.channels[r.channel].is_input])
        for sample in samples:
            if sample.stamp is None and sample.fault:
                self._sampler.forget(sample.channel)
                sensor.put_bad(sample.channel, None, sample.fault)

    def _note_inputs(self, readings: Sequence[Reading]) -> None:
        """What a server reported last is the input's value, whatever its stamp says."""
        sensor, present = self._sensor, {reading.channel: reading for reading in readings}
        self._present |= present
        for index, reading in present.items():
            is_behind = reading.t < sensor.health.sampled[index] - (self._settings.period or 0.0)
            if is_behind and sensor.history.newest_value(index) != reading.value:
                sensor.health.hidden.add(index)
            else:
                sensor.health.hidden.discard(index)

    def _put(self, rows: Sequence[TimedReadings], again: bool) -> None:
        for t, readings in rows:
            values, faults = np.full(len(self.scalings), np.nan), {}
            for _, channel, value, fault in readings:
                values[channel], faults[channel] = value, fault
            faults = {channel: fault for channel, fault in faults.items() if fault}
            self._sensor.put(t, values, faults, again or not readings)

    def _rewind(self, stamp: datetime) -> None:
        self._take(self._due(math.inf))
        if self._sensor.rewind(stamp):
            t = self._clock.time(stamp)
            self._sampler.restart(t)
            # An input's last change may have been among the rows dropped.
            self._put([(t, list(self._present.values()))], again=True)

    def _report_holes(
        self, current: Sequence[Sample], found: Sequence[Sequence[Sample]], cursor: datetime
    ) -> None:
        sensor, clock = self._sensor, self._clock
        reached, holes = max(sensor.history.newest, 0.0), {}
        for sample, samples, known in zip(current, found, sensor.health.sampled, strict=True):
            if sample.stamp is None or clock.time(sample.stamp) <= reached:
                continue
            resumes = clock.time(min(map(_stamp, samples), default=sample.stamp))
            # A tag that was quiet throughout the rows kept has nothing there to overlap with.
            was_quiet = samples and -math.inf < known < clock.time(cursor)
            if resumes > reached and not was_quiet:
                holes[sensor.channels[sample.channel].name] = resumes
        end = max(holes.values(), default=None)
        is_break = end and sensor.interrupted and sensor.scans.is_gap(end, interrupted=True)
        if end and (is_break or not sensor.history.rows):
            sensor.gap(reached, end, f"the server has no history of {listing(holes)} there")

    def _begin(self, stamp: datetime) -> None:
        self._clock.begin(stamp)
        self._sensor.history.begin(0.0)


def _stamp(sample: Sample) -> datetime:
    assert sample.stamp
    return sample.stamp
