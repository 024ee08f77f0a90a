"""The checks of a run. Each is a function that yields findings; to add one, list it here."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from fmu_observers.analysis.diagnostics.consistency import CAUTIOUS, inconsistent_sensors
from fmu_observers.common.findings import Finding
from fmu_observers.observers.run import Run

RowCheck = Callable[[Run], Iterable[Finding]]

# These need the rows alone, so they serve a window of a stream too. Causes come in order: the rows
# in the span of what one finds are kept from the later ones, which would only see its effects.
CAUSES: tuple[RowCheck, ...] = ()
SYMPTOMS: tuple[RowCheck, ...] = (inconsistent_sensors,)


def check_rows(run: Run, known: Sequence[Finding] = ()) -> list[Finding]:
    """The findings already `known`, and those that the rows give."""
    found = list(known)
    if not len(run.table):
        return found
    with np.errstate(all="ignore"):
        run = _explained(run, [finding for finding in known if finding.doubts])
        for check in CAUSES:
            new = list(check(run))
            run, found = _explained(run, new), found + new
        found += [finding for check in SYMPTOMS for finding in check(run)]
    if any(finding.doubts for finding in found):  # lower noise would only make that worse
        return [finding for finding in found if finding.code != CAUTIOUS.code]
    return found


def _explained(run: Run, findings: Sequence[Finding]) -> Run:
    rows = np.zeros(len(run.table), dtype=bool) if run.explained is None else run.explained.copy()
    for first, last in (finding.span for finding in findings if finding.span):
        rows |= (run.times >= first) & (run.times <= last)
    return replace(run, explained=rows)
