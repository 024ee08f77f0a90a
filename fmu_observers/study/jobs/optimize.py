"""A study's open-loop optimal control problem, solved."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, collecting_warnings, listing, located, warn
from fmu_observers.common.files import PathLike, check_output
from fmu_observers.common.patterns import expand
from fmu_observers.control.optimal.problem import OptimalControl
from fmu_observers.control.optimal.trajectory import Solution
from fmu_observers.logs.write import write_table
from fmu_observers.models.model import Model, Value
from fmu_observers.report.optimum import optimum_page, optimum_summary
from fmu_observers.report.page import Page, write_page
from fmu_observers.report.text import aligned
from fmu_observers.study.context import StudyContext
from fmu_observers.study.file.schema import StudyFile

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Optimum:
    """What `Study.optimize` gives. Print it for a summary; `optimum["u"]` is a column.

    Attributes:
        solution: the plan with its check; called with a time, it gives the inputs.
        warnings: what may make it less trustworthy.
    """

    solution: Solution
    warnings: Sequence[str]
    _page: Page = field(repr=False)
    _input_files: Sequence[Path] = field(repr=False)

    @property
    def cost(self) -> float:
        return self.solution.cost

    @property
    def duration(self) -> float:
        return self.solution.duration

    def __getitem__(self, column: str) -> Array:
        return self.solution[column]

    def __str__(self) -> str:
        tables = [aligned(section.table, 20) for section in self._page.sections if section.table]
        return "\n\n".join([*tables, optimum_summary(self.solution)])

    def to_pandas(self) -> "pd.DataFrame":
        """The plan, with a row at the start of each interval and one at the end."""
        return self.solution.to_pandas()

    def save(self, path: PathLike) -> None:
        """Write the plan to a file that ends in .csv, .tsv or .parquet."""
        write_table(self.to_pandas(), check_output(path, self._input_files))

    def report(self, path: PathLike) -> None:
        """Write the report, one HTML page that needs no network."""
        write_page(self._page, check_output(path, self._input_files))


def optimize(study: StudyContext) -> Optimum:
    content, table = study.content, study.content.optimize
    if table is None:
        raise InputError(
            f"{study.path} has no [optimize]. Add one with a `duration`, and a `running_cost` or a "
            "`final_cost`."
        )
    with collecting_warnings() as warnings, study.open() as (model, config), located(study.path):
        given = config.options["parameters"] | _starts(content, model)
        values = {name: value for name, value in given.items() if name not in table.inputs}
        logged = [name for name in config.options["inputs"] if name not in table.inputs]
        if table.inputs and logged:
            warn(
                f"`optimize` reads no log, so {listing(logged)} stays at the model's start value. "
                "Give it a constant under [inputs], or add it to `optimize.inputs`."
            )
        with located("optimize"):
            problem = OptimalControl(
                model,
                inputs={name: (e.min, e.max) for name, e in table.inputs.items()} or None,
                values=values,
                time_unit=content.time_unit,
                outputs=content.outputs,
                **table.model_dump(
                    include={"duration", "running_cost", "final_cost", "path", "target"}
                ),
            )
            keys = {"guess", "intervals", "iterations", "time_limit"}
            solution = problem.solve(**table.model_dump(include=keys, exclude_none=True))
        title = f"{model.name}: {study.path.name}"
        page = optimum_page(title, solution, model, content.time_unit, warnings)
    return Optimum(solution, warnings, page, protected_files(study))


def protected_files(study: StudyContext) -> list[Path]:
    """What no result may overwrite. The loop's `reference` is there to be written anew."""
    table = study.content.controller
    reference = table and table.reference and study.resolve(table.reference)
    return [file for file in study.files() if file != reference]


def _starts(content: StudyFile, model: Model) -> dict[str, Value]:
    """The `start` of each state and unknown that has one; of a range, its middle."""
    states = [state.name for state in model.states]
    starts: dict[str, float | tuple[float, float]] = {}
    for pattern in sorted(content.states, key=lambda pattern: pattern in model.variables):
        if (start := content.states[pattern].start) is not None:
            exact = pattern in model.variables or pattern.startswith("der(")
            starts |= dict.fromkeys([pattern] if exact else expand(pattern, states, "state"), start)
    starts |= {name: e.start for name, e in content.unknowns.items() if e.start is not None}
    return {n: float(np.mean(start)) for n, start in starts.items() if n in model.variables}
