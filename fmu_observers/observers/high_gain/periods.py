"""Each sensor's usual sample period, learnt as the samples come.

It is part of an observer's state, so a gain that follows from it is the same in `run`, `step`,
`live` and an exported FMU.
"""

from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.stored import stored_as
from fmu_observers.runtime.constants import PERIOD_MEMORY


@stored_as("Periods")
class SamplePeriods(NamedTuple):
    """With an entry for each sensor.

    Attributes:
        last: the time of its last sample; infinite before the first.
        usual: the geometric mean of its recent intervals, which a gap hardly moves; 0 at first.
        counts: of the intervals in that mean.
    """

    last: Array
    usual: Array
    counts: Array

    @classmethod
    def unknown(cls, sensors: int) -> "SamplePeriods":
        return cls(np.full(sensors, np.inf), np.zeros(sensors), np.zeros(sensors))

    @property
    def shortest(self) -> float:
        """Infinite while no sensor has one."""
        return float(self.usual.min(where=self.usual > 0, initial=np.inf))

    def after(self, t: float, y: Array) -> "SamplePeriods":
        present = ~np.isnan(y)
        new = present & (t > self.last)
        counts = np.minimum(self.counts + new, PERIOD_MEMORY)
        usual, weight = self.usual.copy(), 1 / counts[new]
        usual[new] = usual[new] ** (1 - weight) * (t - self.last[new]) ** weight
        return SamplePeriods(np.where(present, t, self.last), usual, counts)
