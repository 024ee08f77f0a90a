"""First guesses of the states' priors, from a run of the model under the logged inputs."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import Error, RunError, warn
from fmu_observers.common.progress import progress
from fmu_observers.common.variables import Variable
from fmu_observers.fmi.native.system import accelerated
from fmu_observers.models.model import Layout, Model, Value
from fmu_observers.models.system import System
from fmu_observers.observers.problem import STATE_STD

# Left alone, a state may wander by this fraction of its size over the whole log.
WANDER = 0.02
# The run covers so many rows divided by the square of the states, in at most so many steps.
WORK, MIN_ROWS, MAX_STEPS = 200_000, 20, 500
# The zero of a temperature says nothing of how well it is known.
TEMPERATURE_SIZES = {"K": 50.0, "degC": 50.0, "°C": 50.0, "degF": 90.0, "°F": 90.0}


class LoggedSensor(NamedTuple):
    """A measurement's samples and noise, in the model's unit."""

    values: Array
    std: float


class DraftedPrior(NamedTuple):
    """`std` is None where the default is better, since that follows the study's parameters."""

    start: float
    std: float | None
    drift: float


def draft_priors(
    model: Model,
    time_unit: str,
    times: Array,
    inputs: Mapping[str, Array],
    constants: Mapping[str, Value],
    sensors: Mapping[str, LoggedSensor],
) -> list[DraftedPrior]:
    """A prior for each state. Where the model does not run, its declarations have to do."""
    if not model.states:
        return []
    layout = Layout([*inputs], [*sensors], values=constants, time_unit=time_unit)
    u = np.array([_filled(values) for values in inputs.values()]).reshape(-1, len(times)).T
    try:
        system = accelerated(model.system(layout))
        path = _run(system, times, u)
    except Error as error:
        warn(f"The model did not start, so the priors under [states] are rough. {error}")
        system, path = None, np.array([[state.start for state in model.states]])
    seen = {model.canonical(name): sensor.values for name, sensor in sensors.items()}
    pairs = zip(model.states, path.T, strict=True)
    sizes = np.array([_sizes(state, x, seen.get(state.name)) for state, x in pairs])
    std = STATE_STD * sizes[:, 0]
    if system and sensors:
        with suppress(RunError):
            std = _widened(system, std, times, u, sensors)
    drift = WANDER * sizes[:, 1] / math.sqrt(float(np.ptp(times)) or 1.0)
    priors = []
    for i, state in enumerate(model.states):
        default = STATE_STD * replace(state, start=path[0, i]).scale
        if state.name in seen:  # its sensor decides, so a wide prior does no harm
            std[i] = max(std[i], default)
        is_declared = path[0, i] == state.start != 0
        follows = not is_declared and math.isclose(std[i], default)
        bounded = min(std[i], (state.max - state.min) / 4)
        priors.append(DraftedPrior(path[0, i], None if follows else bounded, drift[i]))
    return priors


def _filled(values: Array) -> Array:
    """Each gap holds the value before it, and one at the start the first value."""
    known = np.flatnonzero(~np.isnan(values))
    if not known.size:
        return np.zeros(len(values))
    return values[known[np.maximum(np.searchsorted(known, range(len(values)), "right") - 1, 0)]]


def _run(system: System, times: Array, u: Array) -> Array:
    """The states at some rows, as far as the model goes."""
    count = min(len(times), MIN_ROWS + WORK // (1 + len(system.states)) ** 2)
    rows = np.unique(np.linspace(0, count - 1, MAX_STEPS).round().astype(int))
    path = [system.start(u[0], times[0])]
    try:
        with progress("Running the model", len(rows) - 1) as advance:
            for first, last in pairwise(rows):
                held, t = u[(first + last) // 2], times[first]
                path.append(system.flow(path[-1], held, t, times[last] - t, keep=True))
                advance(1)
    except RunError as error:
        warn(f"Under the logged inputs and its own parameters, the model stops. {error}")
    return np.array(path)


def _sizes(state: Variable, x: Array, samples: Array | None) -> tuple[float, float]:
    """How large a state is at the start of its run `x`, and through it; 0 if nothing tells."""
    x = np.nan_to_num(x)
    if samples is not None and not x.any():
        x = _filled(samples)
    if size := TEMPERATURE_SIZES.get(state.unit):
        return size, max(size, float(np.ptp(x)))
    start, typical = abs(x[0]), float(np.median(np.abs(x)))
    if np.abs(x).max() < 1e-13 * (state.nominal or 1.0):
        return state.nominal or 1.0, state.nominal or 0.0
    typical = max(typical, 0.1 * np.abs(x).max())
    # What grows from a small start, as biomass does, is known relative to that start.
    grows = start > 1e-3 * typical and (np.sign(x) == np.sign(x[0])).all()
    return start if grows else max(start, typical), typical


def _widened(
    system: System, std: Array, times: Array, u: Array, sensors: Mapping[str, LoggedSensor]
) -> Array:
    """`std`, raised until it covers how far the first row's samples move each state."""
    x = system.start(u[0], times[0])
    y = np.array([sensor.values[0] for sensor in sensors.values()])
    rows = np.flatnonzero(~np.isnan(y))
    noise = np.array([sensor.std for sensor in sensors.values()])[rows]
    C = system.output_jacobian(x, u[0], times[0])[rows] / noise[:, None]
    innovation = (y - system.output(x, u[0], times[0]))[rows] / noise
    for _ in range(10):
        gain = (C * std**2).T @ np.linalg.pinv(C * std**2 @ C.T + np.eye(len(rows)))
        std = np.maximum(std, np.abs(gain @ innovation))
    return std
