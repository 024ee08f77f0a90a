from pathlib import Path
from typing import Annotated

import typer

from fmu_observers.cli.options import (
    LibraryOption,
    ModelArgument,
    ModelNameOption,
    NewStudyOption,
    TimeUnitOption,
    pairs,
)
from fmu_observers.cli.terminal import show
from fmu_observers.common.errors import InputError, located
from fmu_observers.common.files import check_output, write_text


def init(
    model: ModelArgument,
    data: Annotated[list[Path], typer.Argument(metavar="DATA...", help="The plant's logs.")],
    output: NewStudyOption,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VARIABLE=COLUMN", help="A column that is not named like its variable."
        ),
    ] = None,
    time_unit: TimeUnitOption = "s",
    read: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SETTING=VALUE",
            help="How to read the logs, such as period=4, day_first=true or sheet=Run2.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing study.")] = False,
    model_name: ModelNameOption = None,
    library: LibraryOption = None,
) -> None:
    """Write a commented study for a model and its logs."""
    from fmu_observers.study.file.draft import draft_study
    from fmu_observers.study.file.parse import parse_source
    from fmu_observers.study.file.paths import model_files

    check_output(output, [*model_files(Path(model), library or ()), *data])
    given = pairs("--column", "VARIABLE=COLUMN", column)
    settings = dict(pairs("--read", "SETTING=VALUE", read))
    with located("--read"):
        logs = [parse_source(file, settings) for file in data]
    try:
        text = draft_study(model, logs, output.parent, time_unit, given, model_name, library or ())
    except InputError as error:
        if "`data` entry" in str(error):  # there is no study to put it in yet
            error.args = (f"{error} To `init`, give such a setting as --read SETTING=VALUE.",)
        raise
    if output.is_file() and not force and output.read_bytes() not in (b"", text.encode()):
        raise InputError(
            f"{output} exists, and may hold your edits. Choose another name, or --force."
        )
    write_text(output, text)
    typed = f'"{output}"' if " " in str(output) else output
    show(f"Wrote {output}. Look it over, then run: fmu-observers estimate {typed}")
