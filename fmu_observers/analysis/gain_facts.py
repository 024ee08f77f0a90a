"""What a user should know of the gain of the papers' observers after a run, and doubts of it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fmu_observers.analysis.diagnostics.examination import quietly
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import Error, RunError, listing
from fmu_observers.common.findings import FindingKind, announce
from fmu_observers.observers.base import Observer
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.records import Signals

# High-gain estimates should be within 10%. One log shows an error only roughly, hence the margin.
LARGE_SHARE = 0.06
# A variable near zero is measured against this share of its prior `std`.
LEAST_SIZE = 0.3
# The rows that are run again, in C and in Python.
MAX_ROWS, MAX_PYTHON_ROWS, MIN_ROWS = 10_000, 1000, 10
SETTLED = 50.0  # θ·t, by when a start that the gain can correct is forgotten
WORSE = 1.5  # a factor on the RMS innovation
MAX_NAMED = 6
RAISED_THETA, RESTLESS = 1.5, 0.5
GAIN_FACTS = CHOSEN, PASSED, ADMISSIBLE = (
    "chosen from the data",
    "noise passed by the gain",
    "admissible sample period",
)

NOISY = FindingKind(
    "gain-passes-noise",
    "The constant gain of high-gain amplifies the sensors' noise into an estimate.",
    "Leave `theta` out or lower it, or use the kind high-gain-ekf.",
)
UNSETTLED = FindingKind(
    "gain-too-weak",
    "An estimate of high-gain differs from the bank's, or the log cannot settle it.",
    "Use the kind high-gain-ekf, whose gain follows the plant and which gives a `std`.",
)
STILL_HIGH = FindingKind(
    "gain-stays-high",
    "A chosen θ stayed high for much of the run, so the estimates are noisier than an EKF's.",
    "If the plant was calm, the model misses something or the sensors' noise is correlated: add an "
    "unknown, thin the samples, or use the kind ekf. If it keeps changing, raise the drifts.",
)


def gain_facts(
    observer: Observer[Any], config: ObserverConfig, signals: Signals, table: Array
) -> dict[str, str]:
    """Sentences by subject, on the run that gave `table`. Doubts are announced."""
    facts = {}
    if chosen := observer.chosen:
        facts[CHOSEN] = settings_text(chosen)
    # The run has succeeded, and no failure of a check on it may cost its results.
    with suppress(Error, np.linalg.LinAlgError), np.errstate(all="ignore"):
        if config.kind == "kalman-like":
            facts |= _period_facts(observer, signals)
        elif config.kind == "high-gain" and len(table) >= MIN_ROWS:
            facts |= _noise_facts(observer, config, signals, table)
        elif chosen and len(table) >= MIN_ROWS:
            _doubt_lasting_theta(observer, table)
    return facts


def settings_text(settings: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.3g}" for name, value in settings.items())


def _period_facts(observer: Any, signals: Signals) -> dict[str, str]:
    names = [variable.name for variable in observer.system.inputs]
    period = observer.admissible_period(dict(zip(names, signals.inputs[0].tolist(), strict=False)))
    unit = observer.problem.layout.time_unit
    return {ADMISSIBLE: f"up to {period:.3g} {unit}"} if period < math.inf else {}


def _doubt_lasting_theta(observer: Observer[Any], table: Array) -> None:
    raised = table[len(table) // 2 :, observer.columns.groups["extra"]["theta"]] > RAISED_THETA
    if raised.mean() > RESTLESS:
        cause = f"θ is above {RAISED_THETA} in {raised.mean():.0%} of the second half of the run."
        announce(STILL_HIGH.found("", cause))


def _noise_facts(
    observer: Any, config: ObserverConfig, signals: Signals, table: Array
) -> dict[str, str]:
    """The noise that the gain passes on is what a second helping of noise changes."""
    rows, chosen = MAX_ROWS if observer.path == "C" else MAX_PYTHON_ROWS, observer.chosen
    is_whole, signals, table = len(table) <= rows, signals[:rows], table[:rows]
    noise, values = _noise_levels(observer, table), _late(observer, table, "value")
    added = noise * np.random.default_rng(0).standard_normal(signals.measurements.shape)
    noisier = replace(signals, measurements=signals.measurements + added)
    try:
        passed = _rms(_late(observer, quietly(lambda: observer.run(noisier)), "value") - values)
    except RunError:
        announce(NOISY.found("", "With a little more noise on the same log, the run fails."))
        return {}
    names = list(observer.columns.groups["value"])
    stds = dict(zip(observer.problem.priors, observer.problem.std, strict=True))
    floors = [LEAST_SIZE * stds.get(name, 0.0) for name in names]
    sizes = np.maximum(np.maximum(np.abs(values).mean(axis=0), floors), 1e-300)
    estimated = np.isin(names, list(stds))
    is_settled = is_whole or chosen.get("theta", observer.theta) * np.ptp(signals.times) > SETTLED
    if (noisy := estimated & (passed > LARGE_SHARE * sizes)).any():
        cause = f"The gain passes noise of {_shares(names, passed / sizes, noisy)}."
        announce(NOISY.found(names[int(np.argmax(noisy * passed / sizes))], cause))
    elif is_settled and (chosen or all(sensor.std for sensor in config.sensors.values())):
        errors = _errors_by_bank(observer, config, noise, signals, table) / sizes
        if (wrong := estimated & (errors > LARGE_SHARE)).any():
            cause = f"By the bank on the same log, the error is {_shares(names, errors, wrong)}."
            announce(UNSETTLED.found(names[int(np.argmax(wrong * errors))], cause))
    parts = (f"{n} ±{passed[i]:.2g} ({passed[i] / sizes[i]:.1%})" for i, n in enumerate(names))
    return {PASSED: ", ".join(parts)}


def _noise_levels(observer: Observer[Any], table: Array) -> Array:
    """Each sensor's `std`, or else the one that its innovations' changes show."""
    levels, innovations = [], _late(observer, table, "innovation").T
    for sensor, column in zip(observer.problem.sensors.values(), innovations, strict=True):
        changes = np.abs(np.diff(column[~np.isnan(column)]))
        shown = 1.4826 * float(np.median(changes)) / math.sqrt(2) if len(changes) else 0.0
        levels.append(sensor.std or shown)
    return np.array(levels)


def _errors_by_bank(
    observer: Observer[Any], config: ObserverConfig, noise: Array, signals: Signals, table: Array
) -> Array:
    """The difference from the bank, or its `std` if that is more; zeros if it predicts worse.

    In calm that is the EKF, and it also follows steps that the drifts do not allow for.
    """
    levels = dict(zip(observer.problem.sensors, noise.tolist(), strict=True))
    sensors = {n: replace(s, std=s.std or levels.get(n)) for n, s in config.sensors.items()}
    config = replace(config, sensors=sensors, kind="bank", settings={})
    bank = quietly(lambda: config.build(observer.problem.model))
    rows = quietly(lambda: bank.run(signals))
    # A quantile, since any two observers differ for a while after a step.
    differences = np.abs(_late(bank, rows, "value") - _late(observer, table, "value"))
    errors = np.maximum(
        np.quantile(differences, 0.75, axis=0),
        np.median(_late(bank, rows, "std"), axis=0),
    )
    ratios = _rms(_late(bank, rows, "innovation")) / _rms(_late(observer, table, "innovation"))
    return 0 * errors if (ratios > WORSE).any() else errors


def _late(observer: Observer[Any], table: Array, group: str) -> Array:
    """A group of columns over the second half of the run, when the start should be forgotten."""
    return table[len(table) // 2 :, list(observer.columns.groups[group].values())]


def _rms(columns: Array) -> Array:
    counts = (~np.isnan(columns)).sum(axis=0)
    return np.asarray(np.sqrt(np.nansum(columns**2, axis=0) / counts))


def _shares(names: list[str], shares: Array, chosen: Array) -> str:
    worst = np.argsort(-np.where(chosen, shares, 0))[: min(chosen.sum(), MAX_NAMED)]
    return listing(f"{shares[i]:.0%} in {names[i]}" for i in worst)
