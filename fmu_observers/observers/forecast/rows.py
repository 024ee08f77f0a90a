"""Rows without samples, put among or after those of a log."""

import math

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.common.instants import time_slack
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals

MAX_FORECAST_ROWS = 1_000_000
# The share of the usual period by which a logger's clock may jitter.
JITTER = 0.1


def usual_period(times: Array) -> float:
    """The median time between rows, without the digits that rounding made; NaN for one row."""
    if len(times) < 2:
        return math.nan
    period = float(np.median(np.diff(times)))
    rounded = (float(f"{period:.{digits}g}") for digits in range(1, 18))
    return next(r for r in rounded if abs(r - period) <= time_slack(times[0], times[-1]))


def times_ahead(now: float, horizon: float, period: float) -> Array:
    """The times at `period` after `now`, until `horizon` is reached."""
    horizon = checks.number("horizon", horizon, above=0)
    period = checks.number("period", period, above=0)
    if horizon / period > MAX_FORECAST_ROWS:
        raise InputError(
            f"A forecast over {horizon:g} with a row every {period:g} has more than "
            f"{MAX_FORECAST_ROWS:,} rows. Shorten it, and check that it is in the `time_unit`."
        )
    return now + period * np.arange(1, max(math.ceil(horizon / period - JITTER), 1) + 1)


def nearest_rows(times: Array, instants: Array) -> NDArray[np.intp]:
    return np.searchsorted(times[:-1] + np.diff(times) / 2, instants)


def with_rows(problem: Problem, signals: Signals, times: Array, near: float = 0.0) -> Signals:
    """The log with a row at each of these times that has none `near` it, and is not before it.

    Inputs go on through the new rows as they would have, and hold after the last.
    """
    old, plan = signals.times, problem.augmentation
    near = max(near, time_slack(old[0], max(old[-1], times.max(initial=old[-1]))))
    times = np.unique(times[times > old[0]])
    is_first = np.diff(times, prepend=-np.inf) > near
    times = times[is_first & (np.abs(old[nearest_rows(old, times)] - times) > near)]
    if not len(times):
        return signals
    places = np.searchsorted(old, times)

    def widened(values: Array, new: Array | float = np.nan) -> Array:
        return np.insert(values, places, new, axis=0)

    inputs, further = signals.inputs[places - 1], None
    for i in np.flatnonzero(plan.ramped) if plan else ():
        inputs[:, i] = np.interp(times, old, signals.inputs[:, i])
    if plan and signals.further is not None:
        new = np.full((len(times), signals.further.shape[1]), np.nan)
        for k in np.flatnonzero(plan.ramped[plan.noisy]) + len(plan.columns):
            shares = np.nan_to_num(signals.further[:, k])
            new[:, k] = np.interp(times, old, np.cumsum(shares == 1) + shares % 1) % 1
        further = widened(signals.further, new)
    return Signals(
        widened(old, times),
        widened(signals.inputs, inputs),
        widened(signals.measurements),
        further,
        {name: widened(values) for name, values in signals.scored.items()},
        {name: widened(values) for name, values in signals.scored_stds.items()},
    )


def held_values(values: Array) -> Array:
    """A column with each gap filled by the value before it, if there is one."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]
