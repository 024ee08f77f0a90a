from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fmu_observers.cli.journal import journal_folder
from fmu_observers.cli.options import (
    LibraryOption,
    ModelArgument,
    ModelNameOption,
    TimeUnitOption,
    pairs,
)
from fmu_observers.cli.terminal import say, show
from fmu_observers.common.errors import InputError, RunError, located
from fmu_observers.common.files import check_output
from fmu_observers.common.variables import Variable

if TYPE_CHECKING:
    from fmu_observers.models.balances import Balance


def simulate(
    model: ModelArgument,
    stop: Annotated[float, typer.Option(metavar="T", help="The last time.")],
    step: Annotated[float, typer.Option(metavar="H", help="The time between result rows.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="CSV", help="The result table.")
    ],
    inputs: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table with a column for each input.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="A parameter, a constant input or a start value."
        ),
    ] = None,
    outputs: Annotated[
        list[str] | None,
        typer.Option("--outputs", metavar="NAME", help="A further variable to report."),
    ] = None,
    balances: Annotated[
        Path | None, typer.Option(metavar="STUDY", help="A study whose balances are to be kept.")
    ] = None,
    time_unit: TimeUnitOption = "s",
    model_name: ModelNameOption = None,
    library: LibraryOption = None,
) -> None:
    """Run a model forward, and write its states and outputs."""
    from fmu_observers.common.journal import journaling
    from fmu_observers.fmi.load import load
    from fmu_observers.logs.write import check_table_path, write_table
    from fmu_observers.study.file.paths import model_files
    from fmu_observers.study.jobs import simulate as simulating

    read = [*model_files(Path(model), library or ()), *filter(None, [inputs, balances])]
    check_table_path(check_output(output, read))
    kept = _read_balances(balances, time_unit) if balances else None
    with (
        load(model, model_name=model_name, libraries=library or ()) as loaded,
        journaling(journal_folder(), output),
    ):
        with located("--set"):
            given = pairs("--set", "NAME=VALUE", settings)
            values = {name: _parse(loaded.variable(name), text) for name, text in given}
        try:
            table = simulating.simulate(
                loaded,
                stop,
                step,
                inputs=inputs,
                values=values,
                outputs=outputs or (),
                balances=kept,
                time_unit=time_unit,
            )
        except RunError as error:
            if error.partial is not None:
                write_table(error.partial, output)
                say(f"The {len(error.partial):,} rows before the failure are in {output}.")
            raise
    write_table(table, output)
    show(f"Wrote {output}: {len(table):,} rows.")


def _read_balances(path: Path, time_unit: str) -> dict[str, "Balance"]:
    from fmu_observers.common.units import seconds_in
    from fmu_observers.study.file.parse import read_study
    from fmu_observers.study.signals import balances_of

    study, _ = read_study(path)
    if not study.balances:
        raise InputError(f"{path} has no [balances]. Add the table, or leave out --balances.")
    factor = seconds_in(time_unit) / seconds_in(study.time_unit)
    return {n: replace(b, rate=b.rate and b.rate * factor) for n, b in balances_of(study).items()}


def _parse(variable: Variable, text: str) -> float | bool | str:
    if variable.type == "string":
        return text
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return float(text)
    except ValueError:
        if variable.type == "enumeration":
            return text
        needed = "true or false" if variable.type == "boolean" else "a number with a decimal point"
        raise InputError(f"{variable.name} needs {needed}, not '{text}'.") from None
