"""A Modelica file compiled to explicit, sorted equations."""

from pathlib import Path

from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.modelica.equations import Equations
from fmu_observers.modelica.lower.assembly import assemble
from fmu_observers.modelica.lower.pulses import pulsed_states
from fmu_observers.modelica.lower.scope import Scope
from fmu_observers.modelica.parse import copies, omissions
from fmu_observers.modelica.parse.flatten import flatten
from fmu_observers.modelica.parse.sources import Sources
from fmu_observers.modelica.refusal import EXPORT, Fault, Node


def compile_modelica(path: Path, model: str | None = None) -> Equations:
    """Compile `model`; by default the one named like the file, else the one that no other uses.

    Raises:
        InputError: for a fault in the model or a construct beyond this compiler, with its place.
    """
    sources = Sources(Path(path))
    chosen = sources.choose(model)
    classes = sources.used_by(chosen)

    def place(span: Node | None) -> str:
        return sources.place_of_byte(span["start"]) if span and span["end"] else chosen.place

    omissions.refuse_by_text(classes)
    try:
        flat = flatten(sources, chosen)
        copies.drop_outer_declarations(flat, sources)
        copies.link_record_copies(flat, classes)
        scope = Scope(flat)
        omissions.fix_structural(scope, sources, classes)
        equations = assemble(scope, chosen.name, lambda text, span: warn(f"{place(span)}: {text}"))
    except Fault as fault:
        raise InputError(f"{place(fault.span)}: {fault}") from None
    except RecursionError:
        raise InputError(
            f"{chosen.place}: '{chosen.name}' has an expression, or a chain of parameters or "
            f"calls, nested too deeply. Split it with intermediate variables. Or: {EXPORT}"
        ) from None
    omissions.warn_of_asserts(classes)
    if pulsed := pulsed_states(equations):
        warn(
            f"{chosen.place}: conditions on `time` switch the rate of {listing(pulsed)} more than "
            "once. They raise no events, so a pulse shorter than the time between rows can be "
            "missed. Give such a pulse as an input, or export an FMU from a Modelica tool."
        )
    return equations
