"""The timeline of an augmented system. runtime/augmented has the same in C."""

import math
from bisect import bisect_right
from typing import TYPE_CHECKING

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError, warn
from fmu_observers.observers.augmented_timeline.course import Course
from fmu_observers.observers.augmented_timeline.weighing import Weighing
from fmu_observers.observers.records import Correction
from fmu_observers.observers.timeline import Node, State, Timeline, waiting
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import MARK_GATHERING, MARK_READ

if TYPE_CHECKING:
    from fmu_observers.observers.base import Observer


class AugmentedTimeline(Timeline[State]):
    """A node's y holds all its `RowValues`, and its u the inputs as they were logged.

    The period of an average is known only when its sample comes. It is then marked on the nodes,
    and replayed as the time since a late sample is.
    """

    def __init__(self, observer: "Observer[State]") -> None:
        super().__init__(observer)
        assert observer.problem.augmentation is not None
        self._plan = plan = observer.problem.augmentation
        self._weighing = Weighing(observer, plan)
        self._delayed = np.flatnonzero(self._delays + plan.periods).tolist()
        self._reach = float((self._delays + plan.periods).max())

    def _taken(self, given: Array) -> Array:
        plan = self._plan
        y = np.full(plan.node_size, np.nan)
        y[: plan.row_size] = given
        new = plan.values(y)
        old = plan.values(self.nodes[-1].y if self.nodes else y * np.nan)
        for now, before in ((new.stds, old.stds), (new.batch, old.batch)):
            np.copyto(now, before, where=np.isnan(now))
        counts = np.where(np.isnan(new.counts), old.counts, np.floor(old.counts) + new.counts)
        new.counts[:], new.marks[:] = np.nan_to_num(counts), 0.0
        if len(new.last):
            new.last[:] = np.where(np.isnan(new.samples), old.last, new.samples)
            new.samples[plan.ignores_repeats & (new.samples == old.last)] = np.nan
        if plan.features.censors:
            np.clip(new.samples, self._low, self._high, out=new.samples)
        else:
            new.samples[:] = self.usable(new.samples)
        if len(new.noise):
            new.noise[:] = np.where(plan.shares > 0, plan.shares * np.abs(new.samples), np.nan)
            new.noise[plan.by_column] = new.stds
            for i in plan.by_column[~(new.stds >= 0) & ~np.isnan(new.samples[plan.by_column])]:
                warn(messages.SAMPLE_WITHOUT_STD % self._names[i])
                new.samples[i] = np.nan
            np.maximum(new.noise, plan.floors, out=new.noise)
        return y

    def _place(self, nodes: list[Node[State]], channel: int, y: Array) -> tuple[int, float] | None:
        plan, delay = self._plan, self._delays[channel]
        period = plan.periods[channel]
        first, last = self._until(nodes, delay + period), self._until(nodes, delay)
        if first >= 0 and period:
            batches = [plan.values(nodes[index].y).batch for index in (first, last)]
            first = -1 if (np.abs(batches[1] - batches[0]) > 0).any() else first
        if first < 0:
            message = messages.AVERAGE_TOO_EARLY if period else messages.SAMPLE_TOO_EARLY
            warn(message % self._names[channel])
            return None
        first, last = self._instant(nodes, delay + period), self._instant(nodes, delay)
        node = nodes[last]
        before = 0.0 if node.correction is None else node.correction.log_likelihood
        nodes[last] = node._replace(y=node.y.copy())
        own, given = plan.values(nodes[last].y), plan.values(y)
        own.samples[channel] = given.samples[channel]
        own.noise[channel : channel + 1] = given.noise[channel : channel + 1]
        if period:
            self._mark(nodes, channel, first, last)
        self._replay(nodes, first)
        # The newest node's own likelihood is the row's already.
        is_newest = last == len(nodes) - 1
        return last, 0.0 if is_newest else nodes[last].correction.log_likelihood - before

    def _mark(self, nodes: list[Node[State]], channel: int, first: int, last: int) -> None:
        """Give the period from `first` to `last` one of the sensor's averages that is free."""
        plan = self._plan
        marks = np.array([plan.values(node.y).marks for node in nodes[first : last + 1]])
        free = np.flatnonzero((plan.averaged[plan.gatherers] == channel) & ~marks.any(axis=0))
        if not len(free):
            raise RunError(messages.AVERAGES_OVERLAP % (nodes[-1].t, self._names[channel]))
        for index in range(first, last + 1):
            y = nodes[index].y.copy()
            plan.values(y).marks[free[0]] = MARK_READ if index == last else MARK_GATHERING
            nodes[index] = nodes[index]._replace(y=y)

    def _between(self, last: Node[State], following: Node[State], t: float) -> Node[State]:
        plan, share = self._plan, (t - last.t) / (following.t - last.t)
        y = last.y.copy()
        own, ramped = plan.values(y), plan.ramped
        own.samples[:] = own.doses[:] = math.nan
        own.marks[own.marks == MARK_READ] = 0.0
        rise = plan.values(following.y).counts - own.counts
        own.counts[:] += ramped[plan.noisy] * share * rise
        return waiting(t, last.u + ramped * share * (following.u - last.u), y)

    def _predict(self, nodes: list[Node[State]], index: int) -> State:
        state = nodes[index - 1].after
        for u, t, dt in Course(self._plan, nodes, index - 1, index).steps():
            state = self._observer.predict(state, u, t, dt)
        return state

    def _inputs_at(self, nodes: list[Node[State]], index: int) -> Array:
        return Course(self._plan, nodes, index, index).now()

    def _use(
        self, state: State, u: Array, node: Node[State], samples: Array
    ) -> tuple[State, Correction]:
        return self._weighing.correct(state, u, node.t, samples, self._plan.values(node.y).noise)

    def _oldest(self, nodes: list[Node[State]]) -> int:
        """A replay from the oldest node needs the inputs that were on their way then."""
        oldest, delay = super()._oldest(nodes), self._plan.input_delays.max(initial=0.0)
        if oldest <= 0 or not delay:
            return oldest
        return bisect_right(nodes, nodes[oldest].t - delay, key=lambda node: node.t) - 1
