import json
from typing import Annotated

import typer

from fmu_observers.cli.options import (
    DataOption,
    JsonOption,
    ReportOption,
    RunOption,
    StudyArgument,
    run_files,
)
from fmu_observers.cli.results import beside
from fmu_observers.cli.terminal import private_output, show
from fmu_observers.common.errors import RunError
from fmu_observers.common.files import check_output


def validate(
    study: StudyArgument,
    data: DataOption = None,
    run: RunOption = None,
    horizon: Annotated[
        list[str] | None,
        typer.Option(
            metavar="T",
            help="How far ahead, in the study's time unit or as in 6h; may be repeated. By default "
            "1, 10 and 100 periods of the log.",
        ),
    ] = None,
    all_rows: Annotated[
        bool, typer.Option("--all-rows", help="Forecast from every row, however long that takes.")
    ] = False,
    as_json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Score forecasts against the samples, beside persistence, ARX and the model alone.

    With neither --json nor --report, the report is written beside the study.
    """
    from fmu_observers.study.context import StudyContext
    from fmu_observers.study.jobs import validate as validating

    loaded, output = StudyContext.load(study), private_output() if as_json else None
    runs = run_files(run)
    if report is None and not as_json:
        report = beside(study, "validation.html")
    if report:
        check_output(report, [file for log in [data or None, *runs] for file in loaded.files(log)])
    validation = validating.validate(loaded, data or None, runs, horizon or (), all_rows)
    if report:
        validation.report(report)
    if output:
        print(json.dumps(validation.to_dict(), indent=2), file=output, flush=True)
    else:
        show(f"{validation}\n\nWrote {report}.")
    if any(finding.code == "stopped-early" for finding in validation.findings):
        raise RunError("The observer failed before the end of the log. The findings say why.")
