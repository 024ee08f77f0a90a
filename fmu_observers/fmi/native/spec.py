"""A system's index map and capabilities as the data that `system_create` in system.h takes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmu_observers.fmi.files.description import ValueReference
from fmu_observers.fmi.native.variables import constants, group
from fmu_observers.fmi.python.cosim import CoSimulationEngine
from fmu_observers.fmi.python.model_exchange import ModelExchangeEngine
from fmu_observers.fmi.snapshots import MAX_KEPT
from fmu_observers.models.differences import Colouring
from fmu_observers.runtime.constants import PHASES, STATE_RESETS

NativeEngine = ModelExchangeEngine | CoSimulationEngine
# See runtime/component/plant.h.
_PLANT_SYMBOL = "fmu_observers_equations_1"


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
    direct = compiled_in or bool(engine.built_here and engine.instance.address(_PLANT_SYMBOL))
    source = _plant(engine) if direct else _instance(engine) | _modes(engine, history)
    return spec | _functions(engine) | source | {"equations": direct}


def _index_map(engine: NativeEngine) -> dict[str, Any]:
    index_map = engine.index_map
    selection, computed = index_map.selection()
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
        "linked": index_map.chain.any(axis=1),
        "selected": [row.argmax() if row.any() else -1 for row in selection],
        "computed": computed,
        "biases": np.argwhere(index_map.bias),
    }


def _instance(engine: NativeEngine) -> dict[str, Any]:
    index_map, instance = engine.index_map, engine.instance
    spec: dict[str, Any] = {
        "resets": engine.capabilities.resets,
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
    return spec | _written("fixed", engine, [mode == "restart" for mode in engine.writes])


def _written(name: str, engine: NativeEngine, chosen: Sequence[bool]) -> dict[str, Any]:
    """A group of some entries of w."""
    rows = np.flatnonzero(chosen).tolist()
    return group(name, engine.instance.major, [engine.index_map.written[row] for row in rows], rows)


def _outputs(engine: NativeEngine) -> list[ValueReference]:
    return [engine.index_map.output_slots[row] for row in engine.index_map.selection()[1]]


def _quantities(
    name: str,
    engine: NativeEngine,
    slots: Sequence[ValueReference],
    pattern: NDArray[np.bool_],
    exact: int,
) -> dict[str, Any]:
    """Variables with their Jacobian, whose first `exact` columns that matter the FMU gives."""
    index_map, major = engine.index_map, engine.instance.major
    columns = [*range(index_map.n), *index_map.driven.tolist()] if slots else []
    along = (index_map.state_slots + index_map.written[len(index_map.inputs) :])[
        : min(exact, len(columns))
    ]
    if not all(slot.type in ("Real", "Float64") for slot in (*slots, *along)):
        along = []
    given, rest = columns[: len(along)], columns[len(along) :]
    spec = group(name, major, slots) | group(f"{name}.along", major, along, given)
    parts = {"all": columns, "exact": given, "rest": rest}
    return spec | {f"{name}.{part}": _colours(pattern, members) for part, members in parts.items()}


def _colours(pattern: NDArray[np.bool_], columns: list[int]) -> NDArray[np.int_]:
    """The colour of each of the columns, and -1 for the others."""
    colours = np.full(pattern.shape[1], -1)
    colours[columns] = Colouring(pattern, columns).colours[columns]
    return colours


def _functions(engine: ModelExchangeEngine) -> dict[str, Any]:
    index_map, size = engine.index_map, len(engine.index_map.states)
    pattern, outputs = engine.sparsity()[: index_map.n], _outputs(engine)
    exact = (size if engine.built_here else index_map.n) if engine.capabilities.directional else 0
    dense = np.ones((len(outputs), size), dtype=bool)
    return {
        "pattern.starts": np.cumsum([0, *pattern.sum(axis=0)]),
        "pattern.rows": np.nonzero(pattern.T)[1],
        **_quantities("rhs", engine, engine.instance.description.derivatives, pattern, exact),
        **_quantities("outputs", engine, outputs, dense, exact if engine.built_here else 0),
    }


def _modes(engine: ModelExchangeEngine, history: int) -> dict[str, Any]:
    index_map, capabilities, instance = engine.index_map, engine.capabilities, engine.instance
    switches = [row in engine.exchange.switches for row in range(len(index_map.written))]
    starts = {slot: x for slot, x in index_map.starts.items() if slot.has_start}
    return {
        "history": history,
        "indicators": instance.description.indicators,
        "events": capabilities.events or any(switches),
        "restores": capabilities.restores,
        "needs_completed_step": instance.interface.needs_completed_step,
        **_written("direct", engine, [mode == "direct" for mode in engine.writes]),
        **_written("event", engine, [mode == "event" for mode in engine.writes]),
        **_written("switches", engine, switches),
        **group("discrete", instance.major, instance.description.computed("discrete")),
        **constants("start_values", instance.major, starts),
    }


def _plant(engine: ModelExchangeEngine) -> dict[str, Any]:
    """For the direct route to the equations of an FMU that was built here."""
    index_map = engine.index_map
    return {
        "plant.constants": [
            (s.reference, v) for s, v in {**index_map.settings, **index_map.starts}.items()
        ],
        "plant.written": [slot.reference for slot in index_map.written],
        "plant.rhs": [slot.reference for slot in engine.instance.description.derivatives],
        "plant.outputs": [slot.reference for slot in _outputs(engine)],
        **group("plant.inputs", engine.instance.major, index_map.written[: len(index_map.inputs)]),
    }


def _co_simulation(engine: CoSimulationEngine, history: int) -> dict[str, Any]:
    index_map, capabilities, instance = engine.index_map, engine.capabilities, engine.instance
    phases = set(capabilities.start_phases)
    if all(slot.has_start for slot in index_map.starts):
        phases.add("before")
    outputs = _outputs(engine)
    every = np.ones((len(outputs), len(index_map.states)), dtype=bool)
    columns = [*range(index_map.n), *index_map.driven.tolist()] if outputs else []
    copied = ("any_start", "lags", "refresh_step", "time_scale", "noise", "perturbation")
    return {
        **{name: getattr(capabilities, name) for name in (*copied, "internal_steps")},
        "history": history if instance.description.switches else min(history, 4),
        "built_here": engine.built_here,
        "state_reset": STATE_RESETS.index(str(capabilities.state_reset)),
        "start_phases": sum(1 << PHASES.index(phase) for phase in phases),
        "fixed_step": capabilities.fixed_step or 0.0,
        **group("states", instance.major, index_map.state_slots),
        **constants("start_values", instance.major, index_map.starts),
        **_written("direct", engine, [mode != "restart" for mode in engine.writes]),
        **group("outputs", instance.major, outputs),
        "outputs.all": _colours(every, columns),
    }
