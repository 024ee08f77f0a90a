"""What the methods give: columns over time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import suggest

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """`time`, states, inputs, outputs and the variables of the formulas: `trajectory["T"]`."""

    columns: Mapping[str, Array]

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise KeyError(f"There is no column '{name}'. {suggest(name, self.columns)}")
        return self.columns[name]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} over {self.duration:g}: {len(self['time']):,} rows>"

    @property
    def duration(self) -> float:
        return float(self["time"][-1])

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(dict(self.columns))


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Trajectory):
    """A local optimum. An input holds from its row to the next; `costate(NAME)` is ∂cost/∂state.

    Called with a time, it gives the inputs by name, and so serves as an open-loop controller.

    Attributes:
        simulated: the FMU run under these inputs, on a finer grid.
        gap: the largest difference between a state here and in `simulated`, in nominals.
        excess: by how much `simulated` breaks each constraint, in the constraint's own unit.
    """

    cost: float
    inputs: tuple[str, ...]
    simulated: Trajectory
    gap: float
    excess: Mapping[str, float]

    def __call__(self, time: float, estimates: object = None) -> dict[str, float]:
        row = int(np.searchsorted(self["time"], time + 1e-12 * self.duration, side="right")) - 1
        return {name: float(self[name][max(row, 0)]) for name in self.inputs}


@dataclass(frozen=True, eq=False, repr=False)
class Extremal(Trajectory):
    """A solution of Pontryagin's equations, with columns `costate(NAME)` and `hamiltonian`.

    Attributes:
        switches: for each input that enters linearly, the times at which its arc changes.
        singular: the start and the end of each singular arc.
        violations: for each path constraint that it breaks, the first time that it does.
    """

    cost: float
    switches: Mapping[str, list[float]]
    singular: list[tuple[float, float]]
    violations: Mapping[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class ConstrainedExtremal(Trajectory):
    """An optimum as exact arcs, with columns `costate(NAME)`, `hamiltonian`, `switching` (∂H/∂u)
    and `multiplier` (η). A junction has two rows, before and after it.

    Attributes:
        arcs: (kind, start, end); the kind is "lower bound", "upper bound" or a constraint's text.
        jumps: (time, constraint, ν) wherever the costate may jump by -ν ∂c/∂x.
        residual: how far the minimum principle's equations are from holding, relative to the cost.
    """

    cost: float
    arcs: list[tuple[str, float, float]]
    jumps: list[tuple[float, str, float]]
    residual: float


def costate_columns(states: list[str], costates: Array) -> dict[str, Array]:
    return {f"costate({name})": values for name, values in zip(states, costates.T, strict=True)}
