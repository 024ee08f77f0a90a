"""The values that pass between observers and their callers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import suggest
from fmu_observers.observers.stored import stored_as

# The band around an estimate is this many standard deviations wide, on either side.
BAND_STDS = 2


@stored_as("Correction")
class Correction(NamedTuple):
    """What a correction saw, with an entry per measurement.

    Attributes:
        predicted: the measurements expected before the correction.
        innovation: measured minus predicted; NaN where there was no sample.
        covariance: of the innovation; NaN for a method without a noise model.
        log_likelihood: of the samples present, given the past; NaN likewise.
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
    """

    times: Array
    inputs: Array
    measurements: Array

    def __getitem__(self, rows: slice) -> "Signals":
        return Signals(self.times[rows], self.inputs[rows], self.measurements[rows])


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

    A row is: `time`; each variable; each spread of each (`std`, or `lower` and `upper`); the
    method's extras; for the measurements `predicted`, `innovation` and the innovation's `std`;
    `outlier` for the gated ones; and `log_likelihood`.
    """

    names: tuple[str, ...]
    groups: Mapping[str, Mapping[str, int]] = field(repr=False)


class Estimate(_View):
    """One step's result: `estimate["T"]`, `estimate.std["T"]`, and so on."""

    __slots__ = ("_columns",)

    def __init__(self, columns: Columns, row: Array) -> None:
        self._index = columns.groups["value"]
        self._row = row
        self._columns = columns

    def _group(self, group: str) -> Mapping[str, float]:
        return _View(self._columns.groups.get(group, {}), self._row)

    @property
    def time(self) -> float:
        return float(self._row[0])

    @property
    def std(self) -> Mapping[str, float]:
        return self._group("std")

    @property
    def lower(self) -> Mapping[str, float]:
        return self._group("lower")

    @property
    def upper(self) -> Mapping[str, float]:
        return self._group("upper")

    @property
    def predicted(self) -> Mapping[str, float]:
        return self._group("predicted")

    @property
    def innovation(self) -> Mapping[str, float]:
        return self._group("innovation")

    def to_dict(self) -> dict[str, float]:
        """Every column of the result row."""
        return dict(zip(self._columns.names, self._row.tolist(), strict=True))
