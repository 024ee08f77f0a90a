"""Bounds that do the model's work: predictions that are cut off, and estimates that are stuck."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fmu_observers.analysis.diagnostics.examination import Examination, OutOfTime, states_of
from fmu_observers.analysis.diagnostics.lapses import start_rows
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.findings import Finding, FindingKind
from fmu_observers.observers.priors import Prior

MIN_ROWS = 10
MUCH = 0.5  # of the rows
# In standard deviations of the estimate: how near counts as on the bound.
NEAR = 0.02
# With a standard deviation below this share of its scale, a variable is known to be there.
KNOWN = 0.02
# What was cut off matters past so many standard deviations, and this share of the scale.
CUT_STDS, CUT_SHARE = 2.0, 1e-3
MAX_STEPS = 1000

CLIPPED = FindingKind(
    "clipped-prediction",
    "The model's own solution leaves a bound that came with it, and the predictions are cut off.",
    "Lift the bound in the study if the model is right, or state it there if the plant keeps it.",
)
STUCK = FindingKind(
    "stuck-on-bound",
    "An estimate sits on a bound in most rows, though it is far from certain.",
    "Give a `start` further inside, check the bound, or use the kind ukf or mhe.",
    doubts=False,
)


def clipped_predictions(examination: Examination) -> Iterator[Finding]:
    """A bound that the study states is meant. One from the model may be a mere type's."""
    run, problem = examination.run, examination.problem
    if "std" not in run.columns.groups:  # other kinds do not cut their predictions
        return
    for i, (name, prior) in enumerate(problem.priors.items()):
        for key, bound, side in (("min", problem.lower[i], -1), ("max", problem.upper[i], 1)):
            if getattr(prior, key) is not None or np.isinf(bound):
                continue
            value, std = run.column("value", name), run.column("std", name)
            least = CUT_STDS * std + CUT_SHARE * problem.scale[i]
            room = side * (bound - value)
            near = np.flatnonzero((room[1:] <= least[1:]) & (room[:-1] >= 0))
            rows = near[:: len(near) // MAX_STEPS + 1]
            cut = np.maximum(side * (_predicted(examination, rows, i) - bound), 0.0)
            total = np.cumsum(cut) * len(near) / max(len(rows), 1)
            if not (total > least[rows[: len(cut)] + 1]).any():
                continue
            first, last = rows[np.flatnonzero(cut)[[0, -1]]] + 1
            is_early = run.from_start and last < start_rows(len(run.table))
            if not (is_early and _is_forgotten(examination, name, {key: side * np.inf})):
                cause = (
                    f"{run.when(run.span(first, last))}, the model runs past the `{key}` that it "
                    f"came with, {bound:g}, and the predictions are cut off by {total[-1]:.3g} in "
                    "all. The estimates after that may be off by as much."
                )
                remedy = (
                    f"If the model is right, give {name} `{key} = {side * np.inf}` under [states]. "
                    f"If the plant really stops there, say so with `{key} = {bound:g}`."
                )
                yield CLIPPED.found(name, cause, remedy, run.span(first))


def stuck_estimates(examination: Examination) -> Iterator[Finding]:
    run, problem = examination.run, examination.problem
    if "std" not in run.columns.groups or len(run.table) < MIN_ROWS:
        return
    for i, name in enumerate(problem.priors):
        value, std = run.column("value", name), run.column("std", name)
        for key, bound in (("min", problem.lower[i]), ("max", problem.upper[i])):
            stuck = (np.abs(value - bound) <= NEAR * std) & (std > KNOWN * problem.scale[i])
            if stuck.mean() >= MUCH:
                cause = (
                    f"The estimate of {name} sits on its `{key}`, {bound:g}, in {stuck.mean():.0%} "
                    f"of the rows, though its std there is {np.median(std[stuck]):.2g}. It may be "
                    "stuck, and other estimates wrong with it."
                )
                yield STUCK.found("", cause)


def _is_forgotten(examination: Examination, name: str, lifted: dict[str, Any]) -> bool:
    """Whether an EKF without the bound comes to the same, as after a wrong start it does."""
    section = "unknowns" if name in examination.problem.layout.unknowns else "states"
    priors = dict(getattr(examination.options, section) or {})
    priors[name] = replace(priors.get(name, Prior()), **lifted)
    signals = examination.run.signals[: 2 * start_rows(len(examination.run.table))]
    bound = examination.filtered("ekf", signals, 0.4)
    free = examination.filtered("ekf", signals, 0.9, **{section: priors})
    if len(bound.table) < len(signals.times):
        return False
    if len(free.table) < len(signals.times):  # unless time is up, the model needs its bound
        return not examination.is_cut_short
    gap = abs(free.column("value", name)[-1] - bound.column("value", name)[-1])
    scale = examination.problem.scale[list(examination.problem.priors).index(name)]
    return bool(gap < bound.column("std", name)[-1] + CUT_SHARE * scale)


def _predicted(examination: Examination, rows: np.ndarray, state: int) -> Array:
    """Where the model takes a state from each of some rows, for as many as there is time."""
    run, problem, ends = examination.run, examination.problem, []
    with suppress(OutOfTime):
        for row, x in zip(rows, states_of(run, problem, rows=rows), strict=True):
            t, end = run.span(row, row + 1)
            ends.append(x[state])
            with suppress(RunError):
                u = run.signals.inputs[row]
                ends[-1] = problem.system.flow(x, u, t, end - t)[state]
    return np.array(ends)
