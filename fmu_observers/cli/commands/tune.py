from pathlib import Path
from typing import Annotated

import typer

from fmu_observers.cli.options import (
    DataOption,
    NewStudyOption,
    SchedulerOption,
    StudyArgument,
    WorkersOption,
)
from fmu_observers.cli.terminal import show
from fmu_observers.common.files import check_output


def tune(
    study: StudyArgument,
    output: NewStudyOption,
    data: DataOption = None,
    run: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE[,FILE]", help="The log of a separate run of the plant; may be repeated."
        ),
    ] = None,
    fix: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A setting to keep: T.std, UA, '*.drift'; may be repeated."
        ),
    ] = None,
    holdout: Annotated[
        float, typer.Option(metavar="SHARE", help="The end of each log that is kept for the score.")
    ] = 0.2,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Fit drifts, noise and constant unknowns, and write a new study."""
    from fmu_observers.study.study import Study

    loaded = Study.load(study)
    runs = [[entry] if Path(entry).exists() else entry.split(",") for entry in run or ()]
    check_output(
        output, [file for log in [data or None, *runs] for file in loaded.context.files(log)]
    )
    tuning = loaded.tune(
        data or None,
        runs=runs,
        fix=fix or (),
        holdout=holdout,
        workers=workers,
        scheduler=scheduler,
    )
    show(tuning)
    tuning.save(output)
    show(f"\nWrote {output}.")
