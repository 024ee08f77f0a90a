"""Drifts, measurement noise and constant unknowns by maximum likelihood."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fmu_observers.analysis.input_noise import with_input_stds, without_input_noise
from fmu_observers.analysis.portable import PortableModel, as_ekf
from fmu_observers.analysis.tuning.fisher_scoring import MAX_ROUNDS, Maximum
from fmu_observers.analysis.tuning.likelihood import Errors, Likelihood, TuningProblem
from fmu_observers.analysis.tuning.margins import safe_maximum
from fmu_observers.analysis.tuning.settings import (
    Setting,
    free_settings,
    with_values,
    without_gates,
)
from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing, warn
from fmu_observers.common.executor import open_executor
from fmu_observers.models.model import Model
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals

MAX_SETTINGS = 200
MAX_CELLS = 400_000_000
SAMPLES_PER_SETTING = 5
GATING_ROUNDS = 4
Z95 = 1.96


@dataclass(frozen=True)
class Fitted:
    """A setting's value with its 95% interval, in the model's units.

    Attributes:
        std: for a constant, the standard deviation that the tuned filter starts it with.
        note: what to know where the data do not settle it.
    """

    setting: Setting
    before: float
    value: float
    low: float
    high: float
    std: float
    note: str


@dataclass(frozen=True)
class Score:
    """How well a filter predicts the next sample.

    Attributes:
        log_likelihood: for each sample, on average; higher is better.
        rmse: of each sensor.
        size: the RMS of the errors over their expected standard deviations; ideally 1.
    """

    samples: int
    log_likelihood: float
    rmse: Mapping[str, float]
    size: float


@dataclass(frozen=True)
class Fit:
    """`before` and `after` score the held-out rows, or all rows if none were held out.

    `config` has the tuned values, and the kind that they were tuned with.
    """

    settings: Sequence[Fitted]
    before: Score
    after: Score
    held_out: bool
    runs: int
    path: str
    config: ObserverConfig


def tune(
    config: ObserverConfig,
    model: Model,
    logs: Sequence[Signals],
    *,
    fixed: Sequence[str] = (),
    holdout: float = 0.2,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Fit:
    """Fit the settings on separate runs of the plant, less the last `holdout` of each."""
    if checks.number("holdout", holdout, least=0) > 0.9:
        raise InputError(f"`holdout` is a share of the rows, from 0 to 0.9, not {holdout:g}.")
    config = _with_likelihood(config)
    observer = config.build(model)
    problem = observer.problem
    settings = free_settings(config, problem, logs[0], fixed)
    whole = [len(log.times) for log in logs]
    rows = [max(count - round(holdout * count), 1) for count in whole]
    _check_size(settings, [log[:count] for log, count in zip(logs, rows, strict=True)])
    noise = 0.1 * problem.system.tolerance if problem.system.has_derivatives else 1e-4
    smoothed, searched = _for_constants(config, problem, settings, logs, rows)
    shared = TuningProblem(PortableModel(config.source, model), [*logs, *smoothed])
    with open_executor(shared, workers, scheduler) as executor:
        likelihood, on_logged = (
            Likelihood(executor, rows, len(smoothed)),
            Likelihood(executor, rows),
        )
        best = _maximum(searched, settings, likelihood, max(noise, 1e-9))
        fitted = list(map(_fitted, settings, best.point.tolist(), best.error.tolist()))
        fitted = _narrowed(searched, fitted, _point(fitted), likelihood)
        if smoothed:
            fitted = _with_noise_levels(config, fitted, on_logged, max(noise, 1e-9))
        point = _point(fitted)
        tuned = with_values(config, settings, point, [entry.std for entry in fitted])
        runs = Likelihood(executor, whole)([config, tuned])
    if isinstance(runs[1], RunError):
        raise RunError(f"The tuned filter fails on the whole log. {runs[1]}")
    late = np.concatenate([np.arange(n) >= k for n, k in zip(whole, rows, strict=True)])
    held_out = bool((~np.isnan(runs[1].innovation[late])).any())
    before, after = (_score(run, late | (not held_out), list(config.sensors)) for run in runs)
    _warn_of_doubts(best, fitted, before, after)
    count = likelihood.runs + on_logged.runs
    return Fit(fitted, before, after, held_out, count, observer.path, tuned)


def _with_likelihood(config: ObserverConfig) -> ObserverConfig:
    """Other kinds have no likelihood, or one too rough or too slow to maximise."""
    if config.kind in ("ekf", "ukf"):
        return config
    warn(f"The settings are tuned and scored with the ekf; the study keeps its {config.kind}.")
    return as_ekf(config)


def _point(fitted: Sequence[Fitted]) -> Array:
    return np.array([entry.setting.coordinate(entry.value) for entry in fitted])


def _for_constants(
    config: ObserverConfig,
    problem: Problem,
    settings: Sequence[Setting],
    logs: Sequence[Signals],
    rows: Sequence[int],
) -> tuple[Sequence[Signals], ObserverConfig]:
    """Further logs and a config, on which the noise of inputs does not bias the constants."""
    plan = problem.augmentation
    if not (plan and len(plan.noisy)) or all(setting.is_noise for setting in settings):
        return [], config
    smoothed, stds = zip(*map(partial(without_input_noise, problem), logs, rows), strict=True)
    return smoothed, with_input_stds(config, problem, np.average(stds, axis=0, weights=rows))


def _with_noise_levels(
    config: ObserverConfig, fitted: Sequence[Fitted], likelihood: Likelihood, noise: float
) -> list[Fitted]:
    """The noise levels fitted again, for the filter will have the inputs as they are logged."""
    constants = [entry for entry in fitted if not entry.setting.is_noise]
    if not (levels := [entry.setting for entry in fitted if entry.setting.is_noise]):
        return constants
    known = with_values(config, [entry.setting for entry in constants], _point(constants))
    best = _maximum(known, levels, likelihood, noise)
    return [*map(_fitted, levels, best.point.tolist(), best.error.tolist()), *constants]


def _check_size(settings: Sequence[Setting], logs: Sequence[Signals]) -> None:
    if len(settings) > MAX_SETTINGS:
        raise InputError(
            f"There are {len(settings)} settings to tune; the limit is {MAX_SETTINGS}. Let a "
            'pattern such as "x[*]" share one drift, or keep some fixed.'
        )
    samples = sum(np.count_nonzero(~np.isnan(log.measurements)) for log in logs)
    if samples < SAMPLES_PER_SETTING * len(settings):
        raise InputError(
            f"{samples} samples are too few to tune {len(settings)} settings, at "
            f"{SAMPLES_PER_SETTING} each. Use a longer log, hold out less, or keep some fixed."
        )
    if sum(5 * log.measurements.size for log in logs) * len(settings) > MAX_CELLS:
        raise InputError(
            "The logs are too long to tune this many settings in memory. Tune on a typical "
            "stretch: some thousands of rows settle the noise levels."
        )


def _maximum(
    config: ObserverConfig, settings: Sequence[Setting], likelihood: Likelihood, noise: float
) -> Maximum:
    """Gates stay open during a search, or it would gain by calling every sample an outlier."""
    ungated = without_gates(config)

    def runs(points: Sequence[Array], whole: bool = False) -> list[Errors | RunError]:
        return likelihood([with_values(ungated, settings, point) for point in points], whole)

    def finds_other_outliers(point: Array, most: float) -> bool:
        blanks, likelihood.blanks = likelihood.blanks, [b[:0] for b in likelihood.blanks]
        run = likelihood([with_values(config, settings, point)])[0]
        likelihood.blanks = blanks
        if isinstance(run, RunError):
            return False
        few = (run.outlier == 1).sum() <= most * np.count_nonzero(~np.isnan(run.innovation))
        return bool(few) and likelihood.leave_out(run.outlier)

    on_all = partial(runs, whole=True)
    point = np.array([setting.origin for setting in settings])
    gated = ungated.sensors != config.sensors
    if gated:
        finds_other_outliers(point, 0.05)
    best, caution = safe_maximum(settings, runs, on_all, noise, point)
    for _ in range(GATING_ROUNDS):
        if not (gated and finds_other_outliers(best.point, 0.2)):
            break
        best, caution = safe_maximum(settings, runs, on_all, noise, best.point)
    if caution:
        warn(caution)
    return best


def _fitted(setting: Setting, coordinate: float, error: float) -> Fitted:
    before, value, half = setting.value(setting.origin), setting.value(coordinate), Z95 * error
    if not setting.is_noise:
        low, high = max(value - half, setting.low), min(value + half, setting.high)
        loose = error > max(setting.reach, abs(value) / Z95)
        bounded = low == setting.low or high == setting.high
        note = "not determined" if loose else "reaches a bound" if bounded else ""
        return Fitted(setting, before, value, low, high, min(error, setting.reach), note)
    if half < 1:
        return Fitted(setting, before, value, value / math.exp(half), value * math.exp(half), 0, "")
    # Near zero the likelihood is quadratic in the variance, not in its logarithm.
    high = value * math.sqrt(1 + 2 * half)
    if high > setting.value(setting.high):
        return Fitted(setting, before, value, 0.0, math.inf, 0, "not determined")
    # A tenth of the upper end fits as well as zero, and leaves a filter that still listens.
    return Fitted(setting, before, max(value, high / 10), 0.0, high, 0, "may be zero")


def _narrowed(
    config: ObserverConfig, fitted: list[Fitted], point: Array, likelihood: Likelihood
) -> list[Fitted]:
    """The constants' `std` cut until the filter does about as well as when they are exact.

    A study cannot hold their correlations, without which they may wander to where no fit was.
    """
    constants = sum(not entry.setting.is_noise for entry in fitted)
    if not constants:
        return fitted
    settings, ungated = [entry.setting for entry in fitted], without_gates(config)
    options = [[replace(f, std=share * f.std) for f in fitted] for share in (1, 0.1, 0.01, 1e-3, 0)]
    runs = likelihood([with_values(ungated, settings, point, [f.std for f in o]) for o in options])
    totals = [run.total if isinstance(run, Errors) else -math.inf for run in runs]
    enough = totals[-1] - 2 * (constants + 1)
    return next(o for o, total in zip(options, totals, strict=True) if total >= enough)


def _score(run: Errors | RunError, rows: NDArray[np.bool_], names: Sequence[str]) -> Score:
    if isinstance(run, RunError):
        return Score(0, math.nan, dict.fromkeys(names, math.nan), math.nan)
    innovation = np.ma.masked_invalid(np.where(run.outlier == 1, np.nan, run.innovation)[rows])
    samples = int(innovation.count())
    rmse = np.sqrt((innovation**2).mean(axis=0).filled(np.nan))
    size = math.sqrt(((innovation / run.std[rows]) ** 2).mean()) if samples else math.nan
    mean = float(run.log_likelihood[rows].sum()) / samples if samples else math.nan
    return Score(samples, mean, dict(zip(names, rmse.tolist(), strict=True)), size)


def _warn_of_doubts(best: Maximum, fitted: Sequence[Fitted], before: Score, after: Score) -> None:
    if not best.converged:
        warn(f"The likelihood was still rising after {MAX_ROUNDS} rounds. Tune the new study too.")
    if loose := [entry.setting.name for entry in fitted if entry.note == "not determined"]:
        warn(
            f"The data do not determine {listing(loose)}: other values fit as well. Keep some "
            "fixed; `analyze` says which unknowns can be told apart."
        )
    if after.log_likelihood < before.log_likelihood - 3 / math.sqrt(max(after.samples, 1)):
        warn(
            "The tuned study predicts the scored rows worse than the old one. The plant may "
            "behave differently there: tune on a longer log, or keep more settings fixed."
        )
