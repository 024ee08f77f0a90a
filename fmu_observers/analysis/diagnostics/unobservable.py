"""The quick check after a run, that its unknowns can be told from its data."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from fmu_observers.analysis.diagnostics.examination import Examination, OutOfTime
from fmu_observers.analysis.observability.generic_point import generic_point
from fmu_observers.analysis.observability.structure import FINE_TOLERANCE, by_simulation
from fmu_observers.common.errors import Error, listing
from fmu_observers.common.findings import Finding, FindingKind
from fmu_observers.observers.problem import Problem

MAX_STATES = 300

UNOBSERVABLE = FindingKind(
    "unobservable",
    "An unknown acts on no sensor, or only together with others.",
    "Fix it under [parameters], or add a sensor.",
)
UNINFORMED = FindingKind(
    "uninformed",
    "The samples have left an unknown as uncertain as it was.",
    "`analyze` says which further sensor would help.",
    doubts=False,
)


def unobservable_unknowns(examination: Examination) -> Iterator[Finding]:
    """It costs some tens of steps of the model, however long the log."""
    problem, run = examination.problem, examination.run
    considered = [list(problem.priors)[i] for i in problem.considered]
    unknowns = [name for name in problem.layout.unknowns if name not in considered]
    # Bounds say for themselves what they know, and a parameter's box is not meant to shrink.
    if not unknowns or len(run.table) < 2 or "lower" in run.columns.groups:
        return
    named: list[str] = []
    with suppress(Error, OutOfTime):
        if len(problem.std) <= MAX_STATES and not examination.rank:
            still = np.zeros(run.signals.inputs.shape[1], dtype=bool)
            point = generic_point(problem, run.signals, still)
            for group in by_simulation(problem, point, partial(_finer, examination)).groups:
                if lost := [name for name in group.names if name in unknowns]:
                    named += lost
                    cause = f"The data cannot tell {listing(lost)}, so do not trust the estimate"
                    yield UNOBSERVABLE.found("", f"{cause} or its band.", group.explain(unknowns))
    if idle := [name for name in unknowns if name not in named and _unmoved(examination, name)]:
        cause = f"The data say almost nothing of {listing(idle)}"
        yield UNINFORMED.found("", f"{cause}: the estimate is as uncertain as without them.")


def _finer(examination: Examination) -> Problem:
    return examination.timed(examination.build("ekf", tolerance=FINE_TOLERANCE).problem)


def _unmoved(examination: Examination, name: str) -> bool:
    """Whether an unknown's standard deviation follows its prior and drift, row after row."""
    run, prior = examination.run, examination.problem.priors[name]
    if not prior.std or examination.problem.layout.unknowns[name]:
        return False
    blind = np.sqrt(prior.std**2 + (prior.drift or 0.0) ** 2 * (run.times - run.times[0]))
    return bool((np.abs(run.column("std", name) / blind - 1) < 0.05).all())
