"""Estimates of constants that move further than their own bands and drifts allow.

A kind with a high gain follows such a change before its innovations can show it. Its bands still
come from drifts that the plant has just refuted.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmu_observers.analysis.diagnostics.examination import Examination, states_of
from fmu_observers.analysis.diagnostics.lapses import start_rows
from fmu_observers.common.arrays import Array
from fmu_observers.common.findings import Finding, FindingKind
from fmu_observers.observers.problem import derivative_name

# In standard deviations of the move. Chance gives up to 6 in the longest log.
TOO_FAR, LIKELY = 8.0, 3.0
MAX_ROWS, MAX_STATES = 20_000, 300

MOVED = FindingKind(
    "moved-too-far",
    "The estimate of an unknown has moved far more than its band and its `drift` allow.",
    "Raise its `drift`.",
)


class Move(NamedTuple):
    """Its size in standard deviations, its first and last row, and a drift that makes it likely."""

    size: float
    first: int
    last: int
    drift: float


def moved_constants(examination: Examination) -> Iterator[Finding]:
    run, problem = examination.run, examination.problem
    if any(finding.doubts for finding in examination.findings):  # those move estimates too
        return
    first = start_rows(len(run.table)) if run.from_start else 0
    rows = np.arange(first, len(run.table), len(run.table) // MAX_ROWS + 1)
    if "std" not in run.columns.groups or len(rows) < 2:
        return
    names, times = list(problem.priors), run.times[rows]
    for name in _constants(examination):
        value, std = (run.column(group, name)[rows] for group in ("value", "std"))
        std = np.hypot(std, problem.system.tolerance * problem.scale[names.index(name)])
        if found := _furthest(times, value, std, problem.drift[names.index(name)]):
            size, begin, end, drift = found
            span, move = run.span(rows[begin], rows[end]), abs(value[end] - value[begin])
            cause = (
                f"{run.when(span)}, the estimate moves by {move:.3g}, which is {size:.3g} times "
                "what its bands and its `drift` let one expect. Its bands are too narrow."
            )
            yield MOVED.found(name, cause, f"Raise its `drift`, to about {drift:.2g}.", span)


def _constants(examination: Examination) -> list[str]:
    """What only its drift moves: each unknown's last derivative, and states that stand still."""
    run, problem = examination.run, examination.problem
    system, plan = problem.system, problem.augmentation
    names = [derivative_name(name, order) for name, order in problem.layout.unknowns.items()]
    has_jumps = plan and (plan.features.batch or plan.features.doses)
    if not system.has_derivatives or len(problem.std) > MAX_STATES or has_jumps:
        return names
    rows = np.linspace(0, len(run.table) - 1, 9).astype(int)
    points = list(
        zip(
            states_of(run, problem, rows=rows),
            run.signals.inputs[rows],
            run.times[rows],
            strict=True,
        )
    )
    moves = np.any([system.derivative(*point) for point in points], axis=0)
    if not moves.all():
        moves |= system.jacobian(*points[-1]).any(axis=1)
    own = {state.name for state in problem.model.states if not problem.model.has_events}
    return names + [
        x.name for x, move in zip(system.states, moves, strict=True) if not move and x.name in own
    ]


def _furthest(times: Array, value: Array, std: Array, drift: float) -> Move | None:
    """The least likely move, if any goes too far."""
    moves, lag = [], 1
    while lag < len(times):
        distance, duration = np.abs(value[lag:] - value[:-lag]), times[lag:] - times[:-lag]
        variance = std[lag:] ** 2 + std[:-lag] ** 2 + drift**2 * duration
        sizes = np.nan_to_num(distance / np.sqrt(variance))
        if sizes[first := int(np.argmax(sizes))] > TOO_FAR:
            needed = distance[first] / (LIKELY * np.sqrt(duration[first]))
            moves.append(Move(sizes[first], first, first + lag, needed))
        lag *= 2
    return max(moves)._replace(drift=max(move.drift for move in moves)) if moves else None
