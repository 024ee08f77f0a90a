from pathlib import Path
from typing import Annotated

import typer

from fmu_observers.cli.results import show_opening, sum_up
from fmu_observers.cli.terminal import show


def demo(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="Which demo to run.")] = "fcc",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="The folder; by default demo/NAME."),
    ] = None,
    listed: Annotated[bool, typer.Option("--list", help="List the demos.")] = False,
) -> None:
    """Simulate a plant, write its log and a study, and run the study."""
    from fmu_observers.demos import catalogue

    if listed:
        for key, entry in catalogue.DEMOS.items():
            show(f"{key:<{max(map(len, catalogue.DEMOS))}}  {entry.summary}")
        return
    folder = output or Path("demo", name)
    result = catalogue.demo(name, folder)
    show_opening(result)
    sum_up(result, [folder / "estimates.csv", folder / "report.html"])
    show(f"To try other settings, edit {folder / 'study.toml'}.")
