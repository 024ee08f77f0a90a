"""A doubt is a finding: the one record that every check gives, whatever it looks at."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from fmu_observers.common.errors import warn

# Every kind that an imported module declares, by code.
FINDING_KINDS: dict[str, "FindingKind"] = {}

_collectors: ContextVar[tuple[list["Finding"], ...]] = ContextVar("findings", default=())


@dataclass(frozen=True)
class Finding:
    """What a check found.

    Attributes:
        code: the kind of finding, for scripts. It never changes.
        place: the variable, column or file that it is about; empty if it is about the whole.
        cause: what was seen, in whole sentences.
        remedy: what to do about it, in whole sentences.
        span: the first and the last time to which it applies, or None for all times.
        doubts: whether the result is not to be trusted because of it.
    """

    code: str
    place: str
    cause: str
    remedy: str
    span: tuple[float, float] | None = None
    doubts: bool = True

    @property
    def text(self) -> str:
        """The place, the cause and the remedy, as they are shown to people."""
        sentences = f"{self.cause} {self.remedy}".strip()
        return f"{self.place}: {sentences}" if self.place else sentences

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class FindingKind:
    """Declared once, beside its check. `meaning` and `advice` are its entry in the manual."""

    code: str
    meaning: str
    advice: str
    doubts: bool = True

    def __post_init__(self) -> None:
        if FINDING_KINDS.setdefault(self.code, self) != self:
            raise TypeError(f"Two kinds of finding have the code {self.code!r}.")

    def found(
        self, place: str, cause: str, remedy: str = "", span: tuple[float, float] | None = None
    ) -> Finding:
        """A finding of this kind; without a `remedy` of its own it gives the general advice."""
        return Finding(self.code, place, cause, remedy or self.advice, span, self.doubts)


def note(finding: Finding) -> None:
    """Hand what was found in the middle of other work to the verdict."""
    for findings in _collectors.get():
        if finding not in findings:
            findings.append(finding)


def announce(finding: Finding) -> None:
    """Note a finding, and warn of it too."""
    note(finding)
    warn(finding.text)


@contextmanager
def collecting_findings() -> Iterator[list[Finding]]:
    """Yield a list that receives the findings that the block announces."""
    findings: list[Finding] = []
    token = _collectors.set((*_collectors.get(), findings))
    try:
        yield findings
    finally:
        _collectors.reset(token)
