import json
from dataclasses import asdict
from typing import Annotated, Any, Literal

import typer

from fmu_observers.cli.options import JsonOption, LibraryOption, ModelArgument, ModelNameOption
from fmu_observers.cli.terminal import private_output, show, show_table
from fmu_observers.common.variables import Variable

MAX_SHOWN = 100


def inspect(
    model: ModelArgument,
    as_json: JsonOption = False,
    interface: Annotated[
        Literal["me", "cs"] | None, typer.Option(help="Model Exchange or Co-Simulation.")
    ] = None,
    state: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A state that the FMU does not list; may be repeated."),
    ] = None,
    model_name: ModelNameOption = None,
    library: LibraryOption = None,
) -> None:
    """Show a model's variables, its capabilities and how its state can be corrected."""
    from fmu_observers.fmi.load import load
    from fmu_observers.report.text import plain

    output = private_output() if as_json else None
    with load(
        model,
        interface=interface,
        states=state or None,
        model_name=model_name,
        libraries=library or (),
    ) as loaded:
        rest = [v for v in loaded.variables.values() if v.role == "computed" and not v.is_output]
        groups = {
            "states": loaded.states,
            "inputs": loaded.inputs,
            "outputs": loaded.outputs,
            "parameters": loaded.parameters,
            "others": tuple(rest),
        }
        if not as_json:  # first, since probing may be slow or may crash
            _show_variables(groups)
        facts = loaded.describe()
    if as_json:
        listed = {title: [plain(asdict(v)) for v in group] for title, group in groups.items()}
        print(json.dumps(facts | listed, indent=2), file=output, flush=True)
    else:
        _show_facts(facts)


def _show_variables(groups: dict[str, tuple[Variable, ...]]) -> None:
    from fmu_observers.report.page import Table
    from fmu_observers.report.text import plain

    for title, group in groups.items():
        if group:
            rows: list[list[Any]] = [
                [v.name, v.start, v.unit, plain(v.min), plain(v.max), v.description] for v in group
            ]
            header = [f"{title} ({len(group)})", "start", "unit", "min", "max", "description"]
            show_table(Table(header, rows), MAX_SHOWN)
            show()


def _show_facts(facts: dict[str, Any], indent: str = "") -> None:
    for key, value in facts.items():
        label = f"{indent}{key.replace('_', ' ')}:"
        if isinstance(value, dict):
            show(label)
            _show_facts(value, indent + "  ")
        elif isinstance(value, list) and key == "findings":
            show("\n".join([label, *(f"{indent}  - {entry}" for entry in value or ["none"])]))
        elif isinstance(value, list):
            show(f"{label} {', '.join(map(str, value)) or 'none'}")
        elif isinstance(value, bool):
            show(f"{label} {'yes' if value else 'no'}")
        elif value != "":
            show(f"{label} {'unknown' if value is None else value}")
