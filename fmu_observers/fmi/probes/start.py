"""How an FMU wants to be initialised, under either interface."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.fmi.capabilities import Capabilities
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.initialisation import Initialiser
from fmu_observers.fmi.probes.budget import START
from fmu_observers.fmi.probes.context import ProbeContext, nearby
from fmu_observers.fmi.variables import VariableGroup
from fmu_observers.models.model import Layout

MAX_TRIED = 20
# Too small a change to matter to the model, yet one that single precision shows.
NUDGE = 1e-5


def probe_start(context: ProbeContext, capabilities: Capabilities) -> None:
    """Find `forgets_parameters` and `needs_own_inputs`. An FMU that does not start has neither."""
    if not context.description.built_here:
        capabilities.forgets_parameters = _forgets_parameters(context)
        capabilities.needs_own_inputs = _needs_own_inputs(context, capabilities)


def _starts(
    context: ProbeContext, index_map: IndexMap, capabilities: Capabilities, w: Array
) -> bool:
    context.budget.spend(START)
    with suppress(RunError):
        initialiser = Initialiser(context.instance, index_map, capabilities)
        initialiser.run(context.description.start_time, w)
        return True
    return False


def _forgets_parameters(context: ProbeContext) -> bool:
    model = context.model
    real = [p for p in model.parameters if p.type == "real" and 0 < abs(p.start) < np.inf]
    tried = [p for p in real if p.min < p.start < p.max][:MAX_TRIED]
    if not tried:
        return False
    layout = Layout(inputs=[p.name for p in tried], time_unit=model.time_unit)
    index_map = IndexMap(model, context.description, layout, ())
    written = VariableGroup(context.instance, index_map.written)
    w = index_map.start_inputs() * (1 + NUDGE)

    def lost(again: bool) -> float:
        with suppress(RunError):
            if _starts(context, index_map, Capabilities(forgets_parameters=again), w):
                return float(np.sum(np.abs(written.read() / w - 1) > NUDGE / 2))
        return np.nan

    at_first = lost(False)
    return at_first > 0 and lost(True) < at_first


def _needs_own_inputs(context: ProbeContext, capabilities: Capabilities) -> bool:
    index_map = context.index_map()
    if not index_map.inputs:
        return False
    moved = nearby(index_map.start_inputs(), index_map.inputs, 1, 0.1)
    lenient = replace(capabilities, needs_own_inputs=True)
    return not _starts(context, index_map, capabilities, moved) and _starts(
        context, index_map, lenient, moved
    )
