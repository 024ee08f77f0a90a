"""Arguments and options that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from fmu_observers.common.errors import InputError

ModelArgument = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="A built-in plant's name, a .mo file, a Modelica package's folder or a .fmu.",
    ),
]
ModelNameOption = Annotated[
    str | None,
    typer.Option("--model-name", metavar="NAME", help="Which model of a Modelica file or package."),
]
LibraryOption = Annotated[
    list[Path] | None,
    typer.Option("--library", metavar="DIR", help="A Modelica library's folder; may be repeated."),
]
StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file (TOML).")]
DataOption = Annotated[
    list[Path] | None,
    typer.Option("--data", metavar="FILE", help="A log in place of the study's; may be repeated."),
]
RunOption = Annotated[
    list[str] | None,
    typer.Option(
        "--run",
        metavar="FILE[,FILE]",
        help="The log of a separate run of the plant; may be repeated.",
    ),
]
TableOption = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="CSV", help="The result table (.csv, .tsv or .parquet)."
    ),
]
ReportOption = Annotated[Path | None, typer.Option("--report", metavar="HTML", help="The report.")]
FmuOption = Annotated[Path, typer.Option("--output", "-o", metavar="FMU", help="The FMU to write.")]
NewStudyOption = Annotated[
    Path, typer.Option("--output", "-o", metavar="STUDY", help="The study to write.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
FmiOption = Annotated[int, typer.Option("--fmi", min=2, max=3, help="The FMI version.")]
PlatformOption = Annotated[
    list[str] | None,
    typer.Option(
        "--platform",
        metavar="NAME",
        help="linux64, win64, darwin64, ...; may be repeated. By default this machine's.",
    ),
]
TimeUnitOption = Annotated[
    str, typer.Option("--time-unit", metavar="UNIT", help="The unit of all times: s, min, h, ...")
]
WorkersOption = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", help="Local processes; by default one for each core."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to do the work."),
]


def pairs(flag: str, form: str, entries: Sequence[str] | None) -> list[tuple[str, str]]:
    """The two sides of each `NAME=VALUE` given to a flag."""
    split = [entry.partition("=") for entry in entries or ()]
    for name, sign, value in split:
        if not (name.strip() and value.strip()):
            raise InputError(f"{flag} {name}{sign}{value}: write it as {form}.")
    return [(name.strip(), value.strip()) for name, _, value in split]


def run_files(entries: Sequence[str] | None) -> list[list[str]]:
    """The files of each `FILE[,FILE]`. A comma may also be part of one file's name."""
    return [[entry] if Path(entry).exists() else entry.split(",") for entry in entries or ()]
