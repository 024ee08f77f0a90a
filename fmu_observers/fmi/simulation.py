"""Running an FMU forward from its start."""

import math
from typing import NamedTuple, Self

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.fmi.capabilities import CoSimulationCapabilities, InterfaceCapabilities
from fmu_observers.fmi.cosim import CoSimulationInstance, Snapshot
from fmu_observers.fmi.engine import EngineSystem, checked, duration
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Instance
from fmu_observers.fmi.native.system import accelerated
from fmu_observers.fmi.python.model_exchange import ModelExchangeEngine
from fmu_observers.fmi.variables import Settings, VariableGroup
from fmu_observers.models.runs import ReleasingRun, SystemRun


class SavedRun(NamedTuple):
    snapshot: Snapshot
    stale: bool
    unstepped: bool


class CoSimulationRun(ReleasingRun):
    def __init__(self, cosim: CoSimulationInstance) -> None:
        self._cosim, self._index_map = cosim, cosim.index_map
        self._capabilities, self._name = cosim.capabilities, cosim.instance.description.name
        self._outputs = VariableGroup(cosim.instance, cosim.index_map.output_slots)
        self._warned: set[str] = set()
        if self._capabilities.trouble:
            self._warn("could not be probed, so the accuracy of its steps is not checked.")

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            warn(f"The model {self._name} {text}")

    def _inputs(self, u: Array) -> Array:
        self._require_open()
        return checked(u, self._index_map.inputs, self.time).copy()

    def start(self, u: Array, t: float) -> Self:
        self.time = float(t)
        cosim, starts, clock = self._cosim, self._index_map.starts, t * self._index_map.time_factor
        cosim.begin_at_start_values(clock, self._inputs(u))
        if self._capabilities.reads_at_once or "after" not in self._capabilities.start_phases:
            Settings(cosim.instance, starts).verify()
        self._offset, self._stale = cosim.clock - clock, bool(starts)
        self._unstepped = "after" in self._capabilities.start_phases
        if self._offset:
            self._warn(
                "starts only at its default time, so its own clock is shifted against the data. "
                "That matters if its equations use the time itself."
            )
        return self

    def save(self) -> SavedRun:
        return SavedRun(self._cosim.snapshot(self.time), self._stale, self._unstepped)

    def restore(self, saved: SavedRun) -> None:
        """Go back to what was saved since the last start."""
        snapshot, self._stale, self._unstepped = saved
        self._cosim.resume(snapshot)
        self.time = snapshot.t

    def _write(self, u: Array) -> None:
        cosim = self._cosim
        if cosim.instance.owner is not cosim:
            raise cosim.instance.failure("it cannot go on after an error")
        if u.tobytes() == cosim.w.tobytes():
            return
        if cosim.fixed.differs(u, cosim.w):
            names = (
                self._index_map.written[i].name for i in cosim.fixed.rows if u[i] != cosim.w[i]
            )
            raise InputError(
                f"The model {self._name} takes {listing(names)} only at its start. Give a "
                "constant, or export it as an input or for Model Exchange."
            )
        cosim.write(u)
        self._stale = True

    def _renew_starts(self) -> None:
        """A read before the first step can undo states that were written after initialisation."""
        if self._unstepped:
            Settings(self._cosim.instance, self._index_map.starts).write()
        self._unstepped = False

    def read(self, u: Array) -> Array:
        u = self._inputs(u)
        if self._capabilities.reads_at_once or self._capabilities.refresh_step:
            self._write(u)
        if self._stale and self._capabilities.refresh_step:
            self._renew_starts()
            self._cosim.refresh()
            self._stale = False
        return self._outputs.read_finite()

    def advance(self, u: Array, dt: float) -> None:
        end, step = self.time + duration(dt), self._capabilities.fixed_step
        if end == self.time:
            return
        self._write(self._inputs(u))
        span = end * self._index_map.time_factor + self._offset - self._cosim.clock
        if step and self._capabilities.lags and abs(math.remainder(span, step)) > 1e-4 * span:
            self._warn(f"moves in steps of {step:g}, so its values lag by up to that much.")
        if span > 0:
            self._renew_starts()
            self._cosim.advance(span, math.ceil(span / self._capabilities.internal_step(span)))
            self._stale = False
        self.time = end


def cosimulation_run(
    instance: Instance, index_map: IndexMap, capabilities: CoSimulationCapabilities
) -> CoSimulationRun:
    instance.resets = capabilities.resets
    return CoSimulationRun(CoSimulationInstance(instance, index_map, capabilities))


def forward_run(
    instance: Instance, index_map: IndexMap, capabilities: InterfaceCapabilities
) -> ReleasingRun:
    """A run by the instance's interface."""
    if isinstance(capabilities, CoSimulationCapabilities):
        return cosimulation_run(instance, index_map, capabilities)
    instance.resets = capabilities.resets
    engine = ModelExchangeEngine(instance, index_map, capabilities)
    return SystemRun(accelerated(EngineSystem(engine)))
