from typing import Annotated

import typer

from fmu_observers.cli.options import DataOption, ReportOption, StudyArgument, TableOption
from fmu_observers.cli.results import deliver


def estimate(
    study: StudyArgument,
    data: DataOption = None,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Let each estimate use the samples after it too.")
    ] = False,
    output: TableOption = None,
    report: ReportOption = None,
) -> None:
    """Run a study's observer over its log.

    With neither -o nor --report, both are written beside the study.
    """
    from fmu_observers.study.study import Study

    loaded, data = Study.load(study), data or None
    deliver(
        lambda: loaded.estimate(data, smooth=smooth), study, loaded._files(data), output, report
    )
