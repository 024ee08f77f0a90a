"""The way from one node to the next: delayed and interpolated inputs, and events."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.instants import time_slack
from fmu_observers.observers.augmented.plan import Augmentation
from fmu_observers.observers.timeline import Node
from fmu_observers.runtime.constants import (
    DELAY_ROUNDING,
    MARK_READ,
    STAGE_EVENT,
    STAGE_IDLE,
    STAGE_RESTART,
    STAGE_RUNNING,
)


class Course:
    """The inputs that the plant has at the node `start` and after it, as the nodes to `end` tell.

    A node's inputs reach the plant after their delay. For each input, `reached` is the last node
    whose value has, or -1 before the first: until then the first value counts.
    """

    def __init__(
        self, plan: Augmentation, nodes: Sequence[Node[Any]], start: int, end: int
    ) -> None:
        self._plan, self._nodes, self._start, self._end = plan, nodes, start, end
        self._delays = plan.input_delays.tolist()
        self._t = t = nodes[start].t
        self._marks = plan.values(nodes[start].y).marks
        self._reached = [
            bisect_right(nodes, t + _slack(t, delay), hi=start + 1, key=lambda n: n.t + delay) - 1
            if delay
            else start
            for delay in self._delays
        ]

    def now(self, stage: int = STAGE_RUNNING) -> Array:
        """The u of this instant, and of a step from it."""
        plan = self._plan
        u = plan.widened(np.empty(0))
        given = plan.conditions(u)
        given.origin[0], given.stage[0], given.marks[:] = self._t, stage, self._marks
        for i in range(len(self._delays)):
            last, following, elapsed, span = self._around(i)
            given.slopes[i] = (following.u[i] - last.u[i]) / span
            given.inputs[i] = last.u[i] + given.slopes[i] * elapsed
        for k, (i, first) in enumerate(zip(plan.noisy.tolist(), plan.first_noise, strict=True)):
            given.shares[first] = 1.0
            if plan.ramped[i]:
                last, following, elapsed, span = self._around(i)
                count = self._count(last, k)
                rate = (self._count(following, k) - count) / span
                share = count % 1 + rate * elapsed
                given.shares[first : first + 2] = 1 - share, share
                given.share_rates[first : first + 2] = -rate, rate
        return u if plan.steers else given.inputs

    def steps(self) -> Iterator[tuple[Array, float, float]]:
        """(u, t, dt) of each prediction up to the node `end`."""
        plan, goal = self._plan, self._nodes[self._end].t
        left, reached = (plan.values(self._nodes[i].y) for i in (self._start, self._end))
        doses = np.nan_to_num(left.doses)
        if doses.any() or (left.marks == MARK_READ).any():
            u = self.now(STAGE_EVENT)
            plan.conditions(u).doses[:] = doses
            yield u, self._t, 0.0
        restarts = bool((np.abs(reached.batch - left.batch) > 0).any())
        while True:
            arrivals = [self._arrival(i, goal) for i in range(len(self._delays))]
            end = min([goal, *arrivals])
            if end > self._t:
                yield self.now(STAGE_IDLE if restarts else STAGE_RUNNING), self._t, end - self._t
                self._t = end
            if end not in arrivals:
                break
            renewals = self._pass([i for i, time in enumerate(arrivals) if time == end])
            if any(renewals):
                u = self.now(STAGE_EVENT)
                plan.conditions(u).renewals[:] = renewals
                yield u, self._t, 0.0
        if restarts:
            yield self.now(STAGE_RESTART), goal, 0.0

    def _arrival(self, i: int, goal: float) -> float:
        """When the input's next node reaches the plant; infinity if that is after `goal`."""
        if self._reached[i] == self._end:
            return math.inf
        time = self._nodes[self._reached[i] + 1].t + self._delays[i]
        slack = _slack(goal, self._delays[i])
        return math.inf if time > goal + slack else goal if time >= goal - slack else time

    def _pass(self, inputs: Sequence[int]) -> list[bool]:
        """Move these on by a node, and say for each noisy input whether it has a new sample."""

        def samples() -> list[int]:
            noisy = enumerate(self._plan.noisy.tolist())
            return [int(self._count(self._around(i)[0], k)) for k, i in noisy]

        before = samples()
        for i in inputs:
            self._reached[i] += 1
        return [new > old for old, new in zip(before, samples(), strict=True)]

    def _around(self, i: int) -> tuple[Node[Any], Node[Any], float, float]:
        """The nodes that an input lies between, the time since the first, and that between them."""
        k = self._reached[i]
        last = self._nodes[max(k, 0)]
        if self._plan.ramped[i] and 0 <= k < self._end and self._nodes[k + 1].t > last.t:
            following = self._nodes[k + 1]
            return last, following, self._t - self._delays[i] - last.t, following.t - last.t
        return last, last, 0.0, 1.0

    def _count(self, node: Node[Any], k: int) -> float:
        return float(self._plan.values(node.y).counts[k])


def _slack(t: float, delay: float) -> float:
    return time_slack(t, delay) + DELAY_ROUNDING * delay if delay else 0.0
