"""A filter's errors over a log, and the derivatives of their likelihood from pairs of runs."""

import math
from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fmu_observers.analysis.tuning.horizons import ForecastErrors, forecast_errors
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.models.model import Model
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.records import Signals

# The filter's error lasts from one withheld value to the next, so more of them add little.
MAX_WITHHELD = 100
# What the next samples together count for, beside the forecasts: enough to settle their noise.
NEXT_SAMPLE = 0.25
MIN_SAMPLES = 50


@dataclass(frozen=True)
class Targets:
    """What is predicted, beside each sensor's next sample.

    Attributes:
        withheld: the last sensors of a config, whose samples are scored and correct nothing.
        horizons: the times over which the other sensors are forecast.
        sparse, share: each error of any but the `sparse` sensors counts for this share only.
    """

    withheld: Collection[str] = ()
    horizons: Sequence[float] = ()
    sparse: Collection[str] = ()
    share: float = 1.0

    def __bool__(self) -> bool:
        return bool(self.withheld or self.horizons or self.sparse)

    def columns(self, sensors: Collection[str]) -> list[tuple[str, float]]:
        """The sensor and the horizon of each column of `Errors`; 0 is the next sample."""
        given = [name for name in sensors if name not in self.withheld]
        return [(name, 0.0) for name in sensors] + [(n, h) for h in self.horizons for n in given]


class Errors(NamedTuple):
    """A run's prediction errors: a row per time, and the `Targets.columns`.

    Attributes:
        terms: each row's part of what is maximised. Without targets it is `log_likelihood`.
        log_likelihood: the filter's own.
        weight: what each error counts for in `terms`.
    """

    terms: Array
    log_likelihood: Array
    innovation: Array
    std: Array
    outlier: Array
    weight: Array


class LikelihoodDerivatives(NamedTuple):
    """The gradient of the log-likelihood, and measures of its curvature.

    Attributes:
        fisher: the expected one, if the sensors' prediction errors were independent.
        outer: the sum of the squares of the rows' gradients. It holds for any sensors, but only
            near the maximum.
        lasting: the variance of the gradient, if that of a row resembles its neighbours' (Newey
            and West). It rests on as many independent `blocks` of rows.
    """

    gradient: Array
    fisher: Array
    outer: Array
    lasting: Array
    blocks: float


def prediction_errors(
    config: ObserverConfig, model: Model, log: Signals, targets: Targets, thinned: bool = True
) -> Errors | RunError:
    """`thinned` forecasts suffice for a search, and a score takes more."""
    withheld = {name: _shut(config.sensors[name]) for name in targets.withheld}
    sensors, given = {**config.sensors, **withheld}, len(config.sensors) - len(withheld)
    try:
        observer = replace(config, sensors=sensors).build(model)
        table = observer.run(log)
        ahead = list(forecast_errors(observer, log, targets.horizons, withheld, thinned))
    except RunError as error:
        return RunError(str(error))

    def columns(group: str) -> Array:
        places, none = observer.columns.groups.get(group, {}), np.zeros(len(table))
        return np.column_stack([table[:, places[n]] if n in places else none for n in sensors])

    innovation, std, outlier = map(columns, ("innovation", "innovation_std", "outlier"))
    gates = np.array([sensor.gate or math.inf for sensor in config.sensors.values()])
    outlier[:, given:] = (np.abs(innovation) > gates * std)[:, given:]
    weights = _weights(list(sensors), innovation, ahead, targets)
    errors = Errors(
        terms=np.empty(0),
        log_likelihood=table[:, -1].copy(),
        innovation=np.column_stack([innovation, *(one.errors for one in ahead)]),
        std=np.column_stack([std, *(one.stds for one in ahead)]),
        outlier=np.hstack([outlier, *[outlier[:, :given]] * len(targets.horizons)]),
        weight=np.tile(weights, (len(table), 1)),
    )
    # The filter's own likelihood is exact for samples that come together, or are saturated.
    common = weights[:given].min()
    weights[:given] -= common
    terms = common * errors.log_likelihood
    if weights.any():
        terms += densities(errors) @ weights
    if not np.isfinite(terms).all():
        return RunError("The likelihood is not finite.")
    return errors._replace(terms=terms)


def _weights(
    sensors: Sequence[str], innovation: Array, ahead: Sequence[ForecastErrors], targets: Targets
) -> Array:
    counts = np.count_nonzero(~np.isnan(innovation), axis=0).clip(1)
    given, weights = len(sensors) - len(targets.withheld), np.minimum(MAX_WITHHELD / counts, 1.0)
    counted = sum(one.weight * np.count_nonzero(~np.isnan(one.errors)) for one in ahead)
    weights[:given] = min(NEXT_SAMPLE * counted / counts[:given].sum(), 1.0) if ahead else 1.0
    shares = [
        1.0 if name in targets.sparse else targets.share for name, _ in targets.columns(sensors)
    ]
    return np.asarray(np.append(weights, [one.weight for one in ahead]) * shares)


def densities(errors: Errors) -> Array:
    """The log-likelihood of each error by itself; 0 where there is none, or an outlier."""
    with np.errstate(all="ignore"):
        z = errors.innovation / errors.std
        found = -0.5 * (z**2 + np.log(2 * math.pi * errors.std**2))
    return np.where(np.isnan(errors.innovation) | (errors.outlier == 1), 0.0, found)


def _shut(sensor: Sensor) -> Sensor:
    """A gate that no sample passes. The filter still predicts each, with its delay or average."""
    shut = copy(sensor)
    object.__setattr__(shut, "gate", -1.0)  # which a user may not give
    return shut


def joined(parts: Sequence[object]) -> Errors | RunError:
    """The errors of several logs, one after the other; or why one of the runs failed."""
    for part in parts:
        if not isinstance(part, Errors):
            return RunError(str(part))
    return Errors(*map(np.concatenate, zip(*parts, strict=True)))


def error_sizes(run: Errors) -> Array:
    """The RMS and the largest error in each column that has enough samples."""
    enough = np.count_nonzero(~np.isnan(run.innovation), axis=0) >= MIN_SAMPLES
    errors = np.abs(run.innovation[:, enough]) + 1e-100
    return np.array([np.sqrt(np.nanmean(errors**2, axis=0)), np.nanmax(errors, axis=0)])


def likelihood_derivatives(
    here: Errors, ends: Sequence[tuple[Errors, Errors]], steps: Array
) -> LikelihoodDerivatives:
    """From a pair of runs for each setting, its step apart."""
    seen = ~np.isnan(here.innovation)
    roots = np.sqrt(here.weight[seen])
    rows = np.array([b.terms - a.terms for a, b in ends]) / steps[:, None]
    means = np.array([(b.innovation - a.innovation)[seen] for a, b in ends]) / here.std[seen]
    log_stds = np.array([np.log(b.std[seen] / a.std[seen]) for a, b in ends])
    means, log_stds = np.nan_to_num(means * roots), np.nan_to_num(log_stds * roots)
    fisher = (means @ means.T + 2 * log_stds @ log_stds.T) / np.outer(steps, steps)
    # The squares of weighted gradients are no curvature.
    outer = rows @ rows.T if (roots == 1).all() else fisher
    sampled = rows[:, seen.any(axis=1)]
    count = sampled.shape[1]
    length = math.isqrt(count)
    centred = sampled - sampled.mean(axis=1, keepdims=True)
    sums = np.cumsum(np.pad(centred, ((0, 0), (length, length))), axis=1)
    moving = sums[:, length:] - sums[:, :-length]
    lasting = moving @ moving.T / length
    return LikelihoodDerivatives(rows.sum(axis=1), fisher, outer, lasting, 1.5 * count / length)
