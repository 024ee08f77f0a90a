"""The sensors of one run: when each samples, and when the observer has the sample."""

import math
import zlib
from collections import deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fmu_observers.common.errors import InputError, suggest, warn
from fmu_observers.control.blocks import Transmitter
from fmu_observers.control.loop.clock import Schedule
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.problem import Problem


def completed(given: Mapping[str, Transmitter], problem: Problem) -> dict[str, Transmitter]:
    """A transmitter for each measurement, as the observer assumes it unless `given` differs.

    One whose noise is a share or is correlated is left without a `size`, for `StatedNoise`.
    """
    assumed, plan = problem.sensors, problem.augmentation
    for name in given:
        if name not in assumed:
            raise InputError(
                f"The sensor {name} is no measurement of the observer. {suggest(name, assumed)}"
            )
    blocks = {name: _like(name, given.get(name, Transmitter()), s) for name, s in assumed.items()}
    correlation = plan.features.correlation if plan else None
    for place, (name, sensor) in enumerate(assumed.items()):
        if given.get(name, Transmitter()).size is not None:
            continue
        if sensor.std_column is not None:
            raise InputError(
                f"The `std` of {name} comes from a column, and a loop has no log. Give the "
                "simulated sensor its noise: a `std` under [sensors], or a transmitter's `size`."
            )
        if sensor.share or (correlation is not None and np.count_nonzero(correlation[place]) > 1):
            blocks[name] = replace(blocks[name], size=None)
    return blocks


def _like(name: str, given: Transmitter, sensor: Sensor) -> Transmitter:
    if given.delay is not None and not math.isclose(given.delay, sensor.delay):
        warn(
            f"The sensor {name} has a delay of {given.delay:g}, but the observer assumes "
            f"{sensor.delay:g}. Give the measurement the same `delay`, unless that is the test."
        )
    noise = given.noise or ("bounded" if sensor.std is None and sensor.bound else "white")
    usual = sensor.std
    if noise == "bounded":  # as wide as the observer's bound, or with its standard deviation
        usual = math.sqrt(3) * (sensor.std or 0.0) if sensor.bound is None else sensor.bound
    return replace(
        given,
        size=usual if given.size is None else given.size,
        noise=noise,
        delay=sensor.delay if given.delay is None else given.delay,
    )


class SampledSensor:
    """One sensor in one run.

    Attributes:
        taken, arriving: the ticks at which samples are taken, and at which they arrive.
    """

    def __init__(
        self, name: str, block: Transmitter, sensor: Sensor, clock: Schedule, step: float, seed: int
    ) -> None:
        self.taken = clock.every(block.period or step)
        self.arriving = clock.every(block.period or step, block.delay or 0.0)
        self.delayed = bool(block.delay)
        # Seeded by name, so that another sensor does not change this one's noise.
        self._read = block.reader([seed, zlib.crc32(name.encode())])
        self._low, self._high = sensor.range or (-math.inf, math.inf)
        self._wrap = sensor.wrap
        self._waiting: deque[float] = deque()

    def take(self, t: float, value: float) -> None:
        sample = self._read(t, value)
        if sample is not None and self._wrap:
            sample %= self._wrap
        self._waiting.append(
            math.nan if sample is None else min(max(sample, self._low), self._high)
        )

    def deliver(self, tick: int) -> float:
        return self._waiting.popleft() if tick in self.arriving else math.nan
