"""The model under output injection, for measurements that are known at all times."""

from collections.abc import Callable, Iterator

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.models.system import Symbolic
from fmu_observers.observers.interval.assumptions import Assumptions
from fmu_observers.observers.interval.contractors import measured_state
from fmu_observers.observers.interval.enclosure import Enclosure
from fmu_observers.observers.problem import Problem

# A signal may stray from its straight pieces by this share of its bound at the probes.
# The bound is widened by twice that.
STRAY = 0.002
MAX_HALVINGS = 12
# Uneven, so that a periodic signal does not look straight.
PROBES = (0.23, 0.5, 0.81)


class Injection:
    """Bounds on x' = f(x) + K(y(t) - h(x) - v), with y straight over each piece and |v| ≤ bound.

    The true state solves this whatever K is: equation 23 of Meslem, Ramdani and Candau.
    Without a `gain`, each measured state is drawn to its measurement within about a piece.
    """

    def __init__(
        self, problem: Problem, given: Assumptions, gain: Array | None, slack: float
    ) -> None:
        model, p, n = given.equations, len(given.bounds), len(given.start[0])
        self._automatic, self._bounds = gain is None, given.bounds * (1 + 2 * STRAY)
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

    def pieces(
        self, signal: Callable[[float], Array], start: float, end: float, halvings: int = 0
    ) -> Iterator[tuple[float, float, Array]]:
        """Spans in which the signal is straight, with its values at both ends.

        A channel that no halving makes straight, as at a jump, is left out of that last piece.
        """
        y = np.array([signal(start), signal(end)])
        inner = np.array([signal(start + share * (end - start)) for share in PROBES])
        strays = np.abs(inner - y[0] - np.outer(PROBES, y[1] - y[0])).max(axis=0)
        is_silent = np.isnan([*y, *inner]).all(axis=0)
        is_settled = (strays <= STRAY * self._bounds) | is_silent
        middle = (start + end) / 2
        if is_settled.all() or halvings == MAX_HALVINGS or not start < middle < end:
            yield start, end, np.where(is_settled, y, np.nan)
        else:
            yield from self.pieces(signal, start, middle, halvings + 1)
            yield from self.pieces(signal, middle, end, halvings + 1)

    def advance(
        self, lower: Array, upper: Array, step_size: float, u: Array, t: float, dt: float, y: Array
    ) -> tuple[Array, Array, float]:
        """As `Enclosure.advance`, with the measurements at both ends in the two rows of `y`."""
        weight = ~np.isnan(y).any(axis=0) / (dt if self._automatic else 1.0)
        known = np.concatenate((u, np.nan_to_num(y).ravel(), weight, [t, dt]))
        n = len(lower)
        lower, upper = self._with_errors(lower, upper)
        box = lower, upper, step_size, np.zeros(0)
        lower, upper, step_size, _ = self._enclosure.advance(box, known, t, dt)
        return lower[:n], upper[:n], step_size

    def _with_errors(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return np.concatenate((lower, -self._bounds)), np.concatenate((upper, self._bounds))
