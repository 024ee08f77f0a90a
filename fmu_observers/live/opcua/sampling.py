"""Readings made into rows, at their own times or at the study's sample periods."""

import math
from collections.abc import Collection, Sequence
from itertools import groupby
from typing import NamedTuple

from fmu_observers.live.channels import Channel

# The share of a period by which a reading may miss its instant.
SLACK = 0.1
# A longer silence is bridged as a gap, without a row for each period.
MOST_EMPTY_ROWS = 1000


class Reading(NamedTuple):
    """A value in the model's unit at the study's time; or NaN and the `fault`."""

    t: float
    channel: int
    value: float
    fault: str = ""


TimedReadings = tuple[float, list[Reading]]


class Sampler:
    """With a `period`, the row at each multiple of it has each tag's last reading since the last.

    Args:
        slack: the most by which a reading may come after its row's time.
        exact: the inputs whose changes keep their own times all the same.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        period: float | None,
        slack: float,
        exact: Collection[int],
    ) -> None:
        self._channels, self._period = channels, period or 0.0
        self._slack = min(slack, SLACK * self._period)
        doses = [index for index, channel in enumerate(channels) if channel.role == "dose"]
        self._changes_only, self._exact = set(exact if period else ()), {*exact, *doses}
        self.restart(-math.inf)

    def restart(self, t: float) -> None:
        """Go on after the row at `t`."""
        self._open: dict[int, dict[int, Reading]] = {}
        self._closed = math.floor(t / self._period + 1e-6) if self._period and t >= 0 else -1
        self._last: dict[int, Reading] = {}
        self._steady: dict[int, Reading] = {}
        self._due: dict[int, float] = {}

    def forget(self, channel: int) -> None:
        """The channel's last reading no longer stands."""
        self._last.pop(channel, None)
        self._steady.pop(channel, None)

    def rows(self, readings: Sequence[Reading], again: bool) -> list[TimedReadings]:
        """The rows that are complete with these readings, which are in order of time.

        With `again` they come from the server's history, whose silence says nothing.
        """
        own_times = []
        for reading in readings:
            if not self._counts(reading, again):
                continue
            if self._period and reading.channel not in self._exact:
                self._open.setdefault(self._row_of(reading.t), {})[reading.channel] = reading
            else:
                own_times.append(reading)
        rows = [(t, list(group)) for t, group in groupby(own_times, lambda reading: reading.t)]
        if readings:
            rows += self.rows_before(readings[-1].t, fill=not again)
        return sorted(rows, key=lambda row: row[0])

    def rows_before(self, t: float, fill: bool = True) -> list[TimedReadings]:
        """The rows that no reading from `t` on can join; with `fill`, also those without any."""
        if not self._period:
            return []
        first, last = self._closed + 1, max(self._row_of(t) - 1, self._closed)
        numbers = {number for number in self._open if number <= last}
        fill = fill and last - first < MOST_EMPTY_ROWS
        numbers.update(range(first, last + 1) if fill else ())
        self._closed, rows = last, []
        for number in sorted(numbers):
            time, readings = number * self._period, self._open.pop(number, {})
            if fill and number >= first:
                readings = self._repeated(time) | readings
            for index, reading in readings.items():
                is_newest = index not in self._steady or time >= self._steady[index].t
                if self._channels[index].sampling.repeat_after and is_newest:
                    self._steady[index] = reading._replace(t=time)
            rows.append((time, list(readings.values())))
        return rows

    def _row_of(self, t: float) -> int:
        return math.ceil((t - self._slack) / self._period - 1e-6)

    def _repeated(self, t: float) -> dict[int, Reading]:
        """The readings of tags that report by exception, where they are due to count once more."""
        return {
            index: reading
            for index, reading in self._steady.items()
            if not reading.fault
            and t - reading.t + self._slack >= (self._channels[index].sampling.repeat_after or 0.0)
        }

    def _counts(self, reading: Reading, again: bool) -> bool:
        """A measurement counts once in its period, and an input that has one when it changes."""
        t, index, channel = reading.t, reading.channel, self._channels[reading.channel]
        period, last = channel.sampling.period or 0.0, self._last.get(index)
        if period <= self._period and index not in self._changes_only:
            return True
        if last and t <= last.t:
            return not again
        if channel.role != "measured":
            self._last[index] = reading
            return not last or reading.value != last.value
        if reading.fault:
            return True
        due = self._due.get(index, -math.inf)
        if t < due:
            return False
        # Counting from the instant that was due keeps the mean rate, whatever the scans' own.
        self._due[index] = period + (due if t < due + period / 2 else t - SLACK * period)
        self._last[index] = reading
        return True
