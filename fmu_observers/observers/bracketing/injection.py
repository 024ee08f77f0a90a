"""The model under output injection, for measurements that are known at all times."""

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.models.system import Symbolic
from fmu_observers.observers.bracketing.assumptions import Assumptions
from fmu_observers.observers.bracketing.enclosure import Enclosure
from fmu_observers.observers.bracketing.narrowing import measured_state
from fmu_observers.observers.problem import Problem


class Injection:
    """Bounds on x' = f(x) + K(y(t) - h(x) - v), with y straight from row to row and |v| ≤ bound.

    The true state solves this whatever K is: equation 23 of Meslem, Ramdani and Candau.
    Without a `gain`, each measured state is drawn to its measurement within about a row.
    """

    def __init__(
        self, problem: Problem, given: Assumptions, gain: Array | None, slack: float
    ) -> None:
        model, p, n = given.equations, len(given.bounds), len(given.start[0])
        self._automatic, self._bounds = gain is None, given.bounds
        if gain is None:
            measured = [measured_state(model, channel) for channel in range(p)]
            gain = np.array([[i == state for state in measured] for i in range(n)], dtype=float)
        first, last, weight, error = (ca.SX.sym(name, p) for name in ("y0", "y1", "weight", "v"))
        start, length = ca.SX.sym("t0"), ca.SX.sym("dt")
        y = first + (last - first) * ((model.t - start) / length)
        pull = ca.mtimes(ca.sparsify(ca.DM(gain)), weight * (y - model.h[:p] - error))
        equations = Symbolic(
            model.t,
            ca.vertcat(model.x, error),
            ca.vertcat(model.u, first, last, weight, start, length),
            ca.vertcat(model.f + pull, ca.SX.zeros(p)),
            model.h,
        )
        held = [*given.held, *range(n, n + p)]
        limits = self._with_errors(*given.limits)
        self._enclosure = Enclosure(equations, problem.system.states, limits, held, slack)

    def advance(
        self, lower: Array, upper: Array, pace: float, u: Array, t: float, dt: float, y: Array
    ) -> tuple[Array, Array, float]:
        """As `Enclosure.advance`, with the measurements at both ends in the two rows of `y`."""
        weight = ~np.isnan(y).any(axis=0) / (dt if self._automatic else 1.0)
        known = np.concatenate((u, np.nan_to_num(y).ravel(), weight, [t, dt]))
        n = len(lower)
        lower, upper = self._with_errors(lower, upper)
        lower, upper, pace = self._enclosure.advance(lower, upper, pace, known, t, dt)
        return lower[:n], upper[:n], pace

    def _with_errors(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return np.concatenate((lower, -self._bounds)), np.concatenate((upper, self._bounds))
