"""Trajectories of a model, and its linearisation along them."""

from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.fmi.python.discretise import van_loan
from fmu_observers.models.system import Transition
from fmu_observers.observers.augmented_timeline.instants import instants_of
from fmu_observers.observers.base import Observer
from fmu_observers.observers.kalman.joint import SmoothableFilter
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals

PLANNED_ROWS, LEAST_ROWS, MOST_ROWS = 200, 20, 5000
# A sensor moves if it does so by this many times its noise.
VISIBLE = 10.0
# Past this many states and unknowns, an exact linearisation of a long step takes too long.
LARGE = 30
# Rates this far below the fastest are the rounding of a zero.
STILL = 1e-9


class LinearisedStep(NamedTuple):
    """A row: Φ and the noise covariance since the row before, and ∂h/∂x of every output."""

    matrix: Array
    noise: Array
    jacobian: Array


class SampledPath(NamedTuple):
    """Instants with their inputs, 1 for each sample that is used, and any states to follow."""

    times: Array
    inputs: Array
    seen: Array
    guide: Array | None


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


def planned_log(problem: Problem, period: float | None = None) -> Signals:
    """In place of data: the inputs held at their start, for as long as the sensors move."""
    u = np.nan_to_num(np.array([variable.start for variable in problem.system.inputs]))
    x = problem.start(u, 0.0)
    constants = time_constants(problem, x, u, 0.0)
    span = usual = 3 * constants[1] if constants else PLANNED_ROWS
    if constants:
        span, usual = _motion(problem, x, u, constants[0], span)
    if period is not None:
        rows = round(span / checks.number("period", period, above=0))
    else:
        period = float(f"{usual / PLANNED_ROWS:.1g}")
        rows = PLANNED_ROWS * round(span / usual)
    rows = int(np.clip(rows, LEAST_ROWS, MOST_ROWS))
    times = np.linspace(0, period * rows, rows + 1)
    samples = np.zeros((len(times), len(problem.sensors)))
    return Signals(times, np.tile(u, (len(times), 1)), samples, _uneventful(problem, len(times)))


def _uneventful(problem: Problem, rows: int) -> Array | None:
    """The further columns of one batch without doses, and with typical noise."""
    if not (plan := problem.augmentation):
        return None
    stds = dict(zip(problem.sensors, problem.noise_std(), strict=True))
    row = [stds[column.owner] if column.role == "std" else 0.0 for column in plan.columns]
    return np.tile([*row, *np.ones(len(plan.noisy))], (rows, 1))


def path_along(ekf: Observer[Any], log: Signals, planned: bool, guided: bool) -> SampledPath:
    """With `guided`, as the filter sees it: a model run on its own may stray far from the plant."""
    problem, guide = ekf.problem, None
    with suppress(RunError):
        if problem.augmentation and not planned:
            assert isinstance(ekf, SmoothableFilter)
            instants = instants_of(ekf, log)[0]
            if guided:
                guide = np.array([joint.before.x for joint in ekf._joint_beliefs(instants)])
            seen = 1.0 - np.isnan(instants.measurements)
            return SampledPath(instants.times, instants.inputs, seen, guide)
        if guided:
            guide = ekf.run(log)[:, 1 : 1 + len(problem.std)]
    return SampledPath(log.times, log.inputs, sampled_rows(problem, log), guide)


def _motion(problem: Problem, x: Array, u: Array, fast: float, most: float) -> tuple[float, float]:
    """How long the sensors move, and a span whose `PLANNED_ROWS` resolve how they set off.

    Both are `most` unless the run shows otherwise: a rate near zero at the start may not stay so.
    """
    system, sensors = problem.system, len(problem.sensors)
    times = np.append(0.0, np.geomspace(min(fast, most / PLANNED_ROWS), most, 80))
    seen = [system.output(x, u, 0.0)[:sensors]]
    with suppress(RunError):
        for t, end in pairwise(times.tolist()):
            x = problem.clip(system.flow(x, u, t, end - t, keep=True))
            seen.append(system.output(x, u, end)[:sensors])
    y = np.array(seen) / problem.noise_std()
    away, left = (np.abs(y - y[row]).max(axis=1) for row in (0, -1))
    if away.max() < VISIBLE:
        return most, most
    settled = 2 * times[np.flatnonzero(left > 0.02 * left.max())[-1] + 1]
    span = settled if settled < most / 10 else most
    rise = times[np.argmax(away > away.max() / 2)]
    return span, span if rise > span / PLANNED_ROWS else span / 5


def sampled_rows(problem: Problem, log: Signals) -> Array:
    """1 where a sensor has a usable sample, in the row that the sample describes."""
    seen = np.zeros(log.measurements.shape)
    for channel, sensor in enumerate(problem.sensors.values()):
        low, high = sensor.range or (-np.inf, np.inf)
        samples = log.measurements[:, channel]
        times = log.times[(samples > low) & (samples < high)] - sensor.delay
        seen[np.searchsorted(log.times, times[times >= log.times[0]]), channel] = 1
    return seen
