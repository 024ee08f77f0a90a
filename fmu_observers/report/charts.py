"""Charts as plain data, and their Plotly form."""

import html
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.observers.run import Calendar

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

# Told apart with any colour vision.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, BLACK = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#8a8f98", "#222222",
)  # fmt: skip
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, BLACK)
MAX_POINTS = 4000
Style = Literal["line", "dashed", "joined", "steps", "points", "marks"]

_STYLES: dict[Style, dict[str, Any]] = {
    "line": {"mode": "lines", "line": {"width": 1.6}},
    "dashed": {"mode": "lines", "line": {"width": 1.4, "dash": "dash"}},
    "joined": {"mode": "lines+markers", "line": {"width": 1.6}},
    "steps": {"mode": "lines", "line": {"width": 1.6, "shape": "hv"}},
    "points": {"mode": "markers", "marker": {"size": 4, "opacity": 0.6}},
    "marks": {"mode": "markers", "marker": {"size": 8, "symbol": "x"}},
}


@dataclass(frozen=True, eq=False)
class Trace:
    """Values over x; NaN ones are left out."""

    label: str
    x: Array
    y: Array
    style: Style = "line"
    colour: str = BLUE


@dataclass(frozen=True, eq=False)
class Band:
    label: str
    x: Array
    lower: Array
    upper: Array
    colour: str = BLUE

    def thinned(self) -> "Band":
        """Only the rows that can be drawn, so that the bands of a long log need not all be held."""
        if len(self.x) <= MAX_POINTS:
            return self
        rows = np.union1d(thin(self.lower, MAX_POINTS), thin(self.upper, MAX_POINTS))
        return replace(self, x=self.x[rows], lower=self.lower[rows], upper=self.upper[rows])


@dataclass(frozen=True, eq=False)
class HeatMap:
    """`values` has a row for each y and a column for each x. `is_size` is true of a `std`."""

    x: Array
    y: Array
    values: Array
    y_label: str
    is_size: bool = False


class OtherUnit(NamedTuple):
    """A value in this unit is `factor` times that in the model's, plus `offset`."""

    name: str
    factor: float
    offset: float


@dataclass(frozen=True, eq=False)
class Chart:
    """Charts of a page that share an `x_label` zoom together. `variable` is what y is of."""

    title: str
    layers: Sequence[Trace | Band | HeatMap]
    x_label: str
    caption: str = ""
    y_range: tuple[float, float] | None = None
    log_y: bool = False
    variable: str = ""


@dataclass(frozen=True)
class TimeAxis:
    """How to draw the charts whose `x_label` is `label`: by date, and with spans shaded."""

    label: str
    calendar: Calendar | None = None
    doubted: Sequence[tuple[float, float]] = ()

    @property
    def title(self) -> str:
        if self.calendar is None:
            return self.label
        return f"date ({zone})" if (zone := self.calendar.origin.tzinfo) else "date"

    def placed(self, times: Array) -> NDArray[Any]:
        """The times, or their dates as the plant's clocks showed them."""
        if self.calendar is None:
            return times
        return np.asarray(self.calendar.dates(times).tz_localize(None), "datetime64[us]")

    def shapes(self) -> list[dict[str, Any]]:
        ends = self.placed(np.array(self.doubted, dtype=float).ravel())
        ends = (ends.astype(str) if self.calendar else ends).reshape(-1, 2)
        style = {"fillcolor": RED, "opacity": 0.12, "line": {"color": RED}, "layer": "below"}
        box = {"type": "rect", "yref": "y domain", "y0": 0, "y1": 1}
        return [box | style | {"x0": first, "x1": last} for first, last in ends.tolist()]


def x_axis(chart: Chart, time_axis: TimeAxis | None) -> TimeAxis:
    return time_axis if time_axis and time_axis.label == chart.x_label else TimeAxis(chart.x_label)


def thin(y: Array, most: int) -> NDArray[np.intp]:
    """At most `most` finite rows of `y`, with each stretch's extremes, so that spikes stay."""
    rows = np.flatnonzero(np.isfinite(y))
    if len(rows) <= most:
        return rows
    width = -(-len(rows) // max((most - 2) // 2, 1))
    stretches = np.pad(rows, (0, -len(rows) % width), mode="edge").reshape(-1, width)
    values, each = y[stretches], np.arange(len(stretches))
    extremes = stretches[each, values.argmin(axis=1)], stretches[each, values.argmax(axis=1)]
    return np.unique(np.concatenate([rows[[0, -1]], *extremes]))


def plotly_traces(chart: Chart, most: int = MAX_POINTS) -> list[dict[str, Any]]:
    """The chart's layers, each with at most `most` points."""
    return [
        _heat_map(layer)
        if isinstance(layer, HeatMap)
        else _band(layer, most)
        if isinstance(layer, Band)
        else _trace(layer, most)
        for layer in chart.layers
    ]


def y_axis(chart: Chart) -> dict[str, Any]:
    axis: dict[str, Any] = {"exponentformat": "e", "zeroline": False, "automargin": True}
    for layer in chart.layers:
        if isinstance(layer, HeatMap):
            return axis | {"title": {"text": as_text(layer.y_label)}}
    if chart.log_y:
        return axis | {"type": "log"}
    return axis | {"range": list(chart.y_range)} if chart.y_range else axis


def as_text(text: str) -> str:
    """Plotly reads tags and templates in labels; a user's name must show as it is."""
    return html.escape(text, quote=False).replace("%{", "&#37;{")


def figure(charts: Sequence[Chart], time_axis: TimeAxis | None = None) -> "Figure":
    """The charts stacked in one Plotly figure."""
    from plotly.subplots import make_subplots

    titles = [as_text(chart.title) for chart in charts]
    result = make_subplots(len(charts), 1, shared_xaxes=True, subplot_titles=titles)
    shown: set[str] = set()
    for row, chart in enumerate(charts, 1):
        axis = x_axis(chart, time_axis)
        for trace in plotly_traces(chart):
            legend = {"legendgroup": trace["name"], "showlegend": trace["name"] not in shown}
            result.add_trace(trace | legend | {"x": axis.placed(trace["x"])}, row=row, col=1)
            shown.add(trace["name"])
        for shape in axis.shapes():
            result.add_shape(shape, row=row, col=1)
        result.update_yaxes(y_axis(chart), row=row, col=1)
    result.update_xaxes(title_text=as_text(axis.title), row=len(charts), col=1)
    return result.update_layout(template="plotly_white", height=140 + 220 * len(charts))


def _trace(trace: Trace, most: int) -> dict[str, Any]:
    rows = thin(trace.y, most)
    style = _STYLES[trace.style]
    part = "line" if "line" in style else "marker"
    return {
        "type": "scatter",
        "name": as_text(trace.label),
        "x": trace.x[rows],
        "y": trace.y[rows],
        "mode": style["mode"],
        part: style[part] | {"color": trace.colour},
    }


def _heat_map(layer: HeatMap) -> dict[str, Any]:
    # The wide start of a band would leave no colours for the rest.
    values = layer.values[:, layer.values.shape[1] // 10 + 1 :] if layer.is_size else layer.values
    known = values[np.isfinite(values)]
    ends = {"zmin": 0.0, "zmax": float(known.max())} if layer.is_size and known.any() else {}
    return ends | {
        "type": "heatmap",
        "x": layer.x,
        "y": layer.y,
        "z": layer.values,
        "colorscale": "Cividis" if layer.is_size else "Viridis",
        "colorbar": {"thickness": 12, "outlinewidth": 0, "exponentformat": "e"},
        "hovertemplate": "%{x}, %{y}: %{z:.5g}<extra></extra>",
    }


def _band(band: Band, most: int) -> dict[str, Any]:
    out, back = thin(band.upper, most // 2), thin(band.lower, most // 2)[::-1]
    return {
        "type": "scatter",
        "name": as_text(band.label),
        "x": np.concatenate([band.x[out], band.x[back]]),
        "y": np.concatenate([band.upper[out], band.lower[back]]),
        "mode": "none",
        "fill": "toself",
        "fillcolor": band.colour,
        "opacity": 0.2,
        "hoverinfo": "skip",
    }
