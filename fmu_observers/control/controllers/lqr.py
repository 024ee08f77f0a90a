"""The linear-quadratic regulator with integral action, from a trim of any FMU."""

import math

import numpy as np
from scipy.linalg import solve_discrete_are

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing
from fmu_observers.control.controllers.base import LinearController, limits
from fmu_observers.control.controllers.dynamics import Dynamics
from fmu_observers.control.controllers.state_space import StateSpaceController
from fmu_observers.control.controllers.trim import trim
from fmu_observers.control.task import Task, attribute, pick, setpoint_name

PERIODS_OF_INTEGRAL = 20
# A weight on every state, so that an unstable mode which no set point shows is held too.
MIN_WEIGHT = 1e-8


class LQR(LinearController):
    """The linear-quadratic regulator, with integral action.

    It minimises Σ e² + c² + (u − u_ss)², with c = ∫e dt/integral_time. Errors e and inputs u
    count in their `scale`. The design is for the sampled linearisation at the steady state of the
    first set points. Set points, known inputs and estimated unknowns move the steady state along
    that linearisation.

    Args:
        period: the time between moves; by default the loop's step.
        integral_time: by default 20 periods; `inf` leaves out the integral action.

    Attributes:
        trim: after `start`, the states, unknowns and inputs at the steady state.

    Examples:
        >>> import fmu_observers as fo
        >>> from fmu_observers.control import LQR, Actuator, Loop
        >>> controller = LQR(period=10)
        >>> task = {"setpoints": {"TS": 40}, "actuators": {"Q1": Actuator()}}
        >>> with fo.load("tclab") as model:
        ...     observer = fo.EKF(model, {"TS": 0.05})
        ...     record = Loop(model, observer, controller, **task).run(stop=800)
        >>> print(round(record["plant(TS)"][-1]))
        40
    """

    def __init__(self, period: float | None = None, *, integral_time: float | None = None) -> None:
        super().__init__(period)
        if integral_time not in (None, math.inf):
            checks.number("integral_time", integral_time, above=0)
        self._integral_time = integral_time

    def design(self, task: Task, period: float) -> StateSpaceController:
        task.check_regulated("LQR")
        share = period / (self._integral_time or PERIODS_OF_INTEGRAL * period)
        inputs, controlled = tuple(task.actuators), list(task.setpoints)
        if share and len(controlled) > len(inputs):
            raise InputError(
                f"LQR cannot hold {len(controlled)} set points by {listing(inputs)} alone. Add an "
                "input, or turn a set point into a constraint and use MPC."
            )
        real = [v.name for v in task.problem.system.inputs if v.type == "real"]
        dynamics = Dynamics(task, real, controlled)
        z, others = trim(task, dynamics), pick(task.inputs, dynamics.others)
        self.trim = dict(zip(dynamics.names, z.tolist(), strict=True))
        moved = [dynamics.names.index(name) for name in inputs]
        scale, errors = dynamics.scale.copy(), attribute(task.setpoints, "scale")
        scale[moved] = attribute(task.actuators, "scale")
        Φ = dynamics.step_matrix(z, z, others, 0.0, period) * scale / scale[:, None]
        H = dynamics.readout.jacobian(z, others, 0.0) * scale / errors[:, None]
        on_z, on_setpoints, C = _gains(Φ, H, dynamics.n, moved, share)

        # The signals are z, the controlled estimates and their set points, in their own units.
        p, units = len(controlled), scale[moved, None]
        D = units * np.hstack((on_z / scale, np.zeros((len(inputs), p)), on_setpoints / errors))
        integrated = np.diag(share / errors)
        B = np.hstack((np.zeros((p, len(z))), integrated, -integrated))[: C.shape[1]]
        return StateSpaceController(
            period,
            (*dynamics.names, *controlled, *map(setpoint_name, controlled)),
            inputs,
            np.concatenate((z, np.tile(pick(task.first_setpoints, controlled), 2))),
            z[moved],
            np.eye(len(B)),
            B,
            units * C,
            D,
            min(share, 1) * np.linalg.pinv(C) / units.T,
            np.zeros_like(B),
            *limits(task, inputs, period),
        )


def _gains(Φ: Array, H: Array, n: int, moved: list[int], share: float) -> tuple[Array, ...]:
    """The gains on z, on the set points and on the integrals, all in scaled coordinates.

    The inputs held count as states, since an output may depend on them directly.
    """
    m, p, size = len(moved), len(H), len(Φ)
    own, integrals = [*range(n), *moved], p if share else 0
    A = np.zeros((n + m + integrals,) * 2)
    A[:n, :n], A[n + m :, n + m :] = Φ[:n, :n], np.eye(integrals)
    A[n + m :, : n + m] = share * H[:integrals, own]
    B = np.vstack((Φ[:n, moved], np.eye(m), np.zeros((integrals, m))))
    Q = np.diag(np.repeat([MIN_WEIGHT, 0.0, 1.0], [n, m, integrals]))
    Q[: n + m, : n + m] += H[:, own].T @ H[:, own]
    K = _riccati_gain(A, B, Q)

    # The steady (x, u) that each other entry of z and each set point calls for.
    balance = np.vstack(((Φ - np.eye(size))[:n], H))
    causes = np.hstack((-balance, np.eye(n + p)[:, n:]))
    causes[:, own] = 0
    targets = np.linalg.lstsq(balance[:, own], causes, rcond=1e-11)[0]
    gain = targets[n:] + K[:, : n + m] @ targets
    gain[:, own] -= K[:, : n + m]
    return gain[:, :size], gain[:, size:], -K[:, n + m :]


def _riccati_gain(A: Array, B: Array, Q: Array) -> Array:
    R = np.eye(B.shape[1])
    try:
        P = solve_discrete_are(A, B, (Q + Q.T) / 2, R)
        K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        if np.abs(np.linalg.eigvals(A - B @ K)).max() < 1 + 1e-9:
            return np.asarray(K)
    except ValueError:
        pass
    raise InputError(
        "LQR finds no stabilising gain: at the steady state, the inputs cannot move each set "
        "point on its own, or cannot reach a mode that does not decay. Choose other inputs or set "
        "points, or use MPC."
    )
