"""Faults in a model, raised where they are found and given their place further up."""

from typing import Any

EXPORT = "Export an FMU from a Modelica tool (OpenModelica, Dymola, ...) and use that instead."

Node = dict[str, Any]
"""A piece of rumoca's flat model."""


class Fault(Exception):
    """What is wrong, and rumoca's record of where (its `span`) once that is known."""

    def __init__(self, message: str, span: Node | None = None) -> None:
        super().__init__(message)
        self.span = span

    def locate(self, span: Node | None) -> None:
        """Set the place, unless a narrower one is known."""
        if not (self.span and self.span.get("end")):
            self.span = span


def unsupported(what: str, span: Node | None = None) -> Fault:
    """Valid Modelica that only a full Modelica tool compiles."""
    return Fault(f"{what} cannot be compiled here. {EXPORT}", span)
