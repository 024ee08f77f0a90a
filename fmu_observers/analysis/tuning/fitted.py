"""The fitted settings with their intervals, and the config that keeps their uncertainty."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from fmu_observers.analysis.tuning.settings import (
    Setting,
    pairs_without,
    priors_in,
    with_options,
    with_values,
)
from fmu_observers.analysis.tuning.uncertainty import Z95, Uncertainty
from fmu_observers.common.arrays import Array
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.problem import Problem

UNDETERMINED = "not determined"
# The least share of its variance that a constant keeps to itself, so that rounding cannot take it.
LEAST_OWN_SHARE = 1e-9


@dataclass(frozen=True)
class Fitted:
    """A setting's value with its 95% interval, in the model's units.

    Attributes:
        std: for a constant, its standard error, which the tuned study has as its `std`.
        note: what to know where the data do not settle it.
    """

    setting: Setting
    before: float
    value: float
    low: float
    high: float
    std: float
    note: str


def fitted_settings(
    settings: Sequence[Setting], point: Array, uncertainty: Uncertainty
) -> tuple[list[Fitted], Array]:
    """Each setting, and after the runs of a `per_run` start what to expect of a new run.

    Also the correlations of the constants that a study can hold: those without a `run`.
    """
    covariance, fitted = uncertainty.covariance, []
    stds = np.sqrt(covariance.diagonal())
    parts = zip(settings, point, uncertainty.half_widths, stds, uncertainty.alone, strict=True)
    rows, scatters = [], []
    for i, (setting, coordinate, half, std, alone) in enumerate(parts):
        if setting.is_noise:
            fitted.append(_noise_level(setting, float(coordinate), float(half)))
            continue
        fitted.append(_constant(setting, *map(float, (coordinate, half, std, alone))))
        own = [k for k, s in enumerate(settings) if s.entry == setting.entry and not s.is_noise]
        if i == own[-1]:
            rows.append(mean := np.isin(np.arange(len(point)), own) / len(own))
            scatters.append(0.0 if setting.run is None else _scatter(point[own], setting.prior_std))
            if setting.run is not None:
                std = math.sqrt(mean @ covariance @ mean + scatters[-1])
                new = _constant(replace(setting, run=None), float(mean @ point), Z95 * std, std, 0)
                fitted.append(replace(new, note="in a new run"))
    picks = np.reshape(rows, (-1, len(point)))
    kept = picks @ covariance @ picks.T + np.diag(scatters)
    sizes = np.sqrt(kept.diagonal())
    correlation = (1 - LEAST_OWN_SHARE) * kept / np.outer(sizes, sizes)
    np.fill_diagonal(correlation, 1.0)
    return fitted, correlation


def _scatter(values: Array, prior_std: float) -> float:
    """The variance of a new run about the mean of these. The study's `std` counts as one run."""
    count, squares = len(values), float(((values - values.mean()) ** 2).sum())
    return (squares + prior_std**2 + squares / max(count - 1, 1)) / count


def _constant(setting: Setting, coordinate: float, half: float, std: float, alone: float) -> Fitted:
    low, high = max(coordinate - half, setting.low), min(coordinate + half, setting.high)
    size = 1.0 if setting.is_logarithm else abs(coordinate)
    loose = max(alone, std) > max(setting.prior_std, size / Z95) and std > setting.prior_std / 2
    bounded = low == setting.low or high == setting.high
    note = UNDETERMINED if loose else "reaches a bound" if bounded else ""
    before, value, low, high = map(setting.value, (setting.origin, coordinate, low, high))
    return Fitted(
        setting, before, value, low, high, std * (value if setting.is_logarithm else 1), note
    )


def _noise_level(setting: Setting, coordinate: float, half: float) -> Fitted:
    before, value = setting.value(setting.origin), setting.value(coordinate)
    if half < 1 or (setting.key == "correlation_time" and half < 5):
        return Fitted(setting, before, value, value / math.exp(half), value * math.exp(half), 0, "")
    # Near zero the likelihood is quadratic in the variance, not in its logarithm.
    high = value * math.sqrt(1 + 2 * half)
    if high > setting.value(setting.high) or setting.key == "correlation_time":
        return Fitted(setting, before, value, 0.0, math.inf, 0, UNDETERMINED)
    # A tenth of the upper end fits as well as zero, and leaves a filter that still listens.
    return Fitted(setting, before, max(value, high / 10), 0.0, high, 0, "may be zero")


def study_constants(fitted: Sequence[Fitted]) -> list[Fitted]:
    """The constants that a study holds, in the order of their correlations."""
    return [f for f in fitted if not f.setting.is_noise and f.setting.run is None]


def tuned_config(
    config: ObserverConfig, problem: Problem, fitted: Sequence[Fitted], correlation: Array
) -> ObserverConfig:
    """The config with the fitted values, and with the constants' uncertainty as their prior."""
    shared = [f for f in fitted if f.setting.run is None]
    tuned = with_values(config, [(f.setting, f.setting.coordinate(f.value)) for f in shared])
    priors = {section: priors_in(tuned, section) for section in ("states", "unknowns")}
    constants = study_constants(fitted)
    for f in constants:
        section, entry = f.setting.section, f.setting.entry
        consider = section == "unknowns" and priors_in(config, section)[entry].consider
        priors[section][entry] = replace(priors[section][entry], std=f.std, consider=consider)
    names = [f.setting.entry for f in constants]
    x = [name if name in problem.priors else problem.model.canonical(name) for name in names]
    digits = 2 + needed_digits(correlation, 1.0)
    pairs = {
        f"{x[i]}, {x[j]}": value
        for i, j in combinations(range(len(x)), 2)
        if (value := round(float(correlation[i, j]), digits))
    }
    kept = pairs_without(problem, names)
    return with_options(tuned, **priors, prior_correlations={**kept, **pairs})


def needed_digits(correlation: Array, power: float) -> int:
    """The decimals of this power of the least share of variance in any combination."""
    least = np.linalg.eigvalsh(correlation).min(initial=1.0) / max(len(correlation), 1) ** 0.5
    return round(-power * math.log10(max(least, LEAST_OWN_SHARE / 100)))
