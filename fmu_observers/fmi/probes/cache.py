"""An FMU's instances, and what the probes have found out on them."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from fmu_observers.common.errors import InputError, RunError, listing, warn
from fmu_observers.common.progress import progress
from fmu_observers.fmi.files.archive import Archive
from fmu_observers.fmi.files.description import Kind, ModelDescription, ValueReference
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Instance
from fmu_observers.fmi.probes.capabilities import (
    Capabilities,
    CoSimulationCapabilities,
    ModelExchangeCapabilities,
    ParameterCapabilities,
    WriteMode,
    remembered,
)
from fmu_observers.fmi.probes.context import ProbeContext
from fmu_observers.fmi.probes.cosim import probe_stepping, probe_stepping_parameter
from fmu_observers.fmi.probes.model_exchange import probe_exchange, probe_exchange_parameter
from fmu_observers.models.model import Model, Value

_MAY_ACT_LATER = (
    "That is as it should be if it acts only elsewhere, as a limit, an overflow or a later event "
    "does. If it should act there, the exporter has built its value into the code: export it as "
    "tunable."
)


class ProbeCache:
    """Instances are made when first needed and then reused: some FMUs allow only so many."""

    def __init__(
        self, model: Model, archive: Archive, description: ModelDescription, own: bool
    ) -> None:
        self._model, self._archive, self._description, self._own = model, archive, description, own
        self._instances: list[Instance] = []
        self._idle: list[Instance] = []
        self._shared: dict[Kind, Instance] = {}
        self._known: dict[str, object] = {}
        self._closed = False

    def take(self, kind: Kind) -> Instance:
        """An instance for the caller alone, until it is given back."""
        if self._closed:
            raise InputError(f"The model {self._model.name} is closed. Load it again.")
        for instance in self._idle:
            if instance.kind == kind:
                self._idle.remove(instance)
                return instance
        instance = Instance(self._archive, self._description, kind, self._model.time_unit)
        self._instances.append(instance)
        return instance

    def give_back(self, instance: Instance) -> None:
        instance.owner = None
        self._idle.append(instance)

    def shared(self, kind: Kind) -> Instance:
        """The instance behind all systems."""
        if kind not in self._shared:
            self._shared[kind] = self.take(kind)
        return self._shared[kind]

    def close(self) -> None:
        self._closed = True
        for instance in self._instances:
            instance.close()
        self._shared.clear()

    def _find(
        self,
        kind: Kind,
        result: type[Capabilities],
        subject: str,
        values: Mapping[str, Value],
        probe: Callable[[ProbeContext], Capabilities],
    ) -> Capabilities:
        def run() -> Capabilities:
            instance = self.take(kind)
            try:
                with progress(f"Probing {self._model.name}"):
                    return probe(ProbeContext(self._model, instance, values, self._own))
            finally:
                self.give_back(instance)

        states = [state.name for state in self._model.states]
        key = repr((self._archive.digest, kind, subject, states, sorted(values.items())))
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
        return self.exchange(values) if kind == "me" else self.stepping(values)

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

    def stepping(self, values: Mapping[str, Value]) -> CoSimulationCapabilities:
        def find(given: Mapping[str, Value]) -> CoSimulationCapabilities:
            return self._find("cs", CoSimulationCapabilities, "", given, probe_stepping)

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
        findings = self.of(kind, values)

        def probe(bench: ProbeContext) -> ParameterCapabilities:
            bench.instance.resets = findings.resets
            if isinstance(findings, ModelExchangeCapabilities):
                return probe_exchange_parameter(bench, findings, name)
            return probe_stepping_parameter(bench, findings, name)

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

    def writes(self, kind: Kind, plan: IndexMap, *, replayed: bool = False) -> list[WriteMode]:
        """How to write each entry of w; `replayed` if each run starts from initialisation."""
        self._check_settings(kind, plan)
        return [self._write(kind, slot, plan.layout.values, replayed) for slot in plan.written]

    def _check_settings(self, kind: Kind, plan: IndexMap) -> None:
        """An exporter may build a value into the code, yet accept and show a new one."""
        dead = []
        for slot, value in () if self._own else plan.settings.items():
            variable = self._model.variables[slot.name]
            if variable.role == "parameter" and variable.type == "real" and value != variable.start:
                found = self.parameter(kind, slot.name, plan.layout.values)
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
