"""A log as the plain steps and corrections that its timeline makes of it, in the plant's order."""

from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.augmented_timeline.timeline import AugmentedTimeline
from fmu_observers.observers.records import Correction, Signals

if TYPE_CHECKING:
    from fmu_observers.observers.base import Observer


class _Trail(NamedTuple):
    """An observer's state, with every call that led to it as nested (earlier, t, u, y)."""

    state: Any
    calls: Any


class _Recorder:
    """An observer whose state is a `Trail`, so that calls which a replay undoes are dropped."""

    def __init__(self, observer: "Observer[Any]") -> None:
        self._observer = observer
        self.problem, self.columns = observer.problem, observer.columns
        self.extras = observer.extras

    def initial(self, u: Array, t: float) -> _Trail:
        return _Trail(self._observer.initial(u, t), None)

    def predict(self, trail: _Trail, u: Array, t: float, dt: float) -> _Trail:
        return _Trail(self._observer.predict(trail.state, u, t, dt), (trail.calls, t, u, None))

    def correct(self, trail: _Trail, u: Array, t: float, y: Array) -> tuple[_Trail, Correction]:
        state, correction = self._observer.correct(trail.state, u, t, y)
        return _Trail(state, (trail.calls, t, u, y)), correction

    def summarize(self, trail: _Trail, u: Array, t: float) -> Array:
        return self._observer.summarize(trail.state, u, t)


def instants_of(observer: "Observer[Any]", signals: Signals) -> tuple[Signals, np.ndarray]:
    """Instants that each have one correction and then one step, and where the log's rows went.

    Their inputs are whole `Conditions`, and their samples are weighted to fit. An event is a step
    between two instants of the same time. This runs the filter, since the weights depend on it.
    """
    plan = observer.problem.augmentation
    assert plan is not None
    timeline = AugmentedTimeline(cast("Observer[Any]", _Recorder(observer)))
    for t, u, y in zip(signals.times.tolist(), signals.inputs, timeline.rows(signals), strict=True):
        timeline.advance(t, u, y)
    times, inputs, samples, is_node = [], [], [], []
    calls, none = timeline.nodes[-1].after.calls, np.full(len(plan.periods), np.nan)
    while calls is not None:
        calls, t, u, y = calls
        u = plan.widened(u)
        if y is None and calls[3] is not None:  # a step, and the correction that it starts from
            calls, _, weighted, y = calls
            plan.conditions(u).weights[:] = plan.conditions(plan.widened(weighted)).weights
        times.append(t)
        inputs.append(u)
        samples.append(none if y is None else y)
        is_node.append(y is not None)
    instants = Signals(np.array(times[::-1]), np.array(inputs[::-1]), np.array(samples[::-1]))
    nodes = np.flatnonzero(is_node[::-1])
    return instants, nodes[np.searchsorted(instants.times[nodes], signals.times)]
