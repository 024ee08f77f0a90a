"""Singular arcs of x' = X + uY from Lie brackets, and the feedback that follows them.

The cost so far joins the state, and p is the costate of both. On a singular arc p·Y = 0 and
p·[X,Y] = 0. Where other conditions fix the direction of p from the state, s = p·[X,Y] is a
function of the state, and the arc lies in s = 0:

- with one state, p·Y = 0 does;
- with two states and a free duration, p·Y = 0 and H = p·X = 0 do;
- with a free duration and one target g = 0 that the input does not move directly, p is ∇g at
  the end. It stays along ∇g if the plant reduces to two states, g and s.
"""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing, warn
from fmu_observers.control.optimal.statement import Statement

SAMPLES = 12


def lie_bracket(first: ca.SX, second: ca.SX, x: ca.SX) -> ca.SX:
    """[X, Y] = (∂Y/∂x) X − (∂X/∂x) Y."""
    return ca.jtimes(second, x, first) - ca.jtimes(first, x, second)


class SingularArc:
    """Where singular arcs lie, and the input on them. Each method takes the states by name.

    Attributes:
        reaches_target: whether the optimum may stay on the arc to the end.
    """

    def __init__(self, problem: Statement) -> None:
        self._problem = problem
        # A peaking estimate lands on a bound, where a ratio such as B/A may not be defined.
        margin = 1e-6 * problem.state_scales
        self._inside = problem.state_bounds[0] + margin, problem.state_bounds[1] - margin
        x = problem.symbolic.x
        drift, field = _fields(problem)
        goal = _goal(problem, field)
        self.reaches_target = goal is not None
        extended = ca.vertcat(x, ca.SX.sym("cost"))
        s = ca.dot(_costate(problem, drift, field, goal), lie_bracket(drift, field, extended))
        rates = [ca.jtimes(s, extended, direction) for direction in (drift, field)]
        self._terms = ca.Function("singular", [x], [ca.densify(ca.vertcat(s, *rates))])
        if not _samples(problem, rates[1]).any():
            raise InputError(
                f"The input {problem.inputs[0]} cannot hold {problem.model.name} on a singular arc "
                "of first order. Use `solve` or `extremal`."
            )
        if goal is not None and not _reduces(problem, goal, drift, s):
            warn(
                "The singular arc is exact only at the target, since the plant does not reduce to "
                "two states. Another form of the target may do so, such as B/A >= 5 for B >= 5*A. "
                "Compare with `solve`."
            )

    def surface(self, state: Mapping[str, float]) -> float:
        """s: zero on the arc, and positive where the input's upper bound leads to it."""
        return self.terms(state)[0]

    def input(self, state: Mapping[str, float]) -> float:
        """The input that keeps s constant, whether or not its bounds allow it."""
        _, drift, gain = self.terms(state)
        return -drift / gain if gain else np.nan

    def minimises(self, state: Mapping[str, float]) -> bool:
        """Legendre and Clebsch's condition, which an optimal arc meets."""
        return self.terms(state)[2] < 0

    def terms(self, state: Mapping[str, float]) -> list[float]:
        """s, then a and b of s' = a + bu. States are first brought within the model's bounds."""
        x = np.clip(self._problem.vector("state", state), *self._inside)
        return self._terms(x).elements()


class BangSingular:
    """A feedback from (time, estimates by name) to the input by name.

    The input stays on a bound until the singular arc is within one `period`, and then lands on
    the arc and follows it. Switching by the sign of s alone would chatter.
    """

    def __init__(self, problem: Statement, period: float) -> None:
        if problem.path:
            raise InputError("This feedback cannot keep `path` constraints. Use `solve`.")
        if not np.isfinite([problem.low, problem.high]).all():
            raise InputError(f"Give {problem.inputs[0]} finite bounds in `inputs`.")
        self.arc, self.period = SingularArc(problem), period
        self._name, self._low, self._high = problem.inputs[0], problem.low[0], problem.high[0]
        if not self.arc.reaches_target:
            warn(
                "This feedback never leaves the singular arc, while the optimum may need a last "
                "bang arc. Compare with `solve`."
            )

    def __call__(self, time: float, estimates: Mapping[str, float]) -> dict[str, float]:
        s, drift, gain = self.arc.terms(estimates)
        if not np.isfinite([s, drift, gain]).all():
            raise RunError(
                f"At time {time:g} the singular arc is not defined at the estimates. Keep them "
                "from where the model or the target divides by zero, with `min` and `max`."
            )
        bang = self._high if s > 0 else self._low
        wanted = -(drift + s / self.period) / gain if gain < 0 else bang
        u = float(np.clip(wanted, self._low, self._high))
        near = abs(s) < abs(drift + gain * u) * self.period
        if near and gain < 0 and not self._low <= -drift / gain <= self._high:
            warn(
                f"The bounds of {self._name} cannot hold the singular arc where the estimates meet "
                "it, so this feedback overshoots and is not optimal. Compare with `solve`."
            )
        return {self._name: u}


def _fields(problem: Statement) -> tuple[ca.SX, ca.SX]:
    """X and Y. The final cost joins the running one through its rate."""
    t, x, u, f = (getattr(problem.symbolic, name) for name in "txuf")
    if u.numel() > 1:
        raise InputError(
            f"A singular arc needs one input. Name one of {listing(problem.inputs)} in `inputs`."
        )
    final = problem.expression(problem.final)
    cost = problem.expression(problem.running) + ca.jacobian(final, t) + ca.jtimes(final, x, f)
    rates = ca.vertcat(f, cost)
    field = ca.jacobian(rates, u)
    if ca.depends_on(ca.vertcat(field, final), u):
        raise InputError(
            f"A singular arc needs the model and the cost to be linear in {problem.inputs[0]}. "
            "Use `solve` or `extremal`."
        )
    if ca.depends_on(rates, t):
        raise InputError("A singular arc needs rates that do not depend on time. Use `solve`.")
    return ca.substitute(rates, u, ca.SX(0)), field


def _goal(problem: Statement, field: ca.SX) -> ca.SX | None:
    """g, positive at the start, if the target is one surface along which the input acts."""
    if not problem.free_time or len(problem.target) != 1 or not field[-1].is_zero():
        return None
    symbols, goal = problem.symbolic, problem.expression(problem.target[0])
    if ca.depends_on(goal, ca.vertcat(symbols.t, symbols.u)):
        return None
    if _samples(problem, ca.jtimes(goal, symbols.x, field[:-1])).any():
        return None
    at_start = float(problem.function(goal)(0, problem.start, problem.default_inputs))
    return -goal if problem.target[0].equality and at_start < 0 else goal


def _costate(problem: Statement, drift: ca.SX, field: ca.SX, goal: ca.SX | None) -> ca.SX:
    x = problem.symbolic.x
    if goal is not None:
        normal = ca.gradient(goal, x)
        return ca.vertcat(normal, -ca.dot(normal, drift[:-1]) / drift[-1])
    if x.numel() == 1:
        p = ca.vertcat(-field[1], field[0])
    elif x.numel() == 2 and problem.free_time:
        p = ca.cross(drift, field)
    else:
        raise InputError(
            "Here a singular arc depends on the costate: use `solve` or `extremal`. The state "
            "alone fixes it with one state; or with a free `duration` and either two states or a "
            "single `target` that the input does not move directly."
        )
    return p * ca.sign(p[-1])


def _reduces(problem: Statement, goal: ca.SX, drift: ca.SX, s: ca.SX) -> bool:
    """Whether the progress of g per cost is a function of g and s alone."""
    x, scale = problem.symbolic.x, problem.state_scales
    progress = ca.jtimes(goal, x, drift[:-1]) / drift[-1]
    for sample in _samples(problem, ca.vec(ca.jacobian(ca.vertcat(goal, s, progress), x).T)):
        rows = sample.reshape(3, -1) * scale
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        if np.linalg.matrix_rank(rows, tol=1e-8) > 2:
            return False
    return True


def _samples(problem: Statement, quantity: ca.SX) -> Array:
    """Finite values at states around the start: CasADi cannot tell that a formula is zero."""
    steps = np.random.default_rng(0).uniform(-0.1, 0.1, (SAMPLES, len(problem.states)))
    points = np.clip(problem.start + steps * problem.state_scales, *problem.state_bounds)
    values = np.array(problem.function(quantity)(0, points.T, problem.default_inputs)).T
    return values[np.isfinite(values).all(axis=1)]
