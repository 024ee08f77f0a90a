"""Starting an instance with a layout's values."""

from collections.abc import Mapping, Sequence

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.capabilities import Capabilities, Phase
from fmu_observers.fmi.files.description import ValueReference
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Failure, Instance
from fmu_observers.fmi.variables import Settings, WrittenGroup


class Initialiser:
    """Writes parameters before initialisation mode and inputs inside it, as FMI asks."""

    def __init__(self, instance: Instance, index_map: IndexMap, capabilities: Capabilities) -> None:
        self._instance, self._capabilities = instance, capabilities
        self._tolerance = capabilities.solver_tolerance(index_map.tolerance)
        self._verified = False
        self._stages = []
        written, settings = index_map.written, index_map.settings
        for inputs in (False, True):
            values = {s: v for s, v in settings.items() if (s.causality == "input") == inputs}
            chosen = [(slot.causality == "input") == inputs for slot in written]
            self._stages.append(
                (Settings(instance, values), WrittenGroup(instance, written, chosen))
            )

    def run(
        self,
        t: float,
        w: Array,
        states: Mapping[ValueReference, float] | None = None,
        phases: Sequence[Phase] = (),
    ) -> None:
        """Take the instance to the end of initialisation mode, writing `states` in `phases`."""
        try:
            self._attempt(t, w, states, phases, own_inputs=False)
        except Failure:
            if not self._capabilities.needs_own_inputs:
                raise
            self._attempt(t, w, states, phases, own_inputs=True)

    def _attempt(
        self,
        t: float,
        w: Array,
        states: Mapping[ValueReference, float] | None,
        phases: Sequence[Phase],
        *,
        own_inputs: bool,
    ) -> None:
        instance = self._instance
        instance.restart()
        instance.time.value = t
        self._write(0, w)
        if states and "before" in phases:
            Settings(instance, states).write()
        instance.enter_initialisation(t, self._tolerance)
        if self._capabilities.forgets_parameters:
            self._write(0, w)
        if not own_inputs:
            self._write(1, w)
        if states and "during" in phases:
            Settings(instance, states).write()
        instance.exit_initialisation()
        if not self._verified:
            self._stages[0][0].verify()
            self._verified = True
        if own_inputs:
            self._write(1, w)
        if states and "after" in phases:
            Settings(instance, states).write()

    def _write(self, stage: int, w: Array) -> None:
        settings, group = self._stages[stage]
        settings.write()
        group.write(w)
