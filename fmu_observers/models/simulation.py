"""Running a model forward from its start, by either interface."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.models.engine import checked, duration
from fmu_observers.models.exchange_engine import ExchangeEngine
from fmu_observers.models.model import Simulation
from fmu_observers.models.plan import Plan


class Run(Simulation):
    """Checks arguments and converts time; subclasses work in the model's time."""

    def __init__(self, plan: Plan, release: Callable[[], None]) -> None:
        self.plan = plan
        self._release: Callable[[], None] | None = release

    @abstractmethod
    def _start(self, u: Array, t: float) -> None: ...

    @abstractmethod
    def _read(self, u: Array, t: float) -> Array: ...

    @abstractmethod
    def _advance(self, u: Array, t: float, end: float) -> None: ...

    def _inputs(self, u: Array) -> Array:
        if self._release is None:
            raise InputError("This simulation is closed. Start another one from the model.")
        return checked(u, self.plan.inputs, self.time)

    def start(self, u: Array, t: float) -> None:
        """Begin, or begin again, at time `t`."""
        self.time = float(t)
        self._start(self._inputs(u), self.time * self.plan.rate)

    def read(self, u: Array) -> Array:
        return self._read(self._inputs(u), self.time * self.plan.rate)

    def advance(self, u: Array, dt: float) -> None:
        end = self.time + duration(dt)
        if end > self.time:
            self._advance(self._inputs(u), self.time * self.plan.rate, end * self.plan.rate)
        self.time = end

    def close(self) -> None:
        if self._release is not None:
            self._release()
        self._release = None


class ExchangeRun(Run):
    def __init__(self, engine: ExchangeEngine, release: Callable[[], None]) -> None:
        super().__init__(engine.plan, release)
        self._engine = engine

    def _start(self, u: Array, t: float) -> None:
        self._x = self._engine.start(u, t)

    def _read(self, u: Array, t: float) -> Array:
        return self._engine.output(self._x, u, t)

    def _advance(self, u: Array, t: float, end: float) -> None:
        with np.errstate(all="ignore"):
            self._x = self._engine.flow(self._x, u, t, end - t, keep=True)
