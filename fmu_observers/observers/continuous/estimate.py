"""Observers fed by signals that are known at every instant, as the papers state them."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing, warn
from fmu_observers.observers.base import Observer, as_vector
from fmu_observers.observers.continuous.forms import form_of
from fmu_observers.observers.high_gain.bank import Bank
from fmu_observers.observers.high_gain.ekf import HighGainEKF

MAX_SPANS = 1000  # between two times of the result
Curves = Mapping[str, Callable[[float], float | None] | float | None]


def estimate_continuous(
    observer: Observer[Any],
    times: Sequence[float] | Array,
    measurements: Curves,
    inputs: Curves | None = None,
) -> pd.DataFrame:
    """Run an observer on signals that are known at every instant, as the papers state it.

    A sensor's `std` is here the root of its noise's intensity: samples that come δ apart with the
    standard deviation σ amount to σ√δ. List among `times` each instant at which a signal jumps.

    Args:
        observer: an `EKF`, `HighGain`, `HighGainEKF`, `Bank`, `KalmanLike` or `IntervalObserver`.
        times: of the result rows, rising. The run starts from the priors at the first.
        measurements: for each name a function of time, which gives None or NaN in a gap.
        inputs: for each name a function of time, or a number.

    Returns:
        A DataFrame with `time`, the estimates and their uncertainty.

    Raises:
        RunError: with the rows up to the failure as `partial`.

    Example:
        >>> import fmu_observers as fo
        >>> with fo.load("tclab") as model:
        ...     observer = fo.EKF(model, {"TS": 0.1}, states={"*": fo.Prior(drift=0.5)})
        ...     table = fo.estimate_continuous(observer, [0, 10], {"TS": lambda t: 25}, {"Q1": 0})
        >>> print(table["TS"].round(1).iloc[-1])
        25.0
    """
    observer = _without_samples(observer)
    form, grid = form_of(observer), _checked_times(times)
    _check_sensors(observer)
    if observer.problem.model.has_events:
        warn(
            f"{observer.problem.model.name} has events, and the continuous form does not follow a "
            "switch with memory, such as a relay. If it has one, use `step` with dense samples."
        )
    u_at = _reader(inputs or {}, observer._input_index, "input")
    y_at = _reader(measurements, observer._sensor_index, "measurement")
    first = observer._first_inputs(u_at(grid[0]))
    constant = np.array([name not in (inputs or {}) for name in observer._input_index], dtype=bool)

    def plant(t: float) -> tuple[Array, Array]:
        return np.where(constant, first, u_at(t)), y_at(t)

    def row(state: Any, t: float) -> Array:
        return np.concatenate(([t], observer.summarize(state, plant(t)[0], t)))

    state = observer.initial(first, grid[0])
    rows = [row(state, grid[0])]
    names = observer.columns.names[: len(rows[0])]
    try:
        for start, end in pairwise(grid):
            count = min(max(math.ceil((end - start) / form.longest), 1), MAX_SPANS)
            for span in pairwise(np.linspace(start, end, count + 1).tolist()):
                state = form.advance(state, plant, span)
            rows.append(row(state, end))
    except RunError as error:
        error.partial = pd.DataFrame(rows, columns=names)
        raise
    return pd.DataFrame(rows, columns=names)


def _without_samples(observer: Observer[Any]) -> Observer[Any]:
    """No gain can be chosen for a sample period, so the model's own defaults count."""
    if isinstance(observer, Bank | HighGainEKF) and observer.method.rule:
        observer = copy.copy(observer)
        observer.method = observer.method.without_rule()
    if isinstance(observer, Bank) and observer.selection == "sequential":
        if math.isinf(observer.lifetime):
            raise InputError("The model has no time constant for the bank. Give a `lifetime`.")
        observer = copy.copy(observer)
        observer.selection, observer.spacing = "smoothed", observer.lifetime / observer.members
    return observer


def _checked_times(times: Sequence[float] | Array) -> list[float]:
    try:
        grid = np.asarray(times, dtype=float)
    except (TypeError, ValueError):
        grid = np.empty(0)
    if grid.ndim != 1 or not len(grid) or not np.isfinite(grid).all() or (np.diff(grid) <= 0).any():
        raise InputError("`times` must be a list of finite numbers, each greater than the last.")
    return list(grid.tolist())


def _check_sensors(observer: Observer[Any]) -> None:
    sensors = observer.problem.sensors.items()
    if names := [name for name, s in sensors if s.delay or s.gate or s.range]:
        raise InputError(
            f"`delay`, `gate` and `range` are for samples. Remove them from {listing(names)}, or "
            "use the observer's `step`."
        )
    plan = observer.problem.augmentation
    if used := plan and plan.features.about_rows():
        raise InputError(
            f"The {used[0]} is for the rows of a log. Remove that, or use the observer's `step`."
        )


def _reader(curves: Curves, index: Mapping[str, int], noun: str) -> Callable[[float], Array]:
    if not isinstance(curves, Mapping):
        raise InputError(f"Give each {noun} by name, as in {{'T': lambda t: 300 + t}}.")
    return lambda t: as_vector(
        {n: c(t) if callable(c) else c for n, c in curves.items()}, index, noun
    )
