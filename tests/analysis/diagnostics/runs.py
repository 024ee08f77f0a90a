"""Runs of a scalar Kalman filter in NumPy, for the checks that need only rows."""

import numpy as np

from fmu_observers.common.variables import Variable
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.records import Signals, name_columns
from fmu_observers.observers.run import Run

DECAY = 0.95


def plant(random, rows, drift=0.1):
    x = np.zeros(rows)
    for k in range(1, rows):
        x[k] = DECAY * x[k - 1] + drift * random.normal()
    return x


def filtered(samples, std=0.1, drift=0.1, gate=None, inputs=None):
    """x⁺ = 0.95 x + w, where each column of `samples` measures x, and `hidden` is 2 x."""
    samples = np.column_stack([samples])
    names = ["y", "y2", "y3"][: samples.shape[1]]
    sensors = dict.fromkeys(names, Sensor(std, gate=gate))
    x, variance, rows = 0.0, 1.0, []
    for t, y in enumerate(samples):
        innovation, size = y - x, np.full(len(y), np.sqrt(variance + std**2))
        outlier = np.abs(innovation) > (gate or np.inf) * size
        seen = [*np.full(len(y), x), *innovation, *size, *(outlier if gate else [])]
        for value in y[~np.isnan(y) & ~outlier]:
            gain = variance / (variance + std**2)
            x, variance = x + gain * (value - x), (1 - gain) * variance
        weights = np.array([2.0] + [1.0] * len(y))
        rows.append([t, *(weights * x), *(weights * np.sqrt(variance)), *seen, 0.0])
        x, variance = DECAY * x, DECAY**2 * variance + drift**2
    table, reported = np.array(rows), ["hidden", *names]
    u = np.empty((len(rows), 0)) if inputs is None else inputs[:, None]
    return Run(
        table,
        name_columns(reported, ["std"], [], sensors),
        [Variable(name, "state") for name in reported],
        [Variable("u", "input")] * u.shape[1],
        sensors,
        Signals(table[:, 0], u, samples),
        "time",
    )


def measured(seed, rows=600, std=0.1, drift=0.1):
    random = np.random.default_rng(seed)
    return plant(random, rows, drift) + std * random.normal(size=rows)
