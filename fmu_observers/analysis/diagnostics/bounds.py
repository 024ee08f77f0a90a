"""The check after a run for estimates that are stuck on a bound."""

from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import warn
from fmu_observers.observers.base import Observer

MIN_ROWS = 10
MUCH = 0.5  # of the rows
# In standard deviations of the estimate: how near counts as on the bound.
NEAR = 0.02
# With a standard deviation below this share of its scale, a variable is known to be there.
KNOWN = 0.02


def warn_of_stuck_estimates(observer: Observer[Any], table: Array) -> None:
    problem, groups = observer.problem, observer.columns.groups
    if "std" not in groups or len(table) < MIN_ROWS:
        return
    for i, name in enumerate(problem.priors):
        value, std = table[:, groups["value"][name]], table[:, groups["std"][name]]
        for key, bound in (("min", problem.lower[i]), ("max", problem.upper[i])):
            stuck = (np.abs(value - bound) <= NEAR * std) & (std > KNOWN * problem.scale[i])
            if stuck.mean() >= MUCH:
                warn(
                    f"The estimate of {name} sits on its `{key}`, {bound:g}, in {stuck.mean():.0%} "
                    f"of the rows, though its std there is {np.median(std[stuck]):.2g}. It may be "
                    "stuck, and other estimates wrong with it. Give a `start` further inside, "
                    "check the bound, or use the kind ukf or mhe."
                )
