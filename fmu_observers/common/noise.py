"""Seeded measurement noise, drawn a sample at a time or for a whole log, with equal results."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, suggest

NOISE_KINDS = ("white", "ou", "bounded")
Seed = int | Sequence[int]


class Noise:
    """White Gaussian noise, with a standard deviation `size` for each channel."""

    def __init__(self, size: ArrayLike, seed: Seed = 0) -> None:
        self._size = np.atleast_1d(np.asarray(size, dtype=float))
        self._random = np.random.default_rng(seed)

    def sample(self, t: float) -> Array:
        """The noise of each channel at `t`, which must not go back."""
        return self.samples(np.array([t]))[0]

    def samples(self, times: Array) -> Array:
        """A row for each of the `times`, going on from the samples drawn so far."""
        return self._size * self._random.standard_normal((len(times), len(self._size)))


class BoundedNoise(Noise):
    """Uniform noise within ±`size`."""

    def samples(self, times: Array) -> Array:
        return self._size * self._random.uniform(-1, 1, (len(times), len(self._size)))


class OrnsteinUhlenbeck(Noise):
    """dU = -U dt/τ + σ√(2/τ) dW, stationary from the first sample and exact at any spacing."""

    def __init__(self, size: ArrayLike, correlation_time: float, seed: Seed = 0) -> None:
        super().__init__(size, seed)
        self._correlation_time = checks.number("correlation_time", correlation_time, above=0)
        self._t, self._last = -math.inf, np.zeros_like(self._size)

    def samples(self, times: Array) -> Array:
        rows = super().samples(times)
        for row, t in zip(rows, times.tolist(), strict=True):
            kept = math.exp((self._t - t) / self._correlation_time)
            self._t, self._last = t, kept * self._last + math.sqrt(1 - kept**2) * row
            row[:] = self._last
        return rows


def make_noise(
    kind: str, size: ArrayLike, seed: Seed = 0, correlation_time: float | None = None
) -> Noise:
    """The noise of a name in `NOISE_KINDS`; only "ou" has a `correlation_time`."""
    if kind not in NOISE_KINDS:
        raise InputError(f"There is no noise '{kind}'. {suggest(kind, NOISE_KINDS)}")
    if (kind == "ou") != (correlation_time is not None):
        raise InputError("The noise 'ou' needs a correlation time, and no other noise takes one.")
    if correlation_time is not None:
        return OrnsteinUhlenbeck(size, correlation_time, seed)
    return BoundedNoise(size, seed) if kind == "bounded" else Noise(size, seed)
