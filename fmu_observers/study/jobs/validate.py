"""A study's forecasts, scored on its data or on other runs."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fmu_observers.analysis.validation.judgement import findings_of, summary_of
from fmu_observers.analysis.validation.scores import (
    FREE,
    HorizonScore,
    ScoredRun,
    ValidationLog,
    default_horizons,
    forecast_runs,
    score,
)
from fmu_observers.analysis.validation.targets import targets_of, with_averages
from fmu_observers.common import checks
from fmu_observers.common.errors import InputError, collecting_warnings, located, warn
from fmu_observers.common.files import PathLike, check_output
from fmu_observers.common.findings import Finding, collecting_findings
from fmu_observers.common.units import conversion
from fmu_observers.logs.source import Source
from fmu_observers.models.model import Model
from fmu_observers.observers.augmented.features import measured_variable
from fmu_observers.report import validation as views
from fmu_observers.report.charts import OtherUnit, TimeAxis, figure
from fmu_observers.report.page import Page, Section, Table, write_page
from fmu_observers.report.text import aligned, plain
from fmu_observers.study.context import GivenData, StudyContext
from fmu_observers.study.signals import Data, read_signals, sensors_of
from fmu_observers.study.window import calendar_of, time_label, time_span

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

MAX_HORIZONS = 100
MAX_CHARTS = 120
MAX_SUBPLOTS = 16


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """What `Study.validate` found; print it for a table and plain words.

    Attributes:
        summary: whether the observer loses to a baseline and its bands hold, in a sentence or two.
        findings: each loss and fault, with its `code`, `place`, `cause`, `remedy` and `text`.
    """

    summary: str
    findings: Sequence[Finding]
    warnings: Sequence[str]
    _runs: Sequence[ScoredRun]
    _scores: Sequence[HorizonScore]
    _overall: Sequence[HorizonScore]
    _axes: Sequence[TimeAxis]
    _units: Mapping[str, OtherUnit]
    _time_unit: str
    _title: str
    _inputs: Sequence[Path]

    @property
    def passed(self) -> bool:
        """Whether forecasts were scored, and no finding doubts them."""
        scored = any(score.samples for score in self._scores if score.horizon != FREE)
        return scored and not any(finding.doubts for finding in self.findings)

    def to_pandas(self) -> pd.DataFrame:
        """A row for each run, sensor and horizon, with the keys of `scores` in `to_dict`."""
        return pd.DataFrame(self._rows(self._scores))

    def to_dict(self) -> dict[str, Any]:
        """Plain data, under the keys of `validate --json`."""
        content = {
            "passed": self.passed,
            "summary": self.summary,
            "findings": [asdict(finding) | {"text": finding.text} for finding in self.findings],
            "scores": self._rows(self._scores),
            "overall": self._rows(self._overall),
            "time_unit": self._time_unit,
            "notes": views.notes(self._runs),
            "warnings": list(self.warnings),
        }
        return dict(plain(content))

    def plot(self) -> "Figure":
        """A Plotly figure of the first run's samples over their forecasts, up to 16 of them."""
        run, axis = self._runs[0], self._axes[0]
        charts = views.forecast_charts(run, self._units, self._time_unit, axis.label)
        titled = [replace(c, title=f"{c.title}, {c.caption}") for c in charts[:MAX_SUBPLOTS]]
        return figure(titled, axis)

    def report(self, path: PathLike) -> None:
        """Write the tables and plots as one HTML page that needs no network."""
        units, time_unit, several = self._units, self._time_unit, len(self._runs) > 1
        texts = [finding.text for finding in self.findings]
        warnings = [text for text in self.warnings if text not in texts]
        sections = [
            Section("Warnings", points=warnings),
            Section("Scores", table=self._table(self._overall)),
            Section(
                "Error by horizon",
                charts=views.horizon_charts(self._overall, units, time_unit)[:MAX_CHARTS],
            ),
        ]
        for run, axis in zip(self._runs, self._axes, strict=True):
            charts = views.forecast_charts(run, units, time_unit, axis.label)
            own = [score for score in self._scores if score.run == run.log.name]
            most = max(MAX_CHARTS // len(self._runs), 2)
            sections.append(
                Section(
                    run.log.name if several else "Forecasts",
                    f"The first {most} of {len(charts)} are drawn." * (len(charts) > most),
                    table=self._table(own) if several else None,
                    charts=charts[:most],
                )
            )
        sections.append(Section("Method", points=views.notes(self._runs)))
        page = Page(
            self._title,
            f"validated on {len(self._runs)} runs" if several else f"validated on {run.log.name}",
            self.summary,
            [section for section in sections if section.points or section.table or section.charts],
            texts,
            "good" if self.passed else "bad",
            time_axis=None if several else self._axes[0],
        )
        write_page(page, check_output(path, self._inputs))

    def _table(self, scores: Sequence[HorizonScore]) -> Table:
        return views.score_table(scores, self._units, self._time_unit)

    def _rows(self, scores: Sequence[HorizonScore]) -> list[dict[str, Any]]:
        return [
            asdict(s)
            | {"horizon": "free" if s.horizon == FREE else s.horizon}
            | {"unit": str(self._units[s.name].name)}
            for s in scores
        ]

    def __repr__(self) -> str:
        return f"<Validation of {self._title}: {len(self._scores)} scores>"

    def __str__(self) -> str:
        scores = [*self._scores, *(self._overall if len(self._runs) > 1 else ())]
        verdict = "\n".join([self.summary, *(f"- {finding.text}" for finding in self.findings)])
        return f"{aligned(self._table(scores))}\n\n{' '.join(views.notes(self._runs))}\n\n{verdict}"


def validate(
    study: StudyContext,
    data: GivenData,
    runs: Sequence[GivenData],
    horizons: Sequence[float | str] | float | str,
    all_rows: bool,
) -> Validation:
    if isinstance(runs, str | Path | pd.DataFrame):
        raise InputError("`runs` is a list, with the data of each run. Give one run as `data`.")
    if data is not None and runs:
        raise InputError("Give either data on one clock or separate runs, not both.")
    content, given, unit = study.content, list(runs) or [data], study.content.time_unit
    listed = [horizons] if np.ndim(horizons) == 0 else list(np.asarray(horizons, dtype=object))
    wanted = sorted({time_span("horizon", horizon, unit) for horizon in listed})
    checks.count("the number of horizons", len(wanted), 0, MAX_HORIZONS)
    with collecting_warnings() as warnings, collecting_findings() as announced:
        sources = [study.sources(run) for run in given]
        with study.open() as (model, config), located(study.path):
            withheld, own = sensors_of(content, model, "score"), config.build(model)
            averaging = with_averages(config, withheld)
            observer, logs, axes = own if averaging is config else averaging.build(model), [], []
            for name, run in zip(_names(sources), sources, strict=True):
                signals, log = read_signals(content, own.problem, run)
                logs.append(ValidationLog(name, *targets_of(observer.problem, signals, withheld)))
                label = time_label(log, unit) + f", {name}" * (len(sources) > 1)
                axes.append(TimeAxis(label, calendar_of(log, unit)))
            scored = forecast_runs(observer, logs, _horizons(wanted, logs, unit), all_rows)
            units, title = _units(study, model), f"{model.name}: {study.path.name}"
    factors = {name: other.factor for name, other in units.items()}
    scores = [one for run in scored for one in score([run], run.log.name, factors)]
    overall = score(scored, "all", factors)
    findings = sorted([*findings_of(scored, scores, unit), *announced], key=lambda f: not f.doubts)
    inputs = [file for run in given for file in study.files(run)]
    parts = scored, scores, overall, axes, units, unit, title, inputs
    return Validation(summary_of(findings, scores), findings, warnings, *parts)


def _horizons(wanted: Sequence[float], logs: Sequence[ValidationLog], unit: str) -> list[float]:
    """Those that are wanted or else the default ones, and 0 for withheld samples."""
    longest = max(float(np.ptp(log.signals.times)) for log in logs)
    has_withheld = any(target.withheld for log in logs for target in log.targets)
    if not longest:
        raise InputError("The log has one row, so nothing can be forecast. Give a longer one.")
    if 0 in wanted and not has_withheld:
        raise InputError(
            'The horizon 0 scores only sensors with `use = "score"`, and the data have none. Give '
            "a longer horizon."
        )
    if beyond := [horizon for horizon in wanted if horizon > longest * (1 + 1e-9)]:
        cause = f"The horizon {beyond[0]:g} {unit} is longer than the log, {longest:g} {unit}"
        if len(beyond) == len(wanted):
            raise InputError(f"{cause}. Shorten it, or give its unit, as in --horizon 30min.")
        warn(f"{cause}, so it has no score.")
    return sorted({*(wanted or default_horizons(logs)), *[0.0] * has_withheld})


def _names(runs: Sequence[Sequence[Data]]) -> list[str]:
    """By each run's first file; by its folder if that tells them apart, and else by number."""
    files = [run[0].file if isinstance(run[0], Source) else None for run in runs]
    for names in ([f and f.name for f in files], [f and f.absolute().parent.name for f in files]):
        if all(names) and len({*names, "all"}) > len(runs):
            return [str(name) for name in names]
    return [f"run {number}" for number in range(1, len(runs) + 1)]


def _units(study: StudyContext, model: Model) -> dict[str, OtherUnit]:
    """The unit of each sensor's numbers in the study."""
    units = {}
    for name, entry in study.content.measurements.items():
        own = measured_variable(model, name, entry.build()).unit
        units[name] = OtherUnit(entry.unit or own, *conversion(own, entry.unit or ""))
    return units
