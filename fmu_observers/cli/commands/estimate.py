from functools import partial
from typing import Annotated

import typer

from fmu_observers.cli.journal import keep_timestamps
from fmu_observers.cli.options import (
    DataOption,
    JsonOption,
    ReportOption,
    StudyArgument,
    TableOption,
)
from fmu_observers.cli.results import deliver


def estimate(
    study: StudyArgument,
    data: DataOption = None,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Let each estimate use the samples after it too.")
    ] = False,
    forecast: Annotated[
        str | None,
        typer.Option(
            metavar="T",
            help="Go on this long past the last sample: in the study's time unit, or as in 6h.",
        ),
    ] = None,
    output: TableOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a study's observer over its log.

    With neither -o nor --report, both are written beside the study. Each unknown with
    `function_of` also gets a table and a Modelica function, beside the table of results.
    With --json, the verdict is printed as one object, with `trusted` and `findings`.
    """
    from fmu_observers.study.context import StudyContext
    from fmu_observers.study.jobs import estimate as estimating

    loaded, data = StudyContext.load(study), data or None
    laws = [name for name, unknown in loaded.content.unknowns.items() if unknown.function_of]
    run = partial(estimating.estimate, loaded, data, smooth, keep_timestamps, forecast)
    deliver(run, study, loaded.files(data), output, report, laws, as_json)
