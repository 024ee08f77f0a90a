"""What a loop's run gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import suggest
from fmu_observers.control.task import Task, setpoint_name

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The results of a loop's run, with a row for each instant. `record["plant(T)"]` is a column.

    The observer's columns come first. Then come the inputs that hold from the row on,
    `setpoint(NAME)`, `measured(NAME)`, `plant(NAME)` and the controllers' own.

    Attributes:
        columns: their names.
        table: all the numbers.
        task: the loop's set points, actuators and constraints.
        disturbances: what the scenario changes without the observer being told.

    Examples:
        >>> import fmu_observers as fo
        >>> with fo.load("tclab") as model:
        ...     loop = fo.control.Loop(model, fo.EKF(model, {"TS": 0.1}), setpoints={"TS": 25})
        ...     record = loop.run(stop=100, step=10)
        >>> record
        <Record of a loop: 11 rows>
        >>> print(f"{record.true('TS')[-1]:.1f} {record.error('TS')[-1]:.1f}")
        22.2 -2.8
    """

    columns: Sequence[str]
    table: Array
    task: Task
    disturbances: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def __getitem__(self, column: str) -> Array:
        if column not in self.columns:
            raise KeyError(f"There is no column '{column}'. {suggest(column, self.columns)}")
        return self.table[:, self.columns.index(column)]

    def __repr__(self) -> str:
        return f"<Record of a loop: {len(self):,} rows>"

    def to_pandas(self) -> "pd.DataFrame":
        """The results as a table.

        Returns:
            A DataFrame with a copy of every column.
        """
        import pandas as pd

        return pd.DataFrame(self.table, columns=list(self.columns), copy=True)

    def true(self, name: str) -> Array:
        """What a variable really did.

        Args:
            name: the variable, as the observer's model calls it.

        Returns:
            The plant's value in each row, or the estimate if the plant lacks the variable.
        """
        return self[f"plant({name})" if f"plant({name})" in self else name]

    def error(self, name: str) -> Array:
        """How far a variable was from its set point.

        Args:
            name: a variable that has a set point.

        Returns:
            The true value minus the set point, in each row.
        """
        return self.true(name) - self[setpoint_name(name)]

    @property
    def rms_errors(self) -> Mapping[str, float]:
        """For each set point, the plant's RMS error over time."""
        spans = np.gradient(self["time"]) if len(self) > 1 else None
        squares = {name: self.error(name) ** 2 for name in self.task.setpoints}
        return {n: float(np.sqrt(np.average(s, weights=spans))) for n, s in squares.items()}

    @property
    def batch_rows(self) -> int:
        """The number of rows up to the end of the batch; all of them if there is none."""
        end = self.task.batch_end or np.inf
        return int(np.searchsorted(self["time"], end * (1 + 1e-12), side="right"))

    @property
    def economic_cost(self) -> float | None:
        """The plant's running and final cost; None without one, or if a variable has no column."""
        task, rows = self.task, self.batch_rows
        if not task.economic or not all(
            n in self or f"plant({n})" in self for n in task.cost_variables
        ):
            return None
        columns = {name: self.true(name)[:rows] for name in ("time", *task.cost_variables)}
        held = {name: self[name][: rows - 1] for name in task.inputs}
        cost = task.final_cost.along(columns)[-1] if task.final_cost else 0.0
        if task.running_cost and rows > 1:
            for ends in (slice(-1), slice(1, None)):  # the trapezoid rule
                at_ends = {name: values[ends] for name, values in columns.items()} | held
                cost += task.running_cost.along(at_ends) @ np.diff(columns["time"]) / 2
        return float(cost)

    @property
    def cost(self) -> float:
        """The squared true errors, each over its scale, summed and then averaged over time."""
        scales = {name: point.scale or 1.0 for name, point in self.task.setpoints.items()}
        return sum((error / scales[name]) ** 2 for name, error in self.rms_errors.items())
