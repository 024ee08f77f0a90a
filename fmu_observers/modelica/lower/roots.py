"""Numbers that solve equations at the model's start. The FMU's C solves them from then on."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.variables import Variable
from fmu_observers.modelica.graph import denominators

MAX_UNKNOWNS = 2000
_RANDOM_STARTS = 20


def find_root(residuals: ca.SX, unknowns: ca.SX, guesses: Sequence[Variable]) -> Array | None:
    """A root within the bounds, and if possible with no pole between it and the starts."""
    if len(guesses) > MAX_UNKNOWNS:
        return None
    search, beyond_a_pole = _Search(residuals, unknowns, guesses), None
    with np.errstate(all="ignore"):
        for start, point in search.tries():
            if search.is_root(point):
                point = np.clip(point, search.low, search.high)
                if (search.sides(point) * search.sides(start) >= 0).all():
                    return point
                beyond_a_pole = point if beyond_a_pole is None else beyond_a_pole
    return beyond_a_pole


class _Search:
    def __init__(self, residuals: ca.SX, unknowns: ca.SX, guesses: Sequence[Variable]) -> None:
        slopes = ca.jacobian(residuals, unknowns, {"allow_reverse": False})
        self._function = ca.Function("residuals", [unknowns], [residuals, slopes])
        self._denominators = ca.Function("poles", [unknowns], [denominators(residuals, unknowns)])
        self.guess, self.low, self.high, self.scale = (
            np.array([getattr(one, key) for one in guesses])
            for key in ("start", "min", "max", "scale")
        )

    def evaluate(self, point: Array) -> tuple[Array, Array]:
        value, J = self._function(point)
        return value.full().ravel(), J.full()

    def sides(self, point: Array) -> Array:
        return np.sign(self._denominators(point).full().ravel())

    def is_root(self, point: Array) -> bool:
        value, J = self.evaluate(point)
        size = np.maximum(np.abs(point), np.abs(self.guess)) + 1e-6
        is_inside = (self.low - 1e-9 * size <= point) & (point <= self.high + 1e-9 * size)
        is_small = np.abs(value) <= 1e-9 * np.abs(J) @ size
        return bool(np.isfinite(J).all() and is_small.all() and is_inside.all())

    def tries(self) -> Iterator[tuple[Array, Array]]:
        """Pairs of a start and where a method ends from it."""
        from scipy.optimize import root

        def minpack(start: Array, method: str) -> tuple[Array, Array]:
            return start, root(self.evaluate, start, jac=True, method=method, tol=1e-13).x

        guess = self.guess
        yield minpack(guess, "hybr")
        yield guess, self._newton(guess)
        yield minpack(guess, "lm")
        # A guess of 0, the default, is often a point where the equations are singular.
        uneven = self.scale * (1 + 0.1 * np.sin(np.arange(len(guess))))
        for shift in (0.5, -0.5 * uneven, 1e-3 * uneven):
            start = np.clip(guess + shift, self.low, self.high)
            yield minpack(start, "lm")
            yield start, self._newton(start)
        if len(guess) == 1:
            yield from ((guess, point) for point in self._sign_changes())
            return
        # Flowsheets often give no starts at all, and their unknowns are mostly positive.
        generator = np.random.default_rng(0)
        for _ in range(_RANDOM_STARTS if len(guess) <= 100 else 0):
            drawn = self.scale * generator.uniform(0.05, 1, len(guess))
            start = np.clip(np.where(guess == 0, drawn, guess), self.low, self.high)
            yield minpack(start, "hybr")
            yield start, self._newton(start)

    def _newton(self, point: Array) -> Array:
        """Damped by the natural monotonicity test, which badly scaled residuals do not upset."""
        sides = self.sides(point)
        for _ in range(200):
            value, J = self.evaluate(point)
            try:
                inverse = np.linalg.inv(J)
            except np.linalg.LinAlgError:
                break
            step, size = -inverse @ value, np.abs(point) + self.scale
            length = np.abs(step / size).sum()
            for part in 0.5 ** np.arange(70 if np.isfinite(length) and length > 1e-14 else 0):
                trial = np.clip(point + part * step, self.low, self.high)
                left = np.abs(inverse @ self.evaluate(trial)[0] / size).sum()
                if left < (1 - part / 4) * length and (self.sides(trial) == sides).all():
                    point = trial
                    break
            else:
                break
        return point

    def _sign_changes(self) -> Iterator[Array]:
        from scipy.optimize import brentq

        def value(x: float) -> float:
            return float(self._function(x)[0])

        reaches = np.append(0, self.scale * 2.0 ** np.arange(-30, 50))
        for near, far in pairwise(reaches):
            for side in (1, -1):
                a, b = np.clip(self.guess + side * np.array([near, far]), self.low, self.high)
                if value(a) * value(b) < 0:
                    yield np.array([brentq(value, a, b, xtol=1e-300, maxiter=500, disp=False)])
