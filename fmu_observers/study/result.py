"""What a study's run gives."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.common.files import PathLike, check_output
from fmu_observers.common.patterns import expand
from fmu_observers.logs.write import write_table
from fmu_observers.observers.consistency import Verdict
from fmu_observers.report.charts import figure
from fmu_observers.report.estimation import Run, estimate_charts, estimation_sections
from fmu_observers.report.page import Page, Section, Table, write_page

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from fmu_observers.analysis.identification.law import Law
    from fmu_observers.control.loop.assessment import LoopAssessment

MAX_SUBPLOTS = 16


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Estimates with a row per data time. `result["T"]` is a column.

    Attributes:
        warnings: what may make the result less trustworthy.
        facts: how it was made: the model, the kind of observer, the data.
        failure: why the run stopped early, if it did.
        laws: the recovered law of each unknown that has `function_of`.
        loop: for `run`, how the loop did, with its poles and its run on the true state.
    """

    _run: Run
    _title: str
    _inputs: Sequence[Path] = ()
    _timestamps: pd.DatetimeIndex | None = None
    _sections: Sequence[Section] = ()
    warnings: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    failure: str | None = None
    laws: Mapping[str, "Law"] = field(default_factory=dict)
    loop: "LoopAssessment | None" = None
    # What was found beside the estimates: it opens the report, and commands print its tables.
    _opening: Sequence[Section] = ()

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the filter is consistent with the data; print it for plain words."""
        return self._run.verdict()

    def __len__(self) -> int:
        return len(self._run.table)

    def __getitem__(self, column: str) -> Array:
        names = self._run.columns.names
        if column not in names:
            raise KeyError(f"There is no column '{column}'. {suggest(column, names)}")
        return self._run.table[:, names.index(column)]

    def __repr__(self) -> str:
        return f"<Result of {self._title}: {len(self):,} rows>"

    def to_pandas(self) -> pd.DataFrame:
        """The result table."""
        return self._frame().copy()

    def save(self, path: PathLike) -> None:
        """Write the table as CSV, TSV or Parquet, by the suffix."""
        write_table(self._frame(), check_output(path, self._inputs))

    def plot(self, names: Iterable[str] | str | None = None) -> "Figure":
        """A Plotly figure of the named estimates (`*` matches any text), or of the first ones."""
        variables = {variable.name: variable for variable in self._run.variables}
        patterns = [names] if isinstance(names, str) else list(names or [])
        chosen = [name for pattern in patterns for name in expand(pattern, variables, "estimate")]
        if len(chosen) > MAX_SUBPLOTS:
            raise InputError(
                f"A figure holds {MAX_SUBPLOTS} estimates. Name fewer, or use `report`."
            )
        chosen = chosen or list(variables)[:MAX_SUBPLOTS]
        return figure(estimate_charts(self._run, [variables[name] for name in chosen]))

    def report(self, path: PathLike) -> None:
        """Write the report, one HTML page that needs no network."""
        write_page(self._page(), check_output(path, self._inputs))

    def _frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self._run.table, columns=self._run.columns.names, copy=False)
        if self._timestamps is not None:
            frame.insert(1, "timestamp", self._timestamps[: len(self)], allow_duplicates=True)
        return frame

    def _page(self) -> Page:
        verdict = self.verdict
        sections = [Section("Warnings", points=self.warnings)] if self.warnings else []
        estimates, *details = estimation_sections(self._run, verdict)
        sections += [*self._opening, estimates, *self._sections, *details]
        sections.append(Section("Run", table=Table(["item", "value"], list(self.facts.items()))))
        subtitle = f"{self.facts.get('observer', '')} on {len(self):,} rows"
        if self.loop:
            subtitle = f"controller {self.facts['controller']}, observer {subtitle}"
        if self.failure:
            headline = f"The run stopped early. {self.failure}"
            return Page(self._title, subtitle, headline, sections, verdict.findings, "bad")
        if self.loop:
            faults = self.loop.findings
            findings = [*faults, verdict.summary, *verdict.findings]
            page = (self._title, subtitle, self.loop.summary, sections, findings)
            return Page(*page, "bad" if faults else "neutral" if verdict.findings else "good")
        if verdict.consistent is None:
            return Page(self._title, subtitle, verdict.summary, sections)
        page = (self._title, subtitle, verdict.summary, sections, verdict.findings)
        return Page(*page, "good" if verdict.consistent else "bad")
