"""How much of each hidden variable's estimate comes from the sensors, and how much from the model.

The filter's variance is set against the one that the priors and drifts alone would leave, along
the same estimates.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from fmu_observers.analysis.diagnostics.examination import Examination, OutOfTime, states_of
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import Error
from fmu_observers.observers.run import Run

# The model is linearised at so many rows at most, and judged at so many in the last half.
MAX_STEPS, LOOKS = 500, 9
# The shares of the variance that the sensors must remove to vouch for a variable, and to count.
VOUCHES, COUNTS = 0.5, 0.1
# These kinds' variances are those of the noise model, or near enough.
NOT_INFLATED = ("ekf", "ukf", "mhe", "ensemble", "particle")

Source = Literal["sensors", "mostly model", "model", "not known"]


class Support(NamedTuple):
    """What an estimate `rests_on`, and the share of its variance that the sensors have removed."""

    rests_on: Source
    share: float


def hidden_support(examination: Examination) -> dict[str, Support]:
    run, shares = examination.run, []
    if run.hidden and "lower" not in run.columns.groups:
        with suppress(Error, OutOfTime):
            seeing = run if examination.kind in NOT_INFLATED else examination.by("ekf", 0.5)
            plan = run.augmentation
            # Restarts and the noise of inputs happen in the timeline, where no step shows them.
            is_hidden = plan and (plan.features.batch or run.added)
            find = _by_blind_run if is_hidden or examination.rank else _along_estimates
            scales = np.array([variable.scale for variable in run.variables])
            for row, blind in find(examination, seeing):
                std = np.array([seeing.column("std", v.name)[row] for v in run.variables])
                is_known = blind <= examination.problem.system.tolerance * scales
                shares.append(np.where(is_known, 0.0, np.clip(1 - (std / blind) ** 2, 0.0, 1.0)))
    medians = np.median(shares, axis=0) if shares else np.full(len(run.variables), np.nan)
    found = dict(zip((variable.name for variable in run.variables), medians.tolist(), strict=True))
    return {name: Support(_source(found[name]), round(found[name], 3)) for name in run.hidden}


def _source(share: float) -> Source:
    if np.isnan(share):
        return "not known"
    return "sensors" if share >= VOUCHES else "mostly model" if share >= COUNTS else "model"


def _by_blind_run(examination: Examination, run: Run) -> Iterator[tuple[int, Array]]:
    rows = len(run.table)
    # A large model's rows are dear, even where there is time for them.
    signals = run.signals[: min(rows, max(LOOKS, rows // 10)) if examination.rank else rows]
    signals = replace(signals, measurements=np.full_like(signals.measurements, np.nan))
    blind = examination.filtered("ekf", signals, 0.9)
    rows = len(blind.table)
    for row in np.linspace(rows // 2, rows - 1, LOOKS * (rows > 1)).astype(int).tolist():
        yield row, np.array([blind.column("std", v.name)[row] for v in run.variables])


def _along_estimates(examination: Examination, run: Run) -> Iterator[tuple[int, Array]]:
    """Some rows, each with the `std` that the reported variables would have without samples."""
    problem, steps = examination.problem, len(run.table) - 1
    seconds = examination.row_seconds + 1e-9 * len(problem.std) ** 3 * steps.bit_length()
    count = min(MAX_STEPS, steps, int(0.5 * examination.seconds_left / seconds))
    if count < min(4, max(steps, 1)):
        return
    system, intensity, root = problem.system, np.diag(problem.drift**2), problem.prior_root()
    rows = np.linspace(0, len(run.table) - 1, count + 1).round().astype(int)
    looks = set(rows[np.linspace(len(rows) // 2, count, LOOKS).astype(int)].tolist())
    states = dict(
        zip(rows.tolist(), np.nan_to_num(states_of(run, problem, rows=rows)), strict=True)
    )
    # An unstable mode may grow without end; past this it is as good as unknown.
    covariance, most = root @ root.T, (1e6 * (problem.scale + problem.std)) ** 2
    system.start(run.signals.inputs[0], run.span()[0])
    for row, end in pairwise(states):
        t, later = run.span(row, end)
        step = system.transition(
            states[row], run.signals.inputs[row], t, (later - t) / (end - row), intensity, keep=True
        )
        covariance = _repeated(covariance, step.matrix, step.covariance, end - row)
        shrink = np.sqrt(np.minimum(most / covariance.diagonal(), 1.0))
        covariance = covariance * np.nan_to_num(np.outer(shrink, shrink), nan=1.0)
        if end in looks:
            outputs = system.output_jacobian(states[end], run.signals.inputs[end], later)
            gradients = np.vstack((np.eye(len(root)), outputs[len(problem.sensors) :]))
            yield end, np.sqrt(np.einsum("ij,ij->i", gradients @ covariance, gradients))


def _repeated(covariance: Array, matrix: Array, noise: Array, times: int) -> Array:
    """The covariance after the same step so many times, by doubling the step."""
    while True:
        if times % 2:
            covariance = matrix @ covariance @ matrix.T + noise
        if not (times := times // 2) or np.abs(matrix).max() > 1e30:
            return covariance
        matrix, noise = matrix @ matrix, matrix @ noise @ matrix.T + noise
