"""The fast path: an observer's model in C, and its whole timeline too where it has a twin."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.fmi.native.core import POINTS_FAILED
from fmu_observers.fmi.native.system import NativeSystem
from fmu_observers.models.balances import BalancedSystem
from fmu_observers.observers.native.kinds import flattened, native_kind_of, observer_spec
from fmu_observers.observers.native.observer import NativeObserver
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Correction, Signals
from fmu_observers.observers.timeline import Node, State, Timeline
from fmu_observers.runtime.library import Unavailable

if TYPE_CHECKING:
    from fmu_observers.observers.base import Observer

SOME_FAILED = (
    "The model fails at some of the states that the observer tried, so it went on without them. "
    "Give `min` and `max` where the model holds, or a smaller `std` or `drift`."
)


def with_fast_model(problem: Problem) -> tuple[Problem, str]:
    """The problem on the C twin of its system; or as it is, and why."""
    system = problem.system
    try:
        if isinstance(system, BalancedSystem):
            system.inner = NativeSystem(system.inner)
            return problem, ""
        return replace(problem, system=NativeSystem(system)), ""
    except Unavailable as reason:
        return problem, str(reason)


def fallback_reason(observer: "Observer[Any]") -> str:
    """Why an observer whose model runs in C has its hooks run in Python; empty if it has not."""
    twin = native_kind_of(observer)
    if twin is None:
        return f"{type(observer).__name__} has no twin in C"
    if not isinstance(observer.system, NativeSystem):
        return "balances are kept" if observer.problem.balances else "its model is not in C"
    if any(
        callable(value) and hasattr(type(owner), name)
        for owner in (observer, observer.system)
        for name, value in vars(owner).items()
    ):
        return "a method has been replaced"
    if any(sensor.delay for sensor in observer.problem.sensors.values()):
        return "a sensor has a delay"
    try:
        twin.settings(observer)
    except Unavailable as reason:
        return str(reason)
    return ""


def new_timeline(observer: "Observer[State]") -> Timeline[State]:
    """An empty timeline, in C if it can be."""
    if isinstance(observer.system, NativeSystem):
        observer.system.rewind()
    return Timeline(observer) if fallback_reason(observer) else NativeTimeline(observer)


class NativeTimeline(Timeline[State]):
    """A timeline without delays whose one node lives in C."""

    def __init__(self, observer: "Observer[State]") -> None:
        twin, system = native_kind_of(observer), observer.system
        assert twin and isinstance(system, NativeSystem)
        system.core.notices[POINTS_FAILED] = SOME_FAILED
        spec = observer_spec(observer, twin)
        self._twin, self._start = twin, spec["start"]
        self._native = NativeObserver(system, twin.kind, spec)
        self._inputs = slice(1, 1 + len(system.inputs))
        super().__init__(observer)

    @property
    def nodes(self) -> list[Node[State]]:
        if not self._begun:
            return []
        block, m = self._native.node.copy(), len(self._names)
        size = (len(block) - self._inputs.stop - m * (m + 4) - 1) // 2
        ends = np.cumsum([1, self._inputs.stop - 1, m, size, size, m, m, m * m, 1])
        t, u, y, before, after, predicted, innovation, covariance, likelihood, outliers = np.split(
            block, ends
        )
        states = (self._twin.state(self._observer, part) for part in (before, after))
        seen = Correction(predicted, innovation, covariance.reshape(m, m), likelihood.item())
        return [Node(t.item(), u, y, next(states), next(states), seen, outliers > 0)]

    @nodes.setter
    def nodes(self, nodes: list[Node[State]]) -> None:
        if nodes:
            block = flattened(nodes[-1])
            if block.shape != self._native.node.shape:
                raise InputError("That state belongs to an observer of another kind or size.")
            self._native.node[:] = block
        self._begun = bool(nodes)

    @property
    def inputs(self) -> Array | None:
        return self._native.node[self._inputs].copy() if self._begun else None

    def advance(self, t: float, u: Array, y: Array) -> Array:
        if not self._begun:
            self._prepare(u, t)
        row = self._native.advance(t, u, y, first=not self._begun)
        self._begun = True
        return row

    def fill(self, table: Array, signals: Signals, done: Callable[[int], None]) -> None:
        if len(table):
            self._prepare(signals.inputs[0], float(signals.times[0]))
            self._native.run(signals.times, signals.inputs, signals.measurements, table, done)

    def _prepare(self, u: Array, t: float) -> None:
        """The part of `initial` that only Python can do."""
        if self._twin.prepare:
            self._twin.prepare(self._observer, u)
        self._start[:] = self._observer.problem.start(u, t)
