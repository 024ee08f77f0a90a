"""A system's index map and capabilities as the data that `system_create` in system.h takes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fmu_observers.fmi.native.variables import constants, group
from fmu_observers.fmi.python.cosim import CoSimulationEngine
from fmu_observers.fmi.python.evaluation import StateFunction
from fmu_observers.fmi.python.model_exchange import ModelExchangeEngine
from fmu_observers.fmi.snapshots import MAX_KEPT
from fmu_observers.fmu_builder.layout import PLANT_SYMBOL
from fmu_observers.runtime.constants import OUTPUT_UPDATES, PHASES, STATE_RESETS
from fmu_observers.runtime.sparsity import factor_plan

NativeEngine = ModelExchangeEngine | CoSimulationEngine


def system_spec(
    engine: NativeEngine, history: int = MAX_KEPT, *, compiled_in: bool = False
) -> dict[str, Any]:
    """The spec for an engine.

    Args:
        history: for how many kept steps the switches of a model are remembered. It sets the size
            of the system's `memory`. With 0, a Co-Simulation FMU starts each sample afresh.
        compiled_in: whether the host has the model's equations, whatever its binary has.
    """
    spec = _index_map(engine)
    if not isinstance(engine, ModelExchangeEngine):
        return spec | _instance(engine) | _co_simulation(engine, history)
    direct = compiled_in or bool(engine.built_here and engine.instance.address(PLANT_SYMBOL))
    source = _plant(engine) if direct else _instance(engine) | _modes(engine, history)
    return spec | _functions(engine) | source | {"equations": direct}


def _index_map(engine: NativeEngine) -> dict[str, Any]:
    index_map = engine.index_map
    selected, computed = index_map.selection()
    starts = [index_map.starts.get(slot, math.nan) for slot in index_map.state_slots]
    return {
        "name": engine.instance.description.name,
        "time_unit": engine.instance.time_unit,
        "major": engine.instance.major,
        "co_simulation": engine.instance.kind == "cs",
        "state_names": [state.name for state in index_map.states],
        "input_names": [variable.name for variable in index_map.inputs],
        "n": index_map.n,
        "time_factor": index_map.time_factor,
        "tolerance": index_map.tolerance,
        "single_precision": index_map.single_precision,
        "scale": index_map.scale,
        "low": index_map.low,
        "high": index_map.high,
        "starts": index_map.with_unknowns(np.array(starts)),
        "driven": index_map.driven,
        "linked": np.isin(np.arange(len(index_map.states)), index_map.links),
        "selected": selected,
        "computed": computed,
        "biases": sorted(index_map.biases),
    }


def _instance(engine: NativeEngine) -> dict[str, Any]:
    index_map, instance = engine.index_map, engine.instance
    spec: dict[str, Any] = {
        "resets": engine.capabilities.resets,
        "solver_tolerance": engine.capabilities.solver_tolerance(index_map.tolerance),
        "forgets_parameters": engine.capabilities.forgets_parameters,
        "needs_own_inputs": engine.capabilities.needs_own_inputs,
        "start_time": instance.description.start_time,
    }
    for stage, is_input in (("parameters", False), ("inputs", True)):
        values = {
            s: v for s, v in index_map.settings.items() if (s.causality == "input") == is_input
        }
        texts = {slot.reference: v for slot, v in values.items() if isinstance(v, str)}
        chosen = [(slot.causality == "input") == is_input for slot in index_map.written]
        spec |= constants(f"{stage}.constants", instance.major, values)
        spec |= _written(f"{stage}.given", engine, chosen)
        spec |= {f"{stage}.string_references": [*texts], f"{stage}.strings": [*texts.values()]}
    return spec | _written("fixed", engine, [mode == "restart" for mode in index_map.writes])


def _written(name: str, engine: NativeEngine, chosen: Sequence[bool]) -> dict[str, Any]:
    """A group of some entries of w."""
    rows = np.flatnonzero(chosen).tolist()
    return group(name, engine.instance.major, [engine.index_map.written[row] for row in rows], rows)


def _function(name: str, engine: NativeEngine, function: StateFunction) -> dict[str, Any]:
    major, along = engine.instance.major, function.along
    return {
        **group(name, major, function.rows),
        **group(f"{name}.along", major, along, engine.index_map.in_fmu[: len(along)]),
        **_colourings(name, function),
    }


def _colourings(name: str, function: StateFunction) -> dict[str, Any]:
    parts = {"all": function.all, "exact": function.exact, "rest": function.rest}
    return {
        f"{name}.starts": function.pattern.starts if function.pattern else [],
        f"{name}.rows": function.pattern.rows if function.pattern else [],
        **{f"{name}.{part}": colouring.colours for part, colouring in parts.items()},
    }


def _functions(engine: ModelExchangeEngine) -> dict[str, Any]:
    spec = _function("rhs", engine, engine.derivatives)
    spec |= _function("outputs", engine, engine.computed)
    sparse, size = engine.sparse_derivatives, len(engine.index_map.states)
    plan = factor_plan(engine.instance.description.name, size, sparse.pattern if sparse else None)
    if sparse and plan:
        spec |= {f"sparse.{key}": values for key, values in plan.items()}
        spec |= _colourings("sparse", sparse) | {"sparse.is_probed": engine.is_probed}
    return spec | {"is_sparse": bool(plan)}


def _modes(engine: ModelExchangeEngine, history: int) -> dict[str, Any]:
    index_map, capabilities, instance = engine.index_map, engine.capabilities, engine.instance
    switches = [row in engine.exchange.switches for row in range(len(index_map.written))]
    starts = {slot: x for slot, x in index_map.starts.items() if slot.has_start}
    return {
        "history": history,
        "indicators": instance.description.indicators,
        "events": capabilities.events or any(switches),
        "restores": capabilities.restores,
        "output_update": OUTPUT_UPDATES.index(capabilities.output_update),
        "needs_completed_step": instance.interface.needs_completed_step,
        **_written("direct", engine, [mode == "direct" for mode in index_map.writes]),
        **_written("event", engine, [mode == "event" for mode in index_map.writes]),
        **_written("switches", engine, switches),
        **group("discrete", instance.major, instance.description.computed("discrete")),
        **constants("start_values", instance.major, starts),
    }


def _plant(engine: ModelExchangeEngine) -> dict[str, Any]:
    """For the direct route to the equations of an FMU that was built here."""
    index_map = engine.index_map
    values = {**index_map.settings, **index_map.starts}
    return {
        "plant.constants": [(slot.reference, value) for slot, value in values.items()],
        "plant.written": [slot.reference for slot in index_map.written],
        "plant.rhs": [slot.reference for slot in engine.instance.description.derivatives],
        "plant.outputs": [slot.reference for slot in index_map.computed_slots()],
        **group("plant.inputs", engine.instance.major, index_map.written[: len(index_map.inputs)]),
    }


def _co_simulation(engine: CoSimulationEngine, history: int) -> dict[str, Any]:
    index_map, capabilities, instance = engine.index_map, engine.capabilities, engine.instance
    phases = set(capabilities.start_phases)
    if all(slot.has_start for slot in index_map.starts):
        phases.add("before")
    copied = ("any_start", "lags", "refresh_step", "time_scale", "noise", "perturbation")
    return {
        **{name: getattr(capabilities, name) for name in (*copied, "internal_steps")},
        "history": history if instance.description.switches else min(history, 4),
        "built_here": engine.built_here,
        "stale_rates": capabilities.stale_rates,
        "state_reset": STATE_RESETS.index(str(capabilities.state_reset)),
        "start_phases": sum(1 << PHASES.index(phase) for phase in phases),
        "fixed_step": capabilities.fixed_step or 0.0,
        **group("states", instance.major, index_map.state_slots),
        **constants("start_values", instance.major, index_map.starts),
        **_written("direct", engine, [mode != "restart" for mode in index_map.writes]),
        **group("outputs", instance.major, index_map.computed_slots()),
        "is_read": engine.is_read,
    }
