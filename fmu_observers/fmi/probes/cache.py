"""What the probes have found out about an FMU."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TypeVar

from fmu_observers.common.cache import cached_file, digest
from fmu_observers.common.errors import InputError, RunError, listing, warn
from fmu_observers.common.progress import progress
from fmu_observers.fmi.capabilities import (
    Capabilities,
    CoSimulationCapabilities,
    InterfaceCapabilities,
    ModelExchangeCapabilities,
    ParameterCapabilities,
    WriteMode,
    code_version,
)
from fmu_observers.fmi.files.description import Kind, ValueReference
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.pool import InstancePool
from fmu_observers.fmi.probes.budget import BudgetSpent, CallBudget, calls_allowed, seconds_allowed
from fmu_observers.fmi.probes.context import ProbeContext
from fmu_observers.fmi.probes.cosim import probe_cosim, probe_cosim_parameter
from fmu_observers.fmi.probes.model_exchange import probe_exchange, probe_exchange_parameter
from fmu_observers.models.model import Model, Value

T = TypeVar("T", ModelExchangeCapabilities, CoSimulationCapabilities, ParameterCapabilities)
Values = Mapping[str, Value]
_MAY_ACT_LATER = (
    "That is as it should be if it acts only elsewhere, as a limit, an overflow or a later event "
    "does. If it should act there, the exporter has built its value into the code: export it as "
    "tunable."
)
_ONLY_A_START = "It only sets the start of a state: give that state a prior instead."


class ProbeCache:
    """Each probe runs once, on an instance that nothing else is using."""

    def __init__(self, model: Model, instances: InstancePool) -> None:
        self._model, self.instances = model, instances
        self._known: dict[str, object] = {}

    def _find(
        self, kind: Kind, result: type[T], subject: str, probe: Callable[..., T], values: Values
    ) -> T:
        def run() -> T:
            instance = self.instances.take(kind)
            try:
                limit = calls_allowed(len(self._model.states))
                with progress(f"Probing {self._model.name} (calls)", limit) as show:
                    return probe(
                        ProbeContext(self._model, instance, values, CallBudget(limit, show))
                    )
            except BudgetSpent as error:  # kept like any other result, so as not to be repeated
                found = result()
                if isinstance(found, Capabilities):
                    found.trouble = str(error)
                return found
            finally:
                self.instances.give_back(instance)

        states = [state.name for state in self._model.states]
        key = repr((self.instances.archive.digest, kind, subject, states, sorted(values.items())))
        key += repr(seconds_allowed())
        with self.instances.lock:
            found = self._known.get(key)
            if not isinstance(found, result):
                found = self._known[key] = _cached(result, key, run)
        return found

    def of(self, kind: Kind, values: Values) -> InterfaceCapabilities:
        if kind == "cs":
            return self.cosim(values)
        find = partial(self._find, "me", ModelExchangeCapabilities, "", probe_exchange)
        try:
            return _at_defaults_or(values, find)
        except RunError as error:
            return ModelExchangeCapabilities(trouble=str(error))

    def cosim(self, values: Values) -> CoSimulationCapabilities:
        find = partial(self._find, "cs", CoSimulationCapabilities, "", probe_cosim)
        try:
            found = _at_defaults_or(values, find)
            # The step that a crude solver needs depends on the parameters.
            return find(values) if found.internal_steps else found
        except RunError as error:
            return CoSimulationCapabilities(trouble=str(error))

    def parameter(self, kind: Kind, name: str, values: Values) -> ParameterCapabilities:
        capabilities = self.of(kind, values)

        def probe(context: ProbeContext) -> ParameterCapabilities:
            context.instance.resets = capabilities.resets
            if isinstance(capabilities, ModelExchangeCapabilities):
                return probe_exchange_parameter(context, capabilities, name)
            return probe_cosim_parameter(context, capabilities, name)

        find = partial(self._find, kind, ParameterCapabilities, name, probe)
        with suppress(RunError):
            found = _at_defaults_or(values, find)
            # The user's settings may switch on the part of the model that it belongs to.
            return found if found.effect else find(values)
        return ParameterCapabilities()

    def find_writes(self, kind: Kind, index_map: IndexMap, *, replayed: bool = False) -> None:
        """Fill `index_map.writes`; `replayed` if each run starts from initialisation."""
        values = index_map.layout.values
        if not self.instances.description.built_here:
            self._check_settings(kind, index_map)
        index_map.writes = [self._write(kind, slot, values, replayed) for slot in index_map.written]

    def _check_settings(self, kind: Kind, index_map: IndexMap) -> None:
        """An exporter may build a value into the code, yet accept and show a new one."""
        dead = []
        for slot, value in index_map.settings.items():
            variable = self._model.variables[slot.name]
            if variable.role == "parameter" and variable.type == "real" and value != variable.start:
                found = self.parameter(kind, slot.name, index_map.layout.values)
                dead += [] if found.effect or found.starts else [slot.name]
        if dead:
            warn(
                f"Setting {listing(dead)} changes nothing in {self._model.name} near its start. "
                + _MAY_ACT_LATER
            )

    def _write(self, kind: Kind, slot: ValueReference, values: Values, replayed: bool) -> WriteMode:
        if slot.causality == "input":
            return "direct" if kind == "cs" or slot.variability == "continuous" else "event"
        found = self.parameter(kind, slot.name, values)
        if found.write is None:
            how = "as an input" if slot.variability == "tunable" else "tunable, or as an input"
            raise InputError(
                f"The model {self._model.name} refuses or ignores a new value of '{slot.name}', "
                f"even at initialisation, or fails with it. Export it with that parameter {how}."
            )
        if not found.effect and not (replayed and found.starts):
            advice = _ONLY_A_START if found.starts else _MAY_ACT_LATER
            warn(
                f"Changing '{slot.name}' changes nothing in {self._model.name} near its start. "
                + advice
            )
        return found.write


def _at_defaults_or(values: Values, find: Callable[[Values], T]) -> T:
    """Probe with the FMU's own values, or with the user's if it does not run without."""
    try:
        return find({})
    except RunError:
        if not values:
            raise
        return find(values)


def _cached(kind: type[T], key: str, probe: Callable[[], T]) -> T:
    """The stored capabilities for `key`; `probe` runs the first time, or if there is no cache."""
    probed: list[T] = []

    def write(path: Path) -> None:
        probed.append(probe())
        path.write_text(json.dumps(asdict(probed[0])), encoding="utf-8")

    try:
        file = cached_file(digest(code_version(), kind.__name__, key), "capabilities.json", write)
        return kind(**json.loads(file.read_text(encoding="utf-8")))
    except (InputError, OSError, ValueError, TypeError):
        return probed[0] if probed else probe()
