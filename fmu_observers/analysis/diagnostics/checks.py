"""The checks of a run. Each is a function that yields findings; to add one, list it here."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fmu_observers.analysis.diagnostics.bounds import clipped_predictions, stuck_estimates
from fmu_observers.analysis.diagnostics.consistency import CAUTIOUS, inconsistent_sensors
from fmu_observers.analysis.diagnostics.examination import Examination, OutOfTime
from fmu_observers.analysis.diagnostics.interval_bounds import growing_bounds
from fmu_observers.analysis.diagnostics.lapses import (
    calm_again,
    held_gates,
    lost_plant,
    spikes,
    wrong_start,
)
from fmu_observers.analysis.diagnostics.linearisation import UNCHECKED, failed_linearisation
from fmu_observers.analysis.diagnostics.low_rank import too_low_rank
from fmu_observers.analysis.diagnostics.moves import moved_constants
from fmu_observers.analysis.diagnostics.repeats import repeating_sensors
from fmu_observers.analysis.diagnostics.signals.attenuation import attenuated_unknowns
from fmu_observers.analysis.diagnostics.signals.correlations import (
    following_inputs,
    shared_errors,
    shared_noise,
)
from fmu_observers.analysis.diagnostics.signals.far_columns import far_columns
from fmu_observers.analysis.diagnostics.support import Support, hidden_support
from fmu_observers.analysis.diagnostics.unobservable import unobservable_unknowns
from fmu_observers.common.errors import Error
from fmu_observers.common.findings import Finding, FindingKind, announce, note
from fmu_observers.observers.base import Observer
from fmu_observers.observers.run import Run

RowCheck = Callable[[Run], Iterable[Finding]]
ModelCheck = Callable[[Examination], Iterable[Finding]]
Check = TypeVar("Check", bound=ModelCheck)

# These need the rows alone, so they serve a window of a stream too. Causes come in order: the rows
# in the span of what one finds are kept from the later ones, which would only see its effects.
CAUSES: tuple[RowCheck, ...] = (
    far_columns,
    repeating_sensors,
    held_gates,
    wrong_start,
    spikes,
    lost_plant,
    shared_noise,
)
SYMPTOMS: tuple[RowCheck, ...] = (
    following_inputs,
    shared_errors,
    inconsistent_sensors,
    growing_bounds,
    too_low_rank,
)
# These use the model. Each must end by a share of the time, which holds what the others left.
MODEL_CHECKS: dict[ModelCheck, float] = {
    clipped_predictions: 0.25,
    stuck_estimates: 0.25,
    unobservable_unknowns: 0.45,
    attenuated_unknowns: 0.6,
    failed_linearisation: 0.8,
    moved_constants: 0.85,
}
# That time is so many seconds, or this share of the run's, whichever is more.
SECONDS, SHARE = 1.5, 0.2

CHECK_FAILED = FindingKind(
    "check-failed",
    "A check of the result could not be made.",
    "The verdict rests on the other checks. Please report this, with the study.",
    doubts=False,
)


def examine(observer: Observer[Any], run: Run, run_seconds: float) -> dict[str, Support]:
    """Announce what the checks that use the model find, and say what hidden variables rest on."""
    examination = Examination(observer, run, run_seconds / max(len(run.table), 1))
    seconds = max(SECONDS, SHARE * run_seconds)
    for finding in check_model(examination, MODEL_CHECKS, seconds):
        # Whether a program gets a warning must not depend on the speed of its machine.
        (note if finding.code == UNCHECKED.code else announce)(finding)
    examination.deadline = seconds
    with suppress(Exception):
        return examination.within_time(partial(hidden_support, examination))
    return {}


def check_model(
    examination: Examination, checks: Mapping[Check, float], seconds: float
) -> list[Finding]:
    for check, share in checks.items():
        examination.deadline = share * seconds
        try:
            examination.within_time(partial(examination.findings.extend, check(examination)))
        except (OutOfTime, Error):
            pass  # the model need not run at the points that a check tries
        except Exception as error:  # no fault in a check may cost the run its results
            name = check.__name__.replace("_", " ")
            cause = f"The check for {name} met a fault ({type(error).__name__}: {error})."
            examination.findings.append(CHECK_FAILED.found("", cause))
    return examination.findings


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
    """The run without the spans of the findings, or the recovery from each."""
    spans = [finding.span for finding in findings if finding.span]
    if not spans:
        return run
    explained = ~run.unexplained
    z = np.fmax.reduce([np.abs(run.normalised(name)) for name in run.sensors])
    rows = np.flatnonzero(~np.isnan(z))
    z, times = z[rows], run.times[rows]
    if len(rows):  # the largest of many innovations is large by chance
        z = z / max(float(np.median(z)) / 0.6745, 1.0)
    for first, last in spans:
        end = calm_again(z, int(np.searchsorted(times, last, "right")) - 1)
        explained |= (run.times >= first) & (run.times <= max([last, *times[end - 1 : end]]))
    return replace(run, explained=explained)
