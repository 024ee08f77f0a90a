"""The options of commands whose work splits."""

from typing import Annotated

import typer

WorkersOption = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", help="Local processes; by default one for each core."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to do the work."),
]
