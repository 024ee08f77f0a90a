"""Taking a system back to what it remembered, after steps that were kept only for a forecast."""

import ctypes
from collections.abc import Callable
from copy import copy

from fmu_observers.fmi.cosim import CoSimulationInstance
from fmu_observers.fmi.engine import EngineSystem
from fmu_observers.fmi.native.core import Core
from fmu_observers.fmi.native.system import NativeSystem
from fmu_observers.fmi.python.cosim import CoSimulationEngine
from fmu_observers.fmi.python.cosim_trajectories import Trajectories
from fmu_observers.fmi.python.cosim_transition import Transitions
from fmu_observers.fmi.python.model_exchange import ModelExchangeEngine
from fmu_observers.fmi.resimulation.from_start import ResimulationEngine
from fmu_observers.fmi.resimulation.saved_runs import SavedRunsEngine
from fmu_observers.models.system import System

_PAST = ("_times", "_inputs", "_trial")
# The attributes that a kept step changes.
_MEMORY: dict[type, tuple[str, ...]] = {
    ModelExchangeEngine: ("_modes", "_step_size", "_has_kept"),
    CoSimulationEngine: ("_read_columns", "_reading"),
    CoSimulationInstance: ("_snapshots", "_scratch"),
    Trajectories: ("_calls", "_longest", "_substeps", "_crude", "seen_noise"),
    Transitions: ("shortest", "_columns", "_ladder", "_foreseen", "_checks", "_climbs", "_pieces"),
    ResimulationEngine: _PAST,
    SavedRunsEngine: (*_PAST, "_frames", "_settled", "_allowance", "_window"),
}


def bookmark(system: System) -> Callable[[], None]:
    """A function to call once, which forgets every step that is kept from now until then."""
    while hasattr(system, "inner"):
        system = system.inner
    if isinstance(system, NativeSystem):
        return _in_c(system.core)
    if not isinstance(system, EngineSystem):
        return lambda: None
    parts = [system.engine, *vars(system.engine).values()]
    kept = [
        (part, {name: copy(getattr(part, name)) for name in _MEMORY[type(part)]})
        for part in parts
        if type(part) in _MEMORY
    ]

    def go_back() -> None:
        for part, values in kept:
            vars(part).update(values)

    return go_back


def _in_c(core: Core) -> Callable[[], None]:
    size = ctypes.c_size_t()
    address = core.library.system_memory(core.handle, ctypes.byref(size))
    memory = ctypes.string_at(address, size.value)

    def go_back() -> None:
        with core.instance.lock:
            ctypes.memmove(address, memory, len(memory))
            core.library.system_disturbed(core.handle)

    return go_back
