"""An observer's finished run over a log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.variables import Variable
from fmu_observers.observers.consistency import Verdict, check_sensor, judge
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.records import Columns, Signals


@dataclass(frozen=True, eq=False)
class Run:
    """An observer's result rows, with what it was given.

    Attributes:
        table: a row per time, laid out as `columns` says; fewer than in `signals` after a failure.
        truth: (times, values) of the variables whose true value is known.
    """

    table: Array
    columns: Columns
    variables: Sequence[Variable]
    inputs: Sequence[Variable]
    sensors: Mapping[str, Sensor]
    signals: Signals
    time_label: str
    truth: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)

    @property
    def times(self) -> Array:
        return self.table[:, 0]

    def has(self, group: str, name: str) -> bool:
        return name in self.columns.groups.get(group, {})

    def column(self, group: str, name: str) -> Array:
        """A result column; NaN where the method gives none."""
        if not self.has(group, name):
            return np.full(len(self.table), np.nan)
        return self.table[:, self.columns.groups[group][name]]

    def verdict(self) -> Verdict:
        groups = ("innovation", "innovation_std", "outlier")
        checks = {n: check_sensor(n, *(self.column(g, n) for g in groups)) for n in self.sensors}
        return judge(checks, guaranteed="lower" in self.columns.groups)
