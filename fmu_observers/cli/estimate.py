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

    With neither -o nor --report, both are written beside the study. Each unknown with
    `function_of` also gets a table and a Modelica function, beside the table of results.
    """
    from fmu_observers.study.study import Study

    loaded, data = Study.load(study), data or None
    laws = [name for name, unknown in loaded._content.unknowns.items() if unknown.function_of]
    inputs = loaded._files(data)
    model = loaded._resolve(loaded._content.model)
    if laws and model.suffix.lower() == ".mo" and model.is_file():
        from fmu_observers.modelica.sources import Sources

        inputs += [file.path for file in Sources(model).files]  # it may call an earlier law
    deliver(lambda: loaded.estimate(data, smooth=smooth), study, inputs, output, report, laws)
