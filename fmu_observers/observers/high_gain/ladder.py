"""θ for the constant gain, from the sensors' noise, their period and the model.

The period is not known before the samples come, and C designs no gains. So a gain is designed for
each θ of a ladder, and a table says which of them suits each period.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, ObserverWarning
from fmu_observers.observers.high_gain.coordinates import Coordinates
from fmu_observers.observers.high_gain.design import Design
from fmu_observers.observers.high_gain.gains import sample_weights
from fmu_observers.observers.structure import ModelStructure, OperatingPoint

# θ over the model's own default; and θ·period. The default comes first, and both rise by √2.
SPEEDS = 2 ** (np.r_[0:9, -8:0] / 2)
PERIODS = 2 ** (np.arange(-28, 11) / 2)
POINTS = 5
# An error is judged after this many samples, and no sooner than this over the default θ.
SETTLING_SAMPLES, SETTLING_TIME = 128, 8.0
# The fastest gain is taken whose error is this small, or at most this many times the least.
SMALL_ERROR, NEARLY_LEAST = 0.02, 1.2


class Ladder(NamedTuple):
    """Designs, and a row of `table` for each of some rising periods.

    Attributes:
        table: the period; the index of the design that suits it; its greatest expected error, as
            a share of that variable's size; and that variable's index. Empty if θ is given.
    """

    designs: tuple[Design, ...]
    table: Array

    def row(self, period: float) -> Array:
        return np.asarray(self.table[min((self.table[:, 0] < period).sum(), len(self.table) - 1)])


def make_ladder(
    structure: ModelStructure,
    coordinates: Coordinates,
    theta: float,
    design_at: Callable[[float], Design],
) -> Ladder:
    """Around the default `theta`. Without a sensor's `std`, nothing calls for a faster gain."""
    noisy = any(sensor.std for sensor in structure.problem.sensors.values())
    found: dict[int, Design] = {}
    with warnings.catch_warnings(action="ignore", category=ObserverWarning):
        for i, speed in enumerate(SPEEDS):
            with suppress(InputError):
                if noisy or speed <= 1:
                    found[i] = design_at(theta * float(speed))
    first = next(iter(found.values())) if found else design_at(theta)  # which says what is wrong
    designs = tuple(found.get(i, first) for i in range(len(SPEEDS)))
    points = [coordinates.nominal, *structure.points[1:POINTS]]
    with np.errstate(all="ignore"):
        errors = np.median([_errors(structure, coordinates, p, designs, theta) for p in points], 0)
    thetas, rows = np.array([design.theta for design in designs]), []
    for period, shares in zip(PERIODS / theta, errors, strict=True):
        stable = np.array([period <= design.periods.min() for design in designs])
        worst = np.where(stable, shares.max(axis=1), np.inf)
        good = np.isfinite(worst) & (worst <= max(SMALL_ERROR, NEARLY_LEAST * worst.min()))
        best = int(np.argmax(thetas * good) if good.any() else thetas.argmin())
        rows.append([period, best, min(worst[best], 9.99), shares[best].argmax()])
    return Ladder(designs, np.array(rows))


def _errors(
    structure: ModelStructure,
    coordinates: Coordinates,
    point: OperatingPoint,
    designs: tuple[Design, ...],
    theta: float,
) -> Array:
    """By period, design and variable: the RMS error from noise, drifts and a wrong start.

    It is that of the linearised observer at `point`, as a share of the variable's size.
    """
    problem = structure.problem
    A, C = coordinates.linearised(point)
    J, inverse = coordinates.maps(point.x, point.u, 0.0)
    noise = np.array([sensor.std or 0.0 for sensor in problem.sensors.values()])
    start, drift = (J * problem.std**2) @ J.T, (J * problem.drift**2) @ J.T
    size = np.maximum(np.abs(structure.points[0].x), problem.std)
    size = np.where(size > 0, size, problem.scale)
    gains, rates = (np.array([getattr(d, name) for d in designs]) for name in ("gain", "rates"))
    errors = []
    for period in PERIODS / theta:
        gain, flow = gains * sample_weights(rates, period + 0 * rates)[:, None], expm(A * period)
        jump = np.eye(len(A)) - gain @ C
        drifted = (drift + flow @ drift @ flow.T) * period / 2
        step, added = jump @ flow, _moved(jump, drifted) + _moved(gain, np.diag(noise**2))
        samples = max(SETTLING_SAMPLES, SETTLING_TIME / theta / period)
        for _ in range(math.ceil(math.log2(samples))):
            step, added = step @ step, added + _moved(step, added)
        variance = ((inverse @ (added + _moved(step, start))) * inverse).sum(axis=2)
        errors.append(np.sqrt(np.abs(variance)) / size)
    return np.nan_to_num(errors, nan=np.inf, posinf=np.inf)


def _moved(matrices: Array, covariance: Array) -> Array:
    return np.asarray(matrices @ covariance @ matrices.transpose(0, 2, 1))
