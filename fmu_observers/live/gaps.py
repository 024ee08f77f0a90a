"""The usual step between rows, and what counts as a gap."""

import math
from collections import deque

# A step is a gap from so many usual ones on. Rows at uneven times are given more room.
GAP_STEPS, UNEVEN_GAP_STEPS = 1.5, 5.0
STEPS_KEPT, STEPS_TO_JUDGE = 100, 4


class Scans:
    """Steps from scan to scan. Tags that are stamped one after another make one scan of rows.

    Attributes:
        told_until: the end of the last gap that was reported.
    """

    def __init__(self, gap: float | None) -> None:
        self._gap = gap
        self._steps: deque[float] = deque(maxlen=STEPS_KEPT)
        self.told_until = self._begun = self._newest = -math.inf
        self._channels: set[int] = set()

    @property
    def has_usual_step(self) -> bool:
        return len(self._steps) >= STEPS_TO_JUDGE

    def note(self, t: float, channels: list[int]) -> None:
        """Take the channels that have a sample at `t`. A scan ends where one comes again."""
        if t < self._newest:
            return
        comes_again = t > self._newest and not self._channels.isdisjoint(channels)
        if comes_again or self._begun == -math.inf:
            if self._begun > -math.inf:
                self._steps.append(t - self._begun)
            self._begun, self._channels = t, set()
        self._newest = t
        self._channels.update(channels)

    def rewind(self, t: float) -> None:
        self.told_until = self._begun = self._newest = t

    def usual_steps(self) -> tuple[float, float]:
        """The range of the latest steps, without the shortest and the longest tenth."""
        steps = sorted(self._steps) or [0.0]
        return steps[len(steps) // 10], steps[-1 - len(steps) // 10]

    def usual_step(self) -> float:
        """The median of the latest steps; 0 until there is one."""
        steps = sorted(self._steps) or [0.0]
        return steps[(len(steps) - 1) // 2]

    def is_gap(self, t: float, interrupted: bool) -> bool:
        """Whether samples seem to be missing between the newest row and `t`, as yet untold."""
        step, steps = t - self._newest, self._steps
        if t <= self.told_until:
            return False
        if self._gap:
            return step > self._gap
        if not steps:
            return False
        if not interrupted and (not self.has_usual_step or step <= GAP_STEPS * steps[-1]):
            return False
        short, long = self.usual_steps()
        is_strict = interrupted or long <= 1.2 * short
        return step > long * (GAP_STEPS if is_strict else UNEVEN_GAP_STEPS)
