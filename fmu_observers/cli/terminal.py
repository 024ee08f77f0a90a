"""What commands print: results on standard output; warnings and progress on standard error."""

import io
import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from fmu_observers.common.errors import ObserverWarning
from fmu_observers.common.progress import Advance, display

if TYPE_CHECKING:
    from fmu_observers.report.page import Table

SECONDS_BETWEEN_LINES = 5.0


def printable(text: str) -> str:
    """Users' text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c in "\n\t" else repr(c)[1:-1] for c in text)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def show(text: object = "") -> None:
    print(printable(str(text)), flush=True)


def show_table(table: "Table", most: int | None = None) -> None:
    from fmu_observers.report.text import aligned

    show(aligned(table, most))


@contextmanager
def talking() -> Iterator[None]:
    """Show progress, and each of our warnings once."""
    said: set[str] = set()

    def show_warning(message: Warning | str, *details: object, **more: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            say(f"warning: {message}")

    token = display.set(_bar if sys.stderr.isatty() else _lines)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", ObserverWarning)
        warnings.showwarning = show_warning
        try:
            yield
        finally:
            display.reset(token)


@contextmanager
def _bar(title: str, total: int | None) -> Iterator[Advance]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(printable(title)), total=total)
        yield _at_intervals(0.1, lambda done: bar.update(task, completed=done))


@contextmanager
def _lines(title: str, total: int | None) -> Iterator[Advance]:
    """Progress for a log file: a line now and then, and none for quick work."""
    suffix = f" of {total:,}" if total else ""
    yield _at_intervals(SECONDS_BETWEEN_LINES, lambda done: say(f"{title}: {done:,}{suffix}"))


def _at_intervals(seconds: float, tell: Advance) -> Advance:
    done, due = 0, time.monotonic() + seconds

    def advance(count: int) -> None:
        nonlocal done, due
        done += count
        if time.monotonic() >= due:
            tell(done)
            due = time.monotonic() + seconds

    return advance


def private_output() -> TextIO:
    """Standard output for results alone. Whatever an FMU prints goes to standard error.

    This is never undone, since a binary may hold its text until the process ends.
    """
    try:
        shared = sys.stdout.fileno()
    except io.UnsupportedOperation:
        return sys.stdout
    private = io.FileIO(os.dup(shared), "w")
    os.dup2(sys.stderr.fileno(), shared)
    return io.TextIOWrapper(io.BufferedWriter(private), encoding="utf-8", newline="")
