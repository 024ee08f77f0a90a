"""The page that shows an open-loop optimum."""

from collections.abc import Sequence

from fmu_observers.control.optimal.trajectory import Solution
from fmu_observers.models.model import Model
from fmu_observers.report.charts import BLACK, Chart, Trace
from fmu_observers.report.estimation import MAX_CHARTS, titled
from fmu_observers.report.page import Cell, Page, Section, Table


def optimum_summary(solution: Solution) -> str:
    return (
        f"The least cost found is {solution.cost:.7g}, over a duration of {solution.duration:.6g} "
        f"in {len(solution['time']) - 1} intervals. Under these inputs the FMU stays within "
        f"{solution.gap:.1g} of the plan, in nominals. The optimum is local."
    )


def optimum_page(
    title: str, solution: Solution, model: Model, time_unit: str, warnings: Sequence[str]
) -> Page:
    times, run, label = solution["time"], solution.simulated, f"time [{time_unit}]"
    names = [name for name in run.columns if name != "time"]

    def chart(name: str) -> Chart:
        layers = [
            Trace("plan", times, solution[name], "steps" if name in solution.inputs else "line")
        ]
        if name not in solution.inputs:
            layers.append(Trace("FMU", run["time"], run[name], "dashed", BLACK))
        variable = model.variable(name)
        return Chart(titled(variable), layers, label, variable.description)

    def ranges(name: str) -> list[Cell]:
        values = solution[name]
        numbers = values[0], values[-1], values.min(), values.max()
        return [name, *map(float, numbers), model.variable(name).unit]

    others = [name for name in names if name not in solution.inputs]
    sections = [
        Section(
            "Inputs",
            "Each value holds until the next.",
            charts=[chart(name) for name in solution.inputs[:MAX_CHARTS]],
        ),
        Section(
            "Variables",
            "The dashed line is the FMU, run from its start under the planned inputs.",
            table=Table(
                ["variable", "start", "end", "least", "greatest", "unit"], [*map(ranges, names)]
            ),
            charts=[chart(name) for name in others[:MAX_CHARTS]],
        ),
    ]
    if solution.excess:
        table = Table(["constraint", "the FMU breaks it by"], list(solution.excess.items()))
        sections.append(Section("Constraints", table=table))
    return Page(
        title,
        "open-loop optimum",
        optimum_summary(solution),
        sections,
        warnings,
        "bad" if warnings else "good",
    )
