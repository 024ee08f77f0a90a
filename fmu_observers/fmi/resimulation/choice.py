"""Which kind of re-simulation an FMU allows."""

import weakref
from dataclasses import replace

from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.fmi.capabilities import CoSimulationCapabilities, InterfaceCapabilities
from fmu_observers.fmi.engine import Engine
from fmu_observers.fmi.files.description import Kind
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.pool import InstancePool
from fmu_observers.fmi.probes.cache import ProbeCache
from fmu_observers.fmi.resimulation.from_start import PERTURBATION, ResimulationEngine
from fmu_observers.fmi.resimulation.saved_runs import SavedRunsEngine, constant_entries
from fmu_observers.fmi.simulation import cosimulation_run, forward_run
from fmu_observers.models.model import Layout, Model
from fmu_observers.models.noisy_layout import NoisyLayout


def resimulation(
    model: Model, probes: ProbeCache, kind: Kind, layout: Layout, refusal: str
) -> Engine:
    """An engine whose z holds the unknowns alone. `refusal` says why the states are left out."""
    instances, capabilities = probes.instances, probes.of(kind, layout.values)
    index_map = IndexMap(model, instances.description, layout, ())
    inputs = [slot.name for slot in index_map.written]
    forward = replace(layout, inputs=inputs, unknowns={}, bounds={}, time_unit=model.time_unit)
    run_map = IndexMap(model, instances.description, forward, model.states)
    probes.find_writes(kind, run_map, replayed=True)
    if isinstance(capabilities, CoSimulationCapabilities) and capabilities.restores:
        return _from_saved_states(instances, capabilities, index_map, run_map, refusal)
    return _from_the_start(instances, kind, capabilities, index_map, run_map, refusal)


def _from_the_start(
    instances: InstancePool,
    kind: Kind,
    capabilities: InterfaceCapabilities,
    index_map: IndexMap,
    run_map: IndexMap,
    refusal: str,
) -> Engine:
    if any(index_map.layout.unknowns.values()):
        raise InputError(f"{refusal} Re-simulation estimates constants only: give order 0.")
    run_map.writes[len(index_map.inputs) :] = ["restart"] * len(index_map.driven)
    warn(
        f"{refusal} Only the unknowns are estimated, by simulating again from the start at "
        "each sample: they count as constant over the whole log, and the model's start and "
        "equations as exact."
    )
    instance = instances.shared(kind)
    return ResimulationEngine(instance, index_map, forward_run(instance, run_map, capabilities))


def _from_saved_states(
    instances: InstancePool,
    capabilities: CoSimulationCapabilities,
    index_map: IndexMap,
    run_map: IndexMap,
    refusal: str,
) -> Engine:
    layout, first = NoisyLayout.of(index_map.layout), len(index_map.inputs)
    names = [index_map.states[entry].name for entry in index_map.driven]
    fixed = [n for n, write in zip(names, run_map.writes[first:], strict=True) if write != "direct"]
    if moving := [name for name in fixed if layout.unknowns[name]]:
        raise InputError(
            f"{refusal} It takes {listing(moving)} only at its start: give order 0, or export the "
            "model with that as an input."
        )
    warn(
        f"{refusal} Only the unknowns are estimated, by simulating again from saved states. The "
        "model's start and equations count as exact."
    )
    if drifting := [name for name in fixed if layout.drifts.get(name)]:
        warn(
            f"The model takes {listing(drifting)} only at its start, so each estimate counts as "
            "the value since then, whatever its drift. Export the model with that as an input."
        )
    drifts = {name: drift for name, drift in layout.drifts.items() if name not in fixed}
    count = 1 + len(constant_entries(index_map, drifts))
    taken = [instances.take("cs") for _ in range(count)]
    runs = [cosimulation_run(instance, run_map, capabilities) for instance in taken]
    perturbation = max(PERTURBATION, capabilities.perturbation)
    engine = SavedRunsEngine(taken[0], index_map, runs, drifts, perturbation)
    for instance in taken:
        weakref.finalize(engine, instances.give_back, instance)
    return engine
