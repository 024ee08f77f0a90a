"""The sections that show recovered laws."""

from collections.abc import Mapping

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.laws.law import Law
from fmu_observers.observers.records import BAND_STDS
from fmu_observers.observers.run import Run
from fmu_observers.report.charts import BLACK, GREY, Band, Chart, Trace
from fmu_observers.report.estimation import titled
from fmu_observers.report.page import Cell, Section, Table

MAX_POINTS = 1500
METHODS = {
    "joint fit": "The law is fitted to the whole log, with the model. The points are the "
    "observer's own estimates, which do not use it.",
    "points": "The law is a smooth curve through the observer's estimates, and shares their lag.",
}


def law_sections(run: Run, laws: Mapping[str, Law]) -> list[Section]:
    return [_section(run, law) for law in laws.values()]


def law_table(law: Law) -> Table:
    """Every tenth row."""
    rows: list[list[Cell]] = law.to_pandas().to_numpy()[::10].tolist()
    return Table([titled(law.argument), titled(law.variable), "std"], rows)


def law_title(law: Law) -> str:
    return f"{law.variable.name} as a function of {law.argument.name}"


def _section(run: Run, law: Law) -> Section:
    names = law.argument.name, law.variable.name
    points = np.array([run.column("value", name) for name in names])
    points = points[:, ~np.isnan(law(points[0]))]
    x, y = points[:, :: points.shape[1] // MAX_POINTS + 1]
    layers: list[Trace | Band] = [Trace("estimates", x, y, "points", GREY)]
    for low, high in law.spans:
        grid = law.grid[(law.grid >= low) & (law.grid <= high)]
        values, width = law(grid), BAND_STDS * law.std(grid)
        layers.append(Band(f"±{BAND_STDS} std", grid, values - width, values + width))
        layers.append(Trace("law", grid, values))
    if all(name in run.truth for name in names):
        layers.append(Trace("truth", *_true_graph(run, *names), "dashed", BLACK))
    chart = Chart(
        titled(law.variable), layers, titled(law.argument), law.variable.description, _view(law)
    )
    spans = ", ".join(f"{low:.5g} to {high:.5g}" for low, high in law.spans)
    text = f"{METHODS[law.method]} It says nothing outside the range visited: {spans}."
    return Section(law_title(law), text, table=law_table(law), charts=[chart])


def _true_graph(run: Run, argument: str, name: str) -> tuple[Array, Array]:
    times, values = run.truth[name]
    arguments = np.interp(times, *run.truth[argument])
    order = np.argsort(arguments)
    return arguments[order], values[order]


def _view(law: Law) -> tuple[float, float] | None:
    """The law and its band, since an observer's first estimates may lie anywhere."""
    values, width = law(law.grid), BAND_STDS * law.std(law.grid)
    low, high = float(np.nanmin(values - width)), float(np.nanmax(values + width))
    margin = 0.2 * (high - low)
    return (low - margin, high + margin) if margin > 0 else None
