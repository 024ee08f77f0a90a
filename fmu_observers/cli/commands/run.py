from typing import TYPE_CHECKING

from fmu_observers.cli.options import ReportOption, StudyArgument, TableOption
from fmu_observers.cli.results import deliver
from fmu_observers.cli.terminal import show, show_table

if TYPE_CHECKING:
    from fmu_observers.study.result import Result


def run(study: StudyArgument, output: TableOption = None, report: ReportOption = None) -> None:
    """Co-simulate a study's plant, sensors, observer and controller.

    With neither -o nor --report, both are written beside the study.
    """
    from fmu_observers.study.study import Study

    loaded = Study.load(study)
    deliver(lambda: _summed_up(loaded.run()), study, loaded._files(), output, report)


def _summed_up(result: "Result") -> "Result":
    for section in result._opening:
        if section.table:
            show(section.title)
            show_table(section.table)
            show()
    show(f"{result.loop}\n")
    return result
