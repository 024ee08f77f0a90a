"""Tags' samples gathered into the sensor's rows."""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import groupby

import numpy as np

from fmu_observers.common.errors import InputError, listing
from fmu_observers.live.opcua.nodes import Sample
from fmu_observers.live.sensor import LiveSensor

Page = Callable[[int, datetime], tuple[list[Sample], bool]]


class Intake:
    def __init__(self, sensor: LiveSensor) -> None:
        self._sensor, self._clock = sensor, sensor.clock
        self._scalings = [channel.scaling() for channel in sensor.channels]
        origin = self._clock.origin
        if sensor.history.rows and (origin is None or origin.tzinfo is None):
            raise InputError(
                "The checkpoint's times are not dates with a zone, as a server's are. Name "
                "another checkpoint."
            )
        if origin is None and sensor.settings.start:
            self._begin(sensor.settings.start)

    def take(self, samples: Sequence[Sample], again: bool = False) -> None:
        """Put samples in their rows; of two for one tag and time, the later counts."""
        sensor = self._sensor
        timed = [sample for sample in samples if sample.stamp]
        timed = self._credible(sorted(timed, key=_stamp))
        good = [sample for sample in timed if not sample.fault]
        if self._clock.origin is None and good:
            self._begin(_stamp(good[0]))
        for stamp, group in groupby(timed, _stamp):
            t = self._clock.time(stamp) if self._clock.origin else None
            values, faults = np.full(len(self._scalings), np.nan), {}
            for sample in group:
                factor, offset = self._scalings[sample.channel]
                values[sample.channel] = sample.value * factor + offset
                faults[sample.channel] = sample.fault
            if t is not None:
                sensor.put(t, values, {c: fault for c, fault in faults.items() if fault}, again)
        for sample in samples:
            if sample.stamp is None and sample.fault:
                sensor.put_bad(sample.channel, None, sample.fault)

    def catch_up(self, current: Sequence[Sample], page: Page) -> Iterator[list[Sample]]:
        """Take what the server's history has since the oldest row kept, pausing after each page.

        `current` is read first. Where history cannot fill the span up to it, that is a gap.
        What is yielded is newer than `current`, and not yet taken.
        """
        history = self._sensor.history
        if self._clock.origin is None:
            # Each value is as old as its tag's last change, which may be weeks ago.
            stamps = [s.stamp for s in current if s.stamp and not s.fault]
            if stamps := [stamp for stamp in stamps if self._is_credible(stamp, None)]:
                self._begin(max(stamps))
            self.take(current)
            return
        cursor = self._clock.stamp(history.rows[0].t if history.rows else 0.0)
        self.take([s for s in current if s.stamp and s.stamp < cursor], again=True)
        is_first = True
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
            samples = [sample for samples in found for sample in samples]
            if end is None:
                break
            self.take([sample for sample in samples if _stamp(sample) <= end], again=True)
            yield []
            cursor = end
        # The tags' pages were read one after another, so the rows past `current` may lack some.
        end = max((sample.stamp for sample in current if sample.stamp), default=cursor)
        self.take([*(s for s in samples if _stamp(s) <= end), *current], again=True)
        yield [sample for sample in samples if _stamp(sample) > end]

    def _report_holes(
        self, current: Sequence[Sample], found: Sequence[Sequence[Sample]], cursor: datetime
    ) -> None:
        sensor, clock = self._sensor, self._clock
        reached, holes = max(sensor.history.newest, 0.0), {}
        for sample, samples, known in zip(current, found, sensor.health.sampled, strict=True):
            if sample.stamp is None or clock.time(sample.stamp) <= reached:
                continue
            if not self._is_credible(sample.stamp, None):
                continue
            resumes = clock.time(min(map(_stamp, samples), default=sample.stamp))
            # A tag that was quiet throughout the rows kept has nothing there to overlap with.
            was_quiet = samples and -math.inf < known < clock.time(cursor)
            if resumes > reached and not was_quiet:
                holes[sensor.channels[sample.channel].name] = resumes
        end = max(holes.values(), default=None)
        if end and (not sensor.history.rows or (sensor.interrupted and sensor.is_gap(end))):
            sensor.gap(reached, end, f"the server has no history of {listing(holes)} there")

    def _begin(self, stamp: datetime) -> None:
        self._clock.begin(stamp)
        self._sensor.history.begin(0.0)

    def _credible(self, samples: Sequence[Sample]) -> list[Sample]:
        """Without those from the future, behind which every true sample would be late."""
        rows = self._sensor.history.rows
        newest, kept = self._clock.stamp(rows[-1].t) if rows else None, []
        for sample in samples:
            stamp = _stamp(sample)
            if self._is_credible(stamp, newest):
                kept.append(sample)
                newest = max(stamp, newest or stamp)
            else:
                why = f"it is stamped {stamp.isoformat()}, more than `ahead_seconds` from now"
                self._sensor.put_bad(sample.channel, None, why)
        return kept

    def _is_credible(self, stamp: datetime, newest: datetime | None) -> bool:
        now = datetime.now(UTC)
        return stamp - max(now, newest or now) <= timedelta(
            seconds=self._sensor.settings.ahead_seconds
        )


def _stamp(sample: Sample) -> datetime:
    assert sample.stamp
    return sample.stamp
