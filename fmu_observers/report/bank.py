"""The section on θ: each member's, the chosen one's, and the disturbances that it reveals."""

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.run import Run
from fmu_observers.report.charts import BLUE, GREY, RED, Chart, Trace
from fmu_observers.report.page import Cell, Section, Table

# An alarm needs a member with this many times the least θ, chosen for this many rows.
ALARM_RATIO = 1.5
ALARM_ROWS = 8
MAX_LISTED = 50


def theta_sections(run: Run) -> list[Section]:
    """Nothing for a kind without a changing θ."""
    if not run.has("extra", "theta"):
        return []
    chosen = run.column("extra", "theta")
    names = [name for name in run.columns.groups["extra"] if name.startswith("theta(")]
    if not names:
        return [
            Section("Gain", charts=[Chart("θ", [Trace("θ", run.times, chosen)], run.time_label)])
        ]
    members = np.array([run.column("extra", name) for name in names])
    # Only the sequential test starts every member at θ = 1.
    spans = takeovers(chosen) if (members[:, 0] == 1).all() else disturbances(chosen, members)
    starts = [first for first, _ in spans]
    layers = [Trace(f"member {i}", run.times, θ, "dashed", GREY) for i, θ in enumerate(members, 1)]
    layers.append(Trace("chosen", run.times, chosen, "line", BLUE))
    if spans:
        layers.append(Trace("disturbance", run.times[starts], chosen[starts], "marks", RED))
    rows: list[list[Cell]] = [
        [float(run.times[first]), float(run.times[last]), float(chosen[first : last + 1].max())]
        for first, last in spans[:MAX_LISTED]
    ]
    return [
        Section(
            "Disturbances",
            "While the plant follows the model, the member with the least θ predicts best. A "
            f"younger one is chosen when it does not. {_count(len(spans))}",
            table=Table([f"from {run.time_label}", "to", "greatest θ"], rows) if rows else None,
            charts=[Chart("θ of each member", layers, run.time_label)],
        )
    ]


def disturbances(chosen: Array, members: Array) -> list[tuple[int, int]]:
    """The first and last row of each stretch in which a clearly faster member was chosen.

    A stretch lasts until the slowest member has been chosen again for a while, so that the
    members' taking turns during one disturbance does not count as several.
    """
    least = members.min(axis=0)
    alarm = chosen > ALARM_RATIO * least
    rows = np.flatnonzero(chosen > least)
    stretches = np.split(rows, np.flatnonzero(np.diff(rows) > 4 * ALARM_ROWS) + 1)
    return [
        (int(stretch[alarm[stretch]][0]), int(stretch[-1]))
        for stretch in stretches
        if alarm[stretch].sum() >= ALARM_ROWS
    ]


def takeovers(chosen: Array) -> list[tuple[int, int]]:
    """Likewise for the sequential test, whose every choice of a faster member is a disturbance."""
    rises = np.flatnonzero(np.diff(chosen) > 0) + 1
    groups = np.split(rises, np.flatnonzero(np.diff(rises) > 4 * ALARM_ROWS) + 1)
    return [(int(rows[0]), int(rows[-1])) for rows in groups if len(rows)]


def _count(found: int) -> str:
    if not found:
        return "That did not happen here for more than a few rows."
    cut = f" The first {MAX_LISTED} are listed." if found > MAX_LISTED else ""
    times = "once" if found == 1 else f"{found:,} times"
    return f"That happened {times}; a wrong start shows in the same way.{cut}"
