"""The quick check after a run, that its unknowns can be told from its data."""

from contextlib import suppress
from typing import Any

import numpy as np

from fmu_observers.analysis.observability.generic_point import generic_point
from fmu_observers.analysis.observability.structure import by_simulation
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import listing, warn
from fmu_observers.observers.base import Observer
from fmu_observers.observers.records import Signals

MAX_STATES = 300


def warn_of_unobservable(observer: Observer[Any], signals: Signals, table: Array) -> None:
    """Warn of unknowns that the run behind `table` cannot have found. It never raises.

    It costs some tens of steps of the model, however long the log.
    """
    problem = observer.problem
    unknowns = list(problem.layout.unknowns)
    # Bounds say for themselves what they know, and a parameter's box is not meant to shrink.
    if not unknowns or len(table) < 2 or "lower" in observer.uncertainty_columns:
        return
    named: list[str] = []
    # The run has succeeded, and no failure of a check on it may cost its results.
    with suppress(Exception), np.errstate(all="ignore"):
        if len(problem.std) <= MAX_STATES:
            point = generic_point(problem, signals, np.zeros(signals.inputs.shape[1], dtype=bool))
            for group in by_simulation(problem, point).groups:
                if lost := [name for name in group.names if name in unknowns]:
                    named += lost
                    warn(
                        f"The data cannot tell {listing(lost)}, so do not trust the estimate or "
                        f"its band. {group.explain(unknowns)}"
                    )
    if idle := [name for name in unknowns if name not in named and _unmoved(observer, table, name)]:
        warn(
            f"The data say almost nothing of {listing(idle)}: the estimate is as uncertain as "
            "without them. `analyze` says which further sensor would help."
        )


def _unmoved(observer: Observer[Any], table: Array, name: str) -> bool:
    """Whether an unknown's standard deviation follows its prior and drift, row after row."""
    prior, place = observer.problem.priors[name], observer.columns.groups.get("std", {}).get(name)
    if place is None or not prior.std or observer.problem.layout.unknowns[name]:
        return False
    rows = table[:: len(table) // 1000 + 1]
    blind = np.sqrt(prior.std**2 + (prior.drift or 0.0) ** 2 * (rows[:, 0] - rows[0, 0]))
    return bool((np.abs(rows[:, place] / blind - 1) < 0.05).all())
