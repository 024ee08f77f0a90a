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
        own: whether it was built by this package, and so carries its equations.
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
        self.own = EQUATIONS_FILE in self.archive.members
        self.habits = ProbeCache(self, self.archive, description, self.own)

    def __reduce__(self) -> tuple[Any, ...]:
        return FmuModel, self._arguments

    def __del__(self) -> None:
        with suppress(Exception):  # loading may have failed, or the interpreter may be ending
            self.close()

    @cached_property
    def _equations(self) -> "Equations | None":
        if not self.own:
            return None
        from fmu_observers.modelica.store import loads

        return loads(self.archive.read(EQUATIONS_FILE).decode(errors="replace"))

    @property
    def equations(self) -> "Equations | None":
        return self._equations

    def canonical(self, name: str) -> str:
        slots = self.description.slots
        slot = slots[self.variable(name).name]
        return next((state.name for state in self.states if slots[state.name] == slot), slot.name)

    def system(self, layout: Layout) -> System:
        freed = [
            name
            for name in layout.unknowns
            if self.own and name in self.variables and self.variables[name].role == "computed"
        ]
        system = self._without_equations(layout, freed) if freed else self._system(layout)
        system.source = (self, layout)
        return system

    def _system(self, layout: Layout) -> EngineSystem:
        plan = IndexMap(self, self.description, layout, self.states)
        findings = self.habits.of(self.interface, layout.values)
        if problem := self._obstacle(plan, findings):
            return EngineSystem(self._replay(layout, findings, problem), lambda: None)
        writes = self.habits.writes(self.interface, plan)
        instance = self.habits.shared(self.interface)
        instance.resets = findings.resets
        # Scales follow from start values, which may be known only after initialisation.
        with suppress(RunError):
            first = self._engine(instance, plan, findings, writes)
            with_starts(
                plan, first.start(plan.start_inputs(), self.description.start_time)[: plan.n]
            )
        if isinstance(findings, CoSimulationCapabilities):
            for caution in cautions(findings, self.description):
                warn(f"The model {self.name}: {caution}")
            if "restart" in writes and findings.way == "restore" and self.description.switches:
                warn(
                    f"The model {self.name} is initialised again whenever a fixed parameter "
                    "changes, and forgets its switches then. Export the parameters as tunable."
                )
        engine = self._engine(instance, plan, findings, writes)
        return EngineSystem(engine, lambda: self._symbolic(plan))

    def _engine(
        self, instance: Instance, plan: IndexMap, findings: Found, writes: Sequence[WriteMode]
    ) -> Engine:
        if isinstance(findings, ModelExchangeCapabilities):
            return ModelExchangeEngine(instance, plan, findings, writes, own=self.own)
        return CoSimulationEngine(instance, plan, findings, writes, own=self.own)

    def _obstacle(self, plan: IndexMap, findings: Found) -> str:
        hidden = [slot.name for slot in plan.output_slots if slot.name in findings.hidden]
        problem = why_not_correctable(findings, self.description)
        if hidden and not problem:
            return (
                f"{listing(hidden)} cannot be worked out from its listed states, inputs and time. "
                "Use another variable, or export it for Model Exchange with all states visible."
            )
        return problem

    def _replay(self, layout: Layout, findings: Found, problem: str) -> Engine:
        refusal = f"The state of {self.name} cannot be corrected: {problem}"
        if not layout.unknowns:
            raise InputError(f"{refusal} {STILL_WORKS}")
        if any(layout.unknowns.values()):
            raise InputError(f"{refusal} Re-simulation estimates constants only: give order 0.")
        plan = IndexMap(self, self.description, layout, ())
        inputs = [slot.name for slot in plan.written]
        forward = replace(layout, inputs=inputs, unknowns={}, bounds={})
        run_plan = IndexMap(self, self.description, forward, self.states)
        writes = self.habits.writes(self.interface, run_plan, replayed=True)
        count = len(plan.inputs)
        writes[count:] = ["restart"] * len(plan.driven)
        warn(
            f"{refusal} Only the unknowns are estimated, by simulating again from the start at "
            "each sample: they count as constant over the whole log, and the model's start and "
            "equations as exact."
        )
        instance = self.habits.shared(self.interface)
        return ResimulationEngine(
            plan, self._run(instance, run_plan, findings, writes, lambda: None)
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
            typical = starts(original.engine.plan.start_inputs(), 0.0)
            values = {n: float(np.clip(v, freed[n].min, freed[n].max)) for n, v in typical.items()}
            values |= layout.values
        system = self._derived[path]._system(replace(layout, values=values))
        system.start_unknowns = lambda u, t: {
            name: value for name, value in starts(u, t).items() if name not in layout.values
        }
        return system

    def _symbolic(self, plan: IndexMap) -> Symbolic | None:
        if self.equations is None:
            return None
        from fmu_observers.fmi.symbolic import symbolic

        return symbolic(self.equations, plan)

    def simulation(self, layout: Layout, u: Array, t: float = 0.0) -> Simulation:
        if layout.unknowns:
            raise InputError("A simulation has no unknowns. Give each of them a value.")
        plan = IndexMap(self, self.description, layout, self.states)
        kind = self._simulation_interface(plan, t)
        findings = self.habits.of(kind, layout.values)
        writes = self.habits.writes(kind, plan)
        instance = self.habits.take(kind)
        run = self._run(instance, plan, findings, writes, lambda: self.habits.give_back(instance))
        try:
            run.start(u, t)
        except BaseException:
            run.close()
            raise
        return run

    def _simulation_interface(self, plan: IndexMap, t: float) -> Kind:
        """Co-Simulation, unless it has a weakness here that Model Exchange has not."""
        offered = self.description.interfaces
        if self._forced or len(offered) == 1 or self.interface == "cs":
            return self.interface
        if self.own:
            return "cs"
        if not binary.member(self.archive, self.description, "cs"):
            return "me"
        found = self.habits.stepping(plan.layout.values)
        weak = (
            found.trouble
            or found.internal_steps
            or found.fixed_step
            or (plan.starts and not found.start_phases)
            or (t * plan.rate != self.description.start_time and not found.any_start)
            or "restart" in self.habits.writes("cs", plan)
        )
        return "me" if weak else "cs"

    def _run(
        self,
        instance: Instance,
        plan: IndexMap,
        findings: Found,
        writes: Sequence[WriteMode],
        release: Callable[[], None],
    ) -> FmuSimulation:
        instance.resets = findings.resets
        if isinstance(findings, CoSimulationCapabilities):
            return CoSimulationRun(CoSimulationInstance(instance, plan, findings, writes), release)
        return ModelExchangeRun(
            ModelExchangeEngine(instance, plan, findings, writes, own=self.own), release
        )

    def describe(self) -> dict[str, Any]:
        return summary(self)

    def close(self) -> None:
        for model in self._derived.values():
            model.close()
        if hasattr(self, "habits"):
            self.habits.close()
        self.archive.close()
