"""A recovered law: a table over the range that its argument visited."""

import re
import textwrap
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
    """An unknown as a function of another variable, recovered from a log.

    `law(a)` is the unknown at the argument `a`, and NaN where the log has not been. Laws come
    from `Result.laws` and from `law_from_points`.

    Attributes:
        variable: the unknown.
        argument: the variable that it depends on.
        grid: the arguments of the table, between whose rows the law is linear.
        values: the unknown at each of them.
        stds: the standard deviation of each value.
        spans: each (low, high) of the argument that was visited.
        method: "joint fit" or "points".

    Examples:
        >>> import numpy as np
        >>> import fmu_observers as fo
        >>> with fo.load("tclab") as model:
        ...     Ua, TH = model.variable("Ua"), model.variable("TH")
        >>> temperatures = np.linspace(20, 80, 50)
        >>> law = fo.law_from_points(Ua, TH, temperatures, 0.03 + 2e-4 * temperatures)
        >>> print(f"{law(50):.4f} {law(100)}", law.range)
        0.0400 nan (20.0, 80.0)
        >>> list(law.to_pandas())
        ['TH', 'Ua', 'std(Ua)']
        >>> law.to_modelica("heat_loss").split()[:2]
        ['function', 'heat_loss']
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
        """The least and the greatest argument that were visited."""
        return self.spans[0][0], self.spans[-1][1]

    def __call__(self, argument: ArrayLike) -> Any:
        return self._lookup(self.values, argument)

    def std(self, argument: ArrayLike) -> Any:
        """The standard deviation of the law's value.

        Args:
            argument: a number, or an array of them.

        Returns:
            A number or an array like `argument`, with NaN where the log has not been.
        """
        return self._lookup(self.stds, argument)

    def __repr__(self) -> str:
        low, high = self.range
        return f"<Law {self.variable.name}({self.argument.name}) from {low:.5g} to {high:.5g}>"

    def to_pandas(self) -> "pd.DataFrame":
        """The law as a table.

        Returns:
            The columns ARGUMENT, NAME and `std(NAME)`, with empty cells between the spans.
        """
        import pandas as pd

        name = self.variable.name
        columns = {name: self(self.grid), f"std({name})": self.std(self.grid)}
        return pd.DataFrame({self.argument.name: self.grid, **columns})

    def into(self, model: Model) -> Model:
        """Build a new model, in which this law gives the unknown.

        A simulation needs a value everywhere, so the ends are held and gaps are bridged. The new
        output `NAME_unvisited` is 1 wherever that happens.

        Args:
            model: a model with equations, which has the unknown and its argument.

        Returns:
            The new model, loaded.
        """
        from fmu_observers.observers.laws.rebuild import with_law

        return with_law(model, self)

    def to_modelica(self, name: str) -> str:
        """Write the law as a Modelica function, which acts as `into` does.

        Args:
            name: the function's name.

        Returns:
            Its source text.
        """
        if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            raise InputError(f"'{name}' is no Modelica name. Use letters, digits and underscores.")
        arguments, values = self.corners()
        visited = " or ".join(f"(x >= {low!r} and x <= {high!r})" for low, high in self.spans)
        return f"""\
function {name} "A law recovered by fmu-observers, linear between its rows"
  input Real x "{_described(self.argument)}";
  output Real y "{_described(self.variable)}";
  output Real unvisited "1 where the log has not been: there y is held, or bridges a gap";
protected
  constant Real xs[{len(arguments)}] = {_array(arguments)};
  constant Real ys[{len(values)}] = {_array(values)};
algorithm
  y := ys[1];
  for i in 1:{len(values) - 1} loop
    y := y + (ys[i + 1] - ys[i])*min(max((x - xs[i])/(xs[i + 1] - xs[i]), 0), 1);
  end for;
  unvisited := if {visited} then 0 else 1;
end {name};
"""

    def corners(self) -> tuple[Array, Array]:
        """The table's rows that lie in the spans.

        Returns:
            Their arguments, and their values.
        """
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


def _described(variable: Variable) -> str:
    text = f"{variable.name} in {variable.unit}" if variable.unit else variable.name
    return re.sub(r'["\\]', r"\\\g<0>", " ".join(text.split()))


def _array(values: Array) -> str:
    lines = textwrap.wrap(", ".join(map(repr, values.tolist())), 96, break_on_hyphens=False)
    return "{\n    " + "\n    ".join(lines) + "}"
