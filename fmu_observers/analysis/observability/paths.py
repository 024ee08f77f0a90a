"""Trajectories of a model, and its linearisation along them."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.fmi.python.discretise import van_loan
from fmu_observers.models.system import Transition
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals

PLANNED_ROWS = 200
# Past this many states and unknowns, an exact linearisation of a long step takes too long.
LARGE = 30
# Rates this far below the fastest are the rounding of a zero.
STILL = 1e-9


class LinearisedStep(NamedTuple):
    """A row: Φ and the noise covariance since the row before, and ∂h/∂x of every output."""

    matrix: Array
    noise: Array
    jacobian: Array


def linearise(
    problem: Problem, times: Array, inputs: Array, x: Array, guide: Array | None = None
) -> list[LinearisedStep]:
    """Along the model's own run from `x`, or along the states in `guide`, until the model fails."""
    system, intensity = problem.system, np.diag(problem.drift**2)
    first = system.output_jacobian(x, inputs[0], float(times[0]))
    steps = [LinearisedStep(np.eye(len(x)), np.zeros_like(intensity), first)]
    with suppress(RunError):
        for k in range(1, len(times)):
            x = x if guide is None else guide[k - 1]
            t, dt = float(times[k - 1]), float(times[k] - times[k - 1])
            x, matrix, noise = _transition(problem, x, inputs[k - 1], t, dt, intensity)
            x = problem.clip(x)
            steps.append(
                LinearisedStep(matrix, noise, system.output_jacobian(x, inputs[k], t + dt))
            )
    return steps


def _transition(
    problem: Problem, x: Array, u: Array, t: float, dt: float, intensity: Array
) -> Transition:
    system, scale = problem.system, problem.scale
    if len(x) <= LARGE or not system.has_derivatives:
        return system.transition(x, u, t, dt, intensity, keep=True)
    end = system.flow(x, u, t, dt, keep=True)
    jacobian = system.jacobian((x + end) / 2, u, t + dt / 2) * scale / scale[:, None]
    matrix, noise = van_loan(dt * jacobian, dt * intensity / np.outer(scale, scale))
    return Transition(end, matrix * scale[:, None] / scale, noise * np.outer(scale, scale))


def time_constants(problem: Problem, x: Array, u: Array, t: float) -> tuple[float, float] | None:
    """The fastest and the slowest at `x`, or None for a model that only integrates."""
    rates = np.abs(np.linalg.eigvals(problem.system.jacobian(x, u, t)))
    rates = rates[rates > STILL * rates.max()]
    return (1 / rates.max(), 1 / rates.min()) if len(rates) else None


def planned_log(problem: Problem) -> Signals:
    """In place of data: the inputs held at their start for three slowest time constants."""
    u = np.nan_to_num(np.array([variable.start for variable in problem.system.inputs]))
    constants = time_constants(problem, problem.start(u, 0.0), u, 0.0)
    period = float(f"{3 * constants[1] / PLANNED_ROWS:.1g}") if constants else 1.0
    times = np.linspace(0, period * PLANNED_ROWS, PLANNED_ROWS + 1)
    samples = np.zeros((len(times), len(problem.sensors)))
    return Signals(times, np.tile(u, (len(times), 1)), samples)


def sampled_rows(problem: Problem, log: Signals) -> Array:
    """1 where a sensor has a usable sample, in the row that the sample describes."""
    seen = np.zeros(log.measurements.shape)
    for channel, sensor in enumerate(problem.sensors.values()):
        low, high = sensor.range or (-np.inf, np.inf)
        samples = log.measurements[:, channel]
        times = log.times[(samples > low) & (samples < high)] - sensor.delay
        seen[np.searchsorted(log.times, times[times >= log.times[0]]), channel] = 1
    return seen
