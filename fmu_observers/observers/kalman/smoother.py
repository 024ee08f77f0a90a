"""Estimates that also use the samples after them: the Rauch-Tung-Striebel smoother."""

from collections.abc import Callable, Iterator
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError
from fmu_observers.common.instants import time_slack
from fmu_observers.common.progress import progress
from fmu_observers.fmi.snapshots import MAX_KEPT
from fmu_observers.observers.augmented_timeline.instants import instants_of
from fmu_observers.observers.base import Observer
from fmu_observers.observers.kalman import gaussian, log_scale, ukf
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.kalman.joint import JointGaussian, SmoothableFilter, whitener
from fmu_observers.observers.kalman.mhe import MHE
from fmu_observers.observers.kalman.points import rewind
from fmu_observers.observers.kalman.reduced.smoothing import ReducedPasses
from fmu_observers.observers.kalman.sampling import SamplingFilter
from fmu_observers.observers.kalman.shelf import Shelf, record_bytes
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals
from fmu_observers.observers.timeline import Timeline

# The forward pass is held in memory up to the first size, and past it in a temporary file.
BYTES_IN_MEMORY = 200e6
MAX_BYTES = 20e9


def can_smooth(observer: Observer[Any]) -> bool:
    """Whether the observer's uncertainty is that of a noise model, which smoothing rests on."""
    return isinstance(observer, SmoothableFilter | MHE)


def smooth(
    observer: Observer[Any], signals: Signals, on_filtered: Callable[[Array], None] = lambda _: None
) -> Array:
    """The rows of `observer.run`, with each estimate and its `std` given the whole log.

    The other columns stay the filter's, since consistency is judged by one-step predictions.
    `on_filtered` is shown the filter's rows, before they are changed.

    Raises:
        RunError: with the filtered rows as `partial`.
    """
    if not isinstance(observer, SmoothableFilter | MHE):
        raise InputError(f"{type(observer).__name__} cannot smooth. Use EKF, UKF or MHE.")
    passes = ReducedPasses(observer._reduced) if observer._reduced else GaussianPasses(observer)
    _check_size(observer.problem, passes, signals)
    table = observer.run(signals)
    on_filtered(table)
    if not len(table):
        return table
    instants, rows = in_plant_order(observer, signals, table)
    try:
        summaries = _summaries(observer.problem, passes, instants, rows)
    except (RunError, OSError, np.linalg.LinAlgError) as cause:
        error = RunError(f"Smoothing failed, so the rows are the filter's: {cause}")
        error.partial = table
        raise error from cause
    table[:, 1 : 1 + summaries.shape[1]] = summaries
    return table


def _check_size(problem: Problem, passes: "Passes", signals: Signals) -> None:
    size = len(problem.system.states)
    delayed = [sensor.delay > 0 for sensor in problem.sensors.values()]
    instants = len(signals.times) + np.count_nonzero(~np.isnan(signals.measurements[:, delayed]))
    if instants > (most := int(MAX_BYTES / record_bytes(passes.shapes))):
        raise InputError(
            f"With {size} states, at most {most:,} rows and delayed samples can be smoothed, but "
            f"the log has {instants:,}. Smooth it in parts, or give the data a longer `period`."
        )


def in_plant_order(
    observer: Observer[Any], signals: Signals, table: Array
) -> tuple[Signals, np.ndarray]:
    """The samples that the filter used, each at its own time, and where the log's rows went."""
    if observer.problem.augmentation:
        return instants_of(observer, signals)
    samples = Timeline(observer).usable(signals.measurements)
    outliers = observer.columns.groups.get("outlier", {})
    times = signals.times
    slack = time_slack(times[0], times[-1])
    taken = np.empty_like(samples)
    for channel, (name, sensor) in enumerate(observer.problem.sensors.items()):
        if name in outliers:
            samples[table[:, outliers[name]] == 1, channel] = np.nan
        taken[:, channel] = times - sensor.delay
    row, channels = np.nonzero(~np.isnan(samples) & (taken >= times[0] - slack))
    when = taken[row, channels]
    nearest = times[np.searchsorted(times, when + slack, "right") - 1]
    when = np.where(np.abs(when - nearest) <= slack, nearest, when)
    instants = np.union1d(times, when)
    measurements = np.full((len(instants), samples.shape[1]), np.nan)
    measurements[np.searchsorted(instants, when), channels] = samples[row, channels]
    inputs = signals.inputs[np.searchsorted(times, instants, "right") - 1]
    return Signals(instants, inputs, measurements), np.searchsorted(instants, times)


class GaussianPasses:
    """The two passes over the whole covariance. A record is a belief, x̂ and G of `_reversed`."""

    def __init__(self, observer: SmoothableFilter[Any] | MHE) -> None:
        self._observer, size = observer, len(observer.problem.std)
        self.shapes = [(size,), (size, size), (size,), (size, size)]

    def forward(self, signals: Signals) -> Iterator[tuple[Array, ...]]:
        return map(_reversed, self._observer._joint_beliefs(signals))

    def sweep_back(self, shelf: Shelf, count: int) -> None:
        """Replace each belief on the shelf by the smoothed one."""
        problem = self._observer.problem
        later: Gaussian | None = None
        for index in reversed(range(count)):
            filtered, own, predicted, gain = shelf.get(index)
            belief = Gaussian(filtered, own)
            if later is not None:
                surprise = log_scale.to_logarithms(problem, predicted, later.x) - predicted
                root = gain * log_scale.growth(problem, later.x, predicted) @ later.root
                belief = Gaussian(filtered + gain @ surprise, gaussian.merge_roots(own, root))
            later = gaussian.settle(problem, filtered, belief)
            shelf.put(index, *later, predicted, gain)

    def summarize(self, record: list[Array], u: Array, t: float) -> Array:
        has_points = isinstance(self._observer, ukf.UKF | SamplingFilter)
        summarize = ukf.summarize if has_points else gaussian.summarize
        return summarize(self._observer.problem, Gaussian(*record[:2]), u, t)


Passes = GaussianPasses | ReducedPasses


def _summaries(problem: Problem, passes: Passes, instants: Signals, rows: np.ndarray) -> Array:
    count = len(instants.times)
    with (
        SpooledTemporaryFile(int(BYTES_IN_MEMORY)) as file,
        progress("Smoothing", 2 * count) as advance,
        np.errstate(all="ignore"),
    ):
        shelf = Shelf(file, passes.shapes)
        rewind(problem.system, instants.inputs[0], instants.times[0])
        for index, arrays in enumerate(passes.forward(instants)):
            shelf.put(index, *arrays)
            advance(1)
        passes.sweep_back(shelf, count)
        summaries = np.empty((len(rows), 2 * len(problem.reported)))
        # A model remembers its switches only so far back, and outputs may depend on them.
        retrace = count > MAX_KEPT and len(problem.reported) > len(problem.system.states)
        if retrace:
            rewind(problem.system, instants.inputs[0], instants.times[0])
        places = dict(zip(rows.tolist(), range(len(rows)), strict=True))
        for index, (t, u) in enumerate(zip(instants.times.tolist(), instants.inputs, strict=True)):
            record = shelf.get(index)
            if index in places:
                summaries[places[index]] = passes.summarize(record, u, t)
            if retrace and index + 1 < count:
                problem.system.flow(record[0], u, t, instants.times[index + 1] - t, keep=True)
            advance(1)
    if not np.isfinite(summaries).all():
        raise RunError("an estimate is not finite. Try a smaller `std`, or some `drift`.")
    return summaries


def _reversed(joint: JointGaussian) -> tuple[Array, ...]:
    """The x and root of a belief b, x̂ and G: given the next state z, this one is b + G (z − x̂)."""
    before, after = joint
    whiten, directions = whitener(after)
    shared = before.root @ directions.T
    own = np.hstack((before.root - shared @ directions, np.zeros((len(shared),) * 2)))
    return before.x, gaussian.merge_roots(own), after.x, shared @ whiten
