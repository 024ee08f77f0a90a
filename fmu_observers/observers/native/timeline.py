"""The fast path: an observer's model in C, and its whole timeline too where C has the kind."""

import ctypes
import math
import time
import weakref
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.fmi.native.system import NativeSystem
from fmu_observers.models.balances import BalancedSystem
from fmu_observers.models.system import System
from fmu_observers.observers.augmented.system import AugmentedSystem
from fmu_observers.observers.augmented_timeline.timeline import AugmentedTimeline
from fmu_observers.observers.native.kinds import native_kind_of, observer_spec
from fmu_observers.observers.native.layout import NodeLayout, check_row
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Forecasts, Signals
from fmu_observers.observers.timeline import Node, State, Timeline
from fmu_observers.runtime.constants import TEXT_SIZE
from fmu_observers.runtime.library import BlockLayout, PackedSpec, Unavailable, create

if TYPE_CHECKING:
    from fmu_observers.observers.base import Observer

# Seconds between looks at the progress bar and at Ctrl-C.
CHUNK_TIME = 0.05


def with_fast_model(problem: Problem) -> tuple[Problem, str]:
    """The problem with its system run by C; or as it is, and why."""
    try:
        return replace(problem, system=_in_c(problem.system)), ""
    except Unavailable as reason:
        return problem, str(reason)


def _in_c(system: System) -> System:
    if not isinstance(system, AugmentedSystem | BalancedSystem):
        return NativeSystem(system)
    system.inner = _in_c(system.inner)
    return system


def _stepping(observer: "Observer[Any]") -> System:
    """The system inside any augmentation, which C adds for itself."""
    system = observer.system
    return system.inner if isinstance(system, AugmentedSystem) else system


def fallback_reason(observer: "Observer[Any]") -> str:
    """Why an observer whose model runs in C has its hooks run in Python; empty if it has not."""
    kind = native_kind_of(observer)
    if kind is None:
        return f"{type(observer).__name__} has no C implementation"
    if not isinstance(_stepping(observer), NativeSystem):
        return "balances are kept" if observer.problem.balances else "its model is not in C"
    if any(
        callable(value) and hasattr(type(owner), name)
        for owner in (observer, observer.system)
        for name, value in vars(owner).items()
    ):
        return "a method has been replaced"
    try:
        kind.settings(observer)
    except Unavailable as reason:
        return str(reason)
    return ""


def new_timeline(observer: "Observer[State]") -> Timeline[State]:
    """An empty timeline, in C if it can be."""
    if isinstance(system := _stepping(observer), NativeSystem):
        system.rewind()
    if not fallback_reason(observer):
        return NativeTimeline(observer)
    return AugmentedTimeline(observer) if observer.problem.augmentation else Timeline(observer)


class _ForecastArguments(ctypes.Structure):
    """`Forecasts` of runtime/observers/timeline.h."""

    _fields_ = (
        ("arrays", ctypes.c_void_p * 10),
        ("why", ctypes.c_char_p),
        ("n_columns", ctypes.c_size_t),
        ("has_events", ctypes.c_bool),
    )


class NativeTimeline(Timeline[State]):
    """A `Timeline` of runtime/observers/timeline.h. Its nodes are converted on demand."""

    def __init__(self, observer: "Observer[State]") -> None:
        kind, system = native_kind_of(observer), _stepping(observer)
        assert kind and isinstance(system, NativeSystem)
        spec = observer_spec(observer, kind)
        self._kind, self._start, self._spec = kind, spec["start"], PackedSpec(spec)
        self._core, self._library = system.core, system.core.library
        hooks = ctypes.byref(ctypes.c_char.in_dll(self._library, kind.symbol))
        self._handle = create(
            self._library.timeline_create, hooks, self._spec.entries, self._core.handle
        )
        weakref.finalize(self, self._library.timeline_free, self._handle).atexit = False
        state, node, row = layouts = (BlockLayout * 3)()
        self._library.timeline_layouts(self._handle, layouts)
        self._layout = NodeLayout(kind.state, state.listed(), node.listed())
        check_row(observer.columns, row.listed())
        plan, sensors = observer.problem.augmentation, observer.problem.sensors
        sizes = len(observer.system.inputs), plan.row_size if plan else len(sensors), row.size
        self._u, self._y, self._result = buffers = [np.zeros(size) for size in sizes]
        self._buffers = [ctypes.c_void_p(buffer.ctypes.data) for buffer in buffers]
        super().__init__(observer)

    @property
    def nodes(self) -> list[Node[State]]:
        count, revised = ctypes.c_size_t(), ctypes.c_double()
        first = self._library.timeline_nodes(
            self._handle, ctypes.byref(count), ctypes.byref(revised)
        )
        if count.value and revised.value < math.inf:
            blocks = np.ctypeslib.as_array(first, (count.value, self._layout.size))
            # Those before that time are as they were, though the oldest may have gone.
            unchanged = bisect_left(blocks, revised.value, key=lambda block: block[0])
            end = bisect_left(self._nodes, revised.value, key=lambda node: node.t)
            fresh = [self._layout.unpack(block.copy()) for block in blocks[unchanged:]]
            self._nodes = self._nodes[end - unchanged : end] + fresh
        return self._nodes

    @nodes.setter
    def nodes(self, nodes: list[Node[State]]) -> None:
        blocks = np.array([self._layout.pack(node) for node in nodes])
        if not self._library.timeline_replace(self._handle, len(nodes), blocks.ctypes.data):
            raise self._core.error()
        self._nodes, self._inputs = nodes, nodes[-1].u if nodes else None

    @property
    def inputs(self) -> Array | None:
        return self._inputs

    def snapshot(self) -> Callable[[], State]:
        # Most states are never asked for, so only their bytes are copied now.
        layout = self._layout
        block = ctypes.string_at(self._library.timeline_newest(self._handle), 8 * layout.size)
        return lambda: layout.unpack(np.frombuffer(block)).after

    def advance(self, t: float, u: Array, y: Array) -> Array:
        self._prepare(u, t)
        self._u[:], self._y[:] = u, y
        self._core.call(self._library.timeline_advance, self._handle, t, *self._buffers)
        self._inputs = self._u.copy()
        return self._result.copy()

    def fill(self, table: Array, signals: Signals, done: Callable[[int], None]) -> None:
        log = self._arrays(signals, len(table))
        assert table.flags.c_contiguous and table.shape[1] == len(self._result)
        addresses = [array.ctypes.data for array in (*log, table)]
        self._run(self._library.timeline_run, addresses, log, done)

    def forecast(self, signals: Signals, wanted: Forecasts, done: Callable[[int], None]) -> None:
        log, why = self._arrays(signals, len(signals.times)), ctypes.create_string_buffer(TEXT_SIZE)
        places = wanted.offsets, wanted.targets, wanted.columns
        arrays = [*log, self._blanks(log[2]), wanted.late, *places, wanted.values, self._result]
        assert all(array.flags.c_contiguous for array in arrays)
        arguments = _ForecastArguments(
            tuple(array.ctypes.data for array in arrays),
            ctypes.addressof(why),
            len(wanted.columns),
            self._observer.problem.model.has_events,
        )
        try:
            self._run(self._library.timeline_forecast, [ctypes.byref(arguments)], log, done)
        finally:
            wanted.failure = why.value.decode(errors="replace")

    def _arrays(self, signals: Signals, rows: int) -> list[Array]:
        parts = signals.times, signals.inputs, self.rows(signals)
        log = [np.ascontiguousarray(part, dtype=float) for part in parts]
        shapes, wanted = (
            [part.shape for part in log],
            [(rows,), (rows, len(self._u)), (rows, len(self._y))],
        )
        if rows and shapes != wanted:
            raise InputError(
                f"The times, inputs and measurements should have the shapes {wanted}, not {shapes}."
            )
        return log

    def _run(
        self,
        function: Callable[..., int],
        arguments: Sequence[object],
        log: Sequence[Array],
        done: Callable[[int], None],
    ) -> None:
        """Call one of C's loops over the rows of the log, a stretch at a time."""
        core, rows, first, count = self._core, len(log[0]), 0, 1
        while first < rows:
            self._prepare(log[1][first], float(log[0][first]))
            end, began = min(first + count, rows), time.perf_counter()
            with core.instance.lock, core.holding_interrupts():
                core.claim()
                reached = function(self._handle, first, end, *arguments)
                if reached > first:
                    self._inputs = log[1][reached - 1].copy()
                core.tell()
                done(reached - first)
                if reached < end:
                    raise core.error()
            share = CHUNK_TIME / max(time.perf_counter() - began, 1e-6)
            # The first row takes no step, so it says nothing of what the others cost.
            first, count = end, max(1, int(count * min(share, 4 if first else 1)))

    def _prepare(self, u: Array, t: float) -> None:
        """Before the first row, the part of `initial` that only Python can do."""
        if self._inputs is None:
            if self._kind.prepare:
                self._kind.prepare(self._observer, u)
            self._start[:] = self._observer.problem.start(u, t)
