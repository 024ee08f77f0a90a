"""Samples put in the plant's order: delays, late samples, saturation and gating, for any method."""

import math
from bisect import bisect_right
from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, warn
from fmu_observers.common.instants import time_slack
from fmu_observers.observers.records import Correction, Signals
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


class Timeline(Generic[State]):
    """Runs an observer through time, and replays it from wherever a late sample belongs.

    A row holds what was known at its time, so a delayed sample first shows in the row where it
    arrives; from there on the estimate is the one it would have given in order.
    """

    def __init__(self, observer: "Observer[State]") -> None:
        self._observer = observer
        sensors = observer.problem.sensors
        self._names = list(sensors)
        self._delays = np.array([sensor.delay for sensor in sensors.values()])
        self._delayed = np.flatnonzero(self._delays).tolist()
        self._gates = np.array([sensor.gate or math.inf for sensor in sensors.values()])
        self._gated = np.flatnonzero(np.isfinite(self._gates))
        ranges = [sensor.range or (-math.inf, math.inf) for sensor in sensors.values()]
        self._low, self._high = np.array(ranges).T
        self._longest_delay = float(self._delays.max())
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
        y = self.usable(y)
        nodes = self.nodes.copy()
        # A failure shows as a value that is not finite, and is reported with its cause below.
        with np.errstate(all="ignore"):
            prompt = np.where(self._delays > 0, np.nan, y) if self._delayed else y
            nodes.append(self._visit(nodes[-1] if nodes else None, t, u, prompt))
            late = {}
            for channel in self._delayed:
                if not math.isnan(y[channel]):
                    late[channel] = self._place(
                        nodes, t - self._delays[channel], channel, y[channel]
                    )
            row = self._row(nodes[-1], late)
        self._keep(nodes)
        return row

    def fill(self, table: Array, signals: Signals, done: Callable[[int], None]) -> None:
        """Write a result row for each row of a log, telling `done` of each count of rows."""
        rows = zip(signals.times.tolist(), signals.inputs, signals.measurements, strict=True)
        for index, (t, u, y) in enumerate(rows):
            table[index] = self.advance(t, u, y)
            done(1)

    def usable(self, y: Array) -> Array:
        """The samples, with gaps in place of saturated ones."""
        return np.where((y > self._low) & (y < self._high), y, np.nan)

    def _place(
        self, nodes: list[Node[State]], t: float, channel: int, value: float
    ) -> Node[State] | None:
        """Put a sample at its own time and replay what follows; None if that is out of reach."""
        slack = time_slack(t, nodes[-1].t)
        index = bisect_right(nodes, t + slack, key=lambda node: node.t) - 1
        if index < 0:
            warn(messages.SAMPLE_TOO_EARLY % self._names[channel])
            return None
        anchor = nodes[index]
        if t - anchor.t > slack:
            index += 1
            y = np.full_like(anchor.y, np.nan)
            y[channel] = value
            nodes.insert(index, self._visit(anchor, t, anchor.u, y))
        else:
            y = anchor.y.copy()
            y[channel] = value
            nodes[index] = self._correct(anchor.before, anchor.t, anchor.u, y)
        for later in range(index + 1, len(nodes)):
            node = nodes[later]
            nodes[later] = self._visit(nodes[later - 1], node.t, node.u, node.y)
        return nodes[index]

    def _visit(self, last: Node[State] | None, t: float, u: Array, y: Array) -> Node[State]:
        if last is None:
            state = self._observer.initial(u, t)
        elif t > last.t:
            state = self._observer.predict(last.after, last.u, last.t, t - last.t)
        else:
            state = last.after
        return self._correct(state, t, u, y)

    def _correct(self, state: State, t: float, u: Array, y: Array) -> Node[State]:
        after, correction = self._observer.correct(state, u, t, y)
        outliers = np.zeros(len(y), dtype=bool)
        if len(self._gated):
            std = np.sqrt(correction.covariance.diagonal())
            if np.isnan(std[self._gated]).any():
                raise InputError(messages.NO_NOISE_MODEL)
            outliers = np.abs(correction.innovation) > self._gates * std
            if outliers.any():
                after, kept = self._observer.correct(state, u, t, np.where(outliers, np.nan, y))
                correction = correction._replace(log_likelihood=kept.log_likelihood)
        return Node(t, u, y, state, after, correction, outliers)

    def _row(self, node: Node[State], late: dict[int, Node[State] | None]) -> Array:
        summary = self._observer.summarize(node.after, node.u, node.t)
        self._check_finite(summary, node.t)
        seen = _sensor_columns(node)
        log_likelihood = node.correction.log_likelihood
        for channel, source in late.items():
            if source is not None:
                seen[:, channel] = _sensor_columns(source)[:, channel]
                log_likelihood += _marginal_log_likelihood(*seen[1:, channel])
        return np.concatenate(
            ([node.t], summary, seen[:3].ravel(), seen[3, self._gated], [log_likelihood])
        )

    def _check_finite(self, summary: Array, t: float) -> None:
        estimates = summary[: len(summary) - len(self._observer.extras)]
        if not np.isfinite(estimates).all():
            name = self._observer.columns.names[1 + int(np.argmin(np.isfinite(estimates)))]
            raise RunError(messages.DIVERGED % (name, t))

    def _keep(self, nodes: list[Node[State]]) -> None:
        oldest = bisect_right(nodes, nodes[-1].t - self._longest_delay, key=lambda node: node.t) - 1
        if len(nodes) - oldest > MAX_NODES:
            raise RunError(messages.DELAY_TOO_LONG)
        self.nodes = nodes[max(oldest, 0) :]


def _sensor_columns(node: Node[State]) -> Array:
    correction = node.correction
    std = np.sqrt(correction.covariance.diagonal())
    return np.array([correction.predicted, correction.innovation, std, node.outliers])


def _marginal_log_likelihood(innovation: float, std: float, outlier: float) -> float:
    return 0.0 if outlier else -0.5 * ((innovation / std) ** 2 + np.log(2 * math.pi * std**2))
