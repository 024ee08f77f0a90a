"""A recovered law: a table over the range that its argument visited."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.common.variables import Variable
from fmu_observers.models.model import Model

if TYPE_CHECKING:
    import pandas as pd

ROWS = 101
# The law is claimed within this share of the range from an argument that occurred.
REACH = 0.03


@dataclass(frozen=True, eq=False, repr=False)
class Law:
    """`law(a)` is the unknown at the argument `a`, and NaN where the log has not been.

    Attributes:
        grid, values, stds: the table, between whose rows the law is linear.
        spans: each (low, high) of the argument that was visited.
        method: "joint fit" or "points".
    """

    variable: Variable
    argument: Variable
    grid: Array
    values: Array
    stds: Array
    spans: tuple[tuple[float, float], ...]
    method: str

    @property
    def range(self) -> tuple[float, float]:
        return self.spans[0][0], self.spans[-1][1]

    def __call__(self, argument: ArrayLike) -> Any:
        return self._lookup(self.values, argument)

    def std(self, argument: ArrayLike) -> Any:
        """The standard deviation of the law's value."""
        return self._lookup(self.stds, argument)

    def __repr__(self) -> str:
        low, high = self.range
        return f"<Law {self.variable.name}({self.argument.name}) from {low:.5g} to {high:.5g}>"

    def to_pandas(self) -> "pd.DataFrame":
        """The table, with empty cells between the spans."""
        import pandas as pd

        name = self.variable.name
        columns = {name: self(self.grid), f"std({name})": self.std(self.grid)}
        return pd.DataFrame({self.argument.name: self.grid, **columns})

    def into(self, model: Model) -> Model:
        """A new model, in which this law gives the unknown. The model must carry its equations.

        A simulation needs a value everywhere, so the ends are held and gaps are bridged. The new
        output `NAME_unvisited` is 1 wherever that happens.
        """
        from fmu_observers.analysis.identification.rebuild import with_law

        return with_law(model, self)

    def to_modelica(self, name: str) -> str:
        """The source of a Modelica function of that name, which acts as `into` does."""
        from fmu_observers.analysis.identification.modelica import function_text

        return function_text(self, name)

    def corners(self) -> tuple[Array, Array]:
        """The table's rows that lie in the spans."""
        claimed = ~np.isnan(self(self.grid))
        return self.grid[claimed], self.values[claimed]

    def _lookup(self, column: Array, argument: ArrayLike) -> Any:
        try:
            at = np.asarray(argument, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"A law takes values of {self.argument.name}, as numbers.") from None
        visited = np.any([(at >= low) & (at <= high) for low, high in self.spans], axis=0)
        return np.where(visited, np.interp(at, self.grid, column), np.nan)[()]


def grid_over(visited: Array) -> Array:
    return np.linspace(visited.min(), visited.max(), ROWS)


def tabulate(
    variable: Variable, argument: Variable, visited: Array, values: Array, stds: Array, method: str
) -> Law:
    """The law with these `values` and `stds` on `grid_over(visited)`."""
    grid, ordered = grid_over(visited), np.sort(visited)
    reach = REACH * (grid[-1] - grid[0])
    near = np.searchsorted(ordered, grid + reach, "right") > np.searchsorted(ordered, grid - reach)
    rows = np.flatnonzero(near)
    runs = np.split(grid[rows], np.flatnonzero(np.diff(rows) > 1) + 1)
    spans = tuple((float(run[0]), float(run[-1])) for run in runs)
    inside = np.clip(values, variable.min, variable.max)
    return Law(variable, argument, grid, inside, stds, spans, method)
