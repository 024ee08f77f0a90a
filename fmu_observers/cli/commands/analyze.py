import json
from typing import Annotated

import typer

from fmu_observers.cli.options import DataOption, JsonOption, StudyArgument
from fmu_observers.cli.terminal import private_output, show


def analyze(
    study: StudyArgument,
    data: DataOption = None,
    as_json: JsonOption = False,
    period: Annotated[
        float | None,
        typer.Option(
            "--period", metavar="T", help="Plan a log with a row every T, in place of data."
        ),
    ] = None,
) -> None:
    """Say what a study's measurements can tell, and how well."""
    from fmu_observers.study.study import Study

    output = private_output() if as_json else None
    analysis = Study.load(study).analyze(data or None, period=period)
    if as_json:
        print(json.dumps(analysis.to_dict(), indent=2), file=output, flush=True)
    else:
        show(analysis)
