"""Noise in a logged input makes the plant's response to it seem too weak. This undoes that.

A filter takes each logged value as the best guess of the true one, which is right for the states.
But a high reading is more often too high than too low, so a fitted gain comes out too small. The
cure is regression calibration: fit on the best guess given all the input's readings, whose error
is independent of it.
"""

import math
from dataclasses import replace

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals

MAX_ORDER, SAMPLES_PER_ORDER, MAX_FITTED = 30, 40, 20_000


def without_input_noise(problem: Problem, log: Signals, rows: int) -> tuple[Signals, Array]:
    """The log with the noisy inputs of its first `rows` smoothed, and the std left in each."""
    plan = problem.augmentation
    assert plan is not None
    inputs, left, times = log.inputs.copy(), plan.input_stds.copy(), log.times[:rows]
    for k, i in enumerate(plan.noisy.tolist()):
        counts = np.ones(rows) if log.further is None else log.further[:rows, len(plan.columns) + k]
        if len(sampled := np.flatnonzero(counts == 1)) < SAMPLES_PER_ORDER:
            continue
        errors, left[i] = _expected_errors(inputs[sampled, i], left[i])
        if plan.ramped[i]:
            inputs[:rows, i] -= np.interp(times, times[sampled], errors)
        else:
            inputs[:rows, i] -= errors[np.maximum(np.cumsum(counts == 1) - 1, 0)]
        variable = problem.system.inputs[i]
        low, high = np.fmin(log.inputs[:, i], variable.min), np.fmax(log.inputs[:, i], variable.max)
        inputs[:, i] = np.clip(inputs[:, i], low, high)
    return replace(log, inputs=inputs), left


def with_input_stds(config: ObserverConfig, problem: Problem, stds: Array) -> ObserverConfig:
    """The config with another std for each of its noisy inputs."""
    by_name = {v.name: std for v, std in zip(problem.system.inputs, stds.tolist(), strict=True)}
    given = config.options["inputs"].items()
    inputs = {n: replace(entry, std=by_name[n]) if entry.std else entry for n, entry in given}
    return replace(config, options={**config.options, "inputs": inputs})


def _expected_errors(values: Array, std: float) -> tuple[Array, float]:
    """The Wiener estimate of the white noise in each value, and the std of what it misses.

    An autoregression A·values = residuals gives their spectrum S. The estimate is std²/S of them.
    """
    order = min(len(values) // SAMPLES_PER_ORDER, MAX_ORDER)
    windows = np.lib.stride_tricks.sliding_window_view(values - values.mean(), order + 1)[:, ::-1]
    some = windows[:: len(windows) // MAX_FITTED + 1]
    A = np.append(1.0, -np.linalg.lstsq(some[:, 1:], some[:, 0])[0])
    residuals = np.convolve(values - values.mean(), A, "valid")
    variance = float(np.mean(residuals**2))
    if not variance > 0:
        return np.zeros(len(values)), std
    # A signal holds no more white noise than its weakest band: a logged set point has none.
    bands = np.abs(np.fft.rfft(A, 256)[1:]).reshape(4, -1) ** 2
    seen = min(std**2, variance / bands.mean(axis=1).max())
    errors = seen / variance * np.convolve(residuals, A[::-1])
    return errors, math.sqrt(max(std**2 - float(np.mean(errors**2)), 0.01 * std**2))
