"""Both interfaces, run with their calls charged to a probe's budget."""

from collections.abc import Mapping, Sequence

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.capabilities import (
    CoSimulationCapabilities,
    ModelExchangeCapabilities,
    Phase,
)
from fmu_observers.fmi.cosim import CoSimulationInstance
from fmu_observers.fmi.files.description import ValueReference
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.probes.budget import START
from fmu_observers.fmi.probes.context import ProbeContext
from fmu_observers.fmi.python.model_exchange import ModelExchangeEngine


class CountedInstance(CoSimulationInstance):
    def __init__(
        self, context: ProbeContext, index_map: IndexMap, capabilities: CoSimulationCapabilities
    ) -> None:
        super().__init__(context.instance, index_map, capabilities)
        self._budget = context.budget

    def begin(
        self,
        t: float,
        w: Array,
        states: Mapping[ValueReference, float] | None = None,
        phases: Sequence[Phase] = (),
    ) -> None:
        self._budget.spend(START)
        super().begin(t, w, states, phases)

    def advance(self, dt: float, count: int = 1) -> None:
        step, lags = self.capabilities.fixed_step, self.capabilities.lags
        self._budget.spend(round(dt / step) if step and not lags else count)
        super().advance(dt, count)


class CountedEngine(ModelExchangeEngine):
    def __init__(
        self, context: ProbeContext, index_map: IndexMap, capabilities: ModelExchangeCapabilities
    ) -> None:
        super().__init__(context.instance, index_map, capabilities)
        self._budget = context.budget

    def _read_derivatives(self) -> Array:
        self._budget.spend(1)
        return super()._read_derivatives()
