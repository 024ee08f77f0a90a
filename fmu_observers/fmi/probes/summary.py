"""The capabilities in plain words, for `inspect` and for warnings and refusals."""

from typing import Any

from fmu_observers.common.errors import Error, listing
from fmu_observers.fmi.capabilities import (
    STATE_RESET_METHODS,
    CoSimulationCapabilities,
    InterfaceCapabilities,
    ModelExchangeCapabilities,
)
from fmu_observers.fmi.files import binary
from fmu_observers.fmi.files.description import TITLES, Kind, ModelDescription
from fmu_observers.fmi.probes.cache import ProbeCache

STILL_WORKS = (
    "It can still be simulated or be the true plant in a loop, and its parameters and inputs can "
    "be estimated by re-simulation: list them as unknowns."
)
OWN_INPUTS = (
    "Its initialisation fails at some inputs. It then starts from its inputs' own start values, "
    "and is given the others afterwards."
)
_UNPROBED = "If it needs other parameters or constant inputs to run, give them in the study."


def why_not_correctable(capabilities: InterfaceCapabilities, description: ModelDescription) -> str:
    """Why the state cannot be corrected and what to do about it, or "" if it can."""
    if isinstance(capabilities, ModelExchangeCapabilities):
        hidden = [slot.name for slot in description.derivatives if slot.name in capabilities.hidden]
        if not hidden:
            return ""
        return (
            f"it hides state: {listing(hidden)} depends on the past, as "
            "with a delay. Replace each delay by a few first-order lags and export it again."
        )
    if capabilities.state_reset:
        return ""
    cause = capabilities.cause
    if capabilities.trouble:
        cause = f"it could not be probed, so no way to set it is known. {capabilities.trouble}"
    remedy = "Export it for Model Exchange, with all of its states visible."
    if "me" in description.interfaces:
        remedy = 'Use its Model Exchange interface (interface = "me").'
    elif not description.states:
        remedy += " If some of its variables are its states, name them (states)."
    return f"{cause.rstrip('.')}. {remedy}"


def cautions(capabilities: CoSimulationCapabilities, description: ModelDescription) -> list[str]:
    """What may make estimates by Co-Simulation wrong, and no probe can rule out."""
    notes = []
    if capabilities.state_reset and not capabilities.knows_time:
        notes.append(
            "Its clock cannot be set, so estimates are right only if its equations do not use the "
            "time itself, as a schedule or a table over time does. None showed near its start."
        )
    if capabilities.state_reset and capabilities.state_reset != "restore" and description.switches:
        saves = description.interfaces["cs"].saves_state
        why = "cannot be corrected from a saved state" if saves else "cannot save its state"
        notes.append(
            f"It has events but {why}, so what it remembers of them (a relay's position, say) "
            "may be lost at each sample. Export it for Model Exchange."
        )
    if capabilities.state_reset in ("before", "during", "after") and not capabilities.resets:
        notes.append(
            "Every step needs a new instance, which is slow and which some FMUs allow only so "
            "often. Export it for Model Exchange."
        )
    return notes


def summary(probes: ProbeCache, interface: Kind, time_unit: str) -> dict[str, Any]:
    archive, description = probes.instances.archive, probes.instances.description
    declared = description.interfaces[interface]
    features = {
        "directional derivatives": declared.directional_derivatives,
        "saving its state": declared.saves_state,
        "variable steps": declared.variable_step,
        "events": description.switches,
        "several instances": not declared.once_per_process,
        "sources": any(name.startswith("sources/") for name in archive.members),
        "equations": description.built_here,
    }
    try:
        capabilities = probes.of(interface, {})
        problem = why_not_correctable(capabilities, description)
        if isinstance(capabilities, ModelExchangeCapabilities):
            method = "by setting the continuous states"
            notes = _exchange_notes(capabilities, description)
        else:
            method = STATE_RESET_METHODS.get(capabilities.state_reset or "", "")
            notes = _cosim_notes(capabilities, time_unit) + cautions(capabilities, description)
        correction = f"not possible: {problem}" if problem else method
        if capabilities.hidden and not problem:
            notes.append(f"These depend on hidden state: {listing(capabilities.hidden)}.")
        if not capabilities.resets:
            notes.append("A reset does not restore its start, so it is instantiated anew.")
        if capabilities.forgets_parameters:
            notes.append("Initialisation resets its parameters, so they are written again.")
        notes += [OWN_INPUTS] * capabilities.needs_own_inputs + [STILL_WORKS] * bool(problem)
        correctable: bool | None = not problem
        if capabilities.trouble:
            correction, correctable = "unknown: it could not be probed", None
            notes = [capabilities.trouble, _UNPROBED]
    except Error as error:
        correction, notes, correctable = "unknown: the FMU does not run here", [str(error)], None
    return {
        "name": description.name,
        "fmi_version": description.version,
        "tool": description.tool,
        "interfaces": [TITLES[kind] for kind in description.interfaces],
        "platforms": binary.platforms(archive),
        "interface": TITLES[interface],
        "time_unit": time_unit,
        "capabilities": [name for name, present in features.items() if present],
        "correctable": correctable,
        "state_correction": correction,
        "findings": notes,
    }


def _exchange_notes(
    capabilities: ModelExchangeCapabilities, description: ModelDescription
) -> list[str]:
    declared = description.interfaces["me"]
    notes = ["Jacobians come from differences."]
    if capabilities.directional:
        notes = ["Jacobians come from its directional derivatives."]
    elif declared.directional_derivatives:
        notes = ["Its directional derivatives fail a check, so Jacobians come from differences."]
    if capabilities.output_update != "nothing":
        call = "a completed step" if capabilities.output_update == "step" else "its derivatives"
        notes.append(f"Its outputs follow a new state only after {call}, so that comes first.")
    if not capabilities.sparse:
        notes.append("Its declared dependencies are incomplete, and are not used.")
    if capabilities.events:
        how = "restoring its saved state" if capabilities.restores else "replaying them"
        notes.append(f"It has events; a trial step is undone by {how}.")
    return notes


def _cosim_notes(capabilities: CoSimulationCapabilities, unit: str) -> list[str]:
    notes = []
    if capabilities.fixed_step:
        notes.append(f"It moves in fixed steps of {capabilities.fixed_step:g} {unit}.")
    if capabilities.internal_steps:
        notes.append(
            "It does not control the error of a step, so samples are cut into internal steps of "
            f"about {capabilities.internal_step(0.0):.2g} {unit}."
        )
    if capabilities.stale_rates:
        notes.append("Its rates follow new states only after a step, so a tiny one is taken.")
    elif capabilities.refresh_step:
        notes.append("Its outputs follow new values only after a step, so a tiny one is taken.")
    if not capabilities.any_start:
        notes.append("It starts only at its default time.")
    if capabilities.state_reset:
        notes.append(
            f"Differences through its steps use {capabilities.perturbation:.1g} of each state's "
            f"scale, against solver noise of {capabilities.noise:.1g}."
        )
    return notes
