"""The values that pass between observers and their callers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.stored import stored_as

if TYPE_CHECKING:
    import pandas as pd

# The band around an estimate is this many standard deviations wide, on either side.
BAND_STDS = 2
# The column in which a filter of reduced rank says how much of a sample it cannot make use of.
DROPPED_SHARE = "dropped_share"


@stored_as("Correction")
class Correction(NamedTuple):
    """What a correction saw, with an entry per measurement. `Observer.correct` returns one.

    Args:
        predicted: the measurements expected before the correction.
        innovation: measured minus predicted; NaN where there was no sample.
        covariance: of the innovation; NaN for a method without a noise model.
        log_likelihood: of the samples present, given the past; NaN likewise.

    Example:
        A method without a noise model expected 20, and the sensor gave 20.5:

        >>> import numpy as np
        >>> import fmu_observers as fo
        >>> predicted, y = np.array([20.0]), np.array([20.5])
        >>> fo.Correction(predicted, y - predicted, np.full((1, 1), np.nan), np.nan).innovation
        array([0.5])
    """

    predicted: Array
    innovation: Array
    covariance: Array
    log_likelihood: float


@dataclass(frozen=True, eq=False)
class Signals:
    """A log in the model's units, with a row per time.

    Attributes:
        times: strictly increasing.
        inputs: a column per entry of u, without gaps.
        measurements: a column per sensor, NaN where there is no sample.
        further: what else a row gives a problem with an `augmentation`: its `further_columns`,
            then the `counts` of its `RowValues`.
        scored: by name, the samples of sensors that the observer is never given.
        scored_stds: for those of them whose `std` is a column, that column.
    """

    times: Array
    inputs: Array
    measurements: Array
    further: Array | None = None
    scored: Mapping[str, Array] = field(default_factory=dict)
    scored_stds: Mapping[str, Array] = field(default_factory=dict)

    def __getitem__(self, rows: slice) -> "Signals":
        further = None if self.further is None else self.further[rows]
        scored = {name: samples[rows] for name, samples in self.scored.items()}
        stds = {name: column[rows] for name, column in self.scored_stds.items()}
        return Signals(
            self.times[rows], self.inputs[rows], self.measurements[rows], further, scored, stds
        )


@dataclass(eq=False)
class Forecasts:
    """What a timeline is to forecast as it runs over a log, and what it has found.

    Attributes:
        offsets: the forecasts from the row i are those from `offsets[i]` up to `offsets[i + 1]`.
        targets: the row that each forecast is for; they ascend from their start, or are at it.
        late: for each row and sensor, whether its delayed or averaged reading is wanted there.
        columns: the places in a result row that are wanted.
        values: those of each forecast; NaN for one that has not been made.
        failure: why the first forecast that failed did so.
    """

    offsets: NDArray[np.intp]
    targets: NDArray[np.intp]
    late: NDArray[np.bool_]
    columns: NDArray[np.intp]
    values: Array
    failure: str = ""


class _View(Mapping[str, float]):
    """Names over a row, without copying it."""

    __slots__ = ("_index", "_row")

    def __init__(self, index: Mapping[str, int], row: Array) -> None:
        self._index = index
        self._row = row

    def __getitem__(self, name: str) -> float:
        if name not in self._index:
            raise KeyError(f"There is no '{name}' here. {suggest(name, self._index)}")
        return float(self._row[self._index[name]])

    def __contains__(self, name: object) -> bool:
        return name in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)

    def __repr__(self) -> str:
        return repr(dict(self))


@dataclass(frozen=True)
class Columns:
    """The names of a result row, and where each group lies in it.

    A row is: `time`; each variable; the uncertainty of each (`std`, or `lower` and `upper`); the
    method's extras; for the measurements `predicted`, `innovation` and the innovation's `std`;
    `outlier` for the gated ones; and `log_likelihood`.
    """

    names: tuple[str, ...]
    groups: Mapping[str, Mapping[str, int]] = field(repr=False)


def name_columns(
    variables: Sequence[str],
    uncertainty_columns: Sequence[str],
    extras: Sequence[str],
    sensors: Mapping[str, Sensor],
) -> Columns:
    """Lay out a result row as `Columns` describes it."""
    names = ["time"]
    groups: dict[str, dict[str, int]] = {}

    def add(group: str, members: Sequence[str], template: str) -> None:
        for member in members:
            groups.setdefault(group, {})[member] = len(names)
            names.append(template.format(member))

    def add_own(name: str) -> None:
        # A model's variable keeps its name: a pendulum has a `theta` too.
        add("extra", [name], "observer({})" if name in variables else "{}")

    add("value", variables, "{}")
    for group in uncertainty_columns:
        add(group, variables, group + "({})")
    for name in extras:
        add_own(name)
    add("predicted", list(sensors), "predicted({})")
    add("innovation", list(sensors), "innovation({})")
    add("innovation_std", list(sensors), "std(innovation({}))")
    add("outlier", [name for name, sensor in sensors.items() if sensor.gate], "outlier({})")
    add_own("log_likelihood")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(
            f"The model's variable '{twice}' has the name of a result column. Leave it out of "
            "`outputs`, or rename it in the model."
        )
    return Columns(tuple(names), groups)


class Estimate(_View):
    """The result of one `Observer.step`: a mapping from each variable's name to its estimate.

    Args:
        columns, row: the names and the numbers of the result row.
        covariance: gives the covariance, which is worked out only if it is asked for.

    Example:
        >>> import fmu_observers as fo
        >>> with fo.load("tclab") as model:
        ...     estimate = fo.EKF(model, {"TS": 0.1}).step(0, {"Q1": 50}, {"TS": 23.0})
        >>> round(estimate["TS"], 1), round(estimate.std["TS"], 2)
        (23.0, 0.1)
        >>> print(round(estimate.covariance.loc["TS", "TS"], 3))
        0.01
    """

    __slots__ = ("_columns", "_covariance")

    def __init__(
        self, columns: Columns, row: Array, covariance: Callable[[], Array | None] | None = None
    ) -> None:
        self._index = columns.groups["value"]
        self._row = row
        self._columns = columns
        self._covariance = covariance

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy takes the covariance along, and leaves the observer behind."""
        matrix = self._covariance and self._covariance()
        return Estimate, (self._columns, self._row, None if matrix is None else matrix.copy)

    def _group(self, group: str) -> Mapping[str, float]:
        return _View(self._columns.groups.get(group, {}), self._row)

    @property
    def time(self) -> float:
        """The time of the step."""
        return float(self._row[0])

    @property
    def std(self) -> Mapping[str, float]:
        """Each estimate's standard deviation; empty for a kind without a noise model."""
        return self._group("std")

    @property
    def covariance(self) -> "pd.DataFrame | None":
        """The covariance of the states and unknowns, by name; None for a kind without `std`.

        Past 30 states and unknowns, read it before the next step: it is too large to keep.
        """
        import pandas as pd

        matrix = self._covariance and self._covariance()
        if matrix is None and self.std:
            raise InputError(
                f"No covariance was kept for time {self.time:g}. Read a large model's before the "
                "next step, and give an observer of your own the hook `state_covariance`."
            )
        if matrix is None:
            return None
        names = list(self)[: len(matrix)]
        return pd.DataFrame(matrix, index=names, columns=names)

    @property
    def lower(self) -> Mapping[str, float]:
        """Each variable's guaranteed lower bound; empty but for `IntervalObserver`."""
        return self._group("lower")

    @property
    def upper(self) -> Mapping[str, float]:
        """Each variable's guaranteed upper bound; empty but for `IntervalObserver`."""
        return self._group("upper")

    @property
    def predicted(self) -> Mapping[str, float]:
        """What each sensor was expected to read, before its sample was used."""
        return self._group("predicted")

    @property
    def innovation(self) -> Mapping[str, float]:
        """Each sample minus its prediction; NaN where there was no sample."""
        return self._group("innovation")

    def to_dict(self) -> dict[str, float]:
        """The whole result row.

        Returns:
            Each number under the name of its column, such as "T" or "std(T)".
        """
        return dict(zip(self._columns.names, self._row.tolist(), strict=True))
