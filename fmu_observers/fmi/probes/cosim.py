"""Finding out, by behaviour, how the state of a Co-Simulation FMU can be corrected."""

import math
from contextlib import suppress
from typing import get_args

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError, listing
from fmu_observers.fmi.capabilities import (
    CoSimulationCapabilities,
    ParameterCapabilities,
    Phase,
    StateResetMethod,
)
from fmu_observers.fmi.probes.context import ProbeContext, compare_change, nearby
from fmu_observers.fmi.probes.cosim_step import FreeRun
from fmu_observers.fmi.probes.counted import CountedInstance
from fmu_observers.fmi.probes.state_reset import StateResetTests
from fmu_observers.fmi.variables import VariableGroup
from fmu_observers.fmu_builder.layout import PLANT_SYMBOL

# The most states of an FMU that was built here for which trials, a few for each state, pay.
TRIED_UP_TO = 500


def probe_cosim(context: ProbeContext) -> CoSimulationCapabilities:
    if context.description.built_here and (
        len(context.model.states) > TRIED_UP_TO
        or context.model.why_no_equations
        or not context.instance.address(PLANT_SYMBOL)
    ):
        # Ours needs no trial, and a long one could hold millions of events or of failing loops.
        return CoSimulationCapabilities(
            restores=True,
            state_reset="restore",
            start_phases=["before"],
            knows_time=True,
            time_scale=0.1,
        )
    capabilities = CoSimulationCapabilities()
    run = FreeRun(context, capabilities)
    run.find_time_scale()
    horizons = run.find_horizons()
    run.find_start_and_refresh(horizons[min(1, len(horizons) - 1)])
    if not run.index_map.n:
        capabilities.cause = "it lists no states"
        return capabilities
    tests = StateResetTests(run, horizons)
    ignored, failure = [state.name for state in run.index_map.states], ""
    refresh_step = capabilities.refresh_step
    for method, knows_time in _candidates(context, capabilities, tests):
        capabilities.state_reset, capabilities.knows_time = method, knows_time
        capabilities.stale_rates, capabilities.refresh_step = False, refresh_step
        try:
            if missed := tests.ignored_states():
                ignored = min(ignored, missed, key=len)
                continue
            phase: Phase = next((p for p in get_args(Phase) if p == method), "after")
            capabilities.start_phases = capabilities.start_phases or [phase]
            if tests.continues() and (knows_time or tests.ignores_the_time()):
                capabilities.start_phases = [phase]
                tests.measure_noise()
                return capabilities
        except RunError as error:
            failure = str(error)
    capabilities.state_reset, capabilities.hidden = None, []
    capabilities.stale_rates, capabilities.refresh_step = False, refresh_step
    if not capabilities.start_phases:
        capabilities.cause = f"it ignores or refuses new values of {listing(ignored)}"
    elif not tests.strayed:
        capabilities.cause = f"it takes new states, but a run from them fails. {failure}"
    else:
        clock = "" if capabilities.any_start else ", or it follows a clock that cannot be set"
        discrete = [slot.name for slot in context.description.computed("discrete")]
        suspects = f". Its discrete variables are {listing(discrete, 4)}" if discrete else ""
        capabilities.cause = (
            f"runs from the same states differ after different pasts, most in {tests.strayed}. The "
            "probe cannot tell why. Usually such an FMU hides state, such as a delay, a filter, a "
            f"switch or its solver's memory{clock}{suspects}"
        )
    return capabilities


def _candidates(
    context: ProbeContext, capabilities: CoSimulationCapabilities, tests: StateResetTests
) -> list[tuple[StateResetMethod, bool]]:
    """The methods to try, the best first, and whether the FMU then knows the time."""
    timed = capabilities.any_start
    restarting: list[tuple[StateResetMethod, bool]] = [(p, timed) for p in get_args(Phase)]
    untimed: list[tuple[StateResetMethod, bool]] = [("rewind", False), ("running", False)]
    methods: list[tuple[StateResetMethod, bool]] = (
        [("restore", timed)] if context.may_restore else []
    )
    # OpenModelica takes its time from each doStep, and leaks memory at each reset.
    if "OpenModelica" in context.description.tool or tests.clock_rewinds():
        methods.append(("rewind", True))
    # Without a reset, starting again takes a new instance, and some FMUs allow only so many.
    if capabilities.resets and timed:
        return methods + restarting + untimed
    return methods + untimed + restarting


def probe_cosim_parameter(
    context: ProbeContext, capabilities: CoSimulationCapabilities, name: str
) -> ParameterCapabilities:
    """Whether a parameter written between steps acts just as one written at the start."""
    index_map, t = context.index_map(name), context.description.start_time
    cosim = CountedInstance(context, index_map, capabilities)
    u = index_map.start_inputs()
    cosim.begin(t, u)
    x = cosim.states.read_finite()
    index_map.adopt_starts(x)
    states = dict(zip(index_map.state_slots, nearby(x, index_map.states, 1).tolist(), strict=True))
    u[:-1] = nearby(u[:-1], index_map.inputs[:-1], 1, 0.1)
    cosim.begin(t, u)
    start = cosim.states.read()
    watched = VariableGroup(context.instance, [*index_map.state_slots, *index_map.output_slots])
    duration = 8 * capabilities.time_scale
    count = min(math.ceil(duration / capabilities.internal_step(duration)), 256)

    def run(first: Array, then: Array) -> Array:
        cosim.begin(t, first, states, capabilities.start_phases)
        if not capabilities.fixed_step:
            cosim.advance(1e-6 * duration)
        if then is not first:
            cosim.write(then)
        cosim.advance(duration, count)
        return watched.read()

    unchanged = run(u, u)
    if not (change := context.change_parameter(name, u, lambda moved: run(moved, moved))):
        return ParameterCapabilities(None)
    moved, changed = change
    if context.description.built_here:
        return ParameterCapabilities("direct")
    noise = 10 * capabilities.noise + 1e-9
    with suppress(RunError):
        if not compare_change(unchanged, changed, unchanged, 10 * noise) and compare_change(
            run(u, moved), changed, unchanged, noise
        ):
            return ParameterCapabilities("direct")
    cosim.begin(t, moved)
    starts = not np.array_equal(cosim.states.read(), start)
    effect = not np.array_equal(changed, unchanged, equal_nan=True)
    return ParameterCapabilities("restart", effect, starts)
