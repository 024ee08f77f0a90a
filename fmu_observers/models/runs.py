"""Simulations that can begin again, and the one that any System gives."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Self

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.models.model import Simulation
from fmu_observers.models.system import System


class ReleasingRun(Simulation):
    """A simulation that calls `release` when it is closed."""

    release: Callable[[], None] | None = None
    _closed = False

    @abstractmethod
    def start(self, u: Array, t: float) -> Self:
        """Begin, or begin again, at time `t`."""

    def _require_open(self) -> None:
        if self._closed:
            raise InputError("This simulation is closed. Start another one from the model.")

    def close(self) -> None:
        if self.release and not self._closed:
            self.release()
        self._closed = True


class SystemRun(ReleasingRun):
    """A system run forward from its own start."""

    def __init__(self, system: System) -> None:
        self._system = system

    def start(self, u: Array, t: float) -> Self:
        self._x, self.time = self._system.start(u, t), float(t)
        return self

    def read(self, u: Array) -> Array:
        self._require_open()
        return self._system.output(self._x, u, self.time)

    def advance(self, u: Array, dt: float) -> None:
        self._require_open()
        self._x = self._system.flow(self._x, u, self.time, dt, keep=True)
        self.time += dt
