"""The Model of an FMU: it chooses the interface, and makes systems and simulations."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fmu_observers.common.arrays import Array
from fmu_observers.models import binary
from fmu_observers.models.archive import Archive
from fmu_observers.models.description import TITLES, Description, Kind
from fmu_observers.models.engine import EngineSystem
from fmu_observers.models.exchange_engine import ExchangeEngine
from fmu_observers.models.habits import Habits
from fmu_observers.models.instance import Instance
from fmu_observers.models.model import Layout, Model, Simulation
from fmu_observers.models.plan import Plan
from fmu_observers.models.simulation import ExchangeRun
from fmu_observers.models.system import Symbolic, System
from fmu_observers.packaging.layout import EQUATIONS_FILE

if TYPE_CHECKING:
    from fmu_observers.modelica.equations import Equations


class FmuModel(Model):
    def __init__(
        self, path: Path, interface: Kind | None, states: Sequence[str] | None, unit: str | None
    ) -> None:
        self.path = path
        self.archive = Archive(path)
        self.description = description = Description(self.archive)
        self.name, self.variables = description.name, description.variables
        self.time_unit = unit or description.time_unit or "s"
        self.interface = interface or ("me" if "me" in description.interfaces else "cs")
        self.states = tuple(self.variables[name] for name in description.states)
        self.own = EQUATIONS_FILE in self.archive.members
        self.habits = Habits(self, self.archive, description, self.own)

    @cached_property
    def _equations(self) -> "Equations | None":
        if not self.own:
            return None
        from fmu_observers.modelica.store import loads

        return loads(self.archive.read(EQUATIONS_FILE).decode(errors="replace"))

    @property
    def equations(self) -> "Equations | None":
        return self._equations

    def _exchange(self, instance: Instance, plan: Plan, writes: Any) -> ExchangeEngine:
        findings = self.habits.exchange(plan.layout.values)
        return ExchangeEngine(instance, plan, findings, writes, own=self.own)

    def system(self, layout: Layout) -> System:
        plan = Plan(self, self.description, layout, self.states)
        writes = self.habits.writes("me", plan)
        engine = self._exchange(self.habits.shared("me"), plan, writes)
        return EngineSystem(engine, lambda: self._symbolic(plan))

    def _symbolic(self, plan: Plan) -> Symbolic | None:
        if self.equations is None:
            return None
        from fmu_observers.models.symbolic import symbolic

        return symbolic(self.equations, plan)

    def simulation(self, layout: Layout, u: Array, t: float = 0.0) -> Simulation:
        plan = Plan(self, self.description, layout, self.states)
        writes = self.habits.writes("me", plan)
        instance = self.habits.take("me")
        run = ExchangeRun(
            self._exchange(instance, plan, writes), lambda: self.habits.give_back(instance)
        )
        run.start(u, t)
        return run

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "fmi_version": self.description.version,
            "tool": self.description.tool,
            "interfaces": [TITLES[kind] for kind in self.description.interfaces],
            "platforms": binary.platforms(self.archive),
        }

    def close(self) -> None:
        self.habits.close()
        self.archive.close()
