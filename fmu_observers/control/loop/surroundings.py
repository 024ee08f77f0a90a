"""What lies between a loop's signals and its plant, as the observer's inputs and sensors say."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.instants import time_slack
from fmu_observers.control.blocks import Ramp, Signal, Steps, Transmitter, value_at
from fmu_observers.control.loop.plant import Process
from fmu_observers.observers.priors import Input
from fmu_observers.observers.problem import Problem

# The parts of a step in which the plant follows a smooth signal, or is read for an average.
PARTS = 16


class Surroundings:
    """Delays the plant's inputs, lets them follow smooth signals, and averages its outputs."""

    def __init__(self, process: Process, problem: Problem, scenario: Mapping[str, Signal]) -> None:
        self._process, self._sensors = process, problem.sensors
        given = problem.augmentation.features.inputs if problem.augmentation else {}
        inputs = [given.get(name, Input()) for name in process.driven]
        self._delays = {i: entry.delay for i, entry in enumerate(inputs) if entry.delay}
        self._smooth = {
            i: signal
            for i, name in enumerate(process.driven)
            if inputs[i].interpolate == "linear"
            and callable(signal := scenario.get(name))
            and (isinstance(signal, Ramp) or not isinstance(signal, Steps))
        }
        self._times: list[float] = []
        self._written: list[Array] = []
        self._now = 0.0
        # For each sensor that averages, times and the integral of what it reads up to each.
        self._integrals = {n: ([0.0], [0.0]) for n, s in problem.sensors.items() if s.average}

    def read(self, values: Array) -> dict[str, float]:
        """The plant's variables now, where the loop has just written `values`."""
        return self._process.read(self._arrived(values, self._now))

    def sensed(self, name: str, true: Mapping[str, float]) -> float:
        """What a sensor without noise would give now; NaN before its first period is over."""
        sensor = self._sensors[name]
        if not sensor.average:
            return true[sensor.variable or name]
        times, sums = self._integrals[name]
        since = self._now - sensor.average
        if since < -time_slack(self._now):
            return math.nan
        first = max(bisect_right(times, since) - 1, 0)
        del times[:first], sums[:first]
        return (sums[-1] - float(np.interp(since, times[:2], sums[:2]))) / sensor.average

    def advance(self, values: Array, end: float) -> None:
        """Step the plant to `end`, where the loop holds `values` from now on."""
        start, self._now = self._now, end
        if not (self._delays or self._smooth or self._integrals):
            self._process.advance(values, end)
            return
        self._remember(values, start)
        near = 1e-9 * (end - start)
        arrivals = (t + delay for delay in self._delays.values() for t in self._times)
        edges = sorted({start, end, *(t for t in arrivals if start + near < t < end - near)})
        parts = PARTS if self._smooth or self._integrals else 1
        for span in pairwise(edges):
            for first, last in pairwise(np.linspace(*span, parts + 1).tolist()):
                self._step(self._arrived(values, (first + last) / 2), first, last)

    def _remember(self, values: Array, t: float) -> None:
        if not self._written or (values != self._written[-1]).any():
            self._times.append(t)
            self._written.append(values)
        oldest = max(bisect_right(self._times, t - max(self._delays.values(), default=0)) - 1, 0)
        del self._times[:oldest], self._written[:oldest]

    def _arrived(self, values: Array, t: float) -> Array:
        values = values.copy()
        for i, delay in self._delays.items() if self._written else ():
            row = bisect_right(self._times, t - delay + 1e-9 * delay + time_slack(t)) - 1
            values[i] = self._written[max(row, 0)][i]
        for i, signal in self._smooth.items():
            value = value_at(signal, max(t - self._delays.get(i, 0.0), 0.0))
            values[i] = values[i] if value is None else value
        return values

    def _step(self, values: Array, start: float, end: float) -> None:
        if self._integrals:
            self._process.advance(values, (start + end) / 2)
            middle = self._process.read(values)
            for name, (times, sums) in self._integrals.items():
                times.append(end)
                sums.append(sums[-1] + (end - start) * middle[self._sensors[name].variable or name])
        self._process.advance(values, end)


class StatedNoise:
    """The noise that no single transmitter can make: that of inputs, by share, or correlated.

    It is for the sensors whose transmitter has no `size`.
    """

    def __init__(self, problem: Problem, blocks: Mapping[str, Transmitter], seed: int) -> None:
        plan, self._sensors = problem.augmentation, problem.sensors
        correlation = plan.features.correlation if plan else None
        self._root = None if correlation is None else np.linalg.cholesky(correlation)
        self._inputs = {n: e.std for n, e in plan.features.inputs.items() if e.std} if plan else {}
        self._noisy = {name for name, block in blocks.items() if block.size is None}
        self._random = np.random.default_rng([seed, 2])
        self._draws: dict[str, float] = {}
        self._sizes = {
            sensor.std_column: blocks[name].size
            for name, sensor in problem.sensors.items()
            if sensor.std_column is not None
        }

    def next_instant(self) -> None:
        if self._noisy:
            draws = self._random.standard_normal(len(self._sensors))
            draws = draws if self._root is None else self._root @ draws
            self._draws = dict(zip(self._sensors, draws.tolist(), strict=True))

    def sample(self, name: str, value: float) -> float:
        sensor = self._sensors[name]
        if name not in self._noisy:
            return value
        std = max(sensor.share * abs(value), sensor.floor) if sensor.share else sensor.std
        return value + (std or 0.0) * self._draws[name]

    def logged(self, inputs: Mapping[str, float]) -> dict[str, float]:
        """The inputs as the observer is told them."""
        errors = {n: std * self._random.standard_normal() for n, std in self._inputs.items()}
        return {name: value + errors.get(name, 0.0) for name, value in inputs.items()}

    def with_stds(self, samples: Mapping[str, float]) -> dict[str, float | None]:
        """The samples, and the columns from which sensors take their `std`."""
        return {**samples, **self._sizes}
