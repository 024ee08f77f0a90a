"""Offset-free nonlinear model predictive control, on any FMU whose state can be set."""

from dataclasses import replace

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError, warn
from fmu_observers.control.controllers.base import FAILED, Controller, LinearisedController, Values
from fmu_observers.control.controllers.mpc_solver import InitialCondition, MpcSolver
from fmu_observers.control.task import Task, attribute, pick, residual_name, setpoint_name

MAX_PERIODS = 500


class MPC(Controller):
    """Nonlinear model predictive control, without offset.

    It plans the inputs over `horizon` periods, applies the first, and plans again from there.
    Limits and rates of inputs are kept exactly, and constraints on other variables softly.

    The forecast holds the estimated unknowns. Beyond them it adds what the estimates moved by in
    each period without the model's doing, and what the samples differ by from the estimates.
    A measured variable so settles without offset even if the model is wrong.

    If a solve fails, each input goes to its `safe` value; one without follows the last good plan
    and then stays. The column `solve_failed` is 1 meanwhile.

    Args:
        period: the time between moves; by default the loop's step.
        horizon: the number of periods that a plan covers.
        iterations: the most Gauss-Newton steps in a period, from the last plan moved on by one.
        adaptation_time: over which the model's errors are averaged; by default the horizon's
            length. With `inf` they are left out.

    Examples:
        >>> import fmu_observers as fo
        >>> from fmu_observers.control import MPC, Actuator, Loop
        >>> controller = MPC(period=40, horizon=5)
        >>> task = {"setpoints": {"TS": 40}, "actuators": {"Q1": Actuator()}}
        >>> with fo.load("tclab") as model:
        ...     observer = fo.EKF(model, {"TS": 0.05})
        ...     record = Loop(model, observer, controller, **task).run(stop=800)
        >>> print(round(record["plant(TS)"][-1]))
        40
    """

    extras = (FAILED,)

    def __init__(
        self,
        period: float | None = None,
        *,
        horizon: int = 20,
        iterations: int = 10,
        adaptation_time: float | None = None,
    ) -> None:
        super().__init__(period)
        self._horizon = checks.count("horizon", horizon, 1, MAX_PERIODS)
        self._iterations = checks.count("iterations", iterations, 1, 1000)
        if adaptation_time not in (None, np.inf):
            checks.number("adaptation_time", adaptation_time, above=0)
        self._adaptation_time = adaptation_time

    def start(self, task: Task, period: float) -> None:
        task.check_regulated("MPC")
        self._task, self._solver = task, MpcSolver(task, period, self._horizon)
        self._share = min(period / (self._adaptation_time or self._horizon * period), 1.0)
        self._plan = np.tile(pick(task.inputs, task.actuators), (self._horizon, 1))
        self._last: InitialCondition | None = None
        self._failures = 0

    def __call__(self, t: float, estimates: Values) -> Values:
        solver, actuators = self._solver, self._task.actuators
        held = pick(estimates, actuators)
        self._plan = solver.feasible(np.vstack((self._plan[1:], self._plan[-1:])), held)
        try:
            with np.errstate(all="ignore"):
                self._last = self._initial_condition(t, estimates)
                self._plan = self._solve(self._last, held)
            inputs, failed = self._plan[0], 0.0
        except (RunError, np.linalg.LinAlgError) as error:
            self._note_failure(t, error)
            safe = attribute(actuators, "safe")
            inputs, failed = np.where(np.isnan(safe), self._plan[0], safe), 1.0
        return dict(zip(actuators, inputs.tolist(), strict=True)) | {FAILED: failed}

    def local_law(self, t: float, estimates: Values) -> LinearisedController | None:
        if self._last is None:
            return None
        gain = self._solver.gain(self._last, self._plan)
        return LinearisedController.static(
            self._solver.dynamics.names, list(self._task.actuators), gain
        )

    def _solve(self, now: InitialCondition, held: Array) -> Array:
        try:
            return self._solver.solve(now, self._plan, self._iterations)
        except RunError:
            constant = np.tile(held, (self._horizon, 1))
            if np.array_equal(constant, self._plan):
                raise
            return self._solver.solve(now, constant, self._iterations)

    def _initial_condition(self, t: float, estimates: Values) -> InitialCondition:
        solver, dynamics, last = self._solver, self._solver.dynamics, self._last
        z, u = dynamics.point(estimates)
        setpoints = pick(estimates, map(setpoint_name, self._task.setpoints))
        now = InitialCondition(t, z, u, setpoints, np.zeros_like(z), np.zeros(len(solver.outputs)))
        if last is None or not self._share:
            return now
        seen = [estimates[n] + estimates.get(residual_name(n), 0.0) for n in solver.outputs]
        offset = last.offset + self._share * (seen - dynamics.outputs(z, u, t) - last.offset)
        start = last.z.copy()
        start[dynamics.augmented_inputs] = z[dynamics.augmented_inputs]
        drift = last.drift
        try:
            expected = dynamics.system.flow(start, last.u, last.t, t - last.t, keep=True)
            drift = drift + self._share * (z - expected - drift)
            drift[dynamics.n :] = 0
        except RunError:
            pass  # the model refuses the last estimate, but may well take this one
        return replace(now, drift=drift, offset=offset)

    def _note_failure(self, t: float, error: Exception) -> None:
        self._failures += 1
        if self._failures == 1:
            warn(
                f"MPC found no plan at time {t:g}, and applied a safe input; `{FAILED}` marks "
                f"each such row. {error} Try a shorter `horizon`, or tighter limits on the inputs."
            )
