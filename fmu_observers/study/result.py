"""What a study's run gives."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from fmu_observers.analysis.diagnostics.lapses import WRONG_START
from fmu_observers.analysis.diagnostics.support import Support
from fmu_observers.analysis.diagnostics.verdict import STOPPED, Verdict, judge
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, located, suggest
from fmu_observers.common.files import PathLike, check_output
from fmu_observers.common.findings import Finding
from fmu_observers.common.patterns import expand
from fmu_observers.logs.write import write_table
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.run import Run
from fmu_observers.observers.signals import result_frame
from fmu_observers.report.charts import TimeAxis, figure
from fmu_observers.report.estimation import estimate_charts, estimation_sections
from fmu_observers.report.page import Page, Section, Table, Tone, write_page
from fmu_observers.report.units import other_units

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from fmu_observers.control.loop.assessment import LoopAssessment
    from fmu_observers.observers.laws.law import Law

MAX_SUBPLOTS = 16
TONES: dict[bool | None, Tone] = {True: "good", False: "bad", None: "neutral"}


@dataclass(frozen=True)
class Outline:
    """What a result's report holds beside the estimates.

    Attributes:
        opening: the sections before the estimates. Commands print their tables.
        details: the sections after them.
    """

    title: str
    opening: Sequence[Section] = ()
    details: Sequence[Section] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The estimates that a study gives, with a row per time. `result["T"]` is a column.

    Args:
        run: the numbers, with what the observer was given.
        outline: the title and the further sections of the report.
        input_files: what was read, which `save` and `report` refuse to overwrite.
        timestamps: the date of each row, if the log had dates.
        warnings: what may make the result less trustworthy.
        facts: how it was made: the model, the kind of observer, the data.
        failure: why the run stopped early, if it did.
        laws: the recovered law of each unknown that has `function_of`.
        loop: for `run`, how the loop did, with its poles and its run on the true state.
        announced: the findings made while reading, loading and running. `verdict` has them all.
        support: what each hidden variable rests on, which `verdict.hidden` gives.
        filtered: the filter's own rows, if those of `run` are smoothed. The verdict is on these.
        log_units: the unit in which the log has each input and measurement, if it is known.
        picked: the variables that the table and the report hold; None for all.

    Example:
        >>> from pathlib import Path
        >>> import fmu_observers as fo
        >>> _ = Path("heater.toml").write_text('model = "tclab"\\nmeasurements.TS = 0.1')
        >>> log = fo.simulate("tclab", 60, 10).assign(Q1=0)
        >>> result = fo.Study.load("heater.toml").estimate(log)
        >>> len(result), list(result.to_pandas())[:4]
        (7, ['time', 'TH', 'TS', 'std(TH)'])
        >>> result.save("estimates.csv")
    """

    run: Run
    outline: Outline
    input_files: Sequence[Path] = ()
    timestamps: pd.DatetimeIndex | None = None
    warnings: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    failure: str | None = None
    laws: Mapping[str, "Law"] = field(default_factory=dict)
    loop: "LoopAssessment | None" = None
    announced: Sequence[Finding] = ()
    support: Mapping[str, Support] = field(default_factory=dict)
    filtered: Array | None = None
    log_units: Mapping[str, str] = field(default_factory=dict)
    picked: Collection[str] | None = None

    @cached_property
    def _shown(self) -> Run:
        return self.run if self.picked is None else self.run.only(self.picked)

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the estimates can be trusted, and why; print it for plain words."""
        stopped = [STOPPED.found("", f"The run stopped early. {self.failure}")]
        run = self.run if self.filtered is None else replace(self.run, table=self.filtered)
        return judge(
            run.logged, [*(stopped if self.failure else []), *self.announced], self.support
        )

    def __len__(self) -> int:
        return len(self.run.table)

    def __getitem__(self, column: str) -> Array:
        names = self._shown.columns.names
        if column not in names:
            raise KeyError(f"There is no column '{column}'. {suggest(column, names)}")
        return self._shown.table[:, names.index(column)]

    def __repr__(self) -> str:
        return f"<Result of {self.outline.title}: {len(self):,} rows>"

    def to_pandas(self) -> pd.DataFrame:
        """The result table.

        Returns:
            A new DataFrame with every column, and `timestamp` if the log had dates.
        """
        return self._frame().copy()

    def save(self, path: PathLike) -> None:
        """Write the table.

        Args:
            path: a file that ends in .csv, .tsv or .parquet.
        """
        write_table(self._frame(), check_output(path, self.input_files))

    def plot(self, names: Iterable[str] | str | None = None) -> "Figure":
        """Draw estimates with their bands and samples.

        Args:
            names: which to draw, where `*` matches any text; by default the first 16.

        Returns:
            A Plotly figure.
        """
        variables = {variable.name: variable for variable in self._shown.variables}
        patterns = [names] if isinstance(names, str) else list(names or [])
        chosen = [name for pattern in patterns for name in expand(pattern, variables, "estimate")]
        if len(chosen) > MAX_SUBPLOTS:
            raise InputError(
                f"A figure holds {MAX_SUBPLOTS} estimates. Name fewer, or use `report`."
            )
        chosen = chosen or list(variables)[:MAX_SUBPLOTS]
        charts = estimate_charts(self.run, [variables[name] for name in chosen])
        return figure(charts, self._time_axis())

    def report(self, path: PathLike) -> None:
        """Write the report, one HTML page that needs no network.

        Args:
            path: the file to write.
        """
        write_page(self._page(), check_output(path, self.input_files))

    def _frame(self) -> pd.DataFrame:
        return result_frame(self._shown.table, self._shown.columns.names, self.timestamps)

    def _time_axis(self) -> TimeAxis:
        records = self.verdict.records
        spans = {r.span for r in records if r.span and (r.doubts or r.code == WRONG_START.code)}
        return TimeAxis(self.run.time_label, self.run.calendar, sorted(spans))

    def _page(self) -> Page:
        verdict, units = self.verdict, other_units(self._shown, self.log_units)
        warnings = [text for text in self.warnings if text not in verdict.findings]
        sections = [Section("Warnings", points=warnings)] if warnings else []
        estimates, *details = estimation_sections(self._shown, verdict, units)
        sections += [*self.outline.opening, estimates, *self.outline.details, *details]
        sections.append(Section("Run", table=Table(["item", "value"], list(self.facts.items()))))
        subtitle = f"{self.facts.get('observer', '')} on {len(self):,} rows"
        if self.loop:
            subtitle = f"controller {self.facts['controller']}, observer {subtitle}"
        page = partial(
            Page,
            self.outline.title,
            subtitle,
            sections=sections,
            note=verdict.support,
            time_axis=self._time_axis(),
            units=units,
        )
        if self.failure:
            return page(verdict.records[0].cause, findings=verdict.findings[1:], tone="bad")
        if self.loop:
            faults = self.loop.findings
            return page(
                self.loop.summary,
                findings=list(dict.fromkeys([*faults, verdict.summary, *verdict.findings])),
                tone="bad" if faults else "neutral" if verdict.trusted is False else "good",
            )
        return page(verdict.summary, findings=verdict.findings, tone=TONES[verdict.trusted])


def picked_variables(patterns: Sequence[str] | None, problem: Problem) -> set[str] | None:
    """What the study's `variables` stand for, with the unknowns and what is measured."""
    if patterns is None:
        return None
    names, model = dict.fromkeys(variable.name for variable in problem.reported), problem.model
    picked = {*problem.layout.unknowns, *(s.variable or n for n, s in problem.sensors.items())}
    with located("variables"):
        for pattern in patterns:
            is_exact = pattern not in names and pattern in model.variables
            if is_exact and (pattern := model.canonical(pattern)) not in names:
                raise InputError(f"{pattern} is not estimated. Name it under `outputs` too.")
            picked.update(expand(pattern, names, "state or output"))
    return picked


def with_opening(result: Result, *sections: Section) -> Result:
    """The result with `sections` at the top of its report."""
    opening = (*sections, *result.outline.opening)
    return replace(result, outline=replace(result.outline, opening=opening))
