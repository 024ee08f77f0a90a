"""Whether a filter's approximation of the model has spoilt its estimates.

Innovations cannot show that: the filter may fit every sample, and yet be sure of a wrong state.
So an EKF and a UKF give a second opinion, and where opinions differ the best path decides.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fmu_observers.analysis.diagnostics.best_path import BestPath, best_path
from fmu_observers.analysis.diagnostics.consistency import MIN_SAMPLES, faults, statistics
from fmu_observers.analysis.diagnostics.examination import Examination, OutOfTime, states_of
from fmu_observers.analysis.diagnostics.lapses import start_rows
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import listing
from fmu_observers.common.findings import Finding, FindingKind
from fmu_observers.observers.run import Run

OPINIONS = ("ekf", "ukf")
# These are right only where tangents hold, and there the passes for the best path settle too.
LINEARISE_ONCE = ("ekf", "high-gain-ekf", "bank")
# Distances between estimates, as an RMS in standard deviations over up to WINDOW rows: those that
# need no closer look, those that chance does not give a filter, and those that are too far.
AGREE, APART, FAR = 0.3, 1.2, 2.0
WINDOW = 125
# An opinion counts if it covers so many rows. The first matter most, since priors are wide.
LEAST_ROWS = 30
# The best path covers so many rows at most, at about so many seconds a row in all its passes.
PATH_ROWS, PATH_SECONDS = 600, 1e-3
# A difference of log-likelihood that decides between two filters.
DECISIVE = 5.0

BENDS = "The model bends too much within the uncertainty, so the linearisation"
LINEARISATION = FindingKind(
    "linearisation",
    "The model bends too much within the uncertainty for this kind of observer.",
    "Sample more often, or narrow the priors; `mhe` and `particle` may do better.",
)
UNCHECKED = FindingKind(
    "linearisation-unchecked",
    "There was no time to check the estimates against another kind of observer.",
    "To check it, run the study with another `kind`, and compare.",
    doubts=False,
)


def failed_linearisation(examination: Examination) -> Iterator[Finding]:
    run = examination.run
    if "std" not in run.columns.groups or len(run.table) < MIN_SAMPLES or not run.from_start:
        return
    if any(finding.doubts for finding in examination.findings):  # any kind would differ then
        return
    if examination.rank:  # the other opinions need the whole covariance
        cause = "The model is too large for its linearisation to be checked."
        yield UNCHECKED.found("", cause, "To check it, compare the kinds ekf and ensemble.")
        return
    kinds = [kind for kind in OPINIONS if kind != examination.kind]
    others = {kind: examination.by(kind, 0.3) for kind in kinds}
    least = min(len(run.table), LEAST_ROWS)
    others = {kind: other for kind, other in others.items() if len(other.table) >= least}
    judge = _Judge(examination, others)
    if others and max(map(judge.distance, others.values())) < AGREE:
        return
    rows, seconds = min(len(run.table), PATH_ROWS), PATH_SECONDS + 10 * examination.row_seconds
    while rows >= 2 * LEAST_ROWS and rows * seconds > examination.seconds_left:
        rows //= 2
    try:
        judge.find_best_path(rows)
    except OutOfTime:
        if not others:
            yield UNCHECKED.found("", "The model is too slow for its linearisation to be checked.")
    if finding := judge.by_path() or judge.by_others():
        yield finding


class _Judge:
    def __init__(self, examination: Examination, others: dict[str, Run]) -> None:
        self._examination, self._others = examination, others
        self._run, self._problem = examination.run, examination.problem
        self._best: BestPath | None = None
        self._is_unsettled = False

    def find_best_path(self, rows: int) -> None:
        """From the run's estimates, and from others that fit better than the path from those."""
        for guess in [self._run, *(run for run in self._others.values() if len(run.table) >= rows)]:
            least = _likelihood(self._best.run, rows) if self._best else -np.inf
            if _likelihood(guess, rows) < least + DECISIVE:
                continue
            path = best_path(self._examination, guess, rows)
            self._is_unsettled |= path is None and guess is self._run
            if path is None or not path.keeps_bounds:
                continue
            if _fits(path.run, _late(rows)) and _likelihood(path.run, rows) > least:
                self._best = path

    def by_path(self) -> Finding | None:
        if (best := self._best) is None:
            return None
        run, rows = self._run, len(best.x)
        if _likelihood(run, rows) > _likelihood(best.run, rows) + DECISIVE:
            return None
        errors, late = self._errors(run, best.x), _late(rows)
        # An estimate may differ from the path by chance, but not from the filter along it.
        filtered = self._errors(run, self._problem.clip(self._states(best.run)))
        sizes = np.where(_worst_rms(filtered[late]) > APART, _worst_rms(errors[late]), 0.0)
        if sizes.max() > FAR:
            place, span = self._where(errors, sizes, late)
            cause = f"the estimate lies {sizes.max():.3g} of its standard deviations from"
        elif not _fits(run, late):
            place = self._problem.system.states[int(np.argmax(_worst_rms(errors[late])))].name
            span, cause = run.span(0, rows - 1), "the filter fits the samples far worse than"
        else:
            return None
        cause = f"{run.when(span)}, {cause} the most probable path. {BENDS} has failed."
        return LINEARISATION.found(place, cause, self._cure(best), span)

    def by_others(self) -> Finding | None:
        """For the rows that no best path covers."""
        first = len(self._best.x) if self._best else 0
        is_unsettled = self._is_unsettled and not self._best
        for kind, other in self._others.items():
            late = slice(max(first, start_rows(len(other.table))), len(other.table))
            errors = self._errors(self._run, self._states(other))
            if len(errors[late]) < MIN_SAMPLES // 2:
                continue
            sizes = _worst_rms(errors[late])
            lead = _likelihood(other, late.stop, first) - _likelihood(self._run, late.stop, first)
            is_better = lead > DECISIVE and _fits(other, late)
            is_open = _fits(self._run, late) and (
                (is_unsettled and self._examination.kind in LINEARISE_ONCE)
                or (lead > -DECISIVE and self.distance(self._run, other, late) > FAR)
            )
            if sizes.max() > APART + FAR and (is_better or is_open):
                place, span = self._where(errors, sizes, late)
                cause = (
                    f"{self._run.when(span)}, the estimate lies {sizes.max():.3g} of its standard "
                    f"deviations from that of the kind {kind}. {BENDS} may have failed."
                )
                remedy = f'Use `kind = "{kind}"`, which fits this log better.' if is_better else ""
                return LINEARISATION.found(place, cause, remedy, span)
        return None

    def distance(self, other: Run, base: Run | None = None, rows: slice = slice(None)) -> float:
        """How far `other` lies from `base`, or from the run, in the standard deviations of that."""
        errors = self._errors(base or self._run, self._states(other))
        return float(_worst_rms(errors[rows]).max())

    def _states(self, run: Run, group: str = "value") -> Array:
        return states_of(run, self._problem, group)

    def _errors(self, run: Run, x: Array) -> Array:
        rows = min(len(x), len(run.table))
        run = replace(run, table=run.table[:rows])
        std = np.hypot(self._states(run, "std"), self._examination.least_std)
        return np.asarray(np.nan_to_num(np.abs(self._states(run) - x[:rows]) / std))

    def _where(self, errors: Array, sizes: Array, late: slice) -> tuple[str, tuple[float, float]]:
        """The worst state, and the span in which it is off; to the end, if it is at the last."""
        worst = int(np.argmax(sizes))
        off = np.flatnonzero(errors[:, worst] > FAR)
        lasts = off[-1] >= len(errors) - max((late.stop - late.start) // 10, 1)
        return self._problem.system.states[worst].name, self._run.span(
            off[0], -1 if lasts else off[-1]
        )

    def _cure(self, best: BestPath) -> str:
        """A kind that is seen to find the path, or else the start that it has."""
        late = _late(len(best.x))
        for kind in (*self._others, "mhe"):
            other = self._examination.by(kind, 0.9, late.stop)
            if kind != self._examination.kind and len(other.table) >= late.stop:
                errors = self._errors(other, best.x)[late]
                if _worst_rms(errors).max() < FAR and _fits(other, late):
                    return f'Use `kind = "{kind}"`, which finds that path on this log.'
        starts = zip(self._problem.system.states, best.x[0], self._problem.std, strict=True)
        names = [f"{state.name} = {start:.5g}" for state, start, std in starts if std]
        return (
            f"That path starts at {listing(names, 6)}. Give those as `start`, with a smaller `std`."
        )


def _late(rows: int) -> slice:
    return slice(start_rows(rows), rows)


def _worst_rms(errors: Array) -> Array:
    """For each column, the largest RMS over a window."""
    width = min(WINDOW, len(errors))
    first = np.append(np.arange(0, len(errors) - width, width // 4 + 1), len(errors) - width)
    sums = np.pad(np.cumsum(np.minimum(errors, 1e4) ** 2, axis=0), ((1, 0), (0, 0)))
    return np.asarray(np.sqrt((sums[first + width] - sums[first]).max(axis=0) / width))


def _likelihood(run: Run, end: int, first: int = 0) -> float:
    return float(np.nansum(run.column("extra", "log_likelihood")[first:end]))


def _fits(run: Run, rows: slice) -> bool:
    """Whether the innovations of some rows are no larger than expected, and have no bias."""
    part = replace(run, table=run.table[rows])
    found = (faults(statistics(part, name)) for name in run.sensors)
    return not any(kinds & {"large", "biased", "gated"} for kinds in found)
