"""Unknowns that the noise of an input has biased."""

from collections.abc import Iterator

from fmu_observers.analysis.diagnostics.examination import Examination
from fmu_observers.analysis.input_noise import without_input_noise
from fmu_observers.common.findings import Finding, FindingKind
from fmu_observers.observers.records import BAND_STDS

ATTENUATED = FindingKind(
    "input-noise-bias",
    "Noise in a logged input makes the response to it seem too weak, which biases an unknown.",
    "`tune` allows for that in a constant: take its value, with `std = 0`. Or move the input to "
    "[unknowns] with a `drift`, and its column to [measurements].",
)


def attenuated_unknowns(examination: Examination) -> Iterator[Finding]:
    """An EKF on the inputs as logged, against one on the inputs smoothed."""
    problem, run = examination.problem, examination.run
    plan, rows = problem.augmentation, len(run.table)
    if not (plan and len(plan.noisy) and problem.layout.unknowns and run.from_start):
        return
    logged = examination.by("ekf", 0.5)
    signals = without_input_noise(problem, run.signals[:rows], rows)[0]
    smoothed = examination.filtered("ekf", signals, 0.9)
    if (row := min(len(logged.table), len(smoothed.table)) - 1) < 0:
        return
    for name in problem.layout.unknowns:
        value, std = logged.column("value", name)[row], logged.column("std", name)[row]
        if std and abs((other := smoothed.column("value", name)[row]) - value) > BAND_STDS * std:
            cause = (
                f"{run.when(run.span(row, row))}, it is {value:.4g} ± {std:.2g}, but {other:.4g} "
                "once the inputs are smoothed, so their noise biases it."
            )
            yield ATTENUATED.found(name, cause)
