"""The sections that show an observer's run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fmu_observers.analysis.diagnostics.consistency import SensorCheck
from fmu_observers.analysis.diagnostics.verdict import Verdict
from fmu_observers.common.variables import Variable
from fmu_observers.observers.records import BAND_STDS
from fmu_observers.observers.run import Run
from fmu_observers.report.bank import theta_sections
from fmu_observers.report.charts import (
    BLACK,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Band,
    Chart,
    OtherUnit,
    Trace,
)
from fmu_observers.report.page import Cell, Section, Table, format_cell
from fmu_observers.report.profiles import Profile, profile_section, profiles_of

MAX_CHARTS = 120
# Of an array in a model too large to draw, so many elements get a chart of their own.
ELEMENTS_DRAWN = 4


def estimate_charts(run: Run, variables: Sequence[Variable]) -> list[Chart]:
    """Each variable's estimate and band, over its measurements and its truth."""
    return [_estimate_chart(run, variable) for variable in variables]


def estimation_sections(
    run: Run, verdict: Verdict, units: Mapping[str, OtherUnit]
) -> list[Section]:
    """Estimates, last values, innovations and inputs."""
    unseen, seen = set(run.hidden), set(map(run.variable_of, run.sensors))
    hidden = [v for v in run.variables if v.name in unseen]
    measured = [v for v in run.variables if v.name in seen]
    profiles = profiles_of(run.variables)
    shown = hidden if len(hidden) <= MAX_CHARTS else _some_of(hidden, profiles)
    cut = f"{len(shown)} of {len(hidden):,} are drawn. Pick others with `variables` in the study."
    first = [
        Section("Not measured", cut * (shown != hidden), charts=estimate_charts(run, shown)),
        profile_section(run, profiles),
    ]
    sections = [
        *(first if shown == hidden else reversed(first)),
        *theta_sections(run),
        Section("Measured", charts=estimate_charts(run, measured[:MAX_CHARTS])),
        Section("Last values", table=last_values(run.logged, units)),
        *([forecast_section(run, units)] if run.has_forecast else []),
        Section(
            "Innovations",
            "An innovation is a measurement minus its prediction. Divided by its expected "
            "standard deviation, it should have size 1, bias 0 and correlation 0.",
            table=_innovation_table(verdict.sensors),
            charts=[_innovation_chart(run, name) for name in list(run.sensors)[:MAX_CHARTS]],
        ),
        Section("Inputs", charts=_input_charts(run)[:MAX_CHARTS]),
    ]
    return [section for section in sections if section.charts or section.table]


def _some_of(variables: Sequence[Variable], profiles: Sequence[Profile]) -> list[Variable]:
    """A few along each array. Of the others, the unknowns and outputs at the end matter most."""
    left_out = set()
    for profile in profiles:
        drawn = np.linspace(0, len(profile.elements) - 1, ELEMENTS_DRAWN).round()
        left_out |= {v.name for i, v in enumerate(profile.elements) if i not in drawn}
    return [variable for variable in variables if variable.name not in left_out][-MAX_CHARTS:]


def last_values(run: Run, units: Mapping[str, OtherUnit]) -> Table:
    """The last row, also in the log's `units`, and the error against any truth."""
    bands = [group for group in ("std", "lower", "upper") if group in run.columns.groups]
    rows: list[list[Cell]] = []
    for variable in run.variables:
        values = [float(run.column(group, variable.name)[-1]) for group in ("value", *bands)]
        error = [_true_error(run, variable.name)] if run.truth else []
        unit = units.get(variable.name)
        other = unit and f"{format_cell(unit.factor * values[0] + unit.offset)} {unit.name}"
        ends = [variable.unit, *([other or ""] if units else []), variable.description]
        rows.append([variable.name, *values, *error, *ends])
    error_header = ["RMS error, second half"] if run.truth else []
    ends = ["unit", *(["in the log's unit"] if units else []), "description"]
    return Table(["variable", "estimate", *bands, *error_header, *ends], rows)


def forecast_section(run: Run, units: Mapping[str, OtherUnit]) -> Section:
    """The last row of the run's forecast."""
    table = last_values(replace(run, truth={}), units)
    header = ["forecast" if name == "estimate" else name for name in table.header]
    return Section(f"Forecast {run.when(run.span(-1))}", table=Table(header, table.rows))


def titled(variable: Variable) -> str:
    has_unit = variable.unit not in ("", "1")
    return f"{variable.name} [{variable.unit}]" if has_unit else variable.name


def _true_error(run: Run, name: str) -> float | None:
    if name not in run.truth:
        return None
    half = slice(len(run.table) // 2, None)
    truth = np.interp(run.times[half], *run.truth[name], left=np.nan, right=np.nan)
    error = (run.column("value", name)[half] - truth)[~np.isnan(truth)]
    return math.sqrt(np.mean(error**2)) if len(error) else None


def _estimate_chart(run: Run, variable: Variable) -> Chart:
    name, times = variable.name, run.times
    value = run.column("value", name)
    band = None
    if run.has("lower", name):
        band = Band("guaranteed", times, run.column("lower", name), run.column("upper", name))
    elif run.has("std", name):
        width = BAND_STDS * run.column("std", name)
        band = Band(f"±{BAND_STDS} std", times, value - width, value + width)
    sensors = [sensor for sensor in run.sensors if run.variable_of(sensor) == name]
    traces = [trace for sensor in sensors for trace in _sample_traces(run, sensor)]
    traces.append(Trace("estimate", times[: run.first_ahead], value[: run.first_ahead]))
    if run.has_forecast:
        ahead = slice(len(run.logged.table) - 1, None)
        traces.append(Trace("forecast", times[ahead], value[ahead], "dashed", PURPLE))
    if name in run.truth:
        traces.append(Trace("truth", *run.truth[name], "dashed", BLACK))
    layers: Sequence[Trace | Band] = (band.thinned(), *traces) if band else traces
    y_range = _settled_range(band, traces) if band else None
    return Chart(
        titled(variable), layers, run.time_label, variable.description, y_range, variable=name
    )


def _settled_range(band: Band, traces: Sequence[Trace]) -> tuple[float, float] | None:
    """All values, and the band once its wide start has passed."""
    settled = slice(len(band.x) // 20, None)
    parts = [band.lower[settled], band.upper[settled], *(trace.y for trace in traces)]
    low = min(float(np.fmin.reduce(part, initial=np.inf)) for part in parts)
    high = max(float(np.fmax.reduce(part, initial=-np.inf)) for part in parts)
    margin = 0.06 * (high - low)
    return (low - margin, high + margin) if 0 < margin < math.inf else None


def _sample_traces(run: Run, name: str) -> list[Trace]:
    samples = run.samples(name)
    sensor = run.sensors[name]
    delay = sensor.delay + (sensor.average or 0.0) / 2
    times = run.times - delay if delay else run.times
    traces = [Trace(name if sensor.variable else "measured", times, samples, "points", ORANGE)]
    flags = {
        "outlier": (run.column("outlier", name) == 1, RED),
        "not used": (~np.isnan(samples) & np.isnan(run.column("innovation", name)), GREY),
    }
    for label, (flagged, colour) in flags.items():
        if flagged.any():
            traces.append(Trace(label, times[flagged], samples[flagged], "marks", colour))
    return traces


def _innovation_chart(run: Run, name: str) -> Chart:
    innovation, std = run.column("innovation", name), run.column("innovation_std", name)
    if np.isnan(std).all():
        return Chart(name, [Trace("innovation", run.times, innovation, "points")], run.time_label)
    edge = np.full(2, float(BAND_STDS))
    layers: list[Trace | Band] = [
        Band("95% expected here", run.times[[0, -1]], -edge, edge, GREY),
        Trace("innovation", run.times, innovation / std, "points"),
    ]
    return Chart(name, layers, run.time_label, "in standard deviations")


def _innovation_table(checks: Mapping[str, SensorCheck]) -> Table:
    header = ["sensor", "samples", "outliers", "one-step RMSE", "size", "bias", "correlation"]
    rows: list[list[Cell]] = [
        [
            name,
            c.samples,
            c.outliers,
            c.rmse,
            *(round(s, 2) for s in (c.size, c.bias, c.correlation)),
        ]
        for name, c in checks.items()
    ]
    return Table(header, rows)


def _input_charts(run: Run) -> list[Chart]:
    return [
        Chart(
            titled(variable),
            [Trace("input", run.signals.times, values, "steps", BLACK)],
            run.time_label,
            variable.description,
            variable=variable.name,
        )
        for variable, values in zip(run.inputs, run.signals.inputs.T, strict=True)
    ]
