"""The commands by name. Each imports what it needs when it runs, so that `--help` is quick."""

import io
import os
import sys
from typing import Annotated

import typer

from fmu_observers.cli.commands.analyze import analyze
from fmu_observers.cli.commands.build import build
from fmu_observers.cli.commands.compare import compare
from fmu_observers.cli.commands.demo import demo
from fmu_observers.cli.commands.estimate import estimate
from fmu_observers.cli.commands.export import export
from fmu_observers.cli.commands.init import init
from fmu_observers.cli.commands.inspect import inspect
from fmu_observers.cli.commands.live import live
from fmu_observers.cli.commands.optimize import optimize
from fmu_observers.cli.commands.run import run as run_loop
from fmu_observers.cli.commands.simulate import simulate
from fmu_observers.cli.commands.tune import tune
from fmu_observers.cli.commands.validate import validate
from fmu_observers.cli.terminal import say, talking
from fmu_observers.common.errors import InputError, RunError
from fmu_observers.common.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
_MODEL_COMMANDS = (demo, inspect, init, build, simulate)
_STUDY_COMMANDS = (estimate, analyze, tune, validate, compare, run_loop, optimize, export, live)
for command in _MODEL_COMMANDS + _STUDY_COMMANDS:
    app.command("run" if command is run_loop else None)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fmu-observers {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Estimate what no sensor measures, from an FMU and a plant log."""


def run(arguments: list[str]) -> int:
    """Run a command, and return 0, 2 for a fault in the user's input, or 1 for a failed run."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with talking():
            app(arguments, prog_name="fmu-observers")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    except (InputError, RunError) as error:
        say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except Exception as error:
        if os.environ.get("FMU_OBSERVERS_DEBUG"):
            raise
        say(f"error: {_unforeseen(error)}")
        return 2 if isinstance(error, OSError) and error.filename else 1
    return 0


def _unforeseen(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "The machine ran out of memory. Split the log, or report fewer variables."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    return (
        f"fmu-observers met a fault of its own ({type(error).__name__}: {error}). "
        "Run it again with FMU_OBSERVERS_DEBUG=1 for the details to report."
    )
