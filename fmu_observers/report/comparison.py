"""The tables and charts of a comparison of kinds."""

import math
from collections.abc import Iterable

import numpy as np

from fmu_observers.analysis.comparison.scores import KindScore, Scores
from fmu_observers.report.charts import PALETTE, Chart, Trace
from fmu_observers.report.page import Cell, Page, Section, Table

MAX_CHARTS = 12
_BASES = {
    "predictions": "one-step predictions on the log, as the study names no `truth`",
    "truth": "the study's truth, on its log",
    "noise on truth": "the study's truth, with new noise in each run",
    "drawn plants": "plants drawn from the study's priors and drifts",
}


def summary(scores: Scores) -> list[dict[str, Cell]]:
    """A row for each kind, over all judged variables."""
    # A variable that no kind recovers would make every recovery time infinite.
    within_reach = {
        name
        for kind in scores.kinds.values()
        for name, variable in kind.variables.items()
        if math.isfinite(variable.recovery)
    } or set(scores.scales)
    return [
        {
            "kind": name,
            "error": math.sqrt(_mean((v.rmse / scores.scales[n]) ** 2 for n, v in variables)),
            "coverage": _mean(v.coverage for _, v in variables),
            "innovation_size": kind.size,
            "recovery": max((v.recovery for n, v in variables if n in within_reach), default=None),
            "microseconds": 1e6 * kind.cost,
            "path": kind.path,
            "runs": kind.runs,
            "failures": kind.failures,
            "reason": kind.reason,
        }
        for name, kind in scores.kinds.items()
        for variables in [kind.variables.items()]
    ]


def summary_table(scores: Scores, time_unit: str) -> Table:
    header = ["kind", "error", "in band", "innovations", f"recovery [{time_unit}]", "µs a row"]
    rows = [
        [
            row["kind"],
            _short(row["error"]),
            _share(row["coverage"]),
            _short(row["innovation_size"]),
            _duration(row["recovery"]),
            _short(row["microseconds"]),
            kind.path,
            _note(kind),
        ]
        for row, kind in zip(summary(scores), scores.kinds.values(), strict=True)
    ]
    return Table([*header, "path", ""], rows)


def legend(scores: Scores) -> str:
    scale = {"predictions": "sensor's noise", "drawn plants": "prior's std"}.get(
        scores.basis, "variable's true range, or its prior's std if that is larger"
    )
    limit = "three times" if scores.basis == "predictions" else "a fifth of"
    return (
        f"Judged by {_BASES[scores.basis]}. Error is the RMS over the last four fifths of a run, "
        f"relative to each {scale}. A consistent kind has about 95% in its band and innovations "
        f"of size 1. Recovery is the longest time for which an error exceeds {limit} that scale."
    )


def error_charts(scores: Scores, time_unit: str) -> list[Chart]:
    """Of many variables, the last are drawn: the unknowns and outputs."""
    charts = []
    for name in list(scores.scales)[-MAX_CHARTS:]:
        traces = [
            Trace(kind, scores.times, score.variables[name].curve, colour=PALETTE[i % len(PALETTE)])
            for i, (kind, score) in enumerate(scores.kinds.items())
            if name in score.variables
        ]
        unit = f" [{scores.units[name]}]" if scores.units[name] not in ("", "1") else ""
        charts.append(
            Chart(f"RMS error of {name}{unit}", traces, f"time [{time_unit}]", log_y=True)
        )
    return charts


def comparison_page(scores: Scores, title: str, time_unit: str) -> Page:
    runs = max(kind.runs + kind.failures for kind in scores.kinds.values())
    ranked = [row for row in summary(scores) if np.isfinite(row["error"] or 0.0)]
    best = min(ranked, key=lambda row: (row["failures"], row["error"]), default=None)
    headline = f"{best['kind']} has the least error." if best else "No kind finished a run."
    sections = [
        Section("Kinds", legend(scores), table=summary_table(scores, time_unit)),
        Section("Error in time", charts=error_charts(scores, time_unit)),
        Section("Variables", table=_variable_table(scores, time_unit)),
    ]
    subtitle = f"{len(scores.kinds)} kinds on {runs:,} run{'s' * (runs > 1)}"
    return Page(title, subtitle, headline, sections)


def _variable_table(scores: Scores, time_unit: str) -> Table:
    rows = [
        [name, unit, kind, _short(v.rmse), _share(v.coverage), _duration(v.recovery)]
        for name, unit in scores.units.items()
        for kind, score in scores.kinds.items()
        if (v := score.variables.get(name))
    ]
    return Table(["variable", "unit", "kind", "RMSE", "in band", f"recovery [{time_unit}]"], rows)


def _note(kind: KindScore) -> str:
    count = f"{kind.failures} of {kind.runs + kind.failures} runs failed: " if kind.runs else ""
    return count + kind.reason if kind.failures else ""


def _mean(values: Iterable[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return sum(known) / len(known) if known else math.nan


def _short(value: Cell) -> Cell:
    return float(f"{value:.3g}") if isinstance(value, float) else value


def _share(value: Cell) -> Cell:
    return f"{value:.0%}" if isinstance(value, float) and not math.isnan(value) else None


def _duration(value: Cell) -> Cell:
    return "never" if value == math.inf else _short(value)
