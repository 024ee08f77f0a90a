"""Running a model forward from its start, by either interface."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.common.instants import time_slack
from fmu_observers.fmi.cosim import CoSimulationInstance
from fmu_observers.fmi.engine import checked, duration
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.python.model_exchange import ModelExchangeEngine
from fmu_observers.fmi.variables import Settings, VariableGroup
from fmu_observers.models.model import Simulation


class FmuSimulation(Simulation):
    """Checks arguments and converts time; subclasses work in the model's time."""

    def __init__(self, index_map: IndexMap, release: Callable[[], None]) -> None:
        self.index_map = index_map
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
        return checked(u, self.index_map.inputs, self.time)

    def start(self, u: Array, t: float) -> None:
        """Begin, or begin again, at time `t`."""
        self.time = float(t)
        self._start(self._inputs(u), self.time * self.index_map.time_factor)

    def read(self, u: Array) -> Array:
        return self._read(self._inputs(u), self.time * self.index_map.time_factor)

    def advance(self, u: Array, dt: float) -> None:
        end = self.time + duration(dt)
        if end > self.time:
            self._advance(
                self._inputs(u),
                self.time * self.index_map.time_factor,
                end * self.index_map.time_factor,
            )
        self.time = end

    def replay(self, times: Sequence[float], inputs: Sequence[Array]) -> Array:
        """The outputs at the last of the model's `times`, in a new run from the first."""
        self._start(inputs[0], times[0])
        for u, (t, end) in zip(inputs, pairwise(times), strict=False):
            if end - t > time_slack(end):
                self._advance(u, t, end)
        return self._read(inputs[-1], times[-1])

    def close(self) -> None:
        if self._release is not None:
            self._release()
        self._release = None


class ModelExchangeRun(FmuSimulation):
    def __init__(self, engine: ModelExchangeEngine, release: Callable[[], None]) -> None:
        super().__init__(engine.index_map, release)
        self._engine = engine

    def _start(self, u: Array, t: float) -> None:
        self._x = self._engine.start(u, t)

    def _read(self, u: Array, t: float) -> Array:
        return self._engine.output(self._x, u, t)

    def _advance(self, u: Array, t: float, end: float) -> None:
        with np.errstate(all="ignore"):
            self._x = self._engine.flow(self._x, u, t, end - t, keep=True)


class CoSimulationRun(FmuSimulation):
    def __init__(self, cosim: CoSimulationInstance, release: Callable[[], None]) -> None:
        super().__init__(cosim.index_map, release)
        self._cosim, self._capabilities = cosim, cosim.capabilities
        self._outputs = VariableGroup(cosim.instance, cosim.index_map.output_slots)
        self._name = cosim.instance.description.name
        self._offset, self._stale = 0.0, False
        self._warned: set[str] = set()
        if self._capabilities.trouble:
            self._warn("could not be probed, so the accuracy of its steps is not checked.")

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            warn(f"The model {self._name} {text}")

    def _start(self, u: Array, t: float) -> None:
        cosim = self._cosim
        cosim.begin_at_start_values(t, u.copy())
        if self._capabilities.reads_at_once or "after" not in self._capabilities.start_phases:
            Settings(cosim.instance, self.index_map.starts).verify()
        self._offset, self._stale = cosim.clock - t, bool(self.index_map.starts)
        if self._offset:
            self._warn(
                "starts only at its default time, so its own clock is shifted against the data. "
                "That matters if its equations use the time itself."
            )

    def _write(self, u: Array) -> None:
        cosim = self._cosim
        if cosim.instance.owner is not cosim:
            raise cosim.instance.failure("it cannot go on after an error")
        if u.tobytes() == cosim.w.tobytes():
            return
        if cosim.needs_restart(u, cosim.w):
            names = (self.index_map.written[i].name for i in cosim.fixed if u[i] != cosim.w[i])
            raise InputError(
                f"The model {self._name} takes {listing(names)} only at its start. Give a "
                "constant, or export it as an input or for Model Exchange."
            )
        cosim.write(u.copy())
        self._stale = True

    def _read(self, u: Array, t: float) -> Array:
        if self._capabilities.reads_at_once or self._capabilities.refresh_step:
            self._write(u)
        if self._stale:
            self._cosim.refresh()
            self._stale = False
        return self._outputs.read_finite()

    def _advance(self, u: Array, t: float, end: float) -> None:
        self._write(u)
        dt, step = end + self._offset - self._cosim.clock, self._capabilities.fixed_step
        if step and self._capabilities.lags and abs(math.remainder(dt, step)) > 1e-4 * dt:
            self._warn(f"moves in steps of {step:g}, so its values lag by up to that much.")
        if dt > 0:
            self._cosim.advance(dt, math.ceil(dt / self._capabilities.internal_step(dt)))
            self._stale = False
