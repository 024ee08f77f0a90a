"""Nonlinear model predictive control, on any FMU whose state can be set."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, warn
from fmu_observers.control.controllers.base import FAILED, Controller, LinearisedController, Values
from fmu_observers.control.controllers.mpc.forecast import Horizon, Policy
from fmu_observers.control.controllers.mpc.outlook import Outlook
from fmu_observers.control.controllers.mpc.solver import FAILURES, MpcSolver, Plan
from fmu_observers.control.task import Task, attribute, pick, residual_name
from fmu_observers.observers.stored import stored_as

MAX_PERIODS = 500
MAX_VARIABLES = 1500
HORIZON = 20
# The most steps in a period, without and with an economic cost.
ITERATIONS = {False: 10, True: 30}
# A plan that ends where an error would grow so many times in HORIZON periods, or in its own,
# leaves a share of each rate unused. One that needs the whole rate to stop cannot answer a new
# estimate.
UNSTABLE_GROWTH, RATE_RESERVE = 2.0, 0.25


@stored_as("Mpc")
class MpcState(NamedTuple):
    """What MPC knew at its last move.

    Attributes:
        z, others: the model's point, as in `Dynamics`.
        drift, offset: the model's average errors, as in `Horizon`.
        policy: the last good plan from `time` on, if there has been one.
        misfit: what that plan's errors, moves and excesses cost.
        cost_size: of the economic cost, once it is known.
    """

    time: float
    z: Array
    others: Array
    drift: Array
    offset: Array
    policy: Policy | None
    misfit: float
    cost_size: float | None


class MPC(Controller):
    """Nonlinear model predictive control, for set points or for an economic cost.

    It plans the inputs over `horizon` periods, applies the first, and plans again from there.
    Limits and rates of inputs are kept exactly, and constraints on other variables softly.
    Forecasts run under a stabilising feedback, so the plant may be unstable. Plans for such a
    plant keep a quarter of each `rate` in reserve after their first move.

    The forecast holds the estimated unknowns. Beyond them it adds what the estimates moved by in
    each period without the model's doing, and what the samples differ by from the estimates.
    A measured variable so settles without offset even if the model is wrong.

    If a solve fails, each input goes to its `safe` value; one without follows the last good plan
    and then stays. The column `solve_failed` is 1 meanwhile.

    Args:
        period: the time between moves; by default the loop's step.
        horizon: the number of periods that a plan covers; by default 20, or a whole batch.
        iterations: the most steps of the solver in a period; by default 10, or 30 for an economic
            cost. The first plan may take five times as many.
        adaptation_time: over which the model's errors are averaged; by default the horizon's
            length. With `inf`, the default in a batch, they are left out.
        preview: whether plans know the future of the set points and of the scenario's measured
            inputs; or the names of those whose future is known.
        cost_scale: the economic cost that counts as much as an error or a move of one `scale`.
            By default 1 beside set points, and else so small that moves are almost free.
        time_limit: in seconds. A solve that takes longer counts as failed.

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
    state: MpcState | None

    def __init__(
        self,
        period: float | None = None,
        *,
        horizon: int | None = None,
        iterations: int | None = None,
        adaptation_time: float | None = None,
        preview: bool | Sequence[str] = False,
        cost_scale: float | None = None,
        time_limit: float | None = None,
    ) -> None:
        super().__init__(period)
        for name, count, most in (
            ("horizon", horizon, MAX_PERIODS),
            ("iterations", iterations, 1000),
        ):
            if count is not None:
                checks.count(name, count, 1, most)
        for name, span in (("adaptation_time", adaptation_time), ("time_limit", time_limit)):
            if span not in (None, math.inf):
                checks.number(name, span, above=0)
        if cost_scale is not None:
            checks.number("cost_scale", cost_scale, above=0)
        self._horizon, self._iterations, self._cost_scale = horizon, iterations, cost_scale
        self._adaptation_time, self.time_limit = adaptation_time, time_limit
        self._preview = preview if isinstance(preview, bool) else checks.names("preview", preview)

    def start(self, task: Task, period: float) -> None:
        task.check_regulated("MPC", task.economic)
        length = self._length(task, period)
        self._task, self._period = task, period
        self._solver = MpcSolver(task, period, self._cost_scale)
        others = self._solver.forecaster.dynamics.others
        self._outlook = Outlook(task, period, length, others, self._preview)
        usual = length * period if task.batch_end is None else math.inf
        self._share = min(period / (self._adaptation_time or usual), 1.0)
        self._last: tuple[Horizon, Plan] | None = None
        self.state, self.failure, self._warned = None, "", False

    def take_over(self, t: float, estimates: Values) -> None:
        # Moves count from the inputs held, so only what was planned before has to go.
        self.state = self.state and self.state._replace(policy=None)

    def __call__(self, t: float, estimates: Values) -> Values:
        deadline = time.monotonic() + (self.time_limit or math.inf)
        forecaster, actuators = self._solver.forecaster, self._task.actuators
        inputs = held = pick(estimates, actuators)
        self.failure, times = "", self._outlook.times(t)
        if len(times) > 1:  # else the batch is over
            try:
                with np.errstate(all="ignore"):
                    self._plan(times, estimates, deadline)
            except FAILURES as error:
                self.failure = f"{error} Try a shorter `horizon`, or tighter limits on the inputs."
            if self.state and self.state.policy:
                inputs = self.state.policy.inputs[0]
            if not self.failure and time.monotonic() > deadline:
                inputs, self.failure = held, (
                    f"The solve took more than {self.time_limit:g} s. Take a shorter `horizon`, or "
                    "allow more time."
                )  # fmt: skip
        if self.failure or len(times) == 1:
            safe = attribute(actuators, "safe")
            inputs = forecaster.reachable(np.where(np.isnan(safe), inputs, safe), held)
        if self.failure and not self._warned:
            self._warned = True
            warn(
                f"MPC found no plan at time {t:g}, and applied a safe input; `{FAILED}` marks "
                f"each such row. {self.failure}"
            )
        return dict(zip(actuators, inputs.tolist(), strict=True)) | {
            FAILED: float(bool(self.failure))
        }

    def local_law(self, t: float, estimates: Values) -> LinearisedController | None:
        if self._last is None:
            return None
        forecaster, (gain, rests) = self._solver.forecaster, self._solver.gain(*self._last)
        signals = [forecaster.dynamics.names[i] for i in forecaster.own]
        law = LinearisedController.static(signals, list(self._task.actuators), gain)
        return law._replace(constrained=rests)

    def _length(self, task: Task, period: float) -> int:
        whole = math.inf if task.batch_end is None else math.ceil(task.batch_end / period - 1e-6)
        length = int(min(self._horizon or (HORIZON if whole == math.inf else whole), max(whole, 1)))
        if length > MAX_PERIODS:
            raise InputError(
                f"The batch has {length:,} periods, and a plan at most {MAX_PERIODS}. Take a "
                "longer `period`, or give a `horizon`."
            )
        if (size := length * (len(task.actuators) + len(task.constraints))) > MAX_VARIABLES:
            raise InputError(
                f"`horizon` times the inputs and constraints is {size:,}; the limit is "
                f"{MAX_VARIABLES:,}. Take a longer `period` and a shorter `horizon`."
            )
        return length

    def _plan(self, times: Array, estimates: Values, deadline: float) -> None:
        """Bring `state` up to now, and then give it a new plan."""
        solver = self._solver
        solver.forecaster.dynamics.forget_step_sizes()
        self.state = state = self._moved_on(float(times[0]), len(times) - 1, estimates)
        horizon = self._outlook.horizon(times, estimates, state.z, state.drift, state.offset)
        if state.policy and self._needs_reserve(horizon, state.policy):
            horizon = replace(horizon, reserve=RATE_RESERVE)
        if self._task.economic:
            horizon = replace(horizon, cost_size=state.cost_size or solver.cost_size(horizon))
        iterations = self._iterations or ITERATIONS[self._task.economic]
        plan = solver.solve(horizon, state.policy, state.misfit, iterations, deadline)
        self._last = horizon, plan
        self.state = state._replace(
            policy=solver.forecaster.policy(horizon, plan.forecast, plan.gains),
            misfit=solver.misfit(horizon, plan),
            cost_size=horizon.cost_size,
        )

    def _needs_reserve(self, horizon: Horizon, policy: Policy) -> bool:
        """Whether rates are limited and the plan ends at an unstable point. A batch may grow."""
        forecaster = self._solver.forecaster
        if not forecaster.has_rates or self._task.batch_end is not None:
            return False
        n, z = forecaster.dynamics.n, horizon.z.copy()
        z[:n], z[forecaster.moved] = policy.expected[-1, :n], policy.inputs[-1]
        try:
            noise = np.zeros((len(z), len(z)))
            Φ = forecaster.dynamics.system.transition(z, *horizon.periods()[-1], noise).matrix
            growth = np.abs(np.linalg.eigvals(Φ[:n, :n])).max(initial=0)
        except FAILURES:
            return False
        return bool(growth ** max(len(horizon), HORIZON) > UNSTABLE_GROWTH)

    def _moved_on(self, t: float, length: int, estimates: Values) -> MpcState:
        """The state at `t`: the model's errors averaged in, and the plan without its past."""
        forecaster, last = self._solver.forecaster, self.state
        dynamics, outputs = forecaster.dynamics, forecaster.outputs
        z, u = dynamics.point(estimates)
        if last is None:
            return MpcState(t, z, u, np.zeros_like(z), np.zeros(len(outputs)), None, 0.0, None)
        periods, drift, offset = (t - last.time) / self._period, last.drift, last.offset
        if self._share and periods > 0:
            seen = [estimates[n] + estimates.get(residual_name(n), 0.0) for n in outputs]
            start = last.z.copy()
            start[forecaster.moved] = z[forecaster.moved]
            # The model may refuse an estimate, and still serve for a forecast.
            with suppress(RunError):
                offset = offset + self._share * (seen - dynamics.readout.at(z, u, t) - offset)
                expected = dynamics.system.flow(
                    start, last.others, last.time, t - last.time, keep=True
                )
                drift = drift + self._share * ((z - expected) / periods - drift)
                drift[dynamics.n :] = 0
        policy = last.policy and last.policy.shifted(max(round(periods), 0), length)
        return MpcState(t, z, u, drift, offset, policy, last.misfit, last.cost_size)
