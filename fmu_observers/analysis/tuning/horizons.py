"""The errors of an observer's forecasts over a log, with what each counts for in a fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fmu_observers.analysis.validation.forecasts import choose_origins, predict
from fmu_observers.analysis.validation.targets import targets_of
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.observers.base import Observer
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.records import Signals

# Forecasts that overlap have much the same error. Of those that start within one horizon, so
# many are made, and together they count as so many independent samples.
MADE, COUNTED = 6, 2
# On a short log more are made, up to so many steps.
LEAST_STEPS = 5000


class ForecastErrors(NamedTuple):
    """Of one sensor at one horizon, in the rows of the samples; NaN elsewhere."""

    errors: Array
    stds: Array
    weight: float


def forecast_errors(
    observer: Observer[Any],
    log: Signals,
    horizons: Sequence[float],
    withheld: Mapping[str, Sensor],
    thinned: bool,
) -> Iterator[ForecastErrors]:
    """For each horizon, those of each sensor that is not withheld."""
    if not horizons:
        return
    log, targets = targets_of(observer.problem, replace(log, scored={}), withheld)
    rows, span = len(log.times), float(log.times[-1] - log.times[0])
    steps = len(horizons) * max(MADE * rows, LEAST_STEPS) * (1 if thinned else 20)
    origins = choose_origins(observer.problem, log, targets, horizons, steps)
    found, stopped, failure = predict(observer, log, targets, origins)
    if stopped or failure:
        raise RunError(stopped or failure)
    for horizon in horizons:
        for target in targets:
            one, columns = found[target.name, horizon], np.full((2, rows), np.nan)
            columns[:, target.rows[one.origins.places]] = one.errors, one.std
            weight = min(COUNTED * span / horizon / max(len(one.std), 1), 1.0)
            yield ForecastErrors(columns[0], columns[1], weight)
