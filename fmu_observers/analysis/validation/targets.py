"""The samples that forecasts are scored against: those of the sensors, and the withheld ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import warn
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.forecast.rows import held_values, nearest_rows, with_rows
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals

# The kinds whose estimates stay the same beside a sensor that never has a sample.
UNMOVED_BY_SENSORS = ("ekf", "ukf", "ensemble", "particle", "mhe")


@dataclass(frozen=True, eq=False)
class Target:
    """One sensor's samples, in the model's unit.

    Attributes:
        rows: where each sample came; if it is `withheld`, the instant that it describes.
        samples: no further out than the sensor's `range`.
        noise: the standard deviation of each; NaN if none is stated.
    """

    name: str
    sensor: Sensor
    withheld: bool
    rows: NDArray[np.intp]
    samples: Array
    noise: Array

    def limited(self, values: Array) -> Array:
        """What the sensor would show of these values."""
        return np.clip(values, *self.sensor.range) if self.sensor.range else values


def with_averages(config: ObserverConfig, withheld: Mapping[str, Sensor]) -> ObserverConfig:
    """The config whose observer can predict the withheld averages, though it never gets them."""
    averages = {
        name: Sensor(0.0, variable=s.variable, formula=s.formula, average=s.average)
        for name, s in withheld.items()
        if s.average and config.kind in UNMOVED_BY_SENSORS
    }
    if not averages:
        return config
    formulas = {n: f for n, f in config.options.get("formulas", {}).items() if n not in averages}
    options = {**config.options, "formulas": formulas}
    return replace(config, sensors={**config.sensors, **averages}, options=options)


def targets_of(
    problem: Problem, signals: Signals, withheld: Mapping[str, Sensor]
) -> tuple[Signals, list[Target]]:
    """The log with a row for each instant that a withheld sample describes, and the targets.

    `problem` is that of `with_averages`, and `signals` were read for the study's own.
    """
    found, instants = {}, {}
    for name in signals.scored:
        sensor, lag = withheld[name], withheld[name].delay
        if sensor.average and name not in problem.sensors:
            lag += sensor.average / 2
            warn(
                f"This kind of observer cannot predict the `average` of {name}, so each sample is "
                "scored against the middle of its period. Use a kind such as ekf for the mean."
            )
        found[name] = _target(name, sensor, signals.scored[name], signals.scored_stds.get(name))
        instants[name] = signals.times[found[name].rows] - lag
    unsampled = ((0, 0), (0, len(problem.sensors) - signals.measurements.shape[1]))
    samples = np.pad(signals.measurements, unsampled, constant_values=np.nan)
    added = np.concatenate([[], *instants.values()])
    log = with_rows(problem, replace(signals, measurements=samples), added)
    stds = further_columns(problem, log, "std")
    targets = [
        _target(name, sensor, log.measurements[:, i], stds.get(name))
        for i, (name, sensor) in enumerate(problem.sensors.items())
        if name not in withheld
    ]
    for name, target in found.items():
        kept = instants[name] >= log.times[0] - 1e-9 * target.sensor.delay
        rows, values = nearest_rows(log.times, instants[name][kept]), target.samples[kept]
        targets.append(Target(name, target.sensor, True, rows, values, target.noise[kept]))
    return log, targets


def further_columns(problem: Problem, signals: Signals, role: str) -> dict[str, Array]:
    """The log's columns of one `FurtherColumn.role`, by their owner."""
    columns = zip(problem.further_columns, [] if signals.further is None else signals.further.T)  # noqa: B905
    return {column.owner: values for column, values in columns if column.role == role}


def batch_numbers(problem: Problem, signals: Signals) -> NDArray[np.intp]:
    """For each row, how often the batch has changed."""
    labels = further_columns(problem, signals, "batch").get("", np.zeros(len(signals.times)))
    return np.cumsum(np.abs(np.diff(held_values(labels), prepend=np.nan)) > 0)


def _target(name: str, sensor: Sensor, column: Array, stds: Array | None) -> Target:
    rows = np.flatnonzero(~np.isnan(column))
    if sensor.repeats == "ignore":
        rows = rows[np.diff(column[rows], prepend=np.nan) != 0]
    samples = np.clip(column[rows], *sensor.range) if sensor.range else column[rows]
    noise = np.full(len(rows), np.nan if sensor.std is None else sensor.std)
    if sensor.share:
        noise = sensor.share * np.abs(samples)
    elif stds is not None:
        noise = held_values(stds)[rows]
    return Target(name, sensor, False, rows, samples, np.maximum(noise, sensor.floor))
