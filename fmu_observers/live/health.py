"""How far a soft sensor's estimate can be trusted now, and what it has met so far."""

import math
from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.live.channels import Channel
from fmu_observers.live.evidence import Evidence
from fmu_observers.live.recovery import NO_ESTIMATE, RowResult
from fmu_observers.observers.base import Observer

COUNTS = {
    "rows": "rows estimated",
    "late": "late rows put in their place",
    "revised": "rows revised",
    "repeated": "repeated rows skipped",
    "too_old": "rows too old to use",
    "bad": "bad samples",
    "malformed": "unreadable rows",
    "gaps": "gaps",
    "failures": "model failures",
    "reconnections": "reconnections",
}
STALE_INTERVALS = 10
STALE_SECONDS = 60.0
ROWS_TO_RECOVER = 20
# A channel is stale once so many of its samples in a row come too late to tell of the present.
LAGGING_SAMPLES = 3
# Without a noise model, an innovation is expected to be so many times the sensor's stated noise.
ROUGH_INNOVATION = 2.0
# A status that has not been worked out again for so long is no longer good.
STALL_SECONDS = 60.0


class Status(IntEnum):
    GOOD = 0
    UNCERTAIN = 1
    BAD = 2


class Assessment(NamedTuple):
    """The sensor's health at one moment, as a value that any thread may read.

    Attributes:
        conditions: a word for each channel.
        row: the result row that the status is about.
        made: the moment, in monotonic seconds.
    """

    status: Status
    message: str
    conditions: Mapping[str, str]
    counts: Mapping[str, int]
    row: Array | None
    made: float

    def at(self, moment: float) -> "Assessment":
        """What it is still worth at a later moment: a model may hang, and a reader block it."""
        if moment < self.made + STALL_SECONDS or self.status != Status.GOOD:
            return self
        return self._replace(status=Status.UNCERTAIN, message="the soft sensor has stalled")


class Health:
    """The condition of each channel, and counts of what has happened.

    Attributes:
        sampled: the time of each channel's newest good sample, used or not.
        evidence: of each measurement, by its channel's index.
        unchecked: the measurements whose agreement nothing can test.
        hidden: the inputs whose present value is stamped before an earlier one, which so holds.
        troubles: what casts doubt on the estimate beyond the channels, by topic.
        undelivered: what keeps results from where they should go, by topic.
    """

    def __init__(
        self, channels: Sequence[Channel], observer: Observer[Any], seconds: float
    ) -> None:
        self._channels, self._least_patience = channels, STALE_SECONDS / seconds
        groups, sensors = observer.columns.groups, observer.problem.sensors
        self.evidence = {i: Evidence() for i, c in enumerate(channels) if c.role == "measured"}
        self._columns = {
            index: [
                groups.get(group, {}).get(channels[index].name)
                for group in ("innovation", "innovation_std", "outlier")
            ]
            for index in self.evidence
        }
        # An interval observer fails at a sample that disagrees, so any that it takes agrees.
        self._rough = {
            index: math.inf if "lower" in groups else ROUGH_INNOVATION * (s.std or s.bound or 0.0)
            for index, s in zip(self.evidence, sensors.values(), strict=True)
        }
        self.unchecked: set[int] = set()
        self.hidden: set[int] = set()
        self.counts = dict.fromkeys(COUNTS, 0)
        self.sampled = np.full(len(channels), -np.inf)
        self.troubles: dict[str, str] = {}
        self.undelivered: dict[str, str] = {}
        self._bad_since: dict[int, float] = {}
        self._lagging, self._arrived = [0] * len(channels), [-math.inf] * len(channels)
        self._shaken = 0
        self._has_estimate = False

    @property
    def intervals(self) -> Array:
        """About the longest usual time between each measurement's samples."""
        intervals = np.zeros(len(self._channels))
        intervals[list(self.evidence)] = [one.interval for one in self.evidence.values()]
        return intervals

    @property
    def frozen(self) -> list[int]:
        return [index for index, evidence in self.evidence.items() if evidence.is_frozen]

    def resume(self, intervals: Array, frozen: Collection[int]) -> None:
        """After the replay of a checkpoint's rows, add what was learnt before them."""
        for index, evidence in self.evidence.items():
            evidence.is_frozen |= index in frozen
            if intervals[index] > 0 and evidence.used == -math.inf:
                evidence.used = float(self.sampled[index])
            evidence.interval = evidence.interval or float(intervals[index])

    def note_good(self, t: float, present: Sequence[int]) -> None:
        for index in present:
            if t >= self._bad_since.get(index, math.inf):
                del self._bad_since[index]
            self.sampled[index] = max(self.sampled[index], t)

    def note_arrival(self, t: float, present: Sequence[int], newest: float, is_kept: bool) -> None:
        """Before `note_good`: whether samples that have just come are stamped behind the rest."""
        for index in present:
            # A lab's result is late by nature, but an input that is late is wrong meanwhile.
            is_late = self._channels[index].is_input and newest - t > self._patience(index)
            is_lagging = is_late or not is_kept or t < self.sampled[index]
            self._lagging[index] = self._lagging[index] + 1 if is_lagging else 0
            self._arrived[index] = newest

    def note_bad(self, index: int, t: float | None) -> bool:
        """Whether the channel turns bad with this; without a time, it is bad as of now."""
        if t is not None and t < self.sampled[index]:
            return False
        turns = index not in self._bad_since
        self._bad_since[index] = self.sampled[index] if t is None else t
        return turns

    def note_step(self, step: RowResult, is_new: bool, values: Array, new: Collection[int]) -> None:
        """Take a result row, the values that it came from, and which of those are `new`."""
        self._has_estimate = step.remedy != NO_ESTIMATE
        if is_new or step.cause:
            self._shaken = ROWS_TO_RECOVER if step.cause else max(self._shaken - 1, 0)
        row = step.row
        for index in self.evidence.keys() & new:
            innovation, std, outlier = (
                math.nan if column is None else float(row[column])
                for column in self._columns[index]
            )
            if math.isnan(innovation):
                continue
            if size := std if std > 0 else self._rough[index]:
                self.evidence[index].note_innovation(innovation / size, outlier == 1)
            else:
                self.unchecked.add(index)
            if outlier != 1:
                self.evidence[index].note_use(float(row[0]), float(values[index]))

    def rewind(self, t: float) -> None:
        """The rows after `t` were dropped."""
        np.minimum(self.sampled, t, out=self.sampled)
        self._bad_since = {index: min(since, t) for index, since in self._bad_since.items()}
        self._lagging, self.hidden = [0] * len(self._channels), set()
        for evidence in self.evidence.values():
            evidence.used = min(evidence.used, t)

    def conditions(self, now: float) -> dict[str, str]:
        """A word for each channel. An input that stays silent is unchanged, and so not stale."""
        return {f"{c.role}({c.name})": self._word(i, now) for i, c in enumerate(self._channels)}

    def doubts(self, conditions: Mapping[str, str]) -> list[str]:
        """Why the estimate is not to be trusted."""
        doubts = [] if self._has_estimate else ["no estimate"]
        doubts += self.troubles.values()
        doubts += [f"{name}: {word}" for name, word in conditions.items() if word != "good"]
        return [*doubts, "the model failed lately"] if self._shaken else doubts

    def verdict(self, conditions: Mapping[str, str]) -> tuple[Status, str]:
        faults = "; ".join([*self.doubts(conditions), *self.undelivered.values()])
        if not self._has_estimate:
            return Status.BAD, faults
        return (Status.UNCERTAIN, faults) if faults else (Status.GOOD, "good")

    def summary(self) -> str:
        parts = [f"{COUNTS[key]}: {n:,}" for key, n in self.counts.items() if n or key == "rows"]
        return "; ".join(parts).capitalize() + "."

    def _word(self, index: int, now: float) -> str:
        channel, evidence = self._channels[index], self.evidence.get(index)
        if index in self._bad_since:
            return "bad"
        if not (evidence or channel.is_input):
            return "good"
        if (evidence.used if evidence else self.sampled[index]) == -math.inf:
            return "missing"
        is_lagging = self._lagging[index] >= LAGGING_SAMPLES
        # An input that lagged and has been steady since has the right value by now.
        if index in self.hidden or (
            is_lagging and now - self._arrived[index] <= self._patience(index)
        ):
            return "stale"
        if evidence is None:
            return "good"
        is_frozen = evidence.is_frozen and not channel.sampling.repeat_after
        if is_frozen or now - evidence.used > self._patience(index):
            return "stale"
        if evidence.disagrees:
            return "disagrees"
        return "unchecked" if index in self.unchecked else "good"

    def _patience(self, index: int) -> float:
        sampling, evidence = self._channels[index].sampling, self.evidence.get(index)
        stated = sampling.period or 0.0, sampling.repeat_after or 0.0
        interval = max(*stated, evidence.interval if evidence else 0.0)
        return sampling.stale or max(STALE_INTERVALS * interval, self._least_patience)
