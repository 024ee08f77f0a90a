"""The problem near a forecast, condensed into a quadratic programme.

The unknowns v are what each period's move has beyond a stabilising feedback. In them the
programme is well conditioned however fast the plant would run away.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from fmu_observers.common.arrays import Array
from fmu_observers.control.controllers.mpc.forecast import Forecast, Forecaster, Horizon, Policy
from fmu_observers.control.controllers.mpc.objective import Objective, tail_root
from fmu_observers.control.controllers.mpc.quadratic import Programme
from fmu_observers.control.expansion import Expansion, difference_steps

# In scales: a variable this near to a bound rests on it.
RESTING = 1e-2


class LinearisedHorizon:
    """Each period as a map from s, its first states and its inputs, divided by `scale`.

    Attributes:
        tail: for `Objective.cost`; None if the objective has none.
        gains: of the feedback, for a `Policy`.
    """

    def __init__(
        self, forecaster: Forecaster, objective: Objective, horizon: Horizon, forecast: Forecast
    ) -> None:
        self._forecaster, self._objective = forecaster, objective
        self._horizon, self._forecast = horizon, forecast
        self._n = n = forecaster.dynamics.n
        self.scale = scale = _scale(forecaster, objective, forecast)
        self._expansion: Expansion | None = None
        if objective.economic:
            self._expansion = self._expand()
            jacobians = self._expansion.jacobians
            self._Φ, self._C, self._prices = jacobians[:, :n], jacobians[:, n:-1], jacobians[:, -1]
        else:
            self._Φ, self._C = _jacobians(forecaster, objective, horizon, forecast, scale)
        self.tail, self._after = None, np.zeros((0, len(scale)))
        if objective.has_tail:
            Φ, C = self._Φ[-1], self._C[-1, : objective.tracked]
            root = tail_root(Φ, C, n)
            self.tail = root / np.append(scale[:n], np.ones(len(C)))
            self._after = root @ np.vstack((Φ - np.eye(*Φ.shape), C))
        self._feedback = self._stabilise()
        self.gains: Array = self._feedback * scale[n:, None] / scale

    def policy(self, v: Array) -> Policy:
        policy = self._forecaster.policy(self._horizon, self._forecast, self.gains)
        change = v.reshape(policy.inputs.shape) * self._objective.units
        return policy._replace(inputs=policy.inputs + change)

    def change(self, v: Array) -> Array:
        """Of each period's first states and its inputs, by the last `programme`."""
        return np.asarray(self._sensitivities @ np.append(v, 1) * self.scale)

    def programme(
        self, multipliers: Array | None = None, shift: Array | None = None
    ) -> tuple[Programme, float]:
        """The programme, and by how much its cost at v = 0 is above the forecast's.

        Args:
            multipliers: of the constraints in the last programme, for their curvature.
            shift: of the first w, in `scale`.
        """
        objective, horizon, forecast = self._objective, self._horizon, self._forecast
        shift = np.zeros(len(self.scale)) if shift is None else shift
        # The last column of each sensitivity is its constant part.
        S = self._sensitivities = self._condense(shift)
        n, p, columns = self._n, objective.tracked, S.shape[2]
        outputs, moves = self._C @ S, S[:, n:].copy()
        moves[1:] -= S[:-1, n:]
        moves[0, :, -1] -= shift[n:]
        residuals = objective.residuals(horizon, forecast, self.tail)
        parts = outputs[:, :p], moves, self._after @ S[-1]
        jacobian = np.vstack([part.reshape(-1, columns) for part in parts])
        jacobian[:, -1] += residuals
        form = jacobian.T @ jacobian
        rows = np.vstack([part.reshape(-1, columns) for part in (S[:, n:], moves, outputs[:, p:])])
        low, high = self._room()
        soft = len(horizon) * (len(objective.sizes) - p)
        kept = np.isfinite(low) | np.isfinite(high)
        kept[len(kept) - soft :] = True
        rows, low, high = rows[kept, :-1], (low - rows[:, -1])[kept], (high - rows[:, -1])[kept]
        hessian, gradient = form[:-1, :-1], form[:-1, -1]
        if self._expansion:
            flat = S.reshape(-1, columns)
            bends = flat.T @ (self._curvature(multipliers) @ S).reshape(-1, columns)
            gradient = gradient + (self._prices.ravel() @ flat + bends[-1])[:-1] / 2
            resting = rows[np.minimum(np.abs(low), np.abs(high)) < RESTING]
            hessian = _convex(hessian + bends[:-1, :-1] / 2, resting)
        rise = float(form[-1, -1] - residuals @ residuals)
        return Programme(hessian, gradient, rows, low, high, soft), rise

    def _room(self) -> tuple[Array, Array]:
        """How far the inputs, their moves and the constrained variables may fall and rise."""
        forecaster, units = self._forecaster, self._objective.units
        inputs = self._forecast.starts[:, forecaster.moved]
        moves = inputs - forecaster.held(self._horizon, self._forecast)
        down, up = self._objective.margins(self._horizon, self._forecast)
        most = forecaster.max_moves(self._horizon)
        # An input that starts outside its limits has to come back faster than its rate.
        falls = np.vstack((forecaster.low - inputs, np.minimum(-most - moves, 0)))
        rises = np.vstack((forecaster.high - inputs, np.maximum(most - moves, 0)))
        return np.append(falls / units, down), np.append(rises / units, up)

    def _stabilise(self) -> Array:
        """For each period, the inputs as a linear function of w, by Riccati's recursion.

        It weighs moves, controlled variables and, lightly, every state.
        """
        n, (count, _, size) = self._n, self._Φ.shape
        Φ = np.concatenate((self._Φ, np.broadcast_to(np.eye(size)[n:], (count, size - n, size))), 1)
        Q = self._C.transpose(0, 2, 1) @ self._C + np.diag(np.arange(size) < n)
        Q[-1] += self._after.T @ self._after
        P, identity, gains = (
            np.zeros((size, size)),
            np.eye(size - n),
            np.empty((count, size - n, size)),
        )
        for k in reversed(range(count)):
            S = Q[k] + Φ[k].T.dot(P).dot(Φ[k])
            gains[k] = K = dposv(identity + S[n:, n:], S[n:])[1]
            P = S - S[n:].T.dot(K)
            P = (P + P.T) / 2
        return np.asarray(np.eye(size)[n:] - gains)

    def _condense(self, shift: Array) -> Array:
        """∂s/∂v for each period. Gaps between the periods go into the constant part."""
        n, feedback, forecast = self._n, self._feedback, self._forecast
        count, m, size = feedback.shape
        entering = np.concatenate(
            (np.broadcast_to(np.eye(size)[:n], (count, n, size)), feedback), 1
        )
        closed = entering[1:, :, :n] @ self._Φ[:-1]
        closed[:, :, n:] += entering[1:, :, n:]
        gaps = (forecast.ends[:-1, :n] - forecast.starts[1:, :n]) / self.scale[:n]
        S = np.zeros((count, size, count * m + 1))
        S[:, n:, :-1] = np.eye(count * m).reshape(count, m, -1)
        S[0, :, -1] = entering[0] @ shift
        S[1:, :, -1:] = entering[1:, :, :n] @ gaps[..., None]
        for matrix, before, after in zip(closed, S, S[1:], strict=False):
            after += matrix.dot(before)
        return S

    def _expand(self) -> Expansion:
        """Of each period's last states, controlled variables and economic cost."""
        forecaster, objective, horizon = self._forecaster, self._objective, self._horizon
        dynamics, own, scale, n = forecaster.dynamics, forecaster.own, self.scale, self._n

        def results(points: Array) -> Array:
            starts = np.repeat(self._forecast.starts[:, None], points.shape[1], axis=1)
            starts[..., own] = points * scale
            periods = zip(starts, horizon.periods(), strict=True)
            ends = np.array([dynamics.system.flows(z, *period) for z, period in periods])
            ends += horizon.drift
            outputs = dynamics.readout.along(ends, horizon.others, horizon.times[1:])
            costs = objective.weight(horizon) * objective.economic_costs(horizon, starts, ends)
            return np.dstack((ends[..., :n] / scale[:n], outputs / objective.sizes, costs))

        centres = self._forecast.starts[:, own] / scale
        sizes = np.where(np.arange(len(own)) < n, 1.0, 10.0)  # an input's scale is a tenth of it
        steps = difference_steps(centres, sizes, dynamics.system.has_derivatives)
        low, high = dynamics.lower[own] / scale, dynamics.upper[own] / scale
        return Expansion(results, centres, steps, low, high)

    def _curvature(self, multipliers: Array | None) -> Array:
        """The Hessian of each period's Lagrangian. The costates are those under the feedback."""
        assert self._expansion is not None
        n, count, p = self._n, len(self._horizon), self._objective.tracked
        weights = np.zeros(self._expansion.jacobians.shape[:2])
        weights[:, n : n + p] = 2 * self._objective.errors(self._horizon, self._forecast)
        weights[:, -1] = 1
        if multipliers is not None:
            weights[:, n + p : -1] = multipliers.reshape(count, -1)
        low, high = self._room()
        room = np.minimum(-low, high)[: 2 * count * (len(self.scale) - n)]
        free = room.reshape(2, count, -1).min(axis=0) >= RESTING
        for k in range(count - 1, 0, -1):
            gradient = weights[k] @ self._expansion.jacobians[k]
            weights[k - 1, :n] = gradient[:n] + (free[k] * gradient[n:]) @ self._feedback[k, :, :n]
        return self._expansion.hessians(weights)


def own_tail(
    forecaster: Forecaster, objective: Objective, horizon: Horizon, forecast: Forecast
) -> Array:
    """The `tail` of a forecast, without the rest of its linearisation."""
    n, scale = forecaster.dynamics.n, _scale(forecaster, objective, forecast)
    Φ, C = _jacobians(forecaster, objective, horizon, forecast, scale, len(horizon) - 1)
    root = tail_root(Φ[0], C[0, : objective.tracked], n)
    return np.asarray(root / np.append(scale[:n], np.ones(objective.tracked)))


def _scale(forecaster: Forecaster, objective: Objective, forecast: Forecast) -> Array:
    n = forecaster.dynamics.n
    sizes = np.maximum(forecaster.dynamics.scale[:n], np.abs(forecast.starts[:, :n]).max(axis=0))
    return np.append(sizes, objective.units)


def _jacobians(
    forecaster: Forecaster,
    objective: Objective,
    horizon: Horizon,
    forecast: Forecast,
    scale: Array,
    first: int = 0,
) -> tuple[Array, Array]:
    """Of the last states and of the controlled variables in s, from the period `first` on."""
    dynamics, own, n = forecaster.dynamics, forecaster.own, forecaster.dynamics.n
    noise, steps, outputs = np.zeros((len(horizon.z),) * 2), [], []
    for k, (u, t, dt) in enumerate(horizon.periods()[first:], first):
        steps.append(dynamics.system.transition(forecast.starts[k], u, t, dt, noise).matrix)
        outputs.append(dynamics.readout.jacobian(forecast.ends[k], u, t + dt))
    Φ = np.array(steps)[:, :, own] * scale
    return Φ[:, :n] / scale[:n, None], np.array(outputs) @ Φ / objective.sizes[:, None]


def _convex(hessian: Array, resting: Array) -> Array:
    """The Hessian made positive definite, with the least change where no bound holds a step."""
    hessian = (hessian + hessian.T) / 2
    if (least := np.linalg.eigvalsh(hessian)[0]) < 0:
        normals = resting / np.maximum(np.linalg.norm(resting, axis=1, keepdims=True), 1e-12)
        hessian = hessian - 10 * least * normals.T @ normals
    values, vectors = np.linalg.eigh(hessian)
    values = np.maximum(np.abs(values), 1e-10 * np.abs(values).max())
    return np.asarray(vectors * values @ vectors.T)
