"""A system's plan and findings as the plain data that `system_create` in system.h takes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmu_observers.fmi.files.description import ValueReference
from fmu_observers.fmi.native.variables import port, settings, strings
from fmu_observers.fmi.probes.capabilities import STATE_RESET_METHODS
from fmu_observers.fmi.python.cosim import CoSimulationEngine
from fmu_observers.fmi.python.differences import Colouring
from fmu_observers.fmi.python.model_exchange import ModelExchangeEngine
from fmu_observers.fmi.snapshots import MAX_KEPT

Twinned = ModelExchangeEngine | CoSimulationEngine
_PHASES = {"before": 1, "during": 2, "after": 4}


def system_spec(engine: Twinned, history: int = MAX_KEPT) -> dict[str, Any]:
    """The spec for an engine.

    Args:
        history: for how many kept steps the switches of a model are remembered. It sets the size
            of the system's `memory`. With 0, a Co-Simulation FMU starts each sample afresh.
    """
    spec = _index_map(engine) | _instance(engine)
    if isinstance(engine, ModelExchangeEngine):
        return spec | _exchange(engine, history) | (_plant(engine) if engine.built_here else {})
    return spec | _stepping(engine, history)


def _index_map(engine: Twinned) -> dict[str, Any]:
    index_map = engine.index_map
    selection, computed = index_map.selection()
    starts = [index_map.starts.get(slot, math.nan) for slot in index_map.state_slots]
    return {
        "state_names": [state.name for state in index_map.states],
        "input_names": [variable.name for variable in index_map.inputs],
        "n": index_map.n,
        "rate": index_map.time_factor,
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
        "every_column": np.arange(len(index_map.states)),
    }


def _instance(engine: Twinned) -> dict[str, Any]:
    index_map, instance = engine.index_map, engine.instance
    spec = {
        "name": instance.description.name,
        "time_unit": instance.time_unit,
        "identifier": instance.interface.identifier,
        "token": instance.description.token,
        "log_categories": instance.log_categories,
        "needs_tool": instance.interface.needs_tool,
        "major": instance.major,
        "co_simulation": instance.kind == "cs",
        "own": engine.built_here,
        "resets": engine.capabilities.resets,
        "start_time": instance.description.start_time,
    }
    for is_input, noun, given in ((False, "parameter", "parameters"), (True, "constant", "inputs")):
        values = {
            s: v for s, v in index_map.settings.items() if (s.causality == "input") == is_input
        }
        spec |= settings(f"{noun}s", instance.major, values) | strings(f"{noun}_strings", values)
        chosen = [(slot.causality == "input") == is_input for slot in index_map.written]
        spec |= _written(f"given_{given}", engine, chosen)
    return spec | _written("fixed", engine, [way == "restart" for way in engine.writes])


def _written(name: str, engine: Twinned, chosen: Sequence[bool]) -> dict[str, Any]:
    """A port of some entries of w."""
    rows = np.flatnonzero(chosen).tolist()
    return port(name, engine.instance.major, [engine.index_map.written[row] for row in rows], rows)


def _outputs(engine: Twinned) -> list[ValueReference]:
    return [engine.index_map.output_slots[row] for row in engine.index_map.selection()[1]]


def _quantities(
    name: str,
    engine: Twinned,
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
    spec = port(name, major, slots) | port(f"{name}.along", major, along, given)
    for part, members in (("all", columns), ("exact", given), ("rest", rest)):
        colours = np.full(len(index_map.states), -1)
        colours[members] = Colouring(pattern, members).colours[members]
        spec[f"{name}.{part}"] = colours
    return spec


def _exchange(engine: ModelExchangeEngine, history: int) -> dict[str, Any]:
    index_map, capabilities, instance = engine.index_map, engine.capabilities, engine.instance
    description, size = instance.description, len(index_map.states)
    pattern, outputs = engine.sparsity()[: index_map.n], _outputs(engine)
    exact = (size if engine.built_here else index_map.n) if capabilities.directional else 0
    switches = [row in engine.exchange.switches for row in range(len(index_map.written))]
    dense = np.ones((len(outputs), size), dtype=bool)
    return {
        "history": history,
        "indicators": description.indicators,
        "events": capabilities.events or any(switches),
        "restores": capabilities.restores,
        "needs_completed_step": instance.interface.needs_completed_step,
        "pattern.starts": np.cumsum([0, *pattern.sum(axis=0)]),
        "pattern.rows": np.nonzero(pattern.T)[1],
        **_quantities("rates", engine, description.derivatives, pattern, exact),
        **_quantities("outputs", engine, outputs, dense, exact if engine.built_here else 0),
        **_written("direct", engine, [way == "direct" for way in engine.writes]),
        **_written("event", engine, [way == "event" for way in engine.writes]),
        **_written("switches", engine, switches),
        **port("discrete", instance.major, description.computed("discrete")),
        **settings(
            "start_values",
            instance.major,
            {s: x for s, x in index_map.starts.items() if s.has_start},
        ),
    }


def _plant(engine: ModelExchangeEngine) -> dict[str, Any]:
    """For the direct route to the equations of an FMU that was built here."""
    index_map = engine.index_map
    return {
        "plant.constants": [
            (s.reference, v) for s, v in {**index_map.settings, **index_map.starts}.items()
        ],
        "plant.written": [slot.reference for slot in index_map.written],
        "plant.rates": [slot.reference for slot in engine.instance.description.derivatives],
        "plant.outputs": [slot.reference for slot in _outputs(engine)],
        **port("plant.inputs", engine.instance.major, index_map.written[: len(index_map.inputs)]),
    }


def _stepping(engine: CoSimulationEngine, history: int) -> dict[str, Any]:
    index_map, capabilities, instance = engine.index_map, engine.capabilities, engine.instance
    phases = set(capabilities.start_phases)
    if all(slot.has_start for slot in index_map.starts):
        phases.add("before")
    outputs = _outputs(engine)
    dense = np.ones((len(outputs), len(index_map.states)), dtype=bool)
    copied = ("any_start", "lags", "refresh_step", "time_scale", "noise", "perturbation")
    return {
        **{name: getattr(capabilities, name) for name in (*copied, "internal_steps")},
        "history": history if instance.description.switches else min(history, 4),
        "way": list(STATE_RESET_METHODS).index(str(capabilities.state_reset)),
        "start_phases": sum(_PHASES[phase] for phase in phases),
        "fixed_step": capabilities.fixed_step or 0.0,
        **port("states", instance.major, index_map.state_slots),
        **settings("start_values", instance.major, index_map.starts),
        **_written("direct", engine, [way != "restart" for way in engine.writes]),
        **_quantities("outputs", engine, outputs, dense, 0),
    }
