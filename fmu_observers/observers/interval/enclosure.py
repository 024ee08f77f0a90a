"""A box moved through time so that no solution leaves it (Müller's theorem).

Over a step each face moves at a constant speed, which is checked against f on the whole slab
that the face sweeps. A solution just outside a face would be in that slab, and so could not
have got there. The check needs no smoothness, so it holds across `if`, `min` and `max`.

Faces are kept as `edges` = (lower, -upper), so that all of them are lower bounds.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.variables import Variable
from fmu_observers.models.system import Symbolic
from fmu_observers.observers.interval.arithmetic import HUGE, down, up
from fmu_observers.observers.interval.kernel import Kernel
from fmu_observers.observers.interval.ranges import ranges
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import (
    GRACE_STEPS,
    MARCH_ARRIVED,
    MARCH_CROSSED,
    MARCH_GOING,
    MARCH_STUCK,
    MARCH_UNBOUNDED,
    MAX_ENCLOSURE_STEPS,
    OUTWARD_ROUNDING,
)

# In units of a state's scale: the width below which steps get no finer, the least crossing of
# a `min` or `max` that counts, and the size at which a bound is given up.
NARROW, CROSSING, LOST = 1e-3, 1e-9, 1e30


class Enclosure:
    """Bounds on the solutions of x' = f(x, u, t) that stay from `lower` to `upper`.

    The entries of x that are `held` take any value between those limits at any time.

    Attributes:
        begin: (lower, upper, step_size, u, (t, dt)) -> the march before its first step.
        step: (march, u, (t, dt)) -> the march after one more try. It holds the edges of the
            moving states, their speeds, the time elapsed, the next step, the share of the
            margin in use, and the status.
    """

    def __init__(
        self,
        equations: Symbolic,
        states: Sequence[Variable],
        limits: tuple[Array, Array],
        held: Sequence[int],
        slack: float,
    ) -> None:
        self._moving = [i for i in range(len(limits[0])) if i not in held]
        self._states = [states[i] for i in self._moving]
        self._limits = np.clip(limits, -HUGE, HUGE)
        self._floor = ca.SX(_edges(*self._limits[:, self._moving]))
        self._scale = ca.SX(np.tile([state.scale for state in self._states], 2))
        self._slack = slack
        self._u, self._span = ca.SX.sym("u", equations.u.numel()), ca.SX.sym("span", 2)
        rates = ca.vertcat(ca.SX(0, 1), *(equations.f[i] for i in self._moving))
        self._rates = ranges(rates, ca.vertcat(equations.x, equations.t), equations.u)
        if self._moving:
            self._speeds = self._speed_function()
            self.begin, self.step = self._begin_kernel(), self._step_kernel()

    def advance(
        self, lower: Array, upper: Array, step_size: float, u: Array, t: float, dt: float
    ) -> tuple[Array, Array, float]:
        """The box at `t + dt`, and the step size to go on with."""
        if not self._moving or not dt:
            return lower, upper, step_size
        march = self.begin(lower, upper, step_size, u, (t, dt))
        steps = 0
        while (
            march[-1] == MARCH_GOING and steps < GRACE_STEPS + MAX_ENCLOSURE_STEPS * march[-4] / dt
        ):
            march, steps = self.step(march, u, (t, dt)), steps + 1
        if march[-1] != MARCH_ARRIVED:
            raise self._failure(march, t)
        m, lower, upper = len(self._moving), lower.copy(), upper.copy()
        lower[self._moving], upper[self._moving] = march[:m], -march[m : 2 * m]
        return lower, upper, float(march[-3])

    def _speed_function(self) -> ca.Function:
        """The least inward speed of each face, anywhere from its outer to its inner place."""
        m = len(self._moving)
        outer, inner = ca.SX.sym("outer", 2 * m), ca.SX.sym("inner", 2 * m)
        times = ca.SX.sym("times", 2)
        low, high = (ca.vertcat(ca.SX(self._limits[k]), times[k]) for k in (0, 1))
        low[self._moving], high[self._moving] = outer[:m], -outer[m:]
        speeds = ca.SX.zeros(2 * m)
        for k, (i, rate) in enumerate(zip(self._moving, self._rates, strict=True)):
            below, above = ca.SX(high), ca.SX(low)
            below[i], above[i] = inner[k], -inner[m + k]
            speeds[k] = rate(low, below, self._u).low
            speeds[m + k] = -rate(above, high, self._u).high
        return ca.Function("speeds", [outer, inner, times, self._u], [speeds])

    def _speeds_at(self, edges: ca.SX, t: ca.SX) -> ca.SX:
        return self._speeds(edges, edges, ca.vertcat(t, t), self._u)

    def _begin_kernel(self) -> Kernel:
        lower, upper = (ca.SX.sym(name, self._limits.shape[1]) for name in ("lower", "upper"))
        step_size = ca.SX.sym("step_size")
        edges = ca.vertcat(lower[self._moving], -upper[self._moving])
        march = ca.vertcat(
            edges, self._speeds_at(edges, self._span[0]), 0, step_size, 1, MARCH_GOING
        )
        return Kernel("begin", [lower, upper, step_size, self._u, self._span], march)

    def _step_kernel(self) -> Kernel:
        faces = 2 * len(self._moving)
        march = ca.SX.sym("march", 2 * faces + 4)
        edges, speeds = march[:faces], march[faces : 2 * faces]
        elapsed, step_size, room, _ = ca.vertsplit(march[2 * faces :])
        t, dt = ca.vertsplit(self._span)
        count = ca.ceil((dt - elapsed) / step_size - 0.05)
        end = ca.if_else(count > 1, elapsed + (dt - elapsed) / count, dt)
        h = end - elapsed
        allowed = self._slack * (_opposite(edges) - edges + NARROW * self._scale)

        guess = self._within(edges + h * speeds)
        margin = room * allowed + 4 * OUTWARD_ROUNDING * end * ca.fabs(speeds)
        moved, proven = self._sweep(edges, guess, margin, elapsed, end)
        after = self._within(moved)
        next_speeds = self._speeds_at(after, t + end)
        # The error only sets the step size: a proven step is safe however long it is.
        hindsight = self._within(edges + h * next_speeds)
        error = ca.mmax(ca.fmax(ca.fabs(guess - after), ca.fabs(hindsight - after)) / allowed)
        taken = ca.logic_and(proven, error <= 1)
        growth = ca.fmin(ca.fmax(0.8 / ca.sqrt(error), 0.1), ca.if_else(taken, 4, 0.5))
        step_size = ca.if_else(growth < 4, h * growth, ca.fmax(step_size, h * growth))
        # A margin that reaches a pole of f must shrink too.
        room = ca.if_else(taken, ca.fmin(2 * room, 1), ca.if_else(error > 100, room / 4, room))

        crossed = moved - _opposite(self._floor) > CROSSING * self._scale
        status = ca.if_else(end >= dt, MARCH_ARRIVED, MARCH_GOING)
        status = ca.if_else(ca.mmax(ca.fabs(after) / self._scale) > LOST, MARCH_UNBOUNDED, status)
        status = ca.if_else(ca.mmax(crossed), MARCH_CROSSED, status)
        status = ca.if_else(
            taken, status, ca.if_else(step_size > 1e-14 * dt, MARCH_GOING, MARCH_STUCK)
        )
        stepped = ca.vertcat(ca.if_else(crossed, moved, after), next_speeds, end)
        kept = ca.if_else(taken, stepped, march[: 2 * faces + 1])
        return Kernel(
            "step", [march, self._u, self._span], ca.vertcat(kept, step_size, room, status)
        )

    def _sweep(
        self, edges: ca.SX, guess: ca.SX, margin: ca.SX, start: ca.SX, end: ca.SX
    ) -> tuple[ca.SX, ca.SX]:
        """Where the faces are at `end`, and whether they stayed in slabs around `guess`."""
        t, dt = ca.vertsplit(self._span)
        outer = ca.fmax(down(ca.fmin(edges, guess) - margin, 8 * OUTWARD_ROUNDING), self._floor)
        inner = ca.fmin(ca.fmax(edges, guess), _opposite(outer))
        doubt = OUTWARD_ROUNDING * dt * (end >= dt)  # dt is itself a rounded difference of times
        times = ca.vertcat(down(t + start), up(up(t + end) + doubt))
        speeds = self._speeds(outer, inner, times, self._u)
        shortest, longest = ca.fmax(down(end - start) - doubt, 0), up(end - start) + doubt
        reach = down(edges + down(ca.fmin(speeds * shortest, speeds * longest)))
        proven = ca.mmin(ca.logic_or(reach > outer, outer <= self._floor))
        # A face may always stop short, so one that moves inward waits at the end of its slab.
        return ca.if_else(inner < _opposite(self._floor), ca.fmin(reach, inner), reach), proven

    def _within(self, edges: ca.SX) -> ca.SX:
        return ca.fmin(ca.fmax(edges, self._floor), _opposite(self._floor))

    def _failure(self, march: Array, t: float) -> RunError:
        m, status = len(self._moving), march[-1]
        edges, speeds, when = march[: 2 * m], march[2 * m : 4 * m], t + march[-4]
        scale = np.tile([state.scale for state in self._states], 2)

        def worst(sizes: Array) -> str:
            return self._states[
                int(np.argmax(np.log(np.abs(sizes) + 1e-300) - np.log(scale))) % m
            ].name

        if status == MARCH_CROSSED:
            name = self._states[int(np.argmax(edges[:m] + edges[m:] > 0))].name
            return RunError(messages.BOX_CROSSED % (when, name))
        if status == MARCH_UNBOUNDED:
            return RunError(messages.BOX_GROWS % (worst(edges), when))
        if status == MARCH_STUCK:
            return RunError(messages.BOX_STUCK % (when, worst(speeds)))
        return RunError(messages.BOX_TOO_STIFF % t)


def _edges(lower: Array, upper: Array) -> Array:
    return np.concatenate((lower, -upper))


def _opposite(edges: ca.SX) -> ca.SX:
    """For each face, the place of the one across the box."""
    half = edges.numel() // 2
    return -ca.vertcat(edges[half:], edges[:half])
