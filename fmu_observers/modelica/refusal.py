"""Faults in a model, raised where they are found and given their place further up."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

EXPORT = "Export an FMU from a Modelica tool (OpenModelica, Dymola, ...) and use that instead."

# Types are not checked ahead, so Python and CasADi are the first to notice a wrong operand.
MISFITS = (TypeError, ValueError, IndexError, OverflowError, NotImplementedError)


class Span(NamedTuple):
    """A place in the text of a file. It prints as `file:line:column`."""

    path: Path
    text: str
    offset: int

    def __repr__(self) -> str:
        line = self.text.count("\n", 0, self.offset) + 1
        column = self.offset - self.text.rfind("\n", 0, self.offset)
        return f"{self.path}:{line}:{column}"


class Fault(Exception):
    """What is wrong, and where, once that is known."""

    def __init__(self, message: str, span: Span | None = None) -> None:
        super().__init__(message)
        self.span = span

    def locate(self, span: Span | None) -> None:
        """Set the place, unless a narrower one is known."""
        self.span = self.span or span


def unsupported(what: str, span: Span | None = None) -> Fault:
    """Valid Modelica that only a full Modelica tool compiles."""
    return Fault(f"{what} cannot be compiled here. {EXPORT}", span)


def misfit(span: Span | None) -> Fault:
    return Fault("the types or sizes of the operands here do not fit.", span)


@contextlib.contextmanager
def located(span: Span | None) -> Iterator[None]:
    """Give a place to the faults raised inside."""
    try:
        yield
    except Fault as fault:
        fault.locate(span)
        raise
    except MISFITS as error:
        raise misfit(span) from error
