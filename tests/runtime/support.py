"""Logs to run, and the same observer on both paths."""

import os
from contextlib import contextmanager
from unittest import mock

import numpy as np

from fmu_observers.observers.records import Signals
from fmu_observers.runtime.library import SWITCH


@contextmanager
def native(on):
    with mock.patch.dict(os.environ, {SWITCH: "1" if on else "0"}):
        yield


def both(kind, model, measurements, **setup):
    """The observer in C, and in Python."""
    with native(True):
        fast = kind(model, measurements, **setup)
    with native(False):
        return fast, kind(model, measurements, **setup)


def untidy_log(observer, rows, period, *, uneven=True, swing=0.05, seed=0):
    """The observer's own model from its start, with moving inputs, noise and gaps."""
    random, system = np.random.default_rng(seed), observer.system
    times = np.cumsum(period * (random.uniform(0.3, 1.7, rows) if uneven else np.ones(rows)))
    base = np.nan_to_num([v.start for v in system.inputs])
    real = np.array([v.type == "real" for v in system.inputs])
    inputs = base + real * swing * np.where(base, base, 1) * random.uniform(
        -1, 1, (rows, len(base))
    )
    noise = observer.problem.noise_std()
    x, samples = system.start(inputs[0], times[0]), np.empty((rows, len(noise)))
    for row, (t, u) in enumerate(zip(times, inputs, strict=True)):
        samples[row] = system.output(x, u, t)[: len(noise)] + noise * random.normal(size=len(noise))
        if row + 1 < rows:
            x = system.flow(x, u, t, times[row + 1] - t, keep=True)
    samples[random.random(samples.shape) < 0.2] = np.nan
    return Signals(times, inputs, samples)


def distance(observer, table, other):
    """The largest difference of estimates and their deviations, in nominals."""
    scales = np.array([v.scale for v in observer.problem.reported] * 2)
    columns = slice(1, 1 + len(scales))
    assert np.array_equal(np.isnan(table), np.isnan(other))
    return (np.abs(table[:, columns] - other[:, columns]) / scales).max()
