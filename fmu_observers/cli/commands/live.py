import io
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fmu_observers.cli.options import StudyArgument
from fmu_observers.cli.terminal import private_output, say
from fmu_observers.common.errors import InputError


def live(
    study: StudyArgument,
    checkpoint: Annotated[
        Path | None,
        typer.Option(
            "--checkpoint", metavar="FILE", help="Keep the state here, and go on from it."
        ),
    ] = None,
    take_over: Annotated[
        bool,
        typer.Option(
            "--take-over",
            help="Start from the checkpoint's estimate even if the study has changed.",
        ),
    ] = False,
    page: Annotated[
        int | None,
        typer.Option(
            "--page",
            metavar="PORT",
            min=0,
            max=65535,
            help="Serve a page for operators, and Prometheus metrics, on this port.",
        ),
    ] = None,
    forecast: Annotated[
        str | None,
        typer.Option(
            metavar="T",
            help="Forecast this far from each row: in the study's time unit, or as in 6h.",
        ),
    ] = None,
) -> None:
    """Run a study's observer as a soft sensor.

    It reads the OPC UA server named under [live], or else CSV rows on standard input, and writes
    result rows on standard output.
    """
    if take_over and checkpoint is None:
        raise InputError("--take-over needs the old study's file. Give it with --checkpoint.")
    with _until_signal() as stopped, ExitStack() as stack:
        from fmu_observers.live.page.server import serving_page
        from fmu_observers.live.sensor import soft_sensor
        from fmu_observers.study.context import StudyContext
        from fmu_observers.study.file.live_schema import PageTable
        from fmu_observers.study.window import time_span

        loaded = StudyContext.load(study)
        if forecast is not None:
            horizon = time_span("forecast", forecast, loaded.content.time_unit)
            settings = loaded.content.live.model_copy(update={"forecast": horizon})
            loaded = loaded.changed(live=settings)
        if loaded.content.live.server:
            from fmu_observers.live.opcua.service import follow_server as follow
        else:
            from fmu_observers.live.csv.stream import follow_stream

            follow = partial(follow_stream, read=_input())
        output = private_output()
        sensor = stack.enter_context(soft_sensor(loaded, checkpoint, say, take_over))
        table = loaded.content.live.page
        if page is not None:
            table = (table or PageTable()).model_copy(update={"port": page})
        if table:
            say(f"The page is at {stack.enter_context(serving_page(sensor, table))}")
        follow(sensor, output=output, stopped=stopped)


@contextmanager
def _until_signal() -> Iterator[Callable[[], bool]]:
    """Yield whether a signal has asked to stop, so that no step or checkpoint is cut short."""
    asked: list[int] = []
    before = {
        number: signal.signal(number, lambda number, _: asked.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield lambda: bool(asked)
    finally:
        for number, handler in before.items():
            # A terminal or a service manager signals the supervisor too, which passes it on.
            signal.signal(number, signal.SIG_IGN if asked else handler)


def _input() -> Callable[[int], bytes]:
    if sys.stdin is None:
        return lambda size: b""
    if sys.stdin.isatty():
        say("Reading CSV rows from standard input. To read OPC UA, give `server` under [live].")
    try:
        return partial(os.read, sys.stdin.fileno())
    except io.UnsupportedOperation:
        return sys.stdin.buffer.read
