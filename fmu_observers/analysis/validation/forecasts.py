"""What an observer would have forecast for each sample, a horizon before it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.analysis.validation.targets import Target, batch_numbers
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.progress import progress
from fmu_observers.observers.base import Observer
from fmu_observers.observers.forecast.ahead import warn_of_lost_switches
from fmu_observers.observers.forecast.rows import JITTER, usual_period
from fmu_observers.observers.native.timeline import new_timeline
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import BAND_STDS, Forecasts, Signals

# Its multiples fall evenly between 0 and 1, and keep in step with no rhythm of a log.
GOLDEN_RATIO = (math.sqrt(5) - 1) / 2

# A forecast copies the nodes whose inputs are still on their way. So many cost about one step.
COPIES_PER_STEP = 64

# A target's name, and a horizon.
Key = tuple[str, float]


class Origins(NamedTuple):
    """The places of some of a target's samples, and the row that each one's forecast starts from.

    Attributes:
        possible: how many samples could have had a forecast, before any thinning.
    """

    places: NDArray[np.intp]
    starts: NDArray[np.intp]
    possible: int


@dataclass(frozen=True, eq=False)
class Prediction:
    """The forecasts of one target at one horizon; NaN where none could be made.

    Attributes:
        value: the expected reading, which is not yet limited to the sensor's `range`.
        std: of the reading, with the sensor's noise; NaN for a kind that has none.
        lower, upper: the band that the reading should lie in; NaN likewise.
    """

    target: Target
    origins: Origins
    value: Array
    std: Array
    lower: Array
    upper: Array

    @property
    def samples(self) -> Array:
        """An angle is in the turn that is nearest to its forecast."""
        return self.samples_near(self.value)

    def samples_near(self, values: Array) -> Array:
        samples, wrap = self.target.samples[self.origins.places], self.target.sensor.wrap
        return samples + wrap * np.round((values - samples) / wrap) if wrap else samples

    def errors_of(self, values: Array) -> Array:
        """The samples, minus what the sensor would show of `values`."""
        return self.samples_near(values) - self.target.limited(values)

    @property
    def errors(self) -> Array:
        return self.errors_of(self.value)


class Predictions(NamedTuple):
    """By target and horizon.

    Attributes:
        stopped: why the observer's own run ended before the log did; empty if it did not.
        failure: why the model failed in the first forecast in which it did; empty if in none.
    """

    by_key: dict[Key, Prediction]
    stopped: str
    failure: str


def choose_origins(
    problem: Problem,
    signals: Signals,
    targets: Sequence[Target],
    horizons: Sequence[float],
    steps: float = math.inf,
) -> dict[Key, Origins]:
    """For each sample, the last row of its batch that is at least a horizon before it.

    The rows are thinned evenly where the forecasts would take more than about `steps` in all.
    Only withheld samples have the horizon 0, which is the estimate itself.
    """
    times, batches, found = signals.times, batch_numbers(problem, signals), {}
    jitter = JITTER * float(np.nan_to_num(usual_period(times)))
    delay = problem.augmentation.input_delays.max(initial=0.0) if problem.augmentation else 0.0
    copying = (np.arange(len(times)) - np.searchsorted(times, times - delay)) // COPIES_PER_STEP
    for count, horizon in enumerate(sorted(horizons)):
        latest = times - horizon + min(jitter, JITTER * horizon)
        starts = np.searchsorted(times, latest, "right") - 1
        lengths = np.arange(len(times)) - starts
        usable = (starts >= 0) & (batches[starts] == batches) & ((lengths > 0) | (horizon == 0))
        costs = lengths + copying * (lengths > 0)
        scored = [target for target in targets if horizon or target.withheld]
        sampled = np.zeros(len(times), dtype=bool)
        for target in scored:
            sampled[target.rows] = True
        # What a short horizon leaves over goes to the longer ones.
        allowed, needed = steps / (len(horizons) - count), costs[sampled & usable].sum()
        for target in scored:
            places = np.flatnonzero(usable[target.rows])
            rows = target.rows[places]
            # A sparse sensor keeps all its samples, even beside one that is thinned.
            share = allowed / max(min(needed, len(scored) * costs[rows].sum()), 1)
            rank = starts[rows] * GOLDEN_RATIO % 1
            kept = rank <= max(share, rank.min(initial=1))
            found[target.name, horizon] = Origins(places[kept], starts[rows[kept]], len(places))
        steps -= min(allowed, needed)
    return found


def predict(
    observer: Observer[Any],
    signals: Signals,
    targets: Sequence[Target],
    origins: Mapping[Key, Origins],
) -> Predictions:
    """Run the observer over the log, and from each origin on with the inputs but no samples."""
    by_name, size = {target.name: target for target in targets}, len(signals.times)
    pairs = {k: o.starts * size + by_name[k[0]].rows[o.places] for k, o in origins.items()}
    unique, places = np.unique(np.concatenate([*pairs.values(), []]), return_inverse=True)
    starts, rows = np.divmod(unique.astype(np.intp), size)
    warn_of_lost_switches(observer.problem, int((rows - starts).max(initial=0)))
    late = np.zeros(signals.measurements.shape, dtype=bool)
    for i, (name, sensor) in enumerate(observer.problem.sensors.items()):
        if name in by_name and (sensor.delay or sensor.average):
            late[by_name[name].rows, i] = True
    read = {target.name: _columns(observer, target) for target in targets}
    columns = sorted({place for groups in read.values() for place in groups.values()})
    offsets = np.searchsorted(starts, np.arange(size + 1))
    values = np.full((len(rows), len(columns)), np.nan)
    wanted, stopped = Forecasts(offsets, rows, late, np.array(columns, np.intp), values), ""
    try:
        with progress("Forecasting", size) as advance:
            new_timeline(observer).forecast(signals, wanted, advance)
    except RunError as error:
        stopped = str(error)
    found, ends = {}, np.cumsum([len(pair) for pair in pairs.values()], dtype=int)
    for (name, horizon), own in zip(pairs, np.split(places, ends), strict=False):
        groups = {group: values[own, columns.index(i)] for group, i in read[name].items()}
        found[name, horizon] = _prediction(observer, by_name[name], origins[name, horizon], groups)
    return Predictions(found, stopped, wanted.failure)


def free_run(observer: Observer[Any], signals: Signals, targets: Sequence[Target]) -> Predictions:
    """Every sample as the model alone gives it, from the priors. Its key's horizon is infinite."""
    origins = {
        (t.name, math.inf): Origins(np.arange(len(t.rows)), t.rows, len(t.rows)) for t in targets
    }
    blank = replace(signals, measurements=np.full_like(signals.measurements, np.nan))
    return predict(observer, blank, targets, origins)


def _columns(observer: Observer[Any], target: Target) -> dict[str, int]:
    """The places in a result row that give the target's reading and its band."""
    groups, name = observer.columns.groups, target.name
    variable = target.sensor.variable or name
    if target.sensor.formula is None and variable not in groups["value"]:
        variable = observer.problem.model.canonical(variable)
    sources = {"value": variable, "std": variable}
    if name in observer.problem.sensors:
        sources = {"predicted": name, "innovation_std": name}
    # A row has no bounds for an earlier instant, and those of a variable lack its sensor's bias.
    if target.withheld or not (target.sensor.delay or f"bias({name})" in groups["value"]):
        sources |= {"lower": variable, "upper": variable}
    return {g: groups[g][member] for g, member in sources.items() if member in groups.get(g, {})}


def _prediction(
    observer: Observer[Any], target: Target, origins: Origins, groups: Mapping[str, Array]
) -> Prediction:
    noise = np.nan_to_num(target.noise[origins.places])
    if "predicted" in groups:
        value, variance = groups["predicted"], groups["innovation_std"] ** 2
        if "std" in observer.uncertainty_columns:  # a row without a sample has a typical noise
            typical = dict(zip(observer.problem.sensors, observer.problem.noise_std(), strict=True))
            variance = np.maximum(variance - typical[target.name] ** 2, 0.0)
    else:
        value, variance = groups["value"], groups.get("std", noise * np.nan) ** 2
    std = np.where(np.isnan(value), np.nan, np.sqrt(variance + noise**2))
    lower, upper = value - BAND_STDS * std, value + BAND_STDS * std
    if "lower" in groups:
        bound = BAND_STDS * noise if target.sensor.bound is None else target.sensor.bound
        lower, upper = groups["lower"] - bound, groups["upper"] + bound
    return Prediction(target, origins, value, std, lower, upper)
