from typing import TYPE_CHECKING

from fmu_observers.cli.options import ReportOption, StudyArgument, TableOption
from fmu_observers.cli.results import deliver, show_opening
from fmu_observers.cli.terminal import show

if TYPE_CHECKING:
    from fmu_observers.study.result import Result


def run(study: StudyArgument, output: TableOption = None, report: ReportOption = None) -> None:
    """Co-simulate a study's plant, sensors, observer and controller.

    With neither -o nor --report, both are written beside the study.
    """
    from fmu_observers.study.study import Study

    loaded = Study.load(study)
    deliver(lambda: _summed_up(loaded.run()), study, loaded.context.files(), output, report)


def _summed_up(result: "Result") -> "Result":
    show_opening(result)
    show(f"{result.loop}\n")
    return result
