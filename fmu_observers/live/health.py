"""How far a soft sensor's estimate can be trusted now, and what it has met so far."""

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.live.channels import Channel
from fmu_observers.live.recovery import NO_ESTIMATE, RowResult
from fmu_observers.observers.records import Columns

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
# A sensor disagrees once its squared innovations, in units of their variance, average above
# DISAGREEMENT over about MEMORY samples. One wild sample counts as WILDEST at most.
DISAGREEMENT, MEMORY, WILDEST = 9.0, 20, 50.0


class Status(IntEnum):
    GOOD = 0
    UNCERTAIN = 1
    BAD = 2


class Health:
    """The condition of each channel, and counts of what has happened.

    Attributes:
        sampled: the time of each channel's newest good sample.
        intervals: about the longest recent interval between them.
        troubles: what is wrong beyond the channels, by topic.
    """

    def __init__(self, channels: Sequence[Channel], columns: Columns) -> None:
        self._channels = channels
        self._inputs = sum(channel.is_input for channel in channels)
        self._innovations = list(columns.groups["innovation"].values())
        self._innovation_stds = list(columns.groups["innovation_std"].values())
        self.counts = dict.fromkeys(COUNTS, 0)
        self.sampled = np.full(len(channels), -np.inf)
        self.intervals = np.zeros(len(channels))
        self.troubles: dict[str, str] = {}
        self._bad_since: dict[int, float] = {}
        self._misfit = np.zeros(len(self._innovations))
        self._shaken = 0
        self._has_estimate = False

    def note_good(self, t: float, values: Array) -> None:
        for index, value in enumerate(values.tolist()):
            if math.isnan(value):
                continue
            if t >= self._bad_since.get(index, math.inf):
                del self._bad_since[index]
            if (step := t - self.sampled[index]) > 0:
                if step < math.inf:
                    self.intervals[index] = max(step, 0.9 * self.intervals[index])
                self.sampled[index] = t

    def note_bad(self, index: int, t: float | None) -> bool:
        """Whether the channel turns bad with this; without a time, it is bad as of now."""
        if t is not None and t < self.sampled[index]:
            return False
        turns = index not in self._bad_since
        self._bad_since[index] = self.sampled[index] if t is None else t
        return turns

    def note_step(self, step: RowResult, is_new: bool) -> None:
        self._has_estimate = step.remedy != NO_ESTIMATE
        if not is_new:
            return
        self._shaken = ROWS_TO_RECOVER if step.cause else max(self._shaken - 1, 0)
        with np.errstate(all="ignore"):
            squares = np.minimum(
                (step.row[self._innovations] / step.row[self._innovation_stds]) ** 2, WILDEST
            )
        self._misfit += np.where(np.isnan(squares), 0.0, squares - self._misfit) / MEMORY

    def conditions(self, now: float, stale: float | None, seconds: float) -> dict[str, str]:
        """A word for each channel. An input that stays silent is unchanged, and so not stale."""
        usual = np.maximum(STALE_INTERVALS * self.intervals, STALE_SECONDS / seconds)
        patience = np.where(self.intervals > 0, usual, np.inf) if stale is None else stale
        is_silent = now - self.sampled > patience
        words = {}
        for index, channel in enumerate(self._channels):
            if index in self._bad_since:
                word = "bad"
            elif channel.role not in ("input", "measured"):
                word = "good"
            elif self.sampled[index] == -np.inf:
                word = "missing"
            elif channel.is_input:
                word = "good"
            elif is_silent[index]:
                word = "stale"
            else:
                word = "disagrees" if self._misfit[index - self._inputs] > DISAGREEMENT else "good"
            words[f"{channel.role}({channel.name})"] = word
        return words

    def verdict(self, conditions: dict[str, str]) -> tuple[Status, str]:
        faults = [*self.troubles.values()]
        faults += [f"{name}: {word}" for name, word in conditions.items() if word != "good"]
        if self._shaken:
            faults.append("the model failed lately")
        if not self._has_estimate:
            return Status.BAD, "; ".join(["no estimate", *faults])
        return (Status.UNCERTAIN, "; ".join(faults)) if faults else (Status.GOOD, "good")

    def summary(self) -> str:
        parts = [f"{COUNTS[key]}: {n:,}" for key, n in self.counts.items() if n or key == "rows"]
        return "; ".join(parts).capitalize() + "."
