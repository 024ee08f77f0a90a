"""Checks of guaranteed bounds: whether they converge, or have grown until they say nothing."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fmu_observers.common.findings import Finding, FindingKind
from fmu_observers.observers.base import Observer
from fmu_observers.observers.run import Run

MIN_ROWS = 8
GROWTH = 2.0

GROWING_BOUNDS = FindingKind(
    "growing-bounds",
    "The guaranteed bounds of a variable have grown wider than the variable itself.",
    "They still hold, but their midpoint is no estimate. Narrow the starts and the unknowns' "
    "ranges, measure more, or use the kind ekf.",
)


def growing_bounds(run: Run) -> Iterator[Finding]:
    """Bounds that end far wider than they began, and are still growing or already very wide."""
    if len(run.table) < MIN_ROWS:
        return
    for variable in run.variables:
        if not run.has("lower", variable.name):
            continue
        lower, upper = (run.column(end, variable.name) for end in ("lower", "upper"))
        width, least = upper - lower, np.maximum(np.maximum(lower, -upper), 0)
        earlier, late = (np.median(part) for part in np.array_split(width, 4)[1::2])
        is_vague = width > np.maximum(GROWTH * width[0], least)
        is_growing = late > GROWTH * earlier or late > variable.scale
        if is_growing and np.array_split(is_vague, 4)[-1].mean() > 0.5:
            yield GROWING_BOUNDS.found(
                variable.name,
                f"its bounds grew from a width of {width[0]:.3g} to {width[-1]:.3g}.",
                span=(float(run.times[np.argmax(is_vague)]), float(run.times[-1])),
            )


def convergence_facts(observer: Observer[Any], run: Run) -> dict[str, str]:
    """What theory says of guaranteed bounds, in the region and under the inputs of the last row."""
    if not hasattr(observer, "convergence") or not len(run.table):
        return {}
    names = [variable.name for variable in observer.system.states]
    box = {n: (run.column("lower", n)[-1], run.column("upper", n)[-1]) for n in names}
    u = run.signals.inputs[len(run.table) - 1]
    inputs = {variable.name: value for variable, value in zip(run.inputs, u, strict=True)}
    return {"convergence": str(observer.convergence(box, inputs))}
