"""What the probes have found out about an FMU."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from fmu_observers.common.errors import InputError, RunError, listing, warn
from fmu_observers.common.progress import progress
from fmu_observers.fmi.files.description import Kind, ValueReference
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.pool import InstancePool
from fmu_observers.fmi.probes.capabilities import (
    Capabilities,
    CoSimulationCapabilities,
    ModelExchangeCapabilities,
    ParameterCapabilities,
    WriteMode,
    remembered,
)
from fmu_observers.fmi.probes.context import ProbeContext
from fmu_observers.fmi.probes.cosim import probe_cosim, probe_cosim_parameter
from fmu_observers.fmi.probes.model_exchange import probe_exchange, probe_exchange_parameter
from fmu_observers.models.model import Model, Value

_MAY_ACT_LATER = (
    "That is as it should be if it acts only elsewhere, as a limit, an overflow or a later event "
    "does. If it should act there, the exporter has built its value into the code: export it as "
    "tunable."
)


class ProbeCache:
    """Each probe runs once, on an instance that nothing else is using."""

    def __init__(self, model: Model, instances: InstancePool, built_here: bool) -> None:
        self._model, self._instances, self._built_here = model, instances, built_here
        self._known: dict[str, object] = {}

    def _find(
        self,
        kind: Kind,
        result: type[Capabilities],
        subject: str,
        values: Mapping[str, Value],
        probe: Callable[[ProbeContext], Capabilities],
    ) -> Capabilities:
        def run() -> Capabilities:
            instance = self._instances.take(kind)
            try:
                with progress(f"Probing {self._model.name}"):
                    return probe(ProbeContext(self._model, instance, values, self._built_here))
            finally:
                self._instances.give_back(instance)

        states = [state.name for state in self._model.states]
        key = repr((self._instances.archive.digest, kind, subject, states, sorted(values.items())))
        with self._instances.lock:
            found = self._known.get(key)
            if not isinstance(found, result):
                found = self._known[key] = remembered(result, key, run)
        return found

    def _at_defaults_or(
        self, values: Mapping[str, Value], find: Callable[[Mapping[str, Value]], Capabilities]
    ) -> Capabilities:
        """Probe with the FMU's own values, or with the user's if it does not run without."""
        try:
            return find({})
        except RunError:
            if not values:
                raise
            return find(values)

    def of(
        self, kind: Kind, values: Mapping[str, Value]
    ) -> ModelExchangeCapabilities | CoSimulationCapabilities:
        return self.exchange(values) if kind == "me" else self.cosim(values)

    def exchange(self, values: Mapping[str, Value]) -> ModelExchangeCapabilities:
        try:
            return self._at_defaults_or(
                values,
                lambda given: self._find(
                    "me", ModelExchangeCapabilities, "", given, probe_exchange
                ),
            )
        except RunError as error:
            return ModelExchangeCapabilities(trouble=str(error))

    def cosim(self, values: Mapping[str, Value]) -> CoSimulationCapabilities:
        def find(given: Mapping[str, Value]) -> CoSimulationCapabilities:
            return self._find("cs", CoSimulationCapabilities, "", given, probe_cosim)

        try:
            found = self._at_defaults_or(values, find)
            # The step that a crude solver needs depends on the parameters.
            return find(values) if found.internal_steps else found
        except RunError as error:
            cause = f"it could not be probed from its start values. {error}"
            return CoSimulationCapabilities(trouble=str(error), cause=cause)

    def parameter(
        self, kind: Kind, name: str, values: Mapping[str, Value]
    ) -> ParameterCapabilities:
        capabilities = self.of(kind, values)

        def probe(context: ProbeContext) -> ParameterCapabilities:
            context.instance.resets = capabilities.resets
            if isinstance(capabilities, ModelExchangeCapabilities):
                return probe_exchange_parameter(context, capabilities, name)
            return probe_cosim_parameter(context, capabilities, name)

        with suppress(RunError):
            found = self._at_defaults_or(
                values, lambda given: self._find(kind, ParameterCapabilities, name, given, probe)
            )
            # The user's settings may switch on the part of the model that it belongs to.
            return (
                found
                if found.effect
                else self._find(kind, ParameterCapabilities, name, values, probe)
            )
        return ParameterCapabilities()

    def writes(self, kind: Kind, index_map: IndexMap, *, replayed: bool = False) -> list[WriteMode]:
        """How to write each entry of w; `replayed` if each run starts from initialisation."""
        self._check_settings(kind, index_map)
        return [
            self._write(kind, slot, index_map.layout.values, replayed) for slot in index_map.written
        ]

    def _check_settings(self, kind: Kind, index_map: IndexMap) -> None:
        """An exporter may build a value into the code, yet accept and show a new one."""
        dead = []
        for slot, value in () if self._built_here else index_map.settings.items():
            variable = self._model.variables[slot.name]
            if variable.role == "parameter" and variable.type == "real" and value != variable.start:
                found = self.parameter(kind, slot.name, index_map.layout.values)
                dead += [] if found.effect or found.starts else [slot.name]
        if dead:
            warn(
                f"Setting {listing(dead)} changes nothing in {self._model.name} near its start. "
                + _MAY_ACT_LATER
            )

    def _write(
        self, kind: Kind, slot: ValueReference, values: Mapping[str, Value], replayed: bool
    ) -> WriteMode:
        if slot.causality == "input":
            return "direct" if kind == "cs" or slot.variability == "continuous" else "event"
        found = self.parameter(kind, slot.name, values)
        if found.write is None:
            raise InputError(
                f"The model {self._model.name} refuses or ignores a new value of '{slot.name}', "
                "even at initialisation. Export it with that parameter tunable, or as an input."
            )
        if not found.effect and not (replayed and found.starts):
            warn(
                f"Changing '{slot.name}' changes nothing in {self._model.name} near its start. "
                + (
                    "It only sets the start of a state: give that state a prior instead."
                    if found.starts
                    else _MAY_ACT_LATER
                )
            )
        return found.write
