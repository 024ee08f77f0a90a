"""Whether a filter's innovations look as its noise model says: unit size, no bias, no memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.findings import Finding, FindingKind
from fmu_observers.observers.run import Run

MIN_SAMPLES = 10
# A finding must be both unlikely by chance (about 1 in 1,000) and large enough to matter.
CHANCE = 3.3
SIZE_MATTERS = 1.4
BIAS_MATTERS = 0.25
CORRELATION_MATTERS = 0.25
OUTLIERS_MATTER = 0.05

OVERCONFIDENT = FindingKind(
    "overconfident",
    "A sensor's prediction errors are larger than the filter expects.",
    "Check the column's unit, or raise its `std` or the drifts.",
)
BIASED = FindingKind(
    "biased",
    "A sensor's samples lie to one side of their predictions.",
    "A parameter, an input or the sensor may be off: add it to `unknowns`.",
)
LAGGING = FindingKind(
    "lagging",
    "One prediction error of a sensor resembles the next.",
    "Raise the drifts or add an unknown.",
)
CHASING = FindingKind(
    "chasing-noise",
    "A sensor is noisier than its `std` says, and the estimates follow that noise.",
    "Raise its `std`.",
)
MANY_GATED = FindingKind(
    "many-gated",
    "A gate leaves out many samples that are not far from their predictions.",
    "Raise `gate` or the drifts.",
)
MANY_OUTLIERS = FindingKind(
    "many-outliers",
    "A gate leaves out many wild samples, and the others fit.",
    "Check the sensor.",
    doubts=False,
)
CAUTIOUS = FindingKind(
    "cautious",
    "The stated noise is larger than the data show, so the bands are wider than they need be.",
    "`tune` fits the noise levels to the log.",
    doubts=False,
)


@dataclass(frozen=True)
class SensorCheck:
    """Statistics of one sensor's innovations, each divided by its predicted standard deviation.

    Attributes:
        rmse: the one-step prediction error, in the measurement's unit.
        size, bias, correlation: RMS, mean and lag-one autocorrelation; ideally 1, 0 and 0.
        findings: what is wrong and what to try, in plain words.
    """

    samples: int
    outliers: int
    rmse: float
    size: float
    bias: float
    correlation: float
    findings: tuple[str, ...] = ()


def statistics(run: Run, name: str) -> SensorCheck:
    """A sensor's statistics over the rows that no finding explains."""
    innovation, gated = run.column("innovation", name), run.column("outlier", name) == 1
    left = run.unexplained
    used = ~np.isnan(innovation) & ~gated & left
    samples, outliers = int(used.sum()), int(np.count_nonzero(gated & left))
    rmse = math.sqrt(np.mean(innovation[used] ** 2)) if samples else math.nan
    z = run.normalised(name)[used]
    z = z[~np.isnan(z)]
    if len(z) < MIN_SAMPLES:
        return SensorCheck(samples, outliers, rmse, math.nan, math.nan, math.nan)
    size, bias = math.sqrt(np.mean(z**2)), float(z.mean())
    centred = z - bias
    correlation = float(centred[1:] @ centred[:-1] / (centred @ centred or 1.0))
    return SensorCheck(samples, outliers, rmse, size, bias, correlation)


def faults(check: SensorCheck) -> set[str]:
    """Which statistics are both past their limits and unlikely by chance."""
    chance = CHANCE / math.sqrt(max(check.samples, 1))
    tests = {
        "gated": check.outliers > max(2, OUTLIERS_MATTER * (check.samples + check.outliers)),
        "large": check.size > max(SIZE_MATTERS, 1 + chance / math.sqrt(2)),
        "small": check.size < min(1 / SIZE_MATTERS, 1 - chance / math.sqrt(2)),
        "biased": abs(check.bias) > max(BIAS_MATTERS, chance) * max(check.size, 1.0),
        "lags": check.correlation > max(CORRELATION_MATTERS, chance),
        "alternates": check.correlation < -max(CORRELATION_MATTERS, chance),
    }
    return {fault for fault, holds in tests.items() if holds}


def inconsistent_sensors(run: Run) -> Iterator[Finding]:
    for name in run.sensors:
        check = statistics(run, name)
        if found := faults(check):
            for kind, cause, remedy in _diagnoses(run, name, check, found):
                yield kind.found(name, cause, remedy, run.span())


def noise_products(run: Run, first: str, second: str) -> Array:
    """Numbers whose mean is the covariance of two sensors' noise, over the stated `std` of each.

    With the innovation ν and the residual e after the correction, they are (eₖ − νₖ₊₁)·νₖ. That
    holds for any consistent filter, and for any gain if the plant moves little between samples.
    """
    rows = np.flatnonzero(~np.isnan(run.normalised(first) + run.normalised(second)))
    rows = rows[~(run.saturated(first) | run.saturated(second))[rows]]
    sensors = run.sensors[first], run.sensors[second]
    if any(sensor.delay or sensor.average for sensor in sensors):  # a row has no such residual
        return np.empty(0)
    with np.errstate(all="ignore"):
        parts = []
        for name in (first, second):
            innovation, std = run.column("innovation", name)[rows], run.noise_std(name)[rows[:-1]]
            residual = run.samples(name)[rows] - run.column("value", run.variable_of(name))[rows]
            parts.append(((residual[:-1] - innovation[1:]) / std, innovation[:-1] / std))
        products = (parts[0][0] * parts[1][1] + parts[1][0] * parts[0][1]) / 2
    return np.asarray(products[np.isfinite(products)])


def _diagnoses(
    run: Run, name: str, check: SensorCheck, found: set[str]
) -> Iterator[tuple[FindingKind, str, str]]:
    noisier = _noisier(run, name)
    if "gated" in found:
        yield _gated(run, name, check)
    if "large" in found:
        cause = f"prediction errors are {check.size:.3g} times what the filter expects"
        yield OVERCONFIDENT, f"{cause}, so it is overconfident.", noisier
    if "biased" in found:
        side = "above" if check.bias > 0 else "below"
        yield BIASED, f"measurements lie {side} the predictions on average.", ""
    memory = f"(correlation {check.correlation:.2f})"
    # Errors that are small even when summed over their memory leave the estimates in their bands.
    summed = check.size**2 * (1 + check.correlation) / max(1 - check.correlation, 1e-9)
    if "lags" in found and summed > SIZE_MATTERS:
        cause = f"one prediction error resembles the next {memory}"
        yield LAGGING, f"{cause}, so the filter lags or the model misses something.", ""
    elif "alternates" in found and "large" not in found:
        cause = f"prediction errors alternate in sign {memory}, so the filter chases noise."
        yield (CHASING, cause, noisier) if noisier else (CAUTIOUS, cause, "Lower the drifts.")
    elif found & {"small", "lags"} and not found & {"large", "biased"}:
        cause = f"prediction errors are only {check.size:.2g} of what the filter expects"
        yield CAUTIOUS, f"{cause}, so its bands are too wide.", _lower(run, name, check)


def _noisier(run: Run, name: str) -> str:
    """The advice to raise `std`, if the sensor's own noise is clearly larger."""
    products = noise_products(run, name, name)
    if len(products) < MIN_SAMPLES:
        return ""
    ratio = float(products.mean())
    if ratio < max(SIZE_MATTERS**2, 1 + CHANCE * products.std() / math.sqrt(len(products))):
        return ""
    return f"Raise its `std`: its noise looks {math.sqrt(ratio):.3g} times as large."


def _lower(run: Run, name: str, check: SensorCheck) -> str:
    """`std` is to blame only if it alone is more than the whole prediction error."""
    used = ~np.isnan(run.normalised(name))
    share = np.median(run.noise_std(name)[used] / run.column("innovation_std", name)[used])
    if share > check.size * (1 + CHANCE / math.sqrt(2 * check.samples)):
        return "Lower its `std`."
    return "Lower the drifts, or let `tune` fit them."


def _gated(run: Run, name: str, check: SensorCheck) -> tuple[FindingKind, str, str]:
    gated = run.column("outlier", name) == 1
    z = run.column("innovation", name)[gated] / run.column("innovation_std", name)[gated]
    cause = f"the gate left out {check.outliers} of {check.samples + check.outliers} samples"
    is_wild = np.median(np.abs(z)) > 2 * (run.sensors[name].gate or 0)
    if is_wild and check.samples > 2 * check.outliers:
        return MANY_OUTLIERS, f"{cause}, which lie far from the rest.", ""
    return MANY_GATED, f"{cause}, too many for stray outliers. It may have lost the plant.", ""
