"""A soft sensor between two pipes: CSV rows in, result rows out."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import TextIO

from fmu_observers.common.errors import InputError, listing
from fmu_observers.live.csv.lines import Read, lines_of
from fmu_observers.live.csv.output import RowWriter
from fmu_observers.live.csv.records import LABEL, RecordReader, StreamRecord, head_of, source_of
from fmu_observers.live.sensor import LiveSensor
from fmu_observers.logs.columns.table import HEAD_ROWS
from fmu_observers.logs.source import Source

BATCH_SECONDS = 0.25
ROWS_TO_FIT = 4
# A row so many usual steps ahead waits for the next, since a wrong time would make all others late.
# Unless it is very far ahead, it waits only a few steps and seconds, and is never left out.
LEAP_STEPS, FAR_STEPS = 30, 1000
WAIT_STEPS, WAIT_SECONDS = 3, 5.0


def follow_stream(
    sensor: LiveSensor, output: TextIO, stopped: Callable[[], bool], read: Read
) -> None:
    """Run until the input ends, or until `stopped`."""
    source, writer = source_of(sensor.study), RowWriter(sensor, output)
    lines = lines_of(read, source.encoding, stopped)
    if opened := _open(lines, source, sensor, stopped):
        reader, number, body = opened
        feed, due = _Feed(sensor, writer), time.monotonic() + BATCH_SECONDS
        for line in itertools.chain(body, [None], lines):
            if line is not None:
                number += 1
                feed.read(reader, line, number)
            else:
                feed.idle()
            if line is None or time.monotonic() > due:
                writer.commit()
                due = time.monotonic() + BATCH_SECONDS
        if not stopped():
            feed.end()
    writer.add_header()
    writer.commit()


def _open(
    lines: Iterator[str | None], source: Source, sensor: LiveSensor, stopped: Callable[[], bool]
) -> tuple[RecordReader, int, list[str]] | None:
    """Read up to the first data: the reader, the number of heading lines, and the lines below."""
    head: list[str] = []
    wanted = [channel.column for channel in sensor.channels]
    fault = None
    for line in lines:
        if line is None:
            continue
        head.append(line)
        if len(head) > HEAD_ROWS:
            raise InputError(f"{LABEL} has no row of data in its first {HEAD_ROWS} lines.")
        if line.strip() and (found := head_of(head, source, wanted)):
            table, heading = found
            try:
                return RecordReader(table, source, sensor), heading, head[heading:]
            except InputError as error:
                # What looks like a table may yet turn out to be remarks above one.
                fault = error
                if len(table.sample) >= ROWS_TO_FIT or set(wanted) & set(table.names):
                    raise
    if fault and not stopped():
        raise fault
    return None


class _Feed:
    """Passes rows to the sensor, and keeps from it those that would do harm."""

    def __init__(self, sensor: LiveSensor, writer: RowWriter) -> None:
        self._sensor, self._writer = sensor, writer
        self._leap: list[StreamRecord] = []
        self._early: list[StreamRecord] = []
        self._leapt_at = 0.0
        self._unread: InputError | None = None

    def read(self, reader: RecordReader, line: str, number: int) -> None:
        try:
            record = reader.read(line, number)
        except InputError as error:
            self._unread = error
            self._reject(f"{error} The line is left out.")
            return
        if record is None:
            return
        if self._leap and record.t > self._sensor.history.newest:
            if record.t == self._leap[0].t and len(self._leap) < len(record.values):
                self._leap.append(record)
                return
            if self._is_leap(record.t):
                self._land()
            else:
                self._set_aside()
        if self._is_leap(record.t):
            self._leap, self._leapt_at = [record], time.monotonic()
        else:
            self._apply(record)

    def idle(self) -> None:
        if self._leap and not self._is_leap(self._leap[0].t, FAR_STEPS):
            step = self._sensor.scans.usual_step() * self._sensor.clock.seconds
            if time.monotonic() > self._leapt_at + min(WAIT_STEPS * step, WAIT_SECONDS):
                self._land()

    def end(self) -> None:
        self._land()
        self._reach(math.inf)
        if self._sensor.latest is None:
            if self._sensor.history.rows:
                raise InputError(
                    f"{LABEL} had no value of {listing(self._sensor.unset())} in any row. Check "
                    "its column, or give a constant."
                )
            if self._unread:
                raise self._unread

    def _land(self) -> None:
        for record in self._leap:
            self._apply(record)
        self._leap = []

    def _set_aside(self) -> None:
        """The rows go on from the old time."""
        leap, self._leap = self._leap, []
        what = f"The row for {self._sensor.clock.text(leap[0].t)} lies far ahead of those around it"
        if self._is_leap(leap[0].t, FAR_STEPS):
            self._reject(f"{what}, and is left out.")
        else:
            self._early = sorted([*self._early, *leap], key=lambda record: record.t)
            self._sensor.messages.warn("early", f"{what}, and waits for its time. Check its clock.")

    def _reach(self, t: float) -> None:
        while self._early and self._early[0].t <= t:
            self._put(self._early.pop(0))

    def _is_leap(self, t: float, steps: int = LEAP_STEPS) -> bool:
        rows = self._sensor.history.rows
        if len(rows) < 3 or t - rows[-1].t <= steps * (rows[-1].t - rows[-2].t):
            return False
        return t - rows[-1].t > steps * self._sensor.scans.usual_steps()[1] > 0

    def _reject(self, message: str) -> None:
        self._sensor.health.counts["malformed"] += 1
        self._sensor.messages.warn("malformed", message)

    def _apply(self, record: StreamRecord) -> None:
        self._reach(record.t)
        self._put(record)

    def _put(self, record: StreamRecord) -> None:
        sensor = self._sensor
        if sensor.interrupted and record.t <= sensor.history.past.end:
            # A feeder that starts over sends rows that only the checkpoint's state remembers.
            sensor.health.counts["repeated"] += 1
            return
        sensor.put(record.t, record.values, record.bad)
        self._writer.add(sensor.settle())
