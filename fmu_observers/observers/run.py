"""An observer's finished run over a log, or over the latest rows of a stream."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.variables import Variable
from fmu_observers.observers.augmented.plan import Augmentation
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.records import Columns, Signals

if TYPE_CHECKING:
    import pandas as pd

    from fmu_observers.observers.base import Observer


class Calendar(NamedTuple):
    """The date of time zero, and the seconds in a unit of time."""

    origin: "pd.Timestamp"
    seconds: float

    def dates(self, times: Array) -> "pd.DatetimeIndex":
        import pandas as pd

        return self.origin + pd.to_timedelta(np.round(times * self.seconds, 6), unit="s")


@dataclass(frozen=True, eq=False)
class Run:
    """An observer's result rows, with what it was given.

    Attributes:
        table: a row per time, laid out as `columns` says; fewer than in `signals` after a failure.
        truth: (times, values) of the variables whose true value is known.
        calendar: None where times are plain numbers.
        explained: the rows whose innovations a finding accounts for, which later checks skip.
        from_start: whether the first row is the observer's first.
        augmentation: that of the observer's problem.
        first_ahead: the first row of a forecast past the last sample, if one was asked for.
    """

    table: Array
    columns: Columns
    variables: Sequence[Variable]
    inputs: Sequence[Variable]
    sensors: Mapping[str, Sensor]
    signals: Signals
    time_label: str
    truth: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)
    calendar: Calendar | None = None
    explained: NDArray[np.bool_] | None = None
    from_start: bool = True
    augmentation: Augmentation | None = None
    first_ahead: int | None = None

    @classmethod
    def of(
        cls,
        observer: "Observer[Any]",
        table: Array,
        signals: Signals,
        time_label: str = "",
        **more: Any,
    ) -> Self:
        problem = observer.problem
        parts = observer.columns, problem.reported, problem.system.inputs, problem.sensors
        return cls(table, *parts, signals, time_label, augmentation=problem.augmentation, **more)

    @property
    def times(self) -> Array:
        return self.table[:, 0]

    @property
    def logged(self) -> "Run":
        """The run without the rows of a forecast."""
        if (end := self.first_ahead) is None:
            return self
        return replace(self, table=self.table[:end], signals=self.signals[:end], first_ahead=None)

    @property
    def has_forecast(self) -> bool:
        return self.first_ahead is not None and self.first_ahead < len(self.table)

    @property
    def hidden(self) -> list[str]:
        """The reported variables that no sensor measures."""
        known = {*map(self.variable_of, self.sensors), *self.added}
        return [v.name for v in self.variables if v.name not in known]

    @property
    def added(self) -> list[str]:
        """The reported variables that hold the noise of inputs and the sensors' averages."""
        return list(self.augmentation.priors) if self.augmentation else []

    def only(self, names: Collection[str]) -> "Run":
        """The run without the estimates of other variables."""
        groups = self.columns.groups
        estimates = groups.keys() - {
            "extra",
            "predicted",
            "innovation",
            "innovation_std",
            "outlier",
        }
        unwanted = {i for group in estimates for n, i in groups[group].items() if n not in names}
        kept = [i for i in range(len(self.columns.names)) if i not in unwanted]
        places = {old: new for new, old in enumerate(kept)}
        columns = Columns(
            tuple(self.columns.names[i] for i in kept),
            {g: {n: places[i] for n, i in of.items() if i in places} for g, of in groups.items()},
        )
        variables = [variable for variable in self.variables if variable.name in names]
        return replace(self, table=self.table[:, kept], columns=columns, variables=variables)

    def variable_of(self, sensor: str) -> str:
        """The reported variable that a sensor measures."""
        return self.sensors[sensor].variable or sensor

    @property
    def unexplained(self) -> NDArray[np.bool_]:
        return np.ones(len(self.table), dtype=bool) if self.explained is None else ~self.explained

    def has(self, group: str, name: str) -> bool:
        return name in self.columns.groups.get(group, {})

    def column(self, group: str, name: str) -> Array:
        """A result column; NaN where the method gives none."""
        if not self.has(group, name):
            return np.full(len(self.table), np.nan)
        return self.table[:, self.columns.groups[group][name]]

    def samples(self, name: str) -> Array:
        """What a sensor gave in each row, used or not. An angle is in its prediction's turn."""
        samples = self.signals.measurements[: len(self.table), list(self.sensors).index(name)]
        if period := self.sensors[name].wrap:
            return samples + period * np.round((self.column("predicted", name) - samples) / period)
        return samples

    def saturated(self, name: str) -> NDArray[np.bool_]:
        """The rows in which a sensor is at or past an end of its range."""
        low, high = self.sensors[name].range or (-np.inf, np.inf)
        return np.asarray((self.samples(name) <= low) | (self.samples(name) >= high))

    def noise_std(self, name: str) -> Array:
        """The stated standard deviation of each of a sensor's samples; NaN if there is none."""
        sensor, plan, further = self.sensors[name], self.augmentation, self.signals.further
        if sensor.share:
            return np.fmax(sensor.share * np.abs(self.samples(name)), sensor.floor)
        if sensor.std_column and plan and further is not None:
            stds = further[: len(self.table), [c.owner for c in plan.columns].index(name)]
            given = np.maximum.accumulate(np.where(np.isnan(stds), 0, np.arange(len(stds))))
            return np.maximum(stds[given], sensor.floor)
        return np.full(len(self.table), np.nan if sensor.std is None else sensor.std)

    def noise_correlation(self, first: str, second: str) -> float:
        """The stated correlation of two sensors' noise."""
        matrix = self.augmentation.features.correlation if self.augmentation else None
        place = list(self.sensors).index
        return 0.0 if matrix is None else float(matrix[place(first), place(second)])

    def normalised(self, name: str) -> Array:
        """Innovations over their expected size; NaN for samples absent, gated or explained."""
        with np.errstate(all="ignore"):
            z = self.column("innovation", name) / self.column("innovation_std", name)
        z[np.isinf(z) | (self.column("outlier", name) == 1) | ~self.unexplained] = np.nan
        return z

    def span(self, first: int = 0, last: int = -1) -> tuple[float, float]:
        """The times of two rows."""
        return float(self.times[first]), float(self.times[last])

    def when(self, span: tuple[float, float]) -> str:
        """A span of time in words, such as "from time 3 to 8"."""
        if self.calendar:
            first, last = map(str, self.calendar.dates(np.array(span)))
        else:
            first, last = f"time {span[0]:.10g}", f"{span[1]:.10g}"
        return f"at {first}" if span[0] == span[1] else f"from {first} to {last}"
