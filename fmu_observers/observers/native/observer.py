"""An observer of runtime/observers/observer.h, on a C system."""

import time
import weakref
from collections.abc import Callable
from ctypes import c_void_p

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.fmi.native.system import NativeSystem
from fmu_observers.runtime.library import PackedSpec, Spec, Unavailable

# Seconds between looks at the progress bar and at Ctrl-C.
CHUNK_TIME = 0.05


class NativeObserver:
    """Takes rows one at a time, or a whole log.

    Attributes:
        node: the block of the last row that `advance` took. It may be overwritten.
    """

    def __init__(self, system: NativeSystem, kind: str, spec: Spec) -> None:
        self._system, self._core, self._spec = system, system.core, PackedSpec(spec)
        self._library = library = system.core.library
        if not (hooks := library.observer_kind(kind.encode())):
            raise Unavailable(f"{kind} has no twin in C")
        self._handle = c_void_p(
            library.observer_create(hooks, self._spec.entries, self._core.handle)
        )
        if not self._handle.value:
            raise Unavailable("there is too little memory")
        weakref.finalize(self, library.observer_free, self._handle).atexit = False
        self.node, self._next = np.zeros((2, library.observer_node_size(self._handle)))
        self._u, self._y = np.zeros(len(system.inputs)), np.zeros(len(spec["gates"]))
        self._row = np.zeros(len(spec["columns"]))
        self._nodes = _address(self.node), _address(self._next)
        self._buffers = tuple(map(_address, (self._u, self._y, self._row)))

    def advance(self, t: float, u: Array, y: Array, *, first: bool) -> Array:
        """The result row at `t`, from the priors if `first`. An error leaves `node` as it was."""
        self._u[:], self._y[:] = u, y
        last, following = self._nodes
        arguments = (self._handle, None if first else last, following, t, *self._buffers)
        self._core.call(self._library.observer_advance, *arguments)
        self.node, self._next, self._nodes = self._next, self.node, (following, last)
        return self._row.copy()

    def run(
        self, times: Array, inputs: Array, samples: Array, table: Array, done: Callable[[int], None]
    ) -> None:
        """Fill `table`, telling `done` of each count of rows. `node` is left as it was."""
        log = [np.ascontiguousarray(part, dtype=float) for part in (times, inputs, samples)]
        rows = len(table)
        wanted = [(rows,), (rows, len(self._u)), (rows, len(self._y))]
        if [part.shape for part in log] != wanted:
            raise InputError(
                f"The times, inputs and measurements should have the shapes {wanted}, not "
                f"{[part.shape for part in log]}."
            )
        assert table.flags.c_contiguous and table.shape[1] == len(self._row)
        nodes = np.zeros((2, len(self.node)))
        arrays = [_address(array) for array in (*log, table)]
        run, first, count = self._library.observer_run, 0, 1
        while first < rows:
            end, began = min(first + count, rows), time.perf_counter()
            with self._core.instance.lock, self._core.holding_interrupts():
                self._core.claim()
                reached = run(self._handle, _address(nodes), first, end, *arrays)
                self._core.tell()
                done(reached - first)
                if reached < end:
                    raise self._core.error()
            share = CHUNK_TIME / max(time.perf_counter() - began, 1e-6)
            first, count = end, max(1, int(count * min(share, 4)))


def _address(array: Array) -> c_void_p:
    return c_void_p(array.ctypes.data)
