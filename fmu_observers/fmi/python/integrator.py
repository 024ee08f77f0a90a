"""Adaptive integration of z' = f(z, t), explicit or stiff as the model turns out to need.

The methods are Dormand-Prince 5(4) and the three-stage Radau IIA, as in Hairer and Wanner,
"Solving Ordinary Differential Equations" I and II. SciPy has both, but its set-up costs more
than a whole sample period does here, and it forgets the step size between calls.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.instance import Failure

MAX_STEPS = 1_000_000

_DP_NODES = (0.0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
# Six stages, the last of which is the result, then the error.
_DP = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ]
)
_DP_QUARTIC = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)
_FIRST, _LAST = np.eye(7)[[0, 6]]
# Row k weighs the slopes in the coefficient of θ^(k+1): Hermite's cubic plus a quartic.
_DP_DENSE = np.array(
    [
        _FIRST,
        3 * _DP[5] - 2 * _FIRST - _LAST + _DP_QUARTIC,
        _FIRST + _LAST - 2 * _DP[5] - 2 * _DP_QUARTIC,
        _DP_QUARTIC,
    ]
)

_ROOT6 = math.sqrt(6)
_RADAU_NODES = np.array([(4 - _ROOT6) / 10, (4 + _ROOT6) / 10, 1.0])
_RADAU_ERROR = np.array([-13 - 7 * _ROOT6, -13 + 7 * _ROOT6, -1]) / 3
_RADAU_DENSE = np.linalg.inv(_RADAU_NODES[:, None] ** np.arange(1, 4))
# The slopes of the collocation polynomial at the nodes, from its increments there.
_RADAU_SLOPES = (np.arange(1, 4) * _RADAU_NODES[:, None] ** np.arange(3)) @ _RADAU_DENSE
_SHIFTS, _BASIS = np.linalg.eig(_RADAU_SLOPES)
_REAL, _COMPLEX = np.argsort(_SHIFTS.imag)[1:]
_DUAL = np.linalg.inv(_BASIS)


class IntegratorStep(NamedTuple):
    """An accepted step from the elapsed time `start`, with its interpolating polynomial."""

    start: float
    size: float
    before: Array
    after: Array
    stages: Array
    stiff: bool

    def at(self, elapsed: float) -> Array:
        θ = (elapsed - self.start) / self.size
        if θ >= 1:
            return self.after
        if self.stiff:
            weights = np.dot((θ, θ**2, θ**3), _RADAU_DENSE)
        else:
            weights = self.size * np.dot((θ, θ**2, θ**3, θ**4), _DP_DENSE)
        return self.before + weights.dot(self.stages)


@dataclass
class StepSizeState:
    """What one integration hands to the next."""

    size: float = math.inf
    stiff: bool = False


@dataclass
class Integrator:
    """Integrates over the time elapsed since `t`, so that a large `t` costs no accuracy.

    Attributes:
        moving: 0 for the entries of z that are constant, else 1.
        fail: makes the error for a cause, given the worst entry of z.
    """

    slope: Callable[[Array, float], Array]
    jacobian: Callable[[Array, float], Array]
    scale: Array
    moving: Array
    tolerance: float
    fail: Callable[[str, int], Exception]

    def __post_init__(self) -> None:
        self._floor = 0.01 * self.scale
        self._errors = np.zeros(len(self.scale))

    def steps(
        self, z: Array, t: float, span: float, pace: StepSizeState
    ) -> Iterator[IntegratorStep]:
        f = self.slope(z, t)
        elapsed, stiff_signs, rejected = 0.0, 0, False
        jacobian = None
        for _ in range(MAX_STEPS):
            left = span - elapsed
            count = max(1, math.ceil(left / pace.size - 0.05))
            h, failure = left / count, None
            try:
                if pace.stiff:
                    if jacobian is None:
                        jacobian = self.jacobian(z, t + elapsed)
                    after, stages, error = self._radau(z, f, t + elapsed, h, jacobian)
                    slope = self.slope(after, t + elapsed + h) if error <= 1 else f
                else:
                    after, stages, error = self._dormand_prince(z, f, t + elapsed, h)
                    slope = stages[6]
            except Failure as refusal:
                error, failure = math.inf, refusal
            growth = 0.9 * (error + 1e-12) ** (-0.25 if pace.stiff else -0.2)
            if not error <= 1:
                pace.size, rejected = h * (growth if growth > 0.1 else 0.1), True
                if pace.size < 1e-15 * max(elapsed, 1e-3 * span):
                    raise failure or self.fail("no step is short enough", self._worst())
                continue
            yield IntegratorStep(elapsed, h, z, after, stages, pace.stiff)
            wanted = h * min(growth, 1.0 if rejected else 8.0)
            pace.size = max(wanted, pace.size) if growth >= 8 else wanted
            if jacobian is not None:
                pace.stiff = self._radius(jacobian) * min(span, 10 * pace.size) > 10
            elif count > 12:
                stiff_signs = stiff_signs + 1 if self._at_stability_limit(stages) else 0
                pace.stiff = stiff_signs >= 4 or (count > 200 and stiff_signs > 0)
            if count == 1:
                return
            z, f, elapsed, rejected, jacobian = after, slope, elapsed + h, False, None
        raise self.fail(f"{MAX_STEPS:,} steps do not reach the next sample", self._worst())

    def _worst(self) -> int:
        return int(np.argmax(self._errors))

    def _error(self, difference: Array, z: Array) -> float:
        self._errors = np.abs(difference) / (np.abs(z) + self._floor)
        return float(self._errors.max()) / self.tolerance

    def _dormand_prince(self, z: Array, f: Array, t: float, h: float) -> tuple[Array, Array, float]:
        slopes, weights, slope = np.zeros((7, len(z))), h * _DP, self.slope
        slopes[0] = f
        for stage in range(1, 7):
            after = z + weights[stage - 1].dot(slopes)
            slopes[stage] = slope(after, t + _DP_NODES[stage] * h)
        return after, slopes, self._error(weights[6].dot(slopes), after)

    def _at_stability_limit(self, slopes: Array) -> bool:
        """The last two stages share a time, so their difference measures h·|λ|."""
        apart = (_DP[5] - _DP[4]).dot(slopes) / self.scale
        change = (slopes[6] - slopes[5]) / self.scale
        return bool(change.dot(change) > 2.0**2 * apart.dot(apart))

    def _radius(self, jacobian: Array) -> float:
        """A bound on the fastest rate."""
        weight = self.scale * self.moving
        return float((np.abs(jacobian).dot(weight) / self.scale).max())

    def _radau(
        self, z: Array, f: Array, t: float, h: float, jacobian: Array
    ) -> tuple[Array, Array, float]:
        identity, increments = np.eye(len(z)), np.zeros((3, len(z)))
        try:
            real = np.linalg.inv(_SHIFTS[_REAL].real / h * identity - jacobian)
            paired = np.linalg.inv(_SHIFTS[_COMPLEX] / h * identity - jacobian)
        except np.linalg.LinAlgError:
            return z, increments, math.inf
        previous, enough = math.inf, max(0.01, 1e-15 / self.tolerance)
        for _ in range(8):
            points = zip(z + increments, t + _RADAU_NODES * h, strict=True)
            residual = np.array([self.slope(point, float(time)) for point, time in points])
            residual = _DUAL @ (residual - _RADAU_SLOPES @ increments / h)
            change = _BASIS[:, _REAL, None] * (real @ residual[_REAL])
            change += 2 * _BASIS[:, _COMPLEX, None] * (paired @ residual[_COMPLEX])
            increments += change.real * self.moving
            size = self._error(np.abs(change.real).max(axis=0), z + increments[2])
            if size < enough or size > 0.9 * previous:
                break
            previous = size
        if size > 30 * enough:  # below that, it is rounding that stops Newton's iteration
            return z, increments, 40.0
        after = z + increments[2]
        return after, increments, self._error(real @ (f + _RADAU_ERROR @ increments / h), after)
