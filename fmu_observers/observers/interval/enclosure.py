"""A box moved through time so that no solution leaves it (Müller's theorem).

Over a step each face moves at a constant speed, which is checked against f on the whole slab
that the face sweeps. A solution just outside a face would be in that slab, and so could not
have got there. The check needs no smoothness, so it holds across `if`, `min` and `max`.

Faces are kept as `edges` = (lower, -upper), so that all of them are lower bounds. Combinations
of the states have faces too, after those of the states.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.variables import Variable
from fmu_observers.models.system import Symbolic
from fmu_observers.observers.interval.arithmetic import HUGE, down, up
from fmu_observers.observers.interval.combinations import Bounds, Combinations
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
# A combination is worth shorter steps only while it is slow beside the row, and steps are long
# beside it. Its speed is in widths a row.
MAX_DECAY, MAX_SPEED, MIN_STEP = 30, 1e6, 1e-4


class Enclosure:
    """Bounds on the solutions of x' = f(x, u, t) that stay from `lower` to `upper`.

    The entries of x that are `held` take any value between those limits at any time.

    Attributes:
        begin: (lower, upper, step_size, combined, u, (t, dt)) -> the march before its first step.
        step: (march, u, (t, dt)) -> the march after one more try. It holds the edges of the
            moving states and the combinations, their speeds, the time elapsed, the next step, the
            share of the margin in use, and the status.
    """

    def __init__(
        self,
        equations: Symbolic,
        states: Sequence[Variable],
        limits: tuple[Array, Array],
        held: Sequence[int],
        slack: float,
        combinations: Combinations | None = None,
    ) -> None:
        self._combinations = combined = combinations or Combinations(len(limits[0]))
        self._moving = [i for i in range(len(limits[0])) if i not in held]
        self._states = [states[i] for i in self._moving]
        self._limits = np.clip(limits, -HUGE, HUGE)
        unlimited = np.outer([-HUGE, HUGE], np.ones(len(combined)))
        self._floor = ca.SX(_edges(*np.hstack((self._limits[:, self._moving], unlimited))))
        scale = np.array([state.scale for state in self._states])
        sums = [np.abs(c.weights[self._moving]) @ scale for c in combined.coordinates]
        self._scale = ca.SX(np.tile([*scale, *sums], 2))
        self._sides = len(self._moving) + len(combined)
        self._slack = slack
        self._u, self._span = ca.SX.sym("u", equations.u.numel()), ca.SX.sym("span", 2)
        rates = ca.vertcat(ca.SX(0, 1), *(equations.f[i] for i in self._moving))
        self._rates = ranges(rates, ca.vertcat(equations.x, equations.t), equations.u)
        if self._moving:
            self._speeds = self._speed_function()
            self.begin, self.step = self._begin_kernel(), self._step_kernel()

    def advance(
        self, box: tuple[Array, Array, float, Array], u: Array, t: float, dt: float
    ) -> tuple[Array, Array, float, Array]:
        """(lower, upper, step size, the combinations' lower then upper bounds) at `t + dt`."""
        if not self._moving or not dt:
            return box
        march = self.begin(*box, u, (t, dt))
        steps = 0
        while (
            march[-1] == MARCH_GOING and steps < GRACE_STEPS + MAX_ENCLOSURE_STEPS * march[-4] / dt
        ):
            march, steps = self.step(march, u, (t, dt)), steps + 1
        if march[-1] != MARCH_ARRIVED:
            raise self._failure(march, t)
        m, lower, upper = len(self._moving), box[0].copy(), box[1].copy()
        ends = march[: 2 * self._sides].reshape(2, -1) * [[1], [-1]]
        lower[self._moving], upper[self._moving] = ends[:, :m]
        return lower, upper, float(march[-3]), ends[:, m:].ravel()

    def _speed_function(self) -> ca.Function:
        """The least inward speed of each face, anywhere from its outer to its inner place."""
        m, n = self._sides, self._limits.shape[1]
        outer, inner = ca.SX.sym("outer", 2 * m), ca.SX.sym("inner", 2 * m)
        times = ca.SX.sym("times", 2)
        low, high = (ca.vertcat(end, times[k]) for k, end in enumerate(self._box(outer)))
        speeds, without_z = ca.SX.zeros(2 * m), [*range(n), low.numel() - 1]
        rates: list[Bounds] = [*self._rates, *self._combinations.rates]
        for k, (i, rate) in enumerate(zip(self._entries, rates, strict=True)):
            below, above = ca.SX(high), ca.SX(low)
            below[i], above[i] = inner[k], -inner[m + k]
            used = without_z if i < n else list(range(low.numel()))
            speeds[k] = rate(low[used], below[used], self._u).low
            speeds[m + k] = -rate(above[used], high[used], self._u).high
        return ca.Function("speeds", [outer, inner, times, self._u], [speeds])

    @property
    def _entries(self) -> list[int]:
        """Where each side lies in (x, z)."""
        n = self._limits.shape[1]
        return [*self._moving, *range(n, n + len(self._combinations))]

    def _box(self, edges: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The lower and upper ends of (x, z)."""
        low, high = (ca.SX(np.pad(end, (0, len(self._combinations)))) for end in self._limits)
        low[self._entries], high[self._entries] = edges[: self._sides], -edges[self._sides :]
        return low, high

    def _narrowed(self, low: ca.SX, high: ca.SX) -> ca.SX:
        low, high = self._combinations.narrowed(low, high, may_cross=False)
        return ca.vertcat(low[self._entries], -high[self._entries])

    def _speeds_at(self, edges: ca.SX, t: ca.SX) -> ca.SX:
        return self._speeds(edges, edges, ca.vertcat(t, t), self._u)

    def _begin_kernel(self) -> Kernel:
        lower, upper = (ca.SX.sym(name, self._limits.shape[1]) for name in ("lower", "upper"))
        step_size = ca.SX.sym("step_size")
        combined = ca.SX.sym("combined", len(self._combinations), 2)
        edges = self._narrowed(ca.vertcat(lower, combined[:, 0]), ca.vertcat(upper, combined[:, 1]))
        march = ca.vertcat(
            edges, self._speeds_at(edges, self._span[0]), 0, step_size, 1, MARCH_GOING
        )
        arguments = [lower, upper, step_size, ca.vec(combined), self._u, self._span]
        return Kernel("begin", arguments, march)

    def _step_kernel(self) -> Kernel:
        faces = 2 * self._sides
        march = ca.SX.sym("march", 2 * faces + 4)
        edges, speeds = march[:faces], march[faces : 2 * faces]
        elapsed, step_size, room, _ = ca.vertsplit(march[2 * faces :])
        t, dt = ca.vertsplit(self._span)
        count = ca.ceil((dt - elapsed) / step_size - 0.05)
        end = ca.if_else(count > 1, elapsed + (dt - elapsed) / count, dt)
        h = end - elapsed
        widths = _opposite(edges) - edges + NARROW * self._scale
        allowed, counts = self._slack * widths, self._counting(speeds / widths, h)

        guess = self._within(edges + h * speeds)
        margin = room * allowed + 4 * OUTWARD_ROUNDING * end * ca.fabs(speeds)
        moved, proven = self._sweep(edges, guess, margin, elapsed, end)
        # A combination that is not proven starts again from what the states give.
        is_kept = ca.logic_or(counts, proven)
        moved = ca.if_else(is_kept, moved, self._floor)
        reached = self._within(moved)
        after = self._narrowed(*self._box(reached))
        next_speeds = self._speeds_at(after, t + end)
        # The error only sets the step size: a proven step is safe however long it is.
        hindsight = self._within(edges + h * next_speeds)
        misses = ca.fmax(ca.fabs(guess - reached), ca.fabs(hindsight - reached)) / allowed
        error = ca.mmax(ca.if_else(counts, misses, 0))
        taken = ca.logic_and(ca.mmin(ca.if_else(counts, proven, 1)), error <= 1)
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

    def _counting(self, relative_speeds: ca.SX, h: ca.SX) -> ca.SX:
        """For each face, whether a step must be short enough for it."""
        m, dt = len(self._moving), self._span[1]
        poles = np.tile([0.0] * m + [c.pole for c in self._combinations.coordinates], 2)
        is_slow = ca.logic_and(
            ca.SX(poles) * dt < MAX_DECAY, ca.fabs(relative_speeds) * dt < MAX_SPEED
        )
        counts = ca.logic_and(is_slow, h > MIN_STEP * dt)
        counts[:m] = counts[self._sides : self._sides + m] = 1
        return counts

    def _sweep(
        self, edges: ca.SX, guess: ca.SX, margin: ca.SX, start: ca.SX, end: ca.SX
    ) -> tuple[ca.SX, ca.SX]:
        """Where the faces are at `end`, and whether each stayed in its slab around `guess`."""
        t, dt = ca.vertsplit(self._span)
        outer = ca.fmax(down(ca.fmin(edges, guess) - margin, 8 * OUTWARD_ROUNDING), self._floor)
        inner = ca.fmin(ca.fmax(edges, guess), _opposite(outer))
        doubt = OUTWARD_ROUNDING * dt * (end >= dt)  # dt is itself a rounded difference of times
        times = ca.vertcat(down(t + start), up(up(t + end) + doubt))
        speeds = self._speeds(outer, inner, times, self._u)
        shortest, longest = ca.fmax(down(end - start) - doubt, 0), up(end - start) + doubt
        reach = down(edges + down(ca.fmin(speeds * shortest, speeds * longest)))
        proven = ca.logic_or(reach > outer, outer <= self._floor)
        # A face may always stop short, so one that moves inward waits at the end of its slab.
        return ca.if_else(inner < _opposite(self._floor), ca.fmin(reach, inner), reach), proven

    def _within(self, edges: ca.SX) -> ca.SX:
        return ca.fmin(ca.fmax(edges, self._floor), _opposite(self._floor))

    def _failure(self, march: Array, t: float) -> RunError:
        m, status = len(self._moving), march[-1]
        edges, speeds = march[:-4].reshape(2, 2, -1)[:, :, :m].reshape(2, -1)
        when = t + march[-4]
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
