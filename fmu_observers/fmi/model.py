"""The Model of an FMU: it makes systems and simulations by the method that was found to work."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing, warn
from fmu_observers.common.units import seconds_in
from fmu_observers.fmi.capabilities import (
    ModelExchangeCapabilities,
)
from fmu_observers.fmi.choices import choose_interface, choose_states
from fmu_observers.fmi.engine import Engine, EngineSystem
from fmu_observers.fmi.files import binary
from fmu_observers.fmi.files.archive import Archive
from fmu_observers.fmi.files.description import Kind, ModelDescription
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.pool import InstancePool
from fmu_observers.fmi.probes.cache import ProbeCache
from fmu_observers.fmi.probes.summary import (
    OWN_INPUTS,
    STILL_WORKS,
    cautions,
    summary,
    why_not_correctable,
)
from fmu_observers.fmi.python.cosim import CoSimulationEngine
from fmu_observers.fmi.python.model_exchange import ModelExchangeEngine
from fmu_observers.fmi.resimulation.choice import resimulation
from fmu_observers.fmi.simulation import forward_run
from fmu_observers.fmu_builder.layout import EQUATIONS_FILE
from fmu_observers.models.model import Layout, Model, Simulation
from fmu_observers.models.system import Symbolic, System
from fmu_observers.runtime.sparsity import SPARSE_FROM

if TYPE_CHECKING:
    from fmu_observers.modelica.equations import Equations


class FmuModel(Model):
    """An FMU. A pickled one is opened again from its file.

    Attributes:
        interface: the interface behind its systems.
        built_here: whether it was built by this package, and so holds its equations.
    """

    def __init__(
        self, path: Path, interface: Kind | None, states: Sequence[str] | None, unit: str | None
    ) -> None:
        self.path, self._forced = path, interface
        self._arguments = (path.absolute(), interface, states, unit)
        self._derived: dict[Path, FmuModel] = {}
        self.archive = Archive(path)
        self.description = description = ModelDescription(self.archive)
        self.name = description.name
        self.time_unit = unit or description.time_unit or "s"
        seconds_in(self.time_unit)
        self.interface = choose_interface(self.archive, description, interface, states)
        self.variables, self.states = choose_states(description, self.interface, states)
        self.built_here = description.built_here
        self.instances = InstancePool(self.archive, description, self.time_unit)
        self.probes = ProbeCache(self, self.instances)

    def __reduce__(self) -> tuple[Any, ...]:
        return FmuModel, self._arguments

    def __del__(self) -> None:
        with suppress(Exception):  # loading may have failed, or the interpreter may be ending
            self.close()

    @cached_property
    def stored_equations(self) -> "Equations | None":
        """The equations that it was built from, explicit or not."""
        if not self.built_here:
            return None
        from fmu_observers.modelica.store import loads

        return loads(self.archive.read(EQUATIONS_FILE).decode(errors="replace"))

    @property
    def equations(self) -> "Equations | None":
        return None if self.why_no_equations else self.stored_equations

    @property
    def why_no_equations(self) -> str:
        stored = self.stored_equations
        return super().why_no_equations if stored is None else stored.why_not_explicit

    @property
    def has_events(self) -> bool:
        if not self.description.switches:
            return False
        return self.stored_equations is None or bool(self.stored_equations.memory)

    def canonical(self, name: str) -> str:
        slots = self.description.slots
        slot = slots[self.variable(name).name]
        return next((state.name for state in self.states if slots[state.name] == slot), slot.name)

    def _freed(self, layout: Layout) -> list[str]:
        """The unknowns that replace an equation."""
        known = [name for name in layout.unknowns if self.built_here and name in self.variables]
        return [name for name in known if self.variables[name].role == "computed"]

    def check(self, layout: Layout) -> None:
        """Refuse a layout that names or sets what it cannot, without running the model."""
        if not self._freed(layout):
            IndexMap(self, self.description, layout, self.states)

    def system(self, layout: Layout) -> System:
        freed = self._freed(layout)
        system = self._without_equations(layout, freed) if freed else self._system(layout)
        system.source = (self, layout)
        return system

    def _system(self, layout: Layout) -> EngineSystem:
        description = self.description
        index_map = IndexMap(self, description, layout, self.states)
        capabilities = self.probes.of(self.interface, layout.values)
        problem = why_not_correctable(capabilities, description)
        used = dict.fromkeys(slot.name for slot in index_map.output_slots)
        hidden = [name for name in used if name in capabilities.hidden]
        if hidden and not problem:
            problem = (
                f"{listing(hidden)} cannot be worked out from its listed states, inputs and time. "
                "Use another variable, or export it for Model Exchange with all states visible."
            )
        if problem:
            refusal = f"The state of {self.name} cannot be corrected: {problem}"
            if not layout.unknowns:
                raise InputError(refusal if capabilities.trouble else f"{refusal} {STILL_WORKS}")
            return EngineSystem(resimulation(self, self.probes, self.interface, layout, refusal))
        self.probes.find_writes(self.interface, index_map)
        instance = self.instances.shared(self.interface)
        instance.resets = capabilities.resets
        make: Callable[[], Engine]
        if isinstance(capabilities, ModelExchangeCapabilities):
            make = partial(ModelExchangeEngine, instance, index_map, capabilities)
        else:
            make = partial(CoSimulationEngine, instance, index_map, capabilities)
            for caution in cautions(capabilities, description):
                warn(f"The model {self.name}: {caution}")
            restores = capabilities.state_reset == "restore"
            if restores and description.switches and "restart" in index_map.writes:
                warn(
                    f"The model {self.name} is initialised again whenever a fixed parameter "
                    "changes, and forgets its switches then. Export the parameters as tunable."
                )
        # Scales follow from start values, which may be known only after initialisation.
        with instance.lock, suppress(RunError):
            index_map.adopt_starts(make().start(index_map.start_inputs(), description.start_time))
        return EngineSystem(make(), lambda: self._symbolic(index_map))

    def _without_equations(self, layout: Layout, names: list[str]) -> EngineSystem:
        """A system of the FMU in which the computed variables `names` have become inputs."""
        from fmu_observers.fmi.symbolic import fmu_with_inputs

        equations = self.stored_equations
        assert equations is not None
        looped = {name for loop in equations.loops for name in loop.members}
        if other := [n for n in names if n not in equations.definitions or n in looped]:
            raise InputError(
                f"'{other[0]}' has no equation of its own in {self.name} that an unknown could "
                "replace. Choose a variable in its equation."
            )
        original = self._system(
            replace(layout, measured=names, reported=(), unknowns={}, bounds={})
        )

        def starts(u: Array, t: float) -> dict[str, float]:
            values = original.output(original.start(u, t), u, t)
            return dict(zip(names, values.tolist(), strict=True))

        freed = {name: replace(self.variables[name], start=0.0) for name in names}
        with self.instances.lock:
            path = fmu_with_inputs(equations, self.archive.digest, freed)
            if path not in self._derived:
                self._derived[path] = FmuModel(path, self._forced, None, self.time_unit)
        values = dict(layout.values)
        with suppress(RunError):
            typical = starts(original.engine.index_map.start_inputs(), 0.0)
            values = {n: float(np.clip(v, freed[n].min, freed[n].max)) for n, v in typical.items()}
            values |= layout.values
        system = self._derived[path]._system(replace(layout, values=values))
        system.start_unknowns = lambda u, t: {
            name: value for name, value in starts(u, t).items() if name not in layout.values
        }
        return system

    def _symbolic(self, index_map: IndexMap) -> Symbolic | None:
        if self.equations is None:
            return None
        from fmu_observers.fmi.symbolic import symbolic

        return symbolic(self.equations, index_map)

    def simulation(self, layout: Layout, u: Array, t: float = 0.0) -> Simulation:
        if layout.unknowns:
            raise InputError("A simulation has no unknowns. Give each of them a value.")
        index_map = IndexMap(self, self.description, layout, self.states)
        kind = self._simulation_interface(index_map, t)
        capabilities = self.probes.of(kind, layout.values)
        self.probes.find_writes(kind, index_map)
        if capabilities.needs_own_inputs:
            warn(f"The model {self.name}: {OWN_INPUTS}")
        instance = self.instances.take(kind)
        run = forward_run(instance, index_map, capabilities)
        run.release = partial(self.instances.give_back, instance)
        try:
            return run.start(u, t)
        except BaseException:
            run.close()
            raise

    def _simulation_interface(self, index_map: IndexMap, t: float) -> Kind:
        """Co-Simulation, unless it has a weakness here that Model Exchange has not."""
        offered = self.description.interfaces
        if self._forced or len(offered) == 1 or self.interface == "cs":
            return self.interface
        if self.built_here:
            # Its own solver is asked for two more digits, which only a small model can afford.
            return "cs" if len(self.states) < SPARSE_FROM or self.has_events else "me"
        if not binary.member(self.archive, self.description, "cs"):
            return "me"
        found = self.probes.cosim(index_map.layout.values)
        weak = (
            found.trouble
            or found.internal_steps
            or found.fixed_step
            or (index_map.starts and not found.start_phases)
            or (t * index_map.time_factor != self.description.start_time and not found.any_start)
        )
        if not weak:
            self.probes.find_writes("cs", index_map)
        return "me" if weak or "restart" in index_map.writes else "cs"

    def describe(self) -> dict[str, Any]:
        return summary(self.probes, self.interface, self.time_unit)

    def close(self) -> None:
        for model in self._derived.values():
            model.close()
        if hasattr(self, "instances"):
            self.instances.close()
        self.archive.close()
