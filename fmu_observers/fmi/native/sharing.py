"""The runs of a C system, shared among the threads of a `Team`."""

import ctypes
import weakref
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.instance import Instance
from fmu_observers.fmi.python.cosim import CoSimulationEngine
from fmu_observers.fmi.threads import Team
from fmu_observers.runtime.library import Share


class CSystem(Protocol):
    library: ctypes.CDLL
    handle: ctypes.c_void_p
    interrupted: BaseException | None

    @property
    def counts(self) -> dict[str, int]: ...
    def call(self, function: Callable[..., object], *arguments: object) -> None: ...


class Sharing:
    """C hands over each batch of runs for as long as the team may help.

    Args:
        make: gives the C system of a member's engine, for a user.
    """

    def __init__(
        self,
        own: CSystem,
        engine: CoSimulationEngine,
        make: Callable[[CoSimulationEngine, object], CSystem],
    ) -> None:
        index_map, capabilities, user = engine.index_map, engine.capabilities, weakref.ref(self)

        def join(instance: Instance) -> CSystem:
            return make(CoSimulationEngine(instance, index_map, capabilities), user())

        self.team = Team(index_map, capabilities, join)
        self._own, self._size, self._share = own, len(index_map.states), Share(self._runs)
        if self.team.may_help:
            own.library.cosim_share(own.handle, self._share)

    def _runs(self, path: int, count: int, width: int, points: Any, rows: Any) -> bool:
        def work(system: CSystem, share: Array) -> Array:
            found = np.empty((len(share), width))
            arguments = path, len(share), share.ctypes.data, found.ctypes.data
            system.call(system.library.cosim_runs, system.handle, *arguments)
            return found

        try:
            starts = np.ctypeslib.as_array(points, (count, self._size))
            np.ctypeslib.as_array(rows, (count, width))[:] = self.team.runs(self._own, work, starts)
            if not self.team.may_help:
                self._own.library.cosim_share(self._own.handle, None)
        except BaseException as error:  # it cannot pass through C
            self._own.interrupted = error
            return False
        return True
