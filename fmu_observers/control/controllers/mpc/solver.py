"""One MPC problem, solved by Newton-type steps on stabilised simulations of the model."""

import itertools
import math
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.control.controllers.mpc.forecast import Forecast, Forecaster, Horizon, Policy
from fmu_observers.control.controllers.mpc.linearisation import RESTING, LinearisedHorizon, own_tail
from fmu_observers.control.controllers.mpc.objective import RESOLUTION, Cost, Objective
from fmu_observers.control.controllers.mpc.quadratic import QuadraticSolver
from fmu_observers.control.task import Task, attribute

FAILURES = (RunError, np.linalg.LinAlgError)
SHORTENINGS = (1.0, 0.5, 0.2, 0.05, 0.01)
# Solved once a step would gain less than this, in the cost's units and as its fraction.
SMALL_GAIN = 1e-3
MULTIPLE_SHOOTING_STEPS = 4
# Without a plan to start from: how many times the usual steps are allowed, and how many starts an
# economic cost gets, since it may have several minima.
FIRST_ITERATIONS = 5
ECONOMIC_STARTS = 3
# In scales: the excess for which an economic plan is not given up. A plan that rests on a
# constraint passes it after any new estimate, and the next best may be worth far less.
TOLERATED = 1.0


class Plan(NamedTuple):
    """A forecast with its cost, and the feedback that keeps the model near it."""

    forecast: Forecast
    cost: Cost
    gains: Array


class MpcSolver:
    """Every plan is a true simulation, so any two can be compared, and the cheapest is kept."""

    def __init__(self, task: Task, period: float, cost_scale: float | None) -> None:
        self.forecaster = Forecaster(task, period)
        self.objective = Objective(task, self.forecaster, cost_scale)
        self._quadratic, self._safe = QuadraticSolver(), attribute(task.actuators, "safe")
        self._deadline = math.inf

    def solve(
        self,
        horizon: Horizon,
        last: Policy | None,
        expected: float,
        iterations: int,
        deadline: float,
    ) -> Plan:
        """The best plan found. Raises `RunError` where there is none to give.

        Args:
            last: the last plan, moved on to this horizon.
            expected: its `misfit`. Past twice that, the search also starts afresh.
            deadline: by `time.monotonic`; after it no further step is begun.
        """
        self._deadline, plans = deadline, []
        if last is not None:
            with suppress(*FAILURES):
                plans.append(
                    self._improve(horizon, self.forecaster.forecast(horizon, last), iterations)
                )
        starts: Iterable[Policy] = self._simple_policies(horizon)
        if not plans or self.misfit(horizon, plans[0]) > 2 * expected + len(horizon):
            starts = itertools.chain(starts, self._multiple_shooting(horizon))
        ignored = TOLERATED if self.objective.economic else RESTING
        bound = plans[0].cost.total(self.objective.penalty(horizon), ignored) if plans else math.inf
        rivals = self._cheaper(horizon, starts, bound)
        count = ECONOMIC_STARTS if self.objective.economic and not plans else 1
        iterations *= 1 if plans else FIRST_ITERATIONS
        for rival in rivals[:count]:
            try:
                plans.append(self._improve(horizon, rival.forecast, iterations))
            except FAILURES:
                if not plans and rival is rivals[:count][-1]:
                    raise
        return min(plans + rivals[:1], key=lambda plan: self._total(horizon, plan))

    def misfit(self, horizon: Horizon, plan: Plan) -> float:
        """What its errors, moves and excesses cost."""
        return self._total(horizon, plan) - plan.cost.economic

    def cost_size(self, horizon: Horizon) -> float:
        """The magnitude of the economic cost under the best simple plan, or under a typical one."""
        costs = []
        for policy in self._simple_policies(horizon):
            with suppress(RunError):
                starts, ends, _ = self.forecaster.forecast(horizon, policy)
                costs.append(self.objective.economic_costs(horizon, starts[:, None], ends[:, None]))
        sizes = [np.abs(c).sum() for c in sorted(costs, key=np.sum) if 0 < np.abs(c).sum() < np.inf]
        return float(max(sizes[0], sorted(sizes)[(len(sizes) - 1) // 2])) if sizes else 1.0

    def gain(self, horizon: Horizon, plan: Plan) -> tuple[Array, bool]:
        """∂(first inputs)/∂w, and whether the plan rests on any limit or constraint."""
        linear = LinearisedHorizon(self.forecaster, self.objective, horizon, plan.forecast)
        size, n, step = len(linear.scale), self.forecaster.dynamics.n, 1e-6

        def first_inputs(shift: Array) -> Array:
            programme, _ = linear.programme(shift=shift)
            v, _ = self._quadratic.solve(programme, self.objective.penalty(horizon))
            return np.asarray(linear.change(v)[0, n:])

        centre, *moved = map(first_inputs, step * np.eye(size + 1, size, k=-1))
        programme, _ = linear.programme()
        rests = bool((np.minimum(-programme.low, programme.high) < RESTING).any())
        return (np.array(moved) - centre).T / (step * linear.scale), rests

    def _total(self, horizon: Horizon, plan: Plan) -> float:
        return plan.cost.total(self.objective.penalty(horizon), RESTING)

    def _simple_policies(self, horizon: Horizon) -> Iterator[Policy]:
        """The inputs held, at their safe values, at their limits, and along their references."""
        forecaster = self.forecaster
        held, ends = horizon.z[forecaster.moved], np.array([forecaster.low, forecaster.high])
        ends = np.where(np.isfinite(ends), ends, held)
        corners = itertools.product(*ends.T) if len(held) <= 2 else ends
        levels = [held, np.where(np.isnan(self._safe), held, self._safe), *corners]
        levels += [ends.mean(axis=0)] * self.objective.economic
        for level in dict.fromkeys(map(tuple, levels)):
            yield Policy.open_loop(np.tile(level, (len(horizon), 1)), len(forecaster.own))
        if horizon.free_moves.any():
            yield Policy.open_loop(held + horizon.free_moves.cumsum(axis=0), len(forecaster.own))

    def _multiple_shooting(self, horizon: Horizon) -> Iterator[Policy]:
        """Policies from full steps, with every period first started at the present state.

        No forecast is longer than a period, so these work where every simple plan runs away.
        """
        forecaster, dynamics = self.forecaster, self.forecaster.dynamics
        starts = np.tile(horizon.z, (len(horizon), 1))
        with suppress(*FAILURES):
            for _ in range(MULTIPLE_SHOOTING_STEPS):
                forecast = forecaster.from_starts(horizon, starts)
                linear = LinearisedHorizon(forecaster, self.objective, horizon, forecast)
                v, _ = self._quadratic.solve(linear.programme()[0], self.objective.penalty(horizon))
                yield linear.policy(v)
                starts = starts.copy()
                starts[:, forecaster.own] += linear.change(v)
                starts[1:] = np.clip(starts[1:], dynamics.lower, dynamics.upper)
                if time.monotonic() > self._deadline:
                    return

    def _cheaper(self, horizon: Horizon, policies: Iterable[Policy], bound: float) -> list[Plan]:
        """The plans that cost less than `bound`, cheapest first. Without a bound there is one."""
        forecaster, objective, plans = self.forecaster, self.objective, []
        held, failure = horizon.z[forecaster.moved], RunError("Its cost is no number.")
        for policy in policies:
            first = forecaster.reachable(policy.inputs[0], held) - held - horizon.free_moves[0]
            if not objective.economic and np.sum((first / objective.units) ** 2) >= bound:
                continue
            try:
                forecast = forecaster.forecast(horizon, policy)
                plan = Plan(forecast, objective.cost(horizon, forecast, None), policy.gains)
                if objective.has_tail and self._total(horizon, plan) < bound:
                    tail = own_tail(forecaster, objective, horizon, forecast)
                    plan = plan._replace(cost=objective.cost(horizon, forecast, tail))
            except FAILURES as error:
                failure = RunError(str(error))
                continue
            if self._total(horizon, plan) + self._tolerance(horizon, plan.cost) < bound:
                plans.append(plan)
        if not plans and bound == math.inf:
            raise failure
        return sorted(plans, key=lambda plan: self._total(horizon, plan))

    def _tolerance(self, horizon: Horizon, cost: Cost) -> float:
        economic = RESOLUTION * self.objective.weight(horizon) * horizon.cost_size
        return SMALL_GAIN * (1 + cost.tracking) + economic

    def _improve(self, horizon: Horizon, forecast: Forecast, iterations: int) -> Plan:
        objective, penalty = self.objective, self.objective.penalty(horizon)
        # Steps are judged with the least penalty that keeps the constraints. The full one would
        # refuse every step along a curved bound.
        price, damping, multipliers = 1e-3 * penalty, 0.0, None
        for _ in range(iterations):
            linear = LinearisedHorizon(self.forecaster, objective, horizon, forecast)
            plan = Plan(forecast, objective.cost(horizon, forecast, linear.tail), linear.gains)
            programme, rise = linear.programme(multipliers)
            hessian = programme.hessian + damping * np.eye(len(programme.gradient))
            v, multipliers = self._quadratic.solve(programme._replace(hessian=hessian), penalty)
            price = min(max(price, 2 * np.abs(multipliers).max(initial=0)), penalty)
            change = rise + float(v @ (programme.hessian @ v + 2 * programme.gradient))
            promise = Cost(plan.cost.tracking + change, plan.cost.economic, programme.excess(v))
            now, promised = plan.cost.total(price), promise.total(price)
            tolerance = self._tolerance(horizon, promise)
            small = now - promised <= tolerance
            share, better = self._search(horizon, linear, v, price, now, 1 if small else None)
            plan = better or plan
            close = small or (not damping and abs(plan.cost.total(price) - promised) <= tolerance)
            kept = (plan.cost.excess - promise.excess).max(initial=0) <= RESTING
            if not better or (close and kept) or time.monotonic() > self._deadline:
                break
            forecast = plan.forecast
            # A step that had to be shortened shows curvature that the programme lacks.
            missed = (1 / share - 1) * float(v @ hessian @ v / (v @ v)) * objective.economic
            damping = damping + missed if missed else damping / 5
        return plan

    def _search(
        self,
        horizon: Horizon,
        linear: LinearisedHorizon,
        v: Array,
        price: float,
        now: float,
        trials: int | None,
    ) -> tuple[float, Plan | None]:
        """The longest share of the step `v` that costs less than `now`, and its plan."""
        for share in SHORTENINGS[:trials]:
            try:
                forecast = self.forecaster.forecast(horizon, linear.policy(share * v))
            except RunError:
                if share == SHORTENINGS[-1]:
                    raise
                continue
            cost = self.objective.cost(horizon, forecast, linear.tail)
            if cost.total(price) < now:
                return share, Plan(forecast, cost, linear.gains)
        return 0.0, None
