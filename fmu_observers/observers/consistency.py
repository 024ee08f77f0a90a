"""Whether a filter's innovations look as its noise model says: unit size, no bias, no memory."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fmu_observers.common.arrays import Array

MIN_SAMPLES = 10
# A finding must be both unlikely by chance (about 1 in 1,000) and large enough to matter.
CHANCE = 3.3
SIZE_MATTERS = 1.4
BIAS_MATTERS = 0.25
CORRELATION_MATTERS = 0.25
OUTLIERS_MATTER = 0.05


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
    findings: tuple[str, ...]


@dataclass(frozen=True)
class Verdict:
    """`consistent` is None where that cannot be judged."""

    consistent: bool | None
    summary: str
    sensors: Mapping[str, SensorCheck]

    @property
    def findings(self) -> list[str]:
        return [finding for check in self.sensors.values() for finding in check.findings]

    def __str__(self) -> str:
        return "\n".join([self.summary, *(f"- {finding}" for finding in self.findings)])


def check_sensor(name: str, innovation: Array, std: Array, outlier: Array) -> SensorCheck:
    """Judge one sensor from its result columns."""
    used = ~np.isnan(innovation) & (outlier != 1)
    samples, outliers = int(used.sum()), int(np.count_nonzero(outlier == 1))
    findings = []
    if outliers > max(2, OUTLIERS_MATTER * (samples + outliers)):
        findings.append(
            f"{name}: the gate left out {outliers} of {samples + outliers} samples, too many for "
            "stray outliers. The filter may have lost the plant: raise `gate` or the drifts."
        )
    rmse = math.sqrt(np.mean(innovation[used] ** 2)) if samples else math.nan
    z = innovation[used] / std[used]
    if samples < MIN_SAMPLES or np.isnan(z).any():
        return SensorCheck(samples, outliers, rmse, math.nan, math.nan, math.nan, tuple(findings))
    size, bias = math.sqrt(np.mean(z**2)), float(z.mean())
    centred = z - bias
    correlation = float(centred[1:] @ centred[:-1] / (centred @ centred or 1.0))
    findings += _findings(name, size, bias, correlation, CHANCE / math.sqrt(samples))
    return SensorCheck(samples, outliers, rmse, size, bias, correlation, tuple(findings))


def judge(sensors: Mapping[str, SensorCheck], guaranteed: bool = False) -> Verdict:
    """The verdict over all sensors; `guaranteed` bounds stop the run at a contradiction."""
    if guaranteed:
        summary = (
            "No sample contradicts the bounds. They contain the truth if the model, the ranges "
            "of its starts and unknowns, and the sensors' `bound` hold."
        )
        return Verdict(True, summary, sensors)
    if any(check.findings for check in sensors.values()):
        summary = "The filter is not consistent with the data, so its bands are not to be trusted."
        return Verdict(False, summary, sensors)
    judged = [name for name, check in sensors.items() if not math.isnan(check.size)]
    if judged:
        rest = " The other sensors have too few samples to judge." * (len(judged) < len(sensors))
        summary = (
            "The filter is consistent with the data: its prediction errors are as large as it "
            f"expects, with no bias and no pattern.{rest}"
        )
        return Verdict(True, summary, sensors)
    if max(check.samples for check in sensors.values()) < MIN_SAMPLES:
        reason = f"no sensor has {MIN_SAMPLES} samples"
    else:
        reason = "this kind of observer has no noise model. Look at the innovations instead"
    return Verdict(None, f"Consistency cannot be judged: {reason}.", sensors)


def _findings(name: str, size: float, bias: float, correlation: float, chance: float) -> list[str]:
    findings = []
    lags = correlation > max(CORRELATION_MATTERS, chance)
    if size > max(SIZE_MATTERS, 1 + chance / math.sqrt(2)):
        findings.append(
            f"{name}: prediction errors are {size:.3g} times what the filter expects, so it is "
            "overconfident. Check the column's unit, or raise its `std` or the drifts."
        )
    elif size < min(1 / SIZE_MATTERS, 1 - chance / math.sqrt(2)):
        # Where the filter lags as well, lower drifts would make that worse.
        remedy = "its `std`" if lags else "its `std` or the drifts"
        findings.append(
            f"{name}: prediction errors are only {size:.2g} of what the filter expects, so its "
            f"bands are too wide. Lower {remedy}."
        )
    if abs(bias) > max(BIAS_MATTERS, chance) * max(size, 1.0):
        findings.append(
            f"{name}: measurements lie {'above' if bias > 0 else 'below'} the predictions on "
            "average. A parameter, an input or the sensor may be off: add it to `unknowns`."
        )
    if lags:
        findings.append(
            f"{name}: one prediction error resembles the next (correlation {correlation:.2f}), so "
            "the filter lags or the model misses something. Raise the drifts or add an unknown."
        )
    elif correlation < -max(CORRELATION_MATTERS, chance):
        findings.append(
            f"{name}: prediction errors alternate in sign (correlation {correlation:.2f}), so the "
            "filter chases noise. Lower the drifts or raise its `std`."
        )
    return findings
