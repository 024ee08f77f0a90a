"""One MPC problem, solved by Gauss-Newton steps on simulations of the model."""

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError
from fmu_observers.control.controllers.base import limits
from fmu_observers.control.controllers.dynamics import Dynamics
from fmu_observers.control.task import Task, attribute

MAX_VARIABLES = 1500
# An excess s over a constraint costs PENALTY·(s + s²). The first term keeps it at 0 if it can be.
PENALTY = 1e4
# The cost after the horizon covers 2^8 more periods.
TAIL_DOUBLINGS = 8
SHORTENINGS = (1.0, 0.5, 0.2, 0.05)
# Solved once a step would gain less than this, in the cost's units and as its fraction.
SMALL_GAIN = 1e-3


@dataclass(frozen=True, eq=False)
class InitialCondition:
    """Where a plan starts.

    Attributes:
        z, u: as in `Dynamics`; z holds the inputs before the first move.
        drift: what each period adds to z beyond the model.
        offset: what the outputs have beyond the model.
    """

    t: float
    z: Array
    u: Array
    setpoints: Array
    drift: Array
    offset: Array


class Forecast(NamedTuple):
    """z at the start and at the end of each period, and the outputs at the end."""

    starts: Array
    ends: Array
    outputs: Array


class MpcSolver:
    """Minimises Σ e² + Δu² over the horizon, the cost after it, and the constraints' penalties.

    A plan has a row of inputs for each period. Errors e and moves Δu count in their `scale`.
    The cost after the horizon is the least one of the linearisation at its end. It is written in
    the last change of the state and the last error, so it needs no steady state.
    """

    def __init__(self, task: Task, period: float, horizon: int) -> None:
        self.period, self.horizon = period, horizon
        self.outputs = [*task.setpoints, *task.constraints]
        self.dynamics = Dynamics(task, list(task.actuators), self.outputs)
        self.low, self.high, self.max_move = limits(task, list(task.actuators), period)
        self._units = attribute(task.actuators, "scale")
        self._errors = attribute(task.setpoints, "scale")
        self._least, self._most, self._excesses = (
            attribute(task.constraints, key) for key in ("min", "max", "scale")
        )
        inputs, slacks = horizon * len(self._units), horizon * len(self._excesses)
        if inputs + slacks > MAX_VARIABLES:
            raise InputError(
                f"`horizon` times the inputs and constraints is {inputs + slacks:,}; the limit is "
                f"{MAX_VARIABLES:,}. Take a longer `period` and a shorter `horizon`."
            )
        self._differences = np.eye(inputs) - np.eye(inputs, k=-len(self._units))
        shapes = {"h": (inputs + slacks,) * 2, "a": (inputs + 2 * slacks, inputs + slacks)}
        dense = {key: ca.Sparsity.dense(*shape) for key, shape in shapes.items()}
        self._solver = ca.conic("step", "daqp", dense, {"error_on_fail": False})

    def feasible(self, plan: Array, held: Array) -> Array:
        rows = []
        for row in plan:
            held = np.clip(
                np.clip(row, held - self.max_move, held + self.max_move), self.low, self.high
            )
            rows.append(held)
        return np.array(rows)

    def solve(self, now: InitialCondition, plan: Array, iterations: int) -> Array:
        """A better plan than the feasible `plan`. Raises `RunError` where there is none to give."""
        forecast = self._forecast(now, plan)
        for _ in range(iterations):
            jacobian, bounded, tail = self._linearise(now, forecast, False)
            residuals = self._residuals(now, plan, forecast, tail)
            step, promised = self._step(now, plan, forecast, residuals, jacobian, bounded)
            cost = self._cost(now, plan, forecast, tail)
            if cost - promised <= SMALL_GAIN * (1 + cost):
                return plan + step
            improved = self._shorten(now, plan, step, tail, cost)
            if improved is None:
                break
            plan, forecast, reached = improved
            if abs(reached - promised) <= SMALL_GAIN * (1 + reached):  # the linearisation held
                break
        return plan

    def gain(self, now: InitialCondition, plan: Array) -> Array:
        """∂(first inputs)/∂z without limits or constraints."""
        jacobian, _, _ = self._linearise(now, self._forecast(now, plan), True)
        response = np.linalg.lstsq(jacobian[:, : plan.size], -jacobian[:, plan.size :])[0]
        return np.asarray(self._units[:, None] * response[: len(self._units)])

    def _forecast(self, now: InitialCondition, plan: Array) -> Forecast:
        dynamics, z = self.dynamics, now.z
        starts, ends, outputs = [], [], []
        for k, inputs in enumerate(plan):
            start, t = z.copy(), now.t + k * self.period
            start[dynamics.augmented_inputs] = inputs
            z = dynamics.system.flow(start, now.u, t, self.period) + now.drift
            starts.append(start)
            ends.append(z)
            outputs.append(dynamics.outputs(z, now.u, t + self.period) + now.offset)
        return Forecast(np.array(starts), np.array(ends), np.array(outputs))

    def _residuals(
        self, now: InitialCondition, plan: Array, forecast: Forecast, tail: Array
    ) -> Array:
        dynamics = self.dynamics
        errors = (forecast.outputs[:, : len(self._errors)] - now.setpoints) / self._errors
        moves = np.diff(plan, axis=0, prepend=[now.z[dynamics.augmented_inputs]]) / self._units
        change = ((forecast.ends[-1] - forecast.starts[-1]) / dynamics.scale)[: dynamics.n]
        return np.concatenate((errors.ravel(), moves.ravel(), tail @ np.append(change, errors[-1])))

    def _margins(self, forecast: Forecast) -> tuple[Array, Array]:
        """How far each constrained output may fall and rise."""
        values = forecast.outputs[:, len(self._errors) :]
        down, up = ((end - values) / self._excesses for end in (self._least, self._most))
        return down.ravel(), up.ravel()

    def _cost(self, now: InitialCondition, plan: Array, forecast: Forecast, tail: Array) -> float:
        residuals, (down, up) = self._residuals(now, plan, forecast, tail), self._margins(forecast)
        return _total(residuals, np.maximum(np.maximum(down, -up), 0))

    def _linearise(
        self, now: InitialCondition, forecast: Forecast, in_z: bool
    ) -> tuple[Array, ...]:
        """The Jacobians of the residuals and of the constrained outputs, and the tail's root.

        The Jacobians are in the scaled plan and then, with `in_z`, in the first z.
        """
        dynamics, m, p, size = self.dynamics, len(self._units), len(self._errors), len(now.z)
        planned, n, moved = self.horizon * m, dynamics.n, dynamics.augmented_inputs
        sensitivity = np.hstack((np.zeros((size, planned)), np.eye(size)[:, : size * in_z]))
        moves = np.hstack((self._differences, np.zeros((planned, size * in_z))))
        moves[:m] -= sensitivity[moved] / self._units[:, None]
        sizes, rows = np.append(self._errors, self._excesses)[:, None], []
        for k, (start, end) in enumerate(zip(forecast.starts, forecast.ends, strict=True)):
            t = now.t + k * self.period
            Φ = dynamics.step_matrix(start, end, now.u, t, self.period)
            H = dynamics.output_matrix(end, now.u, t + self.period) / sizes
            sensitivity[moved] = 0
            sensitivity[moved, k * m + np.arange(m)] = self._units
            before, sensitivity = sensitivity, Φ @ sensitivity
            rows.append(H @ sensitivity)
        scale = dynamics.scale.copy()
        scale[moved] = self._units
        tail = _tail(Φ * scale / scale[:, None], H[:p] * scale, n, moved)
        last = np.vstack((((sensitivity - before) / scale[:, None])[:n], rows[-1][:p]))
        tracked, bounded = np.vstack([r[:p] for r in rows]), np.vstack([r[p:] for r in rows])
        return np.vstack((tracked, moves, tail @ last)), bounded, tail

    def _step(
        self,
        now: InitialCondition,
        plan: Array,
        forecast: Forecast,
        residuals: Array,
        jacobian: Array,
        bounded: Array,
    ) -> tuple[Array, float]:
        """The best change of the plan by the linearisation, and the cost that it promises."""
        size, slacks = plan.size, np.eye(len(bounded))
        hessian = PENALTY * np.eye(size + len(slacks))
        hessian[:size, :size] = jacobian.T @ jacobian
        gradient = np.append(jacobian.T @ residuals, np.full(len(slacks), PENALTY / 2))
        if not np.isfinite(hessian.sum() + gradient.sum() + bounded.sum()):
            raise RunError("The forecast grows beyond any number.")
        moves = np.diff(plan, axis=0, prepend=[now.z[self.dynamics.augmented_inputs]])
        (down, up), endless = self._margins(forecast), np.full(len(slacks), np.inf)
        between = np.zeros((size, len(slacks)))
        found = self._solver(
            h=hessian,
            g=gradient,
            a=np.block([[self._differences, between], [bounded, slacks], [bounded, -slacks]]),
            lba=np.concatenate((((-self.max_move - moves) / self._units).ravel(), down, -endless)),
            uba=np.concatenate((((self.max_move - moves) / self._units).ravel(), endless, up)),
            lbx=np.append((self.low - plan) / self._units, np.zeros(len(slacks))),
            ubx=np.append((self.high - plan) / self._units, endless),
        )
        solution = found["x"].full().ravel()
        if not (self._solver.stats()["success"] and np.isfinite(solution).all()):
            raise RunError("The quadratic programme found no solution.")
        step, excess = solution[:size], solution[size:]
        return step.reshape(plan.shape) * self._units, _total(residuals + jacobian @ step, excess)

    def _shorten(
        self, now: InitialCondition, plan: Array, step: Array, tail: Array, cost: float
    ) -> tuple[Array, Forecast, float] | None:
        """The longest part of `step` that lowers the cost, with its forecast and its cost."""
        for share in SHORTENINGS:
            trial = np.clip(plan + share * step, self.low, self.high)
            try:
                forecast = self._forecast(now, trial)
            except RunError:
                if share == SHORTENINGS[-1]:
                    raise
                continue
            if (reached := self._cost(now, trial, forecast, tail)) < cost:
                return trial, forecast, reached
        return None


def _total(residuals: Array, excess: Array) -> float:
    return float(residuals @ residuals + PENALTY * (excess.sum() + excess @ excess))


def _tail(Φ: Array, H: Array, n: int, inputs: NDArray[np.intp]) -> Array:
    """A root of the least Σ e² + Δu² after the horizon, as a form in the last (Δx, e).

    Riccati's recursion is doubled a fixed number of times, so the cost stays finite even where
    the set points cannot all be met.
    """
    p, size = len(H), n + len(H)
    A = np.block([[Φ[:n, :n], np.zeros((n, p))], [H[:, :n] @ Φ[:n, :n], np.eye(p)]])
    B = np.vstack((Φ[:n, inputs], H[:, :n] @ Φ[:n, inputs] + H[:, inputs]))
    Q = np.diag(np.repeat([0.0, 1.0], [n, p]))
    G, P = B @ B.T, Q
    for _ in range(TAIL_DOUBLINGS):
        WA, WG = np.hsplit(np.linalg.solve(np.eye(size) + G @ P, np.hstack((A, G))), 2)
        A, G, P = A @ WA, G + A @ WG @ A.T, P + A.T @ P @ WA
    values, vectors = np.linalg.eigh((P + P.T) / 2 - Q)
    return np.asarray(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T)
