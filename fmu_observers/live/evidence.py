"""What one measurement's samples show: whether they are used, alive and in agreement."""

import math
from collections import deque
from itertools import pairwise

# A sensor disagrees once its squared innovations, in units of their variance, average above
# DISAGREEMENT over about MEMORY samples. One wild sample counts as WILDEST at most.
DISAGREEMENT, MEMORY, WILDEST = 9.0, 20, 50.0
# Page's CUSUM for innovations to one side: what each may be for free and count at most, the alarm,
# and a ceiling that bounds the time to recover. Chance raises the alarm once in 200,000 samples.
SHIFT_FREE, SHIFT_STEP, SHIFT_ALARM, SHIFT_MOST = 0.5, 4.0, 11.0, 20.0
# A sample this far out has moved the estimate, which is doubted until so many have been calm.
WILD, CALM, CALM_SAMPLES = 5.0, 3.0, 3
# A noisy sensor is frozen after so many exact repeats; any other is only reported.
FROZEN_REPEATS, REPORTED_REPEATS = 8, 10
ROUNDING = 1e-6


class Evidence:
    """Takes each sample that the observer has seen, once.

    Attributes:
        used: the time of the newest sample that corrected the estimate.
        interval: about the longest usual time between such samples; 0 until it is known.
        repeats: how often the newest value has come again.
        is_frozen: whether it was noisy, and now repeats one value.
    """

    def __init__(self) -> None:
        self.used, self.interval = -math.inf, 0.0
        self.repeats, self.is_frozen = 0, False
        self._steps: deque[float] = deque(maxlen=MEMORY)
        self._changes: deque[float] = deque(maxlen=MEMORY)
        self._value = math.nan
        self._misfit = self._above = self._below = 0.0
        self._unsettled = 0

    @property
    def disagrees(self) -> bool:
        is_shifted = max(self._above, self._below) > SHIFT_ALARM
        return self._misfit > DISAGREEMENT or is_shifted or self._unsettled > 0

    def note_innovation(self, z: float, is_gated: bool) -> None:
        """Take an innovation over its expected size."""
        self._misfit += (min(z * z, WILDEST) - self._misfit) / MEMORY
        step = min(max(z, -SHIFT_STEP), SHIFT_STEP)
        self._above = min(max(self._above + step - SHIFT_FREE, 0.0), SHIFT_MOST)
        self._below = min(max(self._below - step - SHIFT_FREE, 0.0), SHIFT_MOST)
        if self._unsettled and abs(z) < CALM:
            self._unsettled -= 1
        elif self._unsettled or (abs(z) > WILD and not is_gated):
            self._unsettled = CALM_SAMPLES

    def note_use(self, t: float, value: float) -> None:
        if t <= self.used:
            return
        if self.used > -math.inf:
            self._steps.append(t - self.used)
            # The longest may be an outage, which must not make the next one pass unnoticed.
            self.interval = sorted(self._steps)[-2:][0]
            self._note_change(value)
        self.used, self._value = t, value

    def _note_change(self, value: float) -> None:
        if value != self._value:
            self._changes += [0.0] * min(self.repeats, MEMORY) + [value - self._value]
            self.repeats, self.is_frozen = 0, False
            return
        self.repeats += 1
        # A meter with a cut-off reads exactly 0 in good faith.
        if self.repeats == FROZEN_REPEATS and value and self._was_noisy():
            self.is_frozen = True

    def _was_noisy(self) -> bool:
        """A coarse sensor repeats itself often, and a value without noise fades to a stop.

        On a ramp, noise does not turn the value back, but it makes each change another size.
        """
        changes = self._changes
        if len(changes) < MEMORY / 2 or 0.0 in changes:
            return False
        turns = sum(first * second < 0 for first, second in pairwise(changes))
        is_ragged = len({f"{abs(change):.6g}" for change in changes}) == len(changes)
        is_abrupt = abs(changes[-1]) > ROUNDING * abs(self._value)
        return turns >= len(changes) / 4 or (is_ragged and is_abrupt)
