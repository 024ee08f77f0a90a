"""What a forecast costs."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from fmu_observers.common.arrays import Array
from fmu_observers.control.controllers.mpc.forecast import Forecast, Forecaster, Horizon
from fmu_observers.control.readout import Readout
from fmu_observers.control.task import Task, attribute

# An excess s over a constraint costs PENALTY·(s + s²). The first term keeps it at 0 if it can be.
PENALTY = 1e4
# Beside an economic cost, the penalty is at least this many times that cost's size.
ECONOMIC_PENALTY = 10
# The share of an economic cost's size that is too small to matter.
RESOLUTION = 1e-5
# The cost after the horizon covers 2^8 more periods.
TAIL_DOUBLINGS = 8


class Cost(NamedTuple):
    """Σ e² + Δu² with the tail, the weighted economic cost, and the excess over each bound."""

    tracking: float
    economic: float
    excess: Array

    def total(self, penalty: float, ignored: float = 0.0) -> float:
        """With each excess reduced by `ignored`. A cost that is no number is infinite."""
        excess = np.maximum(self.excess - ignored, 0)
        total = self.tracking + self.economic + penalty * float(excess.sum() + excess @ excess)
        return total if np.isfinite(total) else np.inf


class Objective:
    """Errors, moves and excesses count in their `scale`, and economic costs in `cost_scale`.

    Attributes:
        units, sizes: the scales of the moved inputs, and of the controlled variables.
        tracked: the number of set points.
        has_tail: whether the cost of coming to rest after the horizon counts. A batch never does
            come to rest, and a reference need not.
    """

    def __init__(self, task: Task, forecaster: Forecaster, cost_scale: float | None) -> None:
        self.economic, self.tracked = task.economic, len(task.setpoints)
        self.units = attribute(task.actuators, "scale")
        self.sizes = np.append(
            attribute(task.setpoints, "scale"), attribute(task.constraints, "scale")
        )
        planned = any(block.reference is not None for block in task.actuators.values())
        self.has_tail = bool(self.tracked) and task.batch_end is None and not planned
        self._forecaster = forecaster
        self._cost_scale = cost_scale or (1.0 if task.setpoints else None)
        self._running, self._final = (
            formula and (formula, Readout(forecaster.dynamics.system, formula.names))
            for formula in (task.running_cost, task.final_cost)
        )

    def weight(self, horizon: Horizon) -> float:
        if not self.economic:
            return 0.0
        return 1 / (self._cost_scale or RESOLUTION * horizon.cost_size)

    def penalty(self, horizon: Horizon) -> float:
        return max(PENALTY, ECONOMIC_PENALTY * self.weight(horizon) * horizon.cost_size)

    def errors(self, horizon: Horizon, forecast: Forecast) -> Array:
        p = self.tracked
        return np.asarray((forecast.outputs[:, :p] - horizon.setpoints) / self.sizes[:p])

    def residuals(self, horizon: Horizon, forecast: Forecast, tail: Array | None) -> Array:
        """The errors, the moves, and the terms of the `tail` that `tail_root` gave."""
        forecaster, errors = self._forecaster, self.errors(horizon, forecast)
        moves = forecast.starts[:, forecaster.moved] - forecaster.held(horizon, forecast)
        parts = [errors.ravel(), ((moves - horizon.free_moves) / self.units).ravel()]
        if tail is not None:
            change = (forecast.ends[-1] - forecast.starts[-1])[: forecaster.dynamics.n]
            parts.append(tail @ np.concatenate((change, errors[-1])))
        return np.concatenate(parts)

    def margins(self, horizon: Horizon, forecast: Forecast) -> tuple[Array, Array]:
        """How far each constrained variable may fall and rise."""
        values, sizes = forecast.outputs[:, self.tracked :], self.sizes[self.tracked :]
        return ((horizon.least - values) / sizes).ravel(), ((horizon.most - values) / sizes).ravel()

    def economic_costs(self, horizon: Horizon, starts: Array, ends: Array) -> Array:
        """By period and point: the running cost by the trapezoid rule, and the final one."""
        costs, others, times = np.zeros(starts.shape[:2]), horizon.others, horizon.times
        if self._running:
            formula, readout = self._running
            for points, when in ((starts, times[:-1]), (ends, times[1:])):
                rates = formula.along(readout.columns(points, others, when))
                costs += np.diff(times)[:, None] / 2 * rates.reshape(costs.shape)
        if self._final:
            formula, readout = self._final
            costs[-1] += formula.along(readout.columns(ends[-1:], others[-1:], times[-1:]))
        return costs

    def cost(self, horizon: Horizon, forecast: Forecast, tail: Array | None) -> Cost:
        residuals, (down, up) = (
            self.residuals(horizon, forecast, tail),
            self.margins(horizon, forecast),
        )
        economic = 0.0
        if self.economic:
            costs = self.economic_costs(horizon, forecast.starts[:, None], forecast.ends[:, None])
            economic = self.weight(horizon) * float(costs.sum())
        return Cost(float(residuals @ residuals), economic, np.maximum(np.maximum(down, -up), 0))


def tail_root(Φ: Array, C: Array, n: int) -> Array:
    """A root of the least Σ e² + Δu² after the horizon, as a form in the last (Δx, e).

    Φ and C give a period's last x and e from its first x and its inputs. Written in changes, the
    cost needs no steady state. Riccati's recursion is doubled a bounded number of times, so the
    cost stays finite even where the set points cannot all be met.
    """
    size = n + len(C)
    identity, both = np.eye(size), np.vstack((Φ[:n], C))
    A, B, Q = identity.copy(), both[:, n:], identity.copy()
    A[:, :n], Q[:n] = both[:, :n], 0
    G, P = B @ B.T, Q
    for _ in range(TAIL_DOUBLINGS):
        W = dgesv(identity + G.dot(P), np.concatenate((A, G), axis=1))[2]
        WA, WG = W[:, :size], W[:, size:]
        A, G, P = A.dot(WA), G + A.dot(WG).dot(A.T), P + A.T.dot(P).dot(WA)
    values, vectors = np.linalg.eigh((P + P.T) / 2 - Q)
    return np.asarray(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T)
