"""Kinds of observer compared on a study."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fmu_observers.analysis.comparison import scores as comparison
from fmu_observers.analysis.comparison.scores import Scores
from fmu_observers.analysis.observability.paths import planned_log
from fmu_observers.analysis.portable import as_ekf
from fmu_observers.common.errors import InputError, located
from fmu_observers.common.files import PathLike, check_output
from fmu_observers.logs.write import write_table
from fmu_observers.report import comparison as views
from fmu_observers.report.charts import figure
from fmu_observers.report.page import write_page
from fmu_observers.report.text import aligned
from fmu_observers.study.context import GivenData, StudyContext
from fmu_observers.study.jobs.estimate import read_truth
from fmu_observers.study.signals import read_signals

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `Study.compare` found; print it for a table."""

    _scores: Scores
    _title: str
    _time_unit: str
    _inputs: Sequence[Path]

    def to_pandas(self) -> pd.DataFrame:
        """A row for each kind: its summary, then `rmse(NAME)` and `recovery(NAME)`."""
        rows = views.summary(self._scores)
        for row, kind in zip(rows, self._scores.kinds.values(), strict=True):
            for name, variable in kind.variables.items():
                row |= {f"rmse({name})": variable.rmse, f"recovery({name})": variable.recovery}
        return pd.DataFrame(rows).set_index("kind")

    def save(self, path: PathLike) -> None:
        """Write the table as CSV, TSV or Parquet, by the suffix."""
        write_table(self.to_pandas().reset_index(), check_output(path, self._inputs))

    def plot(self) -> "Figure":
        """A Plotly figure of each kind's error in time."""
        return figure(views.error_charts(self._scores, self._time_unit))

    def report(self, path: PathLike) -> None:
        """Write the tables and plots as one HTML page that needs no network."""
        page = views.comparison_page(self._scores, self._title, self._time_unit)
        write_page(page, check_output(path, self._inputs))

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self._scores.kinds)} on {self._title}>"

    def __str__(self) -> str:
        table = views.summary_table(self._scores, self._time_unit)
        return f"{aligned(table)}\n\n{views.legend(self._scores)}"


def compare(
    study: StudyContext, kinds: Sequence[str] | str, data: GivenData, draw: bool, **options: Any
) -> Comparison:
    names = kinds.split(",") if isinstance(kinds, str) else kinds
    names = list(dict.fromkeys(name.strip() for name in names if name.strip()))
    content, simulated = study.content, options["runs"] is not None
    planned = simulated and data is None and not content.data
    sources = [] if planned else study.sources(data)
    with study.open() as (model, config), located(study.path):
        ekf, truth = as_ekf(config).build(model), {}
        plan = ekf.problem.augmentation
        if used := simulated and plan and plan.features.about_rows():
            raise InputError(
                f"Simulated runs do not reproduce the {used[0]}. Remove that, or compare on the "
                "study's own log, without `runs`."
            )
        if planned:
            signals = planned_log(ekf.problem)
        else:
            signals, log = read_signals(content, ekf.problem, sources)
            if data is None and not (draw and simulated):
                truth = read_truth(study, ekf, log)
        at_rows = {
            name: np.interp(signals.times, times, values, left=np.nan, right=np.nan)
            for name, (times, values) in truth.items()
        }
        scores = comparison.compare(config, model, signals, names, truth=at_rows, **options)
        title = f"{model.name}: {study.path.name}"
    return Comparison(scores, title, content.time_unit, study.files(data))
