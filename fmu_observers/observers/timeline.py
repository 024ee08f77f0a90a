"""Samples put in the plant's order: delays, late samples, saturation and gating, for any method."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, warn
from fmu_observers.common.instants import time_slack
from fmu_observers.fmi.bookmark import bookmark
from fmu_observers.observers.records import Correction, Forecasts, Signals
from fmu_observers.observers.stored import stored_as
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import MAX_NODES

if TYPE_CHECKING:
    from fmu_observers.observers.base import Observer

State = TypeVar("State")


@stored_as("Node")
class Node(NamedTuple, Generic[State]):
    """An instant: its inputs and samples, and the observer's state before and after them."""

    t: float
    u: Array
    y: Array
    before: State
    after: State
    correction: Correction
    outliers: NDArray[np.bool_]


def waiting(t: float, u: Array, y: Array) -> Node[Any]:
    """A node that has yet to be predicted and corrected."""
    nothing: Any = None
    return Node(t, u, y, nothing, nothing, nothing, nothing)


class Timeline(Generic[State]):
    """Runs an observer through time, and replays it from wherever a late sample belongs.

    A row holds what was known at its time, so a delayed sample first shows in the row where it
    arrives; from there on the estimate is the one it would have given in order.
    """

    def __init__(self, observer: "Observer[State]") -> None:
        self._observer = observer
        sensors = observer.problem.sensors
        self._names, self.sensors = list(sensors), len(sensors)
        self._delays = np.array([sensor.delay for sensor in sensors.values()])
        self._delayed = np.flatnonzero(self._delays).tolist()
        self._gates = np.array([sensor.gate or math.inf for sensor in sensors.values()])
        self._gated = np.flatnonzero(np.isfinite(self._gates))
        ranges = [sensor.range or (-math.inf, math.inf) for sensor in sensors.values()]
        self._low, self._high = np.array(ranges).T
        self._reach = float(self._delays.max())
        self.nodes = []

    @property
    def nodes(self) -> list[Node[State]]:
        """The instants that a late sample can still reach, oldest first. Set it to go back."""
        return self._nodes

    @nodes.setter
    def nodes(self, nodes: list[Node[State]]) -> None:
        self._nodes = nodes

    @property
    def inputs(self) -> Array | None:
        """The inputs now held."""
        return self.nodes[-1].u if self.nodes else None

    def snapshot(self) -> Callable[[], State]:
        """A function that gives the newest state as it is now, whatever rows follow."""
        state = self.nodes[-1].after
        return lambda: state

    def advance(self, t: float, u: Array, y: Array) -> Array:
        """Take the row at `t`, and return its result row. An error changes nothing."""
        if self.nodes and t < self.nodes[-1].t:
            raise InputError(messages.TIME_GOES_BACK % (self.nodes[-1].t, t))
        nodes = self.nodes.copy()
        # A failure shows as a value that is not finite, and is reported with its cause below.
        with np.errstate(all="ignore"):
            prompt = y = self._taken(y)
            if self._delayed:
                prompt = y.copy()
                prompt[self._delayed] = np.nan
            nodes.append(waiting(t, u, prompt))
            self._replay(nodes, len(nodes) - 1)
            late = {}
            for channel in self._delayed:
                if not math.isnan(y[channel]) and (placed := self._place(nodes, channel, y)):
                    late[channel] = nodes[placed[0]], placed[1]
            row = self._row(nodes, late)
        self._keep(nodes)
        return row

    def fill(self, table: Array, signals: Signals, done: Callable[[int], None]) -> None:
        """Write a result row for each row of a log, telling `done` of each count of rows."""
        rows = zip(signals.times.tolist(), signals.inputs, self.rows(signals), strict=True)
        for index, (t, u, y) in enumerate(rows):
            table[index] = self.advance(t, u, y)
            done(1)

    @contextmanager
    def branch(self) -> Iterator[None]:
        """Forget the rows that the block takes, and what the model remembers of them."""
        nodes, go_back = self.nodes, bookmark(self._observer.system)
        try:
            yield
        finally:
            self.nodes = nodes
            go_back()

    def forecast(self, signals: Signals, wanted: Forecasts, done: Callable[[int], None]) -> None:
        """Take each row of a log, and from those that are `wanted` go on without samples."""
        times, samples = signals.times.tolist(), self.rows(signals)
        blanks, offsets = self._blanks(samples), wanted.offsets.tolist()
        for start, t in enumerate(times):
            row, reached = self.advance(t, signals.inputs[start], samples[start]), start
            if forecasts := range(offsets[start], offsets[start + 1]):
                try:
                    with self.branch():
                        for k in forecasts:
                            target = int(wanted.targets[k])
                            for i in range(reached + 1, target + 1):
                                row = self.advance(times[i], signals.inputs[i], blanks[i])
                            unused = (target > start) | np.isnan(signals.measurements[target])
                            self._expect(row, wanted.late[target] & unused)
                            wanted.values[k], reached = row[wanted.columns], target
                except RunError as error:
                    wanted.failure = wanted.failure or str(error)
            done(1)

    def _blanks(self, samples: Array) -> Array:
        return np.where(np.arange(samples.shape[1]) < self.sensors, np.nan, samples)

    def _expect(self, row: Array, late: NDArray[np.bool_]) -> None:
        """Show in the newest row what these late sensors are expected to give with it."""
        groups = self._observer.columns.groups
        for channel in np.flatnonzero(late).tolist():
            nodes, name = self.nodes.copy(), self._names[channel]
            with np.errstate(all="ignore"):
                placed = self._place(nodes, channel, nodes[-1].y * np.nan)
            seen = _sensor_columns(nodes[placed[0]])[[0, 2], channel] if placed else np.nan
            row[[groups["predicted"][name], groups["innovation_std"][name]]] = seen

    def rows(self, signals: Signals) -> Array:
        """The y of each row of a log."""
        plan, samples = self._observer.problem.augmentation, signals.measurements
        if plan is None or plan.row_size == self.sensors:
            return samples
        if signals.further is not None:
            return np.hstack((samples, signals.further))
        if plan.columns:
            raise InputError(f"The log has no column '{plan.columns[0].name}'. Add it.")
        return np.hstack((samples, np.ones((len(samples), len(plan.noisy)))))

    def usable(self, y: Array) -> Array:
        """The samples, with gaps in place of saturated ones."""
        return np.where((y > self._low) & (y < self._high), y, np.nan)

    def _taken(self, given: Array) -> Array:
        """A row's y as its node holds it, with the late samples still in it."""
        return self.usable(given)

    def _place(self, nodes: list[Node[State]], channel: int, y: Array) -> tuple[int, float] | None:
        """Put a sample at its own time and replay what follows; None if that is out of reach.

        Returns the index of its node, and what it adds to the log-likelihood of the row.
        """
        if self._until(nodes, self._delays[channel]) < 0:
            warn(messages.SAMPLE_TOO_EARLY % self._names[channel])
            return None
        index = self._instant(nodes, self._delays[channel])
        nodes[index] = nodes[index]._replace(y=nodes[index].y.copy())
        nodes[index].y[channel] = y[channel]
        self._replay(nodes, index)
        return index, _marginal_log_likelihood(*_sensor_columns(nodes[index])[1:, channel])

    def _until(self, nodes: list[Node[State]], delay: float) -> int:
        """The last node that is no later than `delay` before the newest; -1 if there is none."""
        t = nodes[-1].t - delay
        return bisect_right(nodes, t + time_slack(t, nodes[-1].t), key=lambda node: node.t) - 1

    def _instant(self, nodes: list[Node[State]], delay: float) -> int:
        """The node at `delay` before the newest, which is put in if there is none."""
        t, index = nodes[-1].t - delay, self._until(nodes, delay)
        if t - nodes[index].t <= time_slack(t, nodes[-1].t):
            return index
        nodes.insert(index + 1, self._between(nodes[index], nodes[index + 1], t))
        return index + 1

    def _between(self, last: Node[State], following: Node[State], t: float) -> Node[State]:
        return waiting(t, last.u, np.full_like(last.y, np.nan))

    def _replay(self, nodes: list[Node[State]], first: int) -> None:
        """Correct the node `first` again, and predict and correct those after it."""
        for index in range(first, len(nodes)):
            node, u = nodes[index], self._inputs_at(nodes, index)
            if index == first and node.correction is not None:
                state = node.before
            else:
                state = (
                    self._predict(nodes, index) if index else self._observer.initial(node.u, node.t)
                )
            nodes[index] = self._correct(state, u, node)

    def _predict(self, nodes: list[Node[State]], index: int) -> State:
        last, dt = nodes[index - 1], nodes[index].t - nodes[index - 1].t
        return self._observer.predict(last.after, last.u, last.t, dt) if dt > 0 else last.after

    def _inputs_at(self, nodes: list[Node[State]], index: int) -> Array:
        return nodes[index].u

    def _use(
        self, state: State, u: Array, node: Node[State], samples: Array
    ) -> tuple[State, Correction]:
        return self._observer.correct(state, u, node.t, samples)

    def _correct(self, state: State, u: Array, node: Node[State]) -> Node[State]:
        y = node.y[: self.sensors]
        after, correction = self._use(state, u, node, y)
        outliers = np.zeros(len(y), dtype=bool)
        if len(self._gated):
            std = np.sqrt(correction.covariance.diagonal())
            if np.isnan(std[self._gated]).any():
                raise InputError(messages.NO_NOISE_MODEL)
            outliers = np.abs(correction.innovation) > self._gates * std
            if outliers.any():
                after, kept = self._use(state, u, node, np.where(outliers, np.nan, y))
                correction = correction._replace(log_likelihood=kept.log_likelihood)
        return Node(node.t, node.u, node.y, state, after, correction, outliers)

    def _row(self, nodes: list[Node[State]], late: dict[int, tuple[Node[State], float]]) -> Array:
        node, u = nodes[-1], self._inputs_at(nodes, len(nodes) - 1)
        summary = self._observer.summarize(node.after, u, node.t)
        self._check_finite(summary, node.t)
        seen = _sensor_columns(node)
        log_likelihood = node.correction.log_likelihood
        for channel, (source, gain) in late.items():
            seen[:, channel] = _sensor_columns(source)[:, channel]
            log_likelihood += gain
        return np.concatenate(
            ([node.t], summary, seen[:3].ravel(), seen[3, self._gated], [log_likelihood])
        )

    def _check_finite(self, summary: Array, t: float) -> None:
        estimates = summary[: len(summary) - len(self._observer.extras)]
        if not np.isfinite(estimates).all():
            name = self._observer.columns.names[1 + int(np.argmin(np.isfinite(estimates)))]
            raise RunError(messages.DIVERGED % (name, t))

    def _oldest(self, nodes: list[Node[State]]) -> int:
        return bisect_right(nodes, nodes[-1].t - self._reach, key=lambda node: node.t) - 1

    def _keep(self, nodes: list[Node[State]]) -> None:
        oldest = self._oldest(nodes)
        if len(nodes) - oldest > MAX_NODES:
            raise RunError(messages.DELAY_TOO_LONG)
        self.nodes = nodes[max(oldest, 0) :]


def _sensor_columns(node: Node[State]) -> Array:
    correction = node.correction
    std = np.sqrt(correction.covariance.diagonal())
    return np.array([correction.predicted, correction.innovation, std, node.outliers])


def _marginal_log_likelihood(innovation: float, std: float, outlier: float) -> float:
    return 0.0 if outlier else -0.5 * ((innovation / std) ** 2 + np.log(2 * math.pi * std**2))
