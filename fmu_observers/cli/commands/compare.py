import tomllib
from typing import Annotated, Any

import typer

from fmu_observers.cli.options import (
    DataOption,
    ReportOption,
    SchedulerOption,
    StudyArgument,
    TableOption,
    WorkersOption,
    pairs,
)
from fmu_observers.cli.results import beside
from fmu_observers.cli.terminal import show
from fmu_observers.common.errors import InputError, RunError
from fmu_observers.common.files import check_output


def compare(
    study: StudyArgument,
    kinds: Annotated[str, typer.Option(metavar="KIND,...", help="As in ekf,ukf,mhe.")],
    runs: Annotated[
        int | None, typer.Option(metavar="N", help="Simulated runs, in place of the log.")
    ] = None,
    noise: Annotated[
        str, typer.Option(metavar="KIND", help="white, ou (Ornstein-Uhlenbeck) or bounded.")
    ] = "white",
    correlation_time: Annotated[
        float | None, typer.Option(metavar="T", help="Of ou noise; by default five rows.")
    ] = None,
    draw: Annotated[
        bool, typer.Option("--draw", help="Draw plants from the priors, even with a `truth`.")
    ] = False,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the simulated runs.")] = 0,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="[KIND.]NAME=VALUE", help="A setting of the observers."),
    ] = None,
    data: DataOption = None,
    output: TableOption = None,
    report: ReportOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Compare kinds of observer: error, consistency, recovery time and cost.

    With neither -o nor --report, the report is written beside the study.
    """
    from fmu_observers.logs.write import check_table_path
    from fmu_observers.study.study import Study

    loaded = Study.load(study)
    if output is None and report is None:
        report = beside(study, "comparison.html")
    written = [
        check_output(path, loaded.context.files(data or None)) for path in (output, report) if path
    ]
    if len({path.resolve() for path in written}) < len(written):
        raise InputError(f"{report} is named for both the table and the report. Give two names.")
    if output:
        check_table_path(output)
    given = pairs("--set", "NAME=VALUE", settings)
    comparison = loaded.compare(
        kinds,
        data or None,
        runs=runs,
        noise=noise,
        correlation_time=correlation_time,
        draw=draw,
        seed=seed,
        settings={name: _value(name, text) for name, text in given},
        workers=workers,
        scheduler=scheduler,
    )
    show(comparison)
    if not comparison.to_pandas()["runs"].any():
        raise RunError("No kind finished a run. The table gives each one's reason.")
    if output:
        comparison.save(output)
    if report:
        comparison.report(report)
    show(f"\nWrote {' and '.join(map(str, written))}.")


def _value(name: str, text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        raise InputError(
            f"--set {name}={text}: write the value as in a study, such as 2.5."
        ) from None
