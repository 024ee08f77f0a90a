"""The Model of an FMU: it makes systems and simulations by the way that was found to work."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing, warn
from fmu_observers.common.units import seconds_in
from fmu_observers.fmi.choices import choose_interface, choose_states
from fmu_observers.fmi.cosim import CoSimulationInstance
from fmu_observers.fmi.engine import Engine, EngineSystem
from fmu_observers.fmi.files import binary
from fmu_observers.fmi.files.archive import Archive
from fmu_observers.fmi.files.description import Kind, ModelDescription
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Instance
from fmu_observers.fmi.pool import InstancePool
from fmu_observers.fmi.probes.cache import ProbeCache
from fmu_observers.fmi.probes.capabilities import (
    CoSimulationCapabilities,
    ModelExchangeCapabilities,
    WriteMode,
)
from fmu_observers.fmi.probes.context import with_starts
from fmu_observers.fmi.probes.summary import STILL_WORKS, cautions, summary, why_not_correctable
from fmu_observers.fmi.python.cosim import CoSimulationEngine
from fmu_observers.fmi.python.model_exchange import ModelExchangeEngine
from fmu_observers.fmi.resimulation import ResimulationEngine
from fmu_observers.fmi.simulation import CoSimulationRun, FmuSimulation, ModelExchangeRun
from fmu_observers.fmu_builder.layout import EQUATIONS_FILE
from fmu_observers.models.model import Layout, Model, Simulation
from fmu_observers.models.system import Symbolic, System

if TYPE_CHECKING:
    from fmu_observers.modelica.equations import Equations

Found = ModelExchangeCapabilities | CoSimulationCapabilities


class FmuModel(Model):
    """An FMU. A pickled one is opened again from its file.

    Attributes:
        interface: the interface behind its systems.
        built_here: whether it was built by this package, and so carries its equations.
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
        self.built_here = EQUATIONS_FILE in self.archive.members
        self.instances = InstancePool(self.archive, description, self.time_unit)
        self.probes = ProbeCache(self, self.instances, self.built_here)

    def __reduce__(self) -> tuple[Any, ...]:
        return FmuModel, self._arguments

    def __del__(self) -> None:
        with suppress(Exception):  # loading may have failed, or the interpreter may be ending
            self.close()

    @cached_property
    def _equations(self) -> "Equations | None":
        if not self.built_here:
            return None
        from fmu_observers.modelica.store import loads

        return loads(self.archive.read(EQUATIONS_FILE).decode(errors="replace"))

    @property
    def equations(self) -> "Equations | None":
        return self._equations

    @property
    def has_events(self) -> bool:
        return not self.built_here and self.description.switches

    def canonical(self, name: str) -> str:
        slots = self.description.slots
        slot = slots[self.variable(name).name]
        return next((state.name for state in self.states if slots[state.name] == slot), slot.name)

    def system(self, layout: Layout) -> System:
        freed = [
            name
            for name in layout.unknowns
            if self.built_here
            and name in self.variables
            and self.variables[name].role == "computed"
        ]
        system = self._without_equations(layout, freed) if freed else self._system(layout)
        system.source = (self, layout)
        return system

    def _system(self, layout: Layout) -> EngineSystem:
        index_map = IndexMap(self, self.description, layout, self.states)
        capabilities = self.probes.of(self.interface, layout.values)
        if problem := self._why_not_correctable(index_map, capabilities):
            return EngineSystem(self._resimulation(layout, capabilities, problem), lambda: None)
        writes = self.probes.writes(self.interface, index_map)
        instance = self.instances.shared(self.interface)
        instance.resets = capabilities.resets
        # Scales follow from start values, which may be known only after initialisation.
        with instance.lock, suppress(RunError):
            first = self._engine(instance, index_map, capabilities, writes)
            with_starts(
                index_map,
                first.start(index_map.start_inputs(), self.description.start_time)[: index_map.n],
            )
        if isinstance(capabilities, CoSimulationCapabilities):
            for caution in cautions(capabilities, self.description):
                warn(f"The model {self.name}: {caution}")
            if (
                "restart" in writes
                and capabilities.state_reset == "restore"
                and self.description.switches
            ):
                warn(
                    f"The model {self.name} is initialised again whenever a fixed parameter "
                    "changes, and forgets its switches then. Export the parameters as tunable."
                )
        engine = self._engine(instance, index_map, capabilities, writes)
        return EngineSystem(engine, lambda: self._symbolic(index_map))

    def _engine(
        self,
        instance: Instance,
        index_map: IndexMap,
        capabilities: Found,
        writes: Sequence[WriteMode],
    ) -> Engine:
        if isinstance(capabilities, ModelExchangeCapabilities):
            return ModelExchangeEngine(
                instance, index_map, capabilities, writes, built_here=self.built_here
            )
        return CoSimulationEngine(
            instance, index_map, capabilities, writes, built_here=self.built_here
        )

    def _why_not_correctable(self, index_map: IndexMap, capabilities: Found) -> str:
        hidden = [slot.name for slot in index_map.output_slots if slot.name in capabilities.hidden]
        problem = why_not_correctable(capabilities, self.description)
        if hidden and not problem:
            return (
                f"{listing(hidden)} cannot be worked out from its listed states, inputs and time. "
                "Use another variable, or export it for Model Exchange with all states visible."
            )
        return problem

    def _resimulation(self, layout: Layout, capabilities: Found, problem: str) -> Engine:
        refusal = f"The state of {self.name} cannot be corrected: {problem}"
        if not layout.unknowns:
            raise InputError(f"{refusal} {STILL_WORKS}")
        if any(layout.unknowns.values()):
            raise InputError(f"{refusal} Re-simulation estimates constants only: give order 0.")
        index_map = IndexMap(self, self.description, layout, ())
        inputs = [slot.name for slot in index_map.written]
        forward = replace(layout, inputs=inputs, unknowns={}, bounds={})
        run_map = IndexMap(self, self.description, forward, self.states)
        writes = self.probes.writes(self.interface, run_map, replayed=True)
        count = len(index_map.inputs)
        writes[count:] = ["restart"] * len(index_map.driven)
        warn(
            f"{refusal} Only the unknowns are estimated, by simulating again from the start at "
            "each sample: they count as constant over the whole log, and the model's start and "
            "equations as exact."
        )
        instance = self.instances.shared(self.interface)
        return ResimulationEngine(
            index_map, self._run(instance, run_map, capabilities, writes, lambda: None)
        )

    def _without_equations(self, layout: Layout, names: list[str]) -> EngineSystem:
        """A system of the FMU in which the computed variables `names` have become inputs."""
        from fmu_observers.fmi.symbolic import fmu_with_inputs

        assert self.equations is not None
        if other := [name for name in names if name not in self.equations.definitions]:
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
        path = fmu_with_inputs(self.equations, self.archive.digest, freed)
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
        writes = self.probes.writes(kind, index_map)
        instance = self.instances.take(kind)
        run = self._run(
            instance, index_map, capabilities, writes, lambda: self.instances.give_back(instance)
        )
        try:
            run.start(u, t)
        except BaseException:
            run.close()
            raise
        return run

    def _simulation_interface(self, index_map: IndexMap, t: float) -> Kind:
        """Co-Simulation, unless it has a weakness here that Model Exchange has not."""
        offered = self.description.interfaces
        if self._forced or len(offered) == 1 or self.interface == "cs":
            return self.interface
        if self.built_here:
            return "cs"
        if not binary.member(self.archive, self.description, "cs"):
            return "me"
        found = self.probes.cosim(index_map.layout.values)
        weak = (
            found.trouble
            or found.internal_steps
            or found.fixed_step
            or (index_map.starts and not found.start_phases)
            or (t * index_map.time_factor != self.description.start_time and not found.any_start)
            or "restart" in self.probes.writes("cs", index_map)
        )
        return "me" if weak else "cs"

    def _run(
        self,
        instance: Instance,
        index_map: IndexMap,
        capabilities: Found,
        writes: Sequence[WriteMode],
        release: Callable[[], None],
    ) -> FmuSimulation:
        instance.resets = capabilities.resets
        if isinstance(capabilities, CoSimulationCapabilities):
            return CoSimulationRun(
                CoSimulationInstance(instance, index_map, capabilities, writes), release
            )
        return ModelExchangeRun(
            ModelExchangeEngine(
                instance, index_map, capabilities, writes, built_here=self.built_here
            ),
            release,
        )

    def describe(self) -> dict[str, Any]:
        return summary(self)

    def close(self) -> None:
        for model in self._derived.values():
            model.close()
        if hasattr(self, "instances"):
            self.instances.close()
        self.archive.close()
