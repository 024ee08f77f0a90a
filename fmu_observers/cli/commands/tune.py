from typing import Annotated

import typer

from fmu_observers.cli.options import (
    DataOption,
    NewStudyOption,
    RunOption,
    SchedulerOption,
    StudyArgument,
    WorkersOption,
    run_files,
)
from fmu_observers.cli.terminal import show
from fmu_observers.common.files import check_output


def tune(
    study: StudyArgument,
    output: NewStudyOption,
    data: DataOption = None,
    run: RunOption = None,
    fix: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A setting to keep: T.std, UA, '*.drift'; may be repeated."
        ),
    ] = None,
    holdout: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="The end of each log that is kept for the score: 0.2, or 0 with --holdout-run.",
        ),
    ] = None,
    holdout_run: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE[,FILE]", help="A run to score and not fit; may be repeated."),
    ] = None,
    horizon: Annotated[
        list[str] | None,
        typer.Option(metavar="T", help="Fit forecasts this far ahead, as in 6h; may be repeated."),
    ] = None,
    starts: Annotated[
        int, typer.Option(metavar="N", help="The number of searches, each from its own start.")
    ] = 4,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Calibrate constants, drifts and noise on logs, and write a new study."""
    from fmu_observers.study.study import Study
    from fmu_observers.study.window import time_span

    loaded = Study.load(study)
    runs, held_out = run_files(run), run_files(holdout_run)
    logs = [data or None, *runs, *held_out]
    check_output(output, [file for log in logs for file in loaded.context.files(log)])
    tuning = loaded.tune(
        data or None,
        runs=runs,
        fix=fix or (),
        holdout=holdout,
        holdout_runs=held_out,
        horizon=[time_span("horizon", h, loaded.context.content.time_unit) for h in horizon or ()],
        starts=starts,
        workers=workers,
        scheduler=scheduler,
    )
    show(tuning)
    tuning.save(output)
    show(f"\nWrote {output}.")
