"""One offline HTML page, from sections of text, tables and charts."""

import base64
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from markupsafe import Markup, escape

from fmu_observers.common.files import PathLike, write_text
from fmu_observers.common.version import __version__
from fmu_observers.report.charts import (
    MAX_POINTS,
    Chart,
    OtherUnit,
    TimeAxis,
    as_text,
    plotly_traces,
    x_axis,
    y_axis,
)

# At 22 bytes a point, this and Plotly itself stay under 10 MB.
POINT_BUDGET = 180_000
Cell = str | float | None
Tone = Literal["good", "bad", "neutral"]


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    points: Sequence[str] = ()
    table: Table | None = None
    charts: Sequence[Chart] = ()


@dataclass(frozen=True)
class Page:
    """`headline` and its `findings` stand first, coloured by `tone`.

    `units` are those that the reader may switch to, by variable.
    """

    title: str
    subtitle: str
    headline: str
    sections: Sequence[Section]
    findings: Sequence[str] = ()
    tone: Tone = "neutral"
    note: str = ""
    time_axis: TimeAxis | None = None
    units: Mapping[str, OtherUnit] = field(default_factory=dict)


def format_cell(cell: Cell) -> str:
    """A table's cell as pages and the terminal show it."""
    if isinstance(cell, str):
        return cell
    if cell is None or math.isnan(cell):
        return "–"
    return f"{cell:,}" if isinstance(cell, int) else f"{cell:.5g}"


def write_page(page: Page, path: PathLike) -> None:
    from jinja2 import Environment, PackageLoader
    from plotly.offline import get_plotlyjs

    charts = [chart for section in page.sections for chart in section.charts]
    layers = sum(len(chart.layers) for chart in charts)
    most = min(MAX_POINTS, POINT_BUDGET // max(layers, 1))
    environment = Environment(loader=PackageLoader(__package__, "assets"), autoescape=True)
    environment.filters |= {"cell": format_cell, "prose": _prose}
    text = environment.get_template("page.html").render(
        page=page,
        charts=[_chart_data(page, chart, most) for chart in charts],
        thinned=any(len(layer.x) > most for chart in charts for layer in chart.layers),
        plotly=get_plotlyjs(),
        version=__version__,
    )
    write_text(path, text)


def _prose(text: str) -> Markup:
    """Escaped text, with the `settings` that it names set as code."""
    return Markup(re.sub(r"`([^`\n]+)`", r"<code>\1</code>", str(escape(text))))


def _chart_data(page: Page, chart: Chart, most: int) -> dict[str, Any]:
    axis, unit = x_axis(chart, page.time_axis), page.units.get(chart.variable)
    traces = plotly_traces(chart, most)
    return {
        "traces": [_packed_trace(trace | {"x": axis.placed(trace["x"])}) for trace in traces],
        "xLabel": as_text(axis.title),
        "dated": axis.calendar is not None,
        "shapes": axis.shapes(),
        "yAxis": y_axis(chart),
        "title": chart.title,
        "other": unit and unit._asdict() | {"title": f"{chart.variable} [{unit.name}]"},
    }


def _packed_trace(trace: dict[str, Any]) -> dict[str, Any]:
    return trace | {key: _packed(trace[key]) for key in "xyz" if key in trace}


def _packed(values: Any) -> str:
    """Dates become microseconds since 1970."""
    return base64.b64encode(np.asarray(values).astype("<f8").tobytes()).decode()
