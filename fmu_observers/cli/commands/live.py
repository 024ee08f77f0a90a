import io
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fmu_observers.cli.options import StudyArgument
from fmu_observers.cli.terminal import private_output, say


def live(
    study: StudyArgument,
    checkpoint: Annotated[
        Path | None,
        typer.Option(
            "--checkpoint", metavar="FILE", help="Keep the state here, and go on from it."
        ),
    ] = None,
) -> None:
    """Run a study's observer as a soft sensor.

    It reads the OPC UA server named under [live], or else CSV rows on standard input, and writes
    result rows on standard output.
    """
    with _until_signal() as stopped:
        from fmu_observers.live.sensor import soft_sensor
        from fmu_observers.study.context import StudyContext

        loaded = StudyContext.load(study)
        if loaded.content.live.server:
            from fmu_observers.live.opcua.service import follow_server as follow
        else:
            from fmu_observers.live.csv.stream import follow_stream

            follow = partial(follow_stream, read=_input())
        output = private_output()
        with soft_sensor(loaded, checkpoint, say) as sensor:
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
